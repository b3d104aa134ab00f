"""The wideband kernels, against NumPy's double-precision FFT and products."""

import numpy as np
import pytest
from gr_cqa.blocks.kernels.analysis import demodulate, periodograms, subcarriers
from gr_cqa.blocks.kernels.carrier_products import apply_per_subcarrier, pack_matrices, pack_response
from gr_cqa.blocks.kernels.prefix_echoes import differences
from gr_cqa.blocks.kernels.synthesis import Shape, synthesise
from gr_cqa.blocks.kernels.time_samples import TimeSamples
from reference import complex_normal


@pytest.mark.parametrize(
    ("size", "count", "prefix", "width"),
    [(1024, 300, 72, 17), (2048, 2048, 0, 2), (1536, 901, 5, 3), (2, 1, 2, 1), (11, 11, 3, 33), (210, 8, 210, 16)],
)
def test_symbols_go_to_time_and_back_at_any_size(rng, size, count, prefix, width):
    grid, bins = complex_normal(rng, 11, count, width), np.zeros((11, size, width), complex)
    bins[:, np.arange(count) - count // 2] = grid
    expected = (np.fft.ifft(bins, axis=1) * size / count**0.5)[:, np.arange(-prefix, size)].reshape(-1, width)
    np.testing.assert_allclose(synthesise(grid, Shape(size, prefix)), expected, atol=5e-6)
    np.testing.assert_allclose(demodulate(expected, size, prefix, count), grid, atol=5e-6)


@pytest.mark.parametrize(("symbols", "groups", "outputs", "inputs"), [(1, 6, 1, 1), (19, 3, 19, 5), (6, 1, 16, 64)])
def test_each_subcarrier_gets_its_groups_matrix(rng, symbols, groups, outputs, inputs):
    grid, taps = complex_normal(rng, symbols, 6, inputs), complex_normal(rng, 7, outputs, inputs)
    phases = complex_normal(rng, groups, 7)
    matrices = np.einsum("gd,dnm->gnm", phases, taps)
    expected = np.einsum("fnm,kfm->kfn", matrices.repeat(6 // groups, axis=0), grid)
    for packed in (pack_matrices(matrices), pack_response(taps, phases)):
        np.testing.assert_allclose(apply_per_subcarrier(packed, grid), expected, atol=1e-4)


@pytest.fixture
def coded(rng):
    """Codes under two scales, after 20 earlier rows; and all their levels."""
    codes, scales = rng.integers(-128, 128, (90, 11, 2)).astype(np.int8), rng.uniform(0.01, 0.02, (2, 11))
    past = complex_normal(rng, 20, 11).astype(np.complex64)
    levels = (codes + 0.5) @ [1, 1j] * scales.repeat([37, 53], axis=0)
    return TimeSamples.of_codes(codes, np.array([0, 37, 90]), scales)._replace(past=past), np.vstack([past, levels])


def test_codes_are_read_as_their_levels_across_an_update_and_a_chunks_start(coded):
    samples, levels = coded
    starts, rows = np.array([-20, -3, 30, 58]), samples.rows(-20, 90)
    np.testing.assert_allclose(rows, levels, rtol=1e-6)
    as_levels = subcarriers(TimeSamples.of_levels(rows), starts + 20, 32, 32)
    np.testing.assert_array_equal(subcarriers(samples, starts, 32, 32), as_levels)


@pytest.mark.parametrize("width", [1, 2, 3, 4, 8])
def test_a_narrow_signals_runs_give_the_same_bits_together_as_alone(rng, width):
    rows, starts = complex_normal(rng, 110, width).astype(np.complex64), np.array([-20, 0, 3, 17, 40, 58])
    samples = TimeSamples.of_levels(rows[20:])._replace(past=rows[:20])
    together = subcarriers(samples, starts, 32, 32)
    np.testing.assert_array_equal(together, [subcarriers(samples, each, 32, 32)[0] for each in starts[:, None]])
    expected = [np.fft.fftshift(np.fft.fft(rows[at : at + 32], axis=0, norm="ortho"), 0) for at in starts + 20]
    np.testing.assert_allclose(together, expected, atol=5e-6)


def test_periodograms_peaks_and_energies(coded, rng):
    (samples, levels), window = coded, rng.uniform(size=32).astype(np.float32)
    frames = np.array([levels[15:50], levels[50:85]])
    bands = rng.uniform(size=(5, 32))
    spectra, peaks, energies, powers = periodograms(samples, np.array([-5, 30]), 35, window, bands)
    expected = abs(np.fft.fft(frames[:, :32] * window[:, None], axis=1)) ** 2
    np.testing.assert_allclose(spectra, expected.sum(axis=2), rtol=1e-5)
    np.testing.assert_allclose(powers, bands @ expected, rtol=1e-5)
    np.testing.assert_allclose(peaks, (abs(frames) ** 2).max(axis=1), rtol=1e-5)
    np.testing.assert_allclose(energies, (abs(frames) ** 2).sum(axis=1), rtol=1e-5)


def test_one_changed_value_ends_a_repeat(rng):
    runs = np.tile(complex_normal(rng, 3, 4, 19), (1, 2, 1))
    runs[1, 7, 18] += 1e-5j
    runs[2, 1, 0] += 1
    deltas, lengths = differences(TimeSamples.of_levels(runs.reshape(-1, 19)), np.array([0, 8, 16]), 4, 4)
    assert lengths.tolist() == [0, 4, 2]
    np.testing.assert_allclose(deltas, runs[:, :4] - runs[:, 4:], atol=1e-6)


def test_sizes_that_would_overrun_are_refused(coded, rng):
    for start in (-21, 59):
        with pytest.raises(ValueError, match="leave the"):
            subcarriers(coded[0], np.array([start]), 32, 8)
    with pytest.raises(ValueError, match="cannot act"):
        apply_per_subcarrier(pack_matrices(complex_normal(rng, 4, 2, 2)), complex_normal(rng, 1, 6, 2))
    with pytest.raises(ValueError, match="do not suit"):
        synthesise(complex_normal(rng, 1, 9, 2), Shape(8))
