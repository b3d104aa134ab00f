"""Least squares for a channel's taps, for every length of the channel at once.

The taps are listed from the strongest path outwards. One Cholesky factor of their Gram matrix then turns the
correlations with the pilots into coefficients with independent noise, and a shorter channel is just the first few.
Keeping only as many as the data justify is what smooths the response over the subcarriers.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...kernels.sync import column_energies
from ..synchronisation.signals import blocks_of, power
from .taps import Taps

_RIDGE = 1e-9  # taps that differ only outside the pilots' band would make the Gram matrix singular
_WORST_GROWTH = 100  # of the error, over what orthogonal pilots would give
_MOST_BY_CHOLESKY = 512  # unknowns; for more, Levinson's recursion is quicker
_PRICE = 2.0  # noise variances that a coefficient must explain to be kept, as in Akaike's criterion


class Part(NamedTuple):
    """Transmitters whose pilots overlap. Its unknowns run through them for the first tap, then for the next."""

    transmitters: np.ndarray
    whitener: np.ndarray  # the inverse of the Cholesky factor
    freedom: np.ndarray  # by tap: the degrees of freedom that it adds
    variance: np.ndarray  # by tap: what it adds to the errors of the responses at unit noise, over all transmitters
    turns: np.ndarray  # of each transmitter: the phase of its pilots, against those that the whitener was made for


class Fit(NamedTuple):
    response: np.ndarray  # (subcarriers, receivers, transmitters)
    noise: np.ndarray  # of each receiver: the variance of what the fit leaves
    signal: np.ndarray  # the same for what it explains
    error: np.ndarray  # the variance of an entry of the response
    taps: np.ndarray  # (those that were kept, transmitters, receivers)


def _ridge(energies: np.ndarray) -> np.ndarray:
    return _RIDGE * np.maximum(energies.real, 1e-6 * energies.real.max())


def _inverse_factor(gram: np.ndarray) -> np.ndarray:
    """Of Cholesky's. It takes the place of `gram`, whose transpose is in the order that LAPACK works in."""
    factor = linalg.cholesky(gram.T, lower=False, overwrite_a=True, check_finite=False)
    return linalg.lapack.ztrtri(factor, lower=0, overwrite_c=1)[0].T


