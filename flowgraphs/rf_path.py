"""Puts blocks of role `rf`, such as amplifiers, into the way from the DACs to the air."""

from ..blocks.machinery.declarations import role_of
from ..blocks.ports import Signal
from .parts import Players, Transmitted
from .wiring import Nodes, owner

TRANSMITTED = "@transmitted"


def splice_rf_blocks(nodes: Nodes, players: Players, transmitted: Transmitted) -> Transmitted:
    """One that reads "@transmitted" takes that port's place, for the air and for all others who read it."""
    for node in nodes.values():
        if role_of(node.block) != "rf" or TRANSMITTED not in node.inputs.values() or transmitted.port is None:
            continue
        before, after = transmitted.port, node.ports("samples")[0]
        node.inputs |= {port: before for port, source in node.inputs.items() if source == TRANSMITTED}
        if node.stage == node.name:  # else a run across hosts would have a stage that no host names
            node.stage = nodes[owner(before)].stage
        if air := players.air:
            if (codes := f"{owner(before)}.codes") in air.inputs.values():
                air.inputs.pop("state", None)
            air.inputs |= {port: after for port, source in air.inputs.items() if source in (before, codes)}
        transmitted = transmitted._replace(port=after)
    return transmitted


def show_waveform(nodes: Nodes, name: str, signals: dict[str, Signal]) -> list[str]:
    """Past the filter, samples at the DACs' rate no longer hold the whole spectrum. Returns warnings.

    So a block with a `radiated` port that is given such samples gets those before the filter, and the waveform too.
    """
    node = nodes[name]
    asked = source = node.inputs.get("tx", "")
    if "radiated" in node.inputs or not any(port.name == "radiated" for port in node.block.inputs):
        return []
    while source in signals and signals[source].is_filtered and (feeder := nodes[owner(source)]).sources("samples"):
        if feeder.has_output("analog") and not signals[feeder.sources("samples")[0]].is_filtered:
            node.inputs |= {"tx": feeder.sources("samples")[0], "radiated": f"{feeder.name}.analog"}
            text = f"the ACLR is that of {feeder.name}.analog, without the blocks from there to {asked}"
            return [] if source == asked else [text]
        source = feeder.sources("samples")[0]
    return []
