"""Tells a dead link from a healthy one, and has each warning logged once."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from itertools import pairwise
from statistics import median_high
from typing import Any

from ...common.notices import Warn, code_of, kind_of, with_codes

LONG_WAIT_S = 2.0
_LONE_ESTIMATE_S = 5.0
_MISSED_ESTIMATES = 5
_MOST_NOTICES = 200


class WarningLog:
    """Logs each warning when it first appears. One that only changes its figures is the same warning."""

    def __init__(self, log: Callable[[str], object] = lambda text: None) -> None:
        self._log = log
        self._seen: dict[tuple, str] = {}

    def tell(self, warnings: Iterable[str]) -> list[str]:
        """Returns the warnings as they were first worded."""
        told, earlier = [], Counter[tuple[str, str]]()
        for text in dict.fromkeys(warnings):
            kind = kind_of(text)
            key = kind, earlier[kind]  # several of one code at once are several warnings
            earlier[kind] += code_of(text) != Warn.other.name
            if key not in self._seen and len(self._seen) < _MOST_NOTICES:
                self._seen[key] = text
                self._log(text)
            told += [self._seen[key]] if key in self._seen else []
        return told

    def as_first_worded(self, report: dict[str, Any]) -> dict[str, Any]:
        """GNU Radio keeps every symbol that it has read, so a warning's text must not change with its figures."""
        return with_codes(report | {"warnings": self.tell(report["warnings"])})


class Wait:
    """What a stream is waiting for. A long wait is logged, and so is its end."""

    def __init__(self, log: Callable[[str], object]) -> None:
        self._log = log
        self.cause: str | None = None
        self._named: str | None = None
        self._since, self._is_fault, self._logged = 0.0, False, ""

    def note(self, cause: str, is_fault: bool = True) -> None:
        """A wait that is no fault, such as a pause between bursts, is logged only the first time."""
        if self.cause is None:
            self._since = time.monotonic()
        self.cause, self._is_fault = cause, is_fault
        if self.seconds > LONG_WAIT_S and cause != self._logged:
            self._log(f"waiting for {cause}")
            self._logged = cause

    def new_fault(self, longer_than_s: float) -> str | None:
        """The cause of a fault that has lasted so long, once."""
        if not self._is_fault or self.seconds <= longer_than_s or self.cause == self._named:
            return None
        self._named = self.cause
        return self.cause

    def end(self) -> None:
        if self.cause is not None and self._logged and self._is_fault:
            self._log(f"streaming, after a wait of {self.seconds:.1f} s")
            self._logged = ""
        self.cause = self._named = None

    @property
    def seconds(self) -> float:
        return 0.0 if self.cause is None else time.monotonic() - self._since

    def warnings(self) -> list[str]:
        text = f"the stream has stood still for {self.seconds:.0f} s, waiting for {self.cause}"
        return [Warn.stalled(text, str(self.cause))] if self._is_fault and self.seconds > LONG_WAIT_S else []


class EstimateAge:
    """How long ago the last usable estimate came, beside the pace at which they came before."""

    def __init__(self, log: Callable[[str], object]) -> None:
        self._log = log
        self._arrivals: deque[float] = deque(maxlen=9)
        self._have_stopped = False
        self.stops = 0

    def note_arrival(self) -> None:
        if self._have_stopped:
            self._log(f"estimates come again, after {self.seconds:.1f} s")
        self._have_stopped = False
        self._arrivals.append(time.monotonic())

    @property
    def seconds(self) -> float | None:
        return time.monotonic() - self._arrivals[-1] if self._arrivals else None

    def check(self) -> None:
        """Call this now and then, while the newest estimate is the one in use."""
        if not self._arrivals or self._have_stopped:
            return
        intervals = [later - earlier for earlier, later in pairwise(self._arrivals)]
        allowed = max(_MISSED_ESTIMATES * median_high(intervals), LONG_WAIT_S) if intervals else _LONE_ESTIMATE_S
        if time.monotonic() - self._arrivals[-1] > allowed:
            self._have_stopped, self.stops = True, self.stops + 1
            self._log(self.warnings()[0])

    def warnings(self) -> list[str]:
        if self._have_stopped:
            text = f"estimates have stopped: the one in use is {self.seconds:.1f} s old; is the estimator running?"
            return [Warn.estimates_stopped(text)]
        text = f"estimates stopped for a while, {self.stops} times in all"
        return [Warn.estimates_paused(text)] if self.stops else []
