"""A graph whose symbols, and perhaps estimates, are handed in chunk by chunk."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ... import blocks  # type: ignore[attr-defined]
from ...blocks import parameters as p
from ...blocks.block import Block
from ...blocks.machinery.timeline import Timeline
from ...blocks.ports import Port, Signal, Span, Updates, matrix_port
from ...common.errors import InputError
from ..graph_file import GraphFile
from ..parts import Parts, find_players, required, waveform_of
from ..plan import make_plan
from ..sizing import granule
from ..stage import Chain
from ..wiring import unused_name, wired

_CHUNK = 8192  # at most; it bounds the delay from a new estimate to its first use
_FIRST_PROBED = 65536  # samples
_EXCERPT, _EXCERPT_SYMBOLS = 4096, 28


class _SymbolFeed(Block):
    inputs = (Port("like", "layout", None),)
    outputs = (Port("symbols"),)
    role = "symbols"
    chunk: np.ndarray

    def configure(self, like: Signal) -> dict[str, Signal]:
        return {"symbols": Signal(like.shape[-2:-1], users=like.users)}

    def process(self, span: Span) -> dict[str, Any]:
        return {"symbols": self.chunk}


class _CsiFeed(Block):
    outputs = (matrix_port("csi"),)
    coherence = p.COHERENCE
    chunk: Updates
    shape: tuple[int, ...]
    is_in_lockstep = False

    def unused_settings(self) -> dict[str, str]:
        return {} if self.is_in_lockstep else {"coherence": "on live estimates without --csi-lockstep"}

    def configure(self) -> dict[str, Signal]:
        return {"csi": Signal(self.shape, "complex128")}

    def process(self, span: Span) -> dict[str, Any]:
        return {"csi": self.chunk}


class LiveEstimates(NamedTuple):
    points: int  # frequencies in each
    is_in_lockstep: bool


def _feed_from_outside(file: GraphFile, settings: dict[str, Any], live: LiveEstimates | None) -> tuple[str, str | None]:
    """Put feeds in place of the graph's own sources. Returns the names of the symbol feed and the estimate feed."""
    nodes = wired(file.build(settings, with_recorders=False).nodes)
    players = find_players(nodes)
    channel, symbols = required(players, "channel", "cqa serve"), required(players, "symbols", "cqa serve")
    renamed = {port.name: "symbols" for port in symbols.block.outputs if port.kind == "samples"}
    file.replace_block(symbols.name, _SymbolFeed, {"like": f"{channel.name}.estimate"}, renamed)
    if live is None:
        if "channel" in channel.block.parameters() and "channel" not in channel.block.values:
            raise InputError("give the channel with --csi-in ADDR or --channel FILE")
        return symbols.name, None
    is_ofdm = waveform_of(node.block for node in nodes.values()) == "ofdm"
    if live.points > 1 and not is_ofdm:
        raise InputError("--csi-points needs --waveform ofdm")
    csi = unused_name("csi", file.blocks)
    file.replace_block(channel.name, blocks.OfdmChannelFeed if is_ofdm else blocks.ChannelFeed, {"csi": csi}, {})
    own = file.blocks[channel.name]["values"]
    file.blocks[csi] = {"type": _CsiFeed, "stage": channel.stage, "inputs": {}, "values": dict(own)}
    own["csi_points"] = live.points
    return symbols.name, csi


class LiveGraph:
    """The base station, or with `probed` what emulates the air and the users. `live` is None for a channel file."""

    def __init__(self, source: str | None, settings: dict[str, Any], live: LiveEstimates | None, probed: bool) -> None:
        file = GraphFile(source, settings.get("waveform"))
        symbols, csi = _feed_from_outside(file, settings, live)
        graph = file.build(settings, with_recorders=not probed)
        self._symbols: Any = graph.nodes[symbols].block
        self.csi: Any = None
        if live and csi:
            feed: Any = graph.nodes[csi].block
            channel: Any = next(node.block for node in graph.nodes.values() if node.inputs.get("csi") == csi)
            feed.shape, feed.is_in_lockstep = channel.csi_shape, live.is_in_lockstep
            self.csi = feed

        def chosen(parts: Parts) -> Iterable[str]:
            return parts.emulation if probed else graph.nodes.keys() - parts.emulation

        options = graph.resolved(transport="direct", chunk=graph.options.get("chunk", _CHUNK))
        self.plan = make_plan(graph, options, chosen)
        self.chain = Chain(self.plan)
        self.streams = self._symbols.output_signals["symbols"].shape[0]
        self.granule = granule(self.plan.signals.values())

    @property
    def samples(self) -> int:
        return self.chain.position

    def step(self, symbols: np.ndarray, estimates: Updates | None) -> dict[str, Any]:
        """What every port carries for the next symbols. `estimates` are those that start within them."""
        self._symbols.chunk = symbols
        if self.csi:
            self.csi.chunk = estimates
        return self.chain.step(len(symbols), {})


class ExcerptProbe:
    """Emulates the air and the users on excerpts of the stream, which costs far less than on all of it.

    It takes the first 65,536 samples, then one excerpt in `every`, as one unbroken stream of its own.
    """

    def __init__(self, emulator: LiveGraph, every: int) -> None:
        self.emulator, self._every, self._timeline = emulator, every, Timeline()
        self._length = _EXCERPT_SYMBOLS * emulator.granule if emulator.plan.parts.waveform == "ofdm" else _EXCERPT
        self._resumes_at = 0

    def watch(self, start: int, symbols: np.ndarray, estimates: Updates | None) -> None:
        at, stop = start, start + len(symbols)
        while at < stop:
            number = at // self._length
            end = min((number + 1) * self._length, stop)
            due = None
            if estimates is not None:
                segments = self._timeline.advance(Span(at, end), csi=estimates if at == start else estimates[:0])
                due = segments.fresh("csi") if at == self._resumes_at else segments.held["csi"]
            if number * self._length < _FIRST_PROBED or number % self._every == 0:
                shifted = None if due is None else due.at(due.index - at + self.emulator.samples)
                self.emulator.step(symbols[at - start : end - start], shifted)
                self._resumes_at = end
            at = end
