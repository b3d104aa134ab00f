"""What a multipath channel and the filter make of whole OFDM symbols: the receivers' samples, or their subcarriers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...common.rounding import divide_up, round_up
from ..air.receiver_noise import ReceiverNoise
from ..core.deferred import Deferred
from ..core.numerology import Numerology
from ..kernels.analysis import demodulate, subcarriers
from ..kernels.buffers import aligned
from ..kernels.carrier_products import Packed, apply_per_subcarrier, pack_matrices, pack_response
from ..kernels.matmul import apply_matrices
from ..kernels.prefix_echoes import add_echoes, differences
from ..kernels.synthesis import Shape, synthesise
from ..kernels.threads import in_parts
from ..kernels.time_samples import TimeSamples

_MOST_RESPONSE_BYTES = 2**26
_SYMBOLS_PER_RESPONSE = 8  # between a channel that holds for a slot or more, and one that moves with every symbol
_BATCH = 8  # symbols in time; more at once would not stay in cache
_BATCH_BYTES = 2**22  # on the antennas' subcarriers; a larger batch reads the channel's response less often


class Overlap(NamedTuple):
    """Overlap-save: transforms of `size` rows, of which the last `hop` are a true convolution."""

    size: int
    hop: int


def _cheapest_overlap(length: int, delays: tuple[int, ...], streams: int, antennas: int) -> Overlap | None:
    """None where a product for each tap is cheaper. Costs are multiply-adds for a symbol of `length` rows."""
    entries, longest = streams * antennas, max(delays)
    costs: dict[Overlap | None, float] = {None: length * len(delays) * entries}
    for size in (2**exponent for exponent in range(6, 17)):
        if size > longest and 8 * size * entries <= _MOST_RESPONSE_BYTES:
            runs = divide_up(length, size - longest)
            each = runs * (entries + 2 * (streams + antennas) * math.log2(size))
            costs[Overlap(size, divide_up(length, runs))] = size * (
                each + len(delays) * entries / _SYMBOLS_PER_RESPONSE
            )
    return min(costs, key=costs.__getitem__)


class Propagation:
    """What all of a run's channels share. `delays` is None for channels that are known only on the subcarriers."""

    def __init__(
        self, grid: Numerology, delays: tuple[int, ...] | None, shape: tuple[int, ...], gains: np.ndarray | None
    ) -> None:
        """`shape` is (Nu, Nb), and `gains` the filter's amplitude on each bin of a symbol, from the lowest."""
        self.grid, self.delays, self.streams = grid, delays, shape[0]
        self.batch = round_up(_BATCH_BYTES // (8 * grid.subcarriers * shape[1]) + 1, _BATCH)
        self.gains = None if gains is None else gains.astype(np.float32)[:, None]
        self.overlap = _cheapest_overlap(grid.symbol_length, delays, *shape) if delays else None
        self.history = self.overlap.size - self.overlap.hop if self.overlap else max(delays or (0,))

    @cached_property
    def most_differing(self) -> int:
        """The samples of a prefix whose echoes are still cheaper to add than the whole convolution is."""
        delays = np.array(self.delays or (0,))
        products = np.cumsum([(delays >= delays.max() - row).sum() for row in range(delays.max())])
        return int(products.searchsorted(self.grid.symbol_length, "right"))

    @cached_property
    def subcarrier_phases(self) -> np.ndarray:
        return self.grid.tap_phases(self.delays or ()).astype(np.complex64)

    @cached_property
    def subcarrier_gains(self) -> np.ndarray:
        """(subcarriers, 2·Nu), for each rail: NumPy is slow to spread a column over short rows."""
        assert self.gains is not None
        return self.gains[self.grid.offsets + self.grid.transform_size // 2].repeat(2 * self.streams, axis=1)

    @cached_property
    def overlap_phases(self) -> np.ndarray:
        assert self.overlap and self.delays
        size = self.overlap.size
        return np.exp(-2j * np.pi * np.outer(np.arange(size) - size // 2, self.delays) / size).astype(np.complex64)


class Channel:
    """One update. Its methods take the rows at which some symbols start."""

    def __init__(self, way: Propagation, matrices: np.ndarray) -> None:
        self.way, self._grid, self._matrices = way, way.grid, matrices

    @cached_property
    def _response(self) -> Packed:
        if self.way.delays:
            return pack_response(self._matrices, self.way.subcarrier_phases)
        return pack_matrices(self._matrices)

    @cached_property
    def _taps(self) -> Packed:
        return pack_matrices(self._matrices)

    @cached_property
    def _overlap_response(self) -> Packed:
        return pack_response(self._matrices, self.way.overlap_phases)

    def forget(self) -> None:
        """Free the responses: a chunk may hold a channel for every symbol."""
        for name in ("_response", "_taps", "_overlap_response"):
            vars(self).pop(name, None)

    def in_time(self, samples: TimeSamples, starts: np.ndarray) -> np.ndarray:
        """(samples, Nu)"""
        grid, way = self._grid, self.way
        form = Shape(grid.transform_size, grid.prefix_length)
        if not way.delays:
            heard = synthesise(self._unfiltered_subcarriers(samples, starts), form)
        elif way.overlap:
            heard = self._by_transforms(samples, starts, way.overlap)
        else:
            heard = self._tap_by_tap(samples, starts, way.delays)
        if way.gains is not None:  # every antenna has the same filter, so it may act here, on fewer signals
            bins = demodulate(heard, form.size, form.prefix, form.size)
            bins.view(np.float32)[...] *= 1 - way.gains
            heard -= synthesise(bins, form)
        return heard

    def on_subcarriers(self, samples: TimeSamples, starts: np.ndarray) -> np.ndarray:
        """(symbols, subcarriers, Nu): what a demodulator makes of `in_time`.

        Where all that the taps reach of a prefix is an exact copy of the body's end, the convolution is cyclic, and
        so a product on each subcarrier. That is checked on the samples of every symbol. Where few of them differ, as
        behind a channel filter, their echoes are added to that product.
        """
        grid, way, longest = self._grid, self.way, max(self.way.delays or (0,))
        is_quick = np.zeros(len(starts), bool)
        if longest <= grid.prefix_length:
            deltas, lengths = differences(samples, starts + grid.prefix_length - longest, longest, grid.transform_size)
            is_quick = lengths <= way.most_differing
        if not is_quick.any():
            return demodulate(self.in_time(samples, starts), grid.transform_size, grid.prefix_length, grid.subcarriers)
        bins = self._unfiltered_subcarriers(samples, starts)
        if (lengths := lengths * is_quick).any():
            add_echoes(deltas, lengths, self._taps, np.array(way.delays, np.int64), grid.transform_size, bins)
        if way.gains is not None:
            bins.view(np.float32)[...] *= way.subcarrier_gains
        if not is_quick.all():
            bins[~is_quick] = self.on_subcarriers(samples, starts[~is_quick])
        return bins

    def _unfiltered_subcarriers(self, samples: TimeSamples, starts: np.ndarray) -> np.ndarray:
        grid = self._grid
        sent = subcarriers(samples, starts + grid.prefix_length, grid.transform_size, grid.subcarriers)
        return apply_per_subcarrier(self._response, sent)

    def _by_transforms(self, samples: TimeSamples, starts: np.ndarray, overlap: Overlap) -> np.ndarray:
        """No transform reaches past its symbol's end, so a result does not depend on where a chunk ends."""
        (size, hop), length = overlap, self._grid.symbol_length
        ends = np.minimum(np.arange(hop, length + hop, hop), length)
        bins = subcarriers(samples, (starts[:, None] + ends - size).ravel(), size, size)
        runs = synthesise(apply_per_subcarrier(self._overlap_response, bins), Shape(size))
        runs = runs.reshape(len(starts), len(ends), size, -1)
        heard = np.empty((len(starts), length, self.way.streams), np.complex64)
        for run, end in enumerate(ends):
            heard[:, end - hop : end] = runs[:, run, size - hop :]
        return heard.reshape(-1, self.way.streams)

    def _tap_by_tap(self, samples: TimeSamples, starts: np.ndarray, delays: tuple[int, ...]) -> np.ndarray:
        length, longest = self._grid.symbol_length, max(delays)
        heard, edges = np.zeros((len(starts), length, self.way.streams), np.complex64), np.array([0, length])
        for start, out in zip(starts.tolist(), heard, strict=True):
            rows = samples.rows(start - longest, start + length)
            for tap, delay in zip(self._matrices, delays, strict=True):
                out += apply_matrices(tap[None], edges, rows[longest - delay :][:length])
        return heard.reshape(-1, self.way.streams)


@dataclass
class DeferredRx(Deferred):
    """Whole symbols at the receivers. From symbol `edges[i]` on, `channels[i]` holds."""

    way: Propagation
    channels: list[Channel]
    edges: np.ndarray
    sent: TimeSamples
    starts: np.ndarray  # each symbol's first row in `sent`
    noise: ReceiverNoise
    first: int  # the number of the first symbol
    threads: int

    def __post_init__(self) -> None:
        self.grid: Numerology = self.way.grid
        self.shape = (len(self.starts) * self.grid.symbol_length, self.way.streams)

    def values(self, threads: int = 1) -> np.ndarray:
        return self._made(Channel.in_time, self.noise.add, self.grid.symbol_length, _BATCH).reshape(self.shape)

    def on_subcarriers(self) -> np.ndarray:
        return self._made(Channel.on_subcarriers, self.noise.add_on_subcarriers, self.grid.subcarriers, self.way.batch)

    def _made(
        self,
        propagate: Callable[[Channel, TimeSamples, np.ndarray], np.ndarray],
        add_noise: Callable[[int, np.ndarray], None],
        rows: int,
        batch: int,
    ) -> np.ndarray:
        out, length = aligned((len(self.starts), rows, self.way.streams), np.complex64), self.grid.symbol_length

        def part(first_row: int, last_row: int) -> None:
            edges = self.edges.clip(first_row // length, last_row // length).tolist()
            for channel, (first, last) in zip(self.channels, pairwise(edges), strict=True):
                for start in range(first, last, batch):
                    some = slice(start, min(start + batch, last))
                    out[some] = propagate(channel, self.sent, self.starts[some]).reshape(out[some].shape)
                    add_noise(self.first + start, out[some])
                if last > first and channel is not self.channels[-1]:
                    channel.forget()

        in_parts(part, len(self), self.threads, _BATCH * length)
        return out
