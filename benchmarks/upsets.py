"""A live link through random locks, restarts, killed peers and retunes, with real GNU Radio.

One symbol stream feeds an emulator of separate native blocks, and `cqa serve`. The server's reader notes each index.
"""

import contextlib
import json
import os
import random
import subprocess
import tempfile
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pmt
import zmq
from gnuradio import blocks, gr, zeromq
from gr_cqa.blocks import Probe, SymbolSource
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.wire.control import Remote
from gr_cqa.flowgraphs.wire.gr_stream import parse_frame
from gr_cqa.grc import native

from .kernels import normal
from .serving import free_address
from .timing import COMMAND, Row, memory_mib

_SIZE = {"antennas": 16, "users": 4, "user_antennas": 1}
_CHANNEL = normal(4, 16).astype(np.complex64)
_CHANNEL /= np.sqrt(np.mean(abs(_CHANNEL) ** 2))
_BITS, _SNR_DB, _TAIL = 3, 20, 50_000


def _until(condition: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + 60
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise RuntimeError("the link did not recover")
        time.sleep(0.005)
    return result


def _when_free(bind: Callable[[], Any]) -> Any:
    """A socket that was closed gives up its port in the background."""

    def attempt() -> Any:
        with contextlib.suppress(RuntimeError, zmq.ZMQError):
            return [bind()]

    return _until(attempt)[0]


class _Reader:
    """Takes the server's output on a thread, and counts the samples that its headers show to be missing."""

    def __init__(self, context: zmq.Context, address: str) -> None:
        self._context, self._address = context, address
        self.reached = self.missing = self.gaps = 0
        self.latest: deque[np.ndarray] = deque(maxlen=4000)
        self.start()

    def start(self) -> None:
        self._is_dead = False
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def kill(self) -> None:
        self._is_dead = True
        self._thread.join()

    def _read(self) -> None:
        with self._context.socket(zmq.PULL) as socket:
            socket.connect(self._address)
            while not self._is_dead:
                if socket.poll(20):
                    frame = parse_frame(socket.recv(), 8 * 16, True)
                    self.latest.append(np.frombuffer(frame.items, np.complex64).reshape(-1, 16))
                    gap = (frame.first or 0) - self.reached
                    self.missing, self.gaps = self.missing + gap, self.gaps + (gap > 0)
                    self.reached += gap + len(self.latest[-1])
                    while len(self.latest) > 1 and sum(map(len, self.latest)) > 2 * _TAIL:
                        self.latest.popleft()


class _Link:
    def __init__(self, stack: contextlib.ExitStack, channel_file: str) -> None:
        self._symbols, self._csi, tx, self._control = (free_address() for _ in range(4))
        flags = f"--symbols-in {self._symbols},tags --csi-in {self._csi} --tx-out {tx},tags --control {self._control}"
        flags += f" --antennas 16 --users 4 --user-antennas 1 --bits {_BITS} --snr-db {_SNR_DB} --json"
        pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.server = stack.enter_context(subprocess.Popen([*COMMAND, "serve", *flags.split()], **pipes))
        stack.callback(self.server.kill)
        Remote(self._control, 120, None).command({"bits": str(_BITS)})  # it is up once it answers
        self._context = zmq.Context()
        self._context.linger = 0
        stack.callback(self._context.destroy)
        self.reader = _Reader(self._context, tx)
        stack.callback(self.reader.kill)
        self._estimator: Any = None
        self.kill_estimator()
        self._build(channel_file)
        stack.callback(self.top.wait)
        stack.callback(self.top.stop)

    def _build(self, channel_file: str) -> None:
        top = self.top = gr.top_block()
        link: dict[str, Any] = _SIZE | {"bits": _BITS, "snr_db": _SNR_DB}
        self.source, self.head = native("SymbolSource", **_SIZE), blocks.head(32, 2**62)
        channel = native("ChannelSource", channel=channel_file, **_SIZE)
        self._tuned = precoder, allocator, dac = [
            native(kind, **link) for kind in ("Precoder", "Allocator", "Transmitter")
        ]
        air, self.probe = native("Air", snr_db=_SNR_DB, **_SIZE), native("Probe", snr_db=_SNR_DB, **_SIZE)
        top.connect(self.source, blocks.throttle(32, 4e5), self.head, dac, air, (self.probe, 1))
        self._sender = self._new_sender()
        for reader in (channel, self.probe, self._sender):
            top.connect(self.head, reader)
        wires = [(channel, "estimate", precoder, "estimate"), (precoder, "beams", allocator, "beams")]
        wires += [(allocator, "precoder", each, "precoder") for each in (dac, self.probe)]
        wires += [(channel, "truth", each, "truth") for each in (air, self.probe)] + [(dac, "state", self.probe, "dac")]
        for wire in wires:
            top.msg_connect(*wire)
        top.start()

    def _new_sender(self) -> Any:
        return _when_free(lambda: zeromq.push_sink(8, 4, self._symbols, 10, True))

    def flow(self, samples: int) -> None:
        served, probed = self.reader.reached, self.probe.block.position
        _until(lambda: self.reader.reached > served + samples and self.probe.block.position > probed + samples)

    def lock(self) -> None:
        self.top.lock()
        self.top.unlock()

    def restart(self) -> None:
        self.top.stop()
        self.top.wait()
        self.top.start()

    def kill_sender(self) -> None:
        self.top.lock()
        self.top.disconnect(self.head, self._sender)
        self._sender = None
        self.top.unlock()
        self._sender = self._new_sender()
        self.top.lock()
        self.top.connect(self.head, self._sender)
        self.top.unlock()

    def kill_estimator(self) -> None:
        if self._estimator is not None:
            self._estimator.close()
        self._estimator = self._context.socket(zmq.PUSH)
        self._estimator.sndtimeo = 60_000
        _when_free(lambda: self._estimator.bind(self._csi))
        self._estimator.send(_CHANNEL)

    def kill_reader(self) -> None:
        self.reader.kill()
        time.sleep(0.02)
        self.reader.start()

    def retune(self, bits: int) -> None:
        for block in self._tuned:
            block._post(pmt.intern("command"), pmt.to_pmt({"bits": bits}))
        if not Remote(self._control, 60, None).command({"bits": str(bits)})["accepted"]:
            raise RuntimeError("the server refused a command")

    def end(self) -> tuple[int, dict[str, Any]]:
        """Let the stream drain. Returns how many samples the source gave it, and the server's report."""
        self.top.stop()
        self.top.wait()
        before = self.source.block.position
        self.head.reset()
        self.head.set_length(2 * _TAIL)
        served = self.reader.reached
        self.top.run()
        _until(lambda: self.reader.reached >= served + 2 * _TAIL)
        while served < self.reader.reached:  # what was under way at the stop comes on top
            served = self.reader.reached
            time.sleep(1)
        self.server.terminate()
        return before + 2 * _TAIL, json.loads(self.server.communicate(timeout=60)[0])


def _rate_at_the_users(tx: np.ndarray, total: int) -> float:
    """Of the server's last samples, against the symbols that the source made for those indices."""
    source = SymbolSource(users=4, user_antennas=1)
    source(0)
    source.position = total - len(tx)
    noise = np.random.default_rng(1).standard_normal((len(tx), 8)).view(complex) * np.sqrt(2 / 10 ** (_SNR_DB / 10))
    probe = Probe(user_antennas=1)
    probe(symbols=source(len(tx))["symbols"], received=tx @ _CHANNEL.T + noise)
    return probe.report()["sum_rate"]["measured"]


def upsets(count: int = 200, seed: int = 2026) -> Iterator[Row]:
    choices, done, memory = random.Random(seed), Counter[str](), {}
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        np.save(path := os.path.join(folder, "h.npy"), _CHANNEL)
        steady = load_graph(channel=path, bits=_BITS, snr_db=_SNR_DB, user_antennas=1).run(transport="direct")
        link = _Link(stack, path)
        for number in range(1, count + 1):
            link.flow(choices.randrange(500, 15_000))
            kind = choices.choice(["lock", "restart", "kill_sender", "kill_estimator", "kill_reader", "retune"])
            getattr(link, kind)(*[choices.randint(1, 10)] * (kind == "retune"))
            done[kind] += 1
            if number in (count // 4, count):
                memory[f"mib_after_{number}"] = [round(memory_mib(pid), 1) for pid in (os.getpid(), link.server.pid)]
                memory[f"buffers_after_{number}"] = gr.buffer_ncurrently_allocated()
        link.retune(_BITS)
        link.flow(20_000)
        total, served = link.end()
        probed, tail = link.probe.report(), np.concatenate(link.reader.latest)[-_TAIL:]
    yield {
        "work": "upsets of a live link",
        **done,
        "samples": total,
        "native": {"taken": link.probe.block.position, "lost": probed["stream"]["lost_samples"]},
        "serve": {"taken": served["stream"]["samples"], "lost": served["stream"]["lost_samples"]},
        "reader": {"reached": link.reader.reached, "missing": link.reader.missing, "gaps": link.reader.gaps},
        "readers_reported_lost": served["serve"]["lost_readers"],
        "unconfirmed": served["serve"]["unconfirmed_samples"],
        "steady_rate": steady["sum_rate"]["measured"],
        "native_rate": probed["live"]["rate"],
        "served_rate": _rate_at_the_users(tail, total),
        **memory,
    }
