"""Brings precoder columns to the standard form. NumPy would round a channel according to its place in a batch."""

import math

import numpy as np

from .jit import kernel, reads, writes


@kernel(reads("c16", 3), reads("i8", 1), writes("c16", 3), writes("f8", 2), writes("f8", 2))
def _normalise(
    channels: np.ndarray, users: np.ndarray, columns: np.ndarray, gains: np.ndarray, norms2: np.ndarray
) -> None:
    antennas = channels.shape[2]
    for i in range(len(channels)):
        first = 0
        for size in users:
            for m in range(first, first + size):
                turn = 1 + 0j
                for n in range(antennas):
                    norms2[i, m] += columns[i, n, m].real ** 2 + columns[i, n, m].imag ** 2
                for row in range(first, first + size):
                    seen = 0j
                    for n in range(antennas):
                        seen += channels[i, row, n] * columns[i, n, m]
                    gains[i, m] += seen.real**2 + seen.imag**2
                    if row == m and seen != 0:
                        turn = seen.conjugate() * (1 / abs(seen))
                scale = 1 / math.sqrt(norms2[i, m]) if norms2[i, m] > 0 else 0.0
                gains[i, m] = math.sqrt(gains[i, m]) * scale
                for n in range(antennas):
                    columns[i, n, m] *= turn * scale
            first += size


def normalise_columns(
    channels: np.ndarray, columns: np.ndarray, users: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unit directions in the standard phase, their gains, and the columns' squared norms. Zero stays zero.

    `channels` is (updates, Nu, Nb) and `columns` is (updates, Nb, Nu).
    """
    count, streams, antennas = channels.shape
    if columns.shape != (count, antennas, streams) or users.sum() != streams:
        raise ValueError(f"columns {columns.shape} do not suit channels {channels.shape} and users {users}")
    directions, (gains, norms2) = np.array(columns, np.complex128, order="C"), np.zeros((2, count, streams))
    _normalise(np.ascontiguousarray(channels, np.complex128), users, directions, gains, norms2)
    return directions, gains, norms2
