"""Filters between all inputs and all outputs, by overlap-save.

Transforms lie on a grid that starts with the stream, and each waits for its whole input. So the output lags by one
hop, and no bit of it depends on where a chunk ends.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...common.rounding import divide_up
from ..core.band import tap_phases
from ..core.deferred import Deferred
from ..core.ports import Updates
from ..kernels.analysis import subcarriers
from ..kernels.buffers import aligned
from ..kernels.carrier_products import Packed, pack_response
from ..kernels.quantize import Converted, quantize
from ..kernels.silence import SILENT, empty_rows
from ..kernels.synthesis import BATCH, Rounding, Shape, synthesise, synthesise_codes
from ..kernels.threads import in_parts
from ..kernels.time_samples import TimeSamples

_INTERPOLATOR_REACH, _KAISER_BETA = 22, 6.8  # samples to either side: 70 dB down from 0.55 of the sample rate
_SMALLEST_TRANSFORM = 64
_AT_ONCE = 2**15  # rows whose input spectra stay in cache


def interpolator(oversampling: int) -> np.ndarray:
    """Its taps at the DACs' rate. It keeps the samples that it is given."""
    times = np.arange(-_INTERPOLATOR_REACH * oversampling, _INTERPOLATOR_REACH * oversampling + 1)
    return np.sinc(times / oversampling) * np.kaiser(len(times), _KAISER_BETA) if oversampling > 1 else np.ones(1)


