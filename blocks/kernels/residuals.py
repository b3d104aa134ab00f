"""Sums over one user's (steps, subcarriers, width) arrays, which say what the errors of a fit go with."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from .jit import INTEGER, REAL, inline, kernel, reads, writes
from .simd import DOUBLES, convert, element, evens, fma, lane_sum, load_some, odds, splat, swap_pairs


@inline
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


def _doubles(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.complex128)


@kernel(reads("c8", 2), writes("i8", 1))
def _find_audible(rows: np.ndarray, found: np.ndarray) -> int:
    count, width = 0, 2 * rows.shape[1]
    for row in range(len(rows)):
        for at in range(row * width, (row + 1) * width):
            if element(rows, at):
                found[np.uint64(count)] = row
                count += 1
                break
    return count


def audible_steps(values: np.ndarray) -> np.ndarray:
    """The numbers of the steps that are not zero throughout."""
    found = np.empty(len(values), np.int64)
    return found[: _find_audible(np.ascontiguousarray(values, np.complex64).reshape(len(values), -1), found)]


@kernel(reads("c16", 3), reads("c16", 3), reads("i8", 1), writes("f8", 2))
def _explained(errors: np.ndarray, by: np.ndarray, lags: np.ndarray, out: np.ndarray) -> None:
    steps, carriers, antennas = errors.shape
    for carrier in range(carriers):
        for antenna in range(antennas):
            noise = 0.0
            for t in range(steps):
                noise += _square(errors[t, carrier, antenna])
            for column in range(by.shape[2]):
                for lag in lags:
                    overlap, energy, first = 0j, 0.0, max(lag, 0)
                    for n in range(steps - abs(lag)):
                        value = by[np.uint64(first + n - lag), carrier, column]
                        overlap += errors[np.uint64(first + n), carrier, antenna] * value.conjugate()
                        energy += _square(value)
                    if energy > 0:
                        out[column, antenna] += _square(overlap) / energy - noise / steps


def explained(errors: np.ndarray, by: np.ndarray, lags: tuple[int, ...] = (0,)) -> np.ndarray:
    """(columns of `by`, antennas): the errors' energy that goes with each, less what chance gives.

    Each subcarrier has a gain of its own, for each of the `lags`, which are in steps.
    """
    if errors.shape[:2] != by.shape[:2]:
        raise ValueError(f"errors {errors.shape} and signals {by.shape} must cover the same steps")
    out = np.zeros((by.shape[2], errors.shape[2]))
    _explained(_doubles(errors), _doubles(by), np.array(lags, np.int64), out)
    return out


@kernel(reads("i8", 1), reads("c16", 2), REAL, writes("c16", 1))
def _tone_sums(steps: np.ndarray, rows: np.ndarray, cycles: float, sums: np.ndarray) -> complex:
    turn, whole = cmath.exp(-2j * math.pi * cycles), 0j
    for column in range(rows.shape[1]):
        phasor = total = whole = 0j
        for t in range(len(steps)):
            phasor = (
                phasor * turn if t and steps[t] == steps[t - 1] + 1 else cmath.exp(-2j * math.pi * cycles * steps[t])
            )
            total, whole = total + rows[t, column] * phasor, whole + phasor
        sums[column] = total
    return whole


def tone_sums(steps: np.ndarray, errors: np.ndarray, cycles: float) -> tuple[np.ndarray, complex]:
    """Σ errors·exp(−j2π·cycles·steps) as (subcarriers, antennas), and the sum of those phasors alone."""
    if len(steps) != len(errors):
        raise ValueError(f"{len(steps)} steps cannot number {len(errors)} rows")
    sums, rows = np.empty(errors.shape[1:], complex), _doubles(errors).reshape(len(errors), -1)
    return sums, _tone_sums(np.ascontiguousarray(steps, np.int64), rows, cycles, sums.reshape(-1))


@kernel(reads("c8", 3), reads("c8", 3), INTEGER, writes("f8", 2))
def _window_powers(received: np.ndarray, errors: np.ndarray, length: int, out: np.ndarray) -> tuple[float, ...]:
    total = 0.0
    for window in range(out.shape[1]):
        signals = noises = reals = imags = splat(0.0, DOUBLES)
        for at in range(2 * window * length, 2 * (window + 1) * length, DOUBLES):
            left = 2 * (window + 1) * length - at
            error = convert(load_some(errors, at, DOUBLES, left), np.float64)
            fitted = convert(load_some(received, at, DOUBLES, left), np.float64) - error
            signals, noises = fma(fitted, fitted, signals), fma(error, error, noises)
            reals, imags = fma(error, fitted, reals), fma(swap_pairs(error), fitted, imags)
        signal, noise, real = lane_sum(signals), lane_sum(noises), lane_sum(reals)
        imag, total = lane_sum(evens(imags) - odds(imags)), total + signal
        out[0, window] = max(noise - (real * real + imag * imag) / signal if signal > 0 else noise, 0.0) / length
        out[1, window] = real * math.sqrt(2 * length / (signal * noise)) if signal * noise > 0 else 0.0
    ordered = out[2]
    for window in range(len(ordered)):
        at = window
        while at and ordered[at - 1] > out[0, window]:
            ordered[at], at = ordered[at - 1], at - 1
        ordered[at] = out[0, window]
    return total / (length * len(ordered)), ordered[len(ordered) // 4], ordered[-1]


class WindowPowers(NamedTuple):
    errors: np.ndarray  # in each window, those that no change of the gain explains
    leanings: np.ndarray  # standard deviations by which each one's errors go with the fitted signal
    signal: float
    floor: float  # which a quarter of the windows' errors stay below
    peak: float


def window_powers(received: np.ndarray, errors: np.ndarray, steps: int) -> WindowPowers:
    """For the whole windows of so many steps, of which there are some hundreds at most."""
    if received.shape != errors.shape or not 0 < steps <= len(errors):
        raise ValueError(f"{received.shape} and {errors.shape} must be alike, and hold a window of {steps} steps")
    out, length = np.empty((3, len(errors) // steps)), steps * errors.size // len(errors)
    singles = np.ascontiguousarray(received, np.complex64), np.ascontiguousarray(errors, np.complex64)
    return WindowPowers(out[0], out[1], *_window_powers(*singles, length, out))
