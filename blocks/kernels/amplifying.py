"""A frame of DAC samples on its way through the hold, the filter and an amplifier, with the antennas in the lanes.

Between the steps, the waveform is float32 (panels, samples, ENTRY). Swapping the real and the imaginary parts before
and after a transform makes it the inverse one.
"""

import numpy as np

from ...common.rounding import divide_up
from .buffers import aligned, scratch
from .jit import BOOLEAN, INTEGER, REAL, inline, kernel, reads, writes
from .lane_fft import (
    ENTRY,
    FFT,
    Complex,
    Fft,
    add_times,
    fft_plan,
    fft_space,
    from_row,
    get,
    put,
    to_row,
    transform,
    zero,
)
from .simd import FLOATS, Vector, fma, lane_sum, select, sqrt
from .time_samples import TIME_SAMPLES, TimeSamples, gather

_MOST_DRIVE = np.float32(1e18)  # its square fits single precision


@inline
def _power(value: Complex) -> Vector:
    return fma(value[0], value[0], value[1] * value[1])


@inline
def _swapped(value: Complex) -> Complex:
    return value[1], value[0]


@inline
def _gain(drive: Vector, is_limiter: bool) -> Vector:
    """The limiter's curve, or else Rapp's with p = 2."""
    one, most = zero()[0] + 1.0, zero()[0] + _MOST_DRIVE
    held = select(drive < most, drive, most)
    return one / sqrt(select(drive > one, drive, one) if is_limiter else sqrt(fma(held, held, one)))


def _spectrum_space(size: int) -> np.ndarray:
    return scratch(f"amplified spectrum {size}", fft_space(size).shape, np.float32)


@kernel(TIME_SAMPLES, INTEGER, reads("c8", 2), FFT, writes("f4", 2), writes("f4", 2), writes("f4", 3), writes("f8", 1))
def _interpolate(
    samples: tuple, start: int, responses: np.ndarray, fft: Fft, spectrum: np.ndarray, work: np.ndarray,
    waveform: np.ndarray, powers: np.ndarray,
) -> None:  # fmt: skip
    (detail, size), places = responses.shape, fft[2]
    for panel in range(len(waveform)):
        gather(samples, start, size, panel, spectrum)
        before, after = zero()
        for t in range(size):
            before = before + _power(get(spectrum, t))
        transform(spectrum, fft)
        for phase in range(detail):
            for k in range(size):
                put(work, k, _swapped(add_times(zero(), responses, phase * size + k, get(spectrum, places[k]))))
            transform(work, fft)
            for t in range(size):
                value = _swapped(get(work, places[t]))
                after = after + _power(value)
                put(waveform, (panel * size + t) * detail + phase, value)
        powers[0] += lane_sum(before) / size
        powers[1] += lane_sum(after) / (size * detail)


