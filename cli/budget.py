"""`cqa budget`."""

import argparse
from dataclasses import replace

from ..blocks.parameters import BITS, STREAM_ONLY
from ..studies.trials.options import LIMITS, MAX_TRIALS, TARGET, TRIALS, WORKERS
from .console import Progress, compiling, note, print_json, say
from .flags import GRAPH_HELP, add_flag, add_json, add_settings, given_text

_OF_THE_GOAL = {each.name for each in LIMITS}  # some are settings too, which the budget hands on
_RUN_LOG = "budget.runs"
_SEARCHED_BITS = replace(
    BITS.with_default(None), help="the DAC resolutions to search, as a list or a range (default: 1:10)"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "With no goal, it finds the most bits per joule. It searches --bits, and a list given to "
        "any other setting or to --set. With peak reduction or predistortion it also finds the amplifiers' back-off. "
        "With pilots, it goes by the rate net of them."
    )
    parser.add_argument("graph", nargs="?", help=GRAPH_HELP)
    for parameter in (TARGET, *LIMITS, _SEARCHED_BITS, TRIALS, MAX_TRIALS, WORKERS):
        add_flag(parser, parameter)
    limit = "a limit on any figure, by its JSON key, with <= or >=; put it in quotes, and repeat it for more"
    parser.add_argument("--limit", action="append", default=[], metavar="'KEY<=X'", help=limit)
    across = "a setting for all of whose values the choice must hold, such as users=1,8; repeat it for more"
    parser.add_argument("--across", action="append", default=[], metavar="SETTING=VALUES", help=across)
    out = f"keep each run here, so that the same command resumes (default: {_RUN_LOG} with --across, else none)"
    parser.add_argument("--out", metavar="FILE", help=out)
    parser.add_argument(
        "--plot", metavar="FILE", help="draw rate against watts, where they go, and under OFDM the spectra"
    )
    add_json(parser)
    add_settings(parser, without=STREAM_ONLY | _OF_THE_GOAL | {BITS.name}, is_study=True)


def main(arguments: argparse.Namespace) -> None:
    texts = {name: text for name, text in given_text(arguments).items() if name not in _OF_THE_GOAL}
    with compiling():
        from ..studies.budgets.budget import as_json, find_budget
        from ..studies.budgets.plot import plot_budget
        from ..studies.trials.study import Study
        from .budget_text import describe_budget

    study, out = Study.of(arguments.graph, arguments.trials), arguments.out or (_RUN_LOG if arguments.across else None)
    try:
        with Progress("runs") as progress:
            budget = find_budget(study, texts, vars(arguments) | {"out": out}, progress)
    except KeyboardInterrupt:
        if not out:
            raise
        raise KeyboardInterrupt(f"finished runs are in {out}, and the same command resumes") from None
    if budget["resumed"]:
        note(f"runs that were in {out} already: {budget['resumed']:,}")
    if arguments.json:
        print_json(as_json(budget))
    else:
        say(*describe_budget(budget).split("\n"))
    if arguments.plot:
        plot_budget(budget, arguments.plot)
