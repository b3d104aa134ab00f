"""Finds the settings that were given and have no effect."""

from typing import Any

from ..blocks.block import changed_settings
from ..blocks.machinery.declarations import unused_settings
from ..blocks.parameters import ALL, LATENCY_MS
from .wiring import Nodes


def unused_warnings(nodes: Nodes, options: dict[str, Any]) -> list[str]:
    """A flag reaches every block that declares it, so it is in vain only if none of them uses it."""
    holders: dict[tuple[str, str], dict[str, str | None]] = {}  # (setting, value): each block's reason to ignore it
    for node in nodes.values():
        reasons = unused_settings(node.block)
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
            warnings.append(f"{label} has no effect {' and '.join(map(str, dict.fromkeys(reasons_by_block.values())))}")
    if options["latency_ms"] != LATENCY_MS.default and not options["realtime"]:
        warnings.append(f"{LATENCY_MS.label} has no effect without realtime")
    return warnings
