"""Turns incoming messages into symbols. What is unusable or missing is counted and logged."""

import math
from collections import deque

import numpy as np

from ...blocks.kernels.silence import invalid_rows
from ...common.errors import InputError
from ..live.bursts import INDEX, Mark
from ..live.intake import Intake
from ..live.level import LOOK_AHEAD
from ..wire.frames import WireError
from ..wire.gr_stream import RaggedError, StreamFrame, read_tag
from ..wire.inlet import Inlet
from .faults import MOST_MESSAGES, Faults, StreamInput

_LARGE_MESSAGE = 8192  # samples


class SymbolInput(StreamInput):
    """`taken` counts the samples that were handed on. `index` also counts those that never came."""

    carries_symbols = True

    def __init__(self, inlet: Inlet, streams: int, intake: Intake, faults: Faults) -> None:
        super().__init__(inlet, faults)
        self._streams, self._intake = streams, intake
        self.taken = self.waiting = self.lost = self.missed = self.index = 0
        self.is_held_back = False  # the samples that wait need more to come
        self._queue: deque[np.ndarray] = deque()
        self._marks: deque[Mark] = deque()
        self._jumps: deque[tuple[int, int]] = deque()  # before which sample the index leaps, and how far
        self._expected: int | None = None  # in the next header
        self._carried: int | None = 0  # our blocks' index, less the header's; None once it is not known
        self._last_values, self._wide_steps = 0, 0.0
        if inlet.endpoint.pattern == "sub" and "tags" not in inlet.endpoint.options:
            faults.is_every_loss_counted = False

    def fill(self, wanted: int) -> None:
        for _ in range(MOST_MESSAGES):
            try:
                if self.waiting >= max(wanted, LOOK_AHEAD, self._intake.frame):
                    break
                if (parts := self.inlet.receive()) is None:
                    break
                for frame in self.frames(parts, 8 * self._streams):
                    self._accept(frame)
            except RaggedError as error:
                raise self._wrong_length(f"a message held {error.values:,} values") from None
            except WireError as error:
                self._faults.add("bad_symbol_messages", self._blame(str(error)), hides_a_loss=self._expected is None)
            except MemoryError:
                self.refuse_large_message()
        self._catch_up()

    def awaited(self) -> list[Inlet]:
        """Those that must have a message for the stream to go on."""
        return [self.inlet]

    def describe_awaited(self) -> str:
        return self.inlet.peers.describe()

    @property
    def is_pausing(self) -> bool:
        """Whether the sender is there, and has just nothing to send."""
        return bool(self.taken and self.inlet.peers.present)

    @property
    def has_more(self) -> bool:
        """Whether samples may go on with no further message."""
        return self.waiting > 0

    def _wrong_length(self, sign: str) -> InputError:
        """Nothing on the wire says where a vector begins, so going on would serve the wrong users."""
        return InputError(
            f"stopped, as the symbols on {self.inlet.endpoint.address} are not vectors of {self._streams} complex64 "
            f"values ({sign}); set the sender's vector length (vlen) to {self._streams}, and check its item type"
        )

    def _blame(self, cause: str) -> str:
        return cause

    def _accept(self, frame: StreamFrame) -> None:
        symbols = np.require(np.frombuffer(frame.items, np.complex64), requirements="A").reshape(-1, self._streams)
        marks = [Mark(tag.item, *read_tag(tag), tag.fields) for tag in sorted(frame.tags, key=lambda tag: tag.item)]
        if frame.first is not None:
            self._follow_header(frame.first, next((m.value for m in marks if m[:2] == (0, INDEX)), None))
        if self._expected is not None:
            self._expected += len(symbols)
        self._last_values = symbols.size
        if len(invalid_rows(symbols)):
            self._note_loss(len(symbols))
            cause = "the symbols hold NaN, infinite or huge values; is the item type complex64?"
            self._faults.add("bad_symbol_messages", self._blame(cause))
            return
        marks = [mark._replace(sample=mark.sample + self._end) for mark in marks if mark.key != INDEX]
        self._intake.bursts.note(marks)
        self._marks += marks
        self._append(symbols)

    @property
    def _end(self) -> int:
        return self.taken + self.waiting

    def _append(self, symbols: np.ndarray) -> None:
        if len(symbols):
            self._queue.append(symbols)
            self.waiting += len(symbols)

    def _follow_header(self, first: int, carried: int | None) -> None:
        """GNU Radio's count starts again at each restart. `carried` is the index that our own blocks then state."""
        expected, self._expected = self._expected, first
        if expected is None:
            if first:
                self.missed, self._carried = first, None
                self._jumps.append((0, first))
                self._faults.add("late_starts", f"the sender's first {first:,} samples came before we listened")
        elif first == expected:
            self._wide_steps = -math.inf
        elif first > expected:
            self._wide_steps += first - expected == self._last_values - self._last_values // self._streams
            if self._wide_steps >= 2:
                raise self._wrong_length("its headers count single values")
            self._note_loss(first - expected)
            self._faults.add("gaps", f"{first - expected} samples never came; is the sender dropping?")
        else:
            known = None if carried is None or self._carried is None else max(carried - self._carried - expected, 0)
            self._note_loss(known or 0, is_restart=True)
            self._faults.add("sender_restarts", f"the sender's sample count went back to {first}", known is None)
            self._carried = None
        if carried is not None:
            self._carried = carried - first

    def _note_loss(self, count: int, is_restart: bool = False) -> None:
        """Under OFDM, zeros stand in for part of a gap, so that later symbols keep their subcarriers."""
        self._intake.bursts.break_off(self._end, is_edge=is_restart)
        filling = 0 if is_restart else count % self._intake.frame
        self._append(np.zeros((filling, self._streams), np.complex64))
        self._jumps.append((self._end, count - filling))
        self.lost += count

    def _catch_up(self) -> None:
        while self._jumps and self._jumps[0][0] <= self.taken:
            self.index += self._jumps.popleft()[1]
        self._intake.bursts.move_to(self.taken)

    def next_piece(self, most: float, stops_at_edges: bool) -> int:
        """How many samples to take now. Small messages are worth joining, large ones are not."""
        if not self.waiting:
            return 0
        if len(self._queue[0]) >= _LARGE_MESSAGE:
            most = min(most, len(self._queue[0]))
        if self._jumps:
            most = min(most, self._jumps[0][0] - self.taken)
        count = self._intake.next_piece(self.taken, self.waiting, most, self._peek, stops_at_edges)
        self.is_held_back = not count
        return count

    def _peek(self, count: int) -> np.ndarray:
        parts = []
        for symbols in self._queue:
            parts.append(symbols[:count])
            if not (count := count - len(parts[-1])):
                break
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def take(self, count: int) -> tuple[np.ndarray, list[Mark]]:
        """The next samples, and their tags counted from the first of them."""
        symbols, marks, left = self._peek(count), [], count
        while left:
            head = self._queue.popleft()
            if len(head) > left:
                self._queue.appendleft(head[left:])
            left -= min(len(head), left)
        while self._marks and self._marks[0].sample < self.taken + count:
            mark = self._marks.popleft()
            marks.append(mark._replace(sample=mark.sample - self.taken))
        self.taken, self.index, self.waiting = self.taken + count, self.index + count, self.waiting - count
        self._catch_up()
        return symbols, marks
