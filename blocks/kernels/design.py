"""Linear precoder design: from channel estimates to unit directions and their gains."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputError
from .columns import normalise_columns
from .design_cholesky import design_by_cholesky
from .design_svd import design_by_svd


class Beams(NamedTuple):
    """A precoder before power allocation. A stream with no dimension left is zero throughout."""

    directions: np.ndarray  # (..., Nb, Nu), unit-norm columns V with (H·V)_mm real and non-negative
    gains: np.ndarray  # (..., Nu), φ: the norm of the stream's own user's channel times its column
    weights: np.ndarray  # (..., Nu), the shares of power under `equal` allocation, up to a factor


def check_dimensions(method: str, streams: int, antennas: int) -> None:
    if method in ("bd", "zf") and streams > antennas:
        raise InputError(
            f"precoder {method} needs at least as many transmit as receive antennas, but there are "
            f"{streams} receive and {antennas} transmit antennas. rbd and mmse work with fewer; "
            "if a channel file is transposed, name its axes, as in --axes tx,rx or time,tx,rx"
        )


def design_beams(estimate: ArrayLike, users: Sequence[int], method: str = "bd", regulariser: ArrayLike = 0.0) -> Beams:
    """Design `bd`, `rbd`, `zf`, `mmse` or `mrt` beams for channel estimates of shape (..., Nu, Nb).

    `users` lists each user's antenna count. `regulariser` is χ for `rbd` and `mmse`, one value or one per
    channel; the paper's is N0. Well-conditioned channels take one Cholesky factorisation, others SVDs.

    >>> design_beams([[3, 0, 0], [0, 2, 0]], users=[1, 1]).gains
    array([3., 2.])
    """
    if method not in ("bd", "rbd", "zf", "mmse", "mrt"):
        raise InputError(f"unknown precoder {method!r}; use bd, rbd, zf, mmse or mrt")
    estimate, sizes = np.asarray(estimate), np.array(users, np.int64, ndmin=1)
    if estimate.ndim < 2 or sizes.sum() != estimate.shape[-2] or sizes.min() < 1:
        raise InputError(f"a channel of shape {estimate.shape} is not (..., Nu, Nb) for users of sizes {users}")
    *batch, streams, antennas = estimate.shape
    check_dimensions(method, streams, antennas)
    channels = np.ascontiguousarray(estimate, np.complex128).reshape(-1, streams, antennas)
    chis = np.zeros(batch)
    if method in ("rbd", "mmse"):
        chis[...] = regulariser
        if not (chis > 0).all():
            raise InputError(f"precoder {method} needs a positive regulariser, got {regulariser!r}")
    directions, gains, weights = _design(channels, sizes, method, chis.reshape(-1))
    shape = (*batch, streams)
    return Beams(directions.reshape(*batch, antennas, streams), gains.reshape(shape), weights.reshape(shape))


def _design(channels: np.ndarray, sizes: np.ndarray, method: str, chis: np.ndarray) -> tuple[np.ndarray, ...]:
    if method == "mrt":
        _check_finite(channels)
        return normalise_columns(channels, channels.conj().swapaxes(1, 2), sizes)
    rotate = method in ("bd", "rbd")
    directions, gains, norms2, trusted = design_by_cholesky(channels, sizes, chis, rotate)
    for i in np.flatnonzero(~trusted):
        _check_finite(channels[i])
        directions[i], gains[i], norms2[i] = design_by_svd(channels[i], sizes, chis[i], rotate)
    return directions, gains, (gains > 0).astype(float) if rotate else norms2


def _check_finite(channel: np.ndarray) -> None:
    if not np.isfinite(channel).all():
        raise InputError("the channel estimate holds NaN or infinite values")
