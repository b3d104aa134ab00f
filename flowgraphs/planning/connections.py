"""The connections that a plan makes by itself: RF blocks into the signal's way, and inputs that a setting asks for.

Estimates and true channels are large under OFDM, so no link carries them to a block that would ignore them.
Plain calls hand them on for nothing, and there the DACs also get what they would need after a change of quantizer.
"""

from ...blocks.core.block import Block
from ...blocks.core.declarations import is_modelled, role_of, still_holds
from ...blocks.core.ports import Signal
from ...blocks.core.roles import DacInterface, setting
from ...blocks.figures import LEAKAGE_GAIN, PEAK_LEVEL, WINDOW_EVM, Figure, declared_figures
from ...blocks.waveform.filter import FILTER_SETTINGS, Filtered
from ...common.notices import Warn
from .parts import Roles, Transmitted, find_precoder, find_roles, waveform_of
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
    The pattern's probe keeps the samples that it was given.
    """
    node = nodes[name]
    asked = source = node.inputs.get("tx", "")
    if "radiated" in node.inputs or not any(port.name == "radiated" for port in node.block.inputs):
        return []
    while source in signals and signals[source].is_filtered and (feeder := nodes[owner(source)]).sources("samples"):
        if feeder.has_output("analog") and not signals[feeder.sources("samples")[0]].is_filtered:
            is_pattern = measures(node.block, LEAKAGE_GAIN)
            node.inputs |= {"tx": asked if is_pattern else feeder.sources("samples")[0]}
            node.inputs |= {"radiated": f"{feeder.name}.analog"}
            what = "leakage's pattern" if is_pattern else "ACLR"
            text = Warn.aclr_of_earlier_port(
                f"the {what} is that of {feeder.name}.analog, without the blocks from there to {asked}"
            )
            return [] if source == asked else [text]
        source = feeder.sources("samples")[0]
    return []


def _designs_from(nodes: Nodes, roles: Roles, reader: Node) -> str | None:
    """The estimate behind a block's precoder, which a user's block may have made from the channel's."""
    before = upstream(nodes, [reader.name], ("updates",)) - {reader.name}
    sources = [f"{roles.channel.name}.estimate"] if roles.channel else []
    sources += [node.inputs["estimate"] for node in nodes.values() if node.name in before and "estimate" in node.inputs]
    return sources[-1] if sources else None


def _sounding_before(nodes: Nodes, dac: Node) -> str | None:
    before = upstream(nodes, [dac.name], ("samples",)) - {dac.name}
    return next((name for name in before if f"{name}.pilots" in nodes[name].ports("updates")), None)


def _may_bend_pilots(dac: Node) -> bool:
    return bool(setting(dac.block, "quantizer", None if "estimate" in dac.inputs else "nearest") != "nearest")


def pilot_warnings(nodes: Nodes, dac: Node) -> list[str]:
    """For DACs that are not told where a sounding's pilots are, and whose quantizer would bend those."""
    if "pilots" in dac.inputs or not _may_bend_pilots(dac) or not (sounding := _sounding_before(nodes, dac)):
        return []
    text = f"block {dac.name!r} is not told where the pilots are, so its quantizer may bend them, and estimates may be"
    return [Warn.pilots_not_spared(f"{text} far worse than stated; feed its port pilots from {sounding}.pilots")]


def with_asked_inputs(nodes: Nodes, warnings: list[str], is_direct: bool) -> Nodes:
    """Connect the pilots' places and the estimate where they are needed, and give the probe what it predicts by."""
    roles, asked = find_roles(nodes), list[tuple[Node, str, str | None]]()
    dac, air, probe = roles.dac, roles.air, roles.probe
    is_ofdm = waveform_of(node.block for node in nodes.values()) == "ofdm"
    if dac:
        sounding, interface = _sounding_before(nodes, dac), DacInterface(dac.block)
        may_change = is_direct and interface.can_change_quantizer
        has_port = any(port.name == "pilots" for port in dac.block.inputs)
        if not (sounding and has_port and sounding in map(owner, dac.sources("samples"))):
            warnings += pilot_warnings(nodes, dac)
        elif may_change or _may_bend_pilots(dac):
            asked.append((dac, "pilots", f"{sounding}.pilots"))
        if is_ofdm and (may_change or interface.asks_for_subcarriers):
            asked.append((dac, "estimate", _designs_from(nodes, roles, dac)))
    for node in nodes.values():
        if is_ofdm and measures(node.block, PEAK_LEVEL):
            asked.append((node, "estimate", _designs_from(nodes, roles, node)))
    is_predicting = is_ofdm and probe and setting(probe.block, "predict") is True
    if is_predicting and probe and air and dac and still_holds(probe.block, "inputs"):
        asked.append((probe, "truth", air.inputs.get("truth")))
        asked.append((probe, "dac", f"{dac.name}.state" if dac.has_output("state") else None))
    for node, port, source in asked:
        if source and any(each.name == port for each in node.block.inputs):
            node.inputs.setdefault(port, source)
    return wired(nodes) if asked else nodes


