"""An amplifier with memory and phase distortion, fitted to a recording of its input and output."""

from dataclasses import dataclass

import numpy as np

from ..common.errors import InputError
from .alignment import aligned_pair

ORDERS = 5  # of the amplitude: 0 to 4
DELAYS = np.arange(-8, 24)  # of the linear taps, in the recording's samples
_NONLINEAR_DELAYS = np.arange(-4, 12)
FEWEST_SAMPLES, _MOST_SAMPLES = 2048, 2**15
_HELD_OUT = 0.25
_RIDGE = 1e-4  # on the memory, so that there is little at frequencies and drives that the recording hardly shows
_LEAST_SPREAD = 0.1  # of the input's amplitude, over its mean
_OCCUPIED_SHARE, _BAND_POINTS = 0.99, 512


@dataclass(frozen=True, eq=False)
class MemoryPolynomial:
    """y[t] = Σ_k Σ_d taps[k, d]·u[t − d]·|u[t − d]|^k, where u is the input, limited to the recorded `peak`.

    Amplitudes count in saturation, which is the most that a steady carrier gives. A weak one has a gain of 1.
    """

    taps: np.ndarray  # (ORDERS, DELAYS)
    sample_rate: float
    peak: float
    reach_hz: float  # from the carrier to the further edge of the recorded input's band
    error_db: float  # on samples that the fit has not seen, over their power
    delay: float  # in samples, of the recorded output
    units: tuple[float, complex]  # what an input and an output of 1 are in the recording

    def gain(self, drive: np.ndarray) -> np.ndarray:
        """The complex factor on a steady carrier."""
        amplitude = np.sqrt(drive)
        limited = np.minimum(amplitude, self.peak)
        return np.polyval(self.taps.sum(axis=1)[::-1], limited) * self.peak / np.maximum(amplitude, self.peak)

    def responses(self, hz: np.ndarray) -> np.ndarray:
        """(ORDERS, frequencies). Past half the recording's rate, they stay as they are there."""
        return self.taps @ np.exp(-2j * np.pi * np.outer(DELAYS, np.clip(hz / self.sample_rate, -0.5, 0.5)))

    def output(self, x: np.ndarray, sample_rate: float) -> np.ndarray:
        """For one period of an endless input, at any rate."""
        spectra = np.fft.fft(branches(x, self.peak, ORDERS))
        return np.fft.ifft((spectra * self.responses(np.fft.fftfreq(len(x), 1 / sample_rate))).sum(axis=0))


def branches(x: np.ndarray, peak: float, orders: int) -> np.ndarray:
    """(orders, samples): u·|u|^k, where u is x limited to the `peak`."""
    limited = x * (peak / np.maximum(abs(x), peak))
    return limited * abs(limited) ** np.arange(orders)[:, None]


def _fitted(columns: np.ndarray, y: np.ndarray, is_memory: np.ndarray) -> np.ndarray:
    gram = columns.conj().T @ columns
    ridge = np.where(is_memory, _RIDGE, 1e-12) * gram.diagonal().real.max()
    return np.linalg.solve(gram + np.diag(ridge), columns.conj().T @ y)


def _reach(x: np.ndarray) -> float:
    """In cycles a sample."""
    segments = x[: len(x) // _BAND_POINTS * _BAND_POINTS].reshape(-1, _BAND_POINTS)
    density = (abs(np.fft.fft(segments * np.hanning(_BAND_POINTS))) ** 2).sum(axis=0)
    distances = abs(np.fft.fftfreq(_BAND_POINTS))
    order = distances.argsort()
    return float(distances[order][np.cumsum(density[order]).searchsorted(_OCCUPIED_SHARE * density.sum())])


def fit_amplifier(x: np.ndarray, y: np.ndarray, sample_rate: float) -> MemoryPolynomial:
    """By least squares. The error is that of a fit without the last quarter, on that quarter."""
    x, y, delay = aligned_pair(x, y, FEWEST_SAMPLES)
    x, y = x[:_MOST_SAMPLES], y[:_MOST_SAMPLES]
    if abs(x).std() <= _LEAST_SPREAD * abs(x).mean():
        raise InputError("the input's amplitude hardly varies, so it does not show the amplifier's curve")
    peak, rows = float(abs(x).max()), np.arange(DELAYS[-1], len(x) + DELAYS[0])
    terms = [(order, delay) for order in range(ORDERS) for delay in (_NONLINEAR_DELAYS if order else DELAYS)]
    orders, delays = np.array(terms).T
    columns, y = branches(x / peak, 1, ORDERS)[orders, rows[:, None] - delays], y[rows]
    seen = round((1 - _HELD_OUT) * len(y))
    if not y[seen:].any() or not y[:seen].any():
        raise InputError("it is silent for too long to fit a model and to judge it; cut the silence off")
    missed = y[seen:] - columns[seen:] @ _fitted(columns[:seen], y[:seen], delays != 0)
    error_db = 10 * np.log10(max(np.vdot(missed, missed).real / np.vdot(y[seen:], y[seen:]).real, 1e-15))
    taps = np.zeros((ORDERS, len(DELAYS)), complex)
    taps[orders, delays - DELAYS[0]] = _fitted(columns, y, delays != 0)

    steady, amplitudes = taps.sum(axis=1), np.linspace(0, 1, 1025)
    saturation = float(abs(amplitudes * np.polyval(steady[::-1], amplitudes) / steady[0]).max())
    taps *= saturation ** np.arange(ORDERS)[:, None] / steady[0]
    units = peak * saturation, complex(steady[0] * saturation)
    return MemoryPolynomial(taps, sample_rate, 1 / saturation, _reach(x) * sample_rate, float(error_db), delay, units)
