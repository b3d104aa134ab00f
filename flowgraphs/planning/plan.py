"""Checks a graph, and works out how it will run: its parts, order, shortcuts, length, chunk size and links."""

import hashlib
import threading
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

from ...blocks.core.block import Harness, changed_settings
from ...blocks.core.declarations import claims, is_shipped, role_of, unused_settings
from ...blocks.core.ports import Signal
from ...blocks.core.roles import DacInterface, Placement
from ...blocks.figures import LEAKAGE_GAIN, WINDOW_EVM
from ...common.compiler.schedule import compiling_together
from ...common.errors import InputError, errors_about, refuse_unknown
from ...common.machine import core_count
from ...common.notices import Warn
from . import parts as finding
from .connections import (
    code_warnings,
    connect_pattern_probe,
    connect_window_probe,
    filter_warnings,
    measures,
    show_waveform,
    splice_rf_blocks,
    with_asked_inputs,
)
from .parts import Parts, Roles, Transmitted
from .predictions import judge_predictions
from .settings import (
    budget_warnings,
    check_one_load,
    filter_price_warnings,
    flattening_warnings,
    follow_bandwidth,
    share_snr,
    unused_warnings,
)
from .shortcuts import defer_work, readers, take_shortcuts
from .sizing import chunk_size, paced_chunk, run_length
from .wiring import Node, Nodes, downstream, in_order, names_a_part, owner, prepare, upstream, wired

_MOST_SPARE_THREADS = 8


class Plannable(Protocol):
    nodes: Nodes
    addresses: dict[str, str]
    idle_warnings: list[str]


@dataclass(frozen=True)
class LinkPlan:
    """Everything that one stage sends to another."""

    source: str
    target: str
    ports: tuple[str, ...]


@dataclass
class Plan:
    nodes: list[Node]  # each after those that feed it; layout inputs are gone
    parts: Parts
    signals: dict[str, Signal]
    kinds: dict[str, str]
    any_dtype: set[str]  # ports whose readers take any type, which may change during a run
    links: list[LinkPlan]
    samples: int
    chunk: int
    symbol_rate: float | None
    options: dict[str, Any]
    addresses: dict[str, str]
    warnings: list[str]  # about the graph
    length_warnings: list[str]
    unused_warnings: list[str]  # about settings that have no effect

    @property
    def stages(self) -> list[str]:
        return list(dict.fromkeys(node.stage for node in self.nodes))

    def expose(self, port: str) -> None:
        """Have a port's values made, though no block of the plan reads them."""
        name, _, output = port.partition(".")
        next(node for node in self.nodes if node.name == name).block.wanted.add(output)

    def harness(self) -> None:
        """From now on `set` waits for the chunk under way, and cannot change what other blocks are set up for."""
        for node in self.nodes:
            fixed = {port: node.block.output_signals[port] for port in node.block.wanted}
            any_dtype = frozenset(port for port in fixed if f"{node.name}.{port}" in self.any_dtype)
            node.block.run_harness = Harness(threading.RLock(), fixed, any_dtype)

    def fingerprint(self) -> str:
        """Equal on two hosts only if they would compute the same stream. Paths may differ."""
        settings = [
            (node.name, name, node.block.values.get(name, parameter.default))
            for node in self.nodes
            if not node.block.runs_in_caller
            for name, parameter in node.block.parameters().items()
            if parameter.kind.form not in ("path", "paths") and name not in node.block.local_settings
            if not parameter.is_added or name in changed_settings(node.block).keys() - unused_settings(node.block)
        ]
        return hashlib.sha256(repr((settings, self.samples, self.chunk)).encode()).hexdigest()


