"""Symbols side by side in the SIMD lanes, and linear algebra on them.

A tile has a row for each rail, I then Q, of each antenna or stream. A row has FLOATS lanes for each sample or
subcarrier. Every lane takes the same steps, so a result does not depend on its lane, or on what is in the others.
"""

from typing import NamedTuple

import numpy as np

from ...common.rounding import round_up
from .buffers import scratch
from .carrier_products import TOGETHER, four_from
from .jit import INTEGER, REAL, helper, inline, kernel, reads, writes
from .lane_fft import Complex, add_times, zero
from .simd import DOUBLES, FLOATS, fma, load, load_some, prefetch, select, store, store_some, transpose

RUN = 32  # samples moved into or out of the lanes at a time; single ones take twice as long


@helper
def into_lanes(
    samples: np.ndarray, count: int, hop: int, length: int, scale: float, rows: np.ndarray, tile: np.ndarray
) -> None:
    """A row of the tile is one rail of one antenna, with the symbols in the lanes. `rows` stages a run of each."""
    width, apart, stride = 2 * samples.shape[1], rows.shape[1], tile.shape[1]
    for start in range(0, length, RUN):
        run = min(RUN, length - start)
        for lane in range(count):
            for at in range(0, run * width, FLOATS):
                values = load_some(samples, (lane * hop + start) * width + at, FLOATS, run * width - at)
                store(rows, lane * apart + at, values * scale)
        for column in range(0, width, DOUBLES):
            for t in range(run):
                for lane in range(0, FLOATS, DOUBLES):
                    place = column * stride + (start + t) * FLOATS + lane
                    transpose(rows, lane * apart + t * width + column, apart, tile, place, stride)


