"""`cqa monitor`, and the `--monitor` flag of the commands that it can watch."""

import argparse
import contextlib
import itertools
import math
import os
import shutil
import sys
from typing import Any

from ..blocks.parameters import KEYS
from ..common.errors import InputError
from .console import note, print_json
from .flags import add_flag
from .screen import COLUMNS, ROWS, render

DEFAULT_ADDRESS = "tcp://127.0.0.1:5570"


def add_monitor_flag(parser: argparse.ArgumentParser) -> None:
    text = f"publish the running figures for `cqa monitor` (default address: {DEFAULT_ADDRESS})"
    parser.add_argument("--monitor", nargs="?", const=DEFAULT_ADDRESS, metavar="ADDR", help=text)


def open_publisher(address: str | None, key_file: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext(lambda report: None)
    from ..flowgraphs.wire import addresses
    from ..flowgraphs.wire.status import status_publisher

    if not (key_file or addresses.is_loopback(addresses.normalise(address))):
        note(f"warning: {address} is open to the network with no keys; see `cqa keys` and --keys")
    return status_publisher(address, key_file)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "address", nargs="?", default=DEFAULT_ADDRESS, help="what `cqa run --monitor` or `cqa serve --monitor` says"
    )
    parser.add_argument("--count", type=int, metavar="N", help="stop after N reports")
    parser.add_argument("--timeout", type=float, default=10, metavar="S", help="give up after S silent seconds (10)")
    parser.add_argument("--json", action="store_true", help="print the next report as one JSON object, and stop")
    add_flag(parser, KEYS)


def _can_redraw() -> bool:
    """Windows' plain console prints escape codes as text. The terminals there that obey them set a variable."""
    return sys.stdout.isatty() and (sys.platform != "win32" or bool({"WT_SESSION", "TERM_PROGRAM"} & set(os.environ)))


def _show(report: dict[str, Any]) -> None:
    if _can_redraw():
        print("\x1b[H\x1b[J" + render(report, *shutil.get_terminal_size((COLUMNS, ROWS))), flush=True)
    else:
        print(render(report, COLUMNS, ROWS - 1), end="\n\n", flush=True)  # a blank line parts the reports


def main(arguments: argparse.Namespace) -> None:
    from ..flowgraphs.wire.status import status_reports

    if math.isnan(arguments.timeout):
        raise InputError("--timeout must be a number of seconds, got nan")
    count = 1 if arguments.json else arguments.count and min(max(arguments.count, 1), sys.maxsize)
    reports = status_reports(arguments.address, max(arguments.timeout, 0), arguments.keys)
    streaming, seen = (report for report in reports if report["stream"]["samples"] or not arguments.json), 0
    try:
        for report in itertools.islice(streaming, count):
            seen += 1
            if arguments.json:
                print_json(report)
            else:
                _show(report)
    except KeyboardInterrupt:
        if not seen:
            raise
    if not seen:
        raise RuntimeError(f"nothing came from {arguments.address}; start `cqa run --monitor` or `cqa serve --monitor`")
