"""The mean power of a live graph's output, as a figure that holds still, by which `level_dbfs` scales it.

The DACs' α gives Gaussian symbols the precoder's power, so that is the figure to begin with. Few QAM streams, a
filter or an amplifier give another. The figure moves to the measured one only where the two clearly differ, and
only where a receiver can bear it. Every choice rests on earlier samples alone, so none depends on the chunks.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...blocks.core.roles import setting
from ...blocks.kernels.fixed_point import row_powers
from ...blocks.kernels.silence import SILENT
from ...common.notices import Warn
from .bursts import Framing
from .live_graph import LiveGraph

# These count independent samples: symbol vectors, or fewer where a sampled waveform fills only part of its rate.
_FIRST_WINDOW = 1024
_MEMORY = 2**18
_LONGEST_BURST = 2**15  # a longer one is an endless stream, in which the figure may move
_STANDARD_ERRORS = 3.5
_CLOSE = 0.007  # 0.03 dB
_AT_LEVEL_DB = 1.0  # symbols that are further from their stated level teach nothing
_NOTABLE_DB = 0.5
_OF_THE_DACS = ("bits", "quantizer", "gamma")


def _after_so_many(is_data: np.ndarray, start: int, count: int) -> int:
    """The place by which `count` samples of data have come since `start`; past the end if they never do."""
    if count <= 0 or is_data[start : start + count].all():
        return start + max(count, 0)
    return start + int(np.cumsum(is_data[start:]).searchsorted(count)) + 1


class _MeanPower:
    """Gathers the powers of samples, window by window, and holds a figure for their mean."""

    def __init__(self, held: float | None) -> None:
        self.held = held
        self.restart()

    def restart(self) -> None:
        # The count, the powers, their squares, and the powers of the symbols.
        self.window, self.total = np.zeros(4), np.zeros(4)

    def add(self, powers: np.ndarray, of_symbols: np.ndarray) -> None:
        self.window += len(powers), powers.sum(), (powers * powers).sum(), of_symbols.sum()

    def close_window(self, spacing: float, is_usable: bool = True) -> None:
        """One in `spacing` of the samples is independent."""
        window, self.window = self.window, np.zeros(4)
        if not (is_usable and window[0]):
            return
        self.total = window + self.total * min(_MEMORY * spacing / max(self.total[0], 1), 1)
        count, (mean, square) = self.total[0], self.total[1:3] / self.total[0]
        error = math.sqrt(max(square - mean**2, 0) * spacing / count)
        if self.held is None or abs(mean - self.held) > max(_STANDARD_ERRORS * error, _CLOSE * mean):
            self.held = mean


class SteadyPower:
    """Made between two steps of the graph, and then told of each."""

    def __init__(self, graph: LiveGraph) -> None:
        self._graph, sent = graph, graph.plan.signals[str(graph.plan.parts.transmitted.port)]
        self._framing, self._delay = Framing.of(graph.granule, sent.expansion), sent.delay
        self._modelled = graph.streams / sent.shape[0] * (sent.grid.load if sent.grid else 1)
        self._row = int(graph.chain.position * sent.expansion)  # the next output sample
        self._ahead = np.zeros(self._delay)  # the symbols' power, for the output samples that are still to come
        self._unframed = np.zeros(0)  # and for the symbols that fill no frame yet
        self._tagged: list[int] = []  # output samples at which bursts will begin
        self._was_silent: bool | None = None  # None until there have been symbols
        self._burst_start = -math.inf
        self._known: dict[Any, tuple[_MeanPower, _MeanPower]] = {}  # of data and of pilots, by the DACs' settings
        self._settings: list[Any] = []
        self._astray, self._judged = np.zeros(3), 0.0
        self._follow_settings()

    @property
    def power(self) -> float:
        """An antenna's, for data."""
        return self._data.held or self._modelled

    def _follow_settings(self) -> None:
        """What was learnt of some DACs holds again when a sweep returns to them."""
        plan, frames = self._graph.plan, self._graph.frames
        settings: list[Any] = [bool(frames and frames.taken), *(node.block.values for node in plan.nodes)]
        if settings == self._settings:
            return
        self._settings = [settings[0], *map(dict, settings[1:])]
        dac = plan.parts.block_for("dac", "level_dbfs").block
        key = tuple(str(setting(dac, name)) for name in _OF_THE_DACS)
        self._data, self._pilots = self._known.setdefault(key, (_MeanPower(self._modelled), _MeanPower(None)))
        self._data.restart()
        self._pilots.restart()

    @property
    def _spacing(self) -> float:
        plan = self._graph.plan
        sent = plan.signals[str(plan.parts.transmitted.port)]
        return 1 / sent.band.occupancy if sent.band else max(float(sent.expansion), 1)

    def follow(self, powers: np.ndarray, burst_starts: Sequence[int]) -> tuple[list[int], list[float]]:
        """For the power of each sample of the last step: the edges of some pieces, and the figure for each."""
        self._follow_settings()
        first, self._row = self._row, self._row + len(powers)
        of_symbols = self._symbol_powers(len(powers))
        is_data = (of_symbols > SILENT**2) & (powers > 0)
        if self._graph.frames:
            return self._in_frames(first, powers, of_symbols, is_data)
        edges, held, spacing = [0], [self.power], self._spacing
        starts, done = self._bursts_in(first, is_data, burst_starts), 0
        while done < len(powers):
            wanted = math.ceil(max(_FIRST_WINDOW * spacing, self._data.total[0] / 8) - self._data.window[0])
            stop = min(self._next_free_place(first, _after_so_many(is_data, done, wanted), starts), len(powers))
            self._add_data(slice(done, stop), powers, of_symbols, is_data)
            if (done := stop) < len(powers):
                self._close_window(spacing)
                if stop == edges[-1]:
                    held[-1] = self.power
                elif self.power != held[-1]:
                    edges.append(stop)
                    held.append(self.power)
        return [*edges, len(powers)], held

    def _symbol_powers(self, count: int) -> np.ndarray:
        """For each of the next output samples, that of the symbols which it carries."""
        taken, made = self._framing[:2]
        powers = row_powers(np.ascontiguousarray(self._graph.feed.chunk, np.complex64))
        if (taken, made) != (1, 1):
            powers = np.concatenate([self._unframed, powers])
            powers, self._unframed = np.split(powers, [len(powers) // taken * taken])
            powers = powers.reshape(-1, taken).mean(axis=1).repeat(made)
        if len(self._ahead) or len(powers) < count:
            powers = np.concatenate([self._ahead, powers, np.zeros(max(count - len(self._ahead) - len(powers), 0))])
        self._ahead = powers[count:]
        return powers[:count]

    def _bursts_in(self, first: int, is_data: np.ndarray, burst_starts: Sequence[int]) -> np.ndarray:
        """Where the last burst before the chunk began, and where others do in it: by a tag, or after silence."""
        taken, made = self._framing[:2]
        began = self._graph.chain.position - len(self._graph.feed.chunk)
        self._tagged += [(began + start) // taken * made + self._delay for start in burst_starts]
        starts = [row - first for row in self._tagged if first <= row < self._row]
        self._tagged = [row for row in self._tagged if row >= self._row]
        if self._was_silent or not is_data.all():
            rising = np.flatnonzero(is_data & np.concatenate([[self._was_silent is not False], ~is_data[:-1]]))
            starts += rising[self._was_silent is None :].tolist()
        if self._was_silent is not None or is_data.any():
            self._was_silent = not is_data[-1]
        found = np.array([self._burst_start - first, *sorted(starts)])
        self._burst_start = first + found[-1]
        return found

    def _next_free_place(self, first: int, earliest: int, starts: np.ndarray) -> int:
        """From where a new figure may hold: a burst's start, or outside bursts that of an OFDM symbol."""
        later = int(starts.searchsorted(earliest))
        place = math.ceil(max(earliest, starts[later - 1] + _LONGEST_BURST * self._spacing))
        place += (self._delay - first - place) % self._framing.made
        return int(starts[later : later + 1].min(initial=place))

    def _in_frames(
        self, first: int, powers: np.ndarray, of_symbols: np.ndarray, is_data: np.ndarray
    ) -> tuple[list[int], list[float]]:
        """The figures move only between sounding frames.

        The pilots have their own, since the size that DACs give them depends on the bits.
        """
        assert self._graph.frames
        frame, edges, held = self._graph.frames.frame, [0], []
        while (start := edges[-1]) < len(powers):
            if not (place := (first + start - self._delay) % frame.period_samples):
                self._pilots.close_window(1)
                if self._data.window[0] >= _FIRST_WINDOW * self._spacing:
                    self._close_window(self._spacing)
            is_pilot = place < len(frame.sounding)
            left = (len(frame.sounding) if is_pilot else frame.period_samples) - place
            edges.append(min(start + left, len(powers)))
            piece = slice(start, edges[-1])
            if is_pilot and first + start >= self._delay:
                self._pilots.add(powers[piece], of_symbols[piece])
            else:
                self._add_data(piece, powers, of_symbols, is_data)
            held.append((is_pilot and self._pilots.held) or self.power)
        return edges, held

    def _add_data(self, piece: slice, powers: np.ndarray, of_symbols: np.ndarray, is_data: np.ndarray) -> None:
        kept = slice(None) if is_data[piece].all() else is_data[piece]
        self._data.add(powers[piece][kept], of_symbols[piece][kept])

    def _close_window(self, spacing: float) -> None:
        """A light load, an idle user or a quiet burst must not turn the gain up."""
        count, energy, _, of_symbols = self._data.window
        is_at_level = abs(10 * math.log10(of_symbols / count)) < _AT_LEVEL_DB
        self._judged += count
        if not is_at_level:
            self._astray += count, energy / self.power, of_symbols
        self._data.close_window(spacing, is_at_level)

    def warnings(self) -> list[str]:
        count, energy, of_symbols = self._astray
        if not count or abs(off_db := 10 * math.log10((energy + self._judged - count) / self._judged)) < _NOTABLE_DB:
            return []
        return [
            Warn.level_missed(
                f"the power sent is {abs(off_db):.1f} dB {'above' if off_db > 0 else 'below'} level_dbfs "
                f"(--level-dbfs), by an amount that depends on the bits: for {count / self._judged:.0%} of the time, "
                f"the symbols had {of_symbols / count:.2g} times their stated power. The cause may be another "
                "input_level (--input-level), idle users or a light load"
            )
        ]
