"""Power drawn by converters, and by the RF chain behind each antenna."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class ExponentialLaw:
    """A converter that draws c·τ·2^b watts at b bits and τ samples a second."""

    constant_j: float

    def watts(self, bits: ArrayLike, sample_rate: float) -> np.ndarray:
        return self.constant_j * sample_rate * np.exp2(np.asarray(bits, float))

    def describe(self) -> str:
        return f"c·τ·2^b with c = {self.constant_j:g} J"


@dataclass(frozen=True)
class StaticDynamicLaw:
    """A current-steering DAC: 2^b unit sources that always draw, and b switches that draw as they toggle."""

    static_w: float
    dynamic_j: float

    def watts(self, bits: ArrayLike, sample_rate: float) -> np.ndarray:
        return self.static_w * np.exp2(np.asarray(bits, float)) + self.dynamic_j * np.asarray(bits) * sample_rate

    def describe(self) -> str:
        return f"{self.static_w:g} W·2^b + {self.dynamic_j:g} J·b·τ"


@dataclass(frozen=True)
class MeasuredLaw:
    """Measured (bits, sample rate, watts) points.

    A measured resolution is interpolated between its rates, and scaled with the rate beyond them.
    Any other resolution follows `fit`.
    """

    points: tuple[tuple[int, float, float], ...]

    @property
    def fit(self) -> ExponentialLaw:
        """The c·τ·2^b that is nearest to the points in the logarithm of power."""
        bits, rates, watts = np.array(self.points, float).T
        return ExponentialLaw(float(np.exp(np.mean(np.log(watts / (rates * np.exp2(bits)))))))

    def watts(self, bits: ArrayLike, sample_rate: float) -> np.ndarray:
        result = self.fit.watts(bits, sample_rate)
        for measured in {point[0] for point in self.points}:
            rates, watts = np.array(sorted(point[1:] for point in self.points if point[0] == measured)).T
            nearest = np.clip(sample_rate, rates[0], rates[-1])
            value = np.interp(nearest, rates, watts) * sample_rate / nearest
            result = np.where(np.equal(bits, measured), value, result)
        return result

    def describe(self) -> str:
        return f"{len(self.points)} measured points; elsewhere their fit, {self.fit.describe()}"


PAPER_DAC = ExponentialLaw(2.65625e-12)  # 85 mW at 5 bits and 1 GS/s
PAPER_ADC = ExponentialLaw(8.75e-12)  # 140 mW at 4 bits and 1 GS/s


@dataclass(frozen=True)
class RfChain:
    """What feeds one antenna: a DAC, a filter and a mixer for each of I and Q, then an amplifier.

    All chains share one oscillator, and together radiate `radiated_w`.
    """

    dac: ExponentialLaw | StaticDynamicLaw | MeasuredLaw = PAPER_DAC
    mixer_w: float = 0.0
    filter_w: float = 0.0
    oscillator_w: float = 0.0
    radiated_w: float = 0.0
    amplifier_efficiency: float = 1.0

    def dac_watts(self, bits: ArrayLike, sample_rate: float) -> np.ndarray:
        """Watts of a chain's two DACs, for each entry of `bits`.

        >>> round(64 * float(RfChain().dac_watts(5, 1e9)), 2)
        10.88
        """
        return 2 * self.dac.watts(bits, sample_rate)

    def transmitter_watts(self, bits: ArrayLike, sample_rate: float) -> float:
        """Watts of a whole transmitter with one chain for each entry of `bits`."""
        chains = self.dac_watts(bits, sample_rate) + 2 * (self.mixer_w + self.filter_w)
        return float(chains.sum() + self.oscillator_w + self.radiated_w / self.amplifier_efficiency)
