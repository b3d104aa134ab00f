"""Symbols, recordings and known waveforms, with time on axis 0."""

from collections.abc import Sequence

import numpy as np

from ....common.errors import InputError
from ....common.notices import Warn
from ...parameters.kinds import file_names
from ..formats.contents import open_contents
from ..formats.numpy_files import open_npy
from ..formats.parts import choose_array, join_axis
from ..formats.raw import reshaped
from ..formats.stored import Contents, Stored, reading
from .channels import side_by_side
from .sigmf_recording import open_described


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


def _in_time(contents: Contents, variable: tuple[str, ...] | None, notes: list[str]) -> Stored:
    path, array = contents.path, choose_array(contents, variable)
    if array.dtype.kind != "c" and len(array.shape) == 3 and array.shape[2] == 2:
        array = join_axis(array, 2)
    if sum(size > 1 for size in array.shape) > 2 or not all(array.shape) or not array.shape:
        raise InputError(f"{path}: {array.describe()} must be (samples, antennas), and not empty")
    if (matrix := _matrix(array)).shape == array.shape[::-1] != array.shape and matrix.shape[1] > 1:
        notes.append(Warn.axes_guessed(f"{path} has shape {array.shape}; its longer axis was taken as time"))
    return matrix


class SampleFiles:
    """Files that lie side by side, as far as the shortest goes. Raw ones do not say how many channels they interleave.

    Choices that the user should know of are added to `notes`. `open_raw` says what the two types mean.
    """

    def __init__(
        self,
        paths: Sequence[str],
        notes: list[str],
        variable: tuple[str, ...] | None = None,
        raw_type: str | None = None,
        type_of_others: str | None = None,
    ) -> None:
        self.paths, self._files = paths, list[Stored | Contents]()
        self.name = paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
        types = [None if each == "auto" else each for each in (raw_type, type_of_others)]
        for path in paths:
            if (described := open_described(path, notes)) is not None:
                self._files.append(described)
            elif (contents := open_contents(path, variable, None, *types)).raw_dtype:
                choose_array(contents, variable)  # it has no names
                notes += contents.doubts
                self._files.append(contents)
            else:
                self._files.append(_in_time(contents, variable, notes))
        self.raw = [each for each in self._files if isinstance(each, Contents)]
        self._stated_width = sum(each.shape[1] for each in self._files if isinstance(each, Stored))

    def raw_width_for(self, channels: int | None) -> int:
        """What each raw file must interleave for so many channels in all; 1 if there is no such number."""
        each, rest = divmod((channels or 0) - self._stated_width, len(self.raw) or 1)
        return 1 if rest or each < 1 or not self.raw else each

    def fits(self, raw_width: int) -> bool:
        return not any(each.only().shape[0] % raw_width for each in self.raw)

    def open(self, raw_width: int = 1) -> Stored:
        """(samples, channels), read when sliced."""
        arrays = [each if isinstance(each, Stored) else _interleaved(each, raw_width) for each in self._files]
        return side_by_side(arrays, self.paths)

    def lengths(self) -> list[int]:
        """Of files with one channel each."""
        return [(each if isinstance(each, Stored) else each.only()).shape[0] for each in self._files]


def _interleaved(contents: Contents, width: int) -> Stored:
    rows, rest = divmod(count := contents.only().shape[0], width)
    if rest:
        raise InputError(
            f"{contents.path} holds {count:,} {contents.format} values, which are not whole samples of {width} channels"
        )
    return reshaped(contents, (rows, width))


def open_samples(
    paths: tuple[str, ...], variable: tuple[str, ...] | None, raw_width: int | None, notes: list[str]
) -> Stored:
    """(samples, antennas), read when sliced. A lone raw file has `raw_width` antennas."""
    return SampleFiles(paths, notes, variable).open(raw_width or 1 if len(paths) == 1 else 1)


def is_array_file(path: str) -> bool:
    return path.lower().endswith(".npy")


def open_symbols(
    symbols: str | Sequence[str], streams: int, raw_type: str | None, notes: list[str]
) -> tuple[Stored, list[Contents]]:
    """(samples, Nu), read when sliced, and the files that are raw. A lone one interleaves the `streams`."""
    if len(paths := file_names(symbols)) == 1 and is_array_file(path := paths[0]):
        with reading(path):
            array = open_npy(path).only()
        if len(array.shape) != 2 or not all(array.shape):
            raise InputError(f"{path} has shape {array.shape}, but symbols must be (samples, Nu), and not empty")
        return array, []
    files = SampleFiles(paths, notes, type_of_others=raw_type)  # the setting may be meant for the channel's file
    if len(set(lengths := files.lengths())) > 1:
        text = f"{paths[np.argmin(lengths)]} ends after {min(lengths):,} samples, and so do all streams"
        notes.append(Warn.source_too_short(f"{text}, though {paths[np.argmax(lengths)]} holds {max(lengths):,}"))
    return files.open(streams if len(paths) == 1 else 1), files.raw
