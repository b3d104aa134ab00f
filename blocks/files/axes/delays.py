"""The delays of a channel's paths: where they are, their unit, and which of the channel's axes they follow."""

import itertools
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ....common.errors import InputError
from ..formats.contents import open_contents
from ..formats.named_axes import Names
from ..formats.names import (
    FIRST_TAP,
    SECONDS,
    TAP_RATE,
    leaf,
    meanings,
    names_delays,
    names_powers,
    names_something_else,
    split_unit,
    unit_of,
)
from ..formats.stored import Contents, Stored, in_memory
from .axis_features import sample_of

_LEAST_TAP_RATE = 1e4  # a smaller number is not in Hz


def without_unit(text: str) -> tuple[str, str]:
    """A flag's `tau:ns` as the name and the unit, which may be empty."""
    match = re.fullmatch(r"(.+):([\d.]* *[^\W\d_]+)", text)
    return (match[1], unit_of(match[2])) if match else (text, "")


def unit_size(unit: str, known: Mapping[str, float], what: str) -> float:
    """Of `ns`, or of a multiple such as `32.5ns`."""
    match = re.fullmatch(r"(\d*\.?\d+)? *(\D+)", unit)
    if not match or match[2] not in known:
        raise InputError(f"the unit of {what} is {unit!r}; state one of {', '.join(list(known)[:5])} after a colon")
    return float(match[1] or 1) * known[match[2]]


def beside(contents: Contents, array: Stored, is_named: Callable[[str], bool]) -> list[Stored]:
    """The real arrays with such a name, those that lie nearest to `array` first."""
    own = {array.name, *array.name.split(",")}
    others = contents.arrays if own & contents.members else contents.wholes()
    found = [each for each in others if each.name not in own and each.dtype.kind != "c" and is_named(each.name)]

    def nearness(other: Stored) -> tuple[int, int]:
        steps = [re.split(r"[./]", each.name)[:-1] for each in (array, other)]
        return sum(own == theirs for own, theirs in zip(*steps, strict=False)), math.prod(other.shape)

    return sorted(found, key=nearness, reverse=True)


def stated_number(contents: Contents, array: Stored, names: tuple[str, ...]) -> tuple[str, float] | None:
    """The name and value of a tool's setting that was saved beside its channel."""
    found = beside(contents, array, lambda name: leaf(name).lower() in names)
    for other in sorted(found, key=lambda each: names.index(leaf(each.name).lower())):
        values = np.unique(sample_of(other).real)
        if len(values) == 1 and np.isfinite(values[0]):
            return other.name, float(values[0])
    return None


def named_array(contents: Contents, name: str, flag: str) -> Stored:
    """A variable of this file, another file's only array, or a list of numbers."""
    found = [array for array in contents.arrays if array.name == name.lstrip("/")]
    if not found and (path := other_file(contents.path, name)):
        found = open_contents(path, parts="files").arrays
    elif not found and re.fullmatch(r"(?i)(-?\d*\.?\d+(e[+-]?\d+)?(, *|$))+", name):
        found = [in_memory(flag, np.array(name.strip(", ").split(","), float))]
    if len(found) != 1 or found[0].dtype.kind == "c":
        raise InputError(
            f"{flag} {name} is neither a real array of {contents.path}, nor a file of one, nor a list of numbers; "
            f"{contents.path} holds: {contents.describe()}"
        )
    return replace(found[0], name=found[0].name or name)


def other_file(channel_path: str, name: str) -> str | None:
    """A file that is looked for beside the channel's, and then in the working folder."""
    return next(filter(os.path.isfile, (os.path.join(os.path.dirname(channel_path), name), name)), None)


def find_delays(contents: Contents, array: Stored, flag: str | None) -> Stored | None:
    """In seconds."""
    name, unit = without_unit(flag or "")
    found = [named_array(contents, name, "--delays")] if flag else beside(contents, array, names_delays)
    if not found or not math.prod(found[0].shape):
        return None
    delays = found[0]
    size = unit_size(unit or delays.unit or split_unit(delays.name)[1] or "s", SECONDS, f"--delays {delays.name}")
    return replace(delays, read=lambda key: np.asarray(delays.read(key), float) * size)


