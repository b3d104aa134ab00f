"""The sizes of an OFDM grid, and the transforms between it and time."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..standards.channels import RadioChannel

_NO_CHANNEL = RadioChannel(0, 0, 0, 0, "assumed")  # for a grid that only places frequencies


@dataclass(frozen=True)
class Numerology:
    fft_size: int
    subcarriers: int
    cyclic_prefix: int
    oversampling: int
    sample_rate: float  # before oversampling
    channel: RadioChannel = _NO_CHANNEL
    load: float = 1.0  # the share of the subcarriers that carry symbols; they are the lowest

    @property
    def loaded(self) -> int:
        """Symbol vectors in one OFDM symbol."""
        return round(self.load * self.subcarriers)

    @property
    def channel_spacing(self) -> float:
        """Hz, to the centre of the adjacent channel."""
        return self.channel.width

    @property
    def adjacent_bandwidth(self) -> float:
        return self.channel.adjacent_bandwidth

    @cached_property
    def offsets(self) -> np.ndarray:
        """Each occupied subcarrier's distance from DC, in subcarriers."""
        return np.arange(self.subcarriers) - self.subcarriers // 2

    @property
    def frequencies(self) -> np.ndarray:
        """The same in Hz."""
        return self.offsets * self.sample_rate / self.fft_size

    @property
    def transform_size(self) -> int:
        return self.fft_size * self.oversampling

    @property
    def symbol_length(self) -> int:
        """DAC samples in one OFDM symbol."""
        return (self.fft_size + self.cyclic_prefix) * self.oversampling

    @property
    def prefix_length(self) -> int:
        """DAC samples in the prefix."""
        return self.cyclic_prefix * self.oversampling

    @property
    def dac_rate(self) -> float:
        return self.sample_rate * self.oversampling

    @property
    def bandwidth(self) -> float:
        return self.subcarriers * self.sample_rate / self.fft_size

    @property
    def full_bandwidth(self) -> float:
        """What the channel's signal occupies with all its subcarriers."""
        return max(self.bandwidth, self.channel.bandwidth)

    @property
    def centre(self) -> float:
        """Of the band and its channel, in Hz. An even number of subcarriers has one more below DC than above."""
        return (self.subcarriers % 2 - 1) / 2 * self.sample_rate / self.fft_size

    @property
    def window_ends(self) -> tuple[int, int]:
        """The DAC samples of a symbol at which the two FFTs of 3GPP's EVM test start."""
        early = round((1 - self.channel.window_share) * self.prefix_length / 2)
        return early, self.prefix_length - early

    @property
    def expansion(self) -> Fraction:
        return Fraction(self.symbol_length, self.loaded)

    def free_prefix(self, taper: int, ringing: int = 0) -> int:
        """DAC samples of the prefix that a taper, or a filter's `ringing`, leaves for the channel."""
        return self.prefix_length - taper * self.oversampling - ringing

    def tap_phases(self, delays: ArrayLike, picked: slice = slice(None)) -> np.ndarray:
        """(subcarriers, taps): what turns taps at these delays, in DAC samples, into the response."""
        return np.exp(-2j * np.pi * np.outer(self.offsets[picked], np.asarray(delays)) / self.transform_size)

    def spread_samples(self, seconds: float | None) -> float:
        """A delay spread in samples before oversampling; by default, one that the prefix covers."""
        return self.cyclic_prefix / 16 if seconds is None else seconds * self.sample_rate

    def modulate(self, symbols: np.ndarray) -> np.ndarray:
        """(symbols, subcarriers, width) to (samples, width), keeping the mean power of a column.

        Streams go through `kernels/synthesis.py`. This is for pilots, whose signs must not depend on the processor.
        """
        from scipy import fft  # slow to load, and narrowband runs never need it

        size, prefix, below = self.transform_size, self.prefix_length, self.subcarriers // 2
        out = np.empty((len(symbols), self.symbol_length, symbols.shape[2]), np.complex64)
        scale = np.float32(self.subcarriers**-0.5)
        # One symbol at a time stays in cache, and rounds alike however the stream is cut.
        for symbol, samples in zip(symbols, out, strict=True):
            body = samples[prefix:]
            np.multiply(symbol[below:], scale, out=body[: self.subcarriers - below])
            body[self.subcarriers - below : size - below] = 0
            np.multiply(symbol[:below], scale, out=body[size - below :])
            body[:] = fft.ifft(body, axis=0, norm="forward", overwrite_x=True)
            samples[:prefix] = body[size - prefix :]
        return out.reshape(-1, symbols.shape[2])

    def demodulate(self, frames: np.ndarray) -> np.ndarray:
        """(symbols, symbol_length, width) to (symbols, subcarriers, width): the inverse of `modulate`."""
        from ..kernels.analysis import demodulate  # compiled only under OFDM

        return demodulate(
            frames.reshape(-1, frames.shape[2]), self.transform_size, self.prefix_length, self.subcarriers
        )
