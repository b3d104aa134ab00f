"""Small tools on received samples, which the estimator and the probe share: shifts, spectra, DC and clipping."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy import fft, special

from ....common.rounding import divide_up
from ...core.numerology import Numerology
from ...kernels.sync import at_the_top, quiet_moments, rotate, rotate_bins
from .sample_buffer import SampleBuffer

EXACT = 1e-7  # of the signal: an error below this is rounding, and no noise
_VALUES_AT_ONCE = 2**17
_BANDS = 32  # in a smoothed spectrum
_MOST_STRIDES = 8
_DC_WINDOW = 32  # samples
_DC_BEYOND_CHANCE = 12  # variances of the mean
NOTABLE_CLIPPING = 0.002  # of the values; that distortion is about 35 dB below the signal
_FEWEST_CLIPPED = 6
_PILE_WIDTH = 1e-5


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def blocks_of(count: int, values_each: int) -> list[slice]:
    """Runs of `count` items, such as receivers, that are few enough to be worked on in the cache."""
    step = max(_VALUES_AT_ONCE // values_each, 1)
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


def correlated(known: np.ndarray, received: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """(lags, known columns, received columns): Σ_n conj(known[n − lag])·received[n]."""
    size = fft.next_fast_len(max(len(known) + max(lags.max(), 0), len(received) - min(lags.min(), 0)))
    filters, out = fft.fft(known.T, size).conj(), np.empty((len(lags), known.shape[1], received.shape[1]), complex)
    for column, samples in enumerate(received.T):
        out[:, :, column] = fft.ifft(filters * fft.fft(samples, size), overwrite_x=True)[:, lags].T
    return out


def convolved(signal: np.ndarray, taps: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Σ_d signal[n − d]·taps[d], for `taps` (delays, the signal's columns, receivers)."""
    size = fft.next_fast_len(len(signal) + abs(delays).max())
    spectra, out = fft.fft(signal.T, size), np.empty((len(signal), taps.shape[2]), complex)
    filters = np.zeros_like(spectra)
    for receiver in range(taps.shape[2]):
        filters[:, delays] = taps[:, :, receiver].T
        out[:, receiver] = fft.ifft((fft.fft(filters) * spectra).sum(axis=0))[: len(signal)]
    return out


def sliding_sum(values: np.ndarray, length: int) -> np.ndarray:
    totals = np.append(0, np.cumsum(values, dtype=float))
    return totals[length:] - totals[:-length]


def advanced(spectrum: np.ndarray, samples: float) -> np.ndarray:
    """The spectrum of a signal that comes so many `samples` earlier, which need not be a whole number."""
    return rotate_bins(spectrum, samples / len(spectrum))


def resampled(signal: np.ndarray, samples: float) -> np.ndarray:
    """`signal` so many `samples` earlier. Near its ends that is inexact, so give it margins."""
    if not samples:
        return signal
    spectrum = fft.fft(signal, fft.next_fast_len(len(signal)), axis=0)
    return fft.ifft(advanced(spectrum, samples), axis=0, overwrite_x=True)[: len(signal)]


