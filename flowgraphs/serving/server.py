"""The loop of `cqa serve`: one thread that never blocks on any one peer."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import zmq

from ...blocks.wire import addresses, pmt
from ...blocks.wire.endpoint import Endpoint
from ...blocks.wire.inlet import Inlet
from ...blocks.wire.outlet import Outlet
from ...blocks.wire.pdu import flat_report
from ...common.rounding import round_up
from ..pace import Pace, short_collections
from ..report import merge_reports
from ..stage import shortfall_warnings
from ..worker import STATUS_INTERVAL_S
from .inputs import EstimateInput, Faults, SymbolInput, log
from .live_graph import ExcerptProbe, LiveEstimates, LiveGraph
from .output import TxOutput

_PARTING_S = 1.0  # how long a reader gets to take the rest after a stop


@dataclass(frozen=True)
class Sockets:
    symbols: Endpoint
    tx: Endpoint
    csi: Endpoint | None = None
    reports: Endpoint | None = None
    per_antenna: bool = False
    tx_format: str = "fc32"
    full_scale: float | None = None
    csi_points: int = 1
    csi_lockstep: bool = False
    probe_every: int = 64

    def unused_warnings(self) -> list[str]:
        cases = {
            "--full-scale has no effect with --tx-format fc32": self.full_scale and self.tx_format == "fc32",
            "--csi-lockstep has no effect without --csi-in": self.csi_lockstep and not self.csi,
            "--csi-points has no effect without --csi-in": self.csi_points > 1 and not self.csi,
        }
        return [text for text, applies in cases.items() if applies]


class Server:
    def __init__(self, source: str | None, settings: dict[str, Any], sockets: Sockets) -> None:
        live = LiveEstimates(sockets.csi_points, sockets.csi_lockstep) if sockets.csi else None
        self._graph, self._sockets = LiveGraph(source, settings, live, probed=False), sockets
        self._probe = ExcerptProbe(LiveGraph(source, settings, live, probed=True), sockets.probe_every)
        plan = self._graph.plan
        doubts = filter(None, [plan.parts.transmitted.doubt])
        self.warnings = [*plan.warnings, *doubts, *plan.unused_warnings, *sockets.unused_warnings()]
        asked, granule = plan.options["samples"], self._graph.granule
        self._limit = round_up(asked, granule) if asked else math.inf
        self._output = TxOutput(self._graph, sockets.tx_format, sockets.full_scale)
        self._faults, self._outlets = Faults(), self._output.outlets
        self._began = self._ended = 0.0
        self._pace = Pace(plan, 0.0)

    def run(self, stopping: threading.Event, watch: Callable[[dict[str, Any]], None] | None = None) -> dict[str, Any]:
        with contextlib.ExitStack() as stack:
            stack.enter_context(short_collections())
            context = zmq.Context()
            stack.callback(context.destroy)
            self._open(context, stack)
            for graph in (self._graph, self._probe.emulator):
                stack.callback(graph.chain.finish, False)
                graph.chain.start()
            scale = f", full scale {self._output.full_scale:.6g}" if self._output.full_scale else ""
            log.info("serving %s%s on %s", self._sockets.tx_format, scale, self._outlets[0].address)
            self._loop(stopping, watch)
            report = self.report()
            self._publish(report, None)
            for outlet in self._outlets:
                outlet.socket.linger = int(1000 * _PARTING_S * (1 if stopping.is_set() else 3))
            self._probe.emulator.chain.finish(True)
            self._graph.chain.finish(True)
            return report

    def _open(self, context: zmq.Context, stack: contextlib.ExitStack) -> None:
        sockets, graph = self._sockets, self._graph
        self._symbols = SymbolInput(Inlet(context, sockets.symbols, graph.plan.chunk), graph.streams, self._faults)
        self._estimates = None
        if sockets.csi:
            lockstep = graph.csi.coherence if sockets.csi_lockstep else None
            self._estimates = EstimateInput(Inlet(context, sockets.csi, 1), graph.csi.shape, lockstep, self._faults)
        count = self._output.antennas if sockets.per_antenna else 1
        self._outlets += [Outlet(context, sockets.tx, number) for number in range(count)]
        self._reports = sockets.reports and Outlet(context, sockets.reports)
        bound = [end.address for end in (sockets.symbols, sockets.csi, sockets.reports) if end and end.binds]
        for address in bound + [outlet.address for outlet in self._outlets if sockets.tx.binds]:
            stack.callback(addresses.remove_socket_file, address)
        for end in (sockets.symbols, sockets.csi, sockets.reports, sockets.tx):
            if end and end.binds and not addresses.is_loopback(end.address):
                self.warnings.append(f"{end.address} is open to the network, and GNU Radio's links have no keys")
        for text in self.warnings:  # the report may be hours away
            log.warning("%s", text)

    def _loop(self, stopping: threading.Event, watch: Callable[[dict[str, Any]], None] | None) -> None:
        status_due, deadline = time.monotonic(), math.inf
        while time.monotonic() < deadline:
            if stopping.is_set():
                deadline = min(deadline, time.monotonic() + _PARTING_S)
            is_ending = stopping.is_set() or self._graph.samples >= self._limit
            has_worked = not is_ending and self._work(stopping)
            for outlet in self._outlets:
                outlet.flush()
            if is_ending and not any(outlet.waiting for outlet in self._outlets):
                return
            if (watch or self._reports) and time.monotonic() > status_due:
                self._publish(self.report(), watch)
                status_due = time.monotonic() + STATUS_INTERVAL_S
            if not has_worked:
                self._idle(is_ending)

    def _can_take_symbols(self) -> bool:
        has_room = all(outlet.waiting <= self._graph.plan.chunk for outlet in self._outlets)
        return has_room and (self._estimates is None or self._estimates.covered() > 0)

    def _work(self, stopping: threading.Event) -> bool:
        """Treat whatever symbols have come, up to a chunk; never wait for more."""
        graph, estimates = self._graph, self._estimates
        self._symbols.fill(graph.plan.chunk)
        if estimates:
            estimates.fill()  # after the symbols, so that an estimate sent before them is not passed over
        if not (self._symbols.waiting and self._can_take_symbols()):
            return False
        start = graph.samples
        count = int(
            min(
                self._symbols.handy(),
                graph.plan.chunk,
                self._limit - start,
                estimates.covered() if estimates else math.inf,
            )
        )
        if not start:
            self._began = time.monotonic()
            self._pace = Pace(graph.plan, self._began)
        self._pace.wait_for(start + count, stopping.is_set)
        (symbols, tags), updates = self._symbols.take(count), estimates.take(count) if estimates else None
        self._output.send(graph.step(symbols, updates), start, tags)
        self._pace.done(start + count)
        self._probe.watch(start, symbols, updates)
        self._ended = time.monotonic()
        return True

    def _idle(self, is_ending: bool) -> None:
        blocked = [outlet for outlet in self._outlets if outlet.waiting]
        awaited = [(outlet.socket, outlet.awaited_events) for outlet in blocked]
        if not is_ending and self._can_take_symbols():
            if self._symbols.waiting:
                return
            awaited.append((self._symbols.inlet.socket, zmq.POLLIN))
        if not is_ending and self._estimates and self._estimates.has_room:
            awaited.append((self._estimates.inlet.socket, zmq.POLLIN))
        zmq.zmq_poll(awaited, 1 if blocked and self._sockets.tx.pattern == "pub" else 50)

    def _publish(self, report: dict[str, Any], watch: Callable[[dict[str, Any]], None] | None) -> None:
        if watch:
            watch(report)
        if self._reports:
            self._reports.offer(pmt.encode(flat_report(report)))
            self._reports.socket.linger = 200

    def report(self) -> dict[str, Any]:
        graph, emulator, seconds = self._graph, self._probe.emulator, self._ended - self._began
        unsent = max(outlet.waiting for outlet in self._outlets)
        stream = {
            "transport": "ZeroMQ",
            "samples": graph.samples,
            "lost_samples": self._symbols.lost + graph.chain.shortfall,
            "seconds": seconds,
            "samples_per_s": graph.samples / seconds if seconds > 0 else 0.0,
            "interrupted": graph.samples < self._limit < math.inf,
        } | ({"late_chunks": self._pace.late_chunks} if graph.plan.options["realtime"] else {})
        parts = graph.plan.parts
        probed = {name: figures for name, figures in emulator.chain.reports().items() if name in parts.emulation}
        warnings = self.warnings + shortfall_warnings(graph.plan, graph.chain.shortfall)
        report = merge_reports(parts, graph.chain.reports() | probed, stream, warnings)
        report["serve"] = {**self._faults.counts, "unsent_samples": unsent, "saturated": self._output.saturated}
        report["serve"]["full_scale"] = self._output.full_scale
        for name, cause in self._faults.latest.items():
            report["warnings"].append(f"{self._faults.counts[name]} {name.replace('_', ' ')}; the last: {cause}")
        if self._output.saturated:
            report["warnings"].append(f"{self._output.saturated} values passed the full scale; raise --full-scale")
        return report
