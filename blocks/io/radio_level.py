"""The level of what a radio is given, in dBFS: an antenna's mean power over that of a full-scale tone."""

import math

import numpy as np

from ...common.notices import Warn
from ..kernels.fixed_point import Metered
from ..kernels.silence import empty_rows
from ..parameters import LEVEL_DBFS

_FAINTEST_RMS = 0.01  # of a DAC's output; what lies far below this is muted, though a filter may leave traces
_NOTABLE_DB = 0.15


def count_muted(tx: np.ndarray) -> int:
    """How many complex values lie in samples that are zero on every antenna."""
    return len(empty_rows(tx, _FAINTEST_RMS)) * tx.shape[1]


def in_dbfs(energy: float, count: int) -> float | None:
    return 10 * math.log10(energy / count) if energy > 0 and count > 0 else None


class LevelTally:
    """Running totals of what went out, with 1 for the full scale."""

    def __init__(self) -> None:
        self.energy = 0.0  # Σ|x|²
        self.counted = 0  # the complex values in that sum, less muted silence
        self.saturated = self.values = 0  # of I and Q
        self.saturated_at_level = 0  # those of them that were clipped under a `level_dbfs`
        self._clipping_dbfs, self._unclipped_dbfs = -math.inf, math.inf
        self._meant = self._got = 0.0  # the energy before and after rounding, under a `level_dbfs`

    def add(self, metered: Metered, count: int) -> None:
        """For `count` complex values."""
        self.energy, self.counted = self.energy + metered.energy, self.counted + count
        self.saturated, self.values = self.saturated + metered.saturated, self.values + 2 * count

    def note_clipping(self, metered: Metered, level_dbfs: float, peak: float) -> None:
        """For values that were added, and whose largest I or Q was `peak` before it was clipped."""
        self.saturated_at_level, self._clipping_dbfs = self.saturated_at_level + metered.saturated, level_dbfs
        self._unclipped_dbfs = min(self._unclipped_dbfs, level_dbfs - 20 * math.log10(peak))

    def note_rounding(self, meant: float, metered: Metered) -> None:
        """A DAC's few levels may all be rounded one way."""
        if not metered.saturated:
            self._meant, self._got = self._meant + meant, self._got + metered.energy

    def leave_out_muted(self, tx: np.ndarray) -> None:
        """For the DACs' levels, before their scaled values are added."""
        self.counted -= count_muted(tx)

    @property
    def measured_dbfs(self) -> float | None:
        return in_dbfs(self.energy, self.counted)

    def share_of_values(self, count: int) -> str:
        return f"{count:,} values ({count / self.values:.2%})"

    def level_warnings(self) -> list[str]:
        return self._clipping_warnings() + self._rounding_warnings()

    def _rounding_warnings(self) -> list[str]:
        if not self._meant or abs(off_db := 10 * math.log10(max(self._got / self._meant, 1e-10))) < _NOTABLE_DB:
            return []
        harm = f"moves the power by {off_db:+.1f} dB" if self._got else "leaves only zeros"
        text = f"rounding to integers {harm}, as they are too coarse at this level; raise {LEVEL_DBFS.label}"
        return [Warn.level_missed(f"{text}, or use a format with more bits", "rounding")]

    def _clipping_warnings(self) -> list[str]:
        if not self.saturated_at_level:
            return []
        safe = math.floor(10 * self._unclipped_dbfs - 0.01) / 10
        return [
            Warn.saturated(
                f"{self.share_of_values(self.saturated_at_level)} were clipped at {self._clipping_dbfs:g} dBFS; "
                f"lower {LEVEL_DBFS.label} by {self._clipping_dbfs - safe:.1f} dB, to {safe:g}",
                "level_dbfs",
            )
        ]
