"""Calibration files: a complex factor for each antenna, or for each frequency and antenna."""

import numpy as np

from ...common.errors import InputError
from ..core.ports import ERROR_VARIANCE, Updates
from ..kernels.interpolation import interpolate
from .formats.contents import open_contents
from .formats.parts import choose_array


def read_factors(path: str, antennas: int, subcarriers: int | None) -> np.ndarray:
    """(Nb) for narrowband; else (subcarriers, Nb), from points that lie evenly over the band."""
    array = choose_array(open_contents(path), None)
    shape = tuple(size for size in array.shape if size > 1) or (1,)
    shape += (1,) * (antennas == 1 and shape[-1] > 1)
    if shape[-1] != antennas or len(shape) > 2:
        raise InputError(f"{path} has shape {array.shape}, but a calibration is ({antennas}) or (freq, {antennas})")
    factors = np.asarray(array[:], complex).reshape(-1, antennas)
    if not np.isfinite(factors).all() or not factors.any(axis=0).all():
        raise InputError(f"{path} holds a factor that is zero, NaN or infinite")
    if subcarriers is None and len(factors) > 1:
        raise InputError(f"{path} has factors for {len(factors)} frequencies, but the estimates have only one")
    return factors[0] if subcarriers is None else interpolate(factors[None], subcarriers)[0]


def calibrated(estimates: Updates, factors: np.ndarray | None) -> Updates:
    """Estimates (Nu, Nb) or (subcarriers, Nu, Nb), with each antenna's column times its factor."""
    if factors is None:
        return estimates
    metadata = {
        name: values * np.mean(abs(factors) ** 2) if name == ERROR_VARIANCE else values
        for name, values in estimates.extra.items()
    }
    return Updates(estimates.index, estimates.value * factors[..., None, :], **metadata)
