"""SQUID, the nonlinear one-bit precoder of Jacobsson et al., as a quantizer."""

import numpy as np

from ...common.errors import InputError
from ...hw_models.bank import DacBank
from ..kernels.matmul import apply_matrices
from ..kernels.quantize import Converted
from ..kernels.squid import squid_filters, squid_relaxation
from ..machinery.timeline import Segments
from ..ports import Updates
from .nearest import Nearest


class Squid(Nearest):
    """Aims at what the users would receive without quantization; after ZF, that is their symbols."""

    steers = True

    def __init__(self, bank: DacBank, noise: float, csi_error: float) -> None:
        if bank.bits.max() > 1:
            raise InputError(f"quantizer squid is for one-bit DACs, but bits is {bank.bits.max()}; add --bits 1")
        super().__init__(bank)
        self._noise, self._csi_error = noise, csi_error

    def plan(self, segments: Segments) -> Updates:
        state, estimates = super().plan(segments), segments.fresh("estimate").value
        noise = self._noise + self._csi_error * estimates.shape[1]
        state.extra["_channel"], state.extra["_inverse"], state.extra["_penalty"] = squid_filters(estimates, noise)
        return state

    def convert(self, x: np.ndarray, segments: Segments, state: Updates, precode: bool, wanted: set[str]) -> Converted:
        x = apply_matrices(segments.held["precoder"].value, segments.edges, x) if precode else x
        filters = (state.extra[name] for name in ("_channel", "_inverse", "_penalty"))
        # Only the signs count, so the size is set to keep the solution from being counted as clipping.
        relaxed = squid_relaxation(x, segments.edges, *filters) * np.float32(1e-6)
        return super().convert(relaxed, segments, state, False, wanted)
