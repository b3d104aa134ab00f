"""Splits a text file into a header and rows of numbers, however it was typed or exported."""

import csv
import itertools
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from ....common.errors import InputError
from ....common.toml_file import read_text
from .names import HERTZ, SECONDS, meaning, unit_of

MAX_TEXT_BYTES = 2**26

_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)"
_NUMBER = re.compile(rf"[+-]?{_REAL}|(?:[+-]?{_REAL}(?=[+-]))?[+-]?{_REAL}?j")
_SPACED_IMAGINARY = re.compile(r"(?<=[\dnf.]) *([+-]) +(?=(?:[\d.,]+(?:e[+-]?\d+)?|nan|inf)\*?[ij]\b)", re.I)
_COMPLEX_LITERAL = re.compile(r"\d *[+-] *[\d.,]+(e[+-]?\d+)?[ij]\b")
_BRACKETED_PAIR = re.compile(rf"\( *([+-]?{_REAL}) *, *([+-]?{_REAL}) *\)", re.I)  # as C++ and Fortran print
_COLUMN_NAME = re.compile(r"\S*[\d_]\S*|time|freq|user|rx|tx|index|re|im|real|imag|mag|phase", re.I)
_PART_NAME = re.compile(r"(?i)(?<![a-z])(re|im|real|imag)(?![a-z])")
_PLAIN_UNITS = {"", "-", "--", "/", "1", "lin", "linear", "none", "n/a", "a.u.", "index", "v", "mv", "v/v", "v/m", "m"}
_POLAR_UNITS = {"db", "dbm", "deg", "degrees", "rad", "°"}
_COMMENT = re.compile(r"(#|%|//|```).*")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\ufeff": None, "\u200b": None})

Row = tuple[int, list[str], list[complex | None]]  # line number, cells, and their values


class Table(NamedTuple):
    header: list[str]  # empty if there is none
    values: np.ndarray  # (rows, columns) complex
    is_complex: np.ndarray  # for each column: whether any of its cells has an imaginary part

    def columns(self, chosen: list[int]) -> "Table":
        return Table([self.header[c] for c in chosen if self.header], self.values[:, chosen], self.is_complex[chosen])


def _number(cell: str) -> complex | None:
    text = "".join(cell.lower().split()).strip("()").replace("+-", "-").replace("*", "")
    text = re.sub(r"im?$", "j", text.replace(",", "."))
    if re.search(r"[\d.] +[\d.]", cell) or text == "j" or not _NUMBER.fullmatch(text):
        return None
    # To a spreadsheet, (0.5) is negative; to others it is not.
    return None if cell.startswith("(") and not text.endswith("j") else complex(text.replace("d", "e"))


def _delimiter(lines: list[str]) -> str:
    """Semicolons and tabs win over commas, which may then be decimal marks."""
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines if re.search(r"\d", line)][-50:]
    sample = [line.removesuffix(";") if line.count(";") == 1 else line for line in sample]  # MATLAB's row ends
    for mark in ";\t|,":
        if 2 * sum(mark in line.strip() for line in sample) >= max(len(sample), 1):
            is_decimal = mark == "," and all(
                re.fullmatch(r"[^ ,]*\d,\d\S*( +[^ ,]*\d,\d\S*)+", line) for line in sample
            )
            return " " if is_decimal else mark
    return " "


