"""Updates as PMT messages between native blocks, and their sending.

Each is a PDU. Its dictionary has the `sample_index` from which it holds, `until`, the index before which no
other will start, and the update's metadata. Both indices are optional in messages from outside.
"""

import contextlib
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, Literal

import numpy as np
import pmt as gr_pmt

from ...blocks.core.block import Block
from ...blocks.core.ports import ERROR_VARIANCE, SPOILT, Signal, Updates
from ...common.plain import plain
from ...flowgraphs.live.schedule import Arrival
from ...flowgraphs.wire import pmt
from ...flowgraphs.wire.frames import DTYPE_NAMES, WireError
from ...flowgraphs.wire.pdu import check_estimate, flat_report, read_pdu, stated_error

_PACED = "cqa_paced"
_KEYS = {name: gr_pmt.intern(name) for name in (_PACED, "sample_index")}


def _pack(array: np.ndarray) -> tuple:
    flat = np.ravel(array)
    return (
        flat.dtype.name,
        np.array(np.shape(array), np.int64),
        flat.view(np.uint8) if flat.dtype == bool else flat,
    )


def to_message(arrival: Arrival) -> Any:
    update = arrival.update
    fields: dict[str, Any] = {} if arrival.start is None else {"sample_index": pmt.UInt64(arrival.start)}
    if arrival.until < math.inf:
        fields["until"] = pmt.UInt64(arrival.until)
    if arrival.is_paced:
        fields[_PACED] = True
    fields |= dict(zip(("cols", "rows"), update.value.shape[:0:-1], strict=False))
    fields |= {f"cqa:{name}": _pack(array) for name, array in update.extra.items()}
    if SPOILT in update.extra:  # as a plain key too, which stock blocks can filter on
        fields[SPOILT] = bool(update.extra[SPOILT].any())
    return gr_pmt.deserialize_str(pmt.encode(pmt.Pair(fields, update.value.reshape(-1))))


def decoded(message: Any) -> Any:
    try:
        return pmt.decode(gr_pmt.serialize_str(message))
    except (RuntimeError, NotImplementedError) as error:
        raise WireError(f"GNU Radio cannot serialize it: {error}") from None


def timing_of(message: Any) -> Literal["paced", "timed", "untimed"]:
    """This reads only the metadata, which costs far less than `from_message`."""
    with contextlib.suppress(RuntimeError, ValueError):  # no PDU, as `from_message` will say
        if gr_pmt.dict_has_key(gr_pmt.car(message), _KEYS["sample_index"]):
            return "paced" if gr_pmt.dict_has_key(gr_pmt.car(message), _KEYS[_PACED]) else "timed"
    return "untimed"


def start_of(message: Any) -> float:
    """Of a timed message."""
    index = gr_pmt.dict_ref(gr_pmt.car(message), _KEYS["sample_index"], gr_pmt.PMT_NIL)
    return gr_pmt.to_python(index) if gr_pmt.is_integer(index) or gr_pmt.is_uint64(index) else math.inf


def from_message(message: Any, signal: Signal, is_estimate: bool) -> Arrival:
    fields, value = read_pdu(decoded(message), signal.shape)
    if is_estimate:
        value = check_estimate(value)
    elif not np.isfinite(value).all():
        raise WireError("the update holds NaN or infinite values")
    extra = {}
    for key, packed in fields.items():
        if str(key).startswith("cqa:") and packed[0] in DTYPE_NAMES:
            extra[key.removeprefix("cqa:")] = packed[2].astype(packed[0]).reshape(packed[1])
    if is_estimate or ERROR_VARIANCE in fields:
        extra[ERROR_VARIANCE] = np.array([stated_error(fields)])
    start = fields.get("sample_index")
    update = Updates([start or 0], value.astype(signal.dtype)[None], **extra)
    return Arrival(start, fields.get("until", math.inf), update, _PACED in fields)


def report_message(report: dict[str, Any], port: str) -> Any:
    if port == "constellation":
        points = np.array(report["live"]["received"], np.float32).reshape(-1).view(np.complex64)
        return gr_pmt.deserialize_str(pmt.encode(pmt.Pair(None, points))) if len(points) else None
    return gr_pmt.deserialize_str(pmt.encode(flat_report(plain(report))))


def send(block: Any, port: str, message: Any) -> None:
    block.message_port_pub(gr_pmt.intern(port), message)


def subscribers(block: Any, ports: list[str]) -> set[tuple[str, str]]:
    """The alias and the port of each block that listens to these outputs."""
    lists = [block.message_subscribers(gr_pmt.intern(port)) for port in ports]
    pairs = [gr_pmt.nth(i, each) for each in lists for i in range(gr_pmt.length(each))]
    return {(gr_pmt.symbol_to_string(gr_pmt.car(pair)), gr_pmt.symbol_to_string(gr_pmt.cdr(pair))) for pair in pairs}


class Publisher:
    def __init__(self, block: Block, ports: list[str], is_clocked: bool, send: Callable[[str, Any], None]) -> None:
        self._block, self.ports, self._is_clocked, self._send = block, ports, is_clocked, send
        self._sent: dict[str, Arrival] = {}

    def publish(
        self, outputs: dict[str, Any], until: float | Fraction, shift: Fraction, is_paced: bool, is_timed: bool = True
    ) -> None:
        """`until` and `shift` count symbol vectors. A source of regular updates knows better, from their period."""
        for port in self.ports:
            updates, signal = outputs[port], self._block.output_signals[port]
            for i, start in enumerate((updates.index + int(shift * signal.expansion)).tolist()):
                if self._is_clocked:
                    end = start + signal.period if signal.period else math.inf
                else:
                    end = until if until == math.inf else math.ceil(Fraction(until) * signal.expansion)
                arrival = Arrival(start if is_timed else None, end, updates[i : i + 1], is_paced and is_timed)
                self._sent[port] = arrival
                self._send(port, to_message(arrival))

    def run_clock_to(self, position: int) -> None:
        """Have a source catch up with the stream, and send the updates that hold there."""
        block = self._block
        periods = [signal.period / signal.expansion for signal in block.output_signals.values() if signal.period]
        if periods:  # those before the last have no samples left to govern
            block.position = max(block.position, int((position - 1) // max(periods) * max(periods)))
        if position > block.position:
            outputs = block.step(position - block.position, {})
            self.publish({port: outputs[port][-1:] for port in self.ports}, math.inf, Fraction(0), is_paced=True)

    def repeat(self) -> None:
        """For a block that has joined the flowgraph since they were sent."""
        for port, arrival in self._sent.items():
            self._send(port, to_message(arrival))

    def restate_timing(self) -> None:
        """A source has promised how long its last updates hold, and the next may now come at another time."""
        for port, arrival in self._sent.items():
            signal = self._block.output_signals[port]
            due = math.ceil(self._block.position * signal.expansion / (signal.period or 1))
            self._sent[port] = arrival._replace(until=due * signal.period if signal.period else math.inf)
        self.repeat()
