"""A native block's sample streams: their buffers, their index through restarts, their bursts and their tags."""

import math
from collections import deque
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ...blocks.core.block import Block
from ...blocks.core.ports import Signal
from ...blocks.core.roles import DacInterface
from ...blocks.parameters import INPUT_LEVEL, LENGTH_TAG
from ...blocks.waveform.grid import GridBlock
from ...common.notices import Warn
from ...common.rounding import round_up
from ...flowgraphs.live.bursts import INDEX, Framing, Mark
from ...flowgraphs.live.intake import Intake
from ..catalogue.making import Made
from ..catalogue.offers import Offer
from ..catalogue.stations import Station
from .flowgraph_group import Frontier, Origin

_BUFFERED_SAMPLES = 4096  # GNU Radio's default is about 64, for which a Python call costs more than its work


def _mark(tag: Any) -> Mark:
    value = None
    if pmt.is_bool(tag.value):
        value = pmt.to_bool(tag.value)
    elif pmt.is_integer(tag.value) or pmt.is_uint64(tag.value):
        value = pmt.to_long(tag.value) if pmt.is_integer(tag.value) else pmt.to_uint64(tag.value)
    return Mark(tag.offset, pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else None, value, tag)


class Stream:
    """Three counts run side by side.

    GNU Radio's starts again at every restart. The block's `position` counts what it was given. `index` also counts
    what was lost on the way, so it is the same for one sample at every block, and updates are timed by it.
    """

    def __init__(
        self, block: Block, signal: Signal, inputs: int, ratio: Fraction, intake: Intake, delay: int = 0
    ) -> None:
        """`signal` is the first stream's, `ratio` the output items for each of its samples, and `delay` their lag."""
        self._block, self.expansion, self.ratio, self.intake = block, signal.expansion, ratio, intake
        self._is_on_the_grid = signal.expansion != 1 or signal.is_wideband
        self._subcarriers = signal.grid.loaded if signal.grid else math.lcm(intake.frame, self.expansion.denominator)
        self._framing = Framing.of(intake.frame, ratio, delay, intake.ring_out)
        self.index = 0
        self.shift = 0  # from the block's position to the index of what it puts out
        self.lost, self.restarts, self.is_loss_exact = Fraction(0), 0, True
        self.final_read, self.final_written = [0] * inputs, 0
        self._has_run, self._unread, self._has_index_to_tell = False, 0, False
        self._begin(inputs)

    def _begin(self, inputs: int) -> None:
        self._read, self._scanned, self._ahead = [0] * inputs, [0] * inputs, [0] * inputs
        self._marks: list[deque[Mark]] = [deque() for _ in range(inputs)]
        self._stated: list[deque[Mark]] = [deque() for _ in range(inputs)]  # the tags that state an index
        self._fed = self.written = 0
        self.burst_starts: list[int] = []  # among the samples last taken
        self.intake.restart()

    def note_stop(self) -> None:
        self.final_read, self.final_written = list(self._read), self.written

    def note_start(self, written: dict[int, int], taken: list[int], backlog: int, has_outputs: bool) -> None:
        """Count what the last stop left in the buffers: `written` to each input, and `taken` by each reader."""
        if self._has_run:
            self.restarts += 1
            self._unread = max(
                (count - self._read[port] + self._ahead[port] for port, count in written.items()), default=0
            )
            if has_outputs:
                undelivered = backlog + max(self.written - min(taken, default=self.written), 0)
                self.lost += undelivered / self.ratio / self.expansion
            self.is_loss_exact &= len(written) == len(self._read) and bool(taken or not has_outputs)
        self._begin(len(self._read))

    @property
    def frontier(self) -> Frontier:
        padding = 0 if self._is_on_the_grid else self._block.position + self.shift - self.index
        return Frontier(
            (self.index + max(self._unread, 0)) / self.expansion, self._is_on_the_grid, padding, self._subcarriers
        )

    def realign(self, origin: Origin) -> int:
        """Go on from the index that all blocks agree on. Returns how many samples were lost before this block."""
        on_the_grid = int(origin.on_the_grid * self.expansion)
        index = on_the_grid if self._is_on_the_grid else origin.of_symbols
        missing = self._jump(index, on_the_grid if self.intake.frame > 1 else index, is_loss=self._has_run)
        self._has_run, self._unread, self._has_index_to_tell = True, 0, index > 0
        return missing

    def _jump(self, index: int, output_index: int, is_loss: bool) -> int:
        missing = index - self.index if is_loss and self._read else 0
        self.index, self.shift = index, output_index - self._block.position
        self.lost += missing / self.expansion
        return missing

    def read_tags(self, fetch: Callable[[int, int, int], Any], available: list[int]) -> None:
        for port, count in enumerate(available):
            start, self._scanned[port] = self._scanned[port], max(self._scanned[port], self._read[port] + count)
            tags = fetch(port, start, self._scanned[port]) if self._scanned[port] > start else ()
            for mark in sorted(map(_mark, tags), key=lambda mark: (mark.sample, mark.key != INDEX)):
                is_index = mark.key == INDEX and mark.value is not None
                (self._stated if is_index else self._marks)[port].append(mark)
                if not port and is_index:
                    self.intake.bursts.break_off(mark.sample, is_edge=True)
                elif not port:
                    self.intake.bursts.note([mark])
        if available:
            self.intake.bursts.move_to(self._read[0])

    def follow_stated_index(self, available: list[int]) -> tuple[int, list[int]]:
        """Returns how many samples an index tag shows to be lost, and how many each input must skip to catch up."""
        if not (any(self._stated) or any(self._ahead)):
            return 0, []
        for port, stated in enumerate(self._stated):
            while stated and stated[0].sample <= self._read[port]:
                mark = stated.popleft()
                index = math.ceil((mark.value or 0) * self.expansion) + self._read[port] - mark.sample
                self._ahead[port] = max(self._ahead[port], index - self.index)
        missing = 0
        if (leap := max(self._ahead)) > 0:
            output_index = self._block.position + self.shift + round_up(leap, self.intake.frame)
            missing, self._has_index_to_tell = self._jump(self.index + leap, output_index, is_loss=True), True
        skips = []
        for port, count in enumerate(available):
            behind = max(leap, 0) - self._ahead[port]
            skips.append(int(min(behind, count, self._to_next_stated(port))))
            self._read[port], self._ahead[port] = self._read[port] + skips[-1], skips[-1] - behind
        return missing, skips if any(skips) or any(self._ahead) else []

    def _to_next_stated(self, port: int) -> float:
        return self._stated[port][0].sample - self._read[port] if self._stated[port] else math.inf

    @property
    def is_in_a_burst(self) -> bool:
        return bool(self._read) and self.intake.bursts.is_under_way(self._read[0])

    def next_piece(self, available: int, most: float, peek: Callable[[int], np.ndarray], stops_at_edges: bool) -> int:
        """How many samples to take now: whole granules, unless a burst's edge has them padded."""
        if not self._read:
            return int(most)
        most = min(most, *map(self._to_next_stated, range(len(self._read))))
        if self.intake.frame > 1:
            return self.intake.next_piece(self._read[0], available, most, peek, stops_at_edges)
        granule = self._block.granule
        whole = available // granule * granule
        return round_up(self.intake.next_piece(self._read[0], whole, most, peek, stops_at_edges), granule)

    def advance(self, count: int, fed: int) -> list[tuple[int, Any, Any, Any]]:
        """`count` samples were taken, and the block was `fed` those and their padding.

        Returns the tags for its output: each one's offset, key, value and source.
        """
        tags = []
        if self._has_index_to_tell:
            index = math.ceil((self._block.position - fed + self.shift) / self.expansion)
            tags.append((int(self._fed * self.ratio), pmt.intern(INDEX), pmt.from_uint64(index), pmt.PMT_F))
        for port, marks in enumerate(self._marks):
            due = []
            while marks and marks[0].sample < self._read[port] + count:
                due.append(marks.popleft())
            packets = self.intake.bursts.packet_starts(due)
            if not port:
                self.burst_starts = [sample - self._read[0] for sample in self.intake.bursts.starts(due)]
            for mark in due:
                if (place := mark.sample - self._read[port]) >= 0:
                    tags.append(self._moved(mark, self._fed + place, mark.sample in packets))
            self._read[port] += count
        self.index, self._fed, self._has_index_to_tell = self.index + count, self._fed + fed, False
        return tags

    def _moved(self, mark: Mark, position: int, starts_a_packet: bool) -> tuple[int, Any, Any, Any]:
        tag, stated = mark.original, self.intake.bursts.length_of(mark)
        offset, length = self._framing.move(mark, position, stated, starts_a_packet)
        if length is None or length == stated:
            return offset, tag.key, tag.value, tag.srcid
        return offset, tag.key, (pmt.from_uint64 if pmt.is_uint64(tag.value) else pmt.from_long)(length), tag.srcid

    def figures(self) -> dict[str, Any]:
        return {"lost_samples": math.ceil(self.lost), "lost_is_exact": self.is_loss_exact, "restarts": self.restarts}

    def warnings(self) -> list[str]:
        if not self.lost:
            return []
        return [
            Warn.samples_lost(
                f"{'' if self.is_loss_exact else 'at least '}{math.ceil(self.lost):,} samples were lost as GNU Radio "
                "emptied its buffers at a restart; the blocks were realigned",
                "restart",
            )
        ]


