"""`cqa budget`."""

import argparse

from ..blocks.parameters import STREAM_ONLY
from ..studies.trials.options import LIMITS, MAX_TRIALS, TARGET, TRIALS, WORKERS
from .console import Progress, compiling, interruptible, print_json
from .flags import GRAPH_HELP, add_flag, add_json, add_settings, given_text

_OF_THE_GOAL = {each.name for each in LIMITS}  # some are settings too, which the budget hands on


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "With no goal, it finds the most bits per joule. It searches --bits (1:10 by default), and a list given to "
        "any other setting or to --set. With peak reduction or predistortion it also finds the amplifiers' back-off. "
        "With pilots, it goes by the rate net of them."
    )
    parser.add_argument("graph", nargs="?", help=GRAPH_HELP)
    for parameter in (TARGET, *LIMITS, TRIALS, MAX_TRIALS, WORKERS):
        add_flag(parser, parameter)
    limit = "a limit on any figure, by its JSON key, with <= or >=; put it in quotes, and repeat it for more"
    parser.add_argument("--limit", action="append", default=[], metavar="'KEY<=X'", help=limit)
    parser.add_argument(
        "--plot", metavar="FILE", help="draw rate against watts, where they go, and under OFDM the spectra"
    )
    add_json(parser)
    add_settings(parser, without=STREAM_ONLY | _OF_THE_GOAL, is_study=True)


def main(arguments: argparse.Namespace) -> None:
    texts = {name: text for name, text in given_text(arguments).items() if name not in _OF_THE_GOAL}
    with compiling():
        from ..studies.budgets.budget import as_json, find_budget
        from ..studies.budgets.plot import plot_budget
        from ..studies.trials.study import Study
        from .budget_text import describe_budget

    with interruptible(), Progress("configurations") as progress:
        budget = find_budget(Study.of(arguments.graph, arguments.trials), texts, vars(arguments), progress)
    if arguments.json:
        print_json(as_json(budget))
    else:
        print(describe_budget(budget))
    if arguments.plot:
        plot_budget(budget, arguments.plot)
