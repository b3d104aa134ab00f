"""The EVM of a transmitter alone: what it delivers, against what a perfect one would with the same precoder."""

import numpy as np

from ..core.system import has_power, sum_by_user


def fit_gains(ideal: np.ndarray, delivered: np.ndarray) -> np.ndarray:
    """For two or more symbols on axis 0: the energy that one gain explains at each place, and that of the error.

    A gain also fits one symbol's worth of the error, which is given back.
    """
    count, conjugate = len(ideal), ideal.conj()
    energy = (conjugate * ideal).real.sum(axis=0)
    gains = (conjugate * delivered).sum(axis=0) / np.where(energy > 0, energy, 1)
    left = delivered - gains * ideal
    error = (left.real**2 + left.imag**2).sum(axis=0) * (count / (count - 1))
    return np.array([abs(gains) ** 2 * energy - error / count, error])


def correlations(ideal: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """(3, subcarriers), over the symbols and antennas of both: for `useful_share`."""
    return np.array(
        [(a.conj() * b).sum(axis=(0, 2)) for a, b in ((ideal, ideal), (ideal, sent), (sent, sent))], complex
    )


def useful_share(sums: np.ndarray) -> float:
    """Of the power that is sent: what one gain on each subcarrier explains."""
    own, crossed, whole = abs(sums)
    return float((crossed**2 / np.where(own > 0, own, 1)).sum() / whole.sum())


def served_places(precoders: np.ndarray, sent: np.ndarray, users: tuple[int, ...]) -> np.ndarray:
    """(subcarriers, users): where a user is sent something, of these (symbols, subcarriers, Nu)."""
    has_beam = np.repeat(has_power(precoders[None])[0], sent.shape[1] // len(precoders), axis=0)
    return sum_by_user(has_beam & sent.any(axis=0), users) > 0


def weighted_errors(fits: np.ndarray, is_served: np.ndarray, users: tuple[int, ...]) -> np.ndarray:
    """(3, users), from `fit_gains` at both ends of the window: each end's EVM², times the weight in the last row.

    Every stream counts alike, however strong its user's channel.
    """
    explained, errors = (sum_by_user(fits, users) * is_served).sum(axis=2).swapaxes(0, 1)
    weights = is_served.mean(axis=0) * users
    # Where the error drowns all of the signal, the gains explain nothing but chance.
    return np.array([*(weights * errors / np.maximum(explained, 1e-2 * errors + 1e-300)), weights])
