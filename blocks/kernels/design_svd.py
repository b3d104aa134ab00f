"""Precoder directions by singular value decompositions, for channels too ill-conditioned for a Gram matrix."""

import numpy as np

from .columns import normalise_columns

# Relative to a row's own norm. Channels often arrive in single precision, whose rounding lies just below.
_RANK_TOLERANCE = 2e-7


def _null_space_columns(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The right singular vectors of `rows` within the null space of `others`; zero where none is left."""
    norms = np.linalg.norm(others, axis=1, keepdims=True)
    _, values, vh = np.linalg.svd(others / np.where(norms > 0, norms, 1))
    null = vh[np.count_nonzero(values > _RANK_TOLERANCE) :].conj().T
    _, values, vh = np.linalg.svd(rows @ null, full_matrices=False)
    rank = np.count_nonzero(values > _RANK_TOLERANCE * np.linalg.norm(rows))
    return null @ vh[:rank].conj().T


def _regularised_columns(rows: np.ndarray, others: np.ndarray, chi: float) -> np.ndarray:
    _, values, vh = np.linalg.svd(others)
    whitener = vh.conj().T / np.sqrt(np.pad(values**2, (0, len(vh) - len(values))) + chi)
    _, _, vh = np.linalg.svd(rows @ whitener, full_matrices=False)
    own = np.linalg.svd(rows, compute_uv=False)
    return whitener @ vh[: np.count_nonzero(own > _RANK_TOLERANCE * own[0])].conj().T


def _block_columns(channel: np.ndarray, sizes: np.ndarray, chi: float) -> np.ndarray:
    # The directions lie in the channel's row space, so the work is done in Nu dimensions, not Nb.
    basis, triangle = np.linalg.qr(channel.conj().T)
    small = triangle.conj().T
    columns = np.zeros(small.shape[::-1], complex)
    for first, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
        rows, others = small[first : first + size], np.delete(small, np.s_[first : first + size], axis=0)
        found = _regularised_columns(rows, others, chi) if chi else _null_space_columns(rows, others)
        found = found / np.linalg.norm(found, axis=0)
        order = np.argsort(-np.linalg.norm(rows @ found, axis=0), kind="stable")
        columns[:, first : first + len(order)] = found[:, order]
    return basis @ columns


def _textbook_columns(channel: np.ndarray, chi: float) -> np.ndarray:
    if chi:
        u, values, vh = np.linalg.svd(channel, full_matrices=False)
        return (vh.conj().T * (values / (values**2 + chi))) @ u.conj().T * channel.any(axis=1)
    columns = _block_columns(channel, np.ones(len(channel), int), 0.0)
    own = np.einsum("mn,nm->m", channel, columns)
    return columns / np.where(own != 0, own, 1)


def design_by_svd(
    channel: np.ndarray, users: np.ndarray, chi: float, rotate: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What `design_by_cholesky` gives, for one channel. A stream with no dimension left gets zeros."""
    columns = _block_columns(channel, users, chi) if rotate else _textbook_columns(channel, chi)
    directions, gains, norms2 = normalise_columns(channel[None], columns[None], users)
    return directions[0], gains[0], norms2[0]
