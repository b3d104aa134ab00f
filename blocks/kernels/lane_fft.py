"""FFTs of FLOATS signals at once, one to a SIMD lane, for kernels that cannot leave numba between transforms.

A signal is a run of float32 entries. Each entry is FLOATS real parts followed by FLOATS imaginary parts.
Every lane takes the same steps, so a result does not depend on its lane.

The method is decimation in frequency, in place, which needs half the cache of one that keeps the order.
It leaves the bins scrambled, and readers look up where each one lies.
"""

from functools import cache

import numpy as np
from numba import types

from .buffers import scratch
from .jit import helper, inline, reads
from .simd import FLOATS, WIDE, Vector, element, evens, fma, interleave, load, load_some, odds, splat, store, store_some

Complex = tuple[Vector, Vector]
_Four = tuple[Complex, Complex, Complex, Complex]
ENTRY = 2 * FLOATS
Fft = tuple[np.ndarray, np.ndarray, np.ndarray]  # the radices, exp(−j2π·k/size), and the entry where bin k ends up
FFT = types.Tuple([reads("i8", 1), reads("c8", 1), reads("i8", 1)])
_CACHED_ENTRIES = 2**14 // (4 * ENTRY)  # half of a first-level cache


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
def from_row(rows: np.ndarray, row: int, panel: int) -> Complex:
    """FLOATS neighbours in a row of an ordinary complex64 array; zeros past the row's end."""
    width = 2 * rows.shape[-1]
    values = load_some(rows, row * width + panel * WIDE, WIDE, width - panel * WIDE)
    return evens(values), odds(values)


@inline
def to_row(rows: np.ndarray, row: int, panel: int, value: Complex) -> None:
    width = 2 * rows.shape[-1]
    store_some(rows, row * width + panel * WIDE, interleave(value[0], value[1]), width - panel * WIDE)


@inline
def add_times(total: Complex, factors: np.ndarray, entry: int, value: Complex) -> Complex:
    """total + factors[entry]·value, where `factors` is an ordinary complex64 array."""
    real, imag = element(factors, 2 * entry), element(factors, 2 * entry + 1)
    return fma(-imag, value[1], fma(real, value[0], total[0])), fma(imag, value[0], fma(real, value[1], total[1]))


@inline
def _times(factors: np.ndarray, entry: int, value: Complex) -> Complex:
    real, imag = element(factors, 2 * entry), element(factors, 2 * entry + 1)
    return fma(real, value[0], -(value[1] * imag)), fma(real, value[1], value[0] * imag)


@cache
def fft_plan(size: int) -> Fft:
    radices, left = [], size
    for radix in (4, *range(2, size + 1)):
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    places = np.zeros(1, np.int64)
    for radix in radices:  # the last pass comes first here
        places = (places[:, None] + len(places) * np.arange(radix)).ravel()
    return np.array(radices[::-1], np.int64), np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64), places


def fft_space(size: int) -> np.ndarray:
    """Room for one signal, and past its end for the inputs of one butterfly."""
    return scratch(f"fft {size}", (size + int(fft_plan(size)[0].max(initial=0)), ENTRY), np.float32)


@inline
def _butterfly(a: Complex, b: Complex, c: Complex, d: Complex) -> _Four:
    even, odd = (a[0] + c[0], a[1] + c[1]), (b[0] + d[0], b[1] + d[1])
    rest, turned = (a[0] - c[0], a[1] - c[1]), (b[1] - d[1], d[0] - b[0])
    return (
        (even[0] + odd[0], even[1] + odd[1]), (rest[0] + turned[0], rest[1] + turned[1]),
        (even[0] - odd[0], even[1] - odd[1]), (rest[0] - turned[0], rest[1] - turned[1]),
    )  # fmt: skip


@inline
def _butterfly_at(signal: np.ndarray, at: int, gap: int) -> _Four:
    return _butterfly(get(signal, at), get(signal, at + gap), get(signal, at + 2 * gap), get(signal, at + 3 * gap))


@inline
def _turned(values: _Four, turns: np.ndarray, step: int) -> _Four:
    a, b, c, d = values
    return a, _times(turns, step, b), _times(turns, 2 * step, c), _times(turns, 3 * step, d)


@inline
def _put_four(signal: np.ndarray, at: int, gap: int, values: _Four) -> None:
    put(signal, at, values[0])
    put(signal, at + gap, values[1])
    put(signal, at + 2 * gap, values[2])
    put(signal, at + 3 * gap, values[3])


@inline
def _radix_four(signal: np.ndarray, start: int, stop: int, span: int, turns: np.ndarray) -> None:
    gap, stride = span // 4, len(turns) // span
    for block in range(start, stop, span):
        for j in range(gap):
            _put_four(signal, block + j, gap, _turned(_butterfly_at(signal, block + j, gap), turns, j * stride))


