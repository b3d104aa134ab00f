"""From a precoder at every frequency to a bank of filters."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from ..core.band import Band, design_cycles, tap_phases
from ..core.block import Block
from ..core.declarations import Operations
from ..core.ports import ERROR_VARIANCE, Signal, Span, Updates, error_variances, expect_shape, matrix_port
from ..core.system import sum_by_user, user_columns
from ..figures import RESPONSE
from ..kernels.matmul import weighted_sums
from ..quantizers.quantizer import row_power
from ..waveform.leakage import decibels
from ..waveform.taps import TapFit, shortest_span

INTERPOLATED = 0.9  # the share of the sample rate that oversampling passes unchanged
_TOLERANCE, _NOTABLE_ERROR = 1e-5, 2e-3  # of the precoder's power
_BESIDE_THE_BAND = 0.02  # the weight of a frequency that holds only the waveform's skirts
_UNKNOWN = 3e-4  # and of one at which the channel is only continued from where it is known
_MOST_GAIN = 1.05  # over all frequencies, against the band
_HELD = 0.999  # of a response's power, in what counts as its length
_ANY_PREFIX = 16  # samples; Wi-Fi's is the shortest in use


def _own_parts(heard: np.ndarray, users: tuple[int, ...]) -> np.ndarray:
    """Of (points, Nu, Nu), with zeros for what a user hears of other users' streams."""
    owners = np.repeat(np.arange(len(users)), users)
    return heard * (owners[:, None] == owners)


def untwisted(precoder: np.ndarray, estimate: np.ndarray, users: tuple[int, ...]) -> np.ndarray:
    """Turns each user's streams so that its H·P is Hermitian and positive, which keeps its power and its rate.

    Eigenvectors and their phases may jump from one frequency to the next. What is left after this does not.
    """
    heard = estimate @ precoder
    turned = precoder * np.exp(-1j * np.angle(np.einsum("fmm->fm", heard)))[:, None]
    for own in (each for each in user_columns(users) if each.stop - each.start > 1):
        left, _, right = np.linalg.svd(heard[:, own, own])
        turned[:, :, own] = precoder[:, :, own] @ (left @ right).conj().swapaxes(1, 2)
    return turned


def response_lengths(heard: np.ndarray, users: tuple[int, ...], points: int) -> np.ndarray:
    """Of each user's own H·P in samples, which is given on some neighbours among so many `points`.

    A part of the sample rate is looked at through a window, and what that alone would show is taken off.
    """
    count = len(heard)
    window = np.ones(count) if count == points else np.hanning(count + 2)[1:-1]
    by_stream = row_power(np.fft.ifft(_own_parts(heard, users) * window[:, None, None], axis=0))
    profiles = np.column_stack([abs(np.fft.ifft(window)) ** 2, sum_by_user(by_stream, users)])
    blur, *spans = (shortest_span(each, _HELD) for each in np.fft.fftshift(profiles, axes=0).T)
    return np.ceil(np.maximum(np.array(spans) - blur, 0) * points / count).astype(int) + 1


