"""Power drawn by converters and by the RF chain behind each antenna."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class ExponentialLaw:
    """A converter that draws c·τ·2^b watts at b bits and τ samples a second."""

    constant_j: float

    def watts(self, bits: ArrayLike, sample_rate: float) -> np.ndarray:
        return self.constant_j * sample_rate * np.exp2(bits)

    def describe(self) -> str:
        return f"c·τ·2^b, c = {self.constant_j:g} J"


PAPER_DAC = ExponentialLaw(2.65625e-12)  # 85 mW at 5 bits and 1 GS/s
PAPER_ADC = ExponentialLaw(8.75e-12)  # 140 mW at 4 bits and 1 GS/s


@dataclass(frozen=True)
class RfChain:
    """What feeds one antenna: two DACs, for I and Q."""

    dac: ExponentialLaw = PAPER_DAC

    def dac_watts(self, bits: ArrayLike, sample_rate: float) -> np.ndarray:
        """Watts of the chain's two DACs, for each entry of `bits`."""
        return 2 * self.dac.watts(bits, sample_rate)
