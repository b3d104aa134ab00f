"""The OFDM modulator and demodulator."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import parameters as p
from ..machinery.filtered import FILTER_SETTINGS, Filtered
from ..machinery.grid import Framer, GridBlock
from ..machinery.operations import Operations, fft_operations
from ..machinery.taper import choose_taper, fade
from ..ports import Port, Signal, Span, expect_shape


class Modulator(Filtered, GridBlock):
    """Turns each antenna's subcarriers into oversampled time samples with a cyclic prefix, at the same power.

        x[t] = Σ_f grid[f]·exp(j2π·f·t/N) / √subcarriers,   with N = fft_size × oversampling

    A `taper` fades each symbol in with a raised cosine over the first samples of its prefix, while the one before
    fades out. The bodies stay as they are. With `min_aclr_db` and the filter, a taper is chosen for that mask.

    Example:
        >>> modulator = Modulator(fft_size=4, subcarriers=1, cyclic_prefix=1, oversampling=1)
        >>> modulator(grid=[[[2]]])["x"].real.ravel().tolist()  # the one subcarrier lies at DC
        [2.0, 2.0, 2.0, 2.0, 2.0]
    """

    inputs = (Port("grid", shape="subcarriers, Nb", help="one item for each OFDM symbol"),)
    outputs = (Port("x", shape="Nb", help="at the DACs' rate"),)

    taper = p.TAPER.added()
    min_aclr_db = p.MIN_ACLR_DB.added()

    _last_body: np.ndarray | None = None  # its start, as far as a taper can reach

    def configure(self, grid: Signal) -> dict[str, Signal]:
        self._grid = self.make_grid()
        expect_shape("grid", grid, (self._grid.subcarriers, *grid.shape[-1:]), "this grid")
        self._taper = choose_taper(self._grid, self.analog_filter, self.taper, self.min_aclr_db)
        self._antennas = grid.shape[1]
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

    def process(self, span: Span, grid: np.ndarray) -> dict[str, Any]:
        x, prefix = self._grid.modulate(grid), self._grid.prefix_length
        if len(grid):
            symbols = x.reshape(len(grid), -1, x.shape[1])
            if self._taper:
                silence = np.zeros_like(x[:prefix])
                fade(self._grid, self._taper, symbols, silence if self._last_body is None else self._last_body)
            self._last_body = symbols[-1, prefix : 2 * prefix].copy()
        return {"x": x}

    def report(self) -> dict[str, Any]:
        names = ("fft_size", "subcarriers", "cyclic_prefix", "oversampling", "sample_rate", "bandwidth")
        figures = {name: getattr(self._grid, name) for name in names}
        return {"ofdm": figures | {"taper": self._taper, "symbols": self.position}}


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
