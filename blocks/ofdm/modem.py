"""The OFDM modulator and demodulator."""

from typing import Any

import numpy as np

from ..machinery.grid import Framer, GridBlock
from ..ports import Port, Signal, Span, expect_shape


class Modulator(GridBlock):
    """(OFDM symbols, subcarriers, Nb) to oversampled time samples with a cyclic prefix, at the same power."""

    inputs = (Port("grid"),)
    outputs = (Port("x"),)

    def configure(self, grid: Signal) -> dict[str, Signal]:
        self._grid = self.make_grid()
        expect_shape("grid", grid, (self._grid.subcarriers, *grid.shape[-1:]), "this grid")
        return {"x": self._grid.time_signal(grid.shape[1])}

    def process(self, span: Span, grid: np.ndarray) -> dict[str, Any]:
        return {"x": self._grid.modulate(grid)}

    def report(self) -> dict[str, Any]:
        names = ("fft_size", "subcarriers", "cyclic_prefix", "oversampling", "sample_rate", "bandwidth")
        return {"ofdm": {name: getattr(self._grid, name) for name in names} | {"symbols": self.position}}


class Demodulator(GridBlock):
    """Time samples (samples, Nu) to (OFDM symbols, subcarriers, Nu), with the prefix dropped."""

    inputs = (Port("received"),)
    outputs = (Port("grid"),)

    def configure(self, received: Signal) -> dict[str, Signal]:
        expect_shape("received", received, received.shape[:1] or (1,), "a vector of antennas")
        self._grid = self.make_grid()
        self.granule = self._grid.symbol_length
        return {"grid": self._grid.grid_signal(received.shape[0], received.users)}

    def start(self) -> None:
        self._framer = Framer(self.granule)

    def process(self, span: Span, received: np.ndarray) -> dict[str, Any]:
        return {"grid": self._grid.demodulate(self._framer.frames(received))}
