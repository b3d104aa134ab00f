"""The OFDM grid, and the transforms between it and time."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import fft

from ...common.errors import InputError
from ...common.rounding import divide_up
from .. import parameters as p
from ..block import Block
from ..ports import Signal, Updates
from .declarations import Waveform

# FFT size, subcarriers, normal prefix, subcarrier spacing in Hz
_PRESETS = {
    "lte5": (512, 300, 36, 15e3),
    "lte10": (1024, 600, 72, 15e3),
    "lte20": (2048, 1200, 144, 15e3),
    "nr20": (1024, 612, 72, 30e3),
}
_OCCUPIED_SHARE = 0.9  # of the channel spacing, as in LTE
_MAX_SYMBOL_BYTES = 2**29


@dataclass(frozen=True)
class Grid:
    fft_size: int
    subcarriers: int
    cyclic_prefix: int
    oversampling: int
    sample_rate: float  # before oversampling
    channel_spacing: float  # Hz, to the centre of the adjacent channel

    @cached_property
    def offsets(self) -> np.ndarray:
        """Each occupied subcarrier's distance from DC, in subcarriers."""
        return np.arange(self.subcarriers) - self.subcarriers // 2

    @property
    def transform_size(self) -> int:
        return self.fft_size * self.oversampling

    @property
    def symbol_length(self) -> int:
        """DAC samples in one OFDM symbol."""
        return (self.fft_size + self.cyclic_prefix) * self.oversampling

    @property
    def dac_rate(self) -> float:
        return self.sample_rate * self.oversampling

    @property
    def bandwidth(self) -> float:
        return self.subcarriers * self.sample_rate / self.fft_size

    @property
    def expansion(self) -> Fraction:
        return Fraction(self.symbol_length, self.subcarriers)

    def spread_samples(self, seconds: float | None) -> float:
        """A delay spread in samples before oversampling; by default, one that the prefix covers."""
        return self.cyclic_prefix / 16 if seconds is None else seconds * self.sample_rate

    def time_signal(self, width: int, users: tuple[int, ...] | None = None) -> Signal:
        return Signal((width,), users=users, expansion=self.expansion, sample_rate=self.dac_rate)

    def grid_signal(self, width: int, users: tuple[int, ...] | None = None) -> Signal:
        shape = (self.subcarriers, width)
        return Signal(shape, users=users, expansion=Fraction(1, self.subcarriers), multiple=self.subcarriers)

    def check_memory(self, matrices: int, streams: int, antennas: int) -> None:
        size = max(16 * matrices * streams * antennas, 8 * self.symbol_length * antennas)
        if size > _MAX_SYMBOL_BYTES:
            raise InputError(
                f"one OFDM symbol or channel update would take {size / 2**20:,.0f} MiB, past the limit of "
                f"{_MAX_SYMBOL_BYTES // 2**20}; use fewer subcarriers, taps or antennas"
            )

    def modulate(self, symbols: np.ndarray) -> np.ndarray:
        """(symbols, subcarriers, width) to (samples, width), keeping the mean power of a column."""
        size, prefix, below = (
            self.transform_size,
            self.symbol_length - self.transform_size,
            self.subcarriers // 2,
        )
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
        out = np.empty((len(frames), self.subcarriers, frames.shape[2]), np.complex64)
        for samples, symbol in zip(frames, out, strict=True):
            spectrum = fft.fft(samples[-self.transform_size :], axis=0, norm="forward")
            np.multiply(spectrum[self.offsets], np.float32(self.subcarriers**0.5), out=symbol)
        return out


class GridBlock(Block):
    """A block that knows the grid: a preset, with any of its figures replaced."""

    made_for: ClassVar[Waveform] = "ofdm"

    preset = p.GRID
    fft_size = p.FFT_SIZE
    subcarriers = p.SUBCARRIERS
    cyclic_prefix = p.CYCLIC_PREFIX
    oversampling = p.OVERSAMPLING
    sample_rate = p.SAMPLE_RATE.with_default(None)

    def make_grid(self) -> Grid:
        usual_size, usual_count, usual_prefix, spacing = _PRESETS[self.preset]
        size = self.fft_size or usual_size
        count = self.subcarriers or max(usual_count * size // usual_size, 1)
        prefix = usual_prefix * size // usual_size if self.cyclic_prefix is None else self.cyclic_prefix
        if count > size or prefix > size:
            raise InputError(f"subcarriers ({count}) and cyclic_prefix ({prefix}) may not exceed fft_size ({size})")
        rate = self.sample_rate or size * spacing
        share = 0.918 if (self.preset, count) == ("nr20", usual_count) else _OCCUPIED_SHARE  # 18.36 of 20 MHz
        return Grid(size, count, prefix, self.oversampling, rate, count * rate / size / share)


class Framer:
    """Gathers a stream into whole frames, keeping the rest for the next call."""

    def __init__(self, length: int) -> None:
        self._length, self._held = length, 0
        self._parts: list[np.ndarray] = []

    def frames(self, samples: np.ndarray) -> np.ndarray:
        if self._held + len(samples) < self._length:
            self._parts += [samples.copy()] if len(samples) else []
            self._held += len(samples)
            return samples[:0].reshape(0, self._length, *samples.shape[1:])
        samples = np.concatenate([*self._parts, samples]) if self._parts else samples
        count, self._held = divmod(len(samples), self._length)
        self._parts = [samples[-self._held :].copy()] if self._held else []
        return samples[: count * self._length].reshape(count, self._length, *samples.shape[1:])


def by_symbol(updates: Updates, length: int) -> Updates:
    """Updates counted in OFDM symbols of `length` indices; one inside a symbol waits for the next."""
    return updates.at(divide_up(updates.index, length))
