"""One channel file as a sequence of (freq, Nu, Nb) snapshots, whatever its axis order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common.errors import InputError
from .axes import AXIS_NAMES, PARTS_AXIS, check_axes, name_axes, select_indices
from .formats import RAW_FORMAT, open_contents, shape_raw
from .parts import choose_array, join_axis, join_columns
from .stored import Stored, check_expansion


@dataclass(frozen=True)
class Layout:
    """How to read channel files."""

    variable: tuple[str, ...] | None = None
    axes: tuple[str, ...] | None = None
    select: str | None = None
    antennas: int | None = None  # if the user gave it
    raw_shape: tuple[tuple[int, ...], int] = ((2,) * 8, 64)  # user sizes and Nb, for a file with no header
    wideband: bool = False  # keep the freq axis within a snapshot, instead of making more snapshots of it
    is_whole_array: bool = False  # read for its scale alone, so `antennas` may count a part of it


class Snapshots:
    def __init__(self, path: str, layout: Layout, selection: dict[str, list[str]], files: int) -> None:
        self.path = path
        self.warnings: list[str] = []
        self.contents = open_contents(path, layout.variable)
        axes = layout.axes and tuple(axis.lower() for axis in layout.axes)
        if axes:
            check_axes(axes)
        if self.contents.format == RAW_FORMAT:
            axes = self._shape_raw(axes, layout, files)
        self.array, self.axes = self._resolve(choose_array(self.contents, layout.variable), axes, layout)
        if absent := [axis for axis in selection if axis not in self.axes]:
            raise InputError(f"--select names {absent[0]}, but {path} has the axes {self.describe_axes()}")
        self._picked = [
            select_indices(axis or "", size, selection.get(axis or "") if self.axes.index(axis) == i else None)
            for i, (axis, size) in enumerate(zip(self.axes, self.array.shape, strict=True))
        ]
        self.sizes = dict.fromkeys(AXIS_NAMES, 1)
        for name, picked in zip(self.axes, self._picked, strict=True):
            self.sizes[name or "time"] *= len(picked)
        self._order = sorted(range(len(self.axes)), key=lambda i: AXIS_NAMES.index(self.axes[i] or "tx"))
        within = self.sizes["freq"] if layout.wideband else 1
        self.shape = (within, self.sizes["user"] * self.sizes["rx"], self.sizes["tx"])
        self.count = self.sizes["time"] * self.sizes["freq"] // within
        # The outer axes number the snapshots.
        outer = ("time",) if layout.wideband else ("time", "freq")
        self._outer = [i for i in self._order if self.axes[i] in outer]
        stored = math.prod(size for i, size in enumerate(self.array.shape) if i not in self._outer)
        check_expansion(path, "one snapshot", 16 * stored)
        self.stored_bytes = 16 * stored

    def describe_axes(self) -> str:
        return ",".join(axis for axis in self.axes if axis)

    def _shape_raw(self, axes: tuple[str, ...] | None, layout: Layout, files: int) -> tuple[str, ...]:
        users, antennas = layout.raw_shape
        axes, users = axes or ("time", "rx", "tx"), users[:1] if files > 1 else users
        sizes = {"tx": antennas, "user": len(users), "rx": users[0] if "user" in axes else sum(users)}
        shape_raw(self.contents, axes, sizes)
        if layout.antennas is None:
            self.warnings.append(
                f"{self.path} is raw and says nothing of its shape; it was read as {self.contents.only().shape}. "
                "Confirm that with --antennas, --users and --user-antennas"
            )
        return axes

    def _resolve(self, array: Stored, axes: Sequence[str] | None, layout: Layout) -> tuple[Stored, list[str | None]]:
        """The array made complex, and a name for each of its axes."""
        what, is_real = f"{self.path}: {array.describe()}", array.dtype.kind != "c"
        if not math.prod(array.shape):
            raise InputError(f"{what} is empty")
        if axes and PARTS_AXIS in axes:
            names = name_axes(what, array.shape, axes)
            if not is_real or array.shape[names.index(PARTS_AXIS)] != 2:
                raise InputError(f"{what}: the {PARTS_AXIS} axis must have size 2, in an array of real numbers")
            return join_axis(array, names.index(PARTS_AXIS)), [name for name in names if name != PARTS_AXIS]
        has_spare_axis = len(array.shape) > (len(axes) if axes else 2)
        if is_real and has_spare_axis and array.shape[-1] == 2:
            array = join_axis(array, len(array.shape) - 1)
            self.contents.notes.append("the last axis was read as real and imaginary parts")
        elif is_real and layout.antennas and array.shape[-1:] == (2 * layout.antennas,):
            array = join_columns(array)
            self.contents.notes.append("columns of real numbers were read as re,im pairs")
        elif is_real:
            self.warnings.append(
                f"{what} has no imaginary part. If that is kept apart, use --variable RE,IM, name its axis "
                f"{PARTS_AXIS} in --axes, or give --antennas for re,im column pairs"
            )
        own = tuple(name.lower() for name in array.axes or ())
        if not axes and "tx" in own and set(own) <= set(AXIS_NAMES):
            axes = own
        if not axes and len(array.shape) == 3 and self.contents.format.startswith("MATLAB"):
            self.warnings.append(f"{what} was read as time,rx,tx; if time comes last, add --axes rx,tx,time")
        return array, name_axes(what, array.shape, axes)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Snapshots `start` to `stop`, as complex128."""
        parts = []
        while start < stop:
            parts.append(self._fetch(self._box(start, stop - start)))
            start += len(parts[-1])
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def _box(self, start: int, most: int) -> list[Sequence[int]]:
        """Indices on each axis for the longest run of snapshots from `start` that one slice can read."""
        picked, stride, can_grow = list(self._picked), 1, True
        for axis in reversed(self._outer):
            count = len(picked[axis])
            at = start // stride % count
            run = min(count - at, most // stride) if can_grow and isinstance(picked[axis], range) else 1
            picked[axis], stride, can_grow = (
                picked[axis][at : at + run],
                stride * count,
                can_grow and run == count,
            )
        return picked

    def _fetch(self, picked: list[Sequence[int]]) -> np.ndarray:
        key = [slice(p.start, p.stop, p.step) if isinstance(p, range) else slice(min(p), max(p) + 1) for p in picked]
        values = self.array.read(tuple(key))
        for axis, indices in enumerate(picked):
            if not isinstance(indices, range):
                values = values.take(np.array(indices) - min(indices), axis)
        return np.ascontiguousarray(values.transpose(self._order), np.complex128).reshape(-1, *self.shape)
