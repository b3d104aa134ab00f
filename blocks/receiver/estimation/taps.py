"""Between a channel's taps and its response, where both the taps and the subcarriers are evenly spaced."""

from functools import cached_property

import numpy as np
from scipy import fft

from ..synchronisation.signals import blocks_of, power

_MOST_BY_TABLE = 128  # taps; for more, FFTs are quicker than a table of every tap's phase on every subcarrier


def outwards(reach: int) -> np.ndarray:
    """Tap numbers from 0 to ±`reach`. Echoes are likelier after the strongest path than before it."""
    numbers = np.arange(-reach, reach + 1)
    return numbers[np.argsort(np.where(numbers < 0, -2 * numbers - 0.5, numbers), kind="stable")]


def _chirp_z(values: np.ndarray, given: np.ndarray, wanted: np.ndarray, cycles: float) -> np.ndarray:
    """Σ_a values[a]·exp(j2π·cycles·a·b), over the integers a that are `given`, for each integer b that is `wanted`.

    As 2ab = a² + b² − (b − a)², it is a convolution with a chirp.
    """

    def chirp(numbers: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.pi * cycles * numbers**2)

    apart = np.arange(wanted.min() - given.max(), wanted.max() - given.min() + 1)
    size = fft.next_fast_len(len(apart))
    kernel, before, after = fft.fft(chirp(apart).conj(), size), chirp(given), chirp(wanted)
    out = np.empty((len(wanted), values.shape[1]), complex)
    for columns in blocks_of(values.shape[1], size):
        rows = np.zeros((columns.stop - columns.start, size), complex)
        rows[:, given - given.min()] = values[:, columns].T * before
        rows = fft.ifft(fft.fft(rows, overwrite_x=True) * kernel, overwrite_x=True)
        out[:, columns] = (rows[:, wanted - given.min() - apart[0]] * after).T
    return out


class Taps:
    """Tap `number` turns the subcarrier at `offset` by −`cycles`·number·offset. The numbers run `outwards`."""

    def __init__(self, numbers: np.ndarray, offsets: np.ndarray, cycles: float) -> None:
        self.numbers, self._offsets, self._cycles = numbers, offsets, cycles
        self._has_table = len(numbers) <= _MOST_BY_TABLE

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def _phases(self) -> np.ndarray:
        return np.exp(-2j * np.pi * self._cycles * np.outer(self._offsets, self.numbers))

    @cached_property
    def _adjoint(self) -> np.ndarray:
        return np.ascontiguousarray(self._phases.conj().T)

    def response(self, values: np.ndarray) -> np.ndarray:
        """(subcarriers, columns), for the first few taps (taps, columns)."""
        if self._has_table:
            return self._phases[:, : len(values)] @ values
        return _chirp_z(values, self.numbers[: len(values)], self._offsets, -self._cycles)

    def correlations(self, values: np.ndarray, count: int | None) -> np.ndarray:
        """Of (subcarriers, columns) with the response of each of the first `count` taps."""
        if self._has_table:
            return self._adjoint[:count] @ values
        return _chirp_z(values, self._offsets, self.numbers[:count], self._cycles)

    def by_distance(self, values: np.ndarray) -> np.ndarray:
        """The same for taps with the numbers from 1 − len(self) to len(self) − 1: all that two can lie apart."""
        return _chirp_z(values, self._offsets, np.arange(1 - len(self), len(self)), self._cycles)

    def mean_powers(self, rows: np.ndarray) -> np.ndarray:
        """Over the subcarriers, of the responses of the conjugate of `rows` (rows, taps, transmitters), summed."""
        size = fft.next_fast_len(2 * len(self) - 1)
        likeness = np.zeros(size, complex)
        likeness[np.arange(1 - len(self), len(self))] = self.by_distance(np.ones((len(self._offsets), 1)))[:, 0]
        weights, powers = fft.ifft(likeness).real / len(self._offsets), np.empty(len(rows))
        for some in blocks_of(len(rows), size * rows.shape[2]):
            in_order = np.zeros((some.stop - some.start, rows.shape[2], size), complex)
            in_order[:, :, self.numbers] = rows[some].swapaxes(1, 2)
            powers[some] = power(fft.fft(in_order, overwrite_x=True)).sum(axis=1) @ weights
        return powers
