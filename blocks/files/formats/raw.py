"""Files of bare numbers, which say neither their type nor their shape."""

import math
import os
from pathlib import Path

import numpy as np

from ....common.errors import InputError
from ....common.notices import Warn
from .stored import Contents, Stored, mapped, with_fields_joined

_TYPES = {"complex64": "f4", "complex128": "f8", "int16": "i2"}  # of each part
RAW_SUFFIXES = dict.fromkeys((".sc16", ".cs16", ".ci16", ".i16"), "int16")
RAW_SUFFIXES |= dict.fromkeys((".c128", ".cf64", ".fc64"), "complex128")
_LOOKED_AT = 2**15  # bytes


def _is_plausible(head: bytes, part: np.dtype) -> bool:
    """Bytes read in the wrong order, or as the wrong type, have sizes from all over the range."""
    with np.errstate(invalid="ignore"):
        values = np.frombuffer(head, part).astype(float)
    if part.kind == "i":
        return bool((values**2).sum() <= len(values) * (0.35 * 2**15) ** 2)
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    if not sizes.size:
        return not values.any()
    return bool(1e-36 < sizes.min() <= sizes.max() < 1e36 and np.ptp(np.percentile(np.log10(sizes), [10, 90])) < 15)


def _likely_types(head: bytes, size: int) -> list[tuple[str, str]]:
    """Types and byte orders, in the order in which to try them. Singles also make plausible doubles."""
    usual = [(name, order) for name in _TYPES for order in "<>"]
    words = np.frombuffer(head[: len(head) // 8 * 8], "<u4")
    were_singles = words[1::2].any() and not (words[0::2] % 2**29).any()  # as doubles, they end in zeros
    return [("complex128", "<")] * bool(were_singles and size % 16 == 0) + usual


def _first_values(path: str) -> bytes:
    """Zeros suit every type, so a start that was never written is passed over."""
    with open(path, "rb") as file:
        while (part := file.read(_LOOKED_AT)) and not part.strip(b"\0"):
            pass
        zeros = (len(part) - len(part.lstrip(b"\0"))) // 16 * 16
        return part[zeros:] + file.read(zeros)


def open_raw(path: str, raw_type: str | None) -> Contents:
    """One long vector."""
    size, given = os.path.getsize(path), raw_type or RAW_SUFFIXES.get(Path(path).suffix.lower())
    head = _first_values(path)
    tries = [(given, order) for order in "<>"] if given else _likely_types(head, size)
    parts = [(name, np.dtype(order + _TYPES[name])) for name, order in tries]
    whole = [(name, part) for name, part in parts if size % (2 * part.itemsize) == 0]
    found = [(name, part) for name, part in whole if _is_plausible(head, part)] + (whole if given else [])
    if not found:
        raise InputError(
            f"{path} is of no known format, or is cut short: its {size:,} bytes do not look like raw "
            f"{given or ', '.join(_TYPES)} (--raw-type)"
        )
    name, part = found[0]
    contents = Contents(path, f"raw {name}", notes=["the bytes were read as big-endian"] * (part.byteorder == ">"))
    if not given and name == "int16":
        contents.doubts.append(
            Warn.raw_layout_assumed(f"{path} was taken for pairs of int16; confirm that with --raw-type")
        )
    contents.raw_dtype = np.dtype([("re", part), ("im", part)])
    contents.arrays.append(reshaped(contents, (size // contents.raw_dtype.itemsize,)))
    return contents


def reshaped(contents: Contents, shape: tuple[int, ...]) -> Stored:
    assert contents.raw_dtype
    return with_fields_joined(mapped(contents.path, "", contents.raw_dtype, shape))


def raw_shape(contents: Contents, axes: tuple[str, ...], sizes: dict[str, int]) -> tuple[int, ...]:
    """The axes that are in `sizes`, and one more that takes up the rest."""
    count, free = contents.only().shape[0], [axis for axis in axes if axis not in sizes]
    if len(free) > 1:
        raise InputError(f"{contents.path} is raw, so it can have one time or freq axis, not {len(free)}")
    each = math.prod(sizes.get(axis, 1) for axis in axes)
    if count % each or (not free and count != each):
        known = " × ".join(f"{sizes[axis]} {axis}" for axis in axes if axis in sizes)
        raise InputError(
            f"{contents.path} holds {count} {contents.format} values, which is not a whole number of {known} "
            "matrices. It is cut short, or needs --antennas, --users and --user-antennas"
        )
    return tuple(sizes.get(axis, count // each) for axis in axes)
