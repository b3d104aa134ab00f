"""Fits the DACs' output to a radio, which takes I and Q up to ±1."""

import numpy as np

from ...blocks.kernels.fixed_point import count_beyond, limit
from ...common.notices import Warn


class FullScale:
    """With a `level`, that level goes out as 1 and more is clipped. Without, values pass as they are."""

    def __init__(self, level: float | None) -> None:
        self.level = level
        self.saturated = self.values = 0

    def apply(self, tx: np.ndarray) -> np.ndarray:
        if self.level is None:
            self.count(count_beyond(tx), 2 * tx.size)
            return tx
        tx, saturated = limit(tx, self.level)
        self.count(saturated, 2 * tx.size)
        return tx

    def count(self, saturated: int, values: int) -> None:
        self.saturated, self.values = self.saturated + saturated, self.values + values

    def warnings(self, outermost: float | None = None) -> list[str]:
        """`outermost` is how far the DACs' levels reach, if that is known."""
        if not self.saturated:
            return []
        found = f"{self.saturated:,} values ({self.saturated / self.values:.2%})"
        enough = f"; the DACs' levels reach {outermost:.3g}" if outermost else ""
        if self.level is None:
            return [
                Warn.saturated(
                    f"{found} lie beyond ±1, where a radio would clip them; set full_scale (--full-scale){enough}", "±1"
                )
            ]
        return [Warn.saturated(f"{found} passed the full scale; raise full_scale (--full-scale){enough}")]
