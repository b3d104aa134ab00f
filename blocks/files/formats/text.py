"""Makes a complex array of a text table: index columns, re/im column pairs, or one entry a row."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....common.advice import if_offered
from ....common.errors import InputError
from ....common.notices import Warn
from .named_axes import AXIS_NAMES
from .names import EITHER_ANTENNA, meaning, meanings, names_delays, split_unit
from .parsed_once import parsed
from .parts import PARTS_NOTES, imaginary_names, paired_columns
from .stored import Contents, Stored, check_expansion, combine, in_memory
from .text_table import Table, read_table

_INDEX_NAMES = ("", "index", "idx", "id", "row", "antenna", "ant")
_POLAR = re.compile(r"(?i)(?<![a-z])(mag|magnitude|abs|amp|amplitude|phase|angle|arg|dbm?|deg|degrees|rad)(?![a-z])")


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
    """(real, imaginary) columns, where the header names them so."""
    names, pairs = [name.lower() for name in header], []
    for real, name in enumerate(names):
        pairs += [(real, names.index(other)) for other in imaginary_names(name) if other in names][:1]
    return pairs if len({column for pair in pairs for column in pair}) == 2 * len(pairs) else []


def _to_complex(table: Table, contents: Contents, parts: str | None) -> np.ndarray:
    """Real numbers stay so where the other part is in another file."""
    pairs = [] if table.is_complex.any() else _named_pairs(table.header)
    if pairs:
        if unused := [name for column, name in enumerate(table.header) if column not in np.ravel(pairs)]:
            contents.doubts.append(
                Warn.columns_ignored(f"{contents.path}: only re and im columns were read, and not {', '.join(unused)}")
            )
        return combine(*table.values.real.T[np.transpose(pairs)]).T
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
    if parts == "files":
        return values.real
    if values.shape[1] % 2:
        raise InputError(
            f"{path} has {values.shape[1]} columns of real numbers, which cannot be re,im pairs. Write a real "
            "value as 1+0j" + if_offered("; if another file has the other part, give both, with --parts files")
        )
    contents.notes.append(PARTS_NOTES[parts or "pairs"])
    contents.has_unnamed_pairs = values.shape[1] > 2
    return combine(*(values.real[:, columns] for columns in paired_columns(values.shape[1], parts)))


def _axis_columns(table: Table) -> dict[int, str]:
    """The columns that place each row, with their axes."""
    names = ["" if len(name) < 2 or table.is_complex[i] else name for i, name in enumerate(table.header)]
    named = {column: axis for column, axis in enumerate(meanings(names)) if axis in AXIS_NAMES}
    rest = table.columns([column for column in range(len(names)) if column not in named])
    has_one_value = len(_named_pairs(rest.header)) == 1 or len(rest.header) <= 2 - rest.is_complex.any()
    # Beside several values, rows that are headed "antenna" could be those of either end.
    return {
        column: axis
        for column, axis in named.items()
        if (has_one_value and len(named) > 1) or meaning(names[column]) != EITHER_ANTENNA
    }


def _places(table: Table, named: dict[int, str]) -> tuple[list[str], list[np.ndarray]]:
    """The axes, and each row's index along them."""
    axes: list[str] = []
    places: list[np.ndarray] = []
    for column, axis in named.items():
        place = np.unique(table.values[:, column].real, return_inverse=True)[1]
        earlier = [each for name, each in zip(axes, places, strict=True) if name == axis]
        is_a_second_label = any(
            len({*zip(each, place, strict=True)}) == max(place) + 1 == max(each) + 1 for each in earlier
        )
        if not (names_delays(table.header[column]) or is_a_second_label):
            axes, places = [*axes, axis], [*places, place]
    seen: dict[tuple, Iterator[int]] = defaultdict(itertools.count)
    repeats = np.array([next(seen[place]) for place in zip(np.zeros(len(table.values)), *places, strict=True)])
    if "path" in named.values() and "path" not in axes:  # each link has delays of its own
        return [*axes, "path"], [*places, repeats]
    if repeats.any() and not {"rx", "tx"} & set(axes):  # rows with the same indices are receive antennas
        return [*axes, "rx"], [*places, repeats]
    return axes, places


def _by_named_columns(table: Table, named: dict[int, str], contents: Contents, parts: str | None) -> list[Stored]:
    """The channel, and its delays or frequencies. Columns of values, if several, run along one more axis."""
    rest = [column for column in range(len(table.header)) if column not in named]
    values = _to_complex(_tidied(table.columns(rest)), contents, parts)
    if not np.isfinite(table.values[:, list(named)]).all():
        raise InputError(f"{contents.path} has NaN or infinity in an index column")
    axes, places = _places(table, named)
    shape = tuple(int(place.max()) + 1 for place in places)
    is_complete = math.prod(shape) == len(values) or "path" in axes  # links may differ in their number of paths
    is_distinct = len(values) == len(set(zip(*places, strict=True)))
    if not (is_complete and is_distinct) or (values.shape[1] > 1 and {"rx", "tx"} <= set(axes)):
        raise InputError(
            f"{contents.path} must have one row for each of the {shape} combinations of {','.join(axes)}, and one "
            "value in it if both rx and tx are named"
            + if_offered(". For users of unequal size, use --user-antennas instead")
        )
    check_expansion(contents.path, "the table", 16 * math.prod(shape) * values.shape[1])
    array = np.zeros((*shape, values.shape[1]), values.dtype)
    array[tuple(places)] = values
    if {"rx", "tx"} <= set(axes) or (values.shape[1] == 1 and "tx" in axes and len(axes) > 1):
        arrays = [in_memory("", array[..., 0], tuple(axes))]
    else:
        arrays = [in_memory("", array, (*axes, "rx" if "tx" in axes else "tx"))]
    for column, axis in named.items():
        name, stated = table.header[column], table.values[:, column].real
        if names_delays(name):
            delays = np.zeros(shape)
            delays[tuple(places)] = stated
            arrays.append(in_memory(name, delays, tuple(axes)))
        elif axis == "freq":
            arrays.append(in_memory(name, np.unique(stated), (axis,)))
    return [_with_bare_name(array) for array in arrays]


def _with_bare_name(array: Stored) -> Stored:
    name, unit = split_unit(array.name)
    return replace(array, name=name, unit=unit)


def _matrix_columns(table: Table) -> dict[int, str]:
    """Columns headed row and col place each entry of a matrix, but do not say which end is which."""
    names = [name.lower().replace("column", "col") for name in table.header]
    return {names.index("row"): "rx", names.index("col"): "tx"} if {"row", "col"} <= set(names) else {}


def open_text(path: str, parts: str | None) -> Contents:
    table, contents = parsed(read_table, path), Contents(path, "text")
    named = _axis_columns(table)
    if not {"rx", "tx"} & set(named.values()) and (matrix := _matrix_columns(table)):
        array, *others = _by_named_columns(table, named | matrix, contents, parts)
        axes = tuple("" if axis in ("rx", "tx") else axis for axis in array.axes or ())
        contents.arrays += [replace(array, axes=axes), *others]
    elif 0 < len(named) < len(table.header):
        contents.arrays += _by_named_columns(table, named, contents, parts)
    else:
        contents.arrays.append(in_memory("", _to_complex(_tidied(table), contents, parts)))
    return contents
