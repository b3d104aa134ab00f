"""Makes and configures a block from the values of its GNU Radio fields."""

from typing import Any, NamedTuple

from ..blocks.block import Block
from ..blocks.ports import Signal
from ..common.errors import InputError, refuse_unknown
from .catalogue import CLOCK, SIZING, Offer
from .signals import input_signals


class Made(NamedTuple):
    block: Block
    settings: dict[str, Any]  # every field, defaults included
    inputs: dict[str, Signal]


def or_none(value: Any) -> Any:
    """Companion passes an empty field as an empty string."""
    return None if isinstance(value, str) and not value else value


def make_block(offer: Offer, values: dict[str, Any]) -> Made:
    declared, kind = offer.parameters, offer.kind
    refuse_unknown(f"{kind.__name__} parameter", values, declared)
    settings = {name: parameter.parse(or_none(values.get(name))) for name, parameter in declared.items()}
    # Companion passes every field, so a default cannot count as a choice. The sizes always do.
    given = {name: value for name, value in settings.items() if name in SIZING or value != declared[name].default}
    if isinstance(settings["user_antennas"], tuple):
        given["users"] = len(settings["user_antennas"])
    inputs = input_signals(offer, settings)
    try:
        block = kind(**{name: value for name, value in given.items() if name in kind.parameters()})
    except TypeError as error:
        raise InputError(f"{kind.__name__} cannot be made from parameters alone: {error}") from None
    block.prepare(**{name: signal for name, signal in inputs.items() if not (offer.is_clocked and name == CLOCK.name)})
    return Made(block, settings, inputs)
