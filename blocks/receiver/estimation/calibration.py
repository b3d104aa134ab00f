"""Reciprocity: the air is the same both ways, but an antenna's transmit and receive chains are not."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....common.errors import InputError
from ....common.notices import Warn
from ....common.text import list_indices
from ..synchronisation.signals import power

_ROUNDS = 30
_FAINT = 1e-3  # of the mean power: below it, an antenna's factor is mostly noise
_POOR_FIT = 0.01  # of the power; that much error holds a user's SINR near 20 dB plus the array's gain


class Reciprocity(NamedTuple):
    factors: np.ndarray
    misfit: float | None  # the share of the downlink's power that they do not explain; None for one measurement
    warnings: list[str]


def _measurements(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, complex)
    if not 1 <= array.ndim <= 3 or not array.size or not np.isfinite(array).all():
        raise InputError(
            f"{name} must be finite, and (Nb), (references, Nb) or (freq, references, Nb); got {array.shape}"
        )
    return array.reshape((1,) * (3 - array.ndim) + array.shape)


def calibrate(downlink: ArrayLike, uplink: ArrayLike) -> Reciprocity:
    down, up = _measurements("downlink", downlink), _measurements("uplink", uplink)
    if down.shape != up.shape:
        raise InputError(
            f"downlink is {np.shape(downlink)} and uplink is {np.shape(uplink)}, but both must have a row for each "
            "reference antenna; `cqa estimate --estimation uplink` writes the uplink that way"
        )
    if down.shape[1] > down.shape[2] == 1:
        raise InputError(f"the measurements are {np.shape(downlink)}, for one antenna; the antennas are the last axis")
    strengths = np.minimum(*(power(each).mean(axis=(0, 1)) / (power(each).mean() or 1) for each in (down, up)))
    if not strengths.all():
        raise InputError(f"antenna {list_indices(np.flatnonzero(strengths == 0))} was not heard, so it has no factor")
    # Each reference has chains and a phase of its own, so its row is fitted with a gain.
    gains = np.broadcast_to(np.eye(1, down.shape[1], power(up).sum(axis=(0, 2)).argmax()), down.shape[:2])[..., None]
    for _ in range(_ROUNDS):
        factors = _ratio(down, gains * up, axis=1)
        gains = _ratio(down, factors * up, axis=2)
    misfit = float(power(down - gains * factors * up).sum() / power(down).sum()) if down.shape[1] > 1 else None
    warnings = []
    if len(faint := np.flatnonzero(strengths < _FAINT)):
        warnings.append(
            Warn.weak_calibration(
                f"the factor of antenna {list_indices(faint)} may be noise: it is over 30 dB weaker than the others, "
                "one way or both. Check its chains, or move the reference"
            )
        )
    if misfit and misfit > _POOR_FIT:
        warnings.append(
            Warn.calibration_misfit(
                f"the measurements disagree: the factors leave {misfit:.1%} of the downlink's power unexplained; "
                "the channel moved between the two ways, or the pilots are too weak"
            )
        )
    return Reciprocity(
        _normalised(factors[:, 0], strengths.argmax())[0 if np.ndim(downlink) < 3 else slice(None)], misfit, warnings
    )


def _ratio(values: np.ndarray, model: np.ndarray, axis: int) -> np.ndarray:
    energy = power(model).sum(axis=axis, keepdims=True)
    return (values * model.conj()).sum(axis=axis, keepdims=True) / np.where(energy > 0, energy, 1)


def _normalised(factors: np.ndarray, anchor: Any) -> np.ndarray:
    """Without a phase that all antennas share, they are smooth over the subcarriers."""
    sizes = np.sqrt(power(factors).mean(axis=1, keepdims=True))
    return factors * np.exp(-1j * np.angle(factors[:, anchor, None])) / np.where(sizes > 0, sizes, 1)


def calibration_factors(downlink: ArrayLike, uplink: ArrayLike) -> np.ndarray:
    """The factors c with downlink ∝ uplink·diag(c), at a mean square of 1: (Nb), or (freq, Nb).

    Both arguments are estimates between the array and a reference node: (Nb), (references, Nb) or
    (freq, references, Nb). Each reference antenna, or each repeat, may have a gain and a phase of its own.

    Example:
        >>> calibration_factors([2, 2j], [1, -1]).round(6).tolist() == [1, -1j]
        True
    """
    return calibrate(downlink, uplink).factors
