"""What the quantization-aware blocks know of the DACs and the noise."""

import math
from typing import ClassVar

from ...common.loading import class_name
from ...hw_models.bank import DacBank
from .. import parameters as p
from ..core.block import Block
from ..core.declarations import still_holds
from ..core.system import noise_power

# The metadata of beams: each stream's gain, its share of equal power, and whether those shares are final.
BEAM_METADATA = ("gains", "weights", "joint")


class DacAware(Block):
    """A block whose design depends on the DAC bank and the SNR."""

    bits = p.BITS
    gamma = p.GAMMA
    quantizer = p.QUANTIZER
    snr_db = p.SNR_DB

    def tune(self, streams: int, antennas: int) -> None:
        """Derive `bank` (None if unquantized), the paper's `delta`, and `noise` from the parameters."""
        self.bank = None if self.bits == math.inf else DacBank(antennas, self.bits, self.gamma)
        self.delta = self.bank.delta(streams) if self.bank else 1.0
        self.noise = noise_power(streams, self.snr_db)

    def unused_settings(self) -> dict[str, str]:
        if self.bits == math.inf:
            return dict.fromkeys(("gamma", "quantizer"), "with bits inf, where nothing is quantized")
        return {}


class DesignBlock(DacAware):
    """A block that designs for DACs and noise that lie elsewhere."""

    assumed_settings: ClassVar[tuple[str, ...]] = ("bits", "gamma", "quantizer", "snr_db", "csi_error")

    def method_name(self, method: str) -> str:
        """For the report. A subclass that works in its own way goes by its own name."""
        return str(method) if still_holds(self, "method_name") else class_name(type(self))
