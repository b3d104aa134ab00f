"""Sends to one of GNU Radio's ZeroMQ sources. Nothing here ever blocks."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
import zmq

from . import addresses
from .addresses import Endpoint
from .gr_stream import Tag, tag_header
from .peers import Peers

PATTERNS = ("push", "pub", "rep")
_QUEUED_MESSAGES = 4
_LEAST_BUFFER, _USUAL_BUFFER = 2**14, 2**22  # bytes
_LARGEST_COPY = 2**18  # bytes; a message that is not copied is freed by a thread that must wait for Python's lock
_LONGEST_REPLY = 2**18  # items, to a request with no count; OpenAirInterface cuts off what passes 300,000


class ShortQueue(NamedTuple):
    """ZeroMQ and the system then hold about three times so many `items`, in messages of `longest` at most."""

    items: int
    longest: int
    item_bytes: int


class Outlet:
    """Holds items until the peer takes them. Under `pub` it waits for a subscriber, unless told to `drop`."""

    def __init__(
        self, context: zmq.Context, endpoint: Endpoint, number: int = 0, short: ShortQueue | None = None
    ) -> None:
        self.endpoint, self.address = endpoint, addresses.normalise(endpoint.address, number)
        # XPUB and ROUTER look like PUB and REP from outside, but tell us when a message would be lost.
        self.socket = context.socket({"push": zmq.PUSH, "pub": zmq.XPUB, "rep": zmq.ROUTER}[endpoint.pattern])
        self.socket.sndhwm, self.socket.linger, self.socket.maxmsgsize = _QUEUED_MESSAGES, 0, 4096
        self._drops = "drop" in endpoint.options
        self._longest, self._copies = math.inf, False  # items in a message
        if short and not self._drops:
            self._shorten(short)
        if endpoint.pattern == "pub":
            self.socket.setsockopt(zmq.XPUB_NODROP, not self._drops)
        if endpoint.pattern == "rep":
            self.socket.router_mandatory = True
        self.waiting, self.sent = 0, 0  # items
        self._queue: deque[tuple[np.ndarray, list[Tag]]] = deque()
        self._topics: set[bytes] = set()
        self._request: list[bytes] | None = None
        self.peers = Peers(self.socket, self.address, endpoint.binds)

    def _shorten(self, short: ShortQueue) -> None:
        self._longest, self._copies = short.longest, short.longest * short.item_bytes <= _LARGEST_COPY
        self.socket.sndhwm = min(short.items // short.longest, _QUEUED_MESSAGES)
        if (size := short.items * short.item_bytes) < _USUAL_BUFFER:
            self.socket.sndbuf = max(size // 2, _LEAST_BUFFER)  # Linux doubles it

    @property
    def awaited_events(self) -> int:
        """What to poll for while items wait. XPUB always claims room, so the poll's timeout serves there."""
        return zmq.POLLOUT if self.endpoint.pattern == "push" else zmq.POLLIN

    def put(self, items: np.ndarray, tags: list[Tag]) -> None:
        if len(items):
            self._queue.append((items, tags))
            self.waiting += len(items)

    def flush(self, up_to: float = math.inf) -> None:
        """Send what the peer will take now, of the stream's first `up_to` items."""
        while self._queue and self.sent < up_to and (envelope := self._envelope()) is not None:
            items, tags = self._queue[0]
            count = int(min(len(items), up_to - self.sent, self._longest))
            if self._request is not None:
                asked = self._request[-1]
                count = min(count, int.from_bytes(asked[:4], "little") if len(asked) >= 4 else _LONGEST_REPLY)
            self._request, data = None, items[:count]
            if "tags" in self.endpoint.options:
                data = b"".join([tag_header(self.sent, [tag for tag in tags if tag.item < count]), data.data])  # type: ignore[assignment]
            if not self._send([*envelope, data]):
                return
            self._pass(count)

    def skip_to(self, index: int) -> int:
        """Drop the items before that one. Returns how many they were."""
        before = self.sent
        while self._queue and self.sent < index:
            self._pass(min(len(self._queue[0][0]), index - self.sent))
        return self.sent - before

    def _pass(self, count: int) -> None:
        items, tags = self._queue.popleft()
        self.waiting, self.sent = self.waiting - count, self.sent + count
        if count < len(items):
            later = [Tag(tag.item - count, tag.fields) for tag in tags if tag.item >= count]
            self._queue.appendleft((items[count:], later))

    def offer(self, message: bytes) -> None:
        """Send a whole message if the peer is ready for it, else forget it."""
        if (envelope := self._envelope()) is not None:
            self._request = None
            self._send([*envelope, message])

    def _send(self, parts: list[Any]) -> bool:
        try:
            self.socket.send_multipart(parts, zmq.NOBLOCK, copy=self._copies)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return False
        return True

    def _envelope(self) -> list[bytes] | None:
        """The frames that go before the data, or None while there is nobody to send to."""
        if self.endpoint.pattern == "push":
            return []
        if self.endpoint.pattern == "rep":
            self._request = self.socket.recv_multipart() if self.socket.poll(0) else None
            return self._request and self._request[:-1]
        while self.socket.poll(0):
            change = self.socket.recv()
            (self._topics.add if change[:1] == b"\x01" else self._topics.discard)(change[1:])
        is_heard = self._drops or any(self.endpoint.key.startswith(topic) for topic in self._topics)
        if not is_heard:
            return None
        return [self.endpoint.key] if self.endpoint.key else []
