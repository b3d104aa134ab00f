"""The frequency-selective air."""

from typing import Any

import numpy as np
from scipy import fft

from ..kernels.matmul import apply_matrices
from ..machinery.filtered import Filtered
from ..machinery.grid import Framer, GridBlock, by_symbol
from ..machinery.receiver_noise import NoisyAir
from ..machinery.system import noise_power
from ..machinery.timeline import Timeline
from ..ports import Port, Signal, Span, Updates, expect_shape, matrix_port
from .precode import apply_per_subcarrier


class Multipath(NoisyAir, Filtered, GridBlock):
    """The frequency-selective air, with the noise set so that the SNR holds on each occupied subcarrier.

        y[t] = Σ_d H_d·q[t − d] + n[t]

    A channel that is known only on the subcarriers is applied there, as if the prefix were long enough.
    So is the reconstruction filter: it scales each frequency of each symbol, and its delay counts as equalised.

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

    def configure(self, tx: Signal, truth: Signal) -> dict[str, Signal]:
        grid = self._grid = self.make_grid()
        self._delays, self.granule = truth.delays, grid.symbol_length
        depth = len(truth.delays) if truth.delays else grid.subcarriers
        expect_shape("truth", truth, (depth, *truth.shape[-2:]), "a multipath channel")
        _, self._streams, self._antennas = truth.shape
        expect_shape("tx", tx, (self._antennas,), f"a channel of shape {truth.shape}")
        self.set_noise(noise_power(self._streams, self.snr_db) * grid.transform_size / grid.subcarriers, grid)
        gains = self.analog_filter.power_gain(grid, fft.fftfreq(grid.transform_size, 1 / grid.dac_rate))
        self._removed = (1 - np.sqrt(gains)).astype(np.float32)[:, None]
        self._taper, self._filters = tx.taper or 0, self.filter_order and not tx.is_filtered
        return {"received": grid.time_signal(self._streams, truth.users)}

    def unused_settings(self) -> dict[str, str]:
        return self.analog_filter.unused_settings()

    def start(self) -> None:
        self._timeline, self._framer, self._symbols = Timeline(), Framer(self.granule), 0
        self._past = np.zeros((max(self._delays or (0,)), self._antennas), np.complex64)

    def process(self, span: Span, tx: np.ndarray, truth: Updates) -> dict[str, Any]:
        frames, first, length = self._framer.frames(tx), self._symbols, self.granule
        self._symbols += len(frames)
        segments = self._timeline.advance(Span(first, self._symbols), truth=by_symbol(truth, length))
        received = np.zeros((len(frames), length, self._streams), np.complex64)
        for channel, start, stop in zip(segments.held["truth"].value, segments.edges, segments.edges[1:], strict=False):
            if self._delays:
                for symbol in range(start, stop):
                    self._convolve(channel, frames[symbol], received[symbol])
            else:
                heard = apply_per_subcarrier(channel, self._grid.demodulate(frames[start:stop]))
                received[start:stop] = self._grid.modulate(heard).reshape(stop - start, length, -1)
        if self._filters:
            for samples in received:
                self._filter(samples)
        self.add_noise(first, received)
        return {"received": received.reshape(-1, self._streams)}

    def report(self) -> dict[str, Any]:
        grid, warnings = self._grid, self.analog_filter.warnings(self._grid)
        longest, left = max(self._delays or (0,)), grid.free_prefix(self._taper)
        if left < longest <= grid.prefix_length:  # beyond that, the channel itself warns
            warnings.append(
                f"the taper leaves {left / grid.dac_rate * 1e6:.3g} µs of the prefix, and the channel's longest delay "
                f"is {longest / grid.dac_rate * 1e6:.3g} µs, which causes interference; see --taper"
            )
        return super().report() | {"warnings": warnings}

    def _filter(self, samples: np.ndarray) -> None:
        """Every antenna has the same filter, so it may act after the channel, where there are fewer signals."""
        prefix = self._grid.prefix_length
        removed = fft.ifft(fft.fft(samples[prefix:], axis=0) * self._removed, axis=0, overwrite_x=True)
        samples[prefix:] -= removed
        samples[:prefix] -= removed[len(removed) - prefix :]

    def _convolve(self, taps: np.ndarray, samples: np.ndarray, out: np.ndarray) -> None:
        assert self._delays is not None
        history, edges = np.concatenate([self._past, samples]), np.array([0, len(samples)])
        for tap, delay in zip(taps, self._delays, strict=True):
            out += apply_matrices(tap[None], edges, history[len(self._past) - delay :][: len(samples)])
        self._past = history[len(samples) :]
