"""A sample rate that was not given follows the bandwidth."""

import json
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.live.live_graph import LiveGraph
from gr_cqa.grc.catalogue.stations import BaseStation
from gr_cqa.studies import budget, sweep
from reference import complex_normal
from support import emulate

LINK = {"channel": "h.npy", "axes": "rx,tx", "user_antennas": 1, "tx_power_dbm": 30, "allocation": "equal"}


def watts(rate, bits=5):
    """Of 16 DACs that each draw 85 mW at 5 bits and 1 GS/s."""
    return pytest.approx(16 * 0.085 * 2 ** (bits - 5) * rate / 1e9)


@pytest.fixture(autouse=True)
def channel(rng):
    np.save("h.npy", 1e-5 * complex_normal(rng, 2, 8))


def test_a_run_and_its_recordings():
    report = emulate(**LINK, bandwidth=20e6, samples=2000, save_tx="tx.sigmf-meta", save_rx="rx.sigmf-meta")
    power = report["power"]
    assert (power["sample_rate"], power["dac_w"], report["warnings"]) == (20e6, watts(20e6), [])
    assert power["bits_per_joule"] == pytest.approx(report["sum_rate"]["measured"] * 20e6 / power["dac_w"])
    for name in "tx", "rx":
        assert json.loads(Path(f"{name}.sigmf-meta").read_text())["global"]["core:sample_rate"] == 20e6


@pytest.mark.parametrize(("rate", "codes"), [(1e9, ["bandwidth_mismatch"]), (1e7, ["bandwidth_mismatch"]), (21e6, [])])
def test_a_rate_that_is_given_holds_and_warns_if_it_contradicts(rate, codes):
    report = emulate(**LINK, bandwidth=20e6, sample_rate=rate, samples=2000)
    assert (report["power"]["dac_w"], report["warning_codes"]) == (watts(rate), codes)


def test_studies():
    rows = sweep(**LINK, bandwidth=[5e6, 20e6], trials=2)
    assert [row["dac_w"] for row in rows] == [watts(5e6), watts(20e6)]
    assert budget(**LINK, bandwidth=20e6, bits=[3], trials=2)["choice"]["dac_w"] == watts(20e6, 3)


def test_a_graph_file_that_gives_it_to_one_block_and_a_change_between_runs():
    Path("g.toml").write_text('base = "emulator"\n[blocks.channel]\nbandwidth = 20e6')
    graph = load_graph("g.toml", **LINK, samples=2000, transport="direct")
    assert graph.run()["power"]["dac_w"] == watts(20e6)
    graph.nodes["channel"].block.set(bandwidth=5e6)
    assert graph.run()["power"]["dac_w"] == watts(5e6)
    graph.nodes["dac"].block.set(sample_rate=1e8)
    assert graph.run()["power"]["dac_w"] == watts(1e8)


def test_live_streams(rng):
    assert LiveGraph(None, LINK | {"bandwidth": 20e6}, None, "station").plan.symbol_rate == 20e6
    station = BaseStation(**LINK, bandwidth=20e6)
    station.make_graph()
    station(symbols=complex_normal(rng, 100, 2), csi=np.ones((2, 8)))
    assert station.report()["power"]["dac_w"] == watts(20e6)
    station.set(bandwidth=5e6)  # the rate cannot change with it
    assert "bandwidth_mismatch" in [text.code for text in station.report()["warnings"]]


def test_ofdm_keeps_its_grids_rate_and_warns():
    report = emulate(**LINK, waveform="ofdm", grid="lte5", oversampling=2, bandwidth=20e6, samples=3000)
    assert report["power"]["dac_w"] == watts(2 * 7.68e6) and "bandwidth_mismatch" in report["warning_codes"]


@pytest.mark.parametrize(
    ("bandwidth", "rate"), [(1.08e6, 1.92e6), (4.5e6, 7.68e6), (18e6, 30.72e6), (98.28e6, 122.88e6)]
)
def test_drawn_noise_gets_3gpps_rate_for_its_band(bandwidth, rate):
    report = emulate(waveform="sampled", antennas=8, users=1, bandwidth=bandwidth, samples=4096)
    assert report["power"]["dac_w"] == watts(rate) and report["sampled"]["band_share"] == bandwidth / rate


def test_a_band_does_not_set_the_rate_of_a_users_own_samples(rng):
    np.save("s.npy", complex_normal(rng, 4096, 2))
    report = emulate(waveform="sampled", antennas=8, users=1, symbols="s.npy", bandwidth=2e6, samples=None)
    assert report["power"]["sample_rate"] == 7.68e6 and "sample_rate_assumed" in report["warning_codes"]
