"""Blocks called directly, outside any graph."""

import numpy as np
import pytest
from gr_cqa.blocks import (
    Air,
    Allocator,
    ChannelSource,
    Dac,
    InputError,
    Precode,
    Precoder,
    Probe,
    SymbolSource,
    Transmitter,
    Updates,
)
from reference import complex_normal, nearest_levels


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
