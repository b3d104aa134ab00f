"""Whether a budget's choice would stand under another DAC law, or once arithmetic costs energy."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...hw_models.power import FittedLaw, Law, RfChain
from ...hw_models.profile import SHIPPED, load_profile
from .candidates import Candidate, Case, Pricing, as_reported
from .judge import Judge


class OtherLaw(NamedTuple):
    profile: str
    choice: Candidate | None
    pricing: Pricing
    law: Law

    def is_extrapolated(self, candidate: Candidate) -> bool:
        used = ((case.antenna_bits, case.first["dac_rate"]) for case in candidate.tried)
        return isinstance(self.law, FittedLaw) and any(self.law.doubts(*each) for each in used)


def _priced_by(chain: RfChain) -> Pricing:
    def watts(case: Case) -> tuple[float, float]:
        dac_w, transmitter_w = as_reported(case)
        other = float(chain.dac_watts(case.antenna_bits, case.first["dac_rate"]).sum())
        return other, transmitter_w - dac_w + other

    return watts


def under_other_laws(judge: Judge, candidates: list[Candidate]) -> Iterator[OtherLaw]:
    """The choice among the same candidates. Only the DACs' law changes; the rest of the profile stays."""
    firsts = [case.first for each in candidates for case in each.tried]
    for name in SHIPPED if all(each["dac_rate"] for each in firsts) else ():
        chain = load_profile(name)
        if chain.dac.describe() not in {each["power_model"] for each in firsts}:
            pricing = _priced_by(chain)
            yield OtherLaw(name, judge.choose(candidates, pricing), pricing, chain.dac)


def _overtaking(own: tuple[float, float], other: tuple[float, float]) -> float:
    """The energy above which one cost, a fixed part and its operations, stays higher than another."""
    is_heavier = other[1] < own[1] * (1 - 1e-6)
    return max(other[0] - own[0], 0) / (own[1] - other[1]) if is_heavier else math.inf


def break_even(judge: Judge, candidates: list[Candidate], choice: Candidate) -> tuple[float, Candidate] | None:
    """The least energy of a multiply-add at which another candidate would be chosen, and that one."""
    if judge.goal.max_dac_w and not judge.goal.has_target:  # the best rate within the DACs' watts, whatever else draws
        return None

    def costs(candidate: Candidate) -> list[tuple[float, float]]:
        """In each scenario, the watts or joules a bit that are to be least: without arithmetic, and its operations."""
        works = {
            case: 1.0 if judge.goal.has_target else max(judge.bits_per_s(case), 1e-300) for case in candidate.tried
        }
        return [(case.first["transmitter_w"] / n, case.first["operations_per_s"] / n) for case, n in works.items()]

    def crossing(rival: Candidate) -> float:
        """The least energy at which one scenario of the choice costs more than every scenario of the rival."""
        if max(costs(rival))[0] < max(costs(choice))[0] * (1 - 1e-9):
            return math.inf
        return min(max(_overtaking(own, other) for other in costs(rival)) for own in costs(choice))

    rivals = sorted((each for each in judge.ranked(candidates) if crossing(each) < math.inf), key=crossing)
    winner = next(filter(judge.passes, rivals), None)
    return (crossing(winner), winner) if winner else None
