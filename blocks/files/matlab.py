"""MATLAB files up to version 7. Version 7.3 is HDF5."""

import os
import struct
import zlib

import numpy as np

from ...common.errors import InputError
from .stored import MAX_LOADED_BYTES, Contents, add_array, check_expansion, in_memory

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


def _add(contents: Contents, name: str, value: object) -> None:
    if not isinstance(value, np.ndarray):
        contents.unusable[name] = "a sparse matrix or an object"
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            _add(contents, f"{name}.{field}", value[field].flat[0])
    elif value.dtype.names:
        for field in value.dtype.names:
            _add(contents, f"{name}.{field}", value[field])
    elif value.dtype.hasobject:
        cells = list(value.flat)
        shapes = list(dict.fromkeys(np.shape(cell) for cell in cells))
        if len(shapes) > 1:
            contents.unusable[name] = f"a ragged cell array: its cells differ in shape, as {shapes[0]} and {shapes[1]}"
        elif not cells or any(np.asarray(cell).dtype.kind not in "iufc" for cell in cells):
            contents.unusable[name] = "a cell array that holds more than numbers"
        else:
            outer = [size for size in value.shape if size > 1]
            add_array(contents, in_memory(name, np.array(cells).reshape(*outer, *shapes[0])))
    else:
        add_array(contents, in_memory(name, value))


def open_mat(path: str, wanted: tuple[str, ...] | None) -> Contents:
    """Structs give their fields as `name.field`. A regular cell array gains a leading axis."""
    from scipy.io import loadmat, whosmat

    contents, sizes = Contents(path, "MATLAB"), _expanded_sizes(path)
    names = [name for name, _, _ in whosmat(path, appendmat=False)]
    if sum(sizes) > MAX_LOADED_BYTES:  # then only what was asked for is loaded
        asked = {name.split(".")[0] for name in wanted or ()} & set(names) or set(names)
        total = sum(size for name, size in zip(names, sizes, strict=False) if name in asked)
        check_expansion(path, ", ".join(sorted(asked)), total)
        names = sorted(asked)
    variables = loadmat(path, appendmat=False, variable_names=names)
    for name in names:
        _add(contents, name, variables.get(name))
    return contents