class BankLayout:
    """For taps at these `delays`, an interpolator and any channel filter.

    `size`, `hop` and `reach` count input samples.
    """

    def __init__(self, delays: tuple[int, ...], oversampling: int, channel_filter: np.ndarray | None = None) -> None:
        smoothing, self.oversampling = interpolator(oversampling), oversampling
        smoothing = smoothing if channel_filter is None else np.convolve(smoothing, channel_filter)
        margin = len(smoothing) // 2 // oversampling
        lead = max(-delays[0], 0)
        self.reach = lead + max(delays[-1], 0) + 2 * margin  # how long after an input its last output comes
        self.size = max(2 ** (7 * self.reach // 2).bit_length(), _SMALLEST_TRANSFORM)
        self.hop = self.size - self.reach
        self.delay = (self.hop + lead + margin) * oversampling
        self.tail = (self.reach - lead - margin) * oversampling
        numbers = np.arange(self.size * oversampling) - self.size * oversampling // 2
        gains = np.fft.fft(smoothing, len(numbers))[numbers] / oversampling**0.5
        self._phases = (tap_phases(numbers / self.size, np.add(delays, lead)) * gains[:, None]).astype(np.complex64)
        self.images = (numbers + self.size // 2) % self.size  # the input's bin for each of the output's

    def packed(self, taps: np.ndarray) -> Packed:
        used = np.flatnonzero(taps.any(axis=(1, 2))) if taps.any() else [0]
        return pack_response(taps[used], self._phases[:, used])


class Run(NamedTuple):
    """The input samples that go through one set of filters. What they leave rings on into the next run."""

    start: int
    stop: float
    response: Packed


class FilterOutput(Deferred):
    """The output for the input samples from `first` on. `samples` holds those, and the ones before them."""

    def __init__(self, overlap: BankLayout, runs: list[Run], samples: TimeSamples, first: int, rms: float) -> None:
        self._overlap, self._runs, self._samples, self._first, self._rms = overlap, runs, samples, first, rms
        self.shape = (samples.length * overlap.oversampling, runs[-1].response.outputs)
        self._unit = BATCH * overlap.hop * overlap.oversampling

    def _row(self, index: float) -> int:
        """The first of our rows that an input sample reaches."""
        row = (index + self._overlap.hop - self._first) * self._overlap.oversampling
        return int(min(max(row, 0), len(self)))

    def _stretches(self, start: int, stop: int, cuts: list[int]) -> Iterator[tuple[int, int, list[Run]]]:
        """Parts of these rows, each with the runs that reach it."""
        reached = [(self._row(run.start), self._row(run.stop + self._overlap.reach)) for run in self._runs]
        step = max(_AT_ONCE // self._unit, 1) * self._unit
        aligned_cuts = range(-self._first % self._overlap.hop * self._overlap.oversampling + step, stop, step)
        edges = {edge for edge in (*cuts, *aligned_cuts, *np.ravel(reached).tolist()) if start < edge < stop}
        for low, high in pairwise([start, *sorted(edges), stop] if stop > start else []):
            yield low, high, [run for run, ends in zip(self._runs, reached, strict=True) if ends[0] <= low < ends[1]]

    def _spectra(self, run: Run, start: int, stop: int) -> tuple[np.ndarray, Shape]:
        """Of the transforms that give these rows, and how to cut those out."""
        overlap, samples = self._overlap, self._samples
        times, length = overlap.oversampling, overlap.hop * overlap.oversampling
        block, origin = divmod(start + (self._first - overlap.hop) * times, length)
        starts = (block + np.arange(divide_up(origin + stop - start, length))) * overlap.hop - overlap.reach
        low, high = int(starts[0]), int(starts[-1]) + overlap.size
        if low < run.start or high > run.stop:
            rows = samples.rows(low - self._first, high - self._first)
            rows[: max(run.start - low, 0)] = rows[int(max(min(run.stop, high) - low, 0)) :] = 0
            spectra = subcarriers(TimeSamples.of_levels(rows), starts - low, overlap.size, overlap.size)
        else:
            spectra = subcarriers(samples, starts - self._first, overlap.size, overlap.size)
        form = Shape(overlap.size * times, skip=overlap.reach * times, origin=origin)
        return spectra if times == 1 else spectra.take(overlap.images, axis=1), form

    def _fill(self, out: np.ndarray, start: int, runs: list[Run]) -> np.ndarray:
        if not runs:
            out[:] = 0
        for number, run in enumerate(runs):
            spectra, form = self._spectra(run, start, start + len(out))
            part = synthesise(spectra, form, run.response, out=np.empty_like(out) if number else out)
            if number:
                out += part
        out[empty_rows(out, self._rms)] = 0  # a one-bit DAC would turn the transforms' rounding into noise
        return out

    def values(self, threads: int = 1) -> np.ndarray:
        x = aligned(self.shape, np.complex64)

        def part(first: int, last: int) -> None:
            for start, stop, runs in self._stretches(first, last, []):
                self._fill(x[start:stop], start, runs)

        in_parts(part, len(self), threads, self._unit)
        return x

    def rounded(self, edges: np.ndarray, state: Updates, quiet: float, threads: int) -> Converted | None:
        if len(empty_rows(self._samples.levels)) > self._overlap.reach:  # there will be silence, so spare the attempt
            return None
        codes, quiet = aligned((*self.shape, 2), np.int8), max(quiet, SILENT * self._rms)

        def round_stretch(start: int, stop: int, runs: list[Run]) -> np.ndarray | None:
            at = int(edges.searchsorted(start, "right")) - 1
            bits, step, alpha = state.extra["bits"][at], state.value[at], state.extra["alpha"][at]
            if len(runs) == 1:
                spectra, form = self._spectra(runs[0], start, stop)
                before, rounding = np.zeros((0, len(bits)), np.complex64), Rounding(bits, step, quiet)
                totals = synthesise_codes(spectra, form, runs[0].response, before, rounding, codes[start:stop])
                return None if totals is None else totals * [np.ones_like(step), np.float32(alpha * step) ** 2]
            x = self._fill(aligned((stop - start, len(bits)), np.complex64), start, runs)
            if len(empty_rows(x, quiet / SILENT)):
                return None
            plain = quantize(x, np.array([0, len(x)]), bits, step[None], alpha[None], None, ("codes",))
            codes[start:stop] = plain.codes
            return np.array([plain.clipped, plain.energy])

        def part(first: int, last: int) -> np.ndarray:
            totals = np.zeros((2, self.shape[1]))
            for stretch in self._stretches(first, last, edges.tolist()):
                if (more := round_stretch(*stretch)) is None:
                    return totals + np.nan
                totals += more
            return totals

        totals = np.sum(in_parts(part, len(self), threads, self._unit), axis=0)
        return None if np.isnan(totals).any() else Converted(None, codes, *totals)


class FilterBank:
    """Keeps the input's past, and the filters that it still rings in."""

    def __init__(self, overlap: BankLayout, inputs: int) -> None:
        self._overlap, self._runs = overlap, list[Run]()
        self._past = np.zeros((overlap.size + overlap.hop, inputs), np.complex64)

    def advance(self, first: int, samples: np.ndarray, filters: Updates, rms: float) -> FilterOutput:
        """`filters` are those that begin within these samples. `rms` is what an output is expected to have."""
        overlap = self._overlap
        runs = [run for run in self._runs if run.stop + overlap.reach + overlap.hop > first]
        for index, taps in zip(filters.index.tolist(), filters.value, strict=True):
            runs[-1:] = [*(run._replace(stop=index) for run in runs[-1:]), Run(index, np.inf, overlap.packed(taps))]
        stream = TimeSamples.of_levels(samples)._replace(past=self._past)
        self._runs, self._past = runs, stream.rows(len(samples) - len(self._past), len(samples))
        return FilterOutput(overlap, runs, stream, first, rms)
