"""Brings a native block its updates: from GNU Radio's queues, through the mailboxes, to where they act."""

import math
import time
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import pmt

from ..blocks.ports import Updates
from ..common.errors import InputError
from . import watchdog
from .company import Company
from .making import Made
from .messages import Arrival
from .publishing import Publisher
from .stream import Stream
from .update_ports import UpdatePorts

_TURN_S = 0.05  # under a flood of estimates, the scheduler gets its turn this often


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

    def deliver(self, company: Company, keeps_collecting: bool = False, patience_s: float = _TURN_S) -> None:
        """Read the mailboxes. What is left when the patience runs out goes to the watchdog."""
        if not self._ports.has_mail:
            return
        arrivals, deadline = self._ports.arrivals(company.reached), time.monotonic() + patience_s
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
            self._ports.inboxes[port].put(arrival, self._stream.index, self._block.granule)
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
