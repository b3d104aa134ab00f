"""The allocation `bussgang`: a climb on the predicted rate itself, from the best of the other allocations.

Each step is water-filling with prices. A stream's power raises its own user's rate at a slope b, and lowers the
others' at a price c, so ω moves to ω − 1/b + 1/(μ + c). A step counts only if the predicted rate rises.
"""

import math
from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.rounding import divide_up
from ...hw_models.bank import DacBank
from ...hw_models.bussgang import HERMITE_TERMS
from ..kernels.allocation import allocate_power, load_columns
from ..kernels.distortion import received_distortion
from ..kernels.rates import effective_channels, user_rates
from ..quantizers.quantizer import row_power

MAX_COVARIANCE_BYTES = 2**30
_BATCH_VALUES = 2**20  # of precoders that are tried at a time
_NUDGE = 0.02  # of a stream's power, for the slopes
_STEPS = np.array([1.0, 0.35, 0.1])[:, None, None]
_MOST_STEPS, ENOUGH = 30, 2e-4  # a step that gains less than this share of the rate is the last
# The advice looks at this many entries of the antennas' covariances: eight updates of 64 antennas, or one under OFDM.
_ADVICE_ENTRIES, _ADVICE_GROUPS = 8 * 64**2, 16
_MOST_ENTRIES = 2**20  # in one update; beyond that, the advice would hold a stream up


class Conditions(NamedTuple):
    users: tuple[int, ...]
    noise: float  # N0
    csi_error: float
    bank: DacBank | None
    distortion_share: float  # what the quantizer lets reach the users, of the plain one's
    occupancy: float | None  # the share of the DACs' band that the subcarriers fill; None for a flat channel
    delta: float = 1.0  # the DACs' Bussgang factor δ

    def usual_predictions(self) -> int:
        """How many a climb takes."""
        return 9 + (len(self.users) + 2 * sum(self.users) if self.bank and self.occupancy is None else 0)

    def prediction_operations(self, antennas: int) -> float:
        """The antennas' correlation, its series, and the products that bring signal and distortion to the users."""
        streams = sum(self.users)
        return antennas * streams**2 + (antennas**2 * (1.5 * streams + HERMITE_TERMS / 4) if self.bank else 0)


class Terms(NamedTuple):
    """For each group of subcarriers, (groups, Nu, Nu)."""

    effective: np.ndarray  # H·G·V, with G the DACs' Bussgang gains
    distortion: np.ndarray  # H·C_d·Hᴴ


