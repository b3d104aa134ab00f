"""Fits the DACs' output to a radio, which takes I and Q up to ±1, and meters what goes out."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...blocks.io.radio_level import LevelTally
from ...blocks.kernels.buffers import aligned
from ...blocks.kernels.fixed_point import FORMATS, largest_rail, limit, row_powers, to_fixed_point
from ...common.errors import InputError
from ...common.notices import Warn
from .live_graph import LiveGraph
from .steady_power import SteadyPower

SCALING = {"full_scale", "level_dbfs"}  # the settings of the scale, of which either takes the other's place


def refuse_both(full_scale: float | None, level_dbfs: float | None) -> None:
    if full_scale is not None and level_dbfs is not None:
        raise InputError(
            "level_dbfs (--level-dbfs) and full_scale (--full-scale) both set the output's scale; give one of them"
        )


class FullScale(LevelTally):
    """With a `level`, that level goes out as 1 and more is clipped. Without, values pass as they are.

    With `level_dbfs`, which needs the `graph` that makes the samples, `level` follows from their mean power.
    """

    def __init__(self, graph: LiveGraph | None = None) -> None:
        super().__init__()
        self._graph = graph
        self._stated: float | None = None
        self.level_dbfs: float | None = None
        self._steady: SteadyPower | None = None
        self._is_fitted = False

    @property
    def level(self) -> float | None:
        return self._level_for(self._steady.power) if self._steady else self._stated

    @property
    def settings(self) -> dict[str, float | None]:
        """What `set` takes to come back to this scale."""
        return {"full_scale": self._stated, "level_dbfs": self.level_dbfs}

    def _level_for(self, power: float) -> float:
        assert self.level_dbfs is not None
        return math.sqrt(power / 10 ** (self.level_dbfs / 10))

    def set(self, **values: float | None) -> None:
        """Either of `full_scale` and `level_dbfs` takes the other's place. None withdraws only itself."""
        full_scale, level_dbfs = values.get("full_scale"), values.get("level_dbfs")
        refuse_both(full_scale, level_dbfs)
        if full_scale is None and level_dbfs is None:
            full_scale, level_dbfs = values.get("full_scale", self._stated), values.get("level_dbfs", self.level_dbfs)
        elif not self.counted:
            self._is_fitted = False
        self._stated, self.level_dbfs = full_scale, level_dbfs
        self._steady = self._steady or SteadyPower(self._graph) if self._graph and level_dbfs is not None else None

    def fit_to(self, outermost: float) -> None:
        """For integers, where nobody has stated a scale."""
        self._stated, self._is_fitted = outermost, True

    def apply(self, tx: np.ndarray, burst_starts: Sequence[int] = ()) -> np.ndarray:
        """`burst_starts` count the symbol vectors of the graph's last step."""
        self.leave_out_muted(tx)
        if (level := self.level) is None:
            self.add(limit(tx, 1.0, None), tx.size)
            return tx
        out, edges, levels = aligned(tx.shape, np.complex64), np.array([0, len(tx)]), [level]
        if self._steady and len(tx):
            edges, levels = self._pieces(row_powers(tx), burst_starts)
        for start, stop, level in zip(edges[:-1], edges[1:], levels, strict=True):
            self.add(metered := limit(part := tx[start:stop], level, out[start:stop]), part.size)
            if metered.saturated and self.level_dbfs is not None:
                self.note_clipping(metered, self.level_dbfs, largest_rail(part) / level)
        return out

    def as_integers(
        self, samples: np.ndarray, edges: np.ndarray, scales: np.ndarray, name: str, burst_starts: Sequence[int]
    ) -> np.ndarray:
        """For what `to_fixed_point` takes."""
        if samples.dtype != np.int8:  # no code stands for zero
            self.leave_out_muted(samples)
        if self.level_dbfs is None or not len(samples):
            items, metered = to_fixed_point(samples, edges, scales / (self.level or 1), name)
        else:
            cuts, levels = self._pieces(powers := row_powers(samples, edges, scales), burst_starts)
            joined = np.union1d(edges, cuts)
            segment, piece = (each.searchsorted(joined[:-1], "right") - 1 for each in (edges, cuts))
            edges, scales = joined, scales[segment] / np.array(levels)[piece, None]
            is_overwritten = samples.dtype == FORMATS[name]
            items, metered = to_fixed_point(samples.copy() if is_overwritten else samples, edges, scales, name)
            if metered.saturated:
                self.note_clipping(metered, self.level_dbfs, largest_rail(samples, edges, scales))
            meant = np.add.reduceat(powers, cuts[:-1]) @ np.power(levels, -2)
            self.note_rounding(samples.shape[1] * float(meant), metered)
        self.add(metered, items.size // 2)
        return items

    def _pieces(self, powers: np.ndarray, burst_starts: Sequence[int]) -> tuple[np.ndarray, list[float]]:
        assert self._steady
        edges, held = self._steady.follow(powers, burst_starts)
        return np.array(edges), [self._level_for(power) for power in held]

    def describe(self) -> str:
        """To follow the name of the samples' format."""
        if self.level_dbfs is not None:
            return f" at {self.level_dbfs:g} dBFS"
        return f", full scale {self.level:.6g}" if self.level else ""

    def figures(self) -> dict[str, Any]:
        return {"saturated": self.saturated, "full_scale": self.level, "level_dbfs": self.measured_dbfs}

    def warnings(self, outermost: Callable[[], float | None]) -> list[str]:
        """`outermost` tells how far the DACs' levels reach, if that is known."""
        found = self.level_warnings() + (self._steady.warnings() if self._steady else [])
        if self._is_fitted:
            found.append(
                Warn.level_follows_bits(
                    "the integers are fitted to the DACs' outer levels, so a run with other bits goes out at another "
                    "power, by 8 dB from 1 bit to 4; to compare resolutions, set level_dbfs (--level-dbfs)"
                )
            )
        if self.saturated > self.saturated_at_level:
            found.append(self._beyond_full_scale(outermost()))
        return found

    def _beyond_full_scale(self, outermost: float | None) -> str:
        found = self.share_of_values(self.saturated - self.saturated_at_level)
        enough = f"; the DACs' levels reach {outermost:.3g}" if outermost else ""
        if self.level is None:
            cure = "level_dbfs (--level-dbfs) or " * bool(self._graph) + "full_scale (--full-scale)"
            return Warn.saturated(f"{found} lie beyond ±1, where a radio would clip them; set {cure}{enough}", "±1")
        return Warn.saturated(f"{found} passed the full scale; raise full_scale (--full-scale){enough}")
