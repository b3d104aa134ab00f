"""From rough matches to the exact delay and carrier offset, as a flat channel shows them.

A match is judged by how far the pilots bring each sample's power down. The energy that they explain would not do:
louder traffic beside them would pull the window its way. Nor would their share of it, which silence leaves as it is.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...kernels.sync import climb_series, rotate
from .sample_buffer import SampleBuffer
from .search import Match, Template, likeness
from .signals import power, resampled, sliding_sum

# These two are logarithms of how much likelier a match must be: than a whole delay, and than an offset within range.
_WORTH_A_FRACTION, _WORTH_LEAVING_THE_RANGE = 4.5, 20.0
_MOST_ROUNDS = 5
_TERMS, _SERIES_HOLDS = 12, 0.6  # of a Taylor series; in samples of delay, or turns over the pilots
_AS_STRONG = 0.97
_LOCAL = 32  # samples over which a power is taken
_NEXT_DOOR = 2  # samples; windows no further apart than this hold the same noise
_FAR, _NOTABLE_CHANCE = 10, 0.002  # times the error of least squares; and the probability of being that far off


class Timed(NamedTuple):
    match: Match
    mixture: np.ndarray  # of the template's columns
    merit: float  # the logarithm of its likelihood
    noise: float
    spread: float  # the standard deviation of the delay
    share: float  # of the energy, that the pilots explain


class Verdict(NamedTuple):
    match: Match  # the likeliest
    doubt: float = 0.0  # the error that other likely matches add, over that of least squares
    is_open: bool = False  # one of them would give quite another channel


def _distances(mixtures: np.ndarray, best: np.ndarray) -> np.ndarray:
    """Squared, between each of (count, columns, receivers) and `best`, whatever their common phase."""
    overlaps = abs(np.einsum("kcr,cr->k", mixtures, best.conj()))
    return np.maximum(power(mixtures).sum(axis=(1, 2)) + power(best).sum() - 2 * overlaps, 0)


@lru_cache(maxsize=8)
def _delay_terms(size: int) -> np.ndarray:
    """(terms, 1, size): times a spectrum, those of the Taylor series of its signal in a delay."""
    return _exponential(2j * np.pi * fft.fftfreq(size))


@lru_cache(maxsize=8)
def _turn_terms(length: int) -> np.ndarray:
    """The same for a window of samples, in the turns that an offset makes over it."""
    return _exponential(-2j * np.pi * (np.arange(length) - (length - 1) / 2) / length)


def _exponential(rates: np.ndarray) -> np.ndarray:
    factors = np.ones((_TERMS, len(rates)), complex)
    factors[1:] = rates * (1 / np.arange(1, _TERMS))[:, None]
    return np.cumprod(factors, axis=0)[:, None]


class Timer:
    """For some receivers with one clock. Pilots that resemble their own shifts need `is_thorough`."""

    def __init__(
        self, template: Template, buffer: SampleBuffer, columns: slice, margin: int, is_thorough: bool
    ) -> None:
        self._template, self._buffer, self._columns, self._margin = template, buffer, columns, margin
        self._reach = min(template.length, margin) // 2 if is_thorough else 0
        self._spare = (template.length - template.rank) * (columns.stop - columns.start)  # values that show the noise
        self._floor = 1e-100  # the power of what a fit leaves

    def _excerpt(self, match: Match) -> np.ndarray:
        """With its margins, and without its offset."""
        stop = match.lag + self._template.length + self._margin
        return rotate(self._buffer.read(match.lag - self._margin, stop, self._columns), -match.offset)

    def _window(self, samples: np.ndarray) -> np.ndarray:
        return samples[self._margin : self._margin + self._template.length]

    def _mixtures(self, terms: np.ndarray) -> np.ndarray:
        """(terms, receivers, columns), for windows (terms, receivers, samples)."""
        return (terms.reshape(-1, terms.shape[2]) @ self._template.adjoint.T).reshape(*terms.shape[:2], -1)

    def _merits(self, samples: np.ndarray, explained: np.ndarray) -> np.ndarray:
        """For the windows at the middle of an excerpt, in which the pilots explain these energies."""
        powers, length = power(samples).sum(axis=1), self._template.length
        local = ndimage.uniform_filter1d(powers, _LOCAL)
        powers = powers + self._floor * (local < self._floor / 4)  # beyond the recording, there is not even noise
        local, first = np.maximum(local, self._floor), self._margin - len(explained) // 2
        energies, logs = (sliding_sum(each, length)[first:][: len(explained)] for each in (powers, np.log(local)))
        left = np.maximum(energies - explained, 1e-12 * length * local.max())
        return self._spare * (logs / length - np.log(left / length))

    def _nearby(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mixtures at every lag within reach, and their merits."""
        near = samples[self._margin - self._reach :][: 2 * self._reach + self._template.length]
        mixtures = self._template.mixtures(near)
        return mixtures, self._merits(samples, power(mixtures).sum(axis=(1, 2)))

    def _luck(self, apart: np.ndarray | int, merits: np.ndarray | float) -> np.ndarray:
        """What a window so many samples `apart` can lose through its own noise, as when pilots are sent in a loop."""
        unshared = 2 * np.minimum(np.abs(apart), self._template.length) * (np.abs(apart) > _NEXT_DOOR)
        shares = 1 - np.exp(-merits / self._spare)
        return 3 * np.sqrt(unshared * (self._columns.stop - self._columns.start) * np.clip(2 * shares, 0, 1))

    def _ranked(self, found: list[Timed]) -> list[Timed]:
        """The likeliest first. An offset beyond the range is left out, unless it is far likelier than all within."""
        found, limit = (
            sorted(found, key=lambda each: -each.merit),
            self._template.max_offset + 0.25 / self._template.length,
        )
        if not (inside := [each for each in found if abs(each.match.offset) <= limit]):
            return found
        luck = self._luck(found[0].match.lag - inside[0].match.lag, inside[0].merit)
        return found if found[0].merit > inside[0].merit + luck + _WORTH_LEAVING_THE_RANGE else inside

    def _with_offset(self, match: Match) -> Match:
        if not (self._template.max_offset or match.offset):
            return match
        near = self._window(resampled(self._excerpt(match), match.fraction))
        for _ in range(_MOST_ROUNDS):
            mixtures = self._mixtures(_turn_terms(len(near)) * near.T)
            turns, *_ = climb_series(mixtures, np.ones(1), 0.0, 0.15, _SERIES_HOLDS)
            match = match._replace(offset=match.offset + turns / len(near))
            if abs(turns) <= _SERIES_HOLDS:
                break
            near = rotate(near, -turns / len(near))
        return match

    def with_fraction(self, match: Match) -> Timed:
        """The best delay next to this one, at the same offset."""
        samples, length = self._excerpt(match), self._template.length
        size = fft.next_fast_len(len(samples))
        terms = fft.ifft(_delay_terms(size) * fft.fft(samples.T, size), overwrite_x=True)
        moved, delay = 0, match.fraction
        for _ in range(_MOST_ROUNDS):
            whole = min(max(round(moved + delay), -self._margin), self._margin)
            windows = np.ascontiguousarray(terms[:, :, self._margin + whole :][:, :, :length])
            mixtures, start = self._mixtures(windows), moved + delay - whole
            moved, (delay, bend, share, share_if_whole) = (
                whole,
                climb_series(mixtures, windows, start, 0.25, _SERIES_HOLDS),
            )
            if abs(delay) <= 0.5:
                break
        left, left_if_whole, merit = max(1 - share, 1e-12), max(1 - share_if_whole, 1e-12), 0.0
        if self._reach:
            explained = power(delay ** np.arange(_TERMS) @ mixtures.reshape(_TERMS, -1)).sum()
            merit = float(self._merits(resampled(samples, whole + delay), np.array([explained]))[0])
        if self._spare * math.log(left_if_whole / left) < _WORTH_A_FRACTION:
            delay = 0.0
        powers = delay ** np.arange(_TERMS)
        best, mixture = powers @ windows.reshape(_TERMS, -1), powers @ mixtures.reshape(_TERMS, -1)
        noise, spread = left * np.vdot(best, best).real / self._spare, 1 / math.sqrt(self._spare * bend / left + 1)
        found = Match(match.lag + whole, delay, match.offset)
        return Timed(found, mixture.reshape(mixtures.shape[1:]).T, merit, noise, spread, share)

    def nearest(self, match: Match) -> Timed:
        """The top of the peak on which this match lies."""
        return self.with_fraction(self._with_offset(match))

    def refined(self, match: Match) -> Timed:
        timed = self.nearest(match)
        for _ in range(_MOST_ROUNDS):
            samples, match = self._excerpt(timed.match), timed.match
            fractions = (0.0, match.fraction)
            merits = np.array([self._nearby(resampled(samples, each))[1] for each in fractions])
            which, lag = np.unravel_index(merits.argmax(), merits.shape)
            moved = match._replace(lag=match.lag + int(lag) - self._reach, fraction=fractions[which])
            before, timed = timed, max(timed, self.nearest(moved), key=lambda t: t.merit)
            if timed.merit < before.merit + 0.1:
                break
        return timed

    def _around(self, match: Match) -> list[Match]:
        """The first search may have ended short of the pilots' next pass through a loop."""
        first = max(match.lag - 2 * self._reach, self._buffer.first)
        samples = self._buffer.read(first, match.lag + 2 * self._reach + self._template.length, self._columns)
        if len(samples) < self._template.length or not (scan := self._template.scan(samples)).share.any():
            return []
        return [each._replace(lag=first + each.lag) for each in self._template.candidates(samples, scan, 1)]

    def _strongest(self, found: list[Timed]) -> Verdict:
        """Where the channel need not be flat, what the fit leaves says little."""
        if len(found) == 1:
            return Verdict(found[0].match)
        best, *rivals = sorted(found, key=lambda each: -power(each.mixture).sum())
        is_open = any(
            abs(each.match.lag - best.match.lag) > _NEXT_DOOR
            and power(each.mixture).sum() > _AS_STRONG * power(best.mixture).sum()
            and likeness(each.mixture, best.mixture) < _AS_STRONG
            for each in rivals
        )
        return Verdict(best.match, 0.0, is_open)

    def best(self, matches: list[Match]) -> Verdict:
        found = list(map(self.nearest, matches))
        if not self._reach:
            return self._strongest(found)
        self._floor = found[0].noise * (self._columns.stop - self._columns.start)
        found = self._ranked([self.refined(each.match) for each in found])
        match = found[0].match
        beside = [match._replace(fraction=match.fraction + step) for step in (-1, -0.5, 0.5, 1)]
        found += map(self.refined, beside + self._around(match))
        best, *rivals = self._ranked(found)
        samples, fraction, usual = self._excerpt(best.match), best.match.fraction, best.mixture.size * best.noise
        rivals = [each for each in rivals if _distances(each.mixture[None], best.mixture)[0] > usual]
        others = [self._nearby(resampled(samples, fraction + quarter / 4)) for quarter in range(4)]
        others += [(each.mixture[None], np.array([each.merit])) for each in rivals]
        mixtures, merits = (np.concatenate(each) for each in zip(*others, strict=True))
        likelihoods = np.exp(merits - merits.max())
        distances = _distances(mixtures, best.mixture)
        later = self._template.mixture(self._window(resampled(samples, fraction + best.spread)))
        doubt = max(np.average(distances, weights=likelihoods), _distances(later[None], best.mixture)[0]) / usual
        apart = np.append(
            np.tile(np.arange(-self._reach, self._reach + 1), 4), [each.match.lag - best.match.lag for each in rivals]
        )
        with_luck = np.exp(np.minimum(merits + self._luck(apart, merits) - merits.max(), 0))
        chance = np.average(distances > _FAR * usual, weights=with_luck)
        return Verdict(best.match, float(doubt), bool(doubt > 1 or chance > _NOTABLE_CHANCE))
