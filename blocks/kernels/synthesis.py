"""From OFDM symbols to time samples, with the antennas in the SIMD lanes.

One kernel can precode on the way in, and round on the way out. A symbol then stays in cache from its streams to its
DAC codes, and the codes are those of the three steps apart.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from ...common.rounding import divide_up, round_up
from .buffers import aligned, scratch
from .byte_codes import code_pairs, empty_tally
from .carrier_products import TOGETHER, Packed, precode_panel
from .jit import INTEGER, REAL, helper, inline, kernel, reads, writes
from .lane_fft import (
    ENTRY,
    FFT,
    Complex,
    Fft,
    fft_plan,
    fft_space,
    finish_transform,
    from_row,
    get,
    put,
    put_quarters,
    quarter_of,
    to_row,
    zero,
)
from .simd import FLOATS, any_lane, convert, fma, load, prefetch, store, store_some

BATCH = 2 * TOGETHER  # symbols that share one reading of the precoders
_AHEAD = 16  # rows; a panel is written with a stride that the hardware's own prefetcher does not follow
_NO_MATRICES = np.zeros((0, 1, 1, ENTRY), np.float32)
_BANK = types.Tuple([writes("f4", 2), writes("f8", 2), writes("i2", 2)])  # settings, totals and codes
# A filter's taps and boosts, the entry of each row once it is delayed, and room for the steps between symbols.
_SMOOTHING = types.Tuple([reads("f4", 1), reads("f4", 1), reads("i8", 1), writes("f4", 2)])


class Smoothing(NamedTuple):
    """A filter over the whole stream, whose response fits the prefix. It delays by half its length."""

    taps: np.ndarray = np.zeros(0, np.float32)  # real, and an odd number
    boosts: np.ndarray = np.zeros(0, np.float32)  # for each subcarrier: one over the filter's gain


class Shape(NamedTuple):
    """Of a symbol in time."""

    size: int  # of the transform
    prefix: int = 0
    rising: np.ndarray = np.zeros(0, np.float32)  # the weights with which the prefix fades in
    skip: int = 0  # rows left off the start of each body, as overlap-save does
    origin: int = 0  # the first row that goes out; it also ends where the output does
    smoothing: Smoothing = Smoothing()  # in place of `rising`

    @property
    def overlap(self) -> int:
        """The rows of a prefix that depend on the symbol before."""
        return max(len(self.rising), len(self.smoothing.taps) - 1)


class Rounding(NamedTuple):
    """Each antenna's DAC, of at most 8 bits."""

    bits: np.ndarray
    step: np.ndarray
    quiet: float  # a sample with no rail above this may be silence


@inline
def _mirrored(staged: np.ndarray, count: int, boosts: np.ndarray, usual: np.float32, size: int, at: int) -> Complex:
    f = count // 2 - at + (size if at > count // 2 else 0)
    if f >= count:
        return zero()
    (real, imag), scale = get(staged, f), usual * boosts[f] if len(boosts) else usual
    return real * scale, imag * scale


@helper
def _invert(staged: np.ndarray, count: int, boosts: np.ndarray, fft: Fft, work: np.ndarray) -> None:
    """`work` takes the inverse transform of `count` bins. They are mirrored, so that an FFT inverts them."""
    bins, quarter = (staged, count, boosts, np.float32(count**-0.5), len(fft[2])), quarter_of(fft)
    for at in range(quarter):
        a, b = _mirrored(*bins, at), _mirrored(*bins, at + quarter)
        c, d = _mirrored(*bins, at + 2 * quarter), _mirrored(*bins, at + 3 * quarter)
        put_quarters(work, fft, at, (a, b, c, d))
    for at in range(4 * quarter, len(fft[2])):
        put(work, at, _mirrored(*bins, at))
    finish_transform(work, fft)


@inline
def _fade(
    work: np.ndarray, places: np.ndarray, rising: np.ndarray, panel: int, before: np.ndarray, prefix: np.ndarray
) -> None:
    """Fill in the prefix. `before` has the start of the last body, which is also its continuation, and takes ours."""
    for t in range(len(before)):
        real, imag = get(work, places[len(places) - len(before) + t])
        if t < len(rising):
            old, falling = from_row(before, t, panel), np.float32(1) - rising[t]
            real, imag = real * rising[t] + old[0] * falling, imag * rising[t] + old[1] * falling
        put(prefix, t, (real, imag))
        to_row(before, t, panel, get(work, places[t]))


