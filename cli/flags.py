"""Command-line flags, made from the parameter declarations."""

import argparse
import os
import re
from collections.abc import Collection, Sequence
from typing import Any

from ..blocks.parameters import ALL, GROUPS, PREDISTORT, SYMBOLS
from ..blocks.parameters.kinds import Parameter
from ..common.advice import if_offered
from ..common.errors import InputError
from ..common.notices import Warn

GRAPH_HELP = "a TOML flowgraph, which flags override; or a shipped one's name; or module:Class, to add your monitor"
_METAVARS = {"integer": "N", "real": "X", "path": "FILE", "paths": "FILE"}
_MOST_CHOICES = 12


def add_flag(parser: Any, parameter: Parameter, is_searched: bool = False) -> None:
    kind, text = parameter.kind, parameter.help + (f", in {parameter.unit}" if parameter.unit else "")
    if parameter.default is not None and kind.form != "switch":
        default = ",".join(map(str, parameter.default)) if isinstance(parameter.default, tuple) else parameter.default
        text += f" (default: {default:g})" if kind.form == "real" else f" (default: {default})"
    choices = (*kind.choices, "MODULE:CLASS") if kind.is_open else kind.choices
    choices = (*choices, "FILE") if choices and kind.form == "path" else choices
    listed = "NAME" if len(choices) > _MOST_CHOICES else "|".join(choices)
    options: dict[str, Any] = {"metavar": listed or _METAVARS.get(kind.form, "VALUE")}
    if is_searched:
        options = {"nargs": "?", "const": True, "metavar": "false,true"}
    elif kind.form == "switch":
        options = {"action": "store_true"}
    elif parameter is SYMBOLS:  # see `spread_files`
        options = {"action": "append", "metavar": "FILE [FILE ...]"}
    elif kind.form == "paths":
        options |= {"nargs": "+", "action": "extend"}
    action = parser.add_argument(parameter.flag, default=None, help=text.replace("%", "%%"), **options)
    action.parameter = parameter  # the manual's reference takes the range from it


def flags_of(parser: argparse.ArgumentParser) -> set[str]:
    return {flag for action in parser._actions for flag in action.option_strings}


def _first_symbols(words: list[str]) -> slice | None:
    for place, word in enumerate(words):
        if word.partition("=")[0] == SYMBOLS.flag:
            return slice(place, place + 1 + ("=" not in word))
    return None


def spread_files(words: Sequence[str]) -> list[str]:
    """Repeats --symbols before each further file. It cannot just take all that follows, as a graph's name may.

    Of several --symbols that the user gives, the last holds.
    """
    spread: list[str] = []
    for word in words:
        while word.partition("=")[0] == SYMBOLS.flag and (earlier := _first_symbols(spread)):
            del spread[earlier]
        is_graph = word.endswith(".toml") or not (os.path.isfile(word) or re.search(r"\.[\w-]+\]?$", word))
        is_further = spread[-2:-1] == [SYMBOLS.flag] and not word.startswith("-") and not is_graph
        spread += [SYMBOLS.flag] * is_further + [word]
    return spread


def add_settings(parser: argparse.ArgumentParser, without: Collection[str] = (), is_study: bool = False) -> None:
    """A study may try both values of --predistort. The other switches take none, so a graph's name may follow them."""
    for title, parameters in GROUPS.items():
        chosen = [parameter for parameter in parameters if parameter.name not in without]
        group = parser.add_argument_group(title) if chosen else None
        for parameter in chosen:
            add_flag(group, parameter, is_study and parameter is PREDISTORT)
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="BLOCK.PARAMETER=VALUE",
        help="a parameter of one block, such as your own; it overrides the other flags, and may be repeated",
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")


def given_text(arguments: argparse.Namespace) -> dict[str, Any]:
    """The settings that the command line gives, as typed. Those of `--set` have keys like `pad.gain`."""
    given = {name: value for name, value in vars(arguments).items() if name in ALL and value is not None}
    for text in getattr(arguments, "set", ()):
        match = re.fullmatch(r"\s*([\w-]+)\.([\w-]+)\s*=(.+)", text, re.DOTALL)
        if not match:
            raise InputError(f"--set takes BLOCK.PARAMETER=VALUE, such as dac.bits=3, got {text!r}")
        given[f"{match[1]}.{match[2].replace('-', '_')}"] = match[3].strip()
    return given


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """A block's own settings stay text: only the graph knows what they take."""
    return {name: ALL[name].parse(text) if name in ALL else text for name, text in given_text(arguments).items()}


def unused_keys(arguments: argparse.Namespace, stages: Any = None) -> list[str]:
    is_unused = arguments.keys and not (stages or arguments.monitor or getattr(arguments, "control", None))
    other = if_offered("--control") or if_offered("--stages")
    return (
        [Warn.unused_setting(f"keys (--keys) has no effect without {other} or --monitor", "keys")] if is_unused else []
    )
