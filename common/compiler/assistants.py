"""Further interpreters that fill the cache on the other cores. Whatever they leave undone, their caller compiles."""

import contextlib
import json
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from ..machine import core_count
from .store import CAN_LOCK, Entry, claim

_MOST = 3  # with more, all would wait for the largest kernel
_PROGRAM = f"""
import json, sys
order = json.loads(sys.argv[1])
sys.path[:] = order.pop("path")
from {__package__}.assist import assist
assist(**order)
"""


def _can_start() -> bool:
    """A worker's siblings fill the cores already, and a program that embeds Python is no interpreter.

    Without locks, an assistant would only repeat its caller's work.
    """
    return (
        CAN_LOCK and multiprocessing.parent_process() is None and Path(sys.executable or "").name.startswith("python")
    )


@contextlib.contextmanager
def _assistant(order: str) -> Iterator[None]:
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM, order],
        stdin=subprocess.PIPE,  # it ends when this closes, even if we are killed
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    ) as process:
        try:
            yield
        finally:
            process.kill()


@contextlib.contextmanager
def assistants(kernels: list[tuple[str, Entry]]) -> Iterator[None]:
    """Get help with these kernels, each given by its module and its entry.

    All processes that share a cache share the seats for assistants, of which there is one for each further core.
    """
    shared = [(module, entry) for module, entry in kernels if entry.folder and module != "__main__"]
    with contextlib.ExitStack() as stack:
        if len(shared) > 1 and _can_start():
            folder = max(entry.folder for _, entry in shared if entry.folder)
            order = {"path": list(map(str, sys.path)), "wanted": {entry.name: module for module, entry in shared}}
            for seat in range(min(core_count() - 1, len(shared) - 1, _MOST)):
                if stack.enter_context(claim(folder / f"assistant-{seat}.lock")):
                    with contextlib.suppress(OSError):
                        stack.enter_context(_assistant(json.dumps(order)))
        yield
