"""The lines between a supervisor and its workers: queues among threads, and pipes where there are forks."""

import contextlib
import multiprocessing
import multiprocessing.connection
from collections import deque
from queue import Empty, SimpleQueue
from typing import Any, Protocol


class Line(Protocol):
    """One end of a line, which carries whole messages both ways."""

    def send_bytes(self, message: bytes, /) -> None: ...
    def recv_bytes(self) -> bytes: ...
    def poll(self, patience_s: float, /) -> bool: ...
    def close(self) -> None: ...


def _await_ring(bell: SimpleQueue[None], patience_s: float) -> None:
    """Unlike an Event, a SimpleQueue has no lock that Ctrl-C could leave held."""
    with contextlib.suppress(Empty):
        bell.get(timeout=patience_s)


class _QueueEnd:
    """`poll` may give up early, on the ring for a message that was read already."""

    peer: "_QueueEnd"

    def __init__(self, bell: SimpleQueue[None]) -> None:
        self._bell = bell
        self._inbox: deque[bytes] = deque()

    def send_bytes(self, message: bytes) -> None:
        self.peer._inbox.append(message)
        self.peer._bell.put(None)

    def recv_bytes(self) -> bytes:
        return self._inbox.popleft()

    def poll(self, patience_s: float) -> bool:
        if patience_s and not self._inbox:
            _await_ring(self._bell, patience_s)
        return bool(self._inbox)

    def close(self) -> None:
        self._inbox.clear()


class QueueSwitchboard:
    def __init__(self) -> None:
        self._bell: SimpleQueue[None] = SimpleQueue()  # for all of the supervisor's ends

    def new_line(self) -> tuple[Line, Line]:
        """The supervisor's end, and the worker's."""
        ours, theirs = _QueueEnd(self._bell), _QueueEnd(SimpleQueue())
        ours.peer, theirs.peer = theirs, ours
        return ours, theirs

    def wait(self, lines: list[Line], patience_s: float) -> list[Line]:
        """Those of the supervisor's ends that can be read."""
        if not any(line.poll(0) for line in lines):
            _await_ring(self._bell, patience_s)
        return [line for line in lines if line.poll(0)]


class PipeSwitchboard:
    """A pipe also shows when the process at its other end has died."""

    def new_line(self) -> tuple[Line, Line]:
        return multiprocessing.Pipe()

    def wait(self, lines: list[Any], patience_s: float) -> list[Any]:
        return multiprocessing.connection.wait(lines, patience_s)
