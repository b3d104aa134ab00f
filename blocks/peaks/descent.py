"""Lowers the peaks of some symbols step by step, within the error that the users may hear.

    spatial:  z ← z + t·(I − Q·Qᴴ)·c        clipping:  z ← z + t·c,   then z − x is scaled to the EVM allowed

c is the way downhill on the subcarriers, and Q spans what the users hear. For a level, t is Polyak's step: the cost
over the squared slope. For an amplifier's leakage the steps are shorter, and have momentum. A step that does not help
is undone.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ..kernels.buffers import aligned
from ..kernels.simd import FLOATS
from ..kernels.threads import in_parts
from ..kernels.tiles import Tiles
from .aims import Aim
from .audience import Audience

_SIGNAL, _DOWNHILL, _FIRST, _SECOND = range(4)  # the tiles; the last two take turns in holding z
_MOST_POWER = 1.3  # times the signal's
_USELESS = 0.02  # where less than this share of the slope is unheard, the peaks point at the users
_LAST_STEP = 3.0  # from this many times its goal, one step mostly reaches a level
_POLYAK, _GRADIENT, _MOMENTUM = 1.1, 0.15, 0.8  # a longer first one saves steps, and costs power


class Steps(NamedTuple):
    aim: Aim
    most: int
    is_unheard: bool


class Recipe(NamedTuple):
    """All that holds for one update."""

    steps: tuple[Steps, ...]  # the last one's aim is what counts
    rival: Steps | None  # plain clipping, which is taken where it does better
    audience: Audience
    most_error: float  # EVM², in one symbol
    unit: float  # brings the input to unit power on each antenna


@dataclass
class Outcomes:
    """An entry for each symbol."""

    cost: np.ndarray  # over the goal
    error: np.ndarray  # EVM², times the energy
    demand: np.ndarray  # what that would have been with no limit
    is_clipped: np.ndarray
    operations: np.ndarray
    energy: np.ndarray  # of the input
    growth: np.ndarray  # what the change adds to that

    def table(self, count: int) -> np.ndarray:
        return np.array([getattr(self, each.name)[:count] for each in fields(self)], float)


def working_tiles(antennas: int, streams: int, subcarriers: int) -> tuple[Tiles, Tiles]:
    """For the antennas, and for the beams that the users hear."""
    return Tiles.for_thread("peaks", 4, antennas, subcarriers), Tiles.for_thread("beams", 2, streams, subcarriers)


def _ratio(above: np.ndarray | float, below: np.ndarray) -> np.ndarray:
    return above / np.maximum(below, 1e-30)


class _Descent:
    """Of the symbols in the signal's tile, from that signal. Lanes that are not `chosen` stay as they are."""

    def __init__(self, recipe: Recipe, tiles: Tiles, beams: Tiles, chosen: np.ndarray, is_spatial: bool) -> None:
        self._recipe, self._tiles, self._beams, self._chosen = recipe, tiles, beams, chosen
        self._is_spatial, self._product = is_spatial, tiles.length * tiles.width * beams.width
        self.now = self._before = _SIGNAL
        self._aim: Aim | None = None  # that was last measured, while z has not moved
        self._has_slope = False
        self.outcomes = Outcomes(*np.zeros((len(fields(Outcomes)), FLOATS)))

    def measure(self, aim: Aim, with_slope: bool = False) -> np.ndarray:
        """The cost over its goal. The way downhill takes as long again, and does not change that."""
        if aim is not self._aim or (with_slope and not self._has_slope):
            self._aim, self._has_slope = aim, with_slope
            self._cost, self._slope, self._energy = aim.costs(self._tiles, self.now, _DOWNHILL if with_slope else None)
        if self.now == _SIGNAL:
            self._first_energy = self._energy
        self.outcomes.energy, self.outcomes.growth = self._first_energy, self._energy - self._first_energy
        self.outcomes.cost = self._cost / (aim.goal * self._tiles.width)
        return self.outcomes.cost

    def follow(self, plan: tuple[Steps, ...]) -> None:
        self._chosen = self._chosen & (self.measure(plan[-1].aim, with_slope=plan[0].aim is plan[-1].aim) > 1)
        self.outcomes.operations += self._tiles.width * plan[-1].aim.operations / 2
        for steps in plan if self._chosen.any() else ():
            self._descend(steps)

    def _descend(self, steps: Steps) -> None:
        aim, outcomes, has_momentum = steps.aim, self.outcomes, bool(steps.aim.amplifier)
        is_active = self._chosen & (self.measure(aim, with_slope=aim is not self._aim) > 1)
        caution, momentum, length = np.ones(FLOATS), np.zeros(FLOATS), np.zeros(FLOATS)
        for number in range(steps.most):
            if not is_active.any():
                return
            is_far = (is_active & (self.measure(aim, with_slope=True) > (1 if has_momentum else _LAST_STEP))).any()
            slope = self._unheard_slope() if steps.is_unheard else self._slope_beside_the_signal()
            is_active &= slope > _USELESS * self._slope
            if not (has_momentum and number):
                length = _ratio(self._cost, slope) * (_GRADIENT if has_momentum else _POLYAK if steps.is_unheard else 1)
            cost, error = self._cost, outcomes.error
            self._move(np.where(is_active, caution * length, 0), momentum * is_active)
            self._confine(is_active, steps.is_unheard)
            self.measure(aim, with_slope=is_far and number + 1 < steps.most)
            products = 2 * steps.is_unheard + (not steps.is_unheard) * (1 + self._is_spatial)
            outcomes.operations += is_active * (self._tiles.width * aim.operations + products * self._product)
            is_worse = is_active & ~((self._cost < cost) & (self._energy < _MOST_POWER * self._first_energy))
            if is_worse.any():
                self._tiles.mix(self.now, (self.now, ~is_worse), (self._before, is_worse))
                outcomes.error, self._aim = np.where(is_worse, error, outcomes.error), None
            outcomes.is_clipped = np.maximum(outcomes.is_clipped, is_active & ~is_worse & (not steps.is_unheard))
            caution, momentum = np.where(is_worse, caution / 2, caution), _MOMENTUM * has_momentum * ~is_worse
            is_active &= (self.measure(aim) > 1) & (caution > 0.1)

    def _unheard_slope(self) -> np.ndarray:
        """Takes what the users would hear out of the way downhill."""
        space, beams = self._recipe.audience.space, self._beams
        beams.multiply(0, space.analysis, self._tiles, _DOWNHILL)
        beams.mix(0, (0, -1))
        self._tiles.multiply(_DOWNHILL, space.synthesis, beams, 0, is_added=True)
        return self._slope - beams.dot(0, 0)

    def _slope_beside_the_signal(self) -> np.ndarray:
        return self._slope - _ratio(self._tiles.dot(_SIGNAL, _DOWNHILL) ** 2, self._first_energy)

    def _move(self, length: np.ndarray, momentum: np.ndarray) -> None:
        target = _SECOND if self.now == _FIRST else _FIRST
        self._tiles.mix(target, (self.now, 1 + momentum), (self._before, -momentum), (_DOWNHILL, length))
        self._before, self.now, self._aim = self.now, target, None

    def _confine(self, is_active: np.ndarray, is_unheard: bool) -> None:
        """Keeps the signal's gain, and shrinks the change to what may be heard: first the part that is heard most."""
        tiles, beams, audience = self._tiles, self._beams, self._recipe.audience
        most = self._recipe.most_error * self._first_energy
        if is_unheard and not audience.stray:
            return
        change, heard, in_beams = _DOWNHILL, np.zeros(FLOATS), np.zeros(FLOATS)
        gain = np.ones(FLOATS) if is_unheard else _ratio(tiles.dot(_SIGNAL, self.now), self._first_energy)
        tiles.mix(change, (self.now, 1), (_SIGNAL, -gain))
        if not is_unheard:
            heard = (audience.weights[:, None] * audience.heard(tiles, change, beams)).sum(axis=0)
            in_beams = beams.dot(0, 0)
        stray = audience.stray * np.maximum(tiles.dot(change, change) - in_beams, 0) if audience.stray else 0 * heard
        heard += audience.stray * in_beams
        kept = np.minimum(_ratio(most, stray if self._is_spatial else stray + heard), 1)
        kept_in_beams = np.clip(_ratio(most - kept * stray, heard), 0, kept) if self._is_spatial else kept
        tiles.mix(self.now, (self.now, ~is_active), (_SIGNAL, is_active), (change, np.where(is_active, kept**0.5, 0)))
        if not is_unheard and (less := np.where(is_active, kept_in_beams**0.5 - kept**0.5, 0)).any():
            beams.mix(0, (0, less))
            tiles.multiply(self.now, audience.space.synthesis, beams, 0, is_added=True)
        outcomes = self.outcomes
        outcomes.error = np.where(is_active, kept * stray + kept_in_beams * heard, outcomes.error)
        outcomes.demand = np.where(is_active, np.maximum(outcomes.demand, stray + heard), outcomes.demand)


