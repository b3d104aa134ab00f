"""Rates and error vectors measured from sent symbols and received samples.

In each window, each user's y = A·s + e is fitted by least squares. The rate log2 det(I + A·C_s·Aᴴ·C_e⁻¹)
comes from one Cholesky factorisation of the sample covariance of (y, s). For Gaussian symbols its bias is a
known sum of digamma values, which is subtracted.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.rounding import round_up
from .buffers import aligned, scratch
from .jit import helper, inline, kernel, reads, writes
from .simd import DOUBLES, Vector, convert, element, fma, load, load_some, prefetch, splat, store, swap_pairs

_TILE = 64  # samples that stay in cache while all their products are summed
_SINGULAR = 1e-13


class Measurement(NamedTuple):
    rates: np.ndarray  # (windows, users), bit/s/Hz
    unexplained: np.ndarray  # (windows, Nu), the share of a stream's power that the fit leaves; NaN for silence
    equalisers: np.ndarray  # (windows, Nu, Nu), block-diagonal; they give unbiased symbol estimates
    samples: np.ndarray  # (windows, 1)
    fitted: np.ndarray  # (Nu,), the coefficients of each stream's equaliser

    @property
    def error(self) -> np.ndarray:
        """The variance of each stream's unbiased estimates, 1/SINR. A window sees no SINR below 1/samples."""
        explained = np.maximum(1 - self.unexplained, 1 / self.samples)
        return self.unexplained / explained * self.samples / (self.samples - self.fitted)

    @property
    def bias(self) -> np.ndarray:
        """By how much the fit raises each stream's ln(1 + SINR)."""
        return np.cumsum(1 / (self.samples - np.arange(1, self.fitted.max() + 1)), axis=1)[:, self.fitted - 1]


def shortest_window(users: Sequence[int]) -> int:
    """The fewest samples from which a rate can be fitted."""
    return 2 * max(users) + 2


@inline
def _widened(stream: np.ndarray, at: int) -> Vector:
    return convert(load_some(stream, at, DOUBLES, max(2 * stream.size - at, 0)), np.float64)


@inline
def _add_pair(sums: tuple, a: Vector, b: Vector) -> tuple:
    return fma(a, b, sums[0]), fma(a, swap_pairs(b), sums[1])


@inline
def _flush(sums: np.ndarray, at: int, pair: tuple) -> None:
    for part in range(2):
        store(sums, at + part * sums.shape[4], load(sums, at + part * sums.shape[4], DOUBLES) + pair[part])


@helper
def _add_products(y: np.ndarray, s: np.ndarray, start: int, stop: int, sums: np.ndarray) -> None:
    """Sum over time each entry of y and s times the entries `lag` further on, which covers every user's block.

    sums[lag, a, b] has the products with b as it is, and with its real and imaginary parts swapped.
    """
    width, stride, zero = 2 * y.shape[1], 2 * sums.shape[4], splat(0.0, DOUBLES)
    for lag in range(len(sums)):
        for column in range(0, width, DOUBLES):
            yy = ys = sy = ss = (zero, zero)
            for at in range(start * width + column, stop * width, width):
                prefetch(y, at + _TILE * width)
                prefetch(s, at + _TILE * width)
                y0, s0, y1, s1 = (
                    _widened(y, at),
                    _widened(s, at),
                    _widened(y, at + 2 * lag),
                    _widened(s, at + 2 * lag),
                )
                yy, ys = _add_pair(yy, y0, y1), _add_pair(ys, y0, s1)
                sy, ss = _add_pair(sy, s0, y1), _add_pair(ss, s0, s1)
            at = 4 * lag * stride + column
            _flush(sums, at, yy)
            _flush(sums, at + stride, ys)
            _flush(sums, at + 2 * stride, sy)
            _flush(sums, at + 3 * stride, ss)


