"""The spectrum of DAC samples, and how it stands against the adjacent channels and a mask, as 3GPP measures that."""

import math
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.text import quantity
from ..core.numerology import Numerology
from ..standards.limits import Limits
from ..standards.masks import Mask

_SHORTEST_SEGMENT, _LONGEST_SEGMENT = 1024, 2**16
_MOST_FREQUENCIES = 2**21
_BINS_IN_A_FILTER, _STEPS_IN_A_FILTER = 2, 4  # of a mask's measuring filter


def decibels(ratio: Any) -> Any:
    return 10 * np.log10(np.maximum(ratio, 1e-30))


def _mask_reach_hz(grid: Numerology, mask: Mask) -> float:
    """Each of the DACs' images is weaker than the one before, so a row with no end is worst at its first."""
    last = mask.rows[-1]
    far = last.stop_hz if last.start_dbm != last.stop_dbm else min(last.stop_hz, last.start_hz + grid.dac_rate)
    return abs(grid.centre) + grid.channel.width / 2 + far + max(row.bandwidth_hz for row in mask.rows)


class Bands:
    """The bins of a periodogram, continued over the DACs' images to the far edge of the second adjacent channel.

    With a `mask` they go on to its end, and are fine enough for its filters if they are to `resolve` those.
    """

    def __init__(self, grid: Numerology, mask: Mask | None = None, resolve: bool = False) -> None:
        channel, least = grid.channel, float(max(grid.transform_size, _SHORTEST_SEGMENT))
        if mask and resolve:
            needed = _BINS_IN_A_FILTER * grid.dac_rate / min(row.bandwidth_hz for row in mask.rows)
            least = max(least, min(needed, _LONGEST_SEGMENT))
        self.size = 2 ** math.ceil(math.log2(least))
        self.window = np.hanning(self.size + 1)[:-1].astype(np.float32)
        self.step_hz = grid.dac_rate / self.size
        reach_hz = 2 * channel.width + max(grid.bandwidth, channel.adjacent_bandwidth / 2 + abs(grid.centre))
        reach_hz = max(reach_hz, _mask_reach_hz(grid, mask)) if mask else reach_hz
        if 2 * (reach := max(self.size // 2, math.ceil(reach_hz / self.step_hz))) > _MOST_FREQUENCIES:
            raise InputError(
                f"the adjacent channels or the mask reach {quantity(reach_hz, 'Hz')} from the carrier, too far to "
                f"measure for DACs at {quantity(grid.dac_rate, 'S/s')}; see --sample-rate and --channel-width"
            )
        numbers = np.arange(-reach, reach)
        self.hz, self.bins = numbers * self.step_hz, numbers % self.size

        def band(number: int, bandwidth: float) -> np.ndarray:
            centre = grid.centre + number * channel.width
            return np.clip((bandwidth / 2 - abs(self.hz - centre)) / self.step_hz + 0.5, 0, 1)

        # How much of each frequency lies in a band; `adjacent` is (first or second channel, side, frequency).
        self.occupied, self.own = band(0, grid.bandwidth), band(0, grid.full_bandwidth)
        self.adjacent = np.array([[band(side * n, channel.adjacent_bandwidth) for side in (-1, 1)] for n in (1, 2)])

    def aclr_db(self, spectrum: np.ndarray) -> np.ndarray:
        """For a power density at `hz`: the first and the second adjacent channel, each on its worse side."""
        leaks = (self.adjacent * spectrum).sum(axis=2).max(axis=1)
        return decibels((self.own * spectrum).sum() / np.maximum(leaks, 1e-300))

    def on_bins(self, gains: np.ndarray | float) -> np.ndarray:
        """(5, size): what each bin, with its images, gives the own band and the four adjacent ones."""
        shares = np.vstack([self.own, *self.adjacent]) * gains
        return np.array([np.bincount(self.bins, each, self.size) for each in shares], np.float32)


class MaskFilters:
    """The places of a mask's measuring filter on both sides of the channel, and the limit at each."""

    def __init__(self, grid: Numerology, bands: Bands, limits: Limits) -> None:
        assert limits.mask
        self._bands, self._power_dbm, parts = bands, limits.radiated_dbm, []
        edge = grid.channel.width / 2
        for row in limits.mask.rows:
            stop = max(min(row.stop_hz, bands.hz[-1] - edge - abs(grid.centre) - row.bandwidth_hz / 2), row.start_hz)
            step = max(row.bandwidth_hz / _STEPS_IN_A_FILTER, bands.step_hz / 2)
            offsets = np.linspace(row.start_hz, stop, math.ceil((stop - row.start_hz) / step) + 1)
            levels = np.interp(offsets, [row.start_hz, row.stop_hz], [row.start_dbm, row.stop_dbm])
            parts.append(np.array([offsets, np.full(len(offsets), row.bandwidth_hz), levels]))
        self.from_edge_hz, self.bandwidth_hz, self.limit_dbm = np.tile(np.hstack(parts), 2)
        self.hz = grid.centre + (edge + self.from_edge_hz) * np.repeat([-1, 1], len(self.from_edge_hz) // 2)

    def margins_db(self, spectrum: np.ndarray) -> np.ndarray:
        """How far each filter's power lies below its limit, for a power density at the bands' `hz`."""
        bands = self._bands
        rising, edges = np.cumsum(spectrum, dtype=float), bands.hz + bands.step_hz / 2
        low, high = (np.interp(self.hz + side * self.bandwidth_hz / 2, edges, rising) for side in (-1, 1))
        return self.limit_dbm - self._power_dbm - decibels((high - low) / (bands.own * spectrum).sum())

    def strictness(self, chosen: np.ndarray) -> np.ndarray:
        """At the bands' frequencies: one over the density that the `chosen` filters allow, and zero beyond them."""
        hz, found = self._bands.hz, np.zeros(len(self._bands.hz))
        centres, widths, limits_dbm = (each[chosen] for each in (self.hz, self.bandwidth_hz, self.limit_dbm))
        firsts, stops = (hz.searchsorted(centres + side * (widths + self._bands.step_hz) / 2) for side in (-1, 1))
        for first, stop, value in zip(firsts, stops, widths * 10 ** (-limits_dbm / 10), strict=True):
            found[first:stop] = value
        return found
