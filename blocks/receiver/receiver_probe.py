"""The sum-rate probe for real receivers."""

from typing import Any

import numpy as np

from .. import parameters as p
from ..core.ports import Port, Signal, Span, Updates, expect_shape
from ..measure.by_setting import SettingFigures
from ..parameters.kinds import Parameter, integer
from .link_block import LinkBlock, band_share, width_of
from .synchronisation.sample_buffer import SampleBuffer
from .tracking.inquiry import MOST_DELAY
from .tracking.listener import Listener, Sampling


class ReceiverProbe(LinkBlock):
    """Measures what `Probe` does, on samples with an unknown delay, carrier offset, gain and drift for each user.

        y_j(t) = A·s_j(t − τ_j)·exp(j2π·f_j·t) + e,   rate_j = log2 det(I + A·C_s·Aᴴ·C_e⁻¹)   in bit/s/Hz

    It sees from the samples where A changes, and finds a user again after a gap. Silence in `sent` is left out.
    Under OFDM both inputs are time signals, so `sent` is the users' symbols through a `Modulator` of their own.
    A sampled waveform is measured as by `SampledProbe`; without a `bandwidth`, its band is found from `sent`.

    Example:
        >>> import numpy as np
        >>> from gr_cqa.blocks import SymbolSource
        >>> sent, noise = (SymbolSource(users=1, user_antennas=1, seed=seed)(50_000)["symbols"] for seed in (1, 2))
        >>> received = np.roll(sent, 777) * np.exp(0.002j * np.arange(50_000))[:, None] + noise / 15**0.5
        >>> probe = ReceiverProbe(user_antennas=1)
        >>> _ = probe(sent=sent, received=received)
        >>> report = probe.report()
        >>> round(report["sum_rate"]["measured"], 1), round(report["receivers"]["delay"][0])  # log2(1 + 15)
        (4.0, 777)
    """

    inputs = (
        Port("sent", shape="Nu", help="s, at the receivers' sample rate"),
        Port("received", shape="Nu", help="y, as the radios give it"),
    )
    outputs = (
        Port(
            "rates", "updates", "float64", shape="3", carries=("qam",), help="NaN, NaN and the latest measured sum rate"
        ),
    )
    role = "probe"
    changeable = ("modulation", "max_offset")
    takes_sampled = True

    modulation = p.MODULATION
    max_offset = p.MAX_OFFSET
    bandwidth = p.BANDWIDTH.added()
    max_delay = Parameter(
        "max_delay", integer(1, MOST_DELAY), 2**16, "the largest delay or gap to search for, in samples"
    )

    def configure(self, sent: Signal, received: Signal) -> dict[str, Signal]:
        streams = width_of("sent", sent)
        expect_shape("received", received, sent.shape, "one value for each stream")
        self._sizes, self._grid = self.user_sizes(streams, received.users or sent.users), self.grid_of(received)
        self._sampling = Sampling(band_share(self, received)) if self.is_sampled(received) else None
        for tracker in self._listener.trackers if self.position else ():
            tracker.max_offset, tracker.modulation = self.max_offset, self.modulation
        return {"rates": Signal((3,), "float64")}

    def unused_settings(self) -> dict[str, str]:
        return {"modulation": "on a sampled waveform"} if self._sampling else {"bandwidth": "but on a sampled waveform"}

    def start(self) -> None:
        buffers = SampleBuffer(sum(self._sizes)), SampleBuffer(sum(self._sizes))
        self._listener: Listener = Listener(
            *buffers, self._sizes, self._grid, self.max_delay, self.max_offset, self.modulation, self._sampling
        )

    def process(self, span: Span, sent: np.ndarray, received: np.ndarray) -> dict[str, Any]:
        listener, rates = self._listener, {}
        listener.sent.append(sent)
        listener.received.append(received)
        for at, _ in listener.steps():
            rates[at] = listener.latest_rates()
        listener.forget()
        measured, qam = np.array(list(rates.values())).reshape(-1, 2).T
        index = np.array(list(rates), np.int64)
        index = index * self._grid.subcarriers // self._grid.symbol_length if self._grid else index
        return {
            "rates": Updates(index, np.column_stack([measured + np.nan, measured + np.nan, measured]), qam=qam.copy())
        }

    def figures_by_setting(self) -> SettingFigures:
        """For a live runner, after `start`."""
        return self._listener.by_setting

    def urgent_warnings(self) -> list[str]:
        return self._listener.warnings() if self.position else []

    def report(self) -> dict[str, Any]:
        return self._listener.finished().report()
