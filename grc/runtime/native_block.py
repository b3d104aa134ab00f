"""Runs a block under GNU Radio's scheduler: samples on stream ports, updates on message ports."""

import math
import threading
import time
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ...blocks.core.block import Block, Harness, unused_warnings
from ...blocks.core.declarations import role_of
from ...blocks.parameters.kinds import Parameter
from ...common.errors import InputError, refuse_unknown
from ...common.notices import Warn, with_codes
from ...common.plain import plain
from ...common.text import printable
from ...flowgraphs.live.full_scale import refuse_both
from ...flowgraphs.live.setting_log import Settings
from ...flowgraphs.reporting.summary import summarise
from ...flowgraphs.wire import commands
from ..catalogue.making import make_block, or_none, refuse_with_codes
from ..catalogue.offers import COMMAND, PRINT_REPORT, Offer, offer
from . import watchdog
from .flowgraph_group import FlowgraphGroup, join
from .messages import Publisher, decoded, send, subscribers
from .reporter import Reporter
from .setting_rows import SettingRows, next_vector, settings_of
from .stream import large_output_multiple, make_stream, signatures
from .topology import Topology
from .update_ports import Courier, UpdatePorts
from .work_loop import ENDED, WorkLoop

_SYSTEM = pmt.intern("system")


class NativeBlock(gr.basic_block):
    """What `native` returns. `block` is the block inside."""

    def __init__(self, offered: Offer, values: dict[str, Any]) -> None:
        self._offer, self._made = offered, make_block(offered, values)
        made = self._made
        self.block = block = made.block
        if made.gives_codes:
            refuse_with_codes(made.settings)
        message_outputs = [port.name for port in offered.outputs if port.kind == "updates"]
        block.wanted = {*made.stream_outputs, *message_outputs}
        super().__init__(f"cqa {offered.kind.__name__}", *signatures(offered, made))
        self._lock = threading.RLock()
        fixed = {port: block.output_signals[port] for port in block.wanted}
        block.run_harness = Harness(self._lock, fixed, any_dtype=frozenset(["codes"]), sends_codes=made.gives_codes)
        self.role, self.mutes_nan = role_of(block), offered.mutes_nan
        self.topology, self.stream = Topology(), make_stream(offered, made)
        self.group: FlowgraphGroup | None = None
        self.subscribers: set[tuple[str, str]] = set()  # of the update outputs
        self.is_running = self._has_started = self._is_aligned = False
        self._started_at = 0.0
        self._publisher = Publisher(block, message_outputs, offered.is_clocked, partial(send, self.gateway))
        self._open_ports()
        has_rows = offered.is_station or self.role == "probe"
        self.rows = SettingRows(block, self._loop) if self._loop and has_rows else None
        self._last_group: FlowgraphGroup | None = None
        self._reporter = Reporter(self.gateway, offered, block, self._updates, self._loop, self.rows, self._log)
        self._courier = Courier(
            self.gateway, made, self._updates, self.stream, self._publisher, self._reporter.check_when_due
        )
        self._set_options({name: made.settings[name] for name in offered.live_options})
        for text in unused_warnings(block, block.values):
            block.warn(text)
        self._reporter.notices.tell(block.warnings)

    def _open_ports(self) -> None:
        offered, stream = self._offer, self.stream
        signals = {port.name: self._made.inputs[port.name] for port in offered.inputs if port.kind == "updates"}
        watched = next((port for port in ("csi", *["precoder"] * (self.role == "dac")) if port in signals), None)
        expansion = stream.expansion if stream else Fraction(1)
        self._updates = UpdatePorts(signals, expansion, watched, self._log, offered.is_station)
        handlers: dict[str, Any] = {port: partial(self._receive, port) for port in signals}
        if offered.takes_commands:
            handlers[COMMAND] = partial(self._obey)
        for port, handler in handlers.items():
            self.message_port_register_in(pmt.intern(port))
            handler.__name__ = f"_receive_{port}"  # the gateway looks a handler up on the block, by its name
            setattr(self, handler.__name__, handler)
            self.set_msg_handler(pmt.intern(port), handler)
        for port in (*self._publisher.ports, *offered.report_ports):
            self.message_port_register_out(pmt.intern(port))
        self._loop: WorkLoop | None = None
        if stream:
            self._loop = WorkLoop(self.gateway, offered, self._made, stream, self._updates.schedules, self._publisher)
            self.set_relative_rate(float(stream.ratio))
            self.set_tag_propagation_policy(gr.TPP_DONT)
            self.set_output_multiple(large_output_multiple(self.block, stream))

    def _log(self, text: str) -> None:
        gr.logger(self.alias()).warn(printable(text))

    def to_basic_block(self) -> Any:
        self.topology.note_connection(self)
        return super().to_basic_block()

    def start(self) -> bool:
        with self._lock:
            self.set_output_multiple(1)
            while self.nmsgs(_SYSTEM):  # an end that was meant for the last run
                self.delete_head_nowait(_SYSTEM)
            if self.stream and self._loop:
                backlog, has_outputs = self._loop.backlog, self.detail().noutputs() > 0
                self.stream.note_start(*self.topology.last_run(), len(backlog[0]) if backlog else 0, has_outputs)
                self._loop.backlog, self._loop.unfilled = [], 0
            self.topology.note_start(self.alias())
            before, self.subscribers = self.subscribers, subscribers(self, self._publisher.ports)
            if not self._has_started:  # unlock() restarts every block, but the stream goes on
                self.block.start()
            self.group, self._is_aligned, self._started_at = None, False, time.monotonic()
            self._has_started = self.is_running = True
            self._reporter.note_start()
            watchdog.watch(self)
            if self.subscribers - before:
                self._publisher.repeat()
        return True

    def _align(self) -> FlowgraphGroup:
        """Call this from the scheduler's thread, before anything that depends on the stream's index."""
        group = self._last_group = self.group or join(self)
        if not self._is_aligned:
            self._is_aligned, self._reporter.is_air_emulated = True, group.has_air and self.role == "probe"
            self._reporter.gets_pilots = group.has_sounding and self.role == "dac"
            self.topology.release_removed(self._started_at)
            if self._loop:
                self._loop.resume(group)
        return group

    def stop(self) -> bool:
        has_ended = self.detail().done()
        with self._lock:
            group = self._align()
            if has_ended and not group.have_streams_ended:
                self._courier.deliver(group, patience_s=math.inf)
            if self.stream:
                self.stream.note_stop()
            if has_ended and self._loop and self._loop.unfilled and not self._offer.is_clocked:
                self.block.warn(
                    Warn.partial_symbol(
                        f"the last {self._loop.unfilled} samples do not fill an OFDM symbol and were not sent"
                    )
                )
            self._finish()
            self._reporter.check()
            self.is_running = False
            if self.stream:
                self.set_output_multiple(large_output_multiple(self.block, self.stream))
            if self._offer.has(PRINT_REPORT) and self._made.settings[PRINT_REPORT.name]:
                print(summarise(plain(self.report())), end="\n\n", flush=True)
        self.topology.note_stop(is_interrupted=not has_ended)
        if has_ended:
            group.note_end(self.alias())
        watchdog.release(self)
        return True

    def _finish(self) -> None:
        """No block can know whether a stop is the last."""
        try:
            if self._offer.is_recorder:
                self.block.checkpoint()  # type: ignore[attr-defined]
            else:
                self._has_started = not self.block.runs_in_caller
                self.block.finish(True)
        except Exception as error:  # GNU Radio would abort the process
            self.block.warn(Warn.stream_failed(f"could not finish: {error}", "finish"))

    def set(self, **values: Any) -> None:
        """Change parameters while running. Those that size a port are fixed."""
        if fixed := sorted(values.keys() & self._offer.fixed):
            raise InputError(f"{fixed[0]} cannot change once the block is made")
        values, declared = {name: or_none(value) for name, value in values.items()}, self._offer.parameters
        parsed = {name: declared[name].parse(value) for name, value in values.items() if name in declared}
        if self._made.gives_codes:
            refuse_with_codes(parsed)
        if self._offer.is_station:
            refuse_both(parsed.get("full_scale"), parsed.get("level_dbfs"))
        own = {name: value for name, value in values.items() if name not in self._offer.live_options}
        with self._lock:
            before = settings_of(self.block, self._loop, set(values))
            if own:
                self._set_own(own)
            self._set_options({name: parsed[name] for name in values.keys() - own.keys()})
            self._note_change(before, settings_of(self.block, self._loop, set(values)))
            if own:
                self._courier.replay()
            if self._offer.is_clocked:
                self._publisher.restate_timing()

    def _note_change(self, before: Settings, after: Settings) -> None:
        """For the rows of a station itself, and for those of the probes that measure what this block makes."""
        if before == after or not (group := self._last_group):
            return
        vector = next_vector(self.block, self._loop) if self._loop else group.furthest()
        for rows in group.probe_rows + ([self.rows] if self.rows and self._offer.is_station else []):
            rows.changes.append((vector, before, after))

    def _set_own(self, values: dict[str, Any]) -> None:
        """A change must not halt a stream for an update port that it has so far done without."""
        block, updates = self.block, self._updates
        before, ignored = {name: block.values.get(name) for name in values}, set(block.unused_inputs())
        block.set(**values)
        for port in ignored - set(block.unused_inputs()) if block.position else ():
            if port in updates.schedules and not (updates.schedules[port].held or updates.mailboxes[port]):
                block.set(**before)
                raise InputError(f"that needs updates on message port {port!r}, and none has come; connect it")

    def _set_options(self, options: dict[str, Any]) -> None:
        self._made.settings.update(options)
        if self.stream and "input_level" in options:
            self.stream.intake.set_level(options["input_level"])
        if self._loop:
            self._loop.scale.set(**{name: options[name] for name in options.keys() & {"full_scale", "level_dbfs"}})

    def _obey(self, message: Any) -> None:
        def declaration(key: str) -> Parameter:
            refuse_unknown("parameter", [key], self._offer.parameters)
            return self._offer.parameters[key]

        with self._lock:
            self._align()
            before = list(self.block.warnings)
            try:
                channel = self._made.settings.get("channel") or ()
                self.set(**commands.read_command(decoded(message), declaration, channel))
                warnings = [text for text in self.block.warnings if text not in before]
                answer = commands.accepted(self.stream.index if self.stream else None, warnings)
                gr.logger(self.alias()).info(commands.describe_answer(answer))
            except Exception as error:  # whatever a command runs into, the stream goes on without it
                answer = commands.refused(error)
                self._log(commands.describe_answer(answer))
            self._reporter.answer = answer
            self._reporter.check()

    def _receive(self, port: str, message: Any) -> None:
        with self._lock:
            group = self._align()
            self._updates.mailboxes[port].add(message)
            self._courier.collect()
        if not self.stream:
            self._courier.deliver(group, keeps_collecting=True)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._loop.needed() if self._loop else 0] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        assert self._loop
        with self._lock:
            try:
                group = self._align()
                self._courier.collect()
                self._courier.deliver(group)
                if self.rows:
                    self.rows.catch_up()
                done = self._loop.work(input_items, output_items)
                self._reporter.check_when_due()
            except Exception as error:  # the scheduler would swallow it, and the flowgraph would hang
                gr.logger(self.alias()).error(f"stopping: {error!r}")
                self.block.warnings.append(Warn.stream_failed(f"the block stopped: {error!r}"))
                self.block.finish(False)
                return ENDED
        if done is None:
            time.sleep(0.0005)  # waiting for a message, which this same thread delivers between calls
        return done or 0

    def look_in(self) -> None:
        """For the watchdog."""
        try:
            if (group := self.group) and self._is_aligned and self.is_running:
                self._courier.deliver(group)
        except Exception as error:  # it watches other blocks too
            self._reporter.notices.tell([Warn.stream_failed(f"cannot treat an update: {error!r}", repr(error))])
        with self._lock:
            if self.is_running:
                self._reporter.check_when_due()

    def report(self) -> dict[str, Any]:
        with self._lock:
            return with_codes(self._reporter.report())


def native(name: str | type[Block], /, **values: Any) -> NativeBlock:
    """A block as a GNU Radio block: one of ours by its name, or any by its class or as `module:Class`.

    Beside its own parameters it takes `antennas`, `users` and `user_antennas`, which size its ports.
    `BaseStation` and `Emulator` each stand for a whole graph.
    """
    return NativeBlock(offer(name), values)
