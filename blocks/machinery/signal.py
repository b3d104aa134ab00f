"""What is known about an output before the first sample, in three parts."""

import math
from dataclasses import dataclass, fields, replace
from fractions import Fraction

import numpy as np

from .numerology import Numerology


@dataclass(frozen=True)
class Items:
    """What one sample, or one update's value, looks like."""

    shape: tuple[int, ...]
    dtype: str = "complex64"
    users: tuple[int, ...] | None = None  # each user's antenna count

    @property
    def item_bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


@dataclass(frozen=True)
class Extent:
    """How a source unfolds over the run."""

    period: int | None = None  # the step in index between updates, where that is regular
    length: int | None = None  # samples after which the source has no more
    cycle: int | None = None  # samples after which the source repeats itself


@dataclass(frozen=True)
class Timing:
    """How an OFDM signal relates to the symbol stream. The defaults describe a narrowband one."""

    expansion: Fraction = Fraction(1)  # the step in index here for each symbol vector of the run
    sample_rate: float | None = None  # of a wideband time signal, and of a DAC's `state`
    occupancy: float = 1.0  # the share of the DACs' band that the subcarriers fill
    delays: tuple[int, ...] | None = None  # of a multipath channel's taps, in samples
    multiple: int = 1  # symbol vectors in one OFDM symbol; a run holds a whole number of them
    grid: Numerology | None = None  # of a time signal, and of updates whose index counts its samples
    taper: int | None = None  # of a time signal's symbols, where the modulator is known
    is_filtered: bool = False  # the reconstruction filter has acted on this time signal, so an air must not apply it

    @property
    def is_wideband(self) -> bool:
        """Whether a port's samples are an OFDM time signal."""
        return self.sample_rate is not None


@dataclass(frozen=True)
class Signal(Timing, Extent, Items):
    """What is known about an output before the first sample: its `Items`, `Extent` and `Timing`.

    Most blocks need only `Signal(shape)`, or `dataclasses.replace` on an input's.
    """

    @property
    def timing(self) -> Timing:
        return Timing(*(getattr(self, field.name) for field in fields(Timing)))

    def made_from(self, source: "Signal") -> "Signal":
        """A block that gives only `Signal(shape)` for what it makes of an OFDM time signal keeps that one's timing."""
        if source.is_wideband and self.shape == source.shape and self.timing == Timing():
            return replace(self, **vars(source.timing))
        return self
