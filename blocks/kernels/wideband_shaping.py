"""Quantizes OFDM symbols antenna by antenna, steering the error away from the users and from chosen frequencies.

    u    = w·x_n + modulate(k_n[f]ᴴ·r[f])
    v[t] = u[t] + Σ_l c_l·e[t−l];   q[t] = Q(v[t]);   e[t] = q[t] − v[t], each rail limited to ±2γ
    r[f] += h_n[f]·demodulate(w·x_n − q)[f]

The feedback starts afresh in each symbol, so symbols lie side by side in the SIMD lanes, and no overload outlasts one.
Further passes revisit each sample with all others fixed, and move it where that lowers ‖r‖² + λ‖w·x − q‖².

A sampled waveform is cut into overlapping blocks, which are treated as symbols with no prefix. Their margins, where
the transforms wrap around, are then dropped.
"""

from typing import NamedTuple

import numpy as np

from ...common.rounding import round_up
from .buffers import aligned, scratch
from .jit import INTEGER, REAL, helper, inline, kernel, reads, writes
from .lane_fft import ENTRY, FFT, Complex, Fft, add_times, fft_plan, fft_space, get, put, transform, zero
from .quantize import limited, nearest_level
from .simd import DOUBLES, FLOATS, fma, load, load_some, store, store_some, transpose
from .wideband_design import Steering

# In steps. A bounded error keeps the feedback bounded under any overload. At 3 bits, 1 gives 0.4 dB less ACLR.
_LARGEST_ERROR = 2.0
_RUN = 32  # samples moved into or out of the lanes at a time; single ones take twice as long


class Shaping(NamedTuple):
    """All that the kernel needs for one update."""

    steering: Steering
    taps: np.ndarray  # (Nb, lags): c_l for each turn
    scale: float  # w
    passes: int


@inline
def _level(value: Complex, step: float, half: int) -> Complex:
    return nearest_level(value[0], step, half, FLOATS), nearest_level(value[1], step, half, FLOATS)


@helper
def _into_lanes(
    samples: np.ndarray, count: int, hop: int, length: int, scale: float, rows: np.ndarray, tile: np.ndarray
) -> None:
    """A row of the tile is one rail of one antenna, with the symbols in the lanes. `rows` stages a run of each."""
    width, apart, stride = 2 * samples.shape[1], rows.shape[1], tile.shape[1]
    for start in range(0, length, _RUN):
        run = min(_RUN, length - start)
        for lane in range(count):
            for at in range(0, run * width, FLOATS):
                values = load_some(samples, (lane * hop + start) * width + at, FLOATS, run * width - at)
                store(rows, lane * apart + at, values * scale)
        for column in range(0, width, DOUBLES):
            for t in range(run):
                for lane in range(0, FLOATS, DOUBLES):
                    place = column * stride + (start + t) * FLOATS + lane
                    transpose(rows, lane * apart + t * width + column, apart, tile, place, stride)


