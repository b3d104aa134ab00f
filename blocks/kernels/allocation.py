"""Power allocation over streams: classical water-filling, the paper's MAAS, and the exact optimum."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputError
from .buffers import aligned
from .jit import BOOLEAN, REAL, helper, kernel, reads, writes
from .simd import DOUBLES, load_some, prefetch, store_some

CLOSED_FORMS = ("maas", "optimal", "waterfill", "equal")
CLIMBS = ("bussgang", "qam", "fair")
_AHEAD = 512  # numbers; the hardware's own prefetcher stops at the end of each page


class Allocation(NamedTuple):
    powers: np.ndarray  # (..., streams), ω; they add up to the number of streams
    fallback: np.ndarray  # (...), where MAAS had no real root and `optimal` stood in


@helper
def _maas(snr: np.ndarray, delta: float, powers: np.ndarray) -> bool:
    """The paper's Algorithm 2, with snr = φ²/N0. False if the water level has no real root."""
    root = math.sqrt(4 - 3 * delta**2)
    c1 = -2 / (delta * (delta + root))  # the paper's C1, with the 0/0 at δ = 1 cancelled
    c2 = delta * (1 - delta**2) / root
    for m in range(len(snr)):
        powers[m] = snr[m] > 0
    for _ in range(len(snr)):
        active, square, constant = 0, 0.0, float(len(snr))
        for m in range(len(snr)):
            if powers[m] != 0:
                active, square, constant = active + 1, square + c2 * snr[m], constant - c1 / snr[m]
        discriminant = active**2 - 4 * square * constant
        if discriminant < 0:
            return False
        level, worst = 2 * constant / (active + math.sqrt(discriminant)), -1
        for m in range(len(snr)):
            if powers[m] != 0:
                powers[m] = c1 / snr[m] + level - level**2 * c2 * snr[m]
                if powers[m] < 0 and (worst < 0 or powers[m] < powers[worst]):
                    worst = m
        if worst < 0:
            total = 0.0
            for power in powers:
                total += power
            return abs(total - len(snr)) < 1e-6 * total  # at vanishing SNR the closed form loses its digits
        powers[worst] = 0
    return False


@helper
def _optimal(snr: np.ndarray, best: float, loss: float, powers: np.ndarray) -> None:
    """Maximise Σ log((1 + x)/(1 + loss·x)), x = snr·ω. With no loss this is water-filling."""
    total = len(snr)
    # The level is counted from where the best stream opens, which keeps its digits at very low SNR.
    low, high = 0.0, total * (1 + loss + loss * total * best)
    level = 1.0
    for _ in range(200):
        used = slope = 0.0
        for m in range(len(snr)):
            excess = max(snr[m] * level + (snr[m] / best - 1), 0.0)
            root = math.sqrt((1 + loss) ** 2 + 4 * loss * excess)
            powers[m] = 2 * excess / ((1 + loss + root) * snr[m]) if excess > 0 else 0.0
            used, slope = used + powers[m], slope + (excess > 0) / root
        if abs(used - total) < 1e-13 * total:
            return
        low, high = (level, high) if used < total else (low, level)
        level += (total - used) / slope
        if not low < level < high:
            level = (low + high) / 2


@kernel(reads("f8", 2), REAL, BOOLEAN, writes("f8", 2), writes("?", 1))
def _allocate(snrs: np.ndarray, delta: float, maas: bool, powers: np.ndarray, fallback: np.ndarray) -> None:
    for i in range(len(snrs)):
        best = 0.0
        for snr in snrs[i]:
            best = max(best, snr)
        if best > 0 and not (maas and _maas(snrs[i], delta, powers[i])):
            fallback[i] = maas
            _optimal(snrs[i], best, 1 - delta**2, powers[i])


def allocate_power(
    gains: ArrayLike, noise: float, method: str = "maas", delta: float = 1.0, weights: ArrayLike = 1.0
) -> Allocation:
    """Share a power of one per stream among streams of gain φ (last axis), at noise power N0 and DAC factor δ.

    `method` is `maas`, `optimal`, `waterfill` (blind to δ) or `equal` (in proportion to `weights`).
    Streams of zero gain get nothing.

    >>> allocate_power([3, 2, 1.5, 0.8], noise=4, method="waterfill").powers.round(4)
    array([1.963 , 1.4074, 0.6296, 0.    ])
    """
    if method in CLIMBS:
        raise InputError(f"allocation {method} needs the channel and the beams, not only gains: use an Allocator block")
    if method not in CLOSED_FORMS:
        raise InputError(f"unknown allocation {method!r}; use maas, optimal, waterfill or equal")
    gains = np.asarray(gains, float)
    if not (np.isfinite(gains).all() and noise > 0 and 0 < delta <= 1):
        raise InputError("power allocation needs finite gains, a positive noise power and 0 < δ ≤ 1")
    streams = gains.shape[-1]
    fallback = np.zeros(gains.shape[:-1], bool)
    if method == "equal":
        powers = (gains != 0) * np.asarray(weights, float)
    else:
        powers = np.zeros(gains.shape)
        snrs = np.ascontiguousarray(gains**2 / noise).reshape(-1, streams)
        delta = 1.0 if method == "waterfill" else delta
        _allocate(snrs, delta, method == "maas", powers.reshape(-1, streams), fallback.reshape(-1))
    used = powers.sum(axis=-1, keepdims=True)
    return Allocation(powers * streams / np.where(used > 0, used, 1), fallback)


@kernel(reads("f8", 3), reads("f8", 2), writes("f8", 3))
def _scale_columns(matrices: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    count, rows, width = matrices.shape
    for i in range(count):
        for row in range(i * rows, (i + 1) * rows):
            for column in range(0, width, DOUBLES):
                at, left = row * width + column, width - column
                prefetch(matrices, at + _AHEAD)
                prefetch(out, at + _AHEAD)
                factor = load_some(factors, i * width + column, DOUBLES, left)
                store_some(out, at, load_some(matrices, at, DOUBLES, left) * factor, left)


def load_columns(directions: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """P = V·diag(ω)^½ for complex128 directions (..., Nb, Nu) and powers (..., Nu)."""
    *batch, antennas, streams = directions.shape
    loaded = aligned(directions.shape, np.complex128)
    # Scaling the real view spares a complex multiplication.
    amplitudes = np.repeat(np.broadcast_to(np.sqrt(powers, dtype=float), (*batch, streams)), 2, axis=-1)
    rails = np.ascontiguousarray(directions, np.complex128).view(np.float64).reshape(-1, antennas, 2 * streams)
    _scale_columns(rails, amplitudes.reshape(-1, 2 * streams), loaded.view(np.float64).reshape(rails.shape))
    return loaded