def _levinson(blocks: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The same for the Gram matrix of `solve_even_part`, at the square of the taps in place of their cube.

    Each tap lengthens the run at one end. Its rows are what the rest of the run cannot predict of it, and Levinson's
    recursion lengthens the predictors of the earliest and the latest tap together.
    """
    taps, count = len(numbers), blocks.shape[1]
    whitener, size = np.zeros((taps, count, taps, count), complex), taps * count
    earliest, latest = np.zeros((2, count, size), complex)  # one grows from the left, and the other from the right
    earliest[:, :count] = latest[:, -count:] = np.eye(count)
    whiteners, errors = [_inverse_factor(blocks[taps - 1].copy())] * 2, [blocks[taps - 1]] * 2
    whitener[0, :, 0], earlier = whiteners[0], blocks[: taps - 1].reshape(-1, count)
    for tap in range(1, taps):
        first, last = earliest[:, : (tap + 1) * count], latest[:, -(tap + 1) * count :]
        shared = first[:, :-count] @ earlier[-tap * count :]
        gains = (
            shared @ whiteners[1].conj().T @ whiteners[1],
            shared.conj().T @ whiteners[0].conj().T @ whiteners[0],
        )
        first[:], last[:] = first - gains[0] @ last, last - gains[1] @ first
        errors = [errors[0] - gains[0] @ shared.conj().T, errors[1] - gains[1] @ shared]
        whiteners = [_inverse_factor((each + each.conj().T) / 2) for each in errors]
        rows, run = whiteners[1] @ last if numbers[tap] > 0 else whiteners[0] @ first, numbers[: tap + 1]
        whitener[tap, :, : tap + 1] = rows.reshape(count, -1, count)[:, run - run.min()]
    return whitener.reshape(size, size)


def _part(transmitters: np.ndarray, whitener: np.ndarray, ridge: np.ndarray, taps: Taps) -> Part:
    variance = taps.mean_powers(whitener.reshape(len(whitener), len(taps), -1))
    freedom = 1 - np.concatenate([power(whitener[rows]) @ ridge for rows in blocks_of(*whitener.shape)])
    by_tap = (each.reshape(len(taps), -1).sum(axis=1) for each in (freedom, variance))
    return Part(transmitters, whitener, next(by_tap), next(by_tap), np.ones(len(transmitters)))


def solve_part(transmitters: np.ndarray, gram: np.ndarray, taps: Taps) -> Part:
    """It overwrites the Gram matrix."""
    ridge = _ridge(gram.diagonal())
    gram[np.diag_indices(len(gram))] += ridge
    return _part(transmitters, _inverse_factor(gram), ridge, taps)


def solve_even_part(transmitters: np.ndarray, overlaps: np.ndarray, taps: Taps) -> Part:
    """From the pilots' `overlaps` (subcarriers, transmitters, transmitters).

    A block of the Gram matrix then depends only on how far apart its two taps are.
    """
    count, numbers, middle = len(transmitters), taps.numbers, len(taps) - 1
    blocks = taps.by_distance(overlaps.reshape(len(overlaps), -1)).reshape(-1, count, count)
    if len(taps) * count <= _MOST_BY_CHOLESKY:
        gram = blocks[numbers[:, None] - numbers + middle].swapaxes(1, 2).reshape(len(taps) * count, -1)
        return solve_part(transmitters, gram, taps)
    ridge = _ridge(blocks[middle].diagonal())
    blocks[middle] += np.diag(ridge)
    return _part(transmitters, _levinson(blocks, numbers), np.tile(ridge, len(taps)), taps)


def _product(square: np.ndarray, columns: np.ndarray, is_adjoint: bool) -> np.ndarray:
    return (square.T @ columns.conj()).conj() if is_adjoint else square @ columns


class LeastSquares:
    """For `rows` observations. `energies` are those of each transmitter's pilots, where the channel is flat."""

    def __init__(self, parts: list[Part], taps: Taps, rows: int, energies: np.ndarray) -> None:
        self._taps, self.rows, self._count = taps, rows, len(energies)
        alike: dict[int, list[Part]] = {}  # parts with one whitener are solved in one product
        for part in parts:
            alike.setdefault(id(part.whitener), []).append(part)
        self._groups = [(own[0].whitener, np.array([each.transmitters for each in own]).T) for own in alike.values()]
        self._is_plain = len(parts) == 1 and bool((parts[0].turns == 1).all())
        self._turns = np.empty((self._count, 1), complex)
        for part in parts:
            self._turns[part.transmitters, 0] = part.turns
        self._freedom = np.cumsum(sum(part.freedom for part in parts))
        self._variance = np.cumsum(sum(part.variance for part in parts)) / self._count
        at_best = np.arange(1, len(self._freedom) + 1) * np.mean(1 / energies)
        is_usable = (self._variance < _WORST_GROWTH * at_best) & (self._freedom <= 0.95 * rows - 2)
        self.most_taps = int(np.append(is_usable, False).argmin())

    def whitened(self, correlations: np.ndarray) -> np.ndarray:
        """Coefficients with independent noise, for `correlations` (taps, transmitters, receivers)."""
        return self._through(correlations, False)

    def _through(self, values: np.ndarray, is_adjoint: bool) -> np.ndarray:
        if self._is_plain:
            size = values.shape[0] * values.shape[1]
            return _product(self._groups[0][0][:size, :size], values.reshape(size, -1), is_adjoint).reshape(
                values.shape
            )
        out, values = np.empty_like(values), values if is_adjoint else values * self._turns
        for whitener, members in self._groups:
            size, own = len(values) * len(members), values.take(members, axis=1)
            out[:, members] = _product(whitener[:size, :size], own.reshape(size, -1), is_adjoint).reshape(own.shape)
        return out * self._turns.conj() if is_adjoint else out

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
        response = self._taps.response(values.reshape(taps, -1)).reshape(-1, *values.shape[1:]).swapaxes(1, 2)
        return Fit(response, noise, signal, noise * self._variance[taps - 1], values)
