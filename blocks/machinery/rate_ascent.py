"""The allocation `bussgang`: a climb on the predicted rate itself, from the best of the other allocations.

Each step is water-filling with prices. A stream's power raises its own user's rate at a slope b, and lowers the
others' at a price c, so ω moves to ω − 1/b + 1/(μ + c). A step counts only if the predicted rate rises.
"""

import math
from importlib import import_module
from typing import NamedTuple

import numpy as np

from ...common.rounding import divide_up
from ..kernels.allocation import allocate_power
from .link_model import Conditions, LinkModel, Terms

_NUDGE = 0.02  # of a stream's power, for the slopes
_STEPS = np.array([1.0, 0.35, 0.1])[:, None, None]
_MOST_STEPS, _ENOUGH = 30, 2e-4  # a step that gains less than this share of the rate is the last
# The advice looks at this many entries of the antennas' covariances: eight updates of 64 antennas, or one under OFDM.
_ADVICE_ENTRIES, _ADVICE_GROUPS = 8 * 64**2, 16
_MOST_ENTRIES = 2**20  # in one update; beyond that, the advice would hold a stream up


class Point(NamedTuple):
    powers: np.ndarray  # (groups, Nu)
    rate: float
    terms: Terms


def best_of(link: LinkModel, tries: np.ndarray) -> Point:
    terms = link.terms(tries)
    rates = link.rates(tries, terms).sum(axis=2).mean(axis=1)
    best = int(rates.argmax())
    return Point(tries[best], float(rates[best]), Terms(*(each[best] for each in terms)))


def _slopes(link: LinkModel, at: Point, is_exact: bool) -> tuple[np.ndarray, np.ndarray]:
    """Of each stream's own user's rate and of the sum rate, in nats. Unless exact, the distortion is held."""
    streams, users = at.powers.shape[1], link.conditions.users
    nudges = _NUDGE * (at.powers + 0.1)
    tries = at.powers + np.concatenate([np.zeros((1, 1, streams)), np.eye(streams)[:, None]]) * nudges
    rates = link.rates(tries, link.terms(tries) if is_exact else at.terms)
    changes = (rates[1:] - rates[0]) * math.log(2)
    own = changes[np.arange(streams), :, np.repeat(np.arange(len(users)), users)]
    return own.T / nudges, changes.sum(axis=2).T / nudges


def _refilled(powers: np.ndarray, own: np.ndarray, total: np.ndarray, is_usable: np.ndarray) -> np.ndarray:
    slope = np.maximum(np.maximum(own, total), 1e-4 * abs(total).max() + 1e-30)
    price, floor = np.where(is_usable, slope - total, np.inf), 1 / slope - powers
    price -= price.min()
    low, high = 0.0, 2 * float(slope.max()) * (1 + float((slope * powers).max()))
    for _ in range(50):
        level = (low + high) / 2
        filled = np.maximum(1 / (level + price) - floor, 0) * is_usable
        low, high = (level, high) if filled.sum() > powers.size else (low, level)
    return filled * (powers.size / filled.sum()) if filled.any() else powers


def climb(link: LinkModel, start: Point, is_usable: np.ndarray, is_exact: bool, steps: int = _MOST_STEPS) -> Point:
    """`is_usable` marks the streams that may have power. Exact slopes cost a prediction for each stream."""
    here = start
    for _ in range(steps if is_usable.sum() > 1 else 0):
        target = _refilled(here.powers, *_slopes(link, here, is_exact), is_usable)
        tries = here.powers + _STEPS * (target - here.powers)
        there = best_of(link, tries[:1])
        if is_exact or there.rate <= here.rate:
            there = max(there, best_of(link, tries[1:]), key=lambda point: point.rate)
        if not there.rate > here.rate:
            break
        gain, here = there.rate - here.rate, there
        if gain < _ENOUGH * here.rate:
            break
    return here


def _link(estimate: np.ndarray, beams: np.ndarray, conditions: Conditions) -> LinkModel:
    return LinkModel(estimate.reshape(-1, *estimate.shape[-2:]), beams.reshape(-1, *beams.shape[-2:]), conditions)


def _few_served(gains: np.ndarray, conditions: Conditions) -> np.ndarray:
    """Allocations that serve the strongest stream alone, and on a flat channel each user alone."""
    chosen = [(gains == gains.max(axis=1, keepdims=True)) & (gains > 0)]
    if conditions.occupancy is None:
        owners = np.repeat(np.arange(len(conditions.users)), conditions.users)
        chosen += [(owners == user) & (gains > 0) for user in np.unique(owners[gains[0] > 0])]
    return np.array([each * (gains.size / each.sum()) for each in chosen])


def best_powers(
    estimate: np.ndarray, beams: np.ndarray, gains: np.ndarray, starts: np.ndarray, conditions: Conditions
) -> np.ndarray:
    """For one update. The result has the shape of its `gains`, as each of the `starts` has.

    Under OFDM one subcarrier's power hardly moves the distortion, so the slopes need not be exact there.
    """
    link, is_usable = _link(estimate, beams, conditions), np.atleast_2d(gains) > 0

    def from_start(point: Point) -> Point:
        point = climb(link, point, is_usable, is_exact=False)
        return (
            climb(link, point, is_usable, is_exact=True) if conditions.bank and conditions.occupancy is None else point
        )

    point = from_start(best_of(link, np.unique(starts.reshape(-1, *is_usable.shape), axis=0)))
    # Where users disturb each other, serving few can be a peak of its own, which no climb from many reaches.
    if (
        is_usable.sum() > 1
        and (few := best_of(link, _few_served(np.atleast_2d(gains), conditions))).rate > point.rate / 2
    ):
        point = max(point, from_start(few), key=lambda each: each.rate)
    return point.powers.reshape(gains.shape)


class Advice:
    """What the climb would gain over the powers in use. One cheap step on a few updates gives a lower bound."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        if conditions.occupancy is not None:  # compile now, and not once the stream runs
            import_module("..kernels.wideband_distortion", __package__)
        self._waiting: list[tuple[np.ndarray, ...]] = []
        self._spent, self._used, self._reached = 0, 0.0, 0.0

    def watch(self, estimates: np.ndarray, beams: np.ndarray, gains: np.ndarray, powers: np.ndarray) -> None:
        for update in zip(estimates, beams, gains, powers, strict=True):
            if self._spent >= _ADVICE_ENTRIES:
                return
            every = divide_up(len(update[0]), _ADVICE_GROUPS)
            some = [each[None] if self._conditions.occupancy is None else each[::every] for each in update]
            entries = len(some[0]) * max(beams.shape[-2], 64) ** 2
            self._spent += entries
            if entries <= _MOST_ENTRIES:
                self._waiting.append(tuple(each.copy() for each in some))

    def gain(self) -> float | None:
        """As a share of the rate. The work is done here, so a stream that is never asked pays nothing."""
        while self._waiting:
            estimate, beams, gains, powers = self._waiting.pop(0)
            if powers.any():
                link = _link(estimate, beams, self._conditions)
                used = best_of(link, powers[None] / powers.mean())
                filled = allocate_power(gains.ravel(), self._conditions.noise, "waterfill").powers.reshape(gains.shape)
                start = max(used, best_of(link, filled[None]), key=lambda point: point.rate)
                self._used += used.rate
                self._reached += climb(link, start, gains > 0, is_exact=False, steps=1).rate
        return self._reached / self._used - 1 if self._used > 0 else None
