"""Which update holds at which sample: through any cut of the stream, and once more after `set`."""

from typing import NamedTuple

import numpy as np

from ...common.errors import InputError
from .ports import Span, Updates


class Segments(NamedTuple):
    """Stretches of a span in which no update happens."""

    edges: np.ndarray  # segment i covers samples edges[i] to edges[i + 1] of the span
    held: dict[str, Updates]  # for each port, what holds in each segment
    carried: int  # 1 if the first segment began before this span, else 0

    @property
    def has_fresh(self) -> bool:
        return len(self.edges) - 1 > self.carried

    def fresh(self, port: str) -> Updates:
        """What holds in the segments that begin in this span."""
        return self.held[port][self.carried :]

    def between(self, start: int, stop: int) -> tuple["Segments", slice]:
        """The segments of a part of the span, and which of ours they are."""
        which = slice(int(self.edges.searchsorted(start, "right")) - 1, int(self.edges.searchsorted(stop)))
        edges = self.edges[which.start : which.stop + 1].clip(start, stop) - start
        return Segments(edges, {port: updates[which] for port, updates in self.held.items()}, 0), which


def delayed(updates: Updates, delay: int, times: int = 1) -> Updates:
    """For a stream with so many `times` the samples, which lags by `delay`. The first update also covers that lag."""
    return updates.at(np.where(updates.index > 0, updates.index * times + delay, 0)) if len(updates) else updates


class Timeline:
    """Remembers what holds on some update ports, so that output does not depend on how a stream is cut.

    An update for a later span waits for it. One that comes too late holds from the span's start.
    """

    def __init__(self) -> None:
        self._known: dict[str, list[Updates]] = {}
        self._settled: dict[str, Updates] = {}  # what holds until something new arrives, once nothing waits

    def advance(self, span: Span, **arrivals: Updates | None) -> Segments:
        """Take the new updates of each port (None for one that is not connected), and cut the span."""
        connected = {port: new for port, new in arrivals.items() if new is not None}
        if span.size and self._settled.keys() == connected.keys() and not any(connected.values()):
            return Segments(np.array([0, span.size]), self._settled, 1)
        if self._replaces_all(span, connected):
            self._settled = {port: new[-1:] for port, new in connected.items()}
            self._known |= {port: [last] for port, last in self._settled.items()}
            cuts = next(iter(connected.values())).index
            held = {port: new.at(cuts) for port, new in connected.items()}
            return Segments(np.append(cuts - span.start, span.size), held, 0)
        due = {port: self._due(port, span, new) for port, new in connected.items()}
        is_settled = span.size and all(len(self._known[port][0]) == 1 for port in due)
        self._settled = {port: self._known[port][0] for port in due} if is_settled else {}
        if not span.size:
            return Segments(np.zeros(1, np.int64), {port: known[:0] for port, known in due.items()}, 0)
        starts = [np.maximum(known.index, span.start) for known in due.values()]
        cuts = starts[0]
        if not all(np.array_equal(cuts, other) for other in starts[1:]):
            cuts = np.unique(np.concatenate(starts))
            due = {port: known[known.index.searchsorted(cuts, "right") - 1] for port, known in due.items()}
        carried = all(known.index[0] < span.start for known in due.values())
        held = {port: known.at(cuts) for port, known in due.items()}
        return Segments(np.append(cuts - span.start, span.size), held, int(carried))

    def _replaces_all(self, span: Span, arrivals: dict[str, Updates]) -> bool:
        """The usual case: every port has the same updates, in order, from the span's start, and none waits."""
        indices = [new.index.tolist() for new in arrivals.values()]
        if not (indices and (first := indices[0]) and first[0] == span.start and first[-1] < span.stop):
            return False
        is_waiting = any(part.index[-1] > span.start for port in arrivals for part in self._known.get(port, ()))
        return not is_waiting and indices.count(first) == len(indices) and first == sorted(set(first))

    def _due(self, port: str, span: Span, new: Updates) -> Updates:
        """The updates that hold somewhere in the span, in order."""
        before = self._known.get(port, [])
        if len(new) and new.index.min() < span.start:
            new = new.at(np.maximum(new.index, span.start))
        if len(new) and new.index[0] == span.start:
            before = [part for part in before if part.index[-1] > span.start]  # spares copying what has expired
        known = Updates.join([*before, new])
        if not (is_in_order := (known.index[1:] > known.index[:-1]).all()):
            known = known[np.argsort(known.index, kind="stable")]
            known = known[np.append(known.index[1:] != known.index[:-1], True)]  # the later arrival wins
        first = int(known.index.searchsorted(span.start, "right")) - 1
        if not span.size:
            self._known[port] = [known[max(first, 0) :]] if len(known) else []
            return known
        if first < 0:
            raise InputError(f"port {port!r} has no update that holds at sample {span.start}")
        stop = int(known.index.searchsorted(span.stop))
        # The joined arrays are a copy. All readers of a port can share what arrived, which may be 100 MB an update.
        kept = len(known) - stop + 1
        self._known[port] = [new[len(new) - kept :] if is_in_order and kept <= len(new) else known[stop - 1 :]]
        return known[first:stop]


class Replay:
    """Remembers the updates that pass into one block. `now` is the index of its next sample, on that port."""

    def __init__(self) -> None:
        self.is_due = False
        self._batches: dict[str, list[Updates]] = {}

    def for_stream(self, port: str, new: Updates, now: int) -> Updates:
        """For a block with samples, which keeps the updates that lie ahead until their time comes."""
        known, passed = self._batches.get(port, []), new
        if self.is_due:
            held = None if (new.index <= now).any() else _in_force(known, now)
            ahead = [batch[batch.index > now] for batch in known]  # the block may have ignored this port until now
            passed = Updates.join([held.at([now]), *ahead, new] if held else [*ahead, new])
        if len(new):
            if new.index[0] < now:  # a late one holds from its arrival
                new = new.at(np.maximum(new.index, now))
            self._batches[port] = _unexpired([*known, new], now)
        return passed

    def for_updates(self, port: str, new: Updates, now: int) -> Updates:
        """For a block that answers every update as it comes. Its latest batch is repeated, from `now` on."""
        known, passed = self._batches.get(port), new
        if self.is_due and known and not (new.index <= now).any():
            first = max(int(known[0].index.searchsorted(now, "right")) - 1, 0)
            again = known[0][first:]
            passed = Updates.join([again.at(np.maximum(again.index, now)), new])
        if len(new):
            self._batches[port] = [new]
        return passed


def _in_force(batches: list[Updates], now: int) -> Updates | None:
    """The update with the greatest index up to `now`. Of two at one index, the later arrival wins."""
    begun = [
        (int(batch.index[place]), number, int(place))
        for number, batch in enumerate(batches)
        for place in np.flatnonzero(batch.index <= now)
    ]
    if not begun:
        return None
    _, number, place = max(begun)
    return batches[number][place : place + 1]


def _unexpired(batches: list[Updates], now: int) -> list[Updates]:
    """Drop the batches that lie wholly before one that has begun."""
    newest = max((batch.index[0] for batch in batches if batch.index[0] <= now), default=-1)
    return [batch for batch in batches if batch.index[-1] >= newest]
