"""A predistorter's taps and its table of gains. Each sample takes the same steps, wherever a chunk begins."""

import math

import numpy as np

from ...common.rounding import divide_up
from .buffers import aligned, scratch
from .jit import INTEGER, kernel, reads, writes
from .lane_fft import ENTRY, add_times, from_row, get, put, to_row, zero
from .simd import FLOATS, fma, select, sqrt

_STRETCH = 256  # rows whose branches stay in the cache


@kernel(reads("c8", 2), reads("f4", 1), reads("c8", 2), INTEGER, INTEGER, writes("f4", 2), writes("c8", 2))
def _add_memory(
    x: np.ndarray, scales: np.ndarray, taps: np.ndarray, behind: int, panels: int, work: np.ndarray, out: np.ndarray
) -> None:
    (orders, count), one = taps.shape, zero()[0] + 1.0
    for start in range(0, len(out), _STRETCH):
        rows = min(_STRETCH, len(out) - start)
        for panel in range(panels):
            for t in range(rows + count - 1):
                real, imag = from_row(x, start + t, panel)
                amplitude = sqrt(fma(real, real, imag * imag)) * scales[start + t]
                factor, limited = one / select(amplitude > one, amplitude, one), select(amplitude > one, one, amplitude)
                for order in range(orders):
                    put(work, t * orders + order, (real * factor, imag * factor))
                    factor = factor * limited
            for t in range(rows):
                total = from_row(x, start + t + behind, panel)
                for order in range(orders):
                    part = zero()
                    for tap in range(count):
                        part = add_times(
                            part, taps, order * count + tap, get(work, (t + count - 1 - tap) * orders + order)
                        )
                    total = total[0] + part[0], total[1] + part[1]
                to_row(out, start + t, panel, total)


@kernel(reads("c8", 2), reads("f4", 1), reads("c8", 1), writes("c8", 2))
def _look_up(x: np.ndarray, scales: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    last = len(gains) - 1
    for t in range(len(x)):
        for antenna in range(x.shape[1]):
            value = x[t, antenna]
            amplitude = math.sqrt(value.real * value.real + value.imag * value.imag) * scales[t]
            if amplitude < 1:
                place = int(amplitude * last)
                gain = gains[place] + (gains[place + 1] - gains[place]) * np.float32(amplitude * last - place)
            else:  # or NaN, which goes on to the DACs
                gain = gains[last] * np.float32(1 / amplitude)
            out[t, antenna] = value * gain


def predistort(x: np.ndarray, scales: np.ndarray, gains: np.ndarray, taps: np.ndarray, ahead: int) -> np.ndarray:
    """`scales` turn each row's amplitudes into shares of saturation, over which the `gains` lie evenly.

    `taps` is (orders, delays), from the delay −`ahead` on. The rows at either end that only feed them give no output.
    """
    x, scales = np.ascontiguousarray(x, np.complex64), np.ascontiguousarray(scales, np.float32)
    orders, count = taps.shape
    if len(scales) != len(x) or len(x) < count - 1 or not 0 <= ahead < max(count, 1):
        raise ValueError(f"{len(x)} rows with {len(scales)} scales do not fit {count} taps from {-ahead}")
    out = aligned((len(x) - max(count - 1, 0), x.shape[1]), np.complex64)
    if count:
        behind, work = count - 1 - ahead, scratch("predistorter", ((_STRETCH + count) * orders, ENTRY), np.float32)
        _add_memory(x, scales, taps.astype(np.complex64), behind, divide_up(x.shape[1], FLOATS), work, out)
        x, scales = out, scales[behind:]
    _look_up(x, scales, gains.astype(np.complex64), out)
    return out
