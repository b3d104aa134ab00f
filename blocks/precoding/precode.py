"""Applies the precoder to the symbol stream."""

from typing import Any

import numpy as np

from ..core.block import Block
from ..core.declarations import Operations
from ..core.ports import Port, Signal, Span, Updates, expect_shape, matrix_port, matrix_shape
from ..core.system import check_precoder_power
from ..core.timeline import Timeline
from ..kernels.matmul import apply_matrices
from ..quantizers.quantizer import row_power


class Precode(Block):
    """Turns symbols into antenna signals, with the precoder in force.

        x = P·s

    Example:
        >>> Precode()(symbols=[[1, 1j]], precoder=[[1, 1], [1, -1], [0, 2]])["x"].tolist()
        [[(1+1j), (1-1j), 2j]]
    """

    inputs = (Port("symbols", shape="Nu", help="s"), matrix_port("precoder", shape="Nb, Nu", help="P"))
    outputs = (Port("x", shape="Nb"),)
    role, made_for = "precode", "narrowband"
    is_modelled = True

    def configure(self, symbols: Signal, precoder: Signal) -> dict[str, Signal]:
        antennas, streams = matrix_shape("precoder", precoder)
        expect_shape("symbols", symbols, (streams,), f"a precoder of shape {precoder.shape}")
        self._entries = antennas * streams
        return {"x": Signal((antennas,))}

    def operations(self) -> Operations:
        return Operations(per_sample=self._entries)

    def start(self) -> None:
        self._timeline = Timeline()

    def process(self, span: Span, symbols: np.ndarray, precoder: Updates) -> dict[str, Any]:
        segments = self._timeline.advance(span, precoder=precoder)
        if segments.has_fresh:
            check_precoder_power(self, row_power(segments.fresh("precoder").value).sum(axis=1), symbols.shape[1])
        return {"x": apply_matrices(segments.held["precoder"].value, segments.edges, symbols)}
