"""The channel filter, the EVM over 3GPP's window, and `shaped` under the whole test."""

from pathlib import Path

import numpy as np
import pytest
from conformance import (
    aclr_db,
    mask_margin,
    on_subcarriers,
    radiated_density,
    smooth_channel,
    sum_rate,
    table,
    window_evm_percent,
)
from gr_cqa.blocks import ArraySink, Modulator
from gr_cqa.flowgraphs import load_graph
from reference import complex_normal, through_taps
from support import emulate, shared, tap

LOCAL = {"spec": "nr-fr1", "emission_mask": "local", "radiated_dbm": 33}
FEW = {"waveform": "ofdm", "antennas": 16, "users": 2}
# FFT size, subcarriers, prefix and window, from TS 36.104 annex E.5.1 and TS 38.104 annexes B.5.2 and C.5.2.
GRIDS = {"lte5": (512, 300, 36, 32), "nr20": (1024, 612, 72, 28), "nr50-120": (512, 384, 36, 18)}


def saved_run(rng, antennas=16, streams=4, grid="lte5", symbols=56, **settings):
    """On a channel of ours, with what a user can save: the report, the samples, their EVM, and the link."""
    size, count, prefix, window = GRIDS[grid]
    response = smooth_channel(rng, count, size, streams, antennas)
    np.save("h.npy", response)
    files = {"channel": "h.npy", "axes": "freq,rx,tx", "normalize": "none", "user_antennas": 2}
    files |= {"save_tx": "tx.npy", "save_precoder": "p.npy"}
    sent, report = tap("grid.grid", waveform="ofdm", grid=grid, samples=symbols * count, **files, **settings)
    tx, precoders = np.load("tx.npy"), np.load("p.npy")[0]
    link = response, precoders.repeat(count // len(precoders), axis=0), sent
    sizes = 2 * size, 2 * prefix, 2 * window
    return report, tx, window_evm_percent(tx, report["stream"]["delay_samples"], *sizes, *link), link


@pytest.mark.parametrize(
    "settings",
    [
        {"bits": 6, "min_aclr_db": 45},
        {"bits": 3},
        {"bits": "inf", "taper": 13},
        {"bits": "inf", "channel_filter": True},
        {"bits": 3, "quantizer": "shaped", "min_aclr_db": 40, "taper": 0},
        {"bits": 4, "quantizer": "shaped", **LOCAL},
        {"bits": 8, "amplifier": "rapp", "backoff_db": 6, "channel_filter": True},
        {"bits": 8, "grid": "nr20", "taper": 36},
        {"bits": 8, "grid": "nr50-120", "taper": 18},
        {"bits": 5, "group": 12, "csi_error": 0.05, "precoder": "mrt", "spec": "nr-fr1"},
    ],
    ids=str,
)
def test_the_evm_is_that_of_the_saved_samples(rng, settings):
    report, _, expected, _ = saved_run(rng, **settings)
    assert report["probe"]["window_evm_percent"] == pytest.approx(expected, rel=0.05)


def test_the_precoders_own_error_does_not_count():
    probe = emulate(**FEW, bits="inf", group=30, csi_error=0.1, doppler=200, samples=16_800)["probe"]
    assert probe["tx_evm_percent"] > 20 and probe["window_evm_percent"] < 1e-3


def test_a_weak_user_counts_as_much_as_a_strong_one_and_an_unserved_one_not_at_all(rng):
    np.save("h.npy", complex_normal(rng, 3, 16) * np.array([[1], [0.01], [0]]))
    link = {"channel": "h.npy", "user_antennas": 1, "precoder": "mrt", "allocation": "equal", "normalize": "none"}
    probe = emulate(waveform="ofdm", **link, bits=3, samples=16_800)["probe"]
    strong, weak, unserved = probe["user_window_evm_percent"]
    assert unserved is None and probe["window_evm_percent"] == pytest.approx(np.hypot(strong, weak) / 2**0.5, rel=0.02)


def test_a_taper_that_breaks_the_window_is_named_and_kept():
    runs = [
        emulate(**FEW, bits="inf", delay_profile="flat", samples=16_800, **more)
        for more in ({"min_aclr_db": 45}, {"taper": 2})
    ]
    assert [each["ofdm"]["taper"] for each in runs] == [13, 2] and runs[0]["stream"]["delay_samples"] == 0
    assert [each["warning_codes"] for each in runs] == [["taper_breaks_window"], []]
    assert [each["probe"]["window_evm_percent"] for each in runs] == pytest.approx([10.3, 0], abs=0.5)


def test_the_filter_is_one_fixed_convolution_that_keeps_the_subcarriers(rng):
    grid, modulator = complex_normal(rng, 40, 300, 3), Modulator(channel_filter=True)
    x = np.concatenate([modulator(grid=part)["x"] for part in (grid[:1], grid[:0], grid[1:])])
    delay, taps = modulator.output_signals["x"].delay, modulator.report()["ofdm"]["channel_filter_taps"]
    # The usual filter, as the manual states it.
    guard, lags, bins = 0.25 / 15.36, np.arange(-delay, delay + 1), np.arange(-150, 150)
    response = np.sinc(2 * 150.5 / 1024 * lags) * np.kaiser(taps, 6.3 * delay * guard)
    boosted = grid / (np.cos(2 * np.pi * np.outer(bins, lags) / 1024) @ response)[:, None]
    plain = (np.exp(2j * np.pi * np.outer(np.arange(-72, 1024), bins) / 1024) @ boosted).reshape(-1, 3) / 300**0.5
    expected = np.column_stack([np.convolve(each, response)[: len(x)] for each in plain.T])
    np.testing.assert_allclose(x, expected, atol=1e-4)
    turned = on_subcarriers(x, delay + 36, 1024, 72, 300) * np.exp(2j * np.pi * bins * 36 / 1024)[:, None]
    np.testing.assert_allclose(turned, grid[: len(turned)], atol=1e-4)


@pytest.mark.parametrize("threads", [1, 3])
def test_codes_made_in_one_pass_are_those_of_the_filtered_samples(threads):
    link = FEW | {"channel_filter": True, "bits": 4, "samples": 12_000, "coherence": 4500, "threads": threads}
    graph = load_graph(**link, transport="direct")
    graph.add("between", ArraySink(), samples="modulator.x")
    apart = graph.add("codes", ArraySink(), samples="dac.codes")
    graph.run()
    np.testing.assert_array_equal(tap("dac.codes", "transmitter", **link)[0], apart.samples)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"channel_filter": True}, {"quantizer": "shaped", "min_aclr_db": 40}], ids=str)
