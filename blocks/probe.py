"""The sum-rate probe."""

import copy
from typing import Any, NamedTuple

import numpy as np

from ..common.errors import InputError
from ..hw_models.bank import Calibration
from . import parameters as p
from .kernels.measure import shortest_window
from .kernels.rates import bussgang_rates, paper_rate
from .machinery.system import UserBlock, noise_power
from .machinery.tally import Tally
from .machinery.timeline import Segments, Timeline
from .ports import Port, Signal, Span, Updates, expect_shape, matrix_port

_LONGEST_WINDOW = 4096


class _Link(NamedTuple):
    """What holds between two updates."""

    start: int
    predicted: np.ndarray  # the paper's sum rate, then each user's Bussgang rate; NaN where none applies
    active: np.ndarray  # the streams that have power


class _Window(NamedTuple):
    start: int
    stop: int
    link: _Link


class Probe(UserBlock):
    """Measures each user's rate, the EVM and the BER from the samples, and predicts the rates.

    `truth` and `precoder` tell it where the channel changes and give the predictions; without `dac` those
    are for no quantization. `rates` has one update for each measured window, from the window's first sample:
    the (paper, bussgang, measured) sum rates, with its `samples` riding along.
    """

    inputs = (
        Port("symbols"),
        Port("received"),
        matrix_port("truth", optional=True),
        matrix_port("precoder", optional=True),
        Port("dac", "updates", "float64", optional=True),
    )
    outputs = (Port("rates", "updates", "float64"),)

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
        self._sizes = self.user_sizes(streams, received.users or symbols.users)
        self._noise = noise_power(streams, self.snr_db)
        self._period = truth.period if truth else None
        period = self._period or _LONGEST_WINDOW
        self._window = -(-period // -(-period // _LONGEST_WINDOW))  # equal parts of the period
        return {"rates": Signal((3,), "float64")}

    def start(self) -> None:
        self._timeline, self._tally = Timeline(), Tally(self._sizes)
        self._predicted = np.zeros(1 + len(self._sizes))
        self._link = _Link(0, self._predicted + np.nan, np.ones(sum(self._sizes), bool))
        self._open_from = 0
        self._open: list[tuple[np.ndarray, np.ndarray]] = []  # the samples of the unfinished window

    def process(self, span: Span, symbols: np.ndarray, received: np.ndarray, **updates: Updates) -> dict[str, Any]:
        if updates:
            segments = self._timeline.advance(span, **updates)
            links, edges = [self._link] * segments.carried + self._predict(segments), segments.edges
        else:
            links, edges = [self._link], np.array([0, span.size])
        windows = self._close_windows(links, (edges + span.start).tolist())
        rates = []
        if windows and windows[0].start < span.start:
            head = slice(0, windows[0].stop - span.start)
            self._open.append((symbols[head], received[head]))
            rates += self._measure_open(self._tally, windows.pop(0))
            self._open = []
        rates += self._measure(self._tally, symbols, received, span.start, windows)
        rest = slice(max(self._open_from - span.start, 0), None)
        if len(symbols[rest]):
            self._open.append((symbols[rest].copy(), received[rest].copy()))
        table = np.array(rates, float).reshape(-1, 5)
        return {"rates": Updates(table[:, 0], table[:, 2:].copy(), samples=table[:, 1].astype(np.int64))}

    def _predict(self, segments: Segments) -> list[_Link]:
        index = segments.fresh(next(iter(segments.held))).index
        predicted = np.full((len(index), 1 + len(self._sizes)), np.nan)
        active: Any = np.ones((len(index), sum(self._sizes)), bool)
        if "precoder" in segments.held:
            precoders = segments.fresh("precoder")
            active = precoders.extra["powers"] > 0 if "powers" in precoders.extra else precoders.value.any(axis=1)
        if len(index) and segments.held.keys() >= {"truth", "precoder"}:
            channels = segments.fresh("truth").value
            state = segments.fresh("dac") if "dac" in segments.held else None
            for run in _runs_of_equal_bits(state, len(index)):
                delta = np.ones(1) if state is None else state.extra["delta"][run]
                if not np.isnan(delta).any():
                    link = channels[run], precoders.value[run]
                    predicted[run, 0] = paper_rate(*link, self._noise, delta)
                    predicted[run, 1:] = bussgang_rates(*link, self._sizes, self._noise, _dacs(state, run))
        return [_Link(*fields) for fields in zip(index.tolist(), predicted, active, strict=True)]

    def _close_windows(self, links: list[_Link], edges: list[int]) -> list[_Window]:
        """The windows that end by the last edge. A window ends at an update, or when it is full."""
        windows = []
        for link, start, stop in zip(links, edges, edges[1:], strict=False):
            if link is not self._link:
                if start > self._open_from:
                    windows.append(_Window(self._open_from, start, self._link))
                self._link, self._open_from = link, start
            self._predicted = self._predicted + (stop - start) * link.predicted
            while (end := self._window_end()) <= stop:
                windows.append(_Window(self._open_from, end, link))
                self._open_from = end
        return windows

    def _window_end(self) -> int:
        end = self._open_from + self._window
        return min(end, (self._open_from // self._period + 1) * self._period) if self._period else end

    def _measure_open(self, tally: Tally, window: _Window) -> list[tuple]:
        symbols, received = (np.concatenate(parts) for parts in zip(*self._open, strict=True))
        return self._measure(tally, symbols, received, window.start, [window])

    def _measure(
        self, tally: Tally, symbols: np.ndarray, received: np.ndarray, origin: int, windows: list[_Window]
    ) -> list[tuple]:
        windows = [window for window in windows if window.stop - window.start >= shortest_window(self._sizes)]
        if not windows:
            return []
        bounds = np.array([window[:2] for window in windows]) - origin
        active = np.array([window.link.active for window in windows])
        rates = tally.add(symbols, received, bounds, active, self.modulation).rates.sum(axis=1)
        return [
            (start, stop - start, link.predicted[0], link.predicted[1:].sum(), rate)
            for (start, stop, link), rate in zip(windows, rates, strict=True)
        ]

    def report(self) -> dict[str, Any]:
        if self.signals is None:
            return {}
        tally = copy.copy(self._tally)
        if self._open:
            self._measure_open(tally, _Window(self._open_from, self.position, self._link))
        figures = tally.report()
        applies = self.position > 0 and not np.isnan(self._predicted).any()
        paper, *users = (self._predicted / max(self.position, 1)).tolist()
        figures["sum_rate"] |= {
            "paper": paper if applies else None,
            "bussgang": sum(users) if applies else None,
        }
        figures["user_rates"]["bussgang"] = users if applies else None
        figures["system"] = {"snr_db": self.snr_db, "user_antennas": list(self._sizes)}
        if self.position and not tally.samples:
            figures["warnings"] += [
                f"no rate was measured: that needs {shortest_window(self._sizes)} samples between channel updates"
            ]
        return figures


def _runs_of_equal_bits(state: Updates | None, count: int) -> list[slice]:
    """Stretches of updates over which the DACs' resolution was left alone."""
    cuts = [] if state is None else (np.flatnonzero(np.diff(state.extra["bits"], axis=0).any(axis=1)) + 1).tolist()
    return [slice(start, stop) for start, stop in zip([0, *cuts], [*cuts, count], strict=True)]


def _dacs(state: Updates | None, run: slice) -> tuple[np.ndarray, Calibration] | None:
    if state is None or not state.extra["bits"][run].any():
        return None
    terms = (state.extra[name][run] for name in Calibration._fields[1:])
    return state.extra["bits"][run][0], Calibration(state.value[run], *terms)
