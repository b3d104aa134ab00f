"""What follows a DAC, as blocks see it on their grid: a zero-order hold, then a Butterworth low-pass filter."""

from typing import NamedTuple

import numpy as np

from ...common.notices import Warn
from ...hw_models.filter import butterworth_power_gain, hold_gain
from .. import parameters as p
from ..core.block import Block
from ..core.numerology import Numerology
from .grid import GridBlock

_NOTABLE_LOSS_DB = 0.5  # over the band; the default filter takes 0.07


class AnalogFilter(NamedTuple):
    order: int  # 0 for none
    cutoff: float  # over half the band that a full signal occupies

    def cutoff_hz(self, grid: Numerology) -> float:
        return self.cutoff * grid.full_bandwidth / 2

    def power_gain(self, grid: Numerology, hz: np.ndarray) -> np.ndarray:
        """|response|² of the filter alone."""
        return butterworth_power_gain(hz, self.cutoff_hz(grid), self.order)

    def power_gains(self, grid: Numerology, hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """|response|² of the hold, and of hold and filter together."""
        hold = hold_gain(hz, grid.dac_rate) ** 2
        return hold, hold * self.power_gain(grid, hz)

    def held_gain(self, grid: Numerology, hz: np.ndarray) -> np.ndarray:
        """The factor on an amplitude, of hold and filter together, without their delay."""
        return hold_gain(hz, grid.dac_rate) * np.sqrt(self.power_gain(grid, hz))

    def subcarrier_gains(self, grid: Numerology) -> np.ndarray:
        """The factor on what users receive. The filter's delay and the hold's droop count as equalised."""
        return np.sqrt(self.power_gain(grid, grid.frequencies))

    def unused_settings(self) -> dict[str, str]:
        return {} if self.order else {"filter_cutoff": "with filter_order 0"}

    def warnings(self, grid: Numerology) -> list[str]:
        losses = -20 * np.log10(self.subcarrier_gains(grid))
        if losses.mean() < _NOTABLE_LOSS_DB:
            return []
        return [
            Warn.filter_cuts_band(
                f"the reconstruction filter cuts into the band: subcarriers lose {losses.mean():.1f} dB on average, "
                f"and {losses.max():.1f} dB at the edge, so its ACLR is paid for in rate; see --filter-cutoff"
            )
        ]


class Filtered(Block):
    filter_order = p.FILTER_ORDER.added()
    filter_cutoff = p.FILTER_CUTOFF.added()

    @property
    def analog_filter(self) -> AnalogFilter:
        return AnalogFilter(self.filter_order, self.filter_cutoff)


FILTER_SETTINGS = tuple(Filtered.parameters())


class FilterBlock(Filtered, GridBlock):
    # Not `added`: every host's version compares these.
    filter_order = p.FILTER_ORDER
    filter_cutoff = p.FILTER_CUTOFF

    def cutoff_hz(self, grid: Numerology) -> float:
        return self.analog_filter.cutoff_hz(grid)

    def power_gains(self, grid: Numerology, hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """|response|² of the hold, and of hold and filter together."""
        return self.analog_filter.power_gains(grid, hz)

    def unused_settings(self) -> dict[str, str]:
        return self.analog_filter.unused_settings()
