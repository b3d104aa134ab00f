"""How much of a change to the antennas' signal the users hear."""

from typing import NamedTuple

import numpy as np

from ..core.system import has_power, sum_by_user
from ..kernels.row_space import RowSpace, row_space
from ..kernels.tiles import Tiles


class Audience(NamedTuple):
    """A change D to a symbol x causes EVM² = (Σ_m weights[m]·‖(H·D)_m‖² + stray·‖D‖²) / ‖x‖²."""

    space: RowSpace
    weights: np.ndarray
    stray: float  # through what the estimate does not know of the channel

    def heard(self, tiles: Tiles, source: int, beams: Tiles) -> np.ndarray:
        """(Nu, lanes): each ‖(H·D)_m‖². The first tile of `beams` is left holding Qᴴ·D."""
        beams.multiply(0, self.space.analysis, tiles, source)
        beams.multiply(1, self.space.hearing, beams, 0)
        return beams.dots(1, 1)

    def weighted(self, received: np.ndarray, users: tuple[int, ...], unknown: float) -> "Audience":
        """For a signal of unit energy, which gives each stream so much. `unknown` is the power of H's error.

        As in the window's EVM, each stream counts alike, however strong its user's channel.
        """
        signals = np.repeat(sum_by_user(received + unknown, users) / users, users)
        is_heard = self.weights * (signals > 0)
        weights = is_heard / np.where(signals > 0, signals, 1) / max(is_heard.sum(), 1)
        return self._replace(weights=weights, stray=unknown * float(weights.sum()))


def served_audience(estimate: np.ndarray, precoders: np.ndarray, users: tuple[int, ...], gain: float) -> Audience:
    """With H scaled from this mean |h|² to 1, and without the users who are sent nothing. It is not yet `weighted`."""
    is_served = np.repeat(sum_by_user(has_power(precoders[None])[0].any(axis=0), users) > 0, users)
    channels = np.multiply(estimate, (is_served / np.sqrt(gain or 1))[:, None], dtype=np.complex64)
    return Audience(row_space(channels), is_served.astype(float), 0.0)
