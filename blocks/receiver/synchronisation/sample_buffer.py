"""A stream of samples that can be read by index, with silence before its start and after its end."""

from typing import Any

import numpy as np

from ....common.errors import InputError
from ...kernels.silence import invalid_rows


class SampleBuffer:
    """Holds the samples from `first` to `end`. It `is_closed` once nothing more is to be waited for."""

    def __init__(self, width: int) -> None:
        self.width, self.first, self.end, self.is_closed = width, 0, 0, False
        self._samples: Any = np.zeros((0, width), np.complex64)
        self._origin = 0  # the index of its first row

    def append(self, samples: np.ndarray) -> None:
        if self.end + len(samples) - self._origin > len(self._samples):
            kept = self._samples[self.first - self._origin : self.end - self._origin]
            self._samples = np.empty((2 * len(kept) + len(samples), self.width), np.complex64)
            self._samples[: len(kept)], self._origin = kept, self.first
        self._samples[self.end - self._origin :][: len(samples)] = samples
        self.end += len(samples)

    def forget_before(self, index: int) -> None:
        self.first = max(self.first, min(index, self.end))

    def reaches(self, index: int) -> bool:
        """Whether all that will ever come before `index` is there."""
        return self.is_closed or self.end >= index

    def read(self, start: int, stop: int, columns: slice = slice(None)) -> np.ndarray:
        """As complex128."""
        out = np.zeros((stop - start, len(range(self.width)[columns])), complex)
        low, high = max(start, self.first), min(stop, self.end)
        if low < high:
            out[low - start : high - start] = self._fetch(low, high, columns)
        return out

    def singles(self, start: int, stop: int, columns: slice) -> np.ndarray:
        """As complex64. They may be the buffer's own, and must not be changed."""
        is_inside = self.first <= start < stop <= self.end
        samples = (self._fetch if is_inside else self.read)(start, stop, columns)
        if samples.flags.c_contiguous:
            return np.asarray(samples, np.complex64)
        singles = np.empty(samples.shape, np.complex64)
        for column in range(samples.shape[1]):  # numpy is slow to copy short rows
            singles[:, column] = samples[:, column]
        return singles

    def excerpt(
        self, start: int, stop: int, columns: slice, picked: np.ndarray | slice = slice(None)
    ) -> "SampleBuffer":
        """A copy of these samples alone, at the same indices. Of the `columns`, it keeps those that are `picked`."""
        samples = self.read(start, stop, columns)[:, picked]
        part = SampleBuffer(samples.shape[1])
        part._samples, part._origin, part.first, part.end, part.is_closed = samples, start, start, stop, True
        return part

    def _fetch(self, start: int, stop: int, columns: slice) -> np.ndarray:
        return self._samples[start - self._origin : stop - self._origin, columns]


class Recorded(SampleBuffer):
    """All of a (samples, width) array, which may lie in a file. `name` is for messages."""

    def __init__(self, samples: Any, name: str) -> None:
        if len(samples.shape) != 2 or not all(samples.shape):
            raise InputError(f"{name} has shape {samples.shape}, but must be (samples, antennas), and not empty")
        super().__init__(samples.shape[1])
        self._samples, self.name, self.end, self.is_closed = samples, name, samples.shape[0], True
        self.sample_rate: float | None = getattr(samples, "sample_rate", None)  # if the file states it

    def _fetch(self, start: int, stop: int, columns: slice) -> np.ndarray:
        samples = np.asarray(self._samples[start:stop, columns], complex)
        if len(invalid := invalid_rows(samples)):
            raise InputError(f"{self.name} holds a NaN, infinite or huge value at sample {start + invalid[0]:,}")
        return samples
