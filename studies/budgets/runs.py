"""Streams a budget's cases on the cores, or takes them from its log, and counts how far the work has come."""

import contextlib
from collections.abc import Callable, Iterable

from ..trials.point_figures import Result
from ..trials.study import Study
from ..workers.cores import Cores
from .candidates import Case
from .run_log import RunLog

Progress = Callable[[int, int], None]


def at_full_delivery(result: Result) -> Result:
    """With amplifiers large enough to bring the users the whole power, so that no design gains by sending less."""
    if not (share := result["delivered_share"]):
        return result
    power = result["report"]["power"]
    more_w = power["amplifier_w"] * (1 / share - 1)
    watts = {name: power[name] + more_w for name in ("amplifier_w", "transmitter_w") if power.get(name) is not None}
    return result | watts | {"report": result["report"] | {"power": power | watts}}


class Runs:
    def __init__(self, study: Study, cores: Cores, log: RunLog | None, progress: Progress) -> None:
        self._study, self._cores, self._log, self._progress = study, cores, log, progress
        self._planned: set[Case] = set()
        self.streamed = self.resumed = 0

    def plan(self, cases: Iterable[Case]) -> None:
        """For the progress: these are still to come."""
        self._planned.update(case for case in cases if not case.runs)

    def cancel(self, cases: Iterable[Case]) -> None:
        self._planned.difference_update(cases)

    def _resume(self, case: Case, key: bytes) -> bool:
        if result := self._log and self._log.find(key):
            case.runs.append(at_full_delivery(result))
            self._planned.discard(case)
            self.resumed += 1
        return bool(result)

    def _keep(self, case: Case, key: bytes, result: Result) -> None:
        if self._log:
            self._log.add(key, result)
        case.runs.append(at_full_delivery(result))
        self._planned.discard(case)
        self.streamed += 1
        self._progress(self.streamed, self.streamed + len(self._planned))

    def _key(self, case: Case, trials: int | None = None) -> bytes:
        return self._log.key(case.settings, trials) if self._log else b""

    def run_once(self, cases: Iterable[Case]) -> None:
        """Those that have no run yet, side by side."""
        keys = {case: self._key(case) for case in cases if not case.runs}
        new = [case for case, key in keys.items() if not self._resume(case, key)]
        self.plan(new)
        with contextlib.closing(self._cores.evaluate([case.settings for case in new])) as results:
            for number, result in results:
                self._keep(new[number], keys[new[number]], result)

    def run_longer(self, case: Case, trials: int) -> None:
        if not self._resume(case, key := self._key(case, trials)):
            self._progress(self.streamed, self.streamed + len(self._planned) + 1)
            self._keep(case, key, self._study.evaluate(case.settings, trials))
