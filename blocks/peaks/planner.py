"""Settles peak reduction for each update, on trial symbols: the level, and the scale that keeps the power limit."""

import math
from typing import NamedTuple

import numpy as np

from ...hw_models.amplitudes import AMPLITUDES, amplitude_shares
from ..kernels.carrier_products import apply_per_subcarrier, pack_matrices
from ..kernels.synthesis import Shape, synthesise
from ..rf.known import Curve
from ..waveform.filter import AnalogFilter
from ..waveform.knowledge import knowledge, mean_gain
from ..waveform.leakage import Bands
from ..waveform.trial_symbols import (
    AMPLIFIER_AMPLITUDES,
    AMPLIFIER_GAINS,
    TRIAL_SIGNAL,
    TRIAL_SYMBOLS,
    trial_count,
    trial_symbols,
)
from ..waveform.wideband import SYMBOL_BATCH, Wideband
from .aims import PeakAims
from .audience import Audience, served_audience
from .descent import Outcomes, Recipe, Steps, reduce_peaks, working_tiles

_LOWEST_DB = 4.0  # with no amplifier to go by; a lower level takes much more power
_UNDER_A_LIMIT_DB = 0.25  # for the DACs' error, and for the peaks where symbols meet
_UNDER_A_CURVE_DB = 3.0  # for the first steps towards the least leakage; plain clipping goes on to 1 dB less
_USUAL_ACLR_DB = 45.0  # the excess is to lie as far below the signal, unless it is for an amplifier and another limit
# How far under the limit an amplifier's leakage is to stay, for the DACs' sake; and how far that is worth clipping for.
_FOR_THE_DACS_DB, _WORTH_CLIPPING_DB = 5.0, 1.5
_UNHEARD_STEPS, _CLIPPING_STEPS, _FIRST_STEPS, _LEAKAGE_STEPS = 12, 4, 2, 16
_SLACK = 1.25**2  # where the mean error is within what is allowed, one symbol's may be so many times that
_MOST_TRIALS, _SETTLED_SCALE, _SETTLED_DB, _ENOUGH_DEMAND = 8, 0.01, 0.15, 0.6
_MOST_SYMBOLS = 48  # in a trial, unless a periodogram of `shaped` needs more
_SAMPLED_VALUES = 2**17  # that give the DACs the amplitudes


class PeakGoal(NamedTuple):
    is_spatial: bool
    level_db: float | None  # as it was stated
    evm: float  # what may be caused, as a ratio
    curve: Curve | None
    backoff_db: float | None  # None if nothing is known of an amplifier


class PeakPlan(NamedTuple):
    recipe: Recipe | None  # None if nothing is sent
    scale: float
    level_db: float
    powers: np.ndarray  # of each antenna, over those of its input
    metadata: dict[str, np.ndarray]  # for the DACs
    operations: float


class _Trial(NamedTuple):
    recipe: Recipe
    level_db: float
    reduced: np.ndarray
    scale: float
    demand: float  # over the error allowed
    operations: float


def _is_limiter(curve: Curve) -> bool:
    return bool((abs(curve(np.array([0.2, 0.5, 0.8])) - 1) < 0.01).all())


def _fitting_level_db(trial: _Trial) -> float:
    """Where the error would be a little under that allowed. A Gaussian excess over a power l falls about as exp(−l)."""
    level = 10 ** (trial.level_db / 10) + math.log(min(max(trial.demand / 0.8, 0.4), 30)) / 1.1
    return 10 * math.log10(max(level, 1))


