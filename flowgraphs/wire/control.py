"""The socket on which `cqa serve` takes commands, and the request that `cqa set` sends to it."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import zmq

from ...common.errors import InputError
from . import commands, pmt
from .addresses import Endpoint
from .frames import WireError
from .keys import keyed_socket
from .peers import becomes_ready, has_message

PATTERNS = ("rep", "pull", "sub")
_MAX_COMMAND_BYTES = 2**20
_MOST_COMMANDS = 8  # in one go, so that a flood of them cannot starve the stream

Answer = dict[str, Any]


def control_endpoint(text: str) -> Endpoint:
    """By default it binds for requests, and connects to GNU Radio's message sinks as the other inputs do."""
    is_asked = Endpoint.parse(text, PATTERNS, True, ()).pattern == "rep"
    return Endpoint.parse(text, PATTERNS, is_asked, ())


class Control:
    def __init__(self, socket: zmq.Socket, replies: bool) -> None:
        self.socket, self._replies = socket, replies

    def answers(self, obey: Callable[[Any], Answer]) -> Iterator[Answer]:
        """Carry out the commands that wait."""
        for _ in range(_MOST_COMMANDS):
            if not has_message(self.socket):
                return
            *envelope, message = self.socket.recv_multipart()
            try:
                answer = obey(pmt.decode(message))
            except (WireError, InputError) as error:
                answer = commands.refused(error)
            if self._replies:
                self.socket.send_multipart([*envelope, commands.encode_answer(answer)], zmq.NOBLOCK)
            yield answer


@contextlib.contextmanager
def open_control(endpoint: Endpoint, key_file: str | None) -> Iterator[Control]:
    kind = {"rep": zmq.ROUTER, "pull": zmq.PULL, "sub": zmq.SUB}[endpoint.pattern]
    options = {"hwm": 64, "linger": 100, "maxmsgsize": _MAX_COMMAND_BYTES}
    with keyed_socket(kind, endpoint.address, endpoint.binds, key_file, **options) as socket:
        if kind == zmq.SUB:
            socket.subscribe(b"")
        yield Control(socket, replies=kind == zmq.ROUTER)


def send_command(address: str, settings: dict[str, str], patience_s: float, key_file: str | None) -> Answer:
    # A symbol is short, and one value for each antenna may not be.
    values = {name: text.strip("[]()").split(",") if len(text) > 250 else text for name, text in settings.items()}
    try:
        request = pmt.encode(values)
    except WireError as error:
        raise InputError(f"a setting is too long: {error}") from None
    with keyed_socket(zmq.REQ, address, False, key_file, linger=0, maxmsgsize=_MAX_COMMAND_BYTES) as socket:
        if becomes_ready(socket, patience_s, zmq.POLLOUT):
            socket.send(request)
        if not becomes_ready(socket, patience_s):
            raise RuntimeError(f"no answer from {address}; start `cqa serve --control` there, with the same --keys")
        try:
            return commands.decode_answer(socket.recv())
        except WireError as error:
            raise RuntimeError(f"{address} is not the control socket of `cqa serve`: {error}") from None
