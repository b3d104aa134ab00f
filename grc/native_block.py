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

from ..blocks.block import Block, unused_warnings
from ..blocks.machinery.declarations import still_holds
from ..blocks.machinery.harness import Harness
from ..blocks.ports import Signal, Updates
from ..blocks.wire.frames import WireError
from ..common.errors import InputError
from .catalogue import OUTPUT, RATE_STREAM, Offer, offer
from .inbox import Inbox
from .making import make_block, or_none
from .messages import Arrival, from_message, report_message, to_message

_BUFFERED_SAMPLES = 4096  # GNU Radio's default is about 64, for which a Python call costs more than its work
_REPORT_INTERVAL_S = 0.25
_alive: list["NativeBlock"] = []  # the scheduler holds no Python reference, and crashes if the last one goes


def _item(signal: Signal, dtype: str | None = None) -> tuple[Any, int]:
    return np.dtype(dtype or signal.dtype).type, math.prod(signal.shape)


class NativeBlock(gr.basic_block):
    """What `native` returns. `block` is the block inside."""

    def __init__(self, offered: Offer, values: dict[str, Any]) -> None:
        self._offer = offered
        self.block, settings, self._signals = make_block(offered, values)
        self._gives_codes = offered.has(OUTPUT) and settings[OUTPUT.name] == "codes"
        self._has_rate = offered.has(RATE_STREAM) and settings[RATE_STREAM.name]
        self._stream_in = [port.name for port in offered.inputs if port.kind == "samples"]
        hidden = ("tx" if self._gives_codes else "codes") if offered.has(OUTPUT) else None
        self._stream_out = [port.name for port in offered.outputs if port.kind == "samples" and port.name != hidden]
        self._message_out = [port.name for port in offered.outputs if port.kind == "updates"]
        self.block.wanted = {*self._stream_out, *self._message_out}
        self._refuse_codes_without_bits(settings)
        items_out = [
            _item(self._results[port], "int16" if self._gives_codes and port == "codes" else None)
            for port in self._stream_out
        ]
        if self._has_rate:
            items_out.append((np.float32, 1))
        items_in = [_item(self._signals[port]) for port in self._stream_in]
        super().__init__(f"cqa {offered.kind.__name__}", items_in, items_out)
        self._lock = threading.RLock()
        fixed = {port: self._results[port] for port in self.block.wanted}
        self.block.run_harness = Harness(self._lock, fixed, any_dtype=frozenset(["codes"]))
        self._open_ports([port.name for port in offered.inputs if port.kind == "updates"])
        self._backlog: list[np.ndarray] = []
        self._last: tuple[str, Arrival] | None = None
        self._sent: dict[str, Arrival] = {}
        self._has_started, self._report_due, self._rate = False, 0.0, 0.0
        for text in unused_warnings(self.block, self.block.values):
            self.block.warn(text)
            gr.logger(self.alias()).warn(text)
        _alive.append(self)

    @property
    def _results(self) -> dict[str, Signal]:
        return self.block.output_signals

    def _refuse_codes_without_bits(self, values: dict[str, Any]) -> None:
        if self._gives_codes and self._offer.parameters["bits"].parse(or_none(values.get("bits"))) == math.inf:
            raise InputError("an unquantized DAC has no codes; set output to levels")

    def _open_ports(self, update_ports: list[str]) -> None:
        streams = [self._signals[port] for port in self._stream_in] + [self._results[port] for port in self._stream_out]
        self._expansion = streams[0].expansion if streams else Fraction(1)
        self._ratio = streams[-1].expansion / self._expansion if streams else Fraction(1)
        self._inboxes = {p: Inbox(self._signals[p], self._signals[p].expansion / self._expansion) for p in update_ports}
        for port in update_ports:
            self.message_port_register_in(pmt.intern(port))
            handler: Any = partial(self._receive, port, bool(streams))
            handler.__name__ = f"_receive_{port}"  # the gateway looks a handler up on the block, by its name
            setattr(self, handler.__name__, handler)
            self.set_msg_handler(pmt.intern(port), handler)
        for port in (*self._message_out, *self._offer.report_ports):
            self.message_port_register_out(pmt.intern(port))
        if streams:
            # Buffers are sized from the output multiple; `start` lifts it, so that a stream's tail gets through.
            self.set_relative_rate(float(self._ratio))
            wanted = max(_BUFFERED_SAMPLES * min(self._expansion, Fraction(1)), Fraction(2 * self.block.granule))
            wanted = max(wanted, getattr(self.block, "symbol_batch", 0) * self._expansion)
            self.set_output_multiple(max(math.ceil(wanted * self._ratio), 2))

    def start(self) -> bool:
        with self._lock:
            self.set_output_multiple(1)
            if not self._has_started:  # unlock() restarts every block, but the stream goes on
                self.block.start()
            self._has_started = True
        return True

    def stop(self) -> bool:
        with self._lock:
            self.block.finish(True)
            self._has_started = not self.block.runs_in_caller
        return True

    def set(self, **values: Any) -> None:
        """Change parameters while running. Those that size a port are fixed."""
        if fixed := sorted(values.keys() & self._offer.fixed):
            raise InputError(f"{fixed[0]} cannot change once the block is made")
        self._refuse_codes_without_bits(values)
        with self._lock:
            self.block.set(**{name: or_none(value) for name, value in values.items()})
            if self._last is not None:  # no samples come to drive this block, so step it now; it replays its update
                port, arrival = self._last
                self._transform(port, arrival, Updates.none(self._signals[port]))
            if self._offer.is_clocked:
                self._restate_timing()

    def _restate_timing(self) -> None:
        """A source has promised how long its last updates hold, and the next may now come at another time."""
        for port, arrival in self._sent.items():
            signal = self._results[port]
            due = math.ceil(self.block.position * signal.expansion / (signal.period or 1))
            until = due * signal.period if signal.period else math.inf
            self.message_port_pub(pmt.intern(port), to_message(arrival._replace(until=until)))

    def report(self) -> dict[str, Any]:
        with self._lock:
            report = self.block.report()
            return report | {"warnings": self.block.warnings + report.get("warnings", [])}

    def _receive(self, port: str, has_streams: bool, message: Any) -> None:
        try:
            arrival = from_message(message, self._signals[port], port == "csi")
            with self._lock:
                if has_streams:
                    self._inboxes[port].put(arrival, self.block.position)
                else:
                    self._transform(port, arrival, arrival.update)
        except (WireError, InputError) as error:
            gr.logger(self.alias()).warn(f"skipped a message on {port}: {error}")

    def _transform(self, port: str, arrival: Arrival, update: Updates) -> None:
        """A block with no stream answers each update with updates."""
        others = {name: Updates.none(signal) for name, signal in self._signals.items()}
        outputs = self.block.step(0, others | {port: update})
        self._last = port, arrival
        self._publish(outputs, arrival.until / self._signals[port].expansion, arrival.start is not None)

    def _publish(self, outputs: dict[str, Any], until: float | Fraction, is_timed: bool = True) -> None:
        """`until` counts symbol vectors. A source of regular updates knows better, from their period."""
        for port in self._message_out:
            updates, signal = outputs[port], self._results[port]
            for i, start in enumerate(updates.index.tolist()):
                if self._offer.is_clocked:
                    end = start + signal.period if signal.period else math.inf
                else:
                    end = until if until == math.inf else math.ceil(Fraction(until) * signal.expansion)
                arrival = self._sent[port] = Arrival(start if is_timed else None, end, updates[i : i + 1])
                self.message_port_pub(pmt.intern(port), to_message(arrival))
        if time.monotonic() > self._report_due:
            self._report_due = time.monotonic() + _REPORT_INTERVAL_S
            for port in self._offer.report_ports:
                is_heard = not pmt.is_null(self.message_subscribers(pmt.intern(port)))
                if is_heard and (message := report_message(self.report(), port)) is not None:
                    self.message_port_pub(pmt.intern(port), message)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._backlog else self.block.granule] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        with self._lock:
            consumed = 0 if self._backlog else self._advance(input_items, output_items)
        if consumed is None:
            return -1  # WORK_DONE
        self.consume_each(consumed)
        if not self._backlog:
            if not consumed:
                time.sleep(0.0005)  # waiting for a message, which this same thread delivers between calls
            return consumed
        count = min(len(self._backlog[0]), *map(len, output_items))
        for out, items in zip(output_items, self._backlog, strict=True):
            out[:count] = items[:count].reshape(count, *out.shape[1:])
        self._backlog = [items[count:].copy() for items in self._backlog if len(items) > count]
        return count

    def _advance(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int | None:
        """Process as much as there are samples, room and updates for. None at the end of a source."""
        position, granule = self.block.position, self.block.granule
        ignored = self.block.unused_inputs() if still_holds(self.block, "unused_inputs") else ()
        horizons = {port: box.horizon(position) for port, box in self._inboxes.items()}
        horizon = min((until for port, until in horizons.items() if port not in ignored), default=math.inf)
        length = min((signal.length for signal in self._results.values() if signal.length), default=math.inf)
        room = min((max(int(len(out) / self._ratio), granule) for out in output_items), default=math.inf)
        count = int(min(*map(len, input_items), room, horizon - position, length - position)) // granule * granule
        if count <= 0:
            return None if position >= length else 0
        inputs: dict[str, np.ndarray | Updates] = {port: box.take(position) for port, box in self._inboxes.items()}
        for port, items in zip(self._stream_in, input_items, strict=True):
            if not self._offer.is_clocked:
                inputs[port] = items[:count].reshape(count, *self._signals[port].shape)
        try:
            outputs = self.block.step(count, inputs)
        except Exception as error:  # the scheduler would swallow it, and the flowgraph would hang
            gr.logger(self.alias()).error(f"stopping: {error!r}")
            self.block.finish(False)
            return None
        self._publish(outputs, horizon if horizon == math.inf else horizon / self._expansion)
        self._backlog = [outputs[port] for port in self._stream_out]
        if self._has_rate:
            self._rate = outputs["rates"].value[-1, 2] if len(outputs["rates"]) else self._rate
            self._backlog = [np.full(count, self._rate, np.float32)]
        return count


def native(name: str | type[Block], /, **values: Any) -> NativeBlock:
    """A block as a GNU Radio block: one of ours by its name, or any by its class or as `module:Class`.

    Beside its own parameters it takes `antennas`, `users` and `user_antennas`, which size its ports.
    """
    return NativeBlock(offer(name), values)
