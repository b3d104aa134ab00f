"""A candidate as plain values: what it is, how to stream it, and its figures."""

import math
from dataclasses import replace
from typing import Any

from ...blocks.figures import ACLR, COLUMNS, SUM_RATES, Figure
from ...blocks.parameters import ALL
from ...common import shell
from ...common.plain import plain
from ...common.text import describe_bits, value_text
from ..trials.point_figures import cells
from .binding import tightest
from .candidates import Candidate, Case, Pricing, as_reported
from .goal import Check, Limit
from .judge import Judge

# A design always names these, if they were given; any other setting only if it was searched.
_DESIGN = ["bits", "antennas", "precoder", "quantizer", "allocation"]
_DESIGN += ["oversampling", "peak_reduction", "predistort", "backoff_db", "estimation", "pilot_length"]
# A candidate has these by the rate that decides, so they are not the report's figures of the same names.
EFFICIENCIES = ("bits_per_dac_joule", "bits_per_transmitter_joule", "bits_per_joule")


def searched_settings(candidates: list[Candidate]) -> list[str]:
    """The settings, but for the bits, in which the candidates differ."""
    names = dict.fromkeys([*_DESIGN, *candidates[0].scheme])
    return [name for name in names if len({each.scheme.get(name) for each in candidates} - {None}) > 1]


def design(candidate: Candidate, searched: list[str], pricing: Pricing = as_reported) -> dict[str, Any]:
    chosen = {name: candidate.scheme[name] for name in (*_DESIGN, *searched) if name in candidate.scheme}
    watts, case = dict(zip(("dac_w", "transmitter_w"), candidate.watts(pricing), strict=True)), candidate.dearest
    return chosen | {"antennas": case.first["antennas"], "bits": case.antenna_bits} | watts


def label(design: dict[str, Any], varied: list[str]) -> str:
    bits = design["bits"] if len(set(design["bits"])) > 1 else design["bits"][0]
    return ", ".join([describe_bits(bits), *(f"{name} {value_text(design[name])}" for name in varied)])


def _flags(settings: dict[str, Any], names: list[str]) -> str:
    words = []
    for name in names:
        if "." in name:
            words += shell.flag_words("--set", f"{name}={value_text(settings[name])}")
        else:
            words += ALL[name].as_words(settings[name])
    return shell.join(words)


def _design_names(candidate: Candidate, case: Case, searched: list[str]) -> list[str]:
    """Of the settings that `cqa run` needs beside the budget's own, to stream this case."""
    named = (*_DESIGN, *searched, "min_aclr_db", "spec", *case.scenario.settings)
    return [name for name in case.settings if name in named or ("." in name and name not in candidate.scheme)]


def _shared_flags(candidate: Candidate, searched: list[str]) -> str:
    first, *others = candidate.cases
    names = [name for name in _design_names(candidate, first, searched) if name not in first.scenario.settings]
    shared = [name for name in names if all(case.settings.get(name) == first.settings[name] for case in others)]
    return _flags(first.settings, shared)


def _as_limited(limit: Limit) -> Figure:
    """The limit says which entry of a list is the worst."""
    return replace(limit.figure, better="lower" if limit.is_ceiling else "higher")


def _worst_cells(cases: list[Case], figure: Figure) -> dict[str, Any]:
    """A figure that has no value in one scenario has no worst."""
    sign = -1 if figure.better == "higher" else 1
    found = (cells(case.runs[-1], figure) for case in cases)
    return max(found, key=lambda each: math.inf if (value := each[figure.column]) is None else sign * value)


def _at_percentile(judge: Judge, cases: list[Case]) -> dict[str, float | None]:
    """The figures that the limits on users bind, where those are percentiles."""
    spared = (case for case in cases if case.goal.failing_percent(case.first) is not None)
    checks = [
        check
        for case in spared
        for check in judge.case_checks(case)
        if check.name in ("user rate", "EVM") or (check.name == "tx EVM" and not case.goal.binds_window)
    ]
    return {check.name: plain(check.value) for check in sorted(checks, key=lambda each: each.miss)}


