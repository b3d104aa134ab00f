"""One pass over a channel's files: which snapshots and carriers hold a channel, and how strong it is."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from ....common.errors import InputError
from ....common.notices import Warn
from ....common.text import list_indices
from ...core.system import sum_by_user
from ...kernels.interpolation import interpolate
from ...parameters import MAX_ANTENNAS, MAX_STREAMS
from ..axes.delays import other_file, without_unit
from ..axes.source import Request
from ..formats.named_axes import describe_axes, parse_selection
from ..formats.stored import reading
from .carriers import Carriers, guard_warnings, live_carriers
from .snapshots import open_files

TRANSPOSED = (
    "it may be transposed; if so, name its axes, as in --axes tx,rx or time,tx,rx. "
    "From many users, --draw-users takes some at a time"
)
_BATCH_BYTES = 2**23
Scanned = TypeVar("Scanned")


def row_energies(snapshots: np.ndarray) -> np.ndarray:
    """(snapshots, freq, Nu)."""
    rails = snapshots.view(np.float64)
    return np.einsum("tfmn,tfmn->tfm", rails, rails)


class Files:
    """What every pass over a channel's files has in common."""

    def __init__(self, paths: tuple[str, ...], request: Request, by_row: bool) -> None:
        self.files, self.name = open_files(paths, request, by_row)
        self.first, self._request = self.files[0], request
        self.users = tuple(size for file in self.files for size in file.users) if self.first.has_users else None
        self.antennas, self.rows = self.first.shape[2], sum(sum(file.users) for file in self.files)
        self._check_sizes(1 if by_row else self.rows)
        self.batch = max(_BATCH_BYTES // sum(file.stored_bytes for file in self.files), 1)
        self.carriers: Carriers | None = None
        self.is_live, self._guards = np.ones(self.first.sizes["freq"], bool), list[str]()

    def _check_sizes(self, streams: int) -> None:
        seen = f"{self.name}, read as {describe_axes(self.first.axes)}, has {self.rows} receive and {self.antennas} "
        seen += "transmit antennas"
        if streams > MAX_STREAMS or self.antennas > MAX_ANTENNAS:
            raise InputError(f"{seen}, past the limit of {MAX_STREAMS} and {MAX_ANTENNAS}; {TRANSPOSED}")
        if (asked := self._request.antennas) not in (None, self.antennas) and not self._request.is_whole_array:
            raise InputError(f"{seen}, but --antennas is {asked}; leave that out, or see --axes and --select")

    def find_live_carriers(self, power: np.ndarray) -> None:
        """From the power at each (snapshot, carrier)."""
        self.is_live = live_carriers(power)
        self._guards = guard_warnings(power, self.is_live)

    def on_grid(self, snapshots: np.ndarray) -> np.ndarray:
        """(snapshots, subcarriers, rows, Nb) under OFDM, and (snapshots, rows, Nb) for a flat channel.

        A sampled waveform gets the points that there are: the file's own, the grid's for paths, or one.
        """
        if (grid := self._request.grid) is None:
            return snapshots[:, 0]
        if self._request.is_sampled:
            return self.carriers.rising(snapshots) if self.carriers else snapshots
        return self.carriers.on_grid(snapshots) if self.carriers else interpolate(snapshots, grid.subcarriers)

    def warnings(self) -> list[str]:
        warnings = [*dict.fromkeys(self.first.warnings() + [text for f in self.files for text in f.warnings()][:3])]
        if len(nulls := np.flatnonzero(~self.is_live)):
            warnings.append(
                Warn.empty_carriers(
                    f"left out {len(nulls)} of {len(self.is_live)} carriers as zero or NaN: {list_indices(nulls)}"
                )
            )
        return warnings + self._guards + (self.carriers.warnings if self.carriers else [])

    def describe(self) -> dict[str, Any]:
        notes = self.first.reading.contents.notes + (self.carriers.notes if self.carriers else [])
        return self.first.describe() | {
            "source": self.name,
            "notes": notes,
            "null_carriers": int((~self.is_live).sum()),
        }


class Scan(Files):
    """Sorts the snapshots into `valid`, `invalid` and `unwritten` ones. Those on null carriers are none of these."""

    def __init__(self, paths: tuple[str, ...], request: Request) -> None:
        super().__init__(paths, request, by_row=False)
        self.count, self.shape = self.first.count, (self.first.shape[0], self.rows, self.antennas)
        self._cached: tuple[int, np.ndarray] | None = None
        power, is_blank = np.empty((self.count, self.shape[0])), np.empty(self.count, bool)
        energy = np.zeros(self.shape[:2])
        for start, snapshots in self.batches():
            rows, part = row_energies(snapshots), slice(start, start + len(snapshots))
            power[part], is_blank[part] = rows.sum(axis=2), np.isnan(snapshots[..., 0]).all(axis=(1, 2))
            is_blank[part][is_blank[part]] = np.isnan(snapshots[is_blank[part]]).all(axis=(1, 2, 3))
            energy += np.where(np.isfinite(power[part])[..., None], rows, 0).sum(axis=0)
        is_valid = self._sort(power, is_blank)
        if self.shape[0] > 1 and np.nan_to_num(power[~is_valid]).any():  # parts of those were counted
            energy[:] = sum(row_energies(each[is_valid[at : at + len(each)]]).sum(0) for at, each in self.batches())
        if len(self.valid):
            self.carriers = self.first.carriers(self.is_live, self.stored(self.valid[:4]))
        is_used = self.carriers.is_used if self.carriers else np.ones(self.shape[0], bool)
        self.row_power = energy[is_used].mean(axis=0) / (max(len(self.valid), 1) * self.antennas)

    def _sort(self, power: np.ndarray, is_blank: np.ndarray) -> np.ndarray:
        carriers, is_wide = len(self.is_live), self._request.grid is not None
        if carriers > 1:
            self.find_live_carriers(power.reshape(-1, carriers))
        counts = np.ones(self.count, bool) if is_wide else np.resize(self.is_live, self.count)
        power = power[:, self.is_live] if is_wide and carriers > 1 else power
        is_finite = np.isfinite(power).all(axis=1)
        is_zero = is_finite & ((power == 0).any(axis=1) if carriers > 1 else ~power.any(axis=1))
        is_unwritten = counts & (self._is_padding(is_blank) | is_zero)
        if not (counts & is_finite & ~is_unwritten).any():  # with nothing else left, other messages say more
            is_unwritten[:] = False
        is_valid = counts & is_finite & ~is_unwritten
        self.valid, self.unwritten = np.flatnonzero(is_valid), np.flatnonzero(is_unwritten)
        self.invalid = np.flatnonzero(counts & ~is_finite & ~is_unwritten)
        return is_valid

    def _is_padding(self, is_blank: np.ndarray) -> np.ndarray:
        """Snapshots of NaN alone, up to the end of a time axis. Elsewhere they may be faults."""
        if self.first.reading.array.marks_unwritten:
            return is_blank
        blank = is_blank.reshape(*self.first.time_shape, -1)
        ends = [np.flip(np.logical_and.accumulate(np.flip(blank, i), i), i) for i in range(blank.ndim - 1)]
        ends = [end for end, size in zip(ends, blank.shape, strict=False) if size > 1]
        return np.any([np.zeros_like(blank), *ends], axis=0).ravel()

    def batch_at(self, start: int) -> np.ndarray:
        cached = self._cached
        if cached is None or cached[0] != start:
            parts = [file.read(start, min(start + self.batch, self.count)) for file in self.files]
            cached = self._cached = start, np.concatenate(parts, axis=2) if len(parts) > 1 else parts[0]
        return cached[1]

    def batches(self) -> Iterator[tuple[int, np.ndarray]]:
        return ((start, self.batch_at(start)) for start in range(0, self.count, self.batch))

    def stored(self, places: np.ndarray) -> np.ndarray:
        """These snapshots as the files hold them, (snapshots, freq, Nu, Nb)."""
        out, batches = np.empty((len(places), *self.shape), np.complex128), places // self.batch
        for batch in dict.fromkeys(batches.tolist()):
            out[batches == batch] = self.batch_at(batch * self.batch)[places[batches == batch] % self.batch]
        return out

    def user_power(self, users: tuple[int, ...]) -> np.ndarray:
        """Each user's mean square, over the valid snapshots."""
        return sum_by_user(self.row_power, users) / users


def companion_files(paths: tuple[str, ...], *flags: str | None) -> list[str]:
    """The further files that `--delays` and `--frequencies` name."""
    return [path for flag in flags if flag and (path := other_file(paths[0], without_unit(flag)[0]))]


@lru_cache(maxsize=4)
def _cached_scan(kind: Any, paths: tuple[str, ...], request: Request, stamps: tuple) -> Any:
    return kind(paths, request)


def scan_channel(
    kind: Callable[[tuple[str, ...], Request], Scanned], paths: tuple[str, ...], request: Request
) -> Scanned:
    """A pass of that `kind`, made once for as long as the files stay as they are: a sweep asks at every point."""
    stamps = []
    for path in (*paths, *companion_files(paths, request.delays, request.frequencies)):
        with reading(path):
            status = os.stat(path)
        stamps.append((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return _cached_scan(kind, paths, request, tuple(stamps))  # type: ignore[arg-type]


def for_whole_array(request: Request) -> Request | None:
    """For the same channel with all its transmit antennas, if `request` selects among them."""
    selection = parse_selection(request.select)
    if selection.pop("tx", None) is None:
        return None
    select = " ".join(f"{axis}={','.join(items)}" for axis, items in selection.items())
    return replace(request, select=select or None, is_whole_array=True)
