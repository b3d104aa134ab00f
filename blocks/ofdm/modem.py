"""The OFDM modulator and demodulator."""

from typing import Any

import numpy as np

from ..machinery.grid import Framer, GridBlock
from ..ports import Port, Signal, Span, expect_shape


class Modulator(GridBlock):
    """Turns each antenna's subcarriers into oversampled time samples with a cyclic prefix, at the same power.

        x[t] = Σ_f grid[f]·exp(j2π·f·t/N) / √subcarriers,   with N = fft_size × oversampling

    Example:
        >>> modulator = Modulator(fft_size=4, subcarriers=1, cyclic_prefix=1, oversampling=1)
        >>> modulator(grid=[[[2]]])["x"].real.ravel().tolist()  # the one subcarrier lies at DC
        [2.0, 2.0, 2.0, 2.0, 2.0]
    """

    inputs = (Port("grid", shape="subcarriers, Nb", help="one item for each OFDM symbol"),)
    outputs = (Port("x", shape="Nb", help="at the DACs' rate"),)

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
    """Turns time samples back into subcarriers, with the prefix dropped: the inverse of `Modulator`.

        grid[f] = Σ_t received[t]·exp(−j2π·f·t/N) · √subcarriers / N

    Example:
        >>> demodulator = Demodulator(fft_size=4, subcarriers=1, cyclic_prefix=1, oversampling=1)
        >>> demodulator(received=[[9], [2], [2], [2], [2]])["grid"].tolist()
        [[[(2+0j)]]]
    """

    inputs = (Port("received", shape="Nu", help="at the DACs' rate"),)
    outputs = (Port("grid", shape="subcarriers, Nu", help="one item for each OFDM symbol"),)

    def configure(self, received: Signal) -> dict[str, Signal]:
        expect_shape("received", received, received.shape[:1] or (1,), "a vector of antennas")
        self._grid = self.make_grid()
        self.granule = self._grid.symbol_length
        return {"grid": self._grid.grid_signal(received.shape[0], received.users)}

    def start(self) -> None:
        self._framer = Framer(self.granule)

    def process(self, span: Span, received: np.ndarray) -> dict[str, Any]:
        return {"grid": self._grid.demodulate(self._framer.frames(received))}
