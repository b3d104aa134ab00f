"""After `set`, a block is given its unexpired updates once more, so that it derives its state anew."""

import numpy as np

from ..ports import Updates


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