def test_the_receivers_hear_the_true_convolution_of_a_prefix_that_is_no_copy(settings):
    link = FEW | settings | {"antennas": 19, "users": 9, "bits": 3, "snr_db": 250, "filter_order": 0, "samples": 3000}
    (tx, _), (heard, _) = tap("dac.tx", **link), tap("demodulator.grid", **link)
    truth, _ = tap("channel.truth", kind="updates", **link)
    np.testing.assert_allclose(heard, through_taps(tx, truth.value[0], range(0, 34, 2), 1024, 72, 300), atol=2e-4)


@pytest.mark.parametrize(
    ("settings", "has_filter"),
    [
        ({"spec": "nr-fr1"}, True),
        ({"emission_mask": "wide-a", "radiated_dbm": 46}, True),
        ({"emission_mask": "wide-a", "radiated_dbm": 20}, False),
        ({"spec": "nr-fr2", "grid": "nr50-120"}, False),
        ({"spec": "nr-fr1", "taper": 2}, False),
        ({"spec": "nr-fr1", "channel_filter": False}, False),
    ],
    ids=str,
)
def test_limits_turn_the_filter_on_only_where_a_taper_cannot_pass(settings, has_filter):
    report = emulate(**FEW, bits="inf", samples=8400, **settings)
    assert (report["stream"]["delay_samples"] > 0) == (report["ofdm"]["channel_filter_taps"] > 0) == has_filter
    assert report["probe"]["window_evm_percent"] < 1 and not report["warnings"]


