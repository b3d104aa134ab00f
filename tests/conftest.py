import contextlib
import fcntl
import importlib
import os
import re
import signal
import subprocess
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
import zmq
from forked import KERNELS, ForkedCommand
from gr_cqa.cli.main import main
from hypothesis import settings
from reach import assert_own_flags
from support import COMMAND, PATIENCE_S, ROOT, assert_coded, strict_json

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=300)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Many tests mostly wait for a socket or another process, so two more workers keep the cores busy."""
    return min(os.cpu_count() + 2, 8)


def pytest_sessionstart():
    """In a new clone, one worker compiles the kernels from each end of the list, and the others wait for them."""
    if worker := os.environ.get("PYTEST_XDIST_WORKER"):
        names = KERNELS[::-1] if int(worker.removeprefix("gw")) % 2 else KERNELS
        with open(ROOT / "blocks" / "kernels" / f"{names[0]}.py") as turn:
            fcntl.flock(turn, fcntl.LOCK_EX)
            for name in names:
                importlib.import_module(f"gr_cqa.blocks.kernels.{name}")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture
def cqa(capsys):
    """Runs a command line in this process. With --json, `.json` holds the parsed output."""

    def run(line, *more, status=0):
        words = [*line.split(), *map(str, more)]
        try:
            found = main(words)
        except SystemExit as refusal:
            found = refusal.code
        out, err = capsys.readouterr()
        assert found == status, err
        if "usage: cqa" not in out + err:
            assert_own_flags(words, out + err)
        report = strict_json(out) if "--json" in words and not found else None
        if report and not any(word.endswith(".toml") or re.search(r":[A-Z]", word) for word in words):
            assert_coded(report)  # only a user's class may warn without a code
        return SimpleNamespace(out=out, err=err, json=report)

    return run


@pytest.fixture
def start():
    """Starts a command line in a session of its own, which is killed when the test ends.

    `env` adds variables. With `fresh`, or with options for `Popen`, it gets an interpreter of its own, which
    may run another `program`.
    """
    started = []

    def launch(line, *more, env=None, fresh=False, program=COMMAND, **options):
        words = [*line.split(), *map(str, more)]
        if fresh or options:
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
            started.append(subprocess.Popen([*program, *words], env=os.environ | (env or {}), **pipes, **options))
        else:
            started.append(ForkedCommand(words, env or {}))
        return started[-1]

    yield launch
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()  # it may not have its session yet
        process.communicate()


@pytest.fixture
def peer():
    """Makes plain ZeroMQ sockets, which are closed when the test ends."""
    context, kept = zmq.Context(), []

    def make(kind, address, bind=False, **options):
        kept.append(socket := context.socket(kind))
        for name, value in (
            {"rcvtimeo": 1000 * PATIENCE_S, "sndtimeo": 1000 * PATIENCE_S, "linger": 0} | options
        ).items():
            setattr(socket, name, value)
        (socket.bind if bind else socket.connect)(address)
        return socket

    yield make
    context.destroy(0)