def _resolve(
    graph: Plannable, signals: dict[str, Signal], warnings: list[str], is_all_here: bool, is_direct: bool
) -> tuple[Nodes, Parts]:
    """Prepare every block, and find the parts. Blocks that read a part by its name wait until it is known."""
    nodes = wired({name: replace(node, placement=Placement()) for name, node in graph.nodes.items()})
    check_one_load(nodes)
    follow_bandwidth(nodes)
    nodes = connect_pattern_probe(connect_window_probe(with_asked_inputs(nodes, warnings, is_direct), is_all_here))
    readers = [node for node in nodes.values() if any(map(names_a_part, node.inputs.values()))]
    late = downstream(nodes, [node.name for node in readers])
    _prepare_some(nodes, nodes.keys() - late, signals, warnings)
    roles = finding.find_roles(nodes)
    precoder, transmitted = finding.find_precoder(nodes, roles), finding.find_transmitted(nodes, roles, signals)
    if readers:
        transmitted = splice_rf_blocks(nodes, roles, transmitted)
        for node in readers:
            warnings += _connect_parts(node, roles, precoder, transmitted)
            reads_precoders = measures(node.block, WINDOW_EVM) or measures(node.block, LEAKAGE_GAIN)
            if reads_precoders and node.stage == node.name:  # they are large, and are there
                node.stage = nodes[owner(node.inputs["tx"])].stage
        nodes = wired({name: nodes[name] for name in graph.nodes})
        roles = Roles(*(node and nodes[node.name] for node in roles))
        _prepare_some(nodes, downstream(nodes, late), signals, warnings)
    warnings += filter_warnings(nodes, roles) + budget_warnings(nodes, roles) + code_warnings(nodes)
    _allow_headers(nodes, roles)
    warnings += flattening_warnings(roles) + filter_price_warnings(roles)
    return nodes, Parts(
        roles,
        finding.waveform_of(node.block for node in nodes.values()) or "narrowband",
        precoder,
        transmitted,
        judge_predictions(nodes, roles, warnings),
        finding.find_emulation(nodes, roles, transmitted),
        finding.find_rf(nodes, transmitted),
        finding.find_precedence(nodes, roles),
        finding.find_digital(nodes, roles),
        finding.find_design(nodes, roles, precoder),
        finding.find_own_figures(nodes),
        finding.find_lag(roles, transmitted, signals),
        finding.find_spec(nodes),
    )


def _allow_headers(nodes: Nodes, roles: Roles) -> None:
    """Nothing is lost where a sounding frame's header takes the place of drawn symbols."""
    source = roles.symbols.block if roles.symbols else None
    are_drawn = source is not None and "symbols" in source.parameters() and "symbols" not in source.values
    for node in nodes.values():
        node.placement.are_symbols_drawn = are_drawn


def _prepare_some(nodes: Nodes, names: Collection[str], signals: dict[str, Signal], warnings: list[str]) -> None:
    for name in nodes:
        if name in names:
            warnings += show_waveform(nodes, name, signals)
            prepare(nodes[name], signals)
            warnings += share_snr(nodes, nodes[name])


def _connect_parts(node: Node, roles: Roles, precoder: str | None, transmitted: Transmitted) -> list[str]:
    """Put ports in place of the names of parts. Returns warnings."""
    asked, warnings = set(node.inputs.values()), []
    for port, source in node.inputs.items():
        if names_a_part(source):
            with errors_about(f"block {node.name!r}"):
                node.inputs[port] = finding.resolve_part(source, roles, precoder, transmitted)
    if "@transmitted" in asked and transmitted.doubt:
        warnings.append(transmitted.doubt)
    if "@codes" in asked and roles.dac and transmitted.port != f"{roles.dac.name}.tx":
        warnings.append(
            Warn.codes_not_transmitted(
                f"block {node.name!r} gets the DACs' codes, but what is transmitted is {transmitted.port}", node.name
            )
        )
    return warnings


def _join_surrounding_stage(nodes: Nodes) -> None:
    """A block with no stage of its own that was put between two blocks of one stage runs in that stage."""
    for node in nodes.values():
        if node.stage == node.name and sum(other.stage == node.stage for other in nodes.values()) == 1:
            after = {nodes[name].stage for name in downstream(nodes, [node.name]) - {node.name}}
            before = {nodes[name].stage for name in upstream(nodes, [node.name]) - {node.name}}
            node.stage = min(before & after, default=node.stage)


def _links(nodes: Nodes) -> list[LinkPlan]:
    crossings: dict[tuple[str, str], set[str]] = {}
    for node in nodes.values():
        for source in node.inputs.values():
            if nodes[owner(source)].stage != node.stage:
                crossings.setdefault((nodes[owner(source)].stage, node.stage), set()).add(source)
    links = [LinkPlan(*ends, tuple(sorted(ports))) for ends, ports in sorted(crossings.items())]
    feeds = {link.target: [other.source for other in links if other.target == link.target] for link in links}
    in_order(feeds, "stages")  # refuses a loop
    return links


