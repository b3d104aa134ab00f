"""Least squares for a channel's taps, for every length of the channel at once.

The taps are listed from the strongest path outwards. One Cholesky factor of their Gram matrix then turns the
correlations with the pilots into coefficients with independent noise, and a shorter channel is just the first few.
Keeping only as many as the data justify is what smooths the response over the subcarriers.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...kernels.sync import column_energies
from ..synchronisation.signals import power

_RIDGE = 1e-9  # taps that differ only outside the pilots' band would make the Gram matrix singular
_WORST_GROWTH = 100  # of the error, over what orthogonal pilots would give
_PRICE = 2.0  # noise variances that a coefficient must explain to be kept, as in Akaike's criterion


class Part(NamedTuple):
    """Transmitters whose pilots overlap. Its unknowns run through them for the first tap, then for the next."""

    transmitters: np.ndarray
    whitener: np.ndarray  # the inverse of the Cholesky factor
    freedom: np.ndarray  # by tap: the degrees of freedom that it adds
    variance: np.ndarray  # by tap: what it adds to the errors of the responses at unit noise, over all transmitters


class Fit(NamedTuple):
    response: np.ndarray  # (subcarriers, receivers, transmitters)
    noise: np.ndarray  # of each receiver: the variance of what the fit leaves
    signal: np.ndarray  # the same for what it explains
    error: np.ndarray  # the variance of an entry of the response
    taps: np.ndarray  # (those that were kept, transmitters, receivers)


def solve_part(transmitters: np.ndarray, gram: np.ndarray, phases: np.ndarray) -> Part:
    """`phases` (subcarriers, taps) turn taps into the response."""
    taps, count = phases.shape[1], len(transmitters)
    ridge = _RIDGE * np.maximum(gram.diagonal().real, 1e-6 * gram.diagonal().real.max())
    factor = np.array(gram, order="F")
    factor[np.diag_indices(len(gram))] += ridge
    factor = linalg.cholesky(factor, lower=True, overwrite_a=True, check_finite=False)
    whitener = np.ascontiguousarray(linalg.lapack.ztrtri(factor, lower=1, overwrite_c=1)[0])
    by_tap = np.ascontiguousarray(whitener.reshape(-1, taps, count).swapaxes(1, 2)).reshape(-1, taps)
    turned = by_tap @ (phases.conj().T @ phases / len(phases))
    variance = np.einsum("ij,ij->i", turned.view(float), by_tap.view(float))
    freedom = 1 - power(whitener) @ ridge
    return Part(transmitters, whitener, *(each.reshape(taps, -1).sum(axis=1) for each in (freedom, variance)))


def _product(square: np.ndarray, columns: np.ndarray, is_adjoint: bool) -> np.ndarray:
    return (square.T @ columns.conj()).conj() if is_adjoint else square @ columns


class LeastSquares:
    """For `rows` observations. `energies` are those of each transmitter's pilots, where the channel is flat."""

    def __init__(self, parts: list[Part], phases: np.ndarray, rows: int, energies: np.ndarray) -> None:
        self._phases, self.rows, self._count = phases, rows, len(energies)
        alike: dict[int, list[Part]] = {}  # parts with one whitener are solved in one product
        for part in parts:
            alike.setdefault(id(part.whitener), []).append(part)
        self._groups = [(own[0].whitener, np.array([each.transmitters for each in own]).T) for own in alike.values()]
        self._is_one_part = len(parts) == 1
        self._freedom = np.cumsum(sum(part.freedom for part in parts))
        self._variance = np.cumsum(sum(part.variance for part in parts)) / self._count
        at_best = np.arange(1, len(self._freedom) + 1) * np.mean(1 / energies)
        is_usable = (self._variance < _WORST_GROWTH * at_best) & (self._freedom <= 0.95 * rows - 2)
        self.most_taps = int(np.append(is_usable, False).argmin())

    def whitened(self, correlations: np.ndarray) -> np.ndarray:
        """Coefficients with independent noise, for `correlations` (taps, transmitters, receivers)."""
        return self._through(correlations, False)

    def _through(self, values: np.ndarray, is_adjoint: bool) -> np.ndarray:
        if self._is_one_part:
            size = values.shape[0] * values.shape[1]
            return _product(self._groups[0][0][:size, :size], values.reshape(size, -1), is_adjoint).reshape(
                values.shape
            )
        out = np.empty_like(values)
        for whitener, members in self._groups:
            size, own = len(values) * len(members), values.take(members, axis=1)
            out[:, members] = _product(whitener[:size, :size], own.reshape(size, -1), is_adjoint).reshape(own.shape)
        return out

    def left(self, whitened: np.ndarray, energy: np.ndarray, taps: int | None = None) -> tuple[np.ndarray, int]:
        """The noise of each receiver, and the number of taps. Unless that is given, it is chosen for all together."""
        if taps or len(whitened) == 1:
            taps = taps or 1
            rest = energy - column_energies(whitened[:taps].reshape(-1, len(energy)))
            return np.maximum(rest, 1e-14 * energy + 1e-200) / (self.rows - self._freedom[taps - 1]), taps
        explained, freedom = np.cumsum(power(whitened).sum(axis=1), axis=0), self._freedom[: len(whitened), None]
        noises = np.maximum(energy - explained, 1e-14 * energy + 1e-200) / (self.rows - freedom)
        taps = 1 + int((explained / noises[-1] - _PRICE * freedom).sum(axis=1).argmax())
        return noises[taps - 1], taps

    def fit(self, correlations: np.ndarray, energy: np.ndarray, taps: int | None = None) -> Fit:
        whitened = self.whitened(correlations[: taps or self.most_taps])
        noise, taps = self.left(whitened, energy, taps)
        signal = np.maximum(energy / self.rows - noise, 0)
        values = self._through(whitened[:taps], True)
        response = (self._phases[:, :taps] @ values.reshape(taps, -1)).reshape(-1, *values.shape[1:]).swapaxes(1, 2)
        return Fit(response, noise, signal, noise * self._variance[taps - 1], values)
