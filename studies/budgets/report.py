"""A budget's choice, and what a designer needs in order to trust it, as plain values."""

import math
import re
from typing import Any

from ...blocks.waveform.filter import MASK_WARNING
from ...common import shell
from ...common.names import WATTS
from ...common.text import describe_bits, value_text
from ..trials.point_figures import RATES
from .candidates import Candidate, Judge, Pricing, as_reported
from .what_if import break_even, under_other_laws

VERSION = 1
SEARCHABLE = (
    "bits",
    "antennas",
    "precoder",
    "quantizer",
    "allocation",
    "oversampling",
    "backoff_db",
    "estimation",
    "pilot_length",
)
_COPIED = (
    *("trials", "evm_percent", "worst_evm_percent", "tx_evm_percent", "worst_tx_evm_percent", "ber", "unserved_users"),
    *("aclr_dac_db", "aclr_filtered_db", "aclr_second_db", "out_of_band_share", "papr_db", "spectrum", "fallbacks"),
)
_MOST_DOUBTS = 3
_UNITS = {"rate": "bit/s/Hz", "user rate": "bit/s/Hz", "ACLR": "dB", "EVM": "%", "tx EVM": "%"}


def _design(candidate: Candidate, pricing: Pricing = as_reported) -> dict[str, Any]:
    searched = {name: candidate.scheme[name] for name in SEARCHABLE if name in candidate.scheme}
    watts = dict(zip(("dac_w", "transmitter_w"), pricing(candidate), strict=True))
    return searched | {"antennas": candidate.first["antennas"], "bits": candidate.antenna_bits} | watts


def varied_settings(designs: list[dict[str, Any]]) -> list[str]:
    return [name for name in SEARCHABLE[1:] if len({each.get(name) for each in designs}) > 1]


def label(design: dict[str, Any], varied: list[str]) -> str:
    bits = design["bits"] if len(set(design["bits"])) > 1 else design["bits"][0]
    return ", ".join([describe_bits(bits), *(f"{name} {value_text(design[name])}" for name in varied)])


def _flags(candidate: Candidate) -> str:
    """What to add to the budget's own settings, for `cqa run` to stream this candidate."""
    words = []
    for name, value in candidate.settings.items():
        if "." in name and name not in candidate.scheme:
            words += ["--set", f"{name}={value_text(value)}"]
        elif name in (*SEARCHABLE, "min_aclr_db"):
            words += ["--" + name.replace("_", "-"), value_text(value)]
    return shell.join(words)


def _figures(judge: Judge, candidate: Candidate) -> dict[str, Any]:
    first, last = candidate.first, candidate.runs[-1]
    bits_per_s = judge.rate(last) * first["symbol_rate"]
    return {
        **_design(candidate),
        "flags": _flags(candidate),
        "sum_rate": judge.rate(last),
        "sum_rate_ci95": last[f"{judge.decider}_ci95"],
        "rates": {name: last[name] for name in (*RATES, "net")},
        "user_rates": last["by_user"][judge.decider][0].tolist(),
        **{name: last[name] for name in _COPIED},
        **{name: first[name] for name in WATTS},
        "dac_w_range": first["dac_w_range"],
        "operations_per_s": first["operations_per_s"],
        "bits_per_dac_joule": bits_per_s / first["dac_w"],
        **dict.fromkeys(("bits_per_transmitter_joule", "bits_per_joule"), bits_per_s / first["transmitter_w"]),
        "misses": sorted(judge.shortfalls(candidate), key=["rate", "power", *_UNITS].index),
        "open": list(dict.fromkeys(check.name for check in judge.open_checks(candidate))),
    }


def _distance(judge: Judge, candidate: Candidate) -> tuple[float, float]:
    """A power limit is the firm one: the nearest configuration keeps it if any does."""
    misses = judge.shortfalls(candidate)
    return misses.pop("power", 0), sum(misses.values())


