"""Spatial peak reduction as one would write it in batched NumPy and SciPy, inside the chain of `plain_ofdm`.

It clips at 4 dB, keeps what the users do not hear, and takes Polyak's step, four times. It is complex64 throughout,
and has both cores. It neither sets the DACs for the new signal nor keeps the EVM, so it does less than we do.
"""

import math

import numpy as np
from scipy import fft

from .plain_ofdm import ANTENNAS, BINS, SIZE, STEP, STREAMS, SYMBOLS, converted, in_time, precoded

LEVEL_DB, _STEPS = 4.0, 4
_LEVEL = np.float32(math.sqrt(10 ** (LEVEL_DB / 10) * STREAMS / ANTENNAS) / STEP)


def _energies(values: np.ndarray) -> np.ndarray:
    rails = np.ascontiguousarray(values).view(np.float32).reshape(SYMBOLS, -1)
    return np.einsum("ki,ki->k", rails, rails)


def reduced(rng: np.random.Generator) -> np.ndarray:
    """One update's samples."""
    channel, inverse, _, x = precoded(rng)
    for _ in range(_STEPS):
        cut = in_time(x)
        cut *= _LEVEL / np.maximum(abs(cut), _LEVEL) - 1
        excess = _energies(cut) / SIZE
        bins = np.ascontiguousarray(fft.fft(cut, norm="forward", overwrite_x=True, workers=2)[..., BINS].T)
        bins -= inverse @ (channel @ bins)
        x += bins * (excess / np.einsum("fnk,fnk->k", bins, bins.conj()).real)
    return in_time(x)


def transmit(rng: np.random.Generator) -> np.ndarray:
    return converted(reduced(rng))
