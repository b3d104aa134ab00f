"""A graph's blocks and connections: their order, their check, and the signal on every port."""

import graphlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ...blocks.core.block import Block
from ...blocks.core.declarations import needed_metadata, still_holds
from ...blocks.core.ports import Port, Signal
from ...blocks.core.roles import Placement, setting
from ...common.errors import InputError, errors_about, refuse_unknown


@dataclass
class Node:
    name: str
    block: Block
    stage: str
    inputs: dict[str, str] = field(default_factory=dict)  # port: "block.port", or a part such as "@transmitted"
    placement: Placement = field(default_factory=Placement)  # a plan fills it in, and then hands it to the block

    def sources(self, kind: str) -> list[str]:
        """What feeds the connected inputs of one kind."""
        return [self.inputs[port.name] for port in self.block.inputs if port.kind == kind and port.name in self.inputs]

    def ports(self, kind: str) -> list[str]:
        """The outputs of one kind, as "block.port"."""
        return [f"{self.name}.{port.name}" for port in self.block.outputs if port.kind == kind]

    def has_output(self, name: str) -> bool:
        return any(port.name == name for port in self.block.outputs)


Nodes = dict[str, Node]


def owner(source: str) -> str:
    return source.partition(".")[0]


def names_a_part(source: str) -> bool:
    return source.startswith("@")


def unused_name(wanted: str, taken: Iterable[str]) -> str:
    """For a block that we add to a user's graph."""
    names = set(taken)
    while wanted in names:
        wanted += "_"
    return wanted


def differing(settings: Iterable[str], source: Node, reader: Node) -> str | None:
    """In words, the first of these settings that `reader` takes and was told otherwise than `source` has it."""
    for name in settings:
        real, assumed = (setting(node.block, name) for node in (source, reader))
        if name in reader.block.parameters() and real is not None and real != assumed:
            return f"{source.name}.{name} is {real}, but {reader.name}.{name} is {assumed}"
    return None


def in_order(feeds: dict[str, list[str]], what: str) -> list[str]:
    try:
        return list(graphlib.TopologicalSorter(feeds).static_order())
    except graphlib.CycleError as error:
        raise InputError(f"{what} feed each other in a loop: {' → '.join(error.args[1])}") from None


def upstream(nodes: Nodes, names: Iterable[str], kinds: tuple[str, ...] = ("samples", "updates")) -> set[str]:
    """These blocks, and all that feed them over ports of the given kinds."""
    found, waiting = set(), list(names)
    while waiting:
        if (name := waiting.pop()) in nodes and name not in found:
            found.add(name)
            waiting += [owner(source) for kind in kinds for source in nodes[name].sources(kind)]
    return found


def downstream(nodes: Nodes, names: Iterable[str]) -> set[str]:
    """These blocks, and all that they feed. `nodes` must be in order."""
    found = set(names)
    for node in nodes.values():
        if any(owner(source) in found for source in node.inputs.values()):
            found.add(node.name)
    return found


def wired(nodes: Nodes) -> Nodes:
    """Copies of the nodes, each after those that feed it, with their sources spelled out and checked."""
    if not nodes:
        raise InputError("the graph has no blocks")
    feeds = {name: [owner(str(source)) for source in node.inputs.values()] for name, node in nodes.items()}
    checked = {}
    for name in in_order(feeds, "blocks"):
        if name in nodes:
            with errors_about(f"block {name!r}"):
                checked[name] = _wire(nodes, nodes[name])
    return checked


def _wire(nodes: Nodes, node: Node) -> Node:
    ports, inputs = {port.name: port for port in node.block.inputs}, {}
    refuse_unknown("input port", node.inputs, ports)
    for name, source in node.inputs.items():
        if names_a_part(str(source)):
            inputs[name] = source
            continue
        inputs[name], output = _find_output(nodes, str(source))
        if ports[name].kind not in ("layout", output.kind):
            raise InputError(f"port {name!r} takes {ports[name].kind}, but {inputs[name]} carries {output.kind}")
        if output.carries is not None and still_holds(nodes[owner(source)].block, "outputs"):
            needed = needed_metadata(node.block).get(name, ())
            if missing := [each for each in needed if each not in output.carries]:
                raise ports[name].lacking(missing, inputs[name])
    return replace(node, inputs=inputs)


def _find_output(nodes: Nodes, source: str) -> tuple[str, Port]:
    name, _, port = source.partition(".")
    refuse_unknown("block", [name], nodes)
    outputs = {output.name: output for output in nodes[name].block.outputs}
    port = port or (next(iter(outputs)) if len(outputs) == 1 else "")
    refuse_unknown(f"output of block {name!r}:", [port], outputs)
    return f"{name}.{port}", outputs[port]


def prepare(node: Node, signals: dict[str, Signal]) -> None:
    """Configure a block for the signals on its inputs, and add those of its outputs."""
    with errors_about(f"block {node.name!r}"):
        inputs = {port: signals[source] for port, source in node.inputs.items()}
        for port in node.block.inputs:
            if port.name in inputs and port.dtype and np.dtype(port.dtype) != inputs[port.name].dtype:
                found = f"{node.inputs[port.name]} carries {inputs[port.name].dtype}"
                raise InputError(f"port {port.name!r} takes {port.dtype}, but {found}")
        outputs = node.block.prepare(**inputs)
        for port in node.block.outputs:
            if port.name not in outputs:
                raise InputError(f"configure() does not describe output {port.name!r}")
            signals[f"{node.name}.{port.name}"] = outputs[port.name]
