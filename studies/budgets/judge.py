"""Whether a candidate meets the goal in every scenario, and which of those that do is the best."""

import math
from collections.abc import Callable, Iterable

from ...common.errors import InputError
from ..trials.point_figures import Result
from .candidates import Candidate, Case, Pricing, as_reported
from .goal import Check, Goal
from .runs import Runs

_GROWTH = 4  # each further run has this many times the trials


class Judge:
    """A verdict depends on the candidate and the limits alone, so a looser limit never rejects what a tighter took.

    A case is streamed once, and again for longer where chance could change its verdict.
    """

    def __init__(self, runs: Runs, goal: Goal, decider: str, ideal: list[Candidate], max_trials: int | None) -> None:
        self._runs, self.goal, self.decider, self._max_trials = runs, goal, decider, max_trials
        by_scenario = zip(*(each.cases for each in ideal), strict=True)
        self.unquantized = [max(cases, key=lambda case: case.first[decider] or 0) for cases in by_scenario]
        self.references = list(self.unquantized)  # for each scenario, the case of whose rate a share is taken
        # With the least rate first, all candidates' least rates can be compared, however soon they are dropped.
        self._order = [case.scenario.number for case in sorted(self.unquantized, key=self.first_rate)]
        self.first_scenario = self._order[0]

    def rate(self, result: Result) -> float:
        if result[self.decider] is None:
            raise InputError(f"there is no {self.decider} rate to decide by: {'; '.join(result['warnings'])}")
        return result[self.decider]

    def first_rate(self, case: Case) -> float:
        return self.rate(case.first)

    def raise_references(self, candidates: Iterable[Candidate]) -> bool:
        """A candidate that beats a reference takes its place. True if any did."""
        before = list(self.references)
        for case in (case for candidate in candidates for case in candidate.tried):
            number = case.scenario.number
            self.references[number] = max(self.references[number], case, key=self.first_rate)
        return self.references != before

    def _run_longer(self, case: Case) -> bool:
        last, most = case.runs[-1], self._max_trials or _GROWTH**2 * case.first["trials"]
        trials = min(_GROWTH * last["trials"], most, last["most_trials"] or math.inf)
        if trials > last["trials"]:
            self._runs.run_longer(case, int(trials))
        return trials > last["trials"]

    def reference_beside(self, case: Case) -> Result:
        """The run that a share is taken of: one over the same trials."""
        reference = self.references[case.scenario.number]
        if not reference.runs:  # a candidate that stood in has since been given another aim
            self._runs.run_once([reference])
        runs, wanted = reference.runs, 1 if self.goal.target_share is None else len(case.runs)
        while len(runs) < wanted and self._run_longer(reference):
            pass
        return runs[min(wanted, len(runs)) - 1]

    def case_checks(self, case: Case) -> list[Check]:
        """Every limit but that on the watts."""
        self.rate(case.runs[-1])
        checks = case.goal.checks(self.decider, case.runs[-1], self.reference_beside(case))
        return [check._replace(scenario=case.scenario.number) for check in checks]

    def checks(self, candidate: Candidate) -> list[Check]:
        return [check for case in candidate.tried for check in self.case_checks(case)]

    def all_checks(self, candidate: Candidate) -> list[Check]:
        """With the limit on the DACs' watts, which comes after the rate."""
        found = []
        for case in candidate.tried:
            checks = self.case_checks(case)
            if most := self.goal.max_dac_w:
                power = Check("power", case.first["dac_w"], most, 0, True, "W", scenario=case.scenario.number)
                checks.insert(1 if self.goal.has_target else 0, power)
            found += checks
        return found

    def _is_out(self, candidate: Candidate) -> bool:
        return any(check.miss > 0 and not check.is_close for check in self.checks(candidate))

    def _next_case(self, candidate: Candidate) -> Case | None:
        waiting = (candidate.cases[number] for number in self._order if not candidate.cases[number].runs)
        case = next(waiting, None)
        return None if case is None or self._is_out(candidate) else case

    def screen(self, candidates: Iterable[Candidate], review: Callable[[Candidate, Case], None]) -> None:
        """Run each in one scenario after another, up to its first sure miss. `review` sees each new run."""
        left = list(dict.fromkeys(candidates))
        while left:
            step = {each: case for each in left if (case := self._next_case(each)) and self._may_afford(each)}
            self._runs.cancel(case for each in left if each not in step for case in each.cases)
            self._runs.plan(case for each in step for case in each.cases)
            self._runs.run_once(step.values())
            for candidate, case in step.items():
                review(candidate, case)
            left = list(step)

    def _may_afford(self, candidate: Candidate) -> bool:
        return all((case.first["dac_w"] or 0) <= self.goal.dac_limit_w for case in candidate.tried)

    def open_checks(self, candidate: Candidate) -> list[Check]:
        """Those that leave the verdict to chance. One clear miss settles it."""
        return [] if self._is_out(candidate) else [check for check in self.checks(candidate) if check.is_close]

    def _learn_more(self, candidate: Candidate) -> bool:
        if case := self._next_case(candidate):
            self._runs.run_once([case])
            return True
        likeliest_to_fail = sorted(self.open_checks(candidate), key=lambda check: check.miss, reverse=True)
        return any(self._run_longer(candidate.cases[check.scenario]) for check in likeliest_to_fail)

    def passes(self, candidate: Candidate) -> bool:
        """Whether it meets the limits, the watts aside."""
        while self._learn_more(candidate):
            pass
        return self.passes_so_far(candidate)

    def passes_so_far(self, candidate: Candidate) -> bool:
        return all(check.miss <= 0 for check in self.checks(candidate))

    def shortfalls(self, candidate: Candidate) -> dict[str, float]:
        """By what share each limit is missed at worst, as far as the runs so far say."""
        misses = dict[str, float]()
        for check in (each for each in self.all_checks(candidate) if each.miss > 0):
            misses[check.name] = max(check.miss, misses.get(check.name, 0))
        return misses

    def bits_per_s(self, case: Case) -> float:
        return self.first_rate(case) * case.first["rated_hertz"]

    def merit(self, candidate: Candidate, pricing: Pricing = as_reported) -> tuple[float, float]:
        """By its worst case: the most watts, the least rate, or the fewest bits per joule."""
        rate, watts = min(map(self.first_rate, candidate.tried)), candidate.watts(pricing)[1]
        if self.goal.has_target:
            return -round(math.log(watts), 9), rate
        if self.goal.max_dac_w:
            return rate, -watts
        return min(self.bits_per_s(case) / pricing(case)[1] for case in candidate.tried), -watts

    def ranked(self, candidates: Iterable[Candidate], pricing: Pricing = as_reported) -> list[Candidate]:
        """Those within the limit on DAC power, the best first."""
        affordable = (each for each in candidates if each.watts(pricing)[0] <= self.goal.dac_limit_w)
        return sorted(affordable, key=lambda each: self.merit(each, pricing), reverse=True)

    def choose_safely(self, candidates: Iterable[Candidate]) -> Candidate | None:
        """The best whose verdict leaves nothing to chance."""
        return next(
            (each for each in self.ranked(candidates) if self.passes(each) and not self.open_checks(each)), None
        )

    def choose(self, candidates: Iterable[Candidate], pricing: Pricing = as_reported) -> Candidate | None:
        candidates = list(candidates)
        best = next(filter(self.passes, ranked := self.ranked(candidates, pricing)), None)
        # One that was dropped for its watts under another pricing has only now met the other scenarios.
        return best if ranked == self.ranked(candidates, pricing) else self.choose(candidates, pricing)
