"""What travels between blocks, and how a block describes its ports."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputError
from .band import Band
from .numerology import Numerology

ERROR_VARIANCE = "error_variance"  # in an estimate's metadata: the variance of an entry's error
SPOILT = "spoilt"  # in the metadata of a frame's symbols: many of them may be wrong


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
    """How an OFDM or a sampled signal relates to the symbol stream. The defaults describe a narrowband one."""

    expansion: Fraction = Fraction(1)  # the step in index here for each symbol vector of the run
    sample_rate: float | None = None  # of a wideband time signal, and of a DAC's `state`
    occupancy: float = 1.0  # the share of the DACs' band that the subcarriers fill
    delays: tuple[int, ...] | None = None  # of a multipath channel's taps, in samples
    multiple: int = 1  # symbol vectors in one OFDM symbol; a run holds a whole number of them
    grid: Numerology | None = None  # of a time signal, and of updates whose index counts its samples
    taper: int | None = None  # of a time signal's symbols, where the modulator is known
    is_filtered: bool = False  # the reconstruction filter has acted on this time signal, so an air must not apply it
    band: Band | None = None  # of a sampled waveform, and of the channels and precoders for it
    delay: int = 0  # the samples by which a time signal lags behind the symbol stream
    tail: int = 0  # those for which it rings on after that
    loudness: float | None = None  # of a sampled waveform, if known: the power of its loud stretches, for a mean of 1
    load: float = 1.0  # of an OFDM estimate and what is made of it: the share of the subcarriers that carry symbols

    @property
    def is_wideband(self) -> bool:
        """Whether a port's samples are a time signal, of OFDM or of a sampled waveform."""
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


@dataclass(frozen=True)
class Port:
    """An input or output of a block.

    A `samples` port carries an array with time on axis 0. An `updates` port carries `Updates`. A `layout`
    input carries nothing: it only lets a block see the `Signal` of an output.

    `shape` gives the axes of one item in words, such as "Nu, Nb"; `help` and GNU Radio go by it. An output
    lists the metadata of its updates in `carries`, and an input lists those that it `needs`.
    """

    name: str
    kind: Literal["samples", "updates", "layout"] = "samples"
    dtype: str | None = "complex64"  # None takes any
    optional: bool = False
    _: KW_ONLY
    shape: str | None = field(default=None, compare=False)
    carries: tuple[str, ...] | None = field(default=None, compare=False)  # None: not stated, so checked as they come
    needs: tuple[str, ...] = field(default=(), compare=False)
    help: str = field(default="", compare=False)

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(self.shape.replace(",", " ").split()) if self.shape else ()

    def lacking(self, metadata: Sequence[str], source: str) -> InputError:
        purpose = f"; it takes {self.help}" if self.help else ""
        return InputError(f"port {self.name!r} needs {', '.join(metadata)} in the metadata of {source}{purpose}")


class Span(NamedTuple):
    """The samples that one call covers."""

    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


class Updates:
    """Values that each hold from a sample index until the next: `value[i]` from `index[i]` on.

    Their metadata is in `extra`: named arrays, each with one entry per update. There may be no update at all.
    Outside a graph, `layout` holds the `Signal` of the port that they came from, with its users and timing.
    """

    __slots__ = ("extra", "index", "layout", "value")

    def __init__(self, index: ArrayLike, value: ArrayLike, **extra: np.ndarray) -> None:
        self.index, self.value, self.extra = np.asarray(index, np.int64), np.asarray(value), extra
        self.layout: Signal | None = None
        for array in self.value, *extra.values():
            if self.index.ndim != 1 or array.shape[:1] != self.index.shape:
                raise InputError(f"updates need one value for each of their {self.index.size} indices")

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, which: Any) -> "Updates":
        """Some of the updates, by a slice or an index array."""
        some = Updates(self.index[which], self.value[which], **{k: a[which] for k, a in self.extra.items()})
        some.layout = self.layout
        return some

    def __repr__(self) -> str:
        return f"Updates(index={self.index}, value={self.value.dtype}{self.value.shape}, extra={list(self.extra)})"

    def at(self, index: ArrayLike) -> "Updates":
        """The same values, holding from other indices."""
        moved = Updates(index, self.value, **self.extra)
        moved.layout = self.layout and replace(self.layout, period=None)
        return moved

    def described(self, layout: Signal | None) -> "Updates":
        """The same updates, with this `layout`."""
        same = Updates(self.index, self.value, **self.extra)
        same.layout = layout
        return same

    def without_private(self) -> "Updates":
        """The updates less the arrays whose names start with an underscore."""
        public = {name: array for name, array in self.extra.items() if name[0] != "_"}
        return self if len(public) == len(self.extra) else Updates(self.index, self.value, **public)

    @staticmethod
    def join(parts: "list[Updates]") -> "Updates":
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        shared = [name for name in parts[0].extra if all(name in part.extra for part in parts)]
        extra = {name: np.concatenate([part.extra[name] for part in parts]) for name in shared}
        index, value = np.concatenate([p.index for p in parts]), np.concatenate([p.value for p in parts])
        joined = Updates(index, value, **extra)
        joined.layout = parts[0].layout
        return joined

    @staticmethod
    def none(signal: Signal) -> "Updates":
        return _no_updates(signal.shape, signal.dtype)


@lru_cache(maxsize=64)
def _no_updates(shape: tuple[int, ...], dtype: str) -> Updates:
    return Updates([], np.empty((0, *shape), dtype))


def matrix_port(name: str, optional: bool = False, **declared: Any) -> Port:
    """A port for channel or precoder updates, which stay in double precision."""
    return Port(name, "updates", "complex128", optional, **declared)


def error_variances(estimates: Updates) -> np.ndarray:
    """What an estimator says of each of its estimates; zero where nothing is said."""
    return estimates.extra.get(ERROR_VARIANCE, np.zeros(len(estimates)))


def expect_shape(port: str, signal: Signal, shape: tuple[int, ...], reason: str) -> None:
    if signal.shape != shape:
        raise InputError(f"port {port!r} carries items of shape {signal.shape}, but {reason} needs {shape}")


def matrix_shape(port: str, signal: Signal) -> tuple[int, int]:
    if len(signal.shape) != 2:
        raise InputError(f"port {port!r} carries items of shape {signal.shape}, but needs a matrix")
    return signal.shape[0], signal.shape[1]
