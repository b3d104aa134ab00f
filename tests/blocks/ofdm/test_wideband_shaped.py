"""The quantizer shaped under OFDM: its rates, the ACLR, and its stream."""

from itertools import pairwise

import numpy as np
import pytest
from gr_cqa.blocks import ArraySink, Dac, InputError, Modulator, Updates
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.live.live_graph import LiveEstimates, LiveGraph
from reference import analog_aclr_db, complex_normal, through_taps
from support import emulate, serve_once

LTE5 = {"waveform": "ofdm", "snr_db": 15, "samples": 300 * 28}
SMALL = {"waveform": "ofdm", "fft_size": 128, "antennas": 16, "users": 2, "snr_db": 15, "samples": 75 * 56}
SHAPED = {"quantizer": "shaped"}
FLAGS = "--waveform ofdm --fft-size 128 --antennas 16 --users 2 --snr-db 15 --bits 3"


def rate(**settings):
    return emulate(**settings)["sum_rate"]["measured"]


def ports(names, **settings):
    """What some ports carry, and the report."""
    graph = load_graph(transport="direct", **settings)
    kinds = {name: "samples" if name.endswith((".tx", ".x", ".grid", ".codes")) else "updates" for name in names}
    sinks = [graph.add(f"tap{i}", ArraySink(), **{kind: name}) for i, (name, kind) in enumerate(kinds.items())]
    report = graph.run()
    return *(getattr(sink, kind) for sink, kind in zip(sinks, kinds.values(), strict=True)), report


def recomputed(**settings):
    """Rate and ACLR from the saved samples, with plain NumPy."""
    sent, truth, precoder, report = ports(
        ["grid.grid", "channel.truth", "allocator.precoder"], save_tx="tx.npy", **settings
    )
    tx, taps, bins, delays = np.load("tx.npy"), truth.value[0], np.arange(-150, 150), range(0, 34, 2)
    response = np.einsum("fd,dmn->fmn", np.exp(-2j * np.pi * np.outer(bins, delays) / 1024), taps)
    passed = 1 / np.sqrt(1 + (bins / 180) ** 10)
    links = passed[:, None, None] * response @ precoder.value[0]
    received = passed[:, None] * through_taps(tx, taps, delays, 1024, 72, 300)
    ideal = np.einsum("fmk,sfk->sfm", links, sent)
    gain = np.vdot(ideal, received).real / np.vdot(ideal, ideal).real
    noise = (abs(received - gain * ideal) ** 2).mean(axis=(0, 2)) + 16 / 10**1.5  # BD leaves no interference
    own = np.array([gain * links[:, j : j + 2, j : j + 2] for j in range(0, 16, 2)])
    bits = np.log2(np.linalg.det(np.eye(2) + own @ own.conj().swapaxes(2, 3) / noise[:, None, None]).real)
    found = bits.sum(axis=0).mean(), analog_aclr_db(tx, 15.36e6, 4.5e6, 5e6, 4.5e6, -7.5e3)
    assert report["sum_rate"]["measured"] == pytest.approx(found[0], rel=0.005)
    assert [report["aclr_db"][name] for name in ("filtered", "filtered_second")] == pytest.approx(found[1], abs=0.2)
    assert (abs(tx) ** 2).sum(axis=1).mean() == pytest.approx(16, rel=0.015)
    assert len(np.unique(tx.view(np.float32))) == 2 ** settings["bits"]
    return found[0], min(found[1])


@pytest.mark.slow
def test_three_shaped_bits_meet_the_limit_that_nearest_needs_six_for():
    settings = LTE5 | {"min_aclr_db": 45}
    shaped, plain, five, six = (
        recomputed(**settings, **more) for more in (SHAPED | {"bits": 3}, {"bits": 3}, {"bits": 5}, {"bits": 6})
    )
    assert 45 <= shaped[1] < 46 and shaped[0] > plain[0] + 4
    assert plain[1] == pytest.approx(33.4, abs=0.5) and five[1] < 45 < six[1]


@pytest.mark.slow
def test_two_bits_meet_it_when_oversampled_four_times():
    report = emulate(**LTE5, **SHAPED, bits=2, oversampling=4, min_aclr_db=45)
    assert report["aclr_db"]["met"] and report["sum_rate"]["measured"] > 87


@pytest.mark.slow
def test_aiming_at_the_rate_saves_a_bit():
    assert rate(**LTE5, **SHAPED, bits=1) > 80
    for bits in (2, 3):
        assert rate(**LTE5, **SHAPED, bits=bits) > rate(**LTE5, bits=bits + 1)


@pytest.mark.parametrize("bits", [1, 3])
@pytest.mark.parametrize(
    "link",
    [
        *({"snr_db": snr_db, "csi_error": error} for snr_db in (-10, 30) for error in (0, 0.16)),
        *({"doppler": hz} for hz in (50, 500)),
        {"group": 25, "delay_spread": 0.5e-6},
    ],
    ids=str,
)
def test_it_is_never_a_per_cent_below_nearest(bits, link):
    assert rate(**SMALL | link, **SHAPED, bits=bits) > 0.99 * rate(**SMALL | link, bits=bits)


