"""Real-time pacing."""

import contextlib
import gc
import time
from collections.abc import Callable, Iterator

from ..planning.plan import Plan


@contextlib.contextmanager
def short_collections() -> Iterator[None]:
    """Keep what exists already, such as numba's many objects, out of garbage collections: a full one stalls."""
    is_ours = not gc.get_freeze_count()
    gc.freeze()
    try:
        yield
    finally:
        if is_ours:
            gc.unfreeze()


class Pace:
    """Releases a chunk when its last sample is due, as a live source would, and counts those done late."""

    def __init__(self, plan: Plan, epoch: float) -> None:
        self._rate = plan.symbol_rate if plan.options["realtime"] else None
        self._epoch, self._allowed = epoch, plan.options["latency_ms"] / 1000
        self.late_chunks, self.worst_s = 0, 0.0

    def wait_for(self, samples: int, should_stop: Callable[[], bool]) -> None:
        while self._rate and (left := self._epoch + samples / self._rate - time.monotonic()) > 0:
            if should_stop():
                return
            time.sleep(min(left, 0.1))

    def done(self, samples: int) -> None:
        if self._rate:
            delay = time.monotonic() - self._epoch - samples / self._rate
            self.late_chunks += delay > self._allowed
            self.worst_s = max(self.worst_s, delay)
