"""The kernels that follow real receivers, against literal versions."""

import numpy as np
import pytest
from gr_cqa.blocks import SymbolSource
from gr_cqa.blocks.kernels.flat_fit import fit_flat
from gr_cqa.blocks.kernels.lag_search import Correlator
from gr_cqa.blocks.kernels.residuals import explained, tone_sums, window_powers
from gr_cqa.blocks.kernels.retiming import retimed
from gr_cqa.blocks.measure.tally import Tally
from reference import complex_normal


@pytest.mark.parametrize(("drift", "error"), [(0, 1e-5), (2e-5, 1e-4), (-2e-4, 1e-4)])
def test_retimed_samples_are_those_of_the_fourier_series(rng, drift, error):
    samples, offset, fraction = complex_normal(rng, 901, 2), 0.013, -0.37
    spectra = np.fft.fft(samples * np.exp(-2j * np.pi * offset * np.arange(901))[:, None], 1024, axis=0)
    times = np.arange(64, 901 - 64)
    series = np.exp(2j * np.pi * np.outer(times + fraction + drift * (times - 450.5), np.fft.fftfreq(1024)))
    np.testing.assert_allclose(retimed(samples, 64, offset, fraction, drift), series @ spectra / 1024, atol=error)


@pytest.mark.parametrize(("size", "span", "scale"), [(1, 4096, 1), (2, 333, 1e-12), (3, 57, 1e9)])
def test_a_flat_fit_is_least_squares_and_finds_the_likeliest_change(rng, size, span, scale):
    steps = 5 + np.flatnonzero(rng.random(span) < 0.8)
    sent, noise = complex_normal(rng, 2, len(steps), size)
    received = scale * (
        sent @ complex_normal(rng, size, size) * np.where(steps < span / 3, 1, 1.3)[:, None] + noise / 9
    )
    fit, gains = fit_flat(steps, sent, received, may_turn=False), np.linalg.lstsq(sent, received, rcond=None)[0]
    errors = received - sent @ gains
    np.testing.assert_allclose(fit.gains, gains.T, atol=1e-5 * scale)
    np.testing.assert_allclose(fit.errors, errors, atol=3e-5 * scale)
    assert fit.error_energy == pytest.approx((abs(errors) ** 2).sum(), rel=1e-4, abs=0)
    sums, energies = np.cumsum(errors[:, :, None] * sent.conj()[:, None], axis=0), np.cumsum(abs(sent) ** 2, axis=0)
    spreads = (energies * (1 - energies / energies[-1]))[:-1, None] * (abs(errors) ** 2).mean(axis=0)[:, None]
    scores = (abs(sums[:-1]) ** 2 / spreads).sum(axis=(1, 2))
    assert (fit.score, fit.cut, fit.terms) == (pytest.approx(scores.max(), rel=1e-3), scores.argmax() + 1, size**2)


def test_a_flat_fit_shows_a_turn_a_delay_and_a_drift(rng):
    steps, cycles = np.arange(3000), np.fft.fftfreq(3000)[:, None]
    spectrum = complex_normal(rng, 3000, 1) * (abs(cycles - 0.1) < 0.2)
    sent, slope = (np.fft.ifft(spectrum * (2j * np.pi * cycles) ** n, axis=0) for n in (0, 1))
    slope, times = slope - 0.2j * np.pi * sent, steps[:, None] - 1499.5  # less the turn of the band's centre
    fit = fit_flat(steps, sent, 2j * (sent + (0.01 + 1e-5 * times) * slope) * np.exp(2j * np.pi * 5e-5 * times), True)
    overlap, energy, trend, spread, mean = fit.slope_sums
    assert (fit.turn, overlap / energy, trend / spread, mean) == pytest.approx((5e-5, 0.01, 1e-5, 1499.5), rel=0.05)


def test_a_flat_fit_takes_a_stream_twice_and_refuses_steps_that_fall(rng):
    sent = complex_normal(rng, 500, 1) * [1, 1j]
    assert fit_flat(np.arange(500), sent, sent @ complex_normal(rng, 2, 2), True).share == pytest.approx(1)
    with pytest.raises(ValueError, match="must rise"):
        fit_flat(np.arange(500)[::-1].copy(), sent, sent, True)


@pytest.mark.parametrize("width", [1, 2])
def test_no_offset_within_the_range_loses_much(rng, width):
    sent, scores = np.exp(2j * np.pi * rng.random((7 * 256 - 1, width))), []
    for number, offset in enumerate(np.linspace(-0.05, 0.05, 77)):
        lag = number * 1535 // 76
        heard = sent[lag : lag + 256] * np.exp(2j * np.pi * offset * np.arange(256))[:, None]
        score, found = Correlator(heard, 0.05).best(sent, np.full(1536, 1536))
        scores.append(score / (1 - score / 1536) * width / 256)  # over the other lags alone
        assert found == lag
    assert 10 * np.log10(min(scores)) > -0.9 - 0.6 and 10 * np.log10(max(scores)) < 0.6  # three times what chance does


def test_the_sums_on_errors_are_the_literal_ones(rng):
    errors, other = complex_normal(rng, 2, 50, 3, 2)
    noise, steps = (abs(errors) ** 2).mean(axis=0), np.sort(rng.permutation(70)[:50])
    overlaps = abs(np.einsum("tfm,tfs->fsm", errors[2:], other[:-2].conj())) ** 2
    expected = (overlaps / (abs(other[:-2]) ** 2).sum(axis=0)[:, :, None] - noise[:, None]).sum(axis=0)
    np.testing.assert_allclose(explained(errors, other, (2,)), expected)
    np.testing.assert_allclose(tone_sums(steps, errors, 0.1)[0], np.tensordot(np.exp(-0.2j * np.pi * steps), errors, 1))
    e, f = (each[:49].reshape(7, -1) for each in (errors, other))
    left = (abs(e) ** 2).mean(axis=1) - abs((e * f.conj()).mean(axis=1)) ** 2 / (abs(f) ** 2).mean(axis=1)
    found = window_powers(other + errors, errors, 7)
    assert [*found.errors, found.floor, found.peak] == pytest.approx([*left, np.sort(left)[1], left.max()], rel=1e-5)


@pytest.mark.parametrize("modulation", ["gaussian", "qpsk", "64qam"])
@pytest.mark.parametrize(("size", "noise"), [(1, 0.2), (2, 30), (3, 0.1)])
def test_one_user_alone_is_tallied_as_any_other(rng, modulation, size, noise):
    sent = SymbolSource(user_antennas=[size], modulation=modulation)(1003)["symbols"] * (np.arange(size) < 2)
    received = (sent @ complex_normal(rng, size, size) + noise * complex_normal(rng, 1003, size)).astype(np.complex64)
    alone, usual = Tally((size,)), Tally((size,))
    alone.add_alone(sent, received, modulation)
    usual.add(sent, received, None, np.array([[0, 1003]]), np.ones((1, size), bool), modulation)
    np.testing.assert_allclose(alone.latest, usual.latest, atol=1e-5)
    np.testing.assert_array_equal(alone.latest_bits, usual.latest_bits)
    np.testing.assert_allclose(*(each.report(modulation)["live"]["received"] for each in (alone, usual)))