@pytest.mark.parametrize(
    "more",
    [{"precoder": "rbd-aware"}, {"group": 3}, {"bits": [2, 5] * 8}, {"csi_error": 0.05}, {"gamma": "per-antenna"}],
    ids=str,
)
def test_it_meets_a_limit_and_the_power_limit_with_other_settings(more):
    settings = SMALL | {"bits": 3, "min_aclr_db": 38, "samples": 75 * 168} | more
    tx, codes, state, report = ports(["dac.tx", "dac.codes", "dac.state"], **settings, **SHAPED)
    assert report["aclr_db"]["met"] and not emulate(**settings)["aclr_db"]["met"]
    assert report["dac"]["output_power"] == pytest.approx(4, rel=0.025)
    scales = np.repeat(state.value * state.extra["alpha"][:, None], 56 * 274, axis=0)
    np.testing.assert_allclose(tx, (codes + 0.5) @ [1, 1j] * scales, rtol=1e-6)
    assert (abs(codes + 0.5).max(axis=(0, 2)) < 2.0 ** (np.array(settings["bits"]) - 1)).all()


@pytest.mark.slow
def test_further_passes_gain_and_a_looser_limit_costs_less():
    assert rate(**SMALL, **SHAPED, bits=1, refine=3) > 1.01 * rate(**SMALL, **SHAPED, bits=1)
    rates = [rate(**SMALL, **SHAPED, bits=3, min_aclr_db=limit) for limit in (None, 10, 37, 40)]
    assert rates[0] == pytest.approx(rates[1], rel=0.003) and rates[1] > rates[2] > rates[3]


def test_a_trace_whose_strength_jumps_is_tuned_anew(rng):
    np.save("h.npy", complex_normal(rng, 2, 4, 16) * [[[0.01]], [[1]]])
    trace = {"waveform": "ofdm", "fft_size": 128, "channel": "h.npy", "snr_db": 15, "bits": 1}
    assert rate(**trace, **SHAPED, samples=75 * 112) > 1.4 * rate(**trace, samples=75 * 112)


@pytest.mark.parametrize("graph", ["emulator", "transmitter"])
@pytest.mark.parametrize(("quantizer", "cause"), [("shaped", "out of reach"), ("nearest", "cannot aim")])
def test_a_missed_limit_is_reported_with_what_was_reached(cqa, graph, quantizer, cause):
    line = f"run {graph} {FLAGS} --samples 4200 --min-aclr-db 70 --quantizer {quantizer}"
    report = cqa(f"{line} --json").json
    reached = report["aclr_db"]["filtered"]
    assert report["aclr_db"]["met"] is False and (reached > 40) == (quantizer == "shaped")
    assert any(cause in text for text in report["warnings"])
    assert any(f"{reached:.1f} dB was reached" in text for text in report["warnings"])
    assert "the ACLR limit of 70 dB is NOT met" in cqa(line).out


@pytest.mark.slow
def test_studies_and_serve_aim_at_the_limit(cqa, start, rng):
    study = f"{FLAGS} --quantizer nearest,shaped --trials 1 --workers 1 --json"
    points = cqa(f"sweep {study} --min-aclr-db 36,39").json["points"]
    assert [each["aclr_filtered_db"] > each["min_aclr_db"] for each in points] == [False, False, True, True]
    budget = cqa(f"budget {study} --bits 2:6 --min-aclr-db 39 --target-rate 20 --plot b.png").json
    assert (budget["choice"]["quantizer"], budget["choice"]["bits"][0]) == ("shaped", 3)
    assert budget["warning_codes"] == ["taper_breaks_window"] and "spectrum" not in budget["choice"]
    flags, symbols = f"{FLAGS} --quantizer shaped --min-aclr-db 39", complex_normal(rng, 4200, 4)
    data, report = serve_once(start, f"{flags} --csi-points 3 --tx-format sc16", symbols, complex_normal(rng, 3, 4, 16))
    tx = np.frombuffer(data, np.int16).reshape(56 * 274, 16, 2) @ [1, 1j]
    assert not report["serve"]["saturated"]
    assert report["aclr_db"]["met"] and analog_aclr_db(tx, 3.84e6, 1.125e6, 1.25e6, 1.125e6, 0)[0] > 39


@pytest.fixture
def alone():
    """The inputs of the DACs in a graph, and what it made of them."""
    names = ["modulator.x", "precode.loading", "channel.estimate", "dac.tx"]
    x, loading, estimate, tx, _ = ports(names, **SMALL | {"coherence": 75 * 20}, **SHAPED, bits=3, min_aclr_db=39)
    blocks = load_graph(**SMALL, coherence=75 * 20)
    blocks.check()
    loading.layout = blocks.nodes["precode"].block.output_signals["loading"]
    estimate.layout = blocks.nodes["channel"].block.output_signals["estimate"]
    return x, {"precoder": loading, "estimate": estimate}, tx


