"""A shipped graph whose symbols, and perhaps estimates, are handed in chunk by chunk."""

from typing import Any

import numpy as np

from ... import blocks  # type: ignore[attr-defined]
from ...blocks import parameters as p
from ...blocks.block import Block
from ...blocks.machinery.timeline import Timeline
from ...blocks.ports import Port, Signal, Span, Updates, matrix_port
from ...common.errors import InputError
from ..graph_file import GraphFile
from ..plan import make_plan
from ..stage import Chain

_CHUNK = 8192  # at most; it bounds the delay from a new estimate to its first use
_FIRST_PROBED = 65536  # samples
_EXCERPT, _EXCERPT_SYMBOLS = 4096, 28


class _SymbolFeed(Block):
    inputs = (Port("like", "layout", None),)
    outputs = (Port("symbols"),)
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

    def configure(self) -> dict[str, Signal]:
        return {"csi": Signal(self.shape, "complex128")}

    def process(self, span: Span) -> dict[str, Any]:
        return {"csi": self.chunk}


class LiveGraph:
    """The transmitter, or with `probed` the whole emulator. `csi_points` is None where a file gives the channel."""

    def __init__(self, source: str | None, settings: dict[str, Any], csi_points: int | None, probed: bool) -> None:
        file = GraphFile(source, settings.get("waveform"))
        if not file.blocks.keys() >= {"channel", "symbols", "dac"}:
            raise InputError("a graph to serve needs blocks named channel, symbols and dac")
        self.is_ofdm = "fft_size" in file.blocks["channel"]["type"].parameters()
        file.blocks["symbols"]["type"] = _SymbolFeed
        if csi_points:
            if csi_points > 1 and not self.is_ofdm:
                raise InputError("--csi-points needs --waveform ofdm")
            feed = blocks.OfdmChannelFeed if self.is_ofdm else blocks.ChannelFeed
            file.blocks["channel"] |= {"type": feed, "inputs": {"csi": "csi.csi"}}
            file.blocks["channel"]["values"]["csi_points"] = csi_points
            file.blocks["csi"] = {"type": _CsiFeed, "stage": "design", "inputs": {}, "values": {}}
        graph = file.build(settings, with_recorders=not probed)
        self._symbols: Any = graph.nodes["symbols"].block
        self.csi: Any = graph.nodes["csi"].block if csi_points else None
        if self.csi:
            self.csi.shape = graph.nodes["channel"].block.csi_shape  # type: ignore[attr-defined]
        if not probed:
            for name in graph.nodes.keys() & {"air", "spectrum", "demodulator", "probe"}:
                del graph.nodes[name]
        self.plan = make_plan(graph, graph.resolved(transport="direct", chunk=graph.options.get("chunk", _CHUNK)))
        self.chain, self.samples = Chain(self.plan), 0
        self.dac: Any = next(node.block for node in self.plan.nodes if node.name == "dac")
        self.granule = max(signal.multiple for signal in self.plan.signals.values())

    def step(self, symbols: np.ndarray, estimates: Updates | None) -> dict[str, Any]:
        """What every port carries for the next symbols. `estimates` are those that start within them."""
        self._symbols.chunk = symbols
        if self.csi:
            self.csi.chunk = estimates
        self.samples += len(symbols)
        return self.chain.step(len(symbols), {})


class ExcerptProbe:
    """Emulates the air and the users on excerpts of the stream, which costs far less than on all of it.

    It takes the first 65,536 samples, then one excerpt in `every`, as one unbroken stream of its own.
    """

    def __init__(self, emulator: LiveGraph, every: int) -> None:
        self.emulator, self._every, self._timeline = emulator, every, Timeline()
        self._length = _EXCERPT_SYMBOLS * emulator.granule if emulator.is_ofdm else _EXCERPT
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
