"""Quantizes the antennas in turn, each cancelling what the earlier ones got wrong at the users.

    r = 0;   for each antenna n:   q_n = Q(x_n + k_nᴴ·r),   r += h_n·(x_n − q_n)
    k_n = (λI + Σ_{m≥n} h_m·h_mᴴ)⁻¹·h_n

Further passes revisit each antenna with all others fixed, which can only lower ‖r‖² + λ‖x − q‖².
"""

from typing import Any, NamedTuple

import numpy as np

from ...common.rounding import round_up
from .buffers import aligned
from .jit import helper, kernel, reads, writes
from .matmul import Space, multiply_rows, pack
from .quantize import STREAM, Bank, Converted, nearest_level, quantize, quantize_rows, set_rails
from .simd import DOUBLES, FLOATS, WIDE, element, fma, load, load_some, splat, store, transpose

_TARGET, _LEVEL, _INPUT, _ROWS = range(4)  # planes of the work tile


class Feedback(NamedTuple):
    """The shaping filter of each update, with the antennas in the order in which they are quantized."""

    order: np.ndarray  # (updates, Nb)
    taps: np.ndarray  # (updates, Nb, 3, Nu) complex64: h_n, k_n, and k_n of the later passes
    pull: np.ndarray  # (updates, Nb): how strongly a later pass draws q_n towards x_n
    scale: np.ndarray  # (updates,): the target is scale·x
    passes: np.ndarray  # (updates,): 0 leaves the input as it is

    def some(self, which: slice) -> "Feedback":
        return Feedback(*(part[which] for part in self))


@helper
def _downdate(h: np.ndarray, solved: np.ndarray, chosen: int, left: int, weight: float, work: np.ndarray) -> None:
    """Sherman-Morrison: add antenna `chosen` to the inverse behind `solved`, for the `left` that remain."""
    streams, stride = h.shape[1:]
    plane = streams * stride
    for n in range(0, left, FLOATS):
        real = imag = splat(0.0, FLOATS)
        for m in range(streams):
            a_re, a_im = solved[0, m, chosen] * weight, solved[1, m, chosen] * weight
            h_re, h_im = load(h, m * stride + n, FLOATS), load(h, plane + m * stride + n, FLOATS)
            real, imag = fma(a_im, h_im, fma(a_re, h_re, real)), fma(-a_im, h_re, fma(a_re, h_im, imag))
        store(work, n, real)
        store(work, stride + n, imag)
        store(
            work,
            2 * stride + n,
            load(work, 2 * stride + n, FLOATS) - (real * real + imag * imag) * (1 / weight),
        )
    for m in range(streams):
        a_re, a_im = solved[0, m, chosen], solved[1, m, chosen]
        for n in range(0, left, FLOATS):
            real, imag, at = load(work, n, FLOATS), load(work, stride + n, FLOATS), m * stride + n
            store(solved, at, fma(a_im, imag, fma(-a_re, real, load(solved, at, FLOATS))))
            store(solved, plane + at, fma(-a_im, real, fma(-a_re, imag, load(solved, plane + at, FLOATS))))


