"""Shares the time of a live probe among its users, and leaves out what it cannot keep up with."""

import time
from bisect import bisect_left
from collections import deque

from ...blocks.receiver.tracking.listener import Listener

KEPT = 2**18  # received samples behind the probe
_LOOK_STRIDE = 2**15  # received samples between two quick looks for a lost user
_MOST_LOOKS = 4096
_REST_AFTER_A_SEARCH = 4  # times its duration, for a user who has long been lost


class Turns:
    """The users that are found move on together. Searches for the others get no more than their share of the time."""

    def __init__(self, listener: Listener, most_behind: int) -> None:
        self._listener, self._most_behind = listener, most_behind
        self._search_due = 0.0
        self._searched_at = [0.0] * len(listener.trackers)
        self._looked_at = [0] * len(listener.trackers)  # in what was received
        self._vain_looks = [deque[int](maxlen=_MOST_LOOKS) for _ in listener.trackers]  # in what was sent
        self.skipped = 0  # received samples
        self.wanted_from: int | None = None  # in what was sent; the probe may skip to there if it is behind

    def lags(self) -> list[float]:
        """Of the users that have ever been found."""
        return [tracker.timing.lag for tracker in self._listener.trackers if tracker.timing]

    def sought_in_vain(self, since: int) -> list[int]:
        """For each user, over how many samples from that sent one on it was looked for and not found."""
        return [_LOOK_STRIDE * (len(looks) - bisect_left(looks, since)) for looks in self._vain_looks]

    def take(self, seconds: float) -> bool:
        """Work for about that long. Returns whether there was anything to do."""
        deadline, has_worked = time.monotonic() + seconds, False
        while (began := time.monotonic()) < deadline and (user := self._next_user(began)) is not None:
            tracker, has_worked = self._listener.trackers[user], True
            is_a_search = tracker.is_lost
            if not (is_a_search and self._look_at_the_newest(user)):
                self._listener.step(user)
            if is_a_search:
                ended = self._searched_at[user] = time.monotonic()
                self._search_due = ended + (ended - began) * (_REST_AFTER_A_SEARCH if tracker.has_searched_long else 1)
        return has_worked

    def _look_at_the_newest(self, user: int) -> bool:
        """A wide search takes seconds, and a user mostly comes back at its old lag, or near that of the others."""
        listener, tracker = self._listener, self._listener.trackers[user]
        position = listener.received.end - tracker.look
        if position < max(self._looked_at[user], tracker.position) + _LOOK_STRIDE or not (lags := self.lags()):
            return False
        self._looked_at[user], lag = position, tracker.timing.lag if tracker.timing else lags[0]
        tracker.look_ahead(position, lag, listener.sent, listener.received)
        if tracker.is_lost:
            self._vain_looks[user].append(position - round(lag))
        else:
            self._vain_looks[user].clear()
        return True

    def _next_user(self, now: float) -> int | None:
        trackers, ready = self._listener.trackers, self._listener.ready_users()
        found = [user for user in ready if not trackers[user].is_lost]
        lost = [user for user in ready if trackers[user].is_lost]
        if now < self._search_due:
            has_ended = self._listener.received.is_closed
            lost = [] if found else [user for user in lost if has_ended or not trackers[user].has_searched_long]
        if lost:
            return min(lost, key=self._searched_at.__getitem__)
        return min(found, key=lambda user: trackers[user].position, default=None)

    @property
    def _measured_up_to(self) -> int:
        """A lost user holds nobody back, and what it leaves is missed rather than skipped."""
        trackers = self._listener.trackers
        return min(each.position for each in [each for each in trackers if not each.is_lost] or trackers)

    def keep_up(self) -> None:
        """Skip ahead if too much waits, and forget what nobody will read."""
        trackers, received = self._listener.trackers, self._listener.received
        recent, reached = received.end - KEPT // 2, self._measured_up_to
        target = recent if received.end - reached > self._most_behind else reached
        if self.wanted_from is not None and (lags := self.lags()):
            wanted = min(self.wanted_from + round(min(lags)), recent)
            target = max(target, wanted) if wanted - reached > KEPT // 2 else target
        self.skipped += target - reached
        for tracker in trackers:
            if received.end - tracker.position > self._most_behind:
                tracker.skip_to(recent)
            elif target > reached:
                tracker.skip_to(target)
        received.forget_before(min(tracker.position for tracker in trackers) - KEPT)

    def finish(self, seconds: float) -> None:
        """The stream has ended: measure what is left, as far as that time allows."""
        self._listener.received.is_closed = True
        self.take(seconds)
        self.skipped += max(self._listener.received.end - self._measured_up_to, 0)
