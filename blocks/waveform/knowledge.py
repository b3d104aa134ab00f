"""How much of the true channel an estimate holds while it is in use."""

import numpy as np
from scipy.special import j0

from .wideband import Wideband

_AGES = 4  # moments between two updates at which an ageing estimate is judged


def mean_gain(channels: np.ndarray) -> float:
    """The mean |h|²."""
    rails = np.ascontiguousarray(channels).view(channels.real.dtype)
    return np.einsum("...i,...i->...", rails, rails).mean() / channels.shape[2]


def knowledge(wideband: Wideband, estimate: np.ndarray, gain: float, error: float) -> tuple[np.ndarray, np.ndarray]:
    """At each age: the share of the estimate's power that is in the true channel, and the mean |h|² of the rest.

    The estimate has a matrix for each group of subcarriers, a `mean_gain`, and an `error` of this variance.
    """
    ages = (np.arange(_AGES) + 0.5) / _AGES * wideband.update_s if wideband.doppler else np.zeros(1)
    likeness = j0(2 * np.pi * wideband.doppler * ages) ** 2  # of the channel to what it was, by Clarke
    trust = max(1 - error / gain, 0.05) if gain else 1.0
    unknown = trust * error
    if 1 < len(estimate) < wideband.grid.subcarriers:  # the response is taken to move evenly across each group
        unknown += max(mean_gain(np.diff(estimate, axis=0)) - 2 * error, 0) / 12
    known = trust**2 * likeness
    return known, unknown + (trust**2 - known) * gain
