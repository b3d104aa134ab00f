"""Complex samples as the interleaved integers that radios take."""

import numpy as np

from .jit import REAL, kernel, reads, writes
from .simd import WIDE, convert, floor, fma, lane_sum, load_some, select, splat, store_some

FORMATS = {"sc16": np.int16, "sc8": np.int8}
_BATCH = 2**20  # numbers counted in single precision at a time


@kernel(reads("c8", 1), REAL, REAL, writes("i1", 1), writes("i2", 1))
def _round(samples: np.ndarray, scale: float, largest: float, narrow: np.ndarray, broad: np.ndarray) -> float:
    size, top, half = 2 * len(samples), splat(np.float32(largest), WIDE), splat(np.float32(0.5), WIDE)
    total = 0.0
    for batch in range(0, size, _BATCH):
        saturated = splat(np.float32(0), WIDE)
        for at in range(batch, min(batch + _BATCH, size), WIDE):
            wanted = floor(fma(scale, load_some(samples, at, WIDE, size - at), half))
            held = select(wanted < top, wanted, top)
            held = select(held > -top, held, -top)
            saturated = select(held != wanted, saturated + 1.0, saturated)
            if len(narrow):
                store_some(narrow, at, convert(convert(held, np.int32), np.int8), size - at)
            else:
                store_some(broad, at, convert(convert(held, np.int32), np.int16), size - at)
        total += lane_sum(saturated)
    return total


def to_fixed_point(samples: np.ndarray, name: str, full_scale: float) -> tuple[np.ndarray, int]:
    """(…, 2) integers in which 127 or 32767 stands for `full_scale`, and how many of them saturated."""
    out = np.empty((*samples.shape, 2), FORMATS[name])
    narrow = out.reshape(-1) if name == "sc8" else np.empty(0, np.int8)
    broad = out.reshape(-1) if name == "sc16" else np.empty(0, np.int16)
    largest = np.iinfo(out.dtype).max
    return out, int(_round(samples.reshape(-1), largest / full_scale, largest, narrow, broad))
