"""MATLAB's and Octave's cells and structs, whatever the file's format, as arrays with names."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ....common.advice import if_offered
from ....common.errors import InputError
from .stacking import stack
from .stored import TEXT, Contents, Stored, as_numbers, in_memory

# A dict is a struct, and a str says why there is no array.
Node: TypeAlias = "Stored | Cells | dict[str, Node] | str"
OBJECT = "an object or a sparse matrix; save its numbers as a full array"
EMPTY = in_memory("", np.zeros((0, 0)))
_STEP = re.compile(r"\.?(\w+)|[{(]((?:[\d:,\s]|end)+)[})]")


@dataclass(frozen=True)
class Cells:
    """A cell array, or a struct array. Its items go column by column, as MATLAB counts them."""

    shape: tuple[int, ...]
    items: list[Node]
    is_selection: bool = False  # of a range of indices; a further index applies to each item

    def grid(self) -> np.ndarray:
        return np.arange(len(self.items)).reshape(self.shape, order="F")


def struct_array(fields: dict[str, Any]) -> Node:
    """From a cell array for each field, which is how files hold one."""
    if not fields or not all(isinstance(cells, Cells) for cells in fields.values()):
        return fields
    first = next(iter(fields.values()))
    return Cells(first.shape, [{name: each.items[i] for name, each in fields.items()} for i in range(len(first.items))])


def _merged(items: list[Any], outer: tuple[int, ...], label: str) -> Node:
    """Cells of structs become a struct of arrays."""
    if len(items) == 1:
        return items[0]
    full = [item for item in items if not isinstance(item, Stored) or 0 not in item.shape]
    if full and all(isinstance(item, dict) for item in full):
        structs = [item if isinstance(item, dict) else {} for item in items]
        fields = dict.fromkeys(field for struct in structs for field in struct)
        return {field: _merged([struct.get(field, EMPTY) for struct in structs], outer, label) for field in fields}
    if items and all(isinstance(item, Stored) for item in items):
        return stack(items, outer, [label if len(outer) == 1 else ""] * len(outer))
    if all(isinstance(item, str) for item in full):
        return next(iter(full), TEXT)
    return "a cell array of unlike things" + if_offered("; name one cell, as in --variable 'H{1}'")


def _gathered(node: Node, label: str) -> Node:
    if isinstance(node, dict):
        return {field: _gathered(value, field) for field, value in node.items()}
    if not isinstance(node, Cells):
        return as_numbers(node) if isinstance(node, Stored) else node
    items = [_gathered(node.items[number], label) for number in node.grid().flat]
    return _merged(items, tuple(size for size in node.shape if size > 1), label)


def _list(contents: Contents, name: str, node: Node) -> None:
    if isinstance(node, dict):
        for field, value in node.items():
            _list(contents, f"{name}.{field}", value)
    elif isinstance(node, Stored):
        contents.arrays.append(replace(node, name=name))
    else:
        contents.unusable[name] = str(node)


def _index(node: Node, text: str) -> Node:
    if isinstance(node, Stored | str):
        raise InputError("only cells and struct arrays take indices" + if_offered("; --select picks from an array"))
    if isinstance(node, Cells) and node.is_selection:
        return replace(node, items=[_index(item, text) for item in node.items])
    cells = node if isinstance(node, Cells) else Cells((1, 1), [node])
    indices = text.replace(" ", "").split(",")
    grid = cells.grid() if len(indices) > 1 else np.arange(len(cells.items))
    indices = [index.replace("end", str(grid.shape[axis % grid.ndim])) for axis, index in enumerate(indices)]
    ranges = [re.fullmatch(r"(\d+)(?::(\d+))?|:", index) for index in indices]
    if len(indices) != grid.ndim or not all(ranges):
        raise InputError(f"give a number, a range or : for each axis of the {cells.shape} cells, or one for all")
    for axis, match in enumerate(filter(None, ranges)):
        first, last = int(match[1] or 1), int(match[2] or match[1] or grid.shape[axis])
        if not 1 <= first <= last <= grid.shape[axis]:
            raise InputError(f"{match[0]} is out of range for {cells.shape} cells, which count from 1")
        grid = grid.take(range(first - 1, last), axis)
    items = [cells.items[number] for number in grid.ravel("F")]
    return items[0] if len(items) == 1 else Cells(grid.shape, items, is_selection=True)


def _field(node: Node, name: str) -> Node:
    if isinstance(node, Cells):
        return replace(node, items=[_field(item, name) for item in node.items])
    return node.get(name, EMPTY) if isinstance(node, dict) else EMPTY


def _add_indexed(contents: Contents, variables: dict[str, Node], expression: str) -> None:
    """All that lies under the last index is listed, so that a channel keeps the delays beside it."""
    prefix = expression[: max(expression.rfind("}"), expression.rfind(")")) + 1]
    if not prefix or any(name.startswith(prefix) for name in contents.names()):
        return
    node: Node = variables
    label = ""
    try:
        for field, index in _STEP.findall(prefix):
            node, label = (_field(node, field), field) if field else (_index(node, index), label)
    except InputError as error:
        raise InputError(f"{contents.path} has no {prefix}: {error}") from None
    if node is not EMPTY:
        _list(contents, prefix, _gathered(node, label))


def add_variables(contents: Contents, variables: dict[str, Node], wanted: Iterable[str] | None) -> None:
    """A struct gives its fields as `name.field`, and cells add leading axes. `wanted` may index them, as `H{2}`."""
    for name, node in variables.items():
        _list(contents, name, _gathered(node, name))
    for expression in wanted or ():
        _add_indexed(contents, variables, expression)
