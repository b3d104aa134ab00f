"""What the readers of recordings share: from I and Q to channels, and from several files to one array."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ....common.errors import InputError
from ..formats.stored import Stored, combine


def as_rate(stated: Any) -> float | None:
    return float(stated) if isinstance(stated, int | float) and 1e-3 <= stated <= 1e15 else None


def at_full_scale(values: np.ndarray, stored_as: np.dtype) -> np.ndarray:
    """Integers are scaled to ±1."""
    if stored_as.kind == "f":
        return values
    return values / 2.0 ** (8 * stored_as.itemsize - 1) - (stored_as.kind == "u")


def from_rails(shape: tuple[int, int], rails: Callable[[int, int], np.ndarray], sample_rate: float | None) -> Stored:
    """`rails` gives the samples between two indices as I, Q, I, Q, …, one channel after the other."""

    def read(key: tuple[slice, ...]) -> np.ndarray:
        rows = range(shape[0])[key[0]]
        if not rows:
            return np.zeros((0, shape[1]), complex)[:, key[1]]
        low, high = sorted((rows[0], rows[-1]))
        values = rails(low, high + 1).reshape(-1, shape[1], 2)[:: rows.step, key[1]]
        return combine(values[..., 0], values[..., 1])

    return Stored("", shape, np.dtype(complex), read, sample_rate=sample_rate)


def side_by_side(arrays: Sequence[Stored], names: Sequence[str]) -> Stored:
    """As far as the shortest goes."""
    if len(arrays) == 1:
        return arrays[0]
    rates = {array.sample_rate: name for array, name in zip(arrays, names, strict=True) if array.sample_rate}
    if rates and max(rates) > 1.001 * min(rates):  # each radio may state what its own clock makes of one rate
        found = " and ".join(f"{rates[rate]} has {rate:g}" for rate in (min(rates), max(rates)))
        raise InputError(f"recordings that lie side by side need one sample rate, but {found} samples/s")
    length = min(array.shape[0] for array in arrays)
    stops = np.cumsum([array.shape[1] for array in arrays])

    def read(key: tuple[slice, ...]) -> np.ndarray:
        rows, wanted = range(length)[key[0]], np.arange(stops[-1])[key[1]]
        values = np.empty((len(rows), stops[-1]), complex)
        for number in np.unique(stops.searchsorted(wanted, "right")) if rows else ():
            part = arrays[number][min(rows[0], rows[-1]) : max(rows[0], rows[-1]) + 1][:: rows.step]
            values[:, stops[number] - part.shape[1] : stops[number]] = part
        return values[:, key[1]]

    return Stored("", (length, int(stops[-1])), np.dtype(complex), read, sample_rate=next(iter(rates), None))
