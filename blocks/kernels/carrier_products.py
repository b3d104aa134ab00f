"""A matrix for each subcarrier, applied to the OFDM symbols for which it holds.

The matrices are packed once, in panels of FLOATS outputs. Four symbols at a time stay in registers, and each takes
the same steps, so a result does not depend on the chunk size.
"""

from typing import NamedTuple

import numpy as np

from ...common.rounding import divide_up, round_up
from .buffers import aligned
from .jit import helper, inline, kernel, reads, writes
from .lane_fft import ENTRY, Complex, add_times, get, put, to_row, zero
from .simd import DOUBLES, FLOATS, convert, load, load_some, prefetch, store, transpose

TOGETHER = 4  # symbols
Four = tuple[int, int, int, int]
_CACHED_ENTRIES = 2**13 // (4 * ENTRY)
_AHEAD = 512  # numbers; the hardware's own prefetcher stops at the end of each page


class Packed(NamedTuple):
    """Matrices (groups, outputs, inputs) for equal groups of subcarriers."""

    panels: np.ndarray  # (panels, groups, inputs, ENTRY) float32, with zeros past the last output
    outputs: int

    def check_fits(self, grid: np.ndarray) -> None:
        """The kernels do not check bounds, so their callers check this first."""
        _, groups, inputs, _ = self.panels.shape
        if grid.shape[1] % groups or grid.shape[2] != inputs:
            raise ValueError(f"{groups} matrices with {inputs} columns cannot act on symbols of shape {grid.shape[1:]}")


@inline
def four_from(first: int, stop: int, scale: int) -> Four:
    """n·scale for four n from `first`. Where fewer are left the last repeats, and is just stored again."""
    last = stop - 1
    return first * scale, min(first + 1, last) * scale, min(first + 2, last) * scale, min(first + 3, last) * scale


@inline
def four_products(
    rows: np.ndarray, at: Four, offset: int, weights: np.ndarray, entry: int, stride: int, count: int,
    soon: int, pace: int,
) -> tuple:  # fmt: skip
    """Σ_k rows[at + offset + k]·weights[entry + k·stride] for four places `at` in an ordinary complex64 array.

    Meanwhile the weights from number `soon` on are fetched, `pace` numbers for each k. In a burst they would stall it.
    """
    a = b = c = d = zero()
    for k in range(count):
        weight, here = get(weights, entry + k * stride), offset + k
        prefetch(weights, soon + k * pace)
        a, b = add_times(a, rows, at[0] + here, weight), add_times(b, rows, at[1] + here, weight)
        c, d = add_times(c, rows, at[2] + here, weight), add_times(d, rows, at[3] + here, weight)
    return a, b, c, d


