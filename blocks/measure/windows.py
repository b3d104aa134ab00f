"""Cuts what was sent and received into the windows that a probe measures."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...common.rounding import equal_part, round_up
from ..core.ports import Span

Link = TypeVar("Link")  # whatever a probe knows of the stretch between two updates


class Window(NamedTuple, Generic[Link]):
    start: int
    stop: int
    link: Link
    since: int  # where that link began


class Batch(NamedTuple, Generic[Link]):
    """Whole windows, and arrays that hold them. The arrays' first row is sample `origin`."""

    origin: int
    sent: np.ndarray
    received: np.ndarray
    windows: list[Window[Link]]


class WindowRule(NamedTuple):
    """A window ends at an update, or when it is full. A regular `period` of updates is cut into equal parts."""

    longest: int
    period: int | None

    def group(self, window: Window) -> int:
        """The same for windows whose errors are not independent, as they share one of many channels."""
        return window.since if self.period else window.start

    def end(self, start: int) -> int:
        if not self.period:
            return start + self.longest
        return min(start + equal_part(self.period, self.longest), round_up(start + 1, self.period))


class Windows(Generic[Link]):
    """Windows do not depend on how the stream is cut: the samples of an unfinished one wait here."""

    def __init__(self, link: Link) -> None:
        self.link = link  # the one in force
        self._since = 0
        self._start = self._position = 0  # of the unfinished window, and of the next sample
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []

    def advance(
        self, rule: WindowRule, span: Span, sent: np.ndarray, received: np.ndarray, changes: list[tuple[int, Link]]
    ) -> list[Batch[Link]]:
        """The windows that end in this span. `changes` lists each link that begins in it, with its first sample."""
        windows = []
        for start, link in changes:
            windows += self._fill(rule, start)
            if start > self._start:
                windows.append(Window(self._start, start, self.link, self._since))
            self._start, self._since, self.link = start, start, link
        windows += self._fill(rule, span.stop)
        batches = []
        if windows and windows[0].start < span.start:
            head = slice(windows[0].stop - span.start)
            self._waiting.append((sent[head], received[head]))
            batches.append(self._joined(windows.pop(0)))
            self._waiting = []
        if windows:
            batches.append(Batch(span.start, sent, received, windows))
        rest = slice(max(self._start - span.start, 0), None)
        if len(sent[rest]):
            self._waiting.append((sent[rest].copy(), received[rest].copy()))
        self._position = span.stop
        return batches

    def unfinished(self) -> list[Batch[Link]]:
        """The window under way, as far as it has come."""
        return [self._joined(Window(self._start, self._position, self.link, self._since))] if self._waiting else []

    def _fill(self, rule: WindowRule, position: int) -> list[Window[Link]]:
        windows = []
        while (end := rule.end(self._start)) <= position:
            windows.append(Window(self._start, end, self.link, self._since))
            self._start = end
        return windows

    def _joined(self, window: Window[Link]) -> Batch[Link]:
        sent, received = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        return Batch(window.start, sent, received, [window])
