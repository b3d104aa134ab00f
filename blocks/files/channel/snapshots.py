"""One channel file as a sequence of (freq, Nu, Nb) snapshots, whatever its axis order."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....common.errors import InputError
from ....common.notices import Warn
from ..axes.reading import Reading, read_source
from ..axes.source import Request, pair_files
from ..formats.named_axes import AXIS_NAMES, describe_axes, parse_selection, select_indices
from ..formats.stored import Stored, check_expansion
from .carriers import Carriers, is_in_fft_order
from .paths import PathResponses, without_padding

_Picked = list[Sequence[int]]


class Snapshots:
    """With `by_row`, each row of each snapshot counts as a snapshot of its own, so that users can be read singly."""

    def __init__(self, reading: Reading, request: Request, selection: dict[str, list[str]], by_row: bool) -> None:
        self.reading, self.axes, self.path, self._request = reading, reading.axes, reading.contents.path, request
        self._picked = self._pick(selection)
        self.sizes = dict.fromkeys(AXIS_NAMES, 1)
        for name, picked in zip(self.axes, self._picked, strict=True):
            self.sizes[name or "time"] *= len(picked)
        self.time_shape = tuple(len(each) for name, each in zip(self.axes, self._picked, strict=True) if name == "time")
        self._order = sorted(range(len(self.axes)), key=lambda i: AXIS_NAMES.index(self.axes[i] or "tx"))
        # The outer axes number the snapshots.
        outer = {"time"} | (set() if request.grid else {"freq"}) | ({"user", "rx"} if by_row else set())
        self._outer = [i for i in self._order if self.axes[i] in outer]
        self.count = math.prod(self.sizes[name] for name in outer)
        self._inner = {name: 1 if name in outer else size for name, size in self.sizes.items()}
        self.users, self._rows = self._find_users(by_row)
        self.responses = self._plan_paths()
        points = request.grid.subcarriers if request.grid and self.responses else self._inner["freq"]
        self.shape = (points, 1 if by_row else sum(self.users), self.sizes["tx"])
        stored = math.prod(size for i, size in enumerate(reading.array.shape) if i not in self._outer)
        self.stored_bytes = 16 * max(stored, math.prod(self.shape))
        check_expansion(self.path, "one snapshot", self.stored_bytes)

    def _pick(self, selection: dict[str, list[str]]) -> _Picked:
        axes, shape = self.axes, self.reading.array.shape
        if absent := [axis for axis in selection if axis not in axes]:
            raise InputError(f"--select names {absent[0]}, but {self.path} has the axes {describe_axes(axes)}")
        if "bs" in axes and "bs" not in selection and (stations := shape[axes.index("bs")]) > 1:
            selection = selection | {"bs": ["0"]}
            self.reading.warnings.append(
                Warn.other_transmitters(
                    f"{self.path} has {stations} transmitters, of which the first was taken (--select bs=0), with no "
                    "interference from the others. If it is an uplink, they are the users: see cqa inspect"
                )
            )
        picked = [
            select_indices(axis or "", size, selection.get(axis or "") if axes.index(axis) == i else None)
            for i, (axis, size) in enumerate(zip(axes, shape, strict=True))
        ]
        if "bs" in axes and len(picked[axes.index("bs")]) > 1:
            raise InputError("--select bs takes one base station")
        return picked

    def _find_users(self, by_row: bool) -> tuple[tuple[int, ...], np.ndarray | None]:
        """Each user's antenna count, and the rows that are not padding, if some are."""
        ragged = self.reading.array.ragged
        if not (ragged and ragged.lengths and self.axes[ragged.axis] == "rx"):
            return (self.sizes["rx"],) * self.sizes["user"], None
        if by_row:
            raise InputError(f"--draw-users needs users of one size, but those of {self.path} differ")
        is_there = np.array(ragged.lengths)[list(self._picked[0]), None] > np.array(self._picked[ragged.axis])
        return tuple(int(count) for count in is_there.sum(axis=1) if count), np.flatnonzero(is_there)

    def _plan_paths(self) -> PathResponses | None:
        grid, delays, count = self._request.grid, self.reading.delays, self.sizes["path"]
        if grid and delays:
            self.reading.contents.notes.append(f"{count} paths, with the delays {delays.name}")
            return PathResponses(grid, delays.name, self._request.is_sampled)
        if count > 1:
            if grid:
                raise InputError(
                    f"a multipath channel needs the delays of the {count} paths in {self.path}; give --delays. "
                    "For taps, that is the step between them, one over their bandwidth, as in --delays 50:ns"
                )
            self.reading.contents.notes.append(f"{count} paths were summed")
        return None

    @property
    def has_users(self) -> bool:
        """Whether the file says which rows belong together. A tool's layout with no user axis holds one link."""
        return "user" in self.axes or self.reading.source.is_one_user or self.reading.layout is not None

    def warnings(self) -> list[str]:
        return self.reading.warnings + (self.responses.warnings() if self.responses else [])

    def carriers(self, is_live: np.ndarray, sample: np.ndarray) -> Carriers | None:
        """What brings this file's frequency points onto the grid, from `sample` snapshots; None if none is needed."""
        if self._request.grid is None or self.sizes["freq"] == 1:
            return None
        axis, links = self.axes.index("freq"), np.nan_to_num(sample).swapaxes(0, 1).reshape(len(is_live), -1)
        count, picked = self.reading.array.shape[axis], self._picked[axis]
        seems_shifted = is_in_fft_order(links if picked == range(count) else self._at_all_points(axis))
        return Carriers(self.reading.source, self._request, count, picked, is_live, links, seems_shifted)

    def _at_all_points(self, axis: int) -> np.ndarray:
        """(points, some links), whichever points are selected."""
        picked = [each[: 4 if name == "time" else 8] for name, each in zip(self.axes, self._picked, strict=True)]
        picked[axis] = range(self.reading.array.shape[axis])
        values = np.moveaxis(self._in_order(self.reading.array, picked), self._order.index(axis), 0)
        return np.nan_to_num(values.astype(complex), posinf=0, neginf=0).reshape(len(values), -1)

    def describe(self) -> dict[str, Any]:
        reading = self.reading
        return {
            "format": reading.contents.format,
            "variable": reading.array.name or None,
            "axes": describe_axes(self.axes),
            "axes_from": reading.basis,
            "layout": reading.layout,
            "delays": reading.delays.name if reading.delays else None,
        }

    def read(self, start: int, stop: int) -> np.ndarray:
        """Snapshots `start` to `stop`, as complex128."""
        parts = []
        while start < stop:
            parts.append(self._fetch(self._box(start, stop - start)))
            start += len(parts[-1])
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def _box(self, start: int, most: int) -> _Picked:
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

    def _in_order(self, array: Stored, picked: _Picked) -> np.ndarray:
        picked = [each if size > 1 else range(1) for each, size in zip(picked, array.shape, strict=True)]
        key = [slice(p.start, p.stop, p.step) if isinstance(p, range) else slice(min(p), max(p) + 1) for p in picked]
        values = array.read(tuple(key))
        for axis, indices in enumerate(picked):
            if not isinstance(indices, range):
                values = values.take(np.array(indices) - min(indices), axis)
        return values.transpose(self._order)

    def _delays(self, picked: _Picked) -> np.ndarray:
        """(snapshots, users, rx, tx, paths), with 1 for both antennas if they share their delays."""
        assert self.reading.delays
        delays = self._in_order(self.reading.delays, picked)
        antennas = [self.axes[i] in ("rx", "tx") and i not in self._outer for i in self._order]
        is_shared = all(size == 1 for size, is_antenna in zip(delays.shape, antennas, strict=True) if is_antenna)
        shape = [1 if is_shared and each else len(picked[i]) for i, each in zip(self._order, antennas, strict=True)]
        links = (1, 1) if is_shared else (self._inner["rx"], self._inner["tx"])
        return np.broadcast_to(delays, shape).reshape(-1, self._inner["user"], *links, self._inner["path"])

    def _fetch(self, picked: _Picked) -> np.ndarray:
        values = np.ascontiguousarray(self._in_order(self.reading.array, picked), np.complex128)
        if "path" in self.axes:
            gains = without_padding(values.reshape(-1, *(self._inner[name] for name in ("user", "rx", "tx", "path"))))
            with np.errstate(invalid="ignore"):
                values = self.responses(gains, self._delays(picked)) if self.responses else gains.sum(axis=-1)
        values = values.reshape(-1, self.shape[0], self._inner["user"] * self._inner["rx"], self.shape[2])
        return np.ascontiguousarray(values if self._rows is None else values[:, :, self._rows])


def open_files(paths: tuple[str, ...], request: Request, by_row: bool = False) -> tuple[list[Snapshots], str]:
    """Those of one channel, each user's if there are several, and a name for them all."""
    selection, sources = parse_selection(request.select), pair_files(paths, request)
    if (count := len(sources)) > 1:
        sources = [sources[i] for i in select_indices("user", len(sources), selection.pop("user", None))]
    files = [Snapshots(read_source(each, request, count), request, selection, by_row) for each in sources]
    first = files[0]
    for file in files[1:]:
        if (
            any(file.sizes[name] != first.sizes[name] for name in ("time", "freq", "tx"))
            or file.shape[0] != first.shape[0]
        ):
            raise InputError(
                f"files of one channel must agree in snapshots and transmit antennas, but {first.path} is "
                f"{first.reading.array.shape} and {file.path} is {file.reading.array.shape}, "
                f"as {describe_axes(first.axes)}"
            )
    return files, f"{first.path} and {len(files) - 1} more" if count > 1 else first.path
