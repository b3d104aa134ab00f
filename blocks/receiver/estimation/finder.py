"""Walks along a stream, and sounds the channel each time that the known waveform passes."""

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from ....common.notices import Warn
from ..synchronisation.sample_buffer import SampleBuffer
from ..synchronisation.search import Match
from ..synchronisation.signals import WithoutDc, find_dc
from .sounder import Sounded, Sounder
from .spoilers import MIRRORED, offset_text, why_unfound

_SLACK = 32  # samples by which the next frame may miss its time, before the whole stream is searched
MOST_CLOCK_OFFSET = 2e-4  # between the sample clocks of the two ends
_STILL_THERE = 0.5  # of the last frame's match; a side lobe has far less
_STEADY = 0.25  # samples
_WORTH_STRETCHING = 0.4  # that leaves about a tenth of the noise
_LONGEST_HABIT = 32  # frames
_SHORT_STRIDES = 4  # with which a search begins, as they find the pilots sooner; long ones cost less
_RIVAL, _MOST_RIVALS = 0.8, 3  # of the best that a wide search sees
_WORTH_A_RIVAL = 20.0  # the logarithm of how much likelier it must be
_EXAMINED = 2**14  # samples that a wide search takes at once
_RESTS = (4, 8, 16)  # frames between those in which it looks for why nothing is found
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
        self._long_stride = max(stride, min(self._template.quick_lags, (period or 0) // 3))
        self._slack = _SLACK + int(MOST_CLOCK_OFFSET * (period or 0))
        self._last: Sounded | None = None
        self.share = 0.0  # of the last match that a scan found
        self._slip = 0.0  # samples by which the last frame came late, as the sample clocks differ
        self._drift = 0.0  # the same for each sample, once two frames agree on it
        self.needed = 0  # its next step reads the samples before this
        self.trouble: str | None = None  # why it finds nothing, if that is known
        self.is_worth_searching: Callable[[int, int], bool] = lambda first, stop: True
        self._examined, self._examine_until, self._rests = self._next, (period or 0) + sounder.length, 0
        # Before this delay, only clear pilots are sought. Those too weak for that come again a period later.
        self.patient_from: float = (period or 0) + sounder.length
        self._steps = self._walk()

    @property
    def oldest(self) -> int:
        """The first sample that it may still read."""
        return min(self._next, self._examined) - self._sounder.length - 2 * (self._sounder.margin + self._slack)

    @property
    def searched(self) -> int:
        """The samples that it has passed."""
        return min(max(self._next, 0), self._buffer.end)

    @property
    def is_ready(self) -> bool:
        return self._buffer.reaches(self.needed) and self._next < self._buffer.end

    def step(self) -> Sounded | None:
        """Once it `is_ready`. What it finds has taken the stream up to `needed`."""
        if isinstance(step := next(self._steps), Sounded):
            return step
        self.needed = max(self.needed, step)
        return None

    def found(self) -> Iterator[tuple[int, Sounded]]:
        """All that the samples so far allow, each with the length of the stream that it took."""
        while self.is_ready:
            if sounded := self.step():
                yield self.needed, sounded

    def _walk(self) -> Iterator[int | Sounded]:
        """Yields an index when it needs the samples before that."""
        while True:
            last, sounded, matches = self._last, None, []
            if last and self._period:
                if sounded := (yield from self._follow(last, self._period)):
                    matches = [Match(sounded.start, sounded.fraction, sounded.offset)]
                else:
                    matches = yield from self._matches(last.start + self._period - self._slack, 2 * self._slack)
            if not (is_on_time := bool(matches)):
                matches = yield from self._search()
            if not sounded:
                yield max(each.lag for each in matches) + self._sounder.look_ahead
                sounded, self.trouble = self._sound(matches), None
                if self._is_doubtful(sounded):
                    sounded, self.trouble = yield from self._verified(sounded)
            if last and self._period:
                self._note_slip(
                    sounded.start + sounded.fraction - last.start - last.fraction - self._period, is_on_time
                )
            passed = max(matches[0].lag + self._template.length // 2, self._next + 1)  # refining may have gone back
            self._next = max(sounded.start + self._sounder.length - _SLACK // 4, passed)
            self._examined, self._rests = self._next, 0
            self._examine_until = self._next + (self._period or 0) + self._sounder.length
            if self._period and self.share >= self._template.clear_share:
                self.patient_from = self._examine_until
            self._last = None if self.trouble else sounded
            if self._last:
                yield sounded

    def _note_slip(self, slip: float, is_on_time: bool) -> None:
        """Two frames in a row that are equally late show the sample clocks. One may show a gap, or a new path."""
        period = self._period or 1
        if is_on_time and abs(slip - self._slip) < _STEADY and abs(slip) < 1.5 * MOST_CLOCK_OFFSET * period:
            self._drift = (slip + self._slip) / 2 / period
        self._slip = slip * is_on_time

    def _stretch(self) -> float:
        """The sample clocks' offset, if it would add to what the last fit left."""
        if not self._last:
            return 0.0
        grid, model = self._sounder.grid, self._sounder.model
        moved = self._drift * (model.length * grid.subcarriers / grid.transform_size if grid else self._sounder.length)
        return self._drift if moved**2 * self._last.snr.max() > _WORTH_STRETCHING else 0.0

    def _follow(self, last: Sounded, period: int) -> Generator[int, None, Sounded | None]:
        """The next frame without a search, if its preamble is where the last two point, and nothing has changed."""
        if not self._sounder.has_preamble or last.habit.age >= _LONGEST_HABIT:
            return None
        yield last.start + period + self._slack + self._template.length + self._sounder.margin - 1
        buffer, late = self._less(last.dc), last.fraction + self._slip
        expected = Match(last.start + period + round(late), late - round(late), last.offset)
        timed = self._sounder.timer(buffer, self.columns).with_fraction(expected)
        window = buffer.read(timed.match.lag, timed.match.lag + self._template.length, self.columns)
        if timed.share < _STILL_THERE * self.share or not self._template.is_match(window, timed.share, last.offset):
            return None
        yield timed.match.lag + self._sounder.look_ahead
        sounded = self._sounder.sound_again(self._less(last.dc), self.columns, timed.match, last, self._stretch())
        return sounded and sounded._replace(dc=last.dc)

    def _sound(self, matches: list[Match]) -> Sounded:
        """A constant payload beside the pilots looks like a DC offset, but is absent while they last."""
        sounded = self._sounder.sound(self._less(self._dc), self.columns, matches, self._stretch())
        if self._dc.any() and self._template.constant_share < 0.5:
            as_it_is = self._sounder.sound(self._buffer, self.columns, matches, self._stretch())
            if as_it_is.error.sum() < sounded.error.sum():
                return as_it_is
        return sounded._replace(doubts=sounded.doubts + self._doubts, dc=self._dc)

    def _less(self, dc: np.ndarray | float) -> SampleBuffer:
        return WithoutDc(self._buffer, self.columns, np.asarray(dc)) if np.count_nonzero(dc) else self._buffer

    def _is_doubtful(self, sounded: Sounded) -> bool:
        """A preamble is random, so a false match explains little of it. Other pilots may resemble themselves."""
        if self._last and abs(sounded.offset - self._last.offset) < 0.5 / self._template.length:
            return False
        return not self._sounder.has_preamble or sounded.lead_snr < 1

    def _verified(self, sounded: Sounded) -> Generator[int, None, tuple[Sounded, str | None]]:
        """The best fit at any offset, and what is wrong with that. A chirp that is off in frequency seems late."""
        length, wide = self._template.length, self._sounder.wide_search
        first, stop = sounded.start - length, sounded.start + self._sounder.length + self._sounder.margin
        samples = self._less(self._dc).read(first, min(first + 3 * length, stop), self.columns)
        sightings = wide.sightings(samples)
        if not sightings and self._sounder.grid and not self._period:  # echoes can hide them from the quick search
            sightings = wide.sightings(samples, is_patient=True)
        rivals = [each for each in sightings if each.share > _RIVAL * sightings[0].share]
        explained = sounded.lead_snr / (1 + sounded.lead_snr)
        if rivals and all(each.is_mirrored for each in rivals) and rivals[0].share > 2 * explained:
            return sounded, MIRRORED
        places, blur = [Match(sounded.start, sounded.fraction, sounded.offset)], 0.5 / wide.length
        for match in (each.match._replace(lag=first + each.match.lag) for each in rivals if not each.is_mirrored):
            if len(places) <= _MOST_RIVALS and all(self._differs(match, each, blur) for each in places):
                places.append(match)
        best = sounded
        for place in places:
            yield place.lag + self._sounder.look_ahead
            window = self._less(self._dc).read(place.lag, place.lag + length, self.columns)
            # Under echoes the highest lobes may lie a subcarrier off, so a sighting keeps to its own offset.
            reach = 0.5 if place is places[0] else blur
            for lobe in self._template.lobes(window, place._replace(lag=0), _MOST_RIVALS, reach):
                lobe, known = lobe._replace(lag=place.lag), Match(best.start, best.fraction, best.offset)
                if self._differs(lobe, known, 0.5 / length) and self._may_beat(best, lobe):
                    best = self._likelier(best, self._sound([lobe]))
        is_new, limit = abs(best.offset - sounded.offset) > 0.25 / length, self._template.max_offset
        return best, offset_text(best.offset, limit) if is_new and abs(best.offset) > limit + 0.25 / length else None

    def _differs(self, one: Match, other: Match, blur: float) -> bool:
        """By more than that in the offset, or under OFDM by more than the echoes could explain in the delay."""
        grid = self._sounder.grid
        return abs(one.offset - other.offset) > blur or bool(grid and abs(one.lag - other.lag) > grid.prefix_length + 1)

    def _may_beat(self, known: Sounded, match: Match) -> bool:
        """On a flat channel, the template alone shows that, and far sooner than a sounding."""
        if self._sounder.grid:
            return True
        left = (1 - self._template.rank / self._template.length) / (1 + known.lead_snr)
        return 1 - self._sounder.timer(self._less(self._dc), self.columns).nearest(match).share < 0.9 * left

    def _likelier(self, known: Sounded, rival: Sounded) -> Sounded:
        luck = 3 * math.sqrt(2 * min(abs(rival.start - known.start), self._template.length))  # of another window
        gain = math.log((1 + rival.snr.sum()) / (1 + known.snr.sum()))
        return rival if gain > max((_WORTH_A_RIVAL + luck) / self._sounder.model.solver.rows, 0.02) else known

    def _search(self) -> Generator[int, None, list[Match]]:
        number = 0
        while True:
            stride = self._stride if number < _SHORT_STRIDES else self._long_stride
            stop = self._next + stride + self._template.length - 1
            yield stop
            self._examine()
            first = None
            if self.is_worth_searching(self._next, self._next + stride):
                samples = self._buffer.read(self._next, stop, self.columns)
                if np.count_nonzero(dc := find_dc(samples)[0]):
                    samples = self._less(dc).read(self._next, stop, self.columns)
                scan = self._template.scan(samples, is_patient=self._next >= self.patient_from)
                first = self._template.first_match(samples, scan)
            if first is not None and (
                matches := (yield from self._matches(self._next + first - 2, self._template.length))
            ):
                return matches
            self._next += stride if first is None else first + self._template.length // 2 + 1
            number += 1

    def _examine(self) -> None:
        """Of a stream that was searched in vain, a frame now and then gets a wide search, a part at a time."""
        if not self._period:
            self._examined = self._next
        elif self._next >= self._examined + min(_EXAMINED, self._period):
            stop = self._next + self._template.length - 1
            sightings = self._sounder.wide_search.sightings(self._buffer.read(self._examined, stop, self.columns))
            if sightings:
                self.trouble = why_unfound(sightings[0], self._template.max_offset, self._template.length)
            self._examined = self._next
            if self._next >= self._examine_until:
                self._examined += self._period * _RESTS[min(self._rests, len(_RESTS) - 1)]
                self._examine_until, self._rests = self._examined + self._period, self._rests + 1

    def _matches(self, first: int, lags: int) -> Generator[int, None, list[Match]]:
        stop, grid = first + lags + self._template.length - 1, self._sounder.grid
        yield stop + self._sounder.margin
        self._note_dc(first, stop)
        samples = self._less(self._dc).read(first, stop, self.columns)
        scan = self._template.scan(samples)
        if self._template.first_match(samples, scan) is None:
            return []
        matches = self._template.candidates(samples, scan, apart=grid.prefix_length + 1 if grid else 1)
        self.share = scan.share.max()
        return [each._replace(lag=first + each.lag) for each in matches]

    def _note_dc(self, first: int, stop: int) -> None:
        """From what lies around the pilots. If that is no quieter, it may be the pilots' own constant part."""
        margin = self._sounder.margin
        around = [self._buffer.read(start, start + margin, self.columns) for start in (first - margin, stop)]
        self._dc, quiet = find_dc(np.concatenate(around))
        self._doubts = []
        if self._template.constant_share > 0.5 and self._dc.any():
            self._doubts = [_DC_DOUBT] * bool(
                quiet > 0.5 * self._buffer.read(first, stop, self.columns).var(axis=0).mean()
            )
