"""Finds the samples that carry nothing: silence, and NaN."""

import math

import numpy as np

from .jit import REAL, kernel, reads, writes
from .simd import WIDE, fma, lane_sum, load_some, splat

SILENT = 1e-4  # of the expected RMS, so 80 dB below it
WAVEFORM_GAPS = 0.15  # of a sampled waveform, which may be silent as part of it; a loaded LTE cell leaves 9 % empty
WAVEFORM_PAUSE = 2048  # silent samples on end that are no part of one
_NONE = np.zeros(0, np.int64)


@kernel(reads("f4", 2), REAL, writes("i8", 1))
def _find_empty(rails: np.ndarray, limit: float, found: np.ndarray) -> int:
    count = 0
    for row in range(len(rails)):
        column = 0
        while column < rails.shape[1] and not abs(rails[row, column]) > limit:  # the first value clears most rows
            column += 1
        if column == rails.shape[1]:
            found[count] = row
            count += 1
    return count


def empty_rows(samples: np.ndarray, rms: float = 1.0) -> np.ndarray:
    """Which of these (samples, width) are silent or NaN throughout."""
    found = np.empty(len(samples), np.int64)
    rails = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return found[: _find_empty(rails, SILENT * rms, found)]


@kernel(reads("f4", 1))
def _sum_of_squares(rails: np.ndarray) -> float:
    total = splat(np.float32(0), WIDE)
    for at in range(0, len(rails), WIDE):
        values = load_some(rails, at, WIDE, len(rails) - at)
        total = fma(values, values, total)
    return lane_sum(total)


def energy(samples: np.ndarray) -> float:
    """Σ|·|², in single precision. The BLAS under a system's numpy may be ten times slower at this."""
    with np.errstate(all="ignore"):
        return float(_sum_of_squares(_rails(samples).astype(np.float32, copy=False)))


def with_silence(samples: np.ndarray, length: int) -> np.ndarray:
    """With zeros after them, up to that length."""
    missing = length - len(samples)
    return np.concatenate([samples, np.zeros((missing, *samples.shape[1:]), samples.dtype)]) if missing else samples


def invalid_rows(samples: np.ndarray) -> np.ndarray:
    """Which samples, of any shape, hold a NaN, infinite or huge value."""
    if math.isfinite(energy(samples)):
        return _NONE
    return np.flatnonzero(~(abs(_rails(samples)) < 1e15).reshape(len(samples), -1).all(axis=1))


def _rails(samples: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(samples).reshape(-1).view(samples.real.dtype)
