"""Cuts what one user received into pieces, in each of which one gain and one carrier offset hold.

Nothing tells a real receiver when the precoder or the channel changed, or when samples were dropped. The samples do.
Arrays are (steps, subcarriers, the user's antennas); a step is a sample, or an OFDM symbol.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ....common.rounding import divide_up
from ...kernels.flat_fit import fit_flat
from ...kernels.measure import shortest_window
from ...kernels.residuals import window_powers
from ...kernels.sync import change_scores
from ..synchronisation.signals import EXACT, crowding, power, share_by_chance

_FALSE_CUT, _FALSE_FIND, _FALSE_DRIFT = 1e-8, 1e-7, 1e-5
# No piece is cut that has fewer steps for each antenna than this. A real receiver could not follow either.
_SHORTEST_CUT, _SHORTEST_CUT_SYMBOLS = 48, 7
_FEWEST_FOR_A_TURN = 32  # values
_FEWEST_FOR_A_PHASE = 12  # subcarriers
_FEWEST_FOR_RINGING, _RINGING = 256, 18  # samples; and noise variances, of which chance gives 3
RAISED = 3  # times the errors' floor, as in a burst of interference
FEWEST_WINDOWS = 4  # that show a floor
_LEANING = 5  # standard deviations by which errors go with the signal where the link has changed
_TONE = 4  # times the errors of the median subcarrier
_MUCH_CHANGE = 0.15  # of the errors
_ROUNDS = 4
_MOST_CROWDING = 32  # as many as the bands that it is found from


class Piece(NamedTuple):
    steps: np.ndarray  # their numbers; those in which the user was sent nothing are left out
    sent: np.ndarray
    received: np.ndarray  # without the turn
    gains: np.ndarray  # (subcarriers, antennas, streams)
    errors: np.ndarray
    error_energy: float
    turn: float  # cycles a step
    is_present: bool  # the user's symbols are in it, beyond chance
    stretch: float = 0.0  # radians that a step adds to the phase between two subcarriers; it is taken out too
    samples: np.ndarray | None = None  # of a sampled waveform: those that the steps were cut from
    advance: int = 0  # under OFDM: samples by which the symbols were cut out early
    slope_sums: tuple[float, ...] = ()  # of a flat link: see `FlatFit`
    is_unsteady: bool = False  # it is too short to cut, and a change within it causes much of its error


def window_of(piece: Piece) -> int:
    """The steps over which the errors' power is taken."""
    values = piece.errors[0].size
    return 1 if values >= 48 else divide_up(64, values)


