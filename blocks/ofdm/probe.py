"""The sum-rate probe for OFDM."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.notices import Warn
from ...common.rounding import divide_up
from .. import parameters as p
from ..core.ports import Port, Signal, Span, Updates, expect_shape, matrix_port, matrix_shape
from ..core.system import has_power, noise_power
from ..core.timeline import Timeline
from ..kernels.measure import shortest_window
from ..measure.percentiles import UserSpread
from ..measure.rate_probe import DAC_STATE, NEAREST_ONLY, RateProbe, Rates, contradiction, left_out
from ..measure.tally import Tally, UserFigures, evm_percent
from ..measure.windows import Batch, Window, WindowRule, Windows
from ..precoding.rate_ascent import MAX_COVARIANCE_BYTES
from ..waveform.filter import FILTER_SETTINGS, Filtered
from ..waveform.grid import by_symbol
from ..waveform.occupancy import BandWatch

if TYPE_CHECKING:
    from ..measure.wideband_prediction import Predictor

_LONGEST_WINDOW = 64  # OFDM symbols
_SLOT = 14  # under Doppler, receivers learn their own channel anew this often


class OfdmProbe(Filtered, RateProbe):
    """Measures each subcarrier f as `Probe` measures a flat channel; rates are means over occupied subcarriers.

        y_j[f] = A[f]·s_j[f] + e[f],   rate_j = mean over f of log2 det(I + A·C_s·Aᴴ·C_e⁻¹)   in bit/s/Hz

    With `predict`, `truth` and `dac`, it adds the `bussgang` rate. The `paper` rate is for flat channels only.

    Example:
        >>> from gr_cqa.blocks import SymbolSource
        >>> sent, noise = (
        ...     SymbolSource(users=1, user_antennas=1, seed=seed)(51_200)["symbols"].reshape(512, 100, 1)
        ...     for seed in (1, 2)
        ... )
        >>> probe = OfdmProbe(user_antennas=1)
        >>> _ = probe(sent=sent, received=sent + noise / 15**0.5, precoder=[[[1]]])
        >>> round(probe.report()["sum_rate"]["measured"], 1)  # log2(1 + 15)
        4.0
    """

    inputs = (
        Port("sent", shape="subcarriers, Nu", help="s"),
        Port("received", shape="subcarriers, Nu", help="y"),
        matrix_port("precoder", shape="groups, Nb, Nu", help="says when the channel changes, and who has power"),
        matrix_port("truth", optional=True, shape="taps, Nu, Nb", help="the air's, for the prediction"),
        DAC_STATE,
    )
    made_for = "ofdm"
    is_modelled = True

    modulation = p.MODULATION
    snr_db = p.SNR_DB
    doppler = p.DOPPLER
    predict = p.PREDICT.added()

    def configure(
        self, sent: Signal, received: Signal, precoder: Signal, truth: Signal | None = None, dac: Signal | None = None
    ) -> dict[str, Signal]:
        self._count, streams = matrix_shape("sent", sent)
        self._loaded = sent.expansion.denominator if sent.expansion < 1 else self._count
        expect_shape("received", received, sent.shape, "one value for each symbol")
        self._sizes = self.user_sizes(streams, received.users or sent.users or precoder.users)
        longest = max(_SLOT if self.doppler else _LONGEST_WINDOW, 2 * shortest_window(self._sizes))
        self._rule = WindowRule(longest, divide_up(precoder.period, self._loaded) if precoder.period else None)
        self._truth = truth
        self.no_prediction = self._obstacle(precoder, truth, dac) or self.no_prediction
        return {"rates": Signal((3,), "float64")}

    def _obstacle(self, precoder: Signal, truth: Signal | None, dac: Signal | None) -> str | None:
        if not self.predict:
            return "under OFDM, paper does not apply, and bussgang is computed only with --predict"
        if self._loaded < self._count:
            return "they model only a full load"
        if not (truth and truth.grid):
            return "the probe's truth port is not connected to an OFDM channel"
        antennas, streams = precoder.shape[-2:]
        expect_shape("truth", truth, (len(truth.delays or ()) or self._count, streams, antennas), "this precoder")
        if dac:
            expect_shape("dac", dac, (antennas,), "this precoder")
        if 8 * self._count * antennas**2 > MAX_COVARIANCE_BYTES:
            return f"the covariances of {antennas} antennas on {self._count} subcarriers would take over 1 GiB"
        return None

    @property
    def can_measure(self) -> bool:
        """Whether the channel holds for long enough to fit it."""
        return (self._rule.period or self._rule.longest) >= shortest_window(self._sizes)

    def unused_settings(self) -> dict[str, str]:
        if self.predict:
            return self.analog_filter.unused_settings()
        return dict.fromkeys(FILTER_SETTINGS, "on a probe without predict")

    def start(self) -> None:
        self._timeline, self._tally = Timeline(), Tally(self._sizes)
        self._watch, self._spread = BandWatch(), UserSpread(len(self._sizes))
        self._carriers = np.zeros((len(UserFigures._fields), self._loaded))  # summed over users and symbols
        self._windows = Windows(np.zeros(0, bool))  # a link says which streams have power on each subcarrier
        self._predictor: Predictor | None = None
        self._predicted = np.zeros(len(self._sizes))  # each user's rate, summed over symbols
        if self._truth and not self.no_prediction:
            from ..measure import wideband_prediction  # compiled only for those who ask

            self._predictor = wideband_prediction.Predictor(self._truth)

    def process(
        self,
        span: Span,
        sent: np.ndarray,
        received: np.ndarray,
        precoder: Updates,
        truth: Updates | None = None,
        dac: Updates | None = None,
    ) -> dict[str, Any]:
        self._watch.add(sent[:, : self._loaded].reshape(-1, sent.shape[2]))
        if self._predictor and truth is not None:
            self._predictor.advance(span, truth, precoder, dac)
        fresh = self._timeline.advance(span, precoder=by_symbol(precoder, self._loaded)).fresh("precoder")
        active = np.repeat(has_power(fresh.value), self._count // fresh.value.shape[1], axis=1)[:, : self._loaded]
        changes, rates = list(zip(fresh.index.tolist(), active, strict=True)), []
        for batch in self._windows.advance(self._rule, span, sent, received, changes):
            for window in batch.windows:
                figures, predicted = self._measure(self._tally, batch, window), self._predict(window)
                self._carriers, self._predicted = self._carriers + figures.sum(axis=2), self._predicted + predicted
                if self._predictor:
                    self._predictor.forget_before(window.stop)
                rates += self._rates(self._tally, window, figures, predicted)
        return self._put_out(rates)

    def _rates(
        self, tally: Tally, window: Window[np.ndarray], figures: np.ndarray, predicted: np.ndarray
    ) -> list[Rates]:
        """From the sums of the window that was just measured, unless it was too short for that."""
        symbols = window.stop - window.start
        means = np.nan, predicted / symbols, UserFigures(*figures.mean(axis=1) / symbols)
        rates = Rates(
            window.start * self._loaded, symbols * self._loaded, *means, window.since, tally.latest_bits.sum(0)
        )
        return [rates] if figures.any() else []

    def _predict(self, window: Window[np.ndarray]) -> np.ndarray:
        """Each user's Bussgang rate, summed over the window's symbols."""
        if self._predictor is None:
            return np.full(len(self._sizes), np.nan)
        link = self._sizes, noise_power(sum(self._sizes), self.snr_db), self.analog_filter
        return (window.stop - window.start) * self._predictor.rates(window.start, window.stop, *link)

    def _measure(self, tally: Tally, batch: Batch[np.ndarray], window: Window[np.ndarray]) -> np.ndarray:
        """The `UserFigures` of each subcarrier and user, summed over the window's symbols."""
        symbols, rows = window.stop - window.start, slice(window.start - batch.origin, window.stop - batch.origin)
        if symbols < shortest_window(self._sizes):
            return np.zeros((*self._carriers.shape, len(self._sizes)))
        sent, received, noise = batch.sent[rows], batch.received[rows], self.receiver_noise
        noiseless = noise.without(window.start, received) if noise else None
        figures = tally.add_grid(sent, received, noiseless, window.link, self.modulation, self._rule.group(window))
        tally.count_unserved(np.array([symbols * self._loaded]), window.link.sum(axis=0, keepdims=True))
        return symbols * np.array(figures)

    def report(self) -> dict[str, Any]:
        tally, sums, unfinished = self._tally.copy(), self._carriers, []
        for batch in self._windows.unfinished():
            measured = self._measure(tally, batch, batch.windows[0])
            sums = sums + measured.sum(axis=2)
            unfinished += self._rates(tally, batch.windows[0], measured, self._predicted + np.nan)
        carriers = UserFigures(*sums)
        figures: dict[str, Any] = tally.report(self.modulation) | {"system": {"snr_db": self.snr_db}}
        self._add_percentiles(figures, unfinished)
        self._add_prediction(figures, is_measured=tally.samples > 0.9 * self.position * self._loaded)
        figures["warnings"] += self._watch.symbol_warnings()
        figures["subcarriers"] = {
            "index": (np.arange(self._loaded) - self._count // 2).tolist(),
            "rate": (np.maximum(carriers.measured, 0) * self._loaded / (tally.samples or np.nan)).tolist(),
            "evm_percent": evm_percent(carriers.error, carriers.streams).tolist(),
        }
        if self.position and not tally.samples:
            least = shortest_window(self._sizes)
            figures["warnings"] += [
                Warn.no_rate(
                    f"no rate was measured: that needs {least} OFDM symbols, so {least * self._loaded} samples, "
                    "between channel updates (--coherence)"
                )
            ]
        return figures

    def _add_prediction(self, figures: dict[str, Any], is_measured: bool) -> None:
        users = sum((self._predict(batch.windows[0]) for batch in self._windows.unfinished()), self._predicted)
        reason = self.no_prediction or (NEAREST_ONLY if np.isnan(users).any() else None)
        figures["probe"]["no_prediction"] = reason or (None if self.position else "nothing has been streamed yet")
        figures["user_rates"]["bussgang"] = None
        if reason and self.predict:
            figures["warnings"].append(left_out(reason))
        elif self.position and not reason:
            figures["sum_rate"]["bussgang"] = float(users.sum()) / self.position
            figures["user_rates"]["bussgang"] = (users / self.position).tolist()
            if is_measured:
                samples = self.position * self._count
                figures["warnings"] += contradiction(figures["sum_rate"], sum(self._sizes), samples, False)
