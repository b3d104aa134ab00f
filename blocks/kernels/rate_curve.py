"""What an alphabet carries at each SINR, as a table that kernels read in both directions.

The information I, in nats, rises with the SINR at a slope that equals the symbol's least mean squared error. A
stream's depth is −ln of that error: the level to which mercury/water-filling has filled it.
"""

import math
from functools import cache

import numpy as np

from .bit_errors import RAIL_BITS
from .jit import inline

DEPTH, SINR, NATS, ERROR = range(4)  # the table's columns
_ROWS, _DEEPEST = 2048, 32.0  # rows are evenly spaced in the root of the depth
_PER_ROOT = _ROWS / math.sqrt(_DEEPEST)


def _least_error(levels: int, sinr: float) -> float:
    """Of square QAM in Gaussian noise: the variance of a rail given what is received, averaged over that."""
    points = (2 * np.arange(levels) - levels + 1) * math.sqrt(3 / (levels**2 - 1))
    reach = points[-1] * math.sqrt(sinr) + 7
    received = (np.arange(512) + 0.5) * (reach / 512)  # the other sign is its mirror image
    likely = np.exp(-((received[:, None] - points * math.sqrt(sinr)) ** 2) / 2)
    mean = (likely * points).sum(axis=1) / likely.sum(axis=1)
    spread = (likely * (points - mean[:, None]) ** 2).sum()
    return float(spread) * 2 * (reach / 512) / (levels * math.sqrt(2 * math.pi))


@cache
def rate_curve(modulation: str) -> np.ndarray:
    """(rows, 4), for a square QAM, or for Gaussian symbols under any other name."""
    depth = (np.arange(_ROWS + 1) / _PER_ROOT) ** 2
    error = np.exp(-depth)
    if modulation not in RAIL_BITS:
        return np.stack([depth, np.expm1(depth), depth, error], axis=1)
    levels = 2 ** RAIL_BITS[modulation]
    known = np.geomspace(1e-3, _DEEPEST * 2 * (levels**2 - 1) / 3, 320)
    depths = -np.log([_least_error(levels, each) for each in known])
    sinr = depth * np.exp(np.interp(np.log(depth.clip(1e-300)), np.log(depths), np.log(known / depths)))
    nats = np.concatenate([[0], np.cumsum(np.diff(sinr) * (error[1:] + error[:-1]) / 2)])
    return np.stack([depth, sinr, nats * (2 * math.log(levels) / nats[-1]), error], axis=1)


@inline
def _between(curve: np.ndarray, row: int, column: int, share: float) -> float:
    return curve[row, column] + share * (curve[row + 1, column] - curve[row, column])


@inline
def at_depth(curve: np.ndarray, depth: float) -> tuple[float, float, float, float]:
    """The SINR and the information, and the slope of each."""
    row = int(math.sqrt(depth) * _PER_ROOT) if 0 <= depth < 0.9999 * _DEEPEST else _ROWS - 1
    per_depth = 1 / (curve[row + 1, DEPTH] - curve[row, DEPTH])
    share = (depth - curve[row, DEPTH]) * per_depth
    return (
        _between(curve, row, SINR, share),
        _between(curve, row, NATS, min(share, 1.0)),
        (curve[row + 1, SINR] - curve[row, SINR]) * per_depth,
        (curve[row + 1, NATS] - curve[row, NATS]) * per_depth,
    )


@inline
def at_sinr(curve: np.ndarray, sinr: float) -> tuple[float, float, float]:
    """The depth, the information, and its slope."""
    row, stride = 0, _ROWS // 2
    while stride:
        row += stride * (curve[row + stride, SINR] <= sinr)
        stride //= 2
    share = (sinr - curve[row, SINR]) / (curve[row + 1, SINR] - curve[row, SINR])
    within = min(share, 1.0)
    return _between(curve, row, DEPTH, share), _between(curve, row, NATS, within), _between(curve, row, ERROR, within)
