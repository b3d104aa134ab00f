"""`cqa inspect`."""

import argparse
from typing import Any

from ..blocks import parameters as p
from ..common.numbers import number
from .console import print_json
from .flags import add_flag, add_json, given_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("channel", nargs="+", metavar="FILE", help="a channel file, or one per user")
    add_json(parser)
    for parameter in (p.VARIABLE, p.AXES, p.SELECT, p.ANTENNAS, p.USERS, p.USER_ANTENNAS):
        add_flag(parser, parameter)


def _lines(found: dict[str, Any]) -> list[tuple[str, str]]:
    lines = [("File", f"{found['file']} ({found['format']})")]
    lines += [("Holds" if i == 0 else "", text) for i, text in enumerate(found["variables"])]
    condition, gains = found["condition"], found["user_gain_db"]
    lines += [
        (
            "Read as",
            f"{found['variable'] or 'array'}, axes {found['axes']}" + (" (a guess)" if found["axes_guessed"] else ""),
        ),
        (
            "System",
            f"{found['antennas']} antennas, users of {found['user_antennas']}, {found['snapshots']:,} snapshots",
        ),
        (
            "User gain",
            " ".join("zero" if gain is None else f"{gain:.1f}" for gain in gains) + " dB (mean square)",
        ),
        (
            "Condition",
            ", ".join(f"{name} {number(value, '.3g').replace('n/a', 'singular')}" for name, value in condition.items()),
        ),
        ("Zero users", ", ".join(map(str, found["zero_users"])) or "none"),
        (
            "NaNs",
            f"in {found['invalid_count']} snapshots: {found['invalid']}" if found["invalid"] else "none",
        ),
    ]
    return lines + [("Note", text) for text in found["warnings"]] + [("Run it", found["command"])]


def main(arguments: argparse.Namespace) -> None:
    settings = given_settings(arguments)
    from ..studies.inspection import inspect_channel

    found = inspect_channel(settings)
    if arguments.json:
        print_json(found)
    else:
        print("\n".join(f"{label:<11} {text}" for label, text in _lines(found)))
