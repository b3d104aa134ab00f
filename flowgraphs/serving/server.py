"""The loop of `cqa serve`: one thread that never blocks on any one peer."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from typing import Any

import zmq

from ...common.errors import InputError
from ...common.notices import Warn, with_codes
from ...common.rounding import divide_up, round_up
from ..live.health import Wait, WarningLog
from ..running.pace import Pace, short_collections
from ..running.worker import STATUS_INTERVAL_S
from ..wire import addresses, commands, pmt
from ..wire.addresses import Endpoint
from ..wire.control import open_control
from ..wire.inlet import Inlet
from ..wire.outlet import Outlet, ShortQueue
from ..wire.pdu import flat_report
from .campaign import Campaign
from .estimates import EstimateInput
from .faults import Faults, log
from .per_user import UserInputs, stream_names
from .readers import AllReaders, Readers, make_room
from .sockets import Sockets
from .station import ServedStation
from .symbols import SymbolInput

_PARTING_S = 1.0  # how long a reader gets to take the rest after a stop
_LAST_SAMPLES_S = 1.0, 5.0  # at the end, how long receivers may be quiet, and how long they are heard at most
_LAST_TURN_S = 10.0  # and how long the probe then has for the rest
_MESSAGES_A_FRAME = 4
_CHECK_INTERVAL_S = 0.1
_STALL_S = 0.75
_VALUE_BYTES = {"fc32": 8, "sc16": 4, "sc8": 2}
_FEEDBACK = Endpoint("inproc://estimator", "pull", False, frozenset(["pdu"]), b"")

Watcher = Callable[[dict[str, Any]], None]


class Server:
    def __init__(self, source: str | None, settings: dict[str, Any], sockets: Sockets) -> None:
        self._station, self._sockets = ServedStation(source, settings, sockets), sockets
        self._graph, self._campaign = self._station.graph, Campaign(self._station)
        plan = self._graph.plan
        self.key_file: str | None = plan.options["keys"]
        doubts = filter(None, [plan.parts.transmitted.doubt])
        self.warnings = [*plan.warnings, *doubts, *plan.unused_warnings, *sockets.warnings(bool(self.key_file))]
        self.failure: InputError | None = None  # why the stream could not go on
        asked = plan.options["samples"]
        self._limit = round_up(asked, self._graph.granule) if asked else math.inf
        self._faults, self._wait = Faults(), Wait(log.warning)
        self._notices, self._first_wording = WarningLog(log.warning), WarningLog()
        self._answer: dict[str, Any] | None = None
        self._began = self._ended = self._check_due = self._status_due = 0.0
        self._sent = 0  # at the last check
        self._pace = Pace(plan, 0.0)
        # What waits in a queue was made with an older estimate. This is in samples out, and 0 for no such limit.
        frames = self._graph.frames if self._graph.csi else None
        self._short_queue = divide_up(frames.frame.period_samples, _MESSAGES_A_FRAME) if frames else 0

    def run(self, stopping: threading.Event, watch: Watcher | None = None) -> dict[str, Any]:
        with contextlib.ExitStack() as stack:
            stack.enter_context(short_collections())
            context = zmq.Context()
            stack.callback(context.destroy)
            self._open(context, stack)
            for graph in self._station.graphs:
                stack.callback(graph.chain.finish, False)
                graph.start()
            self._campaign.start()
            self._notices.tell(self.warnings)  # the report may be hours away
            if tx := self._sockets.tx:
                log.info(
                    "serving %s%s on %s", self._sockets.tx_format, self._station.output.scale.describe(), tx.address
                )
            if rx := self._sockets.rx_out:
                log.info("serving what the users receive on %s", rx.address)
            self._loop(stopping, watch)
            if receivers := self._station.receivers:
                receivers.stop(*(_LAST_SAMPLES_S if not stopping.is_set() else (0.1, _PARTING_S)))
                receivers.finish(_PARTING_S if stopping.is_set() else _LAST_TURN_S)
            self._graph.chain.write_out()
            self._notices.tell(self._station.urgent_warnings())
            if self._readers.sent > self._sent:
                self._wait.end()
            report = self.report(is_final=True)
            self._publish(report, None)
            for outlet in self._readers.outlets:
                outlet.socket.linger = int(1000 * _PARTING_S * (1 if stopping.is_set() else 3))
            for graph in reversed(self._station.graphs):
                graph.chain.finish(True)
            return with_codes(report)

    def _open(self, context: zmq.Context, stack: contextlib.ExitStack) -> None:
        sockets, graph, faults = self._sockets, self._graph, self._faults
        count = self._station.output.antennas if sockets.per_antenna else 1
        names = stream_names(self._station.users) if sockets.per_user else None
        make_room(context, count + 2 * len(names or ()))

        def opened(end: Any) -> Any:
            stack.callback(end.peers.close)
            if end.endpoint.binds:
                stack.callback(addresses.remove_socket_file, getattr(end, "address", end.endpoint.address))
            return end

        self._symbols: SymbolInput
        if names:
            inlets = [opened(Inlet(context, sockets.symbols.numbered(number), None)) for number in range(len(names))]
            self._symbols = UserInputs(inlets, names, self._station.stream_intakes, self._station.intake, faults)
        else:
            inlet = opened(Inlet(context, sockets.symbols, graph.plan.chunk))
            self._symbols = SymbolInput(inlet, graph.streams, self._station.intake, faults)
        self._estimates = None
        if sockets.rx:
            feedback = stack.enter_context(context.socket(zmq.PUSH))
            feedback.linger = 0
            feedback.bind(_FEEDBACK.address)
            receivers = self._station.listen(opened(Inlet(context, sockets.rx, graph.plan.chunk)), faults, feedback)
            stack.callback(receivers.stop)
            receivers.start()
        if csi := _FEEDBACK if self._station.estimates_itself else sockets.csi:
            lockstep = graph.csi.coherence if sockets.csi and sockets.csi_lockstep else None
            inlet = opened(Inlet(context, csi, 1))
            self._estimates = EstimateInput(inlet, graph.csi.shape, lockstep, graph.granule, faults)
        item_bytes = _VALUE_BYTES[sockets.tx_format] * self._station.output.antennas // count
        longest = min(self._short_queue, math.ceil(graph.plan.chunk * self._station.output.expansion))
        short = ShortQueue(self._short_queue, longest, item_bytes) if self._short_queue else None
        outputs = ((sockets.tx, count, None, short), (sockets.rx_out, len(names) if names else 1, names, None))
        self._readers = AllReaders(
            [
                Readers([opened(Outlet(context, end, number, queue)) for number in range(outlets)], faults, whose)
                for end, outlets, whose, queue in outputs
                if end
            ]
        )
        self._reports = sockets.reports and opened(Outlet(context, sockets.reports))
        self._control = sockets.control and stack.enter_context(open_control(sockets.control, self.key_file))

    def _loop(self, stopping: threading.Event, watch: Watcher | None) -> None:
        deadline = math.inf
        while (now := time.monotonic()) < deadline:
            is_stopped = stopping.is_set() or self.failure is not None
            if is_stopped:
                deadline = min(deadline, now + _PARTING_S)
            is_ending = is_stopped or self._graph.samples >= self._limit
            if self._control:
                self._take_commands()
            has_worked = not is_ending and self._work(stopping)
            self._readers.flush()
            if is_ending and not self._readers.waiting:
                return
            if now > self._check_due:
                self._check()
            if (watch or self._reports) and now > self._status_due:
                self._publish(self.report(), watch)
                self._status_due = time.monotonic() + STATUS_INTERVAL_S
            if not has_worked:
                self._idle(is_ending)

    def _take_commands(self) -> None:
        def obey(message: Any) -> dict[str, Any]:
            return self._campaign.answer(message, self._symbols.index, self.report)

        assert self._control
        for answer in self._control.answers(obey):
            if commands.FIGURES not in answer:
                log.info("%s", commands.describe_answer(answer))
                self._answer, self._status_due = answer, 0.0

    def _has_room(self) -> bool:
        return self._readers.waiting <= min(self._short_queue or math.inf, self._graph.plan.chunk)

    def _can_take_symbols(self) -> bool:
        return self._has_room() and (self._estimates is None or self._estimates.covered() > 0)

    def _work(self, stopping: threading.Event) -> bool:
        """Treat whatever symbols have come, up to a chunk; never wait for more."""
        graph, symbols, estimates = self._graph, self._symbols, self._estimates
        try:
            symbols.fill(graph.plan.chunk)
        except InputError as error:
            self.failure = error
            return False
        if estimates:
            estimates.fill(symbols.index)  # after the symbols, so that an estimate sent before them is not passed over
        if graph.frames and estimates and (graph.frames.is_inside_a_filler or not estimates.has_any):
            return not self._readers.waiting and self._sound_only(stopping)
        if not self._can_take_symbols():
            return False
        start, is_in_a_burst = graph.samples, self._station.intake.bursts.is_under_way(symbols.taken)
        most = min(graph.plan.chunk, self._limit - start, estimates.covered() if estimates else math.inf)
        most = min(most, graph.frames.room) if graph.frames and self._short_queue else most
        if not (count := symbols.next_piece(most, stops_at_edges=bool(estimates and estimates.has_untimed))):
            return False
        self._await_turn(count, stopping)
        updates = estimates.take(count, start, is_in_a_burst) if estimates else None
        self._readers.put(self._station.transmit(*symbols.take(count), updates))
        self._readers.flush()
        self._pace.done(graph.chain.position)
        self._station.emulate()
        self._ended = time.monotonic()
        return True

    def _await_turn(self, count: int, stopping: threading.Event) -> None:
        if not (position := self._graph.chain.position):
            self._began, self._check_due = time.monotonic(), 0.0
            self._pace = Pace(self._graph.plan, self._began)
        self._pace.wait_for(position + count, stopping.is_set)

    def _sound_only(self, stopping: threading.Event) -> bool:
        """The symbols wait for the first estimate, which needs pilots on the air."""
        self._await_turn(1, stopping)
        self._readers.put(self._station.sound_only())
        return True

    def _check(self) -> None:
        """Look after the links, and log what is amiss."""
        self._check_due = time.monotonic() + _CHECK_INTERVAL_S
        for each in filter(None, (self._symbols, self._estimates)):
            each.check_link()
        self._readers.check_links()
        if self._reports:
            self._reports.peers.update()
            self._reports.peers.revive()
        if self._estimates:
            self._estimates.check_age()
        if self._readers.sent > self._sent:
            self._wait.end()
        else:
            self._note_wait()
            self._name_a_stalled_peer()
        self._sent = self._readers.sent
        self._notices.tell(self._station.urgent_warnings())

    def _note_wait(self) -> None:
        symbols, estimates = self._symbols, self._estimates
        if blocked := self._readers.describe_blocked():
            self._wait.note(blocked)
        elif estimates and estimates.covered() <= 0 and (symbols.waiting or not estimates.has_any):
            which = "next" if estimates.has_any else "first"
            also = "" if symbols.waiting or symbols.taken else f", and for symbols on {symbols.describe_awaited()}"
            self._wait.note(f"the {which} estimate on {estimates.inlet.peers.describe()}{also}")
        else:
            what = (
                "the rest of an OFDM symbol, or a tx_eob," if 0 < symbols.waiting < self._graph.granule else "symbols"
            )
            self._wait.note(f"{what} on {symbols.describe_awaited()}", is_fault=not symbols.is_pausing)

    def _name_a_stalled_peer(self) -> None:
        """One user's peer holds up all the others, so the report keeps that after the wait has ended."""
        if self._sockets.per_user and (cause := self._wait.new_fault(_STALL_S)):
            self._faults.add("stalled_peers", f"the stream waited for {cause}")

    def _idle(self, is_ending: bool) -> None:
        awaited = self._readers.awaited()
        if not is_ending and self._can_take_symbols():
            awaited += [(inlet.socket, zmq.POLLIN) for inlet in self._symbols.awaited()]
        if not is_ending and self._estimates and self._estimates.has_room:
            awaited.append((self._estimates.inlet.socket, zmq.POLLIN))
        if self._control:
            awaited.append((self._control.socket, zmq.POLLIN))
        is_published = any(end and end.pattern == "pub" for end in (self._sockets.tx, self._sockets.rx_out))
        patience_ms = 1 if self._readers.waiting and is_published else 50
        if not is_ending and self._can_take_symbols() and self._symbols.has_more:
            # The flush has made room, or the intake waits for more samples.
            patience_ms = 5 if self._symbols.is_held_back or not self._symbols.waiting else 0
        if awaited:
            zmq.zmq_poll(awaited, patience_ms)
        else:
            time.sleep(patience_ms / 1000)

    def _publish(self, report: dict[str, Any], watch: Watcher | None) -> None:
        if watch:
            watch(with_codes(report))
        if self._reports:
            self._reports.offer(pmt.encode(flat_report(self._first_wording.as_first_worded(report))))
            self._reports.socket.linger = 200

    def report(self, is_final: bool = False) -> dict[str, Any]:
        graph, symbols, readers, seconds = self._graph, self._symbols, self._readers, self._ended - self._began
        skipped = math.ceil(readers.skipped / self._station.output.expansion)
        stream = {
            "transport": "ZeroMQ",
            "samples": graph.samples,
            "lost_samples": symbols.lost + skipped + graph.chain.shortfall,
            "lost_is_exact": self._faults.is_every_loss_counted,
            "waiting_for": self._wait.cause,
            "seconds": seconds,
            "samples_per_s": graph.samples / seconds if seconds > 0 else 0.0,
            "interrupted": graph.samples < self._limit < math.inf or self.failure is not None,
        } | ({"late_chunks": self._pace.late_chunks} if graph.plan.options["realtime"] else {})
        age = self._estimates.age if self._estimates else None
        warnings = [Warn.stream_failed(str(self.failure))] if self.failure else list[str]()
        warnings += self._wait.warnings() + (age.warnings() if age else [])
        report = self._station.report(stream, warnings + self.warnings)
        report["warnings"] += self._faults.warnings() + (self._parting_warnings() if is_final else [])
        report["serve"] = {
            **self._faults.counts,
            "missed_at_start": symbols.missed,
            "untreated_samples": symbols.waiting,
            "unsent_samples": readers.waiting,
            "unconfirmed_samples": readers.unconfirmed,
            **self._station.output.scale.figures(),
        }
        if self._estimates:
            report.setdefault("estimates", {"taken": self._estimates.taken, "age_s": self._estimates.age.seconds})
        report = self._campaign.with_rows(report, symbols.index)
        return report | ({"command": self._answer} if self._answer else {})

    def _parting_warnings(self) -> list[str]:
        found = []
        if self._readers.waiting:
            found.append(
                Warn.samples_left(
                    f"{self._readers.waiting:,} samples were never sent, for want of "
                    f"{self._readers.describe_blocked()}",
                    "output",
                )
            )
        if self._symbols.waiting and self._graph.samples < self._limit:
            found.append(
                Warn.samples_left(
                    f"{self._symbols.waiting:,} samples had come and were not treated when the server stopped", "input"
                )
            )
        return found
