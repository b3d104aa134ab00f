"""`cqa measure`."""

import argparse
import contextlib
import importlib
from typing import Any

from ..blocks import parameters as p
from .console import Progress, compiling, print_report
from .flags import add_flag, add_json
from .recordings import BAND_SETTINGS, GRID_SETTINGS, Opened, add_recording_flags, explained_by, given

_USERS = (p.USERS, p.USER_ANTENNAS, p.RECEIVED_USERS)
_SETTINGS = (*_USERS, p.MODULATION, p.INPUT_LEVEL, p.MAX_OFFSET, *GRID_SETTINGS, *BAND_SETTINGS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_flags(
        parser, "sent", "the symbols or the sampled waveform, (samples, Nu); under OFDM, they may also be modulated"
    )
    add_json(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw a constellation, the users' rates, and the rate in time")
    for parameter in _SETTINGS:
        add_flag(parser, parameter)


def _raw_widths(heard: Opened, streams: int, settings: dict[str, Any]) -> list[int]:
    """What a raw file may interleave, the likeliest first: its share of all streams, or what one user has."""
    each = settings.get("user_antennas") or streams // settings.get("users", streams)
    sizes, files = (each if isinstance(each, tuple) else (each,)), heard.files
    widths = [files.raw_width_for(streams), *sizes, 1, 2]
    if (numbers := settings.get("received_users")) is not None:
        count = len(numbers) if isinstance(numbers, tuple) else 1
        widths = [files.raw_width_for(count * size) for size in (*sizes, 2)]
        if isinstance(each, tuple) and isinstance(numbers, tuple):
            widths.insert(0, files.raw_width_for(sum(each[number % len(each)] for number in numbers)))
    found = [width for width in dict.fromkeys(widths) if files.fits(width) and width * len(files.raw) <= streams]
    return found if found and files.raw else widths[:1]


def _measure(known: Opened, heard: Opened, settings: dict[str, Any]) -> dict[str, Any]:
    from ..flowgraphs.measuring import MeasuringSettings, RecordingMisfit, measure_recording

    if "users" in settings or isinstance(settings.get("user_antennas"), tuple):
        sent = known.known(known.files.raw_width_for(sum(MeasuringSettings(**settings).user_sizes())))
    else:
        known.note_one_channel("--users and --user-antennas")
        sent = known.known(1)
    first, *others = _raw_widths(heard, sent.width, settings)
    with explained_by(known, heard), Progress("samples") as progress:
        try:
            report = measure_recording(sent, heard.received(first), MeasuringSettings(**settings), progress)
        except RecordingMisfit:
            for width in others:
                with contextlib.suppress(RecordingMisfit):
                    report = measure_recording(sent, heard.received(width), MeasuringSettings(**settings), progress)
                    break
            else:
                heard.received(first)  # for its notes
                raise
    return report | {"warnings": known.notes + heard.notes + report["warnings"]}


def main(arguments: argparse.Namespace) -> None:
    settings = given(arguments, _SETTINGS)
    with compiling():
        importlib.import_module("..flowgraphs.measuring", __package__)

    if arguments.plot:
        from ..flowgraphs.reporting.plot_style import check_plot_path
        from ..flowgraphs.reporting.run_plot import plot_measurement

        check_plot_path(arguments.plot)
    report = _measure(Opened(arguments, "sent"), Opened(arguments, "received"), settings)
    print_report(report, arguments.json)
    if arguments.plot:
        plot_measurement(report, arguments.plot)
