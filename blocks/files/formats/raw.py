"""Files of bare numbers, which say neither their type nor their shape."""

import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....common.errors import InputError
from ....common.notices import Warn
from ...parameters import RAW_TYPE, RAW_TYPE_NAMES
from .raw_types import PARTS, UINT8_ZERO, RawType, RawValues
from .stored import Contents, Stored, mapped, with_fields_joined

RAW_SUFFIXES = {f".{name}": kind for kind, names in RAW_TYPE_NAMES.items() for name in names}


def _choose_type(path: str, given: str | None, of_others: str | None) -> tuple[RawType, str | None]:
    """And any doubt. The values overrule a file's name, but not the user, unless the name agrees with them."""
    values, named = RawValues(path), RAW_SUFFIXES.get(Path(path).suffix.lower())
    if not (stated := given or named or (None if values.float_type() else of_others)):
        if not (kind := values.likely_type()):
            raise InputError(
                f"{path} is of no known format, or its values do not tell whether it is raw {', '.join(PARTS)}; "
                f"if it is raw, end its name in its type, as in .sc16, or give {RAW_TYPE.label}"
            )
    elif not (rival := values.rival_of(kind := values.in_its_order(stated))):
        return kind, None
    elif given and rival.name != named:
        return kind, f"{path} was read as {kind}, as {RAW_TYPE.label} says, but its values look like {rival}"
    elif named and rival.name != named:
        return rival, f"{path} is named as {named}, but was read as {rival}, which its values fit; see {RAW_TYPE.label}"
    else:
        kind = rival
    is_sure = kind.is_float or kind.name == named
    return kind, None if is_sure else f"{path} was taken for pairs of {kind}; confirm that with {RAW_TYPE.label}"


def open_raw(path: str, raw_type: str | None, type_of_others: str | None = None) -> Contents:
    """One long vector. The `type_of_others` holds only where neither the file's name nor its values tell another."""
    size, (kind, doubt) = os.path.getsize(path), _choose_type(path, raw_type, type_of_others)
    contents = Contents(path, f"raw {kind.name}", notes=["the bytes were read as big-endian"] * (kind.order == ">"))
    contents.doubts += [Warn.raw_layout_assumed(doubt)] if doubt else []
    contents.raw_dtype = np.dtype([("re", kind.part), ("im", kind.part)])
    count, rest = divmod(size, contents.raw_dtype.itemsize)
    if rest:
        raise InputError(
            f"{path} is cut short, or has another {RAW_TYPE.label}: its {size:,} bytes are not whole values of {kind}"
        )
    contents.arrays.append(reshaped(contents, (count,)))
    return contents


def reshaped(contents: Contents, shape: tuple[int, ...]) -> Stored:
    assert contents.raw_dtype
    array = with_fields_joined(mapped(contents.path, "", contents.raw_dtype, shape))
    if contents.raw_dtype["re"].kind != "u":
        return array
    return replace(array, read=lambda key: array.read(key) - UINT8_ZERO * (1 + 1j))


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
