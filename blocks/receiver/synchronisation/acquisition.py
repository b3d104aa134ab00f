"""Finds where in all that was sent some received samples belong, and at which carrier offset."""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...kernels.sync import rotate
from .sample_buffer import SampleBuffer
from .search import offset_bins, shifted_correlations
from .signals import advanced, climb, power, sliding_sum, tone_powers

_FALSE_ALARM = 1e-11
_LAGS_AT_ONCE = 6  # times the samples' length
_WORK_OF_A_STEP = 2**17  # samples × carrier offsets × pairs of an antenna and a stream; some milliseconds
_BEYOND_DOUBT = 4  # times the threshold; no further offsets are tried then


class Lock(NamedTuple):
    start: float  # the index in what was sent
    offset: float  # cycles a sample


def _best_lag(heard: np.ndarray, sent: np.ndarray, max_offset: float) -> int | None:
    size, lags = fft.next_fast_len(len(sent)), len(sent) - len(heard) + 1
    energies = sliding_sum(power(sent).sum(axis=1), len(heard))
    if not energies.max() > 0:
        return None
    matched = fft.fft(heard.T / np.sqrt(power(heard).max()), size).conj().astype(np.complex64, order="C")
    spectra = fft.fft(sent.T / np.sqrt(power(sent).max()), size)
    needed, best, found = special.gammainccinv(sent.shape[1], _FALSE_ALARM) / sent.shape[1], 0.0, None
    weights = energies.sum() / np.maximum(energies, 0.05 * energies.max())
    for _, total in shifted_correlations(spectra, matched, offset_bins(max_offset, len(heard), size), lags):
        # The other lags show what chance gives, whatever the signals' spectra.
        scores = total * weights / (total.sum(dtype=float) or 1)
        if scores.max() > max(needed, best):
            best, found = scores.max(), int(scores.argmax())
        if best > _BEYOND_DOUBT * needed:
            break
    return found


def _refined(heard: np.ndarray, sent: np.ndarray) -> tuple[float, float]:
    """How much later than `sent` the samples are, and their offset."""
    products = heard[:, :, None] * sent.conj()[:, None, :]
    offsets, tones = tone_powers(products)
    start = float(offsets[tones.argmax()])
    offset, _ = climb(lambda cycles: power(rotate(products, -cycles).sum(axis=0)).sum(), start, 0.1 / len(heard))
    size = fft.next_fast_len(len(heard) + 64)
    cross = fft.fft(rotate(heard, -offset), size, axis=0)[:, :, None] * fft.fft(sent, size, axis=0).conj()[:, None, :]
    return climb(lambda samples: power(advanced(cross, samples).sum(axis=0)).sum(), 0.0, 0.25)[0], offset


class Sweep:
    """Goes through the starts within `reach` of the `expected` one, the nearest first. A shallow copy stands alone."""

    def __init__(
        self, heard: np.ndarray, sent: SampleBuffer, columns: slice, expected: int, reach: int, max_offset: float
    ) -> None:
        self.columns, self._heard, self._max_offset = columns, heard, max_offset
        expected = min(expected, sent.end) if sent.is_closed else expected
        width, length = _LAGS_AT_ONCE * len(heard), len(heard)
        low, high = max(expected - reach, sent.first - length), min(expected + reach, sent.end)
        firsts = np.array(range(low - (low - expected + width // 2) % width, high, width) if heard.any() else [], int)
        self._firsts = firsts[abs(firsts + width // 2 - expected).argsort(kind="stable")]
        self._at_once = max(int(_WORK_OF_A_STEP / (length * (2 * max_offset * length + 4) * heard.shape[1] ** 2)), 1)

    @property
    def is_over(self) -> bool:
        return not len(self._firsts)

    def step(self, sent: SampleBuffer) -> Lock | None:
        """Up to the next match, or for some milliseconds. What `sent` has forgotten meanwhile is silence."""
        heard, length = self._heard, len(self._heard)
        for first in self._firsts[: self._at_once].tolist():
            self._firsts = self._firsts[1:]
            stretch = sent.read(first, first + (_LAGS_AT_ONCE + 1) * length - 1, self.columns)
            if (lag := _best_lag(heard, stretch, self._max_offset)) is not None:
                later, offset = _refined(heard, stretch[lag : lag + length])
                return Lock(first + lag - later, offset)
        return None


def reads_up_to(expected: int, reach: int, length: int) -> int:
    """The end of what a `Sweep` may read, for so many samples."""
    return expected + reach + (_LAGS_AT_ONCE + 1) * length
