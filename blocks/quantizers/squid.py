"""SQUID, the nonlinear one-bit precoder of Jacobsson et al., as a quantizer."""

import numpy as np

from ..core.declarations import Operations, inverse_operations
from ..core.ports import Updates
from ..core.timeline import Segments
from ..kernels.quantize import Converted
from ..kernels.squid import ITERATIONS, squid_filters, squid_relaxation
from .quantizer import DacInput, Designs, Quantizer, csi_errors


class Squid(Quantizer):
    """Aims at what the users would receive without quantization; after ZF, that is their symbols."""

    needs_estimate = steers = is_memoryless = True
    is_wideband = False
    only_bits = (1,)
    settings = ("csi_error",)

    def start(self) -> None:
        self._filters = Designs()

    def operations(self) -> Operations:
        streams, antennas = sum(self.setup.users), len(self.setup.bank.bits)
        return Operations((2 * ITERATIONS + 1) * streams * antennas, inverse_operations(streams, antennas))

    def plan(self, segments: Segments) -> Updates:
        estimates = segments.fresh("estimate").value
        noise = self.setup.noise + csi_errors(self.setup, segments) * estimates.shape[1]
        self._filters.add(segments, squid_filters(estimates, noise))
        return super().plan(segments)

    def convert(self, stretch: DacInput, wanted: set[str]) -> Converted:
        relaxed = squid_relaxation(stretch.precoded(), stretch.segments.edges, *self._filters.of(stretch))
        # Only the signs count, so the size is set to keep the solution from being counted as clipping.
        return self.round(stretch._replace(x=relaxed * np.float32(1e-6), is_symbols=False), wanted)
