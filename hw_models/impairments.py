"""How real DACs and chains err: unequal cells, a jittering clock, and each chain's gain, phase and I/Q imbalance.

The functions take standard normal draws, so that whoever calls them decides what is drawn when.
"""

from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from .filter import hold_gain

CODINGS = ("thermometer", "binary")
MOST_JITTER = 0.1  # of a period; beyond that, an edge's error is no longer a short pulse
_PULSE_TAPS = 8


@dataclass(frozen=True)
class Impairments:
    """Each number is a standard deviation."""

    mismatch: float = 0.0  # of a unit cell, over its nominal weight
    coding: str = CODINGS[0]
    jitter_s: float = 0.0
    shared_clock: bool = False  # all antennas' edges move together
    gain_db: float = 0.0
    phase_deg: float = 0.0
    iq_gain_db: float = 0.0  # of I over Q
    iq_phase_deg: float = 0.0  # off the right angle

    def without_cells(self) -> "Impairments":
        """What remains where nothing is quantized."""
        return replace(self, mismatch=0.0)

    def stated(self) -> dict[str, Any]:
        """Those that have an effect. Ideal hardware has none."""
        found = {name: value for name, value in asdict(self).items() if value}
        is_idle = {"coding": not self.mismatch, "shared_clock": not self.jitter_s}
        return {name: value for name, value in found.items() if not is_idle.get(name)}


def level_errors(cells: np.ndarray, coding: str) -> np.ndarray:
    """Each level's error in steps, from the lowest up, for the errors of 2^b − 1 unit cells. Both are on axis 0.

    Each cell adds half its weight to the output, or takes it away. A thermometer turns them on one by one.
    In a binary DAC, bit j turns on 2^j of them together.
    """
    sums = np.concatenate([np.zeros((1, *cells.shape[1:])), np.cumsum(cells, axis=0, dtype=float)])
    turned_on = sums
    if coding == "binary":
        turned_on = sums[:1]
        while (size := len(turned_on)) < len(sums):
            turned_on = np.concatenate([turned_on, turned_on + sums[2 * size - 1] - sums[size - 1]])
    return turned_on - sums[-1] / 2


def chain_matrices(errors: Impairments, draws: np.ndarray) -> np.ndarray:
    """The real (Nb, 2, 2) matrices that take each antenna's I and Q through its chain, for draws of shape (4, Nb).

    y = g·(I·u + j·Q/u), where g is the chain's complex gain, and u² is the gain of I over that of Q.
    """

    def gain(decibels: np.ndarray, degrees: np.ndarray) -> np.ndarray:
        return 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees))

    common = gain(errors.gain_db * draws[0], errors.phase_deg * draws[1])
    half = gain(errors.iq_gain_db * draws[2] / 2, errors.iq_phase_deg * draws[3] / 2)
    columns = np.stack([common * half, 1j * common / half], axis=-1)
    return np.stack([columns.real, columns.imag], axis=1)


@cache
def jitter_pulse(is_wideband: bool) -> np.ndarray:
    """The samples that stand for a short pulse of unit area.

    An edge that is late by ε periods keeps the old level for that long: a pulse of area ε·(old − new), with a flat
    spectrum. A narrowband receiver adds up over the period, and sees one sample. But a wideband signal's samples are
    taken to be held, which would make that spectrum droop. So there the pulse is the causal inverse of the hold.
    """
    if not is_wideband:
        return np.ones(1)
    points = 1024
    cepstrum = np.fft.irfft(-np.log(hold_gain(np.fft.rfftfreq(points), 1.0)))
    cepstrum[1 : points // 2] *= 2
    cepstrum[points // 2 + 1 :] = 0
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[:_PULSE_TAPS]
