"""Random numbers that depend only on a key and their position in the stream.

The generator is Threefry-2x32 with 20 rounds (Salmon et al., "Parallel random numbers: as easy as
1, 2, 3"). Position i gives two 32-bit words, which become one complex value. No operation is fused,
so every CPU draws the same numbers.
"""

import math
import zlib

import numpy as np

from .buffers import aligned
from .jit import BOOLEAN, INTEGER, REAL, inline, kernel, reads, writes
from .simd import WIDE as _WIDE
from .simd import Vector, convert, interleave, load, load_some, prefetch, reinterpret, select, splat, sqrt, store_some

_LANES = 2 * _WIDE  # each round waits for the one before, so four registers run side by side
_PAIRS = 2 * _LANES
_LANE_NUMBERS = np.arange(_LANES, dtype=np.uint32)


def stream_key(seed: int, purpose: str) -> np.ndarray:
    """The key of one of a run's independent random streams."""
    return np.random.SeedSequence([seed, zlib.crc32(purpose.encode())]).generate_state(2)


@inline
def _mix(a: Vector, b: Vector, turn: int) -> tuple[Vector, Vector]:
    a = a + b
    return a, ((b << turn) | (b >> (32 - turn))) ^ a


@inline
def _four_rounds(a: Vector, b: Vector, turns: tuple[int, int, int, int]) -> tuple[Vector, Vector]:
    a, b = _mix(a, b, turns[0])
    a, b = _mix(a, b, turns[1])
    a, b = _mix(a, b, turns[2])
    return _mix(a, b, turns[3])


@inline
def _threefry(key: np.ndarray, position: int) -> tuple[Vector, Vector]:
    lane = load(_LANE_NUMBERS, 0, _LANES)
    low, high = lane + np.uint32(position & 0xFFFFFFFF), splat(np.uint32(position >> 32), _LANES)
    high = select(low < lane, high + 1, high)
    k0, k1 = key[0], key[1]
    k2 = np.uint32(k0 ^ k1 ^ 0x1BD11BDA)
    # Written out: in a loop the turns would be variables, and such shifts take twice as long.
    a, b = _four_rounds(low + k0, high + k1, (13, 15, 26, 6))
    a, b = _four_rounds(a + k1, b + k2 + 1, (17, 29, 16, 24))
    a, b = _four_rounds(a + k2, b + k0 + 2, (13, 15, 26, 6))
    a, b = _four_rounds(a + k0, b + k1 + 3, (17, 29, 16, 24))
    a, b = _four_rounds(a + k1, b + k2 + 4, (13, 15, 26, 6))
    return a + k2, b + k0 + 5


@inline
def _exponential(word: Vector) -> Vector:
    """-ln(u) for u uniform in (0, 1]: the squared magnitude of a complex Gaussian."""
    uniform = (convert(reinterpret(word >> 1, np.int32), np.float32) + 0.5) * 2.0**-31
    # Split u into 2^exponent × a mantissa between 1/√2 and √2, where the series for atanh is short.
    pattern = reinterpret(uniform, np.int32)
    exponent = (pattern - 0x3F3504F3) >> 23
    mantissa = reinterpret(pattern - (exponent << 23), np.float32)
    z = (1.0 - mantissa) / (1.0 + mantissa)
    square = z * z
    series = ((square * (2 / 7) + 2 / 5) * square + 2 / 3) * square + 2.0
    return z * series - convert(exponent, np.float32) * math.log(2)


@inline
def _phasor(word: Vector) -> tuple[Vector, Vector]:
    """A uniform point on the unit circle: an angle within ±45°, then a random swap and a random sign."""
    angle = convert(reinterpret(word, np.int32), np.float32) * (math.pi / 4 * 2.0**-31)
    square = angle * angle
    sine = angle * (((square * (-1 / 5040) + 1 / 120) * square - 1 / 6) * square + 1.0)
    cosine = (((square * (1 / 40320) - 1 / 720) * square + 1 / 24) * square - 0.5) * square + 1.0
    cosine = reinterpret(reinterpret(cosine, np.uint32) ^ (word << 31), np.float32)
    swap = (word & 2) == 0
    return select(swap, sine, cosine), select(swap, cosine, sine)


@kernel(reads("u4", 1), INTEGER, REAL, BOOLEAN, writes("c8", 1))
def _gaussian(key: np.ndarray, first: int, deviation: float, add: bool, out: np.ndarray) -> None:
    for start in range(0, len(out), _LANES):
        a, b = _threefry(key, first + start)
        for line in range(0, _PAIRS, 16):
            prefetch(out, 2 * start + 4 * _PAIRS + line)
        radius = sqrt(_exponential(a)) * deviation
        real, imag = _phasor(b)
        values, left = interleave(real * radius, imag * radius), 2 * (len(out) - start)
        if add:
            values = values + load_some(out, 2 * start, _PAIRS, left)
        store_some(out, 2 * start, values, left)


@kernel(reads("u4", 1), INTEGER, INTEGER, writes("c8", 1))
def _qam(key: np.ndarray, first: int, rail_bits: int, out: np.ndarray) -> None:
    levels = 1 << rail_bits
    spacing = math.sqrt(6 / (levels * levels - 1))
    for start in range(0, len(out), _LANES):
        a, b = _threefry(key, first + start)
        level = convert(reinterpret(interleave(a, b) >> (32 - rail_bits), np.int32), np.float32)
        store_some(out, 2 * start, (level - (levels - 1) / 2) * spacing, 2 * (len(out) - start))


def gaussian(key: np.ndarray, first: int, shape: tuple[int, ...], variance: float = 1.0) -> np.ndarray:
    """Items `first`, `first` + 1, … (axis 0) of a stream of circular Gaussian complex64 values."""
    out = aligned(shape, np.complex64)
    _gaussian(key, first * math.prod(shape[1:]), math.sqrt(variance), False, out.reshape(-1))
    return out


def add_gaussian(key: np.ndarray, first: int, signal: np.ndarray, variance: float) -> None:
    """Add what `gaussian` gives to a C-ordered complex64 `signal`, in place."""
    _gaussian(key, first * math.prod(signal.shape[1:]), math.sqrt(variance), True, signal.reshape(-1))


def qam(key: np.ndarray, first: int, shape: tuple[int, ...], rail_bits: int) -> np.ndarray:
    """Like `gaussian`, for unit-variance square QAM with 2^`rail_bits` levels on each of I and Q."""
    out = aligned(shape, np.complex64)
    _qam(key, first * math.prod(shape[1:]), rail_bits, out.reshape(-1))
    return out
