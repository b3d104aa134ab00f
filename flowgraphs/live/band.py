"""Finds a live waveform's band before its first samples go out."""

import time
from collections.abc import Callable

import numpy as np

from ...blocks.kernels.silence import empty_rows
from ...blocks.waveform.occupancy import LOOKED_AT, occupied_share
from .level import leading

_PATIENCE_S = 0.25  # a cellular stack may send no more until it has heard back


class BandFinder:
    """Lets silence pass, and holds what follows until it has seen enough. `tell` gets the share of the sample rate."""

    def __init__(self, tell: Callable[[float], None]) -> None:
        self._tell, self._is_found = tell, False
        self._waiting_since: float | None = None

    def admit(self, count: int, to_edge: float, peek: Callable[[int], np.ndarray]) -> int:
        """How many of the next `count` samples may go on now. Their burst ends after `to_edge`."""
        if self._is_found:
            return count
        if silence := leading(empty_rows(peek(count), 0)):
            return silence
        wanted, self._waiting_since = int(min(to_edge, LOOKED_AT)), self._waiting_since or time.monotonic()
        if len(ahead := peek(wanted)) < wanted and time.monotonic() < self._waiting_since + _PATIENCE_S:
            return 0
        if share := occupied_share(ahead):
            self._is_found = True
            self._tell(share)
        return count
