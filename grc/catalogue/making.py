"""Makes and configures a block from the values of its GNU Radio fields."""

import math
import os
from typing import Any, NamedTuple

from ...blocks.core.block import Block
from ...blocks.core.declarations import role_of
from ...blocks.core.ports import Signal
from ...blocks.geometry.antenna_array import AntennaArray
from ...blocks.parameters import ARRAY
from ...blocks.parameters.kinds import Parameter
from ...blocks.quantizers import load_quantizers
from ...common.errors import InputError, refuse_unknown
from .offers import CLOCK, OUTPUT, RATE_STREAM, SIZING, SYSTEM, Offer
from .signals import input_signals
from .stations import Station

_WIDEBAND = ("ofdm", "sampled")


class Made(NamedTuple):
    block: Block
    settings: dict[str, Any]  # every field, defaults included
    inputs: dict[str, Signal]
    stream_inputs: list[str]
    stream_outputs: list[str]
    gives_codes: bool
    has_rate: bool  # a stream of the latest sum rate follows the other outputs


def or_none(value: Any) -> Any:
    """Companion passes an empty field as an empty string."""
    return None if isinstance(value, str) and not value else value


def _listed_files(parameter: Parameter, value: Any) -> Any:
    """A field for a file holds only text, so commas part the names of several, with or without a list's brackets."""
    if parameter.kind.form != "paths" or not isinstance(value, str) or "," not in value or os.path.exists(value):
        return value
    return [name.strip(" '\"") for name in value.strip("[]() ,").split(",")]


def make_block(offer: Offer, values: dict[str, Any]) -> Made:
    declared, kind = offer.parameters, offer.kind
    refuse_unknown(f"{kind.__name__} parameter", values, declared)
    settings = {name: each.parse(_listed_files(each, or_none(values.get(name)))) for name, each in declared.items()}
    if declared.get(ARRAY.name) is ARRAY and settings[ARRAY.name]:
        stated = settings["antennas"] if or_none(values.get("antennas")) else None  # Companion always states it
        settings["antennas"] = AntennaArray.named(settings[ARRAY.name], stated).antennas
    # Companion passes every field, so a default cannot count as a choice. The sizes always do.
    sizes = {each.name for each in SYSTEM} if offer.is_station else SIZING
    given = {name: value for name, value in settings.items() if name in sizes or value != declared[name].default}
    if settings.get("waveform") == "sampled" and or_none(values.get("oversampling")) is not None:
        given["oversampling"] = settings["oversampling"]  # the declared default is OFDM's
    if isinstance(settings["user_antennas"], tuple):
        given["users"] = len(settings["user_antennas"])
    try:
        block = kind(**{name: value for name, value in given.items() if name in kind.parameters()})
    except TypeError as error:
        raise InputError(f"{kind.__name__} cannot be made from parameters alone: {error}") from None
    inputs = block.make_graph() if isinstance(block, Station) else input_signals(offer, settings)
    block.prepare(**{name: signal for name, signal in inputs.items() if not (offer.is_clocked and name == CLOCK.name)})
    if "quantizer" in declared and (offer.is_station or role_of(block) == "dac"):  # a command may change it
        load_quantizers(any(signal.is_wideband for signal in inputs.values()) or settings.get("waveform") in _WIDEBAND)
    gives_codes = offer.has(OUTPUT) and settings[OUTPUT.name] == "codes"
    hidden = ("tx" if gives_codes else "codes") if offer.has(OUTPUT) else None
    stream_inputs = [port.name for port in offer.inputs if port.kind == "samples"]
    stream_outputs = [port.name for port in offer.outputs if port.kind == "samples" and port.name != hidden]
    has_rate = offer.has(RATE_STREAM) and settings[RATE_STREAM.name]
    return Made(block, settings, inputs, stream_inputs, stream_outputs, gives_codes, has_rate)


def refuse_with_codes(settings: dict[str, Any]) -> None:
    """The settings that integer codes cannot follow."""
    if settings.get("bits") == math.inf:
        raise InputError("an unquantized DAC has no codes; set output to levels")
    if settings.get("mute_silence"):
        raise InputError("no code stands for zero, so mute_silence needs output set to levels")
    if settings.get("full_scale"):
        raise InputError("full_scale applies to levels, and not to codes; set output to levels")
