"""Merges the blocks' reports into the run's."""

from typing import Any

from ...blocks.figures import are_users_drawn, look_up
from ...common.loading import class_name
from ...common.notices import Warn, leaving_out, warnings_of
from ...common.plain import plain
from ..planning.parts import Parts
from .requirements import judge_requirements
from .watts import OPERATIONS, complete_power

VERSION = 1
_SHARED = "system"  # the one section that a graph's main blocks all describe


def merge_reports(
    parts: Parts, blocks: dict[str, dict[str, Any]], stream: dict[str, Any], warnings: list[str]
) -> dict[str, Any]:
    """Where a figure goes depends on its key and on the graph, never on its value.

    The graph's main blocks go first. A section merges if none of its keys is taken. A block with a section that
    cannot merge, such as a second DAC bank, has all its figures under `blocks`, by its name.
    """
    blocks, main = plain(blocks), {node.name for node in parts.roles if node}
    for name, sections in blocks.items():
        warnings = warnings + warnings_of(sections) * (name not in parts.design.unread)
        blocks[name] = {key: section for key, section in sections.items() if key not in ("warnings", "warning_codes")}
    counts = {name: sections.pop(OPERATIONS, None) for name, sections in blocks.items()}
    amplifiers = [blocks[name].pop("amplifier_w") for name in parts.rf if "amplifier_w" in blocks.get(name, ())]
    stream = stream | {"transmitted": parts.transmitted.port, "delay_samples": parts.lag.delay}
    stream |= {"rx_delay_samples": parts.lag.rx_delay} if parts.lag.rx_delay is not None else {}
    report: dict[str, Any] = {"version": VERSION, "stream": stream}
    apart = {}
    for block in sorted(blocks, key=[*parts.precedence, *blocks].index):
        for name, section in blocks[block].items():
            if name == _SHARED and block in main and isinstance(section, dict):
                report[name] = section | report.get(name, {})
            elif block in parts.design.bypassed or _is_taken(report, name, section):
                apart[block] = blocks[block]
            else:
                report[name] = report.get(name, {}) | section if isinstance(section, dict) else section
    _name_own_design(report, parts, apart)
    if apart:
        report["blocks"] = apart
    if parts.own_figures:
        facts = "key", "label", "unit", "better", "interval"
        report["declared_figures"] = [{name: vars(each)[name] for name in facts} for each in parts.own_figures]
    if parts.roles.air and isinstance(report.get("probe"), dict):
        report["probe"].setdefault("air", "emulated")
    if look_up(report, "probe.ber") is not None:  # a probe of the user's own may count only this one
        report["probe"].setdefault("overall_ber", report["probe"]["ber"])
    report["sum_rate"] = dict.fromkeys(("paper", "bussgang", "measured", "qam")) | report.get("sum_rate", {})
    add_net_rate(report)
    warnings += complete_power(report, parts, counts, amplifiers) + _withdraw_tx_evm(report)
    warnings = _of_drawn_users(report, warnings)
    warnings = _without_gaussian_advice(report, warnings) + judge_requirements(report, parts)
    return report | {"warnings": list(dict.fromkeys(warnings))}


def _name_own_design(report: dict[str, Any], parts: Parts, apart: dict[str, dict[str, Any]]) -> None:
    """A design block whose result is not applied must not lend its name to the rates. Its keys stay, as nulls."""
    own = [class_name(kind) for kind in parts.design.own]
    for block in parts.design.bypassed:
        for name, section in apart.get(block, {}).items():
            if name in ("precoder", "allocation") and name not in report:
                report[name] = dict.fromkeys(section) | {"method": " + ".join(own)}
    if own and isinstance(report.get("precoder"), dict):
        report["precoder"].setdefault("own_blocks", own)


def pilot_share(report: dict[str, Any]) -> float:
    """Of the time, in the emulator or in a sounded stream. A user's block may have a section of such a name."""
    sections = (report.get(name) for name in ("sounding", "pilots"))
    return next(
        (each["share"] for each in sections if isinstance(each, dict) and each.keys() >= {"share", "length"}), 0.0
    )


def _of_drawn_users(report: dict[str, Any], warnings: list[str]) -> list[str]:
    """The worst user and the unserved ones are among those that were drawn, and not places in a list."""
    drawn = look_up(report, "probe.over_updates")
    if not (are_users_drawn(report) and isinstance(drawn, dict)):
        return warnings
    report["probe"] |= {name: drawn[name] for name in ("worst_evm_percent", "worst_tx_evm_percent")}
    if not drawn["unserved_users"]:
        return warnings
    text = f"{drawn['unserved_users']:,} of the {drawn['users']:,} users that were drawn got no power"
    return [*leaving_out(warnings, Warn.unserved_users), Warn.unserved_users(text, "drawn")]


def add_net_rate(report: dict[str, Any]) -> None:
    """The headline rate, less the time that pilots take."""
    rates = report["sum_rate"]
    headline = rates["measured"] if rates["qam"] is None else rates["qam"]
    rates.setdefault("net", None if headline is None else headline * (1 - pilot_share(report)))


def _withdraw_tx_evm(report: dict[str, Any]) -> list[str]:
    """The probe takes away the noise that the air began with."""
    system, probe = report.get(_SHARED), report.get("probe")
    if not (isinstance(system, dict) and system.pop("noise_changed", False) and isinstance(probe, dict)):
        return []
    probe |= {name: None for name in probe if "tx_evm_percent" in name}
    if isinstance(probe.get("over_updates"), dict):
        probe["over_updates"]["worst_tx_evm_percent"] = None
    return [Warn.no_tx_evm("the transmitter's EVM is left out, as the air's noise changed during the run")]


def _without_gaussian_advice(report: dict[str, Any], warnings: list[str]) -> list[str]:
    """An allocator that was not told of the QAM that the probe found advises what may lower its rate."""
    allocation = report.get("allocation")
    if report["sum_rate"]["qam"] is None or not isinstance(allocation, dict) or allocation.get("qam_gain") is not None:
        return warnings
    return leaving_out(warnings, Warn.better_allocation)


def _is_taken(report: dict[str, Any], name: str, section: Any) -> bool:
    if name not in report:
        return False
    are_tables = isinstance(report[name], dict) and isinstance(section, dict)
    return not are_tables or not report[name].keys().isdisjoint(section)
