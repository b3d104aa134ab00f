"""The settings that commands have given a running stream, and the report's row for each."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ...blocks.core.block import Block
from ...blocks.io.radio_level import in_dbfs
from ...blocks.measure.by_setting import MOST_ROWS, SettingFigures
from ...blocks.parameters import ALL
from ...common.notices import Warn
from ...common.text import value_text

Settings = dict[str, Any]  # a value for each name; where blocks differ, a table with a value for each block
Sent = tuple[float, int]  # so far: the energy at a full scale of 1, and the values that are in it


def given_values(blocks: Iterable[tuple[str, Block]], name: str) -> dict[str, Any]:
    """For each of the named blocks that takes the setting. None stands for its default."""
    return {label: block.values.get(name) for label, block in blocks if name in block.parameters()}


def setting_in(blocks: list[tuple[str, Block]], name: str) -> Any:
    """As its flag would take it, unless it is a plain number."""
    declared = ALL.get(name) or next(block.parameters()[name] for _, block in blocks if name in block.parameters())
    found = {
        label: _shown(declared.default if value is None else value)
        for label, value in given_values(blocks, name).items()
    }
    return next(iter(found.values())) if len(set(found.values())) == 1 else found


def _shown(value: Any) -> Any:
    is_plain = value is None or (isinstance(value, int | float) and math.isfinite(value))
    return value if is_plain else value_text(value)


def figures_by_setting(probe: Block | None) -> SettingFigures | None:
    """None for a block that keeps none, such as a user's own probe."""
    return getattr(probe, "figures_by_setting", lambda: None)()


@dataclass
class _Row:
    settings: Settings
    first_sample: int
    until_sample: int = 0
    visits: int = 1
    energy: float = 0.0
    values: int = 0


class SettingLog:
    """A setting that returns gets its number again, and so its row."""

    def __init__(self) -> None:
        self._rows = {0: _Row({}, 0)}  # the one in force comes last
        self.number = self.commands = 0
        self._sent_before: Sent = 0.0, 0  # at the last command

    def note(self, sample: int, before: Settings, after: Settings, sent: Sent = (0.0, 0)) -> int:
        """A command has changed some names from `before` to `after`. Returns the number of the setting."""
        ended, (energy, values) = self._rows[self.number], self.sent_since(sent)
        ended.until_sample, ended.energy, ended.values = sample, ended.energy + energy, ended.values + values
        for row in self._rows.values():
            row.settings = row.settings | {name: value for name, value in before.items() if name not in row.settings}
        self.commands, self._sent_before, now = self.commands + 1, sent, ended.settings | after
        self.number = next((number for number, row in self._rows.items() if row.settings == now), self.commands)
        row = self._rows.pop(self.number, _Row(now, sample, visits=0))
        row.visits += row is not ended
        self._rows = dict(list(self._rows.items())[1 - MOST_ROWS :]) | {self.number: row}
        return self.number

    def sent_since(self, sent: Sent) -> Sent:
        """Since the last command."""
        return sent[0] - self._sent_before[0], sent[1] - self._sent_before[1]

    def rows(self, sample: int, figures: dict[int, dict[str, Any]], sent: Sent = (0.0, 0)) -> list[dict[str, Any]]:
        """With a probe's `figures` by their numbers. A setting under which nothing went out has no row."""
        found = []
        for number, row in sorted(self._rows.items()):
            energy, values = self.sent_since(sent) if number == self.number else (0.0, 0)
            until = sample if number == self.number else row.until_sample
            if until > row.first_sample or number in figures or number == self.number:
                span = {"first_sample": row.first_sample, "until_sample": until, "visits": row.visits}
                level = {"level_dbfs": in_dbfs(row.energy + energy, row.values + values)}
                found.append({"settings": row.settings, **span, **level, **figures.get(number, {})})
        return found


def with_rows(report: dict[str, Any], rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The report with its section `by_setting`, once a command has changed anything."""
    if len(rows) < 2 or "by_setting" in report:  # a user's block may have a section of that name
        return report
    warnings, is_mixed = report.get("warnings", []), sum(row.get("measured") is not None for row in rows) > 1
    text = "the settings changed, and the main figures are means over all of them; by_setting has a row for each"
    is_said = Warn.bits_changed.is_among(warnings)
    return report | {
        "by_setting": rows,
        "warnings": warnings + [Warn.settings_mixed(text)] * (is_mixed and not is_said),
    }
