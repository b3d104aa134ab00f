"""MATLAB files up to version 7. Version 7.3 is HDF5."""

import os
import re
import struct
import zlib
from typing import Any

import numpy as np

from ....common.errors import InputError
from .cells import OBJECT, Cells, Node, add_variables
from .names import names_a_companion
from .stored import MAX_LOADED_BYTES, Contents, check_expansion, in_memory

_COMPRESSED = 15


def _expanded_sizes(path: str) -> list[int]:
    """Each variable's size once inflated, from its first few bytes; nothing for a version 4 file."""
    sizes, end = [], os.path.getsize(path)
    with open(path, "rb") as file:
        header = file.read(128)
        tag = struct.Struct("<II" if header[126:] == b"IM" else ">II")
        while header.startswith(b"MATLAB") and file.tell() < end:
            kind, size = tag.unpack(file.read(tag.size))
            following = file.tell() + size
            if following > end:
                raise InputError(f"{path} is cut short: a variable needs {following:,} bytes, but it has {end:,}")
            if kind == _COMPRESSED:
                size = tag.unpack(zlib.decompressobj().decompress(file.read(min(size, 4096)), tag.size))[1]
            sizes.append(size)
            file.seek(following)
    return sizes


def _node(value: Any) -> Node:
    if not isinstance(value, np.ndarray) or type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
        return OBJECT
    if value.dtype.names:
        structs: list[Node] = [{field: _node(each[field]) for field in value.dtype.names} for each in value.ravel("F")]
        return structs[0] if len(structs) == 1 else Cells(value.shape, structs)
    if value.dtype.hasobject:
        return Cells(value.shape, [_node(cell) for cell in value.ravel("F")])
    return in_memory("", value)


def open_mat(path: str, wanted: tuple[str, ...] | None) -> Contents:
    from scipy.io import loadmat, whosmat

    contents, sizes = Contents(path, "MATLAB"), _expanded_sizes(path)
    names = [name for name, _, _ in whosmat(path, appendmat=False)]
    if sum(sizes) > MAX_LOADED_BYTES:  # then only what was asked for is loaded
        asked = {re.split(r"[.{(]", name)[0] for name in wanted or ()} & set(names) or set(names)
        asked |= set(filter(names_a_companion, names))
        total = sum(size for name, size in zip(names, sizes, strict=False) if name in asked)
        check_expansion(path, ", ".join(sorted(asked)), total)
        names = sorted(asked)
    variables = loadmat(path, appendmat=False, variable_names=names)
    add_variables(contents, {name: _node(variables.get(name)) for name in names if not name.startswith("__")}, wanted)
    return contents
