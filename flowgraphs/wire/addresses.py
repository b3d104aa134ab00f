"""ZeroMQ addresses as users type them, with their options, as in `5555,sub`. The default host is loopback."""

import ipaddress
import os
import re
import socket
from dataclasses import dataclass, replace

import zmq

from ...common.errors import InputError, refuse_unknown

_TCP = re.compile(r"(?:tcp://)?(?:(\[[0-9a-fA-F:]+\]|[\w.*-]*):)?(\d{1,5})")


def normalise(address: str, offset: int = 0) -> str:
    """A full address; `offset` numbers one of several sockets, by its port or by a suffix."""
    if address.startswith(("ipc://", "inproc://")):
        return f"{address}.{offset}" if offset else address
    match = _TCP.fullmatch(address)
    if not match or not 1 <= int(match[2]) <= 65535 - offset:
        raise InputError(f"{address!r} is not an address such as tcp://127.0.0.1:5555, 5555 or ipc:///tmp/name")
    return f"tcp://{match[1] or '127.0.0.1'}:{int(match[2]) + offset}"


def _host(address: str) -> str:
    return address.removeprefix("tcp://").rpartition(":")[0].strip("[]")


def is_loopback(address: str) -> bool:
    if not address.startswith("tcp://") or _host(address) in ("localhost", "lo"):
        return True
    try:
        return ipaddress.ip_address(_host(address)).is_loopback
    except ValueError:
        return False


def attach(sock: zmq.Socket, address: str, bind: bool) -> None:
    """Bind or connect, with an error that names the address."""
    if address.startswith("ipc://") and not zmq.has("ipc"):
        raise InputError(f"cannot use {address}: ZeroMQ has no ipc:// on this system; give a port, such as 5555")
    try:
        sock.ipv6 = "[" in address
        if not bind:
            sock.connect(address)
            return
        host = _host(address)
        if address.startswith("tcp://") and re.search("[a-zA-Z]", host) and ":" not in host:
            interfaces = [name for _, name in socket.if_nameindex()]
            address = address if host in interfaces else address.replace(host, socket.gethostbyname(host), 1)
        path = address.removeprefix("ipc://")
        if path != address and os.path.isfile(path):  # ZeroMQ would delete it
            raise InputError(f"cannot bind {address}: a file of that name exists")
        sock.bind(address)
    except (zmq.ZMQError, OSError) as error:
        raise InputError(f"cannot {'bind' if bind else 'connect to'} {address}: {error}") from None


def remove_socket_file(address: str) -> None:
    """ZeroMQ leaves the file of an ipc address that it bound."""
    if address.startswith("ipc://") and os.path.exists(address.removeprefix("ipc://")):
        os.unlink(address.removeprefix("ipc://"))


@dataclass(frozen=True)
class Endpoint:
    address: str
    pattern: str
    binds: bool
    options: frozenset[str]
    key: bytes

    def numbered(self, number: int) -> "Endpoint":
        """One of several, on successive ports."""
        return replace(self, address=normalise(self.address, number))

    @staticmethod
    def parse(text: str, patterns: tuple[str, ...], binds: bool, extras: tuple[str, ...]) -> "Endpoint":
        """The first of `patterns` is the default, as is `binds`. `extras` are the further options allowed."""
        address, *words = (word.strip() for word in text.split(","))
        keys = [word.removeprefix("key=") for word in words if word.startswith("key=")]
        options = {"key" if word.startswith("key=") else word.lower() for word in words}
        refuse_unknown(f"option of {address}:", options, (*patterns, "bind", "connect", *extras))
        chosen = [pattern for pattern in dict.fromkeys(patterns) if pattern in options] or patterns[:1]
        if len(chosen) > 1 or options >= {"bind", "connect"}:
            raise InputError(f"{text}: give one socket pattern, and either bind or connect")
        if options & {"key", "drop"} and (chosen[0] not in ("pub", "sub") or "pdu" in options):
            raise InputError(f"{text}: key= and drop are for the pub and sub patterns of streams")
        if "key" in options and not any(keys):
            raise InputError(f"{text}: give the key as key=NAME")
        binds = "bind" in options or (binds and "connect" not in options)
        return Endpoint(normalise(address), chosen[0], binds, frozenset(options), "".join(keys[-1:]).encode())
