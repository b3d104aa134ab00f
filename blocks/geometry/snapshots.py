"""Splits an excerpt of what is radiated into signal, in-band distortion and leakage, for each waveform.

A snapshot is what all antennas send at one instant or on one frequency. An excerpt's snapshots are scaled so that
their squares add up to its mean power.
"""

import math

import numpy as np
from scipy import fft

from ...hw_models.filter import hold_gain
from ..core.numerology import Numerology
from ..core.ports import Signal
from ..kernels.analysis import subcarriers
from ..kernels.time_samples import TimeSamples
from ..waveform.filter import AnalogFilter
from .excerpts import Clip

Clips = dict[str, Clip]
KINDS = ("signal", "distortion", "leakage")
_IN_BAND, _LEAKING = 256, 512  # snapshots of one excerpt, at most
_NARROWBAND_SAMPLES, _FEWEST_SAMPLES = 128, 16
_BAND_POINTS = 1024  # of a sampled waveform, before oversampling
_EDGE_CYCLES, _EDGE_SHAPE = 8, 14  # over the guard between the channels, and Kaiser's β: 90 dB keep them apart
_RIPPLE_DEGREE, _SNAPSHOTS_PER_DEGREE = 4, 48


def _row_powers(rows: np.ndarray) -> np.ndarray:
    rails = rows.view(np.float32)
    return np.einsum("kn,kn->k", rails, rails).astype(float)


def _bins(rows: np.ndarray, count: int) -> np.ndarray:
    """So many around DC, from the lowest."""
    return subcarriers(TimeSamples.of_levels(rows), np.zeros(1, np.int64), len(rows), count)[0]


def _evenly(count: int) -> np.ndarray:
    kept = min(count, _IN_BAND)
    return (2 * np.arange(kept) + 1) * count // (2 * kept)


def _split(sent: np.ndarray, ideal: np.ndarray | None, has_memory: bool = False) -> dict[str, np.ndarray]:
    """The signal is what follows the ideal one, by a gain for each antenna. Distortion is the rest."""
    if ideal is None:
        return {"signal": sent}
    ideal = ideal.astype(complex)
    signal = ideal * ((sent * ideal.conj()).sum(axis=0) / (abs(ideal) ** 2).sum(axis=0).clip(1e-300))
    if has_memory and signal.any() and (degree := min(len(sent) // _SNAPSHOTS_PER_DEGREE, _RIPPLE_DEGREE)):
        # An amplifier's own frequency response is smooth, and receivers equalise it.
        basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(sent)), degree)
        gram, matches = (basis.T * (abs(signal) ** 2).sum(axis=1)) @ basis, (sent * signal.conj()).sum(axis=1)
        signal *= (basis @ np.linalg.lstsq(gram, basis.T @ matches, rcond=None)[0])[:, None]
    # The fit takes one snapshot's worth of the distortion for signal.
    return {"signal": signal, "distortion": (sent - signal) * math.sqrt(len(sent) / max(len(sent) - 1, 1))}


class Segment:
    """`length` samples between two smooth edges whose squares add up to one.

    So every part of an OFDM symbol counts exactly once, and above all the seam, where most of its leakage may arise.
    """

    def __init__(self, grid: Numerology, length: int, detail: int = 1) -> None:
        guard_hz = grid.channel.width - (grid.full_bandwidth + grid.adjacent_bandwidth) / 2
        edge = min(math.ceil(_EDGE_CYCLES * grid.dac_rate / max(guard_hz, 1e-30)), length)
        self.rows, self.padded, self.lead = (
            length + edge,
            fft.next_fast_len(length + edge, real=True),
            (length - edge) // 2,
        )
        rising = np.cumsum(np.kaiser(edge * detail + 1, _EDGE_SHAPE))
        self._edge = np.sqrt(rising[:-1] / rising[-1]).astype(np.float32)[:, None]
        self._length, self._detail = length, detail
        self.step_hz, self.size = grid.dac_rate / self.padded, self.padded * detail

    def clip(self, start: int) -> Clip:
        return Clip(start, self.rows, self.padded)

    def spectrum(self, clip: Clip, count: int) -> tuple[np.ndarray, float]:
        """So many bins around DC, and the factor that turns their squares into power. It spoils the clip."""
        rows = clip.rows.reshape(self.size, -1)
        rows[: len(self._edge)] *= self._edge
        rows[self._length * self._detail :][: len(self._edge)] *= self._edge[::-1]
        return _bins(rows, count), self.padded / self._length / count


