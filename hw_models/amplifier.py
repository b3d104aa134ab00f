"""A power amplifier's curve and its watts. `drive` is a sample's power over that of saturation."""

import math

import numpy as np

CLASS_B_EFFICIENCY = math.pi / 4  # in saturation


def rapp_gain(drive: np.ndarray, sharpness: float) -> np.ndarray:
    """The factor on a sample's amplitude, (1 + drive^p)^(−1/2p), in Rapp's model of a solid-state amplifier."""
    larger = np.maximum(drive, 1)  # so that no power overflows
    return (1 + (np.minimum(drive, 1) / larger) ** sharpness) ** (-0.5 / sharpness) / np.sqrt(larger)


def limiter_gain(drive: np.ndarray) -> np.ndarray:
    """The same for an ideal amplifier, which is linear up to saturation."""
    return 1 / np.sqrt(np.maximum(drive, 1))


def gaussian_drives(backoff_db: float) -> np.ndarray:
    """Equally likely drives of a Gaussian input."""
    return -np.log((np.arange(20_000) + 0.5) / 20_000) * 10 ** (-backoff_db / 10)


def class_b_watts(
    input_w: float, share: float, backoff_db: float, efficiency: float, mean_over_rms: float = 1.0
) -> float:
    """It passes this `share` of `input_w`, and draws in proportion to its mean output amplitude.

    `efficiency` is that in saturation. `mean_over_rms` is 1 for a constant envelope, and √π/2 for a Gaussian one.
    """
    return input_w * math.sqrt(share * 10 ** (backoff_db / 10)) * mean_over_rms / efficiency
