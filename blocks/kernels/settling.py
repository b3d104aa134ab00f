"""The powers of `qam` and `fair` for a link whose DACs are held: filling, repeated until the interference settles."""

import math
from typing import NamedTuple

import numpy as np

from .bit_errors import RAIL_BITS
from .filling import fill_for_fairness, fill_for_sum, standing
from .jit import BOOLEAN, INTEGER, REAL, helper, kernel, reads, writes
from .rate_curve import NATS, at_sinr, rate_curve
from .stream_rates import listen

_ENOUGH = 1e-5  # a round that promises less than this share of the score is the last
_LINK = (reads("c8", 3), reads("c8", 3), reads("i8", 1), REAL, reads("f8", 2), BOOLEAN)


@helper
def _score(rates: np.ndarray, fulls: np.ndarray, is_fair: bool) -> float:
    """The sum of the rates, or the least standing among the users that can be served."""
    total, top, least = 0.0, 0.0, math.inf
    for user in range(len(rates)):
        total, top = total + rates[user], max(top, fulls[user])
    for user in range(len(rates)):
        if fulls[user] > 0:
            least = min(least, standing(rates[user], fulls[user], top))
    return least if is_fair else total


@kernel(*_LINK, reads("f8", 3), reads("f8", 1), BOOLEAN, writes("f8", 2), writes("f8", 1))
def _rate(
    effective: np.ndarray, distortion: np.ndarray, edges: np.ndarray, noise: float, curve: np.ndarray, is_qam: bool,
    tries: np.ndarray, fulls: np.ndarray, is_fair: bool, rates: np.ndarray, scores: np.ndarray,
) -> None:  # fmt: skip
    count, groups, streams = tries.shape
    work, unused = np.empty((4, streams, streams), np.complex128), np.empty((2, groups, streams))
    weights = np.zeros(len(fulls))
    for i in range(count):
        first = i * groups % len(effective)
        link = (effective[first : first + groups], distortion[first : first + groups], edges, noise, curve, is_qam)
        listen(link, tries[i], weights, work, (rates[i], unused[0], unused[1]))
        scores[i] = _score(rates[i], fulls, is_fair)


@helper
def _hear(link: tuple, held: tuple, powers: np.ndarray, weights: np.ndarray, work: np.ndarray, heard: tuple) -> None:
    """`listen`, with the drift of the DACs' terms, and with no gain for a stream that may have no power."""
    is_usable, start, drift = held
    rates, gains, prices = heard
    listen(link, powers, weights, work, heard)
    for group in range(len(powers)):
        for m in range(powers.shape[1]):
            gains[group, m] *= is_usable[group, m] and gains[group, m] > 1e-100
    for m in range(len(drift)):
        for user in range(len(rates)):
            rates[user] += drift[m, user] * (powers[0, m] - start[0, m])
            prices[0, m] -= drift[m, user] * weights[user]


@helper
def _mix(here: np.ndarray, target: np.ndarray, step: float, out: np.ndarray) -> None:
    """A step towards the target, which is brought to the power limit."""
    total = 0.0
    for group in range(len(here)):
        for m in range(here.shape[1]):
            total += target[group, m]
    scale = here.size / total if 0 < total < math.inf else 0.0
    for group in range(len(here)):
        for m in range(here.shape[1]):
            old = here[group, m]
            out[group, m] = (1 - step) * old + step * scale * target[group, m] if scale else old


@helper
def _copy(source: np.ndarray, out: np.ndarray) -> None:
    for group in range(len(source)):
        for m in range(source.shape[1]):
            out[group, m] = source[group, m]


