"""The covariance of a DAC bank's distortion on each subcarrier of an OFDM symbol.

The inputs' correlation over antennas and time lags is the inverse transform of P[f]·P[f]ᴴ. Mehler's series turns
each entry into that of the distortion, as in `distortion`, and a transform over the lags gives the subcarriers.
"""

import numpy as np
from scipy import fft

from ...hw_models.bank import Calibration
from .distortion import series_row, series_terms
from .jit import INTEGER, kernel, reads, writes
from .simd import WIDE


@kernel(reads("c8", 2), INTEGER, reads("f4", 2), reads("f8", 1), reads("f8", 1), writes("c8", 2))
def _over_lags(
    correlation: np.ndarray, antenna: int, terms: np.ndarray, tails: np.ndarray, fineness: np.ndarray, out: np.ndarray
) -> None:
    for lag in range(len(correlation)):
        series_row(correlation, lag, antenna, terms, tails, fineness, out)


def subcarrier_distortion(
    precoders: np.ndarray, offsets: np.ndarray, size: int, bits: np.ndarray, calibration: Calibration
) -> np.ndarray:
    """C_d[f], (subcarriers, Nb, Nb), for precoders (subcarriers, Nb, Nu) on the bins `offsets` of a transform.

    `calibration` is the bank's for one update, with a leading axis of 1.
    """
    count, antennas, _ = precoders.shape
    (hermite,), (fineness,), (power,) = *series_terms(bits, calibration), calibration.distortion
    if len(power) != antennas:
        raise ValueError(f"precoders {precoders.shape} do not suit {len(power)} DACs")
    hermite = np.where(abs(hermite) > 1e-12, hermite, 0)  # subnormal products are slow
    terms = np.pad(hermite.T.repeat(2, axis=1), ((0, 0), (0, WIDE))).astype(np.float32, order="C")
    tails = np.sqrt(np.maximum(power - (hermite**2).sum(axis=1), 0))
    norms = np.sqrt((abs(precoders) ** 2).sum(axis=(0, 2)))
    unit = (precoders / np.where(norms > 0, norms, 1)[:, None]).astype(np.complex64)
    covariance = unit @ unit.conj().swapaxes(1, 2)  # the inputs', and row by row it becomes the distortion's
    spectrum, lags = np.zeros((size, antennas), np.complex64), np.empty((size, antennas), np.complex64)
    for antenna in range(antennas):
        spectrum[offsets] = covariance[:, antenna]
        _over_lags(fft.ifft(spectrum, axis=0, norm="forward"), antenna, terms, tails, fineness, lags)
        lags[0, antenna] = power[antenna]
        covariance[:, antenna] = fft.fft(lags, axis=0)[offsets] * (count / size)
    return covariance
