"""How the rate and the EVM are spread over the users, where each user in each update counts as one."""

import copy
from itertools import pairwise
from typing import Any

import numpy as np

from ...common.intervals import percentile_of
from ...common.plain import plain
from ..core.ports import Updates
from ..figures import PERCENTILES, USER_EVM, USER_RATES, USER_TX_EVM, Figure
from .tally import UserFigures, evm_percent

_MOST_KEPT = 2**16  # users; of more, an even choice of whole updates is kept
_KEPT = (USER_RATES["measured"], USER_RATES["qam"], USER_EVM, USER_TX_EVM)
_GOLDEN = (5**0.5 - 1) / 2


def weighted(windows: Updates) -> np.ndarray:
    """(windows, figures, users), to be summed: the samples in which a user had symbols, and its figures times those."""
    each = windows.extra["_users"]
    samples = windows.extra["samples"][:, None] * (UserFigures(*each.swapaxes(0, 1)[1:]).sent > 0)
    return np.concatenate([samples[:, None], samples[:, None] * each], axis=1)


def user_values(sums: np.ndarray) -> dict[Figure, np.ndarray]:
    """Each (updates, users), from sums of `weighted`. Without power, a user has rate 0 and an infinite EVM.

    One that was sent no symbols is NaN.
    """
    samples, bussgang, *rest = sums.swapaxes(0, 1)
    own, samples = UserFigures(*rest), np.where(samples > 0, samples, np.nan)
    rates = {"bussgang": bussgang, "measured": own.measured, "qam": own.qam}
    values = {USER_RATES[name]: np.maximum(rate / samples, 0) * (own.streams > 0) for name, rate in rates.items()}
    for figure, error in (USER_EVM, own.error), (USER_TX_EVM, own.tx_error):
        unserved = np.where(np.isnan(samples + error), np.nan, np.inf)
        values[figure] = np.where(own.streams > 0, evm_percent(error, own.streams), unserved)
    return values


def percentile_figures(rates: np.ndarray, evm: np.ndarray, tx_evm: np.ndarray) -> dict[str, float | None]:
    """The entries of a report's `probe`, from arrays of (updates, users)."""
    of_users = {USER_RATES["measured"]: rates, USER_EVM: evm, USER_TX_EVM: tx_evm}
    found: dict[str, float | None] = {}
    for figure, (of, percent) in PERCENTILES.items():
        value, width = percentile_of(of_users[of], percent)
        found |= {figure.column: plain(value), f"{figure.column}_ci95": plain(width)}
    return found


def _lot(number: int) -> float:
    """Between 0 and 1. It follows no period that a file's snapshots could have."""
    return number * _GOLDEN % 1


class UserSpread:
    """Adds up the windows of each update, and keeps its users' figures."""

    def __init__(self, users: int) -> None:
        self.users = users
        self._kept: list[tuple[float, np.ndarray]] = []  # an update's lot, and its (`_KEPT`, users)
        self._kept_share = 1.0
        self._updates = self._counted = self._unserved = self._samples = 0
        self._worst = np.full(len(_KEPT), np.nan)
        self._since, self._open = -1, np.zeros((1, 2 + len(UserFigures._fields), users))  # the update under way

    def copy(self) -> "UserSpread":
        """For adding an unfinished window to a report."""
        other = copy.copy(self)
        other._kept = self._kept.copy()
        return other

    def add(self, windows: Updates, since: list[int]) -> None:
        """`since` says where each window's update began."""
        if not since:
            return
        firsts = [0, *(i for i, (a, b) in enumerate(pairwise([self._since, *since]), 1) if a != b)]
        sums = np.add.reduceat(np.concatenate([self._open, weighted(windows)]), firsts)
        self._since, self._open = since[-1], sums[-1:]
        self._close(sums[:-1])

    def _close(self, sums: np.ndarray) -> None:
        if not len(sums := sums[sums[:, 0].any(axis=1)]):
            return
        by_figure = user_values(sums)
        values = np.array([by_figure[figure] for figure in _KEPT])
        self._counted += int(np.count_nonzero(sums[:, 0]))
        self._unserved += int(np.isinf(by_figure[USER_EVM]).sum())
        self._samples += int(sums[:, 0].max(axis=1).sum())
        flat = values.reshape(len(_KEPT), -1)
        self._worst = np.append(
            np.fmin(self._worst[:2], np.fmin.reduce(flat[:2], axis=1)),
            np.fmax(self._worst[2:], np.fmax.reduce(flat[2:], axis=1)),
        )
        for each in values.swapaxes(0, 1):
            if (lot := _lot(self._updates)) < self._kept_share:
                self._kept.append((lot, each.copy()))
            self._updates += 1
            if len(self._kept) * self.users > _MOST_KEPT:
                self._kept_share /= 2
                self._kept = [kept for kept in self._kept if kept[0] < self._kept_share]

    def report(self, is_qam: bool) -> dict[str, Any]:
        """An update that has only just begun is left out, as its figures are mostly chance."""
        whole = self.copy()
        if 2 * self._open[0, 0].max() * self._updates >= self._samples:
            whole._close(self._open)
        values = np.array([each for _, each in whole._kept]).reshape(-1, len(_KEPT), self.users).swapaxes(0, 1)
        return percentile_figures(values[int(is_qam)], *values[2:]) | {
            "over_updates": {
                "updates": whole._updates,
                "users": whole._counted,
                "unserved_users": whole._unserved,
                "least_user_rate": plain(whole._worst[int(is_qam)]),
                "worst_evm_percent": plain(whole._worst[2]),
                "worst_tx_evm_percent": plain(whole._worst[3]),
            }
        }
