"""A flowgraph: named blocks, and what feeds each input."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from ..blocks.core.block import Block
from ..blocks.core.interface import show_keywords
from ..blocks.parameters import RUN_PARAMETERS
from ..common.errors import InputError, refuse_unknown
from .planning.plan import make_plan
from .planning.wiring import Node
from .running.runner import run_plan

Added = TypeVar("Added", bound=Block)


class Graph:
    """Blocks joined port to port. Blocks of one stage share a thread or process; by default each has its own.

    `options` are those of `run`: `samples`, `transport`, `chunk`, `realtime`, `latency_ms`, `stages`, `keys`.
    """

    def __init__(self, **options: Any) -> None:
        """Start with no blocks."""
        self.nodes: dict[str, Node] = {}
        self.options = self._parse(options)
        self.addresses: dict[str, str] = {}  # stage: where it listens for stages on other hosts
        self.idle_warnings: list[str] = []  # about settings that were given for a block that is not there

    def add(self, name: str, block: Added, /, stage: str | None = None, **inputs: str) -> Added:
        """Add a block and return it. Each keyword names an input port, and gives "block.port" to feed it."""
        for label in (name, stage or name):
            if not (isinstance(label, str) and re.fullmatch(r"[A-Za-z_][\w-]{0,63}", label, re.ASCII)):
                raise InputError(f"{label!r} cannot name a block or stage: use letters, digits, _ and -")
        if not isinstance(block, Block):
            raise InputError(f"block {name!r} must be a Block instance, got {block!r}")
        if name in self.nodes or any(node.block is block for node in self.nodes.values()):
            raise InputError(f"block {name!r} is already in the graph")
        self.nodes[name] = Node(name, block, stage or name, inputs)
        return block

    def connect(self, name: str, /, **inputs: str) -> None:
        """Feed some input ports of a block, in place of whatever fed them."""
        refuse_unknown("block", [name], self.nodes)
        self.nodes[name].inputs |= inputs

    def check(self) -> None:
        """Raise `InputError` if the graph could not run. `run` does this too."""
        make_plan(self, self.resolved())

    def run(self, watch: Callable[[dict[str, Any]], None] | None = None, **options: Any) -> dict[str, Any]:
        """Stream to the end, or until Ctrl-C, and return the report.

        `watch` is called with the report so far a few times a second. A failing stage raises `StageError`.
        A frame that a link loses ends the run early, and the report counts it in `stream.lost_samples`.
        """
        return run_plan(make_plan(self, self.resolved(**options)), watch)

    def resolved(self, **options: Any) -> dict[str, Any]:
        defaults = {parameter.name: parameter.default for parameter in RUN_PARAMETERS}
        return defaults | self.options | self._parse(options)

    @staticmethod
    def _parse(options: dict[str, Any]) -> dict[str, Any]:
        known = {parameter.name: parameter for parameter in RUN_PARAMETERS}
        refuse_unknown("run option", options, known)
        return {name: known[name].parse(value) for name, value in options.items() if value is not None}


show_keywords(Graph.__init__, RUN_PARAMETERS)
show_keywords(Graph.run, RUN_PARAMETERS)
