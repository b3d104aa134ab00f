"""`cqa set`."""

import argparse

from ..blocks.parameters import KEYS
from ..common.errors import InputError
from .console import note, print_json, say
from .flags import add_flag, add_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("address", metavar="ADDR", help="what `cqa serve --control` says")
    text = "settings named like the flags, such as bits=4 snr-db=15, or dac.bits=4 for one block; all hold or none"
    parser.add_argument("settings", nargs="+", metavar="NAME=VALUE", help=text)
    parser.add_argument("--timeout", type=float, default=10, metavar="S", help="give up after S seconds (10)")
    add_flag(parser, KEYS)
    add_json(parser)


def main(arguments: argparse.Namespace) -> None:
    from ..flowgraphs.wire.control import Remote

    settings = {}
    for text in arguments.settings:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"give each setting as NAME=VALUE, such as bits=4, got {text!r}")
        settings[name] = value
    if not 0 <= arguments.timeout <= 1e6:
        raise InputError(f"--timeout must be from 0 to a million seconds, got {arguments.timeout}")
    answer = Remote(arguments.address, arguments.timeout, arguments.keys).command(settings)
    if arguments.json:
        print_json(answer)
    if not answer["accepted"]:
        raise InputError(f"refused: {answer['error']}")
    if not arguments.json:
        say(f"{' '.join(arguments.settings)} holds from sample {answer['sample']}")
        for warning in answer["warnings"]:
            note(f"warning: {warning}")
