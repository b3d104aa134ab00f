"""Blocks called directly, outside any graph."""

import numpy as np
import pytest
from gr_cqa.blocks import (
    Air,
    Allocator,
    ChannelSource,
    Dac,
    GridPrecode,
    InputError,
    Modulator,
    Multipath,
    OfdmChannel,
    Precode,
    Precoder,
    Probe,
    ResourceGrid,
    SymbolSource,
    Transmitter,
    Updates,
)
from reference import complex_normal, nearest_levels
from support import tap


def test_updates_take_effect_at_their_index(rng):
    matrices, symbols = complex_normal(rng, 3, 37, 5), complex_normal(rng, 100, 5)
    precode = Precode()
    first = precode(symbols=symbols[:50], precoder=Updates([0, 13, 71], matrices))["x"]  # the last is for later
    x = np.concatenate([first, precode(symbols=symbols[50:])["x"]])
    held = matrices[np.repeat([0, 1, 2], [13, 58, 29])]
    np.testing.assert_allclose(x, np.einsum("tnm,tm->tn", held, symbols), atol=1e-5)


def test_samples_before_any_update_are_refused(rng):
    with pytest.raises(InputError, match="no update that holds at sample 0"):
        Precode()(symbols=np.ones((9, 2)), precoder=Updates([4], np.ones((1, 3, 2))))


def test_the_dac_takes_the_nearest_level_and_counts_clipping(rng):
    bits, steps, x = [1, 2, 3, 9, 4], [0.9, 0.4, 0.25, 0.01, 0.3], complex_normal(rng, 999, 5).astype(np.complex64)
    dac = Dac(bits=bits, gamma=steps)
    out = dac(x=x)
    expected = np.stack([nearest_levels(x[:, n], bits[n], steps[n]) for n in range(5)], axis=1)
    alpha = out["state"].extra["alpha"][0]
    assert np.isclose(out["tx"], alpha * expected, atol=1e-5).mean() > 0.999
    np.testing.assert_allclose((out["codes"] + 0.5) @ [1, 1j] * steps * alpha, out["tx"], atol=1e-5)
    edge = np.array(steps) * 2.0 ** (np.array(bits) - 1)
    clipped = (abs(x.real) > edge).sum() + (abs(x.imag) > edge).sum()
    assert dac.report()["dac"]["clipped"] == clipped > 100
    assert dac.report()["dac"]["antenna_power"] == pytest.approx((abs(out["tx"]) ** 2).mean(axis=0), rel=1e-4)
    assert dac.report()["power"]["dac_w"] == pytest.approx(2 * 2.65625e-3 * (2 + 4 + 8 + 512 + 16))


@pytest.mark.parametrize("settings", [{"bits": 3}, {"bits": 12}, {"bits": 2, "quantizer": "shaped"}])
def test_fusing_and_threads_keep_the_codes(rng, settings):
    channel, symbols = complex_normal(rng, 4, 23), complex_normal(rng, 9000, 4)
    precoders = Updates([0, 5000], complex_normal(rng, 2, 23, 4) / 5)
    x = Precode()(symbols=symbols, precoder=precoders)["x"]
    apart = Dac(**settings)(x=x, precoder=precoders, estimate=channel)["codes"]
    for threads in (1, 3):
        fused = Transmitter(threads=threads, **settings)(x=symbols, precoder=precoders, estimate=channel)
        np.testing.assert_array_equal(fused["codes"], apart)


def test_air_adds_the_stated_noise_and_reads_codes_like_levels(rng):
    channel, out = complex_normal(rng, 3, 21), Dac(bits=4)(x=complex_normal(rng, 50_000, 21))
    received = Air(snr_db=7)(tx=out["tx"], truth=channel)["received"]
    assert np.var(received - out["tx"] @ channel.T) == pytest.approx(3 / 10**0.7, rel=0.01)
    np.testing.assert_array_equal(
        Air(snr_db=7)(tx=out["codes"], state=out["state"], truth=channel)["received"], received
    )


def test_the_estimate_is_the_truth_plus_the_stated_error():
    out = ChannelSource(csi_error=0.16, coherence=10)(1000)
    assert out["truth"].index.tolist() == list(range(0, 1000, 10))
    assert np.var(out["truth"].value) == pytest.approx(1, rel=0.02)
    assert np.var(out["estimate"].value - out["truth"].value) == pytest.approx(0.16, rel=0.02)


def test_a_probe_needs_only_symbols_and_received_samples(rng):
    symbols, probe = SymbolSource(users=3, user_antennas=1)(30_000)["symbols"], Probe(user_antennas=1)
    probe(symbols=symbols, received=symbols + 0.1 * complex_normal(rng, 30_000, 3))
    report = probe.report()
    assert report["user_rates"]["measured"] == pytest.approx([np.log2(101)] * 3, rel=0.005)
    assert report["probe"]["evm_percent"] == pytest.approx(10, rel=0.01)
    assert report["sum_rate"]["paper"] is None


