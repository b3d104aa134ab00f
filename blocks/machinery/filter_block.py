"""The hold and the Butterworth filter that follow a DAC, as the blocks that model them see them."""

import numpy as np

from .. import parameters as p
from .filtered import Filtered
from .grid import Grid, GridBlock


class FilterBlock(Filtered, GridBlock):
    # Not `added`: these blocks were released with the filter.
    filter_order = p.FILTER_ORDER
    filter_cutoff = p.FILTER_CUTOFF

    def cutoff_hz(self, grid: Grid) -> float:
        return self.analog_filter.cutoff_hz(grid)

    def power_gains(self, grid: Grid, hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """|response|² of the hold, and of hold and filter together."""
        return self.analog_filter.power_gains(grid, hz)

    def unused_settings(self) -> dict[str, str]:
        return self.analog_filter.unused_settings()
