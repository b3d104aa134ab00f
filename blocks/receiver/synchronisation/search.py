"""Looks for known pilots in received samples, at every delay and carrier offset.

The longer the pilots, the finer the offsets must be tried, so trying them all costs the square of their length. Long
pilots are therefore sought by their first eighth, and then whole at only the offsets where that matched.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...kernels.pilot_search import ShiftedFilters, lane_size, window_energies
from ...kernels.sync import rotate
from .signals import advanced, blocks_of, crowding, power, share_by_chance, tone_powers

_FALSE_ALARM = 1e-11  # for each delay and offset that is tried
MOST_RECEIVERS = 8  # of an array, whose strongest are enough to find the pilots
_MOST_CANDIDATES = 8
_MOST_CROWDING = 4  # what a fit leaves of the pilots themselves is not noise, however narrow their band
_TIE = 1e-4  # of matches that differ by less, the smallest offset and the whole delay stay
_STEPS_IN_A_LOBE = 2.4  # of the offset, in 1/length; halfway between two, a match loses about 0.6 dB
_LOBE = 0.85  # of the best offset's match; between the offsets that are tried, a match loses less
_RIVAL = 0.6  # of the best match; between the points that are tried, a match can lose that much
_FEW_OFFSETS, _SHORTEST_HEAD, _HEAD_PARTS = 64, 1024, 8  # offsets not worth narrowing; samples; heads in the whole
_CLEARLY = 3  # times the share that a head needs; a weaker match might have had a rival that the head missed


class Match(NamedTuple):
    lag: int
    fraction: float  # of a sample, later still
    offset: float  # cycles a sample


class BestMatches(NamedTuple):
    """The best match at each lag."""

    share: np.ndarray  # of the energy there, that the pilots explain; 0 where white noise could match as well
    explained: np.ndarray  # that energy, where the share is not 0
    fraction: np.ndarray
    offset: np.ndarray

    def match(self, lag: int) -> Match:
        return Match(int(lag), float(self.fraction[lag]), float(self.offset[lag]))


def _reach(max_offset: float, stride: int, size: int) -> int:
    """How many steps of `stride` bins lie to either side."""
    return min(math.ceil(max_offset * size / stride - 0.5), size // (2 * stride))


class _Search(NamedTuple):
    """For spectra of one size."""

    filters: ShiftedFilters
    offsets: np.ndarray
    half: np.ndarray  # moves a spectrum by half a sample


class Template:
    """Any mixture of the columns of `waveform` is a match, since the channel is not known."""

    def __init__(self, waveform: np.ndarray, max_offset: float, may_narrow: bool = False) -> None:
        """If it `may_narrow`, a scan of long pilots tries only the offsets at which their head matches."""
        self._waveform = waveform if may_narrow else None
        vectors, sizes, _ = np.linalg.svd(waveform / np.linalg.norm(waveform, axis=0), full_matrices=False)
        self._basis, self.length, self.max_offset = vectors[:, sizes > 1e-3 * sizes[0]], len(waveform), max_offset
        self.adjoint = np.ascontiguousarray(self._basis.T.conj())
        # Pilots that fill the band lose 4 dB halfway between two samples.
        is_sharp = abs(np.vdot(self._basis[1:], self._basis[:-1])) < 0.5 * self._basis.shape[1]
        self.fractions = (0.0, 0.5) if is_sharp else (0.0,)
        self.rank = self._basis.shape[1]
        self.constant_share = float(power(self._basis.sum(axis=0)).sum()) / self.length  # of a constant, it explains
        self._needed_alone = share_by_chance(self.rank, self.length, _FALSE_ALARM)  # the share, at one antenna
        self._beyond_doubt = share_by_chance(self.rank, self.length / _MOST_CROWDING, _FALSE_ALARM)
        self._searches: dict[int, _Search] = {}

    @property
    def quick_lags(self) -> int:
        """How many lags a scan should take at once, to be quick."""
        return (1 << (max(3 * self.length, 2048) - 1).bit_length()) - self.length + 1

    @cached_property
    def _head(self) -> "tuple[int, Template] | None":
        """Where the pilots' first part begins, and its template. None if that would save little, or show little."""
        length = max(self.length // _HEAD_PARTS, _SHORTEST_HEAD)
        offsets = 2 * self.max_offset * _STEPS_IN_A_LOBE * self.length
        if self._waveform is None or offsets <= _FEW_OFFSETS:
            return None
        silence = int(self._waveform.any(axis=1).argmax())
        while 2 * length <= self.length:
            part = self._waveform[silence : silence + length]
            head = Template(part[:, part.any(axis=0)], self.max_offset, may_narrow=True)
            if 4 * head.rank <= head.length:
                return silence, head
            length *= 2
        return None

    @property
    def clear_share(self) -> float:
        """Pilots that explain so much are found by an impatient scan too. 0 if patience makes no difference."""
        head = self._head and self._head[1]
        return max(head.clear_share, _CLEARLY * head._needed_alone) if head else 0.0

    def _search(self, size: int) -> _Search:
        if size not in self._searches:
            stride = max(round(size / (_STEPS_IN_A_LOBE * self.length)), 1)
            steps = np.arange(-(reach := _reach(self.max_offset, stride, size)), reach + 1)
            filters = ShiftedFilters(fft.fft(self._basis.T, size).conj() / size, stride, (1.0 + abs(steps)) ** -_TIE)
            self._searches[size] = _Search(filters, steps * stride / size, advanced(np.ones(size), 0.5))
        return self._searches[size]

    def _share_needed(self, received: np.ndarray, crowding: float = 1.0) -> float:
        """Antennas that hear the same noise count as one."""
        if received.shape[1] == 1 and crowding == 1:
            return self._needed_alone
        tall = received if len(received) >= received.shape[1] else received.T  # either way has the same eigenvalues
        covariance = tall.conj().T @ tall
        independent = np.trace(covariance).real ** 2 / (power(covariance).sum() or 1) or 1
        return share_by_chance(independent * self._basis.shape[1], independent * self.length / crowding, _FALSE_ALARM)

    @staticmethod
    def readied(received: np.ndarray) -> np.ndarray:
        """The strongest receivers, at a scale that single precision can hold."""
        if received.shape[1] == 1:
            return received * (np.vdot(received, received).real or 1) ** -0.5
        energies = power(received).sum(axis=0)
        strongest = received[:, np.argsort(-energies, kind="stable")[:MOST_RECEIVERS]]
        return strongest / math.sqrt(energies.max() or 1)

    def scan(self, received: np.ndarray, is_patient: bool = True) -> BestMatches:
        """Unless it `is_patient`, it may overlook pilots that explain less than the `clear_share`."""
        received, lags = self.readied(received), len(received) - self.length + 1
        if not self._head:
            return self._scan(received)
        silence, head = self._head
        rough, found = (
            head.scan(received[silence:][: lags + head.length - 1], is_patient),
            BestMatches(*np.zeros((4, lags))),
        )
        if rough.share.any():
            near = np.unique(rough.offset[rough.share >= _RIVAL**2 * rough.share.max()])
            found = self._scan(received, near, 1 / (_STEPS_IN_A_LOBE * head.length))
        is_settled = found.share.max() >= _CLEARLY * head._needed_alone or not is_patient
        return found if is_settled else self._scan(received)

    def _scan(self, received: np.ndarray, near: np.ndarray | None = None, within: float = 0.0) -> BestMatches:
        """At all offsets, or at those `within` so much of the sorted ones that are `near`."""
        lags = len(received) - self.length + 1
        size = lane_size(max(len(received), 2 * self.length))
        found, needed, search = BestMatches(*np.zeros((4, lags))), self._share_needed(received), self._search(size)
        whole = window_energies(received.T, self.length, lags)
        if not (floor := 1e-5 * whole.max()):
            return found
        spectra, energies, tried = fft.fft(received.T, size), whole, None
        if near is not None:
            tried = near.searchsorted(search.offsets - within) < near.searchsorted(search.offsets + within, "right")
        for fraction in self.fractions:
            if fraction:
                spectra *= search.half
                energies = window_energies(fft.ifft(spectra), self.length, lags)
            best = needed * np.maximum(energies, floor)
            steps = search.filters.best(spectra, best, tried)
            if steps.max() >= 0:
                (at,) = np.nonzero((steps >= 0) & (best > found.explained * (1 + _TIE)))
                # Moved by half a sample, a burst rings far into the quiet around it.
                found.share[at] = best[at] / np.maximum(energies[at], floor) * (energies[at] <= 1.2 * whole[at])
                found.explained[at], found.fraction[at], found.offset[at] = (
                    best[at],
                    fraction,
                    search.offsets[steps[at]],
                )
        if found.share.max():
            self._discount_silence(received, found.share, needed)
        return found

    def _discount_silence(self, received: np.ndarray, shares: np.ndarray, needed: float) -> None:
        """A window that reaches beyond the recording may keep only those rows of the pilots that fit noise best."""
        if (is_there := received.any(axis=1)).all():
            return
        size = fft.next_fast_len(len(received), real=True)
        spectrum = fft.rfft(is_there.astype(float), size) * fft.rfft(power(self._basis).sum(axis=1), size).conj()
        counts = np.maximum(window_energies(np.atleast_2d(is_there), self.length, len(shares)), 1)
        by_chance = fft.irfft(spectrum, size)[: len(shares)] / counts  # the share of noise that the fit takes
        shares[shares <= needed * by_chance * self.length / self.rank] = 0

    def first_match(self, received: np.ndarray, scan: BestMatches) -> int | None:
        """A lag at which the pilots are, or have begun to match: those that repeat do so before their time."""
        if not scan.share.max():
            return None
        shares = scan.share.copy()
        for _ in range(_MOST_CANDIDATES):
            if not shares.any():
                break
            lag = int((shares >= 0.5 * shares.max()).argmax())
            best = lag + int(shares[lag : lag + self.length].argmax())
            if self._is_real(received[best : best + self.length], shares[best], scan.offset[best]):
                return lag
            shares[: lag + self.length] = 0
        return None

    def _is_real(self, window: np.ndarray, share: float, offset: float) -> bool:
        """A scan takes the noise to be white. Traffic in the pilots' band matches them more often than that."""
        if share > self._beyond_doubt:
            return True
        heard = rotate(self.readied(window), -offset)
        rest = heard - self._basis @ self.mixture(heard)
        return bool(share > self._share_needed(rest, min(crowding(rest, self._basis), _MOST_CROWDING)))

    def lobes(self, received: np.ndarray, match: Match, count: int, within: float = 0.5) -> list[Match]:
        """The best offsets at this lag, `within` so much of the match's. Pilots that repeat fit at several."""
        offsets, tones = self.tones(self.readied(received[match.lag : match.lag + self.length]))
        tones = tones * (abs((offsets - match.offset + 0.5) % 1 - 0.5) <= within)
        is_peak = (tones >= np.roll(tones, 1)) & (tones >= np.roll(tones, -1)) & (tones > _LOBE * tones.max())
        return [
            match._replace(offset=float(offsets[at]))
            for at in sorted(np.flatnonzero(is_peak), key=lambda at: -tones[at])[:count]
        ]

    def at_any_offset(self, window: np.ndarray) -> tuple[float, float] | None:
        """The share of a window that the pilots explain at the best offset, and that offset. None if it is chance."""
        offsets, tones = self.tones(window)
        share, offset = float(tones.max() / (power(window).sum() or 1)), float(offsets[tones.argmax()])
        return (share, offset) if self.is_match(window, share, offset) else None

    def is_match(self, window: np.ndarray, share: float, offset: float) -> bool:
        """Whether it is beyond chance that the pilots explain this share of the window, at that offset."""
        return share > self._share_needed(window) and self._is_real(window, share, offset)

    def candidates(self, received: np.ndarray, scan: BestMatches, apart: int) -> list[Match]:
        """The best match, then those that might be better and would give another channel. Lags differ by `apart`."""
        (above,) = np.nonzero(scan.share)
        merits = scan.explained[above], scan.share[above]
        order = np.array([np.argsort(-each, kind="stable")[:32] for each in merits]).T.ravel()  # of each, in turn
        is_close = (merits[0] >= _RIVAL * merits[0].max()) | (merits[1] >= _RIVAL * merits[1].max())
        best, *others = map(scan.match, above[order[is_close[order]]])
        offsets, tones = self.tones(self.readied(received[best.lag : best.lag + self.length]))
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

    def tones(self, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every offset, and the energy that the pilots explain there, if they fill this window."""
        powers = np.zeros(1)
        for columns in blocks_of(self.rank, window.size):
            offsets, own = tone_powers(window[:, :, None] * self.adjoint[columns].T[:, None, :])
            powers = powers + own
        return offsets, powers

    def _mixture(self, received: np.ndarray, match: Match) -> np.ndarray:
        return self.mixture(rotate(received[match.lag : match.lag + self.length], -match.offset))

    def mixture(self, received: np.ndarray) -> np.ndarray:
        """(columns, receivers), for pilots at the start of `received`. Its power is the energy that they explain."""
        return self.adjoint @ received[: self.length]

    def explained(self, received: np.ndarray) -> np.ndarray:
        """That energy at every lag."""
        size, energies = fft.next_fast_len(len(received)), np.zeros(len(received) - self.length + 1)
        spectra = fft.fft(received.T, size)
        for columns in blocks_of(self.rank, size):
            filters = fft.fft(self._basis.T[columns], size).conj()
            for receivers in blocks_of(len(spectra), filters.size):
                mixtures = fft.ifft(spectra[receivers, None] * filters, overwrite_x=True)
                energies += power(mixtures[:, :, : len(energies)]).sum(axis=(0, 1))
        return energies

    def overlaps(self, received: np.ndarray, mixture: np.ndarray) -> np.ndarray:
        """At every lag, the size of the inner product of the mixture there with this one."""
        size = fft.next_fast_len(len(received))
        spectrum = np.zeros(size, complex)
        for own in blocks_of(received.shape[1], size):
            expected = fft.fft((self._basis @ mixture[:, own]).T, size)
            spectrum += (fft.fft(received[:, own].T, size) * expected.conj()).sum(axis=0)
        return abs(fft.ifft(spectrum)[: len(received) - self.length + 1])


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """1 for two arrays that differ by a factor, and 0 for orthogonal ones."""
    return float(abs(np.vdot(first, second)) ** 2 / (power(first).sum() * power(second).sum() or 1))
