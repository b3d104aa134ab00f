"""Takes a block through the samples that GNU Radio's scheduler offers, as far as its updates cover them."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ...blocks.core.declarations import role_of, still_holds
from ...blocks.core.ports import Updates
from ...blocks.kernels.silence import invalid_rows
from ...common.rounding import round_up
from ...flowgraphs.live.full_scale import FullScale
from ...flowgraphs.live.schedule import Schedule
from ..catalogue.making import Made
from ..catalogue.offers import Offer
from ..catalogue.stations import Station
from .flowgraph_group import FlowgraphGroup
from .messages import Publisher
from .stream import Stream

ENDED = -1  # GNU Radio's WORK_DONE


class WorkLoop:
    """`gateway` is the block's C++ side. Output that finds no room waits in `backlog`."""

    def __init__(
        self,
        gateway: Any,
        offer: Offer,
        made: Made,
        stream: Stream,
        schedules: dict[str, Schedule],
        publisher: Publisher,
    ) -> None:
        self._gateway, self._offer, self._block, self._made = gateway, offer, made.block, made
        self.stream, self._schedules, self._publisher = stream, schedules, publisher
        self.scale = FullScale(made.block.graph if isinstance(made.block, Station) else None)
        self.backlog: list[np.ndarray] = []
        self.awaited_port: str | None = None
        self.unfilled = 0  # samples that wait for the rest of their OFDM symbol
        self.invalid = 0
        self._width = math.prod(made.inputs[made.stream_inputs[0]].shape) if made.stream_inputs else 0
        self._rate, self._passes_nan, self._feeds_a_radio = 0.0, False, False

    def needed(self) -> int:
        """How many samples each input must offer before another call is of use."""
        if self.backlog:
            return 0
        return self.unfilled + 1 if self.stream.intake.frame > 1 else self._block.granule

    def resume(self, group: FlowgraphGroup) -> None:
        self._passes_nan = self._offer.mutes_nan or (self._offer.entry.is_before_dacs and group.has_dac)
        self._feeds_a_radio = not group.has_air
        signal = next(iter(self._block.output_signals.values()), None)
        if role_of(self._block) == "dac" and signal and signal.grid:  # so that it may still switch to whole symbols
            self._block.position = round_up(self._block.position, signal.grid.symbol_length)
        self._after_a_jump(self.stream.realign(group.origin))

    def _after_a_jump(self, missing: int) -> None:
        if self._offer.is_clocked:
            self._publisher.run_clock_to(self._block.position + self.stream.shift)
            self.stream.shift = 0
        if missing and self._offer.is_recorder:
            self._block.note_gap(missing)  # type: ignore[attr-defined]

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int | None:
        """What `general_work` returns; None if there was nothing to do."""
        if not self.backlog:
            available = [len(items) for items in inputs]
            self.stream.read_tags(self._gateway.get_tags_in_range, available)
            missing, skips = self.stream.follow_stated_index(available)
            if missing:
                self._after_a_jump(missing)
            for port, count in enumerate(skips):
                self._gateway.consume(port, count)
            if skips:
                return 0
            if (taken := self._advance(inputs, outputs)) <= 0 and not self.backlog:
                return taken or None
            self._gateway.consume_each(taken)
            if not outputs:
                return taken
        count = min(len(self.backlog[0]), *map(len, outputs))
        for out, items in zip(outputs, self.backlog, strict=True):
            out[:count] = items[:count].reshape(count, *out.shape[1:])
        self.backlog = [items[count:].copy() for items in self.backlog if len(items) > count]
        self.stream.written += count
        return count

    def _advance(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        """Process as much as there are samples, room and updates for. Returns how many samples that took."""
        block, stream = self._block, self.stream
        length = min((signal.length for signal in block.output_signals.values() if signal.length), default=math.inf)
        if block.position >= length:
            return ENDED
        ignored = block.unused_inputs() if still_holds(block, "unused_inputs") else ()
        horizons = {port: box.horizon(stream.index, stream.is_in_a_burst) for port, box in self._schedules.items()}
        used = {port: self._schedules[port] for port in horizons if port not in ignored}
        self.awaited_port = next((port for port in used if horizons[port] <= stream.index), None)
        lacks_any = self.awaited_port and not used[self.awaited_port].held
        if self._offer.sounds and (lacks_any or block.graph.frames.is_inside_a_filler):  # type: ignore[attr-defined]
            self.backlog = self._output_items(block.sound_only(), 0)[: len(outputs)]  # type: ignore[attr-defined]
            return 0
        if self.awaited_port:
            return 0
        horizon = min((horizons[port] for port in used), default=math.inf)
        room = min((max(int(len(out) / stream.ratio), block.granule) for out in outputs), default=math.inf)
        most, available = min(room, horizon - stream.index, length - block.position), min(map(len, inputs), default=0)
        is_one_waiting = any(box.untimed for box in used.values())
        count = stream.next_piece(
            available, most, lambda size: _cleaned(inputs[0][:size].reshape(-1, self._width))[0], is_one_waiting
        )
        self.unfilled = available if not count and stream.intake.is_short else 0
        if not count:
            return 0
        results, fed = self._step(count, inputs)
        tags = stream.advance(count, fed)
        for tag in () if self._offer.sounds else tags:  # its frames are one unbroken stream
            for port in range(len(outputs)):
                self._gateway.add_item_tag(port, *tag)
        is_paced = all(box.held and box.held.is_paced for box in used.values())
        until = horizon if horizon == math.inf else horizon / stream.expansion
        self._publisher.publish(
            results, until, Fraction(stream.shift) / stream.expansion, is_paced, not self._offer.entry.is_untimed
        )
        self.backlog = self._output_items(results, fed)[: len(outputs)]
        return count

    def _step(self, count: int, inputs: list[np.ndarray]) -> tuple[dict[str, Any], int]:
        block, fed = self._block, self.stream.intake.padded_length(count)
        values: dict[str, np.ndarray | Updates] = {
            port: box.take(block.position) for port, box in self._schedules.items()
        }
        for number, port in enumerate([] if self._offer.is_clocked else self._made.stream_inputs):
            samples, invalid = _cleaned(inputs[number][:count].reshape(count, *self._made.inputs[port].shape))
            values[port] = samples = samples if number else self.stream.intake.ready(samples)
            if len(invalid):
                self.invalid += len(invalid)
                samples[self._wholly_invalid(invalid, count) if self._passes_nan else []] = np.nan
        return block.step(fed, values), fed

    def _wholly_invalid(self, invalid: np.ndarray, count: int) -> np.ndarray:
        """One NaN would mute its whole OFDM symbol, so it is left at zero unless the symbol holds nothing else."""
        frame = self.stream.intake.frame
        sizes = np.minimum(count - invalid // frame * frame, frame)
        return invalid[np.bincount(invalid // frame)[invalid // frame] == sizes]

    def _output_items(self, results: dict[str, Any], count: int) -> list[np.ndarray]:
        items = [results[port] for port in self._made.stream_outputs]
        if self._offer.has_full_scale and not self._made.gives_codes and (self.scale.level or self._feeds_a_radio):
            items[0] = self.scale.apply(items[0], self.stream.burst_starts)
        if self._made.has_rate:
            self._rate = results["rates"].value[-1, 2] if len(results["rates"]) else self._rate
            items.append(np.full(len(items[0]) if items else count, self._rate, np.float32))
        return items


def _cleaned(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples with zeros for those that are no usable numbers, and which those are."""
    if samples.dtype.kind not in "fc" or not len(invalid := invalid_rows(samples)):
        return samples, np.zeros(0, np.int64)
    samples = samples.copy()
    samples[invalid] = 0
    return samples, invalid
