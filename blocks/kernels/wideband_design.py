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
from .jit import REAL, kernel, reads, writes
from .simd import DOUBLES, fma, load, splat, store

_MOST_TAPS = 12  # at 3 bits, 8 taps give 0.3 dB less ACLR, and 24 give 0.3 dB more


class Steering(NamedTuple):
    """What an estimate decides. The first axis is the turn at which an antenna is quantized."""

    order: np.ndarray  # (Nb,): the antenna of each turn
    columns: np.ndarray  # (Nb, groups, Nu) complex64: h_n
    filters: np.ndarray  # (Nb, groups, Nu) complex64: the conjugate of k_n
    correlation: np.ndarray  # (Nb, lags): the inverse transform of W_n, with b = 0
    own_correlation: np.ndarray  # (Nb, lags): that of λ + ‖h_n‖², for the later passes
    regulariser: float  # λ


@kernel(
    reads("c16", 3), reads("i8", 1), REAL, writes("f8", 3), writes("f8", 2),
    writes("c8", 3), writes("c8", 3), writes("f8", 3),
)  # fmt: skip
def _steer(
    estimates: np.ndarray, order: np.ndarray, regulariser: float, inverse: np.ndarray, solved: np.ndarray,
    columns: np.ndarray, filters: np.ndarray, costs: np.ndarray,
) -> None:  # fmt: skip
    """Sherman-Morrison, from the last turn back. Row j of `inverse` is its column j: real parts, then imaginary."""
    streams, stride = estimates.shape[1], solved.shape[1]
    for f in range(len(estimates)):
        inverse[:] = 0
        for m in range(streams):
            inverse[m, 0, m] = 1 / regulariser
        for turn in range(len(order) - 1, -1, -1):
            h = estimates[f, :, order[turn]]
            for i in range(0, stride, DOUBLES):
                real = imag = splat(0.0, DOUBLES)
                for j in range(streams):
                    a, b = load(inverse, 2 * j * stride + i, DOUBLES), load(inverse, (2 * j + 1) * stride + i, DOUBLES)
                    real, imag = real + fma(h[j].real, a, b * -h[j].imag), imag + fma(h[j].real, b, a * h[j].imag)
                store(solved, i, real)
                store(solved, stride + i, imag)
            cost = norm = 0.0
            for m in range(streams):
                cost += h[m].real * solved[0, m] + h[m].imag * solved[1, m]
                norm += h[m].real ** 2 + h[m].imag ** 2
            costs[0, turn, f], costs[1, turn, f] = max(cost, 0.0), norm
            weight = 1 / (1 + max(cost, 0.0))
            for j in range(streams):
                k_re, k_im = solved[0, j] * weight, solved[1, j] * weight
                columns[turn, f, j], filters[turn, f, j] = h[j], complex(k_re, -k_im)
                for i in range(0, stride, DOUBLES):
                    a, b, at = load(solved, i, DOUBLES), load(solved, stride + i, DOUBLES), 2 * j * stride + i
                    store(inverse, at, fma(-k_im, b, fma(-k_re, a, load(inverse, at, DOUBLES))))
                    store(inverse, at + stride, fma(k_im, a, fma(-k_re, b, load(inverse, at + stride, DOUBLES))))


def lag_phases(cycles: np.ndarray, transform_size: int) -> np.ndarray:
    """exp(j2π·f·lag) for frequencies in cycles a sample, at the lags that the feedback spans."""
    return np.exp(2j * np.pi * np.outer(cycles, np.arange(min(_MOST_TAPS, transform_size // 2) + 1)))


def design_steering(estimates: np.ndarray, regulariser: float, steps: np.ndarray, phases: np.ndarray) -> Steering:
    """For estimates (groups, Nu, Nb). `phases` (groups, lags) is each group's share of an inverse transform."""
    groups, streams, antennas = estimates.shape
    estimates = np.ascontiguousarray(estimates, np.complex128)
    rails = estimates.view(np.float64).reshape(-1, 2 * antennas)
    gains = np.einsum("ki,ki->i", rails, rails).reshape(-1, 2).sum(axis=1) / groups
    order = np.argsort(-(steps**2) * (regulariser + gains), kind="stable")  # those that err least come last
    stride = round_up(streams, DOUBLES)
    columns, filters = (aligned((antennas, groups, streams), np.complex64) for _ in range(2))
    work = aligned((streams, 2, stride), np.float64), aligned((2, stride), np.float64)
    costs = np.empty((2, antennas, groups))
    _steer(estimates, order, regulariser, *work, columns, filters, costs)
    correlation, own = np.einsum("knf,fl->knl", costs, phases)
    correlation[:, 0] += 1
    own[:, 0] += regulariser
    return Steering(order, columns, filters, correlation, own, regulariser)


def feedback_taps(correlation: np.ndarray) -> np.ndarray:
    """The c_l for which 1 + Σ c_l·z^−l leaves the least noise under each weight: its prediction-error filter."""
    lags = np.arange(correlation.shape[1] - 1)
    apart = lags[:, None] - lags
    entries = correlation.take(abs(apart), axis=1)
    toeplitz = np.where(apart >= 0, entries, entries.conj())
    return -np.linalg.solve(toeplitz, correlation[:, 1:, None])[..., 0]
