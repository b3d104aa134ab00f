import os
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.cli.console import Progress
from matplotlib.image import imread
from reference import complex_normal, nearest_levels, two_svd_beams
from support import finish, loopback, run_python, shared


def test_the_default_report(cqa):
    text = cqa("run").out
    for part in ("64 antennas, 8 users × 2", "bit/s/Hz  measured", "10.88 W in all, 170 mW per chain", "Gbit/J"):
        assert part in text


def test_the_fixed_json_keys(cqa):
    report = cqa("run --bits 2 --snr-db 15 --samples 4096 --sample-rate 1e6 --dac-constant 1e-12 --json").json
    assert report["sum_rate"].keys() == {"paper", "bussgang", "measured", "qam", "net"}
    assert report["dac"]["delta"] == pytest.approx(0.938698, abs=1e-6)
    assert report["power"]["dac_w"] == pytest.approx(128 * 4e-6)
    assert report["power"]["bits_per_joule"] == pytest.approx(report["sum_rate"]["measured"] * 1e6 / (128 * 4e-6))
    assert (report["stream"]["samples"], report["stream"]["lost_samples"]) == (4096, 0)
    assert report["stream"]["samples_per_s"] > 0
    assert report["allocation"]["fallbacks"] == 4 and report["warnings"] == []
    unquantized = cqa("run --bits inf --samples 3 --json").json
    assert unquantized["power"]["dac_w"] is unquantized["sum_rate"]["measured"] is None


def test_a_users_channel_and_symbols_from_file_to_file(cqa, rng):
    channels, symbols = complex_normal(rng, 2, 7, 20), complex_normal(rng, 1500, 7)
    np.save("h.npy", channels)
    np.save("s.npy", symbols)
    files = "--channel h.npy --symbols s.npy --save-precoder p.npy --save-tx tx.npy"
    cqa(f"run {files} --user-antennas 2,1,4 --allocation equal --bits 3 --gamma 0.3 --coherence 1000")
    precoders, tx = np.load("p.npy"), np.load("tx.npy")
    np.testing.assert_allclose(precoders, [two_svd_beams(channel, [2, 1, 4])[0] for channel in channels], atol=1e-9)
    for precoder, rows in zip(precoders, (slice(1000), slice(1000, None)), strict=True):
        levels = nearest_levels(symbols[rows] @ precoder.T, 3, 0.3)
        alpha = np.median(tx[rows].real / levels.real)
        assert np.isclose(tx[rows], alpha * levels).mean() > 0.999
    assert (abs(tx) ** 2).sum(axis=1).mean() == pytest.approx(7, rel=0.03)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--bits 0", "bits"),
        ("--bits 2,3", "64 antennas"),
        ("--gamma -0.1", "positive step"),
        ("--snr-db nan", "snr_db"),
        ("--antennas 8", "16 receive and 8 transmit"),
        ("--antennas 8 --precoder zf", "16 receive and 8 transmit"),
        ("--antennas 100000", "4,096"),
        ("--users 512 --user-antennas 512", "limit"),
        ("--users 3 --user-antennas 2,2", "users is 3"),
        ("--correlation 1.5", "magnitude at most 1"),
        ("--precoder best", "rbd-aware"),
        ("--quantizer squid", "--bits 1"),
        ("--waveform ofdm --quantizer squid --bits 1", "no wideband form"),
        ("--waveform ofdm --subcarriers 600", "fft_size"),
        ("--waveform ofdm --group 7", "divide"),
        ("--waveform ofdm --antennas 4096 --users 200", "limit"),
        ("--channel nan.npy", "NaN"),
        ("--channel tall.npy", "transposed"),
        ("--symbols tall.npy", "(samples, 16)"),
        ("--symbols nan.npy", "NaN"),
        ("--symbols nan.npy --save-tx nan.npy", "overwrite"),
        ("--save-tx nowhere/x.npy", "does not exist"),
        ("--save-tx x.wav", ".sigmf-meta"),
        ("--save-tx x.sigmf-meta --save-format ci8 --bits 9", "ci8"),
        ("--plot x.doc", ".png"),
        ("--axes rx,tx", "no --channel"),
        ("--stages air", "[addresses]"),
        ("absent.toml", "neither a file nor a shipped graph"),
        ("--frobnicate", "unrecognized"),
    ],
)
def test_bad_input_gets_status_2_and_its_cause(cqa, flags, cause):
    np.save("nan.npy", np.full((16, 16), np.nan + 0j))
    np.save("tall.npy", np.eye(64, 4) + 0j)
    result = cqa(f"run --json {flags}", status=2)
    assert cause in result.err and not result.out
    assert sorted(os.listdir()) == ["nan.npy", "tall.npy"]


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--modulation 16qam", "--waveform ofdm", "transmitter", "--bits inf --coherence 2"])
def test_plots(cqa, flags):
    cqa(f"run --samples 6000 --plot p.png {flags}")
    assert imread("p.png").std() > 0.05


