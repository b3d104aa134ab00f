"""Checks a graph, and works out how it will run: order, fusion, length, chunk size and links."""

import graphlib
import hashlib
import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..blocks.air import Air
from ..blocks.dac import Dac, Transmitter
from ..blocks.kernels.threads import core_count
from ..blocks.ports import Port, Signal
from ..blocks.precode import Precode
from ..common.errors import InputError, refuse_unknown
from .graph import Graph, Node

DEFAULT_SAMPLES = 2**18
_LARGEST_CHUNK = 2**17
_CHUNK_BYTES = 2**25  # on all ports together
_PACED_CHUNK_S = 0.01


@dataclass(frozen=True)
class LinkPlan:
    """Everything that one stage sends to another."""

    source: str
    target: str
    ports: tuple[str, ...]


@dataclass
class Plan:
    nodes: list[Node]  # each after those that feed it; layout inputs are gone
    signals: dict[str, Signal]
    kinds: dict[str, str]
    links: list[LinkPlan]
    samples: int
    chunk: int
    symbol_rate: float | None
    options: dict[str, Any]
    addresses: dict[str, str]
    warnings: list[str]

    @property
    def stages(self) -> list[str]:
        return list(dict.fromkeys(node.stage for node in self.nodes))

    def fingerprint(self) -> str:
        """Equal on two hosts only if they would compute the same stream. Paths may differ."""
        settings = [
            (node.name, name, node.block.values.get(name, parameter.default))
            for node in self.nodes
            for name, parameter in node.block.parameters().items()
            if parameter.kind.form not in ("path", "paths") and name != "threads" and not node.block.runs_in_caller
        ]
        return hashlib.sha256(repr((settings, self.samples, self.chunk)).encode()).hexdigest()


def _ordered(feeds: dict[str, list[str]], what: str) -> list[str]:
    try:
        return list(graphlib.TopologicalSorter(feeds).static_order())
    except graphlib.CycleError as error:
        raise InputError(f"{what} feed each other in a loop: {' → '.join(error.args[1])}") from None


def _owner(source: str) -> str:
    return source.partition(".")[0]


def _resolve_source(graph: Graph, source: Any) -> tuple[str, Port]:
    name, _, port = str(source).partition(".")
    refuse_unknown("block", [name], graph.nodes)
    outputs = {output.name: output for output in graph.nodes[name].block.outputs}
    port = port or (next(iter(outputs)) if len(outputs) == 1 else "")
    refuse_unknown(f"output of block {name!r}:", [port], outputs)
    return f"{name}.{port}", outputs[port]


def _wire(graph: Graph, node: Node) -> Node:
    """The node with its sources spelled out and checked."""
    ports, inputs = {port.name: port for port in node.block.inputs}, {}
    refuse_unknown("input port", node.inputs, ports)
    for name, source in node.inputs.items():
        inputs[name], output = _resolve_source(graph, source)
        if ports[name].kind not in ("layout", output.kind):
            raise InputError(f"port {name!r} takes {ports[name].kind}, but {inputs[name]} carries {output.kind}")
    return replace(node, inputs=inputs)


def _prepare(node: Node, signals: dict[str, Signal]) -> None:
    inputs = {port: signals[source] for port, source in node.inputs.items()}
    for port in node.block.inputs:
        if port.name in inputs and port.dtype and np.dtype(port.dtype) != inputs[port.name].dtype:
            raise InputError(
                f"port {port.name!r} takes {port.dtype}, but {node.inputs[port.name]} carries {inputs[port.name].dtype}"
            )
    outputs = node.block.prepare(**inputs)
    for port in node.block.outputs:
        if port.name not in outputs:
            raise InputError(f"configure() does not describe output {port.name!r}")
        signals[f"{node.name}.{port.name}"] = outputs[port.name]


def _fuse(nodes: dict[str, Node], signals: dict[str, Signal]) -> None:
    """Merge each Precode into the Dac that it feeds, where they share a stage and nothing taps between."""
    readers = Counter(source for node in nodes.values() for source in node.inputs.values())
    for dac in [node for node in nodes.values() if type(node.block) is Dac]:
        precode = nodes[_owner(dac.inputs["x"])]
        is_private = type(precode.block) is Precode and readers[dac.inputs["x"]] == 1 and precode.stage == dac.stage
        if is_private and precode.inputs["precoder"] == dac.inputs.get("precoder"):
            inputs = dac.inputs | {"x": precode.inputs["symbols"]}
            nodes[dac.name] = replace(dac, block=Transmitter(**dac.block.values), inputs=inputs)
            _prepare(nodes[dac.name], signals)
            del nodes[precode.name]


