"""Updates as PMT messages between native blocks.

Each is a PDU. Its metadata has the `sample_index` from which it holds, `until`, the index before which no
other will start, and whatever rides along. Both indices are optional in messages from outside.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pmt as gr_pmt

from ..blocks.ports import Signal, Updates
from ..blocks.wire import pmt
from ..blocks.wire.frames import DTYPE_NAMES, WireError
from ..blocks.wire.pdu import check_estimate, flat_report, read_pdu
from ..common.plain import plain


class Arrival(NamedTuple):
    start: int | None  # None: as soon as it arrives
    until: float
    update: Updates  # exactly one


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
    fields |= dict(zip(("cols", "rows"), update.value.shape[:0:-1], strict=False))
    fields |= {f"cqa:{name}": _pack(array) for name, array in update.extra.items()}
    return gr_pmt.deserialize_str(pmt.encode(pmt.Pair(fields, update.value.reshape(-1))))


def from_message(message: Any, signal: Signal, is_estimate: bool) -> Arrival:
    fields, value = read_pdu(pmt.decode(gr_pmt.serialize_str(message)), signal.shape)
    if is_estimate:
        value = check_estimate(value)
    elif not np.isfinite(value).all():
        raise WireError("the update holds NaN or infinite values")
    extra = {}
    for key, packed in fields.items():
        if str(key).startswith("cqa:") and packed[0] in DTYPE_NAMES:
            extra[key.removeprefix("cqa:")] = packed[2].astype(packed[0]).reshape(packed[1])
    start = fields.get("sample_index")
    return Arrival(
        start, fields.get("until", math.inf), Updates([start or 0], value.astype(signal.dtype)[None], **extra)
    )


def report_message(report: dict[str, Any], port: str) -> Any:
    if port == "constellation":
        points = np.array(report["live"]["received"], np.float32).reshape(-1).view(np.complex64)
        return gr_pmt.deserialize_str(pmt.encode(pmt.Pair(None, points))) if len(points) else None
    return gr_pmt.deserialize_str(pmt.encode(flat_report(plain(report))))
