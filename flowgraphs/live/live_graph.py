"""A graph whose symbols, and perhaps estimates, are handed in chunk by chunk, and whose settings can change."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ... import blocks  # type: ignore[attr-defined]
from ...blocks import parameters as p
from ...blocks.channel.file_block import FileBlock
from ...blocks.core.block import Block, changed_settings
from ...blocks.core.declarations import unused_settings
from ...blocks.core.ports import Port, Signal, Span, Updates, matrix_port
from ...blocks.core.roles import DacInterface, setting
from ...blocks.dac.output import UNEVEN
from ...blocks.parameters import GROUPS
from ...blocks.quantizers import load_quantizers
from ...blocks.waveform.grid import GridBlock
from ...blocks.waveform.limited import SPECTRAL_LIMITS
from ...common.compiler.schedule import compiling_together
from ...common.errors import InputError, errors_about
from ...common.notices import Warn, leaving_out
from ..graph_file import GraphFile
from ..planning.connections import pilot_warnings
from ..planning.memory_fit import fitted_to_memory
from ..planning.parts import Parts, find_roles, required, waveform_of
from ..planning.plan import make_plan
from ..planning.predictions import hand_on_noise
from ..planning.sizing import granule
from ..planning.wiring import Node, unused_name, wired
from ..running.stage import Chain
from .intake import OwnWaveform
from .sounding import Frames, add_sounding

_CHUNK = 8192  # at most; it bounds the delay from a new estimate to its first use
_FEEDS = {"narrowband": "ChannelFeed", "ofdm": "OfdmChannelFeed", "sampled": "SampledChannelFeed"}
Part = Literal["station", "emulation", "all"]
# These shape the graph or its ports, or other blocks were set up by them.
_FIXED_GROUPS = ("OFDM", "transmitter test", "recording", "run")
FIXED = {each.name for group in _FIXED_GROUPS for each in GROUPS[group]} - {"doppler", "seed", "level_dbfs"}


class _SymbolFeed(Block):
    inputs = (Port("like", "layout", None),)
    outputs = (Port("symbols"),)
    role = "symbols"
    input_level = p.INPUT_LEVEL  # for whoever hands the symbols in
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
    points: int | None  # frequencies in each; None for one on every subcarrier
    is_in_lockstep: bool


class SoundingRequest(NamedTuple):
    period: int | None  # None for the default


def _feed_from_outside(
    file: GraphFile, settings: dict[str, Any], live: LiveEstimates | None, may_draw: bool
) -> tuple[str, str | None]:
    """Put feeds in place of the graph's own sources. Returns the names of the symbol feed and the estimate feed."""
    nodes = wired(file.build(settings, with_recorders=False).nodes)
    roles = find_roles(nodes)
    channel, symbols = required(roles, "channel", "cqa serve"), required(roles, "symbols", "cqa serve")
    renamed = {port.name: "symbols" for port in symbols.block.outputs if port.kind == "samples"}
    file.replace_block(symbols.name, _SymbolFeed, {"like": f"{channel.name}.estimate"}, renamed)
    if live is None:
        if not may_draw and "channel" in channel.block.parameters() and "channel" not in channel.block.values:
            raise InputError(
                "give the channel with --csi-in ADDR or --channel FILE, or use --sounding with --rx-in ADDR; "
                "a drawn one is for the emulated users of --rx-out"
            )
        return symbols.name, None
    waveform = waveform_of(node.block for node in nodes.values()) or "narrowband"
    if (live.points or 1) > 1 and waveform == "narrowband":
        raise InputError("--csi-points needs --waveform ofdm or sampled")
    grids = (node.block.make_grid() for node in nodes.values() if isinstance(node.block, GridBlock))
    csi = unused_name("csi", file.blocks)
    file.replace_block(channel.name, getattr(blocks, _FEEDS[waveform]), {"csi": csi}, {})
    own = file.blocks[channel.name]["values"]
    file.blocks[csi] = {"type": _CsiFeed, "stage": channel.stage, "inputs": {}, "values": dict(own)}
    own["csi_points"] = live.points or (next(grids).subcarriers if waveform == "ofdm" else 1)
    return symbols.name, csi


