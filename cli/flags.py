"""Command-line flags, made from the parameter declarations."""

import argparse
from collections.abc import Collection
from typing import Any

from ..blocks.parameters import ALL, GROUPS, RUN_PARAMETERS
from ..blocks.parameters.kinds import Parameter

STREAM_ONLY = {"save_tx", "save_precoder", "save_format", "threads"} | {parameter.name for parameter in RUN_PARAMETERS}
_METAVARS = {"integer": "N", "real": "X", "path": "FILE", "paths": "FILE"}


def add_flag(parser: Any, parameter: Parameter) -> None:
    kind, text = parameter.kind, parameter.help + (f", in {parameter.unit}" if parameter.unit else "")
    if parameter.default is not None and kind.form != "switch":
        text += f" (default: {parameter.default:g})" if kind.form == "real" else f" (default: {parameter.default})"
    options: dict[str, Any] = {"metavar": "|".join(kind.choices) or _METAVARS.get(kind.form, "VALUE")}
    if kind.form == "switch":
        options = {"action": "store_true"}
    elif kind.form == "paths":
        options |= {"nargs": "+", "action": "extend"}
    parser.add_argument(parameter.flag, default=None, help=text.replace("%", "%%"), **options)


def add_settings(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    for title, parameters in GROUPS.items():
        chosen = [parameter for parameter in parameters if parameter.name not in without]
        group = parser.add_argument_group(title) if chosen else None
        for parameter in chosen:
            add_flag(group, parameter)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")


def given_text(arguments: argparse.Namespace) -> dict[str, Any]:
    """The settings that the command line gives, as typed."""
    return {name: value for name, value in vars(arguments).items() if name in ALL and value is not None}


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: ALL[name].parse(value) for name, value in given_text(arguments).items()}
