"""FFTs of FLOATS signals at once, one to a SIMD lane, for kernels that cannot leave numba between transforms.

A signal is a run of float32 entries. Each entry is FLOATS real parts followed by FLOATS imaginary parts.
Every lane takes the same steps, so a result does not depend on its lane. The method is Stockham's.
"""

from functools import cache

import numpy as np

from .jit import helper, inline
from .simd import FLOATS, Vector, element, fma, load, splat, store

Complex = tuple[Vector, Vector]
ENTRY = 2 * FLOATS


@inline
def zero() -> Complex:
    return splat(np.float32(0), FLOATS), splat(np.float32(0), FLOATS)


@inline
def get(signal: np.ndarray, entry: int) -> Complex:
    return load(signal, entry * ENTRY, FLOATS), load(signal, entry * ENTRY + FLOATS, FLOATS)


@inline
def put(signal: np.ndarray, entry: int, value: Complex) -> None:
    store(signal, entry * ENTRY, value[0])
    store(signal, entry * ENTRY + FLOATS, value[1])


@inline
def add_times(total: Complex, factors: np.ndarray, entry: int, value: Complex) -> Complex:
    """total + factors[entry]·value, where `factors` is an ordinary complex64 array."""
    real, imag = element(factors, 2 * entry), element(factors, 2 * entry + 1)
    return fma(-imag, value[1], fma(real, value[0], total[0])), fma(imag, value[0], fma(real, value[1], total[1]))


@cache
def fft_plan(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The radices whose product is `size`, and exp(−j2π·k/size)."""
    radices, left = [], size
    for radix in (4, *range(2, size + 1)):
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    return np.array(radices, np.int64), np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


@helper
def _radix_four(work: np.ndarray, source: int, target: int, stride: int, turns: np.ndarray) -> None:
    quarter = len(turns) // 4
    for base in range(0, quarter, stride):
        for at in range(base, base + stride):
            a, b = get(work, source + at), get(work, source + at + quarter)
            c, d = get(work, source + at + 2 * quarter), get(work, source + at + 3 * quarter)
            even, odd = (a[0] + c[0], a[1] + c[1]), (b[0] + d[0], b[1] + d[1])
            gap, turned = (a[0] - c[0], a[1] - c[1]), (b[1] - d[1], d[0] - b[0])
            to = target + at + 3 * base
            put(work, to, (even[0] + odd[0], even[1] + odd[1]))
            put(work, to + stride, add_times(zero(), turns, base, (gap[0] + turned[0], gap[1] + turned[1])))
            put(work, to + 2 * stride, add_times(zero(), turns, 2 * base, (even[0] - odd[0], even[1] - odd[1])))
            put(work, to + 3 * stride, add_times(zero(), turns, 3 * base, (gap[0] - turned[0], gap[1] - turned[1])))


@helper
def _any_radix(work: np.ndarray, source: int, target: int, stride: int, turns: np.ndarray, radix: int) -> None:
    size = len(turns)
    part = size // radix
    for base in range(0, part, stride):
        for at in range(base, base + stride):
            for k in range(radix):
                total, turn = zero(), k * base
                for i in range(radix):
                    total = add_times(total, turns, turn, get(work, source + at + i * part))
                    turn += k * part - (size if turn + k * part >= size else 0)
                put(work, target + at + (radix - 1) * base + k * stride, total)


@helper
def transform(work: np.ndarray, source: int, target: int, radices: np.ndarray, turns: np.ndarray) -> tuple[int, int]:
    """The unscaled FFT of the signal at entry `source`, with as much room at `target`.

    Returns the one of those two places that holds the result, then the other.
    """
    stride = 1
    for radix in radices:
        if radix == 4:
            _radix_four(work, source, target, stride, turns)
        else:
            _any_radix(work, source, target, stride, turns, radix)
        source, target, stride = target, source, stride * radix
    return source, target
