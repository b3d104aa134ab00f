"""A sampled waveform as one would precode it in batched SciPy: overlap-save, 32 × 4, ZF of 33 taps, and 3 bits.

It is complex64 throughout, and has both cores.
"""

import math

import numpy as np
from gr_cqa.blocks.channel.delay_profiles import delay_profile
from scipy import fft, signal

from .plain_numpy import adjoint, complex_normal

STREAMS, ANTENNAS, SAMPLES, TAPS, POINTS, SIZE = 4, 32, 2**16, 33, 128, 256
LEVELS, STEP, NOISE = 8, 0.586 * math.sqrt(STREAMS / (2 * ANTENNAS)), STREAMS / 10
_HOP = SIZE - TAPS + 1
_POWERS = delay_profile("exponential", 2.25, 1)[1]


def design(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A channel's taps, and its filters' response in DAC steps."""
    taps = complex_normal(rng, len(_POWERS), STREAMS, ANTENNAS) * np.sqrt(_POWERS, dtype=np.float32)[:, None, None]
    channel = fft.fft(taps, POINTS, axis=0)
    precoder = adjoint(channel) @ np.linalg.inv(channel @ adjoint(channel))
    filters = np.roll(fft.ifft(precoder, axis=0), TAPS - 12, axis=0)[:TAPS]
    return taps, fft.fft(filters * (math.sqrt(STREAMS) / np.linalg.norm(filters) / STEP), SIZE, axis=0)


def transmit(rng: np.random.Generator, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The users' samples, and the DACs' levels as (blocks, antennas, time)."""
    samples = complex_normal(rng, STREAMS, SAMPLES + SIZE)
    blocks = np.lib.stride_tricks.sliding_window_view(samples, SIZE, axis=1)[:, :SAMPLES:_HOP]
    spectra = response @ np.ascontiguousarray(fft.fft(blocks, workers=2).transpose(2, 0, 1))
    x = fft.ifft(np.ascontiguousarray(spectra.T), overwrite_x=True, workers=2)
    rails = np.floor(x[..., TAPS - 1 :].view(np.float32))
    np.clip(rails, -LEVELS / 2, LEVELS / 2 - 1, out=rails)
    rails += 0.5
    rails *= STEP
    return samples, rails.view(np.complex64)


def sum_rate(rng: np.random.Generator) -> float:
    """Of one update, by the coherence."""
    taps, response = design(rng)
    samples, levels = transmit(rng, response)
    tx = levels.transpose(0, 2, 1).reshape(-1, ANTENNAS)[:SAMPLES]
    tx *= math.sqrt(STREAMS / ANTENNAS / np.mean(abs(tx) ** 2))
    received = np.sum([np.roll(tx @ tap.T, delay, axis=0) for delay, tap in enumerate(taps)], axis=0)
    received += math.sqrt(NOISE) * complex_normal(rng, *received.shape)
    coherence = signal.coherence(samples.T[11 : 11 + SAMPLES], received, detrend=False, axis=0)[1]
    return float(-np.log2(1 - coherence).mean(axis=0).sum())