def _cells(line: str, delimiter: str) -> list[str]:
    line = re.sub(r"^\s*(\w+\s*=\s*)?\[+|\]+[,;]?\s*$", "", line).rstrip().removesuffix(";")
    if delimiter == " ":
        line = re.sub(r"\([^()]*\)", lambda match: match[0].replace(" ", ""), line.replace("\t", " "))
        line = _SPACED_IMAGINARY.sub(r"\1", line).strip()
    cells = [cell.strip().strip("'") for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _lines(path: str) -> tuple[list[str], list[str]]:
    """Each line without its comment, and each line as it was."""
    text = unicodedata.normalize("NFKC", read_text(path, MAX_TEXT_BYTES)).translate(_TYPOGRAPHY)
    text = re.sub(r"#(N/A|[A-Z/0]+[!?])", "NaN", text)  # a spreadsheet's missing values are not comments
    bare = _COMMENT.sub("", text)
    bare = bare if ";" in bare else _BRACKETED_PAIR.sub(r"\1+\2j", bare).replace("++", "+")
    return bare.split("\n"), text.split("\n")


def _commented_header(above: list[str], delimiter: str, width: int) -> list[str]:
    """The column names in the last comment before the data, which is where numpy.savetxt puts them."""
    comment = next((line for line in reversed(above) if line.strip()), "").lstrip("#%/ ")
    names = _cells(comment, delimiter)
    is_prose = delimiter == " " and not all(_COLUMN_NAME.fullmatch(name) or meaning(name) for name in names)
    return names if len(names) == width and not is_prose and _number(names[-1]) is None else []


def _are_units(cells: list[str]) -> bool:
    known = _PLAIN_UNITS | _POLAR_UNITS | SECONDS.keys() | HERTZ.keys()
    return 2 * sum(unit_of(cell) in known or cell[0] + cell[-1] in ("[]", "()") for cell in cells) > len(cells)


def _names_columns(cells: list[str]) -> bool:
    return sum(bool((len(cell) > 1 and meaning(cell)) or _PART_NAME.search(cell)) for cell in cells) > 1


def _with_index_column(header: list[str], line: str, delimiter: str, data: list[Row]) -> list[str]:
    """Data frames leave the column that counts the rows without a name, and R leaves out its cell too."""
    if delimiter == " " or len(header) != len(data[0][1]) - 1 or not _names_columns(header):
        return header
    for column, padded in ((-1, [*header, ""]), (0, ["", *header])):
        counts = [values[column] for _, _, values in data] in ([*range(len(data))], [*range(1, len(data) + 1)])
        if counts and (column == 0 or line.rstrip(" ").endswith(delimiter)):
            return padded
    return header


def _header(above: list[Row], lines: list[str], delimiter: str, data: list[Row]) -> list[str]:
    """A row of units under the names is joined to them, as in `delay [ns]`."""
    width = len(data[0][1])
    if not above:
        return _commented_header(lines[: data[0][0] - 1], delimiter, width)
    last = above[-1][1]
    names = next((cells for _, cells, _ in reversed(above) if len(cells) == width and _names_columns(cells)), last)
    if len(above) > 1 and len(above[-2][1]) >= len(last) and _are_units(last) and names is last:
        names = above[-2][1]
    if names is last or (_names_columns(last) and not _are_units(last)):
        return _with_index_column(last, lines[above[-1][0] - 1], delimiter, data)
    meaningful = _POLAR_UNITS | SECONDS.keys() | HERTZ.keys()
    units = [f" [{unit_of(cell)}]" * (unit_of(cell) in meaningful) for cell in last[: len(names)]]
    return [name + unit for name, unit in itertools.zip_longest(names, units, fillvalue="")]


def _numbered_labels(header: list[str], rows: list[Row]) -> None:
    """In a table of one entry a row, labels such as UE1 under an axis's name count in the order that they appear."""
    named = [column for column, name in enumerate(header) if meaning(name) not in (None, "reim")]
    for column in named if len(header) == len(rows[0][1]) <= len(named) + 2 else ():
        if all(values[column] is None and cells[column] for _, cells, values in rows):
            numbers: dict[str, int] = {}
            for _, cells, values in rows:
                values[column] = numbers.setdefault(cells[column], len(numbers))


def read_table(path: str) -> Table:
    """Comments, empty rows, titles and columns of words are passed over. Anything else must be a number."""
    lines, whole = _lines(path)
    delimiter = _delimiter(lines)
    split = [(number, cells) for number, line in enumerate(lines, 1) if any(cells := _cells(line, delimiter))]
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in split), default=0)
    rows = [(number, cells[margin:], [_number(cell) for cell in cells[margin:]]) for number, cells in split]
    first = next((i for i, (_, _, values) in enumerate(rows) if 2 * values.count(None) < len(values)), None)
    if first is None:
        raise InputError(f"{path} holds no rows of numbers")
    if len(rows) > first + 1:
        (_, cells, values), following = rows[first], rows[first + 1][2]
        is_title = delimiter == " " and None in values and len(values) != len(following)  # as in "run 3 2026"
        first += _counts_columns(cells) or is_title
    width = len(rows[first][1])
    for number, cells, values in rows[:first]:
        has_fractions = len(cells) == width and any(value and not value.real.is_integer() for value in values)
        if has_fractions or _COMPLEX_LITERAL.search(" ".join(cells)):  # a damaged row must not pass for a title
            raise InputError(f"{path}, line {number}: this looks like data, but not all of it is numbers")
    header = _header(rows[:first], whole, delimiter, rows[first:])
    if len(header) == width + 1 and delimiter != " ":
        raise InputError(f"{path}: the header names {len(header)} columns, but line {rows[first][0]} has {width}")
    return _rectangle(path, header, rows[first:])


def _counts_columns(cells: list[str]) -> bool:
    """Whether a row reads 0, 1, 2, …, perhaps after a corner cell: the header that data frames write."""
    counted = cells if cells[0].isdigit() else cells[1:]
    return len(counted) > 1 and any(counted == [str(i + first) for i in range(len(counted))] for first in (0, 1))


def _rectangle(path: str, header: list[str], rows: list[Row]) -> Table:
    width = len(rows[0][1])
    for number, cells, _ in rows:
        if len(cells) != width:
            raise InputError(f"{path}, line {number}: {len(cells)} values, but line {rows[0][0]} has {width}")
    _numbered_labels(header, rows)
    words = {c for c in range(width) if all(values[c] is None and cells[c][:1].isalpha() for _, cells, values in rows)}
    kept = [column for column in range(width) if column not in words or len(rows) == 1]
    for number, cells, values in rows:
        column = next((column for column in kept if values[column] is None), None)
        if column is not None:
            raise InputError(f"{path}, line {number}, column {column + 1}: {cells[column][:40]!r} is not a number")
    marked = [any(re.search(r"(?i)(j|im?)\W*$", cells[column]) for _, cells, _ in rows) for column in kept]
    if len(header) == width:
        header = [header[column] for column in kept]
    elif len(header) != len(kept):
        header = []
    return Table(header, np.array([[values[c] for c in kept] for _, _, values in rows], complex), np.array(marked))
