"""Nearest-level quantization of a stream, alone or fused with precoding."""

from dataclasses import dataclass

import numpy as np

from .buffers import aligned
from .jit import helper, inline, kernel, reads, writes
from .matmul import ROWS, SPACE, Space, check_segments, pack, prefetch_rows, product_space, six_products, stage_rows
from .simd import WIDE, Vector, convert, floor, fma, load, load_some, select, splat, store, store_some

_INVERSE_STEP, _LOWEST, _HIGHEST, _SCALE = range(4)  # rows of the table of rail settings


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
def _set_rails(bits: np.ndarray, step: np.ndarray, alpha: float, rails: np.ndarray) -> None:
    for rail in range(2 * len(bits)):
        gamma, half = step[rail // 2], 1 << (bits[rail // 2] - 1)
        rails[_INVERSE_STEP, rail] = 1 / gamma if gamma > 0 else 0.0
        rails[_LOWEST, rail], rails[_HIGHEST, rail], rails[_SCALE, rail] = -half, half - 1, alpha * gamma


@inline
def _convert(x: Vector, row: int, column: int, rails: np.ndarray, outputs: tuple, tally: tuple) -> tuple:
    """Quantize one vector of rails, store it in the outputs that are wanted, and add it to the tally."""
    tx, narrow, broad = outputs
    clipped, energy = tally
    stride, width = rails.shape[1], 2 * tx.shape[1]
    lowest, highest = load(rails, _LOWEST * stride + column, WIDE), load(rails, _HIGHEST * stride + column, WIDE)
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
def _add_tally(tally: tuple, column: int, rails: np.ndarray, totals: np.ndarray) -> None:
    stride = rails.shape[1]
    scale = convert(load(rails, _SCALE * stride + column, WIDE), np.float64)
    store(totals, column, load(totals, column, WIDE) + convert(tally[0], np.float64))
    energy = convert(tally[1], np.float64) * scale * scale
    store(totals, stride + column, load(totals, stride + column, WIDE) + energy)


_STREAM = (reads("c8", 2), reads("i8", 1), reads("i8", 1), reads("f8", 2), reads("f8", 1))
_RESULTS = (writes("f4", 2), writes("f8", 2), writes("c8", 2), writes("i1", 3), writes("i2", 3))


@kernel(*_STREAM, *_RESULTS)
def _quantize(
    x: np.ndarray, edges: np.ndarray, bits: np.ndarray, steps: np.ndarray, alphas: np.ndarray,
    rails: np.ndarray, totals: np.ndarray, tx: np.ndarray, narrow: np.ndarray, broad: np.ndarray,
) -> None:  # fmt: skip
    outputs, width, zero = (tx, narrow, broad), 2 * len(bits), splat(np.float32(0), WIDE)
    for segment in range(len(steps)):
        _set_rails(bits, steps[segment], alphas[segment], rails)
        stop = edges[segment + 1]
        for tile in range(edges[segment], stop, 16):
            for column in range(0, width, WIDE):
                tally = (zero, zero)
                for row in range(tile, min(tile + 16, stop)):
                    values = load_some(x, row * width + column, WIDE, width - column)
                    tally = _convert(values, row, column, rails, outputs, tally)
                _add_tally(tally, column, rails, totals)


@kernel(*_STREAM, *_RESULTS, reads("c16", 3), SPACE)
def _precode_and_quantize(
    symbols: np.ndarray, edges: np.ndarray, bits: np.ndarray, steps: np.ndarray, alphas: np.ndarray,
    rails: np.ndarray, totals: np.ndarray, tx: np.ndarray, narrow: np.ndarray, broad: np.ndarray,
    precoders: np.ndarray, space: Space,
) -> None:  # fmt: skip
    outputs, zero = (tx, narrow, broad), splat(np.float32(0), WIDE)
    for segment in range(len(steps)):
        _set_rails(bits, steps[segment], alphas[segment], rails)
        pack(precoders[segment], space)
        for first in range(edges[segment], edges[segment + 1], len(space[1])):
            stop = min(first + len(space[1]), edges[segment + 1])
            stage_rows(symbols, first, stop - first, space[1])
            for panel in range(len(space[0])):
                tally, column = (zero, zero), panel * WIDE
                for row in range(first, stop, ROWS):
                    if len(tx):
                        prefetch_rows(tx, row + ROWS, 2 * len(bits), column)
                    elif len(narrow):
                        prefetch_rows(narrow, row + len(space[1]), 2 * len(bits), column)
                    x = six_products(space, row - first, panel)
                    tally = _convert(x[0], row, column, rails, outputs, tally)
                    if row + 1 < stop:
                        tally = _convert(x[1], row + 1, column, rails, outputs, tally)
                    if row + 2 < stop:
                        tally = _convert(x[2], row + 2, column, rails, outputs, tally)
                    if row + 3 < stop:
                        tally = _convert(x[3], row + 3, column, rails, outputs, tally)
                    if row + 4 < stop:
                        tally = _convert(x[4], row + 4, column, rails, outputs, tally)
                    if row + 5 < stop:
                        tally = _convert(x[5], row + 5, column, rails, outputs, tally)
                _add_tally(tally, column, rails, totals)


def quantize(
    samples: np.ndarray,
    edges: np.ndarray,
    bits: np.ndarray,
    steps: np.ndarray,
    alphas: np.ndarray,
    *,
    precoders: np.ndarray | None = None,
    want_tx: bool = True,
    want_codes: bool = True,
) -> Converted:
    """Quantize a stream whose segment i, from edges[i], has steps[i] (Nb,) and scale alphas[i].

    `samples` is (samples, Nb). With `precoders` (segments, Nb, Nu) it is symbols (samples, Nu), precoded
    on the way: the codes are those of the two steps apart, but the precoded signal never reaches memory.
    """
    count, antennas, segments = len(samples), len(bits), len(steps)
    check_segments(edges, segments, count)
    found = (segments, samples.shape[1], samples.shape[1]) if precoders is None else precoders.shape
    if found != (segments, antennas, samples.shape[1]) or steps.shape != (len(alphas), antennas):
        raise ValueError(f"samples {samples.shape} and steps {steps.shape} do not suit {antennas} DACs")
    is_narrow = code_dtype(bits) == np.int8
    tx = aligned((count * want_tx, antennas), np.complex64)
    narrow = aligned((count * (want_codes and is_narrow), antennas, 2), np.int8)
    broad = aligned((count * (want_codes and not is_narrow), antennas, 2), np.int16)
    padded = -(-2 * antennas // WIDE) * WIDE
    rails, totals = aligned((4, padded), np.float32), np.zeros((2, padded))
    rails[:] = 0
    stream = (np.ascontiguousarray(samples, np.complex64), edges, bits, steps, alphas)
    if precoders is None:
        _quantize(*stream, rails, totals, tx, narrow, broad)
    else:
        space = product_space(*precoders.shape[1:])
        _precode_and_quantize(*stream, rails, totals, tx, narrow, broad, precoders, space)
    clipped, energy = totals[:, 0 : 2 * antennas : 2] + totals[:, 1 : 2 * antennas : 2]
    codes = narrow if is_narrow else broad
    return Converted(tx if want_tx else None, codes if want_codes else None, clipped, energy)
