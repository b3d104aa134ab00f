"""Bursts, as stream tags mark them, and how those tags pass through a change of rate, such as OFDM's.

A burst runs from `tx_sob` to `tx_eob`, or for the length that a tag states.
"""

import bisect
import math
from collections.abc import Collection, Iterable
from fractions import Fraction
from typing import Any, NamedTuple

from ...common.notices import Warn
from ...common.rounding import divide_up

START, END = "tx_sob", "tx_eob"
INDEX = "cqa_index"  # a tag of ours: the index of the sample that carries it, where samples were lost before it
# A radio's endless stream often begins with one tx_sob, and must not hold its estimates back for ever.
LONGEST_BURST = 2**22


class Mark(NamedTuple):
    """A stream tag."""

    sample: int
    key: str | None  # None unless it is a symbol
    value: int | None  # None unless it is a whole number or a truth value
    original: Any  # what the transport needs to send it on


class Bursts:
    """Knows the edges that lie ahead: the samples before which a burst begins or ends."""

    def __init__(self, length_tags: Collection[str]) -> None:
        self._length_tags, self.is_endless = length_tags, False
        self.clear()

    def clear(self) -> None:
        self._edges: list[int] = []
        self._ends: list[int] = []  # those of the edges at which a burst may end
        self._openings: list[tuple[int, bool]] = []  # from which sample a tx_sob holds, or no longer does
        self._lengths: list[tuple[int, int]] = []  # the start and the stop of bursts with a stated length

    def length_of(self, mark: Mark) -> int | None:
        is_length = mark.key in self._length_tags and not isinstance(mark.value, bool)
        return mark.value if is_length and mark.value is not None and mark.value > 0 else None

    def note(self, marks: list[Mark]) -> None:
        """Take tags in the order of their samples, each once."""
        for mark in marks:
            if length := self.length_of(mark):
                self._note_length(mark.sample, mark.sample + length)
            elif mark.key in (START, END) and mark.value is not False:
                edge = mark.sample + (mark.key == END)
                bisect.insort(self._openings, (edge, mark.key == START))
                self._add_edge(edge)
                if mark.key == END:
                    bisect.insort(self._ends, edge)

    def _note_length(self, start: int, stop: int) -> None:
        if self._lengths and start < self._lengths[-1][1]:  # several users' packets overlap, and make one burst
            start, earlier_stop = self._lengths.pop()
            stop = max(stop, earlier_stop)
        self._lengths.append((start, stop))
        self._edges[bisect.bisect_right(self._edges, start) : bisect.bisect_left(self._edges, stop)] = []
        self._add_edge(start)
        self._add_edge(stop)
        bisect.insort(self._ends, stop)

    def _add_edge(self, edge: int) -> None:
        place = bisect.bisect_left(self._edges, edge)
        is_within = bool(self._lengths) and self._lengths[-1][0] < edge < self._lengths[-1][1]
        if self._edges[place : place + 1] != [edge] and not is_within:
            self._edges.insert(place, edge)

    def move_to(self, sample: int) -> None:
        """Forget what lies behind. The questions below are asked at the sample last moved to."""
        del self._edges[: bisect.bisect_left(self._edges, sample)]
        del self._ends[: bisect.bisect_right(self._ends, sample)]
        del self._openings[: max(bisect.bisect_right(self._openings, (sample, True)) - 1, 0)]
        while self._lengths and self._lengths[0][1] <= sample:
            stop = self._lengths.pop(0)[1]
            if self._openings and self._openings[0][0] < stop:  # a stated length ends a burst without tx_eob too
                del self._openings[0]

    def is_edge(self, sample: int) -> bool:
        return bool(self._edges) and self._edges[0] == sample

    def ends_before(self, sample: int) -> bool:
        place = bisect.bisect_left(self._ends, sample)
        return sample in self._edges[:2] and self._ends[place : place + 1] == [sample]

    def packet_starts(self, marks: Iterable[Mark]) -> set[int]:
        """The samples on which these tags state a length."""
        return {mark.sample for mark in marks if self.length_of(mark)}

    def starts(self, marks: Iterable[Mark]) -> list[int]:
        """The samples on which these tags begin a burst."""
        return [
            mark.sample for mark in marks if self.length_of(mark) or (mark.key == START and mark.value is not False)
        ]

    def next_edge(self, sample: int) -> float:
        return next((edge for edge in self._edges[:2] if edge > sample), math.inf)

    def covers(self, sample: int) -> bool:
        """Whether the sample belongs to a burst."""
        if self._lengths and self._lengths[0][0] <= sample:
            return True
        began, is_open = self._openings[0] if self._openings else (0, False)
        if is_open and sample - began >= LONGEST_BURST:
            self.is_endless = True
            return False
        return is_open and began <= sample

    def is_under_way(self, sample: int) -> bool:
        """Whether a burst began before this sample and goes on with it."""
        return self.covers(sample) and not self.is_edge(sample)

    def break_off(self, sample: int, is_edge: bool) -> None:
        """Samples were lost before this one, and perhaps a burst's end with them."""
        del self._edges[bisect.bisect_right(self._edges, sample) :]
        self._lengths = [(start, min(stop, sample)) for start, stop in self._lengths if start < sample]
        self._openings = [*(each for each in self._openings if each[0] < sample), (sample, False)]
        if is_edge:
            self._add_edge(sample)

    def warnings(self) -> list[str]:
        text = Warn.burst_without_end(
            f"a {START} had no {END} within {LONGEST_BURST:,} samples, so estimates no longer waited for its end"
        )
        return [text] if self.is_endless else []


class Framing(NamedTuple):
    """Every `taken` input samples become `made` output samples."""

    taken: int
    made: int
    delay: int = 0  # of its filters, in output samples
    ring_out: int = 0  # the input samples of silence that follow each of its bursts

    @staticmethod
    def of(frame: int, ratio: Fraction, delay: int = 0, ring_out: int = 0) -> "Framing":
        """The fewest whole frames that make whole output samples, at `ratio` of those for each input sample."""
        taken = math.lcm(frame, ratio.denominator)
        return Framing(taken, int(taken * ratio), delay, ring_out)

    def move(self, mark: Mark, position: int, length: int | None, starts_a_packet: bool) -> tuple[int, int | None]:
        """The output sample for a tag on input sample `position`, and the new value of the `length` that it states.

        A burst's end goes to the last sample of its frame, or of its tail, and any other tag to its frame's first,
        and on by the delay. But packets of a stated length must leave no gaps, so theirs begins with the delay.
        """
        frame = position // self.taken
        first = frame * self.made
        if mark.key == END:
            return ((position + self.ring_out) // self.taken + 1) * self.made - 1, None
        if length is not None:
            return first, (divide_up(position + length + self.ring_out, self.taken) - frame) * self.made
        return (position if self.taken == self.made else first) + self.delay * (not starts_a_packet), None
