"""What each user gets behind its MMSE equaliser, and how each stream's power changes that.

With QAM a user's rate is the sum of its streams' information, as the probe measures it. With Gaussian symbols it is
the log-det rate. Rates are in nats, summed over the groups of subcarriers.
"""

import math

import numpy as np

from .jit import helper
from .rate_curve import at_sinr

_FAINTEST = 1e-12  # of what an antenna hears; a noise below it would leave no digits in the equaliser's error


@helper
def _whiten(covariance: np.ndarray, rows: np.ndarray, first: int, size: int, white: np.ndarray) -> float:
    """white = L⁻¹·rows[first:], for the Cholesky factor L that replaces the lower triangle. Returns ln det."""
    total = 0.0
    for a in range(size):
        for k in range(rows.shape[1]):
            white[a, k] = rows[first + a, k]
        pivot = covariance[a, a].real
        least = _FAINTEST * pivot / 2
        for b in range(a):
            for c in range(b):
                covariance[a, b] -= covariance[a, c] * covariance[b, c].conjugate()
            covariance[a, b] *= covariance[b, b].real
            pivot -= covariance[a, b].real ** 2 + covariance[a, b].imag ** 2
            for k in range(rows.shape[1]):
                white[a, k] -= covariance[a, b] * white[b, k]
        pivot = max(pivot, least)
        total += math.log(pivot)
        scale = 1 / math.sqrt(pivot)
        covariance[a, a] = scale  # the diagonal is held as reciprocals
        for k in range(rows.shape[1]):
            white[a, k] = complex(white[a, k].real * scale, white[a, k].imag * scale)
    return total


@helper
def _covariances(
    rows: np.ndarray, distortion: np.ndarray, noise: float, powers: np.ndarray, first: int, stop: int, work: np.ndarray
) -> None:
    """Of all that a user hears, and of the part that it does not want."""
    for a in range(first, stop):
        for b in range(first, a + 1):
            own, others = 0j, complex(distortion[a, b])
            for k in range(len(powers)):
                x, y = rows[a, k], rows[b, k]
                term = complex(x.real * powers[k], x.imag * powers[k]) * y.conjugate()
                if first <= k < stop:
                    own += term
                else:
                    others += term
            if a == b:
                others = max(others.real, 0.0) + max(noise, _FAINTEST * (own + others).real)
            work[0, a - first, b - first], work[1, a - first, b - first] = own + others, others


@helper
def _length2(white: np.ndarray, size: int, k: int) -> float:
    total = 0.0
    for a in range(size):
        total += white[a, k].real ** 2 + white[a, k].imag ** 2
    return total


@helper
def listen(link: tuple, powers: np.ndarray, weights: np.ndarray, work: np.ndarray, heard: tuple) -> None:
    """Fill in `heard`: each user's rate, and for each stream its SINR per unit of power and its price.

    The price is what a unit of its power takes from the other streams' rates, each user's counted at its weight.
    `work` is complex, (4, Nu, Nu).
    """
    effective, distortion, edges, noise, curve, is_qam = link
    rates, gains, prices = heard
    streams, white, apart = powers.shape[1], work[2], work[3]
    for user in range(len(rates)):
        rates[user] = 0
    for group in range(len(powers)):
        rows, power, price = effective[group], powers[group], prices[group]
        for k in range(streams):
            price[k] = 0
        for user in range(len(rates)):
            first, stop = edges[user], edges[user + 1]
            size = stop - first
            _covariances(rows, distortion[group], noise, power, first, stop, work)
            whole, wanted = _whiten(work[0], rows, first, size, white), 0.0
            for m in range(first, stop):
                length2 = _length2(white, size, m)
                error = max(1 - power[m] * length2, _FAINTEST / 2)
                gains[group, m] = length2 / error
                wanted += power[m] * length2
                if is_qam and power[m] > 0:
                    _, nats, slope = at_sinr(curve, power[m] * gains[group, m])
                    rates[user] += nats
                    harm = weights[user] * slope * power[m] / error**2
                    for k in range(streams):
                        overlap = 0j
                        for a in range(size):
                            overlap += white[a, k] * white[a, m].conjugate()
                        price[k] += (k != m) * harm * (overlap.real**2 + overlap.imag**2)
            if not is_qam:
                unwanted = _whiten(work[1], rows, first, size, apart)
                rates[user] += whole - unwanted if wanted > 1e-7 else wanted  # a faint rate keeps its digits
                for k in range(streams):
                    if not first <= k < stop:
                        price[k] += weights[user] * (_length2(apart, size, k) - _length2(white, size, k))
