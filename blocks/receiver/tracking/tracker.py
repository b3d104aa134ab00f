"""Follows one user through a received stream: finds it, measures it block by block, and finds it again after a gap."""

import copy
import math
from collections.abc import Callable

import numpy as np

from ....common.rounding import round_up
from ...kernels.measure import shortest_window
from ...measure.by_setting import Measured
from ...measure.tally import Tally
from ..synchronisation.acquisition import Sweep, reads_up_to, stretches_around
from ..synchronisation.sample_buffer import SampleBuffer
from .aligning import Alignment, FlatAligner
from .diagnosis import Diagnosis
from .inquiry import Inquiry
from .pieces import Piece
from .searching import Search

_SHORTEST_GAP = 64  # samples; fewer go missing around any change of the link
_CLEAR_SLIP = 8  # samples
_READ_AT_ONCE = 2**16  # samples
_MOST_MARKS = 256
_SEARCHED = 2048  # received samples that are looked for in what was sent
_NEAR = 4096  # the lags around the last one that are tried first, without waiting for more of the stream
_LONGEST_STRIDE = 2**18  # between two searches
_MOST_TRIES = 4  # at one block's timing
_USUAL_MISSES = 6  # searches that a stream's start may take


class Coverage:
    """Counts are in steps of `step` samples. Silence is never missed."""

    def __init__(self, columns: slice, step: int) -> None:
        self._columns, self._step = columns, step
        self.measured = self.pieces = self.gaps = self._missed = self._unheard = 0
        self._slips = 0.0, 0  # what the lag has gained in small steps, and over how many samples
        self._has_skipped = False  # since the last piece
        self._reached, self._lag = 0, 0.0  # the end of the last piece in what was sent, and its lag
        # Places beyond it, each with the steps up to there that were not silent. A buffer forgets, and these do not.
        self._marks: tuple[tuple[int, int], ...] = ()

    @property
    def received_up_to(self) -> int:
        return self._reached + round(self._lag)

    @property
    def slip(self) -> float:
        """What the lag gains with each sample; zero until that is clear."""
        gained, samples = self._slips
        return float(gained / samples) if gained > _CLEAR_SLIP else 0.0

    def add(self, sent: SampleBuffer, start: int, stop: int, steps: int, lag: float) -> None:
        """A piece of so many `steps` was measured, between these samples."""
        missed = self._audible(sent, start)
        if not self.pieces:  # what went out before the receiver began, or was skipped, was not missed
            missed = max(missed - self._audible(sent, round(self._reached - lag)), 0)
        elif self._has_skipped:  # the clocks have drifted unseen, so another lag is no gap
            self.gaps += bool(self._is_gap(missed))
        elif start >= self._reached:  # else the same symbols were sent once more
            if abs(lag - self._lag) < self._step / 4:
                self._slips = self._slips[0] + lag - self._lag, self._slips[1] + stop - self._reached
            self.gaps += bool(self._is_gap(missed) or abs(lag - self._lag) > max(0.75, self._step / 20))
        self._unheard += missed * self._is_gap(missed)
        self._missed, self._reached, self._lag, self._marks = self._missed + missed, stop, lag, ()
        self.measured, self.pieces, self._has_skipped = self.measured + steps, self.pieces + 1, False

    def pass_by(self, sent: SampleBuffer, index: int) -> None:
        """The stream has come this far without a piece."""
        index = min(index, sent.end) // self._step * self._step
        if index > (self._marks[-1][0] if self._marks else self._reached):
            self._marks = (*self._marks[-_MOST_MARKS:], (index, self._audible(sent, index)))

    def skip(self, samples: int, up_to: int) -> float:
        """Those were left out on purpose, and all before `up_to`. Returns what the lag will have gained over them."""
        gained, followed = self._slips
        later = gained / max(followed, 1) * samples if abs(gained) > 1 else 0.0
        self._reached, self._lag = max(self._reached + samples, up_to), self._lag + later
        self._marks, self._has_skipped = (), True
        return later

    def missed(self, sent: SampleBuffer, received: SampleBuffer, is_lost: bool) -> int:
        if not (is_lost and self.pieces):
            return self._missed
        return self._missed + self._audible(sent, min(sent.end, received.end - round(self._lag)))

    def unheard(self, sent: SampleBuffer, received: SampleBuffer, is_lost: bool) -> int:
        """What was missed in gaps, and not just around a change of the link. All, if the user was never found."""
        if not self.pieces:
            return self._audible(sent, min(sent.end, received.end))
        latest = self.missed(sent, received, is_lost) - self._missed
        return self._unheard + latest * self._is_gap(latest)

    def _is_gap(self, missed: int) -> bool:
        return missed * self._step > max(_SHORTEST_GAP, 4 * self._step)

    def _audible(self, sent: SampleBuffer, stop: int) -> int:
        """From the last piece on."""
        start, count = max((mark for mark in self._marks if mark[0] <= stop), default=(self._reached, 0))
        stride = max(_READ_AT_ONCE // self._step, 1) * self._step
        for first in range(max(start, sent.first // self._step * self._step), stop - self._step + 1, stride):
            steps = min(stride, stop - first) // self._step
            samples = sent.read(first, first + steps * self._step, self._columns)
            count += int(samples.reshape(steps, -1).any(axis=1).sum())
        return count


class Tracker:
    """`reach` is how far the lag may lie from the last one. Indices count samples in time."""

    def __init__(self, columns: slice, aligner: FlatAligner, reach: int, max_offset: float, modulation: str) -> None:
        self.columns, self._aligner, self._reach = columns, aligner, reach
        self.max_offset, self.modulation, self._size = max_offset, modulation, columns.stop - columns.start
        self._length = max(_SEARCHED, 2 ** round(math.log2(2 * aligner.step)))
        self.tally, self.diagnosis = Tally((self._size,)), Diagnosis(columns, aligner, self._length)
        self.coverage, self.inquiry = Coverage(columns, aligner.step), Inquiry(columns, reach, aligner.oversampling)
        self.timing: Alignment | None = None  # the last that a piece has borne out
        self.latest = (0.0, math.nan)  # that piece's measured and qam rate
        self.unsteady = 0  # steps that were measured across a change of the link
        self.measured: list[Measured] = []  # the pieces of the last step
        self._trying: Alignment | None = None  # None while the user is lost
        self._tried = round_up(max(self._length, 4 * shortest_window([self._size]) * aligner.step), aligner.step)
        if aligner.sure_share:
            self._tried = aligner.block // 2
        self._next = self._timed_at = 0  # in what was sent: the next block, and the last
        self._searched = 0  # the next search, in what was received
        self._under_way: Search | None = None
        self._is_near, self._misses = True, 0

    def copy(self) -> "Tracker":
        other = copy.copy(self)
        other.tally, other.diagnosis, other.inquiry = self.tally.copy(), self.diagnosis.copy(), self.inquiry.copy()
        other.coverage, other._under_way = copy.copy(self.coverage), self._under_way and self._under_way.copy()
        return other

    @property
    def position(self) -> int:
        """In what was received."""
        return self._next + round(self._trying.lag) if self._trying else self._searched

    @property
    def is_lost(self) -> bool:
        return self._trying is None

    @property
    def has_searched_long(self) -> bool:
        return self._misses > _USUAL_MISSES

    @property
    def _expected(self) -> int:
        """Where the next search should find its samples, by the last lag."""
        return self._searched - round(self.timing.lag if self.timing else 0)

    @property
    def _search_reach(self) -> int:
        return min(_NEAR, self._reach) if self._is_near else self._reach

    def needs(self) -> tuple[int, int]:
        """Up to where the next step reads what was sent, and what was received."""
        aligner = self._aligner
        if self._trying:  # each try may move the block by a step
            return (
                self._next + aligner.block,
                self.position + aligner.block + aligner.margin + _MOST_TRIES * aligner.step,
            )
        sent = reads_up_to(self._expected, self._search_reach, self._length)
        return sent + self._tried, self._searched + self.look

    def oldest(self) -> tuple[int, int]:
        """From where it may yet read what was sent, and what was received."""
        received = max(self.position, self._searched) - self._reach - 2 * self._aligner.block - self._aligner.margin
        sent = min(self._next if self._trying else self._expected, received - round((self.timing or (0,))[0]))
        stretch = reads_up_to(0, 0, self._length)
        return sent - self._reach - stretch, received - stretch

    def step(self, sent: SampleBuffer, received: SampleBuffer, next_change: Callable[[int], float]) -> None:
        """`next_change` gives the first sample after this one at which a command took effect. No piece passes it."""
        known, self.measured = self.needs()[0], []  # further samples may or may not have come
        if self._trying:
            self._follow(sent, received, self._trying, next_change(self._next + self._aligner.step - 1))
        else:
            self._search(sent, received)
        self.coverage.pass_by(sent, min(self._next if self._trying else self._expected, known))

    def skip_to(self, position: int) -> None:
        """Leave out what was received before that. A search that is under way goes on, or it might never end."""
        if (skipped := round_up(position - self.position, self._aligner.step)) > 0:
            self._next, self._searched = self._next + skipped, self._searched + skipped
            self._timed_at += skipped
            later = self.coverage.skip(skipped, self._next if self._trying else 0)
            self._trying = self._trying and self._trying._replace(lag=self._trying.lag + later)

    @property
    def look(self) -> int:
        """The received samples that `look_ahead` reads from its position on."""
        return self._tried + self._aligner.margin + 2

    def look_ahead(self, position: int, lag: float, sent: SampleBuffer, received: SampleBuffer) -> None:
        """For a user that is lost, try the lags near this one at a later place. A miss changes nothing."""
        if self.is_lost and position > self._searched:
            search = self._new_search(position, position - round(lag), min(_NEAR, self._reach), sent, received)
            while not search.is_over:
                search.step(sent)
            if search.is_sure:
                self._lock(search, sent, received)

    def _new_search(self, at: int, expected: int, reach: int, sent: SampleBuffer, received: SampleBuffer) -> Search:
        heard = received.read(at, at + self._length, self.columns)
        sweep = Sweep(heard, self.columns, stretches_around(sent, expected, reach, self._length), self.max_offset)
        return Search(sweep, at, received, self._aligner, self._tried)

    def _search(self, sent: SampleBuffer, received: SampleBuffer) -> None:
        search = self._under_way or self._new_search(self._searched, self._expected, self._search_reach, sent, received)
        self._under_way = search
        if self.inquiry.is_busy:  # with why this search failed
            self.inquiry.step(sent, received)
            self._move_on(search, sent)
            return
        search.step(sent)
        if not search.is_over:
            return
        # A match that is not sure is taken only when no wider search could find a better one.
        if search.is_sure or (search.best and self._search_reach == self._reach):
            self._lock(search, sent, received)
        elif self._is_near:
            self._is_near, self._under_way = False, None
        else:
            if not self.coverage.pieces and sent.end > sent.first:
                is_last = received.is_closed and search.at + self._stride(sent) >= received.end
                self.inquiry.begin(search.sweep, search.at, sent, self.max_offset, received.end if is_last else None)
            self._move_on(search, sent)

    def _stride(self, sent: SampleBuffer) -> int:
        """The longer a search takes, the rarer they become."""
        searched = min(self._reach, sent.end - sent.first) if sent.is_closed else self._reach
        return min(self._length << min(self._misses, 30), max(searched // 3, self._length), _LONGEST_STRIDE)

    def _move_on(self, failed: Search, sent: SampleBuffer) -> None:
        if not self.inquiry.is_busy:
            self._searched = max(self._searched, failed.at + self._stride(sent))
            self._misses += sent.end > sent.first  # else there was nothing to find
            self._is_near, self._under_way, self.latest = True, None, (0.0, math.nan)

    def _lock(self, search: Search, sent: SampleBuffer, received: SampleBuffer) -> None:
        assert search.best
        self.inquiry.pause()
        # The searches went in strides, so the user may have been there for a while.
        first = max(self.coverage.received_up_to, search.at - self._reach, received.first) - search.best.lag
        self._trying, self._next = search.best, round_up(max(round(first), sent.first), self._aligner.step)
        self._searched, self._is_near, self._under_way = max(self._searched, search.at + self._length), True, None

    def _follow(self, sent: SampleBuffer, received: SampleBuffer, timing: Alignment, change: float) -> None:
        aligner, start = self._aligner, self._next
        timing = self._trying = timing._replace(lag=timing.lag + timing.drift * (start - self._timed_at))
        self._timed_at = start
        count = int(min(aligner.block, sent.end - start, received.end - self.position, change - start)) // aligner.step
        if sent.end - start < aligner.step:
            self._lose()
            return
        self._next += max(count, 1) * aligner.step
        if not count or not ((own := aligner.read(sent, start, self._next, self.columns)).flat[0] or own.any()):
            return
        for _ in range(_MOST_TRIES + 1):
            tried, pieces = timing, aligner.pieces(own, received, self.columns, start, timing)
            first = next((piece for piece in pieces if piece.is_present), None)
            timing, is_off = aligner.improved(first, own, tried) if first else (tried, False)
            if not is_off:
                break
        if count * aligner.step == aligner.block and len(pieces) > 1:  # the last may go on in the next block
            self._next = start + int(pieces.pop().steps[0]) * aligner.step
        elif not any(piece.is_present for piece in pieces):
            is_telling = sum(len(piece.steps) for piece in pieces) >= 4 * shortest_window([self._size])
            if is_telling and self.position >= self._searched:
                self._lose()
        if found := self._measure_alike(sent, start, own, pieces, tried, timing):
            self.diagnosis.add(found, sent, received, start, tried)
        if change < self._next + aligner.step:
            self.diagnosis.bursts.forget_floor()

    def _lose(self) -> None:
        self._trying, self._searched = None, max(self._searched, self.coverage.received_up_to)

    def _measure_alike(
        self, sent: SampleBuffer, start: int, own: np.ndarray, pieces: list[Piece], timing: Alignment, better: Alignment
    ) -> list[Piece]:
        """Measure the pieces, up to one that needs another timing, and return them. The first shows a `better` one."""
        found, longest = list[Piece](), 0
        for piece in (each for each in pieces if each.is_present):
            better, is_off = self._aligner.improved(piece, own, timing) if found else (better, False)
            if is_off:
                self._next = start + int(piece.steps[0]) * self._aligner.step
                break
            self._measure(piece, sent, start, timing)
            found.append(piece)
            if len(piece.steps) > longest:
                longest, self._misses = len(piece.steps), 0
                self.timing = self._trying = better
        return found

    def _measure(self, piece: Piece, sent: SampleBuffer, start: int, timing: Alignment) -> None:
        def read(first: int, stop: int) -> np.ndarray:
            return sent.read(start + first, start + stop, self.columns)

        aligner = self._aligner
        first, stop = start + int(piece.steps[0]) * aligner.step, start + int(piece.steps[-1] + 1) * aligner.step
        rates = []
        for part in aligner.parts(piece, self.diagnosis.bursts_in(piece, sent, start, timing)):
            if not (rated := aligner.measure(part, read, self.tally, self.modulation)):
                return
            samples, bits = np.array([len(part.steps) * aligner.vectors]), np.add.reduce(self.tally.latest_bits)
            self.measured.append(Measured(first, stop, samples, self.tally.latest, bits))
            rates.append([rate * (len(part.steps) / len(piece.steps)) for rate in rated])
        self.unsteady += len(piece.steps) * piece.is_unsteady
        self.coverage.add(sent, first, stop, len(piece.steps), timing.lag)
        self.latest = sum(each[0] for each in rates), sum(each[1] for each in rates)
