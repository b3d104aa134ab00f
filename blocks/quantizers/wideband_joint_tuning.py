"""Finds the scale w and a weight for each limit: the best rate on the trials that meets all the limits at once."""

import math
from collections import Counter

import numpy as np

from ...common.notices import Warn
from .quantizer import CLEAR_GAIN
from .wideband_aims import Aims
from .wideband_trials import Outcome, Setting, Trials
from .wideband_tuning import LAST_RUNG, SCALE_STEP, Run, Tuner

_SLOPE_DB = 4.0  # what a limit gains from a tenfold weight, roughly
_LONGEST_STEP = 0.7  # decades
_SPARE_DB = 0.3  # more than this above a margin is worth trading for rate
_FELT_SHARE = 0.03  # of all weights over frequency; one that is smaller changes nothing
_MOST_WEIGHT, _MOST_FOR_THE_EVM = 6.0, 1.5
_MOST_CORRECTIONS, _PATIENCE = 12, 3  # trials at one scale; and those in a row that may come no nearer
_USUAL_SEARCH = 25  # trials
_MEETS_ALL = 2  # the least rank of an outcome that keeps every limit


class JointTuner(Tuner):
    """Where not all limits can be met, those on the spectrum go first: they protect others."""

    def __init__(self, aims: Aims, min_aclr_db: float | None, bits: np.ndarray, streams: int, tries_each: bool) -> None:
        super().__init__(min_aclr_db, bits, streams, tries_each or bool(aims.names))
        self.trials_per_symbol = _USUAL_SEARCH / self._interval
        self._aims, self._spectral = aims, np.array([name != "EVM" for name in aims.names], bool)
        self._weights, self._aimed_at = (0.0,) * len(aims.names), np.ones(len(aims.names), bool)
        self._missed: Counter[str] = Counter()  # updates, by the limit
        self._worst_db: dict[str, float] = {}

    def choose(self, trials: Trials, symbol: int) -> Outcome:
        outcome = super().choose(trials, symbol)
        missed = [(name, spare) for name, spare in zip(self._aims.names, outcome.spares_db, strict=True) if spare < 0]
        self._missed.update({name for name, _ in missed})
        for name, spare in missed:
            self._worst_db[name] = max(self._worst_db.get(name, 0), -spare)
        return outcome

    def warnings(self) -> list[str]:
        codes = {"mask": Warn.mask_out_of_reach, "EVM": Warn.evm_out_of_reach}
        return [
            code(
                f"the {name} was out of reach for shaped in {self._missed[name]} of {self.updates} updates, by up to "
                f"{self._worst_db[name]:.1f} dB on trial symbols; it takes more bits or oversampling"
            )
            for name, code in codes.items()
            if self._missed[name]
        ]

    def _room_db(self, outcome: Outcome) -> np.ndarray:
        """Beyond the margins."""
        return outcome.spares_db - self._aims.margins_db

    def _clears(self, outcome: Outcome) -> bool:
        return bool((self._room_db(outcome)[self._aimed_at] >= 0).all())

    def _merit(self, outcome: Outcome) -> tuple[int, float]:
        room, spectral = self._room_db(outcome), self._spectral
        if (room >= 0).all():
            return _MEETS_ALL + 1, outcome.rate * (1 if outcome.setting else CLEAR_GAIN)
        if (outcome.spares_db >= 0).all():
            return _MEETS_ALL, room.min()
        # Out of reach. The last decibels can cost all the rate, so none may cost more than a fifth of it.
        rate_db = 10 * math.log10(max(outcome.rate, 1e-30))
        if (outcome.spares_db[spectral] >= 0).all():
            return (1, rate_db + room[-1]) if (room[spectral] >= 0).all() else (0, room[spectral].min())
        return -1, rate_db + room[spectral].min()

    def _search(self, trials: Trials) -> Outcome:
        self._aimed_at[:] = True
        plain, first = trials.run(None, with_rate=True), (self._rung, self._weights)
        best = max(self._best_scale(trials), plain, key=self._merit)
        if self._aims.has_evm and self._merit(best)[0] < _MEETS_ALL:
            self._aimed_at[-1], self._rung, self._weights = False, first[0], (*first[1][:-1], 0.0)
            best = max(best, self._best_scale(trials), key=self._merit)
        return best

    def _best_scale(self, trials: Trials) -> Outcome:
        """Move w down, or else up, for as long as that is better."""

        def at(rung: int) -> Outcome:
            start = Setting(SCALE_STEP**-rung, self._weights)
            return trials.run(self._meet(lambda setting: trials.run(setting, False), start).setting, with_rate=True)

        first, best = self._rung, at(self._rung)
        for direction in (1, -1):
            while best.setting:
                self._weights, rung = best.setting.weights, self._rung + direction
                if not 0 <= rung <= LAST_RUNG or self._merit(near := at(rung)) <= self._merit(best):
                    break
                self._rung, best = rung, near
            if self._rung != first:
                break
        return best

    def _meet(self, run: Run, start: Setting) -> Outcome:
        """The least weights that clear the limits at this scale, or the nearest to that."""
        outcomes = [run(start)]

        def nearness(outcome: Outcome) -> float:
            return min(self._room_db(outcome)[self._aimed_at].min(initial=0), 0)

        while len(outcomes) <= _MOST_CORRECTIONS and (setting := self._corrected(outcomes[-1])):
            outcomes.append(run(setting))
            earlier, latest = map(nearness, outcomes[:-_PATIENCE]), map(nearness, outcomes[-_PATIENCE:])
            if max(latest) < min(max(earlier, default=-math.inf) + 0.02, 0):  # overload has taken over
                break
        return max(reversed(outcomes), key=nearness)

    def _corrected(self, outcome: Outcome) -> Setting | None:
        """Each weight follows its own limit. None if no weight has anywhere to go."""
        assert outcome.setting
        weights, room, spectral = np.array(outcome.setting.weights), self._room_db(outcome), self._spectral
        moved = weights + np.clip((_SPARE_DB / 2 - room) / _SLOPE_DB, -_LONGEST_STEP, _LONGEST_STEP)
        felt = math.log10(1 + _FELT_SHARE * (10 ** weights[spectral]).sum())
        moved = np.where(spectral & (room < 0), np.maximum(moved, felt), moved)
        moved[(room > _SPARE_DB) & (moved < np.where(spectral, felt / 2, 0))] = 0
        moved = np.where(self._aimed_at, moved.clip(0, np.where(spectral, _MOST_WEIGHT, _MOST_FOR_THE_EVM)), weights)
        is_off = (moved != weights) & ((room < 0) | (room > _SPARE_DB))
        return outcome.setting._replace(weights=tuple(moved.tolist())) if is_off.any() else None
