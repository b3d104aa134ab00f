"""Fits a running report on one screen, for `cqa monitor`."""

import textwrap
import unicodedata
from dataclasses import dataclass
from typing import Any

from ..flowgraphs.reporting.summary import summarise

COLUMNS, ROWS = 80, 24
_LABEL = 11  # columns before the text, as in `summarise`
_SHADES = " ·o●"
_TITLES = {"tx": "antenna 0", "received": "equalised stream"}
_SMALL_PANEL, _FAIR_PANEL, _LARGE_PANEL = 7, 9, 21  # rows within the frame
_TITLE_COLUMNS = 27
_VITAL = ("Waiting", "Sum rate", "Stream", "DAC power", "Sockets", "Estimate", "Latest")
_USEFUL = ("DACs", "Quality", "Emission", "Spectrum", "System")
_FIRST_WARNINGS = 3


@dataclass
class _Entry:
    """One statement of the report, wrapped, and how many of its lines get room."""

    topic: str
    is_heading: bool  # the topic's first statement
    lines: list[str]
    shown: int = 0


def _statements(report: dict[str, Any]) -> list[tuple[str, str]]:
    """(label, text), with no label where the topic goes on."""
    live, warnings = report.get("live", {}), report["warnings"]
    rate = live.get("rate") if live.get("qam_rate") is None else live["qam_rate"]
    found = [("Warning", f"{n}/{len(warnings)}: {text}") for n, text in enumerate(warnings, 1)]
    found += [] if rate is None else [("Latest", f"{rate:7.2f} bit/s/Hz")]
    for line in filter(None, summarise(report | {"warnings": []}).split("\n")):
        label = line[:_LABEL] if line[_LABEL - 1 : _LABEL] == " " else line.partition(" ")[0] + " "  # a long name
        found.append((label.strip(), line[len(label) :]))
    return found


def _entries(report: dict[str, Any], columns: int) -> list[_Entry]:
    """The statements in the order of their importance."""
    entries: list[_Entry] = []
    for label, text in _statements(report):
        line = "".join(c if c.isprintable() else " " for c in f"{label:<{_LABEL - 1}} {text}")
        lines = textwrap.wrap(line, max(columns, 2 * _LABEL), subsequent_indent=" " * _LABEL, break_on_hyphens=False)
        entries.append(_Entry(label or entries[-1].topic, bool(label), lines))
    order = ["Warning", "Waiting", "Sum rate", "Latest", "Per user", "Stream", "Sockets", "Estimate", "DAC power"]
    order += ["All power", "Arithmetic", *_USEFUL]
    return sorted(entries, key=lambda entry: order.index(entry.topic) if entry.topic in order else len(order))


def _grant(entries: list[_Entry], room: int, most: int | None = None) -> int:
    """Give each entry in turn up to `most` lines, or all that it has. Returns the room that is left."""
    for entry in entries:
        more = min(max(len(entry.lines[:most]) - entry.shown, 0), room)
        entry.shown, room = entry.shown + more, room - more
    return room


def _share_out(entries: list[_Entry], room: int, has_panels: bool) -> int:
    """Set each entry's lines, the most needed first. Returns the constellations' rows, which may be none."""
    warnings = [entry for entry in entries if entry.topic == "Warning"]
    vital, useful = (
        [entry for topic in topics for entry in entries if entry.is_heading and entry.topic == topic]
        for topics in (_VITAL, _USEFUL)
    )
    room = _grant(warnings[:1] + vital, room, 1)
    rows = _SMALL_PANEL if has_panels and room >= _SMALL_PANEL + 2 else 0
    room -= rows and rows + 2
    room = _grant(warnings[:_FIRST_WARNINGS], room, 1)
    room = _grant(warnings[:1] + vital + useful, room, 2)
    if rows and room >= _FAIR_PANEL - rows:
        rows, room = _FAIR_PANEL, room - (_FAIR_PANEL - rows)
    room = _grant(warnings[:_FIRST_WARNINGS], room)
    room = _grant([entry for entry in entries if entry.is_heading], room, 1)
    room = _grant(entries, room)
    return rows and min(rows + room // 2 * 2, _LARGE_PANEL)  # an odd number, so that zero has a row


def _clipped(line: str, columns: int, goes_on: bool = False) -> str:
    """A line that fits, with a mark where something is left out. East Asian letters take two columns."""
    widths = [1 + (unicodedata.east_asian_width(c) in "WF") for c in line]
    if sum(widths) <= columns and not goes_on:
        return line
    while widths and sum(widths) >= columns:
        widths.pop()
    return line[: len(widths)] + "…"


def scatter(title: str, points: list[list[float]], rows: int, columns: int) -> list[str]:
    """A constellation in characters, with a frame around its rows and columns."""
    points = [point for point in points if None not in point]
    reach = 1.1 * max((abs(value) for point in points for value in point), default=0) or 1
    counts = [[0] * columns for _ in range(rows)]
    for real, imag in points:
        counts[int((1 - imag / reach) / 2 * rows)][int((1 + real / reach) / 2 * columns)] += 1
    lines = ["│" + "".join(_SHADES[min(count.bit_length(), 3)] for count in row) + "│" for row in counts]
    heading = _clipped(f" {title}, ±{reach:.2g} ", columns).center(columns, "─")
    return [f"┌{heading}┐", *lines, "└" + "─" * columns + "┘"]


def render(report: dict[str, Any], columns: int = COLUMNS, rows: int = ROWS) -> str:
    """As much of a report as fits a terminal of this size, whose last row is left for the cursor."""
    live, entries = report.get("live", {}), _entries(report, columns)
    clouds = {title: live[name] for name, title in _TITLES.items() if live.get(name)}
    widest = (columns + 2) // max(len(clouds), 1) - 4  # less the frame and the space between
    height = _share_out(entries, max(rows - 1, 1), bool(clouds) and widest >= _SMALL_PANEL)
    lines = [
        _clipped(line, columns, goes_on=number == entry.shown < len(entry.lines))
        for entry in entries
        for number, line in enumerate(entry.lines[: entry.shown], 1)
    ]
    width = min(max(2 * height + 1, _TITLE_COLUMNS), widest)
    panels = [scatter(title, points, height, width) for title, points in clouds.items() if height]
    return "\n".join([*lines, *("  ".join(row) for row in zip(*panels, strict=True))])
