"""Opens a channel file, and picks the channel's array and its delays. What the axes mean comes later."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ....common.errors import InputError
from ...core.numerology import Numerology
from ..formats.contents import open_contents
from ..formats.names import IS_RESPONSE, leaf, named_domain
from ..formats.parts import can_join, choose_array, imaginary_names, joined
from ..formats.stored import Contents, Spacing, Stored
from .delays import find_delays, stated_number, without_unit
from .layouts import usual_names


@dataclass(frozen=True)
class Request:
    """How to read channel files. Most fields are settings of the same name, and None if those were not given."""

    variable: tuple[str, ...] | None = None
    axes: tuple[str, ...] | None = None
    layout: str | None = None
    select: str | None = None
    antennas: int | None = None
    delays: str | None = None
    frequencies: str | None = None
    subcarrier_spacing: float | None = None
    freq_order: str | None = None
    parts: str | None = None
    raw_type: str | None = None
    raw_shape: tuple[tuple[int, ...], int] = ((2,) * 8, 64)  # user sizes and Nb, for a file with no header
    grid: Numerology | None = None  # with one, frequency lies within a snapshot, instead of making more snapshots
    is_sampled: bool = False  # for a sampled waveform: points stay as they are, and each user loses its first delay
    is_whole_array: bool = False  # read for its scale alone, so `antennas` may count a part of it
    is_rate_stated: bool = False  # the grid's sample rate is the user's, and no default

    def estimate_spacing(self, spacing: Spacing) -> float:
        """In Hz. An estimate on a grid that was typed by hand is taken to be at the waveform's sample rate."""
        assert self.grid
        return spacing.hz if spacing.hz and self.is_rate_stated else self.grid.sample_rate / spacing.fft_size


class Source(NamedTuple):
    contents: Contents
    array: Stored
    delays: Stored | None  # in seconds
    files: int  # how many users have a file of their own, if this is one of them; else 1

    @property
    def is_one_user(self) -> bool:
        return self.files > 1

    @property
    def domain(self) -> str | None:
        """`path` or `freq`, if DeepMIMO's saved settings say which the array holds, or its name, or else its file's."""
        if stated := stated_number(self.contents, self.array, IS_RESPONSE):
            return "freq" if stated[1] else "path"
        return named_domain(leaf(self.array.name.partition(",")[0]) or Path(self.contents.path).stem)

    @property
    def what(self) -> str:
        return f"{self.contents.path}: {self.array.describe()}"


def open_listed(path: str, request: Request, parts: str | None) -> Contents:
    companions = (without_unit(text)[0] for text in (request.delays, request.frequencies) if text)
    return open_contents(path, (*(request.variable or ()), *companions), parts, request.raw_type)


def _open(path: str, request: Request, parts: str | None) -> tuple[Contents, Stored]:
    contents = open_listed(path, request, parts)
    array = choose_array(contents, request.variable, usual_names(request.layout))
    if not math.prod(array.shape):
        raise InputError(f"{path}: {array.describe()} is empty")
    return contents, array


def pair_files(paths: tuple[str, ...], request: Request) -> list[tuple[str, ...]]:
    """Each user's files: one, or those of the real and the imaginary part."""
    if request.parts == "files":
        if len(paths) % 2:
            raise InputError("--parts files takes the files in twos: the real part, and then the imaginary one")
        return list(zip(paths[0::2], paths[1::2], strict=True))
    by_name, partners = {os.path.normpath(path).lower(): path for path in paths}, {}
    for name, path in by_name.items() if request.parts is None else ():
        if other := next((by_name[each] for each in imaginary_names(name) if each in by_name), None):
            partners[path] = other
    if partners and any(_open(path, request, "files")[1].dtype.kind == "c" for path in partners):
        partners = {}
    return [(path, partners[path]) if path in partners else (path,) for path in paths if path not in partners.values()]


def open_source(paths: tuple[str, ...], request: Request, files: int) -> Source:
    """From one user's files, as `pair_files` gives them."""
    contents, array = _open(paths[0], request, "files" if len(paths) == 2 else request.parts)
    if len(paths) == 2:
        imag = _open(paths[1], request, "files")[1]
        if not can_join(array, imag):
            raise InputError(
                f"the two parts must be real arrays of one shape, but {paths[0]} holds {array.describe()} "
                f"and {paths[1]} holds {imag.describe()}"
            )
        array = joined(array, imag)
        contents.notes.append(f"{paths[1]} was read as its imaginary part")
    return Source(contents, array, find_delays(contents, array, request.delays), files)