def connect_window_probe(nodes: Nodes, is_all_here: bool) -> Nodes:
    """Give one that reads "@transmitted" what goes into the precoding, and the true channel.

    Another host's version may not expect those links. Across hosts they are made only for a setting that needs them.
    """
    waiting = [
        node for node in nodes.values() if measures(node.block, WINDOW_EVM) and node.inputs == {"tx": TRANSMITTED}
    ]
    if not (waiting := [node for node in waiting if is_all_here or setting(node.block, "thorough")]):
        return nodes
    roles = find_roles(nodes)
    before = upstream(nodes, [roles.dac.name] if roles.dac else [], ("samples",))
    precode = next((node for node in nodes.values() if node.name in before and role_of(node.block) == "precode"), None)
    drawn = f"{roles.channel.name}.truth" if roles.channel and roles.channel.has_output("truth") else None
    truth = roles.air.inputs.get("truth") if roles.air else drawn
    if truth and precode and is_modelled(precode.block) and precode.inputs.keys() == {"grid", "precoder"}:
        for node in waiting:
            node.inputs |= {"sent": precode.inputs["grid"], "precoder": precode.inputs["precoder"], "truth": truth}
    return wired(nodes)


def _ideal_signal(nodes: Nodes, roles: Roles) -> dict[str, str]:
    """The inputs that tell the pattern's probe what perfect hardware would send. P·s spares the precoding its port."""
    assert roles.dac
    names = upstream(nodes, [roles.dac.name], ("samples",))
    before = [node for node in nodes.values() if node.name in names]
    if any(node.has_output("pilots") for node in before):  # they would count as distortion
        return {}
    # Of its class: the block itself still says so where an earlier plan took a shortcut.
    if DacInterface(type(roles.dac.block)).takes_symbols is True and "x" in roles.dac.inputs:
        return {"sent": roles.dac.inputs["x"]}
    precode = next((node for node in before if role_of(node.block) == "precode"), None)
    if precode and is_modelled(precode.block):
        return {"sent": precode.sources("samples")[0]}
    return {"x": f"{precode.name}.x"} if precode and precode.has_output("x") else {}


def connect_pattern_probe(nodes: Nodes) -> Nodes:
    """Give one that reads only "@transmitted" the precoder and what goes into it."""
    probes = [node for node in nodes.values() if measures(node.block, LEAKAGE_GAIN)]
    waiting = [node for node in probes if node.inputs == {"tx": TRANSMITTED}]
    if not waiting or not (roles := find_roles(nodes)).dac:
        return nodes
    precoder = find_precoder(nodes, roles)
    for node in waiting:
        node.inputs |= _ideal_signal(nodes, roles) | ({"precoder": precoder} if precoder else {})
    return wired(nodes)


def code_warnings(nodes: Nodes) -> list[str]:
    """For a block that works levels out from a DAC's codes and state, where that is not how they were made."""
    return [
        Warn.codes_not_transmitted(
            f"block {node.name!r} takes the levels from the codes of block {name!r}, which may not be its levels: "
            "a block or quantizer of your own states that they are with codes_give_levels = True",
            node.name,
        )
        for node in nodes.values()
        for name in map(owner, node.sources("samples"))
        if {f"{name}.codes", f"{name}.state"} <= {*node.inputs.values()}
        and not DacInterface(nodes[name].block).codes_give_levels
        and not DacInterface(nodes[name].block).has_drawn_errors
    ]


def measures(block: Block, figure: Figure) -> bool:
    return any(each.key == figure.key for each in declared_figures(type(block)))


def filter_warnings(nodes: Nodes, roles: Roles) -> list[str]:
    """An ACLR that is measured after one filter says nothing about a rate that is measured after another."""
    monitors = [node for node in nodes.values() if node.name == "spectrum" or role_of(node.block) == "monitor"]
    filtering = [node for node in monitors if node.block.parameters().keys() & FILTER_SETTINGS]
    patterns = [node for node in filtering if measures(node.block, LEAKAGE_GAIN)]
    others = (node for node in filtering if node not in patterns)
    monitor = max(others, key=lambda node: node.name == "spectrum", default=None)
    differences = (differing(FILTER_SETTINGS, monitor, node) for node in patterns if monitor)
    found = [f"the pattern and the ACLR describe different filters: {each}" for each in differences if each]
    return _rate_filter_warnings(nodes, roles, monitor) + list(map(Warn.filters_differ, found))


def _rate_filter_warnings(nodes: Nodes, roles: Roles, monitor: Node | None) -> list[str]:
    rf_blocks = (node for node in nodes.values() if role_of(node.block) == "rf")
    if amplifier := next((node for node in rf_blocks if isinstance(node.block, Filtered)), None):
        readers = filter(None, (roles.air, monitor))
        found = next(filter(None, (differing(FILTER_SETTINGS, amplifier, each) for each in readers)), None)
        text = f"the rates and the ACLR are those of the filter before the amplifier: {found}"
        return [Warn.filters_differ(text)] if found else []
    found = differing(FILTER_SETTINGS, roles.air, monitor) if roles.air and monitor else None
    return [Warn.filters_differ(f"the rates and the ACLR describe different filters: {found}")] if found else []
