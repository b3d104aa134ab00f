"""The inner loops of the search for known pilots: every delay at once, with a carrier offset in each SIMD lane."""

import numpy as np

from ...common.rounding import divide_up
from .buffers import scratch
from .jit import INTEGER, helper, kernel, reads, writes
from .lane_fft import FFT, Fft, add_times, fft_plan, fft_space, get, put, transform, zero
from .simd import FLOATS, any_lane, fma, load, splat, store


def lane_size(least: int) -> int:
    """The smallest size from `least` up for which the lanes' FFT is quick."""
    return min(odd << (divide_up(least, odd) - 1).bit_length() for odd in (1, 3, 5, 9))


@helper
def _lay_out(spectrum: np.ndarray, first: int, table: np.ndarray) -> None:
    """So that bins which lie a stride apart are neighbours, with real and imaginary parts in rows of their own."""
    stride, _, count = table.shape
    for rest in range(stride):
        at = (first * stride + rest) % len(spectrum)
        for column in range(count):
            table[rest, 0, column], table[rest, 1, column] = spectrum[at].real, spectrum[at].imag
            at += stride - (len(spectrum) if at + stride >= len(spectrum) else 0)


@helper
def _filtered(table: np.ndarray, shift: int, matched: np.ndarray, work: np.ndarray) -> None:
    stride, _, count = table.shape
    for rest in range(stride):
        at = 2 * rest * count + shift
        for k in range(rest, len(matched), stride):
            put(work, k, add_times(zero(), matched, k, (load(table, at, FLOATS), load(table, at + count, FLOATS))))
            at += 1


@kernel(
    reads("c16", 2), reads("c8", 2), INTEGER, reads("f4", 1), FFT, writes("f4", 4), writes("f4", 2), writes("f4", 2),
    writes("f8", 1), writes("i8", 1),
)  # fmt: skip
def _best_shifts(
    spectra: np.ndarray, matched: np.ndarray, first: int, weights: np.ndarray, fft: Fft, tables: np.ndarray,
    work: np.ndarray, totals: np.ndarray, best: np.ndarray, shifts: np.ndarray,
) -> None:  # fmt: skip
    places = fft[2]
    for receiver in range(len(spectra)):
        _lay_out(spectra[receiver], first, tables[receiver])
    for shift in range(0, len(weights), FLOATS):
        for lag in range(len(best)):
            store(totals, lag * FLOATS, splat(np.float32(0), FLOATS))
        for receiver in range(len(spectra)):
            for column in range(len(matched)):
                _filtered(tables[receiver], shift, matched[column], work)
                transform(work, fft)
                for lag in range(len(best)):  # a forward transform, read backwards, is the inverse one
                    real, imag = get(work, places[-lag])
                    store(totals, lag * FLOATS, fma(real, real, fma(imag, imag, load(totals, lag * FLOATS, FLOATS))))
        weight = load(weights, shift, FLOATS)
        for lag in range(len(best)):
            if any_lane(load(totals, lag * FLOATS, FLOATS) * weight > np.float32(best[lag])):
                for lane in range(FLOATS):
                    total = totals[lag, lane] * weights[shift + lane]
                    if total > best[lag]:
                        best[lag], shifts[lag] = total, shift + lane


def best_shifts(
    spectra: np.ndarray, matched: np.ndarray, stride: int, first: int, weights: np.ndarray, best: np.ndarray
) -> np.ndarray:
    """Shift the rows of `spectra` by (first + i)·stride bins, for each of the `weights`, and filter them.

    Where the weighted power behind all `matched` filters exceeds `best` at a lag, `best` is raised to it.
    The result is that i for each lag, or −1. The filters hold the 1/size of the inverse transform.
    """
    size = spectra.shape[1]
    if matched.shape[1] != size or len(best) > size or not 0 < stride <= size:
        raise ValueError(f"spectra of {size} bins do not go with filters {matched.shape} and {len(best)} lags")
    padded = np.zeros(FLOATS * divide_up(len(weights), FLOATS), np.float32)
    padded[: len(weights)] = weights
    tables = np.empty((len(spectra), stride, 2, size // stride + len(padded)), np.float32)
    totals, shifts = scratch(f"lags {size}", (size, FLOATS), np.float32), np.full(len(best), -1)
    spectra = np.ascontiguousarray(spectra, np.complex128)
    _best_shifts(spectra, matched, first, padded, fft_plan(size), tables, fft_space(size), totals, best, shifts)
    return shifts


@kernel(reads("c16", 2), INTEGER, writes("f8", 1))
def _window_energies(rows: np.ndarray, length: int, out: np.ndarray) -> None:
    totals = np.zeros(rows.shape[1] + 1)
    for row in rows:
        for n in range(len(row)):
            totals[n + 1] += row[n].real ** 2 + row[n].imag ** 2
    for n in range(rows.shape[1]):
        totals[n + 1] += totals[n]
    for lag in range(len(out)):
        out[lag] = totals[lag + length] - totals[lag]


def window_energies(rows: np.ndarray, length: int, lags: int) -> np.ndarray:
    """Of all rows together, over `length` samples from each of the first `lags`."""
    if lags + length - 1 > rows.shape[1]:
        raise ValueError(f"{rows.shape[1]} samples hold no {lags} windows of {length}")
    out = np.empty(lags)
    _window_energies(np.ascontiguousarray(rows, np.complex128), length, out)
    return out
