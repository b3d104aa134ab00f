"""Finds the scale w and the weight b of wideband shaping: the best rate on the trials that meets any ACLR limit."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from .quantizer import CLEAR_GAIN
from .wideband_aims import ACLR_MARGIN_DB
from .wideband_trials import Outcome, Setting, Trials

SCALE_STEP, LAST_RUNG = 1.07, 21  # w = step^−rung, down to a quarter
_LEAK_STEP, _MOST_LEAK = 0.5, 6.0
SPARE_DB = 0.3  # more than this above the margin is worth trading for rate
_USUAL_SLOPE = 4.0  # dB of ACLR for a tenfold weight
_MOST_CORRECTIONS = 4
# A search costs as much as shaping a few hundred symbols. Small arrays search sooner: their channels differ more.
_SEARCH_AFTER, _SEARCH_PER_ENTRY = 4096, 4  # OFDM symbols; and those for each entry of the channel matrix
_USUAL_SEARCH = 10  # trials
_NEW_QUALITY = 2.0  # a link that is this much better or worse gets a search at once

Run = Callable[[Setting | None], Outcome]


class Tuner:
    """Each search starts where the last one ended."""

    def __init__(self, min_aclr_db: float | None, bits: np.ndarray, streams: int, tries_each: bool = True) -> None:
        """Unless it `tries_each` update, or has a limit, α follows the plain quantizer's between two searches."""
        self.tries_each, self._plain_alpha = tries_each or min_aclr_db is not None, 1.0
        self._least_db = min_aclr_db
        self._rung, self._leak = round(9 / bits.mean()), 0.0  # near the best w for such DACs
        self._interval = min(_SEARCH_PER_ENTRY * streams * len(bits), _SEARCH_AFTER)
        self.trials_per_symbol = _USUAL_SEARCH / self._interval
        self._search_at, self._quality = 0, 0.0
        self.latest: Outcome | None = None
        self.updates, self.misses, self.worst_db = 0, 0, math.inf

    def choose(self, trials: Trials, symbol: int) -> Outcome:
        """For the update that begins at this OFDM symbol."""
        is_alike = self._quality / _NEW_QUALITY <= trials.quality <= self._quality * _NEW_QUALITY
        outcome = self._keep(trials, self.latest) if self.latest and is_alike and symbol < self._search_at else None
        if outcome is None:
            outcome, self._search_at, self._quality = self._search(trials), symbol + self._interval, trials.quality
        self.latest, self.updates, self._plain_alpha = outcome, self.updates + 1, trials.plain_alpha
        if self._least_db is not None and outcome.aclr_db < self._least_db:
            self.misses, self.worst_db = self.misses + 1, min(self.worst_db, outcome.aclr_db)
        return outcome

    def _setting(self, rung: int, leak: float) -> Setting:
        return Setting(SCALE_STEP**-rung, (leak,))

    def _clears(self, outcome: Outcome) -> bool:
        return self._least_db is None or outcome.aclr_db >= self._least_db + ACLR_MARGIN_DB

    def _merit(self, outcome: Outcome) -> tuple[int, float]:
        if self._least_db is None or self._clears(outcome):
            return 2, outcome.rate * (1 if outcome.setting else CLEAR_GAIN)
        if outcome.aclr_db >= self._least_db:
            return 1, outcome.aclr_db
        # Out of reach. The last decibels can cost all the rate, so none may cost more than a fifth of it.
        return 0, outcome.aclr_db + 10 * math.log10(max(outcome.rate, 1e-30))

    def _keep(self, trials: Trials, last: Outcome) -> Outcome | None:
        """The same w, with b corrected for the limit. None if that no longer clears it."""
        if not self.tries_each:
            return last._replace(alpha=last.alpha * trials.plain_alpha / self._plain_alpha)
        if last.setting and self._clears(last):
            outcome = self._meet(lambda setting: trials.run(setting, with_rate=False), last.setting)
        else:
            outcome = trials.run(last.setting, with_rate=False)
        return outcome if self._clears(outcome) or not self._clears(last) else None

    def _search(self, trials: Trials) -> Outcome:
        tried: list[Outcome] = []

        @cache
        def run(setting: Setting | None) -> Outcome:
            tried.append(trials.run(setting, with_rate=True))
            return tried[-1]

        run(None)
        if self._reach(run):
            self._climb(run)
        return max(tried, key=self._merit)

    def _reach(self, run: Run) -> bool:
        """Walk towards a higher ACLR until the limit is cleared, or no step helps."""
        while not self._clears(here := run(self._setting(self._rung, self._leak))):
            for rungs, leaks in ((0, 1), (2, 0), (-2, 0), (2, 1), (0, -1)):
                rung, leak = self._rung + rungs, self._leak + leaks * _LEAK_STEP
                is_inside = 0 <= rung <= LAST_RUNG and 0 <= leak <= _MOST_LEAK
                if is_inside and run(self._setting(rung, leak)).aclr_db > here.aclr_db + 0.02:
                    self._rung, self._leak = rung, leak
                    break
            else:
                return False
        return True

    def _climb(self, run: Run) -> None:
        """Move w up, or else down, for as long as the rate grows."""
        first, best = self._rung, self._meet(run, self._setting(self._rung, self._leak))
        for direction in (-1, 1):
            while best.setting and 0 <= (rung := self._rung + direction) <= LAST_RUNG:
                (self._leak,) = best.setting.weights
                near = self._meet(run, self._setting(rung, self._leak))
                if self._merit(near) <= self._merit(best):
                    break
                self._rung, best = rung, near
            if self._rung != first:
                return

    def _meet(self, run: Run, start: Setting) -> Outcome:
        """The least weight that clears the limit at this scale, by the secant method; or the last one tried."""
        outcomes, leak, slope = [run(start)], start.weights[0], _USUAL_SLOPE
        if self._least_db is None:
            return outcomes[0]
        for _ in range(_MOST_CORRECTIONS):
            spare = outcomes[-1].aclr_db - self._least_db - ACLR_MARGIN_DB
            step = min(max((SPARE_DB / 2 - spare) / slope, -1, -leak), 1, _MOST_LEAK - leak)
            if 0 <= spare <= SPARE_DB or not step:
                break
            leak += step
            outcomes.append(run(start._replace(weights=(leak,))))
            slope = (outcomes[-1].aclr_db - outcomes[-2].aclr_db) / step
            if slope <= 0 and spare < 0:  # overload has taken over
                break
            slope = max(slope, _USUAL_SLOPE / 4)
        return min(filter(self._clears, outcomes), key=lambda each: each.aclr_db, default=outcomes[-1])
