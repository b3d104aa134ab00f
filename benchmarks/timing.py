"""Measures contenders in turn, round after round, so that a busy moment hits them alike."""

import contextlib
import os
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

COMMAND = [sys.executable, "-m", "gr_cqa.cli"]
Row = dict[str, Any]


def spread(values: list[float]) -> dict[str, float]:
    return {"median": statistics.median(values), "least": min(values), "most": max(values)}


def per_second(work: Callable[[], object], items: float, repeats: int = 1) -> Callable[[], float]:
    def measure() -> float:
        start = time.perf_counter()
        for _ in range(repeats):
            work()
        return items * repeats / (time.perf_counter() - start)

    return measure


def compare(
    work: str, ours: Callable[[], float], beside: str, peer: Callable[[], float], target: float | None, rounds: int = 9
) -> Row:
    """Both give a rate. The first round, which warms them up, is left out."""
    pairs = [(ours(), peer()) for _ in range(rounds + 1)][1:]
    return {
        "work": work,
        "beside": beside,
        "ours_per_s": spread([pair[0] for pair in pairs]),
        "peer_per_s": spread([pair[1] for pair in pairs]),
        "ratio": spread([mine / theirs for mine, theirs in pairs]),
        "target": target,
    }


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def memory_mib(pid: int, field: str = "VmRSS") -> float:
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1024
