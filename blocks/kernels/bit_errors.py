"""Bit errors of Gray-coded square QAM under hard decisions."""

import math

import numpy as np

from .jit import INTEGER, inline, kernel, reads
from .simd import element

RAIL_BITS = {"qpsk": 1, "16qam": 2, "64qam": 3, "256qam": 4}
_ONES = np.array([bin(word).count("1") for word in range(16)])


@inline
def _gray_label(value: float, levels: int, scale: float) -> int:
    level = value * scale + levels / 2
    index = int(min(level, levels - 1)) if level > 0 else 0
    return index ^ (index >> 1)


@kernel(reads("c8", 2), reads("c8", 2), reads("?", 1), INTEGER)
def _count(symbols: np.ndarray, estimates: np.ndarray, active: np.ndarray, rail_bits: int) -> int:
    levels, width, errors = 1 << rail_bits, 2 * len(active), 0
    scale = math.sqrt((levels * levels - 1) / 6)
    for row in range(len(symbols)):
        for rail in range(width):
            sent = _gray_label(element(symbols, row * width + rail), levels, scale)
            decided = _gray_label(element(estimates, row * width + rail), levels, scale)
            errors += _ONES[sent ^ decided] * active[rail >> 1]
    return errors


def count_bit_errors(
    symbols: np.ndarray, estimates: np.ndarray, active: np.ndarray, modulation: str
) -> tuple[int, int]:
    """Bits in error and bits sent, on the `active` streams of two (samples, Nu) complex64 arrays."""
    if not symbols.shape == estimates.shape == (len(symbols), len(active)):
        raise ValueError(f"symbols {symbols.shape} and estimates {estimates.shape} must match")
    rail_bits = RAIL_BITS[modulation]
    errors = _count(np.ascontiguousarray(symbols), estimates, np.ascontiguousarray(active), rail_bits)
    return errors, 2 * rail_bits * len(symbols) * int(active.sum())
