"""Drawn users, old estimates, and channels in physical units."""

import csv

import numpy as np
import pytest
from channels import bd_rate, paths, responses, streamed
from gr_cqa.blocks import ChannelSource, InputError
from gr_cqa.blocks.files.channel import updates as pool_module
from gr_cqa.flowgraphs.live.live_graph import LiveGraph, retune
from reference import complex_normal
from support import emulate, known

LINK = {"tx_power_dbm": 30, "bandwidth": 1e7, "noise_figure_db": 4}  # 130 dB over the noise


def npy(array, name="h.npy"):
    np.save(name, array)
    return name


def numbered(*shape):
    """Each entry tells its place."""
    return (np.arange(np.prod(shape)) + 1j).reshape(shape)


def places(values, shape):
    return np.unravel_index(values.real.astype(int), shape)


@pytest.mark.parametrize("kept_bytes", [0, 2**26])
def test_each_update_draws_distinct_users_of_one_snapshot_and_carrier(monkeypatch, kept_bytes):
    monkeypatch.setattr(pool_module, "_KEPT_BYTES", kept_bytes)
    channel = numbered(3, 600, 2, 8, 4)
    channel[:, 10:] = 0
    channel[:, 3], channel[1, 5] = np.nan, 0
    found, report = streamed(npy(channel), count=300, axes="time,user,rx,tx,freq", draw_users=3, normalize="none")
    time, user, rx, tx, freq = places(found.reshape(300, 3, 2, 8), channel.shape)
    assert found.all() and (rx == [[0], [1]]).all() and (tx == np.arange(8)).all()
    assert not np.ptp(time, axis=(1, 2, 3)).any() and not np.ptp(freq, axis=(1, 2, 3)).any()
    assert all(len(set(each)) == 3 for each in user[:, :, 0, 0].tolist())
    counts = np.bincount(user[:, :, 0, 0].ravel())
    assert counts[3] == 0 and 55 < np.delete(counts, 3).min() < counts.max() < 140 and len(set(freq.ravel())) == 4
    assert report["channel"]["pool"]["users"] == 9 and report["system"]["user_antennas"] == [2] * 3


def test_draws_follow_the_seed_and_not_the_chunks(rng):
    settings = {"channel": npy(complex_normal(rng, 50, 8)), "draw_users": 4, "coherence": 3}
    whole, block = ChannelSource(**settings)(60)["truth"].value, ChannelSource(**settings)
    np.testing.assert_array_equal(np.concatenate([block(count)["truth"].value for count in (1, 1, 20, 38)]), whole)
    assert (ChannelSource(**settings, seed=1)(60)["truth"].value != whole).mean() > 0.8


def test_positions_of_one_user_and_a_file_for_each_user():
    channel = numbered(20, 2, 8)
    files = [npy(each, f"{i}.npy") for i, each in enumerate(channel)]
    for found, _ in (streamed(npy(channel), count=40, draw_users=3), streamed(*files, count=40, draw_users=3)):
        position, rx, _ = places(found.reshape(40, 3, 2, 8), channel.shape)
        assert len(set(position.ravel())) == 20 and not np.ptp(position, axis=(2, 3)).any() and (rx == [[0], [1]]).all()


def test_a_pool_keeps_its_users_relative_gains_unless_each_is_normalised(rng):
    name = npy(np.exp(1j * rng.uniform(0, 7, (6, 8))) * np.array([1, 1, 3, 3, 0, 0])[:, None])
    for normalize, levels in (("mean", {0.2, 1.8}), ("user", {1})):
        found = streamed(name, count=30, axes="user,tx", draw_users=2, normalize=normalize)[0]
        assert set(np.round(abs(found) ** 2, 9).ravel()) == levels
    with pytest.raises(InputError, match="only 4 users"):
        streamed(name, axes="user,tx", draw_users=5)


def test_a_wideband_pool_of_paths(rng):
    gains, delays = paths(rng, times=1, users=7)
    np.savez("h.npz", channel=gains[0], toa=delays[0])
    found = streamed("h.npz", count=5, is_ofdm=True, layout="deepmimo", draw_users=2)[0].reshape(5, 48, 2, 1, 2, 8)
    errors = abs(found - responses(gains, delays).reshape(1, 48, 1, 7, 2, 8)).max(axis=(1, 4, 5))
    assert (errors.min(axis=2) < 1e-9).all() and len(set(errors.argmin(axis=2).ravel())) > 3


@pytest.mark.parametrize("settings", [{}, {"is_ofdm": True}, {"draw_users": 2}])
def test_an_old_estimate_is_of_the_same_drop_carrier_and_users(settings):
    channel = numbered(2, 3, 4, 5, 48)
    channel[0, ..., 1, :] = 0
    settings = settings | {"axes": "time,user,tx,time,freq", "csi_delay": 2, "count": 250}
    truth, estimate = (streamed(npy(channel), port=port, **settings)[0] for port in ("truth", "estimate"))
    drop, _, _, step, _ = places(truth, channel.shape)
    assert (truth - estimate == 2 * 48).all()
    assert set(zip(drop.ravel(), step.ravel(), strict=True)) == {(0, 2), (0, 4), (1, 2), (1, 3), (1, 4)}


