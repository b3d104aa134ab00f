"""DAC output as radios take it: interleaved integers, or floats up to ±1."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .buffers import aligned
from .jit import REAL, kernel, reads, writes
from .matmul import check_segments
from .simd import WIDE, convert, floor, fma, lane_sum, load_some, select, splat, store_some

FORMATS = {"sc16": np.int16, "sc8": np.int8}
_TILE = 64


class Metered(NamedTuple):
    """What a conversion found, with 1 for the full scale."""

    saturated: int  # I and Q values that lay beyond it
    energy: float  # Σ|x|² of the result


@kernel(reads("c8", 2), reads("i1", 3), reads("i8", 1), reads("f4", 2), REAL, writes("i1", 3), writes("i2", 3))
def _round(
    tx: np.ndarray, codes: np.ndarray, edges: np.ndarray, scales: np.ndarray, largest: float,
    narrow: np.ndarray, broad: np.ndarray,
) -> tuple[float, float]:  # fmt: skip
    width, total, energy = scales.shape[1], 0.0, 0.0
    top, half = splat(np.float32(largest), WIDE), splat(np.float32(0.5), WIDE)
    none, one = splat(np.int32(0), WIDE), splat(np.int32(1), WIDE)
    for segment in range(len(scales)):
        for first in range(edges[segment], edges[segment + 1], _TILE):
            for column in range(0, width, WIDE):
                left, saturated, squares = width - column, none, splat(np.float32(0), WIDE)
                scale = load_some(scales, segment * width + column, WIDE, left)
                for row in range(first, min(first + _TILE, edges[segment + 1])):
                    at = row * width + column
                    if len(codes):
                        level = convert(convert(load_some(codes, at, WIDE, left), np.int32), np.float32) + half
                    else:
                        level = load_some(tx, at, WIDE, left)
                    wanted = floor(fma(scale, level, half))
                    held = select(wanted < top, wanted, top)
                    held = select(held > -top, held, -top)
                    saturated = saturated + select(held != wanted, one, none)
                    squares = fma(held, held, squares)
                    if len(narrow):
                        store_some(narrow, at, convert(convert(held, np.int32), np.int8), left)
                    else:
                        store_some(broad, at, convert(convert(held, np.int32), np.int16), left)
                total += lane_sum(convert(saturated, np.float32))
                energy += lane_sum(squares)
    return total, energy


def _levels_or_codes(samples: np.ndarray, edges: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples as the one of the two that they are, with nothing for the other."""
    check_segments(edges, len(scales), len(samples))
    if samples.shape[1] != scales.shape[1]:
        raise ValueError(f"samples {samples.shape} do not suit scales {scales.shape}")
    if samples.dtype == np.int8:
        return np.empty((0, 0), np.complex64), samples
    return samples, np.empty((0, 0, 0), np.int8)


def to_fixed_point(samples: np.ndarray, edges: np.ndarray, scales: np.ndarray, name: str) -> tuple[np.ndarray, Metered]:
    """(samples, Nb, 2) integers of format `name`.

    `samples` holds complex levels, or int8 codes that stand for code + ½. In segment i they are multiplied
    by scales[i] (Nb,), after which 1 is full scale. Codes that become sc8 are overwritten, while in cache.
    """
    tx, codes = _levels_or_codes(samples, edges, scales)
    out = samples if samples.dtype == FORMATS[name] else aligned((*samples.shape[:2], 2), FORMATS[name])
    narrow, broad = (out if out.dtype == kind else np.empty((0, 0, 0), kind) for kind in (np.int8, np.int16))
    largest = np.iinfo(out.dtype).max
    rails = (largest * scales).astype(np.float32).repeat(2, axis=1)
    saturated, energy = _round(tx, codes, edges, rails, largest, narrow, broad)
    return out, Metered(int(saturated), float(energy) / largest**2)


