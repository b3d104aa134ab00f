"""The channel and its estimate, drawn or read from a file."""

from typing import Any

import numpy as np

from ...common.rounding import divide_up
from .. import parameters as p
from ..core.ports import Signal, Span, Updates
from ..kernels.draws import stream_key
from ..kernels.fading import rayleigh
from .channel_block import CHANNEL_OUTPUTS, ChannelBlock


class ChannelSource(ChannelBlock):
    """Block fading: a new channel every `coherence` samples.

        truth = G·R^½,   estimate = truth + E

    G is i.i.d. Gaussian, R the antennas' `correlation`, and E an error of variance `csi_error`. With a `channel`
    file, the truth is its next snapshot; a file repeats when it runs out, and with `csi_delay` the estimate is of an
    earlier snapshot. With an `estimation`, E adds to the error
    of least squares on noisy pilots. On an `array`, `rician_k_db` adds a direct path from each user's direction.

    Example:
        >>> truth = ChannelSource(antennas=32, users=4, coherence=1000)(2500)["truth"]
        >>> truth.index.tolist(), truth.value.shape
        ([0, 1000, 2000], (3, 8, 32))
    """

    outputs = CHANNEL_OUTPUTS
    made_for = "narrowband"

    coherence = p.COHERENCE

    def configure(self) -> dict[str, Signal]:
        self._keys = stream_key(self.seed, "channel"), stream_key(self.seed, "estimate")
        self.open_channel()
        snapshots = self.file.count if self.file else 0
        self._is_fixed = snapshots == 1 and not self.csi_error and self.estimation == "ideal"
        self.plan_pilots(self.shape, self.coherence)
        self.check_weak_users()
        period, cycle = None if self._is_fixed else self.coherence, snapshots * self.coherence
        signal = Signal(self.shape, "complex128", self.sizes, period, cycle=cycle if snapshots > 1 else None)
        return {"estimate": signal, "truth": signal}

    def unused_settings(self) -> dict[str, str]:
        return super().unused_settings() | ({"coherence": "with a file of one snapshot"} if self._is_fixed else {})

    def _drawn(self, first: int, count: int) -> np.ndarray:
        values = self.scene.scattered(rayleigh(self._keys[0], first, (count, *self.shape), self.root))
        return values + self.scene.direct_paths(first, count) if self.scene.direct and count else values

    def process(self, span: Span) -> dict[str, Any]:
        first, stop = divide_up(span.start, self.coherence), divide_up(span.stop, self.coherence)
        numbers = np.arange(first, min(stop, 1) if self._is_fixed else stop)
        if self.file is None:
            values = known = self._drawn(first, len(numbers))
        else:
            values, known = self.file.read(numbers)
        truth = Updates(numbers * self.coherence, values)
        estimate = self.estimated(Updates(truth.index, known), first, self.seed)
        if self.csi_error:
            estimate = Updates(truth.index, self.with_errors(self._keys[1], first, estimate.value), **estimate.extra)
        return {"estimate": estimate, "truth": truth}

    def report(self) -> dict[str, Any]:
        updates = divide_up(self.position, self.coherence)
        return self.describe(self.coherence, min(updates, 1) if self._is_fixed else updates)
