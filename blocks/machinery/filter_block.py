"""The hold and the Butterworth filter that follow a DAC, as the blocks that model them see them."""

import numpy as np

from .. import parameters as p
from .grid import Grid, GridBlock


class FilterBlock(GridBlock):
    filter_order = p.FILTER_ORDER
    filter_cutoff = p.FILTER_CUTOFF

    def cutoff_hz(self, grid: Grid) -> float:
        return self.filter_cutoff * grid.bandwidth / 2

    def power_gains(self, grid: Grid, hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """|response|² of the hold, and of hold and filter together."""
        hold = np.sinc(hz / grid.dac_rate) ** 2
        rolloff = (hz / self.cutoff_hz(grid)) ** (2 * self.filter_order) if self.filter_order else 0.0
        return hold, hold / (1 + rolloff)

    def unused_settings(self) -> dict[str, str]:
        return {} if self.filter_order else {"filter_cutoff": "with filter_order 0"}
