"""The socket on which `cqa serve` takes commands, and its other end, for `cqa set` and a live sweep."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import zmq

from ...common.advice import relayed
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
            except Exception as error:  # whatever a command runs into, the stream goes on without it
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


def _reworded(answer: Answer) -> Answer:
    """The server's advice is in its own flags."""
    texts = {key: relayed(answer[key], "serve") for key in ("error", "waiting_for") if isinstance(answer.get(key), str)}
    if isinstance(answer.get("warnings"), list):
        return answer | texts | {"warnings": [relayed(str(text), "serve") for text in answer["warnings"]]}
    return answer | texts


class Remote:
    """A server's control socket. Each message has a connection of its own, so an interruption leaves nothing open."""

    def __init__(self, address: str, patience_s: float, key_file: str | None) -> None:
        self._address, self._patience_s, self._key_file = address, patience_s, key_file

    def command(self, settings: dict[str, str]) -> Answer:
        # A symbol is short, and one value for each antenna may not be.
        return self._ask(
            {name: text.strip("[]()").split(",") if len(text) > 250 else text for name, text in settings.items()}
        )

    def request(self, what: str, settings: Sequence[str] = ()) -> dict[str, Any]:
        """The figures that the server gives for one of `commands.read_request`'s requests."""
        answer = self._ask({commands.REQUEST: what, "settings": list(settings)})
        if not answer["accepted"]:
            raise InputError(f"the server on {self._address} cannot be swept: {answer['error']}")
        with self._as_a_server():
            return _reworded(commands.figures_in(answer))

    def restore(self) -> Answer:
        """The settings that were named in the request `keep`, as they were then."""
        return self._ask({commands.REQUEST: "restore"})

    def _ask(self, message: dict[str, Any]) -> Answer:
        try:
            request = pmt.encode(message)
        except WireError as error:
            raise InputError(f"a setting is too long: {error}") from None
        address, options = self._address, {"linger": 0, "maxmsgsize": _MAX_COMMAND_BYTES}
        with keyed_socket(zmq.REQ, address, False, self._key_file, **options) as socket:
            if becomes_ready(socket, self._patience_s, zmq.POLLOUT):
                socket.send(request)
            if not becomes_ready(socket, self._patience_s):
                raise RuntimeError(f"no answer from {address}; start `cqa serve --control` there, with the same --keys")
            with self._as_a_server():
                return _reworded(commands.decode_answer(socket.recv()))

    @contextlib.contextmanager
    def _as_a_server(self) -> Iterator[None]:
        try:
            yield
        except WireError as error:
            raise RuntimeError(f"{self._address} is not the control socket of `cqa serve`: {error}") from None
