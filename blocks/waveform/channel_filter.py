"""The digital low-pass ahead of the DACs. It is a Kaiser-windowed sinc, and delays by its reach to either side."""

import math
from functools import lru_cache

import numpy as np

from ...common.errors import InputError
from ...common.text import quantity
from ..core.numerology import Numerology

_BETA_PER_CYCLE = 6.3  # Kaiser's β for each cycle of the guard band within the reach; its skirt then ends with that
# A sampled waveform's filter falls within the guard band alone, by 35 dB, and so its ripple is 0.15 dB.
_BAND_CYCLES, _BAND_BETA = 0.94, 2.8
_LONGEST_BAND_REACH = 1024  # samples before oversampling


def guard_cycles(grid: Numerology) -> float:
    """From the band's edge to the channel's, in cycles a DAC sample."""
    return (grid.channel.width - grid.full_bandwidth) / 2 / grid.dac_rate


def _low_pass(cutoff_cycles: float, reach: int, beta: float) -> np.ndarray:
    return (
        2 * cutoff_cycles * np.sinc(2 * cutoff_cycles * np.arange(-reach, reach + 1)) * np.kaiser(2 * reach + 1, beta)
    )


def gains_at(taps: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """Of symmetric taps, without their delay."""
    reach = len(taps) // 2
    return np.polynomial.chebyshev.chebval(np.cos(2 * np.pi * cycles), np.append(taps[reach], 2 * taps[reach + 1 :]))


@lru_cache(maxsize=64)
def ofdm_filter(grid: Numerology, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The taps, and the factor on each subcarrier that undoes their droop.

    Since that is undone, the cut-off can lie on the band's very edge, which halves the taps and their ringing.
    """
    cutoff = min((grid.full_bandwidth / 2 + abs(grid.centre)) / grid.dac_rate, 0.5)
    taps = _low_pass(cutoff, reach, _BETA_PER_CYCLE * min(reach * guard_cycles(grid), 2))
    return taps, 1 / gains_at(taps, grid.offsets / grid.transform_size)


def band_filter(bandwidth: float, width: float, sample_rate: float, oversampling: int) -> np.ndarray:
    """For a sampled waveform: flat over its band. Its reach is whole samples before oversampling."""
    guard = (width - bandwidth) / 2 / sample_rate
    if guard * _LONGEST_BAND_REACH < _BAND_CYCLES or width > sample_rate * oversampling:
        raise InputError(
            f"the channel filter has no room: the waveform occupies {quantity(bandwidth, 'Hz')} of a channel of "
            f"{quantity(width, 'Hz')}, at {quantity(sample_rate * oversampling, 'S/s')}; see --bandwidth, "
            "--channel-width and --oversampling"
        )
    cutoff = (bandwidth + width) / 4 / (sample_rate * oversampling)
    taps = _low_pass(cutoff, math.ceil(_BAND_CYCLES / guard) * oversampling, _BAND_BETA)
    passed = gains_at(taps, np.linspace(0, bandwidth / 2 / (sample_rate * oversampling), 256))
    return taps / np.sqrt(np.mean(passed**2))
