"""GNU Radio's uniform vectors as NumPy arrays, through their memory.

Its Python functions convert them number by number, and serializing them is not much better. Either takes longer than
designing a precoder for the estimate that they hold.
"""

import ctypes
from typing import Any

import numpy as np
import pmt

_KINDS = {
    np.dtype(dtype): name
    for dtype, name in zip(
        ("c8", "c16", "f4", "f8", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8"),
        ("c32", "c64", "f32", "f64", "u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64"),
        strict=True,
    )
}
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _elements(vector: Any) -> np.ndarray:
    dtype = next(dtype for dtype, name in _KINDS.items() if getattr(pmt, f"is_{name}vector")(vector))
    if not (size := pmt.length(vector) * dtype.itemsize):
        return np.empty(0, dtype)
    address = _address_in(pmt.uniform_vector_writable_elements(vector, 0), None)
    memory: Any = (ctypes.c_char * size).from_address(address)
    memory.owner = vector  # so the vector lives as long as the array does
    return np.frombuffer(memory, dtype)


def view_of(vector: Any) -> np.ndarray:
    """Read-only, as other blocks may get the same vector. Its sender can still change it, so copy what you keep."""
    elements = _elements(vector)
    elements.flags.writeable = False
    return elements


def vector_of(array: np.ndarray) -> Any:
    """A copy of the array, row by row."""
    vector = getattr(pmt, f"make_{_KINDS[array.dtype]}vector")(array.size, 0)
    _elements(vector).reshape(array.shape)[...] = array
    return vector
