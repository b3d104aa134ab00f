"""The OFDM modulator and demodulator."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import parameters as p
from ..core.declarations import Operations, fft_operations
from ..core.deferred import Deferred, Deferring, worked_out
from ..core.ports import Port, Signal, Span, expect_shape
from ..dac.reader import FrameCutter
from ..kernels.analysis import subcarriers
from ..kernels.synthesis import Shape
from ..waveform.filter import FILTER_SETTINGS, Filtered
from ..waveform.grid import GridBlock
from ..waveform.taper import choose_taper, rising_weights
from .propagation import DeferredRx
from .transmit_path import Modulated, PrecodedGrid


class Modulator(Deferring, Filtered, GridBlock):
    """Turns each antenna's subcarriers into oversampled time samples with a cyclic prefix, at the same power.

        x[t] = Σ_f grid[f]·exp(j2π·f·t/N) / √subcarriers,   with N = fft_size × oversampling

    A `taper` fades each symbol in with a raised cosine over the first samples of its prefix, while the one before
    fades out. The bodies stay as they are. With `min_aclr_db` and the filter, a taper is chosen for that limit.

    Example:
        >>> modulator = Modulator(fft_size=4, subcarriers=1, cyclic_prefix=1, oversampling=1)
        >>> modulator(grid=[[[2]]])["x"].real.ravel().tolist()  # the one subcarrier lies at DC
        [2.0, 2.0, 2.0, 2.0, 2.0]
    """

    inputs = (Port("grid", shape="subcarriers, Nb", help="one item for each OFDM symbol"),)
    outputs = (Port("x", shape="Nb", help="at the DACs' rate"),)
    takes_deferred, may_defer = "grid", "x"
    is_modelled = True

    taper = p.TAPER.added()
    min_aclr_db = p.MIN_ACLR_DB.added()

    _last_body: np.ndarray | None = None  # its start, as far as a taper can reach

    def configure(self, grid: Signal) -> dict[str, Signal]:
        self._grid = self.make_grid()
        expect_shape("grid", grid, (self._grid.subcarriers, *grid.shape[-1:]), "this grid")
        self._taper = choose_taper(self._grid, self.analog_filter, self.taper, self.min_aclr_db)
        self._antennas = grid.shape[1]
        rising = rising_weights(self._grid, self._taper)
        self._form = Shape(self._grid.transform_size, self._grid.prefix_length, rising)
        return {"x": replace(self._grid.time_signal(self._antennas), taper=self._taper)}

    def operations(self) -> Operations:
        each = fft_operations(self._grid.transform_size) + self._taper * self._grid.oversampling
        return Operations(per_sample=self._antennas * each)

    def unused_settings(self) -> dict[str, str]:
        if self.taper is None and self.min_aclr_db is not None:
            return self.analog_filter.unused_settings()
        unused = dict.fromkeys(FILTER_SETTINGS, "on a modulator that does not choose its taper")
        return unused | {"min_aclr_db": "on a modulator whose taper is given"}

    def start(self) -> None:
        self._last_body = None

    def process(self, span: Span, grid: np.ndarray | Deferred) -> dict[str, Any]:
        if self._last_body is None or len(self._last_body) != self._form.prefix:
            self._last_body = np.zeros((self._form.prefix, self._antennas), np.complex64)
        symbols = grid if isinstance(grid, PrecodedGrid) else PrecodedGrid.as_it_is(worked_out(grid))
        return {"x": self.hand_on(Modulated(symbols, self._form, self._last_body))}

    def report(self) -> dict[str, Any]:
        names = ("fft_size", "subcarriers", "cyclic_prefix", "oversampling", "sample_rate", "bandwidth")
        figures = {name: getattr(self._grid, name) for name in names}
        return {"ofdm": figures | {"taper": self._taper, "symbols": self.position}}


class Demodulator(Deferring, GridBlock):
    """Turns time samples back into subcarriers, with the prefix dropped: the inverse of `Modulator`.

        grid[f] = Σ_t received[t]·exp(−j2π·f·t/N) · √subcarriers / N

    Example:
        >>> demodulator = Demodulator(fft_size=4, subcarriers=1, cyclic_prefix=1, oversampling=1)
        >>> demodulator(received=[[9], [2], [2], [2], [2]])["grid"].tolist()
        [[[(2+0j)]]]
    """

    inputs = (Port("received", shape="Nu", help="at the DACs' rate"),)
    outputs = (Port("grid", shape="subcarriers, Nu", help="one item for each OFDM symbol"),)
    takes_deferred = "received"
    is_modelled = True

    def configure(self, received: Signal) -> dict[str, Signal]:
        expect_shape("received", received, received.shape[:1] or (1,), "a vector of antennas")
        self._grid = self.make_grid()
        self.granule, self._width = self._grid.symbol_length, received.shape[0]
        return {"grid": self._grid.grid_signal(received.shape[0], received.users)}

    def start(self) -> None:
        self._cutter = FrameCutter(self.granule, self._width)

    def process(self, span: Span, received: np.ndarray | Deferred) -> dict[str, Any]:
        grid = self._grid
        if isinstance(received, DeferredRx) and received.grid == grid:
            return {"grid": received.on_subcarriers()}
        samples, starts = self._cutter.cut(span, worked_out(received))
        return {"grid": subcarriers(samples, starts + grid.prefix_length, grid.transform_size, grid.subcarriers)}
