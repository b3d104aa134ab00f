"""Finds the samples that carry nothing: silence, and NaN."""

import numpy as np

SILENT = 1e-4  # of the expected RMS, so 80 dB below it
_NONE = np.zeros(0, np.int64)


def empty_rows(samples: np.ndarray, rms: float = 1.0) -> np.ndarray:
    """Which of these (samples, width) are silent or NaN throughout. One value clears most rows, so this is quick."""
    if not samples.size:
        return _NONE
    limit = SILENT * rms
    is_loud = abs(samples[:, 0].real) > limit
    if is_loud.all():
        return _NONE
    doubtful = np.flatnonzero(~is_loud)
    return doubtful[~(abs(samples[doubtful]) > limit).any(axis=1)]


def invalid_rows(samples: np.ndarray) -> np.ndarray:
    """Which samples, of any shape, hold a NaN, infinite or huge value."""
    rails = samples.reshape(-1).view(samples.real.dtype)
    with np.errstate(all="ignore"):
        if np.isfinite(rails @ rails):
            return _NONE
        return np.flatnonzero(~(abs(rails) < 1e15).reshape(len(samples), -1).all(axis=1))
