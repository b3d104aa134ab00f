"""The distribution of the power that reaches the amplifiers, for a spectrum probe."""

from typing import Any

import numpy as np

from ..core.numerology import Numerology
from ..kernels.peak_counts import POWER_BINS, POWER_EDGES, count_powers
from ..kernels.time_samples import TimeSamples
from ..waveform.filter import AnalogFilter

_SHARE, _FEWEST_ABOVE = 1e-4, 10  # of the time; and the samples on which that figure must rest
_FIRST_VALUES, _THEN_ONE_IN = 2**21, 128  # it looks at all segments until it has so many values
_IMAGES = np.arange(-2, 3)[:, None]
_LEVELS_DB = np.arange(0, 20, 0.25)


class PowerCounts:
    """Over all antennas, since their amplifiers are alike and saturate at one level."""

    def __init__(self, size: int, antennas: int) -> None:
        self._size, self._first = size, max(_FIRST_VALUES // (size * antennas), 4)
        self._counts, self._segments = np.zeros(POWER_BINS, np.int64), 0

    def look_through(self, grid: Numerology, analog: AnalogFilter) -> None:
        """At two moments in each sample."""
        cycles = np.fft.fftfreq(self._size) + _IMAGES
        gains = np.array([analog.held_gain(grid, each * grid.dac_rate) for each in cycles])
        self._responses = np.array([(gains * np.exp(1j * np.pi * cycles * late)).sum(axis=0) for late in (-0.5, 0.5)])

    def add(self, samples: TimeSamples, starts: np.ndarray) -> None:
        numbers = self._segments + np.arange(len(starts))
        self._segments += len(starts)
        if len(due := starts[(numbers < self._first) | (numbers % _THEN_ONE_IN == 0)]):
            count_powers(samples, due, self._responses, self._counts)

    def figures(self) -> dict[str, Any]:
        """Silence counts towards neither the time nor the mean."""
        counts, edges = self._counts[1 : len(POWER_EDGES) - 1], POWER_EDGES[1:]
        if not counts.any():
            return {"db": None, "levels_db": [], "shares_above": []}
        total = counts.sum()
        edges_db = 10 * np.log10(edges / (counts @ (edges[1:] + edges[:-1]) / 2 / total))
        above = np.append(counts[::-1].cumsum()[::-1], 0) / total
        level_db = float(np.interp(-_SHARE, -above, edges_db)) if total * _SHARE >= _FEWEST_ABOVE else None
        shares = np.interp(_LEVELS_DB, edges_db, above)
        return {
            "db": level_db,
            "levels_db": _LEVELS_DB[shares > 0].tolist(),
            "shares_above": shares[shares > 0].tolist(),
        }
