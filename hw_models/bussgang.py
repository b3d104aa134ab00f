"""How a mid-rise DAC rail answers a Gaussian input.

Everything is in units of the input's standard deviation σ, so `step` is γ/σ.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ..common.compiler.decorators import helper, kernel, reads, writes
from .dac import check_bits

HERMITE_TERMS = 20  # orders 3, 5, … 41

# Below this step, sums over up to 65,535 thresholds are replaced by their Euler-Maclaurin series.
_FINE_STEP = 0.25
_SERIES = (1 / 24, -7 / 5760, 31 / 967680)
_NARROW = 0.01  # with an outermost level below this, the usual terms would cancel, so they are grouped otherwise
_FAR = 9.0  # thresholds beyond 9σ add nothing in double precision
_PEAK = 1 / math.sqrt(2 * math.pi)
_ROOT_FACTORIALS = np.sqrt([float(math.factorial(2 * term + 3)) for term in range(HERMITE_TERMS)])


@helper
def _coarse_moments(half: int, step: float) -> tuple[float, float]:
    gain, power = _PEAK, step / 4
    for level in range(1, min(half, int(_FAR / step) + 1)):
        t = level * step
        gain += 2 * _PEAK * math.exp(-t * t / 2)
        power += 2 * t * math.erfc(t / math.sqrt(2))
    return gain * step, power * step


@helper
def _fine_moments(half: int, step: float) -> tuple[float, float]:
    top = (half - 0.5) * step
    tail = math.erfc(top / math.sqrt(2)) / 2
    d0 = _PEAK * math.exp(-top * top / 2)  # dk is the density times the Hermite polynomial of order k
    d1 = top * d0
    d2 = top * d1 - d0
    d3 = top * d2 - 2 * d1
    d4 = top * d3 - 3 * d2
    d5 = top * d4 - 4 * d3
    c1, c2, c3 = _SERIES[0] * step**2, _SERIES[1] * step**4, _SERIES[2] * step**6
    if top < _NARROW:
        inside, square = math.erf(top / math.sqrt(2)), top * top
        inner_power = 2 * _PEAK * top * square * (1 / 3 - square / 10 + square * square / 56)
        ends = -c1 * d1 + c2 * (3 * d1 - top * d2) + c3 * (5 * d3 - top * d4)
        power = inner_power + inside * step * step / 12 + 2 * square * tail - 4 * ends
        return inside + 2 * (c1 * d1 + c2 * d3 + c3 * d5), power
    gain = 1 - 2 * tail + 2 * (c1 * d1 + c2 * d3 + c3 * d5)
    ends = c1 * (tail - d1) + c2 * (3 * d1 - top * d2) + c3 * (5 * d3 - top * d4)
    return gain, 1 + step * step / 12 + 2 * ((top * top - 1) * tail - d1) - 4 * ends


@kernel(reads("i8", 1), reads("f8", 1), writes("f8", 1), writes("f8", 1))
def _moments(bits: np.ndarray, step: np.ndarray, gain: np.ndarray, power: np.ndarray) -> None:
    for i in range(len(step)):
        half = 1 << (bits[i] - 1)
        if step[i] < _FINE_STEP:
            gain[i], power[i] = _fine_moments(half, step[i])
        else:
            gain[i], power[i] = _coarse_moments(half, step[i])


@kernel(reads("i8", 1), reads("f8", 1), writes("f8", 2))
def _hermite_sums(bits: np.ndarray, steps: np.ndarray, sums: np.ndarray) -> None:
    odd = np.empty(HERMITE_TERMS + 3)
    for i in range(len(steps)):
        half, step = 1 << (bits[i] - 1), steps[i]
        if step < _FINE_STEP:
            top = (half - 0.5) * step
            before, now = 0.0, top * _PEAK * math.exp(-top * top / 2)
            for term in range(len(odd)):
                order = 2 * term + 1
                odd[term] = now
                before, now = now, (top * top - 2 * order - 1) * now - order * (order - 1) * before
            c1, c2, c3 = _SERIES[0] * step**2, _SERIES[1] * step**4, _SERIES[2] * step**6
            for term in range(HERMITE_TERMS):
                sums[i, term] = 2 * (c1 * odd[term + 1] + c2 * odd[term + 2] + c3 * odd[term + 3] - odd[term])
            continue
        for level in range(min(half, int(_FAR / step) + 1)):
            square = (level * step) ** 2
            before, now = 0.0, (2 if level else 1) * step * _PEAK * math.exp(-square / 2)
            for term in range(HERMITE_TERMS):
                order = 2 * term
                before, now = now, (square - 2 * order - 1) * now - order * (order - 1) * before
                sums[i, term] += now


def _flatten(bits: ArrayLike, step: ArrayLike) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
    shape = np.broadcast(bits, step).shape
    flat_bits, flat_step = np.empty(shape, np.int64), np.empty(shape)
    flat_bits[...], flat_step[...] = bits, step
    return shape, flat_bits.reshape(-1), flat_step.reshape(-1)


def gaussian_moments(bits: ArrayLike, step: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The Bussgang gain E[x·Q(x)] and the output power E[Q(x)²] for a unit-variance input."""
    shape, flat_bits, flat_step = _flatten(bits, step)
    gain, power = np.empty_like(flat_step), np.empty_like(flat_step)
    _moments(flat_bits, flat_step, gain, power)
    return gain.reshape(shape), power.reshape(shape)


def hermite_terms(bits: ArrayLike, step: ArrayLike) -> np.ndarray:
    """The curve's coefficients on the orthonormal Hermite polynomials of order 3, 5, … 41 (last axis)."""
    shape, flat_bits, flat_step = _flatten(bits, step)
    sums = np.zeros((len(flat_step), HERMITE_TERMS))
    _hermite_sums(flat_bits, flat_step, sums)
    return (sums / _ROOT_FACTORIALS).reshape(*shape, HERMITE_TERMS)


@cache
def optimal_step(bits: int) -> float:
    """The step γ/σ with the least mean squared error.

    >>> round(optimal_step(2), 5)
    0.99569
    """
    check_bits(bits)
    # The error is least where it is orthogonal to the output: gain = power.
    low, high = 1e-5, 2.0
    for _ in range(60):
        middle = (low + high) / 2
        gain, power = gaussian_moments(bits, middle)
        low, high = (middle, high) if gain > power else (low, middle)
    return low


def bussgang_factor(bits: ArrayLike, step: ArrayLike | None = None) -> float:
    """The paper's δ: the DAC's gain once its output is scaled back to the input's power.

    `step` is γ/σ, the optimal one by default. With one entry per antenna, δ is that of the whole array
    when every antenna gets the same input power. Infinite `bits` give 1.

    >>> round(bussgang_factor(3), 6)
    0.981102
    """
    if np.all(np.asarray(bits) == math.inf):
        return 1.0
    whole = check_bits(bits)
    if step is None:
        step = np.reshape([optimal_step(int(b)) for b in whole.flat], whole.shape)
    gain, power = gaussian_moments(whole, step)
    return float(gain.mean() / np.sqrt(power.mean()))


def max_accurate_snr_db(delta: float, streams: int) -> float:
    """The SNR up to which the paper holds its series for the sum rate accurate: SNR·(1-δ²)/Nu ≤ 0.01."""
    return 10 * math.log10(0.01 * streams / (1 - delta**2)) if delta < 1 else math.inf
