"""Takes a carrier offset, part of a sample's delay and a clock's drift out of received samples, in single precision.

One long transform is FLOATS short ones, with every FLOATS-th sample in a SIMD lane, and then one across the lanes.
So entry k of a spectrum of N bins holds the bins k, k + N/FLOATS, and so on.
"""

import cmath
import math
from bisect import bisect_left
from functools import cache

import numpy as np

from .buffers import scratch
from .jit import INTEGER, REAL, helper, inline, kernel, reads, writes
from .lane_fft import ENTRY, FFT, Complex, Fft, fft_plan, fft_space, from_row, get, put, to_row, transform, zero
from .simd import FLOATS, element, fma, load

_MORE_TERMS = (0, 5e-6, 3e-5, 8e-5)  # drifts beyond which the Taylor series gets another


@inline
def lane_product(a: Complex, b: Complex) -> Complex:
    return fma(a[0], b[0], -(a[1] * b[1])), fma(a[0], b[1], a[1] * b[0])


@inline
def lanes_scaled(a: Complex, factor: complex) -> Complex:
    return fma(factor.real, a[0], -(a[1] * factor.imag)), fma(factor.real, a[1], a[0] * factor.imag)


@inline
def _across_lanes(signal: np.ndarray, entry: int, turns: np.ndarray) -> Complex:
    """The transform of one entry's lanes. The first FLOATS entries of `turns` are its matrix."""
    by_real, by_imag = zero(), zero()
    for lane in range(FLOATS):
        real, imag = element(signal, entry * ENTRY + lane), element(signal, entry * ENTRY + FLOATS + lane)
        column = get(turns, lane)
        by_real = fma(real, column[0], by_real[0]), fma(real, column[1], by_real[1])
        by_imag = fma(imag, column[0], by_imag[0]), fma(imag, column[1], by_imag[1])
    return by_real[0] - by_imag[1], by_real[1] + by_imag[0]


@helper
def _set_phasors(lanes: np.ndarray, entry: int, cycles: float, wrap: int) -> None:
    """exp(j2π·cycles·lane), where the lanes from `wrap` on count from −FLOATS."""
    for lane in range(FLOATS):
        phasor = cmath.exp(2j * math.pi * cycles * (lane - FLOATS * (lane >= wrap)))
        lanes[entry, lane], lanes[entry, FLOATS + lane] = phasor.real, phasor.imag


@kernel(
    reads("c8", 2), REAL, REAL, REAL, INTEGER, INTEGER, FFT, reads("f4", 2),
    writes("f4", 2), writes("f4", 3), writes("c8", 2),
)  # fmt: skip
def _retime(
    rows: np.ndarray, offset: float, fraction: float, drift: float, terms: int, first: int, plan: Fft,
    turns: np.ndarray, signal: np.ndarray, work: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    places, spectrum, series = plan[2], work[0], work[1]
    entries, lanes = len(places), np.empty((3, ENTRY), np.float32)
    _set_phasors(lanes, 0, -offset, FLOATS)
    _set_phasors(lanes, 1, fraction / FLOATS, FLOATS // 2)
    for lane in range(FLOATS):
        lanes[2, lane], lanes[2, FLOATS + lane] = lane, (lane - FLOATS * (lane >= FLOATS // 2)) / FLOATS
    for row in range(len(rows)):
        phasor, turn = 1 + 0j, cmath.exp(-2j * math.pi * offset * FLOATS)
        for m in range(entries):
            values = from_row(rows, row, m) if m * FLOATS < rows.shape[1] else zero()
            put(signal, m, lanes_scaled(lane_product(values, get(lanes, 0)), phasor))
            phasor *= turn
        transform(signal, plan)
        for k in range(entries):
            put(spectrum, k, lane_product(get(signal, places[k]), get(turns, FLOATS + k)))
        phasor, turn = 1 / (entries * FLOATS) + 0j, cmath.exp(2j * math.pi * fraction / (entries * FLOATS))
        for k in range(entries):
            real, imag = lanes_scaled(lane_product(_across_lanes(spectrum, k, turns), get(lanes, 1)), phasor)
            put(spectrum, k, (real, -imag))  # so that the same transform leads back, to the conjugate
            phasor *= turn
        for term in range(terms - 1, -1, -1):  # Horner's rule, for the Taylor series in the drift
            for k in range(entries):
                real, imag = get(spectrum, k)
                cycles = load(lanes, 2 * ENTRY + FLOATS, FLOATS) + k / (entries * FLOATS)
                for _ in range(term):
                    real, imag = real * cycles, imag * cycles
                put(signal, k, (real, imag))
            for k in range(entries):
                put(signal, k, lane_product(_across_lanes(signal, k, turns), get(turns, FLOATS + k)))
            transform(signal, plan)
            for m in range((out.shape[1] + FLOATS - 1) // FLOATS):
                real, imag = get(signal, places[first + m])
                if term < terms - 1:
                    times = load(lanes, 2 * ENTRY, FLOATS) + ((m * FLOATS) - out.shape[1] / 2)
                    angles, higher = times * (2 * math.pi * drift / (term + 1)), get(series, m)
                    real, imag = fma(angles, higher[1], real), imag - angles * higher[0]
                if term:
                    put(series, m, (real, imag))
                else:
                    to_row(out, row, m, (real, -imag))


@cache
def _turns(entries: int) -> np.ndarray:
    """The matrix of the transform across the lanes, and then the factors between the two transforms."""
    cycles = np.append(np.arange(FLOATS) / FLOATS, np.arange(entries) / (entries * FLOATS))
    phasors = np.exp(-2j * np.pi * np.outer(cycles, np.arange(FLOATS)))
    return np.hstack([phasors.real, phasors.imag]).astype(np.float32)


def retimed(samples: np.ndarray, margin: int, offset: float, fraction: float, drift: float) -> np.ndarray:
    """The (samples, antennas) between their margins, as complex64, without an `offset` in cycles a sample.

    They come earlier by `fraction` in their middle, and by `drift` more with each sample.
    """
    if margin % FLOATS or len(samples) <= 2 * margin:
        raise ValueError(f"margins of {margin} must be whole vectors, and leave some of {len(samples)} samples")
    entries = max(2 ** (len(samples) - 1).bit_length() // FLOATS, 4)
    terms = 1 + bisect_left(_MORE_TERMS, abs(drift))
    rows = np.ascontiguousarray(samples.T, np.complex64)
    out = np.empty((len(rows), len(samples) - 2 * margin), np.complex64)
    _retime(
        rows, offset, fraction, drift, terms, margin // FLOATS, fft_plan(entries), _turns(entries), fft_space(entries),
        scratch(f"retiming {entries}", (2, entries, ENTRY), np.float32), out,
    )  # fmt: skip
    return out.T