def lone_dac(**more):
    return Dac(**SHAPED | {"bits": 3, "snr_db": 15, "min_aclr_db": 39} | more)


@pytest.mark.slow
def test_alone_it_takes_any_chunks_and_threads(alone, rng):
    x, updates, expected = alone
    np.testing.assert_array_equal(lone_dac(threads=3)(x=x, **updates)["tx"], expected)
    dac, cuts = lone_dac(), [0, 1, 1, 273, 274, *np.sort(rng.integers(275, len(x), 30)), len(x)]
    parts = [dac(x=x[start:stop], **({} if start else updates))["tx"] for start, stop in pairwise(cuts)]
    np.testing.assert_array_equal(np.concatenate(parts), expected)
    assert not dac.report()["warnings"]


def test_it_can_be_switched_on_and_off_inside_a_symbol(alone):
    x, updates, expected = alone
    dac = lone_dac(quantizer="nearest")
    parts = [dac(x=x[:400], **updates)["tx"]]
    dac.set(quantizer="shaped")
    parts.append(dac(x=x[400:1500])["tx"])
    dac.set(quantizer="nearest")
    tx = np.concatenate([*parts, dac(x=x[1500:])["tx"]])
    np.testing.assert_array_equal(tx[548:1370], expected[548:1370])
    np.testing.assert_array_equal(tx[1370:], lone_dac(quantizer="nearest")(x=x, **updates)["tx"][1370:])


def test_overload_and_silence_stay_within_their_symbols(alone):
    x, updates, expected = alone
    gains = np.ones(56)
    gains[3:9], gains[9:30], gains[33] = 1e6, 0, 3
    tx = lone_dac()(x=x * gains.repeat(274)[:, None], **updates)["tx"].reshape(56, 274, 16)
    np.testing.assert_array_equal(tx[gains == 1], expected.reshape(tx.shape)[gains == 1])
    power = (abs(tx) ** 2).sum(axis=2).mean(axis=1)
    assert power[9:30].max() < 0.4 * 4 and abs(tx[3:9]).max() <= abs(expected).max()
    overdriven = x.reshape(tx.shape)[33]  # it saturates and does not ring, so most of the power is still signal
    assert abs(np.vdot(overdriven, tx[33])) ** 2 > (np.linalg.norm(overdriven) * np.linalg.norm(tx[33])) ** 2 / 2


def test_alone_it_says_what_it_lacks(alone, rng):
    x, updates, _ = alone
    dac = lone_dac()
    dac(x=Modulator(fft_size=128)(grid=complex_normal(rng, 2, 75, 16) / 2)["x"], **updates)
    assert any("no taper" in text for text in dac.report()["warnings"])
    bare = Updates(updates["precoder"].index, updates["precoder"].value).described(updates["precoder"].layout)
    with pytest.raises(InputError, match="GridPrecode's loading"):
        lone_dac()(x=x, precoder=bare, estimate=updates["estimate"])
    with pytest.raises(InputError, match=r"\(groups, Nu, Nb\)"):
        lone_dac()(x=x, precoder=updates["precoder"], estimate=np.ones((4, 16)))


def test_a_zero_channel_sends_nothing(rng):
    """A file's zero snapshots are left out, so this one comes as a live estimate."""
    settings = {"waveform": "ofdm", "fft_size": 32, "antennas": 16, "users": 2, "bits": 2, "min_aclr_db": 25} | SHAPED
    graph = LiveGraph(None, settings, LiveEstimates(1, is_in_lockstep=False), "station")
    graph.plan.expose("dac.tx"), graph.start()
    half, channel = 56 * graph.granule, complex_normal(rng, 2, 1, 4, 16) * np.reshape([1, 0], (2, 1, 1, 1))
    tx = graph.step(complex_normal(rng, 2 * half, 4).astype(np.complex64), Updates([0, half], channel))["dac.tx"]
    assert np.isfinite(tx).all() and tx[: len(tx) // 2].all() and not tx[len(tx) // 2 :].any()


@pytest.mark.parametrize(
    "odd",
    [
        {"fft_size": 2, "subcarriers": 2, "oversampling": 1, "antennas": 4},
        {"fft_size": 7, "subcarriers": 3, "cyclic_prefix": 7, "oversampling": 5, "antennas": 5, "taper": 7},
        {"fft_size": 16, "antennas": 2000, "bits": 12},
        {"fft_size": 16, "antennas": 2, "precoder": "rbd", "snr_db": 250, "bits": 16},
    ],
    ids=str,
)
def test_odd_sizes_keep_the_power_limit(odd):
    report = emulate(**{"waveform": "ofdm", "users": 2, "bits": 2, "samples": 1000} | odd, **SHAPED, min_aclr_db=15)
    assert report["dac"]["output_power"] == pytest.approx(4, rel=0.15) and report["sum_rate"]["measured"] > 1
