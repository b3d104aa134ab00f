"""Nearest-level quantization of a stream, alone or fused with precoding."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from numba import types

from ...common.rounding import round_up
from .buffers import aligned, scratch
from .jit import helper, inline, kernel, reads, writes
from .matmul import (
    ROWS,
    SPACE,
    Space,
    check_segments,
    pack,
    prefetch_rows,
    product_space,
    six_products,
    stage_rows,
)
from .simd import (
    FLOATS,
    WIDE,
    Vector,
    convert,
    floor,
    fma,
    load,
    load_some,
    prefetch,
    select,
    splat,
    store,
    store_some,
)

_INVERSE_STEP, _LOWEST, _HIGHEST, _SCALE = range(4)  # rows of the table of rail settings
_TILE = 16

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
def _convert(x: Vector, row: int, column: int, bank: Bank, tally: tuple, is_plain: bool) -> tuple:
    """Quantize one vector of rails, store it in the outputs that are wanted, and add it to the tally.

    `is_plain` promises a whole vector, and int8 codes as the only output.
    """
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
    level, at, left = code + 0.5, row * width + column, WIDE if is_plain else width - column
    if not is_plain and len(tx):
        store_some(tx, at, level * load(rails, _SCALE * stride + column, WIDE), left)
    if is_plain or len(narrow):
        store_some(narrow, at, convert(convert(code, np.int32), np.int8), left)
    if not is_plain and len(broad):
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


@inline
def _prefetch_outputs(row: int, column: int, bank: Bank) -> None:
    tx, narrow = bank[2], bank[3]
    if len(tx):
        prefetch_rows(tx, row + ROWS, 2 * tx.shape[1], column)
    elif len(narrow):
        prefetch_rows(narrow, row + 8 * ROWS, 2 * tx.shape[1], column)


@helper
def quantize_rows(x: np.ndarray, offset: int, stride: int, start: int, stop: int, bank: Bank) -> None:
    """Output rows `start` to `stop`, from inputs that begin at `offset` and lie `stride` numbers apart."""
    width, zero = 2 * bank[2].shape[1], splat(np.float32(0), WIDE)
    for column in range(0, width, WIDE):
        tally = (zero, zero)
        for row in range(start, stop):
            at = offset + (row - start) * stride + column
            for line in (0, FLOATS):
                prefetch(x, at + _TILE * stride + line)
                if len(bank[2]):
                    prefetch(bank[2], (row + _TILE) * width + column + line)
            tally = _convert(load_some(x, at, WIDE, width - column), row, column, bank, tally, False)
        _add_tally(tally, column, bank)


@inline
def _precode_panel(space: Space, panel: int, start: int, stop: int, bank: Bank, is_plain: bool) -> None:
    """The products go from the registers straight to the quantizer."""
    zero, column = splat(np.float32(0), WIDE), panel * WIDE
    tally = (zero, zero)
    for row in range(start, stop, ROWS):
        _prefetch_outputs(row, column, bank)
        x = six_products(space, row - start, panel)
        tally = _convert(x[0], row, column, bank, tally, is_plain)
        if is_plain or row + 1 < stop:
            tally = _convert(x[1], row + 1, column, bank, tally, is_plain)
        if is_plain or row + 2 < stop:
            tally = _convert(x[2], row + 2, column, bank, tally, is_plain)
        if is_plain or row + 3 < stop:
            tally = _convert(x[3], row + 3, column, bank, tally, is_plain)
        if is_plain or row + 4 < stop:
            tally = _convert(x[4], row + 4, column, bank, tally, is_plain)
        if is_plain or row + 5 < stop:
            tally = _convert(x[5], row + 5, column, bank, tally, is_plain)
    _add_tally(tally, column, bank)


@helper
def _precode_rows(symbols: np.ndarray, start: int, stop: int, space: Space, bank: Bank) -> None:
    stage_rows(symbols, start, stop - start, space[1])
    is_plain = len(bank[3]) > 0 and len(bank[2]) == 0 and (stop - start) % ROWS == 0
    for panel in range(len(space[0])):
        # Compiled twice: the usual case then has no branches between the products and the stores.
        if is_plain and (panel + 1) * FLOATS <= bank[2].shape[1]:
            _precode_panel(space, panel, start, stop, bank, True)
        else:
            _precode_panel(space, panel, start, stop, bank, False)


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
