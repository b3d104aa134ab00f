"""The transfer curve of one mid-rise DAC rail.

With b bits and step γ, code c runs from -2^(b-1) to 2^(b-1) - 1 and stands for the level γ(c + ½).
"""

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import InputError

MAX_BITS = 16


def check_bits(bits: ArrayLike) -> np.ndarray:
    """Return `bits` as integers, refusing anything but whole numbers from 1 to 16."""
    values = np.asarray(bits)
    if not np.all((values >= 1) & (values <= MAX_BITS) & (values == np.floor(values))):
        raise InputError(f"bits must be whole numbers from 1 to {MAX_BITS}, got {bits!r}")
    return values.astype(np.int64)


def dac_codes(x: ArrayLike, bits: ArrayLike, step: ArrayLike) -> np.ndarray:
    """The int16 code of the level nearest to each real input. `bits` and `step` broadcast against `x`."""
    if not np.all(np.asarray(step) > 0):
        raise InputError(f"the DAC step must be positive, got {step!r}")
    half = 2 ** (check_bits(bits) - 1)
    return np.clip(np.floor(np.divide(x, step)), -half, half - 1).astype(np.int16)


def dac_levels(codes: ArrayLike, step: ArrayLike) -> np.ndarray:
    """The level that each code stands for."""
    return (np.asarray(codes) + 0.5) * np.asarray(step)
