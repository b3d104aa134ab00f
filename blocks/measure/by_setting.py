"""A probe's figures for each setting, where commands change the settings while the stream runs."""

import copy
import math
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from ...common.intervals import student
from ...common.plain import plain
from .tally import UserFigures, evm_percent

_MOST_BINS = 16
_MOST_CHANGES = 4096  # that the probe may be behind
_OVERHANG = 100  # one part in so many may lie beyond a change, as a filter's delay does
MOST_ROWS = 256


class Measured(NamedTuple):
    """One window, from `start` to `stop` in what was sent."""

    start: int
    stop: int
    samples: np.ndarray  # for each user that it is of
    figures: UserFigures
    bits: np.ndarray  # errors, bits sent and bits guessed


class _Sums:
    """Sums over up to 16 spans of time. Those are nearly independent, so they give the interval."""

    def __init__(self, users: int) -> None:
        self._users, self._width, self._bits = users, 1, np.zeros(3)
        self._bins: dict[int, np.ndarray] = {}  # each (5, users); replaced and never changed, for the copies
        self._report: dict[str, Any] | None = None  # until more is added

    def copy(self) -> "_Sums":
        other = copy.copy(self)
        other._bins = dict(self._bins)
        return other

    def add(self, window: Measured, users: slice) -> None:
        figures, sums, self._report = window.figures, np.zeros((5, self._users)), None
        sums[0, users] = window.samples
        sums[1:, users] = window.samples * np.array([figures.measured, figures.qam, figures.error, figures.streams])
        number = window.start // self._width
        self._bins[number], self._bits = self._bins.get(number, 0) + sums, self._bits + window.bits
        while len(self._bins) > _MOST_BINS:
            narrow, self._bins, self._width = self._bins, {}, 2 * self._width
            for number, sums in narrow.items():
                self._bins[number // 2] = self._bins.get(number // 2, 0) + sums

    def report(self) -> dict[str, Any]:
        self._report = self._report or self._figures()
        return self._report

    def _figures(self) -> dict[str, Any]:
        bins = np.array(list(self._bins.values())).reshape(-1, 5, self._users)
        samples, _, _, error, streams = bins.sum(axis=0)
        found: dict[str, Any] = {"user_samples": samples.astype(int).tolist()}
        for name, sums in ("measured", bins[:, 1]), ("qam", bins[:, 2]):
            users = sums.sum(axis=0) / np.where(samples > 0, samples, np.nan)
            total = np.maximum(users[samples > 0], 0).sum() if samples.any() else np.nan
            # What each span moves the sum by. This holds however the users' spans overlap.
            moves = ((sums - users * bins[:, 0]) / samples.clip(1))[:, samples > 0].sum(axis=1)
            spans = len(moves)
            width = student(spans - 1) * math.sqrt(moves @ moves * spans / (spans - 1)) if spans > 1 else np.nan
            found |= {name: total, f"{name}_ci95": width, f"user_{name}": np.maximum(users, 0)}
        errors, bits, guessed = self._bits
        found["evm_percent"] = float(evm_percent((error / samples.clip(1)).sum(), (streams / samples.clip(1)).sum()))
        found["ber"] = (errors + guessed / 2) / (bits + guessed) if bits + guessed else None
        return plain(found)


class SettingFigures:
    """Settings have numbers, and the first is 0. A window that lies well across a change counts for neither side."""

    def __init__(self, users: int) -> None:
        self._users = users
        self._starts, self._numbers = list[int](), [0]  # a change's first sample; the settings before and after each
        self._rows: dict[int, _Sums] = {}
        self._latest = _Sums(users)
        self.changes = 0

    def copy(self) -> "SettingFigures":
        """For adding unfinished windows to a report."""
        other = copy.copy(self)
        other._rows, other._latest = {number: row.copy() for number, row in self._rows.items()}, self._latest.copy()
        return other

    def begin(self, start: int, number: int) -> None:
        """The setting of that `number` holds from this sample on."""
        self._starts = [*self._starts[-_MOST_CHANGES:], max([start, *self._starts[-1:]])]
        self._numbers = [*self._numbers[-_MOST_CHANGES - 1 :], number]
        self._latest, self.changes = _Sums(self._users), self.changes + 1

    def next_change(self, sample: int) -> float:
        later = bisect_right(self._starts, sample)
        return self._starts[later] if later < len(self._starts) else math.inf

    def add(self, window: Measured, users: slice = slice(None)) -> None:
        overhang = (window.stop - window.start) // _OVERHANG
        if window.stop - overhang > self.next_change(window.start + overhang):
            return
        passed = bisect_right(self._starts, window.start + overhang)
        if (number := self._numbers[passed]) not in self._rows:
            self._rows = dict(list(self._rows.items())[1 - MOST_ROWS :]) | {number: _Sums(self._users)}
        self._rows[number].add(window, users)
        if self.changes and passed == len(self._starts):
            self._latest.add(window, users)

    def rows(self) -> dict[int, dict[str, Any]]:
        """By the settings' numbers."""
        return {number: row.report() for number, row in self._rows.items()}

    def latest(self) -> dict[str, Any]:
        """Since the last change."""
        return self._latest.report()