@inline
def _last_sixteen(signal: np.ndarray, start: int, stop: int, turns: np.ndarray) -> None:
    """The last two passes of radix four at once, in registers."""
    stride = len(turns) // 16
    for at in range(start, stop, 16):
        a = _butterfly_at(signal, at, 4)
        b = _turned(_butterfly_at(signal, at + 1, 4), turns, stride)
        c = _turned(_butterfly_at(signal, at + 2, 4), turns, 2 * stride)
        d = _turned(_butterfly_at(signal, at + 3, 4), turns, 3 * stride)
        _put_four(signal, at, 1, _butterfly(a[0], b[0], c[0], d[0]))
        _put_four(signal, at + 4, 1, _butterfly(a[1], b[1], c[1], d[1]))
        _put_four(signal, at + 8, 1, _butterfly(a[2], b[2], c[2], d[2]))
        _put_four(signal, at + 12, 1, _butterfly(a[3], b[3], c[3], d[3]))


@inline
def _put_two(signal: np.ndarray, at: int, gap: int, a: Complex, b: Complex, turns: np.ndarray, step: int) -> None:
    put(signal, at, (a[0] + b[0], a[1] + b[1]))
    put(signal, at + gap, _times(turns, step, (a[0] - b[0], a[1] - b[1])))


@inline
def _radix_two(signal: np.ndarray, start: int, stop: int, span: int, turns: np.ndarray) -> None:
    gap, stride = span // 2, len(turns) // span
    for block in range(start, stop, span):
        for j in range(gap):
            _put_two(signal, block + j, gap, get(signal, block + j), get(signal, block + j + gap), turns, j * stride)


@inline
def _any_radix(signal: np.ndarray, start: int, stop: int, span: int, turns: np.ndarray, radix: int) -> None:
    size = len(turns)
    gap, stride, part = span // radix, size // span, size // radix
    for block in range(start, stop, span):
        for j in range(gap):
            for i in range(radix):
                put(signal, size + i, get(signal, block + j + i * gap))
            for k in range(radix):
                total, turn = zero(), j * k * stride
                for i in range(radix):
                    total = add_times(total, turns, turn, get(signal, size + i))
                    turn += k * part - (size if turn + k * part >= size else 0)
                put(signal, block + j + k * gap, total)


@helper
def _passes(signal: np.ndarray, radices: np.ndarray, longest: int, turns: np.ndarray) -> None:
    """From a span of `longest` down. Each piece that fits the cache is finished before the next."""
    piece = longest
    for radix in radices:
        piece //= radix if piece > _CACHED_ENTRIES else 1
    for start in range(0, len(turns), piece):
        span = longest
        for radix in radices:
            stop = start + max(span, piece)
            if start % span:
                pass  # done along with an earlier piece
            elif span == 16:
                _last_sixteen(signal, start, stop, turns)
                break
            elif radix == 4:
                _radix_four(signal, start, stop, span, turns)
            elif radix == 2:
                _radix_two(signal, start, stop, span, turns)
            else:
                _any_radix(signal, start, stop, span, turns, radix)
            span //= radix


@inline
def transform(signal: np.ndarray, fft: Fft) -> None:
    """The unscaled FFT of a signal in an `fft_space`."""
    _passes(signal, fft[0], len(fft[1]), fft[1])


@inline
def quarter_of(fft: Fft) -> int:
    """A quarter of the size if `put_quarters` can take the entries, or else 0."""
    size = len(fft[1])
    return size // 4 if size % 4 == 0 and fft[0][0] % 2 == 0 else 0


@inline
def put_quarters(signal: np.ndarray, fft: Fft, entry: int, values: _Four) -> None:
    """Put an entry and those one, two and three quarters later, and make the first pass on the way.

    That spares a signal one trip through the cache, and gives the same numbers. `finish_transform` does the rest.
    """
    (a, b, c, d), turns, quarter = values, fft[1], len(fft[1]) // 4
    if fft[0][0] == 4:
        _put_four(signal, entry, quarter, _turned(_butterfly(a, b, c, d), turns, entry))
    else:
        _put_two(signal, entry, 2 * quarter, a, c, turns, entry)
        _put_two(signal, entry + quarter, 2 * quarter, b, d, turns, entry + quarter)


@inline
def finish_transform(signal: np.ndarray, fft: Fft) -> None:
    """Of a signal that `put_quarters` filled, or `put` where `quarter_of` gives 0."""
    if quarter_of(fft):
        _passes(signal, fft[0][1:], len(fft[1]) // fft[0][0], fft[1])
    else:
        transform(signal, fft)
