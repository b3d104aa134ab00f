"""A channel that is known at some frequencies, as taps at the DACs' rate."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...common.notices import Warn
from ..core.band import Band, tap_phases
from ..waveform.leakage import decibels
from ..waveform.taps import TapFit, rms_spread

_EXACT, _TOLERANCE, _NOTABLE_ERROR = 1e-11, 1e-5, 2e-3  # of the channel's power
_MOST_GAIN = 2.0  # over all frequencies, against the known ones
_LONGEST_S, _FEWEST_TAPS, _MOST_TAPS = 12e-6, 96, 768  # that a file's channel is looked for in
_LONGEST_LIVE_S, _FEWEST_LIVE_TAPS = 6e-6, 48


def _period(cycles: np.ndarray) -> int:
    """The delay, in samples, that points so far apart cannot tell from none."""
    return max(math.floor(1 / np.median(np.diff(cycles)) + 1e-6), 1)


def _by_row(responses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At the same power for every receive antenna, so that weak users are fitted as well as strong ones."""
    sizes = np.sqrt(np.mean(abs(responses) ** 2, axis=(0, 2)))[:, None]
    return responses / np.where(sizes > 0, sizes, 1), sizes


def _tap_fit(cycles: np.ndarray, delays: range) -> TapFit:
    return TapFit(cycles, np.ones(len(cycles)), delays, _MOST_GAIN)


def live_delays(cycles: np.ndarray, band: Band) -> range:
    """The taps to allow for, before any estimate has come. Receivers count delays from near the strongest path."""
    if len(cycles) == 1:
        return range(1)
    count = min(_period(cycles), max(_FEWEST_LIVE_TAPS * band.oversampling, round(_LONGEST_LIVE_S * band.dac_rate)))
    count = min(max(count, 2), _MOST_TAPS)
    return range(-(count // 4), count - count // 4)


class Delays(NamedTuple):
    taps: range
    spread: float  # the largest RMS delay spread of a receive antenna
    is_exact: bool  # the paths lie on the taps


def find_delays(cycles: np.ndarray, band: Band, snapshots: Iterable[np.ndarray]) -> Delays:
    """What these (points, Nu, Nb) need."""
    if len(cycles) == 1:
        return Delays(range(1), 0.0, True)
    period, longest = _period(cycles), round(_LONGEST_S * band.dac_rate)
    count = min(period, max(_FEWEST_TAPS * band.oversampling, longest), _MOST_TAPS)
    tried = np.arange(min(period, 4 * _MOST_TAPS)) - min(period // 4, _MOST_TAPS)
    fit: TapFit | None = None
    ends, spread, is_exact = [], 0.0, True
    for snapshot in snapshots:
        responses = _by_row(snapshot)[0]
        if fit is None:
            some = responses.reshape(len(cycles), -1)[:, :: max(responses[0].size // 32, 1)]
            peak = int(tried[(abs(tap_phases(cycles, tried).conj().T @ some) ** 2).sum(axis=1).argmax()])
            fit = _tap_fit(cycles, range(peak - count // 3, peak - count // 3 + count))
        taps, used, error = fit.fit(responses, _TOLERANCE)
        ends += [fit.delays[used][0], fit.delays[used][-1]]
        is_exact &= error < _EXACT
        spread = max(spread, *(rms_spread(np.arange(count), row) for row in (abs(taps) ** 2).sum(axis=2).T))
    return Delays(range(min(ends), max(ends) + 1), spread, is_exact)


class KnownChannel:
    """For responses at these `cycles` a DAC sample. It notes the worst error that it has left."""

    def __init__(self, cycles: np.ndarray, delays: range) -> None:
        self._cycles, self._fit = cycles, _tap_fit(cycles, delays)
        self._worst: float | None = None
        self._is_sparse = False

    def span(self, oversampling: int) -> tuple[float, float]:
        """As `Band.known` has it. Each point stands for half a step on either side."""
        if len(self._cycles) == 1:
            return -0.5, 0.5
        step = float(np.median(np.diff(self._cycles))) / 2
        low, high = (self._cycles[0] - step) * oversampling, (self._cycles[-1] + step) * oversampling
        return (-0.5, 0.5) if high - low > 0.999 and abs(low + high) < 0.1 else (float(low), float(high))

    def taps(self, responses: np.ndarray) -> np.ndarray:
        """(points, Nu, Nb) to (taps, Nu, Nb)."""
        if len(self._cycles) == 1:
            return responses
        evened, sizes = _by_row(responses)
        fitted = self._fit.fit(evened, _TOLERANCE)
        self._worst = max(self._worst or 0, fitted.error)
        self._is_sparse |= fitted.used.stop - fitted.used.start >= max(_period(self._cycles), 3)
        return fitted.taps * sizes

    def figures(self) -> dict[str, Any]:
        return {"fit_error_db": None if self._worst is None else float(decibels(max(self._worst, 1e-12)))}

    def warnings(self) -> list[str]:
        if self._worst is not None and self._worst > _NOTABLE_ERROR:
            return [
                Warn.channel_misfit(
                    f"{len(self._fit.delays)} taps miss up to {self._worst:.1%} of the channel's power, which the "
                    "rates do not show: its frequency points are noisy, too few or misplaced, or it is longer than that"
                )
            ]
        text = (
            f"the channel's {len(self._cycles)} frequency points may be too sparse: it takes all the delays that they "
            "tell apart, so it is uncertain between them"
        )
        return [Warn.frequencies_too_sparse(text)] if self._is_sparse else []