@inline
def _magnitude2(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag  # abs would take a slow root


@inline
def _covariance(sums: np.ndarray, a: int, m: int, b: int, n: int) -> complex:
    """Σ a_m·conj(b_n), where a and b are 0 for y and 1 for s."""
    width = sums.shape[4]
    at = (4 * (n - m) + 2 * a + b) * 2 * width + 2 * m if n >= m else (4 * (m - n) + 2 * b + a) * 2 * width + 2 * n
    imag = element(sums, at + width + 1) - element(sums, at + width)
    return complex(element(sums, at) + element(sums, at + 1), imag if n >= m else -imag)


@helper
def _factorise(matrix: np.ndarray, size: int, floor: float) -> None:
    """Cholesky in place. A pivot that is zero to rounding becomes `floor` times its diagonal entry."""
    for j in range(size):
        scale, reciprocal = matrix[j, j].real, 0.0
        for i in range(j, size):
            for k in range(j):
                matrix[i, j] -= matrix[i, k] * matrix[j, k].conjugate()
            if i > j:
                matrix[i, j] *= reciprocal
            elif matrix[j, j].real > _SINGULAR * scale:
                matrix[j, j] = math.sqrt(matrix[j, j].real)
                reciprocal = 1 / matrix[j, j].real
            else:
                matrix[j, j] = math.sqrt(floor * scale)


@helper
def _fit_user(
    sums: np.ndarray, count: int, first: int, size: int, joint: np.ndarray, sent: np.ndarray,
    unexplained: np.ndarray, equaliser: np.ndarray,
) -> float:  # fmt: skip
    for i in range(2 * size):
        for j in range(i + 1):
            joint[i, j] = _covariance(sums, i // size, first + i % size, j // size, first + j % size)
            if j >= size:
                sent[i - size, j - size] = joint[i, j]
    _factorise(joint, 2 * size, _SINGULAR)
    _factorise(sent, size, 0.0)
    nats, live = 0.0, 0
    for m in range(size):
        row, stream = size + m, first + m
        if sent[m, m].real > 0:
            nats += 2 * math.log(sent[m, m].real / joint[row, row].real)
            for fitted in range(1, size + 1):
                nats -= 1 / (count - live - fitted)
            live += 1
        explained = residual = 0.0
        for k in range(size):
            explained += _magnitude2(joint[row, k])
            residual += _magnitude2(joint[row, size + k]) if k <= m else 0.0
        unexplained[stream] = residual / (explained + residual) if explained + residual > 0 else np.nan
        if explained > 0:
            bias = explained / (explained + residual)
            for k in range(size - 1, -1, -1):
                weight = joint[row, k] * (1 / bias)
                for later in range(k + 1, size):
                    weight -= equaliser[stream, first + later] * joint[later, k]
                equaliser[stream, first + k] = weight * (1 / joint[k, k].real) if joint[k, k].real > 0 else 0j
    return nats / math.log(2)


@kernel(
    reads("c8", 2), reads("c8", 2), reads("i8", 2), reads("i8", 1), writes("f8", 5),
    writes("f8", 2), writes("f8", 2), writes("c16", 3),
)  # fmt: skip
def _measure(
    symbols: np.ndarray, received: np.ndarray, windows: np.ndarray, users: np.ndarray,
    sums: np.ndarray, rates: np.ndarray, unexplained: np.ndarray, equalisers: np.ndarray,
) -> None:  # fmt: skip
    most = 2 * len(sums)
    joint, sent = np.empty((most, most), np.complex128), np.empty((most, most), np.complex128)
    for w in range(len(windows)):
        start, stop = windows[w, 0], windows[w, 1]
        sums[:] = 0.0
        for tile in range(start, stop, _TILE):
            _add_products(received, symbols, tile, min(tile + _TILE, stop), sums)
        first = 0
        for user, size in enumerate(users):
            rates[w, user] = _fit_user(sums, stop - start, first, size, joint, sent, unexplained[w], equalisers[w])
            first += size


def measure_windows(
    symbols: np.ndarray, received: np.ndarray, windows: np.ndarray, users: Sequence[int]
) -> Measurement:
    """Measure each (start, stop) of `windows` in two (samples, Nu) streams. The channel must hold in each."""
    count, streams = len(windows), sum(users)
    if not symbols.shape == received.shape == (len(symbols), streams):
        raise ValueError(f"symbols {symbols.shape} and received {received.shape} must be (samples, {streams})")
    if count and (windows.min() < 0 or windows.max() > len(symbols) or np.diff(windows).min() < shortest_window(users)):
        raise ValueError(f"windows must lie in the stream and hold {shortest_window(users)} samples or more")
    found = np.empty((count, len(users))), np.empty((count, streams)), np.zeros((count, streams, streams), complex)
    _measure(
        np.ascontiguousarray(symbols, np.complex64),
        np.ascontiguousarray(received, np.complex64),
        np.ascontiguousarray(windows, np.int64),
        np.array(users, np.int64),
        aligned((max(users), 2, 2, 2, round_up(2 * streams, DOUBLES)), np.float64),
        *found,
    )
    return Measurement(*found, np.diff(windows), np.repeat(users, users))


def measure_alone(symbols: np.ndarray, received: np.ndarray) -> Measurement:
    """The same for one window of one user, with less overhead. Both are C-ordered complex64."""
    count, size = symbols.shape
    if symbols.shape != received.shape or count < shortest_window([size]):
        raise ValueError(f"symbols {symbols.shape} and received {received.shape} must be alike, and long enough")
    found = np.empty((1, 1)), np.empty((1, size)), np.zeros((1, size, size), complex)
    sums = scratch(f"sums of {size}", (size, 2, 2, 2, round_up(2 * size, DOUBLES)), np.float64)
    window, sizes = np.array([[0, count]], np.int64), np.array([size] * size, np.int64)
    _measure(symbols, received, window, sizes[:1], sums, *found)
    return Measurement(*found, window[:, 1:], sizes)


@kernel(reads("c16", 2), reads("c8", 2), writes("c8", 2))
def _equalise(equaliser: np.ndarray, received: np.ndarray, estimates: np.ndarray) -> None:
    for stream in range(len(equaliser)):
        for antenna in range(len(equaliser)):
            weight = equaliser[stream, antenna]
            for t in range(len(received)):
                estimates[t, stream] += weight * received[t, antenna]


def equalise_alone(fit: Measurement, received: np.ndarray) -> np.ndarray:
    """The symbols' estimates, for `measure_alone`. A product that is made for many antennas would be slower."""
    if fit.equalisers.shape[1:] != received.shape[1:] * 2:
        raise ValueError(f"equalisers {fit.equalisers.shape} do not fit samples {received.shape}")
    _equalise(fit.equalisers[0], received, estimates := np.zeros(received.shape, np.complex64))
    return estimates
