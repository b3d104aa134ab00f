"""Peak reduction under OFDM, on each symbol's subcarriers."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...common.errors import InputError
from ..core.declarations import Operations
from ..core.ports import Port, Signal, Span, Updates, error_variances, expect_shape, matrix_port, matrix_shape
from ..core.timeline import Timeline
from ..kernels.buffers import aligned
from ..waveform.grid import GridBlock, by_symbol
from ..waveform.wideband import SYMBOL_BATCH, USUAL_UPDATE, Wideband
from .descent import reduce_peaks
from .planner import PeakPlan
from .reducer import ADDED_METADATA, Reducer


class PeakReducer(Reducer, GridBlock):
    """Lowers the peaks that each antenna's symbol will have after the filter, and keeps the total power.

        x[f] ← s·(x[f] + D[f]),   with H[f]·D[f] = 0 where `spatial` can do without clipping

    It goes between a `GridPrecode` and its `Modulator`, and hands the loading on to the DACs, with what they must know
    of the new signal. It aims at `peak_db`, or else at the amplifier that its settings describe.

    Example:
        >>> from gr_cqa.flowgraphs import load_graph
        >>> settings = {"waveform": "ofdm", "antennas": 32, "users": 2, "bits": "inf", "samples": 9_600}
        >>> report = load_graph(peak_reduction="spatial", peak_db=4.5, **settings).run()
        >>> round(report["filtered_papr"]["db"])  # from 9.6
        5
    """

    inputs = (
        Port("x", shape="subcarriers, Nb", help="from a GridPrecode"),
        matrix_port("loading", shape="Nb, Nu", needs=("precoders",), help="a GridPrecode's loading"),
        matrix_port("estimate", optional=True, shape="groups, Nu, Nb", help="H; a graph connects it by itself"),
    )
    outputs = (
        Port("x", shape="subcarriers, Nb"),
        matrix_port(
            "loading", shape="Nb, Nu", carries=("precoders", *ADDED_METADATA), help="for a Dac's precoder port"
        ),
    )

    def configure(self, x: Signal, loading: Signal, estimate: Signal | None = None) -> dict[str, Signal]:
        self._grid = grid = self.make_grid()
        antennas, streams = matrix_shape("loading", loading)
        expect_shape("x", x, (grid.subcarriers, antennas), "this grid and loading")
        if estimate is None:
            raise InputError("input port 'estimate' is not connected, and no block of the graph gives one")
        if estimate.shape[1:] != (streams, antennas) or grid.subcarriers % estimate.shape[0]:
            raise InputError(
                f"port 'estimate' needs (groups, {streams}, {antennas}) for this grid, got {estimate.shape}"
            )
        held_s = (loading.period or USUAL_UPDATE * grid.symbol_length) / grid.dac_rate
        self._set_up(Wideband(grid, 0, self.analog_filter, self._limits, self.doppler, held_s), loading)
        return {"x": x, "loading": loading}

    @property
    def symbol_batch(self) -> int:
        """Symbol vectors that it treats side by side. Smaller chunks give the same result, more slowly."""
        return SYMBOL_BATCH * self._grid.loaded

    def operations(self) -> Operations:
        return Operations(*self._mean_operations())

    def start(self) -> None:
        super().start()
        self._timeline, self._plans = Timeline(), list[PeakPlan]()  # the one in force

    def process(self, span: Span, x: np.ndarray, loading: Updates, estimate: Updates) -> dict[str, Any]:
        grid = self._grid
        segments = self._timeline.advance(
            span, loading=by_symbol(loading, grid.symbol_length), estimate=by_symbol(estimate, grid.loaded)
        )
        fresh, estimates = segments.fresh("loading"), segments.fresh("estimate")
        precoders = fresh.extra["precoders"] if len(fresh) else ()
        new = [self._plan(*each) for each in zip(estimates.value, precoders, error_variances(estimates), strict=True)]
        plans, out = self._plans[: segments.carried] + new, aligned(x.shape, np.complex64)
        self._plans = plans[-1:] or self._plans
        for (start, stop), plan in zip(pairwise(segments.edges.tolist()), plans, strict=True):
            if plan.recipe is None:
                out[start:stop] = x[start:stop]
            else:
                _, outcomes = reduce_peaks(plan.recipe, x[start:stop], plan.scale, self.spare_threads, out[start:stop])
                self._tally.add(plan, outcomes)
        return {"x": out, "loading": self._loading(fresh, new, fresh.index * grid.symbol_length)}
