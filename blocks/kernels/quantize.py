"""Nearest-level quantization of a stream, alone or fused with precoding."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types

from ...common.rounding import round_up
from .buffers import aligned, scratch
from .byte_codes import code_pairs, empty_tally
from .jit import helper, inline, kernel, reads, writes
from .matmul import SPACE, Space, check_segments, multiply_panel, pack, product_space, stage_rows
from .simd import (
    FLOATS,
    WIDE,
    Vector,
    convert,
    evens,
    floor,
    fma,
    interleave,
    load,
    load_some,
    odds,
    prefetch,
    reinterpret,
    select,
    splat,
    store,
    store_some,
)

_INVERSE_STEP, _LOWEST, _HIGHEST, _SCALE = range(4)  # rows of the table of rail settings
_TILE = 16
_AHEAD = 64  # rows; a column is written with a stride that the hardware's own prefetcher does not follow

# What every converting kernel takes first: samples, edges, bits, steps, alphas, precoders, and then
# the bank: rail settings, totals of clipping and energy, and the tx, int8 and int16 outputs (empty if unwanted).
Bank = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
STREAM = (
    reads("c8", 2), reads("i8", 1), reads("i8", 1), reads("f8", 2), reads("f8", 1), reads("c16", 3), SPACE,
    types.Tuple([writes("f4", 2), writes("f8", 2), writes("c8", 2), writes("i1", 3), writes("i2", 3)]),
)  # fmt: skip


@dataclass
class Converted:
    """What a DAC bank made of some samples."""

    tx: np.ndarray | None  # (samples, Nb) complex64, α included
    codes: np.ndarray | None  # (samples, Nb, 2) int8 or int16
    clipped: np.ndarray  # (Nb,) I and Q values that lay more than half a step beyond the outer levels
    energy: np.ndarray  # (Nb,) Σ|tx|²

    @staticmethod
    def join(parts: "list[Converted]") -> "Converted":
        if len(parts) == 1:
            return parts[0]
        tx, codes, clipped, energy = zip(*(vars(part).values() for part in parts), strict=True)
        return Converted(_end_to_end(tx), _end_to_end(codes), np.sum(clipped, axis=0), np.sum(energy, axis=0))


def _end_to_end(parts: tuple) -> np.ndarray | None:
    if parts[0] is None:
        return None
    return np.concatenate(parts, out=aligned((sum(map(len, parts)), *parts[0].shape[1:]), parts[0].dtype))


def code_dtype(bits: np.ndarray) -> np.dtype:
    return np.dtype(np.int8 if bits.max() <= 8 else np.int16)


@helper
def set_rails(bits: np.ndarray, step: np.ndarray, alpha: float, bank: Bank) -> None:
    rails = bank[0]
    for rail in range(2 * len(bits)):
        gamma, half = step[rail // 2], 1 << (bits[rail // 2] - 1)
        rails[_INVERSE_STEP, rail] = 1 / gamma if gamma > 0 else 0.0
        rails[_LOWEST, rail], rails[_HIGHEST, rail], rails[_SCALE, rail] = -half, half - 1, alpha * gamma


@inline
def limited(value: Vector, lowest: float, highest: float, lanes: int) -> Vector:
    low, high = splat(np.float32(lowest), lanes), splat(np.float32(highest), lanes)
    value = select(value > low, value, low)
    return select(value < high, value, high)


@inline
def nearest_level(value: Vector, step: float, half: int, lanes: int) -> Vector:
    """What `_convert` will make of a value, before α: for kernels that feed the error back."""
    return (limited(floor(value * (1 / step if step > 0 else 0.0)), -half, half - 1, lanes) + 0.5) * step


@inline
def _convert(x: Vector, row: int, column: int, bank: Bank, tally: tuple) -> tuple:
    """Quantize one vector of rails, store it in the outputs that are wanted, and add it to the tally."""
    rails, _, tx, narrow, broad = bank
    clipped, energy = tally
    stride, width = rails.shape[1], 2 * tx.shape[1]
    lowest, highest = (
        load(rails, _LOWEST * stride + column, WIDE),
        load(rails, _HIGHEST * stride + column, WIDE),
    )
    unlimited = floor(x * load(rails, _INVERSE_STEP * stride + column, WIDE))
    code = select(unlimited > lowest, unlimited, lowest)
    code = select(code < highest, code, highest)
    level, at, left = code + 0.5, row * width + column, width - column
    if len(tx):
        store_some(tx, at, level * load(rails, _SCALE * stride + column, WIDE), left)
    if len(narrow):
        store_some(narrow, at, convert(convert(code, np.int32), np.int8), left)
    if len(broad):
        store_some(broad, at, convert(convert(code, np.int32), np.int16), left)
    return select(code != unlimited, clipped + 1.0, clipped), fma(level, level, energy)


@inline
def _add_tally(tally: tuple, column: int, bank: Bank) -> None:
    rails, totals = bank[0], bank[1]
    stride = rails.shape[1]
    scale = convert(load(rails, _SCALE * stride + column, WIDE), np.float64)
    store(totals, column, load(totals, column, WIDE) + convert(tally[0], np.float64))
    energy = convert(tally[1], np.float64) * scale * scale
    store(totals, stride + column, load(totals, stride + column, WIDE) + energy)


@helper
def _round_to_bytes(
    x: np.ndarray, at: int, stride: int, gap: Any, start: int, stop: int, column: int, bank: Bank
) -> None:
    """One whole column where int8 codes are all that is wanted. I and Q lie `gap` apart; 1 means side by side."""
    settings, narrow, padded, tally = bank[0], bank[3], bank[0].shape[1], empty_tally()
    rails = (
        evens(load(settings, _INVERSE_STEP * padded + column, WIDE)),
        evens(load(settings, _LOWEST * padded + column, WIDE)),
        evens(load(settings, _HIGHEST * padded + column, WIDE)),
    )
    for row in range(start, stop):
        here, to = at + (row - start) * stride, 2 * row * narrow.shape[1] + column
        if gap == 1:
            real, imag = evens(load(x, here, WIDE)), odds(load(x, here, WIDE))
        else:
            real, imag = load(x, here, FLOATS), load(x, here + gap, FLOATS)
        prefetch(narrow, to + 2 * _AHEAD * narrow.shape[1])
        pairs, tally = code_pairs(real, imag, rails, tally)
        store(narrow, to, reinterpret(pairs, np.int8))
    clipped = convert(interleave(tally[0], empty_tally()[0]), np.float32)
    _add_tally((clipped, interleave(tally[1], tally[2])), column, bank)


@helper
def _quantize_column(
    x: np.ndarray, at: int, stride: int, gap: Any, start: int, stop: int, column: int, bank: Bank
) -> None:
    """WIDE rails of the output rows `start` to `stop`, from inputs that begin at `at`."""
    tx, width, zero = bank[2], 2 * bank[2].shape[1], splat(np.float32(0), WIDE)
    if len(bank[3]) and not len(tx) and column + WIDE <= width:
        _round_to_bytes(x, at, stride, gap, start, stop, column, bank)
        return
    tally = (zero, zero)
    for row in range(start, stop):
        here = at + (row - start) * stride
        if gap == 1:
            values = load_some(x, here, WIDE, width - column)
        else:
            values = interleave(load(x, here, FLOATS), load(x, here + gap, FLOATS))
        if len(tx):
            prefetch(tx, (row + _TILE) * width + column)
            prefetch(tx, (row + _TILE) * width + column + FLOATS)
        tally = _convert(values, row, column, bank, tally)
    _add_tally(tally, column, bank)


@inline
def quantize_rows(x: np.ndarray, offset: int, stride: int, start: int, stop: int, bank: Bank) -> None:
    """Output rows `start` to `stop`, from inputs that begin at `offset` and lie `stride` numbers apart."""
    for column in range(0, 2 * bank[2].shape[1], WIDE):
        _quantize_column(x, offset + column, stride, np.int64(1), start, stop, column, bank)


@inline
def _precode_rows(symbols: np.ndarray, start: int, stop: int, space: Space, bank: Bank) -> None:
    """The products go to the quantizer through the first-level cache."""
    stage_rows(symbols, start, stop - start, space[1])
    for antenna in range(0, bank[2].shape[1], FLOATS):
        if antenna % WIDE == 0:
            multiply_panel(space, stop - start, antenna // WIDE)
        _quantize_column(space[2], antenna % WIDE, space[2].shape[1], np.int64(WIDE), start, stop, 2 * antenna, bank)


@kernel(*STREAM)
def _nearest(
    samples: np.ndarray, edges: np.ndarray, bits: np.ndarray, steps: np.ndarray, alphas: np.ndarray,
    precoders: np.ndarray, space: Space, bank: Bank,
) -> None:  # fmt: skip
    width, tile = 2 * len(bits), len(space[1]) if len(precoders) else _TILE
    for segment in range(len(steps)):
        set_rails(bits, steps[segment], alphas[segment], bank)
        if len(precoders):
            pack(precoders[segment], space)
        for start in range(edges[segment], edges[segment + 1], tile):
            stop = min(start + tile, edges[segment + 1])
            if len(precoders):
                _precode_rows(samples, start, stop, space, bank)
            else:
                for ahead in range(stop * width, (stop + tile) * width, FLOATS):
                    prefetch(samples, ahead)
                quantize_rows(samples, start * width, width, start, stop, bank)


def quantize(
    samples: np.ndarray,
    edges: np.ndarray,
    bits: np.ndarray,
    steps: np.ndarray,
    alphas: np.ndarray,
    precoders: np.ndarray | None = None,
    wanted: Collection[str] = ("tx", "codes"),
    method: Callable[..., None] = _nearest,
) -> Converted:
    """Quantize a stream whose segment i, from edges[i], has steps[i] (Nb,) and scale alphas[i].

    `samples` is (samples, Nb). With `precoders` (segments, Nb, Nu) it is symbols (samples, Nu), precoded
    on the way: the codes are those of the two steps apart, but the precoded signal never reaches memory.
    `method` is a kernel that takes `STREAM`.
    """
    count, antennas, segments = len(samples), len(bits), len(steps)
    check_segments(edges, segments, count)
    found = (segments, samples.shape[1], samples.shape[1]) if precoders is None else precoders.shape
    if found != (segments, antennas, samples.shape[1]) or steps.shape != (len(alphas), antennas):
        raise ValueError(f"samples {samples.shape} and steps {steps.shape} do not suit {antennas} DACs")
    precoders = np.empty((0, 1, 1), complex) if precoders is None else precoders
    is_narrow, padded = code_dtype(bits) == np.int8, round_up(2 * antennas, WIDE)
    level_rows = count if "tx" in wanted else 0
    code_rows = count if "codes" in wanted else 0
    tx = aligned((level_rows, antennas), np.complex64)
    narrow = aligned((code_rows if is_narrow else 0, antennas, 2), np.int8)
    broad = aligned((0 if is_narrow else code_rows, antennas, 2), np.int16)
    rails, totals = scratch("rails", (4, padded), np.float32), np.zeros((2, padded))
    stream = (np.ascontiguousarray(samples, np.complex64), edges, bits, steps, alphas, precoders)
    method(*stream, product_space(*precoders.shape[1:]), (rails, totals, tx, narrow, broad))
    clipped, energy = totals[:, 0 : 2 * antennas : 2] + totals[:, 1 : 2 * antennas : 2]
    codes = narrow if is_narrow else broad
    return Converted(tx if "tx" in wanted else None, codes if "codes" in wanted else None, clipped, energy)
