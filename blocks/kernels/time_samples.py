"""A chunk of a time signal as the wideband kernels read it: levels or DAC codes, after some earlier rows."""

from typing import NamedTuple

import numpy as np
from numba import types

from ...common.rounding import round_up
from .buffers import aligned
from .jit import helper, inline, reads
from .lane_fft import Complex, from_row, get, put, zero
from .matmul import check_segments
from .simd import FLOATS, WIDE, Vector, convert, load, load_some, prefetch

TIME_SAMPLES = types.Tuple([reads("c8", 2), reads("c8", 2), reads("i2", 2), reads("i8", 1), reads("f4", 2)])
_AHEAD = 16  # rows; a panel is read with a stride that the hardware's own prefetcher does not follow


class TimeSamples(NamedTuple):
    """Row 0 is the chunk's first, and `past` holds the rows before it. One of `levels` and `codes` is empty."""

    past: np.ndarray  # (rows, width) complex64
    levels: np.ndarray  # the same
    codes: np.ndarray  # (rows, width) int16, with the I code in the low byte and the Q code in the high one
    edges: np.ndarray  # from row edges[i] on, a code stands for (code + ½)·scales[i]
    scales: np.ndarray  # (segments, whole panels) float32

    @staticmethod
    def of_levels(levels: np.ndarray) -> "TimeSamples":
        levels = np.ascontiguousarray(levels, np.complex64)
        no_codes = np.zeros((0, levels.shape[1]), np.int16)
        return TimeSamples(levels[:0], levels, no_codes, np.zeros(1, np.int64), np.zeros((0, 0), np.float32))

    @staticmethod
    def of_codes(codes: np.ndarray, edges: np.ndarray, scales: np.ndarray) -> "TimeSamples":
        """For int8 `codes` (rows, width, 2), and `scales` (segments, width)."""
        check_segments(edges, len(scales), len(codes))
        width = codes.shape[1]
        padded = np.zeros((len(scales), round_up(width, FLOATS)), np.float32)
        padded[:, :width] = scales
        no_levels = np.zeros((0, width), np.complex64)
        return TimeSamples(no_levels, no_levels, np.ascontiguousarray(codes).view(np.int16)[..., 0], edges, padded)

    @property
    def length(self) -> int:
        return len(self.levels) + len(self.codes)

    @property
    def width(self) -> int:
        return self.levels.shape[1]

    def check_runs(self, starts: np.ndarray, size: int) -> None:
        """The kernels do not check bounds, so their callers check this first."""
        is_outside = len(starts) and (starts.min() < -len(self.past) or starts.max() + size > self.length)
        if is_outside or self.past.shape[1] != self.width:
            raise ValueError(f"runs of {size} rows from {starts} leave the {len(self.past)} + {self.length} at hand")

    def rows(self, start: int, stop: int) -> np.ndarray:
        """A copy of some rows, as levels."""
        out, earlier = aligned((stop - start, self.width), np.complex64), max(min(stop, 0) - start, 0)
        out[:earlier] = self.past[len(self.past) + start :][:earlier]
        if not len(self.codes):
            out[earlier:] = self.levels[max(start, 0) : max(stop, 0)]
        for scale, first, last in zip(self.scales, self.edges, self.edges[1:], strict=False):
            if (first := max(first, start)) < (last := min(last, stop)):
                rails = out[first - start : last - start].view(np.float32)
                np.add(self.codes[first:last].view(np.int8), np.float32(0.5), out=rails)
                rails *= scale[: self.width].repeat(2)
        return out


@inline
def _decoded(codes: np.ndarray, row: int, column: int, scale: Vector) -> Complex:
    width = codes.shape[1]
    pair = convert(load_some(codes, row * width + column, FLOATS, width - column), np.int32)
    real, imag = convert((pair << 24) >> 24, np.float32), convert(pair >> 8, np.float32)
    return (real + 0.5) * scale, (imag + 0.5) * scale


@helper
def gather(samples: tuple, start: int, count: int, panel: int, signal: np.ndarray) -> None:
    """Put one panel of `count` rows from `start` into the lanes of a signal."""
    past, levels, codes, edges, scales = samples
    stop, width, column = start + count, levels.shape[1], panel * FLOATS
    for row in range(start, min(stop, 0)):
        put(signal, row - start, from_row(past, len(past) + row, panel))
    for row in range(max(start, 0), min(stop, len(levels))):
        for line in (0, FLOATS):
            prefetch(levels, 2 * (row + _AHEAD) * width + panel * WIDE + line)
        put(signal, row - start, from_row(levels, row, panel))
    for segment in range(len(scales)):
        scale = load(scales, segment * scales.shape[1] + column, FLOATS)
        for row in range(max(start, edges[segment]), min(stop, edges[segment + 1])):
            prefetch(codes, (row + 2 * _AHEAD) * width + column)
            put(signal, row - start, _decoded(codes, row, column, scale))


@inline
def open_run(samples: tuple, start: int, count: int, panel: int, signal: np.ndarray) -> tuple:
    """What `run_entry` needs to read the same rows. Codes of one segment stay where they are; others are gathered."""
    _, _, codes, edges, scales = samples
    column = panel * FLOATS
    soon = (start + count) * codes.shape[1] + count * column  # each panel fetches its share of the rows that follow
    for segment in range(len(scales)):
        if edges[segment] <= start and start + count <= edges[segment + 1]:
            return signal, codes, start, column, load(scales, segment * scales.shape[1] + column, FLOATS), soon
    gather(samples, start, count, panel, signal)
    return signal, codes, -1, column, zero()[0], soon


@inline
def run_entry(run: tuple, entry: int) -> Complex:
    signal, codes, start, column, scale, soon = run
    prefetch(codes, soon + entry * FLOATS)
    return get(signal, entry) if start < 0 else _decoded(codes, start + entry, column, scale)