@kernel(*_LINK, reads("?", 2), reads("f8", 2), reads("f8", 2), INTEGER, writes("f8", 2), writes("f8", 1))
def _settle_sum(
    effective: np.ndarray, distortion: np.ndarray, edges: np.ndarray, noise: float, curve: np.ndarray, is_qam: bool,
    is_usable: np.ndarray, start: np.ndarray, drift: np.ndarray, rounds: int, best: np.ndarray, score: np.ndarray,
) -> None:  # fmt: skip
    """Each round fills at the latest prices, and shortens its step until the sum rises."""
    groups, streams = start.shape
    link, held = (effective, distortion, edges, noise, curve, is_qam), (is_usable, start, drift)
    work, tables = np.empty((4, streams, streams), np.complex128), np.empty((4, groups, streams))
    gains, prices, target, tried = tables[0], tables[1], tables[2], tables[3]
    rates, weights = np.empty(len(edges) - 1), np.empty(len(edges) - 1)
    for user in range(len(weights)):
        weights[user] = 1
    _copy(start, tried)
    score[0], step = -math.inf, 1.0
    for _ in range(rounds):
        _hear(link, held, tried, weights, work, (rates, gains, prices))
        rise = _score(rates, weights, False) - score[0]
        if rise > 0:
            score[0] = _score(rates, weights, False)
            _copy(tried, best)
            if rise < _ENOUGH * step * score[0]:
                return
            fill_for_sum(curve, gains, prices, target)
            step = min(1.5 * step, 1.0)
        elif step < 0.003 or rise > -1e-3 * _ENOUGH * score[0]:
            return
        else:
            step *= 0.4
        _mix(best, target, step, tried)


@helper
def _costs(link: tuple, powers: np.ndarray, weights: np.ndarray, heard: tuple, offsets: np.ndarray) -> None:
    """Turn the prices into costs, by adding what power itself is worth. Find what each rate has beyond its streams'."""
    edges, curve = link[2], link[4]
    rates, gains, prices = heard
    earned = paid = 0.0
    for user in range(len(rates)):
        offsets[user] = rates[user]
        for group in range(len(powers)):
            for m in range(edges[user], edges[user + 1]):
                sinr = gains[group, m] * powers[group, m]
                _, nats, slope = at_sinr(curve, sinr)
                offsets[user] -= nats
                earned, paid = earned + weights[user] * slope * sinr, paid + prices[group, m] * powers[group, m]
    for group in range(len(powers)):
        for m in range(powers.shape[1]):
            cost = prices[group, m] * powers.size + earned - paid
            prices[group, m] = max(cost / earned, 0.01) if earned > 1e-200 else 1.0


@helper
def _damped(step: float, here: np.ndarray, target: np.ndarray, moves: np.ndarray) -> float:
    """Aitken's rule: a move that turns back on the one before shortens the step."""
    along = length2 = 0.0
    for group in range(len(here)):
        for m in range(here.shape[1]):
            move = (target[group, m] - here[group, m]) / (target[group, m] + here[group, m] + 1e-300)
            along, length2 = along + move * moves[group, m], length2 + moves[group, m] ** 2
            moves[group, m] = move
    return min(max(step / max(1 - along / length2, 0.5), 0.1), 1.0) if length2 > 0 else step


