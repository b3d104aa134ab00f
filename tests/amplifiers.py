"""An amplifier of known form, and its recording."""

from pathlib import Path

import numpy as np
from reference import complex_normal

RATE = 61.44e6
BAND = 0.2 * RATE
ECHO_S = 2 / RATE


def band_noise(rng, count, share):
    x = np.fft.ifft(complex_normal(rng, count) * (abs(np.fft.fftfreq(count)) < share / 2))
    return x / x.std()


def delayed(x, samples):
    turns = np.exp(-2j * np.pi * np.fft.fftfreq(len(x)) * samples)
    return np.fft.ifft(np.fft.fft(x, axis=0).T * turns).T


def known_amplifier(x, rate=RATE):
    """It compresses and turns the phase, and some of that comes as an echo. A steady carrier gives at most 1."""
    amplitude = np.maximum(abs(x), 1e-30)
    x = x * np.minimum(1.5 / amplitude, 1)  # where its cubic has its top
    cubic = x * abs(x) ** 2
    return x - 4 / 27 * cubic + (0.05 + 0.1j) * (delayed(cubic, ECHO_S * rate) - cubic)


def write_profile(recording, rate=RATE, path="amplifier.toml"):
    if isinstance(recording, np.ndarray):
        np.save("recording.npy", recording)
        recording = "recording.npy"
    Path(path).write_text(f"radiated_w = 1\n[amplifier]\nrecording = '{recording}'\nsample_rate = {rate}")
    return path


def known_recording(delay=0.0, count=8192):
    """(count, 2), in other units than saturation, and with peaks just at the top of the curve."""
    x = band_noise(np.random.default_rng(5), count, BAND / RATE)
    x *= 1.5 / abs(x).max()
    return np.stack([0.01 * x, (3 - 4j) * delayed(known_amplifier(x), delay)], axis=1)
