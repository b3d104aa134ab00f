"""The blocks that settings add to a graph: peak reduction, a predistorter, the amplifier and the pattern's probe."""

from typing import Any

from .. import blocks  # type: ignore[attr-defined]
from ..blocks.geometry.placement import Placed
from ..blocks.parameters import AMPLIFIER, ARRAY, PEAK_REDUCTION, PREDISTORT
from ..common.errors import InputError
from .planning.connections import TRANSMITTED
from .planning.wiring import unused_name

Entries = dict[str, dict[str, Any]]  # by name: each block's type, stage, values and inputs


def _has(entries: Entries, kind: type) -> bool:
    return any(issubclass(entry["type"], kind) for entry in entries.values())


def _spliced(entries: Entries, name: str, kind: type, stage: str | None, inputs: dict[str, str]) -> Entries:
    """A block whose outputs are named as its inputs, and take the place of what feeds those."""
    name = unused_name(name, entries)
    moved = {source: f"{name}.{port}" for port, source in inputs.items()}
    rewired = {
        other: entry | {"inputs": {port: moved.get(source, source) for port, source in entry["inputs"].items()}}
        for other, entry in entries.items()
    }
    return rewired | {name: {"type": kind, "stage": stage, "values": {}, "inputs": inputs}}


def _with_peak_reduction(entries: Entries) -> Entries:
    """It follows the block that precodes."""
    precoding = [name for name, entry in entries.items() if entry["type"].role == "precode"]
    wideband = [name for name in precoding if any(port.name == "loading" for port in entries[name]["type"].outputs)]
    if not wideband:
        raise InputError(f"{PEAK_REDUCTION.label} needs --waveform ofdm or sampled")
    if len(wideband) > 1:
        raise InputError(f"{PEAK_REDUCTION.label} cannot tell which of {', '.join(wideband)} to follow; wire its block")
    name, precode = wideband[0], entries[wideband[0]]
    kind = blocks.SampledPeakReducer if precode["type"].made_for == "sampled" else blocks.PeakReducer
    if any(issubclass(entry["type"], kind) for entry in entries.values()):
        return entries
    return _spliced(entries, "peak_reducer", kind, precode["stage"], {"x": f"{name}.x", "loading": f"{name}.loading"})


def _fed(entries: Entries, name: str, **inputs: str) -> Entries:
    return entries | {name: entries[name] | {"inputs": entries[name]["inputs"] | inputs}}


def _amplifier_values(entries: Entries, settings: dict[str, Any]) -> dict[str, Any]:
    """What a predistorter must be told beyond the settings: those of the graph's own amplifier, or that it has none."""
    own = next((entry for entry in entries.values() if issubclass(entry["type"], blocks.Amplifier)), None)
    if own is None:
        return {} if AMPLIFIER.name in settings else {AMPLIFIER.name: "none"}
    if own["type"].gain is not blocks.Amplifier.gain:
        raise InputError(f"{PREDISTORT.label} does not know the curve of {own['type'].__name__}; use a recording of it")
    return {name: value for name, value in own["values"].items() if name in blocks.Predistorter.parameters()}


def _with_predistorter(entries: Entries, settings: dict[str, Any]) -> Entries:
    """It comes just ahead of the DACs, but ahead of a sounding too, whose pilots must stay on their levels."""
    if _has(entries, blocks.Predistorter):
        return entries
    banks = [name for name, entry in entries.items() if entry["type"].role == "dac"]
    dac = entries[banks[0]] if len(banks) == 1 else None
    if dac is None or not dac["inputs"].keys() >= {"x", "precoder"} or getattr(dac["type"], "takes_symbols", False):
        raise InputError(f"{PREDISTORT.label} needs one Dac block with inputs x and precoder; or wire a Predistorter")
    values = _amplifier_values(entries, settings)
    name, feeder = unused_name("predistorter", entries), dac["inputs"]["x"].partition(".")[0]
    reader = feeder if feeder in entries and issubclass(entries[feeder]["type"], blocks.Sounding) else banks[0]
    inputs = {"x": entries[reader]["inputs"]["x"], "loading": dac["inputs"]["precoder"]}
    entries = _fed(_fed(entries, reader, x=f"{name}.x"), banks[0], precoder=f"{name}.loading")
    stage = dac["stage"] or banks[0]
    return entries | {name: {"type": blocks.Predistorter, "stage": stage, "values": values, "inputs": inputs}}


def _with_amplifier(entries: Entries) -> Entries:
    if _has(entries, blocks.Amplifier):
        return entries
    entry = {"type": blocks.Amplifier, "stage": None, "values": {}, "inputs": {"x": TRANSMITTED, "state": "@state"}}
    return entries | {unused_name("amplifier", entries): entry}


def _with_pattern(entries: Entries, settings: dict[str, Any]) -> Entries:
    """An array that only the channel's block is given counts too."""
    channels = {name: entry["values"] for name, entry in entries.items() if issubclass(entry["type"], Placed)}
    own = [settings.get(f"{name}.{ARRAY.name}", values.get(ARRAY.name)) for name, values in channels.items()]
    array = next(filter(None, [*own, settings.get(ARRAY.name)]), None)
    has_dac = any(entry["type"].role == "dac" or name == "dac" for name, entry in entries.items())
    if not (array and has_dac) or _has(entries, blocks.PatternProbe):
        return entries
    entry = {"type": blocks.PatternProbe, "stage": None, "values": {ARRAY.name: array}, "inputs": {"tx": TRANSMITTED}}
    return entries | {unused_name("pattern", entries): entry}


def with_asked_blocks(entries: Entries, settings: dict[str, Any]) -> Entries:
    """Those that the settings add, unless the graph has its own. The given entries stay as they are."""
    if PEAK_REDUCTION.parse(settings.get(PEAK_REDUCTION.name)) != "none":
        entries = _with_peak_reduction(entries)
    # A study may compare no amplifier with a predistorted one.
    if PREDISTORT.parse(settings.get(PREDISTORT.name)) and settings.get(AMPLIFIER.name) != "none":
        entries = _with_predistorter(entries, settings)
    if AMPLIFIER.parse(settings.get(AMPLIFIER.name)) != "none":
        entries = _with_amplifier(entries)
    return _with_pattern(entries, settings)


# For each block that a setting adds: a value of that setting, and what to tell a user who has left it out.
ASKED_BY: dict[str, tuple[dict[str, Any], str]] = {
    "peak_reducer": ({PEAK_REDUCTION.name: "spatial"}, "--peak-reduction clip or spatial"),
    "predistorter": ({PREDISTORT.name: True}, "--predistort"),
    "amplifier": ({AMPLIFIER.name: "rapp"}, "--amplifier rapp"),
    "pattern": ({ARRAY.name: "1"}, "--array"),
}
