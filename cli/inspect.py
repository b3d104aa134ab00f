"""`cqa inspect`."""

import argparse
from typing import Any

from ..blocks import parameters as p
from .console import print_json, say
from .flags import add_flag, add_json, given_settings

_FOR_READING = (p.LAYOUT, p.DELAYS, p.PARTS, p.RAW_TYPE, p.DRAW_USERS)
_MOST_LISTED = 32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("channel", nargs="+", metavar="FILE", help="a channel file, or one per user")
    add_json(parser)
    for parameter in (p.VARIABLE, p.AXES, p.SELECT, p.ANTENNAS, p.USERS, p.USER_ANTENNAS, *_FOR_READING):
        add_flag(parser, parameter)


def _listed(items: list[str]) -> str:
    return " ".join(items[:_MOST_LISTED]) + (f" … ({len(items):,} in all)" if len(items) > _MOST_LISTED else "")


def _labelled(label: str, texts: list[str]) -> list[tuple[str, str]]:
    return [(label if i == 0 else "", text) for i, text in enumerate(texts)]


def _lines(found: dict[str, Any]) -> list[tuple[str, str]]:
    lines = [("File", f"{found['file']} ({found['format']})"), *_labelled("Holds", found["variables"])]
    if found["axes_guessed"]:
        clues = [
            f"axis {i}, of {each['size']:,}, {each['clue']}" for i, each in enumerate(found["clues"]) if each["clue"]
        ]
        lines += _labelled("Values", clues)
    gains = ["zero" if gain is None else f"{gain:.1f}" for gain in found["user_gain_db"]]
    conditions = [
        f"{k} {'singular' if value is None else format(value, '.3g')}" for k, value in found["condition"].items()
    ]
    readings = found["readings"]
    lines += [
        ("Read as", f"{found['variable'] or 'array'}, axes {found['axes']}" + " (a guess)" * found["axes_guessed"]),
        ("System", readings[0]["meaning"]),
        ("User gain", f"{_listed(gains)} dB (mean square)"),
        ("Condition", ", ".join(conditions)),
        ("Zero users", _listed([str(user) for user in found["zero_users"]]) or "none"),
        ("NaNs", f"in {found['invalid_count']} snapshots: {found['invalid']}" if found["invalid"] else "none"),
        *(("Note", text) for text in found["warnings"]),
    ]
    if len(readings) == 1:
        return [*lines, ("Run it", found["command"])]
    for place, reading in enumerate(readings):
        lines += [("Or, if" if place else "Likeliest", reading["meaning"]), ("", reading["command"])]
    return lines


def main(arguments: argparse.Namespace) -> None:
    settings = given_settings(arguments)
    from ..blocks.channel.inspection import inspect_channel

    found = inspect_channel(settings)
    if arguments.json:
        print_json(found)
    else:
        say(*(f"{label:<11} {text}" for label, text in _lines(found)))