class LinkModel:
    """For an `estimate` (groups, Nu, Nb) and its unit `beams` (groups, Nb, Nu). Powers are (groups, Nu)."""

    def __init__(self, estimate: np.ndarray, beams: np.ndarray, conditions: Conditions) -> None:
        groups, streams, antennas = estimate.shape
        if conditions.bank and conditions.occupancy and 8 * groups * antennas**2 > MAX_COVARIANCE_BYTES:
            raise InputError(
                f"allocation bussgang would take over 1 GiB for {antennas} antennas and {groups} groups; raise --group"
            )
        self._beams, self.conditions = beams, conditions
        # Given the estimate, the channel is a share of it, and a rest that reaches the users as noise.
        error, gain = conditions.csi_error, row_power(estimate).mean() / antennas
        self.trust = trust = max(1 - error / gain, 0.05) if gain else 1.0
        self._channels, self.noise = trust * estimate, conditions.noise + trust * error * streams

    def terms(self, powers: np.ndarray) -> Terms:
        """For several allocations, (tries, groups, Nu); the terms gain that leading axis."""
        batch = max(_BATCH_VALUES // self._beams.size, 1) if self.conditions.occupancy is None else 1
        parts = [self._terms(powers[first : first + batch]) for first in range(0, len(powers), batch)]
        shape = (*powers.shape, powers.shape[-1])
        if len(parts) == 1:
            return Terms(*(each.reshape(shape) for each in parts[0]))
        return Terms(*(np.concatenate(each).reshape(shape) for each in zip(*parts, strict=True)))

    def _terms(self, powers: np.ndarray) -> Terms:
        bank, occupancy = self.conditions.bank, self.conditions.occupancy
        channels, beams = self._channels, self._beams
        if len(powers) > 1:
            channels, beams = (np.concatenate([each] * len(powers)) for each in (channels, beams))
        if bank is None:
            effective = effective_channels(channels, beams)
            return Terms(effective, np.zeros_like(effective))
        precoders = load_columns(beams, powers.reshape(len(beams), -1))
        if occupancy is None:
            calibration = bank.calibrate(row_power(precoders))
            distortion = received_distortion(channels, precoders, bank.bits, calibration)
        else:
            from ..kernels.wideband_distortion import subcarrier_distortion  # narrowband runs do without scipy

            calibration, count = bank.calibrate(row_power(precoders).mean(axis=0, keepdims=True)), len(beams)
            grid = np.arange(count) - count // 2, max(round(count / occupancy), count)
            single = channels.astype(np.complex64)
            covariance = subcarrier_distortion(precoders, *grid, bank.bits, calibration)
            distortion = single @ covariance @ single.conj().swapaxes(1, 2)
        effective = effective_channels(channels * calibration.gain[:, None, :], beams)
        return Terms(effective, distortion * self.conditions.distortion_share)

    def rates(self, powers: np.ndarray, terms: Terms) -> np.ndarray:
        """Each user's rate, (tries, groups, users). The terms may be those of one allocation, held for all tries."""
        batch = max(_BATCH_VALUES // terms.effective[0].size, 1)
        parts = []
        for some in (slice(first, first + batch) for first in range(0, len(powers), batch)):
            own = Terms(*(each[some] if len(each) > 1 else each for each in terms))
            parts.append(self._rates(powers[some], own))
        return np.concatenate(parts)

    def _rates(self, powers: np.ndarray, terms: Terms) -> np.ndarray:
        effective = terms.effective * np.sqrt(powers)[..., None, :]
        links, distortion = (
            each.reshape(-1, *each.shape[-2:]) for each in np.broadcast_arrays(effective, terms.distortion)
        )
        return user_rates(links, distortion, self.conditions.users, self.noise).reshape(*powers.shape[:2], -1)

    def scores(self, powers: np.ndarray, terms: Terms) -> np.ndarray:
        """What the climb raises, for each try: the sum rate."""
        return self.rates(powers, terms).sum(axis=2).mean(axis=1)

    def target(self, at: "RatedPowers", is_usable: np.ndarray, is_exact: bool) -> np.ndarray | None:
        """The powers that the next step heads for; None if there is nothing more to gain."""
        return _refilled(at.powers, *_slopes(self, at, is_exact), is_usable)


class RatedPowers(NamedTuple):
    powers: np.ndarray  # (groups, Nu)
    rate: float
    terms: Terms


def best_of(link: LinkModel, tries: np.ndarray) -> RatedPowers:
    terms = link.terms(tries)
    rates = link.scores(tries, terms)
    best = int(rates.argmax())
    return RatedPowers(tries[best], float(rates[best]), Terms(*(each[best] for each in terms)))


def nudged(powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tries for the slopes: the powers themselves, then each stream's nudged in turn. And the nudges."""
    streams, nudges = powers.shape[1], _NUDGE * (powers + 0.1)
    return powers + np.concatenate([np.zeros((1, 1, streams)), np.eye(streams)[:, None]]) * nudges, nudges


def _slopes(link: LinkModel, at: RatedPowers, is_exact: bool) -> tuple[np.ndarray, np.ndarray]:
    """Of each stream's own user's rate and of the sum rate, in nats. Unless exact, the distortion is held."""
    streams, users = at.powers.shape[1], link.conditions.users
    tries, nudges = nudged(at.powers)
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


def climb(
    link: LinkModel, start: RatedPowers, is_usable: np.ndarray, is_exact: bool, steps: int = _MOST_STEPS
) -> RatedPowers:
    """`is_usable` marks the streams that may have power. Exact slopes cost a prediction for each stream."""
    here = start
    for _ in range(steps if is_usable.sum() > 1 else 0):
        if (target := link.target(here, is_usable, is_exact)) is None:
            break
        tries = here.powers + _STEPS * (target - here.powers)
        there = best_of(link, tries[:1])
        if is_exact or there.rate <= here.rate:
            there = max(there, best_of(link, tries[1:]), key=lambda point: point.rate)
        if not there.rate > here.rate:
            break
        gain, here = there.rate - here.rate, there
        if gain < ENOUGH * here.rate:
            break
    return here


def _link(estimate: np.ndarray, beams: np.ndarray, conditions: Conditions) -> LinkModel:
    return LinkModel(estimate.reshape(-1, *estimate.shape[-2:]), beams.reshape(-1, *beams.shape[-2:]), conditions)


def few_served(gains: np.ndarray, conditions: Conditions) -> np.ndarray:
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

    def from_start(point: RatedPowers) -> RatedPowers:
        point = climb(link, point, is_usable, is_exact=False)
        return (
            climb(link, point, is_usable, is_exact=True) if conditions.bank and conditions.occupancy is None else point
        )

    point = from_start(best_of(link, np.unique(starts.reshape(-1, *is_usable.shape), axis=0)))
    # Where users disturb each other, serving few can be a peak of its own, which no climb from many reaches.
    if (
        is_usable.sum() > 1
        and (few := best_of(link, few_served(np.atleast_2d(gains), conditions))).rate > point.rate / 2
    ):
        point = max(point, from_start(few), key=lambda each: each.rate)
    return point.powers.reshape(gains.shape)


class Advice:
    """What a climb would gain over the powers in use. One cheap step on a few updates gives a lower bound.

    `model` makes the link from an estimate, its beams and the usable streams, if not that of `bussgang`.
    """

    def __init__(self, conditions: Conditions, model: Callable[..., LinkModel] | None = None) -> None:
        self._conditions, self._model = conditions, model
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
                given = estimate, beams, self._conditions
                link = self._model(*given, is_usable=gains > 0) if self._model else _link(*given)
                used = best_of(link, powers[None] / powers.mean())
                filled = allocate_power(gains.ravel(), self._conditions.noise, "waterfill").powers.reshape(gains.shape)
                start = max(used, best_of(link, filled[None]), key=lambda point: point.rate)
                self._used += used.rate
                self._reached += climb(link, start, gains > 0, is_exact=False, steps=1).rate
        return self._reached / self._used - 1 if self._used > 0 else None
