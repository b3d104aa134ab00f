"""The updates that have reached one message port, lined up with the sample stream."""

import bisect
import math
from fractions import Fraction

from ..blocks.ports import Signal, Updates
from .messages import Arrival

_MOST_WAITING = 8192


class Inbox:
    """Messages and samples travel apart, so a block must not run past the point that its updates cover.

    Positions are in samples of the block's own stream; `scale` is the port's indices for each of them.
    """

    def __init__(self, signal: Signal, scale: Fraction) -> None:
        self._signal, self._scale = signal, scale
        self._waiting: list[tuple[int, Arrival]] = []
        self._held: Arrival | None = None
        self._is_new = False

    def put(self, arrival: Arrival, position: int) -> None:
        is_first = self._held is None and not self._waiting
        start = position if is_first else max(math.ceil((arrival.start or 0) / self._scale), position)
        at = bisect.bisect_left(self._waiting, start, key=lambda entry: entry[0])
        replaces = at < len(self._waiting) and self._waiting[at][0] == start
        self._waiting[at : at + replaces] = [(start, arrival)]
        del self._waiting[_MOST_WAITING:]

    def horizon(self, position: int) -> float:
        """Up to which sample the update that holds at `position` is known to last."""
        while self._waiting and self._waiting[0][0] <= position:
            self._held, self._is_new = self._waiting.pop(0)[1], True
        if self._held is None:
            return position
        if self._waiting:
            return self._waiting[0][0]
        return self._held.until if self._held.until == math.inf else math.ceil(self._held.until / self._scale)

    def take(self, position: int) -> Updates:
        """The update that starts at `position`, if any."""
        is_due, self._is_new = self._is_new, False
        if self._held is None or not is_due:
            return Updates.none(self._signal)
        return self._held.update.at([math.floor(position * self._scale)])
