"""The frequency-selective air."""

from typing import Any

import numpy as np
from scipy import fft

from ...common.notices import Warn
from ..air.receiver_noise import NoisyAir
from ..core.declarations import Feed
from ..core.deferred import Deferring
from ..core.ports import Port, Signal, Span, Updates, expect_shape, matrix_port
from ..core.system import noise_power
from ..core.timeline import Timeline
from ..dac.reader import FrameCutter, codes_for_levels, expected_item
from ..waveform.filter import Filtered
from ..waveform.grid import GridBlock, by_symbol
from .propagation import Channel, DeferredRx, Propagation


class Multipath(Deferring, NoisyAir, Filtered, GridBlock):
    """The frequency-selective air, with the noise set so that the SNR holds on each occupied subcarrier.

        y[t] = Σ_d H_d·q[t − d] + n[t]

    A channel that is known only on the subcarriers is applied there, as if the prefix were long enough.
    So is the reconstruction filter: it scales each frequency of each symbol, and its delay counts as equalised.
    A channel filter's delay is part of what the receivers take for their channel, so they keep the symbols' timing.

    Example:
        >>> air = Multipath(fft_size=2, subcarriers=1, cyclic_prefix=0, oversampling=1, snr_db=200)
        >>> air(tx=[[1], [1]], truth=[[[3]]])["received"].real.round(3).tolist()
        [[3.0], [3.0]]
    """

    inputs = (
        Port("tx", shape="Nb", help="q, at the DACs' rate"),
        matrix_port("truth", shape="taps, Nu, Nb", help="taps, or subcarriers; its index counts DAC samples"),
    )
    outputs = (Port("received", shape="Nu", help="y"),)
    may_defer = "received"
    is_modelled = True

    def shortcuts(self, feeds: dict[str, Feed]) -> dict[str, str]:
        """A DAC's codes, with its `state` as a further input that no graph wires."""
        return codes_for_levels(feeds) if feeds["tx"].is_all_here else {}

    def configure(self, tx: Signal, truth: Signal, state: Signal | None = None) -> dict[str, Signal]:
        grid = self._grid = self.make_grid()
        self._delays, self.granule = truth.delays, grid.symbol_length
        depth = len(truth.delays) if truth.delays else grid.subcarriers
        expect_shape("truth", truth, (depth, *truth.shape[-2:]), "a multipath channel")
        _, self._streams, self._antennas = truth.shape
        expect_shape("tx", tx, expected_item(tx, state, self._antennas), f"a channel of shape {truth.shape}")
        self.set_noise(noise_power(self._streams, self.snr_db) * grid.transform_size / grid.subcarriers, grid)
        hz = fft.fftshift(fft.fftfreq(grid.transform_size, 1 / grid.dac_rate))
        gains = np.sqrt(self.analog_filter.power_gain(grid, hz)) if self.filter_order and not tx.is_filtered else None
        self._way, self._taper = Propagation(grid, truth.delays, truth.shape[1:], gains), tx.taper or 0
        self._delay = tx.delay
        return {"received": grid.time_signal(self._streams, truth.users)}

    def unused_settings(self) -> dict[str, str]:
        return self.analog_filter.unused_settings()

    def start(self) -> None:
        self._timeline, self._symbols = Timeline(), 0
        self._cutter = FrameCutter(self.granule, self._antennas, self._way.history)
        self._channel: Channel | None = None  # the one in force

    def process(self, span: Span, tx: np.ndarray, truth: Updates, state: Updates | None = None) -> dict[str, Any]:
        (samples, starts), first = self._cutter.cut(span, tx, state), self._symbols
        self._symbols += len(starts)
        segments = self._timeline.advance(Span(first, self._symbols), truth=by_symbol(truth, self.granule))
        channels = [Channel(self._way, matrices) for matrices in segments.held["truth"].value]
        if segments.carried and self._channel and self._channel.way is self._way:
            channels[0] = self._channel
        self._channel = channels[-1] if channels else self._channel
        heard = DeferredRx(
            self._way, channels, segments.edges, samples, starts, self.noise_in_use(), first, self.spare_threads
        )
        return {"received": self.hand_on(heard)}

    def report(self) -> dict[str, Any]:
        grid, warnings = self._grid, self.analog_filter.warnings(self._grid)
        longest, left = max(self._delays or (0,)), grid.free_prefix(self._taper, self._delay)
        if left < longest <= grid.prefix_length:  # beyond that, the channel itself warns
            edge, flag = ("channel filter's delay", "--cyclic-prefix") if self._delay else ("taper", "--taper")
            warnings.append(
                Warn.prefix_exceeded(
                    f"the {edge} leaves {left / grid.dac_rate * 1e6:.3g} µs of the prefix, and the channel's longest "
                    f"delay is {longest / grid.dac_rate * 1e6:.3g} µs, which causes interference; see {flag}"
                )
            )
        return super().report() | {"warnings": warnings}