def slowest(judge: Judge, cases: list[Case]) -> Case:
    return min(cases, key=lambda case: judge.rate(case.runs[-1]))


def _figures(judge: Judge, cases: list[Case], own: list[Figure]) -> dict[str, Any]:
    """Each is the worst over these cases. The watts by where they go are those of the dearest, so they add up."""
    last, dearest = slowest(judge, cases).runs[-1], max(cases, key=lambda case: case.first["transmitter_w"])
    limited = (each.figure if each.figure.better else _as_limited(each) for each in judge.goal.limits)
    figures = [*(each for each in COLUMNS if each not in SUM_RATES), *own, *limited]
    by_figure = (
        _worst_cells([dearest] if each.key.endswith("_w") and each in COLUMNS else cases, each) for each in figures
    )
    users = (case.runs[-1]["report"]["user_rates"].get(judge.decider) or [math.nan] for case in cases)
    leakiest = min(cases, key=lambda case: case.runs[-1][ACLR.column] or math.inf)

    def per_joule(watts: str) -> float:
        return min(judge.rate(case.runs[-1]) * case.first["rated_hertz"] / case.first[watts] for case in cases)

    return {
        "sum_rate": judge.rate(last),
        "sum_rate_ci95": last[f"{judge.decider}_ci95"],
        "rates": {each.column: last[each.column] for each in SUM_RATES},
        "user_rates": min(users, key=lambda rates: min(rate or 0 for rate in rates)),
        **{name: value for each in by_figure for name, value in each.items()},
        "at_percentile": _at_percentile(judge, cases),
        "trials": last["trials"],
        "unserved_users": max((case.runs[-1]["unserved_users"] for case in cases), key=bool),
        "spectrum": leakiest.runs[-1]["spectrum"],
        **{name: dearest.runs[-1][name] for name in ("dac_w_range", "delivered_share")},
        "bits_per_dac_joule": per_joule("dac_w"),
        **dict.fromkeys(("bits_per_transmitter_joule", "bits_per_joule"), per_joule("transmitter_w")),
    }


def _names(checks: list[Check]) -> list[str]:
    return list(dict.fromkeys(check.name for check in checks))


def described_check(candidate: Candidate, check: Check | None) -> dict[str, Any] | None:
    if check is None:
        return None
    scenario = candidate.cases[check.scenario].scenario
    figures = {"limit": check.name, "value": check.value, "bound": check.limit, "unit": check.unit}
    return {"scenario": scenario.label, "settings": scenario.settings} | figures


def _scenario_row(
    judge: Judge, candidate: Candidate, case: Case, searched: list[str], own: list[Figure]
) -> dict[str, Any]:
    number, reference = case.scenario.number, judge.reference_beside(case)
    figures = {name: value for name, value in _figures(judge, [case], own).items() if name != "spectrum"}
    return {
        "scenario": case.scenario.label,
        "settings": case.scenario.settings,
        "flags": _flags(case.settings, _design_names(candidate, case, searched)),
        "unquantized_rate": judge.rate(reference),
        "target_rate": judge.goal.target(judge.decider, reference),
        "sample_rate": case.first["dac_rate"],
        **figures,
        "misses": _names([each for each in judge.all_checks(candidate) if each.scenario == number and each.miss > 0]),
        "open": _names([each for each in judge.open_checks(candidate) if each.scenario == number]),
    }


def candidate_row(judge: Judge, candidate: Candidate, searched: list[str], own: list[Figure]) -> dict[str, Any]:
    """`own` are the figures that the user's blocks declare."""
    described, figures = design(candidate, searched), _figures(judge, candidate.tried, own)
    row = described | {"flags": _shared_flags(candidate, searched)}
    row |= {name: value for name, value in figures.items() if name not in described}
    row |= {"misses": list(judge.shortfalls(candidate)), "open": _names(judge.open_checks(candidate))}
    if candidate.cases[0].scenario.settings:
        row["binding"] = described_check(candidate, tightest(judge.all_checks(candidate)))
        row["scenarios"] = [_scenario_row(judge, candidate, case, searched, own) for case in candidate.tried]
    return row
