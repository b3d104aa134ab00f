"""What follows the DAC: a zero-order hold, then a Butterworth low-pass filter."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import InputError
from ..core.ports import Port, Signal, Span
from ..parameters.kinds import Parameter, integer
from ..waveform.filter import FilterBlock


class Reconstruction(FilterBlock):
    """The analog waveform, with `detail` samples for each DAC sample, for spectrum plots or an amplifier model.

        |response(f)|² = sinc²(f/τ) / (1 + (f/cut-off)^(2·filter_order))

    `SpectrumProbe` applies the same responses in closed form, at far less cost.

    Example:
        >>> Reconstruction(detail=2, filter_order=0)(tx=[[1], [-1]])["analog"].real.ravel().tolist()  # the hold alone
        [1.0, 1.0, -1.0, -1.0]
    """

    inputs = (Port("tx", shape="Nb", help="at the DACs' rate τ"),)
    outputs = (Port("analog", shape="Nb", help="at `detail` times that"),)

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
