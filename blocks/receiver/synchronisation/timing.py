"""From rough matches to the exact delay and carrier offset, as a flat channel shows them.

A match is judged by how far the pilots bring each sample's power down. The energy that they explain would not do:
louder traffic beside them would pull the window its way. Nor would their share of it, which silence leaves as it is.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...kernels.sync import climb_series, column_energies, rotate, series_gram
from .sample_buffer import SampleBuffer
from .search import MOST_RECEIVERS, Match, Template, likeness
from .signals import blocks_of, power, resampled, sliding_sum

# These two are logarithms of how much likelier a match must be: than a whole delay, and than an offset within range.
_WORTH_A_FRACTION, _WORTH_LEAVING_THE_RANGE = 4.5, 20.0
_MOST_ROUNDS = 5
_TERMS, _SERIES_HOLDS = 12, 0.6  # of a Taylor series; in samples of delay, or turns over the pilots
_AS_STRONG = 0.97
_LOCAL = 32  # samples over which a power is taken
_NEXT_DOOR = 2  # samples; windows no further apart than this hold the same noise
_FAR, _NOTABLE_CHANCE = 10, 0.002  # times the error of least squares; and the probability of being that far off
_BEYOND_DOUBT = 1e-6  # of the error of least squares: what all other matches may add to that of a clear one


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
    is_clear: bool = False  # none of them is likely enough to count


def _distances(energies: np.ndarray | float, overlaps: np.ndarray | float, best: np.ndarray) -> np.ndarray:
    """Squared, between `best` and mixtures with these energies and overlaps with it, whatever their common phase."""
    return np.maximum(energies + power(best).sum() - 2 * overlaps, 0)


def _distance(mixture: np.ndarray, best: np.ndarray) -> float:
    return float(_distances(power(mixture).sum(), abs(np.vdot(mixture, best)), best))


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

    def _within_reach(self, samples: np.ndarray) -> np.ndarray:
        return samples[self._margin - self._reach :][: 2 * self._reach + self._template.length]

    def _nearby(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The energies that the pilots explain at every lag within reach, and their merits."""
        explained = self._template.explained(self._within_reach(samples))
        return explained, self._merits(samples, explained)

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
            terms = _turn_terms(len(near))
            gram = sum(series_gram(self._mixtures(terms * near.T[own])) for own in blocks_of(near.shape[1], terms.size))
            turns, *_ = climb_series(np.asarray(gram), np.ones((1, 1)), 0.0, 0.15, _SERIES_HOLDS)
            match = match._replace(offset=match.offset + turns / len(near))
            if abs(turns) <= _SERIES_HOLDS:
                break
            near = rotate(near, -turns / len(near))
        return match

    def _in_delay(self, spectra: np.ndarray, whole: int) -> tuple[np.ndarray, np.ndarray]:
        """As series in a further delay, for the window so many samples later: the mixtures, and its energy's Gram."""
        mixtures, gram, factors = [], np.zeros((_TERMS, _TERMS)), _delay_terms(spectra.shape[1])
        for own in blocks_of(len(spectra), factors.size):
            terms = fft.ifft(factors * spectra[own], overwrite_x=True)
            windows = np.ascontiguousarray(terms[:, :, self._margin + whole :][:, :, : self._template.length])
            mixtures.append(self._mixtures(windows))
            gram += series_gram(windows)
        return np.concatenate(mixtures, axis=1), gram

    def with_fraction(self, match: Match) -> Timed:
        """The best delay next to this one, at the same offset."""
        samples = self._excerpt(match)
        spectra, moved, delay = fft.fft(samples.T, fft.next_fast_len(len(samples))), 0, match.fraction
        for _ in range(_MOST_ROUNDS):
            whole = min(max(round(moved + delay), -self._margin), self._margin)
            (mixtures, gram), start, moved = self._in_delay(spectra, whole), moved + delay - whole, whole
            delay, bend, share, share_if_whole = climb_series(series_gram(mixtures), gram, start, 0.25, _SERIES_HOLDS)
            if abs(delay) <= 0.5:
                break
        left, left_if_whole, merit = max(1 - share, 1e-12), max(1 - share_if_whole, 1e-12), 0.0
        if self._reach:
            explained = power(delay ** np.arange(_TERMS) @ mixtures.reshape(_TERMS, -1)).sum()
            merit = float(self._merits(resampled(samples, whole + delay), np.array([explained]))[0])
        if self._spare * math.log(left_if_whole / left) < _WORTH_A_FRACTION:
            delay = 0.0
        powers = delay ** np.arange(_TERMS)
        energy, mixture = powers @ gram @ powers, powers @ mixtures.reshape(_TERMS, -1)
        noise, spread = left * energy / self._spare, 1 / math.sqrt(self._spare * bend / left + 1)
        found = Match(match.lag + whole, delay, match.offset)
        return Timed(found, mixture.reshape(mixtures.shape[1:]).T, merit, noise, spread, share)

    def nearest(self, match: Match) -> Timed:
        """The top of the peak on which this match lies."""
        return self.with_fraction(self._with_offset(match))

    def refined(self, match: Match) -> Timed:
        timed = self.nearest(match)
        for _ in range(_MOST_ROUNDS):
            samples, match = self._excerpt(timed.match), timed.match
            fractions = (0.0, match.fraction) if match.fraction else (0.0,)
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
        if not self._reach:
            return self._strongest(list(map(self.nearest, matches)))
        is_large = self._columns.stop - self._columns.start > 2 * MOST_RECEIVERS
        if is_large and (verdict := self._of_the_strongest(matches).weighed(matches)).is_clear:
            # The others can only make it clearer, so they need not weigh every rival again.
            best = self.nearest(self.nearest(verdict.match).match)
            doubt = self._doubt_of_delay(best)
            return Verdict(best.match, doubt, doubt > 1)
        return self.weighed(matches)

    def _of_the_strongest(self, matches: list[Match]) -> "Timer":
        """For the few receivers of an array that hear most where these matches lie."""
        lags, length, buffer = [each.lag for each in matches], self._template.length, self._buffer
        energies = column_energies(buffer.read(lags[0], lags[0] + length, self._columns))
        first = max(min(lags) - length - 2 * self._margin, buffer.first)
        stop = min(max(lags) + 2 * (length + self._margin), buffer.end)
        few = buffer.excerpt(first, stop, self._columns, np.argsort(-energies, kind="stable")[:MOST_RECEIVERS])
        return Timer(self._template, few, slice(0, MOST_RECEIVERS), self._margin, True)

    def _doubt_of_delay(self, best: Timed) -> float:
        """The error that one standard deviation of the delay adds, over that of least squares."""
        later = self._window(resampled(self._excerpt(best.match), best.match.fraction + best.spread))
        return _distance(self._template.mixture(later), best.mixture) / (best.mixture.size * best.noise)

    def weighed(self, matches: list[Match]) -> Verdict:
        """By the likelihoods of these matches, and of every delay around the best."""
        found = list(map(self.nearest, matches))
        self._floor = found[0].noise * (self._columns.stop - self._columns.start)
        found = self._ranked([self.refined(each.match) for each in found])
        match = found[0].match
        beside = [match._replace(fraction=match.fraction + step) for step in (-1, -0.5, 0.5, 1)]
        found += map(self.refined, beside + self._around(match))
        best, *rivals = self._ranked(found)
        samples, fraction, usual = self._excerpt(best.match), best.match.fraction, best.mixture.size * best.noise
        rivals = [each for each in rivals if _distance(each.mixture, best.mixture) > usual]
        others = []
        for quarter in range(4):
            moved = resampled(samples, fraction + quarter / 4)
            explained, merits = self._nearby(moved)
            overlaps = self._template.overlaps(self._within_reach(moved), best.mixture)
            others.append((_distances(explained, overlaps, best.mixture), merits))
        others += [(np.array([_distance(each.mixture, best.mixture)]), np.array([each.merit])) for each in rivals]
        distances, merits = (np.concatenate(each) for each in zip(*others, strict=True))
        doubt = max(np.average(distances, weights=np.exp(merits - merits.max())) / usual, self._doubt_of_delay(best))
        apart = np.append(
            np.tile(np.arange(-self._reach, self._reach + 1), 4), [each.match.lag - best.match.lag for each in rivals]
        )
        with_luck = np.exp(np.minimum(merits + self._luck(apart, merits) - merits.max(), 0))
        chance = np.average(distances > _FAR * usual, weights=with_luck)
        is_open, with_luck[self._reach] = bool(doubt > 1 or chance > _NOTABLE_CHANCE), 0  # that is the best itself
        return Verdict(best.match, float(doubt), is_open, not is_open and distances @ with_luck < _BEYOND_DOUBT * usual)
