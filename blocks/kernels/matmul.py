"""Complex matrix × stream products in single precision.

BLAS rounds a row differently according to where it falls in a block, which would make DAC codes depend on
the chunk size. Here every row takes the same steps. Gauss's trick needs three real products for four:

    (a + jb)(c + jd) = t − b(c + d) + j(t + a(d − c)),   with t = (a + b)c

The matrix is packed in panels of WIDE outputs, and six samples at a time stay in registers. That makes twelve
independent sums, and each number that is loaded serves two or six of them.
"""

import numpy as np
from numba import types

from ...common.rounding import divide_up, round_up
from .buffers import aligned, scratch
from .jit import helper, inline, kernel, reads, writes
from .simd import (
    FLOATS,
    WIDE,
    Vector,
    convert,
    element,
    fma,
    interleave,
    load,
    load_some,
    prefetch,
    splat,
    store,
    store_some,
    swap_pairs,
)

ROWS = 6
# The packed matrix, a tile of samples with their sums a + b, and one panel of that tile's products.
Space = tuple[np.ndarray, np.ndarray, np.ndarray]
SPACE = types.UniTuple(writes("f4", 2), 3)
_TILE_BYTES = 8 * 1024  # with a panel and its products, this fits the first-level cache
_LANES = min(WIDE, 16)  # of a product that is not quantized: few have more outputs
_REALS = 2 * _LANES


