"""The `cqa` command. Each subcommand is a module with `add_arguments` and `main`."""

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from ..common.advice import offering
from ..common.errors import InputError
from ..common.memory import ran_out
from ..common.text import printable
from .console import note
from .flags import flags_of, spread_files
from .interrupts import interruptible
from .short_help import add_help
from .spelling import spell_out_missing_letters

COMMANDS = {
    "run": "stream a base station and report its sum rate and DAC power",
    "inspect": "show what a channel file holds, and how to read it",
    "serve": "precode and quantize a live ZeroMQ stream, such as GNU Radio's",
    "set": "change a setting of a running `cqa serve`",
    "monitor": "watch a running stream",
    "sound": "write the pilots that radios send for a channel estimate",
    "estimate": "estimate a channel from known pilots and a recording of them",
    "calibrate": "find the factors that make uplink estimates serve the downlink",
    "measure": "measure the sum rate in a recording of real receivers",
    "budget": "choose DAC resolutions for a rate or a power limit",
    "sweep": "Monte Carlo over any settings, to CSV",
    "paper": "regenerate the paper's figures and tables, and test its claims",
    "grc": "install the blocks for GNU Radio Companion",
    "keys": "make a CURVE key file for links between hosts",
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # slow enough to matter to --help

        print(f"cqa {version('gr-cqa')}")
        parser.exit()


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="cqa",
        description="A massive MU-MIMO base station with few-bit DACs.",
        epilog="Begin with `cqa run`. `cqa COMMAND -h` shows how to use a command.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=summary[0].upper() + summary[1:] + ".", allow_abbrev=False, add_help=False
        )
        if name == chosen:
            module = importlib.import_module(f".{name}", __package__)
            module.add_arguments(command)
            add_help(command, name)
            command.set_defaults(main=offering(flags_of(command))(module.main))
    return parser


def _join_negative_values(words: Sequence[str]) -> list[str]:
    """argparse takes -10:15:5 and -1e-3 for flags, unless an = ties them to theirs."""
    joined: list[str] = []
    for word in words:
        if re.match(r"-[\d.]", word) and joined and re.fullmatch(r"--[\w-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def main(argv: Sequence[str] | None = None) -> int:
    # The stages already fill the cores, and their matrices are too small for BLAS threads to help.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        spell_out_missing_letters(stream)
    words = spread_files(_join_negative_values(sys.argv[1:] if argv is None else argv))
    try:
        with interruptible():
            arguments = _parser(words[0] if words else None).parse_args(words)
            arguments.main(arguments)
            sys.stdout.flush()
    except InputError as error:
        note(f"error: {error}")
        return 2
    except KeyboardInterrupt as interrupt:
        note(f"interrupted; {interrupt}" if interrupt.args else "interrupted")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (RuntimeError, OSError, MemoryError) as error:
        if os.environ.get("CQA_TRACEBACK"):
            print(getattr(error, "details", ""), file=sys.stderr)
            raise
        note(ran_out(error) if isinstance(error, MemoryError) else getattr(error, "strerror", None) or str(error))
        return 1
    return 0