class Leakage:
    """What falls into the first adjacent channel on either side."""

    def __init__(self, grid: Numerology, length: int, detail: int, analog: AnalogFilter | None) -> None:
        """Without an `analog` filter, the stream is past that and the hold."""
        self.segment = segment = Segment(grid, length, detail)
        half = grid.adjacent_bandwidth / 2
        reach = math.ceil((abs(grid.centre) + grid.channel.width + half) / segment.step_hz) + 1
        self._count, numbers = min(2 * reach, segment.size), np.arange(-reach, reach)
        hz = numbers * segment.step_hz
        shares = np.clip((half - abs(abs(hz - grid.centre) - grid.channel.width)) / segment.step_hz + 0.5, 0, 1)
        shares *= analog.power_gains(grid, hz)[1] if analog else 1
        self._weights = np.bincount((numbers + self._count // 2) % segment.size, shares, self._count)  # with images

    def snapshots(self, bins: np.ndarray, scale: float) -> np.ndarray:
        """The bins are picked by their power, as nearly all of it may lie in a few, and weighted to stand for all."""
        own = _row_powers(bins)
        rising = np.cumsum(own * self._weights)
        if not rising[-1]:
            return bins[:0]
        if len(picked := np.flatnonzero(self._weights)) <= _LEAKING:
            weights = self._weights[picked]
        else:
            share = rising[-1] / _LEAKING
            picked, times = np.unique(rising.searchsorted((np.arange(_LEAKING) + 0.5) * share), return_counts=True)
            weights = times * share / own[picked]
        return bins[picked] * np.sqrt(weights * scale).astype(np.float32)[:, None]

    def of(self, clip: Clip) -> np.ndarray:
        return self.snapshots(*self.segment.spectrum(clip, self._count))


class NarrowbandExcerpts:
    """Excerpts are a `stride` apart, and each needs one precoder for its `reach`. Both count DAC samples."""

    leakage: Leakage | None = None
    per_row = 1  # DAC samples for each row of `sent` and `x`
    enough = 8  # excerpts to find an update's worst direction

    def __init__(self, period: int | None) -> None:
        self.usual_stride = _NARROWBAND_SAMPLES
        self.stride = self.reach = (
            max(min(period // 2, self.usual_stride), _FEWEST_SAMPLES) if period else self.usual_stride
        )

    def clips(self, start: int) -> Clips:
        """By port."""
        return {port: Clip(start, self.stride) for port in ("tx", "sent", "x")}

    def snapshots(self, clips: Clips, precoder: np.ndarray | None) -> dict[str, np.ndarray]:
        return _split(clips["tx"].rows * self.stride**-0.5, _ideal(clips, precoder))


def _ideal(clips: Clips, precoder: np.ndarray | None) -> np.ndarray | None:
    if "x" in clips:
        return clips["x"].rows
    return clips["sent"].rows @ precoder.T if "sent" in clips and precoder is not None else None


class _WidebandExcerpts:
    def __init__(
        self, grid: Numerology, length: int, tx: Signal, radiated: Signal | None, analog: AnalogFilter
    ) -> None:
        self._grid, self._analog, self._is_filtered = grid, analog, tx.is_filtered
        self.leakage: Leakage | None = None
        if radiated:
            self.leakage = Leakage(grid, length, radiated.shape[0], None)
        elif not tx.is_filtered:
            self.leakage = Leakage(grid, length, 1, analog)
        self._leaking_port = "radiated" if radiated else "leaking"

    def _as_radiated(self, hz: np.ndarray, sent: np.ndarray, ideal: np.ndarray | None) -> dict[str, np.ndarray]:
        """An amplifier's output at the DACs' rate has passed the filter, but has the hold's droop taken out."""
        both = self._analog.held_gain(self._grid, hz)[:, None]
        sent = sent * (hold_gain(hz, self._grid.dac_rate)[:, None] if self._is_filtered else both)
        return _split(sent, None if ideal is None else ideal * both, self._is_filtered)

    def _leaking(self, clips: Clips) -> dict[str, np.ndarray]:
        return {"leakage": self.leakage.of(clips[self._leaking_port])} if self.leakage else {}


class OfdmExcerpts(_WidebandExcerpts):
    """The leakage from the middle of one symbol to that of the next, and the second one's subcarriers."""

    enough = 24  # a seam leaks in one random mix of the users' beams, so it takes many

    def __init__(self, grid: Numerology, tx: Signal, radiated: Signal | None, analog: AnalogFilter) -> None:
        super().__init__(grid, grid.symbol_length, tx, radiated, analog)
        self.stride = self.usual_stride = self.per_row = grid.symbol_length
        self.reach, self._picked = 2 * self.stride, _evenly(grid.loaded)
        self._lag = grid.tap_phases([tx.delay])[self._picked]  # receivers take a channel filter's for the channel's

    def clips(self, start: int) -> Clips:
        second, size = start // self.stride + 1, self._grid.transform_size
        clips = {"tx": Clip(start + self.reach - size, size), "sent": Clip(second, 1), "x": Clip(second, 1)}
        if self.leakage:
            clips[self._leaking_port] = self.leakage.segment.clip(start + self.leakage.segment.lead)
        return clips

    def snapshots(self, clips: Clips, precoder: np.ndarray | None) -> dict[str, np.ndarray]:
        grid, picked, ideal = self._grid, self._picked, None
        if "x" in clips:
            ideal = clips["x"].rows[0, picked] * self._lag
        elif "sent" in clips and precoder is not None:
            pairs = zip(picked * len(precoder) // grid.subcarriers, clips["sent"].rows[0, picked], strict=True)
            ideal = np.array([precoder[group] @ symbols for group, symbols in pairs]) * self._lag
        scale = math.sqrt(grid.loaded / len(picked) / grid.subcarriers)
        sent = _bins(clips["tx"].rows, grid.subcarriers)[picked] * scale
        return self._as_radiated(grid.frequencies[picked], sent, ideal) | self._leaking(clips)


class SampledExcerpts(_WidebandExcerpts):
    """The same segment of the signal before and after the hardware, which delays it."""

    per_row, enough = 1, 8

    def __init__(self, tx: Signal, x: Signal | None, radiated: Signal | None, analog: AnalogFilter) -> None:
        assert tx.band
        grid, has_room = tx.band.as_grid(_BAND_POINTS), tx.band.oversampling > 1
        super().__init__(grid, grid.transform_size, tx, radiated, analog if has_room else AnalogFilter(0, 1))
        self.leakage = self.leakage if has_room else None
        self._segment, self._delays = Segment(grid, grid.transform_size), {"tx": tx.delay, "x": x.delay if x else 0}
        self._margin = tx.tail  # for the filters of the updates on either side
        self.stride = self.usual_stride = self._segment.rows
        self.reach = self.stride + 2 * self._margin
        self._count = max(min(round(tx.band.bandwidth / self._segment.step_hz), self._segment.size), 1)
        self._picked = _evenly(self._count)

    def clips(self, start: int) -> Clips:
        delays = self._delays | ({self._leaking_port: self._delays["tx"]} if self.leakage else {})
        return {port: self._segment.clip(start + self._margin + delay) for port, delay in delays.items()}

    def snapshots(self, clips: Clips, precoder: np.ndarray | None) -> dict[str, np.ndarray]:
        picked, (bins, scale) = self._picked, self._segment.spectrum(clips["tx"], self._count)
        ideal = self._segment.spectrum(clips["x"], self._count)[0][picked] if "x" in clips else None
        hz = (picked - self._count // 2) * self._segment.step_hz
        sent = bins[picked] * math.sqrt(scale * self._count / len(picked))
        return self._as_radiated(hz, sent, ideal) | self._leaking(clips)


Excerpts = NarrowbandExcerpts | OfdmExcerpts | SampledExcerpts
