"""The lines of a run's report on the spectrum, the mask, the window's EVM and the specification."""

from collections.abc import Iterator
from typing import Any

from ...blocks.figures import WINDOW_EVM, look_up
from ...common.text import plus_minus, quantity

Lines = Iterator[tuple[str, str]]


def _with_interval(value: float, ci95: float | None, unit: str) -> str:
    return f"{value:.2f}{plus_minus(ci95, '.2f')} {unit}"


def describe_bands(bands: dict[str, Any]) -> str:
    """The section `channel_bands` in words."""
    own, adjacent, width = (quantity(bands[key], "Hz") for key in ("own_hz", "adjacent_hz", "width_hz"))
    origin = {
        "standard": f"as for {bands['like']}",
        "given": "by the width given",
        "assumed": "assumed, as no standard channel matches exactly (see --channel-width)",
    }[bands["source"]]
    return f"{own} in a channel of {width}, against {adjacent} in its neighbours: {origin}"


def _spectrum(report: dict[str, Any]) -> Lines:
    if not (aclr := report.get("aclr_db")):
        return

    def both(suffix: str) -> str:
        places = {
            "dac": "at the DACs",
            "filtered": "after the filter" + " and the amplifiers" * ("amplifier" in report),
        }
        found = {place: aclr.get(name + suffix) for name, place in places.items()}
        return ", ".join(f"{db:.1f} dB {place}" for place, db in found.items() if db is not None)

    papr = "" if report.get("papr_db") is None else f"; PAPR {report['papr_db']:.1f} dB"
    yield "Spectrum", f"ACLR {both('') or 'not measured: too few samples that are not silent'}{papr}"
    if share := report.get("out_of_band_share"):
        if second := both("_second"):
            yield "", f"second adjacent channel: {second}"
        yield "", f"{share['samples']:.1%} of the DAC samples' power lies outside the band"
    if look_up(report, "filtered_papr.shares_above") and (papr_db := look_up(report, "filtered_papr.db")) is not None:
        yield "", f"after the filter, the power is {papr_db:.1f} dB over its mean for 10⁻⁴ of the time"
    if aclr.get("worst_antenna") is not None:
        yield "", f"the worst single antenna has an ACLR of {aclr['worst_antenna']:.1f} dB"
    if aclr.get("met") is not None:
        limit = f"{aclr['min']:g} dB"
        if aclr.get("needed", aclr["min"]) < aclr["min"]:
            limit = f"{aclr['needed']:.1f} dB, to which the absolute limit eases {limit} at this power,"
        yield "", f"the ACLR limit of {limit} is {'met' if aclr['met'] else 'NOT met'}"
    if look_up(report, "channel_bands.adjacent_hz"):
        yield "Bands", describe_bands(report["channel_bands"])


def _emission(report: dict[str, Any]) -> Lines:
    if look_up(report, "emission.worst_offset_hz") is None:
        return
    emission = report["emission"]
    verdict = f"mask {emission['mask']} is {'met' if emission['met'] else 'NOT met'}"
    margin = _with_interval(emission["margin_db"], emission["ci95"], "dB")
    edge = f"the {'upper' if emission['worst_offset_hz'] > 0 else 'lower'} edge"
    where = f"{quantity(emission['worst_from_edge_hz'], 'Hz')} from {edge}"
    yield "Emission", f"{verdict} at {emission['radiated_dbm']:.4g} dBm: the margin is {margin}, {where}"


def _requirement(each: dict[str, Any]) -> str:
    facts = []
    if each["value"] is not None:
        value = _with_interval(each["value"], each["ci95"], each["unit"])
        facts.append(f"{value}, against {each['limit']:.3g}" if each["limit"] else f"a margin of {value}")
    return f"{each['name']}: {each['verdict']} ({'; '.join(filter(None, [*facts, each['note']]))})"


def limit_lines(report: dict[str, Any]) -> Lines:
    if (evm := look_up(report, WINDOW_EVM.key)) is not None:
        interval = look_up(report, str(WINDOW_EVM.interval))
        yield "Window", f"EVM {_with_interval(evm, interval, '%')} at its worse end, for the transmitter alone"
    yield from _spectrum(report)
    yield from _emission(report)
    if look_up(report, "spec.requirements.aclr.verdict"):
        for place, each in enumerate(report["spec"]["requirements"].values()):
            yield "" if place else report["spec"]["name"], _requirement(each)
