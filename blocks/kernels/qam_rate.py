"""The information that square QAM carries, from the symbols sent and their equalised estimates z.

    I = log2 M − E log2 Σ_x exp((|z − s|² − |z − x|²)/σ²)

That is what a decoder gets if it takes the error to be Gaussian with variance σ²: the mutual information where
the error is Gaussian, and a lower bound on it elsewhere. Square QAM splits into two rails, one to a SIMD lane.
"""

import math

import numpy as np

from ...common.rounding import round_up
from .bit_errors import RAIL_BITS
from .jit import INTEGER, inline, kernel, reads, writes
from .matmul import check_segments
from .simd import WIDE, Vector, convert, floor, fma, load, load_some, reinterpret, select, splat, store

_LEVELS = 2 ** np.array(list(RAIL_BITS.values()))  # on one rail
_OFF_LEVEL = 0.004  # in spacings; the levels of any two of these alphabets lie further apart
_MOST_WEIGHT = 1e4  # spacing²/σ²; beyond it, single precision cannot tell the nearest level's term from zero
_LOSS, _MANTISSA, _SENT, _STRAY = range(4)  # what the kernel adds up for each rail


def _per_spacing(levels: np.ndarray) -> np.ndarray:
    return np.sqrt((levels**2 - 1) / 6)


def rail_levels(symbols: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """(windows, Nu): the levels on a rail of the unit-variance QAM that holds one of the values sent, or 0."""
    values = abs(symbols[bounds[:, 0]].real)
    if not values.all():  # silence says nothing
        values = np.maximum.reduceat(abs(symbols[: bounds[-1, 1]].real), bounds[:, 0])
    place = values[..., None] * _per_spacing(_LEVELS) + (_LEVELS - 1) / 2
    fits = (abs(place - place.round()) < _OFF_LEVEL) & (place < _LEVELS - 0.5)
    return (fits * _LEVELS).max(axis=-1)


@inline
def _within(x: Vector, top: Vector) -> Vector:
    return select(x > 0, select(x < top, x, top), splat(np.float32(0), WIDE))


@inline
def _halvings(x: Vector) -> Vector:
    """2^−x, for x from 0 to 60."""
    whole = floor(x + 0.5)
    t = (whole - x) * math.log(2)
    series = ((((t * (1 / 120) + 1 / 24) * t + 1 / 6) * t + 0.5) * t + 1.0) * t + 1.0
    return reinterpret(reinterpret(series, np.int32) - (convert(whole, np.int32) << 23), np.float32)


@kernel(reads("c8", 2), reads("c8", 2), reads("i8", 2), reads("f4", 3), INTEGER, writes("f4", 3))
def _add_up(
    symbols: np.ndarray, estimates: np.ndarray, bounds: np.ndarray, rails: np.ndarray, most: int, sums: np.ndarray
) -> None:
    width, stride = 2 * symbols.shape[1], rails.shape[2]
    zero, far = splat(np.float32(0), WIDE), splat(np.float32(60), WIDE)
    for window in range(len(bounds)):
        for column in range(0, width, WIDE):
            at = 4 * window * stride + column
            top, scale = load(rails, at, WIDE), load(rails, at + stride, WIDE)
            stretch, weight = load(rails, at + 2 * stride, WIDE), load(rails, at + 3 * stride, WIDE)
            loss, mantissa, sent, stray = zero, zero + 1.0, zero, zero
            for row in range(bounds[window, 0], bounds[window, 1]):
                s = load_some(symbols, row * width + column, WIDE, width - column)
                error = (load_some(estimates, row * width + column, WIDE, width - column) - s) * stretch
                place = fma(s, scale, top * 0.5)
                level = _within(floor(place + 0.5), top)
                z = level + error
                miss = z - _within(floor(z + 0.5), top)
                total = zero
                for other in range(most):
                    distance = z - np.float32(other)
                    term = _halvings(_within((distance - miss) * (distance + miss) * weight, far))
                    total = total + select(top < np.float32(other), zero, term)
                # Logarithms are added as a product, whose exponent moves into the loss.
                is_sent = s * s > 0
                pattern = reinterpret(select(is_sent, mantissa * total, mantissa), np.int32)
                exponent = (pattern >> 23) - 127
                mantissa = reinterpret(pattern - (exponent << 23), np.float32)
                loss = loss + convert(exponent, np.float32)
                loss = loss + select(is_sent, (z - level - miss) * (z - level + miss) * weight, zero)
                sent = select(is_sent, sent + 1.0, sent)
                off = select(is_sent, (place - level) * (place - level), zero)
                stray = select(off > stray, off, stray)
            store(sums, at + _LOSS * stride, loss)
            store(sums, at + _MANTISSA * stride, mantissa)
            store(sums, at + _SENT * stride, sent)
            store(sums, at + _STRAY * stride, stray)


def qam_rates(
    symbols: np.ndarray, estimates: np.ndarray, bounds: np.ndarray, levels: np.ndarray, sinr: np.ndarray,
    stretch: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Bits a symbol for each (start, stop) of `bounds` and each stream; NaN where a symbol is off the alphabet.

    `levels`, `sinr` and `stretch`, a factor on the errors, are (windows, Nu). A zero is silence, and carries nothing.
    """
    count, streams = levels.shape
    if not symbols.shape == estimates.shape == (len(symbols), streams):
        raise ValueError(f"symbols {symbols.shape} and estimates {estimates.shape} must be (samples, {streams})")
    check_segments(np.concatenate([[0], bounds.ravel(), [len(symbols)]]), 2 * count + 1, len(symbols))
    scale = _per_spacing(levels)
    weight = np.minimum(sinr / scale**2, _MOST_WEIGHT) / math.log(2)
    rails = np.zeros((count, 4, round_up(2 * streams, WIDE)), np.float32)
    rails[..., : 2 * streams] = np.stack([levels - 1, scale, scale * stretch, weight], axis=1).repeat(2, axis=2)
    sums = np.empty_like(rails)
    s, z = (np.ascontiguousarray(each, np.complex64) for each in (symbols, estimates))
    _add_up(s, z, np.ascontiguousarray(bounds, np.int64), rails, int(levels.max()), sums)
    loss, mantissa, sent, stray = sums[..., : 2 * streams].reshape(count, 4, streams, 2).swapaxes(0, 1).astype(float)
    bits = (sent * np.log2(levels)[..., None] - loss - np.log2(mantissa)).sum(axis=2) / np.diff(bounds)
    return np.where(stray.max(axis=2) < _OFF_LEVEL**2, bits, np.nan)