def test_the_filters_arithmetic_is_in_the_watts():
    sampled = {"waveform": "sampled", "oversampling": 2, "bandwidth": 4.5e6, "sample_rate": 7.68e6}
    for link in (FEW, FEW | sampled):
        plain, filtered = (emulate(**link, mac_j=1e-12, samples=900, channel_filter=on) for on in (None, True))
        assert 1.02 < filtered["power"]["dsp_w"] / plain["power"]["dsp_w"] < 2


@pytest.mark.slow
def test_a_sampled_waveform_is_filtered_and_delayed_as_stated(rng):
    raw = Modulator(oversampling=1)(grid=complex_normal(rng, 60, 300, 1))["x"]  # OFDM with bare edges
    np.save("s.npy", raw)
    np.save("h.npy", np.ones((1, 1), complex))
    link = {"waveform": "sampled", "channel": "h.npy", "symbols": "s.npy", "bits": "inf", "oversampling": 2}
    link |= {"sample_rate": 7.68e6, "bandwidth": 4.5e6, "emission_mask": "local", "radiated_dbm": 24}
    (tx, report), bare = tap("dac.tx", **link), emulate(**link, channel_filter=False, samples=None)
    assert mask_margin(radiated_density(tx, 15.36e6, 2.7e6), 5e6, 0, 24, table("local", 24, 1))[0] > 15
    assert report["emission"]["met"] and not bare["emission"]["met"]
    late = tx[report["stream"]["delay_samples"] :: 2][: len(raw)]
    sent, got = (on_subcarriers(each, 18, 512, 36, 300) for each in (raw, late))
    assert np.sqrt(np.mean(abs(got - sent) ** 2)) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bits", "modulation", "evm_limit"), [(3, "64qam", 8), (3, "256qam", 3.5), (4, "256qam", 3.5)], ids=str
)
def test_shaped_passes_the_whole_test(rng, bits, modulation, evm_limit):
    link = LOCAL | {"quantizer": "shaped", "snr_db": 15, "bits": bits, "modulation": modulation}
    report, tx, evm, (response, _, sent) = saved_run(rng, 64, 16, **link)
    density = radiated_density(tx, 15.36e6, 2.7e6)
    (aclr,) = aclr_db(density, 5e6, -7.5e3, 4.5e6, 4.5e6)
    margin, _ = mask_margin(density, 5e6, -7.5e3, 33, table("local", 33, 64))
    filtered = response / np.sqrt(1 + (np.arange(-150, 150) / 180) ** 10)[:, None, None]
    mid_prefix = on_subcarriers(tx, report["stream"]["delay_samples"] + 36, 1024, 72, 300)
    rate = sum_rate(np.einsum("fmn,kfn->kfm", filtered, mid_prefix), sent, (2,) * 8, 16 / 10**1.5)
    assert aclr >= 45 and margin >= 0 and evm <= evm_limit and rate >= 99
    assert np.mean(abs(tx) ** 2) * 64 == pytest.approx(16, rel=0.015) and len(np.unique(tx.real)) <= 2**bits
    assert [each["verdict"] for each in report["spec"]["requirements"].values()][:3] == ["met"] * 3
    assert report["sum_rate"]["measured"] == pytest.approx(rate, rel=0.01)


@pytest.mark.slow
def test_shaped_cancels_its_error_wherever_the_fft_starts():
    link = {"waveform": "ofdm", "quantizer": "shaped", "bits": 3, "snr_db": 15, "min_aclr_db": 45, "samples": 16_800}
    released, tested = (emulate(**link, **more)["probe"] for more in ({"taper": 2}, {"channel_filter": True}))
    assert released["window_evm_percent"] > 1.4 * released["tx_evm_percent"]
    assert tested["window_evm_percent"] < 1.2 * tested["tx_evm_percent"]


@pytest.mark.slow
def test_shaped_gives_up_rate_for_an_evm_limit_that_binds():
    link = {"waveform": "ofdm", "antennas": 56, "quantizer": "shaped", "bits": 3, "snr_db": 10, "samples": 16_800}
    loose, tight = (emulate(**link, **LOCAL, modulation=name) for name in ("64qam", "256qam"))
    assert tight["probe"]["window_evm_percent"] < 3.5 < loose["probe"]["window_evm_percent"]
    assert tight["emission"]["met"] and tight["aclr_db"]["met"]


