"""Reads GNU Radio's serialized polymorphic types (PMTs), which its sockets and its files' headers carry.

nil is None, a symbol is str, a generic vector is a list, and a uniform vector is a NumPy array.
A dict's key is a str, an int or a `Key`.
Complex vectors are read as release 3.10.5 and later write them.
"""

import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .errors import WireError

MAX_DEPTH = 200  # a level takes three of Python's thousand stack frames
MAX_NODES = 1_000_000  # for all the tags of a message, at three or more each; about a second's work
(
    TRUE,
    FALSE,
    SYMBOL,
    INT32,
    REAL,
    COMPLEX,
    NIL,
    PAIR,
    VECTOR,
    DICT,
    UNIFORM,
    UINT64,
    TUPLE,
    INT64,
) = range(14)
ELEMENTS = [np.dtype(f">{code}") for code in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")]
_CONSTANTS = {TRUE: True, FALSE: False, NIL: None}
_SCALARS = {INT32: ">i", REAL: ">d", INT64: ">q"}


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
        if kind == UINT64:
            return UInt64(self.unpack(">Q")[0])
        if kind == COMPLEX:
            return complex(*self.unpack(">dd"))
        if kind == SYMBOL:
            return str(self.take(self.unpack(">H")[0]), "utf-8", "surrogateescape")
        if kind == UNIFORM:
            return self._uniform()
        if kind in (VECTOR, TUPLE):
            items = [self.read(depth + 1) for _ in range(self.unpack(">I")[0])]  # ends when the bytes do
            return items if kind == VECTOR else tuple(items)
        if kind in (PAIR, DICT):
            return self._chain(kind, depth)
        raise WireError(f"byte {self.at - 1} is 0x{kind:02x}, which starts no PMT")

    def _uniform(self) -> np.ndarray:
        code, count, padding = self.unpack(">BIB")
        if code >= len(ELEMENTS):
            raise WireError(f"unknown element type {code} in a uniform vector")
        self.take(padding)
        dtype = ELEMENTS[code]
        return np.frombuffer(self.take(count * dtype.itemsize), dtype).astype(dtype.newbyteorder("="))

    def _chain(self, kind: int, depth: int) -> Any:
        """A list or a dict is a chain of pairs, which is followed in a loop: its length is not nesting."""
        heads, following = [], kind
        while following == kind:
            heads.append(self.read(depth + 1))
            following = self._kind()
        tail = self._body(following, depth + 1)
        if kind == DICT and tail is None and all(isinstance(head, Pair) for head in heads):
            return {key if type(key) in (str, int) else Key(key): value for key, value in reversed(heads)}
        for head in reversed(heads):  # a list, or a dict whose links were changed into something else
            tail = Pair(head, tail)
        return tail
