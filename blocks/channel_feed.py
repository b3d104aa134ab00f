"""Channel estimates that come from outside, such as a testbed's estimator."""

from typing import Any, ClassVar

import numpy as np

from . import parameters as p
from .files.channel import row_scales
from .machinery.channel_block import CHANNEL_OUTPUTS
from .machinery.declarations import Waveform
from .machinery.system import UserBlock
from .ports import Signal, Span, Updates, expect_shape, matrix_port


class ChannelFeed(UserBlock):
    """Takes estimates from outside, and normalises each by its own mean square, so that the SNR keeps its meaning.

        estimate = truth = csi / √mean |csi|²

    The true channel is unknown, so `truth` repeats the estimate.

    Example:
        >>> feed = ChannelFeed(antennas=2, users=1, user_antennas=1)
        >>> feed(csi=[[0.001, -0.001j]])["estimate"].value.round(6).tolist() == [[[1, -1j]]]
        True
    """

    inputs = (matrix_port("csi", shape="Nu, Nb", help="the estimates, at any scale"),)
    outputs = CHANNEL_OUTPUTS
    role = "channel"
    made_for: ClassVar[Waveform] = "narrowband"

    antennas = p.ANTENNAS
    normalize = p.NORMALIZE

    @property
    def csi_shape(self) -> tuple[int, ...]:
        return sum(self.user_sizes()), self.antennas

    def configure(self, csi: Signal) -> dict[str, Signal]:
        self.sizes = self.user_sizes()
        expect_shape("csi", csi, self.csi_shape, "this system")
        signal = Signal(csi.shape, "complex128", self.sizes, csi.period)
        return {"estimate": signal, "truth": signal}

    def start(self) -> None:
        self._updates = 0

    def process(self, span: Span, csi: Updates) -> dict[str, Any]:
        normalised = self.normalised(csi)
        return {"estimate": normalised, "truth": normalised}

    def normalised(self, csi: Updates) -> Updates:
        if not len(csi):
            return csi
        values, firsts = csi.value.copy(), np.cumsum(self.sizes) - self.sizes
        for matrix in values:
            rows = (abs(matrix) ** 2).reshape(-1, *matrix.shape[-2:]).mean(axis=(0, 2))
            if self.normalize == "none" and not 1e-3 < rows.mean() < 1e3:
                self.warn("estimates far from a mean square of 1 are not normalised, so the SNR is far from snr_db")
            matrix *= row_scales(np.add.reduceat(rows, firsts) / self.sizes, self.sizes, self.normalize)[:, None]
        self._updates += len(csi)
        return Updates(csi.index, values)

    def report(self) -> dict[str, Any]:
        return {
            "system": {"antennas": self.antennas, "user_antennas": list(self.sizes)},
            "channel": {"source": "live estimates", "updates": self._updates, "normalize": self.normalize},
        }