@helper
def _steps(work: np.ndarray, places: np.ndarray, count: int, panel: int, before: np.ndarray, steps: np.ndarray) -> None:
    """How the last `count` rows before this symbol differ from its own continuation. `before` then takes our last."""
    size = len(places)
    for t in range(count):
        old, own = from_row(before, t, panel), get(work, places[(t - count - len(before)) % size])
        put(steps, t, (old[0] - own[0], old[1] - own[1]))
        to_row(before, t, panel, get(work, places[t - count]))


@helper
def _ring(work: np.ndarray, places: np.ndarray, taps: np.ndarray, steps: np.ndarray, prefix: np.ndarray) -> None:
    """Fill in the prefix. A filter only delays an endless symbol, so just the `steps` go through its taps."""
    count = len(taps) - 1
    for t in range(len(prefix)):
        real, imag = get(work, places[t - len(prefix)])
        for lag in range(t + 1, count + 1):
            step = get(steps, count + t - lag)
            real, imag = fma(taps[lag], step[0], real), fma(taps[lag], step[1], imag)
        put(prefix, t, (real, imag))


@helper
def _round(signal: np.ndarray, places: np.ndarray, first: int, panel: int, bank: tuple) -> None:
    """The entries at `places` become the codes from row `first` on."""
    settings, totals, codes = bank
    column, stride, width = panel * FLOATS, settings.shape[1], codes.shape[1]
    highest = load(settings, stride + column, FLOATS)
    rails = load(settings, column, FLOATS), -1.0 - highest, highest
    tally = empty_tally()
    for t in range(len(places)):
        at, (real, imag) = (first + t) * width + column, get(signal, places[t])
        prefetch(codes, at + 2 * _AHEAD * width)
        pairs, tally = code_pairs(real, imag, rails, tally)
        store_some(codes, at, pairs, width - column)
    squares = convert(tally[1], np.float64) + convert(tally[2], np.float64)
    store(totals, column, load(totals, column, FLOATS) + convert(tally[0], np.float64))
    store(totals, stride + column, load(totals, stride + column, FLOATS) + squares)


@helper
def _write(signal: np.ndarray, places: np.ndarray, first: int, panel: int, x: np.ndarray) -> None:
    for t in range(len(places)):
        for line in (0, FLOATS):
            prefetch(x, 2 * (first + t + _AHEAD) * x.shape[1] + panel * ENTRY + line)
        to_row(x, first + t, panel, get(signal, places[t]))


@helper
def _has_quiet_row(signal: np.ndarray, places: np.ndarray, quiet: float) -> bool:
    for place in places:
        real, imag = get(signal, place)
        if not any_lane(fma(real, real, imag * imag) > 4 * quiet * quiet):
            return True
    return False


@kernel(
    reads("c8", 3), reads("f4", 4), FFT, reads("f4", 1), reads("i8", 1), writes("c8", 2), writes("f4", 3),
    writes("f4", 2), writes("f4", 2), INTEGER, writes("c8", 2), _BANK, REAL, INTEGER, INTEGER,
    _SMOOTHING,
)  # fmt: skip
def _synthesise(
    grid: np.ndarray, matrices: np.ndarray, fft: Fft, rising: np.ndarray, in_order: np.ndarray, before: np.ndarray,
    staged: np.ndarray, work: np.ndarray, prefix: np.ndarray, panels: int, x: np.ndarray, bank: tuple, quiet: float,
    skip: int, origin: int, smoothing: tuple,
) -> bool:  # fmt: skip
    """Fills `x` or the bank's codes, whichever has rows. False if rounding was given up, for a quiet sample."""
    (symbols, count, _), (taps, boosts, places, steps) = grid.shape, smoothing
    overlap = max(len(rising), len(taps) - 1)
    for first in range(0, symbols, BATCH):
        stop = min(first + BATCH, symbols)
        for panel in range(panels):
            if len(matrices):
                precode_panel(grid, first, stop, matrices, panel, staged)
            for symbol in range(first, stop):
                for f in range(0 if len(matrices) else count):
                    put(staged[symbol - first], f, from_row(grid, symbol * count + f, panel))
                if len(taps):
                    _invert(staged[symbol - first], count, boosts, fft, work)
                    _steps(work, fft[2], overlap, panel, before, steps)
                _invert(staged[symbol - first], count, boosts[:0], fft, work)
                if len(taps):
                    _ring(work, places, taps, steps, prefix)
                else:
                    _fade(work, places, rising, panel, before, prefix)
                row = symbol * (len(before) + len(places) - skip) - origin
                body = max(row + len(before), 0)
                kept = places[skip + body - row - len(before) :][: len(x) + len(bank[2]) - body]
                if len(x):
                    _write(prefix, in_order, row, panel, x)
                    _write(work, kept, body, panel, x)
                elif len(bank[2]):
                    if not panel and (
                        _has_quiet_row(work, kept, quiet) or _has_quiet_row(prefix, in_order[:overlap], quiet)
                    ):
                        return False
                    _round(prefix, in_order, row, panel, bank)
                    _round(work, kept, body, panel, bank)
    return True


