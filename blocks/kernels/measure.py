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
from .jit import INTEGER, helper, inline, kernel, reads, writes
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
def _add_products(y: np.ndarray, s: np.ndarray, start: int, stop: int, step: int, sums: np.ndarray) -> None:
    """Sum over time each entry of y and s times the entries `lag` further on, which covers every user's block.

    sums[lag, a, b] has the products with b as it is, and with its real and imaginary parts swapped.
    """
    width, stride, zero = 2 * y.shape[1], 2 * sums.shape[4], splat(0.0, DOUBLES)
    ahead = width * (_TILE if step == 1 else 1)  # to the next tile, or the next subcarrier
    for lag in range(len(sums)):
        for column in range(0, width, DOUBLES):
            yy = ys = sy = ss = (zero, zero)
            for at in range(start * width + column, stop * width, step * width):
                prefetch(y, at + ahead)
                prefetch(s, at + ahead)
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
def _scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)  # a plain product would make the factor complex


@inline
def _covariance(sums: np.ndarray, a: int, m: int, b: int, n: int) -> complex:
    """Σ a_m·conj(b_n), where a and b are 0 for y and 1 for s."""
    width = sums.shape[4]
    at = (4 * (n - m) + 2 * a + b) * 2 * width + 2 * m if n >= m else (4 * (m - n) + 2 * b + a) * 2 * width + 2 * n
    imag = element(sums, at + width + 1) - element(sums, at + width)
    return complex(element(sums, at) + element(sums, at + 1), imag if n >= m else -imag)


@inline
def _factorise(matrix: np.ndarray, size: int, floor: float) -> None:
    """Cholesky in place. A pivot that is zero to rounding becomes `floor` times its diagonal entry."""
    for j in range(size):
        scale, reciprocal = matrix[j, j].real, 0.0
        for i in range(j, size):
            for k in range(j):
                matrix[i, j] -= matrix[i, k] * matrix[j, k].conjugate()
            if i > j:
                matrix[i, j] = _scaled(matrix[i, j], reciprocal)
            elif matrix[j, j].real > _SINGULAR * scale:
                matrix[j, j] = math.sqrt(matrix[j, j].real)
                reciprocal = 1 / matrix[j, j].real
            else:
                matrix[j, j] = math.sqrt(floor * scale)


@helper
def _factorise_user(sums: np.ndarray, first: int, size: int, joint: np.ndarray, unexplained: np.ndarray) -> None:
    """`joint` takes the Cholesky factor of the covariance of the user's (y, s)."""
    for m in range(size):
        for n in range(size):
            joint[size + m, n] = _covariance(sums, 1, first + m, 0, first + n)
        for n in range(m + 1):
            joint[m, n] = _covariance(sums, 0, first + m, 0, first + n)
            joint[size + m, size + n] = _covariance(sums, 1, first + m, 1, first + n)
    _factorise(joint, 2 * size, _SINGULAR)
    for m in range(size):
        explained, residual = _powers(joint, size, m)
        unexplained[first + m] = residual / (explained + residual) if explained + residual > 0 else np.nan


@inline
def _powers(joint: np.ndarray, size: int, m: int) -> tuple[float, float]:
    """What the fit explains of stream m, and what it leaves."""
    explained = residual = 0.0
    for k in range(size):
        explained += _magnitude2(joint[size + m, k])
    for k in range(m + 1):
        residual += _magnitude2(joint[size + m, size + k])
    return explained, residual


@helper
def _user_rate(sums: np.ndarray, count: int, first: int, size: int, joint: np.ndarray, sent: np.ndarray) -> float:
    for m in range(size):
        for n in range(m + 1):
            sent[m, n] = _covariance(sums, 1, first + m, 1, first + n)
    _factorise(sent, size, 0.0)
    nats, live = 0.0, 0
    for m in range(size):
        if sent[m, m].real > 0:
            nats += 2 * math.log(sent[m, m].real / joint[size + m, size + m].real)
            for fitted in range(1, size + 1):
                nats -= 1 / (count - live - fitted)
            live += 1
    return nats / math.log(2)


@helper
def _user_equaliser(first: int, size: int, joint: np.ndarray, equaliser: np.ndarray) -> None:
    for m in range(size):
        (explained, residual), stream = _powers(joint, size, m), first + m
        if explained > 0:
            bias = explained / (explained + residual)
            for k in range(size - 1, -1, -1):
                weight = _scaled(joint[size + m, k], 1 / bias)
                for later in range(k + 1, size):
                    weight -= equaliser[stream, first + later] * joint[later, k]
                equaliser[stream, first + k] = _scaled(weight, 1 / joint[k, k].real) if joint[k, k].real > 0 else 0j


