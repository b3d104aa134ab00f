"""One end of the ZeroMQ link between two stages."""

from collections.abc import Callable
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from ...blocks.core.ports import Updates
from ...common.errors import InputError
from ..planning.plan import LinkPlan, Plan
from ..wire import frames
from ..wire.frames import Message, MessageKind, WireError

_QUEUED_CHUNKS = 1  # at each end
_QUEUED_REMOTE_CHUNKS = 3  # CURVE's credential takes a place
_PATIENCE_MS = 100  # between looks at whether the run was aborted
_MORE = int(zmq.SNDMORE)
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH


class LinkLost(Exception):
    """The stage at the other end of a link between hosts is gone."""

    def __init__(self, peer: str) -> None:
        self.peer = peer


class Link:
    """The receiving stage binds and the sending stage connects. `check` raises once the run is aborted."""

    def __init__(
        self,
        context: zmq.Context,
        plan: Plan,
        link: LinkPlan,
        sends: bool,
        is_remote: bool,
        check: Callable[[], None],
    ) -> None:
        self.plan, self.sends, self.is_remote, self._check = link, sends, is_remote, check
        self.name, self.peer = f"{link.source}.{link.target}", link.target if sends else link.source
        self._kinds, self._signals, self._any_dtype = plan.kinds, plan.signals, plan.any_dtype
        # In symbol vectors. Every message says how many were sent before it, and the receiver counts what arrives.
        self._sent = self._arrived = 0
        self.has_ended = False
        self._greeting = f"{plan.fingerprint()} {self.name} {' '.join(link.ports)}"
        self._next = dict.fromkeys(link.ports, 0)
        self._events, self._connections, self._greeted, self._refusals = None, 0, False, 0
        self.socket = context.socket(zmq.DEALER)
        self.socket.sndhwm = self.socket.rcvhwm = _QUEUED_REMOTE_CHUNKS if is_remote else _QUEUED_CHUNKS
        self.socket.sndtimeo = self.socket.rcvtimeo = _PATIENCE_MS
        self.socket.maxmsgsize, self.socket.linger = frames.MAX_FRAME_BYTES, 0
        if is_remote:
            # ZeroMQ's own heartbeats would queue behind a full link, so the kernel watches the peer.
            self.socket.tcp_keepalive = self.socket.tcp_keepalive_idle = self.socket.tcp_keepalive_intvl = 1
            self.socket.tcp_keepalive_cnt = 3
            watched = zmq.EVENT_CONNECTED | zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED | _REFUSALS
            self._events = self.socket.get_monitor_socket(watched)

    def _wait(self) -> None:
        self._check()
        while self._events is not None and self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            self._refusals += bool(event & _REFUSALS)
            if not event & _REFUSALS:
                self._connections += -1 if event == zmq.EVENT_DISCONNECTED else 1
            elif (
                self.sends
                and not self._greeted
                and (self._refusals > 2 or event != zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL)
            ):
                raise InputError(f"stage {self.peer!r} refused the link: give every host the same --keys, or none")
            if self._greeted and self._connections <= 0 and not self.socket.poll(0):
                raise LinkLost(self.peer)

    def _send(self, parts: list[Any]) -> None:
        while True:
            try:
                for part in parts[:-1]:  # `send_multipart` spends longer on its flags than on sending
                    self.socket.send(part, _MORE, copy=False)
                self.socket.send(parts[-1], copy=False)
                return
            except zmq.Again:
                self._wait()

    def _receive(self) -> Message:
        while True:
            try:
                parts = [self.socket.recv(copy=False)]
                while parts[-1].more:
                    parts.append(self.socket.recv(copy=False))
                return frames.decode(parts)
            except zmq.Again:
                self._wait()

    @property
    def lost(self) -> int:
        """Symbol vectors that were sent and never arrived. The sender learns of them at the end."""
        return self._sent - self._arrived

    def ask_to_stop(self) -> None:
        self._send(frames.encode(Message(MessageKind.STOP, 0, 0, {})))

    def end(self) -> None:
        """The sender says how much it sent, and the receiver answers how much of that was lost."""
        self._send(frames.encode(Message(MessageKind.END, self._sent, self.lost, {})))

    def _receive_counted(self) -> Message:
        message = self._receive()
        if message.kind == MessageKind.DATA:
            if message.start < self._sent:
                raise WireError(f"stage {self.peer!r} sent data at {message.start} after that up to {self._sent}")
            self._sent, self._arrived = message.start + message.size, self._arrived + message.size
        elif message.kind == MessageKind.END:
            self._sent, self.has_ended = max(self._sent, message.start), True  # a peer may leave `start` at 0
        return message

    def greet(self) -> None:
        self._send(frames.text_message(MessageKind.HELLO, "graph", self._greeting))

    def take_greeting(self) -> bool:
        """False if the other end's greeting has not come yet. The receiving end also answers."""
        if not self.socket.poll(10):
            self._wait()
            return False
        greeting = frames.message_text(self._receive(), MessageKind.HELLO, "graph")
        if not self.sends:
            self.greet()
        if greeting != self._greeting:
            self.socket.linger = 1000  # so that the other host learns of it too
            raise InputError(f"stage {self.peer!r} runs another graph; every host needs the same file and flags")
        self._greeted = True
        return True

    def send_chunk(self, start: int, size: int, values: dict[str, Any]) -> None:
        arrays = {}
        for port in self.plan.ports:
            value = values[port]
            if not isinstance(value, Updates):
                arrays[port] = self._next[port], value
                self._next[port] += len(value)
            elif len(value):
                parts = {"index": value.index, "value": value.value, **value.extra}
                arrays |= {f"{port}/{name}": (int(value.index[0]), part) for name, part in parts.items()}
        self._send(frames.encode(Message(MessageKind.DATA, start, size, arrays)))
        self._sent = self._arrived = start + size

    def receive_chunk(self, start: int, values: dict[str, Any]) -> bool:
        """Add the chunk from `start` to `values`. False at the end of the stream, or if that chunk was lost."""
        message = self._receive_counted()
        if self.has_ended or self.lost:
            return False
        if message.kind != MessageKind.DATA or message.start != start:
            raise WireError(f"stage {self.peer!r} sent {message.kind.name} at {message.start}, not data at {start}")
        for port in self.plan.ports:
            if self._kinds[port] == "samples":
                values[port] = array = message.arrays[port][1]
            else:
                prefix = f"{port}/"
                parts = {
                    k.removeprefix(prefix): part for k, (_, part) in message.arrays.items() if k.startswith(prefix)
                }
                values[port] = Updates(**parts) if parts else Updates.none(self._signals[port])
                array = values[port].value
            is_right_type = array.dtype == self._signals[port].dtype or port in self._any_dtype
            if array.shape[1:] != self._signals[port].shape or not is_right_type:
                raise WireError(f"stage {self.peer!r} sent {port} as {array.dtype}{array.shape}")
        return True

    def asks_to_stop(self) -> bool:
        return self.is_remote and bool(self.socket.poll(0)) and self._receive().kind == MessageKind.STOP

    def discard_some(self) -> None:
        """Drop what has come, without waiting long for more: other links may need emptying first."""
        while not self.has_ended and self.socket.poll(1):
            self._receive_counted()
        if not self.has_ended:
            self._wait()

    def await_end(self) -> None:
        while (answer := self._receive()).kind != MessageKind.END:
            pass
        self._arrived = self._sent - answer.size

    def close(self, flush: bool) -> None:
        if self._events is not None:
            self.socket.disable_monitor()
            self._events.close(0)
        self.socket.close(1000 if flush else None)