class Planner:
    """Each search starts where the last one ended."""

    def __init__(
        self, goal: PeakGoal, wideband: Wideband, analog: AnalogFilter | None, antennas: int, users: tuple[int, ...]
    ) -> None:
        """`analog` is the filter ahead of the amplifier, if that is modelled."""
        self._goal, self._wideband, self._users, grid = goal, wideband, users, wideband.grid
        self._aims, self._aclr_db = PeakAims(grid, analog), wideband.limits.aclr_db or _USUAL_ACLR_DB
        is_curved = goal.curve is not None and not _is_limiter(goal.curve)
        self.aims_at_leakage = is_curved and goal.is_spatial and goal.level_db is None
        if goal.level_db is not None:
            self._lowest_db, self._may_rise = goal.level_db, False
        elif goal.backoff_db is None:
            self._lowest_db, self._may_rise = _LOWEST_DB, True
        else:
            self._lowest_db = goal.backoff_db - (_UNDER_A_CURVE_DB if is_curved else _UNDER_A_LIMIT_DB)
            self._may_rise = is_curved and not goal.is_spatial
            self._lowest_db -= 1.0 if self._may_rise else 0.0
        self._level_db, self._scale, self._slack = self._lowest_db, 1.0, _SLACK
        self._count = trial_count(grid, antennas, users, Bands(grid).size, _MOST_SYMBOLS)
        parts = [trial_symbols(grid, sum(users), self._count)]
        if self._may_rise and self._count < SYMBOL_BATCH:  # in line of sight, few symbols have the peaks that decide
            parts.append(trial_symbols(grid, sum(users), SYMBOL_BATCH - self._count, grid.subcarriers))
        self._symbols = np.ascontiguousarray(np.concatenate(parts, axis=2).transpose(2, 0, 1))

    def _steps(self, level_db: float) -> tuple[tuple[Steps, ...], Steps | None]:
        """And their rival. The scale comes after them, so they aim higher by as much."""
        goal, scale_db = self._goal, 20 * math.log10(self._scale)
        is_for_amplifier = goal.level_db is None and goal.backoff_db is not None
        level = self._aims.level(level_db - scale_db, self._aclr_db if is_for_amplifier else _USUAL_ACLR_DB)
        clipping = Steps(level, _CLIPPING_STEPS, is_unheard=False)
        if not goal.is_spatial:
            return (clipping,), None
        if not self.aims_at_leakage:
            return (Steps(level, _UNHEARD_STEPS, is_unheard=True), clipping), clipping
        assert goal.curve and goal.backoff_db is not None
        leakage = self._aims.leakage(goal.curve, goal.backoff_db - scale_db, self._aclr_db + _FOR_THE_DACS_DB)
        enough = leakage._replace(goal=leakage.goal * 10 ** ((_FOR_THE_DACS_DB - _WORTH_CLIPPING_DB) / 10))
        unheard = Steps(level, _FIRST_STEPS, is_unheard=True), Steps(leakage, _LEAKAGE_STEPS, is_unheard=True)
        return (*unheard, Steps(enough, _LEAKAGE_STEPS // 2, is_unheard=False)), clipping

    def _try(self, signal: np.ndarray, audience: Audience, unit: float, level_db: float) -> _Trial:
        recipe = Recipe(*self._steps(level_db), audience, self._slack * self._goal.evm**2, unit)
        reduced, outcomes = reduce_peaks(recipe, signal, 1.0)
        scale = math.sqrt(outcomes.energy.sum() / (outcomes.energy + outcomes.growth).sum())
        return _Trial(recipe, level_db, reduced, scale, self._demand(outcomes), outcomes.operations.sum())

    def _demand(self, outcomes: Outcomes) -> float:
        return outcomes.demand.sum() / outcomes.energy.sum() / self._goal.evm**2

    def _search(self, signal: np.ndarray, audience: Audience, unit: float) -> list[_Trial]:
        """For the lowest level whose error is allowed, and its scale. The last trial is the one that holds."""
        trials, low, high = list[_Trial](), self._lowest_db, math.inf
        for left in reversed(range(_MOST_TRIALS)):
            trials.append(trial := self._try(signal, audience, unit, self._level_db))
            is_allowed = trial.demand <= 1
            is_settled = abs(trial.scale / self._scale - 1) < _SETTLED_SCALE and (is_allowed or self._slack == 1)
            may_move = self._may_rise and left > 1  # the last two trials are for the slack
            if may_move and not _ENOUGH_DEMAND <= trial.demand <= 1:
                low, high = (low, trial.level_db) if is_allowed else (trial.level_db + _SETTLED_DB, high)
                self._level_db = min(max(_fitting_level_db(trial), low), high)
                is_settled &= is_allowed and trial.level_db - self._level_db < _SETTLED_DB
            self._scale, self._slack = trial.scale, _SLACK if is_allowed or may_move else 1
            if is_settled:
                break
        self._level_db = trials[-1].level_db
        return trials

    def _audience(self, estimate: np.ndarray, precoders: np.ndarray, signal: np.ndarray, error: float) -> Audience:
        gain = mean_gain(estimate)
        known, unknown = knowledge(self._wideband, estimate, gain, error)
        audience, some = served_audience(estimate, precoders, self._users, gain), signal[:4]
        tiles, beams = working_tiles(signal.shape[2], sum(self._users), signal.shape[1])
        tiles.fill(0, some)
        received = audience.heard(tiles, 0, beams)[:, : len(some)].sum(axis=1) / tiles.dot(0, 0)[: len(some)].sum()
        return audience.weighted(received, self._users, unknown.mean() / (max(known.mean(), 1e-6) * gain or 1))

    def plan(self, estimate: np.ndarray, precoders: np.ndarray, csi_error: float) -> PeakPlan:
        """Both have a matrix for each group of subcarriers."""
        loudness, (groups, antennas, streams) = self._wideband.trial_loudness, precoders.shape
        signal = apply_per_subcarrier(pack_matrices(precoders), self._symbols)
        power = mean_gain(precoders) * streams  # of one antenna at full load
        before = _energies(signal)
        if not (before.any() and np.isfinite(before).all()):
            return PeakPlan(None, 1.0, math.nan, np.ones(antennas), self._metadata(np.zeros_like(signal), 1.0), 0.0)
        audience = self._audience(estimate, precoders, signal, csi_error)
        *_, trial = trials = self._search(signal, audience, math.sqrt(loudness / power))
        reduced = np.multiply(trial.reduced, np.float32(trial.scale), out=trial.reduced)
        powers = np.divide(_energies(reduced), before, out=np.ones(antennas), where=before > 0)
        operations = sum(each.operations for each in trials) + (signal.size + groups * antennas * streams) * streams
        recipe = trial.recipe._replace(unit=power**-0.5)
        return PeakPlan(recipe, trial.scale, trial.level_db, powers, self._metadata(reduced, power), operations)

    def _metadata(self, reduced: np.ndarray, power: float) -> dict[str, np.ndarray]:
        goal, loudness, size = self._goal, self._wideband.trial_loudness, self._wideband.grid.fft_size
        some = reduced[: max(_SAMPLED_VALUES // (size * reduced.shape[2]), 1)]
        shares = (
            amplitude_shares(abs(synthesise(some, Shape(size))) * np.float32(math.sqrt(loudness / power))) / loudness
        )
        shares[:, 0] += 1 - 1 / loudness  # the loud stretches have all of the power
        found = {AMPLITUDES: shares, TRIAL_SYMBOLS: self._symbols[: self._count], TRIAL_SIGNAL: reduced[: self._count]}
        if goal.curve and goal.backoff_db is not None:
            found[AMPLIFIER_GAINS] = goal.curve(AMPLIFIER_AMPLITUDES**2 * 10 ** (-goal.backoff_db / 10)).astype(complex)
        return found


def _energies(symbols: np.ndarray) -> np.ndarray:
    """Of each antenna."""
    rails = symbols.reshape(-1, symbols.shape[2]).view(np.float32)
    return np.einsum("ti,ti->i", rails, rails).reshape(-1, 2).sum(axis=1, dtype=float)
