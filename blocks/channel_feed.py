"""Channel estimates that come from outside, such as a testbed's estimator."""

from typing import Any

import numpy as np

from . import parameters as p
from .files.channel import row_scales
from .machinery.system import UserBlock
from .ports import Signal, Span, Updates, expect_shape, matrix_port


class ChannelFeed(UserBlock):
    """Normalises each estimate on `csi` by its own mean square, so that the SNR keeps its meaning.

    The true channel is unknown, so `truth` repeats the estimate.
    """

    inputs = (matrix_port("csi"),)
    outputs = (matrix_port("estimate"), matrix_port("truth"))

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
