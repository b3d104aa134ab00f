"""Channel files as the stream needs them: checked, scaled, and read a few snapshots at a time."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...common.errors import InputError
from ..parameters import MAX_ANTENNAS, MAX_STREAMS
from .axes import parse_selection, select_indices
from .snapshots import Layout, Snapshots
from .stored import reading

_BATCH_BYTES = 2**23
_NOTABLE_DB = 1.0
_TRANSPOSED = "it may be transposed; if so, name its axes, as in --axes tx,rx or time,tx,rx"


class Scan:
    """The snapshots of one file, or of one file per user, and what one pass over them finds."""

    def __init__(self, paths: tuple[str, ...], layout: Layout) -> None:
        selection, files = parse_selection(layout.select), len(paths)
        if files > 1:
            paths = tuple(paths[i] for i in select_indices("user", files, selection.pop("user", None)))
        self.files = [Snapshots(path, layout, selection, files) for path in paths]
        first = self.files[0]
        self.name = first.path if files == 1 else f"{first.path} and {len(paths) - 1} more"
        self.count, self.shape = (
            first.count,
            (first.shape[0], sum(f.shape[1] for f in self.files), first.shape[2]),
        )
        self.users: tuple[int, ...] | None = None
        if files > 1 or "user" in first.axes:
            self.users = tuple(file.sizes["rx"] for file in self.files for _ in range(file.sizes["user"]))
        self._check_shapes(None if layout.is_whole_array else layout.antennas)
        self.batch = max(_BATCH_BYTES // sum(file.stored_bytes for file in self.files), 1)
        self._cached: tuple[int, np.ndarray] | None = None
        self.row_energy, invalid = np.zeros(self.shape[1]), []
        for start, snapshots in self.batches():
            rails = snapshots.view(np.float64)
            energy = np.einsum("tfmn,tfmn->tm", rails, rails)
            is_valid = np.isfinite(energy).all(axis=1)
            self.row_energy += energy[is_valid].sum(axis=0)
            invalid.append(start + np.flatnonzero(~is_valid))
        self.invalid = np.concatenate(invalid)

    def _check_shapes(self, antennas: int | None) -> None:
        first = self.files[0]
        for file in self.files[1:]:
            if (file.count, file.shape[::2]) != (first.count, first.shape[::2]):
                raise InputError(
                    f"files of one channel must agree in snapshots and transmit antennas, but {first.path} is "
                    f"{first.array.shape} and {file.path} is {file.array.shape}, as {first.describe_axes()}"
                )
        _, streams, found = self.shape
        seen = f"{self.name}, read as {first.describe_axes()}, has {streams} receive and {found} transmit antennas"
        if streams > MAX_STREAMS or found > MAX_ANTENNAS:
            raise InputError(f"{seen}, past the limit of {MAX_STREAMS} and {MAX_ANTENNAS}; {_TRANSPOSED}")
        if antennas not in (None, found):
            raise InputError(f"{seen}, but --antennas is {antennas}; leave that out, or see --axes and --select")

    def batch_at(self, start: int) -> np.ndarray:
        cached = self._cached
        if cached is None or cached[0] != start:
            parts = [file.read(start, min(start + self.batch, self.count)) for file in self.files]
            cached = self._cached = start, np.concatenate(parts, axis=2) if len(parts) > 1 else parts[0]
        return cached[1]

    def batches(self) -> Iterator[tuple[int, np.ndarray]]:
        return ((start, self.batch_at(start)) for start in range(0, self.count, self.batch))

    def user_power(self, users: tuple[int, ...]) -> np.ndarray:
        """Each user's mean square, over the valid snapshots."""
        entries = max(self.count - len(self.invalid), 1) * self.shape[0] * self.shape[2] * np.array(users)
        return np.add.reduceat(self.row_energy, np.cumsum(users) - users) / entries


@lru_cache(maxsize=4)
def _cached_scan(paths: tuple[str, ...], layout: Layout, stamps: tuple) -> Scan:
    return Scan(paths, layout)


