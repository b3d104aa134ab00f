"""Power allocation, once per channel update."""

from dataclasses import replace
from typing import Any

import numpy as np

from . import parameters as p
from .kernels.allocation import allocate_power, load_columns
from .machinery.dac_aware import BEAM_RIDERS, DesignBlock
from .ports import Signal, Span, Updates, matrix_port, matrix_shape


class Allocator(DesignBlock):
    """Loads the beams with power.

        P = V·diag(ω)^½,   with Σω = Nu

    Where beams come per subcarrier, power is shared over streams and subcarriers together.

    Example:
        >>> from gr_cqa.blocks import Precoder
        >>> beams = Precoder(user_antennas=1)(estimate=[[2, 0], [0, 1]])["beams"]
        >>> precoder = Allocator(allocation="waterfill", snr_db=10)(beams=beams)["precoder"]
        >>> precoder.extra["powers"].round(3).tolist()  # ω = μ − N0/φ², with N0 = 0.2
        [[1.075, 0.925]]
    """

    inputs = (matrix_port("beams", shape="Nb, Nu", needs=BEAM_RIDERS, help="the beams V of a Precoder block"),)
    outputs = (matrix_port("precoder", shape="Nb, Nu", carries=("powers",), help="P"),)

    allocation = p.ALLOCATION

    def configure(self, beams: Signal) -> dict[str, Signal]:
        antennas, streams = matrix_shape("beams", replace(beams, shape=beams.shape[-2:]))
        self.tune(streams, antennas)
        self._output = beams
        return {"precoder": beams}

    def unused_settings(self) -> dict[str, str]:
        unused = {"quantizer": "on an allocator"} | super().unused_settings()
        if self.allocation in ("equal", "waterfill"):
            unused = dict.fromkeys(("bits", "gamma"), f"with allocation {self.allocation}") | unused
        return unused | ({"snr_db": "with allocation equal"} if self.allocation == "equal" else {})

    def start(self) -> None:
        self._updates = self._fallbacks = self._active = 0
        self._method = self.allocation

    def process(self, span: Span, beams: Updates) -> dict[str, Any]:
        if not len(beams):
            return {"precoder": Updates.none(self._output)}
        gains, weights = (beams.extra[name].reshape(len(beams), -1) for name in ("gains", "weights"))
        method = self._method = self.allocation
        if beams.extra["joint"].all() and method in ("maas", "optimal"):
            # These two seek the best powers for the DACs, which rbd-aware has found along with its beams.
            if method != p.ALLOCATION.default:
                self.warn(f"allocation {method} has no effect with precoder rbd-aware, which finds its own powers")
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
