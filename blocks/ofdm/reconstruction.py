"""What follows the DAC: a zero-order hold, then a Butterworth low-pass filter."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import InputError
from .. import parameters as p
from ..machinery.grid import Grid, GridBlock
from ..parameters.kinds import Parameter, integer
from ..ports import Port, Signal, Span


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


class Reconstruction(FilterBlock):
    """The analog waveform, with `detail` samples for each DAC sample, for spectrum plots or an amplifier model.

    `SpectrumProbe` applies the same responses in closed form, at far less cost.
    """

    inputs = (Port("tx"),)
    outputs = (Port("analog"),)

    detail = Parameter("detail", integer(2, 64), 8, "samples of the waveform for each DAC sample")

    def configure(self, tx: Signal) -> dict[str, Signal]:
        from scipy.signal import butter

        grid, self._item = self.make_grid(), tx.shape
        rate = grid.dac_rate * self.detail
        if 2 * self.cutoff_hz(grid) >= rate:
            raise InputError(f"filter_cutoff lies beyond the waveform's band of ±{rate / 2:g} Hz; raise detail")
        self._sections = np.array([[1.0, 0, 0, 1, 0, 0]])
        if self.filter_order:
            self._sections = butter(self.filter_order, self.cutoff_hz(grid), fs=rate, output="sos")
        return {"analog": replace(tx, expansion=tx.expansion * self.detail, sample_rate=rate)}

    def start(self) -> None:
        self._state = np.zeros(0, complex)

    def process(self, span: Span, tx: np.ndarray) -> dict[str, Any]:
        from scipy.signal import sosfilt

        if not len(tx):
            return {"analog": tx}
        if len(self._state) != len(self._sections):
            self._state = np.zeros((len(self._sections), 2, *self._item), complex)
        analog, self._state = sosfilt(self._sections, np.repeat(tx, self.detail, axis=0), axis=0, zi=self._state)
        return {"analog": analog.astype(np.complex64, order="C")}
