"""Names a stored array's axes, and picks indices along them."""

import itertools
import re
from collections.abc import Collection, Sequence

from ....common.errors import InputError, refuse_unknown

AXIS_NAMES = ("time", "freq", "bs", "user", "rx", "tx", "path")
PARTS_AXIS = "reim"
DEFAULT_AXES = {1: ("tx",), 2: ("rx", "tx"), 3: ("time", "rx", "tx")}
Names = tuple[str | None, ...]  # None for an axis of size 1 that has no name


def check_axes(axes: Sequence[str]) -> None:
    refuse_unknown("axis in --axes", axes, (*AXIS_NAMES, PARTS_AXIS))
    for name in set(axes) - {"time"}:
        if axes.count(name) > 1:
            raise InputError(f"--axes names {name} twice; only time may repeat")
    if "tx" not in axes:
        raise InputError(f"--axes must name the transmit antennas' axis, tx; got {','.join(axes)}")
    if {"path", "freq"} <= set(axes):
        raise InputError("--axes names both path and freq, but a channel is given by one or the other")


def _spread(shape: tuple[int, ...], axes: Sequence[str], unnamed: Collection[int]) -> Names:
    names = iter(axes)
    return tuple(None if axis in unnamed else next(names) for axis in range(len(shape)))


def name_axes(shape: tuple[int, ...], axes: Sequence[str]) -> Names | None:
    """A name for each axis, where `axes` may leave out some of size 1. None if they do not fit in just one way."""
    if len(axes) >= len(shape):  # MATLAB drops trailing axes of size 1
        return tuple(axes[: len(shape)]) if set(axes[len(shape) :]) <= {"time", "freq", "path"} else None
    single = [axis for axis, size in enumerate(shape) if size == 1]
    ways = [_spread(shape, axes, unnamed) for unnamed in itertools.combinations(single, len(shape) - len(axes))]
    # Sionna puts the number of base stations before their antennas, and that is the axis that people leave out.
    ways = [way for way in ways if len(shape) > 5 and way[way.index("tx") - 1] is None] or ways
    distinct = {tuple(name for name, size in zip(way, shape, strict=True) if size > 1) for way in ways}
    return ways[0] if len(distinct) == 1 else None


def describe_axes(axes: Names) -> str:
    return ",".join(axis for axis in axes if axis)


def parse_selection(text: str | None) -> dict[str, list[str]]:
    """`time=0:100,user=0,2` as {"time": ["0:100"], "user": ["0", "2"]}."""
    selection: dict[str, list[str]] = {}
    for item in re.split(r"[\s,;]+", re.sub(r"\s*([=:])\s*", r"\1", text).strip()) if text else ():
        match = re.fullmatch(r"(?:(\w+)=)?(-?\d{1,99}|-?\d{0,99}:-?\d{0,99}(?::[1-9]\d{0,99})?)", item)
        if not match or not (match[1] or selection) or match[1] in selection:
            raise InputError(
                f"--select takes each axis once, with indices or ranges, as in time=0:100,user=0,2; got {text}"
            )
        axis = match[1] or list(selection)[-1]
        refuse_unknown("axis in --select", [axis], AXIS_NAMES)
        selection.setdefault(axis, []).append(match[2])
    return selection


def select_indices(axis: str, size: int, items: list[str] | None) -> Sequence[int]:
    """The indices that `items` pick from an axis: counted from 0, with ranges that leave out their end."""
    picked = []
    for item in items or [":"]:
        numbers = [int(part) if part.strip("-") else None for part in item.split(":")]
        limit = size - (len(numbers) == 1)
        if any(number is not None and not -size <= number <= limit for number in numbers[:2]):
            raise InputError(f"--select {axis}={item} is out of range: that axis has {size} entries, counted from 0")
        first = (numbers[0] or 0) % size
        picked.append(range(size)[slice(*numbers)] if len(numbers) > 1 else range(first, first + 1))
        if not picked[-1]:
            raise InputError(f"--select {axis}={item} selects nothing")
    return picked[0] if len(picked) == 1 else [index for run in picked for index in run]
