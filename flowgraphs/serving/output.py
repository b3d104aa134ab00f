"""Turns the DAC's output into items on the output sockets."""

from typing import Any

import numpy as np

from ...blocks.kernels.fixed_point import to_fixed_point
from ...blocks.machinery.declarations import is_modelled
from ...blocks.machinery.timeline import Timeline
from ...blocks.ports import Span
from ...blocks.wire.gr_stream import Tag
from ...blocks.wire.outlet import Outlet
from ...common.errors import InputError
from .live_graph import LiveGraph


class TxOutput:
    def __init__(self, graph: LiveGraph, sample_format: str, full_scale: float | None) -> None:
        plan, self._format, self._granule = graph.plan, sample_format, graph.granule
        dac, self._port = plan.parts.player("dac", "cqa serve"), str(plan.parts.transmitted.port)
        sent = plan.signals[self._port]
        if len(sent.shape) != 1 or sent.dtype != "complex64":
            raise InputError(f"{self._port} carries {sent.dtype} items of {sent.shape}, not a vector of complex64")
        self.antennas, self._expansion = sent.shape[0], sent.expansion
        self.full_scale: float | None = None
        self._state_port: str | None = None
        if sample_format != "fc32":
            if not (full_scale or hasattr(dac.block, "outermost_level")):
                raise InputError(f"block {dac.name!r} does not say how far its levels reach; give --full-scale")
            self.full_scale = full_scale or dac.block.outermost_level()  # type: ignore[attr-defined]
            is_straight = self._port == f"{dac.name}.tx" and is_modelled(dac.block, "dac")
            if is_straight and plan.signals[f"{dac.name}.codes"].dtype == "int8":  # fewer bytes to convert
                self._port, self._state_port = f"{dac.name}.codes", f"{dac.name}.state"
        for port in filter(None, (self._port, self._state_port)):
            plan.expose(port)
        self.outlets: list[Outlet] = []
        self.saturated, self._produced, self._timeline = 0, 0, Timeline()
        self._tags: list[Tag] = []  # counted from the next output sample

    def send(self, values: dict[str, Any], start: int, tags: list[Tag]) -> None:
        """Queue the output for the symbols from `start`, with their tags."""
        items = values[self._port]
        span = Span(self._produced, self._produced + len(items))
        for tag in tags:  # with OFDM, a tag goes to the first sample of its symbol
            index = int((start + tag.item) // self._granule * self._granule * self._expansion)
            self._tags.append(Tag(index - span.start, tag.fields))
        due = [tag for tag in self._tags if tag.item < span.size]
        self._tags = [Tag(tag.item - span.size, tag.fields) for tag in self._tags if tag.item >= span.size]
        if self.full_scale:
            edges, scales = np.array([0, span.size]), np.ones((1, self.antennas))
            if self._state_port:
                segments = self._timeline.advance(span, state=values[self._state_port])
                state = segments.held["state"]
                edges, scales = segments.edges, state.value * state.extra["alpha"][:, None]
            items, saturated = to_fixed_point(items, edges, scales / self.full_scale, self._format)
            self.saturated += saturated
        self._produced = span.stop
        parts = np.ascontiguousarray(items.swapaxes(0, 1)) if len(self.outlets) > 1 else [items]
        for outlet, part in zip(self.outlets, parts, strict=True):
            outlet.put(part, due)
            outlet.flush()
