"""Which parts of a stream the pattern is measured on, and their collection from chunks of any size."""

import math
from collections.abc import Callable, Iterator

import numpy as np

_SPARSEST = 48  # the stream is at last so many times as long as its excerpts
_GROWTH = 2  # of the pause from one group of excerpts to the next, until then


class Clip:
    """Some rows of a stream, with zeros after them up to `padded` rows."""

    def __init__(self, start: int, count: int, padded: int = 0) -> None:
        self.start, self.stop, self._size = start, start + count, max(count, padded)
        self._rows: np.ndarray | None = None

    @property
    def rows(self) -> np.ndarray:
        assert self._rows is not None
        return self._rows

    def fill(self, first: int, count: int, read: Callable[[int, int], np.ndarray]) -> None:
        """From a chunk of `count` rows, which begins at row `first` of the stream."""
        start, stop = max(self.start, first), min(self.stop, first + count)
        if start >= stop:
            return
        part = read(start - first, stop - first)
        if self._rows is None:
            self._rows = np.zeros((self._size, *part.shape[1:]), np.complex64)
        self._rows[start - self.start : stop - self.start] = part


class ExcerptSchedule:
    """Excerpts come in groups, each under one precoder. The groups are dense at first, so that a short run has some.

    All is counted in DAC samples. An excerpt needs so many for its `reach`, and the next begins a `stride` later.
    """

    def __init__(self, stride: int, reach: int, group: int, period: int | None, usual: int, is_dense: bool) -> None:
        """`usual` is the length of a group where updates leave room for it."""
        fitting = (period - reach) // stride + 1 if period else group
        self._count = max(fitting, 0) if is_dense and period else min(group, fitting) // 2 * 2
        self.is_possible = self._count >= 2
        self._stride, self._reach, self._period = stride, reach, period or math.inf
        self._longest_pause = 0 if is_dense else _SPARSEST * usual
        self._pause, self._allowed = self._count * stride, 0
        self._update: int | None = None
        self._next, self._left = 0, 0

    def begin_update(self, index: int) -> None:
        self._update, self._left = index, 0

    def starts(self, before: int) -> Iterator[int]:
        """Those of the update in force that have not been given yet."""
        while self._update is not None and (self._left or self._begin_group(self._update, before)):
            if self._next >= before:
                return
            yield self._next
            self._next, self._left = self._next + self._stride, self._left - 1

    def _begin_group(self, update: int, before: int) -> bool:
        start, length = max(self._allowed, update), self._count * self._stride
        is_inside = start + length - self._stride + self._reach <= update + self._period
        # Another update tells more than another group in this one, unless it is a long way off.
        if start >= before or (start > update and (not is_inside or self._period <= self._longest_pause)):
            return False
        self._next, self._left = start, self._count
        self._allowed = start + max(min(self._pause, self._longest_pause), length)
        self._pause = min(self._pause * _GROWTH, self._longest_pause)
        return True
