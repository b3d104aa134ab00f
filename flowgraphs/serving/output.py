"""Turns the DAC's output into items on the output sockets."""

import math
from typing import Any

import numpy as np

from ...blocks.kernels.fixed_point import to_fixed_point
from ...blocks.machinery.timeline import Timeline
from ...blocks.ports import Span
from ...blocks.wire.gr_stream import Tag
from ...blocks.wire.outlet import Outlet
from .live_graph import LiveGraph

_HEADROOM = 1.25  # over the outermost level at the nominal step, for α and for stronger antennas


def _fitting_full_scale(dac: Any, streams: int, antennas: int) -> float:
    power = np.full(antennas, streams / antennas)
    if dac.bank is None:
        return 6 * math.sqrt(power[0] / 2)
    nominal = dac.bank.calibrate(power)
    outermost = float((nominal.alpha * nominal.step * (2.0 ** (dac.bank.bits - 1) - 0.5)).max())
    # Shaping turns the input down and α up; per-antenna steps follow the strongest antenna.
    return outermost * _HEADROOM * (1.5 if dac.quantizer == "shaped" else 1) * (2 if dac.gamma == "per-antenna" else 1)


class TxOutput:
    def __init__(self, graph: LiveGraph, sample_format: str, full_scale: float | None) -> None:
        signals, self._format, self._granule = graph.plan.signals, sample_format, graph.granule
        self.antennas, self._expansion = signals["dac.tx"].shape[0], signals["dac.tx"].expansion
        self.full_scale: float | None = None
        if sample_format != "fc32":
            streams = signals["symbols.symbols"].shape[0]
            self.full_scale = full_scale or _fitting_full_scale(graph.dac, streams, self.antennas)
        self._port = "codes" if self.full_scale and signals["dac.codes"].dtype == "int8" else "tx"
        graph.dac.wanted |= {self._port, "state"}
        self.outlets: list[Outlet] = []
        self.saturated, self._produced, self._timeline = 0, 0, Timeline()
        self._tags: list[Tag] = []  # counted from the next output sample

    def send(self, values: dict[str, Any], start: int, tags: list[Tag]) -> None:
        """Queue the output for the symbols from `start`, with their tags."""
        items = values[f"dac.{self._port}"]
        span = Span(self._produced, self._produced + len(items))
        for tag in tags:  # with OFDM, a tag goes to the first sample of its symbol
            index = int((start + tag.item) // self._granule * self._granule * self._expansion)
            self._tags.append(Tag(index - span.start, tag.fields))
        due = [tag for tag in self._tags if tag.item < span.size]
        self._tags = [Tag(tag.item - span.size, tag.fields) for tag in self._tags if tag.item >= span.size]
        if self.full_scale:
            segments = self._timeline.advance(span, state=values["dac.state"])
            state = segments.held["state"]
            scales = state.value * state.extra["alpha"][:, None] if self._port == "codes" else np.ones_like(state.value)
            items, saturated = to_fixed_point(items, segments.edges, scales / self.full_scale, self._format)
            self.saturated += saturated
        self._produced = span.stop
        parts = np.ascontiguousarray(items.swapaxes(0, 1)) if len(self.outlets) > 1 else [items]
        for outlet, part in zip(self.outlets, parts, strict=True):
            outlet.put(part, due)
            outlet.flush()
