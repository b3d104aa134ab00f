"""Symbols, recordings and known waveforms, with time on axis 0."""

import numpy as np

from ....common.errors import InputError
from ....common.notices import Warn
from ..formats.contents import open_contents
from ..formats.numpy_files import open_npy
from ..formats.parts import choose_array, join_axis
from ..formats.raw import reshaped
from ..formats.stored import Stored, reading
from .sigmf_recording import is_sigmf, open_recording


def open_symbols(path: str) -> Stored:
    """A file's symbols, (samples, Nu), read when sliced."""
    if is_sigmf(path):
        return open_recording(path)
    with reading(path):
        array = open_npy(path).only()
    if len(array.shape) != 2 or not all(array.shape):
        raise InputError(f"{path} has shape {array.shape}, but symbols must be (samples, Nu), and not empty")
    return array


def _matrix(array: Stored) -> Stored:
    """Without axes of size 1, and with the longer axis first."""
    axes = sorted((axis for axis, size in enumerate(array.shape) if size > 1), key=lambda axis: -array.shape[axis])
    shape = tuple([*(array.shape[axis] for axis in axes), 1, 1][:2])

    def read(key: tuple[slice, ...]) -> np.ndarray:
        slices = dict(zip(axes, key, strict=False))
        values = array.read(tuple(slices.get(axis, slice(None)) for axis in range(len(array.shape))))
        values = np.moveaxis(values, axes, range(len(axes)))
        return values.reshape(len(values), -1)

    return Stored(array.name, shape, array.dtype, read)


def _open_one(path: str, variable: tuple[str, ...] | None, raw_width: int | None, notes: list[str]) -> Stored:
    if is_sigmf(path):
        return open_recording(path)
    contents = open_contents(path, variable)
    array = choose_array(contents, variable)
    if contents.raw_dtype:
        if raw_width is None:
            notes.append(
                Warn.raw_layout_assumed(
                    f"{path} is raw, and was read as one antenna; give one such file for each antenna"
                )
            )
        notes += contents.doubts
        rows, rest = divmod(array.shape[0], raw_width or 1)
        if rest:
            raise InputError(f"{path} holds {array.shape[0]:,} values, which are not whole samples of {raw_width}")
        return reshaped(contents, (rows, raw_width or 1))
    if array.dtype.kind != "c" and len(array.shape) == 3 and array.shape[2] == 2:
        array = join_axis(array, 2)
    if sum(size > 1 for size in array.shape) > 2 or not all(array.shape) or not array.shape:
        raise InputError(f"{path}: {array.describe()} must be (samples, antennas), and not empty")
    if (matrix := _matrix(array)).shape == array.shape[::-1] != array.shape and matrix.shape[1] > 1:
        notes.append(Warn.axes_guessed(f"{path} has shape {array.shape}; its longer axis was taken as time"))
    return matrix


def open_samples(
    paths: tuple[str, ...], variable: tuple[str, ...] | None, raw_width: int | None, notes: list[str]
) -> Stored:
    """(samples, antennas), read when sliced. Several files lie side by side, as far as the shortest goes.

    A lone raw file has `raw_width` antennas. Choices that the user should know of are added to `notes`.
    """
    arrays = [_open_one(path, variable, raw_width if len(paths) == 1 else 1, notes) for path in paths]
    if len(arrays) == 1:
        return arrays[0]
    length = min(array.shape[0] for array in arrays)

    def read(key: tuple[slice, ...]) -> np.ndarray:
        return np.hstack([array[slice(*key[0].indices(length)), :] for array in arrays])[:, key[1]]

    return Stored("", (length, sum(array.shape[1] for array in arrays)), np.dtype(complex), read)
