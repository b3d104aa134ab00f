"""A budget's choice, and what a designer needs in order to trust it, as plain values."""

import math
from typing import Any

from ...blocks.figures import Figure
from ...common.notices import Warn, kind_of, leaving_out, reworded, warnings_of
from .binding import binding_check, nearest_rival
from .candidates import Candidate, Case
from .goal import Check
from .judge import Judge
from .rows import candidate_row, described_check, design, label, searched_settings, slowest
from .what_if import break_even, under_other_laws

VERSION = 1
_MOST_DOUBTS = 3
# The table shows which candidates miss a limit, which is normal for some.
_ABOUT_LIMITS = [Warn.aclr_not_met, Warn.aclr_not_measured]
_ABOUT_LIMITS += [Warn.aclr_not_aimed_at, Warn.aclr_out_of_reach, Warn.aclr_needs_taper]
_ABOUT_LIMITS += [Warn.mask_not_met, Warn.mask_out_of_reach, Warn.evm_not_met, Warn.evm_out_of_reach]
_ABOUT_LIMITS += [Warn.looser_than_spec]  # the goal says that itself
_ABOUT_LIMITS += [Warn.peak_level_missed]  # the least back-off often lies past that, and the limits decide
_OF_ITS_OWN = [Warn.peaks_clipped]  # it matters for the choice alone


def _distance(judge: Judge, candidate: Candidate) -> tuple[float, int, float]:
    """A power limit is the firm one: the nearest keeps it if any does. One that was dropped early may hide misses."""
    misses = judge.shortfalls(candidate)
    return misses.pop("power", 0), -len(candidate.tried), sum(misses.values())


def _amount(value: float) -> str:
    return f"{value:.2f}" if abs(value) >= 1 else f"{value:.3g}"


def _open_warnings(judge: Judge, contenders: list[Candidate], safe: Candidate | None, varied: list[str]) -> list[str]:
    """For the choice, and for those that would be chosen before it if they passed."""
    warnings = []
    for candidate in contenders:
        if checks := judge.open_checks(candidate):
            check = max(checks, key=lambda each: each.miss)
            last, where = candidate.cases[check.scenario].runs[-1], candidate.cases[check.scenario].scenario.where
            remedy = "the input holds no more" if last["trials"] == last["most_trials"] else "see --max-trials"
            spread = "with no interval" if check.ci95 in (None, math.inf) else f"± {check.ci95:.2g} at 95 % confidence"
            warnings.append(
                Warn.choice_open(
                    f"the choice stays open: after {last['trials']:,} trials, "
                    f"{label(design(candidate, varied), varied)} is too close to call, as its {check.name} of "
                    f"{_amount(check.value)}{check.unit and ' '}{check.unit} ({spread}) stands against "
                    f"{_amount(check.limit)}{where}; {remedy}"
                )
            )
    del warnings[:-_MOST_DOUBTS]
    if warnings and safe:
        warnings.append(
            Warn.safe_choice(f"the best that is sure to meet the goal is {label(design(safe, varied), varied)}")
        )
    return warnings


def _of_cases(cases: list[Case], *unwanted: Warn) -> list[str]:
    """One that does not arise in all of them names the first scenario in which it does."""
    each_own = [leaving_out(warnings_of(case.runs[-1]), *unwanted) for case in cases]
    kinds, found = [set(map(kind_of, own)) for own in each_own], []
    for number, (case, own) in enumerate(zip(cases, each_own, strict=True)):
        for text in (text for text in own if not any(kind_of(text) in earlier for earlier in kinds[:number])):
            is_everywhere = all(kind_of(text) in each for each in kinds)
            found.append(
                text if is_everywhere else reworded(text, f"{text} ({case.scenario.where.strip()})", kind_of(text)[1])
            )
    return found


def _run_warnings(picked: Candidate, candidates: list[Candidate]) -> list[str]:
    """All of the choice's own, and one of each other kind."""
    found = _of_cases(picked.tried, *_ABOUT_LIMITS)
    kinds = {kind_of(text) for case in picked.tried for text in warnings_of(case.runs[-1])}
    for case in (case for candidate in candidates for case in candidate.tried):
        for text in _of_cases([case], *_ABOUT_LIMITS, *_OF_ITS_OWN):
            if kind_of(text) not in kinds:
                kinds.add(kind_of(text))
                found.append(reworded(text, f"{text} (for another candidate{case.scenario.where})"))
    return found


def _arithmetic(judge: Judge, candidates: list[Candidate], picked: Candidate, is_chosen: bool) -> dict[str, Any]:
    firsts = [case.first for each in candidates for case in each.tried]
    is_asked = is_chosen and all(each["mac_j"] is None and each["operations_per_s"] is not None for each in firsts)
    energy, rival = (is_asked and break_even(judge, candidates, picked)) or (None, None)
    return {
        "mac_j": picked.dearest.first["mac_j"],
        "break_even_mac_j": energy,
        "then": rival and design(rival, searched_settings(candidates)),
        "uncounted": sorted({name for each in firsts for name in each["uncounted"] or ()}),
    }


