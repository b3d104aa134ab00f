"""Brings the samples of a file to a radio's level. One gain serves the whole file, so they wait until all are known."""

import contextlib
import math
import os
import tempfile
from collections.abc import Callable
from typing import IO

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from ..kernels.buffers import aligned
from ..kernels.fixed_point import FORMATS, largest_rail, limit, row_powers, to_fixed_point
from ..parameters import LEVEL_DBFS
from .radio_level import LevelTally, count_muted

_BLOCK_BYTES = 2**25  # so that each of a thousand files still gets a good piece
_CLOSE_DB = 0.15


class FileLevel(LevelTally):
    """`raw` is the type of a radio's file, or None. With neither that nor a level, samples are only metered."""

    def __init__(
        self, path: str, antennas: int, raw: str | None, level_dbfs: float | None, write: Callable[[np.ndarray], None]
    ) -> None:
        super().__init__()
        self._path, self._antennas, self._raw, self._level_dbfs, self._write = path, antennas, raw, level_dbfs, write
        self._folder = os.path.dirname(os.path.realpath(path))
        self._store: IO[bytes] | None = None
        self._given = LevelTally()  # of the samples as they came
        self._peak = 0.0
        self.waiting = 0
        self.full_scale: float | None = None  # the level that is written as 1, once that is settled

    def append(self, tx: np.ndarray) -> None:
        tx = np.ascontiguousarray(tx, np.complex64)
        if self._raw or self._level_dbfs is not None:
            self._keep(tx)
        else:
            self._write(self._scaled(tx))

    def _keep(self, tx: np.ndarray) -> None:
        # Sample by sample, so that the gain does not depend on the chunks.
        self._given.energy += float(row_powers(tx).sum()) * self._antennas
        if not math.isfinite(self._given.energy):
            raise InputError(f"{self._path} is for a radio, but the samples hold NaN, infinite or huge values")
        self._given.counted += tx.size - count_muted(tx)
        self._peak = max(self._peak, largest_rail(tx))
        try:
            self._store = self._store or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._store.write(tx.reshape(-1).view(np.uint8).data)
            self._store.flush()
        except OSError as error:
            raise OSError(error.errno, f"cannot write {self._path}: {error.strerror}") from None
        self.waiting += len(tx)

    def write_out(self) -> None:
        """Write what waits. The first samples that are not silent settle the gain, also for any that follow."""
        if not self._store:
            return
        if self.full_scale is None and (given_dbfs := self._given.measured_dbfs) is not None:
            if self._level_dbfs is not None:
                self.full_scale = 10 ** ((given_dbfs - self._level_dbfs) / 20)
            elif self._raw in FORMATS:
                self.full_scale = self._peak
        self._store.seek(0)
        while data := self._store.read(max(_BLOCK_BYTES // (8 * self._antennas), 1) * 8 * self._antennas):
            self._write(self._scaled(np.frombuffer(data, np.complex64).reshape(-1, self._antennas)))
        self.close()

    def _scaled(self, tx: np.ndarray) -> np.ndarray:
        self.leave_out_muted(tx)
        level = self.full_scale or 1.0
        if self._raw in FORMATS:
            out, metered = to_fixed_point(tx, np.array([0, len(tx)]), np.full((1, tx.shape[1]), 1 / level), self._raw)
            if self._level_dbfs is not None:
                self.note_rounding(float(row_powers(tx).sum()) * self._antennas / level**2, metered)
        else:
            out = aligned(tx.shape, np.complex64) if self.full_scale else tx
            metered = limit(tx, level, out if self.full_scale else None)
        self.add(metered, tx.size)
        if metered.saturated and self._level_dbfs is not None:
            self.note_clipping(metered, self._level_dbfs, self._peak / level)
        return out

    def close(self) -> None:
        store, self._store, self.waiting = self._store, None, 0
        if store:
            with contextlib.suppress(OSError):  # a full disk has been reported
                store.close()

    def warnings(self) -> list[str]:
        found, cure = self.level_warnings(), f"set {LEVEL_DBFS.label}"
        if self._level_dbfs is None and self._raw in FORMATS:
            text = f"the integers of {self._path} are fitted to its peak, so other bits give it another power"
            found.append(Warn.level_follows_bits(f"{text}; to compare resolutions, {cure}", "file"))
        if self._level_dbfs is None and self._raw and self.saturated:
            harm = "were clipped" if self.full_scale else "lie beyond ±1, where a radio would clip them"
            found.append(
                Warn.saturated(f"in {self._path}, {self.share_of_values(self.saturated)} {harm}; {cure}", "file")
            )
        level, asked = self.measured_dbfs, self._level_dbfs
        if not found and level is not None and asked is not None and abs(level - asked) > _CLOSE_DB:
            text = f"{self._path} is at {level:.1f} dBFS, as its gain was settled at the stream's first stop"
            found.append(Warn.level_missed(text, "file"))
        return found
