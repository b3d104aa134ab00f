"""`cqa monitor`, and the `--monitor` flag of the commands that it can watch."""

import argparse
import contextlib
import itertools
import sys
from typing import Any

from ..blocks.parameters import KEYS
from ..flowgraphs.summary import summarise
from .console import note, print_json
from .flags import add_flag

DEFAULT_ADDRESS = "tcp://127.0.0.1:5570"
_ROWS, _COLUMNS, _SHADES = 15, 31, " ·o●"


def add_monitor_flag(parser: argparse.ArgumentParser) -> None:
    text = f"publish the running figures for `cqa monitor` (default address: {DEFAULT_ADDRESS})"
    parser.add_argument("--monitor", nargs="?", const=DEFAULT_ADDRESS, metavar="ADDR", help=text)


def open_publisher(address: str | None, key_file: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext(lambda report: None)
    from ..blocks.wire import addresses
    from ..flowgraphs.status import status_publisher

    if not (key_file or addresses.is_loopback(addresses.normalise(address))):
        note(f"warning: {address} is open to the network with no keys; see `cqa keys` and --keys")
    return status_publisher(address, key_file)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("address", nargs="?", default=DEFAULT_ADDRESS, help="what the stream's --monitor says")
    parser.add_argument("--count", type=int, metavar="N", help="stop after N reports")
    parser.add_argument("--timeout", type=float, default=10, metavar="S", help="give up after S silent seconds (10)")
    parser.add_argument("--json", action="store_true", help="print the next report as one JSON object, and stop")
    add_flag(parser, KEYS)


def scatter(title: str, points: list[list[float]]) -> list[str]:
    """A constellation in characters."""
    points = [point for point in points if None not in point]
    reach = 1.1 * max((abs(value) for point in points for value in point), default=0) or 1
    counts = [[0] * _COLUMNS for _ in range(_ROWS)]
    for real, imag in points:
        counts[int((1 - imag / reach) / 2 * _ROWS)][int((1 + real / reach) / 2 * _COLUMNS)] += 1
    rows = ["│" + "".join(_SHADES[min(count.bit_length(), 3)] for count in row) + "│" for row in counts]
    return ["┌" + f" {title}, ±{reach:.2g} ".center(_COLUMNS, "─") + "┐", *rows, "└" + "─" * _COLUMNS + "┘"]


def render(report: dict[str, Any]) -> str:
    titles, points = {"tx": "antenna 0", "received": "equalised stream"}, report.get("live", {})
    panels = [scatter(title, points[name]) for name, title in titles.items() if points.get(name)]
    rate = points.get("rate") if points.get("qam_rate") is None else points["qam_rate"]
    latest = "" if rate is None else f"\nLatest     {rate:.2f} bit/s/Hz"
    return "\n".join([summarise(report) + latest, "", *("  ".join(row) for row in zip(*panels, strict=True))])


def main(arguments: argparse.Namespace) -> None:
    from ..flowgraphs.status import status_reports

    reports = status_reports(arguments.address, max(arguments.timeout, 0), arguments.keys)
    streaming, seen = (report for report in reports if report["stream"]["samples"] or not arguments.json), 0
    with contextlib.suppress(KeyboardInterrupt):
        for report in itertools.islice(streaming, 1 if arguments.json else arguments.count and max(arguments.count, 1)):
            seen += 1
            if arguments.json:
                print_json(report)
            else:
                print(
                    "\x1b[H\x1b[J" if sys.stdout.isatty() else "",
                    render(report),
                    sep="",
                    end="\n\n",
                    flush=True,
                )
        if not seen:
            raise RuntimeError(f"nothing came from {arguments.address}; start `cqa run` or `cqa serve` with --monitor")
