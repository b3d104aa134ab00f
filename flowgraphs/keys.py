"""CURVE keys for the links between hosts. All hosts of a graph share one secret key file."""

import os
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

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
