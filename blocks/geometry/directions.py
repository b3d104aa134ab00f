"""The power that an array sends each way, and how much more goes in the worst direction than on average."""

import copy
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...common.intervals import Batches, half_width
from ..waveform.leakage import decibels
from .antenna_array import AntennaArray, direction_cosines

_SEARCHED = 8  # directions for each antenna of a row or a column; a beam between two of them reads 0.06 dB low
_ANTENNAS_PER_DEGREE = 32  # of a row or a column, for which a curve needs one more point in each degree


class Directions:
    """A pattern is kept as the antennas' products summed by their distance, (rows, columns) in an FFT's order.

    That gives it exactly in every direction, and entry [0, 0] is its mean, the power of all antennas.
    """

    def __init__(self, array: AntennaArray) -> None:
        self._array = array
        self.shape, self._fine = (tuple(size * times if size > 1 else 1 for size in array) for times in (2, _SEARCHED))
        self._lags = [np.round(fft.fftfreq(size) * size).astype(int) for size in self.shape]
        up, across = (2 * fft.fftfreq(size) for size in self._fine)
        self._is_visible = up[:, None] ** 2 + across**2 <= 1

    def pattern(self, snapshots: np.ndarray) -> np.ndarray:
        """Summed over `snapshots` (count, Nb), each of one instant or one frequency."""
        fields = snapshots.astype(np.complex64, copy=False).reshape(-1, *self._array)
        for axis in (2, 1):
            fields = fft.ifft(fields, self.shape[axis - 1], axis, "forward") if self.shape[axis - 1] > 1 else fields
        rails = np.ascontiguousarray(fields).view(np.float32)
        squares = np.einsum("krc,krc->rc", rails, rails).astype(float)
        return fft.fft2(squares[:, 0::2] + squares[:, 1::2], norm="forward")

    def searched(self, pattern: np.ndarray) -> np.ndarray:
        """Its power on a fine grid of the directions that exist."""
        padded = np.zeros(self._fine, complex)
        padded[np.ix_(*self._lags)] = pattern
        return fft.ifft2(padded, norm="forward").real[self._is_visible]

    @property
    def angles_deg(self) -> list[np.ndarray]:
        """The elevations and the azimuths of `by_angle`."""
        steps = [180 * math.ceil(size / _ANTENNAS_PER_DEGREE) for size in self._array]
        return [
            np.linspace(-90, 90, count + 1) if size > 1 else np.zeros(1)
            for size, count in zip(self._array, steps, strict=True)
        ]

    def by_angle(self, pattern: np.ndarray) -> np.ndarray:
        """(elevations, azimuths)"""
        elevations, azimuths = self.angles_deg
        across, up = direction_cosines(azimuths, elevations[:, None])
        terms = np.exp(1j * np.pi * up * self._lags[0]) @ pattern[:, : self._array.columns]
        turn, total = np.exp(1j * np.pi * across), np.zeros(across.shape, complex)
        for term in terms.T[:0:-1]:
            total += term[:, None]
            total *= turn
        return terms[:, :1].real + 2 * total.real


class Gain(NamedTuple):
    db: float
    ci95: float | None  # from update to update
    at_most_db: float  # with the worst direction chosen by the very samples that measure it


class GainTally:
    """The worst direction moves with each precoder, so it is found for each, and the powers are then summed.

    The highest of many noisy values is too high. So one half of an update's samples chooses the direction, and the
    other half measures it, and then they swap.
    """

    def __init__(self, directions: Directions) -> None:
        self._directions, self._batches = directions, Batches()
        self._sums, self.updates = np.zeros(3), 0

    @property
    def mean(self) -> float:
        """Summed over the updates."""
        return float(self._sums[2])

    def add(self, halves: np.ndarray) -> None:
        """The two halves' patterns, for one update."""
        first, second = (self._directions.searched(half) for half in halves)
        held_out = first[second.argmax()] + second[first.argmax()]
        item = np.array([held_out, (first + second).max(), halves[:, 0, 0].real.sum()])
        self._sums, self.updates = self._sums + item, self.updates + 1
        self._batches.add(item)

    def with_update(self, halves: np.ndarray) -> "GainTally":
        """A copy, for an update that is not over."""
        more = copy.copy(self)
        more._batches = copy.deepcopy(self._batches)
        more.add(halves)
        return more

    def gain(self) -> Gain:
        held_out, highest, mean = self._sums
        peaks, _, means = np.reshape(self._batches.sums, (-1, 3)).T
        width = half_width(peaks - held_out / mean * means)
        ci95 = None if width is None or peaks.mean() <= 0 else float(decibels(1 + width / peaks.mean()))
        return Gain(float(decibels(held_out / mean)), ci95, float(decibels(highest / mean)))
