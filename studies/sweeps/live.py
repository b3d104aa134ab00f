"""`cqa sweep --live`: steps a running server through the points, and measures each at its receivers."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ...blocks import figures as f
from ...blocks.files.formats.pending import check_destination
from ...blocks.parameters import ALL
from ...common.errors import InputError
from ...common.intervals import half_width
from ...common.notices import Warn, leaving_out, warnings_of, with_codes
from ...common.rounding import divide_up
from ...common.text import list_indices, value_text
from ...flowgraphs.reporting.plot_style import check_plot_path
from ...flowgraphs.wire.control import Remote
from ..trials.points import span_points
from ..trials.provenance import code_version
from .plot import plot_sweep
from .sweep import Swept, headline
from .table import Row, SweepTable

_USUAL_ROUNDS = 8
_USUAL_SAMPLES, _USUAL_SYMBOLS = 32768, 128  # of a visit; the second are OFDM's
_SOUGHT = 4  # visits' lengths in which a user was not found, before it counts as getting nothing
_PATIENCE_S, _POLL_S = 30.0, 0.02
_UNEQUAL_DB = 0.5
# The rows, each with its own level, answer these.
_OF_THE_WHOLE_STREAM = Warn.settings_mixed, Warn.bits_changed, Warn.level_follows_bits

SENT_LEVEL = f.Figure("serve.level_dbfs", "level sent", "dBFS", column="sent_dbfs")
EMULATED = f.Figure("sum_rate.emulated", "emulated sum rate", "bit/s/Hz", better="higher", column="emulated")
_VISITED = ("measured", "qam", "net", "evm_percent", "ber", "least_user_rate")  # each has a value in each round
_GIVEN = {*_VISITED, "dac_w", "delta", "pilot_share", "bits_per_joule", "bits_per_dac_joule", "sent_dbfs", "emulated"}

Visit = dict[str, Any]


def _describe(point: dict[str, Any]) -> str:
    return " ".join(f"{key}={value_text(value)}" for key, value in point.items())


def _order(points: int, rounds: int) -> Iterator[int]:
    """Forwards and backwards in turn, so that over two rounds a steady drift meets every point alike."""
    for number in range(rounds):
        yield from range(points)[:: -1 if number % 2 else 1]


class _Stepper:
    """Holds the server's attention: it knows how many commands the server should have had."""

    def __init__(self, server: Remote, keys: list[str]) -> None:
        self._server, first = server, server.request("keep", keys)
        self.air, self.granule, self._commands = first["air"], first["granule"], first["commands_taken"]

    def visit(self, point: dict[str, Any], samples: int) -> Visit:
        """Set a point, and wait until every user has been measured under it, or sought in vain."""
        answer = self._server.command({key: value_text(value) for key, value in point.items()})
        if not answer["accepted"]:
            raise InputError(f"the server refused {_describe(point)}: {answer['error']}")
        self._commands += 1
        progress, deadline = 0, time.monotonic() + _PATIENCE_S
        while time.monotonic() < deadline:
            time.sleep(_POLL_S)
            visit = self._server.request("visit")
            if visit["commands_taken"] != self._commands:
                raise RuntimeError("the server took another command during the sweep, or was started again")
            if visit["commands"] == self._commands:
                counts = np.maximum(visit["user_samples"], np.array(visit.get("sought_in_vain", 0)) // _SOUGHT)
                if counts.min() >= samples or (self.air == "emulated" and counts.max() >= samples):
                    return visit
                if (reached := counts.clip(max=samples).sum()) > progress:
                    progress, deadline = reached, time.monotonic() + _PATIENCE_S
        facts = self._server.request("facts")
        causes = [f"it waits for {facts['waiting_for']}"] if facts["waiting_for"] else facts["warnings"][-3:]
        raise RuntimeError(
            f"the server measured nothing for {_PATIENCE_S:g} s at {_describe(point)}: "
            + ("; ".join(causes) or "nothing comes back to `cqa serve --rx-in`")
        )


@contextmanager
def _restored(server: Remote, note: Callable[[str], None]) -> Iterator[None]:
    try:
        yield
    finally:
        try:
            server.request("visit")  # a command that an interruption left under way must come first
            answer = server.restore()
        except RuntimeError as error:
            answer = {"accepted": False, "error": str(error)}
        if not answer["accepted"]:
            note(f"warning: the server's settings were not restored, so use `cqa set`: {answer['error']}")


def _figures(visits: list[Visit], facts: dict[str, Any], samples: int) -> dict[str, Any]:
    """A point's columns. A user that was not found in a visit has had no rate there."""
    is_found = np.array([each["user_samples"] for each in visits]) > 0
    users = {name: np.array([each[f"user_{name}"] for each in visits], float) for name in ("measured", "qam")}
    users = {name: np.where(is_found, rates, 0) for name, rates in users.items()}
    if np.isnan(users["qam"]).any() or not is_found.any():
        users["qam"] = users["qam"] + np.nan
    main = users["measured" if np.isnan(users["qam"]).any() else "qam"]
    series = {name: rates.sum(axis=1) for name, rates in users.items()}
    series |= {name: np.array([each[name] for each in visits], float) for name in ("evm_percent", "ber")}
    series |= {"net": main.sum(axis=1) * (1 - facts["pilot_share"]), "least_user_rate": main[:, main.sum(0).argmin()]}
    row: dict[str, Any] = {name: facts[name] for name in ("dac_w", "delta", "pilot_share")}
    for name, values in series.items():
        row |= {name: None if np.isnan(values).any() else float(values.mean()), f"{name}_ci95": half_width(values)}
    for column, key in ("sent_dbfs", "level_dbfs"), ("emulated", "emulated"):
        known = [each[key] for each in visits if each[key] is not None]
        row[column] = float(np.mean(known)) if known else None
    if facts["dac_w"] and facts["hertz"]:
        row["bits_per_joule"] = row["bits_per_dac_joule"] = row["net"] * facts["hertz"] / facts["dac_w"]
    row["warnings"] = []
    is_short = np.array([each["user_samples"] for each in visits]) < samples
    if is_short.any():
        who, count = list_indices(np.flatnonzero(is_short.any(axis=0))), is_short.any(axis=1).sum()
        text = f"user {who} was lost in {count} of {len(visits)} rounds; where it was never found, its rate counts as 0"
        row["warnings"].append(Warn.user_lost(text, "sweep"))
    return row


def _level_warnings(points: list[dict[str, Any]], rows: list[dict[str, Any]]) -> list[str]:
    """Points may differ in level only where the level is what is swept."""
    levels: dict[float | None, list[float]] = {}
    for point, row in zip(points, rows, strict=True):
        if row["sent_dbfs"] is not None:
            levels.setdefault(point.get("level_dbfs"), []).append(row["sent_dbfs"])
    if (spread := max((np.ptp(each) for each in levels.values()), default=0)) <= _UNEQUAL_DB:
        return []
    text = f"the points went out at levels {spread:.1f} dB apart, which tilts the curve; give --level-dbfs"
    return [Warn.levels_differ(text)]


class _Findings:
    """The visits so far, and the rows that they make."""

    def __init__(self, points: list[dict[str, Any]], samples: int, air: str) -> None:
        self.points, self.samples, self.air = points, samples, air
        self.visits: list[list[Visit]] = [[] for _ in points]
        self.facts: dict[int, dict[str, Any]] = {}
        self.warnings: list[str] = []  # the server's, which are those of its whole stream
        self._began = datetime.now(UTC).isoformat(timespec="milliseconds")

    @property
    def rounds(self) -> int:
        """Only whole ones count."""
        return min(map(len, self.visits))

    def describe(self) -> str:
        where = "at the receivers" if self.air == "real" else "on the emulated air"
        return f"{self.rounds} round{'s' * (self.rounds > 1)} {where}"

    def _key(self, number: int) -> Row:
        settings = self.facts[number]["settings"] | {key: value_text(each) for key, each in self.points[number].items()}
        settings |= {"samples": str(self.samples * self.rounds)}
        key = {name: settings[name] for name in ALL if name in settings and name != "threads"}
        key |= {name: value for name, value in settings.items() if "." in name}
        # No later sweep may take a measurement for its own.
        origin = {"code_version": code_version(), "input_digest": f"live {self._began}"}
        return key | {"trials": str(self.rounds), "air": self.air} | origin

    def write(self, out: str | None) -> list[dict[str, Any]]:
        numbers, figures = range(len(self.points)), [*f.COLUMNS, SENT_LEVEL, EMULATED]
        rows = [_figures(self.visits[each][: self.rounds], self.facts[each], self.samples) for each in numbers]
        shared = _level_warnings(self.points, rows) + leaving_out(self.warnings, *_OF_THE_WHOLE_STREAM)
        if self.air == "emulated":
            shared.insert(
                0,
                Warn.air_emulated(
                    "the server hears no receivers (`cqa serve --rx-in`), so these rates are of its model of the air"
                ),
            )
        own_settings = [key for key in self.points[0] if key not in ALL]
        table = SweepTable(out, [self._key(each) for each in numbers], figures, own_settings)
        empty = dict.fromkeys(name for each in figures for name in (each.column, each.interval_column))
        for number, row in enumerate(rows):
            table.add(number, with_codes(empty | row | {"warnings": row["warnings"] + shared}))  # type: ignore[arg-type]
        return [point | table.result(number) | {"air": self.air} for number, point in enumerate(self.points)]


def _metric(name: str | None) -> f.Figure | None:
    index = f.FigureIndex([SENT_LEVEL, EMULATED])
    if name and index.find(name).column not in _GIVEN:
        raise InputError(f"a live sweep does not measure {name}; --metric takes {', '.join(sorted(_GIVEN))}")
    return index.find(name) if name else None


def run_live_sweep(
    server: Remote,
    axes: dict[str, list[Any]],
    rounds: int | None,
    metric: str | None,
    out: str,
    plot: str,
    progress: Callable[[int, int], None],
    note: Callable[[str], None],
) -> Swept:
    """`samples` among the axes is what each point is measured on, over all its rounds."""
    shown, axes, rounds = _metric(metric), dict(axes), rounds or _USUAL_ROUNDS
    if len(lengths := axes.pop("samples", [None])) > 1:
        raise InputError("a live sweep measures every point on the same number of --samples")
    if not axes:
        raise InputError("give the settings to step through, such as --bits 1:4")
    check_destination(out)
    check_plot_path(plot)
    SweepTable.check(out)
    points, stepper = span_points(axes), _Stepper(server, list(axes))
    samples = divide_up(lengths[0], rounds) if lengths[0] else max(_USUAL_SAMPLES, _USUAL_SYMBOLS * stepper.granule)
    found = _Findings(points, samples, stepper.air)
    try:
        with _restored(server, note):
            for count, number in enumerate(_order(len(points), rounds), 1):
                visit, facts = stepper.visit(points[number], samples), server.request("facts")
                found.facts[number], found.warnings = facts, warnings_of(facts)
                found.visits[number].append(visit)
                progress(count, rounds * len(points))
    finally:
        if found.rounds:
            rows = found.write(out)
            shown = shown or f.FigureIndex().find(headline(rows))
            plot_sweep(rows, axes, shown, plot, found.describe())
        if 0 < found.rounds < rounds:
            note(f"{found.rounds} whole rounds of {rounds} are in {out} and {plot}")
    assert shown
    return Swept(rows, shown, [SENT_LEVEL, EMULATED], 0, 0, found.describe())
