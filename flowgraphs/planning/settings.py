"""Settings that concern several blocks: the SNR and the sample rate that a channel gives, and what has no effect."""

import math
from typing import Any

import numpy as np

from ...blocks.channel.channel_block import ChannelBlock
from ...blocks.channel.file_block import FileBlock
from ...blocks.core.band import USUAL_SAMPLE_RATE
from ...blocks.core.block import Block, changed_settings
from ...blocks.core.declarations import unused_settings
from ...blocks.core.roles import setting
from ...blocks.parameters import ALL, BANDWIDTH, LATENCY_MS, LOAD, SAMPLE_RATE
from ...blocks.parameters.kinds import Parameter
from ...common.errors import InputError
from ...common.notices import Warn
from ...hw_models.profile import load_profile
from .parts import Roles, find_roles, waveform_of
from .wiring import Node, Nodes, differing

_UNEQUAL_DB = 6
_PASSED_SHARE = 0.9  # of a sampled waveform's rate, by the interpolator
_FOLLOWED = "_followed_sample_rate"  # on a block: what an earlier plan gave it, and not the user


def _takes(block: Block, parameter: Parameter) -> bool:
    """A user's block may have given the name another meaning."""
    own = block.parameters().get(parameter.name)
    return own is not None and own.kind is parameter.kind


def _rate_for(bandwidth: float, nodes: Nodes, roles: Roles) -> float | None:
    """OFDM's rate is its grid's, and a band cannot tell at what rate a user's own samples were taken."""
    waveform = waveform_of(node.block for node in nodes.values())
    if waveform != "sampled":
        return None if waveform == "ofdm" else bandwidth
    source = roles.symbols.block if roles.symbols else None
    if source is None or "symbols" not in source.parameters() or "symbols" in source.values:
        return None
    if USUAL_SAMPLE_RATE / 2 < bandwidth <= USUAL_SAMPLE_RATE:  # a band that fills the default keeps it
        return USUAL_SAMPLE_RATE
    return USUAL_SAMPLE_RATE * 2.0 ** math.ceil(math.log2(bandwidth / _PASSED_SHARE / USUAL_SAMPLE_RATE))


def follow_bandwidth(nodes: Nodes) -> None:
    """A sample rate that was not given follows the channel's bandwidth. Call this before any block is prepared."""
    takers = [node.block for node in nodes.values() if _takes(node.block, SAMPLE_RATE)]
    for block in takers:
        if vars(block).pop(_FOLLOWED, math.nan) == block.values.get("sample_rate"):
            block.values = {name: value for name, value in block.values.items() if name != "sample_rate"}
    roles = find_roles(nodes)
    if not (roles.channel and _takes(roles.channel.block, BANDWIDTH) and "bandwidth" in roles.channel.block.values):
        return
    is_given = any("sample_rate" in node.block.values for node in (roles.channel, roles.dac) if node)
    if not is_given and (rate := _rate_for(roles.channel.block.values["bandwidth"], nodes, roles)):
        for block in (each for each in takers if "sample_rate" not in each.values):
            block.values = block.values | {"sample_rate": rate}
            vars(block)[_FOLLOWED] = rate


def share_snr(nodes: Nodes, channel: Node) -> list[str]:
    """Call this as soon as the block is prepared. Returns warnings."""
    if not isinstance(channel.block, FileBlock) or (snr_db := channel.block.link_snr_db) is None:
        return []
    takers = [node for node in nodes.values() if "snr_db" in node.block.parameters()]
    overruled = [node.name for node in takers if node.block.values.get("snr_db", snr_db) != snr_db]
    for node in takers:
        node.block.values = node.block.values | {"snr_db": snr_db}
    return [Warn.snr_overruled(f"the snr_db of {', '.join(overruled)} gave way to tx_power_dbm")] if overruled else []


def check_one_load(nodes: Nodes) -> None:
    """The items' shapes do not show the load, so blocks that differ on it would stream on, and measure wrongly."""
    takers = {name: node.block for name, node in nodes.items() if node.block.parameters().get(LOAD.name) is LOAD}
    loads = {block.values.get(LOAD.name, LOAD.default): name for name, block in takers.items()}
    if len(loads) > 1:
        found = " and ".join(f"block {name!r} has {load:g}" for load, name in loads.items())
        raise InputError(f"all blocks on the grid need the same {LOAD.label}, but {found}")


