"""Applies a bank of filters to the users' waveforms."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from .. import parameters as p
from ..core.band import USUAL_SAMPLE_RATE, Band, design_cycles, tap_phases
from ..core.block import Block
from ..core.declarations import Operations, fft_operations
from ..core.deferred import Deferring
from ..core.ports import Port, Signal, Span, Updates, expect_shape, matrix_port
from ..core.system import check_precoder_power
from ..core.timeline import Timeline, delayed
from ..kernels.matmul import weighted_sums
from ..kernels.silence import invalid_rows
from ..waveform.channel_filter import band_filter
from ..waveform.occupancy import BandWatch
from .filter_bank import BankLayout, FilterBank


class FilterPrecode(Deferring, Block):
    """Turns the users' waveforms into antenna signals at the DACs' rate, a fixed `delay` later.

        x[t + delay] = Σ_d P_d·s[t − d],   loading = √(mean over the band of |P(f)|²), entry by entry

    Each sample goes through the filters that hold at its index, from its first output to its last. The signal of `x`
    states the delay. Plain arrays of filters have their taps at the delays 0, 1, 2 and so on.
    A `channel_filter` after them is flat over the band, and stops the next channel. A mask or a `spec` turns it on.

    Example:
        >>> precode = FilterPrecode()
        >>> x = precode(symbols=[[1]] + [[0]] * 99, precoder=[[[0.6]], [[0.8]]])["x"]
        >>> delay = precode.output_signals["x"].delay
        >>> abs(x[delay - 1 : delay + 3, 0]).astype(float).round(3).tolist()
        [0.0, 0.6, 0.8, 0.0]
    """

    inputs = (
        Port("symbols", shape="Nu", help="s, the users' samples"),
        matrix_port("precoder", shape="taps, Nb, Nu", help="P_d"),
    )
    outputs = (
        Port("x", shape="Nb", help="at the DACs' rate"),
        matrix_port(
            "loading",
            shape="Nb, Nu",
            carries=("filters",),
            help="for a Dac's precoder port, with P_d and its metadata; its index counts DAC samples",
        ),
    )
    role, made_for = "precode", "sampled"
    may_defer = "x"

    channel_filter = p.CHANNEL_FILTER
    spec = p.SPEC
    emission_mask = p.EMISSION_MASK

    def configure(self, symbols: Signal, precoder: Signal) -> dict[str, Signal]:
        if len(precoder.shape) != 3:
            raise InputError(f"port 'precoder' needs filters (taps, Nb, Nu), got {precoder.shape}")
        taps, self._antennas, self._streams = precoder.shape
        expect_shape("symbols", symbols, (self._streams,), f"filters of shape {precoder.shape}")
        self._delays = precoder.delays or tuple(range(taps))
        if len(self._delays) != taps:
            raise InputError("port 'precoder' needs filters, as a FilterDesign block makes them of a precoder")
        band = self._band = precoder.band or Band(USUAL_SAMPLE_RATE, USUAL_SAMPLE_RATE)
        self._is_band_known, self._taps = bool(precoder.band), self._channel_filter(precoder.band)
        self._overlap = BankLayout(self._delays, band.oversampling, self._taps)
        points = max(2 * (self._delays[-1] - self._delays[0]), 1)
        phases = tap_phases(design_cycles(points)[band.served(points)], self._delays)
        self._gram = phases.conj().T @ phases / len(phases)  # it gives a response's mean square over the band
        self._x = Signal(
            (self._antennas,),
            expansion=Fraction(band.oversampling),
            sample_rate=band.dac_rate,
            occupancy=band.occupancy,
            band=band,
            delay=self._overlap.delay,
            tail=self._overlap.tail,
            loudness=symbols.loudness,
        )
        period = precoder.period and precoder.period * band.oversampling
        loading = replace(self._x, shape=precoder.shape[1:], dtype="complex128", users=precoder.users, period=period)
        return {"x": self._x, "loading": replace(loading, delays=self._delays)}

    def _channel_filter(self, band: Band | None) -> np.ndarray | None:
        if not ((self.spec or self.emission_mask) if self.channel_filter is None else self.channel_filter):
            return None
        if not (band and band.is_settled):
            raise InputError(
                "the channel filter, which a mask or --spec turns on, sets the stream's delay, so it must know the "
                "waveform's band from the start; give --bandwidth"
            )
        return band_filter(band.bandwidth, band.channel.width, band.sample_rate, band.oversampling)

    def operations(self) -> Operations:
        """The channel filter counts as a stage of its own on each stream, with real and symmetric taps."""
        plain = BankLayout(self._delays, self._band.oversampling)
        size, entries = plain.size, self._antennas * self._streams
        filtering = 0 if self._taps is None else self._streams * self._band.oversampling * len(self._taps) / 4
        fine = size * self._band.oversampling
        each = self._streams * fft_operations(size) + fine * entries + self._antennas * fft_operations(fine)
        direct = len(self._delays) * entries if fine == size else math.inf  # the cheaper way for a few taps
        return Operations(min(each / plain.hop, direct) + filtering, entries * fft_operations(fine))

    def start(self) -> None:
        self._timeline, self._watch = Timeline(), BandWatch()
        self._bank = FilterBank(self._overlap, self._streams)

    def process(self, span: Span, symbols: np.ndarray, precoder: Updates) -> dict[str, Any]:
        fresh = self._timeline.advance(span, precoder=precoder).fresh("precoder")
        loading = np.zeros((len(fresh), self._antennas, self._streams), complex)
        for each, taps in zip(loading, fresh.value, strict=True):
            each[:] = np.sqrt((weighted_sums(self._gram, taps) * taps.conj()).real.sum(axis=0).clip(0))
        if len(fresh):
            check_precoder_power(self, (loading.real**2).sum(axis=(1, 2)), self._streams)
        updates = Updates(fresh.index, loading, **fresh.extra | {"filters": fresh.value})
        updates = delayed(updates, self._x.delay, self._band.oversampling)
        if not span.size:
            return {"x": np.zeros((0, self._antennas), np.complex64), "loading": updates}
        if len(invalid := invalid_rows(symbols)):  # one would spoil a whole transform
            symbols = symbols.copy()
            symbols[invalid] = 0
            self.warn(Warn.nan_muted("samples were NaN or huge, and were taken as zero", "precode"))
        self._watch.add(symbols)
        x = self._bank.advance(span.start, symbols, fresh, math.sqrt(self._streams / self._antennas))
        return {"x": self.hand_on(x), "loading": updates}

    def urgent_warnings(self) -> list[str]:
        return self._watch.band_warnings(self._band.share) if self._is_band_known else []

    def report(self) -> dict[str, Any]:
        taps = {} if self._taps is None else {"sampled": {"channel_filter_taps": len(self._taps)}}
        return taps | {"warnings": self.urgent_warnings()}
