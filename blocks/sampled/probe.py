"""The sum-rate probe for a sampled waveform."""

from typing import Any

import numpy as np

from ...common.notices import Warn
from ..core.band import USUAL_SAMPLE_RATE, Band
from ..core.ports import Port, Signal, Span, Updates, expect_shape, matrix_port
from ..core.system import user_columns
from ..core.timeline import Timeline
from ..measure.band_rate import fewest_samples, measure_band
from ..measure.percentiles import UserSpread
from ..measure.rate_probe import RateProbe, Rates
from ..measure.tally import Tally
from ..measure.windows import Batch, Window, WindowRule, Windows

_LONGEST_WINDOW = 2**15
_SLOT = 2**13  # under Doppler, receivers learn their own channel anew this often
_SHOWN_POINTS = 64  # of the band


class SampledProbe(RateProbe):
    """Measures each user's rate over the occupied band, and its EVM after the best linear equaliser.

        y_j = a ∗ s_j + e,   rate_j = mean over the band of log2 det(I + A·C_s·Aᴴ·C_e⁻¹)   in bit/s/Hz

    The filter a is fitted anew after each update. Long silences are left out. The band and the delay are those that
    the signals state; a further delay of up to a few thousand samples is found.

    Example:
        >>> import numpy as np
        >>> from gr_cqa.blocks import SymbolSource
        >>> sent, noise = (SymbolSource(users=1, user_antennas=1, seed=seed)(50_000)["symbols"] for seed in (1, 2))
        >>> probe = SampledProbe(user_antennas=1)
        >>> _ = probe(symbols=sent, received=np.roll(sent, 300) * 1j + noise / 15**0.5)
        >>> round(probe.report()["sum_rate"]["measured"], 1)  # log2(1 + 15)
        4.0
    """

    inputs = (
        Port("symbols", shape="Nu", help="s, the users' samples"),
        Port("received", shape="Nu", help="y, at the DACs' rate"),
        matrix_port(
            "precoder", optional=True, shape="taps, Nb, Nu", help="says when the link changes, and who has power"
        ),
        Port("truth", "layout", None, optional=True, help="a channel, which says whether it moves between updates"),
    )
    made_for = "sampled"

    _is_moving = False

    def configure(
        self, symbols: Signal, received: Signal, precoder: Signal | None = None, truth: Signal | None = None
    ) -> dict[str, Signal]:
        self._streams = symbols.shape[0] if symbols.shape else 0
        expect_shape("symbols", symbols, (self._streams,), "a vector of samples")
        expect_shape("received", received, (self._streams,), "one value for each stream")
        known = next((each.users for each in (received, symbols, precoder) if each and each.users), None)
        self._sizes = self.user_sizes(self._streams, known)
        band = self._band = received.band or (precoder and precoder.band) or Band(USUAL_SAMPLE_RATE, USUAL_SAMPLE_RATE)
        self._lag, self._guard = received.delay // band.oversampling, received.tail // band.oversampling
        period = precoder.period if precoder else None
        if truth:  # a plan shows it only once
            self._is_moving = bool(truth.period and truth.period != period)
        self._fewest = fewest_samples(max(self._sizes), band.share)
        self._rule = WindowRule(max(_SLOT if self._is_moving else _LONGEST_WINDOW, 4 * self._fewest), period)
        self.no_prediction = "they do not model a sampled waveform"
        return {"rates": Signal((3,), "float64")}

    @property
    def can_measure(self) -> bool:
        """Whether the channel holds for long enough to fit it."""
        return (self._rule.period or self._rule.longest) >= self._fewest + 2 * self._guard

    def start(self) -> None:
        self._timeline, self._tally, self._windows = (
            Timeline(),
            Tally(self._sizes),
            Windows(np.ones(self._streams, bool)),
        )
        self._spread = UserSpread(len(self._sizes))
        self._unheard = np.zeros((0, self._streams), np.complex64)  # sent, and still on its way
        self._by_frequency = np.zeros((len(self._sizes), _SHOWN_POINTS + 1))  # rates times samples, and the samples

    def step(self, count: int, inputs: dict[str, Any]) -> dict[str, Any]:
        """The received samples of each sent one make one row, so that both streams are as long."""
        rows = inputs["received"].reshape(-1, self._band.oversampling * self._streams)
        return super().step(count, inputs | {"received": rows})

    def process(
        self, span: Span, symbols: np.ndarray, received: np.ndarray, precoder: Updates | None = None
    ) -> dict[str, Any]:
        heard = Span(max(span.start - self._lag, 0), max(span.stop - self._lag, 0))
        sent = np.concatenate([self._unheard, symbols])
        sent, self._unheard = sent[: heard.size], sent[heard.size :].copy()
        changes = []
        if precoder is not None:
            fresh = self._timeline.advance(heard, precoder=precoder).fresh("precoder")
            changes = list(zip(fresh.index.tolist(), map(_has_power, fresh.value), strict=True))
        batches = self._windows.advance(self._rule, heard, sent, received[span.size - heard.size :], changes)
        found = (
            self._measure(self._tally, self._by_frequency, batch, each) for batch in batches for each in batch.windows
        )
        return self._put_out([each for each in found if each])

    def _measure(
        self, tally: Tally, by_frequency: np.ndarray, batch: Batch, window: Window[np.ndarray]
    ) -> Rates | None:
        start, stop = window.start + self._guard, window.stop - self._guard  # the filters of two updates overlap
        if stop - start < self._fewest:
            return None
        sent, rows = (each[start - batch.origin : stop - batch.origin] for each in (batch.sent, batch.received))
        received, noise = rows.reshape(-1, self._streams), self.receiver_noise
        noiseless = noise.without((start + self._lag) * self._band.oversampling, received) if noise else None
        users = [
            measure_band(
                sent[:, own], received[:, own], None if noiseless is None else noiseless[:, own], self._band.share
            )
            for own in user_columns(self._sizes)
        ]
        if not any(users):
            return None
        for sums, each in zip(by_frequency, users, strict=True):
            if each:
                sums += each.samples * np.append(_in_equal_parts(each.rates), 1)
        figures, samples = tally.add_bands(users, window.link), max(each.samples for each in users if each)
        tally.count_unserved(np.array([samples]), window.link[None])
        return Rates(window.start, samples, np.nan, figures.qam, figures, window.since)

    def report(self) -> dict[str, Any]:
        tally, by_frequency = self._tally.copy(), self._by_frequency.copy()
        unfinished = [self._measure(tally, by_frequency, each, each.windows[0]) for each in self._windows.unfinished()]
        figures: dict[str, Any] = tally.report("gaussian")
        self._add_percentiles(figures, [each for each in unfinished if each])
        figures["probe"]["no_prediction"], figures["user_rates"]["bussgang"] = self.no_prediction, None
        figures["system"] = {"user_antennas": list(self._sizes)}
        figures["band"] = {
            "hz": (((np.arange(_SHOWN_POINTS) + 0.5) / _SHOWN_POINTS - 0.5) * self._band.bandwidth).tolist(),
            "rate": np.maximum((by_frequency[:, :-1] / by_frequency[:, -1:].clip(1)).sum(axis=0), 0).tolist(),
        }
        if self.position and not tally.samples:
            figures["warnings"].append(
                Warn.no_rate(
                    f"no rate was measured: that needs {self._fewest + 2 * self._guard:,} samples that are not silent "
                    f"between channel updates (--coherence), and {self._lag:,} more for the delay"
                )
            )
        return figures


def _has_power(filters: np.ndarray) -> np.ndarray:
    return np.asarray(filters.any(axis=(0, 1)))


def _in_equal_parts(rates: np.ndarray) -> np.ndarray:
    totals = np.interp(
        np.linspace(0, 1, _SHOWN_POINTS + 1), np.linspace(0, 1, len(rates) + 1), np.append(0, rates.cumsum())
    )
    return np.diff(totals) * _SHOWN_POINTS / len(rates)
