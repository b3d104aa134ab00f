"""Confidence intervals of means, shares and percentiles. None stands for one that is unknown, and zero never does."""

import math

import numpy as np

_MOST_BATCHES = 16
_NORMAL = 1.959964  # the 97.5th percentile
_STUDENT = (12.706, 4.303, 3.182, 2.776, 2.571)  # the same of Student's t, from one degree of freedom


def half_width(values: np.ndarray) -> float | None:
    """Of Student's 95 % interval for the mean of independent values."""
    from scipy.special import stdtrit

    if len(values) < 2 or not np.isfinite(values).all():
        return None
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))


def student(freedom: int) -> float:
    """The 97.5th percentile of Student's t to 0.1 %, by Fisher's series. A run need not load scipy for it."""
    if freedom <= len(_STUDENT):
        return _STUDENT[freedom - 1]
    z = _NORMAL
    terms = (z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96, (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
    return z + sum(term / freedom**power for power, term in enumerate(terms, 1))


def share_half_width(share: float, count: int, groups: int, scatter: float) -> float | None:
    """The longer side of Wilson's 95 % interval for a share of `count` items, which come in independent `groups`.

    `scatter` sums (a group's hits − share × its items)². Where that is more than independent items give, they count as
    so many fewer. A share of zero gets the bound of independent items.
    """
    if groups < 2:
        return None
    variance = share * (1 - share)
    inflation = max(scatter * groups / (groups - 1) / (count * variance), 1) if variance else 1
    pull = student(groups - 1) ** 2 * inflation / count
    return (pull * abs(0.5 - share) + math.sqrt(pull * variance + pull**2 / 4)) / (1 + pull)


def _at_share(ordered: np.ndarray, share: float) -> float:
    """The value that has this share below it, or the mean of two that do. It is never put in a gap at will."""
    rank = round(share * len(ordered), 9)
    lower, upper = max(math.ceil(rank) - 1, 0), min(math.floor(rank), len(ordered) - 1)
    return float(ordered[lower] + ordered[upper]) / 2


def percentile_of(values: np.ndarray, percent: float) -> tuple[float, float | None]:
    """Of all entries but NaN, and the longer side of its 95 % interval. Rows are independent; their entries are not.

    The interval is Woodruff's: that of the share of entries below the value, taken back through their distribution.
    It is never narrower than for independent entries.
    """
    counts, share = (~np.isnan(values)).sum(axis=1), percent / 100
    if not counts.any():
        return math.nan, None
    ordered = np.sort(values, axis=None)[: counts.sum()]
    value, rows = _at_share(ordered, share), int(np.count_nonzero(counts))
    if rows < 2 or math.isinf(value):
        return value, None
    # Where many entries equal the value, either end of them shows how alike a row's entries are.
    inflation = 1.0
    for below in (values < value).sum(axis=1), (values <= value).sum(axis=1):
        if 0 < (found := below.sum() / len(ordered)) < 1:
            scatter = ((below - found * counts) ** 2).sum() * rows / (rows - 1)
            inflation = max(inflation, scatter / (len(ordered) * found * (1 - found)))
    doubt = student(rows - 1) * math.sqrt(inflation * share * (1 - share) / len(ordered))
    if not doubt < share < 1 - doubt:
        return value, None
    return value, max(value - _at_share(ordered, share - doubt), _at_share(ordered, share + doubt) - value)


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
