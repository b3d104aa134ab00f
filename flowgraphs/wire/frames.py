"""The messages on gr-cqa's own links; docs/wire-format.md has the layout.

A message is a header frame, then one frame of raw little-endian data for each array that the header lists.
"""

import enum
import math
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import WireError

MAGIC, VERSION = b"CQA", 1
MAX_ARRAYS, MAX_AXES, MAX_FRAME_BYTES = 1024, 8, 2**31 - 1

_HEAD = struct.Struct("<3sBBxHqq")  # magic, version, kind, arrays, first symbol vector, symbol vectors
_ENTRY = struct.Struct("<qBBB")  # first sample index, dtype, axes, bytes of the name
_DTYPES = [np.dtype(code) for code in ("?", "u1", "i1", "<i2", "<i4", "<i8", "<f4", "<f8", "<c8", "<c16")]
_CODES = {dtype: code for code, dtype in enumerate(_DTYPES)}
DTYPE_NAMES = [dtype.name for dtype in _DTYPES]


class MessageKind(enum.IntEnum):
    HELLO = 0
    DATA = 1
    END = 2
    STOP = 3
    STATUS = 4


class Message(NamedTuple):
    kind: MessageKind
    start: int
    size: int
    arrays: dict[str, tuple[int, np.ndarray]]  # name: (index of its first sample, data)


def encode(message: Message) -> list[Any]:
    """The message's frames; those of its arrays share their memory."""
    header, frames = (
        [_HEAD.pack(MAGIC, VERSION, message.kind, len(message.arrays), message.start, message.size)],
        [],
    )
    for name, (first, array) in message.arrays.items():
        label = name.encode()
        if array.dtype not in _CODES or array.ndim > MAX_AXES or len(label) > 255:
            raise WireError(f"cannot send {name} as {array.dtype}{array.shape}; types are {', '.join(DTYPE_NAMES)}")
        header += [_ENTRY.pack(first, _CODES[array.dtype], array.ndim, len(label)), label]
        header.append(struct.pack(f"<{array.ndim}I", *array.shape))
        frames.append(np.ascontiguousarray(array) if array.size else b"")
    return [b"".join(header), *frames]


def decode(frames: Sequence[Any]) -> Message:
    """The message in some frames. Its arrays are read-only views, so a header can never make us allocate."""
    try:
        header = memoryview(frames[0])
        magic, version, kind, count, start, size = _HEAD.unpack_from(header)
        if magic != MAGIC:
            raise WireError("not a gr-cqa message: the header does not start with CQA")
        if version != VERSION:
            raise WireError(f"wire format version {version}, but this release speaks version {VERSION}")
        if count != len(frames) - 1 or count > MAX_ARRAYS or min(start, size) < 0:
            raise WireError(f"the header lists {count} arrays for {size} samples; {len(frames) - 1} frames follow")
        arrays, at = {}, _HEAD.size
        for frame in frames[1:]:
            first, code, axes, length = _ENTRY.unpack_from(header, at)
            at += _ENTRY.size + length
            name = str(header[at - length : at], "utf-8")
            if not 1 <= axes <= MAX_AXES or name in arrays:
                raise WireError(f"array {name!r} has {axes} axes or is listed twice")
            arrays[name] = (
                first,
                _array(name, frame, _DTYPES[code], struct.unpack_from(f"<{axes}I", header, at)),
            )
            at += 4 * axes
        if at != len(header):
            raise WireError(f"{len(header) - at} stray bytes end the header")
        return Message(MessageKind(kind), start, size, arrays)
    except WireError:
        raise
    except (struct.error, IndexError, ValueError) as error:
        raise WireError(f"damaged header: {error}") from None


def _array(name: str, frame: Any, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    data = memoryview(frame).toreadonly()
    if data.nbytes != math.prod(shape) * dtype.itemsize:
        raise WireError(f"array {name!r} is {dtype.name}{shape}, but its frame has {data.nbytes} bytes")
    array = np.frombuffer(data, dtype).reshape(shape)
    return array if array.flags.aligned else array.copy()


def text_message(kind: MessageKind, name: str, text: str) -> list[Any]:
    return encode(Message(kind, 0, 0, {name: (0, np.frombuffer(text.encode(), np.uint8))}))


def message_text(message: Message, kind: MessageKind, name: str) -> str:
    if message.kind != kind or name not in message.arrays:
        raise WireError(f"expected a {kind.name} message, got {message.kind.name}")
    return message.arrays[name][1].tobytes().decode(errors="replace")