def _binding(judge: Judge, candidates: list[Candidate], picked: Candidate, is_chosen: bool) -> dict[str, Any] | None:
    rival = nearest_rival(judge, candidates, picked) if is_chosen else None
    found = described_check(picked, binding_check(judge, picked, rival))
    return found and found | {"stops": rival and design(rival, searched_settings(candidates))}


def _missed_by_perfect_dacs(judge: Judge, ideal: list[Candidate]) -> list[Check]:
    """By the scheme that comes nearest. A limit on a figure that only real DACs have does not count."""
    limited = {limit.name for limit in judge.goal.limits}
    missed = [
        [
            check
            for check in judge.checks(each)
            if check.miss > 0 and not (check.name in limited and math.isnan(check.value))
        ]
        for each in ideal
    ]
    worst_last = sorted(min(missed, key=lambda checks: sum(each.miss for each in checks)), key=lambda each: each.miss)
    return list({check.name: check for check in worst_last}.values())


def _floor_warnings(missed: list[Check], cases: list[Case]) -> list[str]:
    figures = ", ".join(
        f"{each.name} {_amount(each.value)}{each.unit and ' '}{each.unit} against {_amount(each.limit)}"
        + cases[each.scenario].scenario.where
        for each in missed
    )
    return [Warn.perfect_dacs_fail(f"perfect DACs would fail too, so more bits cannot help: {figures}")] * bool(missed)


def budget_report(
    judge: Judge, candidates: list[Candidate], ideal: list[Candidate], own: list[Figure], warnings: list[str]
) -> dict[str, Any]:
    """`ideal` has each scheme without quantization, and `own` the figures that the user's blocks declare."""
    choice, ranked, searched = judge.choose(candidates), judge.ranked(candidates), searched_settings(candidates)
    contenders = ranked[: ranked.index(choice) + 1] if choice else ranked
    safe = judge.choose_safely(ranked)
    picked = choice or min(candidates, key=lambda each: _distance(judge, each))
    laws = [
        {
            "profile": law.profile,
            "holds": law.choice is choice,
            "is_extrapolated": law.is_extrapolated(picked),
            **dict(zip(("dac_w", "transmitter_w"), picked.watts(law.pricing), strict=True)),
            "choice": law.choice and design(law.choice, searched, law.pricing),
        }
        for law in under_other_laws(judge, candidates)
    ]
    arithmetic = _arithmetic(judge, candidates, picked, choice is not None)
    # Only now, as the above may run some for longer.
    figures = {each: candidate_row(judge, each, searched, own) for each in candidates}
    listed, best_so_far = (
        sorted(figures.values(), key=lambda each: (each["transmitter_w"], -each["sum_rate"])),
        -math.inf,
    )
    for each in listed:
        each["pareto"], best_so_far = each["sum_rate"] > best_so_far, max(best_so_far, each["sum_rate"])
    case, dearest = slowest(judge, picked.tried), picked.dearest.first
    unquantized, doubts = judge.reference_beside(case), _open_warnings(judge, contenders, safe, searched)
    if has_scenarios := bool(case.scenario.settings):
        figures[picked]["binding"] = _binding(judge, candidates, picked, choice is not None)
    floor = [] if choice else _missed_by_perfect_dacs(judge, ideal)
    warnings = _floor_warnings(floor, picked.cases) + doubts + warnings
    return {
        "version": VERSION,
        "goal": case.goal.described(case.first) | {"target_rate": judge.goal.target(judge.decider, unquantized)},
        "searched": searched,
        "decided_by": judge.decider,
        "power_model": dearest["power_model"],
        "sample_rate": dearest["dac_rate"],
        "scenarios": [each.scenario.label for each in picked.cases] if has_scenarios else [],
        "binding": figures[picked].get("binding"),
        "unquantized_rate": unquantized[judge.decider],
        "unquantized_misses": None if choice else [check.name for check in floor],
        "channel_bands": case.first["report"].get("channel_bands"),
        "choice": choice and figures[choice],
        "nearest": None if choice else figures[picked],
        "is_open": bool(doubts),
        "other_laws": laws,
        "arithmetic": arithmetic,
        "candidates": listed,
        "warnings": list(dict.fromkeys(warnings + _run_warnings(picked, candidates))),
    }


def reference_name(budget: dict[str, Any]) -> str:
    """Whose rate a report's `unquantized_rate` is."""
    return "the best candidate" if Warn.reference_beaten.is_among(budget["warnings"]) else "unquantized"
