"""`rbd-aware`: beams and powers for the rate that users get through the DACs.

It starts from RBD with distortion and estimation error counted as noise, and climbs by weighted MMSE
iterations. The model is y = H·P·s + d + n, where the distortion d has covariance `spill`·H·Hᴴ, as it has
when all antennas distort alike and independently. With P = Hᴴ·Z, all the work is on Nu × Nu matrices.
"""

import math
from collections.abc import Sequence

import numpy as np

from .allocation import allocate_power
from .columns import normalise_columns
from .design import Beams, design_beams
from .jit import REAL, helper, kernel, reads, writes

_MAX_ITERATIONS = 30
_ENOUGH = 1e-3  # the relative gain in rate below which a further iteration is not worth its time


@helper
def _cholesky(matrix: np.ndarray, first: int, stop: int) -> None:
    """Factorise a diagonal block in place, from its lower triangle."""
    for j in range(first, stop):
        for i in range(j, stop):
            rest = matrix[i, j]
            for k in range(first, j):
                rest -= matrix[i, k] * matrix[j, k].conjugate()
            matrix[i, j] = math.sqrt(rest.real) if i == j else rest * (1 / matrix[j, j].real)


@helper
def _solve(factor: np.ndarray, first: int, stop: int, columns: np.ndarray, adjoint: bool) -> None:
    """Overwrite a diagonal block of `columns` with L⁻¹, or with L⁻ᴴ, times it."""
    for step in range(stop - first):
        i = stop - 1 - step if adjoint else first + step
        for done in range(step):
            k = stop - 1 - done if adjoint else first + done
            entry = factor[k, i].conjugate() if adjoint else factor[i, k]
            for m in range(first, stop):
                columns[i, m] -= entry * columns[k, m]
        for m in range(first, stop):
            columns[i, m] *= 1 / factor[i, i].real


@helper
def _product(a: np.ndarray, b: np.ndarray, bounds: np.ndarray, adjoint: bool, out: np.ndarray) -> None:
    """out = a·b or aᴴ·b, where `a` is block-diagonal with blocks between `bounds`."""
    for block in range(len(bounds) - 1):
        for i in range(bounds[block], bounds[block + 1]):
            for m in range(len(b)):
                out[i, m] = 0
            for k in range(bounds[block], bounds[block + 1]):
                entry = a[k, i].conjugate() if adjoint else a[i, k]
                for m in range(len(b)):
                    out[i, m] += entry * b[k, m]


@helper
def _receivers(
    gram: np.ndarray, seen: np.ndarray, bounds: np.ndarray, noise: float, spill: float,
    filters: np.ndarray, weights: np.ndarray, work: np.ndarray,
) -> float:  # fmt: skip
    """Each user's MMSE filter times W^½, and W^½ itself, for the MSE weight W. Returns the rate in nats."""
    rate = 0.0
    for user in range(len(bounds) - 1):
        first, stop = bounds[user], bounds[user + 1]
        for a in range(first, stop):
            for b in range(first, stop):
                work[a, b], filters[a, b] = spill * gram[a, b] + noise * (a == b), seen[a, b]
                for m in range(len(gram)):
                    if not first <= m < stop:
                        work[a, b] += seen[a, m] * seen[b, m].conjugate()
        _cholesky(work, first, stop)
        _solve(work, first, stop, filters, False)
        for a in range(first, stop):
            for b in range(first, stop):
                weights[a, b] = a == b
                for m in range(first, stop):
                    weights[a, b] += filters[m, a].conjugate() * filters[m, b]
        _cholesky(weights, first, stop)
        _solve(work, first, stop, filters, True)
        # The filter is C⁻¹·A·W⁻¹ for the unwanted covariance C, so with W = L·Lᴴ this leaves C⁻¹·A·L⁻ᴴ.
        for b in range(first, stop):
            rate += 2 * math.log(weights[b, b].real)
            for a in range(first, stop):
                for k in range(first, b):
                    filters[a, b] -= filters[a, k] * weights[b, k].conjugate()
                filters[a, b] *= 1 / weights[b, b].real
    return rate


