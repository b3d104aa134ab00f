import numpy as np
import pytest
from gr_cqa.blocks.kernels.draws import gaussian, qam, stream_key
from gr_cqa.blocks.kernels.fading import correlation_root, rayleigh
from reference import threefry
from scipy import special, stats

KEY = stream_key(7, "test")


def test_the_reference_generator_gives_the_published_answers():
    assert threefry((0, 0), (0, 0)) == (0x6B200159, 0x99BA4EFE)
    assert threefry((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3)) == (0xC4923A9C, 0x483DF7A0)


@pytest.mark.parametrize("first", [0, 2**32 - 40, 2**52 + 3])
def test_draws_come_from_threefry_at_their_position(first):
    words = np.array([threefry(KEY.tolist(), (i % 2**32, i >> 32)) for i in range(first, first + 101)])
    levels = ((words >> 28) - 7.5) * np.sqrt(6 / 255)
    np.testing.assert_allclose(qam(KEY, first, (101,), 4), levels @ [1, 1j], rtol=1e-6)
    energy = -np.log(((words[:, 0] >> 1) + 0.5) / 2**31)
    np.testing.assert_allclose(abs(gaussian(KEY, first, (101,))) ** 2, energy, rtol=1e-5, atol=1e-6)


@pytest.mark.slow
def test_gaussian_statistics():
    z = gaussian(KEY, 0, (4_000_000,)).astype(complex)
    for sample, cdf in [
        (z.real * np.sqrt(2), special.ndtr),
        (z.imag * np.sqrt(2), special.ndtr),
        (np.angle(z), lambda angle: angle / (2 * np.pi) + 0.5),
    ]:
        assert stats.kstest(sample, cdf, method="asymp").pvalue > 1e-3
    tail = 2 * len(z) * stats.norm.sf(4)
    assert abs((abs(z.real) * np.sqrt(2) > 4).sum() - tail) < 4 * np.sqrt(tail)
    other, limit = gaussian(stream_key(8, "test"), 0, z.shape), 4 / np.sqrt(len(z))
    products = [z * z / np.sqrt(2), z * other.conj(), *(z[lag:] * z[:-lag].conj() for lag in (1, 2, 16, 64, 1024))]
    assert max(abs(product.mean()) for product in products) < limit


@pytest.mark.parametrize("rail_bits", [1, 2, 3, 4])
def test_qam_is_uniform_with_unit_power(rail_bits):
    points, counts = np.unique(qam(KEY, 0, (200_000,), rail_bits), return_counts=True)
    assert len(points) == 4**rail_bits
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    assert stats.chisquare(counts).pvalue > 1e-3


def test_channels_have_the_papers_complex_correlation():
    r = 0.6 + 0.5j
    rows = rayleigh(KEY, 0, (200_000, 1, 3), correlation_root(r, 3))[:, 0]
    expected = [[1, r, r**2], [np.conj(r), 1, r], [np.conj(r) ** 2, np.conj(r), 1]]
    np.testing.assert_allclose(rows.conj().T @ rows / len(rows), expected, atol=0.01)
