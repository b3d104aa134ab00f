"""The inner loops of timing and frequency recovery."""

import cmath
import math

import numpy as np

from .jit import INTEGER, REAL, helper, kernel, reads, writes

_FRESH_EVERY = 256  # samples after which a phasor is worked out anew, so that rounding cannot build up


@kernel(reads("c16", 2), REAL, REAL, writes("c16", 2))
def _rotate(samples: np.ndarray, cycles: float, origin: float, out: np.ndarray) -> None:
    turn, phasor = cmath.exp(2j * math.pi * cycles), 1 + 0j
    for n in range(len(samples)):
        phasor = phasor * turn if n % _FRESH_EVERY else cmath.exp(2j * math.pi * cycles * (n - origin))
        for column in range(samples.shape[1]):
            out[n, column] = samples[n, column] * phasor


def rotate(samples: np.ndarray, cycles: float, origin: float = 0.0) -> np.ndarray:
    """samples[n]·exp(j2π·cycles·(n − origin)), with time on axis 0."""
    rows = np.ascontiguousarray(samples, np.complex128).reshape(len(samples), -1)
    out = np.empty_like(rows)
    _rotate(rows, cycles, origin, out)
    return out.reshape(samples.shape)


def rotate_bins(spectrum: np.ndarray, cycles: float) -> np.ndarray:
    """The same for the bins of an FFT, whose upper half counts as negative."""
    rows, half = np.ascontiguousarray(spectrum, np.complex128).reshape(len(spectrum), -1), (len(spectrum) + 1) // 2
    out = np.empty_like(rows)
    _rotate(rows[:half], cycles, 0.0, out[:half])
    _rotate(rows[half:], cycles, len(rows) - half, out[half:])
    return out.reshape(spectrum.shape)


@kernel(reads("c8", 2), writes("f4", 1))
def _add_power(rows: np.ndarray, total: np.ndarray) -> None:
    for row in rows:
        for n in range(len(total)):
            total[n] += row[n].real * row[n].real + row[n].imag * row[n].imag


def add_power(rows: np.ndarray, total: np.ndarray) -> None:
    """Add |·|² of each row's first values to the float32 vector `total`."""
    if rows.shape[1] < len(total):
        raise ValueError(f"rows of {rows.shape[1]} values cannot fill {len(total)}")
    _add_power(np.ascontiguousarray(rows, np.complex64), total)


@kernel(reads("c16", 3), reads("c16", 3), writes("f8", 1))
def _change_scores(errors: np.ndarray, sent: np.ndarray, scores: np.ndarray) -> int:
    steps, carriers, antennas = errors.shape
    terms = 0
    for carrier in range(carriers):
        for antenna in range(antennas):
            for stream in range(sent.shape[2]):
                noise = energy = 0.0
                for step in range(steps):
                    error, symbol = errors[step, carrier, antenna], sent[step, carrier, stream]
                    noise += (error.real**2 + error.imag**2) / steps
                    energy += symbol.real**2 + symbol.imag**2
                if noise * energy == 0:
                    continue
                terms, total, so_far = terms + 1, 0j, 0.0
                for step in range(steps - 1):
                    symbol = sent[step, carrier, stream]
                    total += errors[step, carrier, antenna] * symbol.conjugate()
                    so_far += symbol.real**2 + symbol.imag**2
                    spread = so_far * (energy - so_far) / energy
                    if spread > 1e-9 * energy:
                        scores[step + 1] += (total.real**2 + total.imag**2) / (noise * spread)
    return terms


def change_scores(errors: np.ndarray, sent: np.ndarray) -> tuple[np.ndarray, int]:
    """How much a fit would gain, in noise variances, if its gains could change at each step.

    Both arrays are (steps, subcarriers, width). With no change, a score is the sum of so many unit exponentials as
    the second result says.
    """
    if errors.shape[:2] != sent.shape[:2]:
        raise ValueError(f"errors {errors.shape} and symbols {sent.shape} must cover the same steps")
    scores = np.zeros(len(errors))
    errors, sent = np.ascontiguousarray(errors, np.complex128), np.ascontiguousarray(sent, np.complex128)
    return scores, _change_scores(errors, sent, scores)


@helper
def _quadratic(gram: np.ndarray, x: float) -> float:
    total = 0.0
    for row in range(len(gram) - 1, -1, -1):
        inner = 0.0
        for column in range(len(gram) - 1, -1, -1):
            inner = inner * x + gram[row, column]
        total = total * x + inner
    return total


@helper
def _ratio(above: np.ndarray, below: np.ndarray, x: float) -> float:
    return _quadratic(above, x) / max(_quadratic(below, x), 1e-300)


@kernel(reads("f8", 2), reads("f8", 2), REAL, REAL, REAL)
def _climb_ratio(above: np.ndarray, below: np.ndarray, x: float, step: float, limit: float) -> tuple[float, ...]:
    curvature = 0.0
    for level in range(3):
        left, middle, right = _ratio(above, below, x - step), _ratio(above, below, x), _ratio(above, below, x + step)
        while max(left, right) > middle:
            x += step if right > left else -step
            if abs(x) > limit:
                return x, 0.0, 0.0, 0.0
            left, middle = _ratio(above, below, x - step), _ratio(above, below, x)
            right = _ratio(above, below, x + step)
        bend = 2 * middle - left - right
        if bend > 0:
            x += step * (right - left) / (2 * bend)
        if level == 1:
            curvature = max(bend, 0.0) / step**2
        step /= 8
    return x, curvature, _ratio(above, below, x), _ratio(above, below, 0.0)


