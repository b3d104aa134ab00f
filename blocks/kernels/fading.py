"""Rayleigh fading with the paper's exponential transmit correlation."""

import numpy as np

from .draws import gaussian
from .matmul import apply_matrices


def correlation_root(r: complex, antennas: int) -> np.ndarray | None:
    """R^½ for R[i, j] = r^(j−i) above the diagonal and its conjugate below; None where R is the identity."""
    if not r:
        return None
    lag = np.arange(antennas) - np.arange(antennas)[:, None]
    values, vectors = np.linalg.eigh(np.where(lag >= 0, r, np.conj(r)) ** abs(lag))
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.conj().T


def rayleigh(key: np.ndarray, first: int, shape: tuple[int, ...], root: np.ndarray | None) -> np.ndarray:
    """Channels `first`, `first` + 1, … of a random stream: G·R^½, complex128, transmit antennas last."""
    rows = gaussian(key, first, shape).reshape(-1, shape[-1])
    if root is not None:
        rows = apply_matrices(root.T[None], np.array([0, len(rows)]), rows)
    return rows.reshape(shape).astype(np.complex128)
