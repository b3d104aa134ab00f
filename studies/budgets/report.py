"""A budget's choice, and what a designer needs in order to trust it, as plain values."""

import math
from dataclasses import replace
from typing import Any

from ...blocks.figures import COLUMNS, SUM_RATES, Figure
from ...blocks.parameters import ALL
from ...common import shell
from ...common.notices import Warn, kind_of, leaving_out, reworded, warnings_of
from ...common.text import describe_bits, value_text
from ..trials.point_figures import cells
from .candidates import Candidate, Judge, Pricing, as_reported
from .goal import Check, Limit
from .what_if import break_even, under_other_laws

VERSION = 1
# A design always names these, if they were given; any other setting only if it was searched.
_DESIGN = ["bits", "antennas", "precoder", "quantizer", "allocation"]
_DESIGN += ["oversampling", "peak_reduction", "predistort", "backoff_db", "estimation", "pilot_length"]
# A candidate has these by the rate that decides, so they are not the report's figures of the same names.
EFFICIENCIES = ("bits_per_dac_joule", "bits_per_transmitter_joule", "bits_per_joule")
_MOST_DOUBTS = 3
# The table shows which candidates miss a limit, which is normal for some.
_ABOUT_LIMITS = [Warn.aclr_not_met, Warn.aclr_not_measured]
_ABOUT_LIMITS += [Warn.aclr_not_aimed_at, Warn.aclr_out_of_reach, Warn.aclr_needs_taper]
_ABOUT_LIMITS += [Warn.mask_not_met, Warn.mask_out_of_reach, Warn.evm_not_met, Warn.evm_out_of_reach]
_ABOUT_LIMITS += [Warn.looser_than_spec]  # the goal says that itself
_ABOUT_LIMITS += [Warn.peak_level_missed]  # the least back-off often lies past that, and the limits decide
_OF_ITS_OWN = [Warn.peaks_clipped]  # it matters for the choice alone


def _searched(candidates: list[Candidate]) -> list[str]:
    """The settings, but for the bits, in which the candidates differ."""
    names = dict.fromkeys([*_DESIGN, *candidates[0].scheme])
    return [name for name in names if len({each.scheme.get(name) for each in candidates} - {None}) > 1]


def _design(candidate: Candidate, searched: list[str], pricing: Pricing = as_reported) -> dict[str, Any]:
    chosen = {name: candidate.scheme[name] for name in (*_DESIGN, *searched) if name in candidate.scheme}
    watts = dict(zip(("dac_w", "transmitter_w"), pricing(candidate), strict=True))
    return chosen | {"antennas": candidate.first["antennas"], "bits": candidate.antenna_bits} | watts


def label(design: dict[str, Any], varied: list[str]) -> str:
    bits = design["bits"] if len(set(design["bits"])) > 1 else design["bits"][0]
    return ", ".join([describe_bits(bits), *(f"{name} {value_text(design[name])}" for name in varied)])


def _flags(candidate: Candidate, searched: list[str]) -> str:
    """What to add to the budget's own settings, for `cqa run` to stream this candidate."""
    words = []
    for name, value in candidate.settings.items():
        if "." in name and (name in searched or name not in candidate.scheme):
            words += ["--set", f"{name}={value_text(value)}"]
        elif name in (*_DESIGN, *searched, "min_aclr_db", "spec") and value is not False:
            values = [] if value is True else value if ALL[name].kind.form == "paths" else [value_text(value)]
            words += [ALL[name].flag, *values]
    return shell.join(words)


def _figures(judge: Judge, candidate: Candidate, searched: list[str], own: list[Figure]) -> dict[str, Any]:
    first, last = candidate.first, candidate.runs[-1]
    bits_per_s = judge.rate(last) * first["rated_hertz"]
    limited = (each.figure if each.figure.better else _as_limited(each) for each in judge.goal.limits)
    figures = [*(each for each in COLUMNS if each not in SUM_RATES), *own, *limited]
    return {
        **(design := _design(candidate, searched)),
        "flags": _flags(candidate, searched),
        "sum_rate": judge.rate(last),
        "sum_rate_ci95": last[f"{judge.decider}_ci95"],
        "rates": {each.column: last[each.column] for each in SUM_RATES},
        "user_rates": last["report"]["user_rates"].get(judge.decider) or [math.nan],
        **{name: value for each in figures for name, value in cells(last, each).items() if name not in design},
        **{name: last[name] for name in ("trials", "unserved_users", "spectrum", "dac_w_range", "delivered_share")},
        "bits_per_dac_joule": bits_per_s / first["dac_w"],
        **dict.fromkeys(("bits_per_transmitter_joule", "bits_per_joule"), bits_per_s / first["transmitter_w"]),
        "misses": list(judge.shortfalls(candidate)),
        "open": list(dict.fromkeys(check.name for check in judge.open_checks(candidate))),
    }


def _as_limited(limit: Limit) -> Figure:
    """The limit says which entry of a list is the worst."""
    return replace(limit.figure, better="lower" if limit.is_ceiling else "higher")


def _distance(judge: Judge, candidate: Candidate) -> tuple[float, float]:
    """A power limit is the firm one: the nearest configuration keeps it if any does."""
    misses = judge.shortfalls(candidate)
    return misses.pop("power", 0), sum(misses.values())


