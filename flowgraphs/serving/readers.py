"""The output sockets: one for a whole vector, or one for each antenna or user."""

import contextlib
import math

import numpy as np
import zmq

from ..wire.gr_stream import Tag
from ..wire.outlet import Outlet
from .faults import Faults, log

_FILES_FOR_A_SOCKET = 6  # with its monitor and its connection
_NAMED = 4


def make_room(context: zmq.Context, sockets: int) -> None:
    """Call this before the context has any socket. The usual limits end near 200 antennas."""
    context.set(zmq.MAX_SOCKETS, max(int(context.get(zmq.MAX_SOCKETS)), 3 * sockets + 64))
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= allowed < (needed := _FILES_FOR_A_SOCKET * sockets + 256):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(needed, most) if most >= 0 else needed, most))


class Readers:
    """Those of one output. Antennas are kept in step when a reader is lost; users, who have `names`, need not be."""

    def __init__(self, outlets: list[Outlet], faults: Faults, names: list[str] | None = None) -> None:
        self._names = names
        self.outlets, self._faults, self._drops = outlets, faults, "drop" in outlets[0].endpoint.options
        self._losses = [0] * len(outlets)
        self._away: set[Outlet] = set()
        self._meeting_point = math.inf  # the sample at which all antennas wait for those that are away
        self._came_at = [0] * len(outlets)  # the first sample that each present reader was sent
        self.skipped = self.unconfirmed = 0
        faults.is_every_loss_counted &= not self._drops

    @property
    def waiting(self) -> int:
        return max(outlet.waiting for outlet in self.outlets)

    @property
    def sent(self) -> int:
        """How far every antenna has come."""
        return min(outlet.sent for outlet in self.outlets)

    def put(self, items: np.ndarray, tags: list[Tag]) -> None:
        parts = np.ascontiguousarray(items.swapaxes(0, 1)) if len(self.outlets) > 1 else [items]
        for outlet, part in zip(self.outlets, parts, strict=True):
            outlet.put(part, tags)

    def flush(self) -> None:
        if not self.waiting:
            return
        self.check_links()
        for outlet in self.outlets:
            if outlet not in self._away:
                outlet.flush(self._meeting_point)

    def check_links(self) -> None:
        for number, outlet in enumerate(self.outlets):
            outlet.peers.update()
            outlet.peers.revive()
            # Subscribers each get a copy, so only the last one's leaving loses anything. Other readers get a share.
            losses = outlet.peers.desertions if outlet.endpoint.pattern == "pub" else outlet.peers.hangups
            if losses > self._losses[number]:
                self._losses[number] = losses
                self._note_loss(number, outlet)
        if self._away and all(outlet.peers.present for outlet in self._away):
            self._realign()

    def _note_loss(self, number: int, outlet: Outlet) -> None:
        self.unconfirmed, self._came_at[number] = self.unconfirmed + outlet.sent - self._came_at[number], outlet.sent
        whose = f" of {self._names[number]}" if self._names else f" of antenna {number}" * (len(self.outlets) > 1)
        cause = (
            f"the reader{whose} on {outlet.address} went away at sample {outlet.sent:,}, with all that it had not read"
        )
        if len(self.outlets) > 1 and not (self._drops or self._names):
            self._away.add(outlet)
            self._meeting_point = max(each.sent for each in self.outlets)
            cause += f"; all antennas wait for it, and go on together from sample {self._meeting_point:,}"
        self._faults.add("lost_readers", cause, hides_a_loss=True)

    def _realign(self) -> None:
        self.skipped += max(outlet.skip_to(int(self._meeting_point)) for outlet in self._away)
        log.warning("the antennas are realigned at sample %d", self._meeting_point)
        self._away, self._meeting_point = set(), math.inf

    def awaited(self) -> list[tuple[zmq.Socket, int]]:
        """What to poll for. While a reader is away, only its return helps, and no poll shows that."""
        blocked = [outlet for outlet in self.outlets if outlet.waiting and outlet.sent < self._meeting_point]
        return [(outlet.socket, outlet.awaited_events) for outlet in blocked if outlet not in self._away]

    def describe_blocked(self) -> str | None:
        """The ports whose samples nobody takes."""
        most = self.waiting
        blocked = [each for each in self.outlets if (each in self._away if self._away else each.waiting == most)]
        if not most:
            return None
        more = f" and {len(blocked) - _NAMED} more" if len(blocked) > _NAMED else ""
        if self._names:
            whose = (f"{self._names[self.outlets.index(each)]} on {each.peers.describe()}" for each in blocked[:_NAMED])
            return f"the reader of {', of '.join(whose)}{more}"
        return f"a reader on {', '.join(outlet.peers.describe() for outlet in blocked[:_NAMED])}{more}"


class AllReaders:
    """Those of every output. The slowest sets the pace."""

    def __init__(self, outputs: list[Readers]) -> None:
        self._outputs, self.outlets = outputs, [outlet for each in outputs for outlet in each.outlets]

    @property
    def waiting(self) -> int:
        return max(each.waiting for each in self._outputs)

    @property
    def sent(self) -> int:
        return min(each.sent for each in self._outputs)

    @property
    def skipped(self) -> int:
        return max(each.skipped for each in self._outputs)

    @property
    def unconfirmed(self) -> int:
        return sum(each.unconfirmed for each in self._outputs)

    def put(self, parts: list[tuple[np.ndarray, list[Tag]]]) -> None:
        for each, (items, tags) in zip(self._outputs, parts, strict=True):
            each.put(items, tags)

    def flush(self) -> None:
        for each in self._outputs:
            each.flush()

    def check_links(self) -> None:
        for each in self._outputs:
            each.check_links()

    def awaited(self) -> list[tuple[zmq.Socket, int]]:
        return [socket for each in self._outputs for socket in each.awaited()]

    def describe_blocked(self) -> str | None:
        return max(self._outputs, key=lambda each: each.waiting).describe_blocked()