@pytest.fixture
def lossy(rng):
    return complex_normal(rng, 6, 4, 16) * 10 ** (-np.array([90, 100, 110, 120]) / 20)[:, None]


@pytest.mark.parametrize(
    "settings",
    [
        {"bits": 3},
        {"bits": 2, "precoder": "rbd-aware", "quantizer": "shaped", "allocation": "bussgang"},
        {"precoder": "mmse", "transport": "ipc"},
        {"precoder": "rbd", "waveform": "ofdm", "fft_size": 32, "coherence": 1000},
    ],
)
def test_physical_units_equal_the_files_scale_at_that_snr(lossy, settings):
    settings = settings | {"channel": npy(lossy), "user_antennas": 1, "samples": 6000}
    by_hand = known(emulate(normalize="none", snr_db=130, **settings)["sum_rate"])
    assert known(emulate(**LINK, **settings)["sum_rate"]) == pytest.approx(by_hand, rel=5e-3)


def test_the_estimates_error_follows_each_users_gain(lossy):
    settings = LINK | {"count": 600, "user_antennas": 1, "csi_error": 0.01}
    truth, estimate = (streamed(npy(lossy), port=port, **settings)[0] for port in ("truth", "estimate"))
    shares = (abs(estimate - truth) ** 2).sum(axis=(0, 2)) / (abs(truth) ** 2).sum(axis=(0, 2))
    assert shares == pytest.approx([0.01] * 4, rel=0.05)


@pytest.mark.parametrize(
    ("scale", "settings", "warning"),
    [
        (
            1,
            {"normalize": "none", "snr_db": 130, "csi_error": 0.01},
            "swamps the far weaker channel of user 0, 1, 2, 3",
        ),
        (1, LINK | {"estimation": "uplink"}, "the pilots' noise is sized"),
        (1, LINK | {"csi_error": 0.01, "precoder": "rbd-aware"}, "only for one error"),
        (1e5, LINK, "no path loss"),
        (1, LINK | {"csi_error": 0.01, "allocation": "equal"}, None),
    ],
)
def test_what_assumes_unit_gain_says_so(lossy, scale, settings, warning):
    warnings = emulate(channel=npy(lossy * scale), user_antennas=1, samples=6144, **settings)["warnings"]
    assert any(warning in text for text in warnings) if warning else not warnings


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (LINK | {"snr_db": 10}, "takes the place of"),
        (LINK | {"normalize": "mean"}, "keeps the file's scale"),
        ({"tx_power_dbm": 30}, "needs --bandwidth"),
        ({"noise_figure_db": 7}, "together with --tx-power-dbm"),
        (LINK | {"channel": None}, "applies to a channel file"),
        ({"channel": None, "csi_delay": 1}, "applies to a channel file"),
        ({"csi_delay": 6}, "has 6"),
        ({"draw_users": 2, "csi_delay": 1}, "needs a time axis"),
        ({"draw_users": 2, "users": 3}, "--users is 3"),
    ],
)
def test_settings_that_do_not_go_together(lossy, settings, cause):
    with pytest.raises(InputError, match=cause):
        emulate(**{"channel": npy(lossy)} | settings)


def test_the_power_can_be_swept(cqa, lossy):
    flags = "--user-antennas 1 --bandwidth 1e7 --noise-figure-db 4 --bits inf --allocation waterfill --workers 1"
    cqa(f"sweep --channel {npy(lossy)} --tx-power-dbm 10,30 {flags} --out s.csv")
    with open("s.csv") as file:
        rates = [float(row["bussgang"]) for row in csv.DictReader(file)]
    assert rates == pytest.approx([bd_rate(lossy, [1] * 4, snr_db, False) for snr_db in (110, 130)], rel=1e-4)


def test_the_power_can_change_in_a_live_stream(lossy):
    graph = LiveGraph(None, LINK | {"channel": npy(lossy[0]), "user_antennas": 1, "csi_error": 1e-9}, None, "all")
    graph.start()
    before = graph.step(np.ones((1024, 4), np.complex64), None)["channel.truth"].value
    retune([graph], {"tx_power_dbm": 50})
    np.testing.assert_allclose(graph.step(np.ones((1024, 4), np.complex64), None)["channel.truth"].value, 10 * before)
    with pytest.raises(InputError, match="comes from tx_power_dbm"):
        retune([graph], {"snr_db": 3})


def test_a_block_alone_says_which_snr_the_others_need():
    np.save("h.npy", 1e-5 * np.eye(2, 8, dtype=complex) * 8**0.5)
    assert "scaled for snr_db=30;" in streamed("h.npy", **LINK)[1]["warnings"]
