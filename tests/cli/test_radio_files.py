"""Files that radios play: `cqa sound`, and `--save-tx` with a level or as raw samples."""

import errno
import json
import os
import re
import resource
import shlex
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.blocks import Sounding, TxRecorder, open_recording
from gr_cqa.common.errors import InputError
from reference import complex_normal

RUN = "run --antennas 12 --users 2 --user-antennas 1 --modulation qpsk --samples 3000 --json"
GRID = "--waveform ofdm --fft-size 64 --subcarriers 48 --cyclic-prefix 8"


def read(path, width=1):
    """As a radio's player would."""
    path = str(path)
    if path.endswith((".npy", ".sigmf-meta")):
        return np.load(path) if path.endswith(".npy") else open_recording(path)[:]
    part, unit = {"fc32": ("<f4", 1), "sc16": ("<i2", 32767), "sc8": ("i1", 127)}[path.rpartition(".")[2]]
    return (np.fromfile(path, part).astype(float) / unit).view(complex).reshape(-1, width)


def side_by_side(pattern):
    return np.hstack([read(path) for path in sorted(Path().glob(pattern))])


def dbfs(tx):
    return 10 * np.log10(np.mean(abs(tx.astype(complex)) ** 2))


def at_level(tx, level):
    return tx * 10 ** ((level - dbfs(tx[tx.any(axis=1)])) / 20)


@pytest.mark.parametrize("name", ["tx.npy", "tx.sigmf-meta", "tx.fc32", "tx.sc16"])
@pytest.mark.parametrize("flags", ["--bits 1", "--bits 2 --amplifier rapp --backoff-db 3", f"--bits 4 {GRID}"])
def test_one_gain_brings_a_saved_file_to_the_level(cqa, name, flags):
    own = cqa(f"{RUN} {flags} --save-tx own.npy").json
    report = cqa(f"{RUN} {flags} --save-tx {name} --level-dbfs -14 --chunk 700").json
    np.testing.assert_allclose(read(name, 12), at_level(read("own.npy"), -14), atol=2.3e-5)
    assert own["saved_tx"]["level_dbfs"] == pytest.approx(dbfs(read("own.npy")), abs=1e-4)
    assert report["saved_tx"]["level_dbfs"] == pytest.approx(dbfs(read(name, 12)), abs=1e-4)
    assert report["warnings"] == own["warnings"]


def test_sigmf_states_the_scaled_alpha(cqa):
    cqa(f"{RUN} --bits 1 --save-tx tx.sigmf-meta --level-dbfs -20")
    capture = json.loads(Path("tx.sigmf-meta").read_text())["captures"][0]
    assert capture["cqa:alpha"] * capture["cqa:gamma"] / 2 == pytest.approx(abs(read("tx.sigmf-meta")[0, 0].real))


def test_muted_silence_is_no_part_of_the_level(cqa, rng):
    np.save("s.npy", np.pad(complex_normal(rng, 1000, 2), ((0, 2000), (0, 0))))
    out = cqa("run --users 2 --user-antennas 1 --symbols s.npy --mute-silence --save-tx tx.npy --level-dbfs -17").out
    assert dbfs(read("tx.npy")[:1000]) == pytest.approx(-17, abs=1e-3) and "tx.npy, at -17.00 dBFS" in out


@pytest.mark.parametrize(("kind", "transport"), [("fc32", "direct"), ("sc16", "ipc"), ("sc8", "inproc")])
def test_each_antennas_file_sorts_into_its_place(cqa, kind, transport):
    cqa(f"{RUN} --save-tx all.{kind} --level-dbfs -15")
    report = cqa(f"{RUN} --save-tx tx.{kind} --level-dbfs -15 --per-antenna --transport {transport}").json
    np.testing.assert_array_equal(side_by_side(f"tx*.{kind}"), read(f"all.{kind}", 12))
    assert report["saved_tx"]["files"] == sorted(set(os.listdir()) - {f"all.{kind}"})


def test_without_a_level_floats_stay_and_integers_are_fitted_with_warnings(cqa):
    line = f"{RUN} --antennas 2 --bits 4 --modulation gaussian --save-tx"
    assert "saturated" not in cqa(line, "own.npy").json["warning_codes"]
    floats, integers = cqa(line, "tx.fc32").json, cqa(line, "tx.dat", "--save-format", "sc16").json
    own = read("own.npy").view(np.float32)
    np.testing.assert_array_equal(np.fromfile("tx.fc32", "<f4"), own.ravel())
    np.testing.assert_allclose(np.fromfile("tx.dat", "<i2"), own.ravel() * 32767 / abs(own).max(), atol=0.51)
    assert floats["saved_tx"]["saturated"] == (abs(own) > 1).sum() > 0 and "saturated" in floats["warning_codes"]
    assert "level_follows_bits" in integers["warning_codes"] and not integers["saved_tx"]["saturated"]


def test_clipping_is_counted_and_its_advice_fits(cqa):
    cqa(f"{RUN} --save-tx own.npy")
    report, wanted = cqa(f"{RUN} --save-tx tx.npy --level-dbfs -1").json, at_level(read("own.npy"), -1)
    rails = wanted.view(wanted.real.dtype)
    assert report["saved_tx"]["saturated"] == (abs(rails) > 1).sum() and abs(read("tx.npy").view("f4")).max() == 1
    assert report["saved_tx"]["level_dbfs"] == pytest.approx(dbfs(read("tx.npy")), abs=1e-4)
    by = float(re.search(r"by ([\d.]+) dB", report["warnings"][report["warning_codes"].index("saturated")])[1])
    assert 0 <= by - 20 * np.log10(abs(rails).max()) < 0.11