def _share_cores(nodes: Nodes, options: dict[str, Any]) -> None:
    """Cores that no stage would keep busy help the DAC banks, and the heavy blocks of an OFDM graph."""
    stages = len(options["stages"] or {node.stage for node in nodes.values()})
    spare = 1 if options["transport"] == "direct" else min(max(core_count() - stages + 2, 1), _MOST_SPARE_THREADS)
    for node in nodes.values():
        if role_of(node.block) == "dac" or is_shipped(type(node.block)):  # a user's code may not bear threads
            node.placement.spare_threads = spare


@compiling_together()
def make_plan(graph: Plannable, options: dict[str, Any], only: Callable[[Parts], Iterable[str]] | None = None) -> Plan:
    """The whole graph is checked. `only` then names the blocks to run, along with those that feed them."""
    signals: dict[str, Signal] = {}
    warnings: list[str] = []
    # Hosts with different versions can share a run only while its links and chunks stay fixed.
    is_all_here = not (options["stages"] or graph.addresses)
    nodes, parts = _resolve(graph, signals, warnings, is_all_here, is_all_here and options["transport"] == "direct")
    _join_surrounding_stage(nodes)
    refuse_unknown("stage", [*(options["stages"] or ()), *graph.addresses], {node.stage for node in nodes.values()})
    unused = unused_warnings(nodes, options, parts.design.unread) + graph.idle_warnings
    every_node = list(nodes.values())  # also those that this plan leaves out, whose blocks can still be asked
    kept = upstream(nodes, only(parts)) if only else set(nodes)
    nodes = {name: _without_layout_inputs(node) for name, node in nodes.items() if name in kept}
    signals = {port: signal for port, signal in signals.items() if owner(port) in kept}
    kinds = {f"{node.name}.{port.name}": str(port.kind) for node in nodes.values() for port in node.block.outputs}
    read_as_wired = set(readers(nodes))
    take_shortcuts(nodes, signals, parts.transmitted.port, is_all_here)
    deferred = defer_work(nodes, parts.transmitted.port, is_all_here)
    used = set(readers(nodes))
    for node in nodes.values():
        node.block.wanted = {port.name for port in node.block.outputs if f"{node.name}.{port.name}" in used}
    _share_cores(nodes, options)
    length_warnings: list[str] = []
    samples = run_length(list(signals.values()), options["samples"], length_warnings)
    samples += _ring_out(nodes, signals, samples, parts.lag.ring_out) if parts.waveform == "sampled" else 0
    for node in every_node:
        node.block.take_placement(node.placement)
    dac = DacInterface(parts.roles.dac and parts.roles.dac.block)
    rate, batch = dac.symbol_rate, finding.symbol_batch(every_node)
    if options["realtime"] and not rate:
        raise InputError("realtime takes its pace from a Dac block's sample rate, but the graph has none")
    in_memory = {name: signals[name] for name in sorted(used)}
    if is_all_here and dac.symbol_batch == 1:  # a quantizer that takes batches needs the values themselves
        in_memory |= {name: replace(signals[name], dtype="int16") for name in deferred}  # at most their codes exist
    chunk = chunk_size(in_memory, kinds, options["chunk"], batch, is_all_here)
    if options["realtime"] and rate and not options["chunk"]:
        chunk = min(chunk, paced_chunk(in_memory.values(), rate, options["latency_ms"] / 1000, batch, is_all_here))
    return Plan(
        nodes=list(nodes.values()),
        parts=replace(parts, digital=tuple(name for name in parts.digital if name in nodes)),
        signals=signals,
        kinds=kinds,
        any_dtype=used - read_as_wired,
        links=_links(nodes),
        samples=samples,
        chunk=chunk,
        symbol_rate=rate,
        options=options,
        addresses=graph.addresses,
        warnings=warnings,
        length_warnings=length_warnings,
        unused_warnings=unused,
    )


def _ring_out(nodes: Nodes, signals: dict[str, Signal], samples: int, needed: int) -> int:
    """The silence to add to a run that ends with its source, if every source can give it."""
    lengths = [signal.length for signal in signals.values() if signal.length]
    finite = [
        node
        for node in nodes.values()
        if not node.inputs and any(each.length for each in node.block.output_signals.values())
    ]
    if not needed or set(lengths) != {samples} or not all(claims(node.block, "ends_in_silence") for node in finite):
        return 0
    for node in finite:
        node.placement.rings_out = True
    return needed


def _without_layout_inputs(node: Node) -> Node:
    carrying = {port.name for port in node.block.inputs if port.kind != "layout"}
    return replace(node, inputs={port: source for port, source in node.inputs.items() if port in carrying})
