"""Rates and error vectors measured from sent symbols and received samples.

In each window, each user's y = A·s + e is fitted by least squares. The rate log2 det(I + A·C_s·Aᴴ·C_e⁻¹)
comes from one Cholesky factorisation of the sample covariance of (y, s). For Gaussian symbols its bias is a
known sum of digamma values, which is subtracted.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .buffers import aligned
from .jit import helper, inline, kernel, reads, writes
from .simd import FLOATS, convert, fma, load, load_some, store

_TILE = 32  # samples converted to double precision at a time
_SINGULAR = 1e-13


class Measurement(NamedTuple):
    rates: np.ndarray  # (windows, users), bit/s/Hz
    signal: np.ndarray  # (windows, Nu), wanted power after each user's MMSE equaliser, for unit symbols
    error: np.ndarray  # (windows, Nu), unwanted power there
    equalisers: np.ndarray  # (windows, Nu, Nu), block-diagonal; they give unbiased symbol estimates


def shortest_window(users: Sequence[int]) -> int:
    """The fewest samples from which a rate can be fitted."""
    return 2 * max(users) + 2


@inline
def _widen(source: np.ndarray, start: int, count: int, target: np.ndarray) -> None:
    for at in range(0, count, FLOATS):
        store(target, at, convert(load_some(source, start + at, FLOATS, count - at), np.float64))


@helper
def _add_lagged(a: np.ndarray, b: np.ndarray, rows: int, width: int, sums: np.ndarray) -> None:
    """sums[lag, i] += Σ_t a[t, i]·b[t, i + lag]: every product within a user, with time as the inner loop."""
    stride = sums.shape[1]
    for lag in range(0, len(sums), 4):
        for column in range(0, width, FLOATS):
            at = lag * stride + column
            s0, s1 = load(sums, at, FLOATS), load(sums, at + stride, FLOATS)
            s2, s3 = load(sums, at + 2 * stride, FLOATS), load(sums, at + 3 * stride, FLOATS)
            for row in range(rows):
                here = row * width + column
                left, there = load(a, here, FLOATS), here + lag
                s0, s1 = fma(left, load(b, there, FLOATS), s0), fma(left, load(b, there + 1, FLOATS), s1)
                s2, s3 = fma(left, load(b, there + 2, FLOATS), s2), fma(left, load(b, there + 3, FLOATS), s3)
            store(sums, at, s0)
            store(sums, at + stride, s1)
            store(sums, at + 2 * stride, s2)
            store(sums, at + 3 * stride, s3)


@helper
def _covariance(sums: np.ndarray, a: int, m: int, b: int, n: int) -> complex:
    """Σ a_m·conj(b_n), where a and b are 0 for y and 1 for s."""
    real = imag = 0.0
    for p in range(2):
        for q in range(2):
            i, j = 2 * m + p, 2 * n + q
            product = sums[a, b, j - i, i] if j >= i else sums[b, a, i - j, j]
            real, imag = real + product * (p == q), imag + product * (p - q)
    return complex(real, imag)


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
    signal: np.ndarray, error: np.ndarray, equaliser: np.ndarray,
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
            explained += abs(joint[row, k]) ** 2
            residual += abs(joint[row, size + k]) ** 2 if k <= m else 0.0
        if explained > 0:
            bias = explained / (explained + residual)
            missed = min(residual / (explained + residual) * count / (count - size), 1.0)
            signal[stream], error[stream] = (1 - missed) ** 2, (1 - missed) * missed
            for k in range(size - 1, -1, -1):
                weight = joint[row, k] * (1 / bias)
                for later in range(k + 1, size):
                    weight -= equaliser[stream, first + later] * joint[later, k]
                equaliser[stream, first + k] = weight * (1 / joint[k, k].real) if joint[k, k].real > 0 else 0j
    return nats / math.log(2)


@kernel(
    reads("c8", 2), reads("c8", 2), reads("i8", 2), reads("i8", 1), writes("f8", 2), writes("f8", 4),
    writes("f8", 2), writes("f8", 2), writes("f8", 2), writes("c16", 3),
)  # fmt: skip
def _measure(
    symbols: np.ndarray, received: np.ndarray, windows: np.ndarray, users: np.ndarray, tiles: np.ndarray,
    sums: np.ndarray, rates: np.ndarray, signal: np.ndarray, error: np.ndarray, equalisers: np.ndarray,
) -> None:  # fmt: skip
    width, lags = 2 * symbols.shape[1], sums.shape[2]
    joint, sent = np.empty((lags, lags), np.complex128), np.empty((lags, lags), np.complex128)
    for w in range(len(windows)):
        start, stop = windows[w, 0], windows[w, 1]
        sums[:] = 0.0
        for tile in range(start, stop, _TILE):
            rows = min(_TILE, stop - tile)
            _widen(received, tile * width, rows * width, tiles[0])
            _widen(symbols, tile * width, rows * width, tiles[1])
            for a in range(2):
                for b in range(2):
                    _add_lagged(tiles[a], tiles[b], rows, width, sums[a, b])
        first = 0
        for user, size in enumerate(users):
            fit = (signal[w], error[w], equalisers[w])
            rates[w, user] = _fit_user(sums, stop - start, first, size, joint, sent, fit[0], fit[1], fit[2])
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
    lags, padded = -(-max(users) // 2) * 4, -(-2 * streams // FLOATS) * FLOATS
    tiles = aligned((2, (_TILE + 2) * padded + 2 * FLOATS), np.float64)
    tiles[:] = 0
    result = Measurement(
        np.empty((count, len(users))),
        np.zeros((count, streams)),
        np.zeros((count, streams)),
        np.zeros((count, streams, streams), complex),
    )
    _measure(
        np.ascontiguousarray(symbols, np.complex64),
        np.ascontiguousarray(received, np.complex64),
        np.ascontiguousarray(windows, np.int64),
        np.array(users, np.int64),
        tiles,
        aligned((2, 2, lags, padded), np.float64),
        *result,
    )
    return result
