"""How a block states its arithmetic."""

import math
from typing import NamedTuple


class Operations(NamedTuple):
    """Complex multiply-adds, for each sample on a block's first sample input and each update on its first other one."""

    per_sample: float = 0.0
    per_update: float = 0.0


def fft_operations(size: int) -> float:
    """One for each butterfly of a radix-2 transform."""
    return size / 2 * math.log2(size)


def inverse_operations(streams: int, antennas: int) -> float:
    """Of Hᴴ·(H·Hᴴ + χI)⁻¹: half a product for the Gram matrix, its inverse by Cholesky, and a whole product."""
    return 1.5 * streams**2 * antennas + streams**3 / 2
