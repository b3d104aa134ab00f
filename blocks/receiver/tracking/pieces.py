"""Cuts what one user received into pieces, in each of which one gain and one carrier offset hold.

Nothing tells a real receiver when the precoder or the channel changed, or when samples were dropped. The samples do.
Arrays are (steps, subcarriers, the user's antennas); a step is a sample, or an OFDM symbol.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...kernels.measure import shortest_window
from ...kernels.sync import change_scores
from ..synchronisation.signals import EXACT, power, share_by_chance

_FALSE_CUT, _FALSE_FIND, _FALSE_DRIFT = 1e-8, 1e-7, 1e-5
# No piece is cut that has fewer steps for each antenna than this. A real receiver could not follow either.
_SHORTEST_CUT, _SHORTEST_CUT_SYMBOLS = 48, 7
_FEWEST_FOR_A_TURN = 32  # values
_FEWEST_FOR_A_PHASE = 12  # subcarriers
_ROUNDS = 4


class Piece(NamedTuple):
    steps: np.ndarray  # their numbers; those in which the user was sent nothing are left out
    sent: np.ndarray
    received: np.ndarray  # without the turn
    gains: np.ndarray  # (subcarriers, antennas, streams)
    errors: np.ndarray
    turn: float  # cycles a step
    is_present: bool  # the user's symbols are in it, beyond chance
    stretch: float = 0.0  # radians that a step adds to the phase between two subcarriers; it is taken out too
    samples: np.ndarray | None = None  # of a sampled waveform: those that the steps were cut from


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


def _fit(regression: Regression, steps: np.ndarray, sent: np.ndarray, received: np.ndarray, crowding: float) -> Piece:
    (count, _, size), turn, stretch = sent.shape, 0.0, 0.0
    used, is_long_enough = int(sent.any(axis=(0, 2)).sum()), count >= shortest_window([size])
    if is_long_enough and count * used >= _FEWEST_FOR_A_TURN:
        received, turn = _without_turn(regression, steps - steps.mean(), received)
    if is_long_enough and used >= _FEWEST_FOR_A_PHASE:
        received, stretch = _without_stretch(regression, steps - steps.mean(), received)
        received = _without_real_wander(regression, received, used)
    gains, energies = regression.gains(received), power(received).sum(axis=0)
    fitted = apply_gains(gains, sent)
    share = (power(fitted).sum(axis=0) / np.where(energies > 0, energies, 1)).sum() / (used * size)
    is_present = is_long_enough and share > share_by_chance(used * size + 1, used * count / crowding, _FALSE_FIND)
    return Piece(steps, sent, received, gains, received - fitted, turn, bool(is_present), stretch)


def split(steps: np.ndarray, sent: np.ndarray, received: np.ndarray, crowding: float) -> list[Piece]:
    """In order. `crowding` says how much more than white noise the errors can resemble the symbols by chance."""
    regression, (count, carriers, size) = Regression(sent), sent.shape
    piece = _fit(regression, steps, sent, received, crowding)
    is_exact = power(piece.errors).sum() <= EXACT**1.5 * power(received).sum()
    if is_exact or count < size * (_SHORTEST_CUT if carriers == 1 else _SHORTEST_CUT_SYMBOLS):
        return [piece]
    scores, terms = change_scores(piece.errors, sent)
    if not terms or scores.max() < crowding * special.gammainccinv(terms, _FALSE_CUT):
        return [piece]
    if carriers == 1:  # a turn that was fitted across a jump would blur where the jump is
        plain, _ = change_scores(received - regression.fitted(received), sent)
        scores = plain if plain.max() > 0.5 * scores.max() else scores
    cut = int(scores.argmax())
    halves = (slice(cut), slice(cut, None))
    return [each for half in halves for each in split(steps[half], sent[half], received[half], crowding)]
