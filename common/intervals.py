"""Confidence intervals of means."""

import math

import numpy as np

_MOST_BATCHES = 16


def half_width(values: np.ndarray) -> float | None:
    """Of Student's 95 % interval for the mean of independent values."""
    from scipy.special import stdtrit

    if len(values) < 2 or not np.isfinite(values).all():
        return None
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))


class Batches:
    """Sums over 8 to 16 equal stretches of a stream. They are nearly independent, where neighbouring items are not."""

    def __init__(self) -> None:
        self.sums: list[np.ndarray] = []
        self._length, self._count, self._open = 1, 0, np.zeros(())

    def add(self, item: np.ndarray) -> None:
        self._open, self._count = self._open + item, self._count + 1
        if self._count < self._length:
            return
        self.sums.append(self._open)
        self._count, self._open = 0, np.zeros(())
        if len(self.sums) == _MOST_BATCHES:
            self.sums = [a + b for a, b in zip(self.sums[::2], self.sums[1::2], strict=True)]
            self._length *= 2
