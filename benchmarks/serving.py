"""`cqa serve` between other processes, over TCP on loopback."""

import contextlib
import json
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import zmq
from gr_cqa.common.rounding import divide_up
from gr_cqa.flowgraphs.wire.gr_stream import tag_header

from .kernels import normal
from .timing import COMMAND, Row, compare, memory_mib

_MESSAGE = 4096  # samples, of 128 bytes each way
_SYMBOLS = normal(_MESSAGE, 16).astype(np.complex64)
_RELAY = """
import sys, zmq
source, sink = zmq.Context.instance().socket(zmq.PULL), zmq.Context.instance().socket(zmq.PUSH)
source.hwm = sink.hwm = 8
source.connect(sys.argv[1]), sink.bind(sys.argv[2])
while source.poll(120_000):
    sink.send(source.recv(copy=False), copy=False)
"""


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextlib.contextmanager
def _peers(middle: str, options: str = "", flags: tuple[str, ...] = ()) -> Iterator[Any]:
    """Our sockets for symbols, estimates and output, and what stands between: `serve`, a `relay`, or nothing."""
    with zmq.Context() as context, contextlib.ExitStack() as stack:
        symbols, csi, tx = (stack.enter_context(context.socket(kind)) for kind in (zmq.PUSH, zmq.PUSH, zmq.PULL))
        for each in (symbols, csi, tx):
            each.hwm, each.linger, each.sndtimeo, each.rcvtimeo = 8, 0, 120_000, 120_000
        a, b = (f"tcp://127.0.0.1:{each.bind_to_random_port('tcp://127.0.0.1')}" for each in (symbols, csi))
        c, process = free_address() if middle else a, None
        serve = [
            *COMMAND,
            "serve",
            "--symbols-in",
            a + options,
            "--csi-in",
            b,
            "--tx-out",
            c,
            "--tx-format",
            "sc8",
            *flags,
        ]
        if middle:
            command = serve if middle == "serve" else [sys.executable, "-c", _RELAY, a, c]
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
        tx.connect(c)
        if middle == "serve":
            csi.send(normal(16, 64).astype(np.complex64).data)
        yield symbols, csi, tx, process


def _pump(send: Callable[[int], object], tx: zmq.Socket, messages: int, watch: Callable[[int], object]) -> float:
    sender = threading.Thread(target=lambda: all(send(i) or True for i in range(messages)), daemon=True)
    start, received = time.perf_counter(), 0
    sender.start()
    while received < messages * _MESSAGE:
        received += len(tx.recv(copy=False)) // 128
        watch(received)
    sender.join()
    return received / (time.perf_counter() - start)


def _throughput(peers: Any) -> Callable[[], float]:
    return lambda: _pump(lambda _: peers[0].send(_SYMBOLS, copy=False), peers[2], 1000, lambda _: None)


def serve() -> Iterator[Row]:
    with _peers("serve") as ours:
        for middle, beside in (("relay", "bare pyzmq, in and out"), ("", "bare pyzmq, one way only")):
            with _peers(middle) as bare:
                yield compare(
                    "cqa serve, sc8 out", _throughput(ours), beside, _throughput(bare), 0.45 if middle else None
                )


def latency() -> Iterator[Row]:
    """From sending an estimate to receiving the first sample that used it, with 64 symbols a message."""
    channels, delays = normal(1001, 16, 64).astype(np.complex64), []
    with _peers("serve") as (symbols, csi, tx, _):

        def answer() -> bytes:
            symbols.send(_SYMBOLS[:64])
            return tx.recv()

        for _ in range(1100):  # past the stretch that is probed in full
            before = answer()
        for channel in channels[1:]:
            start = time.perf_counter()
            csi.send(channel)
            before = next(now for now in (answer() for _ in range(1000)) if now != before)
            delays.append(1e3 * (time.perf_counter() - start))
    yield {"work": "new estimate to first sample", "median_ms": np.median(delays), "p99_ms": np.percentile(delays, 99)}


def soak() -> Iterator[Row]:
    messages, memory = divide_up(10**8, _MESSAGE), {}
    total, channels = messages * _MESSAGE, normal(50, 16, 64).astype(np.complex64)
    with _peers("serve", ",tags", ("--json",)) as (symbols, csi, tx, process):

        def send(number: int) -> None:
            csi.send(channels[number % len(channels)])
            symbols.send(tag_header(number * _MESSAGE, []) + _SYMBOLS.data)

        def watch(received: int) -> None:
            if 10 * received // total not in memory:
                memory[10 * received // total] = memory_mib(process.pid)

        rate = _pump(send, tx, messages, watch)
        process.terminate()
        stream = json.loads(process.communicate(timeout=30)[0])["stream"]
    if (stream["samples"], stream["lost_samples"]) != (total, 0):
        raise RuntimeError(f"of {total} samples, the server reports {stream}")
    yield {"work": "soak of cqa serve", "samples": total, "lost": stream["lost_samples"], "samples_per_s": rate} | {
        f"mib_at_{10 * tenth}%": memory[tenth] for tenth in (1, 5, 10)
    }
