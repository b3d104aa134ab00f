"""Precoder directions from one Cholesky factorisation for all users.

With B = (H·Hᴴ + χI)⁻¹, user j's directions are the columns of Hᴴ·B[:, j]·U, normalised. U holds the
eigenvectors of the block B[j, j] for BD and RBD, and is the identity for ZF and MMSE.
"""

import numpy as np

from .buffers import aligned
from .jit import BOOLEAN, helper, kernel, reads, writes
from .lanes import (
    ENTRY,
    add_product,
    conjugate,
    constant,
    diagonalize,
    four_dots,
    get,
    invert,
    magnitude2,
    move,
    outer_product,
    put,
    scaled,
    select_complex,
)
from .simd import DOUBLES, Vector, fma, load, select, sqrt, store

# Rounding error grows by this factor at most, which leaves about nine good digits.
_MAX_GROWTH = 1e6
_SHORTEST_ROW = max(DOUBLES // 2, 2)  # complex numbers; fewer do not fill a vector
_BLOCK, _VECTORS, _COLUMNS = range(3)


@helper
def _user_columns(inverse: np.ndarray, streams: int, first: int, size: int, chi: Vector, work: np.ndarray) -> Vector:
    """Fill each of the user's work columns with B[:, j]·u, then H_j times its direction, then (φ², norm²).

    Returns how much the subtraction in norm² magnifies rounding.
    """
    block, vectors, columns = work[_BLOCK], work[_VECTORS], work[_COLUMNS]
    zero = growth = constant(0)
    for m in range(size):
        top, weight, received = m * (streams + size + 1), zero, zero
        for row in range(streams):
            total = (zero, zero)
            for a in range(size):
                total = add_product(total, get(inverse, row * streams + first + a), get(vectors, a * size + m))
            put(columns, top + row, total)
            weight = weight + magnitude2(total)
        for a in range(size):
            u, mix = get(vectors, a * size + m), get(columns, top + first + a)
            seen = (fma(-chi, mix[0], u[0]), fma(-chi, mix[1], u[1]))  # H·Hᴴ·B = I − χB
            put(columns, top + streams + a, seen)
            received = received + magnitude2(seen)
        eigenvalue = get(block, m * size + m)[0]
        norm2 = fma(-chi, weight, eigenvalue)
        put(columns, top + streams + size, (received / norm2, norm2))
        growth = growth + select(norm2 > 0.0, eigenvalue / norm2, constant(np.inf))
    return growth


@helper
def _sort_strongest_first(columns: np.ndarray, size: int, height: int) -> None:
    for m in range(1, size):
        for left in range(m - 1, -1, -1):
            a, b = left * height, (left + 1) * height
            swap = get(columns, a + height - 1)[0] < get(columns, b + height - 1)[0]
            for row in range(height):
                x, y = get(columns, a + row), get(columns, b + row)
                put(columns, a + row, select_complex(swap, y, x))
                put(columns, b + row, select_complex(swap, x, y))


@helper
def _mix_user(
    inverse: np.ndarray, streams: int, first: int, size: int, chi: Vector, rotate: bool,
    work: np.ndarray, mix: np.ndarray, figures: np.ndarray,
) -> Vector:  # fmt: skip
    """Write the user's rows of `mix`, such that Hᴴ·mix[m] is direction m, and their (φ, norm²)."""
    zero, one, height, columns = constant(0), constant(1), streams + size + 1, work[_COLUMNS]
    for a in range(size):
        for b in range(size):
            put(work[_BLOCK], a * size + b, get(inverse, (first + a) * streams + first + b))
            put(work[_VECTORS], a * size + b, (one if a == b else zero, zero))
    if rotate:
        diagonalize(work[_BLOCK], size, work[_VECTORS])
    growth = _user_columns(inverse, streams, first, size, chi, work)
    if rotate:
        _sort_strongest_first(columns, size, height)
    for m in range(size):
        own, (gain2, norm2) = get(columns, m * height + streams + m), get(columns, (m + 1) * height - 1)
        own = select_complex(magnitude2(own) > 0.0, own, (one, zero))
        factor = scaled(conjugate(own), 1.0 / sqrt(magnitude2(own) * norm2))
        for row in range(streams):
            value = add_product((zero, zero), get(columns, m * height + row), factor)
            put(mix, (first + m) * streams + row, value)
        put(figures, first + m, (sqrt(gain2), norm2))
    return growth


@helper
def _write_directions(
    h: np.ndarray, stride: int, mix: np.ndarray, rows: np.ndarray, directions: np.ndarray, group: int
) -> None:
    """directions = Hᴴ·mixᵀ, two antennas at a time, so that they leave the lanes while still in cache."""
    antennas, streams = directions.shape[1:]
    reals = 2 * antennas * streams
    for pair in range(0, antennas, 2):
        n = min(pair, antennas - 2)
        for m in range(0, streams, 2):
            m1 = min(m + 1, streams - 1)
            s00, s01, s10, s11 = four_dots(mix, (m * streams, m1 * streams, 1), h, (n, n + 1, stride), streams)
            put(rows, m, s00)
            put(rows, streams + m, s01)
            put(rows, m1, s10)
            put(rows, streams + m1, s11)
        move(rows, (0, DOUBLES, DOUBLES), directions, (group * reals + 2 * n * streams, reals, 1), 4 * streams)


@kernel(
    reads("c16", 3), reads("i8", 1), reads("f8", 1), BOOLEAN, writes("f8", 1), writes("f8", 2),
    writes("c16", 3), writes("f8", 3), writes("f8", 1),
)  # fmt: skip
def _design(
    channels: np.ndarray, users: np.ndarray, chis: np.ndarray, rotate: bool, h: np.ndarray, work: np.ndarray,
    directions: np.ndarray, figures: np.ndarray, growths: np.ndarray,
) -> None:  # fmt: skip
    count, streams, antennas = channels.shape
    stride, reals = antennas + 1, 2 * streams * antennas  # an odd stride spreads the rows over the cache
    gram, inverse, mix, lane_figures = work[3], work[4], work[5], work[6]
    for start in range(0, count, DOUBLES):
        group = min(start, count - DOUBLES)
        for row in range(streams):
            at = (group * reals + 2 * row * antennas, reals, 1)
            move(channels, at, h, (row * stride * ENTRY, DOUBLES, DOUBLES), 2 * antennas)
        chi, growth = load(chis, group, DOUBLES), constant(0)
        outer_product(h, streams, stride, antennas, False, gram)
        invert(gram, streams, chi, mix, inverse)
        for m in range(streams):
            growth = growth + (get(gram, m * streams + m)[0] + chi) * get(inverse, m * streams + m)[0]
        first = 0
        for size in users:
            growth = growth + _mix_user(inverse, streams, first, size, chi, rotate, work, mix, lane_figures)
            first += size
        _write_directions(h, stride, mix, gram, directions, group)
        store(growths, group, growth)
        for m in range(streams):
            for lane in range(DOUBLES):
                figures[0, group + lane, m] = lane_figures[m * ENTRY + lane]
                figures[1, group + lane, m] = lane_figures[m * ENTRY + DOUBLES + lane]


def design_by_cholesky(
    channels: np.ndarray, users: np.ndarray, chis: np.ndarray, rotate: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Directions, gains, squared norms before normalising, and which channels were well enough conditioned."""
    count, streams, antennas = channels.shape
    if min(antennas, 2 * streams) < _SHORTEST_ROW:
        return _design_padded(channels, users, chis, rotate)
    if 0 < count < DOUBLES:
        fill = np.arange(DOUBLES) % count
        channels, chis = channels[fill], chis[fill]
    directions = aligned((len(channels), antennas, streams), np.complex128)
    figures, growths = np.empty((2, len(channels), streams)), np.full(len(channels), np.inf)
    largest = int(users.max())
    h = aligned((streams * (antennas + 1) * ENTRY,), np.float64)
    entries = max(streams * streams, largest * (streams + largest + 1), 2 * streams) + 1
    work = aligned((7, entries * ENTRY), np.float64)
    _design(channels, users, chis, rotate, h, work, directions, figures, growths)
    return directions[:count], figures[0, :count], figures[1, :count], growths[:count] < _MAX_GROWTH * streams


def _design_padded(
    channels: np.ndarray, users: np.ndarray, chis: np.ndarray, rotate: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Idle antennas, and a further user on an antenna of its own, lengthen the rows and change no one's beams."""
    count, streams, antennas = channels.shape
    padded = np.zeros((count, streams + 1, max(antennas + 1, _SHORTEST_ROW)), np.complex128)
    padded[:, :streams, :antennas], padded[:, streams, antennas] = channels, 1
    directions, gains, norms2, trusted = design_by_cholesky(padded, np.append(users, 1), chis, rotate)
    return directions[:, :antennas, :streams].copy(), gains[:, :streams].copy(), norms2[:, :streams].copy(), trusted
