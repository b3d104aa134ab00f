"""The commands that `cqa serve` is given, the figures under each setting, and what a live sweep asks about them."""

from collections.abc import Callable
from typing import Any

from ...blocks.core.block import Block, changed_settings
from ...blocks.figures import look_up
from ...blocks.io.radio_level import in_dbfs
from ...blocks.parameters import ALL
from ...common.errors import InputError
from ...common.notices import with_codes
from ...common.text import value_text
from ..live.full_scale import SCALING
from ..live.setting_log import SettingLog, Settings, given_values, setting_in, with_rows
from ..reporting.report import pilot_share
from ..reporting.watts import rated_hertz
from ..wire import commands
from .station import ServedStation


class Campaign:
    def __init__(self, station: ServedStation) -> None:
        self._station, self._log = station, SettingLog()
        self._kept: dict[str, dict[str, Any]] = {}  # for each setting, the changes that `restore` makes

    def start(self) -> None:
        """Call this once the graphs have started, so that the first setting has its figures too."""
        self._emulated = self._station.emulated_by_setting()

    @property
    def _blocks(self) -> list[tuple[str, Block]]:
        return [(node.name, node.block) for graph in self._station.graphs for node in graph.plan.nodes]

    @property
    def _sent(self) -> tuple[float, int]:
        return self._station.output.scale.energy, self._station.output.scale.counted

    def answer(self, message: Any, sample: int, report: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """To a command or a request, which came when the stream had reached that `sample`."""
        match commands.read_request(message):
            case None:
                return commands.accepted(sample, self._change(self._station.read(message), sample))
            case "restore", _:
                changes, self._kept = self._undoing(), {}
                return commands.accepted(sample, self._change(changes, sample) if changes else [])
            case "keep", keys:
                self._kept = {name: self._as_given(name) for name in (key.rpartition(".")[2] for key in keys)}
                return commands.with_figures(self._visit())
            case "visit", _:
                return commands.with_figures(self._visit())
            case _:
                return commands.with_figures(self._facts(report()))

    def _change(self, changes: dict[str, Any], sample: int) -> list[str]:
        names = {key.rpartition(".")[2] for key in changes}
        before = self._settings(names)
        warnings = self._station.change(changes)
        number = self._log.note(sample, before, self._settings(names), self._sent)
        self._station.note_setting(number, is_awaited=bool(self._kept))
        return warnings

    def _settings(self, names: set[str]) -> Settings:
        found = {name: setting_in(self._blocks, name) for name in sorted(names - SCALING)}
        return found | (self._station.output.scale.settings if names & SCALING else {})

    def _as_given(self, name: str) -> dict[str, Any]:
        """The changes that would bring a setting back to what it is now, in every block."""
        if name in SCALING:
            return self._station.output.scale.settings
        if not (values := given_values(self._blocks, name)):
            raise InputError(f"no block of this stream takes {name}")
        is_shared = name in ALL and len(set(values.values())) == 1
        return {name if is_shared else f"{block}.{name}": value for block, value in values.items()}

    def _undoing(self) -> dict[str, Any]:
        changed = (kept for name, kept in self._kept.items() if kept != self._as_given(name))
        return {key: value for kept in changed for key, value in kept.items()}

    def _visit(self) -> dict[str, Any]:
        """What has been measured since the last command. `commands` says how many of those the probe has seen."""
        station, emulated = self._station, self._emulated
        if not (emulated or station.receivers):
            raise InputError("this stream has no probe that keeps figures for each setting, and no --rx-in")
        modelled = emulated.latest() | {"commands": emulated.changes} if emulated else {}
        return (station.receivers.visit if station.receivers else modelled) | {
            "air": "real" if station.receivers else "emulated",
            "emulated": _headline(modelled) if station.receivers else None,
            "level_dbfs": in_dbfs(*self._log.sent_since(self._sent)),
            "commands_taken": self._log.commands,
            "granule": station.graph.granule,
        }

    def _facts(self, report: dict[str, Any]) -> dict[str, Any]:
        """What a sweep's row needs beside the measurements. The watts are those of the setting in force."""
        station, settings = self._station, dict[str, Any]()
        for _, block in self._blocks:
            shown = {name for name, each in block.parameters().items() if not each.is_added} | {
                *changed_settings(block)
            }
            own = {name: block.values.get(name, block.parameters()[name].default) for name in shown & ALL.keys()}
            settings = {name: value for name, value in own.items() if value is not None} | settings
        if station.graph.csi and not station.graph.csi.is_in_lockstep:  # live estimates come when they will
            settings.pop("coherence", None)
        settings |= station.output.scale.settings | {
            "antennas": station.output.antennas,
            "users": len(station.users),
            "user_antennas": station.users[0] if len(set(station.users)) == 1 else station.users,
            "waveform": station.graph.plan.parts.waveform,
        }
        return with_codes(
            {
                "settings": {name: value_text(value) for name, value in settings.items() if value is not None},
                "dac_w": look_up(report, "power.dac_w"),
                "delta": look_up(report, "dac.delta"),
                "pilot_share": pilot_share(report),
                "hertz": rated_hertz(report),
                "waiting_for": report["stream"]["waiting_for"],
                "warnings": report["warnings"],
            }
        )

    def with_rows(self, report: dict[str, Any], sample: int) -> dict[str, Any]:
        if not self._log.commands:
            return report
        receivers, emulated = self._station.receivers, self._emulated
        figures = modelled = emulated.rows() if emulated else {}
        if receivers:
            heard = receivers.heard.rows
            figures = {
                number: heard.get(number, {}) | {"emulated": _headline(modelled.get(number, {}))}
                for number in heard | modelled
            }
        return with_rows(report, self._log.rows(sample, figures, self._sent))


def _headline(figures: dict[str, Any]) -> float | None:
    return figures.get("measured") if figures.get("qam") is None else figures["qam"]
