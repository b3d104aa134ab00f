"""`cqa budget`."""

import argparse
from typing import Any

from ..blocks.parameters import MIN_ACLR_DB
from ..blocks.parameters.kinds import SWITCH, Kind, Parameter, choice, integer, real
from .console import Progress, compiling, interruptible, print_json
from .flags import STREAM_ONLY, add_flag, add_json, add_settings, given_text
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
    Parameter("max_evm", real(1e-9, 1e9), None, "the largest EVM at any user", "per cent"),
    Parameter("max_tx_evm", real(1e-9, 1e9), None, "the same without receiver noise, as 3GPP limits it", "per cent"),
    Parameter("min_user_rate", real(0, 1e9), None, "the least mean rate of any user", "bit/s/Hz"),
    Parameter("spec", choice("nr-fr1", "nr-fr2"), None, "take the ACLR, and the EVM for the modulation, from 3GPP"),
    Parameter("mixed", SWITCH, False, "mix resolutions across antennas for --target-rate too"),
)
_MAX_TRIALS = Parameter(
    "max_trials", integer(1, 10**9), None, "trials for a configuration close to a limit (default: 16 times the usual)"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "With no goal, it finds the most bits per joule. It searches --bits (1:10 by default), and any list "
        "given to --antennas, --precoder, --quantizer, --allocation, --oversampling, --backoff-db, --estimation "
        "or --pilot-length. With pilots, it goes by the rate net of them."
    )
    parser.add_argument("graph", nargs="?", help="a TOML flowgraph; flags override it")
    for parameter in (_TARGET, *_LIMITS, TRIALS, _MAX_TRIALS, WORKERS):
        add_flag(parser, parameter)
    parser.add_argument(
        "--plot", metavar="FILE", help="draw rate against watts, where they go, and under OFDM the spectra"
    )
    add_json(parser)
    add_settings(parser, without=STREAM_ONLY - {"samples"} | {MIN_ACLR_DB.name})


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
    max_trials = _MAX_TRIALS.parse(arguments.max_trials)
    with compiling():
        from ..common.plain import plain
        from ..flowgraphs.reporting.plot_style import check_plot_path
        from ..studies.budgets.goal import Goal
        from ..studies.budgets.plot import plot_budget
        from ..studies.budgets.search import Budget
        from ..studies.trials.points import parse_axes
        from ..studies.trials.study import Study
        from .budget_text import describe_budget

    axes = parse_axes(arguments.graph, texts)
    if arguments.plot:
        check_plot_path(arguments.plot)
    with interruptible(), Progress("configurations") as progress:
        budget = Budget(Study(arguments.graph, trials), axes, Goal(**limits), workers, max_trials).solve(progress)
    if arguments.json:
        print_json(plain(_without_spectra(budget)))
    else:
        print(describe_budget(budget))
    if arguments.plot:
        plot_budget(budget, arguments.plot)
