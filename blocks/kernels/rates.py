"""Sum rates predicted from the channel and the precoder: the paper's formula, and Bussgang's."""

import math
from collections.abc import Sequence

import numpy as np

from ...hw_models.bank import Calibration
from .distortion import received_distortion
from .jit import REAL, helper, kernel, reads, writes
from .matmul import apply_matrices


@helper
def _log2_det(matrix: np.ndarray, size: int) -> float:
    """log2 det(I + matrix) of a non-negative matrix, from its lower triangle, which is overwritten."""
    total = 0.0
    for j in range(size):
        pivot = 1 + max(matrix[j, j].real, 0.0)
        total += math.log2(pivot)
        for i in range(j + 1, size):
            ratio = matrix[i, j] * (1 / pivot)
            for k in range(j + 1, i + 1):
                matrix[i, k] -= ratio * matrix[k, j].conjugate()
    return total


@helper
def _dot(rows: np.ndarray, a: int, b: int, start: int, stop: int) -> complex:
    total = 0j
    for m in range(start, stop):
        total += rows[a, m] * rows[b, m].conjugate()
    return total


@kernel(reads("c16", 3), REAL, reads("f8", 1), writes("f8", 1))
def _paper(effective: np.ndarray, noise: float, deltas: np.ndarray, rates: np.ndarray) -> None:
    size = effective.shape[1]
    whole, lost = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    for i in range(len(effective)):
        for a in range(size):
            for b in range(a + 1):
                whole[a, b] = _dot(effective[i], a, b, 0, size) * (1 / noise)
                lost[a, b] = whole[a, b] * (1 - deltas[i] ** 2)
        rates[i] = _log2_det(whole, size) - _log2_det(lost, size)


@kernel(reads("c16", 3), reads("c8", 3), reads("i8", 1), REAL, writes("f8", 2))
def _per_user(
    effective: np.ndarray, distortion: np.ndarray, users: np.ndarray, noise: float, rates: np.ndarray
) -> None:
    streams = effective.shape[1]
    whole, unwanted = np.empty((streams, streams), np.complex128), np.empty((streams, streams), np.complex128)
    for i in range(len(effective)):
        first, rows = 0, effective[i]
        for user, size in enumerate(users):
            stop = first + size
            for a in range(first, stop):
                for b in range(first, a + 1):
                    others = _dot(rows, a, b, 0, first) + _dot(rows, a, b, stop, streams) + distortion[i, a, b]
                    unwanted[a - first, b - first] = others * (1 / noise)
                    whole[a - first, b - first] = (others + _dot(rows, a, b, first, stop)) * (1 / noise)
            rates[i, user] = _log2_det(whole, size) - _log2_det(unwanted, size)
            first = stop


def effective_channels(channels: np.ndarray, precoders: np.ndarray) -> np.ndarray:
    """H·P for each update, to the single precision at which the stream itself is precoded."""
    count, streams, antennas = channels.shape
    edges = np.arange(count + 1) * streams
    product = apply_matrices(precoders.swapaxes(1, 2), edges, channels.reshape(-1, antennas))
    return product.reshape(count, streams, streams).astype(np.complex128)


def paper_rate(channels: np.ndarray, precoders: np.ndarray, noise: float, delta: float | np.ndarray) -> np.ndarray:
    """The paper's log-det sum rate in bit/s/Hz, for channels (updates, Nu, Nb) and precoders (updates, Nb, Nu).

    It lets the users decode jointly and takes the distortion to be beamformed like the signal.
    """
    rates = np.empty(len(channels))
    _paper(effective_channels(channels, precoders), noise, np.full(len(channels), delta, float), rates)
    return rates


def bussgang_rates(
    channels: np.ndarray,
    precoders: np.ndarray,
    users: Sequence[int],
    noise: float,
    dacs: tuple[np.ndarray, Calibration] | None = None,
) -> np.ndarray:
    """Each user's rate, (updates, users), when it decodes alone and the symbols are Gaussian.

    `dacs` holds the bits per antenna and the bank's calibration for each update; None means no quantization.
    """
    count, streams, _ = channels.shape
    if dacs is None:
        distortion = np.zeros((count, streams, streams), np.complex64)
    else:
        distortion = received_distortion(channels, precoders, *dacs)
        channels = channels * dacs[1].gain[:, None, :]
    return user_rates(effective_channels(channels, precoders), distortion, users, noise)


def user_rates(effective: np.ndarray, distortion: np.ndarray, users: Sequence[int], noise: float) -> np.ndarray:
    """Each user's rate, (links, users), from each link's H·P and the covariance of its distortion, (links, Nu, Nu)."""
    if not effective.shape == distortion.shape == (len(effective), sum(users), sum(users)):
        raise ValueError(f"links {effective.shape} and distortion {distortion.shape} do not suit the users {users}")
    rates = np.empty((len(effective), len(users)))
    matrices = np.ascontiguousarray(effective, np.complex128), np.ascontiguousarray(distortion, np.complex64)
    _per_user(*matrices, np.array(users, np.int64), noise, rates)
    return rates
