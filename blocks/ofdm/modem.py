"""The OFDM modulator and demodulator."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...common.notices import Warn
from .. import parameters as p
from ..core.declarations import Operations, fft_operations
from ..core.deferred import Deferred, Deferring, worked_out
from ..core.ports import Port, Signal, Span, expect_shape
from ..dac.reader import FrameCutter
from ..kernels.analysis import subcarriers
from ..waveform.edges import choose_edges
from ..waveform.filter import FILTER_SETTINGS, Filtered
from ..waveform.grid import GridBlock
from ..waveform.limited import LIMIT_SETTINGS, SPECTRAL_LIMITS, Limited
from .propagation import DeferredRx
from .transmit_path import Modulated, PrecodedGrid

_NOTABLE_EVM = 1.0  # per cent


class Modulator(Deferring, Limited, Filtered, GridBlock):
    """Turns each antenna's subcarriers into oversampled time samples with a cyclic prefix, at the same power.

        x[t] = Σ_f grid[f]·exp(j2π·f·t/N) / √subcarriers,   with N = fft_size × oversampling

    A `taper` fades each symbol in with a raised cosine over the first samples of its prefix, while the one before
    fades out. The bodies stay as they are. A `channel_filter` is a low-pass in its place, which leaves the subcarriers
    their size, and delays the stream as its signal states. Either is chosen for the limits and the analog filter.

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
    channel_filter = p.CHANNEL_FILTER

    _last_body: np.ndarray | None = None  # what a taper or the filter needs of it

    def configure(self, grid: Signal) -> dict[str, Signal]:
        self._grid = self.make_grid()
        expect_shape("grid", grid, (self._grid.subcarriers, *grid.shape[-1:]), "this grid")
        self._antennas = grid.shape[1]
        limits = self.limits_on(self._grid, self._antennas)
        self._edges = choose_edges(self._grid, self.analog_filter, limits, self.taper, self.channel_filter)
        self._form, (taper, reach) = self._edges.shape(self._grid), self._edges
        return {"x": replace(self._grid.time_signal(self._antennas), taper=taper, delay=reach, tail=reach)}

    def operations(self) -> Operations:
        """The filter takes a second transform, and its real taps, at half the cost, between two symbols."""
        grid, (taper, reach) = self._grid, self._edges
        each = fft_operations(grid.transform_size) + taper * grid.oversampling
        if reach:
            each += fft_operations(grid.transform_size) + (grid.subcarriers + reach * (2 * reach + 1)) / 2
        return Operations(per_sample=self._antennas * each)

    def unused_settings(self) -> dict[str, str]:
        if (self.taper is None or self.channel_filter) and self.values.keys() & set(SPECTRAL_LIMITS):
            return self.analog_filter.unused_settings() | self.unused_limits()
        unused = dict.fromkeys(FILTER_SETTINGS, "on a modulator that does not choose its taper")
        return unused | dict.fromkeys(LIMIT_SETTINGS, "on a modulator whose taper is given") | self.unused_limits()

    def start(self) -> None:
        self._last_body = None

    def process(self, span: Span, grid: np.ndarray | Deferred) -> dict[str, Any]:
        if self._last_body is None or len(self._last_body) != self._form.prefix:
            self._last_body = np.zeros((self._form.prefix, self._antennas), np.complex64)
        symbols = grid if isinstance(grid, PrecodedGrid) else PrecodedGrid.as_it_is(worked_out(grid))
        return {"x": self.hand_on(Modulated(symbols, self._form, self._last_body))}

    def urgent_warnings(self) -> list[str]:
        if (evm_percent := self._edges.taper_evm_percent(self._grid)) < _NOTABLE_EVM:
            return []
        return [
            Warn.taper_breaks_window(
                f"the taper of {self._edges.taper} samples reaches into the window in which 3GPP measures the EVM, and "
                f"alone causes up to {evm_percent:.0f} % at its early end; --channel-filter takes its place"
            )
        ]

    def report(self) -> dict[str, Any]:
        names = ("fft_size", "subcarriers", "cyclic_prefix", "oversampling", "sample_rate", "bandwidth")
        figures = {name: getattr(self._grid, name) for name in names}
        figures |= {"load": self._grid.load} if self._grid.load < 1 else {}
        figures |= {"taper": self._edges.taper, "channel_filter_taps": len(self._form.smoothing.taps)}
        return {"ofdm": figures | {"symbols": self.position}, "warnings": self.urgent_warnings()}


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
