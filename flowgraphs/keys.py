"""CURVE keys for the links between hosts. All hosts of a graph share one secret key file."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from ..blocks.wire import addresses
from ..common.errors import InputError


def write_keys(path: str) -> None:
    """Make a key file, in ZeroMQ's certificate format, that only its owner can read."""
    public, secret = zmq.curve_keypair()
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}") from None
    with open(descriptor, "w") as file:
        file.write(f'curve\n    public-key = "{public.decode()}"\n    secret-key = "{secret.decode()}"\n')


class Keys:
    def __init__(self, path: str) -> None:
        try:
            self._public, secret = zmq.auth.load_certificate(Path(path))
            if secret is None or zmq.curve_public(secret) != self._public:
                raise ValueError("it holds no matching secret key")
        except (OSError, ValueError, zmq.ZMQError) as error:
            raise InputError(f"{path} is not a key file from `cqa keys`: {error}") from None
        self._secret = secret

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator's question: may this client in?"""
        return key == self._public

    def guard(self, context: zmq.Context) -> ThreadAuthenticator:
        """Admit only holders of our key to the context's secured sockets, until the result is stopped."""
        authenticator = ThreadAuthenticator(context)
        authenticator.start()
        authenticator.configure_curve_callback("*", self)
        return authenticator

    def secure(self, socket: zmq.Socket, binds: bool) -> None:
        socket.curve_publickey, socket.curve_secretkey = self._public, self._secret
        if binds:
            socket.curve_server = True
        else:
            socket.curve_serverkey = self._public


@contextlib.contextmanager
def keyed_socket(kind: int, address: str, binds: bool, key_file: str | None, **options: int) -> Iterator[zmq.Socket]:
    """A socket in a context of its own. With a key file, only holders of that file can talk to it."""
    keys, address = Keys(key_file) if key_file else None, addresses.normalise(address)
    with contextlib.ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        if keys and binds:
            stack.callback(keys.guard(context).stop)
        socket = stack.enter_context(context.socket(kind))
        for name, value in options.items():
            setattr(socket, name, value)
        if keys:
            keys.secure(socket, binds)
        addresses.attach(socket, address, binds)
        if binds:
            stack.callback(addresses.remove_socket_file, address)
        yield socket
