"""A native block's update inputs: what has come, what holds, and whether it still comes."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import Any

from ..blocks.live.health import EstimateAge
from ..blocks.ports import Signal
from .inbox import Inbox
from .mailbox import Mailbox
from .messages import Arrival


class UpdatePorts:
    def __init__(
        self, signals: dict[str, Signal], expansion: Fraction, watched: str | None, log: Callable[[str], None]
    ) -> None:
        """`expansion` is that of the block's stream. Estimates that stop coming on the `watched` port are reported."""
        self.mailboxes = {
            port: Mailbox(each, port == "csi", partial(self.refuse, port)) for port, each in signals.items()
        }
        self.inboxes = {port: Inbox(each, each.expansion / expansion) for port, each in signals.items()}
        self._watched, self._log, self._age = watched, log, EstimateAge(log)
        self._from_outside: Arrival | None = None  # the last on the watched port
        self._bad, self._last_fault = 0, ""
        self.taken = 0

    def refuse(self, port: str, error: Exception) -> None:
        self._bad, self._last_fault = self._bad + 1, f"on {port}: {error}"
        if self._bad <= 10 or str(self._bad).rstrip("0") == "1":
            self._log(f"skipped a message {self._last_fault}")

    def arrivals(self, reached: Callable[[], float]) -> Iterator[tuple[str, Arrival]]:
        """What was in the mailboxes when this was called."""
        for port, mailbox in self.mailboxes.items():
            for turn in range(1 + len(mailbox.timed)) if mailbox else ():
                if arrival := mailbox.next_timed(reached()) if turn else mailbox.next_untimed():
                    self.taken += 1
                    if port == self._watched and not arrival.is_paced:
                        self._age.note_arrival()
                        self._from_outside = arrival
                    yield port, arrival

    @property
    def has_mail(self) -> bool:
        return any(self.mailboxes.values())

    def check_age(self, has_a_stream: bool) -> None:
        """Timed estimates may have been sent far ahead, and only a block with a stream can tell."""
        last = self._from_outside
        if last and (not self.inboxes[str(self._watched)].waiting if has_a_stream else last.start is None):
            self._age.check()

    def figures(self) -> dict[str, Any]:
        return {
            "taken": self.taken,
            "age_s": self._age.seconds,
            "bad": self._bad,
            "late": sum(box.late for box in self.inboxes.values()),
            "superseded": sum(box.superseded for box in self.mailboxes.values()),
            "dropped": sum(box.dropped for boxes in (self.mailboxes, self.inboxes) for box in boxes.values()),  # type: ignore[attr-defined]
        }

    def urgent_warnings(self) -> list[str]:
        counts = self.figures()
        texts = {
            "late": "timed updates came after their sample_index, and held from a later sample",
            "dropped": "timed updates were dropped, as too many were waiting",
        }
        return [f"{counts[name]:,} {text}" for name, text in texts.items() if counts[name]]

    def logged_warnings(self) -> list[str]:
        skipped = [f"{self._bad:,} messages were skipped; the last {self._last_fault}"] if self._bad else []
        return skipped + self._age.warnings()