@helper
def _fit_windows(
    symbols: np.ndarray, received: np.ndarray, windows: np.ndarray, step: int, users: np.ndarray, sums: np.ndarray,
    joint: np.ndarray, sent: np.ndarray, rates: np.ndarray, unexplained: np.ndarray, equalisers: np.ndarray,
) -> None:  # fmt: skip
    """Apart from the kernel, which would count references to each row that it hands on."""
    for w in range(len(windows)):
        start, stop, left = windows[w, 0], windows[w, 1], len(windows) - w
        sums[:] = 0.0
        for tile in range(start, stop, step * _TILE):
            _add_products(received, symbols, tile, min(tile + step * _TILE, stop), step, sums)
        first, count = 0, len(range(start, stop, step))
        for user, size in enumerate(users):
            _factorise_user(sums, first, size, joint, unexplained[w])
            if left <= len(rates):
                rates[-left, user] = _user_rate(sums, count, first, size, joint, sent)
            if left <= len(equalisers):
                _user_equaliser(first, size, joint, equalisers[-left])
            first += size


@kernel(
    reads("c8", 2), reads("c8", 2), reads("i8", 2), INTEGER, reads("i8", 1), writes("f8", 5),
    writes("f8", 2), writes("f8", 2), writes("c16", 3),
)  # fmt: skip
def _measure(
    symbols: np.ndarray, received: np.ndarray, windows: np.ndarray, step: int, users: np.ndarray,
    sums: np.ndarray, rates: np.ndarray, unexplained: np.ndarray, equalisers: np.ndarray,
) -> None:  # fmt: skip
    """A window takes every `step`-th row. `rates` and `equalisers` are for as many of the last as they hold."""
    most = 2 * len(sums)
    joint, sent = np.empty((most, most), np.complex128), np.empty((most, most), np.complex128)
    _fit_windows(symbols, received, windows, step, users, sums, joint, sent, rates, unexplained, equalisers)


def _fit(
    symbols: np.ndarray, received: np.ndarray, windows: np.ndarray, step: int, users: Sequence[int],
    rates: int, equalisers: int,
) -> Measurement:  # fmt: skip
    """With the `rates` and the `equalisers` of only so many of the last windows."""
    count, streams, samples = len(windows), sum(users), -(-np.diff(windows) // step)
    if not symbols.shape == received.shape == (len(symbols), streams):
        raise ValueError(f"symbols {symbols.shape} and received {received.shape} must be (samples, {streams})")
    if count and (windows.min() < 0 or windows.max() > len(symbols) or samples.min() < shortest_window(users)):
        raise ValueError(f"windows must lie in the stream and hold {shortest_window(users)} samples or more")
    found = np.empty((rates, len(users))), np.empty((count, streams)), np.zeros((equalisers, streams, streams), complex)
    _measure(
        np.ascontiguousarray(symbols, np.complex64),
        np.ascontiguousarray(received, np.complex64),
        np.ascontiguousarray(windows, np.int64),
        step,
        np.array(users, np.int64),
        aligned((max(users), 2, 2, 2, round_up(2 * streams, DOUBLES)), np.float64),
        *found,
    )
    return Measurement(*found, samples, np.repeat(users, users))


def measure_windows(
    symbols: np.ndarray, received: np.ndarray, windows: np.ndarray, users: Sequence[int]
) -> Measurement:
    """Measure each (start, stop) of `windows` in two (samples, Nu) streams. The channel must hold in each."""
    return _fit(symbols, received, windows, 1, users, len(windows), len(windows))


def measure_subcarriers(
    symbols: np.ndarray, received: np.ndarray, count: int, users: Sequence[int], equalisers: int, rates: bool = True
) -> Measurement:
    """Each of the lowest `count` subcarriers of two (symbols, subcarriers, Nu) grids is a window.

    It has the `equalisers` of only so many of the last, and no rows of `rates` unless they are asked for.
    """
    if symbols.shape != received.shape or not equalisers <= count <= symbols.shape[1]:
        raise ValueError(f"grids {symbols.shape} and {received.shape} must be alike, with {count} subcarriers or more")
    length, step, streams = symbols.shape
    windows = np.arange(count)[:, None] + [0, (length - 1) * step + 1]
    rows = symbols.reshape(-1, streams), received.reshape(-1, streams)
    return _fit(*rows, windows, step, users, count if rates else 0, equalisers)


def measure_alone(symbols: np.ndarray, received: np.ndarray) -> Measurement:
    """The same for one window of one user, with less overhead. Both are C-ordered complex64."""
    count, size = symbols.shape
    if symbols.shape != received.shape or count < shortest_window([size]):
        raise ValueError(f"symbols {symbols.shape} and received {received.shape} must be alike, and long enough")
    found = np.empty((1, 1)), np.empty((1, size)), np.zeros((1, size, size), complex)
    sums = scratch(f"sums of {size}", (size, 2, 2, 2, round_up(2 * size, DOUBLES)), np.float64)
    window, sizes = np.array([[0, count]], np.int64), np.array([size] * size, np.int64)
    _measure(symbols, received, window, 1, sizes[:1], sums, *found)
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
