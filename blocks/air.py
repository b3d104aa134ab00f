"""The flat-fading channel and the receivers' noise."""

from typing import Any

import numpy as np

from ..common.errors import InputError
from . import parameters as p
from .block import Block
from .kernels.draws import add_gaussian, stream_key
from .kernels.matmul import apply_matrices
from .machinery.system import noise_power
from .machinery.timeline import Timeline
from .ports import Port, Signal, Span, Updates, expect_shape, matrix_port, matrix_shape


class Air(Block):
    """y = H·q + n: the DAC output (samples, Nb) through the true channel, with noise of power Nu/SNR.

    With the DAC's `state` connected, `tx` takes its int8 codes instead, which are a quarter of the bytes.
    """

    inputs = (
        Port("tx", dtype=None),
        matrix_port("truth"),
        Port("state", "updates", "float64", optional=True),
    )
    outputs = (Port("received"),)

    snr_db = p.SNR_DB
    seed = p.SEED

    def configure(self, tx: Signal, truth: Signal, state: Signal | None = None) -> dict[str, Signal]:
        streams, antennas = matrix_shape("truth", truth)
        expect_shape("tx", tx, (antennas, 2) if state else (antennas,), f"a channel of shape {truth.shape}")
        if (tx.dtype == "int8") != bool(state):
            raise InputError(f"port 'tx' carries {tx.dtype}; it takes complex levels, or int8 codes with 'state'")
        self._key, self._noise = stream_key(self.seed, "noise"), noise_power(streams, self.snr_db)
        return {"received": Signal((streams,), users=truth.users)}

    def start(self) -> None:
        self._timeline = Timeline()

    def process(self, span: Span, tx: np.ndarray, truth: Updates, state: Updates | None = None) -> dict[str, Any]:
        segments = self._timeline.advance(span, truth=truth, state=state)
        dacs = segments.held.get("state")
        scales = None if dacs is None else dacs.value * dacs.extra.get("alpha", np.zeros(0))[:, None]
        received = apply_matrices(segments.held["truth"].value, segments.edges, tx, scales)
        add_gaussian(self._key, span.start, received, self._noise)
        return {"received": received}
