"""The sum-rate probe."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from .. import parameters as p
from ..core.ports import Port, Signal, Span, Updates, expect_shape, matrix_port
from ..core.system import noise_power
from ..core.timeline import Segments, Timeline
from ..kernels.measure import shortest_window
from ..kernels.rates import bussgang_rates, paper_rate
from ..waveform.occupancy import BandWatch
from .percentiles import UserSpread
from .rate_probe import DAC_STATE, NEAREST_ONLY, RateProbe, Rates, contradiction, dac_terms
from .tally import Tally, UserFigures
from .windows import Batch, WindowRule, Windows

_LONGEST_WINDOW = 4096


class _Link(NamedTuple):
    """What holds between two updates."""

    predicted: np.ndarray  # the paper's sum rate, then each user's Bussgang rate; NaN where none applies
    active: np.ndarray  # the streams that have power


class Probe(RateProbe):
    """Measures each user's rate, the EVM and the BER from the samples, and predicts the rates.

        y_j = A·s_j + e,   rate_j = log2 det(I + A·C_s·Aᴴ·C_e⁻¹)   in bit/s/Hz

    For square QAM, it also measures the information that this alphabet carries after each user's equaliser.
    A is fitted by least squares, in windows that end where the channel changes. `truth` and `precoder` say
    where that is, and give the predictions; without `dac` those are for no quantization. In a graph, the
    predictions are withheld if the signal takes another way than they assume.

    Example:
        >>> from gr_cqa.blocks import SymbolSource
        >>> sent, noise = (SymbolSource(users=1, user_antennas=1, seed=seed)(50_000)["symbols"] for seed in (1, 2))
        >>> probe = Probe(user_antennas=1)
        >>> _ = probe(symbols=sent, received=sent + noise / 15**0.5)
        >>> round(probe.report()["sum_rate"]["measured"], 1)  # log2(1 + 15)
        4.0
    """

    inputs = (
        Port("symbols", shape="Nu", help="s, as sent"),
        Port("received", shape="Nu", help="y"),
        matrix_port("truth", optional=True, shape="Nu, Nb", help="the true channel"),
        matrix_port("precoder", optional=True, shape="Nb, Nu"),
        DAC_STATE,
    )
    made_for = "narrowband"
    is_modelled = True

    snr_db = p.SNR_DB
    modulation = p.MODULATION

    def configure(
        self,
        symbols: Signal,
        received: Signal,
        truth: Signal | None = None,
        precoder: Signal | None = None,
        dac: Signal | None = None,
    ) -> dict[str, Signal]:
        streams = symbols.shape[0] if symbols.shape else 0
        expect_shape("symbols", symbols, (streams,), "a vector of symbols")
        expect_shape("received", received, (streams,), "one value for each symbol")
        if truth:
            expect_shape("truth", truth, (streams, truth.shape[-1]), f"a system of {streams} streams")
        if truth and precoder:
            expect_shape("precoder", precoder, truth.shape[::-1], f"a channel of shape {truth.shape}")
        if dac and not (truth and precoder and dac.shape == truth.shape[1:]):
            raise InputError("port 'dac' needs truth and precoder connected, for as many antennas")
        known = next((each.users for each in (received, symbols, truth, precoder) if each and each.users), None)
        self._sizes = self.user_sizes(streams, known)
        self._noise = noise_power(streams, self.snr_db)
        self._rule = WindowRule(_LONGEST_WINDOW, truth.period if truth else None)
        if not (truth and precoder):
            self.no_prediction = "the probe's truth and precoder ports are not both connected"
        return {"rates": Signal((3,), "float64")}

    def start(self) -> None:
        self._timeline, self._tally = Timeline(), Tally(self._sizes)
        self._watch, self._spread = BandWatch(), UserSpread(len(self._sizes))
        self._predicted = np.zeros(1 + len(self._sizes))  # summed over samples
        self._windows = Windows(_Link(self._predicted + np.nan, np.ones(sum(self._sizes), bool)))

    def process(self, span: Span, symbols: np.ndarray, received: np.ndarray, **updates: Updates) -> dict[str, Any]:
        self._watch.add(symbols)
        changes = self._predict(self._timeline.advance(span, **updates)) if updates else []
        links = [self._windows.link, *(link for _, link in changes)]
        edges = [span.start, *(start for start, _ in changes), span.stop]
        for link, (start, stop) in zip(links, pairwise(edges), strict=True):
            if stop > start:
                self._predicted = self._predicted + (stop - start) * link.predicted
        batches = self._windows.advance(self._rule, span, symbols, received, changes)
        return self._put_out([each for batch in batches for each in self._measure(self._tally, batch)])

    def _predict(self, segments: Segments) -> list[tuple[int, _Link]]:
        """Each link that begins in the span, with its first sample."""
        if not segments.has_fresh:
            return []
        index = segments.fresh(next(iter(segments.held))).index
        predicted = np.full((len(index), 1 + len(self._sizes)), np.nan)
        active: Any = np.ones((len(index), sum(self._sizes)), bool)
        if "precoder" in segments.held:
            precoders = segments.fresh("precoder").value
            active = precoders.any(axis=1)
        if self.no_prediction is None:
            channels = segments.fresh("truth").value
            state = segments.fresh("dac") if "dac" in segments.held else None
            for run in _runs_of_equal_bits(state, len(index)):
                delta = np.ones(1) if state is None else state.extra["delta"][run]
                if not np.isnan(delta).any():
                    link = channels[run], precoders[run]
                    predicted[run, 0] = paper_rate(*link, self._noise, delta)
                    predicted[run, 1:] = bussgang_rates(*link, self._sizes, self._noise, dac_terms(state, run))
        return list(zip(index.tolist(), map(_Link, predicted, active), strict=True))

    def _measure(self, tally: Tally, batch: Batch[_Link]) -> list[Rates]:
        windows = [window for window in batch.windows if window.stop - window.start >= shortest_window(self._sizes)]
        if not windows:
            return []
        bounds = np.array([window[:2] for window in windows]) - batch.origin
        active = np.array([window.link.active for window in windows])
        noiseless = self.receiver_noise.without(batch.origin, batch.received) if self.receiver_noise else None
        groups = list(map(self._rule.group, windows))
        figures = np.array(tally.add(batch.sent, batch.received, noiseless, bounds, active, self.modulation, groups))
        tally.count_unserved(np.diff(bounds)[:, 0], active)
        return [
            Rates(start, stop - start, link.predicted[0], link.predicted[1:], UserFigures(*figures[:, i]), since, bits)
            for i, ((start, stop, link, since), bits) in enumerate(zip(windows, tally.latest_bits, strict=True))
        ]

    def report(self) -> dict[str, Any]:
        tally = self._tally.copy()
        unfinished = [each for batch in self._windows.unfinished() for each in self._measure(tally, batch)]
        figures = tally.report(self.modulation)
        self._add_percentiles(figures, unfinished)
        figures["warnings"] += self._watch.symbol_warnings()
        figures["probe"]["no_prediction"] = reason = self._why_no_prediction()
        paper, *users = (self._predicted / max(self.position, 1)).tolist()
        figures["sum_rate"] |= {"paper": None if reason else paper, "bussgang": None if reason else sum(users)}
        figures["user_rates"]["bussgang"] = None if reason else users
        figures["system"] = {"snr_db": self.snr_db, "user_antennas": list(self._sizes)}
        if self.position and not tally.samples:
            figures["warnings"] += [
                Warn.no_rate(
                    f"no rate was measured: that needs {shortest_window(self._sizes)} samples between channel updates"
                )
            ]
        elif not reason and tally.samples > 0.9 * self.position:
            is_qam = self.modulation != "gaussian" or figures["sum_rate"]["qam"] is not None
            figures["warnings"] += contradiction(figures["sum_rate"], sum(self._sizes), self.position, is_qam)
        return figures

    def _why_no_prediction(self) -> str | None:
        if self.no_prediction:
            return self.no_prediction
        if not self.position:
            return "nothing has been streamed yet"
        return NEAREST_ONLY if np.isnan(self._predicted).any() else None


def _runs_of_equal_bits(state: Updates | None, count: int) -> list[slice]:
    """Stretches of updates over which the DACs' resolution was left alone."""
    cuts = [] if state is None else (np.flatnonzero(np.diff(state.extra["bits"], axis=0).any(axis=1)) + 1).tolist()
    return [slice(start, stop) for start, stop in zip([0, *cuts], [*cuts, count], strict=True)]
