"""The data frame of GNU Radio's ZeroMQ stream blocks: an optional tag header, then bare items."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from .frames import WireError
from .pmt import Reader, UInt64, encode

MAGIC = b"\xf0\x5f\x01"  # 0x5FF0, then version 1
_HEADER = "<3sQQ"  # magic, index of the first item, number of tags


class VectorError(WireError):
    """A frame does not hold whole vectors."""


class RaggedError(VectorError):
    """It does hold whole complex values."""

    def __init__(self, values: int, cause: str) -> None:
        super().__init__(cause)
        self.values = values


class Tag(NamedTuple):
    item: int  # counted from the frame's first item
    fields: bytes  # the key, value and source id, as serialized


class StreamFrame(NamedTuple):
    first: int | None  # the sender's index of the first item, if there is a header
    tags: list[Tag]
    items: memoryview


def parse_frame(data: Any, item_bytes: int, has_header: bool) -> StreamFrame:
    view, first, tags = memoryview(data), None, []
    if has_header:
        if view[: len(MAGIC)] != MAGIC:
            raise WireError("there is no tag header; turn on the sender's Pass Tags, or drop the tags option")
        reader = Reader(view)
        _, first, count = reader.unpack(_HEADER)
        for _ in range(count):  # ends when the bytes do
            (index,), start = reader.unpack("<Q"), reader.at
            for _ in range(3):
                reader.read()
            tags.append(Tag(index - first, bytes(view[start : reader.at])))
        view = view[reader.at :]
    elif view[: len(MAGIC)] == MAGIC and _has_header(view, item_bytes):
        raise WireError("it has a tag header; add the tags option to this address, or turn off Pass Tags")
    if len(view) % item_bytes:
        cause = (
            f"{len(view)} bytes are not whole vectors of {item_bytes // 8} complex64 values; "
            "check the sender's vector length and item type"
        )
        raise VectorError(cause) if len(view) % 8 else RaggedError(len(view) // 8, cause)
    return StreamFrame(first, [tag for tag in tags if 0 <= tag.item < len(view) // item_bytes], view)


def _has_header(view: memoryview, item_bytes: int) -> bool:
    """Samples can start like a header by chance, but do not go on like one."""
    try:
        parse_frame(view, item_bytes, True)
    except RaggedError:
        return True
    except WireError:
        return False
    return True


def read_tag(tag: Tag) -> tuple[str | None, int | None]:
    """The key if it is a symbol, and the value if it is a whole number or a truth value."""
    reader = Reader(tag.fields)
    key, value = reader.read(), reader.read()
    return key if isinstance(key, str) else None, value if isinstance(value, int) else None


def with_value(fields: bytes, value: int) -> bytes:
    """A tag's fields with another whole number for its value, of the same type."""
    reader = Reader(fields)
    reader.read()
    start, old = reader.at, reader.read()
    return fields[:start] + encode(UInt64(value) if isinstance(old, UInt64) else value) + fields[reader.at :]


def tag_header(first: int, tags: Sequence[Tag]) -> bytes:
    entries = (struct.pack("<Q", first + tag.item) + tag.fields for tag in tags)
    return struct.pack(_HEADER, MAGIC, first, len(tags)) + b"".join(entries)
