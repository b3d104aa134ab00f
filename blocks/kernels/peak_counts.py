"""How often each power comes in a time signal after the hold and the filter, also between its samples."""

import numpy as np

from .buffers import scratch
from .jit import INTEGER, kernel, reads, writes
from .lane_fft import ENTRY, FFT, Fft, add_times, fft_plan, fft_space, get, put, transform, zero
from .simd import FLOATS, fma, reinterpret, store
from .time_samples import TIME_SAMPLES, TimeSamples, gather

_DROPPED_BITS = 18  # a bin is a float's exponent and the first five bits of its mantissa
POWER_EDGES = (np.arange(255 << 23 - _DROPPED_BITS, dtype=np.int32) << _DROPPED_BITS).view(np.float32).astype(float)
POWER_BINS = 1 << 32 - _DROPPED_BITS  # those past the edges are for NaN


@kernel(
    TIME_SAMPLES, reads("i8", 1), reads("c8", 2), FFT, INTEGER, writes("f4", 2), writes("f4", 2), writes("i4", 1),
    writes("i8", 1),
)  # fmt: skip
def _count(
    samples: tuple, starts: np.ndarray, responses: np.ndarray, fft: Fft, margin: int, bins: np.ndarray,
    work: np.ndarray, found: np.ndarray, counts: np.ndarray,
) -> None:  # fmt: skip
    places, size, width = fft[2], len(fft[2]), samples[1].shape[1]
    for start in starts:
        for panel in range((width + FLOATS - 1) // FLOATS):
            gather(samples, start, size, panel, bins)
            transform(bins, fft)
            for response in responses:
                for k, place in enumerate(places):  # mirrored, so that an FFT inverts them
                    put(work, size - k if k else 0, add_times(zero(), response, k, get(bins, place)))
                transform(work, fft)
                for place in places[margin : size - margin]:
                    real, imag = get(work, place)
                    store(found, 0, reinterpret(fma(real, real, imag * imag), np.int32) >> _DROPPED_BITS)
                    for lane in range(min(FLOATS, width - panel * FLOATS)):
                        counts[found[lane] & (POWER_BINS - 1)] += 1


def count_powers(samples: TimeSamples, starts: np.ndarray, responses: np.ndarray, counts: np.ndarray) -> None:
    """Each run goes through each of the `responses` on its bins. Its ends wrap around, so they are left out."""
    size = responses.shape[1]
    samples.check_runs(starts, size)
    if counts.shape != (POWER_BINS,):
        raise ValueError(f"counts need {POWER_BINS} bins, got {counts.shape}")
    bins = scratch(f"counted {size}", (len(fft_space(size)), ENTRY), np.float32)
    scaled, found = np.ascontiguousarray(responses / size, np.complex64), np.zeros(FLOATS, np.int32)
    _count(
        tuple(samples),
        np.ascontiguousarray(starts),
        scaled,
        fft_plan(size),
        size // 16,
        bins,
        fft_space(size),
        found,
        counts,
    )
