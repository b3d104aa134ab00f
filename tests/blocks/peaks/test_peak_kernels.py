"""The arithmetic of peak reduction, against literal versions."""

import numpy as np
import pytest
from gr_cqa.blocks.kernels.peak_costs import curve_polynomials, peak_costs
from gr_cqa.blocks.kernels.row_space import row_space
from gr_cqa.blocks.kernels.tiles import Tiles
from gr_cqa.hw_models.amplitudes import amplitude_shares
from gr_cqa.hw_models.bank import DacBank
from reference import complex_normal

SYMBOLS, COUNT, ANTENNAS, SIZE = 3, 21, 5, 64


def tiles_with(symbols, purpose="test"):
    tiles = Tiles.for_thread(purpose, 2, symbols.shape[2], symbols.shape[1])
    tiles.fill(0, symbols)
    return tiles


def emptied(tiles, number):
    tiles.empty(number, out := np.empty((SYMBOLS, tiles.length, tiles.width), np.complex64))
    return out


@pytest.mark.parametrize(("streams", "antennas", "rank"), [(3, 19, 3), (6, 7, 4), (5, 3, 3), (1, 1, 1)])
def test_the_row_space_is_orthonormal_and_gives_the_channel_back(rng, streams, antennas, rank):
    strengths = np.logspace(0, -3, rank)[:, None]
    channels = complex_normal(rng, 4, streams, rank) @ (strengths * complex_normal(rng, 4, rank, antennas))
    space = row_space(channels)
    np.testing.assert_allclose(space.hearing @ space.analysis, channels, atol=2e-5)
    projection = space.synthesis @ space.analysis
    np.testing.assert_allclose(projection @ projection, projection, atol=1e-4)
    np.testing.assert_allclose(np.einsum("fnn->f", projection), rank, atol=1e-3)


def test_a_product_in_the_lanes(rng):
    symbols, added = complex_normal(rng, SYMBOLS, COUNT, ANTENNAS), complex_normal(rng, SYMBOLS, COUNT, 6)
    matrices, target = complex_normal(rng, 7, 6, ANTENNAS).astype(np.complex64), tiles_with(added, "target")
    target.multiply(0, matrices, tiles_with(symbols), 0, is_added=True)
    expected = added + np.einsum("fmn,kfn->kfm", np.repeat(matrices, 3, axis=0), symbols)
    np.testing.assert_allclose(emptied(target, 0), expected, atol=1e-5)


def twisting(drive):
    return (1 + drive**2) ** -0.25 * np.exp(0.4j * drive / (1 + drive))


@pytest.mark.parametrize("is_leakage", [False, True])
def test_the_cost_and_its_gradient(rng, is_leakage):
    gains, weights = rng.uniform(0.1, 0.2, COUNT).astype(np.float32), rng.random(SIZE).astype(np.float32)
    weights[abs(np.fft.fftfreq(SIZE, 1 / SIZE)) <= COUNT // 2] = 0

    def cost(symbols):
        phases = np.exp(2j * np.pi * np.outer(np.arange(SIZE), np.arange(COUNT) - COUNT // 2) / SIZE)
        y = np.einsum("tf,kfn->knt", phases * gains, symbols)
        if is_leakage:
            return (weights * abs(np.fft.fft(twisting(abs(y) ** 2) * y) / SIZE) ** 2).sum(axis=(1, 2))
        return (np.maximum(abs(y) - 1, 0) ** 2).sum(axis=(1, 2)) / SIZE

    symbols, direction = (complex_normal(rng, SYMBOLS, COUNT, ANTENNAS) for _ in range(2))
    tiles, amplifier = tiles_with(symbols), (curve_polynomials(twisting), weights) * is_leakage
    found, slope, energy = peak_costs(tiles, 0, 1, gains, SIZE, amplifier)[:, :SYMBOLS]
    downhill, change = emptied(tiles, 1), (cost(symbols + 1e-5 * direction) - cost(symbols - 1e-5 * direction)) / 2e-5
    assert cost(symbols).min() > 0
    np.testing.assert_allclose(found, cost(symbols), rtol=3e-3)
    np.testing.assert_allclose(-2 * (downhill.conj() * direction).real.sum(axis=(1, 2)), change, rtol=1e-2)
    np.testing.assert_allclose([slope, energy], (abs(np.array([downhill, symbols])) ** 2).sum(axis=(2, 3)), rtol=1e-4)


def rounded(x, bits, step):
    return step * (np.clip(np.floor(x.view(float) / step), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1) + 0.5).view(complex)


@pytest.mark.parametrize("bits", [1, 3, 5, 8])
def test_the_dacs_are_set_for_stated_amplitudes(rng, bits):
    x = complex_normal(rng, 200_000, 1)
    x *= np.minimum(1, 1.4 / abs(x))
    x /= np.sqrt(np.mean(abs(x) ** 2))
    bank = DacBank(1, bits)
    found, gaussian = bank.calibrate(np.ones(1), 1.0, amplitude_shares(abs(x))), bank.calibrate(np.ones(1))

    def error(step):
        return np.mean(abs(rounded(x, bits, step) - x) ** 2)

    least = min(map(error, gaussian.step[0] * np.linspace(0.3, 1.3, 41)))
    # With many bits, room is left for the rare peaks that no trial shows.
    assert error(found.step[0]) < (1.05 * least if bits < 8 else 0.7 * error(gaussian.step[0]))
    tx = found.alpha * rounded(x, bits, found.step[0])
    assert np.mean(abs(tx) ** 2) == pytest.approx(1, abs=0.005)
    assert found.gain[0] == pytest.approx(np.mean(x.conj() * tx).real, abs=0.004)
