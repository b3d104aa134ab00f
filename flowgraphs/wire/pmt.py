"""GNU Radio's serialized polymorphic types (PMTs), without GNU Radio.

nil is None, a symbol is str, a generic vector is a list, and a uniform vector is a NumPy array.
A dict's key is a str, an int or a `Key`.
Complex vectors are read as release 3.10.5 and later write them.
"""

import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .frames import WireError

MAX_DEPTH = 200  # a level takes three of Python's thousand stack frames
MAX_NODES = 1_000_000  # for all the tags of a message, at three or more each; about a second's work
MAX_SYMBOL_BYTES = 1024
(
    _TRUE,
    _FALSE,
    _SYMBOL,
    _INT32,
    _REAL,
    _COMPLEX,
    _NIL,
    _PAIR,
    _VECTOR,
    _DICT,
    _UNIFORM,
    _UINT64,
    _TUPLE,
    _INT64,
) = range(14)
_ELEMENTS = [np.dtype(f">{code}") for code in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")]
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_SCALARS = {_INT32: ">i", _REAL: ">d", _INT64: ">q"}


class Pair(NamedTuple):
    car: Any
    cdr: Any

    def __repr__(self) -> str:
        """In a loop, since a list may be far longer than Python can recurse."""
        heads, rest = [], self
        while isinstance(rest, Pair):
            heads.append(f"Pair({rest.car!r}, ")
            rest = rest.cdr
        return f"{''.join(heads)}{rest!r}{')' * len(heads)}"


@dataclass(frozen=True, eq=False)
class Key:
    """A dict's key that is neither a symbol nor a signed integer. It equals only itself.

    Any PMT may be a key, but Python cannot hash a vector, and would take true, 1 and 1.0 for the same key.
    """

    value: Any


class UInt64(int):
    """An integer of GNU Radio's unsigned type, which it tells from the signed one."""


class Reader:
    """Reads PMTs from a buffer. Every count is checked against the bytes that remain before it is used."""

    def __init__(self, data: Any, at: int = 0) -> None:
        self._data, self.at, self._nodes = memoryview(data), at, 0

    def take(self, size: int) -> memoryview:
        if size > len(self._data) - self.at:
            raise WireError(f"cut short: {size} bytes are needed at byte {self.at}, of {len(self._data)}")
        self.at += size
        return self._data[self.at - size : self.at]

    def unpack(self, layout: str) -> tuple:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def _kind(self) -> int:
        self._nodes += 1
        if self._nodes > MAX_NODES:
            raise WireError(f"a message may hold {MAX_NODES:,} PMTs at most")
        return self.take(1)[0]

    def read(self, depth: int = 0) -> Any:
        return self._body(self._kind(), depth)

    def _body(self, kind: int, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise WireError(f"PMTs may nest {MAX_DEPTH} deep at most")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _SCALARS:
            return self.unpack(_SCALARS[kind])[0]
        if kind == _UINT64:
            return UInt64(self.unpack(">Q")[0])
        if kind == _COMPLEX:
            return complex(*self.unpack(">dd"))
        if kind == _SYMBOL:
            return str(self.take(self.unpack(">H")[0]), "utf-8", "surrogateescape")
        if kind == _UNIFORM:
            return self._uniform()
        if kind in (_VECTOR, _TUPLE):
            items = [self.read(depth + 1) for _ in range(self.unpack(">I")[0])]  # ends when the bytes do
            return items if kind == _VECTOR else tuple(items)
        if kind in (_PAIR, _DICT):
            return self._chain(kind, depth)
        raise WireError(f"byte {self.at - 1} is 0x{kind:02x}, which starts no PMT")

    def _uniform(self) -> np.ndarray:
        code, count, padding = self.unpack(">BIB")
        if code >= len(_ELEMENTS):
            raise WireError(f"unknown element type {code} in a uniform vector")
        self.take(padding)
        dtype = _ELEMENTS[code]
        return np.frombuffer(self.take(count * dtype.itemsize), dtype).astype(dtype.newbyteorder("="))

    def _chain(self, kind: int, depth: int) -> Any:
        """A list or a dict is a chain of pairs, which is followed in a loop: its length is not nesting."""
        heads, following = [], kind
        while following == kind:
            heads.append(self.read(depth + 1))
            following = self._kind()
        tail = self._body(following, depth + 1)
        if kind == _DICT and tail is None and all(isinstance(head, Pair) for head in heads):
            return {key if type(key) in (str, int) else Key(key): value for key, value in reversed(heads)}
        for head in reversed(heads):  # a list, or a dict whose links were changed into something else
            tail = Pair(head, tail)
        return tail


def decode(data: Any) -> Any:
    """The PMT at the start of a frame. As in GNU Radio, bytes after it are ignored."""
    return Reader(data).read()


def encode(value: Any) -> bytes:
    heads = []
    while isinstance(value, Pair):
        heads.append(bytes([_PAIR]) + encode(value.car))
        value = value.cdr
    return b"".join([*heads, _encode_one(value)])


def _encode_one(value: Any) -> bytes:
    if isinstance(value, Key):
        return encode(value.value)
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool):
        return bytes([_NIL if value is None else _TRUE if value else _FALSE])
    if isinstance(value, UInt64):
        return struct.pack(">BQ", _UINT64, value)
    if isinstance(value, int):
        return struct.pack(">Bi", _INT32, value) if -(2**31) <= value < 2**31 else struct.pack(">Bq", _INT64, value)
    if isinstance(value, float):
        return struct.pack(">Bd", _REAL, value)
    if isinstance(value, complex):
        return struct.pack(">Bdd", _COMPLEX, value.real, value.imag)
    if isinstance(value, str):
        text = value.encode("utf-8", "surrogateescape")
        if len(text) > MAX_SYMBOL_BYTES:
            raise WireError(f"GNU Radio reads symbols of {MAX_SYMBOL_BYTES} bytes at most, not {len(text)}")
        return struct.pack(">BH", _SYMBOL, len(text)) + text
    if isinstance(value, np.ndarray):
        dtype = value.dtype.newbyteorder(">")
        return struct.pack(">BBIBx", _UNIFORM, _ELEMENTS.index(dtype), value.size, 1) + value.astype(dtype).tobytes()
    if isinstance(value, dict):
        return b"".join(bytes([_DICT]) + encode(Pair(*item)) for item in reversed(value.items())) + bytes([_NIL])
    if isinstance(value, list | tuple):
        return struct.pack(">BI", _VECTOR if isinstance(value, list) else _TUPLE, len(value)) + b"".join(
            map(encode, value)
        )
    raise WireError(f"there is no PMT for a {type(value).__name__}")
