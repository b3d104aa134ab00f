"""GNU Radio's serialized polymorphic types (PMTs), without GNU Radio. `common/pmt_reader.py` has their Python forms."""

import struct
from typing import Any

import numpy as np

from ...common import pmt_reader as codes
from ...common.errors import WireError
from ...common.pmt_reader import Key, Pair, Reader, UInt64

MAX_SYMBOL_BYTES = 1024


def decode(data: Any) -> Any:
    """The PMT at the start of a frame. As in GNU Radio, bytes after it are ignored."""
    return Reader(data).read()


def encode(value: Any) -> bytes:
    heads = []
    while isinstance(value, Pair):
        heads.append(bytes([codes.PAIR]) + encode(value.car))
        value = value.cdr
    return b"".join([*heads, _encode_one(value)])


def _encode_one(value: Any) -> bytes:
    if isinstance(value, Key):
        return encode(value.value)
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool):
        return bytes([codes.NIL if value is None else codes.TRUE if value else codes.FALSE])
    if isinstance(value, UInt64):
        return struct.pack(">BQ", codes.UINT64, value)
    if isinstance(value, int):
        return (
            struct.pack(">Bi", codes.INT32, value)
            if -(2**31) <= value < 2**31
            else struct.pack(">Bq", codes.INT64, value)
        )
    if isinstance(value, float):
        return struct.pack(">Bd", codes.REAL, value)
    if isinstance(value, complex):
        return struct.pack(">Bdd", codes.COMPLEX, value.real, value.imag)
    if isinstance(value, str):
        text = value.encode("utf-8", "surrogateescape")
        if len(text) > MAX_SYMBOL_BYTES:
            raise WireError(f"GNU Radio reads symbols of {MAX_SYMBOL_BYTES} bytes at most, not {len(text)}")
        return struct.pack(">BH", codes.SYMBOL, len(text)) + text
    if isinstance(value, np.ndarray):
        dtype = value.dtype.newbyteorder(">")
        return (
            struct.pack(">BBIBx", codes.UNIFORM, codes.ELEMENTS.index(dtype), value.size, 1)
            + value.astype(dtype).tobytes()
        )
    if isinstance(value, dict):
        return b"".join(bytes([codes.DICT]) + encode(Pair(*item)) for item in reversed(value.items())) + bytes(
            [codes.NIL]
        )
    if isinstance(value, list | tuple):
        return struct.pack(">BI", codes.VECTOR if isinstance(value, list) else codes.TUPLE, len(value)) + b"".join(
            map(encode, value)
        )
    raise WireError(f"there is no PMT for a {type(value).__name__}")
