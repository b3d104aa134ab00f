"""The flat-fading channel and the receivers' noise."""

from typing import Any

import numpy as np

from . import parameters as p
from .block import Block
from .kernels.draws import add_gaussian, stream_key
from .kernels.matmul import apply_matrices
from .ports import Port, Signal, Span, Updates, expect_shape, matrix_port, matrix_shape
from .system import noise_power
from .timeline import Timeline


class Air(Block):
    """y = H·q + n: the DAC output (samples, Nb) through the true channel, with noise of power Nu/SNR."""

    inputs = (Port("tx"), matrix_port("truth"))
    outputs = (Port("received"),)

    snr_db = p.SNR_DB
    seed = p.SEED

    def configure(self, tx: Signal, truth: Signal) -> dict[str, Signal]:
        streams, antennas = matrix_shape("truth", truth)
        expect_shape("tx", tx, (antennas,), f"a channel of shape {truth.shape}")
        self._key, self._noise = stream_key(self.seed, "noise"), noise_power(streams, self.snr_db)
        return {"received": Signal((streams,), users=truth.users)}

    def start(self) -> None:
        self._timeline = Timeline()

    def process(self, span: Span, tx: np.ndarray, truth: Updates) -> dict[str, Any]:
        segments = self._timeline.advance(span, truth=truth)
        received = apply_matrices(segments.held["truth"].value, segments.edges, tx)
        add_gaussian(self._key, span.start, received, self._noise)
        return {"received": received}
