"""The variables that MATLAB 7.3 and Octave write into HDF5 files. Both store their axes in reverse."""

from collections.abc import Callable
from typing import Any

from .cells import EMPTY, OBJECT, Cells, Node, struct_array
from .octave_text import NUMERIC, range_values
from .stored import TEXT, Stored, in_memory

_MOST_VALUES = 2**22  # cells may refer to each other, so a small file could unfold without end
_SMALL_BYTES, _LOADED_BYTES = 2**16, 2**28


def is_octaves(item: Any) -> bool:
    return "OCTAVE_NEW_FORMAT" in item.attrs and hasattr(item, "keys") and "type" in item


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


class Variables:
    """`reversed_array` makes an array of a dataset that is read when it is sliced, or says why it cannot."""

    def __init__(self, reversed_array: Callable[[Any], Stored | str]) -> None:
        self._reversed_array, self._values, self._loaded = reversed_array, 0, 0

    def _count(self) -> None:
        self._values += 1
        if self._values > _MOST_VALUES:
            raise ValueError(f"it holds over {_MOST_VALUES:,} cells")

    def _array(self, dataset: Any) -> Node:
        """Small ones are loaded now, since opening the file again for each cell would take far longer."""
        array = self._reversed_array(dataset)
        if isinstance(array, str) or dataset.nbytes > _SMALL_BYTES or self._loaded > _LOADED_BYTES:
            return array
        self._loaded += dataset.nbytes
        return in_memory("", dataset[...].T.reshape(array.shape or (1, 1)))

    def matlab(self, item: Any) -> Node:
        self._count()
        kind = _text(item.attrs.get("MATLAB_class", ""))
        if "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.attrs:
            return OBJECT
        if hasattr(item, "keys"):
            fields = {name: self.matlab(item[name]) for name in item}
            return fields if any("MATLAB_class" in item[name].attrs for name in item) else struct_array(fields)
        if kind in ("char", "logical"):
            return TEXT
        if item.attrs.get("MATLAB_empty") or item.shape is None:
            return EMPTY
        if item.dtype.hasobject:
            file = item.file
            return Cells(item.shape[::-1], [self.matlab(file[reference]) for reference in item[...].flat])
        return self._array(item)

    def octave(self, item: Any) -> Node:
        self._count()
        kind, value = _text(item["type"][()]), item["value"]
        if "string" in kind or "bool" in kind:
            return TEXT
        if kind == "null_matrix" or "OCTAVE_EMPTY_MATRIX" in {*item.attrs, *value.attrs}:
            return EMPTY
        if kind == "cell":
            names = sorted(value.keys() - {"dims"}, key=lambda name: int(name[1:]))
            return Cells(tuple(value["dims"][...].tolist()[::-1]), [self.octave(value[name]) for name in names])
        if kind.endswith("struct"):
            fields = {name: self.octave(value[name]) for name in value}
            return struct_array(fields) if kind == "struct" else fields
        if kind.endswith("range"):
            return in_memory("", range_values(*value[()].tolist()))
        return self._array(value) if NUMERIC.fullmatch(kind) else OBJECT
