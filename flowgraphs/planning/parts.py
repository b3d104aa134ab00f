"""Finds the parts of a graph: its channel, DAC bank, air and probe, and the port that it transmits.

Whatever needs to know these asks a plan's `parts`, and never goes by a block's name or class.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ...blocks.core.block import Block
from ...blocks.core.declarations import Role, Waveform, is_shipped, role_of
from ...blocks.core.ports import Signal
from ...blocks.core.roles import DacInterface
from ...blocks.dac.aware import DesignBlock
from ...blocks.figures import SHIPPED, Figure, declared_figures
from ...blocks.parameters import SPEC
from ...common.errors import InputError, refuse_unknown
from ...common.notices import Warn
from ...common.rounding import round_up
from .wiring import Node, Nodes, downstream, names_a_part, owner, upstream

# How a block that declares no role is known: by its ports, helped by its name in the shipped graphs.
_SIGNS: dict[Role, Callable[[Node], bool]] = {
    "channel": lambda node: node.has_output("estimate") and (node.name == "channel" or node.has_output("truth")),
    "symbols": lambda node: bool(node.ports("samples")) and (node.name == "symbols" or not node.sources("samples")),
    "dac": lambda node: node.has_output("tx") and (node.name == "dac" or node.has_output("codes")),
    "rf": lambda node: False,
    "air": lambda node: node.name == "air",
    "probe": lambda node: node.name == "probe" or node.has_output("rates"),
    "monitor": lambda node: node.name == "spectrum",
}


class Roles(NamedTuple):
    """The main block of each role. Where several could be it, it is the one on the way to the probe."""

    channel: Node | None
    symbols: Node | None
    dac: Node | None
    air: Node | None
    probe: Node | None


class Transmitted(NamedTuple):
    port: str | None
    doubt: str | None = None  # a warning for those who use the port, where the wiring leaves it open


class Design(NamedTuple):
    """Who makes the precoder that is applied."""

    own: tuple[type, ...] = ()  # the classes of the user's blocks between the channel and that port
    bypassed: tuple[str, ...] = ()  # the Precoder and Allocator blocks that do not lead to it
    unread: tuple[str, ...] = ()  # those of them that lead nowhere else either


class Lag(NamedTuple):
    """How far its filters put a wideband signal behind the symbol stream."""

    delay: int = 0  # DAC samples, at the antennas
    rx_delay: int | None = None  # the same at the users of an emulated air
    ring_out: int = 0  # the symbol vectors of silence after which the last one has wholly arrived


@dataclass(frozen=True)
class Parts:
    roles: Roles
    waveform: Waveform
    precoder: str | None  # the port whose precoders are applied
    transmitted: Transmitted
    is_prediction_exact: bool  # the `bussgang` rate may stand in for the measured one
    emulation: frozenset[str]  # the blocks that a real base station leaves out: the air, and what only measures
    rf: tuple[str, ...]  # the blocks of that role which lead to the transmitted port
    precedence: tuple[str, ...]  # every block, with those that speak for the graph first
    digital: tuple[str, ...]  # the blocks whose arithmetic a base station does: the DACs, and all from the sources on
    design: Design
    own_figures: tuple[Figure, ...]  # what the user's blocks and quantizers declare
    lag: Lag
    spec: str | None  # that any block is given

    def block_for(self, role: Role, purpose: str) -> Node:
        return required(self.roles, role, purpose)


def required(roles: Roles, role: Role, purpose: str) -> Node:
    node: Node | None = getattr(roles, role)
    if node is None:
        raise InputError(f"{purpose} needs a {role} block, but the graph has none; a block of your own sets role")
    return node


def waveform_of(blocks: Iterable[Block]) -> Waveform | None:
    """None if every block could serve any. A sampled waveform borrows some of OFDM's blocks."""
    declared = [type(block).made_for for block in blocks]
    ranked: tuple[Waveform, ...] = ("sampled", "ofdm", "narrowband")
    return next((waveform for waveform in ranked if waveform in declared), None)


def _plays(node: Node, role: Role) -> bool:
    declared = role_of(node.block)
    return declared == role if declared else _SIGNS[role](node)


