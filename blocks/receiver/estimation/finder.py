"""Walks along a stream, and sounds the channel each time that the known waveform passes."""

from collections.abc import Generator, Iterator

import numpy as np

from ....common.notices import Warn
from ..synchronisation.sample_buffer import SampleBuffer
from ..synchronisation.search import Match
from ..synchronisation.signals import WithoutDc, find_dc
from .sounder import Sounded, Sounder

_SLACK = 32  # samples by which the next frame may miss its time, before the whole stream is searched
_DC_DOUBT = Warn.pilots_like_dc(
    "the pilots have a constant part, which cannot be told from the receiver's DC offset; "
    "scramble them, or leave silence before them"
)


class Finder:
    """For the `columns` of a buffer that share a clock. What it finds does not depend on how the samples arrive."""

    def __init__(
        self, sounder: Sounder, buffer: SampleBuffer, columns: slice, stride: int, period: int | None = None
    ) -> None:
        """It searches `stride` delays at a time. With a `period`, it looks there first for the next frame."""
        self._sounder, self._buffer, self.columns, self._stride, self._period = sounder, buffer, columns, stride, period
        self._template = sounder.template
        self._next = -self._template.length // 2  # the first delay not yet searched; pilots may be cut at the start
        self._needed = 0
        self._steps = self._walk()

    @property
    def oldest(self) -> int:
        """The first sample that it may still read."""
        return self._next - self._sounder.margin - 2 * _SLACK

    def found(self) -> Iterator[tuple[int, Sounded]]:
        """All that the samples so far allow, each with the length of the stream that it took."""
        while self._buffer.reaches(self._needed) and self._next < self._buffer.end:
            step = next(self._steps)
            if isinstance(step, Sounded):
                yield self._needed, step
            else:
                self._needed = max(self._needed, step)

    def _walk(self) -> Iterator[int | Sounded]:
        """Yields an index when it needs the samples before that."""
        expected = None
        while True:
            matches: list[Match] = [] if expected is None else (yield from self._matches(expected - _SLACK, 2 * _SLACK))
            if not matches:
                matches = yield from self._search()
            yield max(each.lag for each in matches) + self._sounder.look_ahead
            yield (sounded := self._sound(matches))
            passed = max(matches[0].lag + self._template.length // 2, self._next + 1)  # refining may have gone back
            self._next = max(sounded.start + self._sounder.length - _SLACK // 4, passed)
            expected = sounded.start + self._period if self._period else None

    def _sound(self, matches: list[Match]) -> Sounded:
        """A constant payload beside the pilots looks like a DC offset, but is absent while they last."""
        sounded = self._sounder.sound(WithoutDc(self._buffer, self.columns, self._dc), self.columns, matches)
        if self._dc.any() and self._template.constant_share < 0.5:
            as_it_is = self._sounder.sound(self._buffer, self.columns, matches)
            if as_it_is.error.sum() < sounded.error.sum():
                return as_it_is
        return sounded._replace(doubts=sounded.doubts + self._doubts, dc=self._dc)

    def _search(self) -> Generator[int, None, list[Match]]:
        while True:
            stop = self._next + self._stride + self._template.length - 1
            yield stop
            dc, _ = find_dc(self._buffer.read(self._next, stop, self.columns))
            samples = WithoutDc(self._buffer, self.columns, dc).read(self._next, stop, self.columns)
            first = self._template.first_match(samples, self._template.scan(samples))
            if first is not None and (
                matches := (yield from self._matches(self._next + first - 2, self._template.length))
            ):
                return matches
            self._next += self._stride if first is None else first + self._template.length // 2 + 1

    def _matches(self, first: int, lags: int) -> Generator[int, None, list[Match]]:
        stop, grid = first + lags + self._template.length - 1, self._sounder.grid
        yield stop + self._sounder.margin
        self._note_dc(first, stop)
        samples = WithoutDc(self._buffer, self.columns, self._dc).read(first, stop, self.columns)
        scan = self._template.scan(samples)
        if self._template.first_match(samples, scan) is None:
            return []
        matches = self._template.candidates(samples, scan, apart=grid.prefix_length + 1 if grid else 1)
        return [each._replace(lag=first + each.lag) for each in matches]

    def _note_dc(self, first: int, stop: int) -> None:
        """From what lies around the pilots. If that is no quieter, it may be the pilots' own constant part."""
        margin = self._sounder.margin
        around = [self._buffer.read(start, start + margin, self.columns) for start in (first - margin, stop)]
        self._dc, quiet = find_dc(np.concatenate(around))
        is_loud = quiet > 0.5 * self._buffer.read(first, stop, self.columns).var(axis=0).mean()
        self._doubts = [_DC_DOUBT] * bool(self._dc.any() and is_loud and self._template.constant_share > 0.5)