@kernel(
    *_LINK, reads("?", 2), reads("f8", 2), reads("f8", 2), INTEGER, writes("f8", 2), writes("f8", 1),
    reads("f8", 1), BOOLEAN, writes("f8", 1),
)  # fmt: skip
def _settle_fair(
    effective: np.ndarray, distortion: np.ndarray, edges: np.ndarray, noise: float, curve: np.ndarray, is_qam: bool,
    is_usable: np.ndarray, start: np.ndarray, drift: np.ndarray, rounds: int, best: np.ndarray, score: np.ndarray,
    fulls: np.ndarray, is_even: bool, weights: np.ndarray,
) -> None:  # fmt: skip
    """The weights are the users' Lagrange multipliers. The least rate may dip on the way, so the best is kept."""
    groups, streams = start.shape
    link, held = (effective, distortion, edges, noise, curve, is_qam), (is_usable, start, drift)
    work, tables = np.empty((4, streams, streams), np.complex128), np.zeros((5, groups, streams))
    gains, costs, target, here, moves = tables[0], tables[1], tables[2], tables[3], tables[4]
    rates, offsets, search = np.empty(len(fulls)), np.empty(len(fulls)), np.zeros((3, len(fulls)))
    _copy(start, here)
    score[0], step, common, settled = -math.inf, 1.0, 0.0, 0
    for _ in range(rounds):
        _hear(link, held, here, weights, work, (rates, gains, costs))
        least = _score(rates, fulls, True)
        if least > score[0]:
            score[0] = least
            _copy(here, best)
        settled = settled + 1 if abs(common - least) < 5 * _ENOUGH * common else 0
        if settled == 2:  # the second time, the prices are those of these weights
            return
        _costs(link, here, weights, (rates, gains, costs), offsets)
        vessel = (curve, gains, costs, edges, is_even)
        common = fill_for_fairness(vessel, fulls, offsets, common if common > 0 else least, search, target)
        _mix(here, target, 1.0, target)
        step = _damped(step, here, target, moves)
        _mix(here, target, step, here)
        largest, total = -math.inf, 0.0
        for user in range(len(weights)):
            largest = max(largest, search[2, user])
        for user in range(len(weights)):
            total += math.exp(search[2, user] - largest)
        for user in range(len(weights)):
            weights[user] += step * (math.exp(search[2, user] - largest) / total - weights[user])


class Objective(NamedTuple):
    """What an allocation maximises."""

    modulation: str
    is_fair: bool = False  # the least of the users' rates, and not their sum
    is_even: bool = False  # `fair` gives a user one power, on all its streams and groups


class Settler:
    """For one update. `is_usable` (groups, Nu) marks the streams that may have power. Scores are in bit/s/Hz."""

    def __init__(self, objective: Objective, users: tuple[int, ...], noise: float, is_usable: np.ndarray) -> None:
        edges, curve = np.cumsum([0, *users], dtype=np.int64), rate_curve(objective.modulation)
        self._objective, self._is_usable = objective, np.ascontiguousarray(is_usable, bool)
        self._link = edges, noise, curve, objective.modulation in RAIL_BITS
        self._fulls = np.add.reduceat(is_usable.sum(axis=0), edges[:-1]) * curve[-1, NATS]
        self.most_bits = curve[-1, NATS] / math.log(2)  # of a stream
        self._weights, self._to_bits = np.zeros(len(users)), 1 / (math.log(2) * len(is_usable))

    def _matrices(self, terms: tuple[np.ndarray, np.ndarray], powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        groups, streams = self._is_usable.shape
        if powers.shape[-2:] != (groups, streams) or any(t.shape[-3:] != (groups, streams, streams) for t in terms):
            raise ValueError(f"terms {terms[0].shape} and powers {powers.shape} do not suit {groups} × {streams}")
        effective, distortion = (np.ascontiguousarray(t, np.complex64).reshape(-1, streams, streams) for t in terms)
        return effective, distortion

    def rate(self, tries: np.ndarray, terms: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Each try's score, and its users' rates. The terms, H·G·V and H·C_d·Hᴴ, are each try's or one for all."""
        rates, scores = np.empty((len(tries), len(self._fulls))), np.empty(len(tries))
        link = *self._matrices(terms, tries), *self._link
        _rate(*link, np.ascontiguousarray(tries, float), self._fulls, self._objective.is_fair, rates, scores)
        return scores * self._to_bits, rates * self._to_bits

    def settle(
        self, start: np.ndarray, terms: tuple[np.ndarray, np.ndarray], rounds: int, drift: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        """The best powers, and their score.

        On a flat channel, `drift` (Nu, users) may say how the rates move with each power because the terms do.
        """
        drift = np.zeros((0, 0)) if drift is None else np.ascontiguousarray(drift / self._to_bits)
        best, score = np.array(start, float, order="C"), np.empty(1)
        common = *self._matrices(terms, start), *self._link, self._is_usable, best.copy(), drift, rounds, best, score
        if self._objective.is_fair:
            _settle_fair(*common, self._fulls, self._objective.is_even, self._weights)
        else:
            _settle_sum(*common)
        return best, float(score[0]) * self._to_bits