class LiveGraph:
    """The base station, or what emulates the air and the users, or both. `live` is None for the graph's own channel."""

    @compiling_together()
    def __init__(
        self,
        source: str | None,
        settings: dict[str, Any],
        live: LiveEstimates | None,
        part: Part,
        sounded: SoundingRequest | None = None,
        has_air: bool = False,
    ) -> None:
        """A station that `has_air` also gives what the emulated users receive."""
        self.file, sounding = GraphFile(source, settings.get("waveform")), None
        if sounded:
            roles = find_roles(wired(self.file.build(settings, with_recorders=False).nodes))
            sounding = add_sounding(self.file, roles, sounded.period)
        symbols, csi = _feed_from_outside(self.file, settings, live, may_draw=part == "all" or has_air)
        graph = self.file.build(settings, with_recorders=part != "emulation")
        self.feed: Any = graph.nodes[symbols].block
        self.csi: Any = None
        if live and csi:
            feed: Any = graph.nodes[csi].block
            channel: Any = next(node.block for node in graph.nodes.values() if node.inputs.get("csi") == csi)
            feed.shape, feed.is_in_lockstep = channel.csi_shape, live.is_in_lockstep
            self.csi = feed

        def chosen(parts: Parts) -> Iterable[str]:
            if part == "emulation":
                return parts.emulation
            recorders = {name for name, node in graph.nodes.items() if "save_rx" in node.block.values}
            air = {parts.block_for("air", "what the users receive").name} if has_air else set()
            return graph.nodes.keys() - parts.emulation | air | recorders

        options = graph.resolved(transport="direct", chunk=graph.options.get("chunk", _CHUNK))
        self.plan = fitted_to_memory(make_plan(graph, options, None if part == "all" else chosen), math.inf)
        if self.csi:  # the feeds read single precision as it is, which spares a pass over each estimate
            self.plan.any_dtype.add(f"{csi}.csi")
        self.chain = Chain(self.plan)
        self.streams = self.feed.output_signals["symbols"].shape[0]
        self.granule = granule(self.plan.signals.values())
        # The silence that follows a burst. An emulator's OFDM receivers have the whole of a symbol without it.
        self.ring_out = self.plan.parts.lag.ring_out * (part == "station" or self.plan.parts.waveform == "sampled")
        self.frames: Frames | None = None
        if sounding:
            self._check_sounding(graph.nodes[sounding].block)

    def _check_sounding(self, block: Any) -> None:
        self.frames = Frames(block.frame)
        dac = self.plan.parts.block_for("dac", "sounding").block
        self.check_pilots()
        # The predictions are those of the emulation, which runs apart and without the frames.
        self.plan.warnings[:] = leaving_out(self.plan.warnings, Warn.no_prediction)
        if any(setting(dac, name) is not None for name in SPECTRAL_LIMITS):
            self.plan.warnings.append(
                Warn.aclr_of_pilots("ACLR: pilots have only two levels, and do not keep the limits")
            )

    def check_pilots(self) -> None:
        """Refuse DACs that would send each antenna's pilots at another level."""
        if self.frames:
            dac = self.plan.parts.block_for("dac", "sounding").block
            bank, gamma = DacInterface(dac).bank, setting(dac, "gamma")
            if bank and (np.ptp(bank.bits) or gamma == "per-antenna" or isinstance(gamma, tuple)):
                raise InputError(UNEVEN)

    def note_bent_pilots(self) -> list[str]:
        """The warning, if a change has given DACs that know of no pilots a quantizer that bends them."""
        nodes, dac = {node.name: node for node in self.plan.nodes}, self.plan.parts.roles.dac
        if not (dac and dac.name in nodes):
            return []
        found = [text for text in pilot_warnings(nodes, nodes[dac.name]) if text not in self.plan.warnings]
        for text in found:
            dac.block.warn(text)
        return found

    @compiling_together()
    def compile_ahead(self) -> None:
        """Load the quantizers and schemes that a command may ask for, so that the stream never waits for numba."""
        from ...blocks.kernels import design_aware  # noqa: F401
        from ...blocks.precoding import mercury  # noqa: F401

        load_quantizers(self.plan.parts.waveform != "narrowband")

    @property
    def samples(self) -> int:
        """The symbols that were handed in."""
        return self.frames.taken if self.frames else self.chain.position

    def own_waveform(self, *others: "LiveGraph") -> OwnWaveform | None:
        """For the intake of a sampled waveform. The `others` get the same samples, and so the same band."""
        if self.plan.parts.waveform != "sampled":
            return None

        def tell_band(share: float) -> None:
            for graph in (self, *others):
                graph._take_band(share)

        is_open = setting(self._channel, "awaits_band", False)
        return OwnWaveform(tell_band if is_open else None)

    @property
    def _channel(self) -> Any:
        return self.plan.parts.block_for("channel", "a live graph").block

    def _take_band(self, share: float) -> None:
        """Every block is set up anew. No port changes its shape or delay by that."""
        self._channel.found_share, signals = share, self.plan.signals
        for node in self.plan.nodes:
            with errors_about(f"block {node.name!r}"):
                node.block.signals = (node.block.signals or {}) | {
                    port: signals[each] for port, each in node.inputs.items()
                }
                node.block.set()
            signals |= {f"{node.name}.{port}": signal for port, signal in node.block.output_signals.items()}
        hand_on_noise({node.name: node for node in self.plan.nodes})

    def start(self) -> None:
        self.plan.harness()
        self.chain.start()

    def step(self, symbols: np.ndarray, estimates: Updates | None) -> dict[str, Any]:
        """What every port carries for the next symbols. `estimates` are those that start within them."""
        return self._run(*self.frames.spread(symbols, estimates)) if self.frames else self._run(symbols, estimates)

    def sound_only(self) -> dict[str, Any]:
        """The same for a chunk of a frame without symbols, while there is no estimate."""
        assert self.frames
        return self._run(*self.frames.without_data(self.csi.shape, self.plan.chunk))

    @property
    def data(self) -> np.ndarray:
        """The symbols of the last step as they went out, with silence wherever sounding put others."""
        return self.frames.payload(self.feed.chunk) if self.frames else self.feed.chunk

    def _run(self, symbols: np.ndarray, estimates: Updates | None) -> dict[str, Any]:
        self.feed.chunk = symbols
        if self.csi:
            self.csi.chunk = estimates
        return self.chain.step(len(symbols), {})

    def urgent_warnings(self) -> list[str]:
        blocks = [node.block for node in self.plan.nodes]
        return [text for block in blocks for text in (*block.warnings, *block.urgent_warnings())]

    def outermost_level(self) -> float | None:
        """How far the DACs' I and Q reach, if their block says."""
        dac = self.plan.parts.roles.dac
        return DacInterface(dac and dac.block).outermost_level()


