"""Adds up what a probe measures, window after window."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...common.notices import Warn
from ...common.rounding import divide_up
from ..core.system import sum_by_user, unserved_warnings, user_columns
from ..kernels.bit_errors import RAIL_BITS, count_bit_errors
from ..kernels.buffers import aligned
from ..kernels.matmul import apply_matrices
from ..kernels.measure import Measurement, equalise_alone, measure_alone, measure_subcarriers, measure_windows
from ..kernels.silence import WAVEFORM_GAPS, empty_rows
from .alphabet import Alphabet
from .ber import BitCounts, ber_figures, dropped_warnings

if TYPE_CHECKING:  # it loads scipy, which narrowband runs do without
    from .band_rate import BandFigures

_KEPT_POINTS = 512
_MUCH_SILENCE = 0.01
_FAIR_WINDOW = 25  # samples for each of a user's antennas; with fewer, the fit flatters the SINR by over 4 %


class UserFigures(NamedTuple):
    """Each has the users on its last axis. NaN stands for a figure that does not apply."""

    measured: np.ndarray  # bit/s/Hz
    qam: np.ndarray
    streams: np.ndarray  # those that have power and carry symbols
    error: np.ndarray  # the variance of their unbiased estimates, summed over them
    tx_error: np.ndarray  # the same without the receivers' noise
    sent: np.ndarray  # the streams that carry symbols, with power or without


def _equalised(received: np.ndarray, windows: np.ndarray, equalisers: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Some of the latest symbol estimates of the first stream that has power, for a constellation."""
    parts, left = [], _KEPT_POINTS
    for (start, stop), equaliser, streams in zip(windows[::-1], equalisers[::-1], active[::-1], strict=True):
        parts.append(np.einsum("tm,m->t", received[start : min(stop, start + left)], equaliser[streams.argmax()]))
        if not (left := left - len(parts[-1])):
            break
    return np.concatenate(parts)


