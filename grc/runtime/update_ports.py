"""Brings a native block its updates: from GNU Radio's queues, which have no bound, to where they act."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import Any

import pmt

from ...blocks.core.ports import Signal, Updates
from ...common.errors import InputError
from ...common.notices import Warn
from ...flowgraphs.live.health import EstimateAge
from ...flowgraphs.live.schedule import MOST_PACED, Arrival, Schedule, waiting_room
from ...flowgraphs.wire.frames import WireError
from ..catalogue.making import Made
from . import watchdog
from .flowgraph_group import FlowgraphGroup
from .messages import Publisher, from_message, start_of, timing_of
from .stream import Stream

_TURN_S = 0.05  # under a flood of estimates, the scheduler gets its turn this often


class Mailbox:
    """Of the untimed messages only the newest good one is read. Timed ones that find no room are dropped."""

    def __init__(self, signal: Signal, decode: Callable[[Any], Arrival], refuse: Callable[[Exception], None]) -> None:
        self._signal, self._decode, self._refuse = signal, decode, refuse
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
            return self._decode(message)
        except WireError as error:
            self._refuse(error)
            return None


class UpdatePorts:
    def __init__(
        self,
        signals: dict[str, Signal],
        expansion: Fraction,
        watched: str | None,
        log: Callable[[str], None],
        is_station: bool,
    ) -> None:
        """`expansion` is that of the block's stream. Estimates that stop coming on the `watched` port are reported.

        A station's graph takes estimates in the precision in which they come.
        """
        self.mailboxes: dict[str, Mailbox] = {}
        for port, signal in signals.items():
            decode = partial(from_message, signal=signal, is_estimate=port == "csi", keeps_precision=is_station)
            self.mailboxes[port] = Mailbox(signal, decode, partial(self.refuse, port))
        self.schedules = {port: Schedule(each, each.expansion / expansion) for port, each in signals.items()}
        self._watched, self._log, self._age = watched, log, EstimateAge(log)
        self._from_outside: Arrival | None = None  # the last on the watched port
        self._bad, self._last_fault = 0, ""
        self.taken, self.mishaps = 0, Counter[str | None]()

    def refuse(self, port: str, error: Exception) -> None:
        self._bad, self._last_fault = self._bad + 1, f"on {port}: {error}"
        if self._bad <= 10 or str(self._bad).rstrip("0") == "1":
            self._log(f"skipped a message {self._last_fault}")

    def arrivals(self, reached: Callable[[], float]) -> Iterator[tuple[str, Arrival]]:
        """What was in the mailboxes when this was called."""
        for port, mailbox in self.mailboxes.items():
            for turn in range(1 + len(mailbox.timed)) if mailbox else ():
                if arrival := mailbox.next_timed(reached()) if turn else mailbox.next_untimed():
                    self.taken += 1
                    if port == self._watched and not arrival.is_paced:
                        self._age.note_arrival()
                        self._from_outside = arrival
                    yield port, arrival

    @property
    def has_mail(self) -> bool:
        return any(self.mailboxes.values())

    def check_age(self, has_a_stream: bool) -> None:
        """Timed estimates may have been sent far ahead, and only a block with a stream can tell."""
        last = self._from_outside
        if last and (not self.schedules[str(self._watched)].waiting if has_a_stream else last.start is None):
            self._age.check()

    def figures(self) -> dict[str, Any]:
        return {
            "taken": self.taken,
            "age_s": self._age.seconds,
            "bad": self._bad,
            "late": self.mishaps["late"],
            "superseded": sum(box.superseded for box in self.mailboxes.values()),
            "dropped": self.mishaps["dropped"] + sum(box.dropped for box in self.mailboxes.values()),
        }

    def urgent_warnings(self) -> list[str]:
        counts = self.figures()
        texts = {
            "late": (Warn.late_estimates, "came after their sample_index, and held from a later sample"),
            "dropped": (Warn.bad_estimates, "were dropped, as too many were waiting"),
        }
        return [code(f"{counts[n]:,} timed updates {text}", n) for n, (code, text) in texts.items() if counts[n]]

    def logged_warnings(self) -> list[str]:
        skipped = Warn.bad_estimates(f"{self._bad:,} messages were skipped; the last {self._last_fault}")
        return [*[skipped] * bool(self._bad), *self._age.warnings()]


class Courier:
    """A block with a `stream` only files its updates. One without answers each with updates, then calls `when_done`."""

    def __init__(
        self,
        gateway: Any,
        made: Made,
        ports: UpdatePorts,
        stream: Stream | None,
        publisher: Publisher,
        when_done: Callable[[], None],
    ) -> None:
        self._gateway, self._block, self._signals = gateway, made.block, made.inputs
        self._ports, self._stream, self._publisher, self._when_done = ports, stream, publisher, when_done
        self._last: tuple[str, Arrival] | None = None

    def collect(self) -> None:
        """Empty GNU Radio's queues. Only the scheduler's thread may, or messages could change their order."""
        for port, mailbox in self._ports.mailboxes.items():
            for _ in range(self._gateway.nmsgs(key := pmt.intern(port))):
                mailbox.add(self._gateway.delete_head_nowait(key))

    def deliver(self, group: FlowgraphGroup, keeps_collecting: bool = False, patience_s: float = _TURN_S) -> None:
        """Read the mailboxes. What is left when the patience runs out goes to the watchdog."""
        if not self._ports.has_mail:
            return
        arrivals, deadline = self._ports.arrivals(group.reached), time.monotonic() + patience_s
        while self._stream or time.monotonic() < deadline:
            with self._block.run_harness.lock:
                if (found := next(arrivals, None)) is None:
                    break
                self._take(*found)
                if found[1].is_paced:
                    deadline = math.inf  # these must be done before an end is passed on
                elif keeps_collecting:
                    self.collect()
        if self._ports.has_mail:
            watchdog.hurry()

    def replay(self) -> None:
        """After `set`. No samples come to drive a block with no stream, so step it now; it replays its update."""
        if self._last:
            port, arrival = self._last
            self._transform(port, arrival, Updates.none(self._signals[port]))

    def _take(self, port: str, arrival: Arrival) -> None:
        if self._stream:
            mishap = self._ports.schedules[port].put(arrival, self._stream.index, self._block.granule)
            self._ports.mishaps[mishap] += 1
            return
        try:
            self._transform(port, arrival, arrival.update)
        except InputError as error:
            self._ports.refuse(port, error)
        self._when_done()

    def _transform(self, port: str, arrival: Arrival, update: Updates) -> None:
        nothing = {name: Updates.none(signal) for name, signal in self._signals.items()}
        outputs = self._block.step(0, nothing | {port: update})
        self._last = port, arrival
        until = arrival.until if arrival.until == math.inf else arrival.until / self._signals[port].expansion
        self._publisher.publish(outputs, until, Fraction(0), arrival.is_paced, is_timed=arrival.start is not None)
