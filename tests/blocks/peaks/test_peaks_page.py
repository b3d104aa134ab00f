"""The tables of the manual's page on peak reduction."""

import numpy as np
import pytest
from manual import check, check_cells, quoted, table, value
from support import emulate, shared

pytestmark = pytest.mark.study
LINK = {"waveform": "ofdm", "snr_db": 15, "samples": 33_600}
TESTED = {"spec": "nr-fr1", "emission_mask": "local", "radiated_dbm": 33, "modulation": "256qam"}


@pytest.mark.parametrize("row", table("peaks", "backoffs"), ids=lambda row: " ".join(row[:3]))
def test_what_passes(row):
    amplifier, way = (cell.strip("`") for cell in row[:2])
    own = {"amplifier": amplifier, "peak_reduction": way, "backoff_db": float(value(row[2].split()[0]))}
    report = emulate(**LINK | TESTED | own, bits=4, quantizer="shaped", **{"dac.spare_db": 3 * (way == "none")})
    verdicts, power = list(report["spec"]["requirements"].values())[:3], report["power"]
    assert [each["verdict"] for each in verdicts] == ["met"] * 3
    watts = power["amplifier_w"] / power["delivered_share"] / 10**0.3
    aclr, margin, evm = (each["value"] for each in verdicts)
    check_cells([row[3], *row[5:]], aclr, evm, report["sum_rate"]["measured"], watts)
    assert margin == pytest.approx(float(value(row[4])), abs=quoted("terms", "margin-tolerance")[0])


def in_sight(users):
    np.save(f"{users}.npy", np.exp(1j * np.pi * np.outer(np.sin([0.3, -0.5, 0.9, -0.1][:users]), np.arange(64))))
    return {"channel": f"{users}.npy", "user_antennas": 1}


def test_where_it_falls_back():
    systems = [
        {},
        {"csi_error": 0.1},
        {"antennas": 8, "users": 1},
        {"antennas": 16, "users": 7},
        in_sight(4),
        in_sight(1),
    ]
    for row, system in zip(table("peaks", "fallbacks"), systems, strict=True):
        reports = [emulate(**LINK | system, bits="inf", peak_reduction=way) for way in ("none", "clip", "spatial")]
        paprs = (each["filtered_papr"]["db"] for each in reports)
        check_cells(row[1:], *paprs, reports[2]["probe"]["window_evm_percent"])


def test_lte_cells():
    link = {"waveform": "sampled", "symbols": str(shared("waveforms/lte_cells.npy")), "users": 4, "user_antennas": 1}
    link |= {"sample_rate": 7.68e6, "bandwidth": 4.5e6, "oversampling": 2, "samples": None, "bits": "inf"}
    reports = [emulate(**link, peak_reduction=way) for way in ("none", "clip", "spatial")]
    check("peaks", "lte", *(each["filtered_papr"]["db"] for each in reports))
