"""Evaluates a study's points on the local cores."""

import ctypes
import multiprocessing
import signal
import sys
import warnings
from collections.abc import Iterator
from concurrent import futures
from typing import Any

from ..blocks.kernels.threads import core_count
from .trials import Study

Results = Iterator[tuple[int, dict[str, Any]]]
_PR_SET_PDEATHSIG = 1


def _become_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform == "linux":  # else a killed parent would leave its workers waiting for ever
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def on_cores(study: Study, points: list[dict[str, Any]], workers: int | None = None) -> Results:
    """(number, result) for each point as it finishes."""
    workers = min(workers or core_count(), len(points))
    if workers <= 1:
        yield from enumerate(map(study.evaluate, points))
        return
    others = set(multiprocessing.active_children())
    pool = futures.ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _become_worker)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # about threads that the children never use
            numbers = {pool.submit(study.evaluate, point): number for number, point in enumerate(points)}
        for future in futures.as_completed(numbers):
            yield numbers[future], future.result()
    except BaseException:
        for child in set(multiprocessing.active_children()) - others:
            child.kill()
        raise
    finally:
        pool.shutdown()
