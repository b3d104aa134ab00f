"""A flat channel behind one filter that all transmitters share, as the radios' own filters are.

It has few unknowns, so any pilots that give a flat channel give this too.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..synchronisation.signals import power

DELAYS = np.arange(-12, 13)
_ROUNDS = 3
_FEWEST_ROWS = 3  # for each unknown


class CommonFilter(NamedTuple):
    taps: np.ndarray  # (delays, receivers, transmitters)
    noise: np.ndarray  # of each receiver: the variance of what the fit leaves
    signal: np.ndarray  # the same for what it explains
    error: np.ndarray  # the variance of an entry of the response


def _best_filter(signal: np.ndarray, heard: np.ndarray) -> np.ndarray:
    """That turns `signal` into what was `heard` in the rows that no sample from outside the pilots reaches."""
    shifted = np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(signal, len(DELAYS))[:, ::-1])
    adjoint = shifted.conj().T
    return np.linalg.pinv(adjoint @ shifted, 1e-8, hermitian=True) @ (adjoint @ heard)


def fit_common_filter(pilots: np.ndarray, received: np.ndarray, flat: np.ndarray) -> CommonFilter | None:
    """For `received` in step with the `pilots`, and its `flat` channel (receivers, transmitters). None if too short."""
    reach, unknowns = DELAYS[-1], len(DELAYS) + pilots.shape[1] - 1
    heard = received[reach : len(pilots) - reach]
    if len(heard) < _FEWEST_ROWS * unknowns:
        return None
    taps, left, growth, size = [], [], [], fft.next_fast_len(len(pilots))
    spectra = fft.fft(pilots.T, size)
    for own, channel in zip(heard.T, flat, strict=True):
        for _ in range(_ROUNDS):
            shared = _best_filter(pilots @ channel, own)
            filtered = fft.ifft(spectra * fft.fft(shared, size), overwrite_x=True)[:, 2 * reach : len(pilots)].T
            inverse = np.linalg.pinv(filtered.conj().T @ filtered, hermitian=True)
            channel = inverse @ (filtered.conj().T @ own)
        taps.append(np.outer(shared, channel))
        left.append(power(own - filtered @ channel).sum())
        growth.append(inverse.diagonal().real.mean() * power(shared).sum() * unknowns / pilots.shape[1])
    noise = np.maximum(np.array(left) / (len(heard) - unknowns), 1e-14 * power(heard).mean(axis=0) + 1e-200)
    signal = np.maximum(power(received[: len(pilots)]).mean(axis=0) - noise, 0)
    return CommonFilter(np.stack(taps, axis=1), noise, signal, noise * growth)
