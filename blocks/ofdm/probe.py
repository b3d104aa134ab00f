"""The sum-rate probe for OFDM."""

import copy
from typing import Any

import numpy as np

from .. import parameters as p
from ..kernels.measure import shortest_window
from ..machinery.grid import by_symbol
from ..machinery.system import UserBlock
from ..machinery.tally import Tally
from ..machinery.timeline import Timeline
from ..ports import Port, Signal, Span, Updates, expect_shape, matrix_port, matrix_shape

_LONGEST_WINDOW = 64  # OFDM symbols
_SLOT = 14  # under Doppler, receivers learn their own channel anew this often


class OfdmProbe(UserBlock):
    """Measures each subcarrier as `Probe` measures a flat channel; rates are means over occupied subcarriers.

    The `paper` and `bussgang` predictions are for flat channels, so they are absent here.
    """

    inputs = (Port("sent"), Port("received"), matrix_port("precoder"))
    outputs = (Port("rates", "updates", "float64"),)

    modulation = p.MODULATION
    snr_db = p.SNR_DB
    doppler = p.DOPPLER

    def configure(self, sent: Signal, received: Signal, precoder: Signal) -> dict[str, Signal]:
        self._count, streams = matrix_shape("sent", sent)
        expect_shape("received", received, sent.shape, "one value for each symbol")
        self._sizes = self.user_sizes(streams, received.users or sent.users)
        longest = max(_SLOT if self.doppler else _LONGEST_WINDOW, 2 * shortest_window(self._sizes))
        period = -(-precoder.period // self._count) if precoder.period else longest
        self._period, self._window = precoder.period and period, -(-period // -(-period // longest))
        return {"rates": Signal((3,), "float64")}

    def start(self) -> None:
        self._timeline, self._tally = Timeline(), Tally(self._sizes)
        self._carriers = np.zeros((3, self._count))  # rate, signal and error, summed over symbols
        self._open: list[np.ndarray] = []
        self._open_from, self._active = 0, np.zeros(0, bool)

    def process(self, span: Span, sent: np.ndarray, received: np.ndarray, precoder: Updates) -> dict[str, Any]:
        segments = self._timeline.advance(span, precoder=by_symbol(precoder, self._count))
        fresh, rates = segments.fresh("precoder"), []
        updates = dict(zip(fresh.index.tolist(), fresh.value, strict=True))
        for symbol, pair in enumerate(zip(sent, received, strict=True), span.start):
            if symbol in updates:
                rates += self._close()
                groups = updates[symbol].any(axis=1)
                self._active = np.repeat(groups, self._count // len(groups), axis=0)
            self._open.append(np.stack(pair))
            if len(self._open) == self._window or (self._period and (symbol + 1) % self._period == 0):
                rates += self._close()
        table = np.array(rates, float).reshape(-1, 5)
        return {"rates": Updates(table[:, 0], table[:, 2:].copy(), samples=table[:, 1].astype(np.int64))}

    def _close(self) -> list[tuple]:
        start, size = self._open_from * self._count, len(self._open) * self._count
        figures = self._measure(self._tally)
        self._carriers = self._carriers + figures
        self._open_from, self._open = self._open_from + len(self._open), []
        return [(start, size, np.nan, np.nan, figures[0].sum() / size)] if figures.any() else []

    def _measure(self, tally: Tally) -> np.ndarray:
        symbols = len(self._open)
        if symbols < shortest_window(self._sizes):
            return np.zeros_like(self._carriers)
        sent, received = np.stack(self._open, axis=2).reshape(2, self._count * symbols, -1)
        windows = (np.arange(self._count)[:, None] + [0, 1]) * symbols
        result = tally.add(sent, received, windows, self._active, self.modulation)
        parts = (result.rates, result.signal * self._active, result.error * self._active)
        return symbols * np.array([part.sum(axis=1) for part in parts])

    def report(self) -> dict[str, Any]:
        tally = copy.copy(self._tally)
        rate, signal, error = self._carriers + self._measure(tally)
        figures: dict[str, Any] = tally.report() | {"system": {"snr_db": self.snr_db}}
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
