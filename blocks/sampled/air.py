"""The multipath air for a sampled waveform."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.rounding import round_up
from ..air.receiver_noise import NoisyAir
from ..core.band import Band
from ..core.declarations import Feed
from ..core.ports import Port, Signal, Span, Updates, expect_shape, matrix_port
from ..core.system import noise_power
from ..core.timeline import Timeline, delayed
from ..dac.reader import codes_for_levels, expected_item, with_scales
from ..kernels.convolution import Convolver
from ..waveform.filter import FILTER_SETTINGS, Filtered

_FILTER_REACH = 32  # samples before oversampling, to either side
_FILTER_POINTS = 1024


class SampledAir(NoisyAir, Filtered):
    """The DAC output through the channel's taps, with the noise set so that the SNR holds in the occupied band.

        y[t] = Σ_d H_d·q[t − d] + n[t]

    Oversampled, the reconstruction filter acts too, with no phase of its own. That, and taps that come before
    delay 0, make `received` lag behind `tx`, as its signal states. Plain arrays have taps at 0, 1, 2 and so on.

    Example:
        >>> SampledAir(snr_db=200)(tx=[[1], [0], [2]], truth=[[[3]], [[1]]])["received"].real.round(3).tolist()
        [[3.0], [1.0], [6.0]]
    """

    inputs = (
        Port("tx", shape="Nb", help="q, at the DACs' rate"),
        matrix_port("truth", shape="taps, Nu, Nb", help="H_d; its index counts samples before oversampling"),
    )
    outputs = (Port("received", shape="Nu", help="y, at the DACs' rate"),)
    made_for = "sampled"
    is_modelled = True

    _band: Band | None = None

    def shortcuts(self, feeds: dict[str, Feed]) -> dict[str, str]:
        """A DAC's codes, with its `state` as a further input that no graph wires."""
        return codes_for_levels(feeds)

    def configure(self, tx: Signal, truth: Signal, state: Signal | None = None) -> dict[str, Signal]:
        delays = np.array(truth.delays or range(truth.shape[0] if truth.shape else 0))
        if len(truth.shape) != 3 or len(delays) != truth.shape[0]:
            raise InputError(f"port 'truth' needs a channel's taps (taps, Nu, Nb), got {truth.shape}")
        _, self._streams, antennas = truth.shape
        expect_shape("tx", tx, expected_item(tx, state, antennas), f"a channel of shape {truth.shape}")
        band = tx.band or truth.band
        if band != self._band:  # a live stream has shown its band, after nothing but silence
            self.forget_noise()
        self._band, times = band, band.oversampling if band else 1
        self._lag, self._is_oversampled = (tx.delay, times), times > 1
        self.set_noise(noise_power(self._streams, self.snr_db) / (band.occupancy if band else 1))
        lead = round_up(max(-int(delays[0]), 0), times)
        is_filtering = times > 1 and not tx.is_filtered
        self._delays, self._filter = delays + lead, self._filter_taps(band) if band and is_filtering else None
        reach = 0 if self._filter is None else _FILTER_REACH * times
        delay, tail = tx.delay + lead + reach, tx.tail + round_up(max(int(delays[-1]), 0), times) + reach
        heard = replace(tx, shape=(self._streams,), dtype="complex64", users=truth.users, band=band, is_filtered=False)
        return {"received": replace(heard, delay=delay, tail=tail)}

    def _filter_taps(self, band: Band) -> np.ndarray:
        """Every antenna has the same filter, so it may act here, on fewer signals."""
        grid, reach = band.as_grid(_FILTER_POINTS), _FILTER_REACH * band.oversampling
        gains = np.sqrt(self.analog_filter.power_gain(grid, np.fft.fftfreq(grid.transform_size, 1 / band.dac_rate)))
        taps = np.roll(np.fft.ifft(gains).real, reach)[: 2 * reach + 1]
        return (taps * (abs(taps) > 1e-6 * abs(taps).max()))[None, :, None, None] * np.eye(self._streams)

    def unused_settings(self) -> dict[str, str]:
        if not self._is_oversampled:
            return dict.fromkeys(FILTER_SETTINGS, "without oversampling")
        return self.analog_filter.unused_settings()

    def start(self) -> None:
        self._timeline, self._channel = Timeline(), Convolver(self._delays, self._streams)
        self._smoothing = Convolver(np.arange(1 if self._filter is None else self._filter.shape[1]), self._streams)

    def process(self, span: Span, tx: np.ndarray, truth: Updates, state: Updates | None = None) -> dict[str, Any]:
        segments = self._timeline.advance(span, truth=delayed(truth, *self._lag), state=state)
        tx, scales = with_scales(tx, segments)
        received = self._channel.apply(segments.held["truth"].value, segments.edges, tx, scales)
        if self._filter is not None:
            received = self._smoothing.apply(self._filter, np.array([0, len(received)]), received)
        self.add_noise(span.start, received)
        return {"received": received}

    def report(self) -> dict[str, Any]:
        is_filtered = self._is_oversampled
        warnings = self.analog_filter.warnings(self._band.as_grid(_FILTER_POINTS)) if self._band and is_filtered else []
        return super().report() | {"warnings": warnings}