@helper
def out_of_lanes(tile: np.ndarray, margin: int, rows: np.ndarray, symbols: np.ndarray) -> None:
    length, width, apart, stride = symbols.shape[1], 2 * symbols.shape[2], rows.shape[1], tile.shape[1]
    for start in range(0, length, RUN):
        run = min(RUN, length - start)
        # The last square may spill into the next sample, so it goes first.
        for column in range((width - 1) // DOUBLES * DOUBLES, -1, -DOUBLES):
            for t in range(run):
                for lane in range(0, len(symbols), DOUBLES):
                    place = column * stride + (margin + start + t) * FLOATS + lane
                    transpose(tile, place, stride, rows, lane * apart + t * width + column, apart)
        for lane in range(len(symbols)):
            for at in range(0, run * width, FLOATS):
                values = load(rows, lane * apart + at, FLOATS)
                store_some(symbols, (lane * length + start) * width + at, values, run * width - at)


@inline
def sample(rails: np.ndarray, t: int) -> Complex:
    return load(rails, t * FLOATS, FLOATS), load(rails, rails.shape[1] + t * FLOATS, FLOATS)


@inline
def put_sample(rails: np.ndarray, t: int, value: Complex) -> None:
    store(rails, t * FLOATS, value[0])
    store(rails, rails.shape[1] + t * FLOATS, value[1])


@kernel(reads("c8", 2), INTEGER, INTEGER, REAL, writes("f4", 2), writes("f4", 2))
def _fill(samples: np.ndarray, count: int, length: int, scale: float, rows: np.ndarray, tile: np.ndarray) -> None:
    into_lanes(samples, count, length, length, scale, rows, tile)


@kernel(reads("f4", 2), writes("f4", 2), writes("c8", 3))
def _empty(tile: np.ndarray, rows: np.ndarray, symbols: np.ndarray) -> None:
    out_of_lanes(tile, 0, rows, symbols)


@kernel(reads("c8", 3), INTEGER, reads("f4", 2), reads("f4", 2), writes("f4", 2))
def _products(matrices: np.ndarray, length: int, source: np.ndarray, added: np.ndarray, target: np.ndarray) -> None:
    (groups, outputs, inputs), stride = matrices.shape, source.shape[1]
    for f in range(length):
        matrix = f // (length // groups) * outputs * inputs
        for first in range(0, outputs, TOGETHER):
            at, a, b, c, d = four_from(first, outputs, inputs), zero(), zero(), zero(), zero()
            for k in range(inputs):
                place = 2 * k * stride + f * FLOATS
                if not first:  # the hardware's own prefetcher does not follow so many rows
                    prefetch(source, place + 2 * FLOATS)
                    prefetch(source, place + 2 * FLOATS + stride)
                value = load(source, place, FLOATS), load(source, place + stride, FLOATS)
                a, b = (
                    add_times(a, matrices, matrix + at[0] + k, value),
                    add_times(b, matrices, matrix + at[1] + k, value),
                )
                c, d = (
                    add_times(c, matrices, matrix + at[2] + k, value),
                    add_times(d, matrices, matrix + at[3] + k, value),
                )
            for number, (real, imag) in enumerate((a, b, c, d)):
                if first + number < outputs:
                    place = 2 * (first + number) * stride + f * FLOATS
                    prefetch(target, place + 2 * FLOATS)
                    prefetch(target, place + 2 * FLOATS + stride)
                    if len(added):
                        real, imag = real + load(added, place, FLOATS), imag + load(added, place + stride, FLOATS)
                    store(target, place, real)
                    store(target, place + stride, imag)


@kernel(reads("f4", 3), reads("i8", 1), reads("f4", 2), writes("f4", 2))
def _mix(tiles: np.ndarray, which: np.ndarray, weights: np.ndarray, target: np.ndarray) -> None:
    for at in range(0, target.size, FLOATS):
        total = zero()[0]
        for term, number in enumerate(which):
            weight = load(weights, term * FLOATS, FLOATS)
            more = fma(weight, load(tiles, number * target.size + at, FLOATS), total)
            total = select(weight * weight > 0, more, total)  # what is left out may be NaN
        store(target, at, total)


@kernel(reads("f4", 2), reads("f4", 2), INTEGER, writes("f4", 2))
def _dots(left: np.ndarray, right: np.ndarray, length: int, sums: np.ndarray) -> None:
    for n in range(len(sums)):
        real, imag = zero()
        for f in range(length):
            a, b = sample(left[2 * n : 2 * n + 2], f), sample(right[2 * n : 2 * n + 2], f)
            real, imag = fma(a[0], b[0], real), fma(a[1], b[1], imag)
        store(sums, n * FLOATS, real + imag)


class Tiles(NamedTuple):
    """Some tiles of one size, which are known by their numbers. Weights and results have an entry for each lane."""

    values: np.ndarray  # (tiles, rails, places × FLOATS)
    width: int  # antennas or streams
    length: int

    @staticmethod
    def for_thread(purpose: str, count: int, width: int, length: int) -> "Tiles":
        """An odd stride keeps the rows from meeting in the cache."""
        shape = (count, round_up(2 * width, FLOATS), (length | 1) * FLOATS)
        return Tiles(scratch(f"tiles {purpose}", shape, np.float32), width, length)

    def _staging(self, symbols: np.ndarray) -> np.ndarray:
        if len(symbols) > FLOATS or symbols.shape[1:] != (self.length, self.width):
            raise ValueError(f"symbols {symbols.shape} do not suit a tile of {self.length} × {self.width}")
        return scratch("tile rows", (FLOATS, RUN * self.values.shape[1] + FLOATS), np.float32)

    def fill(self, number: int, symbols: np.ndarray, scale: float = 1.0) -> None:
        """From (symbols, length, width). Further lanes hold anything."""
        samples = np.ascontiguousarray(symbols, np.complex64).reshape(-1, self.width)
        _fill(samples, len(symbols), self.length, scale, self._staging(symbols), self.values[number])

    def empty(self, number: int, symbols: np.ndarray) -> None:
        _empty(self.values[number], self._staging(symbols), symbols)

    def mix(self, target: int, *terms: tuple[int, np.ndarray | float]) -> None:
        """A sum of tiles, each times its weights. The target may be one of them."""
        weights = np.zeros((len(terms), FLOATS), np.float32)
        for row, (_, weight) in zip(weights, terms, strict=True):
            row[:] = weight
        used = weights.any(axis=1)
        _mix(self.values, np.array([number for number, _ in terms], np.int64)[used], weights[used], self.values[target])

    def dots(self, left: int, right: int) -> np.ndarray:
        """(width, lanes): Re Σ left*·right along each row."""
        sums = np.empty((self.width, FLOATS), np.float32)
        _dots(self.values[left], self.values[right], self.length, sums)
        return sums

    def dot(self, left: int, right: int) -> np.ndarray:
        return self.dots(left, right).sum(axis=0, dtype=float)

    def multiply(self, target: int, matrices: np.ndarray, other: "Tiles", source: int, is_added: bool = False) -> None:
        """Each subcarrier of another tile times its group's matrix, in place of the target or added to it."""
        fits = matrices.shape[1:] == (self.width, other.width) and self.length == other.length
        if not fits or self.length % len(matrices):
            raise ValueError(f"matrices {matrices.shape} do not lead from {other[1:]} to {self[1:]}")
        own = self.values[target]
        _products(matrices, self.length, other.values[source], own if is_added else own[:0], own)
