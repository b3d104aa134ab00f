"""What a runner attaches to a block, so that `set` is safe and takes effect while the graph streams."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ...common.errors import InputError
from .signal import Signal


@dataclass(frozen=True)
class Harness:
    """The default is that of a block outside any run."""

    lock: Any = field(default_factory=contextlib.nullcontext)  # held for each chunk
    fixed: dict[str, Signal] = field(default_factory=dict)  # the outputs that other blocks are set up for
    any_dtype: frozenset[str] = frozenset()  # those whose readers take a change of type
    forward: Callable[[dict[str, Any]], None] | None = None  # to the copy that streams in another process

    def check_outputs(self, outputs: dict[str, Signal]) -> None:
        for port, before in self.fixed.items():
            for aspect in ("shape", "dtype", "users", "expansion", "delays"):
                old, new = getattr(before, aspect), getattr(outputs[port], aspect)
                if old != new and not (aspect == "dtype" and port in self.any_dtype):
                    raise InputError(f"the {aspect} of port {port!r} cannot change from {old} to {new} during a run")
