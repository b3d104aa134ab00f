"""A power amplifier's curve and its watts. `drive` is a sample's power over that of saturation."""

import math
from collections.abc import Callable

import numpy as np

CLASS_B_EFFICIENCY = math.pi / 4  # in saturation


def rapp_gain(drive: np.ndarray, sharpness: float) -> np.ndarray:
    """The factor on a sample's amplitude, (1 + drive^p)^(−1/2p), in Rapp's model of a solid-state amplifier."""
    larger = np.maximum(drive, 1)  # so that no power overflows
    return (1 + (np.minimum(drive, 1) / larger) ** sharpness) ** (-0.5 / sharpness) / np.sqrt(larger)


def gaussian_share(gain: Callable[[np.ndarray], np.ndarray], backoff_db: float) -> float:
    """Output over input power, for a Gaussian input."""
    powers = -np.log((np.arange(20_000) + 0.5) / 20_000)
    return float(powers @ abs(gain(powers * 10 ** (-backoff_db / 10))) ** 2 / powers.sum())


def class_b_watts(input_w: float, share: float, backoff_db: float, efficiency: float) -> float:
    """It passes this `share` of `input_w`. Its efficiency is that in saturation times √(output/saturation)."""
    return input_w * math.sqrt(share * 10 ** (backoff_db / 10)) / efficiency
