"""`cqa budget`."""

import argparse
from typing import Any

from ..blocks.parameters import MIN_ACLR_DB
from ..blocks.parameters.kinds import SWITCH, Kind, Parameter, real
from .console import Progress, announce_compiling, number, print_json, quantity, table
from .flags import STREAM_ONLY, add_flag, add_json, add_settings, given_text
from .summary import describe_bits
from .sweep import TRIALS, WORKERS


def _target(text: str) -> dict[str, float]:
    value = real(1e-9, 1e9).convert(text.strip().removesuffix("%"))
    return {"target_share": value / 100} if text.strip().endswith("%") else {"target_rate": value}


_TARGET = Parameter(
    "target_rate", Kind(_target, "a positive rate, or a share such as 95%"), None,
    "find the cheapest way to this many bit/s/Hz, or to a share of the unquantized rate, such as 95%",
)  # fmt: skip
_LIMITS = (
    Parameter("max_dac_w", real(1e-12, 1e12), None, "find the best rate within this DAC power", "W"),
    MIN_ACLR_DB,
    Parameter("max_evm", real(1e-9, 1e9), None, "the largest EVM", "per cent"),
    Parameter("mixed", SWITCH, False, "mix resolutions across antennas for --target-rate too"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "With no goal, it finds the most bits per joule. It searches --bits (1:10 by default), and any list "
        "given to --antennas, --precoder, --quantizer, --allocation or --oversampling."
    )
    parser.add_argument("graph", nargs="?", help="a TOML flowgraph; flags override it")
    for parameter in (_TARGET, *_LIMITS, TRIALS, WORKERS):
        add_flag(parser, parameter)
    parser.add_argument("--plot", metavar="FILE", help="draw rate against watts, and under OFDM the spectra")
    add_json(parser)
    add_settings(parser, without=STREAM_ONLY - {"samples"} | {MIN_ACLR_DB.name})


def _text(budget: dict[str, Any], varied: list[str]) -> str:
    candidates, picked = budget["candidates"], budget["choice"] or budget["nearest"]
    powers = {"DACs": "dac_w"}
    if picked["transmitter_w"] > picked["dac_w"] * (1 + 1e-9):
        powers["transmitter"] = "transmitter_w"
    extras = {"EVM %": "evm_percent"}
    if picked["aclr_filtered_db"]:
        extras |= {"ACLR dB": "aclr_filtered_db", "second": "aclr_second_db"}
    rows = [
        [
            "",
            "bits",
            *varied,
            *powers,
            budget["decided_by"],
            "±95 %",
            "paper",
            *extras,
            "efficiency",
            "misses",
        ]
    ]
    for each in candidates:
        watts = [quantity(each[name], "W") for name in powers.values()]
        rates = [number(value) for value in (each["sum_rate"], each["sum_rate_ci95"], each["rates"]["paper"])]
        bits = describe_bits(each["bits"] if len(set(each["bits"])) > 1 else each["bits"][0])
        mark = "·" if each["pareto"] else ""
        others = [
            *(number(each[name], ".1f") for name in extras.values()),
            quantity(each["bits_per_joule"], "bit/J"),
        ]
        rows.append(
            [
                "→" if each is picked else mark,
                bits,
                *(str(each[name]) for name in varied),
                *watts,
                *rates,
                *others,
                ",".join(each["misses"]),
            ]
        )
    what = ", ".join([describe_bits(picked["bits"]), *(f"{name} {picked[name]}" for name in varied)])
    target = budget["goal"]["target_rate"]
    lines = [
        table(rows),
        "",
        f"Rates in bit/s/Hz; unquantized gives {budget['unquantized_rate']:.2f}"
        + (f", and the target is {target:.2f}" if target else "")
        + ". · marks the Pareto front.",
        f"Watts are modelled as {budget['power_model']}.",
        f"{'Choice' if budget['choice'] else 'Nothing meets the goal. Nearest'}: {what}: "
        f"{picked['sum_rate']:.2f} bit/s/Hz for {quantity(picked['dac_w'], 'W')} of DAC power.",
    ]
    if len(set(picked["bits"])) > 1:
        lines.append(f"Use it with --bits {','.join(map(str, picked['bits']))}")
    return "\n".join(lines + [f"Warning: {text}" for text in budget["warnings"]])


def _without_spectra(budget: dict[str, Any]) -> dict[str, Any]:
    """They are for the plot, and would bury the figures."""

    def brief(candidate: dict[str, Any] | None) -> dict[str, Any] | None:
        return candidate and {name: value for name, value in candidate.items() if name != "spectrum"}

    picks = {name: brief(budget[name]) for name in ("choice", "nearest")}
    return budget | picks | {"candidates": [brief(each) for each in budget["candidates"]]}


def main(arguments: argparse.Namespace) -> None:
    texts = {name: text for name, text in given_text(arguments).items() if name != MIN_ACLR_DB.name}
    limits: dict[str, Any] = {
        parameter.name: parameter.parse(getattr(arguments, parameter.name)) for parameter in _LIMITS
    }
    limits |= _TARGET.parse(arguments.target_rate) or {}
    trials, workers = TRIALS.parse(arguments.trials), WORKERS.parse(arguments.workers)
    announce_compiling()
    from ..common.plain import plain
    from ..studies.budget import Budget, Goal
    from ..studies.budget_plot import plot_budget, varied_settings
    from ..studies.figures import check_plot_path
    from ..studies.points import parse_axes
    from ..studies.trials import Study

    axes = parse_axes(arguments.graph, texts)
    if arguments.plot:
        check_plot_path(arguments.plot)
    with Progress("configurations") as progress:
        budget = Budget(Study(arguments.graph, trials), axes, Goal(**limits), workers).solve(progress)
    if arguments.json:
        print_json(plain(_without_spectra(budget)))
    else:
        print(_text(budget, varied_settings(budget["candidates"])))
    if arguments.plot:
        plot_budget(budget, arguments.plot)
