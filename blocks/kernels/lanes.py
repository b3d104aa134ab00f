"""Small complex matrices, one to a SIMD lane, so that DOUBLES of them are factorised at once.

A matrix is a flat float64 array. Entry i is DOUBLES real parts followed by DOUBLES imaginary parts.
"""

import numpy as np

from .jit import helper, inline
from .simd import DOUBLES, Vector, any_lane, fma, load, select, splat, sqrt, store, transpose

Complex = tuple[Vector, Vector]
ENTRY = 2 * DOUBLES


@inline
def constant(value: float) -> Vector:
    return splat(np.float64(value), DOUBLES)


@inline
def get(matrix: np.ndarray, entry: int) -> Complex:
    return load(matrix, entry * ENTRY, DOUBLES), load(matrix, entry * ENTRY + DOUBLES, DOUBLES)


@inline
def put(matrix: np.ndarray, entry: int, value: Complex) -> None:
    store(matrix, entry * ENTRY, value[0])
    store(matrix, entry * ENTRY + DOUBLES, value[1])


@inline
def conjugate(a: Complex) -> Complex:
    return a[0], -a[1]


@inline
def scaled(a: Complex, factor: Vector) -> Complex:
    return a[0] * factor, a[1] * factor


@inline
def magnitude2(a: Complex) -> Vector:
    return fma(a[0], a[0], a[1] * a[1])


@inline
def add_product(total: Complex, a: Complex, b: Complex) -> Complex:
    return fma(-a[1], b[1], fma(a[0], b[0], total[0])), fma(a[1], b[0], fma(a[0], b[1], total[1]))


@inline
def four_dots(a: np.ndarray, a_at: tuple, b: np.ndarray, b_at: tuple, count: int) -> tuple[Complex, ...]:
    """Σ a·conj(b) for two runs of `a` against two of `b`; `…_at` is (first run, second run, stride)."""
    s00 = s01 = s10 = s11 = (constant(0), constant(0))
    for k in range(count):
        a0, a1 = get(a, a_at[0] + k * a_at[2]), get(a, a_at[1] + k * a_at[2])
        b0, b1 = conjugate(get(b, b_at[0] + k * b_at[2])), conjugate(get(b, b_at[1] + k * b_at[2]))
        s00, s01 = add_product(s00, a0, b0), add_product(s01, a0, b1)
        s10, s11 = add_product(s10, a1, b0), add_product(s11, a1, b1)
    return s00, s01, s10, s11


@helper
def move(source: np.ndarray, at: tuple, target: np.ndarray, to: tuple, reals: int) -> None:
    """Move `reals` ≥ DOUBLES numbers of each matrix into or out of lanes.

    `at` and `to` are (start, distance between a square's rows, distance between successive numbers).
    """
    for square in range(0, reals, DOUBLES):
        first = min(square, reals - DOUBLES)
        transpose(source, at[0] + first * at[2], at[1], target, to[0] + first * to[2], to[1])


@helper
def outer_product(rows: np.ndarray, size: int, stride: int, length: int, upper: bool, out: np.ndarray) -> None:
    """out = rows·rowsᴴ, size × size. `upper` says that the rows are zero left of the diagonal."""
    for i in range(0, size, 2):
        i1, skip = min(i + 1, size - 1), i if upper else 0
        for j in range(0, i + 1, 2):
            j1 = min(j + 1, size - 1)
            left, right = (
                (i * stride + skip, i1 * stride + skip, 1),
                (j * stride + skip, j1 * stride + skip, 1),
            )
            s00, s01, s10, s11 = four_dots(rows, left, rows, right, length - skip)
            put(out, j * size + i, conjugate(s00))
            put(out, j1 * size + i, conjugate(s01))
            put(out, j * size + i1, conjugate(s10))
            put(out, j1 * size + i1, conjugate(s11))
            put(out, i * size + j, s00)
            put(out, i * size + j1, s01)
            put(out, i1 * size + j, s10)
            put(out, i1 * size + j1, s11)


@helper
def invert(matrix: np.ndarray, size: int, shift: Vector, work: np.ndarray, inverse: np.ndarray) -> None:
    """inverse = (matrix + shift·I)⁻¹ by Cholesky factorisation. A lane that is not positive gets NaN."""
    factor, zero = inverse, constant(0)
    for j in range(size):
        reciprocal = zero
        for i in range(j, size):
            total = (zero, zero)
            for k in range(j):
                total = add_product(total, get(factor, i * size + k), conjugate(get(factor, j * size + k)))
            entry = get(matrix, i * size + j)
            rest = (entry[0] - total[0], entry[1] - total[1])
            if i == j:
                reciprocal = 1.0 / sqrt(rest[0] + shift)
                put(factor, j * size + j, (reciprocal, zero))
            else:
                put(factor, i * size + j, scaled(rest, reciprocal))
    # work = factor⁻ᴴ, a column at a time; the factor's diagonal is held as reciprocals.
    for i in range(size):
        pivot = get(factor, i * size + i)
        for j in range(i):
            total = (zero, zero)
            for k in range(j, i):
                total = add_product(total, get(work, j * size + k), conjugate(get(factor, i * size + k)))
            put(work, j * size + i, scaled(total, -pivot[0]))
            put(work, i * size + j, (zero, zero))
        put(work, i * size + i, pivot)
    outer_product(work, size, size, size, True, inverse)


@helper
def _rotate(matrix: np.ndarray, p: int, q: int, stride: int, count: int, cosine: Vector, sine: Complex) -> None:
    for k in range(count):
        a, b = get(matrix, p + k * stride), get(matrix, q + k * stride)
        put(matrix, p + k * stride, add_product(scaled(a, cosine), (-sine[0], sine[1]), b))
        put(matrix, q + k * stride, add_product(scaled(b, cosine), sine, a))


@helper
def diagonalize(matrix: np.ndarray, size: int, vectors: np.ndarray) -> None:
    """Jacobi's method on a Hermitian matrix, with the rotations applied to the columns of `vectors`.

    A lane that has converged is rotated by exactly nothing, so it does not depend on its neighbours.
    """
    zero = constant(0)
    for _ in range(30):
        converged = True
        for p in range(size):
            for q in range(p + 1, size):
                a, b, c = (
                    get(matrix, p * size + p)[0],
                    get(matrix, q * size + q)[0],
                    get(matrix, p * size + q),
                )
                active = magnitude2(c) > 1e-32 * a * b
                if not any_lane(active):
                    continue
                converged = False
                half_gap = 0.5 * (b - a)
                root = sqrt(fma(half_gap, half_gap, magnitude2(c)))
                tangent = scaled(c, select(active, 1.0 / (half_gap + select(half_gap < 0.0, -root, root)), zero))
                cosine = 1.0 / sqrt(1.0 + magnitude2(tangent))
                sine = scaled(tangent, cosine)
                _rotate(vectors, p, q, size, size, cosine, sine)
                _rotate(matrix, p, q, size, size, cosine, sine)
                _rotate(matrix, p * size, q * size, 1, size, cosine, conjugate(sine))
                left = (select(active, zero, c[0]), select(active, zero, c[1]))
                put(matrix, p * size + q, left)
                put(matrix, q * size + p, select_complex(active, left, get(matrix, q * size + p)))
        if converged:
            return


@inline
def select_complex(mask: Vector, a: Complex, b: Complex) -> Complex:
    return select(mask, a[0], b[0]), select(mask, a[1], b[1])
