"""Whether a socket has a message, and who is at its other end. ZeroMQ hides that, except from a monitor."""

import contextlib
import time
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from . import addresses

_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)  # arithmetic on the enumerations is slow
_SLICE_S = 0.2
_MONITORED = (
    zmq.EVENT_ACCEPTED
    | zmq.EVENT_CONNECTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
)
_RETRY_IS_DUE_S = 0.3  # ZeroMQ announces a retry at once, if it means to make one


def has_message(socket: zmq.Socket) -> bool:
    """Cheap enough for every turn of a loop."""
    events: Any = socket.getsockopt(_EVENTS)
    return bool(events & _POLLIN)


def becomes_ready(socket: zmq.Socket, patience_s: float, event: int = _POLLIN) -> bool:
    """A long wait, in slices: on Windows, Ctrl-C does not end a poll."""
    deadline = time.monotonic() + patience_s
    while not socket.poll(int(1000 * min(max(deadline - time.monotonic(), 0), _SLICE_S)), event):
        if time.monotonic() >= deadline:
            return False
    return True


class Peers:
    """Binds or connects the socket, and counts what then happens to its connections."""

    def __init__(self, socket: zmq.Socket, address: str, binds: bool) -> None:
        self._socket, self._address, self._binds = socket, address, binds
        self._monitor = socket.get_monitor_socket(_MONITORED)
        self._monitor.linger = 0
        self.present = self._greeting = 0  # connections that work, and those whose handshake is under way
        self.hangups = self.desertions = self.returns = 0  # a desertion is the last peer's hangup
        self.is_mismatched = False
        self._dropped_at: float | None = None
        try:
            addresses.attach(socket, address, binds)
        except BaseException:
            self.close()
            raise

    def update(self) -> None:
        while has_message(self._monitor):
            event = recv_monitor_message(self._monitor)["event"]
            self._dropped_at = None
            if event in (zmq.EVENT_ACCEPTED, zmq.EVENT_CONNECTED):
                self._greeting += 1
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._greeting, self.present, self.is_mismatched = self._greeting - 1, self.present + 1, False
                self.returns += self.returns < self.hangups
            elif event == zmq.EVENT_DISCONNECTED:
                self._note_disconnection()

    def _note_disconnection(self) -> None:
        self._dropped_at = None if self._binds else time.monotonic()
        if self._greeting:
            self._greeting, self.is_mismatched = self._greeting - 1, True
        else:
            self.present, self.hangups = self.present - 1, self.hangups + 1
            self.desertions += not self.present

    def revive(self) -> bool:
        """Connect anew if ZeroMQ has given up, as it does on a message that it cannot take. True if it had."""
        if self._dropped_at is None or time.monotonic() < self._dropped_at + _RETRY_IS_DUE_S:
            return False
        self._dropped_at = None
        with contextlib.suppress(zmq.ZMQError):
            self._socket.disconnect(self._address)
        addresses.attach(self._socket, self._address, False)
        return True

    def describe(self) -> str:
        """The address, and why nothing may be moving on it."""
        if self.present or self._address.startswith("inproc"):
            return self._address
        cause = "its peer has another socket pattern" if self.is_mismatched else "nobody is connected"
        return f"{self._address} ({cause})"

    def close(self) -> None:
        """Before the context ends: a monitor that nobody reads would hold it up."""
        self._socket.disable_monitor()
        self._monitor.close()
