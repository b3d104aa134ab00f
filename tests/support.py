"""Helpers for running the product as a user does."""

import contextlib
import json
import os
import random
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import zmq
from gr_cqa.blocks import ArraySink
from gr_cqa.common.notices import Warn
from gr_cqa.flowgraphs import load_graph

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "gr_cqa.cli"]
PATIENCE_S = 120  # only a failing test waits this long


def shared(name):
    """A third party's file, which is kept beside the repository and not in it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def need_gnuradio():
    if os.environ.get("CQA_NEED_GNURADIO"):
        import gnuradio.gr  # noqa: F401
    else:
        pytest.importorskip("gnuradio.gr", reason="needs GNU Radio: make test-gnuradio")


def emulate(graph=None, /, **settings):
    return load_graph(graph, **{"transport": "direct", "samples": 32768} | settings).run()


def assert_coded(report):
    coded = dict(zip(report["warnings"], report["warning_codes"], strict=True))
    assert set(coded.values()) <= Warn.__members__.keys() - {"other"}, coded


def known(figures):
    """Without those that do not apply, which `pytest.approx` cannot compare."""
    return {name: value for name, value in figures.items() if value is not None}


def tap(port, graph=None, /, kind="samples", **settings):
    """What a port of a shipped graph carries, and the run's report."""
    flowgraph = load_graph(graph, **{"transport": "direct"} | settings)
    sink = flowgraph.add("tap", ArraySink(), **{kind: port})
    report = flowgraph.run()
    return getattr(sink, kind), report


def remembering(evaluate):
    """`Study.evaluate`, which then streams each configuration only once however many budgets ask for it."""
    results = {}

    def remembered(study, settings, trials=None):
        key = (study, repr(settings), trials)
        if key not in results:
            results[key] = evaluate(study, settings, trials)
        return results[key]

    return remembered


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def free_port(count=1):
    """The first of `count` free loopback ports, below the range that the system hands out by itself."""
    for _ in range(100):
        first = random.SystemRandom().randrange(12000, 30000)
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            for port in range(first, first + count):
                stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first
    raise RuntimeError("no free port")


def loopback(count):
    first = free_port(count)
    return [f"tcp://127.0.0.1:{first + i}" for i in range(count)]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def finish(process):
    """The exit status, standard output and standard error of a started command."""
    out, err = process.communicate(timeout=PATIENCE_S)
    return process.returncode, out, err


def report_of(process):
    status, out, err = finish(process)
    assert status == 0, err
    return strict_json(out)


def members(process):
    """The live processes in a started command's session."""
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            state, _, _, session = stat.read_text().rpartition(")")[2].split()[:4]
            found += [int(stat.parent.name)] * (int(session) == process.pid and state != "Z")
    return found


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


PADDED = """
base = "{base}"
bits = 3
{settings}
[blocks.pad]
type = "attenuator:Attenuator"
gain = 0.5
inputs = {{ x = "dac.tx" }}
"""


def write_padded(path="padded.toml", base="emulator", settings="", more=""):
    """The manual's graph with 6 dB of attenuation after the DACs, and the user's files beside it."""
    for source in (ROOT / "tests" / "own").glob("*.py"):
        shutil.copy(source, Path(path).parent)
    air = '[blocks.air]\ninputs = { tx = "pad.y" }\n' if base == "emulator" else ""
    Path(path).write_text(PADDED.format(base=base, settings=settings) + air + more)
    return path


def serve_once(start, flags, symbols, estimate=None):
    """Pass the symbols through `cqa serve`. Returns the bytes that it sent, and its report."""
    a, b, c = loopback(3)
    live = "" if estimate is None else f"--csi-in {b}"
    process = start(f"serve --json --symbols-in {a} {live} --tx-out {c} --samples {len(symbols)} {flags}")
    assert any("serving" in line for line in process.stderr)
    with zmq.Context() as context, contextlib.ExitStack() as stack:
        context.linger, context.sndtimeo = 0, 1000 * PATIENCE_S
        reader, *senders = (stack.enter_context(context.socket(kind)) for kind in (zmq.PULL, zmq.PUSH, zmq.PUSH))
        reader.connect(c)
        for sender, address, values in zip(senders, (a, b), (symbols, estimate), strict=True):
            if values is not None:
                sender.bind(address)
                sender.send(values.astype(np.complex64))
        report, data = report_of(process), b""
        while reader.poll(50 if data else 1000 * PATIENCE_S):
            data += reader.recv()
    return data, report


def receive(socket, count, dtype=np.complex64, width=8):
    data = b""
    while len(data) < count * width * np.dtype(dtype).itemsize:
        data += socket.recv()
    return np.frombuffer(data, dtype).reshape(-1, width)


def await_log(process, text):
    return next(line for line in process.stderr if text in line)
