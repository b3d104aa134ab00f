"""Arrays, direct paths and path losses, against their closed forms."""

import math

import numpy as np
import pytest
from gr_cqa.blocks import ChannelSource, InputError, OfdmChannel, SampledChannel
from gr_cqa.flowgraphs import load_graph
from gr_cqa.grc.catalogue.making import make_block
from gr_cqa.grc.catalogue.offers import offer
from gr_cqa.studies import budget, sweep
from scipy.special import j0
from support import serve_once

WAVEFORMS = {"narrowband": 32_768, "ofdm": 16_800, "sampled": 32_768}  # with a run's samples
ONE_USER = {"users": 1, "user_antennas": 1, "rician_k_db": "inf"}


def run(waveform="narrowband", **settings):
    return load_graph(waveform=waveform, samples=WAVEFORMS[waveform], transport="direct", **settings).run()


def truths(kind, updates, **settings):
    """(updates, taps, Nu, Nb)"""
    period = 300 if kind is OfdmChannel else 1
    values = kind(coherence=period, **settings)(updates * period)["truth"].value
    return values[:, None] if kind is ChannelSource else values


def sines(rows):
    """The step in phase along the last axis, over π."""
    return np.angle(rows[..., 1] / rows[..., 0]) / np.pi


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("array", ["16", "4x4"])
def test_one_user_in_line_of_sight_gets_the_whole_array_gain(waveform, array):
    report = run(waveform, array=array, bits="inf", snr_db=5, **ONE_USER)
    assert report["sum_rate"]["measured"] == pytest.approx(math.log2(1 + 16 * 10**0.5), abs=0.05)
    assert (report["system"]["antennas"], report["warnings"]) == (16, [])


def test_the_antennas_count_along_the_rows_and_the_nearer_ones_lead_in_phase():
    (channel,) = truths(ChannelSource, 1, array="2x3", azimuth_deg=30, elevation_deg=-20, **ONE_USER)[0, 0]
    azimuth, elevation = math.radians(30), math.radians(-20)
    towards = np.array([math.sin(azimuth) * math.cos(elevation), math.sin(elevation)])
    wavelengths = np.array([(0, 0), (0.5, 0), (1, 0), (0, 0.5), (0.5, 0.5), (1, 0.5)])
    np.testing.assert_allclose(channel / channel[0], np.exp(2j * np.pi * wavelengths @ towards), atol=1e-12)


@pytest.mark.parametrize("kind", [ChannelSource, OfdmChannel, SampledChannel])
def test_the_rician_factor_and_the_path_losses_are_as_stated(kind):
    settings = {"array": 32, "users": 2, "rician_k_db": 6, "azimuth_deg": [-40, 10], "path_loss_db": [3, 20]}
    taps = truths(kind, 200, **settings)
    beams = np.exp(-1j * np.pi * np.outer(np.sin(np.radians([-40, -40, 10, 10])), np.arange(32)))
    total = (abs(taps) ** 2).sum(axis=1).mean(axis=(0, 2))
    along = (abs((taps[:, 0] * beams).mean(axis=2)) ** 2).mean(axis=0)
    direct = along - ((abs(taps[:, 0]) ** 2).mean(axis=(0, 2)) - along) / 31  # less what is scattered that way
    np.testing.assert_allclose(-10 * np.log10(total), [3, 3, 20, 20], atol=0.15)
    np.testing.assert_allclose(10 * np.log10(direct / (total - direct)), 6, atol=0.2)


