"""Quantizes OFDM symbols antenna by antenna, steering the error away from the users and from chosen frequencies.

    u    = w·x_n + modulate(k_n[f]ᴴ·r[f])
    v[t] = u[t] + Σ_l c_l·e[t−l];   q[t] = Q(v[t]);   e[t] = q[t] − v[t], each rail limited to ±2γ
    r[f] += h_n[f]·demodulate(w·x_n − q)[f]

The feedback starts afresh in each symbol, so symbols lie side by side in the SIMD lanes, and no overload outlasts one.
Further passes revisit each sample with all others fixed, and move it where that lowers ‖r‖² + λ‖w·x − q‖².

A receiver's FFT may start anywhere in the prefix. For that there is a residual for each of several windows, which
together cover the symbol, and each sample takes the mean of the corrections of the windows that it lies in.

A sampled waveform is cut into overlapping blocks, which are treated as symbols with no prefix. Their margins, where
the transforms wrap around, are then dropped.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...common.rounding import round_up
from .buffers import aligned, scratch
from .jit import INTEGER, REAL, helper, inline, kernel, reads, writes
from .lane_fft import ENTRY, FFT, Complex, Fft, add_times, fft_plan, fft_space, get, put, transform, zero
from .quantize import limited, nearest_level
from .simd import FLOATS, fma, store
from .tiles import RUN, into_lanes, out_of_lanes, sample
from .wideband_design import Steering

# In steps. A bounded error keeps the feedback bounded under any overload. At 3 bits, 1 gives 0.4 dB less ACLR.
_LARGEST_ERROR = 2.0


class Shaping(NamedTuple):
    """All that the kernel needs for one update."""

    steering: Steering
    taps: np.ndarray  # (Nb, lags): c_l for each turn
    scale: float  # w
    passes: int
    windows: tuple[int, ...] = ()  # the rows at which receivers' FFTs start; by default, after the prefix
    ending: np.ndarray | None = None  # (Nb, lags, lags): other taps for each of a symbol's last samples
    fade: int = 0  # with windows: the corrections fade over so many rows at a symbol's ends, or they would leak


@inline
def _level(value: Complex, step: float, half: int) -> Complex:
    return nearest_level(value[0], step, half, FLOATS), nearest_level(value[1], step, half, FLOATS)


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
    usual: np.ndarray, ending: np.ndarray, past: np.ndarray, step: float, half: int, pull: float, is_first: bool,
    margin: int,
) -> None:  # fmt: skip
    """The loop in time. It leaves v in `values`, and the change of w·x − q over the body in `errors`.

    With an `ending`, the feedback begins after the `margin` and ends before the other, so no seam cuts it.
    """
    size, stop, first = len(places), length - margin, margin if len(ending) else 0
    depth, prefix, largest = len(usual), length - size, _LARGEST_ERROR * step
    for t in range(length):
        place = t - prefix if t >= prefix else t - prefix + size
        target, push = sample(targets, t), get(pushes, places[place])
        before = target if is_first else _level(sample(values, t), step, half)
        real = fma(pull, target[0] - before[0], before[0]) + push[0]
        imag = fma(pull, target[1] - before[1], before[1]) + push[1]
        taps = ending[t - stop] if stop - len(ending) <= t < stop else usual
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
        put(past, t + depth, change if t >= first else zero())


@helper
def _merge_pushes(
    pushes: np.ndarray, places: np.ndarray, windows: np.ndarray, shares: np.ndarray, merged: np.ndarray
) -> None:
    for t, share in enumerate(shares):
        real, imag = zero()
        for number, start in enumerate(windows):
            if 0 <= t - start < len(places):
                push = get(pushes[number], places[t - start])
                real, imag = real + push[0], imag + push[1]
        put(merged, t, (real * share, imag * share))


@kernel(
    reads("c8", 2), INTEGER, reads("i8", 1), reads("f8", 1), REAL, INTEGER,
    reads("i8", 1), reads("c8", 3), reads("c8", 4), reads("c8", 3), reads("f8", 2), reads("f8", 1),
    reads("c8", 3), FFT, reads("i8", 1), reads("f4", 1), reads("i8", 1),
    writes("f4", 3), writes("f4", 3), writes("f4", 2),
    writes("f4", 2), writes("f4", 3), writes("f4", 4), writes("f4", 2), writes("c8", 3),
)  # fmt: skip
def _shape(
    samples: np.ndarray, margin: int, bits: np.ndarray, steps: np.ndarray, scale: float, passes: int,
    order: np.ndarray, columns: np.ndarray, filters: np.ndarray, taps: np.ndarray, gains: np.ndarray, pulls: np.ndarray,
    ending: np.ndarray, fft: Fft, windows: np.ndarray, shares: np.ndarray, in_order: np.ndarray,
    errors: np.ndarray, pushes: np.ndarray, whole: np.ndarray,
    rows: np.ndarray, tiles: np.ndarray, residual: np.ndarray, past: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """The first axis of `filters`, `taps`, `gains` and `tiles` has the first pass, then the later ones.

    That of `errors`, `pushes` and `residual` has the windows. With several, `whole` holds a symbol's pushes in time,
    and then its errors.
    """
    hop, length, places, targets, values = out.shape[1], out.shape[1] + 2 * margin, fft[2], tiles[0], tiles[-1]
    for first in range(0, len(out), FLOATS):
        into_lanes(samples[first * hop :], min(FLOATS, len(out) - first), hop, length, scale, rows, targets)
        for at in range(0, residual.size, FLOATS):
            store(residual, at, zero()[0])
        for number in range(len(errors)):
            for at in range(len(places)):
                put(errors[number], at, zero())
        last = 0
        for sweep in range(passes):
            kind = min(sweep, 1)
            for turn, n in enumerate(order):
                for number in range(len(errors)):
                    _filter_residual(
                        residual[number], columns[last], filters[kind, turn], gains[kind, turn], errors[number],
                        pushes[number], places,
                    )  # fmt: skip
                    transform(pushes[number], fft)
                pushed, left, layout = pushes[0], errors[0], places
                if len(windows):
                    _merge_pushes(pushes, places, windows, shares, whole)
                    pushed, left, layout = whole, whole, in_order
                _quantize_antenna(
                    targets[2 * n : 2 * n + 2], values[2 * n : 2 * n + 2], length, pushed, left, layout,
                    taps[kind, turn], ending[turn, : len(ending[0]) * (1 - kind)], past,
                    steps[n], 1 << (bits[n] - 1), pulls[turn], sweep == 0, margin,
                )  # fmt: skip
                for number in range(len(errors)):
                    for t in range(len(places) if len(windows) else 0):
                        put(errors[number], t, get(whole, windows[number] + t))
                    transform(errors[number], fft)
                last = turn
        out_of_lanes(values, margin, rows, out[first : first + FLOATS])


@lru_cache(maxsize=16)
def _shares(windows: tuple[int, ...], size: int, length: int, margin: int, fade: int) -> np.ndarray:
    """The factor on the sum of the windows' corrections, in each row."""
    rows = np.arange(length)
    covering = sum((start <= rows) & (rows < start + size) for start in windows)
    from_an_end = abs(np.minimum(rows, rows[::-1]) - margin + 0.5)
    faded = np.sin(np.pi / 2 * np.minimum(from_an_end / max(fade, 0.5), 1))
    return (faded / np.maximum(covering, 1)).astype(np.float32)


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
    if not all(0 <= start <= length - size for start in shaping.windows):
        raise ValueError(f"windows from {shaping.windows} leave a symbol of {length} rows")
    own = steering.own_correlation[:, 0].real
    taps = np.array([shaping.taps, steering.own_correlation[:, 1:] / own[:, None]], np.complex64)
    filters = steering.filters[None] if shaping.passes == 1 else np.array([steering.filters, steering.columns.conj()])
    gains, pulls = np.array([np.ones(turns), 1 / own]) / size, steering.regulariser / own
    padded = round_up(2 * antennas, FLOATS)
    # Odd strides keep the rows of a tile from meeting in the cache. The first entries of `past` stay zero.
    views = max(len(shaping.windows), 1)
    spaces = {
        "errors": (views, *fft_space(size).shape),
        "pushes": (views, *fft_space(size).shape),
        "whole": (length, ENTRY),
        "rows": (FLOATS, RUN * padded + FLOATS),
        "tiles": (len(filters), padded, (length | 1) * FLOATS),
        "residual": (views, subcarriers, streams, ENTRY),
        f"past {taps.shape[2]}": (taps.shape[2] + length, ENTRY),
    }
    everything: tuple = (
        np.ascontiguousarray(samples, np.complex64), margin, bits, np.ascontiguousarray(steps), shaping.scale,
        shaping.passes, steering.order, steering.columns, filters, taps, gains, pulls,
        np.zeros((turns, 0, 0), np.complex64) if shaping.ending is None else shaping.ending,
        fft_plan(size), np.array(shaping.windows, np.int64),
        _shares(shaping.windows, size, length, margin, shaping.fade), np.arange(length, dtype=np.int64),
        *(scratch(f"wideband {name}", shape, np.float32) for name, shape in spaces.items()), out,
    )  # fmt: skip
    _shape(*everything)
