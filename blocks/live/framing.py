"""Carries stream tags through a change of rate, such as OFDM's."""

import math
from fractions import Fraction
from typing import NamedTuple

from ...common.rounding import divide_up
from .bursts import END, Mark


class Framing(NamedTuple):
    """Every `taken` input samples become `made` output samples."""

    taken: int
    made: int

    @staticmethod
    def of(frame: int, ratio: Fraction) -> "Framing":
        """The fewest whole frames that make whole output samples, at `ratio` of those for each input sample."""
        taken = math.lcm(frame, ratio.denominator)
        return Framing(taken, int(taken * ratio))

    def move(self, mark: Mark, position: int, length: int | None) -> tuple[int, int | None]:
        """The output sample for a tag on input sample `position`, and the new value of the `length` that it states.

        A burst's end goes to the last sample of its frame, and any other tag to the first.
        """
        frame = position // self.taken
        first = frame * self.made
        if mark.key == END:
            return first + self.made - 1, None
        if length is not None:
            return first, (divide_up(position + length, self.taken) - frame) * self.made
        return position if self.taken == self.made else first, None