def test_a_change_holds_from_the_next_sample_and_a_refused_one_alters_nothing(rng):
    beams = Precoder()(estimate=complex_normal(rng, 4, 8))["beams"]
    dac, symbols = Transmitter(bits=1), complex_normal(rng, 2000, 4)
    assert np.ptp(dac(x=symbols, precoder=Allocator()(beams=beams)["precoder"])["codes"]) == 1
    dac.set(bits=3)
    with pytest.raises(InputError, match="8 antennas"):
        dac.set(bits=[1, 2])
    out = dac(x=symbols)
    assert np.ptp(out["codes"]) == 7
    assert out["state"].index.tolist() == [2000]
    assert (abs(out["tx"]) ** 2).sum(axis=1).mean() == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Dac(bit=3), "did you mean 'bits'"),
        (lambda: Dac()(x=np.full((3, 4), np.nan)), "NaN"),
        (lambda: Dac(quantizer="shaped")(x=np.ones((3, 4))), "estimate"),
        (lambda: Precode()(symbols=np.ones((3, 4)), precoder=np.ones((8, 5))), r"\(4,\).*\(5,\)"),
        (lambda: Precode()(symbols=np.ones((3, 4))), "'precoder' is not connected"),
        (lambda: Allocator()(beams=np.ones((8, 4))), "Precoder block"),
        (lambda: Probe()(symbols=np.ones((3, 4)), received=np.ones((5, 4))), "different numbers"),
    ],
)
def test_misuse_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def chain_alone(samples, pass_on=lambda updates: updates, system=None, **dac):
    """The default graph's blocks, called one after another."""
    system, link = system or {}, {"bits": 1, "snr_db": 15}
    channel, symbols = ChannelSource(**system)(samples), SymbolSource(**system)(samples)["symbols"]
    beams = Precoder(**link)(estimate=channel["estimate"])["beams"]
    precoder = Allocator(**link)(beams=beams)["precoder"]
    x = Precode()(symbols=symbols, precoder=precoder)["x"]
    out = Dac(quantizer="shaped", **link, **dac)(x=x, precoder=pass_on(precoder), estimate=pass_on(channel["estimate"]))
    probe = Probe()
    probe(
        symbols=symbols,
        received=Air(snr_db=15)(tx=out["tx"], truth=channel["truth"])["received"],
        truth=channel["truth"],
    )
    return out["codes"], probe.report()["sum_rate"]["measured"]


def bare(updates):
    return Updates(updates.index, updates.value)


@pytest.mark.parametrize(
    ("system", "pass_on", "dac"),
    [
        ({}, bare, {}),
        ({"user_antennas": [4, 1, 3]}, lambda updates: updates, {}),
        ({"user_antennas": [4, 1, 3]}, bare, {"user_antennas": [4, 1, 3]}),
    ],
    ids=["by default", "from the updates", "as told"],
)
def test_blocks_called_alone_know_the_users_as_in_a_graph(system, pass_on, dac):
    expected, report = tap("dac.codes", bits=1, snr_db=15, quantizer="shaped", samples=4096, **system)
    codes, rate = chain_alone(4096, pass_on, system, **dac)
    np.testing.assert_array_equal(codes, expected)
    assert rate == pytest.approx(report["sum_rate"]["measured"])


def test_ofdm_blocks_called_alone_know_the_timing_as_in_a_graph():
    grid, system = {"fft_size": 32, "subcarriers": 20}, {"antennas": 8, "users": 1}
    settings = {"bits": 2, "precoder": "rbd-aware"}
    expected, report = tap("air.received", waveform="ofdm", samples=400, **grid, **system, **settings)
    channel, dac = OfdmChannel(**grid, **system)(400), Dac(bits=2)
    precoder = Allocator(bits=2)(beams=Precoder(**settings)(estimate=channel["estimate"])["beams"])["precoder"]
    sent = ResourceGrid(**grid)(symbols=SymbolSource(users=1)(400)["symbols"])["grid"]
    precoded = GridPrecode(**grid)(grid=sent, precoder=precoder)
    tx = dac(x=Modulator(**grid)(grid=precoded["x"])["x"], precoder=precoded["loading"])["tx"]
    np.testing.assert_array_equal(Multipath(**grid)(tx=tx, truth=channel["truth"])["received"], expected)
    assert dac.report()["power"]["dac_w"] == report["power"]["dac_w"]


@pytest.mark.parametrize(("gain", "warns"), [(1, False), (0.5, True), (2, True)])
def test_alone_a_probe_warns_when_the_samples_contradict_its_prediction(rng, gain, warns):
    channel, symbols, probe = complex_normal(rng, 4, 8), complex_normal(rng, 20_000, 4), Probe()
    precoder = Allocator()(beams=Precoder()(estimate=channel)["beams"])["precoder"]
    received = Air()(tx=gain * Precode()(symbols=symbols, precoder=precoder)["x"], truth=channel)["received"]
    probe(symbols=symbols, received=received, truth=channel, precoder=precoder)
    assert any("do not describe" in text for text in probe.report()["warnings"]) == warns


def test_after_a_change_the_updates_that_lay_ahead_still_come(rng):
    symbols, estimates = complex_normal(rng, 900, 4), Updates([0, 300, 600], complex_normal(rng, 3, 4, 16))
    precoders = Allocator()(beams=Precoder()(estimate=estimates)["beams"])["precoder"]
    changed, fresh = Transmitter(bits=2), Transmitter(bits=2, quantizer="shaped")
    changed(x=symbols[:400], precoder=precoders, estimate=estimates)
    changed.set(quantizer="shaped")
    expected = fresh(x=symbols[400:], precoder=precoders[1:].at([0, 200]), estimate=estimates[1:].at([0, 200]))
    np.testing.assert_array_equal(changed(x=symbols[400:])["codes"], expected["codes"])
