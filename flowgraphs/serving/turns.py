"""Shares the time of a live probe among its users, and leaves out what it cannot keep up with."""

import time

from ...blocks.receiver.tracking.listener import Listener

KEPT = 2**18  # received samples behind the probe
_REST_AFTER_A_SEARCH = 4  # times its duration, for a user who has long been lost


class Turns:
    """The users that are found move on together. Searches for the others get no more than their share of the time."""

    def __init__(self, listener: Listener, most_behind: int) -> None:
        self._listener, self._most_behind = listener, most_behind
        self._search_due = 0.0
        self._searched_at = [0.0] * len(listener.trackers)
        self.skipped = 0  # received samples

    def take(self, seconds: float) -> bool:
        """Work for about that long. Returns whether there was anything to do."""
        deadline, has_worked = time.monotonic() + seconds, False
        while (began := time.monotonic()) < deadline and (user := self._next_user(began)) is not None:
            tracker, has_worked = self._listener.trackers[user], True
            is_a_search = tracker.is_lost
            self._listener.step(user)
            if is_a_search:
                ended = self._searched_at[user] = time.monotonic()
                self._search_due = ended + (ended - began) * (_REST_AFTER_A_SEARCH if tracker.has_searched_long else 1)
        return has_worked

    def _next_user(self, now: float) -> int | None:
        trackers, ready = self._listener.trackers, self._listener.ready_users()
        found = [user for user in ready if not trackers[user].is_lost]
        lost = [user for user in ready if trackers[user].is_lost]
        if now < self._search_due:
            lost = [] if found else [user for user in lost if not trackers[user].has_searched_long]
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
        recent = received.end - KEPT // 2
        is_behind = received.end - self._measured_up_to > self._most_behind
        self.skipped += (recent - self._measured_up_to) * is_behind
        for tracker in trackers:
            if is_behind or received.end - tracker.position > self._most_behind:
                tracker.skip_to(recent)
        received.forget_before(min(tracker.position for tracker in trackers) - KEPT)

    def finish(self, seconds: float) -> None:
        """The stream has ended: measure what is left, as far as that time allows."""
        self._listener.received.is_closed = True
        self.take(seconds)
        self.skipped += max(self._listener.received.end - self._measured_up_to, 0)