def _main(nodes: Nodes, role: Role, leading_to: Node | None) -> Node | None:
    on_the_way = upstream(nodes, [leading_to.name]) if leading_to else set()

    def rank(node: Node) -> tuple[bool, ...]:
        return node.name in on_the_way, node.name == role, role_of(node.block) == role

    return max((node for node in nodes.values() if _plays(node, role)), key=rank, default=None)


def _applies_the_truth(nodes: Nodes, probe: Node) -> Node | None:
    """An air that neither says so nor is named so: the last block before the probe that reads the true channel."""
    before = upstream(nodes, [probe.name], ("samples",))
    for node in reversed(nodes.values()):
        is_filter = node.name in before and node.sources("samples") and node.ports("samples")
        if is_filter and any(source.endswith(".truth") for source in node.sources("updates")):
            return node
    return None


def find_roles(nodes: Nodes) -> Roles:
    probe = _main(nodes, "probe", None)
    air = _main(nodes, "air", probe) or (probe and _applies_the_truth(nodes, probe))
    dac = _main(nodes, "dac", air or probe)
    last = dac or air or probe
    return Roles(_main(nodes, "channel", last), _main(nodes, "symbols", last), dac, air, probe)


def find_precoder(nodes: Nodes, roles: Roles) -> str | None:
    """What feeds the first block on the symbols' way that precodes; failing that, the only port of that name."""
    last = roles.dac or roles.air
    on_the_way = upstream(nodes, [last.name], ("samples",)) if last else set()
    for node in nodes.values():
        if node.name in on_the_way and "precoder" in node.inputs and role_of(node.block) == "precode":
            return node.inputs["precoder"]
    if roles.dac and DacInterface(roles.dac.block).takes_symbols:
        return roles.dac.inputs.get("precoder")
    ports = [f"{node.name}.precoder" for node in nodes.values() if node.has_output("precoder")]
    return ports[0] if len(ports) == 1 else None


def find_design(nodes: Nodes, roles: Roles, precoder: str | None) -> Design:
    if precoder is None:
        return Design()
    applied = upstream(nodes, [owner(precoder)]) - upstream(nodes, [roles.channel.name] if roles.channel else [])
    designers = [name for name, node in nodes.items() if isinstance(node.block, DesignBlock)]
    bypassed = tuple(name for name in designers if name not in applied)
    others = [type(nodes[name].block) for name in nodes if name in applied and name not in designers]
    return Design(
        tuple(kind for kind in others if not is_shipped(kind)) or tuple(others if bypassed else ()),
        bypassed,
        tuple(name for name in bypassed if downstream(nodes, [name]) <= set(bypassed)),
    )


def find_own_figures(nodes: Nodes) -> tuple[Figure, ...]:
    members = [node.block for node in nodes.values()]
    kinds = [kind for block in members for kind in (type(block), DacInterface(block).quantizer_type)]
    found = {figure.key: figure for kind in kinds for figure in declared_figures(kind)}
    return tuple(figure for key, figure in found.items() if all(key != each.key for each in SHIPPED))


def find_transmitted(nodes: Nodes, roles: Roles, signals: dict[str, Signal]) -> Transmitted:
    """What the air is fed with. Without an air, it is the end of the chain of blocks after the DACs."""
    dac, air = roles.dac, roles.air
    if air and (fed := [source for source in air.sources("samples") if not names_a_part(source)]):
        sent = next((source for source in fed if dac and dac.name in upstream(nodes, [owner(source)])), fed[0])
        is_codes = sent.endswith(".codes") and nodes[owner(sent)].has_output("tx")
        return Transmitted(f"{owner(sent)}.tx" if is_codes else sent)
    if dac is None or f"{dac.name}.tx" not in signals:
        return Transmitted(None)
    port = f"{dac.name}.tx"
    while onward := _made_from(nodes, port):
        ways = [out for out in onward if _leads_to_the_antennas(nodes, signals, out, signals[port])]
        # With a probe, one of these blocks must be the air, and nothing says which.
        if len(ways) != 1 or (roles.probe and not air):
            others = ", ".join(dict.fromkeys(repr(owner(out)) for out in onward))
            doubt = Warn.transmitted_unclear(
                f"{port} is taken as what is transmitted, without {others}; feed an air block to settle it"
            )
            return Transmitted(port, doubt)
        port = ways[0]
    return Transmitted(port)