def scan_channel(paths: tuple[str, ...], layout: Layout) -> Scan:
    """A `Scan`, made once for as long as the files stay as they are: a sweep asks for it at every point."""
    stamps = []
    for path in paths:
        with reading(path):
            status = os.stat(path)
        stamps.append((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return _cached_scan(paths, layout, tuple(stamps))


def scan_whole_array(paths: tuple[str, ...], layout: Layout) -> Scan | None:
    """The same channel with all its transmit antennas, if `layout` selects among them."""
    selection = parse_selection(layout.select)
    if selection.pop("tx", None) is None:
        return None
    select = " ".join(f"{axis}={','.join(items)}" for axis, items in selection.items())
    return scan_channel(paths, replace(layout, select=select or None, is_whole_array=True))


def list_indices(indices: np.ndarray) -> str:
    return ", ".join(map(str, indices[:8])) + (f" and {len(indices) - 8} more" if len(indices) > 8 else "")


def row_scales(user_power: np.ndarray, users: tuple[int, ...], normalize: str) -> np.ndarray:
    """The factor on each row of a channel whose users have the given mean squares."""
    power = {"mean": np.average(user_power, weights=users), "user": user_power, "none": 1.0}[normalize]
    return np.repeat(np.full(len(users), np.where(power > 0, power, 1.0)) ** -0.5, users)


class ChannelFile:
    """The valid snapshots of a `Scan`, normalised over itself or over the `whole` array that it is a part of."""

    def __init__(
        self, scan: Scan, users: tuple[int, ...], normalize: str, skip_invalid: bool, whole: Scan | None = None
    ) -> None:
        self._scan, self._normalize, self._users = scan, normalize, users
        if len(scan.invalid) and not (skip_invalid and len(self)):
            advice = "; --skip-invalid leaves them out" if len(self) else ""
            raise InputError(
                f"{scan.name} holds NaN or infinite values in snapshot {list_indices(scan.invalid)}{advice}"
            )
        power = scan.user_power(users)
        if whole and len(whole.invalid) == whole.count:
            raise InputError(f"the whole array of {scan.name} has no scale: every snapshot holds NaN or infinity")
        self._scales = row_scales(whole.user_power(users) if whole else power, users, normalize)
        self.warnings = [text for file in scan.files for text in file.warnings][:3]
        if len(scan.invalid):
            self.warnings.append(f"skipped {len(scan.invalid)} invalid snapshots: {list_indices(scan.invalid)}")
        if not power.all():
            self.warnings.append(f"the channel of user {list_indices(np.flatnonzero(power == 0))} is all zero")
        if scan.shape[1] > scan.shape[2]:
            self.warnings.append(f"{scan.name} has more receive than transmit antennas: {_TRANSPOSED}")
        if normalize == "none" and power.any() and not 1e-3 < power.mean() < 1e3:
            scale = f"{scan.name} has a mean square of {power.mean():.3g}"
            if not 1e-24 < power.mean() < 1e24:
                raise InputError(f"{scale}, beyond what single precision can stream; use --normalize mean")
            self.warnings.append(f"{scale} and is not normalised, so the users' SNR is far from --snr-db")

    def rescaling_warnings(self, whole: Scan) -> list[str]:
        """Antennas that are normalised by themselves can no longer be compared with the others."""
        scales = row_scales(whole.user_power(self._users), self._users, self._normalize)
        shift_db = max(20 * np.log10(self._scales / scales), key=abs)
        if abs(shift_db) < _NOTABLE_DB or len(whole.invalid) == whole.count:
            return []
        return [
            f"the selected antennas are normalised by themselves, which makes them {abs(shift_db):.1f} dB "
            f"{'stronger' if shift_db > 0 else 'weaker'} than in the whole array; --whole-array keeps its scale"
        ]

    def __len__(self) -> int:
        return self._scan.count - len(self._scan.invalid)

    def read(self, numbers: np.ndarray) -> np.ndarray:
        """The valid snapshots with these numbers, (snapshots, freq, Nu, Nb)."""
        scan = self._scan
        places = numbers + (scan.invalid - np.arange(len(scan.invalid))).searchsorted(numbers, "right")
        out, batches = np.empty((len(numbers), *scan.shape), np.complex128), places // scan.batch
        for batch in dict.fromkeys(batches.tolist()):
            out[batches == batch] = scan.batch_at(batch * scan.batch)[places[batches == batch] % scan.batch]
        return out * self._scales[:, None]

    def report(self) -> dict[str, Any]:
        first, scales = self._scan.files[0], self._scales[np.cumsum(self._users) - 1]
        return {
            "source": self._scan.name,
            "format": first.contents.format,
            "variable": first.array.name or None,
            "axes": first.describe_axes(),
            "notes": first.contents.notes,
            "snapshots": len(self),
            "skipped": len(self._scan.invalid),
            "normalize": self._normalize,
            "scale": scales.tolist() if self._normalize == "user" else float(scales[0]),
        }
