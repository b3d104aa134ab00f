"""Settings and results as JSON that gives back the same values, of the same types. Reading it runs no code."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...common.loading import ClassName


def _tagged(value: Any) -> Any:
    """Each object has one key, which names a type. Subclasses are refused, as they would come back changed."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is list:
        return [_tagged(item) for item in value]
    if kind is tuple:
        return {"tuple": _tagged(list(value))}
    if kind is dict:
        return {"dict": [[_tagged(key), _tagged(item)] for key, item in value.items()]}
    if kind is complex:
        return {"complex": [value.real, value.imag]}
    if kind is ClassName and value.is_importable:
        return {"class": [str(value), [str(folder) for folder in value.folders]]}
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufc":
        parts = [_tagged(value.ravel().tolist()), value.dtype.str, value.shape]
        return {"array" if kind is np.ndarray else "scalar": parts}
    raise TypeError(f"JSON cannot hold a {kind.__name__}")


_READERS: dict[str, Any] = {
    "tuple": lambda *items: items,
    "dict": lambda *pairs: dict(pairs),
    "complex": complex,
    "class": lambda text, folders: ClassName(text, [Path(folder) for folder in folders]),
    "array": lambda items, dtype, shape: np.array(items, dtype).reshape(shape),
    "scalar": lambda items, dtype, shape: np.array(items, dtype)[0],
}


def _untagged(tagged: dict[str, list[Any]]) -> Any:
    ((tag, parts),) = tagged.items()
    return _READERS[tag](*parts)


def encode(value: Any) -> bytes:
    """One line of ASCII, without its end. Raises TypeError for a value that would not come back as it is."""
    return json.dumps(_tagged(value)).encode()


def decode(line: bytes) -> Any:
    return json.loads(line, object_hook=_untagged)
