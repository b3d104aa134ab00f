"""A command's terminal: results on standard output, and everything else on standard error."""

import contextlib
import json
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

from ..common.notices import with_codes
from ..common.text import MISSING, printable


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line))


def note(text: str) -> None:
    print(f"cqa: {printable(text)}", file=sys.stderr, flush=True)


def show_log() -> None:
    """Write what is logged as notes, unless logging has been set up already."""
    import logging

    class Printable(logging.Formatter):
        def formatMessage(self, record: logging.LogRecord) -> str:
            return f"cqa: {printable(record.message)}"

    (handler := logging.StreamHandler()).setFormatter(Printable())
    logging.basicConfig(handlers=[handler])


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(with_codes(result), allow_nan=False))


def print_report(report: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json({name: section for name, section in report.items() if name != "live"})
    else:
        from ..flowgraphs.reporting.summary import summarise

        print(summarise(report))


def table(rows: Sequence[Sequence[str]]) -> str:
    """Columns aligned to the right; the first row is the heading. A column with no figure at all is left out."""
    columns = [list(map(printable, column)) for column in zip(*rows, strict=True) if set(column[1:]) != {MISSING}]
    widths = [max(map(len, column)) for column in columns]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in zip(*columns, strict=True))


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Compile the kernels that are imported in here on all cores, at the end or before a run, and say so."""
    from numba.core import event

    from ..common.compiler.schedule import compiling_together

    class Announcer(event.Listener):
        """Speaks once, if numba has to compile instead of loading from its cache."""

        has_spoken = False

        def on_start(self, _: object) -> None:
            if not self.has_spoken:
                self.has_spoken = True
                note("compiling the kernels; this takes up to a minute, the first time only")

        def on_end(self, _: object) -> None:
            pass

    show_log()  # for what the cache has to say
    with event.install_listener("numba:compile", Announcer()), compiling_together():
        yield


class Progress:
    """A bar on a terminal, or a line now and then in a log. Short jobs show nothing."""

    quiet_in_a_log_s = 2.0

    def __init__(self, unit: str) -> None:
        self._unit, self._is_terminal, self._width = unit, sys.stderr.isatty(), 0
        self._start = self._due = time.monotonic()
        self._quiet_s = 0.7 if self._is_terminal else self.quiet_in_a_log_s

    def __call__(self, done: int, total: int, seconds: float | None = None) -> None:
        """`seconds` is the time that the work has taken, where that leaves out a wait, as for the compiler."""
        now = time.monotonic()
        seconds = now - self._start if seconds is None else seconds
        if seconds < self._quiet_s or now < self._due or not done:
            return
        share = done / total
        text = f"{share:4.0%}  {done:,} of {total:,} {self._unit}, {seconds * (1 / share - 1):,.0f} s left"
        if self._is_terminal:
            text = f"[{'#' * int(20 * share):20}] {text}".ljust(self._width)
            self._width = len(text)
        print(text, end="\r" if self._is_terminal else "\n", file=sys.stderr, flush=True)
        self._due = now + (0.2 if self._is_terminal else 5)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print(" " * self._width, end="\r", file=sys.stderr, flush=True)
