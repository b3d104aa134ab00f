"""Receives from one of GNU Radio's ZeroMQ sinks."""

import struct
from typing import Any

import zmq

from .addresses import Endpoint
from .frames import WireError
from .peers import Peers, has_message

PATTERNS = ("pull", "sub", "req")
MAX_MESSAGE_BYTES = 2**28
_QUEUED_MESSAGES = 32


class Inlet:
    def __init__(self, context: zmq.Context, endpoint: Endpoint, most_items: int | None) -> None:
        """With no `most_items`, a request is the one byte that cellular stacks send."""
        self.endpoint = endpoint
        # A DEALER speaks to REP as REQ does, but may ask again when the peer restarts.
        self.socket = context.socket({"pull": zmq.PULL, "sub": zmq.SUB, "req": zmq.DEALER}[endpoint.pattern])
        self.socket.rcvhwm, self.socket.linger, self.socket.maxmsgsize = _QUEUED_MESSAGES, 0, MAX_MESSAGE_BYTES
        # Asking a message sink for any count but 1 aborts the process that hosts it.
        count = 1 if "pdu" in endpoint.options else most_items
        self._request = b"\xff" if count is None else struct.pack("<I", count)
        self._asked_after: int | None = None  # how many hangups, when the open request was sent
        self.last_sender = 0  # of the last message: how many others had hung up before it
        if endpoint.pattern == "sub":
            self.socket.subscribe(endpoint.key)
        self.peers = Peers(self.socket, endpoint.address, endpoint.binds)

    def receive(self) -> list[Any] | None:
        """The data frames of the next message, or None if none is waiting."""
        if not has_message(self.socket):
            if self.endpoint.pattern == "req":
                self._ask()
            return None
        parts = self.socket.recv_multipart(copy=False)
        self.last_sender = self.peers.hangups if self._asked_after is None else self._asked_after
        if self.endpoint.pattern == "req":
            self._asked_after = None
            return parts[1:]
        if self.endpoint.key:
            if len(parts) < 2:
                raise WireError("there is no key frame; drop the key option, or set the sender's key")
            return parts[1:] if parts[0].bytes == self.endpoint.key else []  # subscriptions match by prefix
        if self.endpoint.pattern == "sub" and len(parts) > 1 and len(parts[0]) < 256:
            key = parts[0].bytes.decode(errors="replace")
            if key.isprintable() and "\ufffd" not in key:
                raise WireError(f"it starts with a key frame; add key={key} to this address")
        return parts

    def _ask(self) -> None:
        self.peers.update()
        if self._asked_after != self.peers.hangups and self.socket.poll(0, zmq.POLLOUT):
            self.socket.send_multipart([b"", self._request], zmq.NOBLOCK)
            self._asked_after = self.peers.hangups
