"""The flat-fading channel and the receivers' noise."""

from typing import Any

import numpy as np

from ..common.errors import InputError
from ..hw_models.dac import dac_levels
from .kernels.matmul import apply_matrices
from .machinery.declarations import Feed, is_modelled
from .machinery.receiver_noise import NoisyAir
from .machinery.system import noise_power
from .machinery.timeline import Timeline
from .ports import Port, Signal, Span, Updates, expect_shape, matrix_port, matrix_shape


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
        """Take a DAC's codes in place of its levels. The result is the same to the bit."""
        tx = feeds["tx"]
        if "state" in feeds or not is_modelled(tx.block, "dac") or tx.block.output_signals["codes"].dtype != "int8":
            return {}
        return {"tx": f"{tx.name}.codes", "state": f"{tx.name}.state"}

    def configure(self, tx: Signal, truth: Signal, state: Signal | None = None) -> dict[str, Signal]:
        streams, antennas = matrix_shape("truth", truth)
        expect_shape("tx", tx, (antennas, 2) if state else (antennas,), f"a channel of shape {truth.shape}")
        if (tx.dtype == "int8") != bool(state):
            raise InputError(f"port 'tx' carries {tx.dtype}; it takes complex levels, or int8 codes with 'state'")
        self.set_noise(noise_power(streams, self.snr_db))
        return {"received": Signal((streams,), users=truth.users)}

    def start(self) -> None:
        self._timeline = Timeline()

    def process(self, span: Span, tx: np.ndarray, truth: Updates, state: Updates | None = None) -> dict[str, Any]:
        segments = self._timeline.advance(span, truth=truth, state=state)
        dacs = segments.held.get("state")
        scales = None if dacs is None else dacs.value * dacs.extra.get("alpha", np.zeros(0))[:, None]
        if scales is not None and tx.dtype != np.int8:
            tx, scales = _levels(tx, np.repeat(scales, np.diff(segments.edges), axis=0)), None
        received = apply_matrices(segments.held["truth"].value, segments.edges, tx, scales)
        self.add_noise(span.start, received)
        return {"received": received}


def _levels(codes: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """For a DAC that was set past 8 bits during the run. Unquantized, its "codes" are the values themselves."""
    rails = codes if codes.dtype.kind == "f" else dac_levels(codes, scales[..., None])
    return rails[..., 0] + 1j * rails[..., 1]
