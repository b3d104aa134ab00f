"""What limits on a wideband signal add to a graph: the power that a mask is for, and the blocks that measure."""

import math
from typing import Any

from .. import blocks  # type: ignore[attr-defined]
from ..blocks.core.block import Block
from ..blocks.core.declarations import role_of
from ..blocks.core.roles import setting
from ..blocks.figures import ACLR, WINDOW_EVM
from ..blocks.parameters import ALL
from ..blocks.waveform.filter import FILTER_SETTINGS
from ..blocks.waveform.limited import LIMIT_SETTINGS, SPECTRAL_LIMITS
from ..common.errors import InputError
from ..hw_models.profile import load_profile
from .graph import Graph
from .planning.connections import TRANSMITTED, measures
from .planning.parts import waveform_of
from .planning.wiring import unused_name

_SAME_POWER_DB = 0.1


def radiated_power(offers: list[dict[str, Any]]) -> dict[str, float]:
    """The setting `radiated_dbm`, where a mask needs it and another setting tells it. `offers` are the blocks'."""
    if not any(each.get("emission_mask") or each.get("radiated_dbm") is not None for each in offers):
        return {}
    stated = [
        (each[name], ALL[name].flag)
        for name in ("radiated_dbm", "tx_power_dbm")
        for each in offers
        if each.get(name) is not None
    ]
    for profile in dict.fromkeys(each["profile"] for each in offers if each.get("profile")):
        if watts := load_profile(profile).radiated_w:
            stated.append((10 * math.log10(watts) + 30, f"the radiated_w of profile {profile}"))
    if not stated:
        return {}
    (power_dbm, source), *others = stated
    for other_dbm, other in others:
        if abs(other_dbm - power_dbm) > _SAME_POWER_DB:
            raise InputError(
                f"{source} says that {power_dbm:.4g} dBm is radiated, but {other} says {other_dbm:.4g} dBm"
            )
    return {"radiated_dbm": power_dbm}


def _sampled_spectrum_settings(members: list[Block], settings: dict[str, Any]) -> dict[str, Any] | None:
    """None for no probe. An emulator has one wherever the DACs are oversampled."""
    asked = [name for name in SPECTRAL_LIMITS if settings.get(name) is not None]
    is_oversampled = any(setting(block, "oversampling", 1) > 1 for block in members if role_of(block) == "channel")
    if asked and not is_oversampled:
        raise InputError(f"{ALL[asked[0]].label} needs --oversampling 2 or more, for room beside the band")
    if is_oversampled and (asked or any(role_of(block) == "air" for block in members)):
        return {name: value for name, value in settings.items() if name in (*LIMIT_SETTINGS, *FILTER_SETTINGS)}
    return None


def _attach(graph: Graph, name: str, meter: Block) -> None:
    graph.add(unused_name(name, graph.nodes), meter, tx=TRANSMITTED)


def attach_meters(graph: Graph, settings: dict[str, Any]) -> None:
    """Whoever gives a limit is told what was reached, also by a graph that measures nothing else."""
    members = [node.block for node in graph.nodes.values()]
    waveform, has_spectrum = waveform_of(members), any(measures(block, ACLR) for block in members)
    if waveform == "sampled":
        if (values := _sampled_spectrum_settings(members, settings)) is not None and not has_spectrum:
            _attach(graph, "spectrum", blocks.SpectrumProbe(**values))
        return
    modulators = (block for block in members if waveform == "ofdm" and isinstance(block, blocks.Modulator))
    if not (modulator := next(modulators, None)):
        return
    is_asked = any(settings.get(name) is not None for name in SPECTRAL_LIMITS)
    if is_asked and not has_spectrum:
        values = {name: value for name, value in modulator.values.items() if name in blocks.SpectrumProbe.parameters()}
        _attach(graph, "spectrum", blocks.SpectrumProbe(**values))
    is_thorough = bool(modulator.spec or modulator.emission_mask or modulator.channel_filter)
    has_dac, has_air = (any(role_of(block) == role for block in members) for role in ("dac", "air"))
    if has_dac and (has_air or is_thorough) and not any(measures(block, WINDOW_EVM) for block in members):
        _attach(graph, "window", blocks.WindowProbe(thorough=is_thorough))
