"""What the peaks of a tile of symbols cost, and the change on their subcarriers that lowers that fastest.

    y = IFFT(g·z),   excess = Σ|clip(y) − y|²,   leakage = Σ_f W(f)·|FFT(gain(|y|²)·y)|²

The gains g scale y so that 1 is the clipping level, or the amplifier's saturation.
"""

from collections.abc import Callable

import numpy as np

from .buffers import scratch
from .jit import helper, inline, kernel, reads, writes
from .lane_fft import FFT, Complex, Fft, fft_plan, fft_space, get, put, transform, zero
from .quantize import limited
from .simd import FLOATS, Vector, fma, select, splat, sqrt, store
from .tiles import Tiles, put_sample, sample

_DEGREE, _HIGHEST_DRIVE = 9, 7.0  # of the polynomials that stand for an amplifier, and up to where they are fitted
_SPAN = 2 * (1 + _HIGHEST_DRIVE) / _HIGHEST_DRIVE  # it takes drive / (1 + drive) to the range from 0 to 2


@helper
def _to_time(rails: np.ndarray, gains: np.ndarray, fft: Fft, work: np.ndarray) -> Vector:
    """Returns the subcarriers' energy. The bins are mirrored, so that an FFT inverts them."""
    count, size, energy = len(gains), len(fft[2]), zero()
    below = count // 2
    for at in range(below + 1, size - (count - 1) // 2):
        put(work, at, zero())
    for f in range(count):
        real, imag = sample(rails, f)
        energy = fma(real, real, energy[0]), fma(imag, imag, energy[1])
        put(work, below - f if f <= below else size + below - f, (real * gains[f], imag * gains[f]))
    transform(work, fft)
    return energy[0] + energy[1]


@helper
def _to_subcarriers(work: np.ndarray, gains: np.ndarray, fft: Fft, rails: np.ndarray) -> Vector:
    """The adjoint of that, over the transform's size. Returns its energy."""
    transform(work, fft)
    count, places, energy = len(gains), fft[2], zero()
    for f in range(count):
        (real, imag), gain = get(work, places[f - count // 2]), gains[f] / np.float32(len(places))
        real, imag = real * gain, imag * gain
        energy = fma(real, real, energy[0]), fma(imag, imag, energy[1])
        put_sample(rails, f, (real, imag))
    return energy[0] + energy[1]


@kernel(reads("f4", 2), reads("f4", 1), FFT, writes("f4", 2), writes("f4", 2), writes("f4", 2), writes("f4", 3))
def _excess(
    tile: np.ndarray, gains: np.ndarray, fft: Fft, work: np.ndarray, cut: np.ndarray, downhill: np.ndarray,
    sums: np.ndarray,
) -> None:  # fmt: skip
    places, one = fft[2], splat(np.float32(1), FLOATS)
    for n in range(len(sums)):
        energy, cost = _to_time(tile[2 * n : 2 * n + 2], gains, fft, work), zero()[0]
        for t, place in enumerate(places):
            real, imag = get(work, place)
            power = fma(real, real, imag * imag)
            share = one / sqrt(select(power > one, power, one)) - one
            cost = fma(share * share, power, cost)
            put(cut, t, (real * share, imag * share))
        store(sums[n], 0, cost * np.float32(1 / len(places)))
        if len(downhill):
            store(sums[n], FLOATS, _to_subcarriers(cut, gains, fft, downhill[2 * n : 2 * n + 2]))
        store(sums[n], 2 * FLOATS, energy)


@inline
def _curve_at(terms: np.ndarray, value: Complex) -> Complex:
    one = splat(np.float32(1), FLOATS)
    drive = fma(value[0], value[0], value[1] * value[1])
    fading = one / (one + drive)
    place = limited(drive * fading * np.float32(_SPAN) - one, -1.0, 1.0, FLOATS)
    real, imag = zero()
    for k in range(_DEGREE + 1):
        real, imag = real * place + terms[0, k], imag * place + terms[1, k]
    root = sqrt(fading)
    return real * root, imag * root


@kernel(
    reads("f4", 2), reads("f4", 1), FFT, reads("f4", 3), reads("f4", 1), writes("f4", 2), writes("f4", 2),
    writes("f4", 2), writes("f4", 2), writes("f4", 3),
)  # fmt: skip
def _leakage(
    tile: np.ndarray, gains: np.ndarray, fft: Fft, curve: np.ndarray, weights: np.ndarray, drive: np.ndarray,
    amplified: np.ndarray, leaked: np.ndarray, downhill: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    places, size = fft[2], len(fft[2])
    for n in range(len(sums)):
        energy, cost = _to_time(tile[2 * n : 2 * n + 2], gains, fft, drive), zero()[0]
        for t, place in enumerate(places):
            y = get(drive, place)
            g = _curve_at(curve[0], y)
            put(amplified, t, (g[0] * y[0] - g[1] * y[1], g[0] * y[1] + g[1] * y[0]))
        transform(amplified, fft)
        for k, place in enumerate(places):
            (real, imag), weight = get(amplified, place), weights[k] / np.float32(size)
            cost = fma(weight / np.float32(size), fma(real, real, imag * imag), cost)
            put(leaked, size - k if k else 0, (real * -weight, imag * -weight))
        store(sums[n], 0, cost)
        store(sums[n], 2 * FLOATS, energy)
        if not len(downhill):
            continue
        transform(leaked, fft)
        for t, place in enumerate(places):
            y, r = get(drive, place), get(leaked, place)
            g, slope = _curve_at(curve[0], y), _curve_at(curve[1], y)
            along = slope[0] * (y[0] * r[0] + y[1] * r[1]) + slope[1] * (y[0] * r[1] - y[1] * r[0])
            along = along / (fma(y[0], y[0], y[1] * y[1]) + np.float32(1))
            put(amplified, t, (g[0] * r[0] + g[1] * r[1] + along * y[0], g[0] * r[1] - g[1] * r[0] + along * y[1]))
        store(sums[n], FLOATS, _to_subcarriers(amplified, gains, fft, downhill[2 * n : 2 * n + 2]))


def curve_polynomials(gain: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """(2, 2, terms): the real and imaginary parts of an amplifier's gain, and of twice its slope over the drive.

    Both are taken without the fall that saturation gives them, so that what is fitted stays level.
    """
    places = np.cos(np.pi * (np.arange(64) + 0.5) / 64)
    drive = (places + 1) / (_SPAN - places - 1)
    slope = (gain(drive * 1.01) - gain(drive * 0.99)) / (0.01 * drive)
    fits = np.array(
        [np.polyfit(places, each * np.sqrt(1 + drive), _DEGREE) for each in (gain(drive), slope * (1 + drive))]
    )
    return np.stack([fits.real, fits.imag], axis=1).astype(np.float32)


def peak_costs(
    tiles: Tiles,
    source: int,
    downhill: int | None,
    gains: np.ndarray,
    size: int,
    amplifier: tuple[np.ndarray, ...] = (),
) -> np.ndarray:
    """(3, lanes): the cost for each sample, over all antennas; and the energies of `downhill` and of the `source`.

    `downhill`, if given, is set to minus half the cost's gradient. The cost is the excess, unless an `amplifier`
    gives its `curve_polynomials` and the weight W of each bin.
    """
    if not len(gains) == tiles.length <= size or (amplifier and len(amplifier[1]) != size):
        raise ValueError(f"{tiles.length} subcarriers with {len(gains)} gains do not suit a transform of {size}")
    work = tuple(scratch(f"peaks {size} {number}", fft_space(size).shape, np.float32) for number in range(3))
    sums, signal = np.zeros((tiles.width, 3, FLOATS), np.float32), (tiles.values[source], gains, fft_plan(size))
    gradient = tiles.values[0, :0] if downhill is None else tiles.values[downhill]
    arguments: tuple = (*signal, *amplifier, *work[: 3 if amplifier else 2], gradient, sums)
    (_leakage if amplifier else _excess)(*arguments)
    return sums.sum(axis=0, dtype=float)
