"""Precoder design, once per channel update."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...common.notices import Warn
from .. import parameters as p
from ..core.declarations import Operations, inverse_operations
from ..core.ports import ERROR_VARIANCE, Signal, Span, Updates, error_variances, matrix_port, matrix_shape
from ..core.system import UserBlock, check_size
from ..dac.aware import BEAM_METADATA, DesignBlock
from ..kernels.design import Beams, check_dimensions, design_beams
from ..quantizers import distortion_share
from .schemes import LinkSetup, PrecodingScheme, load_scheme, own_beams, scheme_operations

_USUAL_CLIMB = 5  # iterations of rbd-aware


class Precoder(UserBlock, DesignBlock):
    """Designs beams for each channel estimate H: CQA-BD, CQA-RBD, a baseline, or a `PrecodingScheme` of your own.

        V_j = the columns of Hᴴ·B[:, j]·U_j at unit norm,   with B = (H·Hᴴ + χI)⁻¹

    U_j holds the eigenvectors of user j's block B[j, j]. χ is 0 for BD, and N0 for RBD.
    Leading axes of an estimate, such as subcarriers, are kept. For `rbd-aware`, an `error_variance` in the
    estimate's metadata adds to `csi_error`.

    Example:
        >>> import numpy as np
        >>> channel = np.array([[1, 1, 0], [0, 1, 1]])
        >>> beams = Precoder(precoder="bd", user_antennas=1)(estimate=channel)["beams"]
        >>> abs(channel @ beams.value[0]).round(3).tolist()  # neither user hears the other's beam
        [[1.225, 0.0], [0.0, 1.225]]
    """

    inputs = (matrix_port("estimate", shape="Nu, Nb", help="H"),)
    outputs = (matrix_port("beams", shape="Nb, Nu", carries=(*BEAM_METADATA, "estimate"), help="V"),)

    precoder = p.PRECODER
    csi_error = p.CSI_ERROR

    def configure(self, estimate: Signal) -> dict[str, Signal]:
        streams, antennas = matrix_shape("estimate", replace(estimate, shape=estimate.shape[-2:]))
        check_size(streams, antennas)
        check_dimensions(self.precoder, streams, antennas)
        self.tune(streams, antennas)
        self._sizes = self.user_sizes(streams, estimate.users)
        self._setup = LinkSetup(self._sizes, self.noise, self.delta, self.csi_error)
        self._scheme = load_scheme(self.precoder, "precoder", PrecodingScheme, self._setup)
        self._design = self._designer(streams, antennas, estimate)
        self._output = replace(estimate, shape=(*estimate.shape[:-2], antennas, streams), users=self._sizes)
        return {"beams": self._output}

    def _designer(self, streams: int, antennas: int, estimate: Signal) -> Callable[[Updates], Beams]:
        if self._scheme:
            return partial(own_beams, self._scheme, self._setup)
        if self.precoder != "rbd-aware":
            return lambda estimates: design_beams(estimates.value, self._sizes, self.precoder, self.noise)
        from ..kernels.design_aware import design_aware_beams  # compiled only for those who use it

        spill = (1 / self.delta**2 - 1) * estimate.occupancy * streams / antennas
        spill *= distortion_share(self.quantizer, streams, antennas, is_wideband=len(estimate.shape) > 2)

        def design(estimates: Updates) -> Beams:
            noises = (self.noise + (self.csi_error + error_variances(estimates)) * streams) / self.delta**2
            cuts = np.flatnonzero(np.diff(noises)) + 1
            alike = zip(np.split(estimates.value, cuts), noises[[0, *cuts]].tolist(), strict=True)
            parts = [design_aware_beams(values, self._sizes, noise, spill) for values, noise in alike]
            return parts[0] if len(parts) == 1 else Beams(*map(np.concatenate, zip(*parts, strict=True)))

        return design

    def operations(self) -> Operations | None:
        *groups, antennas, streams = self._output.shape
        if self._scheme:
            return scheme_operations(self._scheme, math.prod(groups))
        each = float(antennas * sum(size**2 for size in self._sizes))  # the columns' norms and gains
        if self.precoder != "mrt":
            each += inverse_operations(streams, antennas)
        if self.precoder == "rbd-aware":
            each += 2.5 * streams**2 * antennas + _USUAL_CLIMB * 2.5 * streams**3
        return Operations(per_update=math.prod(groups) * each)

    def unused_settings(self) -> dict[str, str]:
        if self._scheme:
            return {"quantizer": f"with precoder {self.precoder}"} | super().unused_settings()
        if self.precoder == "rbd-aware":
            return super().unused_settings()
        ignored = set(self.assumed_settings) - ({"snr_db"} if self.precoder in ("rbd", "mmse") else set())
        return dict.fromkeys(sorted(ignored), f"with precoder {self.precoder}") | super().unused_settings()

    def start(self) -> None:
        self._starved = np.zeros(len(self._sizes), bool)
        self._updates = self._deficient = 0

    def process(self, span: Span, estimate: Updates) -> dict[str, Any]:
        if not len(estimate):
            return {"beams": Updates.none(self._output)}
        beams = self._design(estimate)
        self._updates += len(estimate)
        is_joint = bool(self._scheme.sets_powers) if self._scheme else self.precoder == "rbd-aware"
        # Those may turn streams off by choice, so only a zero row is a fault.
        alive: Any = estimate.value.any(axis=-1) if is_joint or self._scheme else beams.gains > 0
        if not alive.all():
            dead = ~alive.reshape(len(estimate), -1, sum(self._sizes)).all(axis=1)
            self._deficient += int(dead.any(axis=1).sum())
            self._starved[np.repeat(np.arange(len(self._sizes)), self._sizes)[dead.any(axis=0)]] = True
        extra = {"gains": beams.gains, "weights": beams.weights, "joint": np.full(len(estimate), is_joint)}
        if ERROR_VARIANCE in estimate.extra:
            extra[ERROR_VARIANCE] = estimate.extra[ERROR_VARIANCE]
        return {"beams": Updates(estimate.index, beams.directions, **extra, estimate=estimate.value)}

    def report(self) -> dict[str, Any]:
        figures: dict[str, Any] = {
            "precoder": {"method": self.method_name(self.precoder), "rank_deficient": self._deficient}
        }
        if self._deficient:
            users = ", ".join(map(str, np.flatnonzero(self._starved)))
            advice = "; rbd still serves users who share a direction" if self.precoder in ("bd", "zf") else ""
            figures["warnings"] = [
                Warn.rank_deficient(
                    f"the channel is rank-deficient (a zero, identical or dependent user) in {self._deficient} of "
                    f"{self._updates} updates: streams of user {users} had no dimension left and got no power{advice}"
                )
            ]
        return figures
