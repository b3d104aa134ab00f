"""Octave's default format: for each value, a few lines of `# key: value`, and then its numbers."""

import math
import re
from collections.abc import Iterator

import numpy as np

from ....common.errors import InputError
from ....common.toml_file import read_text
from .cells import OBJECT, Cells, Node, add_variables, struct_array
from .stored import TEXT, Contents, combine, in_memory
from .text_table import MAX_TEXT_BYTES

RECORD = re.compile(r"^[#%] name: (.*)\s*\n[#%] type: (?:global )?(.*)\n", re.M)
NUMERIC = re.compile(r"(float |u?int\d+ )?(complex )?(matrix|scalar)")
_Records = Iterator[tuple[str, str, str]]  # name, type, and the text up to the next


def range_values(base: float, limit: float, step: float) -> np.ndarray:
    count = math.floor((limit - base) / step + 1e-9) + 1 if step else 0
    return base + step * np.arange(count if count < 2**24 else 0)[None]


def _value(kind: str, body: str, following: _Records) -> Node:
    keys = {key: int(value) for key, value in re.findall(r"^[#%] (\w+): (\d+)\s*$", body, re.M)}
    words = re.sub(r"(?m)^[#%].*|[(),]", " ", body).replace("NA", "NaN").split()
    rank = keys.get("ndims", 0)
    shape = tuple(map(int, words[:rank])) or (keys.get("rows", 1), keys.get("columns", 1))
    if kind == "cell":
        return Cells(shape, [_next(following)[1] for _ in range(math.prod(shape))])
    if "string" in kind or "bool" in kind:
        return TEXT
    if kind.endswith("range"):
        return in_memory("", range_values(*map(float, words[:3])))
    if NUMERIC.fullmatch(kind) or kind == "null_matrix":
        values = np.array(words[rank:], float)
        values = combine(values[0::2], values[1::2]) if "complex" in kind else values
        return in_memory("", values.reshape(shape, order="F" if rank else "C"))
    fields = dict(_next(following) for _ in range(keys.get("length", 0)))
    return fields if kind == "scalar struct" else struct_array(fields) if kind in ("struct", "class") else OBJECT


def _next(records: _Records) -> tuple[str, Node]:
    if (record := next(records, None)) is None:
        raise ValueError("a cell or a field is missing")
    return record[0], _value(record[1].strip(), record[2], records)


def open_octave_text(path: str, wanted: tuple[str, ...] | None) -> Contents:
    text = read_text(path, MAX_TEXT_BYTES)
    if not text.rstrip(" ").endswith(("\n", ")")):
        raise InputError(f"{path} is cut short: its last line has no end")
    pieces = RECORD.split(text)[1:]
    records = zip(pieces[0::3], pieces[1::3], pieces[2::3], strict=True)
    contents = Contents(path, "Octave text")
    add_variables(contents, {name.strip(): _value(kind.strip(), body, records) for name, kind, body in records}, wanted)
    return contents
