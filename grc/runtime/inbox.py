"""The updates that have reached one message port, lined up with the sample stream."""

import bisect
import math
from fractions import Fraction

from ...blocks.core.ports import Signal, Updates
from ...flowgraphs.wire.pdu import waiting_room
from .messages import Arrival
from .update_ports import MOST_PACED


class Inbox:
    """Messages and samples travel apart, so a block must not run past the point that its updates cover.

    An index counts samples of the block's own stream; `scale` is the port's indices for each of them.
    """

    def __init__(self, signal: Signal, scale: Fraction) -> None:
        self._signal, self._scale = signal, scale
        self.waiting: list[tuple[int, Arrival]] = []
        self.held: Arrival | None = None
        self.untimed: Arrival | None = None  # it waits for the end of the burst
        self._is_new = False
        self.dropped = self.late = 0

    def put(self, arrival: Arrival, index: int, granule: int) -> None:
        start = math.ceil((arrival.start or 0) / self._scale)
        is_late = arrival.start is not None and start <= index - granule and not arrival.is_paced
        is_restated = self.held is not None and arrival.start == self.held.start
        if self.held is None and not self.waiting:
            self._schedule(index, arrival)
        elif arrival.start is None or is_late:
            self.untimed, self.late = arrival, self.late + (is_late and not is_restated)
        else:
            self._schedule(max(start, index), arrival)

    def _schedule(self, start: int, arrival: Arrival) -> None:
        at = bisect.bisect_left(self.waiting, start, key=lambda entry: entry[0])
        replaces = at < len(self.waiting) and self.waiting[at][0] == start
        self.waiting[at : at + replaces] = [(start, arrival)]
        if len(self.waiting) > (MOST_PACED if arrival.is_paced else waiting_room(self._signal.shape)):
            self.waiting.pop()
            self.dropped += 1

    def horizon(self, index: int, is_in_a_burst: bool) -> float:
        """Up to which sample the update that holds at `index` is known to last."""
        while self.waiting and self.waiting[0][0] <= index:
            self.held, self._is_new = self.waiting.pop(0)[1], True
        if self.untimed and not (is_in_a_burst and self._reach() > index):
            self.held, self.untimed, self._is_new = self.untimed, None, True
        return index if self.held is None else self._reach()

    def _reach(self) -> float:
        if self.waiting:
            return self.waiting[0][0]
        until = self.held.until if self.held else 0
        return until if until == math.inf else math.ceil(until / self._scale)

    def take(self, position: int) -> Updates:
        """The update that starts now, if any, at the block's own `position`."""
        is_due, self._is_new = self._is_new, False
        if self.held is None or not is_due:
            return Updates.none(self._signal)
        return self.held.update.at([math.floor(position * self._scale)])