FIXED |= {"antennas", "users", "user_antennas", "waveform", "symbols", "amplifier", "sample_rate", "csi_points"}
FIXED |= {"estimation", "pilot_length", "sounding_period", "max_offset", "draw_users", "peak_reduction", "predistort"}
FIXED |= {"array"}
_OF_THE_BAND = {"bandwidth", "subcarrier_spacing", "frequencies"}  # a sampled waveform's filters were sized by them


def _takers(graphs: Sequence[LiveGraph], key: str) -> list[Node]:
    only, _, name = key.rpartition(".")
    nodes = [node for graph in graphs for node in graph.plan.nodes]
    is_of_the_band = name in _OF_THE_BAND and any(graph.plan.parts.waveform == "sampled" for graph in graphs)
    if name in FIXED or is_of_the_band or (name == "coherence" and any(graph.csi for graph in graphs)):
        raise InputError(
            f"{key} cannot change while the stream runs, as its blocks are set up for it; start the stream with it"
        )
    if name in ("tx_power_dbm", "profile") and any(node.block.values.get("emission_mask") for node in nodes):
        raise InputError(f"{key} cannot change while the stream runs, as the emission mask is set for its power")
    if name == "snr_db" and any(isinstance(node.block, FileBlock) and node.block.budget for node in nodes):
        raise InputError("this stream's SNR comes from tx_power_dbm; change that")
    if not (takers := [node for node in nodes if only in ("", node.name) and name in node.block.parameters()]):
        raise InputError(f"no block of this stream takes {key}")
    return takers


def _in_vain(key: str, takers: list[Node]) -> list[str]:
    """A setting reaches several blocks, so it has no effect only if none of them uses it."""
    name = key.rpartition(".")[2]
    reasons = [unused_settings(node.block).get(name) for node in takers if name in changed_settings(node.block)]
    if not (reasons and all(reasons)):
        return []
    return [Warn.unused_setting(f"{key} has no effect {' and '.join(map(str, dict.fromkeys(reasons)))}", key)]


def retune(graphs: Sequence[LiveGraph], changes: dict[str, Any]) -> list[str]:
    """Keys are those of `load_graph`. The changes hold from each graph's next sample. Returns their warnings."""
    takers = {key: _takers(graphs, key) for key in sorted(changes, key=lambda key: "." in key)}  # a block's own last
    wanted: dict[int, tuple[Node, dict[str, Any]]] = {}
    for key, nodes in takers.items():
        for node in nodes:
            wanted.setdefault(id(node.block), (node, {}))[1][key.rpartition(".")[2]] = changes[key]
    for graph in graphs:
        if not graph.chain.position:  # it may not have started, but its ports' sizes and delays have been handed on
            graph.plan.harness()
    done: list[tuple[Block, dict[str, Any], list[str]]] = []
    try:
        for node, values in wanted.values():
            before = node.block, {name: node.block.values.get(name) for name in values}, list(node.block.warnings)
            with errors_about(f"block {node.name!r}"):
                node.block.set(**values)
            done.append(before)
        for graph in graphs:
            graph.check_pilots()
    except Exception:
        for block, values, warnings in reversed(done):
            block.set(**values)
            block.warnings = warnings
        raise
    found: list[str] = []
    for block, _, warnings in done:
        new = leaving_out((text for text in block.warnings if text not in warnings), Warn.unused_setting)
        block.warnings, found = warnings + new, found + new
    for key, nodes in takers.items():
        for text in _in_vain(key, nodes):
            nodes[0].block.warn(text)
            found.append(text)
    return list(dict.fromkeys(found + [text for graph in graphs for text in graph.note_bent_pilots()]))
