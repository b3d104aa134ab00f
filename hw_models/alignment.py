"""Lines the recording of a device's output up with that of its input."""

import numpy as np

from ..common.errors import InputError

_LEAST_COHERENCE = 0.5  # the share of the output's power that a gain and a delay must explain
_REACH = 32  # of the interpolator, in samples to either side
_STEPS = 256  # in a sample


def _advanced(y: np.ndarray, fraction: float) -> np.ndarray:
    """y[t + fraction], without the first and the last `_REACH` samples."""
    times = np.arange(-_REACH, _REACH + 1) + fraction
    return np.convolve(y, np.sinc(times) * np.cos(np.pi * times / (2 * _REACH + 2)) ** 2, "valid")


def _coherence(x: np.ndarray, y: np.ndarray) -> float:
    return abs(np.vdot(x, y)) ** 2 / max(np.vdot(x, x).real * np.vdot(y, y).real, 1e-300)


def aligned_pair(x: np.ndarray, y: np.ndarray, fewest: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The stretch that both have in common, and the delay in samples that was taken out of `y`."""
    if len(x) < fewest:
        raise InputError(f"it has {len(x):,} samples, and a fit needs {fewest:,} or more")
    for name, samples in (("input", x), ("output", y)):
        if not np.isfinite(samples).all():
            raise InputError(f"its {name} holds NaN or infinite samples")
        if not samples.any():
            raise InputError(f"its {name} is silent")
    size = 2 * len(x)
    correlation = np.fft.ifft(np.fft.fft(y, size) * np.fft.fft(x, size).conj())
    peak = int(abs(correlation).argmax())
    whole, around = peak - size * (peak > len(x)), correlation[(peak + np.arange(-_REACH, _REACH + 1)) % size]
    fraction = max(np.linspace(-0.5, 0.5, _STEPS + 1).tolist(), key=lambda each: abs(_advanced(around, each)[0]))
    x, y = (x[: len(x) - whole], y[whole:]) if whole >= 0 else (x[-whole:], y[:whole])
    if len(x) < fewest:
        raise InputError(
            f"its input and output cannot be aligned: at their best delay, only {len(x):,} samples overlap"
        )
    x, y = x[_REACH:-_REACH], _advanced(y, fraction)
    if (coherence := _coherence(x, y)) < _LEAST_COHERENCE:
        raise InputError(
            f"its input and output cannot be aligned: at their best delay, the input explains {coherence:.0%} of the "
            "output; they must be of one signal, at one rate and carrier frequency, with I and Q the same way round"
        )
    return x, y, whole + fraction
