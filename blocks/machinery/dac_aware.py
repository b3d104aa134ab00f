"""What the quantization-aware blocks know of the DACs and the noise."""

import math

from ...hw_models.bank import DacBank
from .. import parameters as p
from ..block import Block
from .system import noise_power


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
