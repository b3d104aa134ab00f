import contextlib
import os
import signal
import subprocess
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from gr_cqa.cli.main import main
from hypothesis import settings
from support import COMMAND, strict_json

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=300)
settings.load_profile("seeded")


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
        return SimpleNamespace(out=out, err=err, json=strict_json(out) if "--json" in words and not found else None)

    return run


@pytest.fixture
def start():
    """Starts a command line in a session of its own, which is killed when the test ends."""
    started = []

    def launch(line, *more, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
        started.append(subprocess.Popen([*COMMAND, *line.split(), *map(str, more)], **pipes, **options))
        return started[-1]

    yield launch
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
