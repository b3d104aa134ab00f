"""One user's rate and EVM on a sampled waveform, from what was sent and what was received.

    rate = the mean over the band of log2 det(C_y(f)·C_e(f)⁻¹),   which for one stream is −log2(1 − coherence)

C_e is the spectrum of what no filter on the sent samples explains. One long transform is cut into groups of
frequencies, and in each the response is a polynomial. Short segments would count a response's spread as noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import digamma

from ..kernels.band_sums import TERMS, fitted, group_sums
from ..kernels.silence import WAVEFORM_PAUSE, empty_rows, energy
from ..quantizers.quantizer import row_power

_GROUP, _SMALLEST_GROUP = 32, 12  # frequencies for each of a user's antennas
_FEWEST_GROUPS, _ENOUGH_GROUPS = 10, 256  # a short window gets smaller ones, or a response would bend within them
_RAMP = 16  # the window fades in over this part of its length, and out again
_GAP = 128  # silent samples that are left out where the stream comes in bursts
_BURSTY = 1 / 3  # of the samples, which are then silent
_RINGING = 48  # samples that are kept at both ends of a silence
_ALIGNED = 2  # samples
_BEYOND_CHANCE = 30  # times the mean power of a correlation
_FEW_LINES = 0.2  # of a group's frequencies; in noise, half count


class BandFigures(NamedTuple):
    samples: int  # that were measured
    silent: int  # those of them that are gaps in the waveform
    rates: np.ndarray  # of equal parts of the band, from the lowest
    error: np.ndarray  # of each stream: the variance of its unbiased estimate; NaN for a silent one
    tx_error: np.ndarray  # the same without the receivers' noise, if that is known
    is_periodic: bool  # the stream is a few lines, so the fit explains its distortion too


def fewest_samples(streams: int, share: float) -> int:
    return int(_FEWEST_GROUPS * _SMALLEST_GROUP * streams / share) + 1


def _kept_rows(sent: np.ndarray) -> tuple[np.ndarray | None, np.ndarray, int]:
    """The rows that count, or None for all; which of those only hold what rings into a pause; and the gaps' rows."""
    silent = empty_rows(sent)
    if len(silent) < _GAP:
        return None, silent[:0], len(silent)
    breaks = np.flatnonzero(np.diff(silent) > 1)
    starts, stops = silent[np.append(0, breaks + 1)], silent[np.append(breaks, -1)] + 1
    is_pause = stops - starts >= (_GAP if len(silent) > _BURSTY * len(sent) else WAVEFORM_PAUSE)
    is_kept, is_ringing = np.ones(len(sent), bool), np.zeros(len(sent), bool)
    for start, stop in zip(starts[is_pause], stops[is_pause], strict=True):
        is_kept[start + _RINGING : stop - _RINGING], is_ringing[start:stop] = False, True
    gaps = len(silent) - int(is_ringing.sum())
    return np.flatnonzero(is_kept) if is_pause.any() else None, np.flatnonzero(is_ringing[is_kept]), gaps


def _window(length: int, times: int) -> tuple[np.ndarray, float]:
    """Its rising ramp at so many `times` the rate, and the share of the samples that it leaves independent."""
    ramp = length // _RAMP
    rising = np.sin(np.pi / 2 * np.arange(ramp * times) / max(ramp * times, 1)) ** 2
    flat = length - 2 * ramp
    return rising.astype(np.float32)[:, None], (flat + 2 * ramp * 3 / 8) ** 2 / (flat + 2 * ramp * 35 / 128) / length


