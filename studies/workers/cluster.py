"""Evaluates a study's points on a Dask cluster."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ...common.errors import InputError
from ..trials.provenance import code_version
from ..trials.study import Results, Study

_CONNECT_S, _POLL_S, _LOOK_S = 10, 0.05, 1.0
_NEEDS = "its scheduler and its workers all need gr-cqa installed"


@dataclass(frozen=True)
class Cluster:
    scheduler: str
    patience_s: float  # for how long it may have no workers
    say: Callable[[str], None] = lambda text: None


class _Task:
    """A point, wrapped so that Dask does not take a tuple in the settings for a task of its own."""

    def __init__(self, study: Study, point: dict[str, Any]) -> None:
        self._study, self._point, self._version = study, point, code_version()

    def __call__(self) -> dict[str, Any]:
        if code_version() != self._version:
            raise InputError(f"a worker has gr-cqa {code_version()}, but this is {self._version}; install the same")
        return self._study.evaluate(self._point)


@contextlib.contextmanager
def _without_dasks_log() -> Iterator[None]:
    """It prints tracebacks for faults that we go on to name."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(before)


def on_cluster(study: Study, points: list[dict[str, Any]], cluster: Cluster) -> Results:
    """Like `on_cores`. Dask runs a lost worker's points again elsewhere."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    with _without_dasks_log():
        try:
            client = Client(cluster.scheduler, timeout=_CONNECT_S, set_as_default=False)
        except Exception as error:
            raise InputError(f"cannot reach the Dask scheduler at {cluster.scheduler}: {error}") from None
        try:
            yield from _gather(client, [_Task(study, point) for point in points], cluster)
        except (InputError, _Stalled):
            raise
        except Exception as error:
            is_gone = client.status != "running" or isinstance(error, OSError)
            cause = "its scheduler is gone" if is_gone else f"{error!r}; {_NEEDS}"
            raise RuntimeError(f"the cluster at {cluster.scheduler} failed: {cause}") from error
        finally:
            with contextlib.suppress(Exception):
                client.close(timeout=_LOOK_S)


class _Stalled(RuntimeError):
    """The cluster has had no workers for too long."""


def _gather(client: Any, tasks: list[_Task], cluster: Cluster) -> Results:
    waiting = {client.submit(task, pure=False): number for number, task in enumerate(tasks)}
    looked_at, idle_since = 0.0, None
    while waiting:
        for future in [future for future in waiting if future.done()]:
            yield waiting.pop(future), future.result(timeout=_CONNECT_S + cluster.patience_s)
        now = time.monotonic()
        if waiting and now > looked_at + _LOOK_S:
            looked_at = now
            if client.status != "running":
                raise ConnectionError(client.status)
            if client.sync(client.scheduler.ncores, callback_timeout=_CONNECT_S):
                idle_since = None
            elif idle_since is None:
                idle_since = now
                cluster.say(f"the cluster has no workers; waiting up to {cluster.patience_s:g} s for one")
            elif now > idle_since + cluster.patience_s:
                raise _Stalled(
                    f"the cluster at {cluster.scheduler} has had no workers for {cluster.patience_s:g} s; "
                    f"start one with `dask worker {cluster.scheduler}`, or raise --worker-wait"
                )
        time.sleep(_POLL_S)
