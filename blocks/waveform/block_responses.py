"""A sampled waveform's estimate and filters, at the frequencies of its overlapping blocks."""

import numpy as np

from ..core.band import tap_phases
from ..kernels.matmul import weighted_sums
from .wideband import BLOCK_GROUP, Wideband

_NEIGHBOURS = np.arange(-1, 3)


def _interpolation(points: int, cycles: np.ndarray, is_periodic: bool) -> np.ndarray:
    """The matrix from so many `design_cycles` to these, by a cubic through the four nearest."""
    if points < len(_NEIGHBOURS):
        return np.full((len(cycles), points), 1 / points)
    places, matrix = cycles * points + points // 2, np.zeros((len(cycles), points))
    below = np.floor(places).astype(int) if is_periodic else np.floor(places).astype(int).clip(1, points - 3)
    weights = np.vander(places - below, 4) @ np.linalg.inv(np.vander(_NEIGHBOURS, 4))
    np.put_along_axis(matrix, (below[:, None] + _NEIGHBOURS) % points, weights, axis=1)
    return matrix


class BlockResponses:
    def __init__(self, wideband: Wideband) -> None:
        grid, self._from_points = wideband.grid, np.zeros((0, 0))
        self._cycles = grid.offsets.reshape(-1, BLOCK_GROUP).mean(axis=1) / grid.fft_size
        self._phases = tap_phases(self._cycles, wideband.filter_delays).astype(np.complex64)
        self._is_periodic = grid.oversampling == 1

    def of(self, estimate: np.ndarray, filters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H and P for each group of frequencies."""
        if self._from_points.shape[1] != len(estimate):
            self._from_points = _interpolation(len(estimate), self._cycles, self._is_periodic)
        return weighted_sums(self._from_points, estimate).astype(complex), weighted_sums(self._phases, filters)
