"""The channel of each update: a file's snapshots in turn, or users drawn from its many users or positions."""

import math
from typing import Any

import numpy as np

from ....common.advice import if_offered
from ....common.errors import InputError
from ....common.notices import Warn
from ....common.text import list_indices
from ..axes.source import Request
from .scan import TRANSPOSED, Files, Scan, row_energies

_KEPT_BYTES = 2**26  # a larger pool is read again for each draw
_MOST_USER_ANTENNAS = 8  # more rows than this are not taken for one user's
_PURPOSE = 0x706F6F6C  # keeps these draws apart from the run's other random numbers


def time_step(time_shape: tuple[int, ...], delay: int, name: str) -> int:
    """The length of the axis along which an estimate ages: the last time axis that is longer than 1."""
    length = next((size for size in reversed(time_shape) if size > 1), 1)
    if delay >= length:
        raise InputError(f"--csi-delay {delay} needs a time axis of more snapshots, but that of {name} has {length}")
    return length


class Trace:
    """With a `delay`, only the snapshots that have a valid one so many earlier."""

    def __init__(self, scan: Scan, users: tuple[int, ...], skip_invalid: bool, delay: int) -> None:
        self.scan, self.users, self._places = scan, users, scan.valid
        if len(scan.invalid) and not (skip_invalid and len(scan.valid)):
            advice = if_offered("; --skip-invalid leaves them out") if len(scan.valid) else ""
            raise InputError(
                f"{scan.name} holds NaN or infinite values in snapshot {list_indices(scan.invalid)}{advice}"
            )
        each = scan.count // scan.first.sizes["time"]  # in a narrowband run, every carrier is a snapshot
        self._earlier = delay * each
        if delay:
            steps = scan.valid // each % time_step(scan.first.time_shape, delay, scan.name)
            self._places = scan.valid[(steps >= delay) & np.isin(scan.valid - self._earlier, scan.valid)]
            if not len(self._places):
                raise InputError(f"no valid snapshot of {scan.name} has another one {delay} earlier (--csi-delay)")
        self.count = len(self._places)  # the updates after which it repeats
        self.user_power = scan.user_power(users)

    def read(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the updates with these numbers: the channel, what it was `delay` earlier, and each one's users."""
        scan, places = self.scan, self._places[numbers % self.count]
        earlier = scan.on_grid(scan.stored(places - self._earlier))
        truth = scan.on_grid(scan.stored(places)) if self._earlier else earlier
        return truth, earlier, np.tile(np.arange(len(self.users)), (len(numbers), 1))

    def warnings(self) -> list[str]:
        scan, warnings = self.scan, self.scan.warnings()
        if len(scan.invalid):
            warnings.append(
                Warn.invalid_snapshots(f"skipped {len(scan.invalid)} invalid snapshots: {list_indices(scan.invalid)}")
            )
        if len(scan.unwritten):
            warnings.append(
                Warn.empty_snapshots(
                    f"left out {len(scan.unwritten)} snapshots as unwritten, being zero or padding: "
                    + list_indices(scan.unwritten)
                )
            )
        if len(zero := np.flatnonzero(self.user_power == 0)):
            warnings.append(Warn.zero_user(f"the channel of user {list_indices(zero)} is all zero"))
        if scan.rows > scan.antennas:
            warnings.append(Warn.axes_suspect(f"{scan.name} has more receive than transmit antennas: {TRANSPOSED}"))
        return warnings

    def report(self) -> dict[str, Any]:
        scan = self.scan
        return scan.describe() | {
            "snapshots": self.count,
            "skipped": len(scan.invalid),
            "unwritten": len(scan.unwritten),
        }


class PoolScan(Files):
    """`power` is each row's mean square, (time, carriers, rows), and 0 where there is none. OFDM has one carrier."""

    def __init__(self, paths: tuple[str, ...], request: Request) -> None:
        super().__init__(paths, request, by_row=True)
        self._firsts = np.cumsum([0, *(sum(file.users) for file in self.files)])
        is_small = 16 * math.prod(self.first.shape) * sum(file.count for file in self.files) <= _KEPT_BYTES
        self._kept = [file.read(0, file.count) for file in self.files] if is_small else None
        power = np.concatenate([self._measure(number) for number in range(len(self.files))], axis=2)
        is_wide = request.grid is not None
        if len(self.is_live) > 1:
            self.find_live_carriers(np.moveaxis(power, 3 if is_wide else 1, -1).reshape(-1, len(self.is_live)))
            power = power[..., self.is_live] if is_wide else power * self.is_live[:, None, None]
        self.power = np.nan_to_num(power.mean(axis=3), nan=0, posinf=0)
        if is_wide and self.power.any():
            some = [self.rows_at(time, row, 1) for time, _, row in np.argwhere(self.power)[:32]]
            self.carriers = self.first.carriers(self.is_live, np.concatenate(some, axis=1)[None])
        if self.carriers:
            self.power = np.where(self.power > 0, power[..., self.carriers.is_used[self.is_live]].mean(axis=3), 0)

    def _read(self, number: int, start: int, stop: int) -> np.ndarray:
        return self._kept[number][start:stop] if self._kept else self.files[number].read(start, stop)

    def _measure(self, number: int) -> np.ndarray:
        file = self.files[number]
        starts = range(0, file.count, self.batch)
        energy = [row_energies(self._read(number, start, min(start + self.batch, file.count))) for start in starts]
        return np.concatenate(energy).reshape(file.sizes["time"], -1, sum(file.users), file.shape[0]) / self.antennas

    def rows_at(self, snapshot: int, first: int, count: int) -> np.ndarray:
        """(freq, count, Nb), from one file."""
        number = int(self._firsts.searchsorted(first, "right")) - 1
        start = snapshot * sum(self.files[number].users) + first - self._firsts[number]
        return self._read(number, start, start + count)[:, :, 0].swapaxes(0, 1)


class Pool:
    """Draws `count` users of `each` antennas; None leaves their size to the file. It never repeats."""

    count = 0

    def __init__(self, scan: PoolScan, drawn: int, each: int | tuple[int, ...] | None, delay: int, seed: int) -> None:
        self.scan, self._delay, self._seed, self._doubts = scan, delay, seed, list[str]()
        self._each = self._user_size(each)
        self.users = (self._each,) * drawn
        times, self._carriers, rows = scan.power.shape
        power = scan.power.reshape(times, self._carriers, -1, self._each)
        power = np.where((power > 0).all(axis=3), power.mean(axis=3), 0)
        self._is_of_positions = rows == self._each
        power = power.T if self._is_of_positions else power  # (time, carriers, users)
        self._is_alive = power > 0
        self.user_power = power.sum(axis=(0, 1)) / np.maximum(self._is_alive.sum(axis=(0, 1)), 1)
        if delay:
            length = time_step(() if self._is_of_positions else scan.first.time_shape, delay, "each drawn user")
            has_earlier = (np.arange(times) % length >= delay)[:, None, None]
            self._is_alive = self._is_alive & np.roll(self._is_alive, delay, axis=0) & has_earlier
        alive = self._is_alive.sum(axis=2)
        self._snapshots, self._too_empty = np.argwhere(alive >= drawn), int(((alive < drawn) & (alive > 0)).sum())
        if not len(self._snapshots):
            raise InputError(f"--draw-users is {drawn}, but {scan.name} has only {alive.max()} users that are not zero")

    def _user_size(self, each: int | tuple[int, ...] | None) -> int:
        scan = self.scan
        sizes = set(each if isinstance(each, tuple) else [each] if each else scan.users or ())
        if not sizes:
            is_one_user = scan.first.sizes["time"] > 1 and scan.rows <= _MOST_USER_ANTENNAS
            sizes = {scan.rows if is_one_user else 1}
            taken = "one user's antennas, at many positions" if is_one_user else "single-antenna users"
            self._doubts += [Warn.users_assumed(f"the {scan.rows} rows were taken as {taken}; see --user-antennas")] * (
                scan.rows > 1
            )
        size = sizes.pop()
        if sizes or any(sum(file.users) % size for file in scan.files):
            raise InputError(f"--draw-users needs users of one size that fill the {scan.rows} rows (--user-antennas)")
        if scan.users and set(scan.users) != {size}:
            self._doubts.append(
                Warn.users_regrouped(f"the file's users were regrouped as the flags say, with {size} antennas each")
            )
        return size

    def _matrix(self, time: int, carrier: int, users: np.ndarray) -> np.ndarray:
        places = [(user, 0) if self._is_of_positions else (time, user * self._each) for user in users.tolist()]
        return np.concatenate(
            [self.scan.rows_at(t * self._carriers + carrier, row, self._each) for t, row in places], 1
        )

    def read(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `Trace.read`. A draw depends only on the seed and the update's number."""
        drawn = np.empty((len(numbers), len(self.users)), int)
        shape = (self.scan.first.shape[0], sum(self.users), self.scan.antennas)
        truth, earlier = np.empty((2, len(numbers), *shape), complex)
        for i, number in enumerate(numbers.tolist()):
            random = np.random.RandomState(np.random.SeedSequence([self._seed, _PURPOSE, number]).generate_state(4))
            time, carrier = self._snapshots[random.randint(len(self._snapshots))].tolist()
            drawn[i] = random.choice(np.flatnonzero(self._is_alive[time, carrier]), len(self.users), replace=False)
            truth[i] = self._matrix(time, carrier, drawn[i])
            earlier[i] = self._matrix(time - self._delay, carrier, drawn[i]) if self._delay else truth[i]
        truth = self.scan.on_grid(truth)
        return truth, self.scan.on_grid(earlier) if self._delay else truth, drawn

    def warnings(self) -> list[str]:
        left_out = [
            Warn.empty_snapshots(
                f"left out {self._too_empty} snapshots with fewer than {len(self.users)} users that are not zero"
            )
        ]
        return self.scan.warnings() + self._doubts + left_out * bool(self._too_empty)

    def report(self) -> dict[str, Any]:
        pool = {"users": int((self.user_power > 0).sum()), "zero_users": int((self.user_power == 0).sum())}
        pool |= {"drawn": len(self.users), "of_positions": self._is_of_positions}
        figures = {"snapshots": len(self._snapshots), "skipped": 0, "unwritten": self._too_empty, "pool": pool}
        return self.scan.describe() | figures