def tap_delays(contents: Contents, array: Stored, count: int, step: Stored | None) -> Stored | None:
    """Of taps that lie `step` apart, or else one over the bandwidth that the file states."""
    if step:
        name, seconds = step.name, float(np.ravel(step[()])[0])
        if not 0 < seconds < math.inf:
            raise InputError(
                f"one number in --delays is the step between the {count} taps, and must be above 0 and finite"
            )
    elif (rate := stated_number(contents, array, TAP_RATE)) and rate[1] >= _LEAST_TAP_RATE:
        name, seconds = f"1/{rate[0]}", 1 / rate[1]
    else:
        return None
    first = stated_number(contents, array, FIRST_TAP)
    return in_memory(name, (np.arange(count) + (first[1] if first else 0)) * seconds)


def possible_delays(contents: Contents, array: Stored) -> list[str]:
    """The arrays whose names say nothing, but whose shapes and values could be those of delays in seconds."""

    def is_nameless(name: str) -> bool:
        return not (names_powers(name) or names_something_else(name))

    def could_be(other: Stored) -> bool:
        sizes = Counter(size for size in other.shape if size > 1)
        if not sizes or not math.prod(other.shape) or sizes - Counter(array.shape):
            return False
        values = sample_of(other).real
        values = values[np.isfinite(values) & (values != 0) & (values != -1)]
        return len(values) > 0 and values.min() > 0 and 1e-10 < np.median(values) < 1e-4

    return [other.name for other in beside(contents, array, is_nameless) if could_be(other)]


def _by_position(delays: Stored, shape: tuple[int, ...], axes: Names) -> tuple[int, ...] | None:
    """Tools keep the channel's order, and leave out the antennas, the last time axis, or both."""
    antennas = {axis for axis, name in enumerate(axes) if name in ("rx", "tx")}
    steps = {len(axes) - 1} if axes[-1] == "time" else set()
    for left_out in (set(), steps, antennas, antennas | steps):
        kept = [axis for axis in range(len(shape)) if axis not in left_out]
        own = delays.shape + (1,) * (len(kept) - len(delays.shape))
        if len(own) == len(kept) and all(
            size == shape[axis] or (size == 1 and axes[axis] != "path") for size, axis in zip(own, kept, strict=True)
        ):
            return tuple(axis for size, axis in zip(own, kept, strict=True) if size > 1)
    return None


def delay_places(delays: Stored, shape: tuple[int, ...], axes: Names) -> list[tuple[int, ...]]:
    """For each of the delays' axes that is longer than 1, the channel's axis. Gives all ways that are as likely."""
    own = meanings(delays.axes or ("",) * len(delays.shape))
    if not any(own) and (places := _by_position(delays, shape, axes)) is not None:
        return [places]
    choices = [
        [axis for axis, other in enumerate(shape) if other == size and name in (None, axes[axis])]
        for size, name in zip(delays.shape, own, strict=True)
        if size > 1
    ]
    path = axes.index("path")
    ways = [
        way for way in itertools.product(*choices) if len(set(way)) == len(way) and (path in way or shape[path] == 1)
    ]

    def oddness(way: tuple[int, ...]) -> tuple[bool, int]:
        return list(way) != sorted(way), sum(axes[axis] in ("rx", "tx") for axis in way)

    return [way for way in ways if oddness(way) == min(map(oddness, ways))]


def aligned(delays: Stored, places: tuple[int, ...], rank: int) -> Stored:
    """With the channel's axes, and size 1 along those that they do not follow."""
    long = [axis for axis, size in enumerate(delays.shape) if size > 1]
    sizes = dict(zip(places, (delays.shape[axis] for axis in long), strict=True))

    def read(key: tuple[slice, ...]) -> np.ndarray:
        own = dict(zip(long, (key[place] for place in places), strict=True))
        values = delays.read(tuple(own.get(axis, slice(None)) for axis in range(len(delays.shape))))
        values = values.reshape([values.shape[axis] for axis in long] + [1] * (rank - len(long)))
        return np.moveaxis(values, range(len(long)), places)

    return Stored(delays.name, tuple(sizes.get(axis, 1) for axis in range(rank)), np.dtype(float), read)
