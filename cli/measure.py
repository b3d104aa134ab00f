"""`cqa measure`."""

import argparse

from ..blocks import parameters as p
from .console import Progress, compiling, print_report
from .flags import add_flag, add_json
from .recordings import BAND_SETTINGS, GRID_SETTINGS, add_recording_flags, explained_by, given, open_recorded

_SETTINGS = (p.USERS, p.USER_ANTENNAS, p.MODULATION, p.INPUT_LEVEL, p.MAX_OFFSET, *GRID_SETTINGS, *BAND_SETTINGS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_flags(
        parser, "sent", "the symbols or the sampled waveform, (samples, Nu); under OFDM, they may also be modulated"
    )
    add_json(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw a constellation, the users' rates, and the rate in time")
    for parameter in _SETTINGS:
        add_flag(parser, parameter)


def main(arguments: argparse.Namespace) -> None:
    settings = given(arguments, _SETTINGS)
    with compiling():
        from ..flowgraphs.measuring import MeasuringSettings, measure_recording

    if arguments.plot:
        from ..flowgraphs.reporting.plot_style import check_plot_path
        from ..flowgraphs.reporting.run_plot import plot_measurement

        check_plot_path(arguments.plot)
    notes: list[str] = []
    chosen = MeasuringSettings(**settings)
    is_sized = "users" in settings or isinstance(settings.get("user_antennas"), tuple)
    sent = open_recorded(arguments, "sent", sum(chosen.user_sizes()) if is_sized else None, notes)
    received = open_recorded(arguments, "received", sent.width, notes)
    with explained_by(notes), Progress("samples") as progress:
        report = measure_recording(sent, received, chosen, progress)
    report["warnings"] = notes + report["warnings"]
    print_report(report, arguments.json)
    if arguments.plot:
        plot_measurement(report, arguments.plot)
