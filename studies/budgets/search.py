"""Finds the DAC configuration for a target rate, for a power limit, or for the most bits per joule."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

from ...blocks.parameters import ALLOCATION
from ...common.errors import InputError
from ...common.notices import Warn
from ..trials.point_figures import read
from ..trials.study import Study
from ..workers.cores import Cores
from .aims import make_room_for_errors, room_for_amplifiers
from .backoff import Ladder, Walk, side_by_side
from .candidates import Bits, Candidate, Case
from .cautions import evm_warnings, filter_warnings, qam_allocation_warning, reference_warnings, surely_beaten
from .designs import DesignSpace
from .goal import Goal
from .judge import Judge
from .mixing import Mixture, Mixtures, antenna_importance
from .report import budget_report
from .run_log import RunLog
from .runs import Progress, Runs

_USUAL_BITS = 3  # antennas are ranked at the resolution nearest to this
_NEEDED = ("dac_w", "transmitter_w", "rated_hertz")


class Budget:
    """`axes` are the settings to search, and `across` those in all of whose values the choice must hold."""

    def __init__(
        self,
        study: Study,
        axes: dict[str, list[Any]],
        goal: Goal,
        workers: int | None = None,
        max_trials: int | None = None,
        across: dict[str, list[Any]] | None = None,
    ) -> None:
        self._study, self._workers, self._max_trials = study, workers, max_trials
        self._axes, self._across, self._asked = axes, across or {}, goal
        self._designs = DesignSpace(study, axes, self._across, goal)

    def solve(self, progress: Progress = lambda done, total: None, log: RunLog | None = None) -> dict[str, Any]:
        with Cores(self._study, self._workers) as cores:
            self._runs = Runs(self._study, cores, log, progress)
            return self._search() | {"resumed": self._runs.resumed}

    def _search(self) -> dict[str, Any]:
        designs, schemes = self._designs, range(len(self._designs.schemes))
        ideal = list(dict.fromkeys(designs.candidate(scheme, math.inf) for scheme in schemes))
        uniform = {scheme: self._uniform(scheme) for scheme in schemes}
        candidates = list(itertools.chain(*uniform.values()))
        is_exact = designs.is_prediction_exact(candidates + ideal)
        for limit in designs.goal.limits:
            if not designs.figures.declares(limit.figure):
                self._study.check_reported(limit.figure, [case.settings for each in candidates for case in each.cases])
        if designs.backoffs:
            candidates = uniform[0][-1:]  # it stands for the rest, to show early what a search could not use
        self._runs.plan(case for each in candidates for case in each.cases)
        self._runs.run_once(case for each in ideal for case in each.cases)
        self._judge = judge = Judge(self._runs, designs.goal, _decider(ideal, is_exact), ideal, self._max_trials)
        for scheme in schemes:
            self._leave_room_for_amplifiers(scheme, uniform[scheme])
        self._screen(candidates)
        self._check_limited_figures(candidates)
        judge.raise_references(candidates)
        while not self._needs_qam_allocation():
            found = self._refined(uniform, candidates)
            if not judge.raise_references(found):
                warnings = designs.warnings + reference_warnings(judge) + filter_warnings(designs, judge, found)
                warnings += evm_warnings(judge.choose(found))
                return budget_report(judge, found, ideal, designs.figures.own, warnings)
        self._designs = DesignSpace(self._study, self._axes | {ALLOCATION.name: ["qam"]}, self._across, self._asked)
        self._designs.warnings.append(qam_allocation_warning(judge))
        return self._search()

    def _needs_qam_allocation(self) -> bool:
        """The default allocation is for Gaussian symbols. Where it spoils the reference, a share of that is no goal."""
        beaten = surely_beaten(self._judge) if self._asked.target_share else []
        is_linear = all(case.settings.get("quantizer", "nearest") == "nearest" for case in beaten)
        is_qam = any(case.first["qam"] is not None for case in beaten)
        return is_qam and is_linear and self._designs.is_default(ALLOCATION.name)

    def _refined(self, uniform: dict[int, list[Candidate]], candidates: list[Candidate]) -> list[Candidate]:
        """With the back-offs and the mixtures that the goal calls for."""
        goal = self._designs.goal
        if self._designs.backoffs:
            candidates = self._walk_ladders(uniform)
        if goal.mixed if goal.has_target else goal.max_dac_w is not None:
            by_scheme = self._beside_the_best(candidates) if self._designs.backoffs else uniform
            self._screen(more := list(itertools.chain(*by_scheme.values())))
            mixtures = [each for scheme, own in by_scheme.items() for each in self._mixtures(scheme, own)]
            candidates = list(dict.fromkeys([*candidates, *more, *mixtures]))
        return candidates

    def _uniform(self, scheme: int) -> list[Candidate]:
        return [self._designs.candidate(scheme, bits) for bits in self._designs.allowed_bits(scheme)]

    def _screen(self, candidates: Iterable[Candidate]) -> None:
        self._judge.screen(candidates, self._review)

    def _review(self, candidate: Candidate, case: Case) -> None:
        if candidate.bits != math.inf and any(case.first[name] is None for name in _NEEDED):
            raise InputError("a budget needs its DAC block to report power.dac_w, transmitter_w and stream.symbol_rate")
        if isinstance(candidate.bits, int):
            make_room_for_errors(candidate, case, self._designs.dac(self._designs.schemes.index(candidate.scheme)).name)

    def _leave_room_for_amplifiers(self, scheme: int, candidates: list[Candidate]) -> None:
        designs = self._designs
        if designs.needs_room(scheme):
            designs.aims[scheme] = room_for_amplifiers(designs.candidate(scheme, math.inf), designs.dac(scheme).name)
            for candidate in (each for each in candidates if not each.tried):
                candidate.aim(designs.aims[scheme])

    def _ladder(self, scheme: int) -> Ladder:
        designs = self._designs

        def make(backoff_db: float, bits: Bits) -> Walk:
            own = designs.backed_off(scheme, backoff_db)
            candidate = designs.candidate(own, bits)
            if bits != math.inf and designs.needs_room(own):
                yield designs.candidate(own, math.inf)
                self._leave_room_for_amplifiers(own, [candidate])
            yield candidate
            return candidate

        backoffs = designs.backoffs[0 if designs.has_amplifiers(scheme) else -1 :]
        return Ladder(self._judge, backoffs, designs.allowed_bits(scheme), make)

    def _walk_ladders(self, schemes: Iterable[int]) -> list[Candidate]:
        """The walks go by first runs, so the best is then run until it is sure."""
        judge, ladders = self._judge, list(map(self._ladder, schemes))
        side_by_side([ladder.walk() for ladder in ladders], self._screen)
        while True:
            tried = {candidate: ladder for ladder in ladders for candidate in ladder.tried}
            best = next(filter(judge.passes_so_far, judge.ranked(tried)), None)
            if best is None or judge.passes(best):
                return list(tried)
            side_by_side([tried[best].step_up(best)], self._screen)

    def _beside_the_best(self, candidates: list[Candidate]) -> dict[int, list[Candidate]]:
        """Every resolution at the best one's back-off, to be mixed."""
        if (best := self._judge.choose(candidates)) is None:
            return {}
        scheme = self._designs.schemes.index(best.scheme)
        return {scheme: self._uniform(scheme)}

    def _mixtures(self, scheme: int, uniform: list[Candidate]) -> list[Candidate]:
        """The best configurations with several resolutions, where the goal falls between the uniform ones."""
        judge, designs, goal = self._judge, self._designs, self._designs.goal
        if len({case.first["antennas"] for case in judge.unquantized}) > 1:
            designs.warnings.append(Warn.not_mixed("no mixtures were tried, as the scenarios' arrays differ in size"))
            return []
        # Only the scenario that comes first is sure to have been run, so the watts are those in it.
        lead = judge.first_scenario
        dac_w = {each: each.cases[lead].first["dac_w"] for each in uniform}
        by_cost, ceiling_w = sorted(uniform, key=dac_w.__getitem__), goal.dac_limit_w
        if goal.has_target:  # then that limit only admits or refuses what is found, so it cannot change the search
            ceiling_w = dac_w[next(filter(judge.passes, by_cost), by_cost[-1])] * (1 + 1e-12)
        else:
            ceiling_w *= dac_w[by_cost[0]] / by_cost[0].watts()[0]
        if len(uniform) < 2 or ceiling_w <= dac_w[by_cost[0]] * (1 + 1e-9):
            return []
        watts = {each.cases[lead].antenna_bits[0]: w / each.cases[lead].first["antennas"] for each, w in dac_w.items()}
        usual = designs.candidate(scheme, min(watts, key=lambda bits: abs(bits - _USUAL_BITS)))
        importance = [antenna_importance(self._study, case.settings) for case in usual.cases]
        mixtures = Mixtures(sum(importance[1:], importance[0]), watts)
        tried: list[Candidate] = []

        def attempt(found: Iterable[Mixture]) -> list[Candidate]:
            new = list(dict.fromkeys(designs.candidate(scheme, bits) for bits in found))
            self._screen(new)
            tried.extend(new)
            return new

        if (shortlist := mixtures.shortlist()) is not None:
            attempt(bits for bits in shortlist if mixtures.dac_w(bits) <= ceiling_w)
        elif goal.has_target:
            mixtures.descend(ceiling_w, lambda bits: judge.passes(*attempt([bits])))
        else:
            attempt(mixtures.dearest_within(ceiling_w))
        ranked = judge.ranked(each for each in dict.fromkeys(tried) if isinstance(each.bits, tuple))
        best = judge.choose(ranked)
        close = [each for each in (ranked[: ranked.index(best) + 1] if best else ranked) if judge.open_checks(each)]
        kept = [best or next(iter(ranked), None), *close[:1], judge.choose_safely(ranked) if close else None]
        return [each for each in dict.fromkeys(kept) if each]

    def _check_limited_figures(self, candidates: list[Candidate]) -> None:
        for limit in self._designs.goal.limits:
            lacks = [
                [all(math.isnan(value) for value, _ in read(case.first, limit.figure)) for case in each.tried]
                for each in candidates
            ]
            if all(map(all, lacks)):
                where = candidates[0].tried[0].scenario.where or " with these settings"
                raise InputError(f"--limit {limit.name}:{where}, the report has no value for that figure")
            if missing := sum(map(any, lacks)):
                text = f"{limit.name} has no value for {missing} candidates, which count as missing its limit"
                self._designs.warnings.append(Warn.figure_missing(text))


def _decider(ideal: list[Candidate], is_exact: bool) -> str:
    """The rate that counts."""
    firsts = [case.first for each in ideal for case in each.cases]
    # The net rate is each run's own headline, so it also compares alphabets.
    if any(each["pilot_share"] for each in firsts) or len({not each["qam"] for each in firsts}) > 1:
        return "net"
    # The prediction has no sampling noise, so it decides wherever it holds for every candidate.
    return "bussgang" if is_exact else "measured" if firsts[0]["qam"] is None else "qam"