@pytest.mark.parametrize("flags", ["", "--save-tx tx.sigmf-meta --save-format ci8"])
def test_a_level_with_nothing_to_scale_is_said_to_have_no_effect(cqa, flags):
    assert any(
        "(--level-dbfs) has no effect" in text for text in cqa(f"{RUN} --level-dbfs -9 {flags}").json["warnings"]
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{RUN} --save-tx tx.npy --per-antenna", "is for raw files"),
        (f"{RUN} --save-tx tx.sigmf-meta --save-format sc16", "is for raw files"),
        (f"{RUN} --save-tx tx.sc16 --save-format ci16_le", "DACs' codes"),
        (f"{RUN} --save-tx tx.sc16 --save-format fc32", "is named as sc16"),
        (f"{RUN} --save-tx tx.dat", "does not name its type"),
        (f"{RUN} --save-tx h.fc32 --per-antenna --channel ./h_03.fc32", "would overwrite"),
        ("sound --out h.fc32 --per-antenna --antennas 4", "h_03.fc32 would pass for further antennas"),
        ("sound --out nowhere/p.sc16 --per-antenna", "does not exist"),
        ("sound --out p.mat", "--out must name"),
        ("sound --out p.npy --fft-size 64", "needs --waveform ofdm"),
        ("sound --out p.npy --waveform sampled", "cqa estimate --waveform sampled"),
    ],
)
def test_what_cannot_be_written_is_refused_and_nothing_changes(cqa, rng, line, cause):
    (h := complex_normal(rng, 2, 12).astype(np.complex64)).tofile("h_03.fc32")
    assert cause in cqa(line, status=2).err
    assert os.listdir() == ["h_03.fc32"] and Path("h_03.fc32").read_bytes() == h.tobytes()


def test_all_files_appear_or_none(cqa, monkeypatch):
    def failing(source, target, replace=os.replace):
        if str(target).endswith("p_05.sc16"):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    assert "No space" in cqa("sound --out p.sc16 --antennas 12 --per-antenna", status=1).err
    assert not os.listdir()


def test_a_thousand_antennas_need_few_open_files(cqa):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        found = cqa("sound --out p.sc8 --antennas 1024 --pilot-length 1028 --per-antenna --json").json
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert sorted(map(str, Path().glob(found["command"].split()[3]))) == found["files"] and len(os.listdir()) == 1024


def test_a_recorder_keeps_its_gain_through_a_checkpoint_and_a_failure_keeps_what_was_saved(rng):
    tx, recorder = complex_normal(rng, 300, 3), TxRecorder(save_tx="tx.fc32", level_dbfs=-20, per_antenna=True)
    for part in (tx[:100], 2 * tx[100:200]):
        recorder(tx=part)
        recorder.checkpoint()
    with pytest.raises(InputError, match="NaN"):
        recorder(tx=np.nan * tx)
    recorder.finish(False)
    gain = 10 ** ((-20 - dbfs(tx[:100])) / 20)
    np.testing.assert_allclose(side_by_side("*"), gain * np.concatenate([tx[:100], 2 * tx[100:200]]), atol=1e-6)
    assert "first stop" in recorder.report()["warnings"][0]


def test_the_pilots_are_those_of_the_sounding_block_at_the_level(cqa):
    assert "p.npy, at -12.00 dBFS: 512 samples × 8 antennas" in cqa("sound --out p.npy --antennas 8").out
    np.testing.assert_allclose(read("p.npy"), at_level(Sounding()(x=np.zeros((512, 8)))["x"], -12), atol=1e-6)


@pytest.mark.parametrize(
    ("out", "flags"),
    [
        ("p.npy", "--antennas 12"),
        ("p.sc16", "--antennas 12 --per-antenna"),
        ("p.fc32", f"--antennas 12 --per-antenna {GRID}"),
        ("p.sigmf-meta", f"--estimation uplink --users 3 {GRID}"),
        ("p.fc32", "--estimation uplink --user-antennas 1,2 --per-antenna"),
    ],
)
def test_the_printed_command_estimates_the_channel_from_the_pilots(cqa, rng, out, flags):
    found = cqa(f"sound --out {out} {flags} --level-dbfs -9 --json").json
    pilots = np.hstack([read(path) for path in found["files"]])
    channel = complex_normal(rng, 4, pilots.shape[1])
    heard = np.pad(pilots @ channel.T, ((700, 700), (0, 0)))
    np.save("heard.npy", heard + 1e-3 * complex_normal(rng, *heard.shape))
    estimated = cqa(*shlex.split(found["command"].replace("RECORDING", "heard.npy"))[1:], "--json").json
    estimate = np.load(estimated["out"]).swapaxes(-1, -2) if "uplink" in flags else np.load(estimated["out"])
    assert dbfs(pilots) == pytest.approx(-9, abs=1e-3) and set(estimated["warning_codes"]) <= {"raw_layout_assumed"}
    assert abs(estimate / np.sqrt(np.mean(abs(estimate) ** 2)) - at_level(channel, 0)).max() < 0.02
