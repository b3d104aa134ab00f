"""The connections that a plan makes by itself: RF blocks into the signal's way, and inputs that a setting asks for.

Estimates and true channels are large under OFDM, so no link carries them to a block that would ignore them.
"""

from ...blocks.core.declarations import role_of, still_holds
from ...blocks.core.ports import Signal
from ...blocks.waveform.filter import FILTER_SETTINGS, Filtered
from .parts import Roles, Transmitted, find_roles, waveform_of
from .wiring import Node, Nodes, differing, owner, upstream, wired

TRANSMITTED = "@transmitted"


def splice_rf_blocks(nodes: Nodes, roles: Roles, transmitted: Transmitted) -> Transmitted:
    """One that reads "@transmitted" takes that port's place, for the air and for all others who read it."""
    for node in nodes.values():
        if role_of(node.block) != "rf" or TRANSMITTED not in node.inputs.values() or transmitted.port is None:
            continue
        before, after = transmitted.port, node.ports("samples")[0]
        node.inputs |= {port: before for port, source in node.inputs.items() if source == TRANSMITTED}
        if node.stage == node.name:  # else a run across hosts would have a stage that no host names
            node.stage = nodes[owner(before)].stage
        if air := roles.air:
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


def _designs_from(nodes: Nodes, roles: Roles, dac: Node) -> str | None:
    """The estimate behind the DACs' precoder, which a user's block may have made from the channel's."""
    before = upstream(nodes, [dac.name], ("updates",)) - {dac.name}
    sources = [f"{roles.channel.name}.estimate"] if roles.channel else []
    sources += [node.inputs["estimate"] for node in nodes.values() if node.name in before and "estimate" in node.inputs]
    return sources[-1] if sources else None


def with_asked_inputs(nodes: Nodes) -> Nodes:
    """Give the DACs the estimate if their quantizer needs it, and the probe what its prediction needs."""
    if waveform_of(node.block for node in nodes.values()) != "ofdm":
        return nodes
    roles, asked = find_roles(nodes), list[tuple[Node, str, str | None]]()
    dac, air, probe = roles.dac, roles.air, roles.probe
    if dac and getattr(dac.block, "asks_for_subcarriers", False):
        asked.append((dac, "estimate", _designs_from(nodes, roles, dac)))
    if probe and air and dac and getattr(probe.block, "predict", False) is True and still_holds(probe.block, "inputs"):
        asked.append((probe, "truth", air.inputs.get("truth")))
        asked.append((probe, "dac", f"{dac.name}.state" if dac.has_output("state") else None))
    for node, port, source in asked:
        if source and any(each.name == port for each in node.block.inputs):
            node.inputs.setdefault(port, source)
    return wired(nodes) if asked else nodes


def filter_warnings(nodes: Nodes, roles: Roles) -> list[str]:
    """An ACLR that is measured after one filter says nothing about a rate that is measured after another."""
    monitors = [node for node in nodes.values() if role_of(node.block) == "monitor"]
    monitor = nodes.get("spectrum") or next(iter(monitors), None)
    rf_blocks = (node for node in nodes.values() if role_of(node.block) == "rf")
    if amplifier := next((node for node in rf_blocks if isinstance(node.block, Filtered)), None):
        readers = filter(None, (roles.air, monitor))
        found = next(filter(None, (differing(FILTER_SETTINGS, amplifier, each) for each in readers)), None)
        return [f"the rates and the ACLR are those of the filter before the amplifier: {found}"] if found else []
    found = differing(FILTER_SETTINGS, roles.air, monitor) if roles.air and monitor else None
    return [f"the rates and the ACLR describe different filters: {found}"] if found else []
