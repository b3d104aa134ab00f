"""How a receiver's sample clock and carrier run against the sender's, from one frame's preamble to the next one's."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..synchronisation.sample_buffer import Recorded
from ..synchronisation.search import Template
from ..synchronisation.signals import power
from ..synchronisation.timing import Timer
from .finder import MOST_CLOCK_OFFSET
from .frame import Frame

_GUARD = 24  # samples beside a window, for a delay that is no whole number
_MOST_REACH = 64  # samples
_SAME_CHANNEL = 0.8  # of the likeness that noise alone would leave between two preambles
_CLEAR = 6.0  # the SNR of a preamble whose successor cannot be overlooked
_REMEMBERED = 7  # frames
_JUMP = 0.5  # samples; a clock does not change by that much from one frame to the next


class Slip(NamedTuple):
    """The samples by which a frame is longer at the receiver."""

    samples: float
    spread: float  # its standard deviation


class FrameEnd(NamedTuple):
    """What the start of the next preamble shows, if it came through the same channel."""

    slip: Slip | None = None
    turns: float = 0.0  # of the phase over the frame, less whole ones
    is_missing: bool = False  # something else came in its place


class FrameEnds:
    """Compares a frame's first samples with those that follow the frame, of which `margin` are at hand."""

    def __init__(self, frame: Frame, margin: int) -> None:
        self._period, self._margin = frame.period_samples, margin
        self.reach = min(math.ceil(MOST_CLOCK_OFFSET * self._period) + 2, _MOST_REACH)
        self._lead = 8 + min(frame.grid.prefix_length // 2 if frame.grid else 0, 64)  # echoes of the last payload
        self._length = min(margin - self.reach - _GUARD, len(frame.sequences)) - self._lead
        self._known = Template(frame.sequences[self._lead :][: self._length], 0)
        self._occupancy = frame.grid.subcarriers / frame.grid.transform_size if frame.grid else 1.0

    def measure(self, samples: np.ndarray, snr: float) -> FrameEnd:
        """For a frame with its margins and without its offset, and the `snr` of its preamble."""
        first = self._margin + self._lead
        antenna = power(samples[first:][: self._length]).sum(axis=0).argmax()
        own = samples[first:][: self._length, [antenna]]
        tail = samples[first + self._period - self.reach - _GUARD :, [antenna]]
        near, template = tail[_GUARD:][: self._length + 2 * self.reach], Template(own, 0)
        if (scan := template.scan(near)).share.any():
            match = scan.match(int(scan.share.argmax()))
            timer = Timer(template, Recorded(tail, "the frame"), slice(0, 1), _GUARD, False)
            timed = timer.with_fraction(match._replace(lag=match.lag + _GUARD))
            if timed.share > _SAME_CHANNEL * (1 - 1 / (1 + snr * self._occupancy)) ** 2:
                slip = Slip(timed.match.lag + timed.match.fraction - _GUARD - self.reach, timed.spread)
                return FrameEnd(slip, float(np.angle(np.vdot(template.mixture(own), timed.mixture))) / (2 * np.pi))
        is_loud = snr * self._occupancy > _CLEAR and near.var() > 0.3 * own.var()  # or the sender may have stopped
        return FrameEnd(is_missing=bool(is_loud and not (scan.share.any() or self._known.scan(near).share.any())))


class SampleClock:
    """What the last frames' slips agree on. A gap makes one of them differ."""

    def __init__(self) -> None:
        self._slips: deque[Slip] = deque(maxlen=_REMEMBERED)

    def __len__(self) -> int:
        return len(self._slips)

    def add(self, slip: Slip) -> None:
        self._slips.append(slip._replace(spread=max(slip.spread, 1e-4)))

    def correct(self, slip: Slip) -> None:
        """The latest frame's symbols have shown this, so whatever disagrees was wrong."""
        self._slips = deque((each for each in self._slips if _agree(each, slip, 0.0)), _REMEMBERED)
        self.add(slip)

    def has_jumped(self, slip: Slip) -> bool:
        agreeing = self._agreeing()
        return len(agreeing) > 1 and not _agree(slip, agreeing[-1], _JUMP)

    def _agreeing(self) -> list[Slip]:
        groups = [[each for each in self._slips if _agree(each, one, _JUMP)] for one in reversed(self._slips)]
        return max(groups, key=len, default=[])

    @property
    def slip(self) -> float:
        """0 unless it is beyond chance, since a shared clock needs no stretching."""
        if not (agreeing := self._agreeing()):
            return 0.0
        samples, spreads = np.array(agreeing).T
        weights = spreads**-2
        mean = float(samples @ weights / weights.sum())
        return mean if mean**2 * weights.sum() > 9 else 0.0


def _agree(one: Slip, other: Slip, within: float) -> bool:
    return abs(one.samples - other.samples) <= within + 5 * math.hypot(one.spread, other.spread)
