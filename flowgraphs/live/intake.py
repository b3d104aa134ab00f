"""Cuts a live symbol stream into the pieces that may be treated alike, and readies each for the blocks."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from ...blocks.kernels.silence import with_silence
from ...common.rounding import round_up
from .band import BandFinder
from .bursts import Bursts
from .level import AutoLevel, HeldLevel, StatedLevel


class OwnWaveform(NamedTuple):
    """What samples in time need beyond symbols."""

    tell_band: Callable[[float], None] | None = None  # where the band is still to be found


class Intake:
    """Pieces are whole frames, such as OFDM symbols. One that a burst's edge cuts short is padded with zeros."""

    def __init__(
        self,
        frame: int,
        input_level: Any,
        length_tags: Collection[str],
        waveform: OwnWaveform | None = None,
        ring_out: int = 0,
    ) -> None:
        """With an `input_level` of None, the samples are left as they are.

        `ring_out` is the silence after each burst that brings its tail out of the filters.
        """
        self.frame, self.bursts = frame, Bursts(length_tags)
        self.ring_out, self._automatic = ring_out, HeldLevel if waveform else AutoLevel
        self._band = BandFinder(waveform.tell_band) if waveform and waveform.tell_band else None
        self._ends_a_burst = False  # the last piece does
        self.padded = 0
        self.is_short = False  # at the last call, the samples did not fill a frame
        self.level: StatedLevel | None = None
        self._input_level = None
        self.set_level(input_level)

    def set_level(self, input_level: Any) -> None:
        if input_level != self._input_level:
            self._input_level = input_level
            self.level = self._automatic(self.bursts, self.frame) if input_level == "auto" else StatedLevel(input_level)

    def restart(self) -> None:
        """The stream begins anew, and counts from 0. The level stays until the next is known."""
        self.bursts.clear()
        if self.level:
            self.level.restart()

    def next_piece(
        self, at: int, available: int, most: float, peek: Callable[[int], np.ndarray], stops_at_edges: bool
    ) -> int:
        """How many samples to take from index `at`; 0 if more must come first.

        `most` is rounded up to a frame. `peek(n)` shows up to n of the samples without taking them.
        """
        count = available if most >= available else min(round_up(int(most), self.frame), available)
        to_edge = self.bursts.next_edge(at) - at
        if to_edge <= count and (
            stops_at_edges or self.frame > 1 or self.ring_out or (self.level and self.level.looks_at_edges)
        ):
            count = int(to_edge)
        else:
            count -= count % self.frame
        self.is_short = not count
        count = self._band.admit(count, to_edge, peek) if self._band and count else count
        count = self.level.admit(at, count, peek) if self.level and count else count
        self._ends_a_burst = self.bursts.ends_before(at + count)
        return count

    def padded_length(self, count: int) -> int:
        """Of the last piece, once it is `ready`."""
        return round_up(count + self.ring_out * self._ends_a_burst, self.frame)

    def ready(self, symbols: np.ndarray) -> np.ndarray:
        """A piece at an RMS of 1, in whole frames."""
        if self.level:
            symbols = self.level.scale(symbols)
        length = self.padded_length(len(symbols))
        self.padded += length - len(symbols)
        return with_silence(symbols, length)

    def figures(self) -> dict[str, Any]:
        levels = {"level": self.level.level, "rms": self.level.measured} if self.level else {}
        return levels | {"padded_samples": self.padded}

    def warnings(self) -> list[str]:
        return (self.level.warnings() if self.level else []) + self.bursts.warnings()
