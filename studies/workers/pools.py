"""Evaluates a study's points on the local cores: in forks where those are safe, else in fresh interpreters."""

from typing import Any, Self

from ...common.machine import core_count, is_fork_safe
from ..trials.study import Results, Study
from .forks import in_forks
from .interpreters import Interpreters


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
