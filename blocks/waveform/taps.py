"""From a response at some frequencies to the shortest run of taps that gives it, and is tame at all others."""

import bisect
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.band import tap_phases
from ..kernels.matmul import weighted_sums

_RIDGES = 10.0 ** np.arange(-10, -1.5, 0.5)
_NEARLY_AS_GOOD = 1.2  # times the error of all the taps
_TO_SPARE = 0.4  # of the tolerance, so that a run may serve the next response too
_MOST_LINKS = 32  # by which runs are compared


class Fitted(NamedTuple):
    taps: np.ndarray  # one for each of the delays, and zero outside `used`
    used: slice
    error: float  # what the taps miss of the response, as a share of its power


class _Verdict(NamedTuple):
    error: float
    new_error: float  # the same as points that were not fitted would show it
    inverses: np.ndarray  # of the eigenvalues, with the ridge


def _energies(rows: np.ndarray) -> np.ndarray:
    rails = np.ascontiguousarray(rows, complex).view(float)
    return np.einsum("fk,fk->f", rails, rails)


class TapFit:
    """Weighted least squares, for responses at these `cycles`, and taps at a run of whole `delays`.

    Where part of the band is unknown, least squares alone would let the response there grow without bound. So it
    gets the least ridge that keeps the taps' whole power within `most_gain` times the mean at the known frequencies.
    A fit that `is_quick` works in single precision, and cannot tell errors below a millionth apart.
    """

    def __init__(
        self, cycles: np.ndarray, weights: np.ndarray, delays: range, most_gain: float, is_quick: bool = False
    ) -> None:
        self._product: Callable[[np.ndarray, np.ndarray], np.ndarray] = weighted_sums if is_quick else np.matmul
        self.delays, self._weights, self._most_gain = delays, weights / weights.sum(), most_gain
        self._adjoint = (tap_phases(cycles, np.array(delays)) * self._weights[:, None]).conj().T
        lags = np.arange(1 - len(delays), len(delays))
        self._by_lag = self._weights @ tap_phases(cycles, lags).conj()
        self._points = 1 / float(self._weights @ self._weights)  # that count in full
        self._modes = lru_cache(maxsize=32)(self._find_modes)
        self._projector = lru_cache(maxsize=4)(self._find_projector)
        self._latest: slice | None = None  # the run of the last fit

    def _find_modes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and vectors of the Gram matrix, which is the same for every run of so many taps."""
        steps = np.arange(count)
        values, vectors = np.linalg.eigh(self._by_lag[steps[:, None] - steps + len(self.delays) - 1])
        return np.maximum(values, 0), vectors

    def _find_projector(self, first: int, stop: int) -> np.ndarray:
        """From a response straight to the eigenvectors: single precision would lose the weak ones in two steps."""
        return self._projected(self._adjoint[first:stop])

    def _projected(self, correlations: np.ndarray) -> np.ndarray:
        """A run's correlations with the response, on the eigenvectors."""
        return self._modes(len(correlations))[1].conj().T @ correlations

    def _judge(self, projected: np.ndarray, power: float) -> _Verdict:
        values, powers = self._modes(len(projected))[0], _energies(projected) / power
        inverses = 1 / (values + _RIDGES[:, None])
        is_tame = inverses**2 @ powers <= self._most_gain
        at = int(is_tame.argmax()) if is_tame.any() else -1
        kept = values * inverses[at]
        error = max(1 - float(((2 - kept) * inverses[at]) @ powers), 0.0)
        return _Verdict(error, error / max(1 - kept.sum() / self._points, 0.05), inverses[at])

    def _shortest_run(self, links: np.ndarray, tolerance: float) -> slice:
        """Taps are left off both ends for as long as the error allows."""
        if links.shape[1] > _MOST_LINKS:  # sums of them, so that none is overlooked
            mixing = np.exp(1j * np.arange(links.shape[1]) ** 2)[:, None]
            links = links @ (mixing * (np.arange(links.shape[1])[:, None] % _MOST_LINKS == np.arange(_MOST_LINKS)))
        count, correlations = len(self.delays), self._adjoint @ links
        power = float(self._weights @ _energies(links)) or 1

        def error(first: int, stop: int) -> float:
            return self._judge(self._projected(correlations[first:stop]), power).new_error

        allowed = max(tolerance, _NEARLY_AS_GOOD * error(0, count))
        first = bisect.bisect(range(1, count), False, key=lambda first: error(first, count) > allowed)
        left_off = bisect.bisect(range(count - 1, first, -1), False, key=lambda stop: error(first, stop) > allowed)
        return slice(first, count - left_off)

    def fit(self, responses: np.ndarray, tolerance: float) -> Fitted:
        """For (frequencies, …). The last fit's run of taps is kept if its error is within `tolerance`."""
        links, taps = responses.reshape(len(responses), -1), np.zeros((len(self.delays), *responses.shape[1:]), complex)
        if not (power := float(self._weights @ _energies(links))):
            return Fitted(taps, slice(0, 1), 0.0)

        def attempt(run: slice) -> tuple[slice, np.ndarray, _Verdict]:
            projected = self._product(self._projector(run.start, run.stop), links)
            return run, projected, self._judge(projected, power)

        found = attempt(self._latest) if self._latest else None
        if found is None or found[2].new_error > tolerance:
            found = attempt(self._shortest_run(links, _TO_SPARE * tolerance))
        run, projected, verdict = found
        taps[run] = self._product(self._modes(len(projected))[1] * verdict.inverses, projected).reshape(taps[run].shape)
        self._latest = run
        return Fitted(taps, run, verdict.error)


def rms_spread(delays: np.ndarray, powers: np.ndarray) -> float:
    """In the unit of the delays."""
    shares = powers / (powers.sum() or 1)
    return float(np.sqrt(shares @ (delays - shares @ delays) ** 2))


def shortest_span(powers: np.ndarray, share: float) -> int:
    """The fewest neighbouring taps that hold this share of the power."""
    totals = np.append(0, np.cumsum(powers))
    stops = totals.searchsorted(totals[:-1] + share * totals[-1])
    return int(np.where(stops < len(totals), stops - np.arange(len(powers)), len(powers)).min())
