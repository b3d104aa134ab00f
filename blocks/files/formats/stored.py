"""Arrays in files, read a slice at a time. No file stays open between reads."""

import contextlib
import copy
import importlib
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....common.errors import InputError

MAX_LOADED_BYTES = 2**30  # for what can only be read whole
TEXT = "text or flags, not numbers"


class Ragged(NamedTuple):
    """An axis along which cells differed in length, and were padded with zeros."""

    axis: int
    lengths: tuple[int, ...] | None  # each cell's, if the cells make up the first axis alone


class Spacing(NamedTuple):
    """Of an estimate's subcarriers. Only a standard grid says what that is in Hz."""

    fft_size: int
    hz: float | None


@dataclass(frozen=True)
class Stored:
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[slice, ...]], np.ndarray]  # takes one slice for each axis
    axes: tuple[str, ...] | None = None  # what the file itself calls the axes
    unit: str = ""
    outer: int = 0  # how many leading axes count cells or groups
    ragged: Ragged | None = None
    marks_unwritten: bool = False  # NaN is the format's own sign for what was never written
    sample_rate: float | None = None  # of a recording that states it
    spacing: Spacing | None = None  # of the freq axis of an estimate that we wrote

    def __getitem__(self, key: slice | tuple[slice, ...]) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        return self.read(key + (slice(None),) * (len(self.shape) - len(key)))

    def describe(self) -> str:
        return f"{self.name or 'array'} {self.shape} {self.dtype.name}" + " from ragged cells" * bool(self.ragged)


@dataclass
class Contents:
    """What a file holds."""

    path: str
    format: str
    arrays: list[Stored] = field(default_factory=list)
    unusable: dict[str, str] = field(default_factory=dict)  # name: why it is not an array of numbers
    notes: list[str] = field(default_factory=list)  # choices made in reading that the user should know of
    doubts: list[str] = field(default_factory=list)  # those that may be wrong
    user_doubt: str | None = None  # a warning for whoever takes all of its links as users
    members: set[str] = field(default_factory=set)  # arrays that are also listed as a part of another
    raw_dtype: np.dtype | None = None  # of a file with no header
    has_unnamed_pairs: bool = False  # nothing says which columns of a text table belong together

    @property
    def is_from_matlab(self) -> bool:
        """Or from Octave. Their users put time last, and trailing axes of size 1 are dropped."""
        return self.format.startswith(("MATLAB", "Octave"))

    def copy(self) -> "Contents":
        """With lists of its own, for another reading to add to."""
        return Contents(**{name: copy.copy(value) for name, value in vars(self).items()})

    def names(self) -> list[str]:
        return [array.name for array in self.arrays] + list(self.unusable)

    def wholes(self) -> list[Stored]:
        return [array for array in self.arrays if array.name not in self.members]

    def describe(self) -> str:
        found = [array.describe() for array in self.wholes()] + [f"{k} ({why})" for k, why in self.unusable.items()]
        return "; ".join(found if len(found) <= 20 else [*found[:20], "…"]) or "nothing"

    def only(self) -> Stored:
        if not self.arrays:
            raise InputError(f"{self.path} holds no array of numbers, only: {self.describe()}")
        return self.arrays[0]


@contextlib.contextmanager
def reading(path: str | Path) -> Iterator[None]:
    """Turns whatever a library raises on a damaged file into an error that names the file."""
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {os.strerror(error.errno or 0)}") from None
    except Exception as error:
        raise InputError(f"{path} is damaged or cut short: {type(error).__name__}: {error}") from None


def optional_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"this file format needs the {name} package: pip install {name}") from None


def check_expansion(path: str | Path, name: str, size: int) -> None:
    if size > MAX_LOADED_BYTES:
        raise InputError(
            f"{path}: {name} would expand to {size / 2**30:.1f} GiB in memory, past the limit of "
            f"{MAX_LOADED_BYTES // 2**30} GiB; .npy, raw and uncompressed HDF5 files of any size are read in slices"
        )


def loaded(path: str, name: str, shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], np.ndarray]) -> Stored:
    """An array that is loaded whole when it is first sliced."""

    @cache
    def whole() -> np.ndarray:
        check_expansion(path, name, math.prod(shape) * dtype.itemsize)
        with reading(path):
            return load()

    return Stored(name, shape, dtype, lambda key: whole()[key])


def in_memory(name: str, array: np.ndarray, axes: tuple[str, ...] | None = None) -> Stored:
    return Stored(name, array.shape, array.dtype, array.__getitem__, axes)


def mapped(
    path: str | Path,
    name: str,
    dtype: np.dtype,
    shape: tuple[int, ...],
    offset: int = 0,
    fortran: bool = False,
) -> Stored:
    """An array that lies in a file as it would in memory. Each read maps it anew, so pages do not pile up."""
    needed, size = offset + math.prod(shape) * dtype.itemsize, os.path.getsize(path)
    if size < needed:
        raise InputError(f"{path} is cut short: shape {shape} needs {needed:,} bytes, but it has {size:,}")

    def read(key: tuple[slice, ...]) -> np.ndarray:
        with reading(path):
            return np.array(np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")[key])

    return Stored(name, shape, dtype, read)


def complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The real and imaginary fields of a compound type, if that is what it holds."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")):
        if names.keys() == {real, imag}:
            return names[real], names[imag]
    return None


def combine(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """real + j·imag, without letting a NaN or infinity in one part raise a warning."""
    with np.errstate(invalid="ignore"):
        out = real.astype(np.complex128)
        out.imag = imag
    return out


def with_fields_joined(array: Stored) -> Stored:
    """A complex array, if this one has a compound type of the two parts."""
    if not (fields := complex_fields(array.dtype)):
        return array

    def read(key: tuple[slice, ...]) -> np.ndarray:
        values = array.read(key)
        return combine(values[fields[0]], values[fields[1]])

    return replace(array, dtype=np.dtype(complex), read=read)


def as_numbers(array: Stored) -> Stored | str:
    """The array, or why it is none of numbers."""
    array = with_fields_joined(array)
    if array.dtype.kind in "iufc":
        return array
    return TEXT if array.dtype.kind in "USb" else f"{array.dtype.name} values, not numbers"


def add_array(contents: Contents, array: Stored | str, name: str = "") -> None:
    """List an array as usable, if it holds numbers."""
    name, found = (name, array) if isinstance(array, str) else (array.name, as_numbers(array))
    if isinstance(found, str):
        contents.unusable[name or "array"] = found
    else:
        contents.arrays.append(found)