class FilterDesign(Block):
    """The shortest filters that give a precoder over the band, and are tame where the channel is not known.

        filters = the taps P_d for which Σ_d P_d·exp(−j2π·f·d) ≈ P(f)·U(f),   at a power of Nu over the band

    U(f) turns each user's streams among themselves, so that what it hears of them is smooth over frequency.

    Example:
        >>> from gr_cqa.blocks import Allocator, Precoder, SampledChannel
        >>> estimate = SampledChannel(antennas=32, users=2)(1)["estimate"]
        >>> precoder = Allocator()(beams=Precoder()(estimate=estimate)["beams"])["precoder"]
        >>> design = FilterDesign()
        >>> design(precoder=precoder, estimate=estimate)["filters"].value.shape[2:]
        (32, 4)
        >>> design.report()["sampled"]["filter_error_db"] < -45
        True
    """

    inputs = (
        matrix_port("precoder", shape="points, Nb, Nu", help="P(f)"),
        matrix_port("estimate", shape="points, Nu, Nb", help="the H(f) that it was designed for"),
    )
    outputs = (matrix_port("filters", shape="taps, Nb, Nu", carries=("estimate",), help="P_d, with H(f) as metadata"),)
    made_for = "sampled"
    figures = (RESPONSE,)

    def configure(self, precoder: Signal, estimate: Signal) -> dict[str, Signal]:
        if len(precoder.shape) != 3 or not (estimate.band and estimate.delays):
            raise InputError("it needs a precoder (points, Nb, Nu), and the estimate of a sampled waveform's channel")
        points, antennas, streams = precoder.shape
        expect_shape("estimate", estimate, (points, streams, antennas), f"a precoder of shape {precoder.shape}")
        self._band: Band = estimate.band
        self._users = precoder.users or estimate.users or (1,) * streams
        first, last = (delay / self._band.oversampling for delay in (estimate.delays[0], estimate.delays[-1]))
        start = round(-(first + last) / 2) - points // 4  # a precoder is much like the channel, reversed in time
        self._delays, self._cycles = range(start, start + points // 2 + 1), design_cycles(points)
        self._served, self._usual_length = self._band.served(points), max(last - first + 1, _ANY_PREFIX)
        self._weights = self._frequency_weights(points)
        self._phases = tap_phases(self._cycles[self._served], np.array(self._delays))
        most_gain = np.inf if self._weights.min() > _UNKNOWN else _MOST_GAIN
        self._fit = TapFit(self._cycles, self._weights, self._delays, most_gain, is_quick=True)
        shape = (len(self._delays), antennas, streams)
        self._output = replace(precoder, shape=shape, users=self._users, delays=tuple(self._delays), band=self._band)
        return {"filters": self._output}

    def _frequency_weights(self, points: int) -> np.ndarray:
        (low, high), weights = self._band.known, np.full(points, _UNKNOWN)
        weights[(low <= self._cycles) & (self._cycles <= high)] = _BESIDE_THE_BAND
        weights[self._served] = 1
        if self._band.oversampling > 1 and points > 1:  # the channel need not be the same at both ends of the rate
            weights[abs(self._cycles) > INTERPOLATED / 2] = _UNKNOWN
        return weights

    def operations(self) -> Operations:
        taps, antennas, streams = self._output.shape
        turning = 2 * antennas * sum(size**2 for size in self._users)
        return Operations(per_update=len(self._cycles) * (taps * antennas * streams + turning))

    def start(self) -> None:
        self._estimates: list[Updates] = []
        self._error, self._taps, self._lengths = 0.0, 0, np.zeros(len(self._users), int)

    def process(self, span: Span, precoder: Updates, estimate: Updates) -> dict[str, Any]:
        self._estimates += [estimate] if len(estimate) else []
        if not len(precoder):
            return {"filters": Updates.none(self._output)}
        if not self._estimates:
            raise InputError(f"port 'estimate' has no update that holds at sample {precoder.index[0]}")
        known = Updates.join(self._estimates)
        known = known[np.argsort(known.index, kind="stable")]
        places = np.maximum(known.index.searchsorted(precoder.index, "right") - 1, 0)
        held, self._estimates = known[places], [known[int(places[-1]) :]]
        filters = np.array([self._filters(*pair) for pair in zip(precoder.value, held.value, strict=True)])
        extra = {"estimate": held.value, ERROR_VARIANCE: error_variances(held)}
        return {"filters": Updates(precoder.index, filters, **extra)}

    def _filters(self, precoder: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        if len(precoder) == 1:
            self._taps, self._lengths[:] = 1, 1
            return precoder
        powers, served = row_power(precoder).sum(axis=1), self._served
        wanted = powers[served].mean()
        # Zero forcing would spend without bound on a fade beside the band.
        excess = np.where(self._weights < 1, powers / (wanted or 1), 0).clip(1)
        target = untwisted(precoder, estimate, self._users) / np.sqrt(excess)[:, None, None]
        taps, used, _ = self._fit.fit(target, _TOLERANCE)
        made = weighted_sums(self._phases[:, used], taps[used])
        error = self._weights[served] @ row_power(made - target[served]).sum(axis=1) / (wanted * len(made) or 1)
        self._error, self._taps = max(self._error, error), max(self._taps, used.stop - used.start)
        self._lengths = np.maximum(self._lengths, response_lengths(estimate[served] @ made, self._users, len(precoder)))
        return taps * np.sqrt(wanted / (row_power(made).sum(axis=1).mean() or 1))

    def urgent_warnings(self) -> list[str]:
        found = []
        if self._error > _NOTABLE_ERROR:
            found.append(
                Warn.filters_misfit(
                    f"filters of {len(self._delays)} taps miss up to {self._error:.1%} of the precoder, and that leaks "
                    "between the users: it is too rough over frequency, as with few spare antennas or with streams "
                    "that are switched off in places. rbd and mmse are the smoothest"
                )
            )
        if self._lengths.max() > self._usual_length:
            found.append(
                Warn.long_response(
                    f"what user {self._lengths.argmax()} hears of its stream lasts {self._lengths.max()} samples, "
                    "longer than the channel itself, so it may outlast its receiver's prefix; more antennas shorten "
                    "it, and so does --precoder mmse --allocation equal"
                )
            )
        return found

    def report(self) -> dict[str, Any]:
        figures = {
            "filter_taps": self._taps,
            "filter_error_db": float(decibels(max(self._error, 1e-12))),
            "response_samples": int(self._lengths.max()),
            "user_response_samples": self._lengths.tolist(),
        }
        return {"sampled": figures, "warnings": self.urgent_warnings()}
