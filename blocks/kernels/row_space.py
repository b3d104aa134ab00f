"""An orthonormal basis for what the users hear, on each subcarrier: H = R·Qᴴ, by Gram and Schmidt."""

from typing import NamedTuple

import numpy as np

from ...common.rounding import divide_up
from .buffers import aligned
from .jit import inline, kernel, reads, writes
from .lane_fft import ENTRY, from_row, get, put, to_row, zero
from .simd import FLOATS, fma, lane_sum

_DEPENDENT = 1e-10  # a row with less than this share of its power left is a sum of the earlier ones


class RowSpace(NamedTuple):
    """Each is complex64, with groups of subcarriers on axis 0. A dependent row gives a basis vector of zeros."""

    analysis: np.ndarray  # Qᴴ: (groups, Nu, Nb)
    synthesis: np.ndarray  # Q
    hearing: np.ndarray  # R: (groups, Nu, Nu)


@inline
def _overlap(basis: np.ndarray, row: int, other: int) -> tuple[float, float]:
    real, imag = zero()
    for panel in range(basis.shape[1]):
        a, b = get(basis[row], panel), get(basis[other], panel)
        real, imag = fma(a[0], b[0], fma(a[1], b[1], real)), fma(a[1], b[0], fma(-a[0], b[1], imag))
    return lane_sum(real), lane_sum(imag)


@kernel(reads("c8", 3), writes("f4", 3), writes("c8", 3), writes("c8", 3), writes("c8", 3))
def _orthonormalise(
    channels: np.ndarray, basis: np.ndarray, analysis: np.ndarray, synthesis: np.ndarray, hearing: np.ndarray
) -> None:
    (groups, streams, antennas), panels = channels.shape, basis.shape[1]
    for f in range(groups):
        for m in range(streams):
            for panel in range(panels):
                put(basis[m], panel, from_row(channels, f * streams + m, panel))
            whole = left = _overlap(basis, m, m)[0]
            for _ in range(2):  # once more where much has cancelled, as rounding then spoils the rest
                before = left
                for k in range(m):
                    real, imag = _overlap(basis, m, k)
                    hearing[f, m, k] += complex(real, imag)
                    for panel in range(panels):
                        a, b = get(basis[m], panel), get(basis[k], panel)
                        rest = fma(imag, b[1], fma(-real, b[0], a[0])), fma(-imag, b[0], fma(-real, b[1], a[1]))
                        put(basis[m], panel, rest)
                left = _overlap(basis, m, m)[0]
                if left > before / 100:
                    break
            scale = np.float32(left**-0.5 if left > _DEPENDENT * whole else 0)
            hearing[f, m, m] = left * scale
            for panel in range(panels):
                real, imag = get(basis[m], panel)
                put(basis[m], panel, (real * scale, imag * scale))
                to_row(analysis, f * streams + m, panel, get(basis[m], panel))
        for n in range(antennas):
            for m in range(streams):
                synthesis[f, n, m] = analysis[f, m, n].conjugate()


def row_space(channels: np.ndarray) -> RowSpace:
    """Of (groups, Nu, Nb), whose entries are near 1."""
    groups, streams, antennas = channels.shape
    space = RowSpace(
        aligned(channels.shape, np.complex64),
        aligned((groups, antennas, streams), np.complex64),
        np.zeros((groups, streams, streams), np.complex64),
    )
    basis = aligned((streams, divide_up(antennas, FLOATS), ENTRY), np.float32)
    _orthonormalise(np.ascontiguousarray(channels, np.complex64), basis, *space)
    return space
