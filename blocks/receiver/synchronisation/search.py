"""Looks for known pilots in received samples, at every delay and carrier offset."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...kernels.sync import add_power, rotate
from .signals import advanced, crowding, power, share_by_chance, sliding_sum, tone_powers

_FALSE_ALARM = 1e-11  # for each delay and offset that is tried
_MOST_RECEIVERS = 8  # of an array, whose strongest are enough to find the pilots
_MOST_CANDIDATES = 8
_MOST_CROWDING = 4  # what a fit leaves of the pilots themselves is not noise, however narrow their band
_RIVAL = 0.6  # of the best match; between the points that are tried, a match can lose that much


class Match(NamedTuple):
    lag: int
    fraction: float  # of a sample, later still
    offset: float  # cycles a sample


class BestMatches(NamedTuple):
    """The best match at each lag."""

    share: np.ndarray  # of the energy there, that the pilots explain; 0 where white noise could match as well
    explained: np.ndarray  # that energy
    fraction: np.ndarray
    offset: np.ndarray

    def match(self, lag: int) -> Match:
        return Match(int(lag), float(self.fraction[lag]), float(self.offset[lag]))


def offset_bins(max_offset: float, length: int, size: int) -> list[int]:
    """The shifts of a spectrum of `size` bins that are worth trying on so many samples, the smallest first."""
    stride = max(size // (2 * length), 1)
    reach = min(math.ceil(max_offset * size / stride - 0.5), size // (2 * stride))
    return sorted(range(-reach * stride, reach * stride + 1, stride), key=abs)


def shifted_correlations(
    spectra: np.ndarray, matched: np.ndarray, bins: list[int], lags: int
) -> Iterator[tuple[int, np.ndarray]]:
    """For each shift of the rows of `spectra`: the power of their correlations with all `matched` filters, by lag."""
    size = spectra.shape[1]
    twice = np.tile(spectra.astype(np.complex64), 2)
    for shift in bins:
        total = np.zeros(lags, np.float32)
        for row in twice[:, shift % size :][:, :size]:
            add_power(fft.ifft(matched * row, overwrite_x=True), total)
        yield shift, total


class Template:
    """Any mixture of the columns of `waveform` is a match, since the channel is not known."""

    def __init__(self, waveform: np.ndarray, max_offset: float) -> None:
        vectors, sizes, _ = np.linalg.svd(waveform / np.linalg.norm(waveform, axis=0), full_matrices=False)
        self._basis, self.length, self.max_offset = vectors[:, sizes > 1e-3 * sizes[0]], len(waveform), max_offset
        # Pilots that fill the band lose 4 dB halfway between two samples.
        is_sharp = abs(np.vdot(self._basis[1:], self._basis[:-1])) < 0.5 * self._basis.shape[1]
        self._fractions = (0.0, 0.5) if is_sharp else (0.0,)
        self.rank = self._basis.shape[1]
        self.constant_share = float(power(self._basis.sum(axis=0)).sum()) / self.length  # of a constant, it explains
        self._filters: dict[int, np.ndarray] = {}

    def _matched(self, size: int) -> np.ndarray:
        if size not in self._filters:
            self._filters[size] = fft.fft(self._basis.T, size).conj().astype(np.complex64, order="C")
        return self._filters[size]

    def _share_needed(self, received: np.ndarray, crowding: float = 1.0) -> float:
        """Antennas that hear the same noise count as one."""
        covariance = received.conj().T @ received
        independent = np.trace(covariance).real ** 2 / (power(covariance).sum() or 1) or 1
        return share_by_chance(independent * self._basis.shape[1], independent * self.length / crowding, _FALSE_ALARM)

    @staticmethod
    def _readied(received: np.ndarray) -> np.ndarray:
        energies = power(received).sum(axis=0)
        strongest = received[:, np.argsort(-energies, kind="stable")[:_MOST_RECEIVERS]]
        return strongest / math.sqrt(energies.max() or 1)

    def scan(self, received: np.ndarray) -> BestMatches:
        received, lags = self._readied(received), len(received) - self.length + 1
        size = fft.next_fast_len(max(len(received), 2 * self.length))
        best, energy, fractions, offsets = np.zeros((4, lags))
        spectrum, bins = fft.fft(received, size, axis=0), offset_bins(self.max_offset, self.length, size)
        for fraction in self._fractions:
            moved = advanced(spectrum, fraction)
            energies = sliding_sum(power(fft.ifft(moved, axis=0)).sum(axis=1), self.length)[:lags]
            for shift, total in shifted_correlations(moved.T, self._matched(size), bins, lags):
                is_better = total > best * (1 + 1e-4)  # of equals, the smallest offset stays
                best[is_better], energy[is_better] = total[is_better], energies[is_better]
                fractions[is_better], offsets[is_better] = fraction, shift / size
        share = best / np.maximum(energy, 1e-5 * energy.max() + 1e-30)
        # Moved by half a sample, a burst rings far into the quiet around it.
        share[energy > 1.2 * sliding_sum(power(received).sum(axis=1), self.length)] = 0
        return BestMatches(np.where(share > self._share_needed(received), share, 0), best, fractions, offsets)

    def first_match(self, received: np.ndarray, scan: BestMatches) -> int | None:
        """A lag at which the pilots are, or have begun to match: those that repeat do so before their time."""
        shares = scan.share.copy()
        for _ in range(_MOST_CANDIDATES):
            if not shares.any():
                break
            lag = int((shares >= 0.5 * shares.max()).argmax())
            if self._is_real(received, scan, lag + int(shares[lag : lag + self.length].argmax())):
                return lag
            shares[: lag + self.length] = 0
        return None

    def _is_real(self, received: np.ndarray, scan: BestMatches, lag: int) -> bool:
        """A scan takes the noise to be white. Traffic in the pilots' band matches them more often than that."""
        heard = rotate(self._readied(received[lag : lag + self.length]), -scan.offset[lag])
        rest = heard - self._basis @ self.mixture(heard)
        return bool(scan.share[lag] > self._share_needed(rest, min(crowding(rest, self._basis), _MOST_CROWDING)))

    def candidates(self, received: np.ndarray, scan: BestMatches, apart: int) -> list[Match]:
        """The best match, then those that might be better and would give another channel. Lags differ by `apart`."""
        merits = scan.explained * (scan.share > 0), scan.share
        lags = np.array([np.argsort(-each, kind="stable")[:32] for each in merits]).T.ravel()  # of each, in turn
        best, *others = (scan.match(lag) for lag in lags if any(each[lag] >= _RIVAL * each.max() for each in merits))
        window = self._readied(received[best.lag : best.lag + self.length])
        offsets, tones = tone_powers(window[:, :, None] * self._basis.conj()[:, None, :])
        is_allowed = abs(offsets) <= self.max_offset + 0.25 / self.length
        is_peak = is_allowed & (tones >= np.roll(tones, 1)) & (tones >= np.roll(tones, -1))
        is_rival = is_peak & (tones > _RIVAL * tones[is_allowed].max())
        peaks = sorted(np.flatnonzero(is_rival), key=lambda at: -tones[at])[:4]
        if tones.max() > 1.5 * tones[is_allowed].max():  # the scan may have seen only a side lobe
            peaks.insert(0, tones.argmax())
        others = [match for match in others if abs(match.lag - best.lag) >= apart]
        others = [best._replace(offset=float(offsets[at])) for at in peaks] + others
        found, mixtures = [best], [self._mixture(received, best)]
        for match in others:
            mixture = self._mixture(received, match)
            is_new = abs(match.offset) > self.max_offset or all(likeness(mixture, known) < 0.9 for known in mixtures)
            if len(found) < _MOST_CANDIDATES and is_new:
                found, mixtures = [*found, match], [*mixtures, mixture]
        return found

    def _mixture(self, received: np.ndarray, match: Match) -> np.ndarray:
        return self.mixture(rotate(received[match.lag : match.lag + self.length], -match.offset))

    def mixture(self, received: np.ndarray) -> np.ndarray:
        """(columns, receivers), for pilots at the start of `received`. Its power is the energy that they explain."""
        return (received[: self.length].T.conj() @ self._basis).conj().T

    def mixtures(self, received: np.ndarray) -> np.ndarray:
        """The same at every lag."""
        size = fft.next_fast_len(len(received))
        spectra = fft.fft(self._basis, size, axis=0).conj()[:, :, None] * fft.fft(received, size, axis=0)[:, None, :]
        return fft.ifft(spectra, axis=0, overwrite_x=True)[: len(received) - self.length + 1]


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """1 for two arrays that differ by a factor, and 0 for orthogonal ones."""
    return float(abs(np.vdot(first, second)) ** 2 / (power(first).sum() * power(second).sum() or 1))
