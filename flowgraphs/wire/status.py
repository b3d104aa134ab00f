"""Publishes a run's report as it grows. A subscriber can never hold the run up: it misses reports instead."""

import contextlib
import json
from collections.abc import Callable, Iterator
from typing import Any

import zmq

from . import frames
from .keys import keyed_socket
from .peers import becomes_ready

_MAX_REPORT_BYTES = 2**24


def _socket(kind: int, address: str, key_file: str | None) -> contextlib.AbstractContextManager[zmq.Socket]:
    return keyed_socket(kind, address, kind == zmq.PUB, key_file, hwm=2, linger=100, maxmsgsize=_MAX_REPORT_BYTES)


@contextlib.contextmanager
def status_publisher(address: str, key_file: str | None = None) -> Iterator[Callable[[dict[str, Any]], object]]:
    with _socket(zmq.PUB, address, key_file) as socket:
        yield lambda report: socket.send_multipart(
            frames.text_message(frames.MessageKind.STATUS, "report", json.dumps(report))
        )


def status_reports(address: str, patience_s: float, key_file: str | None = None) -> Iterator[dict[str, Any]]:
    """The newest report, again and again, until the run ends or is silent for `patience_s`."""
    with _socket(zmq.SUB, address, key_file) as socket:
        socket.subscribe(b"")
        while becomes_ready(socket, patience_s):
            parts = socket.recv_multipart()
            while socket.poll(0):
                parts = socket.recv_multipart()
            try:
                report = json.loads(frames.message_text(frames.decode(parts), frames.MessageKind.STATUS, "report"))
                is_final = report.get("final")
            except (ValueError, RecursionError, AttributeError) as error:
                raise RuntimeError(f"{address} does not publish a gr-cqa status: {error}") from None
            yield report
            if is_final:
                return