@inline
def _pace(symbols: int, members: int) -> int:
    """The pace that has fetched the next weights when these have served so many symbols and subcarriers."""
    return -(-ENTRY // (-(-symbols // TOGETHER) * members))


@inline
def put_four(signal: np.ndarray, entries: Four, offset: int, values: tuple[Complex, ...]) -> None:
    put(signal, entries[0] + offset, values[0])
    put(signal, entries[1] + offset, values[1])
    put(signal, entries[2] + offset, values[2])
    put(signal, entries[3] + offset, values[3])


@helper
def precode_panel(
    grid: np.ndarray, first: int, stop: int, matrices: np.ndarray, panel: int, staged: np.ndarray
) -> None:
    """staged[symbol − first, f] = one panel of subcarrier f's product, for the symbols from `first` to `stop`."""
    (_, count, inputs), groups = grid.shape, matrices.shape[1]
    members, run = count // groups, max(_CACHED_ENTRIES // inputs, 1)  # a run stays in the fastest cache
    pace = _pace(stop - first, members)
    for lowest in range(0, groups, run):
        soon = (panel * groups + lowest + run) * inputs * ENTRY
        for symbol in range(first, stop, TOGETHER):
            at, to = four_from(symbol, stop, count * inputs), four_from(symbol - first, stop - first, staged.shape[1])
            for group in range(lowest, min(lowest + run, groups)):
                entry = (panel * groups + group) * inputs
                for f in range(group * members, (group + 1) * members):
                    sums = four_products(grid, at, f * inputs, matrices, entry, 1, inputs, soon, pace)
                    put_four(staged, to, f, sums)
                    soon += inputs * pace


@kernel(reads("c16", 3), writes("f4", 2), writes("f4", 2), writes("f4", 4), writes("f8", 2))
def _pack(matrices: np.ndarray, rows: np.ndarray, columns: np.ndarray, panels: np.ndarray, squares: np.ndarray) -> None:
    """`rows` stages one panel of one matrix in single precision, and `columns` its transpose."""
    groups, outputs, inputs = matrices.shape
    width, stride = 2 * inputs, rows.shape[1]
    for group in range(groups):
        for panel in range(len(panels)):
            for lane in range(FLOATS):
                output = panel * FLOATS + lane
                at, left = (group * outputs + output) * width, width if output < outputs else 0
                for column in range(0, width, DOUBLES):
                    values = load_some(matrices, at + column, DOUBLES, max(left - column, 0))
                    prefetch(matrices, at + column + _AHEAD)
                    store(rows, lane * stride + column, convert(values, np.float32))
                    if output < len(squares):
                        to = output * squares.shape[1] + column
                        store(squares, to, load(squares, to, DOUBLES) + values * values)
            for column in range(0, width, DOUBLES):
                for lane in range(0, FLOATS, DOUBLES):
                    transpose(rows, lane * stride + column, stride, columns, column * FLOATS + lane, FLOATS)
            for k in range(inputs):
                entry = (panel * groups + group) * inputs + k
                for line in (0, FLOATS):
                    prefetch(panels, (entry + inputs) * ENTRY + line)
                put(panels, entry, get(columns, k))


def pack_matrices(matrices: np.ndarray, powers: np.ndarray | None = None) -> Packed:
    """`powers` (outputs, inputs) takes each entry's mean |·|² over the groups, which spares a second reading."""
    groups, outputs, inputs = matrices.shape
    squares = np.zeros((0 if powers is None else outputs, round_up(2 * inputs, DOUBLES)))
    panels = aligned((divide_up(outputs, FLOATS), groups, inputs, ENTRY), np.float32)
    rows, columns = (
        np.empty((FLOATS, 2 * inputs + DOUBLES), np.float32),
        np.empty((inputs + DOUBLES, ENTRY), np.float32),
    )
    _pack(np.ascontiguousarray(matrices, np.complex128), rows, columns, panels, squares)
    if powers is not None:
        powers[:] = squares[:, 0 : 2 * inputs : 2] / groups + squares[:, 1 : 2 * inputs : 2] / groups
    return Packed(panels, outputs)


@kernel(reads("c8", 2), reads("f4", 4), writes("f4", 4))
def _combine(weights: np.ndarray, panels: np.ndarray, out: np.ndarray) -> None:
    (count, terms), inputs = weights.shape, panels.shape[2]
    for panel in range(len(panels)):
        for first in range(0, count, TOGETHER):
            at, to = four_from(first, count, terms), four_from(first, count, inputs)
            for k in range(inputs):
                sums = four_products(weights, at, 0, panels, panel * terms * inputs + k, inputs, terms, 0, 0)
                put_four(out, to, panel * count * inputs + k, sums)


def pack_response(taps: np.ndarray, phases: np.ndarray) -> Packed:
    """Σ_d phases[f, d]·taps[d] for each frequency f."""
    if phases.shape[1] != len(taps):
        raise ValueError(f"{phases.shape[1]} phases do not suit {len(taps)} taps")
    panels, outputs = pack_matrices(taps)
    out = aligned((len(panels), len(phases), *panels.shape[2:]), np.float32)
    _combine(np.ascontiguousarray(phases, np.complex64), panels, out)
    return Packed(out, outputs)


@kernel(reads("f4", 4), reads("c8", 3), writes("c8", 3))
def _apply(panels: np.ndarray, grid: np.ndarray, out: np.ndarray) -> None:
    (symbols, count, inputs), groups = grid.shape, panels.shape[1]
    pace = _pace(symbols, 1)
    for f in range(count):
        for panel in range(len(panels)):
            entry = (panel * groups + f // (count // groups)) * inputs
            soon = (entry + inputs) * ENTRY
            for first in range(0, symbols, TOGETHER):
                at, rows = four_from(first, symbols, count * inputs), four_from(first, symbols, count)
                for row in rows:
                    prefetch(out, 2 * (row + f + 1) * out.shape[2] + panel * ENTRY)
                a, b, c, d = four_products(grid, at, f * inputs, panels, entry, 1, inputs, soon, pace)
                soon += inputs * pace
                to_row(out, rows[0] + f, panel, a)
                to_row(out, rows[1] + f, panel, b)
                to_row(out, rows[2] + f, panel, c)
                to_row(out, rows[3] + f, panel, d)


def apply_per_subcarrier(matrices: Packed, grid: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Each subcarrier of (symbols, subcarriers, inputs) times its group's matrix."""
    matrices.check_fits(grid)
    shape = (*grid.shape[:2], matrices.outputs)
    out = aligned(shape, np.complex64) if out is None else out.reshape(shape)
    for first in range(0, len(grid), 8 * TOGETHER):  # more at once would not stay in cache
        some = slice(first, first + 8 * TOGETHER)
        _apply(matrices.panels, np.ascontiguousarray(grid[some], np.complex64), out[some])
    return out