def budget_warnings(nodes: Nodes, roles: Roles) -> list[str]:
    channel, warnings = roles.channel.block if roles.channel else None, []
    if not (isinstance(channel, ChannelBlock) and channel.budget and channel.user_power is not None):
        return []
    power = channel.user_power[channel.user_power > 0]
    aware = [
        node.name
        for node in nodes.values()
        if node.block is not channel
        and "csi_error" in changed_settings(node.block).keys() - unused_settings(node.block)
    ]
    if aware and (spread_db := 10 * np.log10(power.max() / power.min())) > _UNEQUAL_DB:
        warnings.append(
            Warn.unequal_csi_errors(
                f"the users' gains differ by {spread_db:.0f} dB, and csi_error follows each; but {' and '.join(aware)} "
                "can allow only for one error, that of the mean gain, and so may give up on weak users"
            )
        )
    if roles.dac and "profile" in roles.dac.block.values:
        stated_w, radiated_w = (
            10 ** (channel.budget.tx_power_dbm / 10 - 3),
            load_profile(roles.dac.block.values["profile"]).radiated_w,
        )
        if radiated_w and not 0.9 < radiated_w / stated_w < 1.1:
            warnings.append(
                Warn.radiated_power_differs(
                    f"the amplifiers' watts are for the profile's radiated_w of {radiated_w:g} W, and the SNR is for "
                    f"--tx-power-dbm, which is {stated_w:.3g} W"
                )
            )
    return warnings


def filter_price_warnings(roles: Roles) -> list[str]:
    """The DACs' block counts the filters' watts, and the air's applies the filter."""
    if not (roles.dac and roles.air and setting(roles.dac.block, "prices_filter_order")):
        return []
    found = differing(["filter_order"], roles.air, roles.dac)
    return (
        [Warn.filters_differ(f"the rates and the watts describe different filters: {found}", "watts")] if found else []
    )


def flattening_warnings(roles: Roles) -> list[str]:
    """Drawn symbols may visit a file's subcarriers in turn, for their mean rate. A user's own waveform meets all."""
    channel = roles.channel.block if roles.channel else None
    if not (isinstance(channel, FileBlock) and channel.file and channel.made_for == "narrowband"):
        return []
    first = channel.file.stored.scan.first
    if not roles.symbols or roles.symbols.placement.are_symbols_drawn:
        return []
    if (count := first.sizes["freq"]) > 1:
        found = f"the {count:,} points of the file's freq axis are played one after another, as flat channels in time"
    elif (count := first.sizes["path"]) > 1:
        found = f"the file's {count:,} paths are summed to a flat channel"
    else:
        return []
    return [
        Warn.frequencies_as_time(
            f"{found}, so your own symbols are not precoded for the multipath channel, and the rates are not those "
            "over it. Use --waveform sampled for samples in time, or --waveform ofdm for the subcarriers' symbols"
        )
    ]


def unused_warnings(nodes: Nodes, options: dict[str, Any], unread: tuple[str, ...]) -> list[str]:
    """A flag reaches every block that declares it, so it is in vain only if none of them uses it."""
    holders: dict[tuple[str, str], dict[str, str | None]] = {}  # (setting, value): each block's reason to ignore it
    for node in nodes.values():
        reasons = unused_settings(node.block)
        if node.name in unread:
            reasons = dict.fromkeys(node.block.values, f"where block {node.name!r} does not make the precoder")
        for name, value in changed_settings(node.block).items():
            holders.setdefault((name, repr(value)), {})[node.name] = reasons.get(name)
    warnings = []
    for (name, _), reasons_by_block in holders.items():
        if all(reasons_by_block.values()):
            declaring = [node for node in nodes.values() if name in node.block.parameters()]
            if name in ALL and len(declaring) == len(reasons_by_block):
                label = ALL[name].label
            else:
                label = ", ".join(f"{block}.{name}" for block in reasons_by_block)
            warnings.append(
                Warn.unused_setting(
                    f"{label} has no effect {' and '.join(map(str, dict.fromkeys(reasons_by_block.values())))}", label
                )
            )
    if options["latency_ms"] != LATENCY_MS.default and not options["realtime"]:
        warnings.append(Warn.unused_setting(f"{LATENCY_MS.label} has no effect without realtime", LATENCY_MS.name))
    return warnings
