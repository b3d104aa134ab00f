"""Reads what a block says about itself. The flowgraph's plan and the GNU Radio wrapper both go by this."""

import math
from inspect import isfunction
from typing import Any, Literal, NamedTuple, get_args

Role = Literal["channel", "symbols", "precode", "dac", "rf", "air", "probe", "monitor"]
Waveform = Literal["narrowband", "ofdm"]


class Operations(NamedTuple):
    """Complex multiply-adds, for each sample on a block's first sample input and each update on its first other one."""

    per_sample: float = 0.0
    per_update: float = 0.0


def fft_operations(size: int) -> float:
    """One for each butterfly of a radix-2 transform."""
    return size / 2 * math.log2(size)


def inverse_operations(streams: int, antennas: int) -> float:
    """Of Hᴴ·(H·Hᴴ + χI)⁻¹: half a product for the Gram matrix, its inverse by Cholesky, and a whole product."""
    return 1.5 * streams**2 * antennas + streams**3 / 2


ROLES: tuple[Role, ...] = get_args(Role)

_BLOCKS_PACKAGE = __name__.rsplit(".", 2)[0] + "."
_BEHAVIOUR = ("prepare", "configure", "step", "process")


class Feed(NamedTuple):
    """Where one input of a block comes from, as `Block.shortcuts` sees it."""

    name: str
    port: str
    block: Any
    inputs: dict[str, str]  # what feeds that block in turn
    is_private: bool  # nothing else reads that port, and both blocks share a stage
    is_all_here: bool  # no stage runs on another host, whose release may expect the ports as they are wired

    @property
    def source(self) -> str:
        return f"{self.name}.{self.port}"


def role_of(block: Any) -> Role | None:
    """A user's class may have a `role` of its own meaning, such as a parameter."""
    role = type(block).role
    return role if role in ROLES else None


def is_shipped(kind: type) -> bool:
    return kind.__module__.startswith(_BLOCKS_PACKAGE)


def still_holds(block: Any, declaration: str) -> bool:
    """False if a user's subclass has changed what the block does since `declaration` was made for it."""
    for kind in type(block).__mro__:
        if is_shipped(kind) or declaration in vars(kind):
            return True
        if any(method in vars(kind) for method in _BEHAVIOUR):
            return False
    return False


def is_modelled(block: Any, role: Role) -> bool:
    """Whether the block plays this role exactly as the predicted rates assume."""
    return role_of(block) == role and block.is_modelled is True and still_holds(block, "is_modelled")


def needed_metadata(block: Any) -> dict[str, tuple[str, ...]]:
    """The arrays that the updates of each input must have in their `extra`."""
    if not still_holds(block, "inputs"):
        return {}
    return {port.name: port.needs for port in block.inputs if port.needs}


def stated_operations(block: Any) -> tuple[Operations, bool]:
    """The block's arithmetic, and whether that is all of it. Older classes may use the name for something else."""
    method = getattr(type(block), "operations", None)
    stated = method(block) if isfunction(method) and method.__code__.co_argcount == 1 else None
    if not (isinstance(stated, tuple) and len(stated) == 2):
        return Operations(), False
    is_whole = still_holds(block, "operations") and getattr(block, "are_operations_whole", True)
    return Operations(*map(float, stated)), is_whole


def unused_settings(block: Any) -> dict[str, str]:
    return block.unused_settings() if still_holds(block, "unused_settings") else {}