@kernel(reads("c8", 2), reads("i1", 3), reads("i8", 1), reads("f4", 2), writes("f8", 1))
def _row_powers(tx: np.ndarray, codes: np.ndarray, edges: np.ndarray, scales: np.ndarray, powers: np.ndarray) -> None:
    width = scales.shape[1]
    for segment in range(len(scales)):
        for row in range(edges[segment], edges[segment + 1]):
            squares = splat(np.float32(0), WIDE)
            for column in range(0, width, WIDE):
                at, left = row * width + column, width - column
                if len(codes):
                    level = convert(convert(load_some(codes, at, WIDE, left), np.int32), np.float32) + 0.5
                else:
                    level = load_some(tx, at, WIDE, left)
                level = level * load_some(scales, segment * width + column, WIDE, left)
                squares = fma(level, level, squares)
            powers[row] = lane_sum(squares) * (2 / width)


@kernel(reads("f4", 2), writes("f8", 1))
def _short_row_powers(rails: np.ndarray, powers: np.ndarray) -> None:
    for row in range(len(rails)):
        total = 0.0
        for column in range(rails.shape[1]):
            total += rails[row, column] * rails[row, column]
        powers[row] = total * (2 / rails.shape[1])


def row_powers(samples: np.ndarray, edges: np.ndarray | None = None, scales: np.ndarray | None = None) -> np.ndarray:
    """Each sample's mean |x|² over the antennas, for what `to_fixed_point` takes. Levels need no segments."""
    powers = np.empty(len(samples))
    if edges is None or scales is None:
        if 2 * samples.shape[1] < WIDE:
            _short_row_powers(samples.view(np.float32), powers)
            return powers
        edges, scales = np.array([0, len(samples)]), np.ones((1, samples.shape[1]))
    _row_powers(*_levels_or_codes(samples, edges, scales), edges, scales.astype(np.float32).repeat(2, axis=1), powers)
    return powers


def largest_rail(samples: np.ndarray, edges: np.ndarray | None = None, scales: np.ndarray | None = None) -> float:
    """The largest |I| or |Q|, for what `row_powers` takes."""
    if edges is None or scales is None:
        return float(max(_rails(samples).max(initial=0), -_rails(samples).min(initial=0)))
    rails, half = (samples, 0.5) if samples.dtype == np.int8 else (_rails(samples).reshape(*samples.shape, 2), 0)
    parts = [
        (rails[start:stop], row) for (start, stop), row in zip(pairwise(edges), scales, strict=True) if stop > start
    ]
    ends = (abs(end(axis=0) + half) * row[:, None] for part, row in parts for end in (part.max, part.min))
    return max((float(each.max()) for each in ends), default=0.0)


@kernel(reads("f4", 1), REAL, writes("f4", 1))
def _limit(rails: np.ndarray, level: float, out: np.ndarray) -> tuple[float, float]:
    top, one, total, energy = splat(np.float32(level), WIDE), splat(np.float32(1), WIDE), 0.0, 0.0
    gain, none = splat(np.float32(1 / level), WIDE), splat(np.float32(0), WIDE)
    for first in range(0, len(rails), _TILE * WIDE):
        beyond, squares = none, none
        for at in range(first, min(first + _TILE * WIDE, len(rails)), WIDE):
            value = load_some(rails, at, WIDE, len(rails) - at)
            scaled = value * gain
            beyond = beyond + select(select(value > -value, value, -value) > top, one, none)
            if len(out):
                scaled = select(scaled > one, one, select(scaled < -one, -one, scaled))
                store_some(out, at, scaled, len(rails) - at)
            squares = fma(scaled, scaled, squares)
        total += lane_sum(beyond)
        energy += lane_sum(squares)
    return total, energy


def limit(tx: np.ndarray, level: float, out: np.ndarray | None) -> Metered:
    """Put complex64 samples over `level` into `out`, with I and Q clipped to ±1. With no `out`, only meter them."""
    if out is not None and not (out.shape == tx.shape and out.dtype == np.complex64 and out.flags.c_contiguous):
        raise ValueError(f"samples {tx.shape} do not suit an output of {out.dtype} {out.shape}")
    saturated, energy = _limit(_rails(tx), level, np.empty(0, np.float32) if out is None else _rails(out))
    return Metered(int(saturated), float(energy))


def _rails(samples: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(samples, np.complex64).reshape(-1).view(np.float32)
