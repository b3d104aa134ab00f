"""A check for a waiting message that is cheap enough for every turn of a loop."""

from typing import Any

import zmq

_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)  # arithmetic on the enumerations is slow


def has_message(socket: zmq.Socket) -> bool:
    events: Any = socket.getsockopt(_EVENTS)
    return bool(events & _POLLIN)
