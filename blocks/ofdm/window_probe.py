"""The EVM at both ends of the window in which 3GPP measures it."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ...common.intervals import Batches, half_width
from ...common.rounding import divide_up
from ..core.block import Block
from ..core.declarations import Feed
from ..core.ports import Port, Signal, Span, Updates, matrix_port
from ..core.timeline import Timeline
from ..dac.reader import FrameCutter, codes_for_levels
from ..figures import WINDOW
from ..kernels.analysis import subcarriers
from ..kernels.carrier_products import Packed, apply_per_subcarrier, pack_matrices, pack_response
from ..kernels.time_samples import TimeSamples
from ..measure.tally import evm_percent
from ..parameters.kinds import SWITCH, Parameter
from ..waveform.grid import by_symbol
from ..waveform.wideband import USUAL_UPDATE
from ..waveform.window_evm import correlations, fit_gains, served_places, useful_share, weighted_errors

_FITTED = 14  # symbols that share their gains
_WIDEST_STRIDE = 4
_GLANCE_EVERY = 32 * USUAL_UPDATE  # symbols
# A glance takes so many values, or a few symbols. A taper's error lies in few samples, so it takes four times as many.
_GLANCED_VALUES, _FEWEST_GLANCED = 2**16, 4
_GLANCED_SUBCARRIERS = 400  # at most, spread evenly


class _Design:
    """One precoder update, and the symbols that were measured under it and wait for their fit."""

    def __init__(self, precoders: np.ndarray, picked: np.ndarray, count: int) -> None:
        """Of so many subcarriers, those that are `picked` are measured."""
        self._all, self._groups = precoders, picked * len(precoders) // count if len(picked) < count else None
        self.waiting: list[tuple[np.ndarray, ...]] = []  # sent, ideal, early and late

    @cached_property
    def precoders(self) -> np.ndarray:
        return self._all if self._groups is None else self._all[self._groups]

    @cached_property
    def packed(self) -> Packed:
        return pack_matrices(self.precoders)

    def fit(self, users: tuple[int, ...]) -> np.ndarray:
        """Their `weighted_errors`, times their number."""
        if sum(len(each[0]) for each in self.waiting) < 2:
            return np.zeros((3, len(users)))
        sent, ideal, *ends = (np.concatenate(parts) for parts in zip(*self.waiting, strict=True))
        fits = np.array([fit_gains(ideal, end) for end in ends])
        return len(sent) * weighted_errors(fits, served_places(self.precoders, sent, users), users)


class WindowProbe(Block):
    """Takes each antenna's FFT at both ends of 3GPP's window, and applies the channel on the subcarriers.

        EVM² = Σ|H[f]·FFT(tx)[f] − g·H[f]·P[f]·s[f]|² / Σ|g·H[f]·P[f]·s[f]|²,   with one g for each stream and f

    So neither noise nor the precoder's own error counts. If it is `thorough`, it measures the first 56 symbols, and
    then one in four. Otherwise it glances at the first 4 to 56 of every 1,792. An OFDM graph gets one by itself.

    Example:
        >>> from gr_cqa.flowgraphs import load_graph
        >>> graph = load_graph(waveform="ofdm", antennas=8, users=1, bits="inf", taper=13, samples=16_800)
        >>> round(graph.run()["probe"]["window_evm_percent"], -1)
        10.0
    """

    inputs = (
        Port("tx", dtype=None, shape="Nb", help="at the DACs' rate"),
        Port("sent", optional=True, shape="subcarriers, Nu", help="s"),
        matrix_port("precoder", optional=True, shape="groups, Nb, Nu", help="P"),
        matrix_port("truth", optional=True, shape="taps, Nu, Nb", help="H; its index counts DAC samples"),
    )
    role, made_for = "monitor", "ofdm"
    figures = WINDOW
    local_settings = ("thorough",)

    thorough = Parameter("thorough", SWITCH, False, "measure in every update", is_added=True)

    def shortcuts(self, feeds: dict[str, Feed]) -> dict[str, str]:
        """A DAC's codes, with its `state` as a further input that no graph wires."""
        return codes_for_levels(feeds) if feeds["tx"].is_all_here else {}

    def configure(
        self,
        tx: Signal,
        sent: Signal | None = None,
        precoder: Signal | None = None,
        truth: Signal | None = None,
        state: Signal | None = None,
    ) -> dict[str, Signal]:
        """Nobody asked for this block, so a graph that it does not suit gets no figure, and no error."""
        self._grid, grid = None, tx.grid
        if not (grid and sent and precoder and truth and grid == truth.grid and tx.expansion == grid.expansion):
            return {}
        _, streams, self._antennas = truth.shape
        if tx.shape != (self._antennas, *[2] * bool(state)) or sent.shape != (grid.subcarriers, streams):
            return {}
        self._is_amplified = tx.is_filtered
        self._grid, self._delay, self._users = grid, tx.delay, precoder.users or sent.users or (1,) * streams
        held = divide_up(precoder.period, grid.loaded) if precoder.period else _FITTED
        self._stride = min(max(held // _FITTED, 1), _WIDEST_STRIDE)
        glanced = divide_up(_GLANCED_VALUES * (4 if tx.taper else 1), math.prod(sent.shape))
        is_moving = truth.period == grid.symbol_length  # then the estimate's age counts
        self._glanced = USUAL_UPDATE if is_moving else min(max(glanced, _FEWEST_GLANCED), USUAL_UPDATE)
        step = 1 if self.thorough else divide_up(grid.subcarriers, _GLANCED_SUBCARRIERS)
        self._picked = slice(step // 2, None, step)
        self._phases = grid.tap_phases(truth.delays, self._picked) if truth.delays else None
        return {}

    def start(self) -> None:
        self._timeline, self._batches, self._symbols = Timeline(), Batches(), 0
        self._correlations: np.ndarray | None = None
        self._design: _Design | None = None
        self._unsent: np.ndarray | None = None  # the symbols whose last samples are still to come
        if self._grid:
            self._cutter = FrameCutter(self._grid.symbol_length, self._antennas, skip=self._delay)
            self._sums = np.zeros((3, len(self._users)))

    def step(self, count: int, inputs: dict[str, Any]) -> dict[str, Any]:
        """The two streams run at different rates, so the symbols wait here for their samples."""
        if self._grid:
            sent = inputs["sent"]
            self._unsent = (
                sent if self._unsent is None or not len(self._unsent) else np.concatenate([self._unsent, sent])
            )
        return super().step(count, {port: value for port, value in inputs.items() if port != "sent"})

    def process(
        self,
        span: Span,
        tx: np.ndarray,
        precoder: Updates | None = None,
        truth: Updates | None = None,
        state: Updates | None = None,
    ) -> dict[str, Any]:
        if self._grid is None or precoder is None or truth is None or self._unsent is None:
            return {}
        grid, (samples, starts) = self._grid, self._cutter.cut(span, tx, state)
        sent, self._unsent = self._unsent[: len(starts)], self._unsent[len(starts) :].copy()
        symbols = Span(self._symbols, self._symbols + len(sent))
        self._symbols, is_due = symbols.stop, self._is_due(np.arange(*symbols))
        precoder = by_symbol(precoder, grid.loaded)
        precoder.extra = {"began": np.maximum(precoder.index, symbols.start)}
        segments = self._timeline.advance(symbols, precoder=precoder, truth=by_symbol(truth, grid.symbol_length))
        designs = segments.held["precoder"]
        for i, (first, last) in enumerate(pairwise(segments.edges.tolist())):
            if designs.extra["began"][i] == symbols.start + first or self._design is None:
                self._fit()
                self._design = _Design(designs.value[i], np.arange(grid.subcarriers)[self._picked], grid.subcarriers)
            due = [at for at in first + np.flatnonzero(is_due[first:last]) if sent[at].any()]
            response = self._response(segments.held["truth"].value[i]) if due else None
            while response and due:
                room = _FITTED - sum(len(each[0]) for each in self._design.waiting)
                self._measure(self._design, response, sent[due[:room]], samples, starts[due[:room]])
                if len(due) >= room:
                    self._fit()
                del due[:room]
        return {}

    def _is_due(self, numbers: np.ndarray) -> np.ndarray:
        if self.thorough:
            return (numbers % self._stride == self._stride // 2) | (numbers < USUAL_UPDATE)
        return numbers % _GLANCE_EVERY < self._glanced

    def _response(self, truth: np.ndarray) -> Packed:
        return pack_matrices(truth[self._picked]) if self._phases is None else pack_response(truth, self._phases)

    def _measure(
        self, design: _Design, response: Packed, sent: np.ndarray, samples: TimeSamples, starts: np.ndarray
    ) -> None:
        assert self._grid
        grid, sent = self._grid, sent[:, self._picked]
        ends = (subcarriers(samples, starts + end, grid.transform_size, grid.subcarriers) for end in grid.window_ends)
        antennas = apply_per_subcarrier(design.packed, sent), *(each[:, self._picked] for each in ends)
        if self._is_amplified:
            more = correlations(antennas[0], antennas[2])
            self._correlations = more if self._correlations is None else self._correlations + more
        design.waiting.append((sent, *(apply_per_subcarrier(response, each) for each in antennas)))

    def _fit(self) -> None:
        if self._design and self._design.waiting:
            if (sums := self._design.fit(self._users)).any():
                self._sums = self._sums + sums
                self._batches.add(sums.sum(axis=1))
            self._design.waiting = []

    def report(self) -> dict[str, Any]:
        figures: dict[str, Any] = dict.fromkeys(("window_evm_percent", "window_evm_ci95", "user_window_evm_percent"))
        if self._grid is None:
            return {"probe": figures}
        *errors, weights = self._sums + (self._design.fit(self._users) if self._design else 0)
        if weights.any():
            worse = int(np.sum(errors, axis=1).argmax())
            figures = {
                "window_evm_percent": float(evm_percent(errors[worse].sum(), weights.sum())),
                "window_evm_ci95": half_width(np.array([evm_percent(s[worse], s[2]) for s in self._batches.sums])),
                "user_window_evm_percent": evm_percent(np.max(errors, axis=0), weights).tolist(),
            }
        if self._correlations is not None and self._correlations[2].any():
            figures["useful_share"] = useful_share(self._correlations)
        return {"probe": figures}