def _by_subcarrier(grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Subcarrier after subcarrier, and the rows of each as a window."""
    symbols, count, streams = grid.shape
    rows, whole_row = aligned((count, symbols, streams), np.complex64), f"V{8 * streams}"  # copies faster
    rows.view(whole_row)[...] = np.ascontiguousarray(grid, np.complex64).view(whole_row).swapaxes(0, 1)
    return rows.reshape(-1, streams), (np.arange(count)[:, None] + [0, 1]) * symbols


def evm_percent(error: np.ndarray, streams: np.ndarray) -> np.ndarray:
    """NaN where no stream had power."""
    return 100 * np.sqrt(error / np.where(streams > 0, streams, np.nan))


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _evm_figures(name: str, error: np.ndarray, streams: np.ndarray) -> dict[str, Any]:
    """A user that never had power has no EVM, and then no user's is the worst."""
    users = evm_percent(error, streams)
    return {
        name: _known(float(evm_percent(error.sum(), streams.sum()))),
        f"user_{name}": None if np.isnan(users).all() else list(map(_known, users)),
        f"worst_{name}": _known(users.max()),
    }


class Tally:
    """Measured rates, EVM and bit errors, weighted by samples."""

    def __init__(self, users: tuple[int, ...]) -> None:
        self.users = users
        self.samples = self.windows = self._silent = self._gaps = 0
        self.bit_counts = BitCounts()
        self.latest_bits = np.zeros((0, 3), np.int64)  # errors, bits sent and bits guessed, in each of the last windows
        self._sums = np.zeros((len(UserFigures._fields), len(users)))
        self._weights = np.zeros(len(users))  # the samples in each user's sums
        self._unserved = np.zeros(len(users))  # samples
        self._is_periodic = False
        self._alphabet = Alphabet()
        self.latest = UserFigures(*self._sums + np.nan)  # the means over the last windows
        self._points: Callable[[], np.ndarray] = partial(np.zeros, 0, complex)  # worked out when they are asked for

    def copy(self) -> "Tally":
        """For adding an unfinished window to a report."""
        other = copy.copy(self)
        other._alphabet = copy.copy(self._alphabet)
        return other

    def add(
        self,
        symbols: np.ndarray,
        received: np.ndarray,
        noiseless: np.ndarray | None,
        windows: np.ndarray,
        active: np.ndarray,
        modulation: str,
        groups: Sequence[int] | None = None,
    ) -> UserFigures:
        """Measure some (start, stop) `windows`; `active` (windows, Nu) marks the streams that have power.

        `groups` gives the same number to windows that share a channel. By default, these make one group of their own.
        """
        fit = measure_windows(symbols, received, windows, self.users)
        clean = None if noiseless is None else measure_windows(symbols, noiseless, windows, self.users)
        qam = self._decide(symbols, received, windows, fit, active, modulation, groups)
        self._silent += int(np.diff(empty_rows(symbols).searchsorted(windows)).sum())
        self._points = _equalised(received, windows, fit.equalisers, active).copy
        return self._add_up(fit, clean, qam, active)

    def add_grid(
        self,
        symbols: np.ndarray,
        received: np.ndarray,
        noiseless: np.ndarray | None,
        active: np.ndarray,
        modulation: str,
        group: int,
    ) -> UserFigures:
        """As `add`, for (symbols, subcarriers, Nu). Each of the lowest subcarriers that `active` covers is a window."""
        count, decides = len(active), self._alphabet.is_qam or modulation in RAIL_BITS
        shown = min(divide_up(_KEPT_POINTS, len(symbols)), count)
        fit = measure_subcarriers(symbols, received, count, self.users, equalisers=count if decides else shown)
        clean = None
        if noiseless is not None:
            clean = measure_subcarriers(symbols, noiseless, count, self.users, equalisers=0, rates=False)
        qam, self.latest_bits = np.full(active.shape, np.nan), np.zeros((count, 3), np.int64)
        if decides:
            (sent, windows), (heard, _) = _by_subcarrier(symbols[:, :count]), _by_subcarrier(received[:, :count])
            qam = self._decide(sent, heard, windows, fit, active, modulation, [group] * count)
        self._silent += int((empty_rows(symbols.reshape(-1, symbols.shape[2])) % symbols.shape[1] < count).sum())
        last = _by_subcarrier(received[:, count - shown : count])
        self._points = _equalised(*last, fit.equalisers[-shown:], active[-shown:]).copy
        return self._add_up(fit, clean, qam, active)

    def _decide(
        self,
        symbols: np.ndarray,
        received: np.ndarray,
        windows: np.ndarray,
        fit: Measurement,
        active: np.ndarray,
        modulation: str,
        groups: Sequence[int] | None,
    ) -> np.ndarray:
        """Count the bit errors, and return each stream's QAM rate."""
        qam, self.latest_bits = np.full(active.shape, np.nan), np.zeros((len(windows), 3), np.int64)
        levels, has_symbols = self._alphabet.levels(symbols, windows, fit), ~np.isnan(fit.unexplained)
        if levels is not None or modulation in RAIL_BITS:
            estimates = apply_matrices(fit.equalisers, np.array([0, *windows[1:, 0], len(received)]), received)
            if levels is not None:
                qam = self._alphabet.rates(symbols, estimates, windows, levels, fit) * active
            if modulation in RAIL_BITS:
                self.latest_bits[:, :2] = [
                    count_bit_errors(symbols[start:stop], estimates[start:stop], streams, modulation)
                    for (start, stop), streams in zip(windows.tolist(), active & has_symbols, strict=True)
                ]
                guessed = (has_symbols & ~active).sum(axis=1)
                self.latest_bits[:, 2] = 2 * RAIL_BITS[modulation] * fit.samples[:, 0] * guessed
                self.bit_counts = self.bit_counts.added(self.latest_bits, groups or [self.windows] * len(windows))
        return qam

    def _add_up(self, fit: Measurement, clean: Measurement | None, qam: np.ndarray, active: np.ndarray) -> UserFigures:
        """`clean` is the fit without the receivers' noise."""
        has_symbols, sizes = ~np.isnan(fit.unexplained), fit.samples[:, 0]
        is_live = active & has_symbols
        tx_error = np.full(active.shape, np.nan) if clean is None else np.where(is_live, clean.error, 0)
        by_stream = np.array([qam, is_live, np.where(is_live, fit.error, 0), tx_error, has_symbols])
        figures = UserFigures(fit.rates, *sum_by_user(by_stream, self.users))
        added = sizes @ np.array(figures)
        self.samples, self.windows = self.samples + int(sizes.sum()), self.windows + len(sizes)
        self._sums, self.latest = self._sums + added, UserFigures(*added / sizes.sum())
        self._weights = self._weights + sizes.sum()
        return figures

    def add_alone(self, symbols: np.ndarray, received: np.ndarray, modulation: str) -> None:
        """As `add`, for one window of our one user, all of whose streams have power. That has far less overhead."""
        symbols, received = np.ascontiguousarray(symbols, np.complex64), np.ascontiguousarray(received, np.complex64)
        fit, (count, size), qam = measure_alone(symbols, received), symbols.shape, math.nan
        left = [share for share in fit.unexplained[0].tolist() if not math.isnan(share)]
        window, self.latest_bits = np.array([[0, count]]), np.zeros((1, 3), np.int64)
        levels = self._alphabet.levels(symbols, window, fit)
        if levels is not None or modulation in RAIL_BITS:
            estimates = equalise_alone(fit, received)
            if levels is not None:
                qam = self._alphabet.rate_alone(symbols, estimates, levels, fit)
            if modulation in RAIL_BITS:
                self.latest_bits[0, :2] = count_bit_errors(
                    symbols, estimates, ~np.isnan(fit.unexplained[0]), modulation
                )
                self.bit_counts = self.bit_counts.added(self.latest_bits, [self.windows])
        error = sum(share / max(1 - share, 1 / count) for share in left) * count / (count - size)
        figures = np.array([fit.rates[0, 0], qam, len(left), error, math.nan, len(left)])[:, None]
        self._silent += len(empty_rows(symbols))
        self.samples, self.windows, self.latest = self.samples + count, self.windows + 1, UserFigures(*figures)
        self._sums, self._weights = self._sums + count * figures, self._weights + count
        self._points = partial(np.einsum, "tm,m->t", received[:_KEPT_POINTS].copy(), fit.equalisers[0, 0])

    def add_bands(self, users: "list[BandFigures | None]", active: np.ndarray) -> UserFigures:
        """One window of a sampled waveform. Each user counts for as long as it was sent anything."""
        found = [each for each in users if each]
        errors = np.full((2, len(active)), np.nan)
        for own, each in zip(user_columns(self.users), users, strict=True):
            if each:
                errors[:, own] = each.error, each.tx_error
        is_live, weights = active & ~np.isnan(errors[0]), np.array([each.samples if each else 0 for each in users])
        rates = np.array([each.rates.mean() if each else 0.0 for each in users])
        by_stream = np.array([is_live, *np.where(is_live, errors, 0), ~np.isnan(errors[0])])
        figures = self.latest = UserFigures(rates, rates + np.nan, *sum_by_user(by_stream, self.users))
        self._sums, self._weights = self._sums + weights * np.array(figures), self._weights + weights
        self.samples, self.windows = self.samples + int(weights.max()), self.windows + 1
        self._gaps += max(each.silent for each in found)
        self._is_periodic |= any(each.is_periodic for each in found)
        return figures

    def count_unserved(self, samples: np.ndarray, active: np.ndarray) -> None:
        """For stretches of so many `samples`, in each of which the (stretches, Nu) `active` streams have power."""
        self._unserved = self._unserved + samples @ (sum_by_user(active, self.users) == 0)

    def report(self, modulation: str) -> dict[str, Any]:
        means = UserFigures(*self._sums / (self._weights.clip(1) if self.samples else np.nan))
        # The bias correction can leave a user that gets nothing a hair below zero.
        rates = {"measured": np.maximum(means.measured, 0), "qam": np.maximum(means.qam, 0)}
        if not (self._alphabet.is_qam and means.streams.any()):
            rates["qam"] += np.nan
        warnings = self._alphabet.warnings(modulation) + unserved_warnings(self._unserved / max(self.samples, 1))
        if self._is_periodic:
            warnings.append(
                Warn.stream_periodic(
                    "the stream is a few tones, or repeats within a few thousand samples. So does the DACs' error, "
                    "which then passes for signal, and the rates are not to be trusted"
                )
            )
        if self._silent > _MUCH_SILENCE * self.samples or self._gaps > WAVEFORM_GAPS * self.samples:
            share = (self._silent + self._gaps) / self.samples
            warnings.append(
                Warn.silence_measured(
                    f"{share:.0%} of the measured samples are silent, so the rates, EVM and BER "
                    "are not those of the bursts alone"
                )
            )
        counted = ber_figures(self.bit_counts.products)
        counted["dropped_share"] = float(1 - means.streams.sum() / means.sent.sum()) if means.sent.sum() > 0 else None
        warnings += dropped_warnings(counted)
        if counted["bits"] and self.samples < _FAIR_WINDOW * max(self.users) * self.windows:
            warnings.append(
                Warn.ber_too_low(
                    "the BER is too low: equalisers are fitted on the very symbols they decide, and the windows are "
                    "short"
                )
            )
        return {
            "warnings": warnings,
            "sum_rate": {name: _known(users.sum()) for name, users in rates.items()},
            "user_rates": {name: None if np.isnan(users).any() else users.tolist() for name, users in rates.items()},
            "probe": {
                "samples": self.samples,
                **_evm_figures("evm_percent", means.error, means.streams),
                **_evm_figures("tx_evm_percent", means.tx_error, means.streams),
                **counted,
            },
            "live": {
                "received": self._points().view(float).reshape(-1, 2).tolist(),
                "rate": _known(self.latest.measured.sum()),
                "qam_rate": _known(self.latest.qam.sum()),
            },
        }
