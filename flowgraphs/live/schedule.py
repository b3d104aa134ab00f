"""Lines updates that arrive as messages up with the sample stream, for `cqa serve` and for GNU Radio alike."""

import bisect
import math
from fractions import Fraction
from typing import Literal, NamedTuple

from ...blocks.core.ports import Signal, Updates
from ...common.rounding import divide_up

_WAITING_BYTES, _MOST_WAITING = 2**26, 8192
MOST_PACED = 2**16  # the stream's buffers hold their source back long before this


def waiting_room(shape: tuple[int, ...]) -> int:
    """How many updates of this shape may wait for their time."""
    return max(min(_WAITING_BYTES // (16 * math.prod(shape)), _MOST_WAITING), 2)


class Arrival(NamedTuple):
    start: int | None  # None: as soon as it arrives
    until: float  # no other will start before this, and the stream waits there for the next
    update: Updates  # exactly one
    is_paced: bool = False  # it comes from a source that follows the stream, so few can be under way


class Schedule:
    """Messages and samples travel apart, so a stream must not run past the point that its updates cover.

    An index counts samples of the stream; `scale` is the port's indices for each of them.
    """

    def __init__(self, signal: Signal, scale: Fraction = Fraction(1), most_paced: float = MOST_PACED) -> None:
        self._signal, self._scale, self.room = signal, scale, waiting_room(signal.shape)
        self._most_paced = most_paced
        self.waiting: list[tuple[int, Arrival]] = []
        self.held: Arrival | None = None
        self.untimed: Arrival | None = None  # it waits for the end of the burst
        self._is_new = False

    def put(self, arrival: Arrival, index: int, granule: int) -> Literal["late", "dropped"] | None:
        """The first update holds at once. Says if this one came late, or the last in line had to make room."""
        start = int(self._samples(arrival.start or 0))
        is_late = arrival.start is not None and start <= index - granule and not arrival.is_paced
        if self.held is None and not self.waiting:
            start = index
        elif arrival.start is None or is_late:
            is_restated, self.untimed = self.held is not None and arrival.start == self.held.start, arrival
            return "late" if is_late and not is_restated else None
        start = max(start, index)
        at = bisect.bisect_left(self.waiting, start, key=lambda entry: entry[0])
        replaces = at < len(self.waiting) and self.waiting[at][0] == start
        self.waiting[at : at + replaces] = [(start, arrival)]
        if len(self.waiting) <= (self._most_paced if arrival.is_paced else self.room):
            return None
        self.waiting.pop()
        return "dropped"

    def catch_up(self, index: int) -> None:
        while self.waiting and self.waiting[0][0] <= index:
            self.held, self._is_new = self.waiting.pop(0)[1], True

    def horizon(self, index: int, is_in_a_burst: bool) -> float:
        """Up to which sample the update that holds at `index` is known to last."""
        self.catch_up(index)
        if self.untimed and not (is_in_a_burst and self._reach() > index):
            self.held, self.untimed, self._is_new = self.untimed, None, True
        return index if self.held is None else self._reach()

    def _reach(self) -> float:
        return self.waiting[0][0] if self.waiting else self._samples(self.held.until if self.held else 0)

    @property
    def end(self) -> float:
        """Up to which sample all the updates that have come reach."""
        if self.waiting:
            return max(self.waiting[-1][0], self._samples(self.waiting[-1][1].until))
        last = self.untimed or self.held
        return self._samples(last.until if last else 0)

    def _samples(self, index: float) -> float:
        return index if index == math.inf else divide_up(int(index) * self._scale.denominator, self._scale.numerator)

    def take(self, position: int) -> Updates:
        """The update that starts now, if any, at the reader's own `position`."""
        is_due, self._is_new = self._is_new, False
        if self.held is None or not is_due:
            return Updates.none(self._signal)
        return self.held.update.at([position * self._scale.numerator // self._scale.denominator])
