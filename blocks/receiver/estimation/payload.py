"""One frame's symbols at one user: equalised by its pilots, steadied by decisions where they are QAM, and judged.

Arrays are (steps, subcarriers, the user's streams). The payload is not known, so its alphabet is found by trial.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ....common.rounding import divide_up
from ...core.numerology import Numerology
from ...kernels.decisions import decided, follow_phase, half_step
from ..synchronisation.signals import power, share_by_chance

_FALSE_FIND = 1e-4
_SIDES = (2, 4, 8, 16)  # of the square alphabets that are tried
_BLOCK, _GROUP = 32, 128  # the fewest values that give a phase, and that are judged together
# Errors count against those of random points.
_RECOGNISED, _HARMFUL, _LOST = 0.5, 0.3, 0.85
_SILENT, _LOUD = 0.4, 2.2  # of the pilots' power
_BEYOND_CHANCE = 12  # noise variances


class Equalised(NamedTuple):
    pilots: np.ndarray
    payload: np.ndarray
    weights: np.ndarray  # (subcarriers, streams): how far each is to be trusted
    noise: float  # what the pilots leave, over their power


class Decisions(NamedTuple):
    payload: np.ndarray  # without the phase that they show
    points: np.ndarray
    is_good: np.ndarray  # for each step
    is_bad: np.ndarray  # a silent step is neither
    is_clear: bool  # the best of them have next to no errors
    last_phase: float


class Lateness(NamedTuple):
    """Of symbols, in samples."""

    at_pilots: float
    per_step: float
    spread: float  # of that


def equalised(heard: np.ndarray, pilots: np.ndarray) -> Equalised | None:
    """None if these `pilots`, which are orthogonal, are not at the start of what was `heard`."""
    known = heard[: len(pilots)]
    gains = np.einsum("tfa,tfs->fas", known, pilots.conj()) / len(pilots)
    fitted, values = pilots[0].size, pilots.shape[0] * pilots.shape[1]
    if len(pilots) * power(gains).sum() <= power(known).sum() * share_by_chance(fitted, values, _FALSE_FIND):
        return None
    inverse = np.linalg.pinv(gains) if gains.shape[1] > 1 else gains.conj() / (power(gains) + 1e-300)
    symbols, growth = np.einsum("fsa,tfa->tfs", inverse, heard), power(inverse).sum(axis=2)
    weights = np.divide(1, growth, out=np.zeros_like(growth), where=growth > 0)
    weights /= weights.mean()
    left = (power(symbols[: len(pilots)] - pilots) * weights).mean() * len(pilots) / (len(pilots) - pilots.shape[2])
    return Equalised(symbols[: len(pilots)], symbols[len(pilots) :], weights, float(left))


def _rows(values: np.ndarray, steps: int) -> np.ndarray:
    """So many steps in each. The last is filled with zeros."""
    flat = values.reshape(len(values), -1)
    return np.concatenate([flat, np.zeros((-len(flat) % steps, flat.shape[1]))]).reshape(-1, steps * flat.shape[1])


def _group_means(values: np.ndarray, each: int) -> np.ndarray:
    """Of so many neighbours. The last group takes what is left over."""
    starts = np.arange(0, max(len(values) - each, 0) + 1, each)
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))


def _by_step(values: np.ndarray, each: int, steps: int) -> np.ndarray:
    return values[np.minimum(np.arange(steps) // each, len(values) - 1)]


def _levels(frame: Equalised, steps: int) -> np.ndarray:
    return _group_means((power(frame.payload) * frame.weights).mean(axis=(1, 2)), steps)


def has_loud_burst(frame: Equalised) -> bool:
    """Whether a part of the payload is far louder than the rest, and than symbols of unit power."""
    levels = _levels(frame, divide_up(_GROUP, frame.weights.size))
    usual = np.median(levels[levels > _SILENT]) if (levels > _SILENT).any() else 0
    # Weights that differ, as on a channel with deep fades, leave fewer values to average.
    return bool(levels.max() > max(_LOUD, 1 + 0.6 * np.sqrt(power(frame.weights).mean())) * max(usual, 1 + frame.noise))


def decisions(frame: Equalised) -> Decisions | None:
    """None unless a part of the payload is clearly QAM."""
    count, width = len(frame.payload), frame.weights.size
    if count * width < _GROUP:
        return None
    block = divide_up(_BLOCK, width)
    blocks = divide_up(_GROUP, block * width)
    values, weights = _rows(frame.payload, block), _rows(np.broadcast_to(frame.weights, frame.payload.shape), block)
    levels = _levels(frame, block * blocks)
    roundness = abs(_group_means((frame.payload**2 * frame.weights).mean(axis=(1, 2)), block * blocks))
    may_be_qam, best = (abs(levels - 1) < 0.4) & (roundness < 0.4), None
    if not may_be_qam.any():
        return None
    sizes = power(frame.payload[_by_step(may_be_qam, block * blocks, count)])
    is_one_ring = ((sizes - 1) ** 2 * frame.weights).mean() < 0.15
    for side in _SIDES:
        if frame.noise > 2 * half_step(side) ** 2 and side > _SIDES[0]:  # no decision could be trusted
            break
        if side > _SIDES[0] and is_one_ring:  # PSK fits a part of a larger QAM, at the wrong phase
            break
        phases, errors = follow_phase(values, weights, side)
        errors = _group_means(errors[: count // block], blocks)
        least = errors[may_be_qam].min()
        is_noise = least * half_step(side) ** 2 / 1.5 < 4 * frame.noise + 0.02 * half_step(side) ** 2
        if least < _RECOGNISED and is_noise and (not best or least < best[0]):
            best = least, side, phases, errors
    if not best:
        return None
    least, side, phases, errors = best
    turns = np.interp(np.arange(count), block * np.arange(len(phases)) + (block - 1) / 2, phases)
    payload = frame.payload * np.exp(-1j * turns)[:, None, None]
    is_silent = np.convolve(np.pad(levels < _SILENT, 1), np.ones(3), "valid") > 0  # or partly so
    limit = max(_HARMFUL, min(5 * least, max(_LOST, least + 0.4)))
    is_good, is_bad = (_by_step(each & ~is_silent, block * blocks, count) for each in (errors <= limit, errors > limit))
    return Decisions(payload, decided(payload, side), is_good, is_bad, bool(least < _HARMFUL), float(phases[-1]))


def _slopes(points: np.ndarray, grid: Numerology | None) -> np.ndarray:
    """How the symbols change if they are read a sample later."""
    if grid:
        return points * (2j * np.pi * grid.offsets / grid.transform_size)[:, None]
    size = fft.next_fast_len(len(points))
    spectrum = fft.fft(points, size, axis=0) * (2j * np.pi * fft.fftfreq(size))[:, None, None]
    return fft.ifft(spectrum, axis=0)[: len(points)]


def lateness(frame: Equalised, pilots: np.ndarray, found: Decisions | None, grid: Numerology | None) -> Lateness | None:
    """By the pilots and the good decisions. None if it is chance, or harmless."""
    heard, points, is_used = frame.pilots, pilots, np.ones(len(pilots), bool)
    if found:
        heard, points = np.concatenate([heard, found.payload]), np.concatenate([points, found.points])
        is_used = np.append(is_used, found.is_good)
    slopes, errors = _slopes(points, grid)[is_used], (heard - points)[is_used]
    pulls, energies = (
        (each * frame.weights).sum(axis=(1, 2)) for each in (-(slopes.conj() * errors).real, power(slopes))
    )
    times = np.vander(np.flatnonzero(is_used) - (len(pilots) - 1) / 2, 2, increasing=True)
    if grid:  # there the gains take up a delay, so it is 0 at the pilots
        times[:, 0] = 0
    inverse = np.linalg.pinv(times.T @ (times * energies[:, None]))
    fit, left = inverse @ (pulls @ times), float((power(errors) * frame.weights).sum())
    if fit @ (pulls @ times) <= left * max(_BEYOND_CHANCE / errors.size, 0.02) or left < 1e-10 * errors.size:
        return None
    return Lateness(float(fit[0]), float(fit[1]), math.sqrt(inverse[1, 1] * left / errors.size))
