"""CURVE keys for the links between hosts. All hosts of a graph share one secret key file."""

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from ...blocks.files.formats.pending import naming_errors
from ...common.errors import InputError
from . import addresses

_LOOK_MS = 50  # between a guard's looks at whether it was stopped


def write_keys(path: str) -> None:
    """Make a key file, in ZeroMQ's certificate format, that only its owner can read."""
    public, secret = zmq.curve_keypair()
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}") from None
    try:
        with naming_errors(path), open(descriptor, "w", encoding="ascii") as file:
            file.write(f'curve\n    public-key = "{public.decode()}"\n    secret-key = "{secret.decode()}"\n')
    except BaseException:
        os.unlink(path)
        raise


class Guard:
    """Answers ZeroMQ's question whether a client may come in (ZAP, RFC 27), until it is stopped.

    pyzmq's own authenticator needs an asyncio loop that can watch sockets, and Windows' cannot.
    """

    def __init__(self, context: zmq.Context, public_key: bytes) -> None:
        self._admitted, self._is_stopped = [b"CURVE", z85.decode(public_key)], False
        self._socket = context.socket(zmq.REP)
        self._socket.linger = 0
        self._socket.bind("inproc://zeromq.zap.01")
        self._thread = threading.Thread(target=self._answer, name="guard", daemon=True)
        self._thread.start()

    def _answer(self) -> None:
        with self._socket, contextlib.suppress(zmq.ContextTerminated):
            while not self._is_stopped:
                if self._socket.poll(_LOOK_MS):
                    version, request, _domain, _address, _identity, *credentials = self._socket.recv_multipart()
                    verdict = [b"200", b"OK"] if credentials == self._admitted else [b"400", b"Unknown key"]
                    self._socket.send_multipart([version, request, *verdict, b"", b""])

    def stop(self) -> None:
        self._is_stopped = True
        self._thread.join()


def _refuse_all_without_a_guard(socket: zmq.Socket) -> None:
    """By default, ZeroMQ admits anyone who knows the public key when it finds no guard to ask."""
    try:
        socket.zap_domain = b"gr-cqa"
        socket.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
    except zmq.ZMQError:
        raise RuntimeError(
            f"this build of ZeroMQ {zmq.zmq_version()} cannot enforce the check of keys; install pyzmq's own wheel"
        ) from None


class Keys:
    def __init__(self, path: str) -> None:
        try:
            self._public, secret = zmq.auth.load_certificate(Path(path))
            if secret is None or zmq.curve_public(secret) != self._public:
                raise ValueError("it holds no matching secret key")
        except (OSError, ValueError, zmq.ZMQError) as error:
            raise InputError(f"{path} is not a key file from `cqa keys`: {error}") from None
        self._secret = secret

    def guard(self, context: zmq.Context) -> Guard:
        """Admit only holders of our key to the context's secured sockets, until the result is stopped."""
        return Guard(context, self._public)

    def secure(self, socket: zmq.Socket, binds: bool) -> None:
        socket.curve_publickey, socket.curve_secretkey = self._public, self._secret
        if binds:
            _refuse_all_without_a_guard(socket)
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
