"""From runs of a time signal to their subcarriers or their periodograms, with the antennas in the SIMD lanes."""

import numpy as np

from ...common.rounding import divide_up
from .buffers import aligned, scratch
from .jit import INTEGER, REAL, helper, inline, kernel, reads, writes
from .lane_fft import (
    ENTRY,
    FFT,
    Complex,
    Fft,
    fft_plan,
    fft_space,
    finish_transform,
    get,
    put,
    put_quarters,
    quarter_of,
    transform,
    zero,
)
from .simd import (
    FLOATS,
    element,
    evens,
    fma,
    interleave,
    lane_sum,
    load,
    load_some,
    odds,
    prefetch,
    reinterpret,
    select,
    store,
    store_some,
)
from .time_samples import TIME_SAMPLES, TimeSamples, open_run, run_entry


@helper
def _transform_run(samples: tuple, start: int, panel: int, fft: Fft, work: np.ndarray) -> None:
    size, quarter = len(fft[2]), quarter_of(fft)
    run = open_run(samples, start, size, panel, work)
    for t in range(quarter):
        a, b = run_entry(run, t), run_entry(run, t + quarter)
        put_quarters(work, fft, t, (a, b, run_entry(run, t + 2 * quarter), run_entry(run, t + 3 * quarter)))
    for t in range(4 * quarter, size):
        put(work, t, run_entry(run, t))
    finish_transform(work, fft)


