"""The covariance of a DAC bank's distortion, as the users' antennas receive it.

For Gaussian input, the distortion on two rails with correlation ρ has covariance Σ a_k·a'_k·ρ^k over the
odd orders k ≥ 3, where a are the rails' Hermite coefficients (Mehler's formula).
"""

import math

import numpy as np

from ...hw_models.bank import Calibration
from ...hw_models.bussgang import HERMITE_TERMS, hermite_terms
from .buffers import aligned
from .jit import helper, kernel, reads, writes
from .matmul import SPACE, Space, multiply_rows, pack, product_space
from .simd import WIDE, any_lane, element, fma, load, load_some, select, splat, store_some

# Orders beyond 41 matter only for antennas that carry nearly the same signal.
_NEAR_ONE = 0.9
_TAIL_ORDER = 2 * HERMITE_TERMS + 2


@helper
def _tail_correlation(rho: float, fineness: float, other: float) -> float:
    """The correlation of the orders beyond the series, between rails with σ/γ = `fineness` and `other`.

    A coarse curve's jumps give a tail that falls as k^(-3/2). A fine curve's error is a sawtooth, which
    decorrelates sooner. The smaller of the two closed forms is taken.
    """
    size = min(abs(rho), 1.0)
    z = -_TAIL_ORDER * math.log(size)
    jumps = math.exp(-z) - math.sqrt(math.pi * z) * math.erfc(math.sqrt(z))
    spread = 2 * math.pi**2 * max(fineness**2 + other**2 - 2 * size * fineness * other, 0.0)
    if spread < 1:
        sawtooth = 1 - 6 / math.pi**2 * (math.sqrt(math.pi * spread) - spread / 2)
    else:
        sawtooth = 6 / math.pi**2 * (math.exp(-spread) + math.exp(-4 * spread) / 4)
    return math.copysign(min(jumps, sawtooth), rho)


@helper
def series_row(
    correlation: np.ndarray,
    row: int,
    m: int,
    terms: np.ndarray,
    tails: np.ndarray,
    fineness: np.ndarray,
    out: np.ndarray,
) -> None:
    """The distortion's covariance for one row of correlations, those of antenna `m` with every antenna."""
    width, stride, zero = 2 * correlation.shape[1], terms.shape[1], splat(np.float32(0), WIDE)
    for column in range(0, width, WIDE):
        rho = load_some(correlation, row * width + column, WIDE, width - column)
        rho = select(rho * rho > 1e-12, rho, zero)  # subnormal products are slow
        square, total = rho * rho, zero
        for term in range(HERMITE_TERMS - 1, -1, -1):
            total = fma(total, square, load(terms, term * stride + column, WIDE) * terms[term, 2 * m])
        store_some(out, row * width + column, total * square * rho, width - column)
        if any_lane(square > _NEAR_ONE**2):
            for rail in range(column, min(column + WIDE, width)):
                value, n = element(correlation, row * width + rail), rail // 2
                if abs(value) > _NEAR_ONE:
                    extra = tails[m] * tails[n] * _tail_correlation(value, fineness[m], fineness[n])
                    out[row, n] += complex(0, extra) if rail % 2 else complex(extra, 0)


@kernel(
    reads("c8", 3), reads("c16", 3), reads("f8", 3), reads("f8", 2), reads("f8", 2),
    SPACE, SPACE, writes("c8", 3), writes("c8", 3),
)  # fmt: skip
def _received(
    conjugates: np.ndarray, precoders: np.ndarray, hermite: np.ndarray, distortion: np.ndarray,
    fineness: np.ndarray, by_antennas: Space, by_streams: Space, squares: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    antennas, streams = precoders.shape[1:]
    unit, flipped = np.empty((antennas, streams), np.complex64), np.empty((antennas, streams), np.complex64)
    heard, tails = np.empty((streams, antennas), np.complex64), np.empty(antennas)
    terms = np.zeros((HERMITE_TERMS, 2 * antennas + WIDE), np.float32)
    correlation, covariance = squares[0], squares[1]
    for i in range(len(precoders)):
        for n in range(antennas):
            power, rest = 1e-300, distortion[i, n]
            for m in range(streams):
                power += precoders[i, n, m].real ** 2 + precoders[i, n, m].imag ** 2
            for m in range(streams):
                value = precoders[i, n, m] * (1 / math.sqrt(power))
                unit[n, m], flipped[n, m] = value, value.conjugate()
            for term in range(HERMITE_TERMS):
                value = hermite[i, n, term] if abs(hermite[i, n, term]) > 1e-12 else 0.0
                terms[term, 2 * n] = terms[term, 2 * n + 1] = value
                rest -= hermite[i, n, term] ** 2
            tails[n] = math.sqrt(max(rest, 0.0))
        pack(flipped, by_streams)
        multiply_rows(unit, 0, antennas, by_streams, correlation)
        for n in range(antennas):
            correlation[n, n] = 0
            series_row(correlation, n, n, terms, tails, fineness[i], covariance)
            covariance[n, n] = distortion[i, n]
        # Row n of `mixed` is conj(H)·C[n]; as C is Hermitian, that is column n of conj(H·C).
        pack(conjugates[i], by_antennas)
        mixed = unit
        multiply_rows(covariance, 0, antennas, by_antennas, mixed)
        for n in range(antennas):
            for m in range(streams):
                heard[m, n] = mixed[n, m].conjugate()
        multiply_rows(heard, 0, streams, by_antennas, out[i])


def series_terms(bits: np.ndarray, calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """For each update and antenna, the Hermite coefficients of the output, and σ/γ."""
    step, alpha, sigma = calibration.step, calibration.alpha, calibration.sigma
    ratio = np.where(step > 0, step, 1) / np.where(sigma > 0, sigma, 1)
    hermite = hermite_terms(bits, ratio) * (math.sqrt(2) * alpha[:, None] * sigma)[..., None]
    return hermite, np.where(bits > 1, 1 / ratio, 0.0)  # one bit has a single jump and no sawtooth


def received_distortion(
    channels: np.ndarray, precoders: np.ndarray, bits: np.ndarray, calibration: Calibration
) -> np.ndarray:
    """H·C_d·Hᴴ, (updates, Nu, Nu), for channels (updates, Nu, Nb) and precoders (updates, Nb, Nu)."""
    count, streams, antennas = channels.shape
    hermite, fineness = series_terms(bits, calibration)
    out = np.empty((count, streams, streams), np.complex64)
    _received(
        np.conjugate(channels, dtype=np.complex64, order="C", casting="same_kind"),
        np.ascontiguousarray(precoders, np.complex128),
        hermite,
        np.ascontiguousarray(calibration.distortion),
        fineness,
        product_space(streams, antennas),
        product_space(antennas, streams, "back"),
        aligned((2, antennas, antennas), np.complex64),
        out,
    )
    return out
