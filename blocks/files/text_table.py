"""Splits a text file into a header and rows of numbers, however it was typed or exported."""

import csv
import re
from typing import NamedTuple

import numpy as np

from ...hw_models.errors import InputError
from ...hw_models.toml_file import read_text

MAX_TEXT_BYTES = 2**26

_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)"
_NUMBER = re.compile(rf"[+-]?{_REAL}|(?:[+-]?{_REAL}(?=[+-]))?[+-]?{_REAL}?j")
_SPACED_IMAGINARY = re.compile(r"(?<=[\dnf.]) *([+-]) +(?=(?:[\d.,]+(?:e[+-]?\d+)?|nan|inf)\*?[ij]\b)", re.I)
_COMMENT = re.compile(r"(#|%|//).*")
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None}
)


class Table(NamedTuple):
    header: list[str]  # empty if there is none
    values: np.ndarray  # (rows, columns) complex
    is_complex: np.ndarray  # for each column: whether any of its cells has an imaginary part


def _number(cell: str, decimal_comma: bool) -> complex | None:
    text = "".join(cell.lower().split()).strip("()").replace("+-", "-").replace("*", "")
    if re.search(r"[\d.] +[\d.]", cell):  # two numbers, not one
        return None
    text = re.sub(r"im?$", "j", text.replace(",", ".") if decimal_comma else text)
    return complex(text.replace("d", "e")) if _NUMBER.fullmatch(text) and text != "j" else None


def _delimiter(lines: list[str]) -> str:
    """Semicolons and tabs win over commas, which may then be decimal marks."""
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines if re.search(r"\d", line)][-50:]
    sample = [line.removesuffix(";") if line.count(";") == 1 else line for line in sample]  # MATLAB's row ends
    for mark in ";\t|,":
        if 2 * sum(mark in line.strip() for line in sample) > len(sample):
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


def read_table(path: str) -> Table:
    """Comments, empty rows, and titles above the numbers are passed over. Anything else must be a number."""
    lines = read_text(path, MAX_TEXT_BYTES).translate(_TYPOGRAPHY).split("\n")
    # "#N/A" and "#DIV/0!" are a spreadsheet's missing values, not comments.
    lines = [_COMMENT.sub("", re.sub(r"#(N/A|[A-Z/0]+[!?])", "NaN", line)) for line in lines]
    delimiter = _delimiter(lines)
    split = [(number, cells) for number, line in enumerate(lines, 1) if any(cells := _cells(line, delimiter))]
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in split), default=0)
    header: list[str] = []
    rows: list[tuple[int, list[str], list[complex | None]]] = []
    for number, cells in split:
        values = [_number(cell, decimal_comma=True) for cell in cells[margin:]]
        if rows or 2 * sum(value is not None for value in values) > len(values):
            rows.append((number, cells[margin:], values))
        else:
            header = cells[margin:]
    if len(rows) > 1 and _counts_columns(rows[0][1]):
        header = rows.pop(0)[1]
    if delimiter == " " and len(rows) > 2 and None in rows[0][2] and len(rows[0][2]) != len(rows[1][2]):
        rows.pop(0)  # a title that is mostly numbers, such as "run 3 2026"
    if not rows:
        raise InputError(f"{path} holds no rows of numbers")
    return _rectangle(path, header, rows)


def _counts_columns(cells: list[str]) -> bool:
    """Whether a row reads 0, 1, 2, …, perhaps after a corner cell: the header that data frames write."""
    counted = cells if cells[0].isdigit() else cells[1:]
    return len(counted) > 1 and any(counted == [str(i + first) for i in range(len(counted))] for first in (0, 1))


def _rectangle(path: str, header: list[str], rows: list[tuple[int, list[str], list[complex | None]]]) -> Table:
    width = len(rows[0][1])
    labels = int(all(values[0] is None and cells[0] for _, cells, values in rows) and len(rows) > 1)
    for number, cells, values in rows:
        if len(cells) != width:
            raise InputError(f"{path}, line {number}: {len(cells)} values, but line {rows[0][0]} has {width}")
        if None in values[labels:]:
            column = values.index(None, labels)
            raise InputError(f"{path}, line {number}, column {column + 1}: {cells[column][:40]!r} is not a number")
    marked = np.array([[bool(re.search(r"(?i)(j|im?)\W*$", cell)) for cell in cells[labels:]] for _, cells, _ in rows])
    header = header[labels:] if len(header) == width else header if len(header) == width - labels else []
    return Table(header, np.array([values[labels:] for _, _, values in rows], complex), np.asarray(marked.any(axis=0)))
