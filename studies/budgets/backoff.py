"""Finds the cheapest pair of bits and back-off for one scheme, without trying every pair.

More back-off costs watts, and seldom makes a limit harder to meet. And fewer bits need hardly less of it.
"""

import math
from collections.abc import Callable, Generator, Sequence
from typing import Any

from ...blocks.parameters import AMPLIFIER, BACKOFF_DB, PEAK_REDUCTION, PREDISTORT
from .candidates import Bits, Candidate
from .judge import Judge

USUAL_BACKOFFS_DB = [quarters / 4 for quarters in range(81)]
_FIRST_GUESS_DB = 8.0
# Slow at first: lower peaks allow a finer step, so DACs that barely pass may do so only on a few low rungs.
_STRIDE_GROWTH = 1.4

Walk = Generator[Candidate, None, Any]  # it yields each candidate that must be run before it can go on


def searched_backoffs(axes: dict[str, list[Any]], across: dict[str, list[Any]], stated: dict[str, Any]) -> list[float]:
    """In rising order; none if every combination is to be tried. `stated` are the settings of the graph's file."""
    given = {name: [value] for name, value in stated.items()} | axes | across
    amplifiers = set(given.get(AMPLIFIER.name, ())) - {"none"}
    # With Rapp's amplifier alone, programs may rely on finding every listed back-off among the candidates.
    if not amplifiers or (amplifiers == {"rapp"} and not given.keys() & {PEAK_REDUCTION.name, PREDISTORT.name}):
        return []
    is_fixed = BACKOFF_DB.name in across or any(key.endswith(f".{BACKOFF_DB.name}") for key in given)
    backoffs = sorted(given.get(BACKOFF_DB.name, USUAL_BACKOFFS_DB))
    return backoffs if len(backoffs) > 1 and not is_fixed else []


class Ladder:
    """A scheme's back-offs are its rungs. `make` gives the candidate with some bits at a back-off."""

    def __init__(
        self, judge: Judge, backoffs: Sequence[float], bits: Sequence[int], make: Callable[[float, Bits], Walk]
    ) -> None:
        self._judge, self._backoffs, self._bits, self._make = judge, backoffs, sorted(bits, reverse=True), make
        self._top = len(backoffs) - 1
        self.tried: dict[Candidate, int] = {}  # with their rungs; those without quantization are left out

    def _at(self, rung: int, bits: Bits) -> Walk:
        candidate = yield from self._make(self._backoffs[rung], bits)
        if isinstance(bits, int):
            self.tried[candidate] = rung
        return candidate

    def _best(self) -> Candidate | None:
        return next(filter(self._judge.passes_so_far, self._judge.ranked(self.tried)), None)

    def _is_beaten(self, candidate: Candidate, saved_w: float = 0.0) -> bool:
        """Whether the best so far is sure to beat it at any higher back-off, even if it drew that much less."""
        best = self._best()
        is_dearer = best is not None and candidate.transmitter_w - saved_w >= best.transmitter_w
        return self._judge.goal.has_target and is_dearer

    def _lowest_passing(self, bits: Bits, low: int, rung: int, stride: float) -> Walk:
        """The lowest from `low` on, or one past the top. It goes from `rung` in growing strides, then by halves."""
        high, is_bounded = self._top + 1, False
        while low < high:
            candidate = yield from self._at(rung, bits)
            if self._judge.passes_so_far(candidate):
                high = rung
            elif self._is_beaten(candidate):
                return rung
            else:
                low, is_bounded = rung + 1, True
            onward = rung + (int(stride) if is_bounded else -int(stride))
            rung = (low + high) // 2 if is_bounded and high <= self._top else onward
            rung, stride = min(max(rung, low), high - 1), _STRIDE_GROWTH * stride
        return low

    def _climb(self, bits: Bits, rung: int) -> Walk:
        """More back-off may pay for itself: in rate, or by the power that `shaped` spends on the last decibel."""
        goal, best = self._judge.goal, (yield from self._at(rung, bits))
        stride = self._top if goal.max_dac_w and not goal.has_target else 1  # then only the rate counts
        while rung < self._top:
            higher = yield from self._at(min(rung + stride, self._top), bits)
            if self._judge.merit(higher) > self._judge.merit(best):
                best, rung, stride = higher, min(rung + stride, self._top), 2 * stride
            elif stride == 1:
                return
            else:
                stride = 1

    def walk(self) -> Walk:
        """Perfect DACs give the least back-off. From there it takes one bit away at a time, while that can pay."""
        guess = min(range(self._top + 1), key=lambda rung: abs(self._backoffs[rung] - _FIRST_GUESS_DB))
        rung = yield from self._lowest_passing(math.inf, 0, guess, max(self._top // 10, 1))
        yield from self._take_bits_away(rung)
        # Coarse DACs clip peaks themselves, so the fewest bits that pass may do with less back-off than perfect ones.
        passing = [each for each in self.tried if self._judge.passes_so_far(each)]
        if fewest := min(passing, key=lambda each: (each.bits, self.tried[each]), default=None):
            yield from self._lowest_passing(fewest.bits, 0, self.tried[fewest], 1)
        if best := self._best():
            yield from self._climb(best.bits, self.tried[best])

    def _take_bits_away(self, rung: int) -> Walk:
        last_w = math.inf
        for bits in self._bits:
            rung = min(rung, self._top)
            found = yield from self._lowest_passing(bits, rung, rung, 1)
            if found > self._top:
                return
            rung, candidate = found, (yield from self._at(found, bits))
            is_strained, last_w = candidate.transmitter_w > last_w, candidate.transmitter_w
            if not self._judge.goal.has_target or (is_strained and self._judge.passes_so_far(candidate)):
                yield from self._climb(bits, rung)
            converters_w = candidate.dearest.first["dac_w"] + (candidate.dearest.first["link_w"] or 0)
            if not self._judge.passes_so_far(candidate) and self._is_beaten(candidate, converters_w):
                return

    def step_up(self, candidate: Candidate) -> Walk:
        """For one that has failed on a longer run."""
        if (rung := self.tried[candidate] + 1) <= self._top:
            yield from self._lowest_passing(candidate.bits, rung, rung, 1)


def side_by_side(walks: list[Walk], run: Callable[[list[Candidate]], None]) -> None:
    """Takes a step of each at a time, so that the cores share them."""
    while wanted := {walk: candidate for walk in walks if (candidate := next(walk, None))}:
        run(list(dict.fromkeys(wanted.values())))
        walks = list(wanted)