@kernel(
    reads("c16", 3), reads("f8", 1), reads("f8", 2), writes("f8", 4), writes("f8", 2),
    writes("i8", 2), writes("c8", 4), writes("f4", 2),
)  # fmt: skip
def _design(
    estimates: np.ndarray, regularisers: np.ndarray, steps: np.ndarray, planes: np.ndarray, work: np.ndarray,
    orders: np.ndarray, taps: np.ndarray, pulls: np.ndarray,
) -> None:  # fmt: skip
    streams, antennas = estimates.shape[1:]
    h, solved, scores = planes[0], planes[1], work[2]  # solved = inverse·H; scores = hᴴ·inverse·h
    for i in range(len(estimates)):
        order, regulariser = orders[i], regularisers[i]
        for n in range(antennas):
            order[n], scores[n] = n, 0.0
            for m in range(streams):
                value = estimates[i, m, n]
                h[0, m, n], h[1, m, n] = value.real, value.imag
                solved[0, m, n], solved[1, m, n] = value.real / regulariser, value.imag / regulariser
                scores[n] += (value.real**2 + value.imag**2) / regulariser
        # From the last turn to the first, each goes to the antenna whose error would be left smallest.
        for turn in range(antennas - 1, -1, -1):
            best, least = turn, np.inf
            for n in range(turn + 1):
                cost = steps[i, order[n]] ** 2 * (1 + scores[n])
                if cost < least:
                    best, least = n, cost
            order[best], order[turn] = order[turn], order[best]
            scores[best], scores[turn] = scores[turn], scores[best]
            weight, norm = 1 / (1 + max(scores[turn], 0.0)), regulariser
            for m in range(streams):
                for part in range(2):
                    h[part, m, best], h[part, m, turn] = h[part, m, turn], h[part, m, best]
                    solved[part, m, best], solved[part, m, turn] = (
                        solved[part, m, turn],
                        solved[part, m, best],
                    )
                    norm += h[part, m, turn] ** 2
            for m in range(streams):
                column = complex(h[0, m, turn], h[1, m, turn])
                taps[i, turn, 0, m], taps[i, turn, 2, m] = column, column * (1 / norm)
                taps[i, turn, 1, m] = complex(solved[0, m, turn], solved[1, m, turn]) * weight
            pulls[i, turn] = regulariser / norm
            _downdate(h, solved, turn, turn, weight, work)


def design_feedback(estimates: np.ndarray, regularisers: np.ndarray, steps: np.ndarray) -> Feedback:
    """The filter for estimates (updates, Nu, Nb), λ (updates,) and steps (updates, Nb): one unscaled pass."""
    count, streams, antennas = estimates.shape
    stride = round_up(antennas, FLOATS)
    planes, work = aligned((2, 2, streams, stride), np.float64), aligned((3, stride), np.float64)
    planes[:] = work[:] = 0
    order, pull = np.empty((count, antennas), np.int64), np.empty((count, antennas), np.float32)
    taps = np.empty((count, antennas, 3, streams), np.complex64)
    _design(np.ascontiguousarray(estimates), regularisers, steps, planes, work, order, taps, pull)
    return Feedback(order, taps, pull, np.ones(count), np.ones(count, np.int64))


@helper
def _sweep(
    tile: np.ndarray, residual: np.ndarray, order: np.ndarray, taps: np.ndarray, pull: np.ndarray,
    bits: np.ndarray, step: np.ndarray, first: bool,
) -> None:  # fmt: skip
    """One pass over the antennas, for WIDE samples side by side."""
    streams, plane = taps.shape[2], tile.shape[1]
    error_re = error_im = zero = splat(np.float32(0), WIDE)
    for turn in range(len(order) + 1):
        # One loop adds the previous antenna's error to the residual, and filters that for this antenna.
        h_at = 6 * streams * max(turn - 1, 0)
        k_at = 2 * streams * (3 * min(turn, len(order) - 1) + (1 if first else 2))
        push_re = push_im = zero
        for m in range(0, 2 * streams, 2):
            h_re, h_im = element(taps, h_at + m), element(taps, h_at + m + 1)
            k_re, k_im = element(taps, k_at + m), element(taps, k_at + m + 1)
            r_re = fma(-h_im, error_im, fma(h_re, error_re, load(residual, m * WIDE, WIDE)))
            r_im = fma(h_im, error_re, fma(h_re, error_im, load(residual, (m + 1) * WIDE, WIDE)))
            store(residual, m * WIDE, r_re)
            store(residual, (m + 1) * WIDE, r_im)
            push_re, push_im = (
                fma(k_im, r_im, fma(k_re, r_re, push_re)),
                fma(-k_im, r_re, fma(k_re, r_im, push_im)),
            )
        if turn == len(order):
            return
        n = order[turn]
        for part in range(2):
            at = (2 * n + part) * WIDE
            target = load(tile, _TARGET * plane + at, WIDE)
            before = target if first else load(tile, _LEVEL * plane + at, WIDE)
            value = fma(pull[turn], target - before, before) + (push_im if part else push_re)
            level = nearest_level(value, step[n], 1 << (bits[n] - 1), WIDE)
            store(tile, _INPUT * plane + at, value)
            store(tile, _LEVEL * plane + at, level)
            error_re, error_im = error_im, before - level


