"""The messages that have reached one port and are not yet read. GNU Radio's own queue has no bound."""

from collections import deque
from collections.abc import Callable
from typing import Any

from ..blocks.ports import Signal
from ..blocks.wire.frames import WireError
from ..blocks.wire.pdu import waiting_room
from .messages import Arrival, from_message, timing_of

MOST_PACED = 2**16  # the stream's buffers hold their source back long before this


class Mailbox:
    """Of the untimed messages only the newest good one is read. Of too many timed ones, the oldest go."""

    def __init__(self, signal: Signal, is_estimate: bool, refuse: Callable[[Exception], None]) -> None:
        self._signal, self._is_estimate, self._refuse = signal, is_estimate, refuse
        self._room = waiting_room(signal.shape)
        self._untimed: deque[Any] = deque()
        self.timed: deque[Any] = deque()
        self.superseded = self.dropped = 0
        self.is_paced = False

    def __len__(self) -> int:
        return len(self._untimed) + len(self.timed)

    def add(self, message: Any) -> None:
        timing = timing_of(message)
        self.is_paced = timing == "paced"
        queue = self._untimed if timing == "untimed" else self.timed
        queue.append(message)
        if len(queue) > (MOST_PACED if self.is_paced else self._room):
            queue.popleft()
            self.superseded += timing == "untimed"
            self.dropped += timing != "untimed"

    def next_untimed(self) -> Arrival | None:
        while self._untimed:
            if arrival := self._read(self._untimed.pop()):
                self.superseded += len(self._untimed)
                self._untimed.clear()
                return arrival
        return None

    def next_timed(self) -> Arrival | None:
        return self._read(self.timed.popleft()) if self.timed else None

    def _read(self, message: Any) -> Arrival | None:
        try:
            return from_message(message, self._signal, self._is_estimate)
        except WireError as error:
            self._refuse(error)
            return None
