"""The flat-fading channel and the receivers' noise."""

from typing import Any

import numpy as np

from ..core.declarations import Feed
from ..core.ports import Port, Signal, Span, Updates, expect_shape, matrix_port, matrix_shape
from ..core.system import noise_power
from ..core.timeline import Timeline
from ..dac.reader import codes_for_levels, expected_item, with_scales
from ..kernels.matmul import apply_matrices
from .receiver_noise import NoisyAir


class Air(NoisyAir):
    """The DAC output through the true channel, with the receivers' noise.

        y = H·q + n,   with n of power N0 = Nu/SNR

    With the DAC's `state` connected, `tx` takes its int8 codes instead, which are a quarter of the bytes.

    Example:
        >>> received = Air(snr_db=200)(tx=[[1, 1j]], truth=[[2, 3]])["received"]
        >>> received.round(3).tolist()
        [[(2+3j)]]
    """

    inputs = (
        Port("tx", dtype=None, shape="Nb", help="q, as complex64 levels"),
        matrix_port("truth", shape="Nu, Nb", help="H"),
        Port(
            "state", "updates", "float64", optional=True, shape="Nb", needs=("alpha",), help="the state of a Dac block"
        ),
    )
    outputs = (Port("received", shape="Nu", help="y"),)
    made_for = "narrowband"
    is_modelled = True

    def shortcuts(self, feeds: dict[str, Feed]) -> dict[str, str]:
        return codes_for_levels(feeds)

    def configure(self, tx: Signal, truth: Signal, state: Signal | None = None) -> dict[str, Signal]:
        streams, antennas = matrix_shape("truth", truth)
        expect_shape("tx", tx, expected_item(tx, state, antennas), f"a channel of shape {truth.shape}")
        self.set_noise(noise_power(streams, self.snr_db))
        return {"received": Signal((streams,), users=truth.users)}

    def start(self) -> None:
        self._timeline = Timeline()

    def process(self, span: Span, tx: np.ndarray, truth: Updates, state: Updates | None = None) -> dict[str, Any]:
        segments = self._timeline.advance(span, truth=truth, state=state)
        tx, scales = with_scales(tx, segments)
        received = apply_matrices(segments.held["truth"].value, segments.edges, tx, scales)
        self.add_noise(span.start, received)
        return {"received": received}
