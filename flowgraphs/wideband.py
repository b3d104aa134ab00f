"""What an OFDM graph gains only when a setting asks for it, and the check that its blocks mean one filter.

Estimates and true channels are large under OFDM, so no link carries them to a block that would ignore them.
"""

from ..blocks.machinery.declarations import role_of, still_holds
from ..blocks.machinery.filtered import FILTER_SETTINGS, Filtered
from .parts import Players, find_players, waveform_of
from .wiring import Node, Nodes, differing, upstream, wired


def _designs_from(nodes: Nodes, players: Players, dac: Node) -> str | None:
    """The estimate behind the DACs' precoder, which a user's block may have made from the channel's."""
    before = upstream(nodes, [dac.name], ("updates",)) - {dac.name}
    sources = [f"{players.channel.name}.estimate"] if players.channel else []
    sources += [node.inputs["estimate"] for node in nodes.values() if node.name in before and "estimate" in node.inputs]
    return sources[-1] if sources else None


def with_asked_inputs(nodes: Nodes) -> Nodes:
    """Give the DACs the estimate if their quantizer needs it, and the probe what its prediction needs."""
    if waveform_of(node.block for node in nodes.values()) != "ofdm":
        return nodes
    players, asked = find_players(nodes), list[tuple[Node, str, str | None]]()
    dac, air, probe = players.dac, players.air, players.probe
    if dac and getattr(dac.block, "asks_for_subcarriers", False):
        asked.append((dac, "estimate", _designs_from(nodes, players, dac)))
    if probe and air and dac and getattr(probe.block, "predict", False) is True and still_holds(probe.block, "inputs"):
        asked.append((probe, "truth", air.inputs.get("truth")))
        asked.append((probe, "dac", f"{dac.name}.state" if dac.has_output("state") else None))
    for node, port, source in asked:
        if source and any(each.name == port for each in node.block.inputs):
            node.inputs.setdefault(port, source)
    return wired(nodes) if asked else nodes


def filter_warnings(nodes: Nodes, players: Players) -> list[str]:
    """An ACLR that is measured after one filter says nothing about a rate that is measured after another."""
    monitors = [node for node in nodes.values() if role_of(node.block) == "monitor"]
    monitor = nodes.get("spectrum") or next(iter(monitors), None)
    rf_blocks = (node for node in nodes.values() if role_of(node.block) == "rf")
    if amplifier := next((node for node in rf_blocks if isinstance(node.block, Filtered)), None):
        readers = filter(None, (players.air, monitor))
        found = next(filter(None, (differing(FILTER_SETTINGS, amplifier, each) for each in readers)), None)
        return [f"the rates and the ACLR are those of the filter before the amplifier: {found}"] if found else []
    found = differing(FILTER_SETTINGS, players.air, monitor) if players.air and monitor else None
    return [f"the rates and the ACLR describe different filters: {found}"] if found else []
