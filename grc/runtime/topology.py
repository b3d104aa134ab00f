"""What a native block can learn of its flowgraph: who owns it, what it is wired to, and what lies in the buffers.

GNU Radio tells a block none of this. But `connect` asks each block for its C++ side, and so shows itself.
"""

import inspect
import time
import weakref
from typing import Any, NamedTuple

from gnuradio import gr

_QUIET_S, _LONGEST_WAIT_S = 0.015, 0.3
# The scheduler holds no Python reference to a block, and crashes if the last one goes. A top block holds its own
# blocks for us. These have another owner, which may be dropped while they are still in use.
_kept_for_good: dict[int, Any] = {}


class Edge(NamedTuple):
    source: str  # a block's alias
    output: str
    target: str
    input: str


def _edges(listing: str) -> list[Edge]:
    ends = (line.partition("->") for line in listing.splitlines())
    return [Edge(*source.rpartition(":")[::2], *target.rpartition(":")[::2]) for source, _, target in ends]


def _connecting_call() -> dict[str, Any] | None:
    """The variables of the `connect` or `msg_connect` that is under way."""
    frame = inspect.currentframe()
    for _ in range(6):
        if frame and frame.f_code.co_name == "wrapped" and isinstance(frame.f_locals.get("self"), gr.hier_block2):
            return frame.f_locals
        frame = frame and frame.f_back
    return None


def _free_buffers(reference: Any) -> None:
    """A block keeps its buffers after its flowgraph has gone."""
    block = reference()
    if block is not None and block.topology.owner is None and not block.is_running:
        block.topology.forget()
        if block.detail() is not None:
            block.set_detail(None)


class Topology:
    def __init__(self) -> None:
        self._owner: Any = lambda: None
        self._neighbours: list[Any] = []
        self._counters: list[tuple[Edge, bool, Any]] = []  # a stock neighbour's: whether it feeds us, and its detail
        self._counts: dict[Edge, int] = {}
        self.stream_edges: list[Edge] = []
        self.message_edges: list[Edge] = []
        self.wired_at = 0.0

    @property
    def owner(self) -> Any:
        """The top block or hierarchical block, while it lives."""
        return self._owner()

    def note_connection(self, block: Any) -> None:
        call, self.wired_at = _connecting_call(), time.monotonic()
        owner = call and call["self"]
        if isinstance(owner, gr.top_block):
            vars(owner).setdefault("_cqa_blocks", {})[id(block)] = block
        else:
            _kept_for_good[id(block)] = block
        if call is None:
            return
        if owner is not self.owner:
            self._owner = weakref.ref(owner)
            weakref.finalize(owner, _free_buffers, weakref.ref(block)).atexit = False
        for point in call.get("points", ()):
            other = point if hasattr(point, "to_basic_block") else point[0]
            if not (other is block or isinstance(other, gr.hier_block2) or any(other is n for n in self._neighbours)):
                self._neighbours.append(other)

    def forget(self) -> None:
        self._neighbours, self._counters = [], []

    def note_start(self, alias: str) -> None:
        """The flowgraph stands still while its blocks start, so its wiring is safe to read."""
        top = self.owner if isinstance(self.owner, gr.top_block) else None
        self.stream_edges = _edges(top.edge_list()) if top else []
        self.message_edges = _edges(top.msg_edge_list()) if top else []
        own = [edge for edge in self.stream_edges if alias in (edge.source, edge.target)]
        wired = {name for edge in own for name in (edge.source, edge.target)}
        self._neighbours = [other for other in self._neighbours if other.alias() in wired]
        by_name = {other.alias(): other for other in self._neighbours}
        self._counters, self._counts = [], {}
        for edge in own:
            feeds_us = edge.target == alias
            if (other := by_name.get(edge.source if feeds_us else edge.target)) is not None:
                self._counters.append((edge, feeds_us, other if hasattr(other, "topology") else other.detail()))

    def release_removed(self, started_at: float) -> None:
        """Let go of the blocks that were taken out of the flowgraph before it last started."""
        held = vars(self.owner).get("_cqa_blocks", {}) if self.owner else {}
        wired = {name for edge in self.stream_edges + self.message_edges for name in (edge.source, edge.target)}
        for key, block in list(held.items()):
            if not block.is_running and block.topology.wired_at < started_at and block.alias() not in wired:
                block.topology.forget()
                held.pop(key, None)

    def note_stop(self, is_interrupted: bool) -> None:
        """Take the stock neighbours' counts before `unlock` clears them, once their last calls have ended."""
        deadline = time.monotonic() + _LONGEST_WAIT_S
        while self._read_counters() and is_interrupted and time.monotonic() < deadline:
            time.sleep(_QUIET_S)

    def _read_counters(self) -> bool:
        """Returns whether any has moved."""
        before = dict(self._counts)
        for edge, feeds_us, detail in self._counters:
            if not hasattr(detail, "topology"):
                count = detail.nitems_written(int(edge.output)) if feeds_us else detail.nitems_read(int(edge.input))
                self._counts[edge] = max(count, self._counts.get(edge, 0))
        return self._counts != before

    def last_run(self) -> tuple[dict[int, int], list[int]]:
        """How much was written to each input, and how much each reader took of the first output, as far as is known."""
        self._read_counters()
        written, taken = {}, []
        for edge, feeds_us, other in self._counters:
            is_ours = hasattr(other, "topology")
            if feeds_us:
                written[int(edge.input)] = other.stream.final_written if is_ours else self._counts[edge]
            elif edge.output == "0":
                taken.append(other.stream.final_read[int(edge.input)] if is_ours else self._counts[edge])
        return written, taken