def _reduce_batch(recipe: Recipe, symbols: np.ndarray, scale: float, kept: float, out: np.ndarray) -> np.ndarray:
    """At most FLOATS (symbols, subcarriers, Nb) into `out`: scale·(kept·x + D). Returns their `Outcomes`' table."""
    tiles, beams = working_tiles(symbols.shape[2], len(recipe.audience.weights), symbols.shape[1])
    tiles.fill(_SIGNAL, symbols, recipe.unit)

    def run(plan: tuple[Steps, ...], chosen: np.ndarray, into: np.ndarray) -> Outcomes:
        descent = _Descent(recipe, tiles, beams, chosen, is_spatial=plan[0].is_unheard)
        descent.follow(plan)
        descent.measure(recipe.steps[-1].aim)
        tiles.mix(_DOWNHILL, (descent.now, scale / recipe.unit), (_SIGNAL, (kept - 1) * scale / recipe.unit))
        tiles.empty(_DOWNHILL, into)
        return descent.outcomes

    is_given = np.arange(FLOATS) < len(symbols)
    outcomes = run(recipe.steps, is_given, out)
    if recipe.rival and (is_missed := is_given & (outcomes.cost > 1)).any():
        rival = run((recipe.rival,), is_missed, clipped := np.empty_like(out))
        is_better = is_missed & (rival.cost < outcomes.cost)
        out[is_better[: len(out)]] = clipped[is_better[: len(out)]]
        rival.operations = outcomes.operations = outcomes.operations + is_missed * rival.operations
        outcomes = Outcomes(*np.where(is_better, rival.table(FLOATS), outcomes.table(FLOATS)))
    return outcomes.table(len(symbols))


def reduce_peaks(
    recipe: Recipe,
    symbols: np.ndarray,
    scale: float,
    threads: int = 1,
    out: np.ndarray | None = None,
    gives_change: bool = False,
) -> tuple[np.ndarray, Outcomes]:
    """For one or more (symbols, subcarriers, Nb): the reduced symbols or just their change, times `scale`."""
    result, length = aligned(symbols.shape, np.complex64) if out is None else out, symbols.shape[1]

    def part(start: int, stop: int) -> list[np.ndarray]:
        batches = (slice(first, first + FLOATS) for first in range(start // length, stop // length, FLOATS))
        with np.errstate(invalid="ignore", over="ignore"):  # a NaN stays in its symbol, for the DACs to mute
            return [_reduce_batch(recipe, symbols[some], scale, not gives_change, result[some]) for some in batches]

    parts = in_parts(part, len(symbols) * length, threads, FLOATS * length)
    return result, Outcomes(*np.hstack([table for tables in parts for table in tables]))
