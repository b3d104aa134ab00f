"""A budget as text."""

from collections.abc import Iterator
from typing import Any

from ..blocks.figures import WATTS
from ..common.text import describe_fallback, number, quantity, value_text
from ..flowgraphs.reporting.limits_text import describe_bands
from ..studies.budgets.report import reference_name
from ..studies.budgets.rows import label
from .console import table

_WHERE_ARITHMETIC_RUNS = "an ASIC takes about 0.5 pJ, and an FPGA 5 pJ"


def _powers(picked: dict[str, Any]) -> dict[str, str]:
    counts_more = picked["transmitter_w"] > picked["dac_w"] * (1 + 1e-9)
    return {"DACs": "dac_w"} | ({"transmitter": "transmitter_w"} if counts_more else {})


def _quality_columns(goal: dict[str, Any], picked: dict[str, Any]) -> dict[str, str]:
    """Headings, with the keys of their figures."""
    columns = {"worst EVM %": "worst_evm_percent"}
    if goal["max_tx_evm"]:
        columns |= (
            {"window EVM %": "window_evm_percent"} if goal["binds_window"] else {"tx EVM %": "worst_tx_evm_percent"}
        )
    if goal["min_user_rate"]:
        columns["least user"] = "least_user"
    if percent := goal["user_percentile"]:
        headings = {
            "user rate": ("least user", f"p{percent:g} user rate"),
            "EVM": ("worst EVM %", f"p{100 - percent:g} EVM %"),
            "tx EVM": ("tx EVM %", f"p{100 - percent:g} tx EVM %"),
        }
        for name in picked["at_percentile"]:
            columns.pop(headings[name][0], None)
            columns[headings[name][1]] = name
    if picked["aclr_filtered_db"]:
        columns |= {"ACLR dB": "aclr_filtered_db", "second": "aclr_second_db"}
    if goal["has_mask"]:
        columns["mask dB"] = "emission_margin_db"
    return columns


def _figure_cells(budget: dict[str, Any], picked: dict[str, Any], row: dict[str, Any]) -> list[tuple[str, str]]:
    """Headings and texts, for a candidate or for one of its scenarios."""
    goal, powers = budget["goal"], _powers(picked)
    figures = row | {"least_user": min(row["user_rates"])} | row["at_percentile"]
    limited = {limit["key"]: limit["column"] for limit in goal["limits"]}
    efficiency = f"{'transmitter' if 'transmitter' in powers else 'DAC'} efficiency"
    misses = [name + "?" * (name in row["open"]) for name in dict.fromkeys(row["misses"] + row["open"])]
    return [
        *((heading, quantity(row[key], "W")) for heading, key in powers.items()),
        (budget["decided_by"], number(row["sum_rate"])),
        ("±95 %", number(row["sum_rate_ci95"])),
        ("trials", f"{row['trials']:,}"),
        *((heading, number(figures.get(key), ".1f")) for heading, key in _quality_columns(goal, picked).items()),
        *((heading, number(row[key], ".4g")) for heading, key in limited.items()),
        (efficiency, quantity(row["bits_per_transmitter_joule"], "bit/J")),
        ("misses", ",".join(misses)),
    ]


def _headed(rows: list[list[tuple[str, str]]]) -> str:
    return table([[heading for heading, _ in rows[0]], *([text for _, text in row] for row in rows)])


def _candidates(budget: dict[str, Any], picked: dict[str, Any], varied: list[str]) -> str:
    rows = []
    for each in budget["candidates"]:
        row = [("", "→" if each is picked else "·" if each["pareto"] else ""), ("bits", label(each, []))]
        row += [(name, value_text(each[name])) for name in varied] + _figure_cells(budget, picked, each)
        if budget["scenarios"]:
            row.insert(-1, ("scenarios", f"{len(each['scenarios'])} of {len(budget['scenarios'])}"))
            row.append(("with", each["binding"]["scenario"] if each["misses"] else ""))
        rows.append(row)
    return _headed(rows)


def _scenarios(budget: dict[str, Any], picked: dict[str, Any]) -> Iterator[str]:
    """The row marked →, scenario by scenario."""
    if not budget["scenarios"]:
        return
    yield (
        "Each figure above is the worst over the scenarios that were tried, up to a candidate's first sure miss. "
        "The row marked → in each:"
    )
    yield ""
    rows = []
    for each in picked["scenarios"]:
        *figures, misses = _figure_cells(budget, picked, each)
        rows.append(
            [("scenario", each["scenario"]), *figures, ("unquantized", number(each["unquantized_rate"])), misses]
        )
    yield _headed(rows)


def _binding(budget: dict[str, Any]) -> Iterator[str]:
    if check := budget["binding"]:
        value, bound = (f"{number(check[name], '.4g')} {check['unit']}".strip() for name in ("value", "bound"))
        stops = f" That limit stops {label(check['stops'], budget['searched'])}." if check["stops"] else ""
        yield f"The scenario that binds is {check['scenario']}: {check['limit']} {value}, against {bound}.{stops}"


