"""The inner loops of the search for known pilots: every delay at once, with a carrier offset in each SIMD lane."""

from functools import lru_cache

import numpy as np

from ...common.rounding import divide_up
from .buffers import scratch
from .jit import INTEGER, helper, kernel, reads, writes
from .lane_fft import ENTRY, FFT, Fft, add_times, fft_plan, get, put, transform, zero
from .simd import FLOATS, any_lane, fma, load, store


@lru_cache(maxsize=64)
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
    reads("c16", 2), reads("c8", 2), INTEGER, INTEGER, reads("f4", 1), FFT, writes("f4", 2), writes("f4", 2),
    writes("f8", 1), writes("i8", 1),
)  # fmt: skip
def _best_shifts(
    spectra: np.ndarray, matched: np.ndarray, stride: int, first: int, weights: np.ndarray, fft: Fft, work: np.ndarray,
    totals: np.ndarray, best: np.ndarray, shifts: np.ndarray,
) -> None:  # fmt: skip
    places, size, raised = fft[2], len(fft[2]), 0
    tables = np.empty((len(spectra), stride, 2, size // stride + len(weights)), np.float32)
    for receiver in range(len(spectra)):
        _lay_out(spectra[receiver], first, tables[receiver])
    # The lags stay in the transform's order. A forward transform, read backwards, is the inverse one.
    bars, found = np.full(size, np.inf, np.float32), np.full(size, -1, np.int32)
    for lag in range(len(best)):
        bars[places[-lag]] = best[lag]
    last = len(spectra) * len(matched) - 1
    for shift in range(0, len(weights), FLOATS):
        weight = load(weights, shift, FLOATS)
        if not weights[shift : shift + FLOATS].any():
            continue
        for term in range(last + 1):
            _filtered(tables[term // len(matched)], shift, matched[term % len(matched)], work)
            transform(work, fft)
            for entry in range(size):
                real, imag = get(work, entry)
                total = fma(real, real, imag * imag)
                if term:
                    total = total + load(totals, entry * FLOATS, FLOATS)
                if term < last:
                    store(totals, entry * FLOATS, total)
                elif any_lane(total * weight > bars[entry]):
                    store(totals, entry * FLOATS, total * weight)
                    for lane in range(FLOATS):
                        if totals[entry, lane] > bars[entry]:
                            bars[entry], found[entry], raised = totals[entry, lane], shift + lane, raised + 1
    for lag in range(len(best) if raised else 0):
        if found[places[-lag]] >= 0:
            best[lag], shifts[lag] = bars[places[-lag]], found[places[-lag]]


class ShiftedFilters:
    """Filters spectra that are shifted by multiples of `stride` bins, as far to one side as to the other.

    The `matched` filters (columns, size) hold the 1/size of the inverse transform. Each shift has one of the `weights`.
    """

    def __init__(self, matched: np.ndarray, stride: int, weights: np.ndarray) -> None:
        self._matched, self._size = np.ascontiguousarray(matched, np.complex64), matched.shape[1]
        self._shifts = stride, -(len(weights) // 2)
        self._weights = np.pad(weights, (0, -len(weights) % FLOATS)).astype(np.float32)
        self._fft = fft_plan(self._size)
        self._entries = self._size + int(self._fft[0].max(initial=0))  # as in an `fft_space`

    def best(self, spectra: np.ndarray, best: np.ndarray, tried: np.ndarray | None = None) -> np.ndarray:
        """Raise `best` at each lag to the weighted power behind all filters, of all rows of `spectra` together.

        The result is the number of the shift that did so, from 0, or else −1. `tried` may mark the shifts to try.
        """
        if spectra.shape[1] != self._size or len(best) > self._size:
            raise ValueError(f"filters of {self._size} bins do not go with {spectra.shape} and {len(best)} lags")
        space = scratch(f"search {self._size}", (3 * self._entries, FLOATS), np.float32)
        work, totals = space[: 2 * self._entries].reshape(-1, ENTRY), space[2 * self._entries :]
        shifts, spectra = np.empty(len(best), np.int64), np.ascontiguousarray(spectra, np.complex128)
        shifts.fill(-1)
        weights = self._weights if tried is None else self._weights * np.pad(tried, (0, -len(tried) % FLOATS))
        _best_shifts(spectra, self._matched, *self._shifts, weights, self._fft, work, totals, best, shifts)
        return shifts


@kernel(reads("c16", 2), INTEGER, writes("f8", 1))
def _window_energies(rows: np.ndarray, length: int, out: np.ndarray) -> None:
    totals = np.zeros(rows.shape[1] + 1)
    for row in rows:
        for n in range(len(row)):
            totals[n + 1] += row[n].real ** 2 + row[n].imag ** 2
    total = 0.0
    for n in range(len(totals)):
        total += totals[n]
        totals[n] = total
    for lag in range(len(out)):
        out[lag] = totals[lag + length] - totals[lag]


def window_energies(rows: np.ndarray, length: int, lags: int) -> np.ndarray:
    """Of all rows together, over `length` samples from each of the first `lags`."""
    if lags + length - 1 > rows.shape[1]:
        raise ValueError(f"{rows.shape[1]} samples hold no {lags} windows of {length}")
    out = np.empty(lags)
    _window_energies(np.ascontiguousarray(rows, np.complex128), length, out)
    return out
