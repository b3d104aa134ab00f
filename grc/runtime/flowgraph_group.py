"""The native blocks that run in one flowgraph. They agree on the stream's index, and end together."""

import math
import threading
from fractions import Fraction
from typing import Any, NamedTuple

import pmt
from gnuradio import gr

from ...common.rounding import round_up

_lock = threading.Lock()
running: dict[int, Any] = {}  # from a block's start to its stop


class Frontier(NamedTuple):
    """How far the stream had come at one block when it stopped, in symbol vectors."""

    reached: Fraction
    is_on_the_grid: bool  # its count includes the padding of OFDM symbols
    padding: int
    frame: int


class Origin(NamedTuple):
    """The index of the first sample after a start."""

    of_symbols: int
    on_the_grid: int


def agree(frontiers: list[Frontier]) -> Origin:
    """A restart empties every buffer, so all blocks go on with one sample: the first that nobody has had."""
    symbols = math.ceil(max((each.reached for each in frontiers if not each.is_on_the_grid), default=0))
    padded = [symbols + each.padding for each in frontiers] + [each.reached for each in frontiers]
    return Origin(symbols, round_up(math.ceil(max(padded, default=0)), math.lcm(*(each.frame for each in frontiers))))


class FlowgraphGroup:
    def __init__(self, members: list[Any]) -> None:
        self._streaming = {member.alias() for member in members if member.stream}
        self._streams = [member.stream for member in members if member.stream]
        self.origin = agree([member.stream.frontier for member in members if member.stream])
        self.has_air = any(member.role == "air" for member in members)
        self.has_dac = any(member.mutes_nan for member in members)
        self.has_sounding = any(port.name == "pilots" for member in members for port in member.block.outputs)
        self.probe_rows = [member.rows for member in members if member.rows and member.role == "probe"]
        self._to_end = _first_of_the_message_chains(members)

    def reached(self) -> float:
        """Where the slowest stream stands, in symbol vectors."""
        return min((stream.index / stream.expansion for stream in self._streams), default=-1)

    def furthest(self) -> int:
        """Where the fastest stream stands, in symbol vectors."""
        return int(max((stream.index / stream.expansion for stream in self._streams), default=0))

    @property
    def have_streams_ended(self) -> bool:
        return bool(self._streams) and not self._streaming

    def note_end(self, alias: str) -> None:
        """GNU Radio passes an end on only downstream, so what feeds us estimates would run for ever."""
        with _lock:
            is_last = self._streaming == {alias}
            self._streaming.discard(alias)
        if is_last and self._to_end:
            _end(self._to_end)


def join(block: Any) -> FlowgraphGroup:
    """Call this once a block runs: by then all blocks of its flowgraph have started."""
    with _lock:
        if block.group is None:
            members = _connected(block, [each for each in list(running.values()) if each.group is None])
            group = FlowgraphGroup(members)
            for member in members:
                member.group = group
        return block.group


def _connected(block: Any, candidates: list[Any]) -> list[Any]:
    pairs: set[tuple[Any, Any]] = set()
    for each in candidates:
        around = each.topology
        pairs |= {(edge.source, edge.target) for edge in around.stream_edges + around.message_edges}
        pairs |= {(each.alias(), name) for name, _ in each.subscribers}
        if around.owner is not None and not around.stream_edges + around.message_edges:  # a hierarchical block's
            pairs.add((each.alias(), id(around.owner)))
    found, size = {block.alias()}, 0
    while len(found) > size:
        size = len(found)
        found |= {name for pair in pairs if not found.isdisjoint(pair) for name in pair}
    return [each for each in candidates if each.alias() in found]


def _first_of_the_message_chains(members: list[Any]) -> list[str]:
    """Our blocks that outside estimates enter, and the stock blocks that do nothing but feed ours messages."""
    fed = {name for each in members for name, _ in each.subscribers}
    first = [each.alias() for each in members if not each.stream and each.alias() not in fed]
    messages = {edge for each in members for edge in each.topology.message_edges}
    streaming = {name for each in members for edge in each.topology.stream_edges for name in edge[::2]}
    ending = {each.alias() for each in members}
    while feeders := {
        name
        for name in {edge.source for edge in messages} - streaming - ending
        if all(edge.target in ending for edge in messages if edge.source == name)
    }:
        first, ending = first + sorted(feeders), ending | feeders
    return first


def _end(aliases: list[str]) -> None:
    """Only a publisher can reach a block by its name."""
    herald, port = gr.basic_block("cqa herald", None, None), pmt.intern("done")
    herald.message_port_register_out(port)
    for alias in aliases:
        herald.message_port_sub(port, pmt.cons(pmt.intern(alias), pmt.intern("system")))
    herald.message_port_pub(port, pmt.cons(port, pmt.from_long(1)))
