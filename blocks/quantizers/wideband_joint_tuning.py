"""Finds the scale w and a weight for each limit: the best rate on the trials that meets all the limits at once."""

import math
from collections import Counter

import numpy as np

from ...common.notices import Warn
from .quantizer import CLEAR_GAIN
from .wideband_aims import Aims
from .wideband_trials import Outcome, Setting, Trials
from .wideband_tuning import LAST_RUNG, SCALE_STEP, SPARE_DB, Run, Tuner

_SLOPE_DB = 10.0  # what a limit gains from a tenfold weight at most, so that a step never overshoots
_SPEED_UP, _MOST_GAIN = 1.7, 5.0  # near overload it gains far less
_LONGEST_STEP = 1.0  # decades
_AMBIENT_SHARE = 0.05  # of all weights over frequency: about what a narrow zone has without one of its own
_MOST_WEIGHT, _MOST_FOR_THE_EVM = 6.0, 1.5
_MOST_CORRECTIONS, _PATIENCE = 14, 4  # trials at one scale; and those in a row that may come no nearer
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
        """The least weights that clear the limits at this scale, or the nearest to that.

        Each weight follows its own limit. Its steps grow while they go one way, and shrink when they turn.
        """
        outcomes, gains, last = [run(start)], np.ones(len(start.weights)), np.zeros(len(start.weights))

        def nearness(outcome: Outcome) -> float:
            return self._room_db(outcome)[self._aimed_at].min(initial=0)

        for _ in range(_MOST_CORRECTIONS):
            setting, room = outcomes[-1].setting or start, self._room_db(outcomes[-1])
            is_off = self._aimed_at & ((room < 0) | (room > SPARE_DB))
            wanted = (SPARE_DB / 2 - room) * self._aimed_at
            gains = np.where(wanted * last > 0, np.minimum(gains * _SPEED_UP, _MOST_GAIN), np.minimum(gains, 1))
            weights, last = self._moved(np.array(setting.weights), gains * wanted / _SLOPE_DB), wanted
            if not (is_off & (abs(weights - setting.weights) > 1e-6)).any():
                break
            outcomes.append(run(setting._replace(weights=tuple(weights.tolist()))))
            earlier, latest = map(nearness, outcomes[:-_PATIENCE]), map(nearness, outcomes[-_PATIENCE:])
            if max(latest) < min(max(earlier, default=-math.inf) + 0.02, -SPARE_DB):  # overload has taken over
                break
        return max(reversed(outcomes), key=nearness)

    def _moved(self, weights: np.ndarray, decades: np.ndarray) -> np.ndarray:
        """A step scales all the weight that a limit's frequencies have, of which some comes from the others."""
        decades, own = decades.clip(-_LONGEST_STEP, _LONGEST_STEP), 10**weights - 1
        ambient = _AMBIENT_SHARE * (1 + own[self._spectral].sum())
        spectral = np.log10(1 + np.maximum((own + ambient) * 10**decades - ambient, 0)).clip(0, _MOST_WEIGHT)
        return np.where(self._spectral, spectral, (weights + decades).clip(0, _MOST_FOR_THE_EVM))
