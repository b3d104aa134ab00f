"""From the symbol stream to each antenna's resource grid."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.rounding import divide_up
from ..core.declarations import Operations
from ..core.deferred import Deferring
from ..core.ports import Port, Signal, Span, Updates, expect_shape, matrix_port
from ..core.system import check_precoder_power
from ..core.timeline import Timeline
from ..kernels.carrier_products import Packed, pack_matrices
from ..waveform.grid import Framer, GridBlock, by_symbol
from .transmit_path import PrecodedGrid


class ResourceGrid(GridBlock):
    """Fills the subcarriers of one OFDM symbol after another, from lowest to highest.

        grid[k, f] = symbols[k·subcarriers + f]

    Under a `load` below 1, the symbols fill only the lowest resource blocks, and the others stay empty.

    Example:
        >>> ResourceGrid(subcarriers=2)(symbols=[[1], [2], [3], [4], [5]])["grid"].real.tolist()  # the 5 waits
        [[[1.0], [2.0]], [[3.0], [4.0]]]
    """

    inputs = (Port("symbols", shape="Nu"),)
    outputs = (Port("grid", shape="subcarriers, Nu", help="one item for each OFDM symbol"),)
    is_modelled = True

    def configure(self, symbols: Signal) -> dict[str, Signal]:
        expect_shape("symbols", symbols, symbols.shape[:1] or (1,), "a vector of symbols")
        grid = self.make_grid()
        self.granule, self._empty = grid.loaded, grid.subcarriers - grid.loaded
        return {"grid": grid.grid_signal(symbols.shape[0], symbols.users)}

    def operations(self) -> Operations:
        return Operations()

    def start(self) -> None:
        self._framer = Framer(self.granule)

    def process(self, span: Span, symbols: np.ndarray) -> dict[str, Any]:
        grid = self._framer.frames(symbols)
        return {"grid": np.pad(grid, ((0, 0), (0, self._empty), (0, 0))) if self._empty else grid}


class GridPrecode(Deferring, GridBlock):
    """Applies each subcarrier's precoder.

        x[f] = P[f]·grid[f],   loading = √(mean over f of |P[f]|²), entry by entry

    Example:
        >>> GridPrecode(subcarriers=2)(grid=[[[1], [1]]], precoder=[[[2], [0]], [[0], [3]]])["x"].real.tolist()
        [[[2.0, 0.0], [0.0, 3.0]]]
    """

    inputs = (
        Port("grid", shape="subcarriers, Nu"),
        matrix_port("precoder", shape="groups, Nb, Nu", help="P, for each group of subcarriers"),
    )
    outputs = (
        Port("x", shape="subcarriers, Nb"),
        matrix_port(
            "loading",
            shape="Nb, Nu",
            carries=("precoders",),
            help="for a Dac's precoder port, with P as metadata; its index counts DAC samples",
        ),
    )
    role = "precode"
    may_defer = "x"
    is_modelled = True

    def configure(self, grid: Signal, precoder: Signal) -> dict[str, Signal]:
        self._grid = self.make_grid()
        count = self._grid.subcarriers
        if len(precoder.shape) != 3 or count % precoder.shape[0]:
            raise InputError(f"port 'precoder' needs (groups, Nb, Nu) for {count} subcarriers, got {precoder.shape}")
        _, self._antennas, streams = precoder.shape
        expect_shape("grid", grid, (count, streams), f"a precoder of shape {precoder.shape}")
        period = divide_up(precoder.period, self._grid.loaded) * self._grid.symbol_length if precoder.period else None
        loading = replace(precoder, shape=precoder.shape[1:], period=period, expansion=self._grid.expansion)
        loading = replace(loading, sample_rate=self._grid.dac_rate, grid=self._grid)
        self._operations = Operations(count * self._antennas * streams, math.prod(precoder.shape) / 2)
        return {"x": self._grid.grid_signal(self._antennas), "loading": loading}

    def operations(self) -> Operations:
        return self._operations

    def start(self) -> None:
        self._timeline = Timeline()
        self._packed: list[Packed] = []  # the precoder in force

    def process(self, span: Span, grid: np.ndarray, precoder: Updates) -> dict[str, Any]:
        segments = self._timeline.advance(span, precoder=by_symbol(precoder, self._grid.loaded))
        fresh = segments.fresh("precoder")
        powers = np.empty((len(fresh), *fresh.value.shape[2:]))
        packed = self._packed[: segments.carried] + list(map(pack_matrices, fresh.value, powers))
        self._packed = packed[-1:] or self._packed
        x = self.hand_on(PrecodedGrid(grid, segments.edges.tolist(), list(packed), self._antennas))
        if len(fresh):
            check_precoder_power(self, powers.sum(axis=(1, 2)), grid.shape[2])
        loading = np.sqrt(powers).astype(complex)
        return {"x": x, "loading": Updates(fresh.index * self._grid.symbol_length, loading, precoders=fresh.value)}