def test_help_does_not_wait_for_numpy_or_numba():
    code = """
import contextlib, sys
from gr_cqa.cli.main import COMMANDS, main
for words in [[], *([name] for name in COMMANDS)]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
    with contextlib.suppress(SystemExit):
        main([*words, "-h"])
print("loaded:", sorted({"numpy", "numba", "zmq"} & sys.modules.keys()))
"""
    out = run_python(code)
    assert "--snr-db" in out and out.endswith("loaded: []\n")


@pytest.mark.slow
@pytest.mark.parametrize("waveform", ["narrowband", "ofdm"])
def test_only_a_wideband_run_loads_the_wideband_kernels(waveform, tmp_path):
    code = f"""
import sys
from gr_cqa.cli.main import main
small = ["--waveform", {waveform!r}, "--antennas", "8", "--users", "2"]
main(["run", *small, "--samples", "16800"])
main(["sweep", *small, "--trials", "2", "--bits", "3", "--workers", "1", "--out", {str(tmp_path / "sweep.csv")!r}])
print(*sys.modules)
"""
    loaded = set(run_python(code).splitlines()[-1].split())
    wideband = {f"gr_cqa.blocks.kernels.{name}" for name in ("analysis", "synthesis", "carrier_products")}
    assert wideband & loaded == (wideband if waveform == "ofdm" else set())


@pytest.mark.slow
def test_the_first_run_says_that_it_is_compiling(start, tmp_path):
    process = start("run", env={"NUMBA_CACHE_DIR": str(tmp_path)}, fresh=True)
    assert "compiling" in process.stderr.readline()


def test_the_time_left_does_not_count_compiling(capsys):
    progress = Progress("samples")
    progress._start -= 60
    progress(1, 4, 0.1)
    progress(1, 4, 3.0)
    assert capsys.readouterr().err.endswith("1 of 4 samples, 9 s left\n")


@pytest.mark.slow
def test_a_monitor_shows_a_running_stream(cqa, start):
    (address,) = loopback(1)
    start(f"run --samples 1e12 --realtime --sample-rate 1e5 --modulation qpsk --monitor {address}")
    report = cqa(f"monitor {address} --timeout 120 --json").json
    assert 0 < report["stream"]["samples"] < 1e12
    screen = cqa(f"monitor {address} --count 2").out
    for part in ("bit/s/Hz", "clipped", "mW", "S/s", "0 lost", "equalised stream"):
        assert part in screen


def test_a_monitor_with_nothing_to_watch_says_so(start):
    status, _, err = finish(start(f"monitor {loopback(1)[0]} --timeout 0.1"))
    assert status == 1 and "--monitor" in err


REAL_FILES = {
    "quadriga_uma_close.mat": ("user,rx,tx,freq", [4] * 4, None),
    "techtile_33x2.npy": ("time,tx,user", [1, 1], None),
    "insite_128x4": ("tx,rx", [4] * 8, "all zero"),
    "agora_16x16.hdf5": ("time,tx,user", [1] * 16, "rank-deficient"),
}


def real_paths(name):
    path = shared(f"channels/{name}")
    return sorted(path.iterdir()) if path.is_dir() else [path]


