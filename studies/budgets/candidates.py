"""A budget's configurations: each is streamed once, and again for longer where chance could change its verdict."""

import contextlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from ...common.errors import InputError
from ..trials.point_figures import Result
from ..trials.study import Study
from ..workers.cores import Cores
from .goal import Check, Goal

_GROWTH = 4  # each further run has this many times the trials

Bits = float | tuple[int, ...]


@dataclass(eq=False)
class Candidate:
    scheme: dict[str, Any]  # the searched settings but the bits
    bits: Bits
    settings: dict[str, Any]
    goal: Goal  # with the limits that follow from its own settings, such as the EVM of its modulation
    runs: list[Result] = field(default_factory=list)  # each longer than the one before

    @property
    def first(self) -> Result:
        """Candidates are ranked by this run, in which they all met the same channels."""
        return self.runs[0]

    @property
    def antenna_bits(self) -> list[Any]:
        return list(self.bits) if isinstance(self.bits, tuple) else [self.bits] * self.first["antennas"]


# A candidate's DAC watts and its transmitter's.
Pricing = Callable[[Candidate], tuple[float, float]]


def as_reported(candidate: Candidate) -> tuple[float, float]:
    return candidate.first["dac_w"], candidate.first["transmitter_w"]


def at_full_delivery(result: Result) -> Result:
    """With amplifiers large enough to bring the users the whole power, so that no design gains by sending less."""
    if not (share := result["delivered_share"]):
        return result
    power = result["report"]["power"]
    more_w = power["amplifier_w"] * (1 / share - 1)
    watts = {name: power[name] + more_w for name in ("amplifier_w", "transmitter_w") if power.get(name) is not None}
    return result | watts | {"report": result["report"] | {"power": power | watts}}


def run_once(cores: Cores, candidates: Iterable[Candidate], progress: Callable[[], None] = lambda: None) -> None:
    new = [candidate for candidate in candidates if not candidate.runs]
    with contextlib.closing(cores.evaluate([each.settings for each in new])) as results:
        for number, result in results:
            new[number].runs.append(at_full_delivery(result))
            progress()


class Judge:
    """A verdict depends on the candidate and the limits alone, so a looser limit never rejects what a tighter took."""

    def __init__(self, study: Study, goal: Goal, decider: str, unquantized: Candidate, max_trials: int | None) -> None:
        self._study, self.goal, self.decider, self._unquantized = study, goal, decider, unquantized
        self._max_trials = max_trials or _GROWTH**2 * unquantized.first["trials"]

    def rate(self, result: Result) -> float:
        if result[self.decider] is None:
            raise InputError(f"there is no {self.decider} rate to decide by: {'; '.join(result['warnings'])}")
        return result[self.decider]

    def _run_longer(self, candidate: Candidate) -> bool:
        last = candidate.runs[-1]
        trials = min(_GROWTH * last["trials"], self._max_trials, last["most_trials"] or math.inf)
        if trials > last["trials"]:
            candidate.runs.append(at_full_delivery(self._study.evaluate(candidate.settings, int(trials))))
        return trials > last["trials"]

    def unquantized_beside(self, candidate: Candidate) -> Result:
        """The run that a share is taken of: one over the same trials."""
        runs, wanted = self._unquantized.runs, 1 if self.goal.target_share is None else len(candidate.runs)
        while len(runs) < wanted and self._run_longer(self._unquantized):
            pass
        return runs[min(wanted, len(runs)) - 1]

    def checks(self, candidate: Candidate) -> list[Check]:
        self.rate(candidate.runs[-1])
        return candidate.goal.checks(self.decider, candidate.runs[-1], self.unquantized_beside(candidate))

    def open_checks(self, candidate: Candidate) -> list[Check]:
        """Those that leave the verdict to chance. One clear miss settles it."""
        checks = self.checks(candidate)
        is_out = any(check.miss > 0 and not check.is_close for check in checks)
        return [] if is_out else [check for check in checks if check.is_close]

    def passes(self, candidate: Candidate) -> bool:
        """Whether it meets the limits, the watts aside."""
        while self.open_checks(candidate) and self._run_longer(candidate):
            pass
        return self.passes_so_far(candidate)

    def passes_so_far(self, candidate: Candidate) -> bool:
        return all(check.miss <= 0 for check in self.checks(candidate))

    def shortfalls(self, candidate: Candidate) -> dict[str, float]:
        """By what share each limit is missed, as far as the runs so far say."""
        checks, misses = self.checks(candidate), dict[str, float]()
        if self.goal.max_dac_w:
            after_the_rate = 1 if self.goal.has_target else 0
            checks.insert(after_the_rate, Check("power", candidate.first["dac_w"], self.goal.max_dac_w, 0, True))
        for check in (each for each in checks if each.miss > 0):
            misses[check.name] = max(check.miss, misses.get(check.name, 0))
        return misses

    def merit(self, candidate: Candidate, pricing: Pricing = as_reported) -> tuple[float, float]:
        rate, watts = self.rate(candidate.first), pricing(candidate)[1]
        if self.goal.has_target:
            return -round(math.log(watts), 9), rate
        return rate if self.goal.max_dac_w else rate * candidate.first["rated_hertz"] / watts, -watts

    def ranked(self, candidates: Iterable[Candidate], pricing: Pricing = as_reported) -> list[Candidate]:
        """Those within the limit on DAC power, the best first."""
        affordable = (each for each in candidates if pricing(each)[0] <= self.goal.dac_limit_w)
        return sorted(affordable, key=lambda each: self.merit(each, pricing), reverse=True)

    def choose_safely(self, candidates: Iterable[Candidate]) -> Candidate | None:
        """The best whose verdict leaves nothing to chance."""
        return next(
            (each for each in self.ranked(candidates) if self.passes(each) and not self.open_checks(each)), None
        )

    def choose(self, candidates: Iterable[Candidate], pricing: Pricing = as_reported) -> Candidate | None:
        return next(filter(self.passes, self.ranked(candidates, pricing)), None)
