"""What peak reduction lowers: the power above a level, or what a known amplifier leaks beside the channel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.declarations import fft_operations
from ..core.numerology import Numerology
from ..kernels.peak_costs import curve_polynomials, peak_costs
from ..kernels.tiles import Tiles
from ..waveform.filter import AnalogFilter

# Samples for each subcarrier: enough to show the peaks, and to hold the third-order products.
_FOR_PEAKS, _FOR_LEAKAGE = 2.4, 3.2


class Aim(NamedTuple):
    gains: np.ndarray  # for a signal of unit power on each antenna; they bring the level, or saturation, to 1
    size: int  # of the transforms
    goal: float  # the cost on one antenna that is low enough
    amplifier: tuple[np.ndarray, ...] = ()  # its curve, and the weight of each bin

    def costs(self, tiles: Tiles, source: int, downhill: int | None) -> np.ndarray:
        return peak_costs(tiles, source, downhill, self.gains, self.size, self.amplifier)

    @property
    def operations(self) -> float:
        """On one antenna. The clipper counts as one for each sample, and the curve with its slope as four."""
        transforms, each_sample = (4, 4) if self.amplifier else (2, 1)
        return transforms * fft_operations(self.size) + each_sample * self.size


class PeakAims:
    """They look at the signal as it reaches the amplifier, after the hold and the filter if those are modelled."""

    def __init__(self, grid: Numerology, analog: AnalogFilter | None) -> None:
        self._grid, gains = grid, np.ones(grid.subcarriers)
        if analog:
            gains = analog.held_gain(grid, grid.frequencies)
        gains[grid.loaded :] = 0
        self._gains = gains * np.sqrt(grid.load / (gains**2).sum())

    def _aim(self, reference_db: float, below_db: float, samples: float) -> Aim:
        reference, size = 10 ** (reference_db / 10), 2 ** int(np.ceil(np.log2(samples * self._grid.subcarriers)))
        gains = (self._gains / np.sqrt(reference)).astype(np.float32)
        return Aim(gains, size, self._grid.load * 10 ** (-below_db / 10) / reference)

    def level(self, level_db: float, below_db: float) -> Aim:
        """What is left above the level is to lie so far below the signal."""
        return self._aim(level_db, below_db, _FOR_PEAKS)

    def leakage(self, gain: Callable[[np.ndarray], np.ndarray], backoff_db: float, below_db: float) -> Aim:
        """So is what leaks to one side."""
        grid, aim = self._grid, self._aim(backoff_db, below_db, _FOR_LEAKAGE)
        hz = np.fft.fftfreq(aim.size, grid.fft_size / grid.sample_rate / aim.size)
        is_beside = abs(hz - grid.centre) > max(grid.channel.width, grid.full_bandwidth) / 2
        passed = abs(gain(np.array([1.5 * 10 ** (-backoff_db / 10)]))[0]) ** 2  # about the amplifier's mean gain
        return aim._replace(
            goal=2 * aim.goal * passed, amplifier=(curve_polynomials(gain), is_beside.astype(np.float32))
        )
