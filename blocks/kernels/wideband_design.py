"""The filters of `wideband_shaping`, from the estimate on each subcarrier.

    k_n[f] = (λI + Σ_{m≥n} h_m[f]·h_m[f]ᴴ)⁻¹·h_n[f]
    W_n(f) = 1 + h_n[f]ᴴ·(λI + Σ_{m>n} h_m[f]·h_m[f]ᴴ)⁻¹·h_n[f] + b·(what leaks from f)

The middle term of W is what antenna n's error at f still costs once the later antennas have done their best. So
early antennas, whose errors will be cancelled, keep their noise low, and the last ones push theirs out of the band.
"""

from typing import NamedTuple

import numpy as np

from ...common.rounding import round_up
from .buffers import aligned
from .jit import REAL, inline, kernel, reads, writes
from .simd import DOUBLES, Vector, convert, fma, interleave, lane_sum, load, prefetch, splat, store, store_some

USUAL_TAPS = 12  # at 3 bits, 8 taps give 0.3 dB less ACLR, and 24 give 0.3 dB more


class Steering(NamedTuple):
    """What an estimate decides. The first axis is the turn at which an antenna is quantized."""

    order: np.ndarray  # (Nb,): the antenna of each turn
    columns: np.ndarray  # (Nb, groups, Nu) complex64: h_n
    filters: np.ndarray  # (Nb, groups, Nu) complex64: the conjugate of k_n
    correlation: np.ndarray  # (Nb, lags): the inverse transform of W_n, with b = 0
    own_correlation: np.ndarray  # (Nb, lags): that of λ + ‖h_n‖², for the later passes
    regulariser: float  # λ


@inline
def _get(vectors: np.ndarray, row: int, at: int) -> tuple[Vector, Vector]:
    """Some entries of a complex vector that is held as its real parts, then its imaginary parts."""
    stride = vectors.shape[2]
    return load(vectors, 2 * row * stride + at, DOUBLES), load(vectors, (2 * row + 1) * stride + at, DOUBLES)


@inline
def _put(vectors: np.ndarray, row: int, at: int, real: Vector, imag: Vector) -> None:
    store(vectors, 2 * row * vectors.shape[2] + at, real)
    store(vectors, (2 * row + 1) * vectors.shape[2] + at, imag)


@inline
def _put_single(out: np.ndarray, row: int, at: int, real: Vector, imag: Vector) -> None:
    streams = out.shape[2]
    store_some(out, 2 * (row * streams + at), convert(interleave(real, imag), np.float32), 2 * (streams - at))


@kernel(
    reads("c16", 3), reads("i8", 1), REAL, writes("f8", 3), writes("f8", 3), writes("f8", 3),
    writes("c8", 3), writes("c8", 3), writes("f8", 3),
)  # fmt: skip
def _steer(
    estimates: np.ndarray, order: np.ndarray, regulariser: float, h: np.ndarray, inverse: np.ndarray,
    solved: np.ndarray, columns: np.ndarray, filters: np.ndarray, costs: np.ndarray,
) -> None:  # fmt: skip
    """Sherman-Morrison, from the last turn back. `h` and `inverse` hold one column to a row."""
    groups, streams, antennas = estimates.shape
    zero = splat(0.0, DOUBLES)
    for f in range(groups):
        inverse[:] = 0
        for m in range(streams):
            inverse[m, 0, m] = 1 / regulariser
            for n in range(antennas):
                h[n, 0, m], h[n, 1, m] = estimates[f, m, n].real, estimates[f, m, n].imag
        for turn in range(antennas - 1, -1, -1):
            n, cost, norm = order[turn], zero, zero
            for at in range(0, streams, DOUBLES):
                prefetch(columns, 2 * ((turn * groups + f + 1) * streams + at))
                prefetch(filters, 2 * ((turn * groups + f + 1) * streams + at))
                real = imag = zero
                for j in range(streams):
                    a, b = _get(inverse, j, at)
                    real, imag = real + fma(h[n, 0, j], a, b * -h[n, 1, j]), imag + fma(h[n, 0, j], b, a * h[n, 1, j])
                _put(solved, 0, at, real, imag)
                a, b = _get(h, n, at)
                cost, norm = fma(a, real, fma(b, imag, cost)), fma(a, a, fma(b, b, norm))
                _put_single(columns, turn * groups + f, at, a, b)
            costs[f, 0, turn], costs[f, 1, turn] = max(lane_sum(cost), 0.0), lane_sum(norm)
            for at in range(0, streams, DOUBLES):
                real, imag = _get(solved, 0, at)
                real, imag = real * (1 / (1 + costs[f, 0, turn])), imag * (1 / (1 + costs[f, 0, turn]))
                _put_single(filters, turn * groups + f, at, real, -imag)
                for j in range(streams):
                    (a, b), c, d = _get(inverse, j, at), solved[0, 0, j], solved[0, 1, j]
                    _put(inverse, j, at, fma(-d, imag, fma(-c, real, a)), fma(d, real, fma(-c, imag, b)))


