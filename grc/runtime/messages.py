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
from ...blocks.kernels.buffers import aligned_copy
from ...common.plain import plain
from ...flowgraphs.live.schedule import Arrival
from ...flowgraphs.wire import pmt
from ...flowgraphs.wire.frames import DTYPE_NAMES, WireError
from ...flowgraphs.wire.pdu import check_estimate, flat_report, read_pdu, stated_error
from .vectors import vector_of, view_of

_PACED = "cqa_paced"
_KEYS = {name: gr_pmt.intern(name) for name in (_PACED, "sample_index")}


def _pack(array: np.ndarray) -> Any:
    """An array of the metadata, as a tuple of its type's name, its shape and its values."""
    values = array.view(np.uint8) if array.dtype == bool else array
    shape = np.array(array.shape, np.int64)
    return gr_pmt.make_tuple(gr_pmt.intern(array.dtype.name), vector_of(shape), vector_of(values))


def to_message(arrival: Arrival) -> Any:
    update = arrival.update
    fields: dict[str, Any] = {} if arrival.start is None else {"sample_index": pmt.UInt64(arrival.start)}
    if arrival.until < math.inf:
        fields["until"] = pmt.UInt64(arrival.until)
    if arrival.is_paced:
        fields[_PACED] = True
    fields |= dict(zip(("cols", "rows"), update.value.shape[:0:-1], strict=False))
    if SPOILT in update.extra:  # as a plain key too, which stock blocks can filter on
        fields[SPOILT] = bool(update.extra[SPOILT].any())
    metadata = gr_pmt.deserialize_str(pmt.encode(fields))
    for name, array in update.extra.items():  # last, which puts them at the head, where `_decoded_pdu` looks
        metadata = gr_pmt.dict_add(metadata, gr_pmt.intern(f"cqa:{name}"), _pack(array))
    return gr_pmt.cons(metadata, vector_of(update.value))


def decoded(message: Any) -> Any:
    try:
        return pmt.decode(gr_pmt.serialize_str(message))
    except (RuntimeError, NotImplementedError) as error:
        raise WireError(f"GNU Radio cannot serialize it: {error}") from None


def _packed_entry(entry: Any) -> tuple[str, tuple] | None:
    """The key and the tuple of a dict's entry, if `_pack` made it."""
    if not (gr_pmt.is_pair(entry) and gr_pmt.is_symbol(gr_pmt.car(entry))):
        return None
    packed = gr_pmt.cdr(entry)
    if not (gr_pmt.is_tuple(packed) and gr_pmt.length(packed) == 3):
        return None
    *description, values = (gr_pmt.tuple_ref(packed, i) for i in range(3))
    if not gr_pmt.is_uniform_vector(values):
        return None
    return decoded(gr_pmt.car(entry)), (*map(decoded, description), view_of(values))


def _decoded_pdu(message: Any) -> Any:
    """As `decoded`, but a PDU's vector and the arrays that lead its metadata are views of the message."""
    if not gr_pmt.is_pair(message) or not gr_pmt.is_uniform_vector(gr_pmt.cdr(message)):
        return decoded(message)
    rest, arrays = gr_pmt.car(message), {}
    while gr_pmt.is_dict(rest) and gr_pmt.is_pair(rest) and (entry := _packed_entry(gr_pmt.car(rest))):
        if entry[0] in arrays:
            break
        arrays[entry[0]], rest = entry[1], gr_pmt.cdr(rest)
    metadata = decoded(rest)
    if arrays and not isinstance(metadata, dict | None):  # its links were changed into something else
        return decoded(message)
    if arrays:
        metadata = (metadata or {}) | dict(reversed(arrays.items()))
    return pmt.Pair(metadata, view_of(gr_pmt.cdr(message)))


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


def from_message(message: Any, signal: Signal, is_estimate: bool, keeps_precision: bool) -> Arrival:
    fields, value = read_pdu(_decoded_pdu(message), signal.shape)
    if is_estimate:
        check_estimate(value)
    elif not np.isfinite(value).all():
        raise WireError("the update holds NaN or infinite values")
    extra = {}
    for key, packed in fields.items():
        if str(key).startswith("cqa:") and packed[0] in DTYPE_NAMES:
            extra[key.removeprefix("cqa:")] = aligned_copy(packed[2], packed[0]).reshape(packed[1])
    if is_estimate or ERROR_VARIANCE in fields:
        extra[ERROR_VARIANCE] = np.array([stated_error(fields)])
    start = fields.get("sample_index")
    update = Updates([start or 0], aligned_copy(value, value.dtype if keeps_precision else signal.dtype)[None], **extra)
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
