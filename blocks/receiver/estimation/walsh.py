"""Walsh codes, and least squares for them at the cost of a fast transform."""

from functools import lru_cache

import numpy as np

_RADIX = 64


def walsh(rows: int, columns: np.ndarray) -> np.ndarray:
    """These columns of Sylvester's Hadamard matrix, repeated as far as needed."""
    shared = np.arange(rows)[:, None] & columns
    for shift in (8, 4, 2, 1):
        shared ^= shared >> shift
    return 1 - 2 * (shared & 1)


@lru_cache(maxsize=8)
def _hadamard(size: int) -> np.ndarray:
    return walsh(size, np.arange(size)).astype(float)


def walsh_transform(values: np.ndarray) -> np.ndarray:
    """Sylvester's Hadamard matrix times complex `values`, whose length is a power of two."""
    rails, done = np.ascontiguousarray(values, complex).view(float), 1
    while done < len(values):  # a large such matrix is the Kronecker product of small ones
        size = min(len(values) // done, _RADIX)
        rails, done = _hadamard(size) @ rails.reshape(done, size, -1), done * size
    return rails.reshape(len(values), -1).view(complex).reshape(values.shape)


def fit_codes(means: np.ndarray, counts: np.ndarray, codes: int) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the first `codes` that lies nearest to `means` (chips, columns), and each chip's variance in it.

    Each chip is the mean of `counts` samples of unit noise, and no chip has more than an earlier one. The first half
    of all codes are alike in both halves of the chips, and the others are opposite. So the difference of the halves
    is a problem of the same kind at half the size, and their weighted mean is then free.
    """
    if codes == len(means):
        return means, 1 / counts
    half = len(means) // 2
    early, late, total = counts[:half], counts[half:], counts[:half] + counts[half:]
    share = late / np.maximum(total, 1e-300)
    mean = means[:half] + share[:, None] * (means[half:] - means[:half])
    if codes <= half:
        fitted, variance = fit_codes(mean, total, codes)
        return np.tile(fitted, (2, 1)), np.tile(variance, 2)
    step, variance = fit_codes(means[half:] - means[:half], early * share, codes - half)
    parts = np.array([-share, 1 - share])
    return (mean + parts[:, :, None] * step).reshape(means.shape), (1 / total + parts**2 * variance).ravel()
