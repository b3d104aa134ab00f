"""Power drawn by converters, and by the RF chain behind each antenna."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..common.notices import Warn
from .impairments import Impairments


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


@dataclass(frozen=True)
class FittedLaw:
    """A fit to many parts: base_w·per_bit^b·(τ / 1 GS/s)^rate_exponent.

    Single parts lie a factor `scatter` to either side, and cover the bits and rates given.
    """

    base_w: float
    per_bit: float
    rate_exponent: float
    scatter: float
    fewest_bits: float
    lowest_rate: float
    highest_rate: float

    def watts(self, bits: ArrayLike, sample_rate: float) -> np.ndarray:
        return self.base_w * self.per_bit ** np.asarray(bits, float) * (sample_rate / 1e9) ** self.rate_exponent

    def describe(self) -> str:
        return (
            f"{self.base_w:g} W·{self.per_bit:g}^b·(τ/1 GS/s)^{self.rate_exponent:g}, "
            f"about which single parts scatter by a factor of {self.scatter:g}"
        )

    def doubts(self, bits: ArrayLike, sample_rate: float) -> list[str]:
        """Where the fit is used beyond its parts."""
        beyond = {
            f"below {self.fewest_bits:g} bits": np.min(bits) < self.fewest_bits,
            f"below {self.lowest_rate / 1e6:g} MS/s": sample_rate < self.lowest_rate,
            f"above {self.highest_rate / 1e6:g} MS/s": sample_rate > self.highest_rate,
        }
        text = "the DACs' watts are extrapolated: their law was fitted to few parts or none "
        return [Warn.watts_extrapolated(text + where, where) for where, applies in beyond.items() if applies]


Law = ExponentialLaw | StaticDynamicLaw | MeasuredLaw | FittedLaw

PAPER_DAC = ExponentialLaw(2.65625e-12)  # 85 mW at 5 bits and 1 GS/s
PAPER_ADC = ExponentialLaw(8.75e-12)  # 140 mW at 4 bits and 1 GS/s


@dataclass(frozen=True)
class AmplifierRecording:
    """Where an amplifier's input and output were recorded together."""

    path: str
    sample_rate: float


@dataclass(frozen=True)
class RfChain:
    """What feeds one antenna: a DAC, a filter and a mixer for each of I and Q, then an amplifier.

    All chains share one oscillator, and together radiate `radiated_w`. `mac_j` is the energy of a complex
    multiply-add, and `link_j_per_bit` that of bringing one bit to a DAC; None leaves them out. A filter draws
    `filter_w`, and `filter_w_per_order` more for each of its `filter_order`; None leaves the order free.
    """

    dac: Law = PAPER_DAC
    mixer_w: float = 0.0
    filter_w: float = 0.0
    oscillator_w: float = 0.0
    radiated_w: float = 0.0
    amplifier_efficiency: float = 1.0
    mac_j: float | None = None
    link_j_per_bit: float | None = None
    amplifier: AmplifierRecording | None = None
    errors: Impairments = field(default_factory=Impairments)
    filter_w_per_order: float | None = None
    filter_order: int = 5  # a setting, and no key of a profile

    def dac_watts(self, bits: ArrayLike, sample_rate: float) -> np.ndarray:
        """Watts of a chain's two DACs, for each entry of `bits`.

        >>> round(64 * float(RfChain().dac_watts(5, 1e9)), 2)
        10.88
        """
        return 2 * self.dac.watts(bits, sample_rate)

    def watts_by_part(self, bits: ArrayLike, sample_rate: float) -> dict[str, float | None]:
        """For a transmitter with one chain for each entry of `bits`. Only a graph knows its arithmetic."""
        link, filter_w = self.link_j_per_bit, self.filter_w + self.filter_order * (self.filter_w_per_order or 0)
        return {
            "dac_w": float(self.dac_watts(bits, sample_rate).sum()),
            "link_w": None if link is None else link * 2 * float(np.sum(bits)) * sample_rate,
            "amplifier_w": self.radiated_w / self.amplifier_efficiency,
            "other_w": 2 * np.size(bits) * (self.mixer_w + filter_w) + self.oscillator_w,
        }

    def transmitter_watts(self, bits: ArrayLike, sample_rate: float) -> float:
        """The sum of `watts_by_part`."""
        return sum(watts or 0 for watts in self.watts_by_part(bits, sample_rate).values())
