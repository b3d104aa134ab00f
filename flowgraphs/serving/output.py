"""Turns the DACs' output, and what the emulated users receive, into the items and tags that go out."""

from typing import Any

import numpy as np

from ...blocks.core.ports import Span
from ...blocks.core.timeline import Timeline
from ...blocks.dac.reader import has_short_codes
from ...common.errors import InputError
from ...hw_models.dac import dac_levels
from ..live.bursts import Bursts, Framing, Mark
from ..live.full_scale import FullScale
from ..live.live_graph import LiveGraph
from ..wire.gr_stream import Tag, with_value


class Output:
    """The samples of one port."""

    def __init__(self, graph: LiveGraph, port: str, bursts: Bursts) -> None:
        self._port, self._bursts, sent = port, bursts, graph.plan.signals[port]
        if len(sent.shape) != 1 or sent.dtype != "complex64":
            raise InputError(f"{port} carries {sent.dtype} items of {sent.shape}, not a vector of complex64")
        self.antennas, self.expansion = sent.shape[0], sent.expansion
        self._framing = Framing.of(graph.granule, sent.expansion, sent.delay, graph.ring_out)
        self._produced = 0
        self._tags: list[Tag] = []  # counted from the stream's start

    @property
    def ports(self) -> list[str]:
        """What the plan must make for it."""
        return [self._port]

    def convert(self, values: dict[str, Any], start: int, marks: list[Mark]) -> tuple[np.ndarray, list[Tag]]:
        """The output for the symbols from `start`, and the tags on it."""
        items = values[self._port]
        span = Span(self._produced, self._produced + len(items))
        self._produced = span.stop
        items = self._formatted(items, span, values, marks)
        return items, self._due_tags(span, start, marks) if marks or self._tags else []

    def _due_tags(self, span: Span, start: int, marks: list[Mark]) -> list[Tag]:
        packets = self._bursts.packet_starts(marks)
        for mark in marks:
            stated = self._bursts.length_of(mark)
            index, length = self._framing.move(mark, start + mark.sample, stated, mark.sample in packets)
            is_changed = length is not None and length != stated
            self._tags.append(Tag(index, with_value(mark.original, length or 0) if is_changed else mark.original))
        due = [Tag(tag.item - span.start, tag.fields) for tag in self._tags if tag.item < span.stop]
        self._tags = [tag for tag in self._tags if tag.item >= span.stop]
        return sorted(due, key=lambda tag: tag.item)

    def _formatted(self, items: np.ndarray, span: Span, values: dict[str, Any], marks: list[Mark]) -> np.ndarray:
        return items


class TxOutput(Output):
    def __init__(
        self, graph: LiveGraph, sample_format: str, full_scale: float | None, level_dbfs: float | None, bursts: Bursts
    ) -> None:
        plan, self._format = graph.plan, sample_format
        dac = plan.parts.block_for("dac", "cqa serve")
        super().__init__(graph, str(plan.parts.transmitted.port), bursts)
        self._state_port: str | None = None
        self.scale, self._timeline = FullScale(graph), Timeline()
        self.scale.set(full_scale=full_scale, level_dbfs=level_dbfs)
        if sample_format != "fc32":
            if not self.scale.level:
                if not (outermost := graph.outermost_level()):
                    raise InputError(
                        f"block {dac.name!r} does not say how far its levels reach; give --level-dbfs or --full-scale"
                    )
                self.scale.fit_to(outermost)
            is_read = any(f"{dac.name}.codes" in node.inputs.values() for node in plan.nodes)  # see `codes_for_levels`
            if not is_read and has_short_codes(dac.block, self._port.removeprefix(f"{dac.name}.")):
                self._port, self._state_port = f"{dac.name}.codes", f"{dac.name}.state"  # fewer bytes to convert
                plan.any_dtype.add(self._port)

    @property
    def ports(self) -> list[str]:
        return list(filter(None, (self._port, self._state_port)))

    def _formatted(self, items: np.ndarray, span: Span, values: dict[str, Any], marks: list[Mark]) -> np.ndarray:
        burst_starts = self._bursts.starts(marks)
        if self._format == "fc32":
            return self.scale.apply(items, burst_starts)
        edges, scales = np.array([0, span.size]), np.ones((1, self.antennas))
        if self._state_port:
            segments = self._timeline.advance(span, state=values[self._state_port])
            state = segments.held["state"]
            if items.dtype.kind == "i":
                edges, scales = segments.edges, state.value * state.extra["alpha"][:, None]
            if items.dtype != np.int8:  # a command has set more than 8 bits, none, or muting
                rails = items if items.dtype.kind == "f" else dac_levels(items, 1.0)
                items = np.ascontiguousarray(rails, np.float32).view(np.complex64)[..., 0]
        return self.scale.as_integers(items, edges, scales, self._format, burst_starts)