def make_stream(offer: Offer, made: Made) -> Stream | None:
    """None for a block that has only message ports."""
    signals = [made.inputs[port] for port in made.stream_inputs]
    signals += [made.block.output_signals[port] for port in made.stream_outputs]
    if not signals:
        return None
    first, frame = signals[0], 1
    if (offer.is_ofdm or offer.is_station) and made.stream_inputs and first.expansion == 1 and not first.is_wideband:
        # It takes the symbol stream, whose bursts are padded to whole OFDM symbols. A clock counts that padding too.
        if not offer.is_clocked:
            frame = made.block.granule
        else:
            frame = made.block.make_grid().loaded if isinstance(made.block, GridBlock) else made.settings["subcarriers"]
    level = made.settings[INPUT_LEVEL.name] if offer.has(INPUT_LEVEL) else None
    length_tags = made.settings[LENGTH_TAG.name] if offer.has(LENGTH_TAG) else LENGTH_TAG.default
    if isinstance(made.block, Station):
        intake = Intake(frame, level, length_tags, made.block.graph.own_waveform(), made.block.graph.ring_out)
    else:
        intake = Intake(frame, level, length_tags)
    ratio, delay = signals[-1].expansion / first.expansion, signals[-1].delay - first.delay
    return Stream(made.block, first, len(made.stream_inputs), ratio, intake, delay)


def _item(signal: Signal, dtype: str | None = None) -> Any:
    kind, size = np.dtype(dtype or signal.dtype).type, math.prod(signal.shape)
    return (kind, size) if size > 1 else kind


def signatures(offer: Offer, made: Made) -> tuple[Any, Any]:
    """Of the inputs, and of the outputs."""
    results = made.block.output_signals
    items = [
        _item(results[port], "int16" if made.gives_codes and port == "codes" else None) for port in made.stream_outputs
    ]
    items += [np.float32] * made.has_rate
    needed = sum(not port.optional for port in offer.outputs if port.kind == "samples")
    outputs = gr.gateway.py_io_signature(needed, len(items), items) if offer.is_station else items
    return [_item(made.inputs[port]) for port in made.stream_inputs], outputs


def large_output_multiple(block: Block, stream: Stream) -> int:
    """Buffers are sized from the output multiple. `start` lifts it, so that a stream's tail gets through."""
    batch = DacInterface(block).symbol_batch * stream.expansion
    usual = _BUFFERED_SAMPLES * min(stream.expansion, Fraction(1))
    wanted = max(usual, Fraction(2 * max(block.granule, stream.intake.frame)), batch)
    return max(math.ceil(wanted * stream.ratio), 2)