def series_gram(terms: np.ndarray) -> np.ndarray:
    """G, for which ‖Σ terms[m]·xᵐ‖² = Σ G[m, n]·xᵐ⁺ⁿ. Those of the parts of a signal add up."""
    reals = np.ascontiguousarray(terms, np.complex128).reshape(len(terms), -1).view(np.float64)
    return reals @ reals.T


def climb_series(above: np.ndarray, below: np.ndarray, start: float, step: float, limit: float) -> tuple[float, ...]:
    """The maximum next to `start` of the ratio of two `series_gram`, where `step` is well inside the peak.

    It gives x, minus the second derivative there, the ratio there, and the ratio at 0. The series hold up to
    ±`limit`, so the climb ends at the first x beyond that.
    """
    return _climb_ratio(above, below, start, step, limit)


@kernel(reads("c16", 2), writes("c16", 2), writes("f8", 2))
def _window_moments(samples: np.ndarray, means: np.ndarray, variances: np.ndarray) -> None:
    length = len(samples) // len(means)
    for window in range(len(means)):
        for column in range(samples.shape[1]):
            total, spread = 0j, 0.0
            for n in range(window * length, (window + 1) * length):
                total += samples[n, column]
            mean = total * (1 / length)
            for n in range(window * length, (window + 1) * length):
                spread += (samples[n, column].real - mean.real) ** 2 + (samples[n, column].imag - mean.imag) ** 2
            means[window, column], variances[window, column] = mean, spread / length


@kernel(reads("c16", 2), reads("f8", 2), INTEGER, writes("c16", 1), writes("f8", 2))
def _quiet_moments(means: np.ndarray, variances: np.ndarray, length: int, mean: np.ndarray, out: np.ndarray) -> None:
    levels = variances.sum(axis=1)
    (quiet,) = np.nonzero(levels <= 4 * levels.min())
    for column in range(means.shape[1]):
        total, within, between = 0j, 0.0, 0.0
        for window in quiet:
            total, within = total + means[window, column], within + variances[window, column]
        mean[column] = total / len(quiet)
        for window in quiet:
            away = means[window, column] - mean[column]
            between += away.real**2 + away.imag**2
        out[0, column] = (within + between) / len(quiet)
        # Slow signals, unlike an offset, differ from window to window.
        out[1, column] = max(out[0, column] / length, between / len(quiet)) / len(quiet)


def quiet_moments(samples: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over the quietest windows of `length` samples: each column's mean, its variance, and the variance of the mean."""
    count, width = len(samples) // length, samples.shape[1]
    if not count:
        raise ValueError(f"{len(samples)} samples fill no window of {length}")
    means, variances = np.empty((count, width), complex), np.empty((count, width))
    _window_moments(np.ascontiguousarray(samples[len(samples) % length :], np.complex128), means, variances)
    mean, out = np.empty(width, complex), np.empty((2, width))
    _quiet_moments(means, variances, length, mean, out)
    return mean, out[0], out[1]


@kernel(reads("c16", 2), REAL, writes("i8", 2))
def _at_the_top(samples: np.ndarray, width: float, counts: np.ndarray) -> None:
    for column in range(samples.shape[1]):
        high = low = size = 0.0
        for value in samples[:, column]:
            high, low = max(high, max(value.real, value.imag)), min(low, min(value.real, value.imag))
            size = max(size, value.real**2 + value.imag**2)
        high, low, size = high * (1 - width), low * (1 - width), size * (1 - width) ** 2
        highs = lows = sizes = 0
        for value in samples[:, column]:
            highs += int(value.real >= high) + int(value.imag >= high)
            lows += int(value.real <= low) + int(value.imag <= low)
            sizes += int(value.real**2 + value.imag**2 >= size)
        counts[column, 0], counts[column, 1], counts[column, 2] = highs, lows, sizes


def at_the_top(samples: np.ndarray, width: float) -> np.ndarray:
    """(columns, 3): how many of I and Q, their negatives, and the magnitudes lie within `width` of the largest."""
    counts = np.empty((samples.shape[1], 3), np.int64)
    _at_the_top(np.ascontiguousarray(samples, np.complex128), width, counts)
    return counts


@kernel(reads("c16", 2), writes("f8", 1))
def _column_energies(samples: np.ndarray, out: np.ndarray) -> None:
    for column in range(samples.shape[1]):
        total = 0.0
        for n in range(len(samples)):
            total += samples[n, column].real ** 2 + samples[n, column].imag ** 2
        out[column] = total


def column_energies(samples: np.ndarray) -> np.ndarray:
    out = np.empty(samples.shape[1])
    _column_energies(np.ascontiguousarray(samples, np.complex128), out)
    return out
