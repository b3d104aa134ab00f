"""Many arrays as one with further leading axes: a cell array, or a numbered series of groups or variables."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from .names import meaning
from .stored import Contents, Ragged, Stored

# Such as 7, the -0.025 of t_-0.025, or 1e-05. A date such as 2026.1.10 is three numbers.
_NUMBER = re.compile(r"(?:(?<=[_= ])-)?(?<![\d.])\d+(?:\.\d+)?(?:e[+-]\d{1,3})?(?!\.?\d)|\d+")


def _outer_axis(label: str) -> str:
    """What the name of a cell array or a group says of its members. Each is a whole link, and never an antenna."""
    return {"user": "user", "rx": "user", "time": "time", "freq": "freq", "bs": "bs"}.get(meaning(label) or "", "")


def stack(items: Sequence[Stored], outer: tuple[int, ...], labels: Sequence[str]) -> Stored | str:
    """`items` fill the `outer` axes row by row. Gives the reason if they cannot be one array.

    Items may be empty, or differ in length along one axis; they are then padded with zeros.
    """
    full = [item for item in items if math.prod(item.shape)] or list(items)
    first = max(full, key=lambda item: len(item.shape))
    rank = len(first.shape)
    shapes = list(dict.fromkeys(item.shape + (1,) * (rank - len(item.shape)) for item in full))  # MATLAB drops 1s
    uneven = {axis for axis in range(rank) if len({shape[axis] for shape in shapes}) > 1}
    uneven |= {item.ragged.axis for item in full if item.ragged}
    if len(uneven) > 1:
        return f"a ragged cell array: its cells differ in shape, as {shapes[0]} and {shapes[-1]}"
    inner, depth = tuple(map(max, zip(*shapes, strict=True))), len(outer)
    dtype = np.result_type(*{item.dtype for item in full})
    numbers = np.arange(len(items)).reshape(outer)

    def read(key: tuple[slice, ...]) -> np.ndarray:
        chosen, within = numbers[key[:depth]], key[depth:]
        sizes = [len(range(size)[part]) for size, part in zip(inner, within, strict=True)]
        out = np.zeros((*chosen.shape, *sizes), np.result_type(dtype, np.float32))
        for place, number in np.ndenumerate(chosen):
            if math.prod((item := items[int(number)]).shape):
                kept = [slice(*part.indices(size)) for part, size in zip(within, inner, strict=True)]
                values = item.read(tuple(kept[: len(item.shape)]))
                values = values.reshape(values.shape + (1,) * (rank - values.ndim))
                is_cut = any(part.start for part in kept[len(item.shape) :])
                out[(*place, *map(slice, values.shape))] = 0 if is_cut else values
        return out

    ragged = None
    for axis in uneven:
        lengths = tuple((item.shape + (1,) * rank)[axis] for item in items)
        ragged = Ragged(depth + axis, lengths if depth == 1 and not first.outer else None)
    axes = (*map(_outer_axis, labels), *(first.axes or ("",) * rank))
    shape = (*outer, *inner)
    return replace(first, shape=shape, dtype=dtype, read=read, axes=axes, outer=depth + first.outer, ragged=ragged)


def _series(parts: list[list[str]], level: int) -> list[str]:
    """The names on one level of the paths, in the order of their numbers."""
    names = sorted({each[level] for each in parts}, key=lambda name: [int(n) for n in re.findall(r"\d+", name)])
    numbers = {name: tuple(map(Decimal, _NUMBER.findall(name))) for name in names}
    # Beside 1.1, the name 1.10 holds two whole numbers.
    return sorted(names, key=numbers.__getitem__) if len(set(numbers.values())) == len(names) else names


def _add_series(contents: Contents, members: list[Stored]) -> None:
    parts = [member.name.split("/") for member in members]
    levels = [_series(parts, level) for level in range(len(parts[0]))]
    varying = [level for level, names in enumerate(levels) if len(names) > 1]
    pattern = [_NUMBER.sub("*", names[0]) if len(names) > 1 else names[0] for names in levels]
    name, labels = "/".join(pattern), [pattern[level].replace("*", " ") for level in varying]
    # H1 and H2 are as likely to be two different things.
    if len(members) == 2 and varying == [len(levels) - 1] and not _outer_axis(labels[0]):
        return
    by_name = {member.name: member for member in members}
    if math.prod(map(len, levels)) > len(members):
        contents.unusable[name] = "a series in which some members are missing"
        return
    items = [by_name["/".join(path)] for path in itertools.product(*levels)]
    stacked = stack(items, tuple(len(levels[level]) for level in varying), labels)
    if not isinstance(stacked, str):
        contents.arrays.append(replace(stacked, name=name))
        contents.members |= by_name.keys()


def add_series(contents: Contents) -> None:
    """Arrays whose names differ only in numbers, such as `snapshot_7/H`, are also listed as one, `snapshot_*/H`."""
    alike = defaultdict(list)
    for array in contents.arrays:
        if not re.search(r"[{(]", array.name):
            alike[_NUMBER.sub("*", array.name)].append(array)
    for members in alike.values():
        if len(members) > 1:
            _add_series(contents, members)
