"""Whether a budget's choice would stand under another DAC law, or once arithmetic costs energy."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...hw_models.power import FittedLaw, Law, RfChain
from ...hw_models.profile import SHIPPED, load_profile
from .candidates import Candidate, Judge, Pricing, as_reported


class OtherLaw(NamedTuple):
    profile: str
    choice: Candidate | None
    pricing: Pricing
    law: Law

    def is_extrapolated(self, candidate: Candidate) -> bool:
        used = candidate.antenna_bits, candidate.first["dac_rate"]
        return isinstance(self.law, FittedLaw) and bool(self.law.doubts(*used))


def _priced_by(chain: RfChain) -> Pricing:
    def watts(candidate: Candidate) -> tuple[float, float]:
        dac_w, transmitter_w = as_reported(candidate)
        other = float(chain.dac_watts(candidate.antenna_bits, candidate.first["dac_rate"]).sum())
        return other, transmitter_w - dac_w + other

    return watts


def under_other_laws(judge: Judge, candidates: list[Candidate]) -> Iterator[OtherLaw]:
    """The choice among the same candidates. Only the DACs' law changes; the rest of the profile stays."""
    for name in SHIPPED if all(each.first["dac_rate"] for each in candidates) else ():
        chain = load_profile(name)
        if chain.dac.describe() not in {each.first["power_model"] for each in candidates}:
            pricing = _priced_by(chain)
            yield OtherLaw(name, judge.choose(candidates, pricing), pricing, chain.dac)


def break_even(judge: Judge, candidates: list[Candidate], choice: Candidate) -> tuple[float, Candidate] | None:
    """The least energy of a multiply-add at which another candidate would be chosen, and that one."""
    if judge.goal.max_dac_w and not judge.goal.has_target:  # the best rate within the DACs' watts, whatever else draws
        return None

    def cost(candidate: Candidate) -> tuple[float, float]:
        """The watts, or the joules a bit, that are to be least: without arithmetic, and its operations."""
        first = candidate.first
        work = 1.0 if judge.goal.has_target else max(judge.rate(first) * first["rated_hertz"], 1e-300)
        return first["transmitter_w"] / work, first["operations_per_s"] / work

    def crossing(rival: Candidate) -> float:
        (own, own_operations), (other, operations) = cost(choice), cost(rival)
        is_lighter = operations < own_operations * (1 - 1e-6) and other >= own * (1 - 1e-9)
        return max(other - own, 0) / (own_operations - operations) if is_lighter else math.inf

    rivals = sorted((each for each in judge.ranked(candidates) if crossing(each) < math.inf), key=crossing)
    winner = next(filter(judge.passes, rivals), None)
    return (crossing(winner), winner) if winner else None