def restretched(samples: np.ndarray, first: float, rate: float, count: int) -> np.ndarray:
    """The signal at first + rate·n, for n up to `count`. It is a chirp-z transform of the spectrum."""
    if rate == 1:
        return resampled(samples, first - round(first))[round(first) :][:count]
    size = fft.next_fast_len(len(samples))
    spectrum = fft.fftshift(fft.fft(samples, size, axis=0), axes=0)
    chirp = np.exp(1j * np.pi * rate / size * np.arange(max(size, count), dtype=float) ** 2)[:, None]
    wide = fft.next_fast_len(size + count)
    kernel = np.concatenate([chirp[:count], np.zeros((wide - size - count + 1, 1)), chirp[size - 1 : 0 : -1]]).conj()
    product = fft.fft(rotate(spectrum, first / size, size // 2) * chirp[:size], wide, axis=0) * fft.fft(kernel, axis=0)
    return rotate(fft.ifft(product, axis=0)[:count] * chirp[:count], -rate * (size // 2) / size) / size


def climb(objective: Callable[[float], float], start: float, step: float) -> tuple[float, float]:
    """The maximum next to `start`, and minus the second derivative there. `step` must be well inside the peak."""
    x, bends = start, []
    for _ in range(3):
        left, middle, right = objective(x - step), objective(x), objective(x + step)
        for _ in range(_MOST_STRIDES):
            if left > max(middle, right):
                x, left, middle, right = x - step, objective(x - 2 * step), left, middle
            elif right > middle:
                x, left, middle, right = x + step, middle, right, objective(x + 2 * step)
        bend = 2 * middle - left - right
        bends.append(max(bend, 0) / step**2)
        if bend > 0 and middle >= max(left, right):
            x += step * (right - left) / (2 * bend)
        step /= 8
    return x, bends[1]


def tone_powers(products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in cycles a sample, and the power there of all these columns together."""
    size = fft.next_fast_len(4 * len(products))
    return fft.fftfreq(size), power(fft.fft(products.reshape(len(products), -1), size, axis=0)).sum(axis=1)


def _smoothed_spectrum(signal: np.ndarray) -> np.ndarray:
    size = _BANDS * fft.next_fast_len(divide_up(len(signal), _BANDS))
    bands = power(fft.fft(signal, size, axis=0)).reshape(_BANDS, -1).sum(axis=1)
    return bands / (bands.sum() or 1)


def crowding(noise: np.ndarray, known: np.ndarray) -> float:
    """How many times more `noise` correlates with `known` by chance than white noise does, as they share a band."""
    return max(_BANDS * float(_smoothed_spectrum(noise) @ _smoothed_spectrum(known)), 1.0)


def share_by_chance(fitted: float, samples: float, probability: float) -> float:
    """The share of white noise that a fit of so many coefficients explains with this probability."""
    return 1.0 if samples <= fitted else 1 - float(special.betaincinv(samples - fitted, fitted, probability))


def best_advance(prefix: int, error: Callable[[int], float]) -> int:
    """How many samples early the FFT should start, for the least `error`: the strongest path need not be the first."""
    error, step = cache(error), max(prefix // 4, 1)
    best = min(range(step // 2, prefix + 1, step), key=error)
    while step > max(prefix // 32, 1):
        step = divide_up(step, 2)
        best = min((best, max(best - step, 0), min(best + step, prefix)), key=error)
    return best


@lru_cache(maxsize=64)
def _cut_early(grid: Numerology, advance: int) -> np.ndarray:
    return grid.tap_phases([-advance]) * (grid.subcarriers**0.5 / grid.transform_size)


def demodulated(grid: Numerology, samples: np.ndarray, advance: int = 0) -> np.ndarray:
    """(symbols, subcarriers, width), for whole symbols that were cut out `advance` samples early."""
    frames = samples.reshape(-1, grid.symbol_length, samples.shape[1])[:, grid.prefix_length :]
    return fft.fft(frames, axis=1).take(grid.offsets, axis=1) * _cut_early(grid, advance)


def is_cyclic(grid: Numerology, samples: np.ndarray, tapered: int = 0) -> bool:
    """Whether these are whole OFDM symbols of this grid. The first `tapered` samples of each prefix may differ."""
    if len(samples) % grid.symbol_length or tapered >= grid.prefix_length:
        return False
    frames = samples.reshape(-1, grid.symbol_length, samples.shape[1])
    prefixes, tails = frames[:, tapered : grid.prefix_length], frames[:, tapered + grid.transform_size :]
    return bool(power(prefixes - tails).sum() < 1e-4 * power(tails).sum())


def find_dc(samples: np.ndarray) -> tuple[np.ndarray, float]:
    """For each column, the mean where the samples are quietest, or 0 if that is chance; and their variance there.

    Pilots with a constant part would take a receiver's own DC offset for the channel.
    """
    if np.count_nonzero(samples[:, 0].real) < len(samples):  # exact zeros lie beyond the recording, or fill a gap
        samples = samples[samples.any(axis=1)]
    if len(samples) < _DC_WINDOW:
        return np.zeros(samples.shape[1], complex), 0.0
    mean, variance, chance = quiet_moments(samples, _DC_WINDOW)
    return mean * (abs(mean) ** 2 > _DC_BEYOND_CHANCE * chance), float(variance.sum() / len(variance))


class WithoutDc(SampleBuffer):
    """Some columns of a buffer, as they stand now, less their offsets."""

    def __init__(self, buffer: SampleBuffer, columns: slice, dc: np.ndarray) -> None:
        super().__init__(buffer.width)
        self.first, self.end, self._buffer, self._columns, self._dc = buffer.first, buffer.end, buffer, columns, dc

    def _fetch(self, start: int, stop: int, columns: slice) -> np.ndarray:
        return self._buffer.read(start, stop, self._columns) - self._dc


def _pile(values: np.ndarray) -> int:
    """How many values are the largest, if that is far more than chance or the next level of a converter explains."""
    top = values.max(initial=0)
    is_top = values >= top * (1 - _PILE_WIDTH)
    if top <= 0 or (count := int(is_top.sum())) < _FEWEST_CLIPPED:
        return 0
    rest = values[~is_top]
    beside = int((rest >= rest.max(initial=0) - top * _PILE_WIDTH).sum())
    return count if count > 2 * beside else 0


def clipped_share(samples: np.ndarray) -> np.ndarray:
    """For each column, the share of I and Q values, or of magnitudes, that lie at a limit."""
    shares = np.zeros(samples.shape[1])
    for at in set((at_the_top(samples, _PILE_WIDTH) >= _FEWEST_CLIPPED).nonzero()[0].tolist()):
        column = samples[:, at]
        rails = np.concatenate([column.real, column.imag])
        shares[at] = max((_pile(rails) + _pile(-rails)) / 2, _pile(abs(column))) / len(column)
    return shares
