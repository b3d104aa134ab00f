"""Makes a complex array of a text table: index columns, re/im column pairs, or one entry a row."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...common.errors import InputError
from .axes import AXIS_NAMES
from .parts import imaginary_names
from .stored import Contents, Stored, combine, in_memory
from .text_table import Table, read_table

_INDEX_NAMES = ("", "index", "idx", "id", "row", "antenna", "ant")
_POLAR = re.compile(r"(?i)(?<![a-z])(mag|magnitude|abs|amp|amplitude|phase|angle|arg|db)(?![a-z])")


def _is_whole(column: np.ndarray) -> bool:
    return bool(np.isfinite(column).all() and (column == np.round(column.real)).all())


def _is_index(table: Table, column: int) -> bool:
    values, count = table.values[:, column], len(table.is_complex)
    if table.is_complex[column] or count == 1:
        return False
    if table.header and table.header[column].lower() in _INDEX_NAMES:
        return True
    counts = _is_whole(values) and (np.diff(values.real) == 1).all() and (len(values) > 1 or values[0] in (0, 1))
    # Whole numbers may also be data. A column that leaves the others unpaired is taken to be that.
    return bool(counts and column == 0 and (table.is_complex.any() or count % 2 or not _is_whole(table.values[:, 1:])))


def _tidied(table: Table) -> Table:
    """Without its index columns, and in the order of the header's numbers where every column has one."""
    table = table.columns([column for column in range(len(table.is_complex)) if not _is_index(table, column)])
    numbers = [[int(number) for number in re.findall(r"\d+", name)] for name in table.header]
    if not numbers or not all(numbers):
        return table
    return table.columns(sorted(range(len(numbers)), key=numbers.__getitem__))


def _named_pairs(header: list[str]) -> list[tuple[int, int]]:
    """(real, imaginary) columns, where the header names every column as one or the other."""
    names, pairs = [name.lower() for name in header], []
    for real, name in enumerate(names):
        pairs += [(real, names.index(other)) for other in imaginary_names(name) if other in names][:1]
    is_complete = sorted(column for pair in pairs for column in pair) == list(range(len(names)))
    return pairs if is_complete else []


def _to_complex(table: Table, contents: Contents) -> np.ndarray:
    values, path = table.values, contents.path
    if any(_POLAR.search(name) for name in table.header):
        raise InputError(f"{path} has magnitude or phase columns; save real and imaginary parts instead")
    looks_like_indices = _is_whole(values[:, 0]) and len(np.unique(values[:, 0])) > 1 and not table.is_complex[0]
    if len(values) > 2 and looks_like_indices and np.isfinite(values).all() and not _is_whole(values):
        raise InputError(
            f"{path}: the first column holds whole numbers that do not count the rows. If columns are "
            f"indices, name them in a header row, from {', '.join(AXIS_NAMES)}"
        )
    if table.is_complex.any():
        if len(values) > 1 and not table.is_complex.all() and values[:, ~table.is_complex].any():
            raise InputError(
                f"{path} has a column of real numbers beside complex ones. If it is a time or a frequency, "
                "head it time or freq, or remove it; if it is data, write it as 1+0j"
            )
        return values
    pairs = _named_pairs(table.header)
    if not pairs:
        if values.shape[1] % 2:
            raise InputError(
                f"{path} has {values.shape[1]} columns of real numbers, which cannot be re,im pairs; "
                "write a real channel as 1+0j"
            )
        pairs = [(column, column + 1) for column in range(0, values.shape[1], 2)]
        contents.notes.append("columns of real numbers were read as re,im pairs")
    real, imag = np.array(pairs).T
    return combine(values.real[:, real], values.real[:, imag])


def _by_named_columns(table: Table, named: list[int], contents: Contents) -> Stored:
    """Rows give their indices in the `named` columns. The other columns, if several, run along one more axis."""
    rest = [column for column in range(len(table.header)) if column not in named]
    values = _to_complex(_tidied(table.columns(rest)), contents)
    if not np.isfinite(table.values[:, named]).all():
        raise InputError(f"{contents.path} has NaN or infinity in an index column")
    axes = [table.header[column].lower() for column in named]
    places = [np.unique(table.values[:, column].real, return_inverse=True)[1] for column in named]
    seen: dict[tuple, Iterator[int]] = defaultdict(itertools.count)
    repeats = np.array([next(seen[place]) for place in zip(*places, strict=True)])
    if repeats.any() and not {"rx", "tx"} & set(axes):  # rows with the same indices are receive antennas
        axes, places = [*axes, "rx"], [*places, repeats]
    shape = tuple(int(place.max()) + 1 for place in places)
    is_complete = math.prod(shape) == len(values) == len(set(zip(*places, strict=True)))
    if not is_complete or table.is_complex[named].any() or (values.shape[1] > 1 and {"rx", "tx"} <= set(axes)):
        raise InputError(
            f"{contents.path} must have one row for each of the {shape} combinations of {','.join(axes)}, and one "
            "value in it if both rx and tx are named. For users of unequal size, use --user-antennas instead"
        )
    array = np.empty((*shape, values.shape[1]), complex)
    array[tuple(places)] = values
    if {"rx", "tx"} <= set(axes) or (values.shape[1] == 1 and "tx" in axes and len(axes) > 1):
        return in_memory("", array[..., 0], tuple(axes))
    return in_memory("", array, (*axes, "rx" if "tx" in axes else "tx"))


def open_text(path: str) -> Contents:
    table, contents = read_table(path), Contents(path, "text")
    named = [column for column, name in enumerate(table.header) if name.lower() in AXIS_NAMES]
    if 0 < len(named) < len(table.header):
        contents.arrays.append(_by_named_columns(table, named, contents))
    else:
        contents.arrays.append(in_memory("", _to_complex(_tidied(table), contents)))
    return contents
