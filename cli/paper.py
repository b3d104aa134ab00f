"""`cqa paper`."""

import argparse

from ..blocks.parameters import SEED
from ..blocks.parameters.kinds import Parameter, integer
from .console import Progress, compiling, print_json, say
from .flags import add_flag, add_json

_TRIALS = Parameter("trials", integer(1, 10**7), 500, "channels for each point; fewer give a quick look")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for figures, tables and verdicts")
    add_flag(parser, _TRIALS)
    add_flag(parser, SEED)
    add_json(parser)


def main(arguments: argparse.Namespace) -> None:
    trials, seed = _TRIALS.parse(arguments.trials), SEED.parse(arguments.seed)
    with compiling():
        from ..studies.paper.output import reproduce

    with Progress("parts") as progress:
        result = reproduce(arguments.out, trials, seed, progress)
    if arguments.json:
        print_json(result)
        return
    for verdict in result["verdicts"]:
        stated = f"the paper says {verdict['paper']}" if verdict["is_the_papers"] else verdict["paper"]
        print(f"{'holds' if verdict['holds'] else 'FAILS'}  {verdict['claim']}: {stated}")
        print(f"       by its formula: {verdict['ours']}\n       as users get it: {verdict['users_get']}")
    say("", f"Wrote {len(result['figures'])} figures, the tables and results.md to {arguments.out}.")
