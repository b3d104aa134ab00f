"""Small files in other tools' layouts. Each rate is plain NumPy's, for BD with water-filling at 15 dB."""

import numpy as np
import pytest
from channels import IDEAL, bd_rate, offered_reports
from support import ROOT, shared

CASES = ROOT / "tests" / "cases"
# The right rate, and how many of the printed lines it may take to find it. Only where values cannot tell is it not 1.
OFFERED = {
    "sionna_cir_single.npz": (26.25, 1),
    "quadriga_native.mat": (15.61, 1),
    "sionna_rt_cfr.npy": (37.69, 1),
    "nr_estimate.mat": (13.38, 1),
    "square_time_last.mat": (15.12, 4),
    "long_names.nc": (13.72, 1),
    "eight_single_users.npy": (11.32, 2),
    "fft_order_nulls.npy": (26.30, 2),
    "sparse_freq.npy": (26.30, 2),
    "unwritten.nc": (26.78, 1),
    "padded.npy": (7.91, 1),
    "drifting.npy": (5.59, 2),
    "plain.npy": (26.78, 1),
    "parts_real.csv parts_imag.csv": (26.78, 1),
    "parts_imag.csv parts_real.csv": (26.78, 1),
    "re_block_im_block.csv": (26.78, 3),
    "units_row.csv": (26.56, 1),
    "long_form.csv": (26.56, 1),
    "cells_v73.mat": (26.78, 1),
    "nested_cells.mat": (26.78, 1),
    "cells_v73_positions.mat": (26.78, 1),
    "octave_text.mat": (26.78, 1),
    "raw_complex128.bin": (26.78, 1),
    "octave_3d.h5": (27.15, 1),
}


@pytest.fixture
def run(cqa):
    return lambda name, flags="", ideal=IDEAL: cqa(f"run {ideal} {flags} --channel", CASES / name).json


def warned(report, text):
    return any(text in warning for warning in report["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("names", OFFERED)
def test_every_printed_line_runs_and_an_early_one_is_right(cqa, names):
    right, within = OFFERED[names]
    found, reports = offered_reports(cqa, *(CASES / name for name in names.split()))
    errors = [abs(report["sum_rate"]["bussgang"] - right) for report in reports]
    assert min(errors[:within]) < 0.011
    assert errors[0] < 0.011 or (found["axes_guessed"] and len(reports) > 1)


def test_paths_on_an_ofdm_grid(run):
    report = run("sionna_cir_single.npz", "--waveform ofdm --filter-order 0")
    assert report["sum_rate"]["measured"] == pytest.approx(26.67, abs=0.1) and not report["warnings"]
    assert (report["channel"]["layout"], report["channel"]["delays"]) == ("sionna-cir", "tau")


def test_delays_are_not_ignored_in_silence(run):
    assert warned(run("quadriga_native.mat", "--axes user,rx,tx,freq"), "delays delay (34, 3)")


def test_a_pool(run, cqa):
    assert run("user_pool.npy", "--layout deepmimo --select user=0,1,2,4")["sum_rate"]["bussgang"] == pytest.approx(
        17.68, abs=0.01
    )
    found, (drawn, *_) = offered_reports(cqa, CASES / "user_pool.npy", more="--samples 4096")
    assert found["antennas"] == 16 and drawn["channel"]["pool"]["zero_users"] == len(found["zero_users"]) == 85


def test_rows_are_not_paired_without_a_word(run):
    assert warned(run("eight_single_users.npy"), "paired into two-antenna users")
    assert not run("eight_single_users.npy", "--user-antennas 2")["warnings"]


@pytest.mark.parametrize("flags", ["", "--subcarriers 52 --fft-size 64", "--subcarriers 53 --fft-size 64"])
def test_null_carriers_under_ofdm(run, flags):
    report = run("fft_order_nulls.npy", f"--axes freq,user,tx --waveform ofdm --filter-order 0 --samples 60000 {flags}")
    assert report["sum_rate"]["measured"] == pytest.approx(26.30, abs=0.1)
    assert report["channel"]["null_carriers"] == 12 and not warned(report, "sparse")


def test_sparse_points_warn(run):
    assert warned(run("sparse_freq.npy", "--axes freq,user,tx --waveform ofdm --samples 3000"), "too sparse")


def test_unwritten_snapshots_are_counted(run):
    assert run("unwritten.nc")["channel"]["unwritten"] == 2
    assert run("padded.npy", "--axes time,time,tx")["channel"]["unwritten"] == 35


def test_a_part_of_a_trace_is_named_so(run):
    assert warned(run("drifting.npy", "--axes time,user,tx --samples 20000"), "only part of the channel file")


def test_physical_units(run):
    flags = "--user-antennas 1 --tx-power-dbm 30 --bandwidth 20e6 --noise-figure-db 7"
    report, channel = run("path_loss.npy", flags, IDEAL.removeprefix("--snr-db 15")), np.load(CASES / "path_loss.npy")
    snr_db = 30 + 174 - 10 * np.log10(20e6) - 7
    assert report["sum_rate"]["bussgang"] == pytest.approx(bd_rate(channel, [1] * 4, snr_db, False), rel=1e-5)
    assert report["system"]["user_snr_db"] == pytest.approx(snr_db + 10 * np.log10(np.mean(abs(channel) ** 2, axis=1)))
    assert not report["warnings"]


def test_an_old_estimate(run):
    channel = np.load(CASES / "moving.npy")
    channel = channel / np.sqrt(np.mean(abs(channel) ** 2))
    beams = np.linalg.pinv(channel[:-3])
    links = abs(channel[3:] @ (beams / np.linalg.norm(beams, axis=1, keepdims=True))) ** 2
    own = links.diagonal(axis1=1, axis2=2)
    expected = np.log2(1 + own / (links.sum(axis=2) - own + 4 * 10**-1.5)).sum(axis=1).mean()
    report = run("moving.npy", "--axes time,user,tx --csi-delay 3 --allocation equal")
    assert report["sum_rate"]["bussgang"] == pytest.approx(expected, rel=1e-4)
    assert report["sum_rate"]["measured"] == pytest.approx(expected, rel=0.02)


def test_a_version_in_quotes(cqa):
    assert "must be a whole number" in cqa("run", CASES / "version_text.toml", status=2).err


@pytest.mark.parametrize(
    ("name", "antennas", "users"),
    [
        ("quadriga_uma_close.mat", 64, [4] * 4),
        ("techtile_33x2.npy", 33, [1, 1]),
        ("insite_128x4", 128, [4] * 8),
    ],
)
def test_other_peoples_files_get_the_right_line_first(cqa, name, antennas, users):
    path = shared(f"channels/{name}")
    found = cqa("inspect --json", *(sorted(path.iterdir()) if path.is_dir() else [path])).json
    assert (found["antennas"], found["user_antennas"], found["axes_guessed"]) == (antennas, users, True)