def lag_phases(cycles: np.ndarray, transform_size: int, taps: int = USUAL_TAPS) -> np.ndarray:
    """exp(j2π·f·lag) for frequencies in cycles a sample, at the lags that the feedback spans."""
    return np.exp(2j * np.pi * np.outer(cycles, np.arange(min(taps, transform_size // 2) + 1)))


def design_steering(estimates: np.ndarray, regulariser: float, steps: np.ndarray, phases: np.ndarray) -> Steering:
    """For estimates (groups, Nu, Nb). `phases` (groups, lags) is each group's share of an inverse transform."""
    groups, streams, antennas = estimates.shape
    estimates = np.ascontiguousarray(estimates, np.complex128)
    rails = estimates.view(np.float64).reshape(-1, 2 * antennas)
    gains = np.einsum("ki,ki->i", rails, rails).reshape(-1, 2).sum(axis=1) / groups
    order = np.argsort(-(steps**2) * (regulariser + gains), kind="stable")  # those that err least come last
    stride = round_up(streams, DOUBLES)
    columns, filters = (aligned((antennas, groups, streams), np.complex64) for _ in range(2))
    h, inverse, solved = (aligned((rows, 2, stride), np.float64) for rows in (antennas, streams, 1))
    h[:], costs = 0, np.empty((groups, 2, antennas))
    _steer(estimates, order, regulariser, h, inverse, solved, columns, filters, costs)
    correlation, own = np.einsum("fkn,fl->knl", costs, phases.view(np.float64), order="C").view(np.complex128)
    correlation[:, 0] += 1
    own[:, 0] += regulariser
    return Steering(order, columns, filters, correlation, own, regulariser)


def feedback_taps(correlation: np.ndarray) -> np.ndarray:
    """The c_l for which 1 + Σ c_l·z^−l leaves the least noise under each weight: its prediction-error filter."""
    depth = correlation.shape[1] - 1
    both_ways = np.concatenate([correlation[:, :0:-1].conj(), correlation], axis=1)
    toeplitz = np.stack([both_ways[:, depth - lag : 2 * depth - lag] for lag in range(depth)], axis=2)
    return -np.linalg.solve(toeplitz, correlation[:, 1:, None])[..., 0]


def ending_taps(correlation: np.ndarray) -> np.ndarray:
    """(Nb, lags, lags): the c_l at each of a symbol's last samples.

    An error with k samples left after it is fed on by the best filter of k taps, from Levinson's recursion.
    Cutting the long filter short would leave far more leakage.
    """
    count, depth = len(correlation), correlation.shape[1] - 1
    by_order = np.zeros((count, depth + 1, depth + 1), complex)
    by_order[:, :, 0], left = 1, correlation[:, 0].real
    for order in range(1, depth + 1):
        shorter = by_order[:, order - 1, : order + 1]
        reflection = -(shorter * correlation[:, order::-1]).sum(axis=1) / left
        by_order[:, order, : order + 1] = shorter + reflection[:, None] * shorter[:, ::-1].conj()
        left = left * (1 - abs(reflection) ** 2)
    lags = np.arange(1, depth + 1)
    orders = np.minimum(np.arange(depth)[::-1, None] + lags, depth)
    return np.ascontiguousarray(by_order[:, orders, lags], np.complex64)