def test_each_update_draws_its_directions_evenly_in_the_sector():
    planes = truths(ChannelSource, 2000, array="2x2", sector_deg="40x10", azimuth_deg=30, **ONE_USER).reshape(-1, 2, 2)
    elevations = np.arcsin(sines(planes[:, :, 0]))
    azimuths = np.arcsin(sines(planes[:, 0]) / np.cos(elevations))
    np.testing.assert_allclose(np.degrees(np.percentile(azimuths, [0, 25, 50, 100])), [10, 20, 30, 50], atol=1.2)
    np.testing.assert_allclose(np.degrees(np.percentile(elevations, [0, 50, 100])), [-5, 0, 5], atol=0.3)
    usual = np.degrees(np.arcsin(sines(truths(ChannelSource, 2000, array=2, **ONE_USER))))
    np.testing.assert_allclose([usual.min(), usual.max()], [-60, 60], atol=0.5)


def test_doppler_ages_only_the_scattered_paths():
    channel = OfdmChannel(array=64, users=4, rician_k_db=3, delay_profile="flat", doppler=5000, coherence=1200)
    first, second = channel(1200 * 40)["truth"].value.reshape(40, 4, -1).swapaxes(0, 1)[:2]
    k, turn = 10**0.3, 2 * np.pi * 5000 * 548 / 7.68e6
    assert np.mean(second * first.conj()).real == pytest.approx((k + j0(turn)) / (k + 1), abs=0.02)


def test_in_a_plane_the_neighbours_above_are_correlated_too():
    rows = truths(ChannelSource, 4000, array="2x3", users=1, correlation=0.6).reshape(-1, 6)
    np.testing.assert_allclose((rows[:, :1] * rows.conj()).mean(axis=0), 0.6 ** np.array([0, 1, 2, 1, 2, 3]), atol=0.04)


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_path_losses_come_off_the_snr_or_off_the_transmit_power(waveform):
    common = {"array": 8, "bits": "inf", **ONE_USER}
    band = {"narrowband": {"bandwidth": 4.5e6}, "ofdm": {}, "sampled": {"bandwidth": 4.5e6, "sample_rate": 4.5e6}}
    snr_db = 20 - 112 - (-174 + 10 * math.log10(4.5e6) + 7)
    physical = run(waveform, tx_power_dbm=20, noise_figure_db=7, path_loss_db=112, **common, **band[waveform])
    relative = run(waveform, snr_db=snr_db + 12, path_loss_db=12, **common)
    assert physical["system"]["user_snr_db"] == pytest.approx([snr_db])
    for report in physical, relative:
        assert report["sum_rate"]["measured"] == pytest.approx(math.log2(1 + 8 * 10 ** (snr_db / 10)), abs=0.05)


def test_each_user_has_its_own_snr():
    settings = {"array": 8, "users": 2, "azimuth_deg": [0, 30], "allocation": "equal", "bits": "inf"}  # orthogonal
    report = run(**ONE_USER | settings, tx_power_dbm=0, bandwidth=1e6, path_loss_db=[100, 110])
    assert report["user_rates"]["measured"] == pytest.approx(np.log2(1 + 4 * 10 ** np.array([1.4, 0.4])), abs=0.05)


def test_in_physical_units_the_estimate_of_a_far_user_is_as_good_as_a_near_one():
    losses = {"users": 2, "path_loss_db": [90, 120], "csi_error": 0.01, "coherence": 1}
    made = ChannelSource(**losses, tx_power_dbm=20, bandwidth=1e6)(100)
    error, power = (
        (abs(each) ** 2).mean(axis=(0, 2))
        for each in (made["estimate"].value - made["truth"].value, made["truth"].value)
    )
    np.testing.assert_allclose(error / power, 0.01, rtol=0.1)
    assert "weak_user_swamped" in run(antennas=8, users=2, path_loss_db=[0, 30], csi_error=0.01)["warning_codes"]


def test_pilots_estimate_a_direct_path():
    made = ChannelSource(array=16, estimation="uplink", pilot_snr_db=30, pilot_length=4, **ONE_USER)(1024 * 50)
    assert np.mean(abs(made["estimate"].value - made["truth"].value) ** 2) == pytest.approx(1e-3 / 4, rel=0.2)


