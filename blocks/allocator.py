"""Power allocation, once per channel update."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..common.errors import InputError
from . import parameters as p
from .kernels.allocation import allocate_power, load_columns
from .machinery.dac_aware import DacAware
from .ports import Signal, Span, Updates, matrix_port, matrix_shape


class Allocator(DacAware):
    """Loads the beams with power: P = V·diag(ω)^½, with ‖P‖² = Nu.

    `precoder` holds P (Nb, Nu), with each stream's `powers` riding along. Where beams come per subcarrier,
    power is shared over streams and subcarriers together.
    """

    inputs = (matrix_port("beams"),)
    outputs = (matrix_port("precoder"),)

    allocation = p.ALLOCATION

    def configure(self, beams: Signal) -> dict[str, Signal]:
        antennas, streams = matrix_shape("beams", replace(beams, shape=beams.shape[-2:]))
        self.tune(streams, antennas)
        self._output = beams
        return {"precoder": beams}

    def start(self) -> None:
        self._updates = self._fallbacks = self._active = 0
        self._method = self.allocation

    def process(self, span: Span, beams: Updates) -> dict[str, Any]:
        if not len(beams):
            return {"precoder": Updates.none(self._output)}
        if not beams.extra.keys() >= {"gains", "weights", "joint"}:
            raise InputError("port 'beams' needs the updates of a Precoder block, which carry the gains")
        gains, weights = (beams.extra[name].reshape(len(beams), -1) for name in ("gains", "weights"))
        method = self._method = self.allocation
        if beams.extra["joint"].all() and method in ("maas", "optimal"):
            # These two seek the best powers for the DACs, which rbd-aware has found along with its beams.
            method, self._method = "equal", "joint"
        elif beams.extra["joint"].all():
            weights = weights > 0
        powers, fallback = allocate_power(gains, self.noise, method, self.delta, weights)
        self._updates += len(beams)
        self._fallbacks += int(fallback.sum())
        self._active += np.count_nonzero(powers) * beams.value.shape[-1] / powers.shape[1]
        powers = powers.reshape(beams.extra["gains"].shape)
        return {"precoder": Updates(beams.index, load_columns(beams.value, powers), powers=powers)}

    def report(self) -> dict[str, Any]:
        allocation = {"method": self._method, "updates": self._updates, "fallbacks": self._fallbacks}
        allocation["mean_active_streams"] = self._active / max(self._updates, 1)
        figures: dict[str, Any] = {"allocation": allocation}
        if self._fallbacks:
            figures["warnings"] = [
                f"MAAS had no real root in {self._fallbacks} of {self._updates} updates; "
                "the optimal allocation stood in"
            ]
        return figures
