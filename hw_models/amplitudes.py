"""A DAC bank's input that is not Gaussian, described by how often each amplitude comes."""

from functools import cache

import numpy as np

AMPLITUDES = "amplitudes"  # in a loading's metadata: (Nb, BINS), each antenna's share of samples in each bin
POWER_GAIN = "power_gain"  # there and in a DAC's state: by how much a predistorter has raised the power that they give
BINS, BIN_WIDTH = 128, 1 / 16  # amplitudes count in the RMS over all antennas at full load; the last bin has no end
CENTRES = (np.arange(BINS) + 0.5) * BIN_WIDTH
_EDGES = np.arange(BINS + 1) * BIN_WIDTH
_FACTORS = 1.03 ** np.arange(-30, 13)  # on a Gaussian input's step
# Some peaks escape any trial, as where symbols meet. For them, the step is chosen as if this share were Gaussian.
_GAUSSIAN_SHARE = 0.02


def amplitude_shares(amplitudes: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """(Nb, BINS) for (samples, Nb) amplitudes, each of which counts by its weight."""
    antennas = amplitudes.shape[1]
    places = np.minimum(amplitudes / BIN_WIDTH, BINS - 1).astype(np.int64) + BINS * np.arange(antennas)
    counts = np.bincount(places.ravel(), None if weights is None else weights.ravel(), antennas * BINS)
    counts = counts.reshape(antennas, BINS)
    return counts / counts.sum(axis=1, keepdims=True).clip(1e-300)


@cache
def _onto_a_rail() -> np.ndarray:
    """(amplitudes, bins): where |I| falls, if every phase is as likely."""
    return np.diff(np.arcsin(np.minimum(_EDGES / CENTRES[:, None], 1)), axis=1) * (2 / np.pi)


def _bin_means(bits: np.ndarray, step: np.ndarray) -> np.ndarray:
    """(3, ..., BINS): the means of u², u·Q(u) and Q(u)² over each bin, from their integrals."""
    step = np.maximum(step, 1e-12)[..., None]
    below = np.minimum(_EDGES // step, 2.0 ** (bits[..., None] - 1) - 1)  # whole steps
    whole, level, start = step**3 * (4 * below**3 - below) / 12, step * (below + 0.5), step * below
    crossed, squared = whole + level * (_EDGES**2 - start**2) / 2, whole + level**2 * (_EDGES - start)
    return np.diff(np.broadcast_arrays(_EDGES**3 / 3, crossed, squared)) / BIN_WIDTH


def stated_moments(
    bits: np.ndarray, step: np.ndarray, shares: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Like `gaussian_moments`, for inputs that are shaped like the `shares` and have this σ on a rail."""
    rails = shares @ _onto_a_rail()
    stated = np.sqrt(rails @ (CENTRES**2 + BIN_WIDTH**2 / 12))
    power, crossed, squared = (_bin_means(bits, step * stated / sigma.clip(1e-300)) * rails).sum(axis=-1)
    return crossed / power.clip(1e-300), squared / power.clip(1e-300)


def step_factors(bits: np.ndarray, step: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """What turns a Gaussian input's steps (..., Nb) into those with the least error. Equal DACs stay equal."""
    factors = np.ones(step.shape)
    for update in np.ndindex(step.shape[:-1]):
        for own_bits, own_step in set(zip(bits.tolist(), step[update].tolist(), strict=True)):
            is_alike = (bits == own_bits) & (step[update] == own_step)
            pooled = shares[update][is_alike].mean(axis=0)
            rayleigh = -np.diff(np.exp(-(_EDGES**2) / max(pooled @ CENTRES**2, BIN_WIDTH**2)))
            rails = (pooled + _GAUSSIAN_SHARE * rayleigh) @ _onto_a_rail()
            power, crossed, squared = _bin_means(np.array(own_bits), own_step * _FACTORS) @ rails
            factors[update][is_alike] = _FACTORS[(power - 2 * crossed + squared).argmin()]
    return factors
