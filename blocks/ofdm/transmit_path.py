"""The deferred outputs of `GridPrecode` and `Modulator`, which let a DAC bank do all three steps in one pass."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ..core.deferred import Deferred
from ..core.ports import Updates
from ..kernels.buffers import aligned
from ..kernels.carrier_products import Packed, apply_per_subcarrier
from ..kernels.quantize import Converted
from ..kernels.synthesis import BATCH, Rounding, Shape, synthesise, synthesise_codes
from ..kernels.threads import in_parts

Result = TypeVar("Result")


class PrecodedGrid(Deferred):
    """OFDM symbols, each still to be multiplied by the precoder of its segment. None stands for no precoder."""

    def __init__(self, grid: np.ndarray, edges: list[int], precoders: list[Packed | None], width: int) -> None:
        self.grid, self.shape = grid, (*grid.shape[:2], width)
        self._edges, self._precoders = edges, precoders

    @staticmethod
    def as_it_is(grid: np.ndarray) -> "PrecodedGrid":
        return PrecodedGrid(grid, [0, len(grid)], [None], grid.shape[2])

    def runs(self, start: int, stop: int) -> Iterator[tuple[int, int, Packed | None]]:
        """The stretches of these symbols in which one precoder holds."""
        for (first, last), precoder in zip(pairwise(self._edges), self._precoders, strict=True):
            if max(first, start) < min(last, stop):
                yield max(first, start), min(last, stop), precoder

    def values(self, threads: int = 1) -> np.ndarray:
        x = aligned(self.shape, np.complex64)
        for start, stop, precoder in self.runs(0, len(x)):
            assert precoder is not None
            apply_per_subcarrier(precoder, self.grid[start:stop], x[start:stop])
        return x


class Modulated(Deferred):
    """Their time samples. Working them out moves `last_body` on, for the edge of the next chunk."""

    def __init__(self, symbols: PrecodedGrid, form: Shape, last_body: np.ndarray) -> None:
        self._symbols, self._form, self._last_body, self._first_body = symbols, form, last_body, last_body.copy()
        self._length = form.size + form.prefix
        self.shape = (len(symbols) * self._length, symbols.shape[2])

    def values(self, threads: int = 1) -> np.ndarray:
        x = aligned(self.shape, np.complex64)

        def modulate(start: int, stop: int, precoder: Packed | None, before: np.ndarray) -> None:
            rows = x[start * self._length : stop * self._length]
            synthesise(self._symbols.grid[start:stop], self._form, precoder, before, rows)

        self._for_each_run(modulate, [], threads)
        return x

    def rounded(self, edges: np.ndarray, state: Updates, quiet: float, threads: int) -> Converted | None:
        if (edges % self._length).any():
            return None
        codes, cuts = aligned((*self.shape, 2), np.int8), edges // self._length

        def round_run(start: int, stop: int, precoder: Packed | None, before: np.ndarray) -> np.ndarray:
            at = int(cuts.searchsorted(start, "right")) - 1
            rounding = Rounding(state.extra["bits"][at], state.value[at], quiet)
            rows = codes[start * self._length : stop * self._length]
            totals = synthesise_codes(self._symbols.grid[start:stop], self._form, precoder, before, rounding, rows)
            if totals is None:
                return np.full((2, self.shape[1]), np.nan)
            totals[1] *= (state.extra["alpha"][at] * state.value[at]).astype(np.float32).astype(float) ** 2
            return totals

        totals = np.sum(self._for_each_run(round_run, cuts.tolist(), threads), axis=0)
        return None if np.isnan(totals).any() else Converted(None, codes, *totals)

    def _for_each_run(
        self, work: Callable[[int, int, Packed | None, np.ndarray], Result], cuts: list[int], threads: int
    ) -> list[Result]:
        def part(first_row: int, last_row: int) -> list[Result]:
            start, stop, before = first_row // self._length, last_row // self._length, self._first_body.copy()
            if start and self._form.overlap:  # the symbol that fades out is another thread's
                *_, precoder = next(self._symbols.runs(start - 1, start))
                synthesise(self._symbols.grid[start - 1 : start], self._form, precoder, before)
            stretches = pairwise([start, *(cut for cut in cuts if start < cut < stop), stop])
            results = [work(*run, before) for stretch in stretches for run in self._symbols.runs(*stretch)]
            if last_row == len(self):
                self._last_body[:] = before
            return results

        return [each for results in in_parts(part, len(self), threads, BATCH * self._length) for each in results]
