"""OFDM as one would write it in batched NumPy and SciPy: `lte5` oversampled twice, 64 × 16, ZF and 5 bits.

It is complex64 throughout, and has both cores. It applies the channel and the noise on the subcarriers, and measures
neither the spectrum nor the transmitter's EVM, so it does less than we do.
"""

import math

import numpy as np
from gr_cqa.blocks.channel.delay_profiles import delay_profile
from scipy import fft

from .plain_numpy import adjoint, complex_normal, log2_det

STREAMS, ANTENNAS, SUBCARRIERS, SIZE, PREFIX, SYMBOLS = 16, 64, 300, 1024, 72, 56
LEVELS, STEP, NOISE = 32, 0.18814 * math.sqrt(STREAMS / (2 * ANTENNAS)), STREAMS / 10
BINS = np.arange(SUBCARRIERS) - SUBCARRIERS // 2
DELAYS, POWERS = delay_profile("exponential", 36 / 16, 2)
_PHASES = (np.exp(-2j * np.pi * np.outer(BINS, DELAYS) / SIZE) * np.sqrt(POWERS)).astype(np.complex64)


def precoded(rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """One update: the channel, its inverse, the symbols, and (subcarriers, antennas, symbols) in the DACs' steps."""
    channel = (_PHASES @ complex_normal(rng, len(DELAYS), STREAMS * ANTENNAS)).reshape(-1, STREAMS, ANTENNAS)
    inverse = adjoint(channel) @ np.linalg.inv(channel @ adjoint(channel))
    symbols = complex_normal(rng, SUBCARRIERS, STREAMS, SYMBOLS)
    return channel, inverse, symbols, (inverse * (math.sqrt(STREAMS) / np.linalg.norm(inverse) / STEP)) @ symbols


def in_time(x: np.ndarray) -> np.ndarray:
    """As (symbols, antennas, time), with no prefix."""
    grid = np.zeros((SYMBOLS, ANTENNAS, SIZE), np.complex64)
    grid[..., BINS] = x.T
    return fft.ifft(grid, norm="forward", overwrite_x=True, workers=2)


def converted(x: np.ndarray) -> np.ndarray:
    """The DACs' levels, with the prefix."""
    rails = np.concatenate([x[..., -PREFIX:], x], axis=2).view(np.float32)
    return ((np.clip(np.floor(rails), -LEVELS / 2, LEVELS / 2 - 1) + 0.5) * STEP).view(np.complex64)


def transmit(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The channel, the symbols, and the DACs' levels."""
    channel, _, symbols, x = precoded(rng)
    return channel, symbols, converted(in_time(x))


def sum_rate(symbols: np.ndarray, received: np.ndarray) -> float:
    """Of two-antenna users, from the covariances of (subcarriers, streams, symbols), less the bias of the fit."""
    both = np.concatenate([each.reshape(SUBCARRIERS, -1, 2, SYMBOLS) for each in (symbols, received)], axis=2)
    joint = both @ adjoint(both)
    rates = log2_det(joint[..., :2, :2]) + log2_det(joint[..., 2:, 2:]) - log2_det(joint)
    return float((rates - 4 / (SYMBOLS - 2) / math.log(2)).sum(axis=1).mean())


def emulate(rng: np.random.Generator) -> float:
    """The sum rate of one update."""
    channel, symbols, levels = transmit(rng)
    sent = fft.fft(levels[..., PREFIX:], norm="forward", workers=2)[..., BINS] * math.sqrt(SUBCARRIERS)
    received = channel @ np.ascontiguousarray(sent.T) + math.sqrt(NOISE) * complex_normal(rng, *symbols.shape)
    return sum_rate(symbols, received)