@pytest.mark.parametrize(
    ("settings", "is_short"),
    [
        ({"users": 1, "user_antennas": 2}, True),
        ({"users": 2, "azimuth_deg": 10}, True),
        ({"users": 3, "array": "4x2", "elevation_deg": 0}, True),
        ({"users": 3, "array": "4x2"}, False),
        ({"users": 2, "user_antennas": 2, "rician_k_db": 20}, False),
    ],
)
def test_direct_paths_that_leave_no_rank_are_named(settings, is_short):
    assert ("no_rank" in run(**ONE_USER | {"array": 8} | settings)["warning_codes"]) == is_short


def test_a_second_antenna_in_line_of_sight_doubles_the_gain():
    report = run(**ONE_USER | {"user_antennas": 2}, array=8, bits="inf")
    assert report["sum_rate"]["measured"] == pytest.approx(math.log2(1 + 2 * 8 * 10), abs=0.05)


def test_an_array_alone_changes_no_channel(tmp_path):
    assert np.array_equal(truths(OfdmChannel, 2, array="2x4"), truths(OfdmChannel, 2, antennas=8))
    np.save(path := tmp_path / "h.npy", truths(ChannelSource, 1, antennas=8, users=1)[0, 0])
    assert run(channel=path, array="2x4")["sum_rate"] == run(channel=path)["sum_rate"]
    with pytest.raises(InputError, match=r"4x4 has 16 antennas, but .*h\.npy was read with 8"):
        run(channel=path, array="4x4")
    with pytest.raises(InputError, match=r"rician_k_db .* a channel file has its own"):
        run(channel=path, array=8, rician_k_db=3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"array": "8x8", "antennas": 32}, "has 64 antennas, but antennas .* is 32"),
        ({"array": "8x8x2"}, "rows x columns"),
        ({"array": "100x100"}, "at most 4,096"),
        ({"rician_k_db": 3}, "give --array"),
        ({"array": 16, "rician_k_db": "nan"}, "or inf"),
        ({"array": 16, "azimuth_deg": 3}, "which --rician-k-db adds"),
        ({"path_loss_db": [1, 2]}, "lists 2 values, but there are 8 users"),
        ({"path_loss_db": 100, "tx_power_dbm": 30}, "needs --bandwidth"),
        ({"tx_power_dbm": 30, "bandwidth": 1e6}, "--path-loss-db"),
    ],
)
def test_bad_geometry_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run(**settings)


@pytest.mark.slow
def test_studies_take_lists_of_arrays_factors_and_losses():
    common = {"users": 2, "user_antennas": 1, "trials": 2, "workers": 1}
    rows = sweep(array="2x2,8", rician_k_db="0:10:10,inf", path_loss_db="0,10;5", **common)
    points = [(array, k, loss) for array in ("2x2", "8") for k in (0, 10, math.inf) for loss in ((0, 10), 5)]
    assert [(row["array"], row["rician_k_db"], row["path_loss_db"]) for row in rows] == points
    chosen = budget(array="2x2,4x4", bits="8", target_rate=7, **common | ONE_USER)["choice"]
    assert (chosen["array"], chosen["antennas"]) == ("4x4", 16)  # 2x2 gives log2(41)


@pytest.mark.parametrize("name", ["ChannelSource", "OfdmChannel", "Emulator"])
def test_gnu_radios_blocks_take_an_array(name):
    assert make_block(offer(name), {"array": "4x8", "rician_k_db": 10}).settings["antennas"] == 32
    with pytest.raises(InputError, match="has 32 antennas"):
        make_block(offer(name), {"array": "4x8", "antennas": 64})


def test_a_served_station_takes_its_antenna_count_from_the_array(start):
    flags = "--array 2x3 --users 1 --user-antennas 1"
    sent, report = serve_once(start, flags, np.ones((100, 1)), np.ones((1, 6)))
    assert (len(sent), report["system"]["antennas"]) == (100 * 6 * 8, 6)
