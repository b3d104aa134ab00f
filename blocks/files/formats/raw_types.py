"""Tells the type of a file's bare numbers from their values."""

import os
from typing import NamedTuple

import numpy as np

PARTS = {"complex64": "f4", "complex128": "f8", "int16": "i2", "int8": "i1", "uint8": "u1"}
UINT8_ZERO = 127.5
_PLACES, _AT_EACH, _BLOCK = 16, 4096, 128  # the last two in bytes
_FEWEST_BLOCKS = 64
_RANDOM_BITS = 8.0  # a byte; a reading that needs more explains nothing
_CLEARLY_FEWER_BITS = 0.04


class RawType(NamedTuple):
    name: str
    order: str = "<"

    @property
    def part(self) -> np.dtype:
        return np.dtype(self.order + PARTS[self.name])

    @property
    def is_float(self) -> bool:
        return self.part.kind == "f"

    def __str__(self) -> str:
        return "big-endian " * (self.order == ">") + self.name


_FLOATS = [RawType(name, order) for name in ("complex64", "complex128") for order in "<>"]
_INTEGERS = [RawType("int16"), RawType("int16", ">"), RawType("int8"), RawType("uint8")]


def _varied(data: bytes) -> np.ndarray:
    """(blocks, bytes), less the blocks that repeat one sample: silence and NaN suit many types."""
    blocks = np.frombuffer(data, np.uint8)[: len(data) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    return blocks[(blocks[:, 16:] != blocks[:, :-16]).any(axis=1)]


def _excerpts(path: str) -> np.ndarray:
    """From all over the file, as a radio's first samples are often unlike the rest."""
    size, found = os.path.getsize(path), []
    with open(path, "rb") as file:
        for start in range(0, size, max(size // _PLACES // _BLOCK * _BLOCK, _AT_EACH)):
            file.seek(start)
            found.append(_varied(file.read(_AT_EACH)))
        if sum(map(len, found)) < _FEWEST_BLOCKS:  # they missed what little there is
            found.clear()
            file.seek(0)
            while sum(map(len, found)) < _FEWEST_BLOCKS and (data := file.read(2**20)):
                found.append(_varied(data)[: _PLACES * _AT_EACH // _BLOCK].copy())
        if any(map(len, found)):
            return np.concatenate(found)
        file.seek(max(size - _BLOCK, 0) // 16 * 16)
        data = file.read(_BLOCK)
        return np.frombuffer(data[: len(data) // 16 * 16] or data.ljust(16, b"\0"), np.uint8)[None]


class RawValues:
    """Some of a file's bytes, and how well each type suits them."""

    def __init__(self, path: str) -> None:
        self._blocks = _excerpts(path)
        self._bits = {each: self._bits_a_byte(each) for each in _INTEGERS}
        self._best = min(_INTEGERS, key=lambda each: self._bits[each] + _CLEARLY_FEWER_BITS * (each != _INTEGERS[0]))

    def _bits_a_byte(self, kind: RawType) -> float:
        """What it takes to describe the values as noise. Read as the wrong type, they fill more of its range."""
        values = self._blocks.view(kind.part).astype(int)
        used = int(np.bitwise_or.reduce(values, axis=None))
        step = used & -used or 1  # a converter's bits may be the highest of the word
        variances = values.reshape(len(values), -1, 2).var(axis=1).mean(axis=1) / step**2
        return float(np.log2(1 + 2 * np.pi * np.e * variances).mean() / 2 / kind.part.itemsize)

    def _halves_are_alike(self, size: int) -> bool:
        """Whether both halves of the words of that size hold the same kind of bytes, as no one number's halves do."""
        words = self._blocks.reshape(-1, size)
        counts = np.array([np.bincount(column, minlength=256) for column in words[words.any(axis=1)].T])
        shared = np.minimum(*counts.reshape(2, -1, 256)).sum(axis=1)
        return bool((shared > 0.7 * counts[0].sum()).all())

    def _are_floats(self, kind: RawType) -> bool:
        """Bytes read in the wrong order, or as the wrong type, have sizes from all over the range."""
        with np.errstate(invalid="ignore"):
            values = self._blocks.view(kind.part).astype(float)
        sizes = abs(values[np.isfinite(values) & (values != 0)])
        if not sizes.size:
            return not values.any() or bool(np.isnan(values).all())
        low, *middle, high = np.percentile(np.log10(sizes), [1, 10, 90, 99])
        is_in_range = bool(low > -36 and high < 36 and np.ptp(middle) < 15)
        return is_in_range and not self._halves_are_alike(4)

    def float_type(self) -> RawType | None:
        """Singles also make plausible doubles. Doubles that were singles end in zeros."""
        words = self._blocks.view("<u4").ravel()
        were_singles = words[1::2].any() and not (words[0::2] % 2**29).any()
        return next(filter(self._are_floats, [RawType("complex128")] * bool(were_singles) + _FLOATS), None)

    def _is_noisy(self, kind: RawType) -> bool:
        """A made-up signal of a few levels looks like noise as no type, so the likeliest one says little."""
        steps = np.diff(np.unique(self._blocks.view(kind.part)).astype(int))
        return bool(len(steps) > 256 or (steps == 1).sum() > 16 or (len(steps) and (steps == 1).mean() > 0.7))

    def clear_type(self) -> RawType | None:
        """The type, if the values leave little doubt."""
        is_clear = self._bits[self._best] < _RANDOM_BITS and self._is_noisy(self._best)
        return self.float_type() or (self._best if is_clear else None)

    def likely_type(self) -> RawType | None:
        is_short = self._bits[_INTEGERS[0]] < _RANDOM_BITS and not self._halves_are_alike(2)
        return self.clear_type() or (_INTEGERS[0] if is_short else None)

    def in_its_order(self, name: str) -> RawType:
        little, big = RawType(name), RawType(name, ">")
        if little.is_float:
            return big if self._are_floats(big) and not self._are_floats(little) else little
        return big if self.clear_type() == big else little

    def rival_of(self, kind: RawType) -> RawType | None:
        """The type that the values clearly have, if that is another."""
        if (found := self.clear_type()) in (None, kind):
            return None
        assert found
        if kind.is_float:
            is_doubles_of_singles = kind.name == "complex128" and found.name == "complex64"
            return found if is_doubles_of_singles or not self._are_floats(kind) else None
        if found.is_float:  # a constant, or a few levels, may be anything
            return found if len(np.unique(self._blocks.view("u2"))) > 64 or self._bits[kind] > _RANDOM_BITS else None
        return found if self._bits[kind] > self._bits[found] + _CLEARLY_FEWER_BITS else None