@pytest.mark.parametrize("name", REAL_FILES)
@pytest.mark.parametrize("precoder", ["bd", "rbd-aware"])
def test_other_peoples_channels_run(cqa, name, precoder):
    axes, users, warning = REAL_FILES[name]
    report = cqa(f"run --json --samples 20480 --axes {axes} --precoder {precoder} --channel", *real_paths(name)).json
    assert report["system"]["user_antennas"] == users
    assert np.isfinite([report["sum_rate"][name] for name in ("paper", "bussgang", "measured")]).all()
    if precoder == "bd" and warning:
        assert any(warning in text for text in report["warnings"])
    else:
        assert report["sum_rate"]["measured"] == pytest.approx(report["sum_rate"]["bussgang"], rel=0.02)


def test_a_ragged_file_is_refused_with_the_cause(cqa):
    assert "ragged" in cqa("run --channel", shared("channels/intel5300_cells.mat"), status=2).err


@pytest.mark.parametrize("name", REAL_FILES)
def test_inspect_gives_a_command_that_runs(cqa, name):
    found = cqa("inspect --json", *real_paths(name)).json
    assert (found["antennas"], sum(found["user_antennas"])) in [(64, 16), (33, 2), (128, 32), (16, 16)]
    assert cqa("", *shlex.split(found["command"])[1:], "--samples", 4096, "--json").json["sum_rate"]["measured"] > 1


def test_inspect_reports_gains_conditions_zero_users_and_nans(cqa):
    channel = np.tile(np.diag([10, 10, 1, 0]) @ np.eye(4, 10) + 0j, (5, 1, 1))
    channel[3] = np.nan
    np.save("my $(file).npy", channel)
    found = cqa("inspect --user-antennas 1 --select rx=0:3 --json", "my $(file).npy").json
    assert found["user_gain_db"] == pytest.approx([10, 10, -10]) and found["condition"]["median"] == pytest.approx(10)
    assert found["invalid"] == [3] and shlex.split(found["command"])[3] == "my $(file).npy"
    text = cqa("inspect --user-antennas 1", Path("my $(file).npy")).out
    assert "Zero users  3" in text and "--skip-invalid" in text and "singular" in text


@pytest.mark.slow
def test_a_monitor_can_use_keys(cqa, start):
    (address,) = loopback(1)
    cqa("keys k")
    start(f"run --samples 1e12 --realtime --sample-rate 1e5 --monitor {address} --keys k")
    assert cqa(f"monitor {address} --timeout 120 --keys k --count 3").out.count("Stream") == 3
    cqa(f"monitor {address} --timeout 1", status=1)


def test_of_two_symbols_flags_the_last_holds(cqa):
    for name, count in ("a", 3000), ("b", 2000), ("c", 2000):
        np.save(f"{name}.npy", np.ones((count, 1), np.complex64))
    line = "run --json --users 2 --user-antennas 1 --symbols a.npy a.npy --symbols=a.npy --symbols b.npy c.npy"
    assert cqa(line).json["stream"]["samples"] == 2000


@pytest.mark.parametrize(
    ("line", "first", "said"),
    [
        ("run --samples 3000", r"Sum rate +\d", "5th percentile"),  # too few users for its interval
        ("run --samples 1", "Sum rate +not measured", "that needs 6 samples"),
        ("run --samples 3000 --waveform ofdm --fft-size 64", r"Sum rate +\d", "only with --predict"),
        ("run transmitter --samples 100", "DAC power", "System"),
        ("budget --bits 3 --trials 1 --workers 1", "Choice: 3 bits", "where the watts go"),
    ],
)
def test_a_report_leads_with_its_result_and_shows_no_missing_figure(cqa, line, first, said):
    text = cqa(f"{line} --antennas 16 --users 2").out
    assert re.match(first, text) and said in text and not re.search("n/a|–|None", text)


def test_a_user_without_a_figure_keeps_its_place(cqa):
    np.save("h.npy", np.diag([1, 0, 1j]))
    text = cqa("run --channel h.npy --user-antennas 1 --samples 1000").out
    assert re.search(r"\d – [\d.]+ % EVM \(–: no signal\)", text)