@helper
def _out_of_lanes(tile: np.ndarray, margin: int, rows: np.ndarray, symbols: np.ndarray) -> None:
    length, width, apart, stride = symbols.shape[1], 2 * symbols.shape[2], rows.shape[1], tile.shape[1]
    for start in range(0, length, _RUN):
        run = min(_RUN, length - start)
        # The last square may spill into the next sample, so it goes first.
        for column in range((width - 1) // DOUBLES * DOUBLES, -1, -DOUBLES):
            for t in range(run):
                for lane in range(0, len(symbols), DOUBLES):
                    place = column * stride + (margin + start + t) * FLOATS + lane
                    transpose(tile, place, stride, rows, lane * apart + t * width + column, apart)
        for lane in range(len(symbols)):
            for at in range(0, run * width, FLOATS):
                values = load(rows, lane * apart + at, FLOATS)
                store_some(symbols, (lane * length + start) * width + at, values, run * width - at)


@inline
def _sample(rails: np.ndarray, t: int) -> Complex:
    return load(rails, t * FLOATS, FLOATS), load(rails, rails.shape[1] + t * FLOATS, FLOATS)


@helper
def _filter_residual(
    residual: np.ndarray, columns: np.ndarray, filters: np.ndarray, gain: float,
    errors: np.ndarray, pushes: np.ndarray, places: np.ndarray,
) -> None:  # fmt: skip
    """Add the last antenna's error to r, and filter r for the next. Bins are mirrored, so that an FFT inverts them."""
    subcarriers, streams = residual.shape[:2]
    group, size = subcarriers // len(columns), len(places)
    for at in range(subcarriers // 2 + 1, size - (subcarriers - 1) // 2):
        put(pushes, at, zero())
    for f in range(subcarriers):
        offset, row = f - subcarriers // 2, f // group * streams
        error, push = get(errors, places[offset]), zero()
        for m in range(streams):
            heard = add_times(get(residual, f * streams + m), columns, row + m, error)
            put(residual, f * streams + m, heard)
            part = add_times(zero(), filters, row + m, heard)
            push = push[0] + part[0], push[1] + part[1]
        put(pushes, size - offset if offset > 0 else -offset, (push[0] * gain, push[1] * gain))


@helper
def _quantize_antenna(
    targets: np.ndarray, values: np.ndarray, length: int, pushes: np.ndarray, errors: np.ndarray, places: np.ndarray,
    taps: np.ndarray, past: np.ndarray, step: float, half: int, pull: float, is_first: bool,
) -> None:  # fmt: skip
    """The loop in time. It leaves v in `values`, and the change of w·x − q over the body in `errors`."""
    size = len(places)
    depth, prefix, largest = len(taps), length - size, _LARGEST_ERROR * step
    for t in range(length):
        place = t - prefix if t >= prefix else t - prefix + size
        target, push = _sample(targets, t), get(pushes, places[place])
        before = target if is_first else _level(_sample(values, t), step, half)
        real = fma(pull, target[0] - before[0], before[0]) + push[0]
        imag = fma(pull, target[1] - before[1], before[1]) + push[1]
        for lag in range(depth):  # the oldest first, as the newest is still being computed
            part = add_times(zero(), taps, depth - 1 - lag, get(past, t + lag))
            real, imag = real + part[0], imag + part[1]
        level = _level((real, imag), step, half)
        store(values, t * FLOATS, real)
        store(values, values.shape[1] + t * FLOATS, imag)
        change = before[0] - level[0], before[1] - level[1]
        put(errors, place, change)
        if is_first:
            error = level[0] - real, level[1] - imag
            change = limited(error[0], -largest, largest, FLOATS), limited(error[1], -largest, largest, FLOATS)
        put(past, t + depth, change)


@kernel(
    reads("c8", 2), INTEGER, reads("i8", 1), reads("f8", 1), REAL, INTEGER,
    reads("i8", 1), reads("c8", 3), reads("c8", 4), reads("c8", 3), reads("f8", 2), reads("f8", 1),
    FFT, writes("f4", 2), writes("f4", 2),
    writes("f4", 2), writes("f4", 3), writes("f4", 3), writes("f4", 2), writes("c8", 3),
)  # fmt: skip
def _shape(
    samples: np.ndarray, margin: int, bits: np.ndarray, steps: np.ndarray, scale: float, passes: int,
    order: np.ndarray, columns: np.ndarray, filters: np.ndarray, taps: np.ndarray, gains: np.ndarray, pulls: np.ndarray,
    fft: Fft, errors: np.ndarray, pushes: np.ndarray,
    rows: np.ndarray, tiles: np.ndarray, residual: np.ndarray, past: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """The first axis of `filters`, `taps`, `gains` and `tiles` has the first pass, then the later ones."""
    hop, length, places, targets, values = out.shape[1], out.shape[1] + 2 * margin, fft[2], tiles[0], tiles[-1]
    for first in range(0, len(out), FLOATS):
        _into_lanes(samples[first * hop :], min(FLOATS, len(out) - first), hop, length, scale, rows, targets)
        for at in range(0, residual.size, FLOATS):
            store(residual, at, zero()[0])
        for at in range(len(places)):
            put(errors, at, zero())
        last = 0
        for sweep in range(passes):
            kind = min(sweep, 1)
            for turn, n in enumerate(order):
                _filter_residual(
                    residual, columns[last], filters[kind, turn], gains[kind, turn], errors, pushes, places
                )
                transform(pushes, fft)
                _quantize_antenna(
                    targets[2 * n : 2 * n + 2], values[2 * n : 2 * n + 2], length, pushes, errors, places,
                    taps[kind, turn], past, steps[n], 1 << (bits[n] - 1), pulls[turn], sweep == 0,
                )  # fmt: skip
                transform(errors, fft)
                last = turn
        _out_of_lanes(values, margin, rows, out[first : first + FLOATS])


def shape_symbols(
    symbols: np.ndarray, size: int, subcarriers: int, bits: np.ndarray, steps: np.ndarray, shaping: Shaping
) -> np.ndarray:
    """The values v for the DACs to round, for (symbols, prefix + `size`, Nb) samples."""
    out = aligned(symbols.shape, np.complex64)
    shape_blocks(symbols.reshape(-1, symbols.shape[2]), size, subcarriers, bits, steps, shaping, out)
    return out


def shape_blocks(
    samples: np.ndarray, size: int, subcarriers: int, bits: np.ndarray, steps: np.ndarray, shaping: Shaping,
    out: np.ndarray,
) -> None:  # fmt: skip
    """The same into `out` (blocks, hop, Nb). The `samples` that are more than those make a margin at either end."""
    steering, (count, hop, antennas) = shaping.steering, out.shape
    margin, odd = divmod(len(samples) - count * hop, 2)
    if margin < 0 or odd or samples.shape[1] != antennas:
        raise ValueError(f"samples {samples.shape} are not blocks {out.shape} and two equal margins")
    length = hop + 2 * margin
    turns, groups, streams = steering.columns.shape
    if not (turns == antennas == len(bits) == len(steps) and subcarriers <= size <= length <= 2 * size):
        raise ValueError(f"blocks {out.shape} do not suit {turns} filters and a transform of {size}")
    if subcarriers % groups:
        raise ValueError(f"{groups} groups do not divide {subcarriers} subcarriers")
    own = steering.own_correlation[:, 0].real
    taps = np.array([shaping.taps, steering.own_correlation[:, 1:] / own[:, None]], np.complex64)
    filters = steering.filters[None] if shaping.passes == 1 else np.array([steering.filters, steering.columns.conj()])
    gains, pulls = np.array([np.ones(turns), 1 / own]) / size, steering.regulariser / own
    padded = round_up(2 * antennas, FLOATS)
    # Odd strides keep the rows of a tile from meeting in the cache. The first entries of `past` stay zero.
    spaces = {
        "rows": (FLOATS, _RUN * padded + FLOATS),
        "tiles": (len(filters), padded, (length | 1) * FLOATS),
        "residual": (subcarriers, streams, ENTRY),
        f"past {taps.shape[2]}": (taps.shape[2] + length, ENTRY),
    }
    everything: tuple = (
        np.ascontiguousarray(samples, np.complex64), margin, bits, np.ascontiguousarray(steps), shaping.scale,
        shaping.passes, steering.order, steering.columns, filters, taps, gains, pulls,
        fft_plan(size), fft_space(size, "errors"), fft_space(size, "pushes"),
        *(scratch(f"wideband {name}", shape, np.float32) for name, shape in spaces.items()), out,
    )  # fmt: skip
    _shape(*everything)
