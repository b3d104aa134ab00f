"""What is known of a sampled waveform, whose symbols and framing are the user's own."""

import math
from dataclasses import dataclass

import numpy as np

from ..standards.channels import RadioChannel, channel_of_band
from .numerology import Numerology

USUAL_SAMPLE_RATE = 7.68e6  # that of OFDM's default grid


@dataclass(frozen=True)
class Band:
    """The occupied band is centred on DC. Frequencies in cycles count samples before oversampling."""

    sample_rate: float
    bandwidth: float
    oversampling: int = 1
    known: tuple[float, float] = (-0.5, 0.5)  # the cycles between which the channel is known
    channel_width: float | None = None  # where it is stated
    is_settled: bool = True  # false where no stream has shown the band yet, so that the whole rate stands in

    @property
    def channel(self) -> RadioChannel:
        return channel_of_band(self.bandwidth, self.channel_width)

    @property
    def dac_rate(self) -> float:
        return self.sample_rate * self.oversampling

    @property
    def share(self) -> float:
        """Of the sample rate."""
        return self.bandwidth / self.sample_rate

    @property
    def occupancy(self) -> float:
        """The share of the DACs' rate."""
        return self.bandwidth / self.dac_rate

    def occupied(self, points: int) -> slice:
        """Which of the `design_cycles` lie in the band."""
        reach = math.floor(points * self.share / 2)
        return slice(max(points // 2 - reach, 0), min(points // 2 + reach + 1, points))

    def served(self, points: int) -> slice:
        """Those of them at which the channel is known, if there are any."""
        inside, (low, high) = self.occupied(points), self.known
        first, stop = points // 2 + math.ceil(low * points), points // 2 + math.floor(high * points) + 1
        both = slice(max(first, inside.start), min(stop, inside.stop))
        return both if both.start < both.stop else inside

    def as_grid(self, fft_size: int) -> Numerology:
        """The band as subcarriers with no prefix, for the tools that OFDM has for spectra and filters."""
        count = min(2 * round(fft_size * self.share / 2) + 1, fft_size)
        return Numerology(fft_size, count, 0, self.oversampling, self.sample_rate, self.channel)


def design_cycles(points: int) -> np.ndarray:
    """The frequencies of an estimate or a precoder: evenly over the whole sample rate, from the lowest."""
    return (np.arange(points) - points // 2) / points


def tap_phases(cycles: np.ndarray, delays: np.ndarray | tuple[int, ...]) -> np.ndarray:
    """(frequencies, taps): what turns taps at these delays into the response."""
    return np.exp(-2j * np.pi * np.outer(cycles, delays))


def response(taps: np.ndarray, delays: np.ndarray | tuple[int, ...], cycles: np.ndarray) -> np.ndarray:
    """Of (taps, …), as (frequencies, …)."""
    return np.tensordot(tap_phases(cycles, delays), taps, 1)