def _spectrum(samples: np.ndarray, length: int, size: int, count: int) -> np.ndarray:
    """The `count` bins around DC, of samples that span `length` before oversampling."""
    times = len(samples) // length
    rising, padded = _window(length, times)[0], np.zeros((size * times, samples.shape[1]), np.complex64)
    padded[: len(samples)] = samples
    padded[: len(rising)] *= rising
    padded[len(samples) - len(rising) + 1 : len(samples)] *= rising[:0:-1]
    bins = fft.fft(padded, axis=0, overwrite_x=True)
    return np.concatenate([bins[len(bins) - count // 2 :], bins[: count - count // 2]])


def _at_unit_power(samples: np.ndarray) -> np.ndarray:
    """Single precision must hold the products of any radio's levels."""
    largest = np.abs(samples[:: max(len(samples) // 512, 1)]).max(initial=0) or np.abs(samples).max(initial=0) or 1
    samples = (samples * (1 / largest)).astype(np.complex64, copy=False)
    return samples * np.float32((samples.size / (energy(samples) or 1)) ** 0.5)


def _lag(sent: np.ndarray, received: np.ndarray, size: int) -> int:
    """The strongest path's delay, from two spectra; or zero, unless it stands far above the paths around zero."""
    correlations = fft.ifft(received[:, :, None] * sent.conj()[:, None], size, axis=0, overwrite_x=True)
    powers = row_power(correlations.reshape(size, -1))
    peak = int(powers.argmax())
    if powers[peak] < max(4 * powers[np.r_[-_ALIGNED : _ALIGNED + 1]].max(), _BEYOND_CHANCE * powers.mean()):
        return 0
    return peak - size if peak > size // 2 else peak


class _Fit:
    """Least squares in each group, for the sums that `group_sums` gives."""

    def __init__(self, sums: np.ndarray, streams: int, counts: np.ndarray) -> None:
        unknowns, self._streams, self._counts = TERMS * streams, streams, counts
        gram, self._sums = sums[:, :unknowns, :unknowns], sums
        ridge = 1e-10 * np.einsum("gii->g", gram).real + 1e-30
        self.coefficients = np.linalg.solve(
            gram + ridge[:, None, None] * np.eye(unknowns), sums[:, :unknowns, unknowns:]
        )
        self._left = sums[:, unknowns:, unknowns:] - sums[:, unknowns:, :unknowns] @ self.coefficients

    def _of(self, own: slice) -> tuple[np.ndarray, np.ndarray]:
        """The sums of some received columns, and of what the fit leaves of them."""
        whole = self._sums[:, TERMS * self._streams :, TERMS * self._streams :][:, own, own]
        floor = (1e-13 * np.einsum("gii->g", whole).real + 1e-30)[:, None, None] * np.eye(whole.shape[1])
        return whole + floor, self._left[:, own, own] + floor

    def rates(self, own: slice) -> np.ndarray:
        """Less what the fit explains by chance, which is exact for Gaussian signals."""
        whole, left = self._of(own)
        freedom = self._counts[:, None] - np.arange(whole.shape[1])
        chance = (digamma(freedom) - digamma(freedom - TERMS * self._streams)).sum(axis=1)
        return (np.linalg.slogdet(whole)[1] - np.linalg.slogdet(left)[1] - chance) / np.log(2)

    def errors(self, own: slice) -> np.ndarray:
        """Of each stream, after the best equaliser and a filter that is matched to the stream's own spectrum."""
        streams, counts = self._streams, self._counts[:, None, None]
        sent, gains = self._sums[:, :streams, :streams] / counts, self.coefficients[:, :streams, own]
        cross = sent @ gains
        heard = gains.conj().swapaxes(1, 2) @ cross + self._of(own)[1] / (counts - TERMS * streams)
        powers = np.einsum("gmm->gm", sent).real
        explained = np.einsum("gmr,grm->gm", cross, np.linalg.solve(heard, cross.conj().swapaxes(1, 2))).real
        weights = powers * powers / (1 + 1 / counts[:, 0])  # a mean's square is too high by its variance
        unexplained = np.minimum((powers * (powers - explained)).sum(axis=0) / weights.sum(axis=0).clip(1e-300), 0.99)
        return np.maximum(unexplained, 0) / (1 - unexplained)


def _without_ringing(sent: np.ndarray, heard: np.ndarray, model: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """The spectrum as it would be with no errors in these rows, in which nothing was sent."""
    errors = fft.ifft(heard - model, size, axis=0)
    errors[rows] = 0
    return model + fft.fft(errors, axis=0)[: len(sent)]


def _is_periodic(sent: np.ndarray, edges: np.ndarray) -> bool:
    powers = abs(sent[:, 0]).astype(float) ** 2
    sums, squares = (np.add.reduceat(each, edges[:-1]) for each in (powers, powers**2))
    lines = sums**2 / squares.clip(1e-300) / np.diff(edges)
    return bool(np.average(lines, weights=sums + 1e-300) < _FEW_LINES)


def measure_band(
    sent: np.ndarray, received: np.ndarray, noiseless: np.ndarray | None, share: float, may_realign: bool = True
) -> BandFigures | None:
    """For (samples, streams) and a band of that `share` of their rate. None if too little was sent.

    `received` may be oversampled, and `noiseless` is the same without the receivers' noise.
    """
    times, antennas, is_sent = len(received) // len(sent), received.shape[1], sent.any(axis=0)
    if not is_sent.any():
        return None
    own, heard = _at_unit_power(sent[:, is_sent]), received if noiseless is None else np.hstack([received, noiseless])
    rows, ringing, gaps = _kept_rows(own)
    if rows is not None:
        own, heard = own[rows], heard.reshape(len(sent), times, -1)[rows].reshape(len(rows) * times, -1)
    length, streams = own.shape
    if length - len(ringing) < fewest_samples(antennas, share):
        return None
    size = fft.next_fast_len(length)
    count = min(round(size * share), size)
    own, heard = (_spectrum(each, length, size, count) for each in (own, _at_unit_power(heard)))
    if may_realign and 0 < abs(lag := _lag(own, heard[:, :antennas], size)) < length // 4:
        early, late = (
            slice(max(-lag, 0), len(sent) - max(lag, 0)),
            slice(max(lag, 0) * times, len(received) + min(lag, 0) * times),
        )
        return measure_band(sent[early], received[late], None if noiseless is None else noiseless[late], share, False)
    independent = _window(length, 1)[1] * (length - len(ringing)) / size
    values = int(count * independent) // antennas
    groups = max(values // _GROUP, min(values // _SMALLEST_GROUP, _ENOUGH_GROUPS), 1)
    edges = np.linspace(0, count, groups + 1).astype(np.int64)
    fit = _Fit(group_sums(own, heard, edges), streams, np.diff(edges) * independent)
    if len(ringing):
        heard = _without_ringing(own, heard, fitted(own, fit.coefficients, edges), ringing, size)
        fit = _Fit(group_sums(own, heard, edges), streams, np.diff(edges) * independent)
    errors = np.full((2, sent.shape[1]), np.nan)
    for number in range(heard.shape[1] // antennas):
        errors[number, is_sent] = fit.errors(slice(number * antennas, (number + 1) * antennas))
    rates = fit.rates(slice(antennas))
    return BandFigures(length - len(ringing), gaps, rates, errors[0], errors[1], _is_periodic(own, edges))
