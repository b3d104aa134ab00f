"""`cqa run`."""

import argparse
from typing import Any

from ..common.notices import with_codes
from .console import Progress, compiling, note, print_report
from .flags import GRAPH_HELP, add_json, add_settings, given_settings, unused_keys
from .monitor import add_monitor_flag, open_publisher


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", nargs="?", help=GRAPH_HELP)
    add_json(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw constellations, user rates and antenna power")
    add_monitor_flag(parser)
    add_settings(parser)


def main(arguments: argparse.Namespace) -> None:
    settings = given_settings(arguments)
    with compiling():
        _run(arguments, settings)


def _run(arguments: argparse.Namespace, settings: dict[str, Any]) -> None:
    from ..flowgraphs.graph_file import load_graph

    if arguments.plot:
        from ..flowgraphs.reporting.plot_style import check_plot_path
        from ..flowgraphs.reporting.run_plot import plot_run

        check_plot_path(arguments.plot)
    graph = load_graph(arguments.graph, **settings)
    said: set[str] = set()
    with (
        Progress("samples") as progress,
        open_publisher(arguments.monitor, graph.options.get("keys")) as publish,
    ):

        def watch(report: dict[str, Any]) -> None:
            publish(report)
            progress(report["stream"]["samples"], report["stream"]["planned_samples"], report["stream"]["seconds"])
            if graph.options.get("stages") and not report["stream"]["samples"]:
                for text in [*report["warnings"], "waiting for the other hosts"]:
                    if text not in said:
                        said.add(text)
                        note(text)

        report = graph.run(watch)
        report["warnings"] += unused_keys(arguments, graph.options.get("stages"))
        report = with_codes(report)
        publish(report | {"final": True})
    print_report(report, arguments.json)
    if arguments.plot:
        plot_run(report, arguments.plot)
    if report["stream"]["interrupted"] and (lost := report["stream"]["lost_samples"]):
        raise RuntimeError(f"{lost:,} samples were lost; the report covers the run as far as it came")
