"""A DAC on every antenna: the steps, the common scale α, and each antenna's Bussgang terms."""

from typing import NamedTuple

import numpy as np

from ..common.errors import InputError
from .amplitudes import stated_moments, step_factors
from .bussgang import bussgang_factor, gaussian_moments, optimal_step
from .dac import check_bits

_MAX_RATIO = 1e9  # γ/σ on an antenna that gets no input
_LARGEST_USUAL_STEP = 1e3  # over the bank's RMS; a larger one must not make every antenna count as having no input


class Calibration(NamedTuple):
    """How a bank is set for one precoder; all but `alpha` have one entry per antenna on the last axis."""

    step: np.ndarray  # γ
    alpha: np.ndarray  # brings the expected output power to the input's
    sigma: np.ndarray  # standard deviation of one rail's input
    gain: np.ndarray  # Bussgang gain, α included
    distortion: np.ndarray  # power of what is uncorrelated with the input, α included


class DacBank:
    """Mid-rise DACs for `antennas` antennas.

    `bits` is one number or one per antenna. `gamma` is `common` (the optimal step for the mean input
    power), `per-antenna` (for each antenna's own), or the steps themselves.
    """

    def __init__(self, antennas: int, bits: float | tuple, gamma: str | float | tuple = "common") -> None:
        for name, value in (("bits", bits), ("gamma", gamma)):
            if np.ndim(value) and np.size(value) != antennas:
                raise InputError(f"{name} lists {np.size(value)} values, but there are {antennas} antennas")
        self.bits = np.full(antennas, check_bits(bits))
        self._gamma = gamma
        self._optimal = np.array([optimal_step(int(b)) for b in self.bits])

    def delta(self, power: float) -> float:
        """The paper's δ: that of a total input `power` spread evenly over the antennas."""
        if isinstance(self._gamma, str):
            return bussgang_factor(self.bits, self._optimal)
        return bussgang_factor(self.bits, np.divide(self._gamma, np.sqrt(power / (2 * len(self.bits)))))

    def steps(self, antenna_power: np.ndarray) -> np.ndarray:
        """γ for complex input powers of shape (..., Nb)."""
        if self._gamma == "per-antenna":
            return self._optimal * np.sqrt(antenna_power / 2)
        if self._gamma == "common":
            return self._optimal * np.sqrt(antenna_power.mean(axis=-1, keepdims=True) / 2)
        return np.full(antenna_power.shape, self._gamma, float)

    def calibrate(
        self, antenna_power: np.ndarray, load: float = 1.0, amplitudes: np.ndarray | None = None
    ) -> Calibration:
        """Set the bank for inputs of the given complex powers, (..., Nb). They are Gaussian, unless `amplitudes` says.

        Where only the share `load` of that power comes, the steps stay those for all of it.
        """
        step, rms = self.steps(antenna_power), np.sqrt(antenna_power.mean(axis=-1, keepdims=True)).clip(1e-300)
        if amplitudes is not None and load == 1 and isinstance(self._gamma, str):
            step = step * step_factors(self.bits, step / rms, amplitudes)
        antenna_power = load * antenna_power
        usual_step = np.clip(_LARGEST_USUAL_STEP * rms, step / _MAX_RATIO, step)
        sigma = np.maximum(np.sqrt(antenna_power / 2), usual_step / _MAX_RATIO)
        gain, power = gaussian_moments(self.bits, step / np.where(sigma > 0, sigma, 1))
        if amplitudes is not None:
            gain, power = stated_moments(self.bits, step / rms, amplitudes, sigma / rms)
        output = (2 * sigma**2 * power).sum(axis=-1)
        alpha = np.sqrt(antenna_power.sum(axis=-1) / np.where(output > 0, output, 1))
        scale = alpha[..., None]
        return Calibration(step, alpha, sigma, scale * gain, 2 * (scale * sigma) ** 2 * (power - gain**2))

    def outermost_level(self, power: float) -> float:
        """How far I or Q is expected to reach at a total input `power`, with room for α and for stronger antennas."""
        nominal = self.calibrate(np.full(len(self.bits), power / len(self.bits)))
        level = 1.25 * float((nominal.alpha * nominal.step * (2.0 ** (self.bits - 1) - 0.5)).max())
        return 2 * level if self._gamma == "per-antenna" else level  # such steps follow the strongest antenna