def interpolate(samples: TimeSamples, start: int, responses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One period of the waveform, and the mean power of all antennas together before and after.

    `responses` is (detail, size): from the frame's spectrum to that of each of the waveform's phases. The waveform
    lasts until this thread's next call.
    """
    size, powers = responses.shape[1], np.zeros(2)
    samples.check_runs(np.array([start]), size)
    shape = divide_up(samples.width, FLOATS), responses.size, ENTRY
    waveform = scratch(f"amplified waveform {responses.size}", shape, np.float32)
    spaces = _spectrum_space(size), fft_space(size)
    _interpolate(tuple(samples), start, responses, fft_plan(size), *spaces, waveform, powers)
    return waveform, powers


@kernel(writes("f4", 3), INTEGER, INTEGER, REAL, BOOLEAN)
def _compress(waveform: np.ndarray, start: int, stop: int, per_power: float, is_limiter: bool) -> None:
    for panel in range(len(waveform)):
        for at in range(panel * waveform.shape[1] + start, panel * waveform.shape[1] + stop):
            value = get(waveform, at)
            gain = _gain(_power(value) * per_power, is_limiter)
            put(waveform, at, (value[0] * gain, value[1] * gain))


def compress(waveform: np.ndarray, rows: slice, saturation: float, is_limiter: bool) -> None:
    """The limiter's curve, or else Rapp's with p = 2, in place. `saturation` is a power."""
    _compress(waveform, *rows.indices(waveform.shape[1])[:2], 1 / saturation, is_limiter)


@kernel(reads("c8", 2), reads("f4", 1), BOOLEAN, writes("c8", 2), writes("f8", 1))
def _compress_samples(
    x: np.ndarray, saturations: np.ndarray, is_limiter: bool, out: np.ndarray, sums: np.ndarray
) -> None:
    for t in range(len(x)):
        per_power, drives, (outputs, amplitudes) = 1 / saturations[t], zero()[0], zero()
        for panel in range((x.shape[1] + FLOATS - 1) // FLOATS):
            value = from_row(x, t, panel)
            drive = _power(value) * per_power
            gain = _gain(drive, is_limiter)
            to_row(out, t, panel, (value[0] * gain, value[1] * gain))
            output = drive * gain * gain
            drives, outputs, amplitudes = drives + drive, outputs + output, amplitudes + sqrt(output)
        sums[0] += lane_sum(drives)
        sums[1] += lane_sum(outputs)
        sums[2] += lane_sum(amplitudes)


def compress_samples(x: np.ndarray, saturations: np.ndarray, is_limiter: bool) -> tuple[np.ndarray, np.ndarray]:
    """The same for ordinary rows, each with its saturation.

    Also gives the sums of the drive, and of the output's power and amplitude against saturation.
    """
    x, saturations = np.ascontiguousarray(x, np.complex64), np.ascontiguousarray(saturations, np.float32)
    if saturations.shape != x.shape[:1]:
        raise ValueError(f"{len(x)} rows need as many saturations, not {saturations.shape}")
    out, sums = aligned(x.shape, np.complex64), np.zeros(3)
    _compress_samples(x, saturations, is_limiter, out, sums)
    return out, sums


@kernel(writes("f4", 3), REAL, REAL, reads("c8", 2), FFT, writes("f4", 2), writes("f4", 2), writes("f4", 2))
def _remember(
    waveform: np.ndarray, unit: float, peak: float, responses: np.ndarray, fft: Fft, total: np.ndarray,
    work: np.ndarray, amplitudes: np.ndarray,
) -> None:  # fmt: skip
    (orders, size), places, most = responses.shape, fft[2], zero()[0] + peak
    for panel in range(len(waveform)):
        for t in range(size):
            amplitude = sqrt(_power(get(waveform, panel * size + t))) / unit
            put(
                amplitudes,
                t,
                (select(amplitude > most, most, amplitude), most / select(amplitude > most, amplitude, most)),
            )
            put(total, t, zero())
        for order in range(orders):
            for t in range(size):
                value, (limited, factor) = get(waveform, panel * size + t), get(amplitudes, t)
                put(work, t, (value[0] * factor, value[1] * factor))
                put(amplitudes, t, (limited, factor * limited))
            transform(work, fft)
            for k in range(size):
                term = add_times(_swapped(get(total, k)), responses, order * size + k, get(work, places[k]))
                put(total, k, _swapped(term))
        transform(total, fft)
        for t in range(size):
            put(waveform, panel * size + t, _swapped(get(total, places[t])))


def remember(waveform: np.ndarray, saturation: float, peak: float, responses: np.ndarray) -> None:
    """A memory polynomial, in place. `responses` is (orders, samples), and includes the transforms' 1/samples."""
    if (size := responses.shape[1]) != waveform.shape[1]:
        raise ValueError(f"responses at {size} frequencies do not fit {waveform.shape[1]} samples")
    spaces = _spectrum_space(size), fft_space(size), scratch(f"amplitudes {size}", (size, ENTRY), np.float32)
    _remember(waveform, saturation**0.5, peak, responses, fft_plan(size), *spaces)


@kernel(reads("f4", 3), INTEGER, INTEGER, writes("f8", 1))
def _moments(waveform: np.ndarray, start: int, stop: int, sums: np.ndarray) -> None:
    for panel in range(len(waveform)):
        energy, amplitude = zero()
        for at in range(panel * waveform.shape[1] + start, panel * waveform.shape[1] + stop):
            power = _power(get(waveform, at))
            energy, amplitude = energy + power, amplitude + sqrt(power)
        sums[0] += lane_sum(energy)
        sums[1] += lane_sum(amplitude)


def moments(waveform: np.ndarray, rows: slice) -> np.ndarray:
    """The sums of the power and of the amplitude."""
    sums = np.zeros(2)
    _moments(waveform, *rows.indices(waveform.shape[1])[:2], sums)
    return sums


@kernel(reads("f4", 3), reads("c8", 2), FFT, writes("f4", 2), writes("f4", 2), INTEGER, writes("c8", 2))
def _decimate(
    waveform: np.ndarray, responses: np.ndarray, fft: Fft, total: np.ndarray, work: np.ndarray, start: int,
    out: np.ndarray,
) -> None:  # fmt: skip
    (detail, size), places = responses.shape, fft[2]
    for panel in range(len(waveform)):
        for phase in range(detail):
            for t in range(size):
                put(work, t, get(waveform, (panel * size + t) * detail + phase))
            transform(work, fft)
            for k in range(size):
                so_far = _swapped(get(total, k)) if phase else zero()
                put(total, k, _swapped(add_times(so_far, responses, phase * size + k, get(work, places[k]))))
        transform(total, fft)
        for t in range(len(out)):
            to_row(out, t, panel, _swapped(get(total, places[start + t])))


def _check_rows(waveform: np.ndarray, size: int, start: int, out: np.ndarray) -> None:
    if start < 0 or start + len(out) > size or divide_up(out.shape[1], FLOATS) != len(waveform):
        raise ValueError(f"rows {out.shape} from {start} do not fit a waveform of {waveform.shape}")


def decimate(waveform: np.ndarray, responses: np.ndarray, start: int, out: np.ndarray) -> None:
    """The way back from `interpolate`: the phases' spectra are weighted and added. `out` takes rows from `start`."""
    size = responses.shape[1]
    _check_rows(waveform, size if responses.size == waveform.shape[1] else 0, start, out)
    _decimate(waveform, responses, fft_plan(size), _spectrum_space(size), fft_space(size), start, out)


@kernel(reads("f4", 3), INTEGER, writes("c8", 2))
def _copy_rows(waveform: np.ndarray, start: int, out: np.ndarray) -> None:
    for t in range(len(out)):
        for panel in range(len(waveform)):
            to_row(out, t, panel, get(waveform, panel * waveform.shape[1] + start + t))


def copy_rows(waveform: np.ndarray, start: int, out: np.ndarray) -> None:
    _check_rows(waveform, waveform.shape[1], start, out)
    _copy_rows(waveform, start, out)


def rails(waveform: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """Views of the real and the imaginary parts. Lanes past the last antenna are zero."""
    return waveform[:, rows, :FLOATS], waveform[:, rows, FLOATS:]
