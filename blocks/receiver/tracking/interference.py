"""Finds bursts of interference: stretches whose errors rise far above the rest, for no reason in what was sent."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ...kernels.residuals import explained, window_powers
from .pieces import FEWEST_WINDOWS, RAISED, Piece, Regression, by_step, window_of

_SAME_LINK = 1.25  # the signal's power may change by this factor, while the errors' floor is taken to hold
_LONGEST = 8  # blocks; errors that stay raised for longer are the new floor
_MOST_LEANING = 0.7  # standard deviations by which a burst's windows go against the signal; clipping does by more
_LONG = 3  # windows
_HIGH, _HIGH_TO_SIGNAL = 10, 0.01  # a shorter burst must be so many times the floor, and the signal
_MOST_OTHERS = 8  # streams whose crosstalk is taken out
_FAINTEST = 2e-4  # of the signal; lining the samples up leaves errors that come and go by as much


class BurstWatch:
    """For the user with these `columns`. A `block` is so many steps. A shallow copy stands alone."""

    def __init__(self, columns: slice, block: int) -> None:
        self._columns, self._longest = columns, _LONGEST * block
        self._steps, self._signal, self._errors = 0, 0.0, 0.0  # energies are powers times steps
        self._found = np.zeros(2)  # the bursts' energy, and that times their power
        self.forget_floor()

    def forget_floor(self) -> None:
        self._before = 0.0, 0.0  # the floor, and the signal's power
        self._pending, self._raised_for = np.zeros(2), 0  # a burst that fills whole pieces counts once it has ended

    def add(self, piece: Piece, everyone: Callable[[Piece], np.ndarray], dc_turn: float) -> np.ndarray | None:
        """Returns which steps are hit, if any. `everyone` gives all streams in a piece's steps.

        The receiver's DC turns by `dc_turn` cycles a step.
        """
        if len(piece.steps) < FEWEST_WINDOWS * (window := window_of(piece)):
            return None
        powers, _, signal, floor, peak = window_powers(piece.received, piece.errors, window)
        steps, (before, signal_before) = len(powers) * window, self._before
        self._steps, self._signal = self._steps + steps, self._signal + signal * steps
        self._errors += piece.error_energy / piece.errors[0].size
        # A fit takes some of a burst for signal.
        slack = _SAME_LINK + 4 * (piece.error_energy / piece.errors.size / (signal * steps or 1)) ** 0.5
        is_same_link = signal_before / slack < signal - floor / steps < signal_before * slack
        is_filled = (
            RAISED * floor > peak
            and floor > RAISED * before > 0
            and is_same_link
            and self._raised_for + steps <= self._longest
        )
        if not is_filled:
            if self._raised_for:
                self._found = self._found + self._pending * (floor <= RAISED * before and is_same_link)
                self.forget_floor()
            self._before = floor, signal
            if peak <= max(RAISED * floor, _FAINTEST * signal):
                return None
        excess = self._excess(piece, everyone(piece), dc_turn, before if is_filled else None)
        sums = window * np.array([excess.sum(), excess @ excess])
        if is_filled:
            self._pending, self._raised_for = self._pending + sums, self._raised_for + steps
        else:
            self._found = self._found + sums
        return by_step(excess > 0, piece) if excess.any() else None

    def _excess(self, piece: Piece, everyone: np.ndarray, dc_turn: float, floor: float | None) -> np.ndarray:
        """The bursts' power in each window. Without a `floor`, the piece shows its own."""
        window, room = window_of(piece), len(piece.steps) // 3 - 2  # more terms would explain much of any burst
        if room < 1:
            return np.zeros(len(piece.steps) // window)
        # Another user's bursts are crosstalk, and the carrier and the DC beat with each other.
        others = np.delete(everyone, self._columns, axis=2)
        strongest = explained(piece.errors, others).sum(axis=1).argsort()[-min(room, _MOST_OTHERS) :]
        tones = np.exp(2j * np.pi * np.outer(piece.steps, [0, dc_turn]))[:, None].repeat(everyone.shape[1], axis=1)
        known = np.concatenate([others[:, :, strongest], tones], axis=2)
        errors = piece.errors - Regression(known).fitted(piece.errors)
        rest = window_powers(piece.received - piece.errors + errors, errors, window)
        # That fit takes some of a burst, and spreads it over the other windows.
        plain = window_powers(piece.received, piece.errors, window)
        powers = np.minimum(plain.errors, rest.errors / (1 - known.shape[2] / len(known)) ** 2)
        own_floor, leanings, signal = np.sort(powers)[len(powers) // 4], rest.leanings, rest.signal
        # The DACs' distortion comes and goes with all that they send.
        sent = window_powers(np.zeros_like(everyone), everyone, window).errors
        usual = np.median(sent if floor else sent[powers <= own_floor])
        floors = (floor or own_floor) * np.maximum(sent / (usual or 1), 1)
        excess = (powers - floors) * (powers > RAISED * floors)
        # Their overload raises single windows, but not far.
        is_long = ndimage.binary_opening(excess > 0, np.ones(_LONG))
        excess *= is_long | (powers > np.maximum(_HIGH * floors, _HIGH_TO_SIGNAL * signal))
        for end, inner in (0, 1), (-1, -2):  # the link may have changed within these
            excess[end] *= excess[inner] > 0
        if excess.any() and np.average(leanings, weights=excess) < -_MOST_LEANING - 2 / np.count_nonzero(excess) ** 0.5:
            return 0 * excess
        return excess

    @property
    def sums(self) -> tuple[float, float, float]:
        """The energies of the bursts, of all errors, and of the signal. Bursts that are too faint have none."""
        return float(self._found[0]) * (self._found[0] > _FAINTEST * self._signal), self._errors, self._signal

    @property
    def share_of_time(self) -> float:
        return float(self._found[0] ** 2 / self._found[1] / self._steps)
