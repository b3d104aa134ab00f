"""The messages that have reached one port and are not yet read. GNU Radio's own queue has no bound."""

from collections import deque
from collections.abc import Callable
from typing import Any

from ..blocks.ports import Signal
from ..blocks.wire.frames import WireError
from ..blocks.wire.pdu import waiting_room
from .messages import Arrival, from_message, start_of, timing_of

MOST_PACED = 2**16  # the stream's buffers hold their source back long before this


class Mailbox:
    """Of the untimed messages only the newest good one is read. Timed ones that find no room are dropped."""

    def __init__(self, signal: Signal, is_estimate: bool, refuse: Callable[[Exception], None]) -> None:
        self._signal, self._is_estimate, self._refuse = signal, is_estimate, refuse
        self._room = waiting_room(signal.shape)
        self._untimed: deque[Any] = deque(maxlen=self._room)
        self.timed: deque[Any] = deque()
        self.superseded = self.dropped = 0
        self.is_paced = False

    def __len__(self) -> int:
        return len(self._untimed) + len(self.timed)

    def add(self, message: Any) -> None:
        timing = timing_of(message)
        self.is_paced = timing == "paced"
        if timing == "untimed":
            self.superseded += len(self._untimed) == self._room
            self._untimed.append(message)
        elif len(self.timed) < (MOST_PACED if self.is_paced else self._room):
            self.timed.append(message)
        else:
            self.dropped += 1

    def next_untimed(self) -> Arrival | None:
        while self._untimed:
            if arrival := self._read(self._untimed.pop()):
                self.superseded += len(self._untimed)
                self._untimed.clear()
                return arrival
        return None

    def next_timed(self, reached: float) -> Arrival | None:
        """`reached` is where the slowest stream stands, in symbol vectors. What it has left behind is passed over."""
        while len(self.timed) > 1 and not self.is_paced and start_of(self.timed[1]) <= reached * self._signal.expansion:
            self.timed.popleft()
            self.superseded += 1
        return self._read(self.timed.popleft()) if self.timed else None

    def _read(self, message: Any) -> Arrival | None:
        try:
            return from_message(message, self._signal, self._is_estimate)
        except WireError as error:
            self._refuse(error)
            return None
