"""One thread that looks in on the running native blocks. The scheduler never calls a block that nothing reaches."""

import atexit
import threading
from typing import Any

from .flowgraph_group import running

INTERVAL_S = 0.25
_lock, _wake, _leaving = threading.Lock(), threading.Event(), threading.Event()
_thread: threading.Thread | None = None


def watch(block: Any) -> None:
    global _thread
    with _lock:
        running[id(block)] = block
        if _thread is None:
            _thread = threading.Thread(target=_rounds, name="cqa watchdog", daemon=True)
            _thread.start()


def release(block: Any) -> None:
    running.pop(id(block), None)


def hurry() -> None:
    _wake.set()


def _rounds() -> None:
    global _thread
    while not _leaving.is_set():
        _wake.wait(INTERVAL_S)
        _wake.clear()
        with _lock:
            if not running:
                _thread = None
                return
        _visit()


def _visit() -> None:
    for block in list(running.values()):
        block.look_in()


@atexit.register
def _leave() -> None:
    """Python must not end while this thread is inside GNU Radio."""
    _leaving.set()
    _wake.set()
    if thread := _thread:
        thread.join(2)