def by_step(by_window: np.ndarray, piece: Piece) -> np.ndarray:
    """The steps after the last whole window go with that one."""
    return by_window[np.minimum(np.arange(len(piece.steps)) // window_of(piece), len(by_window) - 1)]


def _calming(piece: Piece) -> np.ndarray | None:
    """Factors for the steps that bring bursts of noise down to the floor, if there are any."""
    if not piece.is_present or len(piece.steps) < FEWEST_WINDOWS * window_of(piece):
        return None
    powers, leanings, _, floor, _ = window_powers(piece.received, piece.errors, window_of(piece))
    is_burst = (powers > RAISED * floor) & (abs(leanings) < _LEANING)
    if not (floor > 0 and is_burst.any()):
        return None
    return by_step(np.sqrt(floor / np.where(is_burst, powers, floor)), piece)[:, None, None]


def apply_gains(gains: np.ndarray, sent: np.ndarray) -> np.ndarray:
    return (sent.swapaxes(0, 1) @ gains.swapaxes(1, 2)).swapaxes(0, 1)


class Regression:
    """Least squares on these symbols, for each subcarrier."""

    def __init__(self, sent: np.ndarray) -> None:
        self._sent, adjoint = sent, sent.transpose(1, 2, 0).conj()
        self._inverse = np.linalg.pinv(adjoint @ sent.swapaxes(0, 1), 1e-10, hermitian=True) @ adjoint

    def gains(self, received: np.ndarray) -> np.ndarray:
        # A copy, as Debian's OpenBLAS 0.3.21 crashes on a vector with a long stride.
        return (self._inverse @ np.ascontiguousarray(received.swapaxes(0, 1))).swapaxes(1, 2)

    def fitted(self, received: np.ndarray) -> np.ndarray:
        return apply_gains(self.gains(received), self._sent)


def _without_turn(regression: Regression, times: np.ndarray, received: np.ndarray) -> tuple[np.ndarray, float]:
    turned, turn, largest = received, 0.0, 0.25 / times[-1]
    for _ in range(_ROUNDS):
        fitted = regression.fitted(turned)
        slope = times @ np.einsum("tfm,tfm->t", turned, fitted.conj()).imag
        more = slope / (2 * np.pi * times**2 @ power(fitted).sum(axis=(1, 2)) or 1)
        if abs(more) < 1e-5 * largest:
            break
        turn += float(np.clip(more, -largest, largest))
        turned = received * np.exp(-2j * np.pi * turn * times)[:, None, None]
    return turned, turn


def _without_wander(regression: Regression, received: np.ndarray) -> np.ndarray:
    """An OFDM receiver follows the phase that each symbol's subcarriers share, if it moves by more than chance."""
    for _ in range(_ROUNDS):
        fitted = regression.fitted(received)
        products, noise = np.einsum("tfm,tfm->t", received, fitted.conj()), power(received - fitted).mean()
        if 2 * (abs(products) - products.real).sum() <= noise * special.gammainccinv(len(products) / 2, _FALSE_DRIFT):
            break
        received = received * np.exp(-1j * np.angle(products))[:, None, None]
    return received


def _without_real_wander(regression: Regression, received: np.ndarray, carriers: int) -> np.ndarray:
    """Among many steps of few subcarriers, phases can be found that explain some of any noise."""
    steadied, steps = _without_wander(regression, received), len(received)
    if steadied is received or 2 * steps < carriers:
        return steadied
    by_chance = 1.5 * (steps**-0.5 + carriers**-0.5) ** 2
    return steadied if power(regression.fitted(steadied)).sum() > by_chance * power(steadied).sum() else received


def _without_stretch(regression: Regression, times: np.ndarray, received: np.ndarray) -> tuple[np.ndarray, float]:
    """A sample clock that runs fast or slow turns each subcarrier at a rate of its own."""
    ramp = np.outer(times, np.arange(received.shape[1]) - received.shape[1] // 2)[:, :, None]
    stretch = 0.0
    for _ in range(_ROUNDS):
        fitted = regression.fitted(received)
        slope, energy = (ramp * (received * fitted.conj()).imag).sum(), (ramp**2 * power(fitted)).sum()
        if slope**2 <= energy * power(received - fitted).mean() * special.gammainccinv(0.5, _FALSE_DRIFT):
            break
        received, stretch = received * np.exp(-1j * slope / energy * ramp), stretch + slope / energy
    return received, stretch


class _Fit(NamedTuple):
    piece: Piece
    share: float  # of the energy that it explains, as a mean over subcarriers and antennas
    energy: float
    score: float  # the highest of the `change_scores`, which is at the `cut`, and has so many `terms`
    cut: int
    terms: int


def _fit_samples(steps: np.ndarray, sent: np.ndarray, received: np.ndarray, may_turn: bool) -> _Fit:
    """A signal that fills the band rings for ever when it is moved by part of a sample.

    What the margins cut off of that is left as a slowly changing tone at half the sample rate, which is taken out.
    """
    ringing = _RINGING if len(steps) >= _FEWEST_FOR_RINGING else np.inf
    fit = fit_flat(steps, sent[:, 0], received[:, 0], may_turn, ringing)
    arrays = sent, fit.received[:, None], fit.gains[None], fit.errors[:, None]
    piece = Piece(steps, *arrays, fit.error_energy, fit.turn, True, slope_sums=fit.slope_sums)
    return _Fit(piece, fit.share, fit.energy, fit.score, fit.cut, fit.terms)


def _against_tones(errors: np.ndarray) -> np.ndarray | None:
    """Factors for the subcarriers, if some have errors so large that they would drag the phases of all along."""
    powers = np.einsum("tfm->f", power(errors))
    limit = _TONE * np.sort(powers)[len(powers) // 2]
    return np.sqrt(limit / np.maximum(powers, limit))[:, None] if powers.max() > limit > 0 else None


def _fit_subcarriers(
    steps: np.ndarray, sent: np.ndarray, received: np.ndarray, may_turn: bool, used: int, is_long_enough: bool
) -> _Fit:
    """So many of the subcarriers are `used`."""
    regression, times, turn, stretch = Regression(sent), steps - steps.mean(), 0.0, 0.0
    weights = _against_tones(received - regression.fitted(received))
    received = received if weights is None else received * weights
    if may_turn:
        received, turn = _without_turn(regression, times, received)
    if is_long_enough and used >= _FEWEST_FOR_A_PHASE:
        received, stretch = _without_stretch(regression, times, received)
        received = _without_real_wander(regression, received, used)
    received = received if weights is None else received / weights
    gains, energies = regression.gains(received), power(received).sum(axis=0)
    errors = received - apply_gains(gains, sent)
    left, (scores, terms) = power(errors).sum(axis=0), change_scores(errors, sent)
    share = ((energies - left) / np.where(energies > 0, energies, 1)).sum() / (used * sent.shape[2])
    piece = Piece(steps, sent, received, gains, errors, float(left.sum()), turn, True, stretch)
    return _Fit(piece, share, energies.sum(), scores.max(), int(scores.argmax()), terms)


class _Splitter:
    """The `crowding` says how much more than white noise the errors can resemble the symbols by chance."""

    def __init__(self, sent: np.ndarray, received: np.ndarray, crowding: float | None) -> None:
        self._sent, self._received, self._crowding = sent, received, crowding

    def _holds(self, is_beyond_chance: Callable[[float], bool]) -> bool:
        """Finding the crowding takes two transforms, and it seldom decides anything."""
        if self._crowding is None:
            if not (is_likely := is_beyond_chance(1)) or is_beyond_chance(_MOST_CROWDING):
                return bool(is_likely)
            self._crowding = crowding(self._received[:, 0].astype(complex), self._sent[:, 0].astype(complex))
        return bool(is_beyond_chance(self._crowding))

    def _fit(self, steps: np.ndarray, sent: np.ndarray, received: np.ndarray) -> _Fit:
        count, carriers, size = sent.shape
        used = int(sent.any(axis=(0, 2)).sum()) if carriers > 1 else 1
        is_long_enough = count >= shortest_window([size])
        may_turn = is_long_enough and count * used >= _FEWEST_FOR_A_TURN
        if carriers == 1:
            fit = _fit_samples(steps, sent, received, may_turn)
        else:
            fit = _fit_subcarriers(steps, sent, received, may_turn, used, is_long_enough)
        if is_long_enough and self._holds(
            lambda times: fit.share > _share_by_chance(used * size + 1, used * count / times)
        ):
            return fit
        return fit._replace(piece=fit.piece._replace(is_present=False))

    def _shows_a_change(self, fit: _Fit) -> bool:
        return bool(fit.terms) and self._holds(lambda times: fit.score >= times * _score_by_chance(fit.terms))

    def split(self, steps: np.ndarray, sent: np.ndarray, received: np.ndarray) -> list[Piece]:
        fit, (count, carriers, size) = self._fit(steps, sent, received), sent.shape
        is_exact = fit.piece.error_energy <= EXACT**1.5 * fit.energy
        if is_exact or not self._shows_a_change(fit):
            return [fit.piece]
        if count < size * (_SHORTEST_CUT if carriers == 1 else _SHORTEST_CUT_SYMBOLS):
            return [fit.piece._replace(is_unsteady=fit.score - fit.terms > _MUCH_CHANGE * fit.piece.errors.size)]
        if (factors := _calming(fit.piece)) is not None:  # a burst would pass for a change
            if count == len(self._sent):  # a change in the block's last steps looks the same, until the next block
                factors[-2:] = 1
            if not self._shows_a_change(calm := self._fit(steps, sent * factors, fit.piece.received * factors)):
                return [fit.piece]
            fit = fit._replace(cut=calm.cut) if carriers > 1 else fit
        if carriers == 1:  # a turn that was fitted across a jump would blur where the jump is
            plain = _fit_samples(steps, sent, received, may_turn=False)
            fit = plain if plain.score > 0.5 * fit.score else fit
        halves = (slice(fit.cut), slice(fit.cut, None))
        return [each for half in halves for each in self.split(steps[half], sent[half], received[half])]


@lru_cache(256)
def _share_by_chance(fitted: int, values: float) -> float:
    return share_by_chance(fitted, values, _FALSE_FIND)


@lru_cache(256)
def _score_by_chance(terms: int) -> float:
    return float(special.gammainccinv(terms, _FALSE_CUT))


def split(steps: np.ndarray, sent: np.ndarray, received: np.ndarray, crowding: float | None = None) -> list[Piece]:
    """In order. Without a `crowding`, the steps are samples, whose spectra show it."""
    return _Splitter(sent, received, crowding).split(steps, sent, received)