def _made_from(nodes: Nodes, port: str) -> list[str]:
    return [out for node in nodes.values() if port in node.sources("samples") for out in node.ports("samples")]


def _leads_to_the_antennas(nodes: Nodes, signals: dict[str, Signal], port: str, like: Signal) -> bool:
    """A chain that ends in nothing, or in a `tx` input, is there to be sent. One that ends in a meter may be a tap."""
    own = signals.get(port)
    if own is None or (own.shape, own.dtype, own.expansion) != (like.shape, like.dtype, like.expansion):
        return False
    readers = [name for node in nodes.values() for name, source in node.inputs.items() if source == port]
    if not readers or "tx" in readers:
        return True
    return any(_leads_to_the_antennas(nodes, signals, out, like) for out in _made_from(nodes, port))


def received_port(roles: Roles) -> str | None:
    """What the users receive, in time."""
    return next(iter(roles.air.ports("samples")), None) if roles.air else None


def resolve_part(source: str, roles: Roles, precoder: str | None, transmitted: Transmitted) -> str:
    """The port that a name such as "@transmitted" stands for."""
    dac = roles.dac
    ports = {
        "@transmitted": transmitted.port,
        "@received": received_port(roles),
        "@precoder": precoder,
        "@codes": f"{dac.name}.codes" if dac else None,
        "@state": f"{dac.name}.state" if dac else None,
    }
    refuse_unknown("part", [source], ports)
    if (port := ports[source]) is None:
        lacking = {"@precoder": "no one precoder that is applied", "@received": "no air"}.get(source, "no DAC block")
        raise InputError(f"it reads {source}, but the graph has {lacking}")
    return port


def find_lag(roles: Roles, transmitted: Transmitted, signals: dict[str, Signal]) -> Lag:
    sent, received = (signals.get(port or "") for port in (transmitted.port, received_port(roles)))
    ends = [math.ceil((each.delay + each.tail) / each.expansion) for each in (sent, received) if each]
    ring_out = round_up(max(ends, default=0), sent.grid.loaded if sent and sent.grid else 1)
    return Lag(sent.delay if sent else 0, received.delay if received else None, ring_out)


def find_spec(nodes: Nodes) -> str | None:
    ours = (node.block for node in nodes.values() if node.block.parameters().get(SPEC.name) == SPEC)
    return next((block.values[SPEC.name] for block in ours if SPEC.name in block.values), None)


def find_emulation(nodes: Nodes, roles: Roles, transmitted: Transmitted) -> frozenset[str]:
    emulating: tuple[Role, ...] = ("air", "probe", "monitor")
    first = [node.name for node in nodes.values() if node is roles.air or any(_plays(node, role) for role in emulating)]
    station = upstream(nodes, [owner(transmitted.port)] if transmitted.port else [])
    return frozenset(downstream(nodes, set(first) - station))


def find_rf(nodes: Nodes, transmitted: Transmitted) -> tuple[str, ...]:
    station = upstream(nodes, [owner(transmitted.port)] if transmitted.port else [])
    return tuple(name for name, node in nodes.items() if name in station and role_of(node.block) == "rf")


def find_digital(nodes: Nodes, roles: Roles) -> tuple[str, ...]:
    sources = [node.name for node in (roles.channel, roles.symbols) if node]
    found = upstream(nodes, [roles.dac.name] if roles.dac else []) - upstream(nodes, sources)
    return tuple(name for name, node in nodes.items() if name in found and node.inputs)


def find_precedence(nodes: Nodes, roles: Roles) -> tuple[str, ...]:
    main = [node.name for node in roles if node]
    on_the_way = upstream(nodes, main)
    ours = [name for name, node in nodes.items() if is_shipped(type(node.block))]
    return tuple(dict.fromkeys([*main, *(name for name in nodes if name in on_the_way), *ours, *nodes]))


def symbol_batch(nodes: Iterable[Node]) -> int:
    """The most symbol vectors that a block treats side by side."""
    asked = (node.block for node in nodes if _plays(node, "dac") or is_shipped(type(node.block)))
    return max((DacInterface(block).symbol_batch for block in asked), default=1)
