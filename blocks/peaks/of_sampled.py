"""Peak reduction for a sampled waveform, on overlapping blocks in place of symbols."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import InputError
from ..core.declarations import Operations, fft_operations
from ..core.ports import Port, Signal, Span, Updates, error_variances, expect_shape, matrix_port, matrix_shape
from ..core.timeline import Timeline, delayed
from ..kernels.analysis import subcarriers
from ..kernels.silence import empty_rows
from ..kernels.synthesis import Shape, synthesise
from ..kernels.time_samples import TimeSamples
from ..waveform.block_responses import BlockResponses
from ..waveform.wideband import SYMBOL_BATCH, USUAL_LOUDNESS, USUAL_UPDATE, Wideband, overlapping_blocks
from .descent import reduce_peaks
from .planner import PeakPlan
from .reducer import ADDED_METADATA, Reducer


def _rising(times: np.ndarray, length: int) -> np.ndarray:
    """From 0 before time 0, to 1 from that length on."""
    return np.sin(np.pi / 2 * np.clip((times + 0.5) / length, 0, 1)) ** 2


class _Layout:
    """Each block's change fades into the next one's. Its margins, where the transform wraps around, are dropped.

    The mean of two signals under a level is under it too, so a fade brings no peaks back.
    """

    def __init__(self, size: int) -> None:
        self.size, self.margin, fade = size, size // 32, size // 8
        self.hop, self.lag = size - 2 * self.margin - fade, size - self.margin
        weights = _rising(np.arange(size) - self.margin, fade)
        self.weights = weights * weights[::-1]


class _Run(NamedTuple):
    """The samples for which one update holds."""

    start: float
    stop: float
    plan: PeakPlan


class SampledPeakReducer(Reducer):
    """`PeakReducer` for a sampled waveform. Its change stays within the band. It lags, as its signal states.

        out[t + lag] = s·(x[t] + d[t])

    It goes between a `FilterPrecode` and the DACs, and takes the estimate from that one's loading.

    Example:
        >>> from gr_cqa.flowgraphs import load_graph
        >>> settings = {"waveform": "sampled", "bandwidth": 4.5e6, "oversampling": 2, "antennas": 32, "users": 2}
        >>> report = load_graph(peak_reduction="spatial", peak_db=4.5, samples=16_384, **settings).run()
        >>> round(report["filtered_papr"]["db"])  # from 9.6
        5
    """

    inputs = (
        Port("x", shape="Nb", help="from a FilterPrecode"),
        matrix_port("loading", shape="Nb, Nu", needs=("filters",), help="a FilterPrecode's loading"),
    )
    outputs = (
        Port("x", shape="Nb"),
        matrix_port("loading", shape="Nb, Nu", carries=("filters", *ADDED_METADATA), help="for a Dac's precoder port"),
    )
    made_for = "sampled"

    def configure(self, x: Signal, loading: Signal) -> dict[str, Signal]:
        self._antennas, _ = matrix_shape("loading", loading)
        expect_shape("x", x, (self._antennas,), "its loading")
        if not (x.band and loading.delays):
            raise InputError("it needs both outputs of a FilterPrecode block")
        blocks, margin = overlapping_blocks(x.band, len(loading.delays))
        held_s = (loading.period or USUAL_UPDATE * blocks.symbol_length) / blocks.dac_rate
        link = self.analog_filter, self._limits, self.doppler, held_s, loading.delays, margin
        wideband = Wideband(blocks, 0, *link, loudness=USUAL_LOUDNESS if x.loudness is None else x.loudness)
        self._set_up(wideband, loading, is_filtered=blocks.oversampling > 1)  # else the radio's own filters follow
        self._responses, self._layout = BlockResponses(wideband), _Layout(blocks.transform_size)
        self._oversampling, delay = blocks.oversampling, x.delay + self._layout.lag
        return {"x": replace(x, delay=delay), "loading": replace(loading, delay=delay)}

    @property
    def symbol_batch(self) -> int:
        """Samples of the users' waveforms that it treats side by side."""
        return SYMBOL_BATCH * self._layout.hop // self._oversampling

    def operations(self) -> Operations:
        (each_block, each_update), layout = self._mean_operations(), self._layout
        there_and_back = self._antennas * (2 * fft_operations(layout.size) + layout.size / 2)
        return Operations((each_block + there_and_back) / layout.hop, each_update)

    def start(self) -> None:
        super().start()
        self._timeline, self._runs = Timeline(), list[_Run]()
        # The last input samples, and the change that is known for them so far.
        self._past, self._change = np.zeros((2, self._layout.size, self._antennas), np.complex64)

    def process(self, span: Span, x: np.ndarray, loading: Updates) -> dict[str, Any]:
        layout, fresh = self._layout, self._timeline.advance(span, loading=loading).fresh("loading")
        if len(fresh) and "estimate" not in fresh.extra:
            raise InputError("it needs the loading of filters that a FilterDesign block has made")
        plans = [
            self._plan(*self._responses.of(fresh.extra["estimate"][i], fresh.extra["filters"][i]), error)
            for i, error in enumerate(error_variances(fresh))
        ]
        for index, plan in zip(fresh.index.tolist(), plans, strict=True):
            ended = [run._replace(stop=index) for run in self._runs[-1:]]
            self._runs[-1:] = [*ended, _Run(index if ended else -math.inf, math.inf, plan)]
        first = span.start - layout.size  # the index of the first row of both
        samples, change = np.concatenate([self._past, x]), np.concatenate([self._change, np.zeros_like(x)])
        ends = np.arange(span.start // layout.hop + 1, span.stop // layout.hop + 1) * layout.hop
        for run in self._runs:
            if run.plan.recipe:
                self._add_change(
                    run, samples, change, ends[(run.start < ends) & (ends - layout.size < run.stop)], first
                )
        rows = slice(layout.margin, layout.margin + len(x))
        out = samples[rows] + change[rows]
        for run in self._runs:
            start, stop = (int(np.clip(at + layout.lag - span.start, 0, len(x))) for at in (run.start, run.stop))
            out[start:stop] *= np.float32(run.plan.scale)
        out[empty_rows(samples[rows], 0)] = 0  # silence stays silence, for the DACs to mute
        self._past, self._change = samples[len(x) :].copy(), change[len(x) :].copy()
        self._runs = [run for run in self._runs if run.stop > span.stop - layout.size]
        return {"x": out, "loading": delayed(self._loading(fresh, plans, fresh.index), layout.lag)}

    def _add_change(self, run: _Run, samples: np.ndarray, change: np.ndarray, ends: np.ndarray, first: int) -> None:
        """For the blocks with these `ends`. One that spans an update is treated for each side, since H differs."""
        layout, recipe = self._layout, run.plan.recipe
        if recipe is None or not len(ends):
            return
        starts = ends - layout.size - first
        bins = subcarriers(TimeSamples.of_levels(samples), starts, layout.size, len(recipe.steps[0].aim.gains))
        reduced, outcomes = reduce_peaks(recipe, bins, 1.0, self.spare_threads, gives_change=True)
        self._tally.add(run.plan, outcomes)
        blocks = synthesise(reduced, Shape(layout.size)).reshape(len(starts), layout.size, -1)
        for start, block in zip(starts.tolist(), blocks, strict=True):
            times = first + start + np.arange(layout.size) + layout.margin
            own = _rising(times - run.start, 2 * layout.margin) - _rising(times - run.stop, 2 * layout.margin)
            change[start : start + layout.size] += block * (own * layout.weights).astype(np.float32)[:, None]
