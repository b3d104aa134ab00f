"""Merges the blocks' reports into the run's."""

from typing import Any

from ..common.plain import plain

VERSION = 1


def merge_reports(blocks: dict[str, dict[str, Any]], stream: dict[str, Any], warnings: list[str]) -> dict[str, Any]:
    """Sections merge by key. A block that would contradict an earlier one goes under `blocks`, by its name."""
    report: dict[str, Any] = {"version": VERSION, "stream": dict(stream)}
    for block, sections in plain(blocks).items():
        warnings = warnings + sections.pop("warnings", [])
        if any(_clashes(report.get(name), section) for name, section in sections.items()):
            report.setdefault("blocks", {})[block] = sections
            continue
        for name, section in sections.items():
            report[name] = report.get(name, {}) | section if isinstance(section, dict) else section
    report["sum_rate"] = dict.fromkeys(("paper", "bussgang", "measured")) | report.get("sum_rate", {})
    rate, power = report["sum_rate"]["measured"], report.get("power")
    if power:
        is_known = rate is not None and power["dac_w"]
        power["bits_per_joule"] = rate * report["stream"]["symbol_rate"] / power["dac_w"] if is_known else None
    return report | {"warnings": list(dict.fromkeys(warnings))}


def _clashes(known: Any, section: Any) -> bool:
    if isinstance(known, dict) and isinstance(section, dict):
        return any(known.get(key, value) != value for key, value in section.items())
    return known is not None
