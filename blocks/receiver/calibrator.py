"""Reciprocity calibration from live estimates."""

from typing import Any

import numpy as np

from ...common.errors import InputError
from ..core.ports import Signal, Span, Updates, expect_shape, matrix_port
from ..files.formats.numpy_files import save_array
from ..files.formats.pending import check_destination
from ..parameters.kinds import PATH, Parameter, integer
from .estimation.calibration import Reciprocity, calibrate
from .link_block import LinkBlock


class Calibrator(LinkBlock):
    """Finds each antenna's factor, from estimates of the way to a reference node and of the way back.

        downlink = g·uplink·diag(c),   with a gain g for each reference antenna and measurement

    Feed it from an `Estimator` and an `UplinkEstimator` without calibration, for which the reference is the users.
    Each time that both have a new estimate, it fits the latest `measurements` pairs. The file is for `calibration`.

    Example:
        >>> Calibrator()(downlink=[[2, 2j]], uplink=[[1, -1]])["factors"].value.round(6).tolist() == [[1, -1j]]
        True
    """

    inputs = (
        matrix_port("downlink", shape="Nu, Nb", help="from the antennas to the reference"),
        matrix_port("uplink", shape="Nu, Nb", help="from the reference to the antennas, transposed"),
    )
    outputs = (matrix_port("factors", shape="Nb", carries=(), help="c; under OFDM, for each subcarrier"),)

    changeable = ("measurements",)

    measurements = Parameter("measurements", integer(1, 1024), 16, "how many pairs of estimates are fitted together")
    save_calibration = Parameter("save_calibration", PATH, None, "a .npy file that always holds the latest factors")

    def configure(self, downlink: Signal, uplink: Signal) -> dict[str, Signal]:
        expect_shape("uplink", uplink, downlink.shape, "the downlink")
        if len(downlink.shape) not in (2, 3):
            raise InputError(f"port 'downlink' needs (Nu, Nb) or (subcarriers, Nu, Nb), got {downlink.shape}")
        if self.save_calibration:
            check_destination(self.save_calibration)
        self._output = Signal((*downlink.shape[:-2], downlink.shape[-1]), "complex128")
        return {"factors": self._output}

    def start(self) -> None:
        self._waiting: dict[int, np.ndarray] = {}  # by direction
        self._pairs: list[tuple[np.ndarray, np.ndarray]] = []
        self._latest: Reciprocity | None = None

    def process(self, span: Span, downlink: Updates, uplink: Updates) -> dict[str, Any]:
        found = [Updates.none(self._output)]
        arrivals = [
            (at, way, h)
            for way, each in enumerate((downlink, uplink))
            for at, h in zip(each.index, each.value, strict=True)
        ]
        for index, direction, estimate in sorted(arrivals, key=lambda arrival: arrival[:2]):
            self._waiting[direction] = estimate
            if len(self._waiting) == 2:
                pairs = [*self._pairs, (self._waiting.pop(0), self._waiting.pop(1))][-self.measurements :]
                self._latest = calibrate(*(np.concatenate(each, axis=-2) for each in zip(*pairs, strict=True)))
                self._pairs = pairs
                found.append(Updates([index], self._latest.factors[None]))
        if self.save_calibration and len(found) > 1:
            save_array(self.save_calibration, found[-1].value[0])
        return {"factors": Updates.join(found)}

    def urgent_warnings(self) -> list[str]:
        return self._latest.warnings if self._latest else []

    def report(self) -> dict[str, Any]:
        figures = {"measurements": len(self._pairs), "misfit": self._latest and self._latest.misfit}
        return {"calibration": figures, "warnings": self.urgent_warnings()}
