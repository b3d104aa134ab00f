"""Samples that are not yet worked out, because their one reader can do that better along with its own work."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .ports import Signal, Updates
from .roles import Placement

if TYPE_CHECKING:  # every block imports this, and not every block needs numba
    from ..kernels.quantize import Converted


class Deferred:
    """Stands in for the complex64 array on a port, within one stage and one chunk."""

    shape: tuple[int, ...]

    def __len__(self) -> int:
        return self.shape[0]

    def values(self, threads: int = 1) -> np.ndarray:
        raise NotImplementedError

    def rounded(self, edges: np.ndarray, state: Updates, quiet: float, threads: int) -> "Converted | None":
        """The nearest int8 codes, for a DAC bank with this `state` in each segment; or None if it must see the values.

        It must see any sample that may have no rail above `quiet`.
        """
        return None


def worked_out(samples: np.ndarray | Deferred, threads: int = 1) -> np.ndarray:
    return samples.values(threads) if isinstance(samples, Deferred) else samples


class Deferring:
    """For shipped blocks. One `defers` where a port that may be deferred goes only to one that takes that."""

    may_defer: ClassVar[str | None] = None  # an output
    takes_deferred: ClassVar[str | None] = None  # an input
    defers = False
    spare_threads = 1

    def prepare(self, **inputs: Signal) -> dict[str, Signal]:
        self.defers = False  # an earlier plan may have set it
        return super().prepare(**inputs)  # type: ignore[misc]

    def take_placement(self, placement: Placement) -> None:
        self.defers, self.spare_threads = placement.defers, placement.spare_threads

    def hand_on(self, samples: Deferred) -> np.ndarray | Deferred:
        return samples if self.defers else samples.values(self.spare_threads)
