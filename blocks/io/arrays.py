"""Blocks that join a graph to arrays in the calling program."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputError
from ..core.block import Block
from ..core.ports import Port, Signal, Span, Updates
from ..core.roles import Placement
from ..kernels.silence import with_silence


def _finite(values: ArrayLike, dtype: type, what: str) -> np.ndarray:
    array: np.ndarray = np.ascontiguousarray(values, dtype)
    if array.ndim < 2 or not array.size or not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, with time on axis 0; got shape {array.shape}")
    return array


class ArraySource(Block):
    """Streams an array (samples, width) as complex64. The run is as long as the array.

        out[t] = samples[t]

    Example:
        >>> ArraySource([[1], [2], [3]])(2)["out"].tolist()
        [[(1+0j)], [(2+0j)]]
    """

    outputs = (Port("out", shape="width"),)
    ends_in_silence = True
    _rings_out = False

    def __init__(self, samples: ArrayLike) -> None:
        super().__init__()
        self._samples = _finite(samples, np.complex64, "samples")

    def configure(self) -> dict[str, Signal]:
        return {"out": Signal(self._samples.shape[1:], length=len(self._samples))}

    def take_placement(self, placement: Placement) -> None:
        self._rings_out = placement.rings_out

    def process(self, span: Span) -> dict[str, Any]:
        samples = self._samples[span.start : span.stop]
        return {"out": with_silence(samples, span.size) if self._rings_out else samples}


class UpdateSource(Block):
    """Streams matrices, such as channels, each from its own sample index.

        out = matrices[i]   for index[i] ≤ t < index[i + 1]

    Example:
        >>> source = UpdateSource([0, 70], [[[1, 2]], [[3, 4]]])
        >>> source(50)["out"].index.tolist(), source(50)["out"].index.tolist()
        ([0], [70])
    """

    outputs = (Port("out", "updates", "complex128", shape="rows, columns", carries=()),)

    def __init__(self, index: ArrayLike, matrices: ArrayLike) -> None:
        super().__init__()
        self._updates = Updates(index, _finite(matrices, np.complex128, "matrices"))
        if self._updates.index[0] != 0 or (np.diff(self._updates.index) <= 0).any():
            raise InputError(f"update indices must rise from 0, got {self._updates.index}")

    def configure(self) -> dict[str, Signal]:
        return {"out": Signal(self._updates.value.shape[1:], "complex128")}

    def process(self, span: Span) -> dict[str, Any]:
        return {"out": self._updates[slice(*self._updates.index.searchsorted(span))]}


class ArraySink(Block):
    """Keeps whatever reaches it.

        sink.samples[t] = samples[t],   sink.updates = every update, in order

    Example:
        >>> sink = ArraySink()
        >>> _ = sink(samples=[[1, 2]]), sink(samples=[[3, 4]])
        >>> sink.samples.tolist()
        [[1, 2], [3, 4]]
    """

    inputs = (
        Port("samples", dtype=None, optional=True, shape="…"),
        Port("updates", "updates", None, optional=True, shape="…"),
    )
    runs_in_caller = True

    def start(self) -> None:
        self._samples: list[np.ndarray] = []
        self._updates: list[Updates] = []

    def process(self, span: Span, samples: np.ndarray | None = None, updates: Updates | None = None) -> dict[str, Any]:
        if samples is not None:
            self._samples.append(samples.copy())
        if updates is not None:
            self._updates.append(updates)
        return {}

    @property
    def samples(self) -> np.ndarray:
        return np.concatenate(self._samples)

    @property
    def updates(self) -> Updates:
        return Updates.join(self._updates).described((self.signals or {}).get("updates"))
