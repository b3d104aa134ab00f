"""Finds where in all that was sent some received samples belong, and at which carrier offset."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...kernels.lag_search import LAGS, Correlator
from ...kernels.sync import rotate
from .sample_buffer import SampleBuffer
from .signals import advanced, climb, power, sliding_sum, tone_powers

_FALSE_ALARM = 1e-11
_WORK_OF_A_STEP = 2**19  # samples × carrier offsets × pairs of an antenna and a stream; some milliseconds
_AS_STRONG = 0.9
_GHOST = 0.25  # of the energy; no prefix explains more
_NEIGHBOURS = 256  # carrier offsets to either side of a match, which show what chance gives


class Lock(NamedTuple):
    start: float  # the index in what was sent
    offset: float  # cycles a sample


class RoughOffset(NamedTuple):
    cycles: float  # a sample
    clarity: float  # its match over the median of those next to it
    share: float  # of the samples' energy that it explains


def stretch_length(length: int) -> int:
    """In which so many samples are looked for at once."""
    return (LAGS + 1) * length - 1


def best_lag(correlator: Correlator, stretch: np.ndarray) -> int | None:
    powers = np.einsum("ts->t", power(stretch))
    if not (peak := powers.max()) > 0:
        return None
    energies = sliding_sum(powers, correlator.length)
    # The other lags show what chance gives, whatever the signals' spectra.
    score, lag = correlator.best(stretch * peak**-0.5, energies.sum() / np.maximum(energies, 0.05 * energies.max()))
    return lag if score > special.gammainccinv(stretch.shape[1], _FALSE_ALARM) / stretch.shape[1] else None


def blend(streams: np.ndarray, without: slice) -> np.ndarray:
    """The other streams in one column, at equal powers, so that one search finds any of them."""
    energies = np.einsum("ts->s", power(streams))
    weights = np.exp(1j * np.arange(len(energies)) ** 2) / np.sqrt(np.where(energies > 0, energies, np.inf))
    weights[without] = 0
    return np.einsum("ts,s->t", streams, weights)[:, None]


def phase_steps(samples: np.ndarray, apart: int) -> np.ndarray:
    """How the phase moves on between samples so far `apart`. A carrier offset only multiplies that by a constant."""
    products = np.zeros_like(samples)
    products[apart:] = samples[apart:] * samples[:-apart].conj()
    return products - products.mean(axis=0)


def offset_of(heard: np.ndarray, sent: np.ndarray) -> RoughOffset:
    """For samples that are lined up, however large it is."""
    offsets, tones = tone_powers(heard[:, :, None] * sent.conj()[:, None, :])
    # With zeros between the sent samples, several offsets match alike.
    best = int(np.where(tones >= _AS_STRONG * tones.max(), abs(offsets), 1).argmin())
    near = tones.take(np.arange(best - _NEIGHBOURS, best + _NEIGHBOURS), mode="wrap")
    whole = power(heard).sum() * power(sent).sum() / sent.shape[1]
    return RoughOffset(
        *(
            float(each)
            for each in (offsets[best], tones[best] / (np.median(near) or np.inf), tones[best] / (whole or 1))
        )
    )


def lock_near(heard: np.ndarray, buffer: SampleBuffer, columns: slice, start: int, apart: int) -> Lock:
    """For a sweep's match at `start`. The sent samples lie so far `apart`.

    A prefix matches the end of its symbol, also at carrier offsets that differ by whole symbol rates. So a weak match
    may be the ghost of a better one nearby, whose offset the sweep did not try.
    """
    length, first = len(heard), start - LAGS // 2 * len(heard)
    rough = offset_of(heard, buffer.read(start, start + length, columns))
    if rough.share < _GHOST:
        stretch = buffer.read(first, first + stretch_length(length), columns)
        lag = best_lag(Correlator(phase_steps(heard, apart), 0), phase_steps(stretch, apart))
        if lag is not None and (other := offset_of(heard, stretch[lag : lag + length])).share > 2 * rough.share:
            start, rough = first + lag, other
    sent = buffer.read(start, start + length, columns)
    products = heard[:, :, None] * sent.conj()[:, None, :]

    def strength(values: np.ndarray) -> float:
        return float(power(np.einsum("tms->ms", values)).sum())

    offset, _ = climb(lambda cycles: strength(rotate(products, -cycles)), rough.cycles, 0.1 / len(heard))
    size = fft.next_fast_len(len(heard) + 64)
    cross = fft.fft(rotate(heard, -offset), size, axis=0)[:, :, None] * fft.fft(sent, size, axis=0).conj()[:, None, :]
    return Lock(start - climb(lambda samples: strength(advanced(cross, samples)), 0.0, 0.25)[0], offset)


def stretches_around(sent: SampleBuffer, expected: int, reach: int, length: int) -> np.ndarray:
    """Where those begin that cover the starts within `reach` of the `expected` one, the nearest first."""
    expected, width = min(expected, sent.end) if sent.is_closed else expected, LAGS * length
    low, high = max(expected - reach, sent.first - length), min(expected + reach, sent.end)
    firsts = np.arange(low - (low - expected + width // 2) % width, high, width)
    return firsts[abs(firsts + width // 2 - expected).argsort(kind="stable")]


def reads_up_to(expected: int, reach: int, length: int) -> int:
    """The end of those stretches, and of what `lock_near` reads."""
    return expected + reach + (LAGS + LAGS // 2 + 1) * length


class Sweep:
    """Looks for `samples` in the stretches of a buffer that begin at `firsts`, as a `view` shows their `columns`.

    A shallow copy stands alone.
    """

    def __init__(
        self, samples: np.ndarray, columns: slice, firsts: np.ndarray, max_offset: float,
        view: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> None:  # fmt: skip
        self.samples, self.columns, self._view, self._correlator = (
            samples,
            columns,
            view,
            Correlator(samples, max_offset),
        )
        self._firsts = firsts if samples.any() else firsts[:0]
        self._at_once = _WORK_OF_A_STEP // (len(samples) * (self._correlator.offsets + 8) * samples.shape[1] ** 2) or 1
        self.has_met_samples = False  # that are not silent

    @property
    def is_over(self) -> bool:
        return not len(self._firsts)

    def step(self, buffer: SampleBuffer) -> int | None:
        """For some milliseconds, or up to a match, whose start it gives. What was forgotten meanwhile is silence."""
        for first in self._firsts[: self._at_once].tolist():
            self._firsts = self._firsts[1:]
            stretch = buffer.read(first, first + stretch_length(len(self.samples)), self.columns)
            self.has_met_samples = self.has_met_samples or bool(stretch.any())
            if (lag := best_lag(self._correlator, self._view(stretch))) is not None:
                return first + lag
        return None
