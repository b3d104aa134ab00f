"""Reads what a block says about itself. The flowgraph's plan and the GNU Radio wrapper both go by this."""

import math
from collections.abc import Collection, Iterator
from inspect import isfunction
from types import FunctionType
from typing import Any, Literal, NamedTuple, get_args

Role = Literal["channel", "symbols", "precode", "dac", "rf", "air", "probe", "monitor"]
Waveform = Literal["narrowband", "ofdm", "sampled"]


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
_BEHAVIOUR = {"prepare", "configure", "step", "process"}
_BOOKKEEPING = {"__init__", "set", "start", "finish", "warn", "report", "urgent_warnings", "operations"}
_BOOKKEEPING |= {"unused_settings", "unused_inputs"}


class Feed(NamedTuple):
    """Where one input of a block comes from, as `Block.shortcuts` sees it."""

    name: str
    port: str
    block: Any
    inputs: dict[str, str]  # what feeds that block in turn
    is_private: bool  # nothing else reads that port, and both blocks share a stage
    is_all_here: bool  # no stage runs on another host, whose version may expect the ports as they are wired
    read_outputs: frozenset[str] = frozenset()  # that block's ports that some input is wired to

    @property
    def source(self) -> str:
        return f"{self.name}.{self.port}"


def role_of(block: Any) -> Role | None:
    """A user's class may have a `role` of its own meaning, such as a parameter."""
    role = type(block).role
    return role if role in ROLES else None


def is_shipped(kind: type) -> bool:
    return kind.__module__.startswith(_BLOCKS_PACKAGE)


def _replacements(thing: Any, declaration: str) -> Iterator[str]:
    """The methods that a user's classes have replaced since `declaration` was last made."""
    bases = type(thing).__mro__
    for at, kind in enumerate(bases):
        if is_shipped(kind) or declaration in vars(kind):
            return
        for name in vars(kind):
            if any(isinstance(vars(base).get(name), FunctionType | property) for base in bases[at + 1 :]):
                yield name


def still_holds(block: Any, declaration: str) -> bool:
    """False if a user's subclass has changed how the block treats its ports since `declaration` was made for it."""
    return _BEHAVIOUR.isdisjoint(_replacements(block, declaration))


def claims(thing: Any, claim: str, despite: Collection[str] = ()) -> bool:
    """Whether a block or a quantizer makes a claim about its output, such as `is_modelled`.

    A subclass inherits it only while it replaces no method that could touch the samples, or none but `despite`.
    """
    if getattr(thing, claim, False) is not True:
        return False
    return all(name in _BOOKKEEPING or name in despite for name in _replacements(thing, claim))


def is_modelled(block: Any) -> bool:
    """Whether the block does exactly what the predicted rates, and the transmitter's EVM, assume."""
    return claims(block, "is_modelled")


def needed_metadata(block: Any) -> dict[str, tuple[str, ...]]:
    """The arrays that the updates of each input must have in their `extra`."""
    if not still_holds(block, "inputs"):
        return {}
    return {port.name: port.needs for port in block.inputs if port.needs}


def stated_operations(block: Any) -> tuple[Operations, bool]:
    """The block's arithmetic, and whether that is all of it. A user's class may use the name for something else."""
    method = getattr(type(block), "operations", None)
    stated = method(block) if isfunction(method) and method.__code__.co_argcount == 1 else None
    if not (isinstance(stated, tuple) and len(stated) == 2):
        return Operations(), False
    is_whole = still_holds(block, "operations") and getattr(block, "are_operations_whole", True)
    return Operations(*map(float, stated)), is_whole


def unused_settings(block: Any) -> dict[str, str]:
    return block.unused_settings() if still_holds(block, "unused_settings") else {}