def _amount(value: float) -> str:
    return f"{value:.2f}" if abs(value) >= 1 else f"{value:.3g}"


def _open_warnings(judge: Judge, contenders: list[Candidate], safe: Candidate | None, varied: list[str]) -> list[str]:
    """For the choice, and for those that would be chosen before it if they passed."""
    warnings = []
    for candidate in contenders:
        if checks := judge.open_checks(candidate):
            check, last = max(checks, key=lambda each: each.miss), candidate.runs[-1]
            remedy = "the input holds no more" if last["trials"] == last["most_trials"] else "see --max-trials"
            spread = "with no interval" if check.ci95 is None else f"± {check.ci95:.2g} at 95 % confidence"
            warnings.append(
                Warn.choice_open(
                    f"the choice stays open: after {last['trials']:,} trials, "
                    f"{label(_design(candidate, varied), varied)} is too close to call, as its {check.name} of "
                    f"{_amount(check.value)}{check.unit and ' '}{check.unit} ({spread}) stands against "
                    f"{_amount(check.limit)}; {remedy}"
                )
            )
    del warnings[:-_MOST_DOUBTS]
    if warnings and safe:
        warnings.append(
            Warn.safe_choice(f"the best that is sure to meet the goal is {label(_design(safe, varied), varied)}")
        )
    return warnings


def _run_warnings(picked: Candidate, candidates: list[Candidate]) -> list[str]:
    """All of the choice's own, and one of each other kind."""
    found = leaving_out(warnings_of(picked.runs[-1]), *_ABOUT_LIMITS)
    for candidate in candidates:
        for text in leaving_out(warnings_of(candidate.runs[-1]), *_ABOUT_LIMITS, *_OF_ITS_OWN):
            if kind_of(text) not in map(kind_of, found):
                found.append(text)
    own = warnings_of(picked.runs[-1])
    return [text if text in own else reworded(text, f"{text} (for another candidate)") for text in found]


def _arithmetic(judge: Judge, candidates: list[Candidate], picked: Candidate, is_chosen: bool) -> dict[str, Any]:
    firsts = [each.first for each in candidates]
    is_asked = is_chosen and all(each["mac_j"] is None and each["operations_per_s"] is not None for each in firsts)
    energy, rival = (is_asked and break_even(judge, candidates, picked)) or (None, None)
    return {
        "mac_j": picked.first["mac_j"],
        "break_even_mac_j": energy,
        "then": rival and _design(rival, _searched(candidates)),
        "uncounted": sorted({name for each in firsts for name in each["uncounted"] or ()}),
    }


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


def _floor_warnings(missed: list[Check]) -> list[str]:
    figures = ", ".join(
        f"{each.name} {_amount(each.value)}{each.unit and ' '}{each.unit} against {_amount(each.limit)}"
        for each in missed
    )
    return [Warn.perfect_dacs_fail(f"perfect DACs would fail too, so more bits cannot help: {figures}")] * bool(missed)


def budget_report(
    judge: Judge, candidates: list[Candidate], ideal: list[Candidate], own: list[Figure], warnings: list[str]
) -> dict[str, Any]:
    """`ideal` has each scheme without quantization, and `own` the figures that the user's blocks declare."""
    ranked, choice, searched = judge.ranked(candidates), judge.choose(candidates), _searched(candidates)
    contenders = ranked[: ranked.index(choice) + 1] if choice else ranked
    safe = judge.choose_safely(ranked)
    picked = choice or min(candidates, key=lambda each: _distance(judge, each))
    laws = [
        {
            "profile": law.profile,
            "holds": law.choice is choice,
            "is_extrapolated": law.is_extrapolated(picked),
            **dict(zip(("dac_w", "transmitter_w"), law.pricing(picked), strict=True)),
            "choice": law.choice and _design(law.choice, searched, law.pricing),
        }
        for law in under_other_laws(judge, candidates)
    ]
    arithmetic = _arithmetic(judge, candidates, picked, choice is not None)
    figures = {each: _figures(judge, each, searched, own) for each in candidates}  # the above may run some for longer
    listed, best_so_far = (
        sorted(figures.values(), key=lambda each: (each["transmitter_w"], -each["sum_rate"])),
        -math.inf,
    )
    for each in listed:
        each["pareto"], best_so_far = each["sum_rate"] > best_so_far, max(best_so_far, each["sum_rate"])
    unquantized, doubts = (
        judge.unquantized_beside(picked),
        _open_warnings(judge, contenders, safe, searched),
    )
    floor = [] if choice else _missed_by_perfect_dacs(judge, ideal)
    return {
        "version": VERSION,
        "goal": picked.goal.described() | {"target_rate": judge.goal.target(judge.decider, unquantized)},
        "searched": searched,
        "decided_by": judge.decider,
        "power_model": picked.first["power_model"],
        "unquantized_rate": unquantized[judge.decider],
        "unquantized_misses": None if choice else [check.name for check in floor],
        "channel_bands": picked.first["report"].get("channel_bands"),
        "choice": choice and figures[choice],
        "nearest": None if choice else figures[picked],
        "is_open": bool(doubts),
        "other_laws": laws,
        "arithmetic": arithmetic,
        "candidates": listed,
        "warnings": list(dict.fromkeys(_floor_warnings(floor) + doubts + warnings + _run_warnings(picked, candidates))),
    }
