"""Arrays laid out for the vector kernels."""

import math
import threading
import weakref
from collections import deque

import numpy as np
from numpy.typing import DTypeLike

_CACHE_LINE = 64
# Fresh memory costs a page fault for every 4 KiB, so chunk-sized buffers go round again. Keys are log2 sizes.
_SPARE: dict[int, deque] = {size: deque(maxlen=min(2 ** (26 - size), 8)) for size in range(17, 26)}


_local = threading.local()


def _fresh(size: int) -> memoryview:
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % _CACHE_LINE :].data


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An uninitialised array that starts on a cache line, so that no vector straddles two."""
    count = math.prod(shape)
    if not count:
        return np.empty(shape, dtype)
    size = count * np.dtype(dtype).itemsize
    spare = _SPARE.get(size_class := (size - 1).bit_length())
    if spare is None:
        return np.frombuffer(_fresh(size), dtype, count).reshape(shape)
    try:
        memory = spare.pop()
    except IndexError:
        memory = _fresh(2**size_class)
    # Every view keeps `owner` alive, so the memory returns only when the last one has gone.
    owner = np.frombuffer(memory, dtype, count)
    weakref.finalize(owner, spare.append, memory).atexit = False
    return owner.reshape(shape)


def aligned_copy(array: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    copy = aligned(array.shape, dtype)
    copy[...] = array
    return copy


def scratch(purpose: str, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """This thread's working space for one purpose. It starts as zeros, and then keeps what was left in it."""
    space = vars(_local).get(purpose)
    if space is None or space.shape != shape:
        space = vars(_local)[purpose] = aligned(shape, dtype)
        space[...] = 0
    return space
