"""A stream through taps of matrices, tap by tap. Unlike a transform, that adds no delay."""

import numpy as np

from .jit import kernel, reads, writes
from .matmul import apply_matrices
from .simd import FLOATS, load_some, store_some

_TILE_VALUES = 2**15  # products that stay in cache


@kernel(reads("c8", 2), reads("i8", 1), writes("c8", 2))
def _scatter(products: np.ndarray, delays: np.ndarray, out: np.ndarray) -> None:
    """Each row of `out` gains its terms from the oldest input to the newest, however the stream is cut."""
    width, stride = 2 * out.shape[1], 2 * products.shape[1]
    for tap in range(len(delays) - 1, -1, -1):
        for row in range(len(products)):
            at, to = row * stride + tap * width, (row + delays[tap]) * width
            for column in range(0, width, FLOATS):
                left = width - column
                total = load_some(out, to + column, FLOATS, left) + load_some(products, at + column, FLOATS, left)
                store_some(out, to + column, total, left)


class Convolver:
    """y[t] = Σ_d taps[d]·x[t − delays[d]], with the taps that held when x was sent. No delay may be negative."""

    def __init__(self, delays: np.ndarray, outputs: int) -> None:
        if delays.min() < 0 or (np.diff(delays) <= 0).any():
            raise ValueError(f"delays must rise, from zero or later, but are {delays}")
        self._delays = np.ascontiguousarray(delays, np.int64)
        self._ringing = np.zeros((delays[-1], outputs), np.complex64)

    def apply(self, taps: np.ndarray, edges: np.ndarray, x: np.ndarray, scales: np.ndarray | None = None) -> np.ndarray:
        """For `taps` (segments, delays, outputs, inputs). The others are as for `apply_matrices`."""
        if taps.shape[1:3] != (len(self._delays), self._ringing.shape[1]):
            raise ValueError(f"taps of shape {taps.shape} do not suit {len(self._delays)} delays and the outputs")
        out = np.zeros((len(x) + len(self._ringing), self._ringing.shape[1]), np.complex64)
        out[: len(self._ringing)] = self._ringing
        for number, matrices in enumerate(taps):
            if not (is_used := matrices.any(axis=(1, 2))).any():
                continue
            stacked, delays = matrices[is_used].reshape(1, -1, matrices.shape[2]), self._delays[is_used]
            step, own = max(_TILE_VALUES // stacked.shape[1], 512), None if scales is None else scales[number, None]
            for start in range(edges[number], edges[number + 1], step):
                rows = x[start : min(start + step, edges[number + 1])]
                _scatter(apply_matrices(stacked, np.array([0, len(rows)]), rows, own), delays, out[start:])
        self._ringing = out[len(x) :].copy()
        return out[: len(x)]
