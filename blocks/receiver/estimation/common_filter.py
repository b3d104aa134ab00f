"""A flat channel behind one filter that all transmitters share, as the radios' own filters are.

It has few unknowns, so any pilots that give a flat channel give this too.
"""

from typing import NamedTuple

import numpy as np

from ..synchronisation.signals import power

DELAYS = np.arange(-12, 13)
_ROUNDS = 3
_FEWEST_ROWS = 3  # for each unknown


class CommonFilter(NamedTuple):
    taps: np.ndarray  # (delays, receivers, transmitters)
    noise: np.ndarray  # of each receiver: the variance of what the fit leaves
    signal: np.ndarray  # the same for what it explains
    error: np.ndarray  # the variance of an entry of the response


def _shifted(signal: np.ndarray) -> np.ndarray:
    """(rows, …, delays), for the rows that no sample from outside the pilots reaches."""
    return np.lib.stride_tricks.sliding_window_view(signal, len(DELAYS), axis=0)[..., ::-1]


def fit_common_filter(pilots: np.ndarray, received: np.ndarray, flat: np.ndarray) -> CommonFilter | None:
    """For `received` in step with the `pilots`, and its `flat` channel (receivers, transmitters). None if too short."""
    reach, unknowns = DELAYS[-1], len(DELAYS) + pilots.shape[1] - 1
    heard = received[reach : len(pilots) - reach]
    if len(heard) < _FEWEST_ROWS * unknowns:
        return None
    taps, left, growth = [], [], []
    for own, channel in zip(heard.T, flat, strict=True):
        for _ in range(_ROUNDS):
            shared = np.linalg.lstsq(_shifted(pilots @ channel), own, rcond=1e-4)[0]
            filtered = _shifted(pilots) @ shared
            inverse = np.linalg.pinv(filtered.conj().T @ filtered, hermitian=True)
            channel = inverse @ (filtered.conj().T @ own)
        taps.append(np.outer(shared, channel))
        left.append(power(own - filtered @ channel).sum())
        growth.append(inverse.diagonal().real.mean() * power(shared).sum() * unknowns / pilots.shape[1])
    noise = np.maximum(np.array(left) / (len(heard) - unknowns), 1e-14 * power(heard).mean(axis=0) + 1e-200)
    signal = np.maximum(power(received[: len(pilots)]).mean(axis=0) - noise, 0)
    return CommonFilter(np.stack(taps, axis=1), noise, signal, noise * growth)
