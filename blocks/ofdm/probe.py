"""The sum-rate probe for OFDM."""

import copy
from typing import Any

import numpy as np

from ...common.rounding import divide_up
from .. import parameters as p
from ..kernels.measure import shortest_window
from ..machinery.grid import by_symbol
from ..machinery.rate_probe import RateProbe, Rates, rate_updates
from ..machinery.tally import Tally
from ..machinery.timeline import Timeline
from ..machinery.windows import Batch, Window, WindowRule, Windows
from ..ports import Port, Signal, Span, Updates, expect_shape, matrix_port, matrix_shape

_LONGEST_WINDOW = 64  # OFDM symbols
_SLOT = 14  # under Doppler, receivers learn their own channel anew this often


class OfdmProbe(RateProbe):
    """Measures each subcarrier f as `Probe` measures a flat channel; rates are means over occupied subcarriers.

        y_j[f] = A[f]·s_j[f] + e[f],   rate_j = mean over f of log2 det(I + A·C_s·Aᴴ·C_e⁻¹)   in bit/s/Hz

    The `paper` and `bussgang` predictions are for flat channels, so they are absent here.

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
    )
    made_for = "ofdm"

    modulation = p.MODULATION
    snr_db = p.SNR_DB
    doppler = p.DOPPLER

    def configure(self, sent: Signal, received: Signal, precoder: Signal) -> dict[str, Signal]:
        self._count, streams = matrix_shape("sent", sent)
        expect_shape("received", received, sent.shape, "one value for each symbol")
        self._sizes = self.user_sizes(streams, received.users or sent.users or precoder.users)
        longest = max(_SLOT if self.doppler else _LONGEST_WINDOW, 2 * shortest_window(self._sizes))
        self._rule = WindowRule(longest, divide_up(precoder.period, self._count) if precoder.period else None)
        self.no_prediction = "they model only a flat channel, not OFDM"
        return {"rates": Signal((3,), "float64")}

    def start(self) -> None:
        self._timeline, self._tally = Timeline(), Tally(self._sizes)
        self._carriers = np.zeros((3, self._count))  # rate, signal and error, summed over symbols
        self._windows = Windows(np.zeros(0, bool))  # a link says which streams have power on each subcarrier

    def process(self, span: Span, sent: np.ndarray, received: np.ndarray, precoder: Updates) -> dict[str, Any]:
        fresh = self._timeline.advance(span, precoder=by_symbol(precoder, self._count)).fresh("precoder")
        active = np.repeat(fresh.value.any(axis=2), self._count // fresh.value.shape[1], axis=1)
        changes, rates = list(zip(fresh.index.tolist(), active, strict=True)), []
        for batch in self._windows.advance(self._rule, span, sent, received, changes):
            for window in batch.windows:
                figures = self._measure(self._tally, batch, window)
                self._carriers = self._carriers + figures
                if figures.any():
                    size = (window.stop - window.start) * self._count
                    rates.append(Rates(window.start * self._count, size, np.nan, np.nan, figures[0].sum() / size))
        return {"rates": rate_updates(rates)}

    def _measure(self, tally: Tally, batch: Batch[np.ndarray], window: Window[np.ndarray]) -> np.ndarray:
        """Each subcarrier's rate, signal and error, summed over the window's symbols."""
        symbols, rows = window.stop - window.start, slice(window.start - batch.origin, window.stop - batch.origin)
        if symbols < shortest_window(self._sizes):
            return np.zeros_like(self._carriers)
        # Subcarrier after subcarrier, so that each is a flat channel's window.
        sent, received = (np.concatenate(grid[rows].swapaxes(0, 1)) for grid in (batch.sent, batch.received))
        bounds = (np.arange(self._count)[:, None] + [0, 1]) * symbols
        result = tally.add(sent, received, bounds, window.link, self.modulation)
        parts = (result.rates, result.signal * window.link, result.error * window.link)
        return symbols * np.array([part.sum(axis=1) for part in parts])

    def report(self) -> dict[str, Any]:
        tally = copy.copy(self._tally)
        unfinished = [self._measure(tally, batch, batch.windows[0]) for batch in self._windows.unfinished()]
        rate, signal, error = sum(unfinished, self._carriers)
        figures: dict[str, Any] = tally.report() | {"system": {"snr_db": self.snr_db}}
        figures["probe"]["no_prediction"] = self.no_prediction
        figures["subcarriers"] = {
            "index": (np.arange(self._count) - self._count // 2).tolist(),
            "rate": (np.maximum(rate, 0) * self._count / (tally.samples or np.nan)).tolist(),
            "evm_percent": (100 * np.sqrt(error / np.where(signal > 0, signal, np.nan))).tolist(),
        }
        if self.position and not tally.samples:
            least = shortest_window(self._sizes)
            figures["warnings"] += [
                f"no rate was measured: that needs {least} OFDM symbols, so {least * self._count} samples, "
                "between channel updates (--coherence)"
            ]
        return figures
