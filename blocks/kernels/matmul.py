"""Complex matrix × stream products in single precision.

BLAS rounds a row differently according to where it falls in a block, which would make DAC codes depend on
the chunk size. Here every row takes the same steps. The complex matrix becomes a real one twice as large
each way, packed in panels of WIDE columns, and six samples at a time stay in registers.
"""

import numpy as np

from .buffers import aligned
from .jit import helper, inline, kernel, reads, writes
from .simd import WIDE, Vector, element, fma, load, splat, store_some

ROWS = 6
TILE = 16 * ROWS  # samples that share a panel while both are in the first-level cache


def packing_space(outputs: int, inputs: int) -> np.ndarray:
    """Room for `pack` to lay out an (outputs, inputs) matrix."""
    packed = aligned((-(-2 * outputs // WIDE), 2 * inputs, WIDE), np.float32)
    packed[-1] = 0
    return packed


@helper
def pack(matrix: np.ndarray, packed: np.ndarray) -> None:
    for output in range(matrix.shape[0]):
        panel, lane = divmod(np.uint64(2 * output), np.uint64(WIDE))
        beside = lane + np.uint64(1)
        for k in range(matrix.shape[1]):
            real, imag = np.float32(matrix[output, k].real), np.float32(matrix[output, k].imag)
            packed[panel, 2 * k, lane], packed[panel, 2 * k, beside] = real, imag
            packed[panel, 2 * k + 1, lane], packed[panel, 2 * k + 1, beside] = -imag, real


@inline
def six_products(rows: np.ndarray, first: int, stop: int, packed: np.ndarray, panel: int) -> tuple[Vector, ...]:
    """One panel of the output for six rows from `first`; rows from `stop` on repeat the last one."""
    depth, last = packed.shape[1], stop - 1
    at0, at1, at2 = first * depth, min(first + 1, last) * depth, min(first + 2, last) * depth
    at3, at4, at5 = min(first + 3, last) * depth, min(first + 4, last) * depth, min(first + 5, last) * depth
    sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = splat(np.float32(0), WIDE)
    for k in range(depth):
        weights = load(packed, (panel * depth + k) * WIDE, WIDE)
        sum0 = fma(element(rows, at0 + k), weights, sum0)
        sum1 = fma(element(rows, at1 + k), weights, sum1)
        sum2 = fma(element(rows, at2 + k), weights, sum2)
        sum3 = fma(element(rows, at3 + k), weights, sum3)
        sum4 = fma(element(rows, at4 + k), weights, sum4)
        sum5 = fma(element(rows, at5 + k), weights, sum5)
    return sum0, sum1, sum2, sum3, sum4, sum5


@helper
def multiply_rows(rows: np.ndarray, start: int, stop: int, packed: np.ndarray, out: np.ndarray) -> None:
    """out[t] = matrix · rows[t] for t from `start` to `stop`."""
    width, last = 2 * out.shape[1], stop - 1
    for tile in range(start, stop, TILE):
        for panel in range(len(packed)):
            column = panel * WIDE
            left = width - column
            for row in range(tile, min(tile + TILE, stop), ROWS):
                sums = six_products(rows, row, stop, packed, panel)
                store_some(out, row * width + column, sums[0], left)
                store_some(out, min(row + 1, last) * width + column, sums[1], left)
                store_some(out, min(row + 2, last) * width + column, sums[2], left)
                store_some(out, min(row + 3, last) * width + column, sums[3], left)
                store_some(out, min(row + 4, last) * width + column, sums[4], left)
                store_some(out, min(row + 5, last) * width + column, sums[5], left)


@kernel(reads("c16", 3), reads("i8", 1), reads("c8", 2), writes("f4", 3), writes("c8", 2))
def _apply(matrices: np.ndarray, edges: np.ndarray, rows: np.ndarray, packed: np.ndarray, out: np.ndarray) -> None:
    for segment in range(len(matrices)):
        pack(matrices[segment], packed)
        multiply_rows(rows, edges[segment], edges[segment + 1], packed, out)


def check_segments(edges: np.ndarray, segments: int, samples: int) -> None:
    """The kernels do not check bounds, so their callers check this first."""
    if len(edges) != segments + 1 or edges[0] != 0 or edges[-1] != samples or (edges[1:] < edges[:-1]).any():
        raise ValueError(f"edges {edges} do not cut {samples} samples into {segments} segments")


def apply_matrices(matrices: np.ndarray, edges: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """out[t] = matrices[i] · rows[t] for edges[i] ≤ t < edges[i + 1], as complex64.

    `matrices` is (segments, outputs, inputs) and `rows` is (samples, inputs).
    """
    segments, outputs, inputs = matrices.shape
    check_segments(edges, segments, len(rows))
    if rows.shape[1:] != (inputs,):
        raise ValueError(f"a matrix with {inputs} columns cannot act on samples of shape {rows.shape[1:]}")
    out = aligned((len(rows), outputs), np.complex64)
    matrices, rows = np.ascontiguousarray(matrices, np.complex128), np.ascontiguousarray(rows, np.complex64)
    _apply(matrices, edges, rows, packing_space(outputs, inputs), out)
    return out
