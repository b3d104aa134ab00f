"""Evaluates a study's points on the local cores: in forks where those are safe, else in fresh interpreters.

Each fork has a pipe of its own, and the caller's thread serves them all. `concurrent.futures` is of no use here:
Ctrl-C can strike while the caller holds one of its locks, and its helper threads then wait for that lock for ever.
"""

import contextlib
import ctypes
import multiprocessing
import signal
import sys
import warnings
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Self

from ...common.machine import core_count, is_fork_safe
from ...common.memory import share_among
from ..trials.study import Results, Study, WorkerDied
from . import exact_json
from .interpreters import Interpreters

_PR_SET_PDEATHSIG = 1
_POLL_S = 0.2  # Python sees a signal that came just before a wait only when that wait ends


def _become_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform == "linux":  # else a killed parent would leave its workers busy
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _work(
    study: Study, points: list[dict[str, Any]], pipe: Connection, callers_ends: list[Connection], count: int
) -> None:
    """Answer each point's number with its result as JSON, until the caller closes the pipe."""
    _become_worker()
    share_among(count)
    for end in callers_ends:  # a forked copy would keep the pipe open
        end.close()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            number = int(pipe.recv_bytes())
            try:
                answer = exact_json.encode([number, study.evaluate(points[number])])
            except Exception:  # the caller then evaluates the point itself, and meets any error at first hand
                answer = exact_json.encode([number, None])
            pipe.send_bytes(answer)


def _start_worker(
    study: Study, points: list[dict[str, Any]], workers: dict[Connection, BaseProcess], count: int
) -> None:
    ours, theirs = multiprocessing.Pipe()
    workers[ours] = multiprocessing.get_context("fork").Process(
        target=_work, args=(study, points, theirs, [*workers, ours], count)
    )
    with theirs, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads that the children never use
        workers[ours].start()


def _assign(pipe: Connection, number: int | None) -> None:
    """Give a worker its next point, or let it go."""
    if number is None:
        pipe.close()
    else:
        with contextlib.suppress(ConnectionError):  # its death shows when we read
            pipe.send_bytes(b"%d" % number)


def _receive(pipe: Connection) -> tuple[int, dict[str, Any] | None]:
    try:
        return exact_json.decode(pipe.recv_bytes())
    except (EOFError, OSError):
        raise WorkerDied from None


def in_forks(study: Study, points: list[dict[str, Any]], workers: int) -> Results:
    pool: dict[Connection, BaseProcess] = {}
    waiting = iter(range(len(points)))
    try:
        for _ in range(workers):
            _start_worker(study, points, pool, workers)
        for pipe in pool:
            _assign(pipe, next(waiting))
        while busy := [pipe for pipe in pool if not pipe.closed]:
            ready = wait(busy, _POLL_S)
            for pipe in (each for each in busy if each in ready):
                number, result = _receive(pipe)
                _assign(pipe, next(waiting, None))
                yield number, result or study.evaluate(points[number])
    except BaseException:
        for process in pool.values():
            if process.pid:
                process.kill()
        raise
    finally:
        for pipe, process in pool.items():
            pipe.close()
            if process.pid:
                process.join()


class Cores:
    """Interpreters are slow to start, so they serve one batch of points after another until the context ends."""

    def __init__(self, study: Study, workers: int | None = None) -> None:
        self._study, self._workers = study, workers or core_count()
        self._interpreters = Interpreters(study)

    def evaluate(self, points: list[dict[str, Any]]) -> Results:
        workers = min(self._workers, len(points))
        if workers <= 1:
            yield from enumerate(map(self._study.evaluate, points))
        elif is_fork_safe():
            yield from in_forks(self._study, points, workers)
        else:
            yield from self._interpreters.evaluate(points, workers)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._interpreters.close()


def on_cores(study: Study, points: list[dict[str, Any]], workers: int | None = None) -> Results:
    """A single batch."""
    with Cores(study, workers) as cores:
        yield from cores.evaluate(points)
