"""The power in each row of an estimate's matrices, and those rows scaled.

An estimate for every subcarrier is larger than the cache, so each pass over it counts. One in single precision is
read as it is, and gives the same results as it would in double precision.
"""

import numpy as np

from .jit import helper, kernel, reads, writes
from .simd import DOUBLES, convert, fma, lane_sum, load_some, prefetch, splat, store_some

_AHEAD = 1024  # real numbers; the hardware's own prefetcher stops at the end of each page


@helper
def _add_squares(matrices: np.ndarray, sums: np.ndarray) -> None:
    count, rows, columns = matrices.shape
    for row in range(count * rows):
        total, stop = splat(0.0, DOUBLES), 2 * (row + 1) * columns
        for at in range(2 * row * columns, stop, DOUBLES):
            prefetch(matrices, at + _AHEAD)
            values = convert(load_some(matrices, at, DOUBLES, stop - at), np.float64)
            total = fma(values, values, total)
        sums[row % rows] += lane_sum(total)


@helper
def _multiply(matrices: np.ndarray, factors: np.ndarray, scaled: np.ndarray) -> None:
    count, rows, columns = matrices.shape
    for row in range(count * rows):
        factor, stop = factors[row % rows], 2 * (row + 1) * columns
        for at in range(2 * row * columns, stop, DOUBLES):
            prefetch(matrices, at + _AHEAD)
            prefetch(scaled, at + _AHEAD)
            values = convert(load_some(matrices, at, DOUBLES, stop - at), np.float64)
            store_some(scaled, at, values * factor, stop - at)


@kernel(reads("c8", 3), reads("c16", 3), writes("f8", 1))
def _sum_squares(single: np.ndarray, double: np.ndarray, sums: np.ndarray) -> None:
    _add_squares(single, sums)
    _add_squares(double, sums)


@kernel(reads("c8", 3), reads("c16", 3), reads("f8", 1), writes("c16", 3))
def _scale(single: np.ndarray, double: np.ndarray, factors: np.ndarray, scaled: np.ndarray) -> None:
    _multiply(single, factors, scaled)
    _multiply(double, factors, scaled)


def _by_precision(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A kernel has one signature, so it takes an array of each precision, of which one is empty."""
    stack = matrices.reshape(-1, *matrices.shape[-2:])
    single, double = (stack, stack[:0]) if stack.dtype == np.complex64 else (stack[:0], stack)
    return np.ascontiguousarray(single, np.complex64), np.ascontiguousarray(double, np.complex128)


def row_mean_squares(matrices: np.ndarray) -> np.ndarray:
    """(Nu), over all the matrices of (..., Nu, Nb)."""
    sums = np.zeros(matrices.shape[-2])
    _sum_squares(*_by_precision(matrices), sums)
    return sums / (matrices.size // len(sums))


def scale_rows(matrices: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """Each row of the matrices (..., Nu, Nb) times its factor (Nu), into a contiguous complex128 array."""
    if out.shape != matrices.shape or factors.shape != matrices.shape[-2:-1]:
        raise ValueError(f"matrices {matrices.shape} do not suit factors {factors.shape} and an output {out.shape}")
    _scale(*_by_precision(matrices), factors, out.reshape(-1, *out.shape[-2:]))
