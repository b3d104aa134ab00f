"""A sweep's CSV file: one row for each point, appended as soon as it is known."""

import csv
import io
import os
import re
from collections.abc import Collection
from typing import Any

from ...blocks.figures import Figure
from ...blocks.files.formats.pending import append_whole, replace_file
from ...blocks.parameters import ALL
from ...common.errors import InputError
from ...common.text import value_text
from ...common.toml_file import read_text

VERSION = 1
_ORIGIN = ("code_version", "input_digest")  # the code and the files behind a row
_LISTS, _SEPARATOR = ("warnings", "warning_codes"), " | "
_MAX_BYTES = 2**28
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[+-]?\d+)?")

Row = dict[str, str]


def _protected(cell: str) -> str:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    return f"'{cell}" if cell[:1] in tuple("=+-@\t\r'") and not _NUMBER.fullmatch(cell) else cell


def _lines(rows: list[list[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_protected(cell) for cell in row] for row in rows)
    return text.getvalue().encode(errors="replace")


def read_rows(path: str) -> list[Row]:
    """The rows of a sweep's file. A last line that an interruption cut off is left out."""
    text = read_text(path, _MAX_BYTES)
    try:
        header, *rows = [row for row in csv.reader(io.StringIO(text)) if row] or [["format_version"]]
    except csv.Error as error:
        raise InputError(f"{path} is not a sweep's CSV file: {error}") from None
    if header[0] != "format_version":
        raise InputError(f"{path} exists and is not a sweep's CSV file; choose another --out")
    if rows and not text.endswith("\n") and len(rows[-1]) < len(header):
        rows.pop()
    for number, row in enumerate(rows, 2):
        if row[0] != str(VERSION):
            raise InputError(f"{path} has format version {row[0]}; this release reads version {VERSION}")
        if len(row) != len(header):
            raise InputError(f"{path}, row {number}: {len(row)} cells under {len(header)} headings")
    return [dict(zip(header, (cell.removeprefix("'") for cell in row), strict=True)) for row in rows]


class SweepTable:
    """`keys` describe the points wanted. Rows of other sweeps in the same file are kept; `path` may be None.

    `block_settings` are the columns, such as `pad.gain`, that `--set` could have written for this graph.
    """

    def __init__(
        self, path: str | None, keys: list[Row], figures: list[Figure], block_settings: Collection[str]
    ) -> None:
        self._path, self._keys = path, [{"format_version": str(VERSION)} | key for key in keys]
        self._figures = [name for each in figures for name in (each.column, each.interval_column) if name]
        results = [*self._figures, *_LISTS]
        stored = read_rows(path) if path and os.path.exists(path) else []
        self._names = list(dict.fromkeys(name for key in self._keys for name in key))
        others = [name for row in stored[:1] for name in row if name not in (*self._names, *results)]
        self._columns = [*self._names, *others, *results]
        # A column that we do not know may hold a user's notes, so only those of settings tell rows apart.
        self._names += [name for name in others if name in ALL or name in block_settings or name in _ORIGIN]
        numbers = {self._identity(key): number for number, key in enumerate(self._keys)}
        self.rows: dict[int, Row] = {}
        self._foreign: list[Row] = []
        for row in stored:
            number = numbers.pop(self._identity(row), None)
            if number is None:
                self._foreign.append(row)
            else:
                self.rows[number] = row
        kept = {self._identity(row, _ORIGIN) for row in self._foreign}
        # The points that the file holds from other code or files.
        self.outdated = {number for number, key in enumerate(self._keys) if self._identity(key, _ORIGIN) in kept}
        self.rewrite()

    @staticmethod
    def check(path: str) -> None:
        """Refuse a file that rows could not be added to."""
        if os.path.exists(path):
            read_rows(path)

    def _identity(self, row: Row, ignored: Collection[str] = ()) -> tuple[str, ...]:
        return tuple(row.get(name, "") for name in self._names if name not in ignored)

    def _cells(self, row: Row) -> list[str]:
        return [row.get(name, "") for name in self._columns]

    def add(self, number: int, result: dict[str, Any]) -> None:
        row, is_new = {name: value_text(result[name]) for name in self._figures}, number not in self.rows
        row |= {name: _SEPARATOR.join(text.replace(_SEPARATOR, " / ") for text in result[name]) for name in _LISTS}
        self.rows[number] = self.rows.get(number, {}) | self._keys[number] | row
        if not is_new:
            self.rewrite()
        elif self._path:
            append_whole(self._path, _lines([self._cells(self.rows[number])]))

    def result(self, number: int) -> dict[str, Any]:
        row = self.rows[number]
        try:
            figures = {name: float(row[name]) if row.get(name) else None for name in self._figures}
        except ValueError as error:
            raise InputError(f"{self._path} holds a result that is not a number: {error}") from None
        lists = {name: list(filter(None, row.get(name, "").split(_SEPARATOR))) for name in _LISTS}
        return figures | {"trials": int(row["trials"])} | lists

    def rewrite(self) -> None:
        """Put the rows in the order of the points, whatever order they finished in."""
        rows = self._foreign + [row for _, row in sorted(self.rows.items())]
        if self._path:
            replace_file(self._path, _lines([self._columns, *map(self._cells, rows)]))
