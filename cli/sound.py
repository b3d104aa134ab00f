"""`cqa sound`."""

import argparse
import os
import sys
from dataclasses import replace
from typing import Any

from ..blocks import parameters as p
from ..blocks.parameters.kinds import Parameter, choice
from ..common import shell
from ..common.text import quantity
from .console import compiling, print_json, say
from .flags import add_flag, add_json
from .recordings import GRID_SETTINGS, given

VERSION = 1
_MOST_NAMES = 16  # in a printed command; more become a pattern
_LINK = replace(p.RECORDED_LINK, help="who sends the pilots: the base station (default), or the users")
_FRAME = (p.ANTENNAS, p.USERS, p.USER_ANTENNAS, _LINK, p.PILOT_LENGTH, *GRID_SETTINGS)
_RATE = replace(
    p.SAMPLE_RATE.with_default(None), help="for a SigMF file, before any oversampling; OFDM's is its grid's"
)
_SAVING = (
    p.LEVEL_DBFS.with_default(-12.0),
    Parameter(p.SAVE_FORMAT.name, choice("fc32", "sc16", "sc8"), None, "a raw file's type, if its name does not say"),
    p.PER_ANTENNA,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Play the file from its start to its end, once or in a loop, and record at least one whole pass."
    text = ".npy (samples, transmitters), .sigmf-meta, or for a radio .fc32, .sc16 or .sc8"
    parser.add_argument("--out", required=True, metavar="FILE", help=text)
    add_json(parser)
    for parameter in (*_SAVING, *_FRAME, _RATE):
        add_flag(parser, parameter)


def _command(out: str, found: dict[str, Any], settings: dict[str, Any]) -> str:
    """RECORDING stands for what the receivers got."""
    files, is_uplink = found["files"], settings.get("estimation") == "uplink"
    names = shell.join(map(shell.file_word, files))
    if len(files) > _MOST_NAMES and sys.platform != "win32":
        stem, suffix = os.path.splitext(shell.file_word(out))
        names = f"{shell.quote(f'{stem}_')}[0-9]*{suffix}"
    words = [
        "cqa",
        "estimate",
        "--pilots",
        "--received",
        "RECORDING",
        "--out",
        "uplink.npy" if is_uplink else "measured.npy",
    ]
    words += ["--estimation", "uplink"] * is_uplink
    if found["format"] != "cf32_le" and len(files) < found["transmitters"]:  # a raw file does not tell its width
        words += ["--users" if is_uplink else "--antennas", str(found["transmitters"])]
        words += ["--user-antennas", "1"] * is_uplink
    for parameter in GRID_SETTINGS:
        words += [parameter.flag, str(settings[parameter.name])] if parameter.name in settings else []
    return f"{shell.join(words[:3])} {names} {shell.join(words[3:])}"  # the names are quoted already


def _describe(found: dict[str, Any]) -> list[str]:
    from ..flowgraphs.reporting.summary import describe_saved

    rate = f", at {quantity(found['sample_rate'], 'S/s')}" if found["sample_rate"] else ""
    lines = [
        f"Wrote {describe_saved(found)}: {found['samples']:,} samples × {found['transmitters']} antennas{rate}.",
        f"Play them whole, with all antennas starting together, and record them. Then: {found['command']}",
    ]
    return lines + [f"Warning: {text}" for text in found["warnings"]]


def main(arguments: argparse.Namespace) -> None:
    settings, rate = given(arguments, _FRAME), _RATE.parse(arguments.sample_rate)
    saving = {each.name: each.parse(getattr(arguments, each.name)) for each in _SAVING}
    with compiling():
        from ..flowgraphs.pilot_file import SoundingSettings, write_pilots

        found = write_pilots(arguments.out, SoundingSettings(**settings, sample_rate=rate), **saving)
    found = {"version": VERSION, "out": arguments.out, "command": _command(arguments.out, found, settings)} | found
    if arguments.json:
        print_json(found)
    else:
        say(*_describe(found))
