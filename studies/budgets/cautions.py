"""Warnings about what a budget's choice rests on: its reference rate, streams without power, and the filter."""

from ...blocks.figures import look_up
from ...blocks.parameters import FILTER_CUTOFF, FILTER_ORDER
from ...common.intervals import half_width
from ...common.notices import Warn
from ...common.text import describe_bits
from .binding import nearest_rival
from .candidates import Candidate, Case
from .designs import DesignSpace
from .judge import Judge

_NOTABLE_GAIN = 0.01  # over the unquantized rate; fine DACs beat it by less through chance alone
_NOTABLE_SHARE = 0.01


def surely_beaten(judge: Judge) -> list[Case]:
    """The cases that have taken the place of an unquantized reference, by more than chance."""
    found = []
    for case, ideal in zip(judge.references, judge.unquantized, strict=True):
        own, other = (each.first["by_trial"].get(judge.decider, ()) for each in (case, ideal))
        chance = half_width(own - other) if len(own) == len(other) > 0 else None
        if judge.first_rate(case) - judge.first_rate(ideal) > max(chance or 0, _NOTABLE_GAIN * judge.first_rate(ideal)):
            found.append(case)
    return found


def _beating(judge: Judge, case: Case) -> str:
    rate, ideal = judge.first_rate(case), judge.first_rate(judge.unquantized[case.scenario.number])
    bits = describe_bits(list(case.bits) if isinstance(case.bits, tuple) else case.bits)
    return f"a candidate of {bits} gives {rate:.2f} bit/s/Hz{case.scenario.where}, and unquantized only {ideal:.2f}"


def qam_allocation_warning(judge: Judge) -> str:
    return Warn.allocation_replaced(
        f"under the default allocation, which does not know the alphabet, {_beating(judge, surely_beaten(judge)[0])}. "
        "So this budget uses --allocation qam"
    )


def reference_warnings(judge: Judge) -> list[str]:
    warnings = []
    for case in surely_beaten(judge)[:1]:
        may_help = case.first["qam"] is not None and case.settings.get("allocation") not in ("qam", "fair")
        advice = "; --allocation qam may give more than either" * may_help
        warnings.append(Warn.reference_beaten(f"{_beating(judge, case)}, so that candidate is the reference{advice}"))
    return warnings


def evm_warnings(choice: Candidate | None) -> list[str]:
    """Switching weak streams off lowers the EVM of the rest."""
    for case in choice.tried if choice else ():
        dropped = look_up(case.runs[-1]["report"], "probe.dropped_share") or 0
        if dropped > _NOTABLE_SHARE and (case.goal.max_evm or case.goal.max_tx_evm):
            text = f"{dropped:.0%} of the choice's symbols had no power{case.scenario.where}, "
            return [Warn.streams_dropped(f"{text}and the limit on the EVM binds only the others", "EVM")]
    return []


def filter_warnings(designs: DesignSpace, judge: Judge, candidates: list[Candidate]) -> list[str]:
    warnings, choice = [], judge.choose(candidates)
    rival = choice and nearest_rival(judge, candidates, choice)
    is_for_the_spectrum = rival is not None and judge.shortfalls(rival).keys() <= {"ACLR", "mask"}
    if is_for_the_spectrum and designs.is_default(FILTER_CUTOFF.name) and designs.is_default(FILTER_ORDER.name):
        warnings.append(
            Warn.filter_assumed(
                f"the choice turns on the analog filter, which was assumed to have order {FILTER_ORDER.default} and "
                f"cut-off {FILTER_CUTOFF.default:g}; state yours, or search it, as in --filter-cutoff 1,1.2"
            )
        )
    orders = {value for each in candidates for key, value in each.scheme.items() if key.endswith(FILTER_ORDER.name)}
    if len(orders) > 1 and any(case.first["filter_w_per_order"] is None for case in candidates[0].tried):
        text = "the filter's order is searched, but costs nothing; price it with filter_w_per_order in your profile"
        warnings.append(Warn.filter_unpriced(text))
    return warnings
