"""Files of every released format version must keep opening. Never regenerate those in tests/stored."""

import json

import numpy as np
import pytest
from airs import WIFI
from gr_cqa.blocks import ChannelFeed, Equaliser, Estimator, SpectrumProbe, open_recording
from support import ROOT, loopback

STORED = ROOT / "tests" / "stored"


def test_a_graph_and_a_profile_of_version_1(cqa):
    report = cqa("run --json", STORED / "graph-v1.toml").json
    assert (report["system"]["user_antennas"], report["stream"]["samples"]) == ([2, 1], 3000)
    assert report["power"]["transmitter_w"] == pytest.approx(24 * (0.01 + 0.001 + 0.002) + 0.03 + 2)
    assert report["blocks"]["second"]["dac"]["bits"] == 5


def test_a_recording_of_version_1():
    codes = np.fromfile(STORED / "recording-v1.sigmf-data", np.int8).reshape(2, 4, 2, 2)
    captures = json.loads((STORED / "recording-v1.sigmf-meta").read_text())["captures"]
    levels = [
        ((part + 0.5) @ [1, 1j]) * each["cqa:gamma"] * each["cqa:alpha"]
        for part, each in zip(codes, captures, strict=True)
    ]
    np.testing.assert_allclose(open_recording(STORED / "recording-v1.sigmf-meta")[:], np.concatenate(levels))


def test_an_estimate_that_names_its_axes_in_version_1(cqa):
    assert cqa("inspect --json", STORED / "estimate-v1.npy").json["axes"] == "freq,rx,tx"


@pytest.mark.parametrize(
    ("name", "link"), [("narrowband", {"sounding_period": 700}), ("ofdm", WIFI | {"sounding_period": 960})]
)
def test_recorded_frames_of_version_1(name, link):
    """Two antennas sent ones to one user, over the channel (1, 2j)."""
    received, link = np.load(STORED / "frames-v1.npz")[name], link | {"antennas": 2, "users": 1, "user_antennas": 1}
    (estimate,) = Estimator(**link)(received=received)["estimate"].value
    np.testing.assert_allclose(estimate[..., 1] / estimate[..., 0], 2j, atol=1e-2)
    np.testing.assert_allclose(Equaliser(**link)(received=received)["symbols"].value[0], 1, atol=1e-2)


def test_a_calibration_of_version_1():
    """The downlink was the uplink times (1, 2, j, −½)."""
    feed = ChannelFeed(antennas=4, users=1, user_antennas=1, calibration=STORED / "calibration-v1.npy")
    (row,) = feed(csi=np.ones((1, 4)))["estimate"].value[0]
    np.testing.assert_allclose(row / row[0], [1, 2, 1j, -0.5], atol=1e-9)


def test_a_key_file_of_both_releases(cqa):
    """Its key was made for this test, and guards nothing."""
    (address,) = loopback(1)
    report = cqa(f"run --json --samples 100 --monitor {address} --keys", STORED / "keys-v1.txt").json
    assert report["stream"]["samples"] == 100


@pytest.mark.parametrize(("from_edge_hz", "limit_dbm"), [(0.5e6, -15), (4e6, 30 - 45)])
def test_an_emission_mask_of_version_1(from_edge_hz, limit_dbm):
    """A tone 40 dB below a carrier of 30 dBm. The first is worst in the last filter that holds it, 50 kHz further."""
    hz = 2.4925e6 + from_edge_hz
    tones = np.exp(2j * np.pi * np.outer(np.arange(40_000), [0, hz / 122.88e6])) @ [[1], [0.01]]
    probe = SpectrumProbe(oversampling=16, filter_order=0, emission_mask=STORED / "mask-v1.toml", radiated_dbm=30)
    probe(tx=tones)
    emission = probe.report()["emission"]
    assert emission["margin_db"] == pytest.approx(limit_dbm + 10, abs=0.4)
    assert emission["adjacent_limit_dbm_per_mhz"] == -20
