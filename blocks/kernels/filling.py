"""Mercury/water-filling of streams whose gains and prices are held: for the best sum, or for equal users' rates.

A stream of gain g is filled until its rate's slope, g·exp(−depth), has fallen to what its power costs. Arrays are
(groups, Nu), the powers add up to their number, and a stream of zero gain gets none.
"""

import math

import numpy as np

from .jit import helper, inline
from .rate_curve import at_depth, at_sinr

_MOST_STEPS = 80
_NEARLY_FULL = 0.998  # of the bits that a user's alphabet holds


@inline
def _next_guess(guess: float, low: float, high: float) -> float:
    return guess if low < guess < high else (low + high) / 2


@helper
def fill_for_sum(curve: np.ndarray, gains: np.ndarray, prices: np.ndarray, powers: np.ndarray) -> None:
    """Power costs μ + price. The search is for the level −ln μ, since μ underflows where QAM saturates."""
    groups, streams = gains.shape
    cheapest, strongest, high = math.inf, 0.0, 0.0
    for group in range(groups):
        for m in range(streams):
            if gains[group, m] > 0:
                strongest = max(strongest, gains[group, m])
                if prices[group, m] < cheapest:  # at this level, that stream alone takes all the power
                    cheapest, high = prices[group, m], gains[group, m]
    high = at_sinr(curve, high * gains.size)[0] + math.log(strongest / high)
    low, level = 0.0, min(at_sinr(curve, strongest)[0], high)  # counted from where the strongest can open
    for _ in range(_MOST_STEPS):
        used = slope = 0.0
        base = strongest * math.exp(-min(level, 600.0))
        for group in range(groups):
            for m in range(streams):
                gain, share = gains[group, m], base / (base + max(prices[group, m] - cheapest, 0.0))
                depth = level + math.log(share * (gain / strongest)) if gain > 0 and share > 0 else 0.0
                powers[group, m] = 0
                if depth > 0:
                    sinr, _, rise, _ = at_depth(curve, depth)
                    powers[group, m] = sinr / gain
                    used, slope = used + sinr / gain, slope + share * rise / gain
        if abs(used - gains.size) < 1e-7 * used:
            return
        low, high = (level, high) if used < gains.size else (low, level)
        level = _next_guess(level + (gains.size - used) / slope if slope > 0 else high, low, high)


@inline
def standing(rate: float, full: float, top: float) -> float:
    """The rate by which users are compared. A user that nears its `full` rate counts as nearing `top`, the largest.

    So a small user whose QAM saturates does not hold the others down to its own rate.
    """
    knee = _NEARLY_FULL * full
    return rate if rate <= knee else knee + (rate - knee) * (top - knee) / (full - knee)


@helper
def _pour(vessel: tuple, user: int, level: float, powers: np.ndarray) -> tuple[float, float, float, float]:
    """One user's power and rate at a level, and their slopes. Where power is even, the level is that power."""
    curve, gains, bottoms, edges, is_even = vessel
    used = rate = used_slope = rate_slope = 0.0
    for group in range(len(gains)):
        for m in range(edges[user], edges[user + 1]):
            gain, power = gains[group, m], 0.0
            if gain > 0 and is_even:
                _, nats, slope = at_sinr(curve, gain * level)
                power, rate, used_slope, rate_slope = level, rate + nats, used_slope + 1, rate_slope + gain * slope
            elif gain > 0 and level >= bottoms[group, m]:
                sinr, nats, rise, slope = at_depth(curve, level - bottoms[group, m])
                power, rate, used_slope, rate_slope = (
                    sinr / gain,
                    rate + nats,
                    used_slope + rise / gain,
                    rate_slope + slope,
                )
            powers[group, m] = power
            used += power
    return used, rate, used_slope, rate_slope


@helper
def _reach(
    vessel: tuple, user: int, wanted: float, level: float, high: float, powers: np.ndarray
) -> tuple[float, float, float]:
    """The level at which a user has the `wanted` rate, the power that this takes, and the power for a further nat."""
    low, level = 0.0, _next_guess(level, 0.0, high) if wanted > 0 else 0.0
    used = used_slope = rate_slope = 0.0
    for _ in range(_MOST_STEPS):
        used, rate, used_slope, rate_slope = _pour(vessel, user, level, powers)
        move = (wanted - rate) / rate_slope
        if wanted <= 0 or abs(move) < 1e-6 * level or high - low < 1e-6 * level:
            break
        low, high = (level, high) if rate < wanted else (low, level)
        level = _next_guess(level + move, low, high)
    return level, used, used_slope / rate_slope


@helper
def fill_for_fairness(
    vessel: tuple, fulls: np.ndarray, offsets: np.ndarray, guess: float, search: np.ndarray, powers: np.ndarray
) -> float:
    """Bring all users to one `standing`, each at a level of its own and at the least cost. Returns that standing.

    The vessel's `bottoms` come in as the costs. A user's rate is that of its streams plus its offset. `search` is
    (3, users): the levels, which the next call starts from; their limits; and the ln of each user's weight.
    """
    curve, gains, bottoms, edges, is_even = vessel
    levels, limits, log_weights = search[0], search[1], search[2]
    top = 0.0
    for full in fulls:
        top = max(top, full)
    low, high = 0.0, top * (1 - 1e-6)
    for user in range(len(fulls)):
        lowest, best = math.inf, 0.0
        for group in range(len(gains)):
            for m in range(edges[user], edges[user + 1]):
                if gains[group, m] > 0:
                    bottoms[group, m] = math.log(bottoms[group, m] / gains[group, m])
                    if bottoms[group, m] < lowest:
                        lowest, best = bottoms[group, m], gains[group, m]
        for group in range(len(gains)):
            for m in range(edges[user], edges[user + 1]):
                bottoms[group, m] -= lowest  # which keeps a level's digits at very low SNR
        limits[user] = gains.size if is_even else at_sinr(curve, best * gains.size)[0]  # it then takes all the power
        log_weights[user] = lowest if best > 0 else -math.inf
        most = _pour(vessel, user, limits[user], powers)[1] + offsets[user]
        if best > 0:
            high = min(high, standing(most, fulls[user], top))
    common = _next_guess(guess, low, high)
    for _ in range(_MOST_STEPS):
        used = slope = 0.0
        for user in range(len(fulls)):
            if log_weights[user] > -math.inf:
                knee = _NEARLY_FULL * fulls[user]
                share = 1.0 if common <= knee else (fulls[user] - knee) / (top - knee)
                wanted = min(common, knee) + max(common - knee, 0.0) * share - offsets[user]
                levels[user], power, per_nat = _reach(vessel, user, wanted, levels[user], limits[user], powers)
                used, slope = used + power, slope + share * per_nat
        if abs(used - gains.size) < 1e-5 * used or high - low < 1e-8 * high:
            break
        low, high = (common, high) if used < gains.size else (low, common)
        common = _next_guess(common + math.log(gains.size / used) * used / slope if used > 0 else high, low, high)
    for user in range(len(fulls)):
        log_weights[user] += levels[user]
    return common
