"""What `cqa serve` does with the symbols, apart from its sockets: the base station, and the emulation beside it."""

from typing import Any

import numpy as np

from ...blocks.live.bursts import Mark
from ...blocks.live.intake import Intake
from ...blocks.parameters import ALL, FULL_SCALE
from ...blocks.parameters.kinds import Parameter
from ...blocks.ports import Updates
from ...blocks.wire.commands import read_command
from ...blocks.wire.gr_stream import Tag
from ...common.errors import refuse_unknown
from ..live_graph import LiveEstimates, LiveGraph
from ..predictions import withdraw_if_outdated
from ..report import merge_reports
from ..retuning import retune
from ..stage import shortfall_warnings
from .excerpts import ExcerptProbe
from .output import TxOutput
from .sockets import Sockets


class Station:
    def __init__(self, source: str | None, settings: dict[str, Any], sockets: Sockets) -> None:
        live = LiveEstimates(sockets.csi_points, sockets.csi_lockstep) if sockets.csi else None
        self.graph = LiveGraph(source, settings, live, "station")
        self._probe = ExcerptProbe(LiveGraph(source, settings, live, "emulation"), sockets.probe_every)
        self.graphs = self.graph, self._probe.emulator
        self.intake = Intake(self.graph.granule, self.graph.feed.input_level, sockets.length_tag)
        self.output = TxOutput(self.graph, sockets.tx_format, sockets.full_scale, self.intake.bursts)
        self._last: tuple[int, np.ndarray, Updates | None] | None = None

    def transmit(
        self, symbols: np.ndarray, marks: list[Mark], estimates: Updates | None
    ) -> tuple[np.ndarray, list[Tag]]:
        start, symbols = self.graph.samples, self.intake.ready(symbols)
        self._last = start, symbols, estimates
        return self.output.convert(self.graph.step(symbols, estimates), start, marks)

    def emulate(self) -> None:
        """Catch up on what was last transmitted. This comes after the sending, which must not wait for it."""
        if self._last:
            self._probe.watch(*self._last)
        self._last = None

    def obey(self, message: Any) -> list[str]:
        """Carry out a command, from the next sample on. Returns its warnings."""
        changes = read_command(message, self._declaration)
        full_scale = changes.pop(FULL_SCALE.name, None)
        warnings = retune(self.graphs, changes)
        self.intake.set_level(self.graph.feed.input_level)
        self.output.scale.level = full_scale or self.output.scale.level
        return warnings

    def _declaration(self, key: str) -> Parameter:
        if "." not in key:
            refuse_unknown("setting", [key], [*ALL, FULL_SCALE.name])
        return FULL_SCALE if key == FULL_SCALE.name else self.graph.file.parameter(key)

    def urgent_warnings(self) -> list[str]:
        return self._edge_warnings() + self.graph.urgent_warnings()

    def _edge_warnings(self) -> list[str]:
        scale = self.output.scale
        return self.intake.warnings() + (scale.warnings(self.graph.outermost_level()) if scale.saturated else [])

    def report(self, stream: dict[str, Any], warnings: list[str]) -> dict[str, Any]:
        graph, emulator = self.graphs
        parts = graph.plan.parts
        probed = {name: figures for name, figures in emulator.chain.reports().items() if name in parts.emulation}
        warnings = warnings + self._edge_warnings() + shortfall_warnings(graph.plan, graph.chain.shortfall)
        report = merge_reports(parts, graph.chain.reports() | probed, stream, warnings)
        withdraw_if_outdated(report, emulator.plan.parts.players)
        own = report.get("input")  # a user's block may have a section of that name
        return report | {
            "input": self.intake.figures() | own if isinstance(own, dict) else own or self.intake.figures()
        }
