"""What a channel's taps add to the product on each subcarrier, where a prefix is no exact copy of the body's end.

echo[t] = Σ_{d > t} H_d·δ[t − d],   with δ the samples before the body, less those before the body's end
"""

import numpy as np

from ...common.rounding import divide_up
from .buffers import aligned, scratch
from .carrier_products import Packed
from .jit import INTEGER, REAL, kernel, reads, writes
from .lane_fft import ENTRY, FFT, Fft, add_times, fft_plan, fft_space, from_row, get, put, to_row, transform, zero
from .simd import FLOATS, any_lane
from .time_samples import TIME_SAMPLES, TimeSamples, gather


@kernel(TIME_SAMPLES, reads("i8", 1), INTEGER, writes("f4", 3), writes("c8", 3), writes("i8", 1))
def _differences(
    samples: tuple, starts: np.ndarray, later: int, work: np.ndarray, out: np.ndarray, lengths: np.ndarray
) -> None:
    _, count, width = out.shape
    for run, start in enumerate(starts):
        for panel in range((width + FLOATS - 1) // FLOATS):
            gather(samples, start, count, panel, work[0])
            gather(samples, start + later, count, panel, work[1])
            for t in range(count):
                (a, b), (c, d) = get(work[0], t), get(work[1], t)
                to_row(out, run * count + t, panel, (a - c, b - d))
                if any_lane(a != c) or any_lane(b != d):
                    lengths[run] = max(lengths[run], t + 1)


def differences(samples: TimeSamples, starts: np.ndarray, count: int, later: int) -> tuple[np.ndarray, np.ndarray]:
    """Each run of `count` rows less the run so many rows `later`; and the rows from which on that is exactly zero."""
    samples.check_runs(starts, later + count)
    out, lengths = aligned((len(starts), count, samples.width), np.complex64), np.zeros(len(starts), np.int64)
    work = scratch(f"differences {count}", (2, count, ENTRY), np.float32)
    _differences(tuple(samples), np.ascontiguousarray(starts), later, work, out, lengths)
    return out, lengths


@kernel(reads("c8", 3), reads("i8", 1), reads("f4", 4), reads("i8", 1), FFT, REAL, writes("f4", 2), writes("c8", 3))
def _add_echoes(
    deltas: np.ndarray, lengths: np.ndarray, taps: np.ndarray, delays: np.ndarray, fft: Fft, scale: float,
    work: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    (_, longest, inputs), count, places = deltas.shape, out.shape[1], fft[2]
    for run in range(len(lengths)):
        length = lengths[run]
        for panel in range(len(taps) if length > 0 else 0):
            for t in range(len(places)):
                even = odd = zero()  # two sums, so that neither waits for its own last step
                for tap in range(len(delays) if t < length else 0):
                    row = longest + t - delays[tap]
                    if row < length:
                        at, entry = (run * longest + row) * inputs, (panel * len(delays) + tap) * inputs
                        for k in range(0, inputs, 2):
                            even = add_times(even, deltas, at + k, get(taps, entry + k))
                            if k + 1 < inputs:
                                odd = add_times(odd, deltas, at + k + 1, get(taps, entry + k + 1))
                put(work, t, (even[0] + odd[0], even[1] + odd[1]))
            transform(work, fft)
            for f in range(count):
                (real, imag), before = get(work, places[f - count // 2]), from_row(out, run * count + f, panel)
                to_row(out, run * count + f, panel, (before[0] + real * scale, before[1] + imag * scale))


def add_echoes(
    deltas: np.ndarray, lengths: np.ndarray, taps: Packed, delays: np.ndarray, size: int, out: np.ndarray
) -> None:
    """To the (symbols, subcarriers, Nu) of `out`, for their `differences` over the longest delay."""
    (runs, longest, inputs), count = deltas.shape, out.shape[1]
    shapes = (taps.panels.shape[:3], out.shape, len(lengths))
    if shapes != ((divide_up(taps.outputs, FLOATS), len(delays), inputs), (runs, count, taps.outputs), runs):
        raise ValueError(f"differences {deltas.shape} do not suit the taps and symbols {out.shape}")
    if max(longest, count) > size or delays.max() > longest or lengths.max(initial=0) > longest:
        raise ValueError(f"delays up to {delays.max()} do not suit {longest} rows and a transform of {size}")
    _add_echoes(deltas, lengths, taps.panels, delays, fft_plan(size), count**0.5 / size, fft_space(size), out)