@kernel(reads("c16", 3), reads("i8", 1), REAL, REAL, writes("c16", 3), writes("c16", 3), writes("?", 1))
def _climb(
    grams: np.ndarray, bounds: np.ndarray, noise: float, spill: float,
    effective: np.ndarray, mixes: np.ndarray, improved: np.ndarray,
) -> None:  # fmt: skip
    size = grams.shape[1]
    space, whole = np.zeros((6, size, size), np.complex128), np.array([0, size])
    filters, weights, work, system, mix, seen = space[0], space[1], space[2], space[3], space[4], space[5]
    for i in range(len(grams)):
        gram = grams[i]
        best = _receivers(gram, effective[i], bounds, noise, spill, filters, weights, work)
        for _ in range(_MAX_ITERATIONS):
            # Z = F·(Fᴴ·G·F + μI)⁻¹·W^½ᴴ, where μ prices the noise and distortion that the filters let in.
            _product(filters, gram, bounds, True, system)
            for a in range(size):
                for b in range(size):
                    work[a, b] = system[b, a].conjugate()
            _product(filters, work, bounds, True, system)
            price = 0.0
            for a in range(size):
                price += spill * system[a, a].real
                for b in range(size):
                    price += noise * (filters[a, b].real ** 2 + filters[a, b].imag ** 2)
                    work[a, b] = weights[b, a].conjugate() if b >= a else 0j
            for a in range(size):
                system[a, a] += price / size
            _cholesky(system, 0, size)
            _solve(system, 0, size, work, False)
            _solve(system, 0, size, work, True)
            _product(filters, work, bounds, False, mix)
            _product(gram, mix, whole, False, seen)
            power = 0.0
            for a in range(size):
                for b in range(size):
                    power += (mix[a, b].conjugate() * seen[a, b]).real
            for a in range(size):
                for b in range(size):
                    seen[a, b] *= math.sqrt(size / power)
            rate = _receivers(gram, seen, bounds, noise, spill, filters, weights, work)
            if not rate > best:
                break
            improved[i] = True
            for a in range(size):
                for b in range(size):
                    mixes[i, a, b], effective[i, a, b] = mix[a, b], seen[a, b]
            gain, best = rate - best, rate
            if gain < _ENOUGH * rate:
                break


def design_aware_beams(estimate: np.ndarray, users: Sequence[int], noise: float, spill: float) -> Beams:
    """Beams for estimates (..., Nu, Nb), with the powers that suit them as their `weights`.

    `noise` and `spill` are referred to the DACs' input, that is, divided by δ².
    """
    streams, antennas = estimate.shape[-2:]
    channels, sizes = estimate.reshape(-1, streams, antennas), np.array(users)
    adjoints = channels.conj().swapaxes(1, 2)
    grams = channels @ adjoints
    chi = noise + spill * np.einsum("kii->k", grams).real / streams
    start = design_beams(channels, users, "rbd", chi)
    # A stream that starts with no power never gains any, so each keeps a little.
    shares = allocate_power(start.gains / np.sqrt(chi)[:, None], 1.0, "waterfill").powers
    columns = start.directions * np.sqrt(0.99 * shares + 0.01)[:, None, :]
    effective, mixes, improved = channels @ columns, np.zeros_like(grams), np.zeros(len(grams), bool)
    bounds = np.append(0, np.cumsum(sizes))
    _climb(grams, bounds, noise, spill, effective, mixes, improved)
    columns = np.where(improved[:, None, None], adjoints @ mixes, columns)
    rotations = np.zeros_like(grams)  # they make each user's streams orthogonal at that user
    for size in np.unique(sizes):
        own = bounds[:-1][sizes == size, None] + np.arange(size)
        block = (slice(None), own[:, :, None], own[:, None, :])
        seen = np.ascontiguousarray(effective[block])  # else the layout, and so the rounding, varies with the batch
        rotations[block] = np.linalg.eigh(seen.conj().swapaxes(-1, -2) @ seen)[1]
    directions, gains, weights = normalise_columns(channels, columns @ rotations, sizes)
    weights = np.where(weights > 1e-6 * weights.mean(axis=1, keepdims=True), weights, 0.0)
    owner = np.broadcast_to(np.repeat(np.arange(len(sizes)), sizes), gains.shape)
    order = np.lexsort((-gains, owner))
    shape = (*estimate.shape[:-2], streams)
    return Beams(
        np.take_along_axis(directions, order[:, None, :], 2).reshape(*shape[:-1], antennas, streams),
        np.take_along_axis(gains, order, 1).reshape(shape),
        np.take_along_axis(weights, order, 1).reshape(shape),
    )