@kernel(TIME_SAMPLES, reads("i8", 1), FFT, REAL, writes("f4", 2), writes("c8", 3))
def _subcarriers(samples: tuple, starts: np.ndarray, fft: Fft, scale: float, work: np.ndarray, out: np.ndarray) -> None:
    (_, count, width), places = out.shape, fft[2]
    for run, start in enumerate(starts):
        # A masked store is slow, so a last panel that is not full goes first, and spills into what is still to come.
        for panel in range((width - 1) // FLOATS, -1, -1):
            _transform_run(samples, start, panel, fft, work)
            for f in range(count):
                at = 2 * (run * count + f) * width + panel * ENTRY
                prefetch(out, at + 32 * width)
                prefetch(out, at + 32 * width + FLOATS)
                real, imag = get(work, places[f - count // 2])
                store_some(out, at, interleave(real * scale, imag * scale), 2 * out.size - at)


@kernel(reads("c8", 2), reads("i8", 1), FFT, REAL, writes("f4", 2), writes("c8", 3))
def _subcarriers_in_pairs(
    levels: np.ndarray, starts: np.ndarray, fft: Fft, scale: float, work: np.ndarray, out: np.ndarray
) -> None:
    """The same for a signal that fills at most half of the lanes, so two runs take turns in them."""
    (_, count, width), places = out.shape, fft[2]
    for run in range(0, len(starts), 2):
        for t in range(len(places)):
            at, other = 2 * (starts[run] + t) * width, 2 * (starts[run + 1] + t) * width
            first = reinterpret(load_some(levels, at, FLOATS, 2 * levels.size - at), np.float64)
            second = reinterpret(load_some(levels, other, FLOATS, 2 * levels.size - other), np.float64)
            rails = reinterpret(interleave(first, second), np.float32)
            put(work, t, (evens(rails), odds(rails)))
        transform(work, fft)
        for f in range(count):
            at, left = 2 * (run * count + f) * width, 2 * (count - f) * width
            real, imag = get(work, places[f - count // 2])
            values = reinterpret(interleave(real * scale, imag * scale), np.float64)
            store_some(out, at, reinterpret(evens(values), np.float32), left)
            store_some(out, at + 2 * count * width, reinterpret(odds(values), np.float32), left)


def subcarriers(samples: TimeSamples, starts: np.ndarray, size: int, count: int) -> np.ndarray:
    """(runs, count, width): the `count` bins around DC of each run of `size` rows, times √count / size."""
    samples.check_runs(starts, size)
    if count > size:
        raise ValueError(f"a transform of {size} has no {count} bins")
    out = aligned((len(starts), count, samples.width), np.complex64)
    starts, how = np.ascontiguousarray(starts), (fft_plan(size), count**0.5 / size, fft_space(size))
    may_pair = 2 * samples.width <= FLOATS and not len(samples.codes)
    alone = int(np.flatnonzero(starts < 0).max(initial=-1)) + 1 if may_pair else len(starts)
    alone += (len(starts) - alone) % 2
    _subcarriers(tuple(samples), starts[:alone], *how, out[:alone])
    if alone < len(starts):
        _subcarriers_in_pairs(samples.levels, starts[alone:], *how, out[alone:])
    return out


def demodulate(levels: np.ndarray, size: int, prefix: int, count: int) -> np.ndarray:
    """The same for whole symbols that lie end to end."""
    starts = np.arange(prefix, len(levels), prefix + size, dtype=np.int64)
    return subcarriers(TimeSamples.of_levels(levels), starts, size, count)


@inline
def _windowed(run: tuple, t: int, window: np.ndarray, levels: tuple) -> tuple[Complex, tuple]:
    """An entry under the window, and the peak and the energy with that entry."""
    (real, imag), (peak, energy), weight = run_entry(run, t), levels, element(window, min(t, len(window) - 1))
    power = fma(real, real, imag * imag)
    return (real * weight, imag * weight), (select(peak > power, peak, power), energy + power)


@helper
def _transform_frame(
    samples: tuple, start: int, frame: int, panel: int, window: np.ndarray, fft: Fft, work: np.ndarray
) -> tuple:
    """Its start under the `window`. Returns the highest power and the energy of all of it."""
    run, quarter, levels = open_run(samples, start, frame, panel, work), quarter_of(fft), zero()
    for t in range(quarter):
        a, levels = _windowed(run, t, window, levels)
        b, levels = _windowed(run, t + quarter, window, levels)
        c, levels = _windowed(run, t + 2 * quarter, window, levels)
        d, levels = _windowed(run, t + 3 * quarter, window, levels)
        put_quarters(work, fft, t, (a, b, c, d))
    for t in range(4 * quarter, frame):
        a, levels = _windowed(run, t, window, levels)
        put(work, t, a)
    finish_transform(work, fft)
    return levels


@kernel(
    TIME_SAMPLES, reads("i8", 1), INTEGER, reads("f4", 1), FFT, writes("f4", 2), writes("f4", 2),
    writes("f4", 2), writes("f4", 3), reads("f4", 2),
)  # fmt: skip
def _periodograms(
    samples: tuple, starts: np.ndarray, frame: int, window: np.ndarray, fft: Fft, work: np.ndarray, sums: np.ndarray,
    spectra: np.ndarray, levels: np.ndarray, weights: np.ndarray,
) -> None:  # fmt: skip
    """`levels` takes the peak, the energy and the five weighted sums. `weights` are in the transform's order."""
    places, panels = fft[2], levels.shape[2] // FLOATS
    for run, start in enumerate(starts):
        for panel in range(panels):
            peak, energy = _transform_frame(samples, start, frame, panel, window, fft, work)
            a = b = c = d = e = zero()[0]
            for at in range(len(places)):
                real, imag = get(work, at)
                before = load(sums, at * FLOATS, FLOATS) if panel else zero()[0]
                store(sums, at * FLOATS, fma(real, real, fma(imag, imag, before)))
                if len(weights):
                    power, own = fma(real, real, imag * imag), weights[at]
                    a, b, c = fma(own[0], power, a), fma(own[1], power, b), fma(own[2], power, c)
                    d, e = fma(own[3], power, d), fma(own[4], power, e)
            for kind, total in enumerate((peak, energy, a, b, c, d, e)):
                store(levels, ((kind * len(starts) + run) * panels + panel) * FLOATS, total)
        for k, place in enumerate(places):
            spectra[run, k] = lane_sum(load(sums, place * FLOATS, FLOATS))


def periodograms(
    samples: TimeSamples, starts: np.ndarray, frame: int, window: np.ndarray, bands: np.ndarray | None = None
) -> tuple[np.ndarray, ...]:
    """For each run of `frame` rows: the periodogram of its start under the `window`, summed over the antennas;
    and each antenna's highest power, its energy, and its power in five `bands`, which weight the bins."""
    size, padded = len(window), divide_up(samples.width, FLOATS) * FLOATS
    samples.check_runs(starts, frame)
    if size > frame:
        raise ValueError(f"a window of {size} does not fit a frame of {frame}")
    spectra, levels = np.empty((len(starts), size), np.float32), np.empty((7, len(starts), padded), np.float32)
    work = scratch(f"frame {frame}", (max(frame, len(fft_space(size))), ENTRY), np.float32)
    sums = scratch(f"periodogram {size}", (size, FLOATS), np.float32)
    plan, weights = fft_plan(size), np.zeros((0 if bands is None else size, 5), np.float32)
    if bands is not None:
        weights[plan[2]] = bands.T
    _periodograms(
        tuple(samples), np.ascontiguousarray(starts), frame, window, plan, work, sums, spectra, levels, weights
    )
    levels = levels[..., : samples.width]
    return spectra, levels[0], levels[1], levels[2:].swapaxes(0, 1)
