"""From a response at some frequencies to the shortest run of taps that gives it, and is tame at all others."""

import bisect
from functools import cache
from typing import NamedTuple

import numpy as np

from ..core.band import tap_phases

_RIDGES = 10.0 ** np.arange(-10, -1.5, 0.5)
_NEARLY_AS_GOOD = 1.2  # times the error of all the taps


class Fitted(NamedTuple):
    taps: np.ndarray  # one for each of the delays, and zero outside `used`
    used: slice
    error: float  # what the taps miss of the response, as a share of its power


class TapFit:
    """Weighted least squares, for responses at these `cycles`, and taps at a run of whole `delays`.

    Where part of the band is unknown, least squares alone would let the response there grow without bound. So it
    gets the least ridge that keeps the taps' whole power within `most_gain` times the mean at the known frequencies.
    """

    def __init__(self, cycles: np.ndarray, weights: np.ndarray, delays: range, most_gain: float) -> None:
        self.delays, self._weights, self._most_gain = delays, weights / weights.sum(), most_gain
        self._adjoint = (tap_phases(cycles, np.array(delays)) * self._weights[:, None]).conj().T
        lags = np.arange(1 - len(delays), len(delays))
        self._by_lag = self._weights @ tap_phases(cycles, lags).conj()
        self._points = 1 / float(self._weights @ self._weights)  # that count in full
        self._modes = cache(self._find_modes)

    def _find_modes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and vectors of the Gram matrix, which is the same for every run of so many taps."""
        steps = np.arange(count)
        values, vectors = np.linalg.eigh(self._by_lag[steps[:, None] - steps + len(self.delays) - 1])
        return np.maximum(values, 0), vectors

    def _judge(self, overlaps: np.ndarray, run: slice) -> tuple[float, float, float]:
        """A run's error, that error as new points would show it, and its ridge. The response has a power of 1."""
        values, vectors = self._modes(run.stop - run.start)
        if overlaps.shape[1] < len(overlaps):
            powers = (abs(vectors.conj().T @ overlaps[run]) ** 2).sum(axis=1)
        else:
            powers = np.maximum(((vectors.conj().T @ overlaps[run, run]) * vectors.T).sum(axis=1).real, 0)
        inverses = 1 / (values + _RIDGES[:, None])
        is_tame = inverses**2 @ powers <= self._most_gain
        at = int(is_tame.argmax()) if is_tame.any() else -1
        kept = values * inverses[at]
        error = max(1 - float(((2 - kept) * inverses[at]) @ powers), 0.0)
        return error, error / max(1 - kept.sum() / self._points, 0.05), float(_RIDGES[at])

    def fit(self, responses: np.ndarray, tolerance: float) -> Fitted:
        """For (frequencies, …). Taps are left off both ends for as long as the error stays within `tolerance`."""
        count, links = len(self.delays), responses.reshape(len(responses), -1)
        rails = np.ascontiguousarray(links).view(float)
        power, correlations = self._weights @ np.einsum("fk,fk->f", rails, rails), self._adjoint @ links
        taps = np.zeros((count, *responses.shape[1:]), complex)
        if not power:
            return Fitted(taps, slice(0, 1), 0.0)
        overlaps = correlations / np.sqrt(power)
        if overlaps.shape[1] >= count:  # then their products are the smaller array
            overlaps = overlaps @ overlaps.conj().T
        allowed = max(tolerance, _NEARLY_AS_GOOD * self._judge(overlaps, slice(0, count))[1])

        def is_too_short(first: int, stop: int) -> bool:
            return self._judge(overlaps, slice(first, stop))[1] > allowed

        first = bisect.bisect(range(1, count), False, key=lambda first: is_too_short(first, count))
        stop = count - bisect.bisect(range(count - 1, first, -1), False, key=lambda stop: is_too_short(first, stop))
        (error, _, ridge), (values, vectors) = self._judge(overlaps, slice(first, stop)), self._modes(stop - first)
        solved = (vectors / (values + ridge)) @ (vectors.conj().T @ correlations[first:stop])
        taps[first:stop] = solved.reshape(-1, *responses.shape[1:])
        return Fitted(taps, slice(first, stop), error)


def rms_spread(delays: np.ndarray, powers: np.ndarray) -> float:
    """In the unit of the delays."""
    shares = powers / (powers.sum() or 1)
    return float(np.sqrt(shares @ (delays - shares @ delays) ** 2))


def shortest_span(powers: np.ndarray, share: float) -> int:
    """The fewest neighbouring taps that hold this share of the power."""
    totals = np.append(0, np.cumsum(powers))
    stops = totals.searchsorted(totals[:-1] + share * totals[-1])
    return int(np.where(stops < len(totals), stops - np.arange(len(powers)), len(powers)).min())