def _open_warnings(judge: Judge, contenders: list[Candidate], safe: Candidate | None, varied: list[str]) -> list[str]:
    """For the choice, and for those that would be chosen before it if they passed."""
    warnings = []
    for candidate in contenders:
        if checks := judge.open_checks(candidate):
            check, last = max(checks, key=lambda each: each.miss), candidate.runs[-1]
            remedy = "the input holds no more" if last["trials"] == last["most_trials"] else "see --max-trials"
            spread = "with no interval" if check.ci95 is None else f"± {check.ci95:.2g} at 95 % confidence"
            warnings.append(
                f"the choice stays open: after {last['trials']:,} trials, {label(_design(candidate), varied)} is too "
                f"close to call, as its {check.name} of {check.value:.2f} {_UNITS[check.name]} "
                f"({spread}) stands against {check.limit:.2f}; {remedy}"
            )
    del warnings[:-_MOST_DOUBTS]
    if warnings and safe:
        warnings.append(f"the best that is sure to meet the goal is {label(_design(safe), varied)}")
    return warnings


def _run_warnings(picked: Candidate, candidates: list[Candidate]) -> list[str]:
    """All of the choice's own, and one of each other kind."""
    kinds: dict[str, str] = {}
    for candidate in (picked, *candidates):
        for text in candidate.runs[-1]["warnings"]:
            if not text.startswith(MASK_WARNING):  # normal for some candidates
                own = text if candidate is picked else f"{text} (for another candidate)"
                kinds.setdefault(re.sub(r"s? ?[\d.,][\d., ]*", "", text), own)
    return list(kinds.values())


def _arithmetic(judge: Judge, candidates: list[Candidate], choice: Candidate | None) -> dict[str, Any]:
    mac_j, uncounted = candidates[0].first["mac_j"], {name for each in candidates for name in each.first["uncounted"]}
    is_asked = mac_j is None and all(each.first["operations_per_s"] is not None for each in candidates)
    energy, rival = (choice and is_asked and break_even(judge, candidates, choice)) or (None, None)
    return {
        "mac_j": mac_j,
        "break_even_mac_j": energy,
        "then": rival and _design(rival),
        "uncounted": sorted(uncounted),
    }


def budget_report(judge: Judge, candidates: list[Candidate], warnings: list[str]) -> dict[str, Any]:
    ranked, choice = judge.ranked(candidates), judge.choose(candidates)
    contenders = ranked[: ranked.index(choice) + 1] if choice else ranked
    safe = judge.choose_safely(ranked)
    picked = choice or min(candidates, key=lambda each: _distance(judge, each))
    laws = [
        {
            "profile": law.profile,
            "holds": law.choice is choice,
            "is_extrapolated": law.is_extrapolated(picked),
            **dict(zip(("dac_w", "transmitter_w"), law.pricing(picked), strict=True)),
            "choice": law.choice and _design(law.choice, law.pricing),
        }
        for law in under_other_laws(judge, candidates)
    ]
    arithmetic = _arithmetic(judge, candidates, choice)
    figures = {each: _figures(judge, each) for each in candidates}  # last, as the above may have run some for longer
    listed, best_so_far = (
        sorted(figures.values(), key=lambda each: (each["transmitter_w"], -each["sum_rate"])),
        -math.inf,
    )
    for each in listed:
        each["pareto"], best_so_far = each["sum_rate"] > best_so_far, max(best_so_far, each["sum_rate"])
    unquantized, doubts = (
        judge.unquantized_beside(picked),
        _open_warnings(judge, contenders, safe, varied_settings(listed)),
    )
    return {
        "version": VERSION,
        "goal": vars(judge.goal) | {"target_rate": judge.goal.target(judge.decider, unquantized)},
        "decided_by": judge.decider,
        "power_model": picked.first["power_model"],
        "unquantized_rate": unquantized[judge.decider],
        "choice": choice and figures[choice],
        "nearest": None if choice else figures[picked],
        "is_open": bool(doubts),
        "other_laws": laws,
        "arithmetic": arithmetic,
        "candidates": listed,
        "warnings": list(dict.fromkeys(doubts + warnings + _run_warnings(picked, candidates))),
    }