def _percentile(goal: dict[str, Any], picked: dict[str, Any]) -> Iterator[str]:
    if (percent := goal["user_percentile"]) and picked["at_percentile"]:
        yield (
            f"The limits on users bind {100 - percent:g} % of them, each counted in each update, "
            "so the others may get less, or nothing; see --user-percentile."
        )


def _sample_rates(budget: dict[str, Any], picked: dict[str, Any]) -> str:
    rates = sorted({each["sample_rate"] for each in picked.get("scenarios", [budget])} - {None})
    return f", at a sample rate of {' or '.join(quantity(rate, 'S/s') for rate in rates)}" if rates else ""


def _watts(picked: dict[str, Any]) -> str:
    total, rows = picked["transmitter_w"], [["where the watts go", "", ""]]
    for key, name in (WATTS | {"transmitter_w": "in all"}).items():
        watts = picked[key]
        rows.append([name, quantity(watts, "W"), f"{watts / total:.0%}"] if watts else [name, "not counted", ""])
    return table(rows)


def _other_laws(budget: dict[str, Any], varied: list[str]) -> str:
    rows = [["under the DAC law of", "these DACs draw", "the choice", "which draws in all"]]
    for law in budget["other_laws"]:
        choice = law["choice"]
        outcome = ("holds" if law["holds"] else f"becomes {label(choice, varied)}") if choice else "nothing fits"
        total = quantity(choice["transmitter_w"], "W") if choice else ""
        rows.append(
            [law["profile"] + " (extrapolated)" * law["is_extrapolated"], quantity(law["dac_w"], "W"), outcome, total]
        )
    return table(rows)


def _arithmetic(budget: dict[str, Any], varied: list[str]) -> Iterator[str]:
    arithmetic = budget["arithmetic"]
    if arithmetic["mac_j"] is not None or not budget["choice"]:
        return
    if arithmetic["then"]:
        yield (
            f"The profile leaves arithmetic out. Above {arithmetic['break_even_mac_j'] * 1e12:.3g} pJ for a complex "
            f"multiply-add, the choice becomes {label(arithmetic['then'], varied)}; {_WHERE_ARITHMETIC_RUNS}."
        )
    else:
        yield "The profile leaves arithmetic out; no energy per operation would change this choice."
    if arithmetic["uncounted"]:
        yield f"That counts nothing for what block {', '.join(map(repr, arithmetic['uncounted']))} does not state."


def _delivery(share: float) -> str:
    return (
        f"The amplifiers' watts are for equal power at the users. The row marked → delivers {share:.1%} of its power "
        "as signal, so its amplifiers count as that much larger than in a run."
    )


def _next_step(budget: dict[str, Any]) -> str:
    if budget["choice"]:
        return f"Use it with {budget['choice']['flags']}"
    missed = f"It misses: {', '.join(budget['nearest']['misses'])}. Perfect DACs would"
    if floor := budget["unquantized_misses"]:
        return f"{missed} fail too, on: {', '.join(floor)}."
    return f"{missed} pass{', the watts aside' * bool(budget['goal']['max_dac_w'])}."


def _verdict(budget: dict[str, Any], picked: dict[str, Any]) -> str:
    spread = picked["dac_w_range"]
    return (
        f"{'Choice' if budget['choice'] else 'Nothing meets the goal. Nearest'}: {label(picked, budget['searched'])}: "
        f"{picked['sum_rate']:.2f} bit/s/Hz{' in the slowest scenario,' * bool(budget['scenarios'])} for "
        f"{quantity(picked['dac_w'], 'W')} of DAC power"
        + (f" (single parts: {' to '.join(quantity(end, 'W') for end in spread)})" if spread else "")
        + (f", and {quantity(picked['transmitter_w'], 'W')} in all." if picked["amplifier_w"] else ".")
    )


def describe_budget(budget: dict[str, Any]) -> str:
    picked, varied = budget["choice"] or budget["nearest"], budget["searched"]
    target, fallbacks = budget["goal"]["target_rate"], picked["fallbacks"]
    result = [_verdict(budget, picked), *_binding(budget), _next_step(budget), *_arithmetic(budget, varied)]
    candidates = [
        _candidates(budget, picked, varied),
        "",
        f"Rates in bit/s/Hz; {reference_name(budget)} gives {budget['unquantized_rate']:.2f}"
        + (f", and the target is {target:.2f}" if target else "")
        + ". · marks the Pareto front, and ? a limit that is too close to call.",
        f"DAC watts are modelled as {budget['power_model']}{_sample_rates(budget, picked)}.",
        *([_delivery(share)] if (share := picked["delivered_share"]) else []),
        *([f"The ACLR is of {describe_bands(bands)}."] if (bands := budget["channel_bands"]) else []),
        *([describe_fallback(f"in {fallbacks:,} updates of the row marked →") + "."] if fallbacks else []),
        *_percentile(budget["goal"], picked),
        *_scenarios(budget, picked),
    ]
    laws = [_other_laws(budget, varied)] if budget["other_laws"] else []
    warnings = [f"Warning: {text}" for text in budget["warnings"]]
    return "\n\n".join("\n".join(part) for part in (result, candidates, [_watts(picked)], laws, warnings) if part)
