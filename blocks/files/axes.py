"""Names a stored array's axes, and picks indices along them."""

import re
from collections.abc import Sequence

from ...common.errors import InputError, refuse_unknown

AXIS_NAMES = ("time", "freq", "user", "rx", "tx")
PARTS_AXIS = "reim"
_DEFAULTS = {1: ("tx",), 2: ("rx", "tx"), 3: ("time", "rx", "tx")}


def check_axes(axes: Sequence[str]) -> None:
    refuse_unknown("axis in --axes", axes, (*AXIS_NAMES, PARTS_AXIS))
    for name in set(axes) - {"time"}:
        if axes.count(name) > 1:
            raise InputError(f"--axes names {name} twice; only time may repeat")
    if "tx" not in axes:
        raise InputError(f"--axes must name the transmit antennas' axis, tx; got {','.join(axes)}")


def guess_axes(shape: tuple[int, ...], is_one_user: bool = False) -> tuple[str, ...]:
    """A likely order, to offer the user: tx is the longest axis but for a leading time axis."""
    sizes = [size for size in shape if size > 1] if len(shape) > 3 else list(shape)
    if len(sizes) in _DEFAULTS:
        default = _DEFAULTS[len(sizes)]
        return (*default[:-2], "tx", "rx") if len(sizes) > 1 and sizes[-2] > sizes[-1] else default
    if not sizes:
        return ("tx",)
    tx = max(range(1, len(sizes)), key=sizes.__getitem__)
    receivers = ["rx"] if is_one_user else ["user", "rx"]
    before = (["time"] * tx + receivers)[-tx:]
    return (*before, "tx", *(["time"] * len(sizes) + ["freq"])[tx + 2 :])


def name_axes(what: str, shape: tuple[int, ...], axes: Sequence[str] | None) -> list[str | None]:
    """A name for each axis, or None for one of size 1 that `axes` leaves out."""
    advice = (
        f"Name them in order with --axes, from {','.join(AXIS_NAMES)}, "
        f"as in --axes {','.join(guess_axes(shape))}; axes of size 1 may be left out"
    )
    if axes is None:
        if len(shape) not in _DEFAULTS:
            raise InputError(f"{what} has {len(shape)} axes. {advice}")
        return list(_DEFAULTS[len(shape)])
    if len(axes) == len(shape):
        return list(axes)
    if len(axes) == sum(size != 1 for size in shape):
        names = iter(axes)
        return [None if size == 1 else next(names) for size in shape]
    if len(axes) > len(shape) and set(axes[len(shape) :]) <= {"time", "freq"}:
        return list(axes[: len(shape)])  # MATLAB drops trailing axes of size 1
    raise InputError(f"{what} has {len(shape)} axes, but --axes names {len(axes)}. {advice}")


def parse_selection(text: str | None) -> dict[str, list[str]]:
    """`time=0:100,user=0,2` as {"time": ["0:100"], "user": ["0", "2"]}."""
    selection: dict[str, list[str]] = {}
    for item in re.split(r"[\s,;]+", re.sub(r"\s*([=:])\s*", r"\1", text).strip()) if text else ():
        match = re.fullmatch(r"(?:(\w+)=)?(-?\d+|-?\d*:-?\d*(?::[1-9]\d*)?)", item)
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