@pytest.mark.slow
def test_where_the_evm_is_out_of_reach_the_spectrum_goes_first_and_both_are_said():
    link = {"waveform": "ofdm", "antennas": 32, "quantizer": "shaped", "snr_db": 15, "samples": 16_800, **LOCAL}
    some, none = (emulate(**link, bits=bits, modulation="256qam") for bits in (3, 1))
    assert some["emission"]["met"] and some["aclr_db"]["met"]
    assert {"evm_out_of_reach", "evm_not_met"} <= set(some["warning_codes"])
    assert {"mask_out_of_reach", "aclr_out_of_reach", "mask_not_met", "aclr_not_met"} <= set(none["warning_codes"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        {"bits": 4},
        {"bits": 5, "antennas": 8, "users": 1},
        {"bits": 4, "load": 0.25},
        {"bits": 4, "spec": None},
        {"bits": 3, "emission_mask": "wide-b", "radiated_dbm": 49},
        {"bits": 4, "grid": "nr20", "group": 12},
    ],
    ids=str,
)
def test_shaped_meets_other_limits_with_nothing_to_tune(more):
    link = FEW | LOCAL | {"antennas": 32, "quantizer": "shaped", "snr_db": 15, "samples": 34_272} | more
    report, plain = emulate(**link), emulate(**link | {"quantizer": "nearest"})
    assert report["emission"]["met"] and report["aclr_db"]["met"] is not False and not plain["emission"]["met"]
    assert report["emission"]["margin_db"] < 1.5 or report["aclr_db"]["filtered"] < report["aclr_db"]["needed"] + 1


@pytest.mark.slow
@pytest.mark.parametrize("source", ["noise", "lte"])
def test_shaped_meets_the_mask_for_a_sampled_waveform(source):
    link = {"waveform": "sampled", "oversampling": 2, "sample_rate": 7.68e6, "bandwidth": 4.5e6, "snr_db": 15}
    link |= {"symbols": shared("waveforms/lte_cells.npy")} if source == "lte" else {"samples": 76_800}
    link |= LOCAL | {"antennas": 32, "users": 4, "user_antennas": 1, "bits": 3, "quantizer": "shaped"}
    margins = []
    for seed in range(3):  # three bits only just reach it, and the processor's rounding can tip one channel over
        tx, report = tap("dac.tx", **link, seed=seed)
        density = radiated_density(tx, 15.36e6, 2.7e6)
        margins.append(mask_margin(density, 5e6, 0, 33, table("local", 33, 32))[0])
        assert aclr_db(density, 5e6, 0, 4.5e6, 4.5e6) >= 45
        assert margins[-1] >= 0 or "mask_not_met" in report["warning_codes"]
    assert np.median(margins) >= 0


def test_a_graph_that_the_probe_does_not_suit_runs_on_without_the_figure(cqa):
    Path("g.toml").write_text('base = "ofdm-emulator"\n[blocks.modulator]\nsample_rate = 1e6\n')
    assert cqa("run g.toml --samples 900 --json").json["probe"]["window_evm_percent"] is None


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--waveform ofdm --channel-filter --taper 3", "place of the taper"),
        ("--waveform ofdm --channel-filter --cyclic-prefix 1", "cyclic prefix"),
        ("--waveform ofdm --channel-filter --channel-width 4.5e6", "wider than the band"),
        ("--channel-filter", "--waveform ofdm"),
        ("--waveform sampled --channel-filter", "--bandwidth"),
        ("--waveform sampled --channel-filter --bandwidth 7.5e6", "no room"),
    ],
)
def test_bad_settings_are_refused(cqa, flags, cause):
    assert cause in cqa(f"run {flags}", status=2).err


@pytest.mark.parametrize(("edge", "advice"), [("--channel-filter", "--cyclic-prefix"), ("--taper 13", "--taper")])
def test_a_prefix_that_is_used_up_names_a_flag_that_frees_it(cqa, edge, advice):
    run = f"run --waveform ofdm --grid lte5 --antennas 16 --users 2 --samples 900 --delay-spread 500e-9 {edge}"
    assert f"causes interference; see {advice}" in cqa(run).out
    assert "causes interference" not in cqa(f"{run} --cyclic-prefix 128").out