def _send_codes(nodes: dict[str, Node], signals: dict[str, Signal]) -> None:
    """Feed each Air with its Dac's codes in place of the levels. The result is the same to the bit."""
    for air in [node for node in nodes.values() if type(node.block) is Air and "state" not in node.inputs]:
        dac = _owner(air.inputs["tx"])
        if type(nodes[dac].block) in (Dac, Transmitter) and signals[f"{dac}.codes"].dtype == "int8":
            air.inputs |= {"tx": f"{dac}.codes", "state": f"{dac}.state"}
            _prepare(air, signals)


def _length(signals: list[Signal], asked: int | None, warnings: list[str]) -> int:
    limit = min((signal.length for signal in signals if signal.length), default=None)
    cycle = max((signal.cycle for signal in signals if signal.cycle), default=None)
    if asked and limit and asked > limit:
        warnings.append(f"{asked:,} samples were asked for, but the source holds only {limit:,}")
    samples = min(asked or limit, limit) if limit else asked or cycle or DEFAULT_SAMPLES
    multiple = math.lcm(*(signal.multiple for signal in signals))
    if samples % multiple and limit and samples + -samples % multiple > limit:
        if samples < multiple:
            raise InputError(f"the source holds {limit} samples, fewer than the {multiple} of one OFDM symbol")
        warnings.append(f"the last {samples % multiple} samples do not fill an OFDM symbol and were not sent")
        samples -= samples % multiple
    samples += -samples % multiple
    if cycle and samples > cycle:
        warnings.append(f"the channel file covers {cycle:,} samples, so it was repeated")
    return samples


def _chunk(signals: dict[str, Signal], kinds: dict[str, str], asked: int | None) -> int:
    """As large as memory sensibly allows: handing a chunk on costs the same whatever its size."""
    size = 1.0  # bytes for each symbol vector
    for name, signal in signals.items():
        items = (
            signal.expansion if kinds[name] == "samples" else signal.expansion / signal.period if signal.period else 0
        )
        size += float(items) * math.prod(signal.shape) * np.dtype(signal.dtype).itemsize
    fitting = max(int(_CHUNK_BYTES / size), 1)
    return min(asked, 4 * fitting) if asked else min(2 ** int(math.log2(fitting)), _LARGEST_CHUNK)


def _share_cores(nodes: dict[str, Node], options: dict[str, Any]) -> None:
    """Cores that no stage would keep busy help the DAC bank."""
    stages = len(options["stages"] or {node.stage for node in nodes.values()})
    for node in nodes.values():
        if isinstance(node.block, Dac):
            node.block.spare_threads = (
                1 if options["transport"] == "direct" else min(max(core_count() - stages + 2, 1), 8)
            )


def make_plan(graph: Graph, options: dict[str, Any]) -> Plan:
    if not graph.nodes:
        raise InputError("the graph has no blocks")
    nodes: dict[str, Node] = {}
    signals: dict[str, Signal] = {}
    feeds = {name: [_owner(str(source)) for source in node.inputs.values()] for name, node in graph.nodes.items()}
    for name in [name for name in _ordered(feeds, "blocks") if name in graph.nodes]:
        try:
            nodes[name] = node = _wire(graph, graph.nodes[name])
            _prepare(node, signals)
        except InputError as error:
            raise InputError(f"block {name!r}: {error}") from None
        for port in node.block.inputs:
            if port.kind == "layout":
                node.inputs.pop(port.name, None)
    kinds = {f"{node.name}.{port.name}": str(port.kind) for node in nodes.values() for port in node.block.outputs}
    _fuse(nodes, signals)
    _send_codes(nodes, signals)
    crossings: dict[tuple[str, str], set[str]] = {}
    used = {source for node in nodes.values() for source in node.inputs.values()}
    for node in nodes.values():
        node.block.wanted = {port.name for port in node.block.outputs if f"{node.name}.{port.name}" in used}
        for source in node.inputs.values():
            if nodes[_owner(source)].stage != node.stage:
                crossings.setdefault((nodes[_owner(source)].stage, node.stage), set()).add(source)
    links = [LinkPlan(*ends, tuple(sorted(ports))) for ends, ports in sorted(crossings.items())]
    _ordered(
        {link.target: [other.source for other in links if other.target == link.target] for link in links},
        "stages",
    )
    refuse_unknown("stage", [*(options["stages"] or ()), *graph.addresses], {node.stage for node in nodes.values()})
    warnings: list[str] = []
    samples = _length(list(signals.values()), options["samples"], warnings)
    rates = [node.block.symbol_rate for node in nodes.values() if isinstance(node.block, Dac)]
    if options["realtime"] and not rates:
        raise InputError("realtime takes its pace from a Dac block's sample rate, but the graph has none")
    chunk = _chunk({name: signals[name] for name in sorted(used)}, kinds, options["chunk"])
    if options["realtime"] and not options["chunk"]:
        chunk = min(chunk, math.ceil(rates[0] * _PACED_CHUNK_S))
    _share_cores(nodes, options)
    rate = rates[0] if rates else None
    return Plan(list(nodes.values()), signals, kinds, links, samples, chunk, rate, options, graph.addresses, warnings)
