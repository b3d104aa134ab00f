"""A process on each core that only sleeps and wakes. When it wakes late, the machine has stalled, not our code."""

import contextlib
import os
import select
import subprocess
import sys
import time
from collections.abc import Iterator

_TICK_S = 0.002


@contextlib.contextmanager
def bare_timers() -> Iterator[list[float]]:
    """Once the context ends, the list holds the longest stall of each core, in seconds."""
    stalls: list[float] = []
    timers = [
        subprocess.Popen([sys.executable, __file__, str(core)], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        for core in os.sched_getaffinity(0)
    ]
    try:
        for timer in timers:
            assert timer.stdout is not None
            timer.stdout.readline()
        yield stalls
    finally:
        stalls += [float(timer.communicate()[0]) for timer in timers]


def _tick_until_input_ends(core: int) -> None:
    os.sched_setaffinity(0, {core})
    print("ready", flush=True)
    longest, before = 0.0, time.monotonic()
    while not select.select([sys.stdin], [], [], _TICK_S)[0]:
        now = time.monotonic()
        longest, before = max(longest, now - before - _TICK_S), now
    print(longest)


if __name__ == "__main__":
    _tick_until_input_ends(int(sys.argv[1]))