def product_space(outputs: int, inputs: int, purpose: str = "") -> Space:
    """Room to multiply by an (outputs, inputs) matrix. Two that are in use at once need their own `purpose`."""
    width = 2 * round_up(2 * inputs, WIDE)
    purpose += "wide" if outputs > inputs else "tall"  # a chain alternates between the two
    packed = scratch(f"packed {purpose}", (divide_up(outputs, WIDE), 3 * inputs * WIDE), np.float32)
    tile = scratch(f"tile {purpose}", (ROWS * min(max(_TILE_BYTES // (4 * ROWS * width), 1), 8), width), np.float32)
    return packed, tile, scratch(f"products {purpose}", (len(tile), 2 * WIDE), np.float32)


@helper
def pack(matrix: np.ndarray, space: Space) -> None:
    packed, plane = space[0], np.uint64(matrix.shape[1] * WIDE)
    for output in range(matrix.shape[0]):
        panel, at = divmod(np.uint64(output), np.uint64(WIDE))
        for k in range(matrix.shape[1]):
            c, d = matrix[output, k].real, matrix[output, k].imag
            packed[panel, at], packed[panel, at + plane], packed[panel, at + plane + plane] = c, -c - d, d - c
            at += np.uint64(WIDE)


@inline
def _stage(tile: np.ndarray, row: int, column: int, values: Vector) -> None:
    at = row * tile.shape[1] + column
    store(tile, at, values)
    store(tile, at + tile.shape[1] // 2, values + swap_pairs(values))


@helper
def stage_rows(rows: np.ndarray, start: int, count: int, tile: np.ndarray) -> None:
    width = 2 * rows.shape[1]
    for row in range(count):
        for column in range(0, width, WIDE):
            at = (start + row) * width + column
            prefetch(rows, at + len(tile) * width)
            prefetch(rows, at + len(tile) * width + FLOATS)
            _stage(tile, row, column, load_some(rows, at, WIDE, width - column))


@inline
def _add_six(tile: np.ndarray, at: int, packed: np.ndarray, weights: int, count: int, sums: tuple, lanes: int) -> tuple:
    s0, s1, s2, s3, s4, s5 = sums
    stride = tile.shape[1]
    for k in range(count):
        weight, here = load(packed, weights + k * WIDE, lanes), at + 2 * k
        s0, s1 = fma(element(tile, here), weight, s0), fma(element(tile, here + stride), weight, s1)
        s2, s3 = (
            fma(element(tile, here + 2 * stride), weight, s2),
            fma(element(tile, here + 3 * stride), weight, s3),
        )
        s4, s5 = (
            fma(element(tile, here + 4 * stride), weight, s4),
            fma(element(tile, here + 5 * stride), weight, s5),
        )
    return s0, s1, s2, s3, s4, s5


@inline
def _six_products(space: Space, row: int, output: int, lanes: int) -> tuple[tuple, tuple]:
    """So many `lanes` of the real and imaginary parts from `output` on, for each of six staged rows from `row`."""
    packed, tile, _ = space
    plane, at, zero = packed.shape[1] // 3, row * tile.shape[1], splat(np.float32(0), lanes)
    count, weights = plane // WIDE, output // WIDE * 3 * plane + output % WIDE
    shared = _add_six(
        tile, at + tile.shape[1] // 2, packed, weights, count, (zero, zero, zero, zero, zero, zero), lanes
    )
    re = _add_six(tile, at + 1, packed, weights + plane, count, shared, lanes)
    im = _add_six(tile, at, packed, weights + 2 * plane, count, shared, lanes)
    return re, im


@inline
def _store_six(out: np.ndarray, at: int, stride: int, products: tuple[Vector, ...]) -> None:
    store(out, at, products[0])
    store(out, at + stride, products[1])
    store(out, at + 2 * stride, products[2])
    store(out, at + 3 * stride, products[3])
    store(out, at + 4 * stride, products[4])
    store(out, at + 5 * stride, products[5])


@helper
def multiply_panel(space: Space, count: int, panel: int) -> None:
    """One panel of the first `count` staged rows' products, into the space: WIDE real parts, then WIDE imaginary."""
    for row in range(0, count, ROWS):
        re, im = _six_products(space, row, panel * WIDE, WIDE)
        _store_six(space[2], row * 2 * WIDE, 2 * WIDE, re)
        _store_six(space[2], row * 2 * WIDE + WIDE, 2 * WIDE, im)


@helper
def _multiply_tile(space: Space, start: int, count: int, out: np.ndarray) -> None:
    width, spare = 2 * out.shape[1], space[2]
    for column in range(0, width, _REALS):
        for row in range(0, count, ROWS):
            at = (start + row) * width + column
            for ahead in range(ROWS, 2 * ROWS):  # the hardware's own prefetcher does not follow this stride
                prefetch(out, at + ahead * width)
                prefetch(out, at + ahead * width + _LANES)
            re, im = _six_products(space, row, column // 2, _LANES)
            products = (
                interleave(re[0], im[0]), interleave(re[1], im[1]), interleave(re[2], im[2]),
                interleave(re[3], im[3]), interleave(re[4], im[4]), interleave(re[5], im[5]),
            )  # fmt: skip
            if row + ROWS <= count and column + _REALS <= width:
                _store_six(out, at, width, products)
                continue
            _store_six(spare, 0, _REALS, products)
            for each in range(min(ROWS, count - row)):
                store_some(out, at + each * width, load(spare, each * _REALS, _REALS), width - column)


@helper
def multiply_rows(rows: np.ndarray, start: int, stop: int, space: Space, out: np.ndarray) -> None:
    """out[t − start] = matrix · rows[t] for t from `start` to `stop`."""
    for first in range(start, stop, len(space[1])):
        count = min(len(space[1]), stop - first)
        stage_rows(rows, first, count, space[1])
        _multiply_tile(space, first - start, count, out)


@kernel(reads("c16", 3), reads("i8", 1), reads("c8", 2), SPACE, writes("c8", 2))
def _apply(matrices: np.ndarray, edges: np.ndarray, rows: np.ndarray, space: Space, out: np.ndarray) -> None:
    for segment in range(len(matrices)):
        pack(matrices[segment], space)
        multiply_rows(rows, edges[segment], edges[segment + 1], space, out[edges[segment] :])


@kernel(reads("c16", 3), reads("i8", 1), reads("i1", 3), reads("f4", 2), SPACE, writes("c8", 2))
def _apply_to_codes(
    matrices: np.ndarray,
    edges: np.ndarray,
    codes: np.ndarray,
    scales: np.ndarray,
    space: Space,
    out: np.ndarray,
) -> None:
    width, tile = scales.shape[1], space[1]
    for segment in range(len(matrices)):
        pack(matrices[segment], space)
        for first in range(edges[segment], edges[segment + 1], len(tile)):
            count = min(len(tile), edges[segment + 1] - first)
            for column in range(0, width, WIDE):
                scale = load_some(scales, segment * width + column, WIDE, width - column)
                for row in range(count):
                    at = (first + row) * width + column
                    prefetch(codes, at + 2 * len(tile) * width)
                    code = convert(convert(load_some(codes, at, WIDE, width - column), np.int32), np.float32)
                    _stage(tile, row, column, (code + 0.5) * scale)
            _multiply_tile(space, first, count, out)


def check_segments(edges: np.ndarray, segments: int, samples: int) -> None:
    """The kernels do not check bounds, so their callers check this first."""
    cuts = edges.tolist()
    if len(cuts) != segments + 1 or cuts[0] != 0 or cuts[-1] != samples or cuts != sorted(cuts):
        raise ValueError(f"edges {edges} do not cut {samples} samples into {segments} segments")


def apply_matrices(
    matrices: np.ndarray, edges: np.ndarray, rows: np.ndarray, scales: np.ndarray | None = None
) -> np.ndarray:
    """out[t] = matrices[i] · rows[t] for edges[i] ≤ t < edges[i + 1], as complex64.

    `matrices` is (segments, outputs, inputs) and `rows` is (samples, inputs). With `scales`
    (segments, inputs), `rows` holds int8 DAC codes (samples, inputs, 2), which stand for (code + ½)·scale.
    """
    segments, outputs, inputs = matrices.shape
    check_segments(edges, segments, len(rows))
    item = (inputs,) if scales is None else (inputs, 2)
    if rows.shape[1:] != item or (scales is not None and scales.shape != (segments, inputs)):
        raise ValueError(f"a matrix with {inputs} columns cannot act on samples of shape {rows.shape[1:]}")
    out, space = aligned((len(rows), outputs), np.complex64), product_space(outputs, inputs)
    matrices = np.ascontiguousarray(matrices, np.complex128)
    if scales is None:
        _apply(matrices, edges, np.ascontiguousarray(rows, np.complex64), space, out)
    else:
        _apply_to_codes(matrices, edges, rows, scales.astype(np.float32).repeat(2, axis=1), space, out)
    return out


def weighted_sums(weights: np.ndarray, arrays: np.ndarray) -> np.ndarray:
    """out[i] = Σ_k weights[i, k]·arrays[k], as complex64. BLAS's threads would spin on, beside the stream."""
    by_entry = arrays.reshape(1, len(arrays), -1).swapaxes(1, 2)
    return apply_matrices(by_entry, np.array([0, len(weights)]), weights).reshape(len(weights), *arrays.shape[1:])
