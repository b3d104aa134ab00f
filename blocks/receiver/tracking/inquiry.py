"""Why a user is not found. Now and then, a search that fails is repeated as if one thing about the link were wrong."""

import copy
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from ...kernels.lag_search import LAGS
from ..synchronisation.acquisition import Sweep, blend, offset_of, phase_steps, stretches_around
from ..synchronisation.sample_buffer import SampleBuffer

MOST_DELAY = 2**24  # samples
_FIRST_LOOK, _RARER = 2, 4  # searches that fail before the first look, and times as many before each further one
_LOUDER = 1.3  # times the power at every earlier look, as when the transmitter has begun
_STANDS_OUT = 40  # a match's power over the median of other carrier offsets'


class Obstacle(Enum):
    unknown = auto()
    silent_receiver = auto()
    silent_stream = auto()
    mirrored = auto()
    offset = auto()  # with that carrier offset
    other_stream = auto()  # with that stream's number
    delay = auto()  # with that delay


class Hindrance(NamedTuple):
    obstacle: Obstacle
    value: float = 0.0


class _Guess(NamedTuple):
    obstacle: Obstacle
    samples: np.ndarray  # that are looked for
    at: int  # where they were taken
    sweep: Sweep
    is_in_received: bool = False


class Inquiry:
    """For the user with these `columns`, whose sent samples lie so far `apart`. `reach` is that of its searches."""

    def __init__(self, columns: slice, reach: int, apart: int) -> None:
        self._columns, self._reach, self._apart = columns, reach, apart
        self._found: Hindrance | None = None
        self._has_heard = self._was_sent = False
        self._guesses: tuple[_Guess, ...] = ()
        self._misses, self._due, self._loudest, self._max_offset = 0, _FIRST_LOOK, 0.0, 0.0
        # The first samples of each stream are looked for in the other as it passes: they, their place, and how far.
        self._openings: dict[bool, tuple[np.ndarray, int, int]] = {}

    def copy(self) -> "Inquiry":
        other = copy.copy(self)
        other._guesses = tuple(guess._replace(sweep=copy.copy(guess.sweep)) for guess in self._guesses)
        other._openings = dict(self._openings)
        return other

    @property
    def is_busy(self) -> bool:
        return bool(self._guesses)

    @property
    def finding(self) -> Hindrance:
        if self._misses and not self._has_heard:
            return Hindrance(Obstacle.silent_receiver)
        if self._misses and not self._was_sent:
            return Hindrance(Obstacle.silent_stream)
        return self._found or Hindrance(Obstacle.unknown)

    def begin(self, failed: Sweep, at: int, sent: SampleBuffer, max_offset: float, end: int | None) -> None:
        """After a sweep for the samples from `at` on. If it was the last, `end` is that of the streams."""
        heard, self._max_offset, self._misses = failed.samples, max_offset, self._misses + 1
        is_live = bool(np.count_nonzero(np.diff(heard, axis=0)) > 2 * heard.shape[1])  # a constant may begin and end
        self._has_heard, self._was_sent = self._has_heard or is_live, self._was_sent or failed.has_met_samples
        if self._found:
            return
        if self._reach < MOST_DELAY:
            own = sent.read(at, at + len(heard), self._columns)
            self._look_further(own, at, at if end is None else end + LAGS * len(heard), max_offset, True)
            self._look_further(
                heard, at, at + self._reach if end is None else end + LAGS * len(heard), max_offset, False
            )
        level = float(heard.var(axis=0).sum())
        is_due = self._misses >= self._due or (self._loudest and level > _LOUDER * self._loudest)
        if is_live and failed.has_met_samples and (is_due or (end is not None and not self._loudest)):
            self._due, self._loudest = max(self._due, _RARER * self._misses), max(self._loudest, level)
            self._guess(heard, at, sent)

    def _look_further(self, samples: np.ndarray, at: int, stop: int, max_offset: float, is_in_received: bool) -> None:
        width = LAGS * len(samples)
        if is_in_received not in self._openings:
            if 2 * np.count_nonzero(samples.any(axis=1)) * self._apart < len(samples):
                return
            self._openings[is_in_received] = samples, at, at + self._reach
        samples, at, first = self._openings[is_in_received]
        if firsts := range(first, min(stop, at + MOST_DELAY) - width + 1, width):
            sweep = Sweep(samples, self._columns, np.array(firsts), max_offset)
            self._guesses += (_Guess(Obstacle.delay, samples, at, sweep, is_in_received),)
            self._openings[is_in_received] = samples, at, firsts[-1] + width

    def _guess(self, heard: np.ndarray, at: int, sent: SampleBuffer) -> None:
        firsts, own = stretches_around(sent, at, self._reach, len(heard)), self._columns
        turns: Callable[[np.ndarray], np.ndarray] = partial(phase_steps, apart=self._apart)
        sweeps = [
            (Obstacle.offset, heard, Sweep(turns(heard), own, firsts, 0, turns)),
            (Obstacle.mirrored, heard.conj(), Sweep(turns(heard.conj()), own, firsts, 0, turns)),
            (Obstacle.mirrored, heard.conj(), Sweep(heard.conj(), own, firsts, self._max_offset)),
        ]
        if sent.width > heard.shape[1]:
            others = Sweep(heard, slice(None), firsts, self._max_offset, partial(blend, without=own))
            sweeps.append((Obstacle.other_stream, heard, others))
        self._guesses += tuple(_Guess(obstacle, samples, at, sweep) for obstacle, samples, sweep in sweeps)

    def pause(self) -> None:
        """The user seems to be there after all."""
        self._guesses = ()

    def step(self, sent: SampleBuffer, received: SampleBuffer) -> None:
        guess = self._guesses[0]
        buffer = received if guess.is_in_received else sent
        if (start := guess.sweep.step(buffer)) is not None:
            self._found = self._borne_out(guess, start, buffer.read(start, start + len(guess.samples)))
        self._guesses = () if self._found else self._guesses[guess.sweep.is_over :]

    def _borne_out(self, guess: _Guess, start: int, matched: np.ndarray) -> Hindrance | None:
        streams = np.arange(matched.shape[1])
        streams = (
            np.delete(streams, self._columns) if guess.obstacle is Obstacle.other_stream else streams[self._columns]
        )
        tones = [(*offset_of(guess.samples, matched[:, [stream]])[:2], int(stream)) for stream in streams]
        offset, clarity, stream = max(tones, key=lambda tone: tone[1])
        if clarity < _STANDS_OUT or (guess.obstacle is Obstacle.offset and abs(offset) <= self._max_offset):
            return None
        delay = start - guess.at if guess.is_in_received else guess.at - start
        values = {Obstacle.offset: offset, Obstacle.other_stream: stream, Obstacle.delay: delay}
        return Hindrance(guess.obstacle, values.get(guess.obstacle, 0))
