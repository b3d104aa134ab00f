"""What `cqa serve` does with the symbols, apart from its sockets: the base station, and the emulation beside it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...blocks.core.ports import Signal, Updates
from ...blocks.core.roles import setting
from ...blocks.measure.by_setting import SettingFigures
from ...blocks.parameters import ALL, FULL_SCALE, LEVEL_DBFS
from ...blocks.parameters.kinds import Parameter, file_names
from ...common.errors import InputError, refuse_unknown
from ...common.notices import Warn, reworded
from ..live.bursts import Mark
from ..live.full_scale import SCALING, refuse_both
from ..live.intake import Intake, OwnWaveform
from ..live.live_graph import LiveEstimates, LiveGraph, SoundingRequest, retune
from ..planning.parts import received_port
from ..planning.predictions import withdraw_if_outdated
from ..reporting.report import merge_reports
from ..running.stage import shortfall_warnings
from ..wire.commands import read_command
from ..wire.gr_stream import Tag
from ..wire.inlet import Inlet
from .excerpts import ExcerptProbe
from .faults import Faults
from .output import Output, TxOutput
from .per_user import stream_names
from .sockets import Sockets

if TYPE_CHECKING:
    from .receivers import Receivers

Outgoing = list[tuple[np.ndarray, list[Tag]]]  # what goes out, for each output


class ServedStation:
    def __init__(self, source: str | None, settings: dict[str, Any], sockets: Sockets) -> None:
        self.estimates_itself = bool(
            sockets.is_sounding and sockets.rx and not sockets.csi and "channel" not in settings
        )
        live = LiveEstimates(sockets.csi_points, sockets.csi_lockstep) if sockets.csi else None
        live = LiveEstimates(None, is_in_lockstep=False) if self.estimates_itself else live
        if self.estimates_itself and "calibration" in settings:
            raise InputError("--calibration is for uplink estimates on --csi-in, but --rx-in hears the downlink")
        sounded = SoundingRequest(sockets.sounding_period) if sockets.is_sounding else None
        has_air = bool(sockets.rx_out or "save_rx" in settings)
        self.graph = LiveGraph(source, settings, live, "station", sounded, has_air)
        unsounded = {name: value for name, value in settings.items() if not (live and name == "pilot_length")}
        self._probe = ExcerptProbe(LiveGraph(source, unsounded, live, "emulation", None, has_air), sockets.probe_every)
        if sockets.control:
            self.graph.compile_ahead()
        self._max_offset = sockets.max_offset
        self.receivers: Receivers | None = None
        self.graphs = self.graph, self._probe.emulator
        self.users = self.graph.feed.output_signals["symbols"].users or (1,) * self.graph.streams
        self.intake = Intake(
            self.graph.granule,
            None,
            sockets.length_tag,
            self.graph.own_waveform(self._probe.emulator),
            self.graph.ring_out,
        )
        # With a socket for each stream, each has its own level too.
        self.stream_intakes = [Intake(1, None, (), OwnWaveform()) for _ in range(self.graph.streams * sockets.per_user)]
        self._set_levels()
        level_dbfs = (self.graph.file.settings | settings).get(LEVEL_DBFS.name)
        self.output = TxOutput(self.graph, sockets.tx_format, sockets.full_scale, level_dbfs, self.intake.bursts)
        if level_dbfs is not None and not (sockets.tx or "save_tx" in settings):
            text = "--level-dbfs has no effect without --tx-out or --save-tx"
            self.graph.plan.warnings.append(Warn.unused_setting(text, LEVEL_DBFS.flag))
        self._outputs: list[Output] = [self.output] if sockets.tx else []
        if sockets.rx_out:
            self._outputs.append(
                Output(self.graph, str(received_port(self.graph.plan.parts.roles)), self.intake.bursts)
            )
        for port in (port for output in self._outputs for port in output.ports):
            self.graph.plan.expose(port)
        self._last: tuple[int, np.ndarray, Updates | None] | None = None

    def _set_levels(self) -> None:
        for intake in self.stream_intakes:  # cellular stacks send at any level
            intake.set_level(self.graph.feed.values.get("input_level", "auto"))
        if not self.stream_intakes:
            self.intake.set_level(self.graph.feed.input_level)

    def transmit(self, symbols: np.ndarray, marks: list[Mark], estimates: Updates | None) -> Outgoing:
        start, symbols = self.graph.samples, self.intake.ready(symbols)
        self._last = start, symbols, estimates
        values = self.graph.step(symbols, estimates)
        if self.receivers:
            self.receivers.note_sent(self.graph.data)
        return [output.convert(values, start, [] if self.graph.frames else marks) for output in self._outputs]

    def sound_only(self) -> Outgoing:
        """A chunk of a frame without symbols, for before the first estimate."""
        values = self.graph.sound_only()
        if self.receivers:
            self.receivers.note_sent(self.graph.data)
        return [output.convert(values, 0, []) for output in self._outputs]

    def listen(self, inlet: Inlet, faults: Faults, feedback: Any) -> "Receivers":
        """Hear real receivers. If the station estimates its channel itself, estimates go to the `feedback` socket."""
        from ...blocks.receiver.estimator import Estimator  # compiled only for those who use it
        from ...blocks.receiver.link_block import need_full_load
        from ...blocks.receiver.tracking.listener import Sampling
        from .receivers import ReceiverLink, Receivers

        plan, estimator, users, sampling = self.graph.plan, None, self.users, None
        sent = plan.signals[str(plan.parts.transmitted.port)]
        if band := sent.band:
            is_open = setting(plan.parts.block_for("channel", "cqa serve").block, "awaits_band", False)
            sampling = Sampling(None if is_open else band.share, band.oversampling)
        grid = sent.grid
        need_full_load(grid)
        if self.graph.frames and self.estimates_itself:
            frame = self.graph.frames.frame
            sizes = {"antennas": frame.transmitters, "user_antennas": users, "sounding_period": frame.period_vectors}
            estimator = Estimator(**sizes, pilot_length=frame.pilot_steps, max_offset=self._max_offset)
            estimator.prepare(received=Signal((sum(users),), grid=grid))
            estimator.start()
        link = ReceiverLink(users, grid, self._max_offset, self._modulation, sampling, sent.delay)
        self.receivers = Receivers(inlet, faults, link, estimator, feedback)
        return self.receivers

    def emulate(self) -> None:
        """Catch up on what was last transmitted. This comes after the sending, which must not wait for it."""
        if self._last:
            self._probe.watch(*self._last)
        self._last = None

    def read(self, message: Any) -> dict[str, Any]:
        """The changes that a command asks for. One with no value for the scale leaves that as it is."""
        channel = [path for node in self.graph.plan.nodes for path in file_names(node.block.values.get("channel"))]
        changes = read_command(message, self._declaration, channel)
        return {key: value for key, value in changes.items() if value is not None or key not in SCALING}

    def change(self, changes: dict[str, Any]) -> list[str]:
        """They hold from the next sample on. Returns their warnings."""
        scaling = {name: changes[name] for name in SCALING if name in changes}
        refuse_both(scaling.get(FULL_SCALE.name), scaling.get(LEVEL_DBFS.name))
        warnings = retune(self.graphs, {key: value for key, value in changes.items() if key not in scaling})
        self._set_levels()
        self.output.scale.set(**scaling)
        return warnings

    def note_setting(self, number: int, is_awaited: bool) -> None:
        """Tell the probes under which setting the next symbols go out, and whether a sweep waits for its figures."""
        self._probe.note_setting(number)
        if self.receivers:
            self.receivers.note_setting(number, self._modulation, is_awaited)

    @property
    def _modulation(self) -> str:
        probe = self._probe.emulator.plan.parts.roles.probe
        return setting(probe and probe.block, "modulation", "gaussian")

    def emulated_by_setting(self) -> SettingFigures | None:
        return self._probe.by_setting()

    def _declaration(self, key: str) -> Parameter:
        if "." not in key:
            refuse_unknown("setting", [key], [*ALL, FULL_SCALE.name])
        return FULL_SCALE if key == FULL_SCALE.name else self.graph.file.parameter(key)

    def urgent_warnings(self) -> list[str]:
        heard = self.receivers.urgent_warnings() if self.receivers else []
        return self._edge_warnings() + self.graph.urgent_warnings() + heard

    def _edge_warnings(self) -> list[str]:
        of_streams = [
            reworded(text, f"at {name.rstrip(',')}, {text}", name)
            for name, intake in zip(stream_names(self.users), self.stream_intakes, strict=False)
            for text in intake.warnings()
        ]
        return self.intake.warnings() + of_streams + self.output.scale.warnings(self.graph.outermost_level)

    def report(self, stream: dict[str, Any], warnings: list[str]) -> dict[str, Any]:
        graph, emulator = self.graphs
        parts = graph.plan.parts
        probed = {name: figures for name, figures in emulator.chain.reports().items() if name in parts.emulation}
        warnings = warnings + self._edge_warnings() + shortfall_warnings(graph.plan, graph.chain.shortfall)
        warnings += self._probe.warnings()
        emulated = probed.pop(parts.roles.probe.name, {}) if self.receivers and parts.roles.probe else {}
        heard = self.receivers.heard.reports if self.receivers else {}
        report = merge_reports(parts, graph.chain.reports() | probed | heard, stream, warnings)
        withdraw_if_outdated(report, emulator.plan.parts.roles)
        if rates := emulated.get("sum_rate"):
            report["sum_rate"]["emulated"] = rates.get("qam") or rates.get("measured")
        own = report.get("input")  # a user's block may have a section of that name
        figures = self.intake.figures()
        if self.stream_intakes:
            figures["stream_levels"] = [intake.figures()["level"] for intake in self.stream_intakes]
        return report | {"input": figures | own if isinstance(own, dict) else own or figures}
