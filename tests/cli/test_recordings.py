"""`cqa estimate`, `cqa calibrate` and `cqa measure`."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from airs import direction_error, modulated, qpsk, response, row_error, through
from reference import complex_normal

OFDM = "--waveform ofdm --fft-size 64 --subcarriers 48 --cyclic-prefix 16 --oversampling 1"


def save_sigmf(samples):
    (samples.view(float) * 2000).round().astype("<i2").tofile("r.sigmf-data")
    fields = {"core:datatype": "ci16_le", "core:num_channels": samples.shape[1], "core:version": "1.0.0"}
    Path("r.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))
    return "r.sigmf-meta"


def save_each(samples):
    for number, column in enumerate(samples.T):
        column.astype(np.complex64).tofile(f"r{number}.c64")
    return "r0.c64 r1.c64"


FORMS = {
    "SigMF": save_sigmf,
    "a raw file for each": save_each,
    "MATLAB rows": lambda y: scipy.io.savemat("r.mat", {"y": y.T, "x": y[:9]}) or "r.mat --variable y",
    "parts": lambda y: np.savez("r.npz", y_re=y.real, y_im=y.imag) or "r.npz",
    "CSV": lambda y: np.savetxt("r.csv", y, delimiter=",") or "r.csv",
}


@pytest.mark.parametrize("form", FORMS)
def test_recordings_are_read_in_every_format(cqa, rng, form):
    pilots, channel = qpsk(rng, 256, 4), complex_normal(rng, 2, 4)
    np.save("p.npy", pilots)
    cqa(f"estimate --pilots p.npy --out h.npy --received {FORMS[form](through(rng, pilots, channel, 1e-3, 400, 1e-3))}")
    assert direction_error(np.load("h.npy"), channel) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", OFDM])
def test_cqa_run_takes_the_estimate_by_the_printed_line(cqa, rng, flags):
    pilots, channel = modulated(qpsk(rng, 48 * 16, 8)), complex_normal(rng, 4 if flags else 1, 2, 8)
    np.save("p.npy", pilots), np.save("r.npy", through(rng, pilots, channel, 1e-3, 400))
    np.save("true.npy", response(channel, 64, 48) if flags else channel)
    command = cqa(f"estimate --pilots p.npy --received r.npy --out h.npy --json {flags}").json["command"]
    found = cqa("", *shlex.split(command)[1:], "--samples", "9600", "--json").json
    axes = f"{'freq' if flags else 'time'},rx,tx"
    expected = cqa(f"run --channel true.npy --axes {axes} --user-antennas 1 --samples 9600 --json {flags}").json
    assert found["sum_rate"]["measured"] == pytest.approx(expected["sum_rate"]["measured"], rel=0.01)
    np.save("copy.npy", np.load("h.npy"))  # NumPy reads it, and leaves out the names of its axes
    assert ("--axes freq,rx,tx" in cqa(f"run --channel copy.npy --samples 960 {flags}").out) == bool(flags)


@pytest.mark.slow
def test_calibration_turns_an_uplink_recording_into_the_downlink(cqa, rng):
    sending, hearing, reference, users = (complex_normal(rng, *shape) for shape in ((8,), (8,), (2, 8), (2, 8)))
    np.save("8.npy", qpsk(rng, 256, 8)), np.save("2.npy", qpsk(rng, 256, 2))
    for name, pilots, channel, flags in (
        ("down", "8.npy", reference * sending, ""),
        ("up", "2.npy", (reference * hearing).T, "--estimation uplink"),
    ):
        np.save("r.npy", through(rng, np.load(pilots), channel, 1e-5, 99, 2e-4))
        cqa(f"estimate --pilots {pilots} --received r.npy --out {name}.npy {flags}")
    assert cqa("calibrate --downlink down.npy --uplink up.npy --out c.npy --json").json["misfit"] < 1e-4
    np.save("r.npy", through(rng, np.load("2.npy"), (users * hearing).T, 1e-5, 1234, -8e-4))
    cqa("estimate --pilots 2.npy --received r.npy --calibration c.npy --out h.npy")
    assert direction_error(np.load("h.npy"), users * sending) < 1e-3


def test_a_refusal_leaves_the_old_estimate_and_the_inputs(cqa, rng):
    np.save("p.npy", qpsk(rng, 256, 2)), np.save("r.npy", complex_normal(rng, 5000, 2)), np.save("h.npy", np.eye(2))
    assert "no preamble found" in cqa("estimate --pilots p.npy --received r.npy --out h.npy", status=2).err
    assert "would overwrite" in cqa("estimate --pilots p.npy --received r.npy --out r.npy", status=2).err
    assert "needs --waveform ofdm" in cqa("estimate --pilots p.npy --received r.npy --fft-size 64", status=2).err
    assert row_error(np.load("h.npy"), np.eye(2)) == 0


@pytest.mark.slow
def test_a_transposed_estimate_gets_its_true_rate_and_a_warning(cqa, rng):
    sent, channel, noise = complex_normal(rng, 60_000, 2), complex_normal(rng, 2, 2), 0.01
    link = channel @ np.linalg.inv(channel.T)
    sinr = abs(link.diagonal()) ** 2 / (abs(link[:, ::-1].diagonal()) ** 2 + noise)
    np.save("s.npy", sent), np.save("r.npy", through(rng, sent, link, noise, [10_000, 3.5], [1e-3, -1e-3]))
    report = cqa("measure --sent s.npy --received r.npy --user-antennas 1 --json --plot m.png").json
    assert report["user_rates"]["measured"] == pytest.approx(np.log2(1 + sinr), rel=0.03)
    assert "transposed" in report["warnings"][0] and Path("m.png").stat().st_size > 10_000
    usual = cqa("run --samples 2048 --json").json
    assert all(usual[name].keys() <= report[name].keys() for name in ("sum_rate", "user_rates", "probe"))
    text = cqa("measure --sent s.npy --received r.npy").out
    assert "at the receivers" in text and "paired into two-antenna users" in text


@pytest.mark.parametrize("is_modulated", [False, True])
def test_ofdm_symbols_may_be_given_plain_or_modulated(cqa, rng, is_modulated):
    symbols, taps = 3 * qpsk(rng, 48 * 300, 1), np.array([1, 0, 0, 0.5j])
    np.save("s.npy", modulated(symbols) if is_modulated else symbols)
    np.save("r.npy", through(rng, modulated(symbols), taps[:, None, None], 1.2, 150_000, 1e-3))
    report = cqa(f"measure --sent s.npy --received r.npy --modulation qpsk --input-level 3 --json {OFDM}").json
    gains = abs(np.fft.fft(taps, 64)[np.arange(48) - 24]) ** 2
    assert report["sum_rate"]["measured"] == pytest.approx(np.log2(1 + 10 * gains).mean(), rel=0.03)
    assert 0 < report["probe"]["ber"] < 0.03 and 1.7 < report["sum_rate"]["qam"] < 2 and not report["warnings"]


def test_a_modulated_signal_may_begin_with_silence(cqa, rng):
    sent = np.pad(modulated(qpsk(rng, 48 * 200, 1)), ((1037, 0), (0, 0)))
    np.save("s.npy", sent), np.save("r.npy", through(rng, sent, [[1]], 0.1 * 64 / 48, 500))
    report = cqa(f"measure --sent s.npy --received r.npy --json {OFDM}").json
    assert report["receivers"]["delay"] == pytest.approx([500], abs=0.1)
    assert report["sum_rate"]["measured"] == pytest.approx(np.log2(11), rel=0.03)


def test_a_recording_may_hold_a_part_of_a_looped_file_or_many_loops(cqa, rng):
    sent = complex_normal(rng, 20_000, 1)
    np.save("s.npy", sent)
    for first, stop in ((7000, 15_000), (7000, 95_000)):
        np.save("r.npy", through(rng, np.tile(sent, (5, 1)), [[1]], 0.1, 0.3, 4e-4)[first:stop])
        report = cqa("measure --sent s.npy --received r.npy --json").json
        assert report["sum_rate"]["measured"] == pytest.approx(np.log2(11), rel=0.02) and not report["warnings"]
        assert report["stream"]["samples"] == pytest.approx(stop - first, abs=20)


@pytest.mark.parametrize(
    ("spoil", "status", "message"),
    [
        (lambda y: y[::-1], 2, "not found"),
        (lambda y: y[:100], 2, "too short"),
        (lambda y: y[:, [0, 1, 1]], 2, "2 streams and r.npy has 3 receivers"),
        (lambda y: y.real.clip(-1, 1) + 1j * y.imag.clip(-1, 1), 0, "receivers 0, 1 clipped"),
    ],
)
def test_measure_says_what_is_wrong(cqa, rng, spoil, status, message):
    sent = complex_normal(rng, 10_000, 2)
    np.save("s.npy", sent), np.save("r.npy", spoil(through(rng, sent, np.eye(2), 0.01, 30)))
    result = cqa("measure --sent s.npy --received r.npy --user-antennas 1", status=status)
    assert message in result.out + result.err
