"""NumPy's .npy and .npz files. Headers are read apart from the data, so nothing is ever unpickled."""

import io
import math
import os
import re
import zipfile
from dataclasses import replace
from functools import partial
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from ....common.errors import InputError
from .pending import PendingFile, replace_file
from .stored import Contents, Spacing, add_array, loaded, mapped

# A .npy header has no room for the names of axes, but NumPy ignores what follows the array. 1 is the version.
AXES_TRAILER = b"\ncqa axes 1: "
_SPACING_LINE = re.compile(rb"\ncqa spacing 1: fft_size=([1-9]\d{0,8})(?: hz=([1-9]\d{0,11}))?\n")
_AXES_ROOM = 256  # bytes that a reader may take for that line, so the next one starts after them
FROM_TORCH = (
    "is PyTorch's, and holds pickled Python objects, which are never loaded. Convert it: "
    'numpy.save("h.npy", torch.load(FILE, map_location="cpu", weights_only=True).numpy())'
)
_PICKLED = "pickled Python objects, which are never loaded"


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = np.lib.format.read_magic(file)
    return (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(file)


def open_npy(path: str) -> Contents:
    with open(path, "rb") as file:
        if file.read(6) != np.lib.format.MAGIC_PREFIX:
            raise InputError(f"{path} is not a .npy file")
        file.seek(0)
        shape, fortran, dtype = _header(file)
        offset = file.tell()
        file.seek(min(offset + math.prod(shape) * dtype.itemsize, os.path.getsize(path)))
        trailer, stated = file.read(_AXES_ROOM), _SPACING_LINE.match(file.read(256))
    names = trailer.removeprefix(AXES_TRAILER).decode(errors="replace").strip().split(",")
    axes = tuple(names) if trailer.startswith(AXES_TRAILER) and len(names) == len(shape) else None
    spacing = Spacing(int(stated[1]), float(stated[2]) if stated[2] else None) if axes and stated else None
    contents = Contents(path, "NumPy .npy")
    if dtype.hasobject:
        contents.unusable["array"] = _PICKLED
    else:
        add_array(contents, replace(mapped(path, "", dtype, shape, offset, fortran), axes=axes, spacing=spacing))
    return contents


def _load_member(path: str, member: str) -> np.ndarray:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def open_npz(path: str) -> Contents:
    contents = Contents(path, "NumPy .npz")
    with zipfile.ZipFile(path) as archive:
        if any(name.endswith("/data.pkl") for name in archive.namelist()):
            raise InputError(f"{path} {FROM_TORCH}")
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name == member.filename:
                contents.unusable[name] = _PICKLED if name.endswith(".pkl") else "not a .npy member"
                continue
            with archive.open(member) as file:
                shape, _, dtype = _header(file)
            if dtype.hasobject:
                contents.unusable[name] = _PICKLED
            elif math.prod(shape) * dtype.itemsize > member.file_size:
                contents.unusable[name] = f"cut short: too few bytes for shape {shape}"
            else:
                add_array(contents, loaded(path, name, shape, dtype, partial(_load_member, path, member.filename)))
    return contents


class NpyWriter(PendingFile):
    def __init__(self, path: str, item_shape: tuple[int, ...], dtype: DTypeLike) -> None:
        super().__init__(path)
        self._item_shape, self._dtype, self._items = item_shape, np.dtype(dtype), 0
        self.write(self._header())

    def _header(self) -> bytes:
        # NumPy pads the header so that axis 0 can grow in place.
        header = io.BytesIO()
        fields = {"descr": self._dtype.str, "fortran_order": False, "shape": (self._items, *self._item_shape)}
        np.lib.format.write_array_header_1_0(header, fields)
        return header.getvalue()

    def append(self, items: np.ndarray) -> None:
        if not len(items):
            return
        self.write(np.ascontiguousarray(items, self._dtype).reshape(-1).view(np.uint8))
        self._items += len(items)

    def commit(self) -> None:
        if not self.has_changed:
            return
        if self.is_committed:
            super().commit()  # the items must be safe from `discard` before the header counts them
        self.write(self._header(), offset=0)
        super().commit()


def save_array(path: str, array: np.ndarray, axes: str | None = None, spacing: Spacing | None = None) -> None:
    """Write a whole .npy file, or leave the old one. It may name its `axes`, such as "freq,rx,tx", and their step."""
    data, trailer = io.BytesIO(), AXES_TRAILER + f"{axes}\n".encode() if axes else b""
    np.save(data, array, allow_pickle=False)
    if axes and spacing:
        hz = f" hz={spacing.hz:.0f}" if spacing.hz else ""
        trailer = trailer.ljust(_AXES_ROOM) + f"\ncqa spacing 1: fft_size={spacing.fft_size}{hz}\n".encode()
    replace_file(path, data.getvalue() + trailer)
