"""What follows a DAC, at frequencies in hertz: its zero-order hold, and a Butterworth low-pass."""

import numpy as np


def hold_gain(hz: np.ndarray, dac_rate: float) -> np.ndarray:
    """The hold's factor on the amplitude. It changes sign from one image to the next."""
    return np.sinc(hz / dac_rate)


def butterworth_power_gain(hz: np.ndarray, cutoff_hz: float, order: int) -> np.ndarray:
    """|response|². Order 0 stands for no filter."""
    return 1 / (1 + (hz / cutoff_hz) ** (2 * order)) if order else np.ones(len(hz))
