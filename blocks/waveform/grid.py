"""What blocks on an OFDM grid share."""

from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from ...common.errors import InputError
from ...common.rounding import divide_up
from .. import parameters as p
from ..core.block import Block
from ..core.declarations import Waveform
from ..core.numerology import Numerology
from ..core.ports import Signal, Updates
from ..standards.channels import GRIDS, channel_of_grid, loaded_subcarriers

_MAX_SYMBOL_BYTES = 2**29


def check_update_size(matrices: int, streams: int, antennas: int, symbol_length: int = 0) -> None:
    if (size := max(16 * matrices * streams * antennas, 8 * symbol_length * antennas)) > _MAX_SYMBOL_BYTES:
        raise InputError(
            f"one {'OFDM symbol or ' * bool(symbol_length)}channel update would take {size / 2**20:,.0f} MiB, past the "
            f"limit of {_MAX_SYMBOL_BYTES // 2**20}; use fewer {'subcarriers, ' * bool(symbol_length)}taps or antennas"
        )


class Grid(Numerology):
    """A numerology, with the signals that blocks make on it."""

    def time_signal(self, width: int, users: tuple[int, ...] | None = None) -> Signal:
        return Signal((width,), users=users, expansion=self.expansion, sample_rate=self.dac_rate, grid=self)

    def grid_signal(self, width: int, users: tuple[int, ...] | None = None) -> Signal:
        shape = (self.subcarriers, width)
        return Signal(shape, users=users, expansion=Fraction(1, self.loaded), multiple=self.loaded)

    def check_memory(self, matrices: int, streams: int, antennas: int) -> None:
        check_update_size(matrices, streams, antennas, self.symbol_length)


class GridBlock(Block):
    """A block that knows the grid: a preset, with any of its figures replaced."""

    made_for: ClassVar[Waveform] = "ofdm"

    preset = p.GRID
    fft_size = p.FFT_SIZE
    subcarriers = p.SUBCARRIERS
    cyclic_prefix = p.CYCLIC_PREFIX
    oversampling = p.OVERSAMPLING
    sample_rate = p.SAMPLE_RATE.with_default(None)
    channel_width = p.CHANNEL_WIDTH.added()
    load = p.LOAD

    def make_grid(self) -> Grid:
        named = GRIDS[self.preset]
        size = self.fft_size or named.fft_size
        count = self.subcarriers or max(named.subcarriers * size // named.fft_size, 1)
        prefix = named.prefix * size // named.fft_size if self.cyclic_prefix is None else self.cyclic_prefix
        if count > size or prefix > size:
            raise InputError(f"subcarriers ({count}) and cyclic_prefix ({prefix}) may not exceed fft_size ({size})")
        rate = self.sample_rate or size * named.spacing
        channel = channel_of_grid(named, size, count, rate / size, self._later_setting("channel_width"))
        load = loaded_subcarriers(count, self._later_setting("load")) / count
        return Grid(size, count, prefix, self.oversampling, rate, channel, load)

    def _later_setting(self, name: str) -> Any:
        """Its default, where a user's subclass has given the name another meaning."""
        ours = vars(GridBlock)[name]
        return getattr(self, name) if getattr(type(self), name) is ours else ours.default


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


def in_time(symbols: np.ndarray, grid: Numerology | None) -> np.ndarray:
    """What each user would receive over a plain wire."""
    return grid.modulate(symbols.reshape(-1, grid.subcarriers, symbols.shape[1])) if grid else symbols
