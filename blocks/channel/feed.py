"""Channel estimates that come from outside, such as a testbed's estimator."""

from typing import Any, ClassVar

import numpy as np

from ...common.notices import Warn
from .. import parameters as p
from ..core.declarations import Waveform
from ..core.ports import Signal, Span, Updates, error_variances, expect_shape, matrix_port
from ..core.system import UserBlock, sum_by_user
from ..files.calibration import calibrated, read_factors
from ..kernels.buffers import aligned
from ..kernels.row_scaling import row_mean_squares, scale_rows
from .channel_block import CHANNEL_OUTPUTS
from .file_block import scale_factors


class ChannelFeed(UserBlock):
    """Takes estimates from outside, and normalises each by its own mean square, so that the SNR keeps its meaning.

        estimate = truth = csi / √mean |csi|²

    The true channel is unknown, so `truth` repeats the estimate. An `error_variance` in `csi`'s metadata is scaled
    with it, and goes on to the precoder and the DACs. With a `calibration`, the estimates are of the uplink.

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
    calibration = p.CALIBRATION.added()

    factors: np.ndarray | None = None

    @property
    def csi_shape(self) -> tuple[int, ...]:
        return sum(self.user_sizes()), self.antennas

    def configure(self, csi: Signal) -> dict[str, Signal]:
        self.sizes = self.user_sizes()
        expect_shape("csi", csi, self.csi_shape, "this system")
        self.open_calibration()
        signal = Signal(csi.shape, "complex128", self.sizes, csi.period)
        return {"estimate": signal, "truth": signal}

    def open_calibration(self, subcarriers: int | None = None) -> None:
        """Where estimates are normalised, the factors' common scale is of no account."""
        self.factors = read_factors(self.calibration, self.antennas, subcarriers) if self.calibration else None
        if self.factors is not None and self.normalize != "none":
            self.factors = self.factors / np.sqrt(np.mean(abs(self.factors) ** 2))

    def start(self) -> None:
        self._updates = 0

    def process(self, span: Span, csi: Updates) -> dict[str, Any]:
        known = calibrated(self.normalised(csi), self.factors)
        return {"estimate": known, "truth": Updates(known.index, known.value)}

    def normalised(self, csi: Updates) -> Updates:
        if not len(csi):
            return csi
        values = aligned(csi.value.shape, np.complex128)
        variances = np.array(error_variances(csi), float)
        for i, matrices in enumerate(csi.value):
            rows = row_mean_squares(matrices)
            if self.normalize == "none" and not 1e-3 < rows.mean() < 1e3:
                self.warn(
                    Warn.channel_not_normalised(
                        "estimates far from a mean square of 1 are not normalised, so the SNR is far from snr_db"
                    )
                )
            power = sum_by_user(rows, self.sizes) / self.sizes
            scales = np.repeat(scale_factors(power, np.average(power, weights=self.sizes), self.normalize), self.sizes)
            scale_rows(matrices, scales, out=values[i])
            variances[i] *= np.mean(scales[rows > 0] ** 2) if rows.any() else 1
        self._updates += len(csi)
        return Updates(csi.index, values, error_variance=variances)

    def report(self) -> dict[str, Any]:
        return {
            "system": {"antennas": self.antennas, "user_antennas": list(self.sizes)},
            "channel": {"source": "live estimates", "updates": self._updates, "normalize": self.normalize},
        }
