"""The signals on a native block's inputs. GNU Radio shows us no graph, so they come from the ports' declared shapes."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from ...blocks.channel.delay_profiles import delay_profile
from ...blocks.core.ports import Port, Signal
from ...blocks.core.system import UserBlock
from ...blocks.parameters import CHANNEL_WIDTH, LOAD, SAMPLE_RATE
from ...blocks.waveform.grid import Grid, GridBlock
from ...common.errors import InputError
from ...common.rounding import divide_up
from .offers import HELD_FOR, ITEM_WIDTH, PER_SUBCARRIER, WIDEBAND, Offer

# For a block that states no shapes: what update ports of these names carry in the shipped blocks.
_USUAL_AXES = {
    **dict.fromkeys(("estimate", "truth", "csi"), ("Nu", "Nb")),
    **dict.fromkeys(("beams", "precoder"), ("Nb", "Nu")),
    **dict.fromkeys(("state", "dac"), ("Nb",)),
}


def axes_of(offer: Offer, port: Port) -> tuple[str, ...]:
    """An input's shape in words. The word `item_width` stands for what that option says."""
    if port.shape is not None:
        return port.axes
    if port.kind == "samples":
        return (ITEM_WIDTH.name if offer.has(ITEM_WIDTH) else "Nb",)
    if port.name not in _USUAL_AXES:
        raise InputError(f'GNU Radio must know the size of port {port.name!r}: declare it, as in shape="Nu, Nb"')
    return _USUAL_AXES[port.name]


def sizes_of(offer: Offer, values: dict[str, Any]) -> tuple[dict[str, int], tuple[int, ...]]:
    """The narrowband words' sizes, and each user's antenna count."""
    each = values["user_antennas"]
    users = UserBlock(users=None if isinstance(each, tuple) else values["users"], user_antennas=each).user_sizes()
    sizes = {"Nu": sum(users), "Nb": values["antennas"]}
    if offer.has(ITEM_WIDTH):
        sizes[ITEM_WIDTH.name] = sizes[values[ITEM_WIDTH.name]]
    return sizes, users


def input_signals(offer: Offer, values: dict[str, Any]) -> dict[str, Signal]:
    """What a graph's check would have told the block. `values` holds every parameter, defaults included."""
    (sizes, users), grid, delays = sizes_of(offer, values), None, None
    is_chosen = offer.is_in_the_loop and values["waveform"] == "ofdm"
    if offer.is_ofdm or is_chosen or (offer.has(WIDEBAND) and values[WIDEBAND.name]):
        given = {name: values.get(name) for name in GridBlock.parameters()}
        for each in (CHANNEL_WIDTH, LOAD):  # a user's block may have its own of that name
            if each.name not in offer.parameters or offer.parameters[each.name].added() != each.added():
                del given[each.name]
        if given["sample_rate"] == SAMPLE_RATE.default and not offer.is_ofdm:  # a DAC's field, left as it was
            given["sample_rate"] = None
        grid = GridBlock(**given).make_grid()
        if offer.has(PER_SUBCARRIER) and not values[PER_SUBCARRIER.name]:
            spread = grid.spread_samples(values["delay_spread"])
            delays = tuple(delay_profile(values["delay_profile"], spread, grid.oversampling)[0].tolist())
        sizes |= {
            "subcarriers": grid.subcarriers,
            "groups": grid.subcarriers // values.get("group", 1),
            "csi_points": values.get("csi_points", 1),
            "taps": len(delays) if delays else grid.subcarriers,
        }
    signals = {}
    for port in offer.inputs:
        axes = axes_of(offer, port)
        if grid and port.name in offer.entry.per_group:
            axes = ("groups", *axes)
        signal = Signal(tuple(_size(port, word, sizes) for word in axes), port.dtype or "complex64", users)
        if grid:
            signal = _on_grid(signal, grid, axes, port.name in offer.entry.at_dac_rate, delays)
        if grid and port.name in ("precoder", "loading") and offer.has(HELD_FOR) and values[HELD_FOR.name]:
            signal = replace(signal, period=divide_up(values[HELD_FOR.name], grid.loaded) * grid.symbol_length)
        signals[port.name] = signal
    return signals


def _size(port: Port, word: str, sizes: dict[str, int]) -> int:
    if word.isdigit():
        return int(word)
    if word not in sizes:
        raise InputError(f"port {port.name!r} has an axis {word!r}; use a number or one of {', '.join(sizes)}")
    return sizes[word]


def _on_grid(
    signal: Signal, grid: Grid, axes: tuple[str, ...], is_at_dac_rate: bool, delays: tuple[int, ...] | None
) -> Signal:
    signal = replace(signal, occupancy=grid.subcarriers / grid.transform_size, load=grid.load)
    if is_at_dac_rate:
        return replace(signal, expansion=grid.expansion, sample_rate=grid.dac_rate, delays=delays, grid=grid)
    return replace(signal, expansion=Fraction(1, grid.loaded)) if "subcarriers" in axes else signal
