"""Follows a carrier's phase by decisions on square QAM."""

import cmath
import math

import numpy as np

from .jit import INTEGER, helper, kernel, reads, writes

_UNRELIABLE = 0.7  # of the error that random points would have; the loop coasts through such a block
_LARGEST_STEP = 0.5  # radians, from one block to the next


def half_step(side: int) -> float:
    """Half the distance between neighbours, for side² points of unit power."""
    return math.sqrt(1.5 / (side * side - 1))


@helper
def _level(value: float, top: float) -> float:
    return min(max(2 * np.floor(value / 2) + 1, -top), top)


@kernel(reads("c16", 2), reads("f8", 2), INTEGER, writes("f8", 1), writes("f8", 1))
def _follow(values: np.ndarray, weights: np.ndarray, side: int, phases: np.ndarray, errors: np.ndarray) -> None:
    phase, rate, top, scale = 0.0, 0.0, side - 1.0, math.sqrt((side * side - 1) / 1.5)
    for block in range(len(values)):
        phase += rate
        seen, error = phase, 0.0
        for _ in range(3):
            turn, overlap, error, total = cmath.exp(-1j * seen) * scale, 0j, 0.0, 1e-300
            for n in range(values.shape[1]):
                value, weight = values[block, n] * turn, weights[block, n]
                point = complex(_level(value.real, top), _level(value.imag, top))
                overlap += weight * value * point.conjugate()
                error += weight * ((value.real - point.real) ** 2 + (value.imag - point.imag) ** 2)
                total += weight
            more = math.atan2(overlap.imag, overlap.real)
            seen, error = seen + more, error / total * 1.5
            if abs(more) * side < 0.1:
                break
        if abs(seen - phase) > _LARGEST_STEP:  # these are points of another alphabet, turned until they fit
            error = max(error, 1.0)
        if error < _UNRELIABLE:
            trust = min(1.2 - 1.3 * error, 1.0)
            rate += trust * trust / 8 * (seen - phase)
            phase += trust * (seen - phase)
        phases[block], errors[block] = phase, error


def follow_phase(values: np.ndarray, weights: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The phase in each row of `values`, starting from 0, and the row's error over what random points would have."""
    if values.shape != weights.shape:
        raise ValueError(f"values {values.shape} and weights {weights.shape} must match")
    phases, errors = np.empty(len(values)), np.empty(len(values))
    _follow(
        np.ascontiguousarray(values, np.complex128), np.ascontiguousarray(weights, np.float64), side, phases, errors
    )
    return phases, errors


def decided(values: np.ndarray, side: int) -> np.ndarray:
    reals = np.ascontiguousarray(values, np.complex128).view(np.float64) / (2 * half_step(side))
    return (np.clip(2 * np.floor(reals) + 1, 1 - side, side - 1) * half_step(side)).view(np.complex128)