@helper
def _into_lanes(x: np.ndarray, start: int, rows: int, scale: float, tile: np.ndarray) -> None:
    width, padded, staged = 2 * x.shape[1], tile.shape[1] // WIDE, _ROWS * tile.shape[1]
    for row in range(rows):
        for column in range(0, width, WIDE):
            values = load_some(x, (start + row) * width + column, WIDE, width - column)
            store(tile, staged + row * padded + column, values * scale)
    for row in range(0, WIDE, DOUBLES):
        for column in range(0, width, DOUBLES):
            transpose(tile, staged + row * padded + column, padded, tile, column * WIDE + row, WIDE)


@kernel(
    *STREAM, reads("i8", 2), reads("c8", 4), reads("f4", 2), reads("f8", 1), reads("i8", 1),
    writes("c8", 2), writes("f4", 2), writes("f4", 1), writes("f8", 1),
)  # fmt: skip
def _shape(
    samples: np.ndarray, edges: np.ndarray, bits: np.ndarray, steps: np.ndarray, alphas: np.ndarray,
    precoders: np.ndarray, space: Space, bank: Bank,
    orders: np.ndarray, taps: np.ndarray, pulls: np.ndarray, scales: np.ndarray, passes: np.ndarray,
    precoded: np.ndarray, tile: np.ndarray, residual: np.ndarray, energies: np.ndarray,
) -> None:  # fmt: skip
    width, plane = 2 * len(bits), tile.shape[1]
    padded, staged = plane // WIDE, _ROWS * plane
    totals, earlier = bank[1], np.zeros(width)  # each segment's energy is summed apart, to round alike in any batch
    for i in range(len(orders)):
        set_rails(bits, steps[i], alphas[i], bank)
        if len(precoders):
            pack(precoders[i], space)
        result = (_INPUT if passes[i] else _TARGET) * plane
        for start in range(edges[i], edges[i + 1], WIDE):
            rows, place = min(WIDE, edges[i + 1] - start), (start - edges[i]) % len(precoded)
            if len(precoders):
                if place == 0:
                    multiply_rows(samples, start, min(start + len(precoded), edges[i + 1]), space, precoded)
                _into_lanes(precoded, place, rows, scales[i], tile)
            else:
                _into_lanes(samples, start, rows, scales[i], tile)
            for at in range(len(residual)):
                residual[at] = 0
            for sweep in range(passes[i]):
                _sweep(tile, residual, orders[i], taps[i], pulls[i], bits, steps[i], sweep == 0)
            for row in range(0, rows, DOUBLES):
                for column in range(0, width, DOUBLES):
                    transpose(tile, result + column * WIDE + row, WIDE, tile, staged + row * padded + column, padded)
            quantize_rows(tile, staged, padded, start, start + rows, bank)
        for rail in range(width):
            energies[i], earlier[rail] = energies[i] + totals[1, rail], earlier[rail] + totals[1, rail]
            totals[1, rail] = earlier[rail] if i == len(orders) - 1 else 0.0


def quantize_shaped(feedback: Feedback, *arguments: Any) -> tuple[Converted, np.ndarray]:
    """`quantize(*arguments)` with the error shaped, and the energy put out in each segment."""
    segments, antennas, _, streams = feedback.taps.shape
    tile, energies = aligned((4, round_up(2 * antennas, WIDE) * WIDE), np.float32), np.zeros(segments)
    tile[:] = 0
    work = aligned((3 * WIDE, antennas), np.complex64), tile, aligned((2 * streams * WIDE,), np.float32)

    def method(*stream: Any) -> None:
        if stream[3].shape != (segments, antennas):
            raise ValueError(f"steps {stream[3].shape} do not suit {segments} filters for {antennas} DACs")
        everything: tuple = (*stream, *feedback, *work, energies)
        _shape(*everything)

    return quantize(*arguments, method=method), energies  # type: ignore[misc]
