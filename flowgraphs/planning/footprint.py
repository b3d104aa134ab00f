"""Estimates the memory that a plan will take, from its signals and its parts.

Every block counts with what its ports carry. The shipped parts add their working space, as so many copies of an
update, a symbol or a window. Those factors were measured; the benchmarks compare them with real peaks.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...blocks import parameters as p
from ...blocks.core.declarations import is_shipped
from ...blocks.core.ports import Signal
from ...blocks.core.roles import DacInterface, setting
from ...blocks.kernels.simd import DOUBLES, FLOATS
from ...blocks.parameters.kinds import Parameter
from ...blocks.waveform.wideband import overlapping_blocks
from ...common.rounding import round_up
from .plan import Plan
from .wiring import Node, owner

_SINGLE, _DOUBLE = 8, 16  # bytes of a complex number
_CHUNKS_UNDER_WAY = 4  # between the first stage and the last
_LONGEST_WINDOW = {"narrowband": 4096, "sampled": 2**15}  # samples that a probe measures at once
_LONGEST_OFDM_WINDOW = 64  # symbols


class Need(NamedTuple):
    size: float  # bytes
    stage: str
    grows_with: tuple[Parameter, ...]
    shrinks_with: tuple[Parameter, ...] = ()


class Footprint:
    """For a run of so many `samples`, perhaps without end, in chunks of this size."""

    def __init__(self, plan: Plan, chunk: int, samples: float) -> None:
        self._plan, self._chunk, self._samples = plan, min(chunk, samples), samples
        self._nodes = {node.name: node for node in plan.nodes}
        is_direct = plan.options["transport"] == "direct"
        self._under_way = min(1 if is_direct else _CHUNKS_UNDER_WAY, math.ceil(min(samples / chunk, 2**20)))
        self._is_ofdm, self._is_sampled = (plan.parts.waveform == name for name in ("ofdm", "sampled"))
        band = (p.SUBCARRIERS,) if self._is_ofdm else (p.DELAY_SPREAD,) if self._is_sampled else ()
        self._of_updates = (p.ANTENNAS, p.USERS, *band), (p.GROUP,) * self._is_ofdm
        self._of_signals = (p.ANTENNAS, p.OVERSAMPLING) if band else (p.ANTENNAS,)

    def needs(self) -> Iterator[Need]:
        for node in self._plan.nodes:
            yield from self._on_ports(node)
        roles = self._plan.parts.roles
        estimate = roles.channel and roles.channel.block.output_signals.get("estimate")
        if not estimate or len(estimate.shape) < 2:
            return
        self._estimate, (self._streams, self._antennas) = estimate, estimate.shape[-2:]
        parts = (
            (roles.channel, self._channel),
            (roles.dac, self._dac),
            (roles.air, self._air),
            (roles.probe, self._probe),
        )
        for player, part in parts:
            if player and player.name in self._nodes and is_shipped(type(player.block)):
                yield from part(player)
        for node in self._plan.nodes:
            if is_shipped(type(node.block)):
                yield from self._design(node)
                yield from self._added_by_settings(node)

    def _updates(self, signal: Signal, chunks: int = 1) -> float:
        """How many exist at once: those of so many chunks, and the one before."""
        if not signal.period:
            return 1 if self._samples < math.inf else 2  # one holds throughout, or they come from outside
        period = signal.period / signal.expansion
        return min(math.ceil(chunks * self._chunk / period) + 1, math.ceil(min(self._samples / period, 2**40)))

    def _is_cut(self, signal: Signal) -> bool:
        """Whether chunks span two updates. Each reader then joins them in a copy."""
        period = signal.period / signal.expansion if signal.period else math.inf
        is_in_step = signal.period and (period % self._chunk == 0 or self._chunk % period == 0)
        return self._updates(signal) > 1 and (self._is_sampled or not is_in_step)

    def _on_ports(self, node: Node) -> Iterator[Need]:
        signals, kinds = self._plan.signals, self._plan.kinds
        for port in (f"{node.name}.{name}" for name in node.block.wanted):
            signal = signals[port]
            if kinds[port] == "updates":
                yield Need(self._updates(signal, self._under_way) * signal.item_bytes, node.stage, *self._of_updates)
            elif not node.placement.defers:
                yield Need(1.5 * self._chunk * signal.expansion * signal.item_bytes, node.stage, self._of_signals)
        has_samples = bool(node.sources("samples"))
        for port in node.inputs.values():
            signal, is_linked = signals[port], self._nodes[owner(port)].stage != node.stage
            if kinds[port] == "updates":
                size = self._updates(signal) * signal.item_bytes
                if has_samples and self._is_cut(signal):
                    yield Need(1.5 * size, node.stage, *self._of_updates)
                if is_linked and self._plan.options["transport"] in ("ipc", "tcp"):
                    yield Need(size, node.stage, *self._of_updates)
            elif is_linked and self._under_way > 1:
                size = self._chunk * signal.expansion * signal.item_bytes
                yield Need((self._under_way - 1) * size, node.stage, self._of_signals)

    @property
    def _sent(self) -> Signal:
        return self._plan.signals.get(str(self._plan.parts.transmitted.port), Signal((self._antennas,)))

    @property
    def _frequencies(self) -> int:
        """On which a channel's response is worked out, however its precoders are grouped."""
        return self._sent.grid.subcarriers if self._sent.grid else math.prod(self._estimate.shape[:-2])

    @property
    def _response_bytes(self) -> int:
        return _DOUBLE * self._frequencies * self._streams * self._antennas

    @property
    def _symbol_bytes(self) -> int:
        """Of an OFDM symbol on all antennas, or of a block that stands for one in a sampled waveform."""
        grid, band = self._sent.grid, self._sent.band
        if band:
            grid, _ = overlapping_blocks(band, self._frequencies // 2 + 1)
        return _SINGLE * grid.symbol_length * self._antennas if grid else 0

    def _channel(self, node: Node) -> Iterator[Need]:
        sizes, _ = self._of_updates
        if setting(node.block, "estimation", "ideal") != "ideal":
            yield Need(3 * self._response_bytes, node.stage, sizes)
        if setting(node.block, "correlation"):
            yield Need(3 * _DOUBLE * self._antennas**2, node.stage, (p.ANTENNAS,))
        if setting(node.block, "doppler"):  # the fading's own state, and a response for each symbol of a batch
            size = 20 * node.block.output_signals["truth"].item_bytes + 6 * self._response_bytes
            yield Need(size, node.stage, sizes)

    def _design(self, node: Node) -> Iterator[Need]:
        streams, antennas, update = self._streams, self._antennas, self._estimate.item_bytes
        if node.has_output("beams"):  # it works on a channel in each SIMD lane, however few there are
            yield Need(DOUBLES * _DOUBLE * streams * (4 * antennas + 7 * streams), node.stage, (p.ANTENNAS, p.USERS))
            if setting(node.block, "precoder") == "rbd-aware":
                yield Need(4 * update, node.stage, *self._of_updates)
        if node.has_output("filters"):
            yield Need(4 * update, node.stage, *self._of_updates)
        if setting(node.block, "allocation") == "bussgang":  # on a flat channel, it nudges each stream's power
            covariances = math.prod(self._estimate.shape[:-2]) * antennas**2
            size = 2 * _SINGLE * covariances if self._sent.is_wideband else 3 * _DOUBLE * streams**3
            yield Need(size, node.stage, (p.ANTENNAS, p.USERS))

    def _dac(self, node: Node) -> Iterator[Need]:
        if not self._sent.is_wideband:
            return
        yield Need(2 * self._symbol_bytes, node.stage, self._of_signals)
        yield Need(_SINGLE * self._frequencies * self._streams * self._antennas, node.stage, *self._of_updates)
        if DacInterface(node.block).symbol_batch > 1:  # it shapes batches of symbols, and tunes itself on others
            yield Need(40 * self._symbol_bytes, node.stage, self._of_signals)
            yield Need(4 * self._response_bytes, node.stage, *self._of_updates)

    def _air(self, node: Node) -> Iterator[Need]:
        if self._sent.is_wideband:  # the response is packed for whole SIMD registers of receivers
            packed = _SINGLE * self._frequencies * round_up(self._streams, FLOATS) * self._antennas
            yield Need(packed, node.stage, self._of_updates[0])
            yield Need(4 * self._symbol_bytes, node.stage, self._of_signals)
            yield Need(_SINGLE * self._chunk * self._antennas, node.stage, (p.ANTENNAS,))

    def _probe(self, node: Node) -> Iterator[Need]:
        longest = _LONGEST_WINDOW.get(self._plan.parts.waveform) or _LONGEST_OFDM_WINDOW * self._frequencies
        window = _SINGLE * self._streams * min(longest, self._estimate.period or longest, self._samples)
        yield Need(10 * window * (self._sent.expansion if self._is_sampled else 1), node.stage, (p.USERS, p.COHERENCE))
        if not node.placement.no_prediction and setting(node.block, "predict", not self._sent.is_wideband):
            covariances = self._frequencies if self._is_ofdm else 2
            yield Need(_SINGLE * covariances * self._antennas**2, node.stage, (p.ANTENNAS,))

    def _added_by_settings(self, node: Node) -> Iterator[Need]:
        if "peak_db" in node.block.parameters() and node.has_output("x"):
            yield Need(30 * self._symbol_bytes, node.stage, self._of_signals)
            yield Need(2 * self._response_bytes, node.stage, *self._of_updates)
        if node.name in self._plan.parts.rf:
            yield Need(10 * self._symbol_bytes, node.stage, self._of_signals)
        if "sounding_period" in node.block.parameters() and (frame := setting(node.block, "frame")):
            header = _DOUBLE * frame.sounding_steps * frame.step_samples * frame.transmitters
            yield Need(4 * header, node.stage, (p.ANTENNAS, p.PILOT_LENGTH))