def _run(
    grid: np.ndarray, matrices: Packed | None, shape: Shape, before: np.ndarray, x: np.ndarray, bank: tuple,
    quiet: float,
) -> bool:  # fmt: skip
    (symbols, count, inputs), (size, prefix, rising, skip, origin, (taps, boosts)) = grid.shape, shape
    width = matrices.outputs if matrices else inputs
    if matrices:
        matrices.check_fits(grid)
    length, rows = size + prefix - skip, len(x) + len(bank[2])
    spare = symbols * length - origin - rows  # rows of the last symbol that do not go out
    is_cut_well = min(origin, spare, skip) >= 0 and max(origin, spare) < length and not (prefix and (origin or spare))
    fits = x.shape[1] == bank[2].shape[1] == width and (is_cut_well or not rows) and not (len(x) and len(bank[2]))
    fits &= len(boosts) == (count if len(taps) else 0)
    if not (fits and count <= size and shape.overlap <= prefix <= size and before.shape == (prefix, width)):
        raise ValueError(f"symbols {grid.shape} do not suit a transform of {size}, a prefix of {prefix} and the output")
    places = np.roll(fft_plan(size)[2], len(taps) // 2) if len(taps) else fft_plan(size)[2]
    return _synthesise(
        np.ascontiguousarray(grid, np.complex64), matrices.panels if matrices else _NO_MATRICES, fft_plan(size), rising,
        np.arange(prefix, dtype=np.int64), before, scratch(f"staged {count}", (BATCH, count | 1, ENTRY), np.float32),
        fft_space(size), scratch(f"prefix {prefix}", (prefix, ENTRY), np.float32), divide_up(width, FLOATS),
        x, bank, quiet, skip, origin, (taps, boosts, places, scratch(f"steps {prefix}", (prefix, ENTRY), np.float32)),
    )  # fmt: skip


def synthesise(
    grid: np.ndarray,
    shape: Shape,
    matrices: Packed | None = None,
    before: np.ndarray | None = None,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """(symbols, subcarriers, inputs), through the `matrices` if given, to (samples, width) of the same mean power.

    `before` (prefix, width) is what is kept of the last symbol for a taper or a filter. It is left holding ours.
    """
    width = matrices.outputs if matrices else grid.shape[2]
    before = np.zeros((shape.prefix, width), np.complex64) if before is None else before
    out = aligned((len(grid) * (shape.size + shape.prefix), width), np.complex64) if out is None else out
    no_bank = np.zeros((0, 0), np.float32), np.zeros((0, 0)), np.zeros((0, width), np.int16)
    _run(grid, matrices, shape, before, out, no_bank, 0.0)
    return out


def synthesise_codes(
    grid: np.ndarray, shape: Shape, matrices: Packed | None, before: np.ndarray, rounding: Rounding, codes: np.ndarray
) -> np.ndarray | None:
    """Like `synthesise`, into int8 `codes` (samples, Nb, 2).

    Returns each antenna's values clipped, and its Σ|code + ½|². None means that a sample may be silent or NaN,
    which a DAC bank must see for itself; the codes are then unfinished.
    """
    width = codes.shape[1]
    settings, totals = np.zeros((2, round_up(width, FLOATS)), np.float32), np.zeros((2, round_up(width, FLOATS)))
    settings[0, :width] = np.divide(1, rounding.step, out=np.zeros(width), where=rounding.step > 0)
    settings[1, :width] = 2 ** (rounding.bits - 1) - 1
    bank = settings, totals, codes.view(np.int16)[..., 0]
    is_whole = _run(grid, matrices, shape, before, np.zeros((0, width), np.complex64), bank, rounding.quiet)
    return totals[:, :width] if is_whole else None
