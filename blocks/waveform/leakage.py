"""The spectrum of DAC samples, and their leakage into the adjacent channels as 3GPP measures it."""

import math
from typing import Any

import numpy as np

from ..core.numerology import Numerology

_SHORTEST_SEGMENT = 1024


def decibels(ratio: Any) -> Any:
    return 10 * np.log10(np.maximum(ratio, 1e-30))


class Bands:
    """The bins of a periodogram, continued over the DACs' images to the far edge of the second adjacent channel."""

    def __init__(self, grid: Numerology) -> None:
        self.size = 2 ** math.ceil(math.log2(max(grid.transform_size, _SHORTEST_SEGMENT)))
        self.window = np.hanning(self.size + 1)[:-1].astype(np.float32)
        width = grid.dac_rate / self.size
        reach = max(self.size // 2, math.ceil((2 * grid.channel_spacing + grid.bandwidth) / width))
        numbers = np.arange(-reach, reach)
        self.hz, self.bins = numbers * width, numbers % self.size

        def band(channel: int, bandwidth: float) -> np.ndarray:
            centre = grid.frequencies.mean() + channel * grid.channel_spacing
            return np.clip((bandwidth / 2 - abs(self.hz - centre)) / width + 0.5, 0, 1)

        # How much of each frequency lies in a band; `adjacent` is (first or second channel, side, frequency).
        self.occupied = band(0, grid.bandwidth)
        self.adjacent = np.array([[band(side * n, grid.adjacent_bandwidth) for side in (-1, 1)] for n in (1, 2)])

    def aclr_db(self, spectrum: np.ndarray) -> np.ndarray:
        """For a power density at `hz`: the first and the second adjacent channel, each on its worse side."""
        leaks = (self.adjacent * spectrum).sum(axis=2).max(axis=1)
        return decibels((self.occupied * spectrum).sum() / np.maximum(leaks, 1e-300))
