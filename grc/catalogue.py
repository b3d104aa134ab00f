"""Which blocks GNU Radio gets, and the shapes on their ports.

GNU Radio fixes a block's item sizes when it is made, so each also takes the system's dimensions.
"""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from .. import blocks  # type: ignore[attr-defined]
from ..blocks import parameters as p
from ..blocks.machinery.system import UserBlock
from ..blocks.parameters.kinds import SWITCH, Parameter, choice
from ..blocks.ports import Port, Signal

OUTPUT = Parameter("output", choice("levels", "codes"), "levels", "complex levels, or int16 codes as I, Q pairs")
RATE_STREAM = Parameter("rate_stream", SWITCH, False, "add a float output with the latest measured sum rate")
WIDEBAND = Parameter("wideband", SWITCH, False, "sit in an OFDM chain, with the grid given here")
SYSTEM = (p.ANTENNAS, p.USERS, p.USER_ANTENNAS)
# Companion works out vector lengths from these, so here they are numbers and not a preset.
GRID = (
    p.FFT_SIZE.with_default(512),
    p.SUBCARRIERS.with_default(300),
    p.CYCLIC_PREFIX.with_default(36),
    p.OVERSAMPLING,
)
FIXED = {parameter.name for parameter in (*SYSTEM, *GRID)} | {
    "group",
    "csi_points",
    "save_tx",
    "save_precoder",
}
FIXED |= {"delay_profile", "delay_spread", "detail"}


@dataclass(frozen=True)
class Entry:
    """Port shapes are words: Nu, Nb, S (subcarriers), and `time` for a signal at the DACs' rate."""

    label: str
    shapes: dict[str, str]  # of the inputs, and of the outputs that carry samples
    options: tuple[Parameter, ...] = ()
    is_ofdm: bool = False
    clocked: bool = False  # a source of updates, which follows a symbol stream
    wide_shapes: dict[str, str] = field(default_factory=dict)  # what changes when `wideband` is set


_DAC = {"precoder": "Nb Nu", "estimate": "Nu Nb", "tx": "Nb", "codes": "Nb 2"}
ENTRIES = {
    "ChannelSource": Entry("Channel Source", {"clock": "Nu"}, clocked=True),
    "ChannelFeed": Entry("Channel Estimate In", {"csi": "Nu Nb"}),
    "SymbolSource": Entry("Symbol Source", {"symbols": "Nu"}),
    "Precoder": Entry(
        "Precoder Design", {"estimate": "Nu Nb"}, (WIDEBAND, p.GROUP), wide_shapes={"estimate": "G Nu Nb"}
    ),
    "Allocator": Entry("Power Allocator", {"beams": "Nb Nu"}, (WIDEBAND, p.GROUP), wide_shapes={"beams": "G Nb Nu"}),
    "Precode": Entry("Precode", {"symbols": "Nu", "precoder": "Nb Nu", "x": "Nb"}),
    "Dac": Entry(
        "DAC Bank", {"x": "Nb"} | _DAC, (OUTPUT, WIDEBAND), wide_shapes={"x": "time Nb", "precoder": "time Nb Nu"}
    ),
    "Transmitter": Entry("Precode and DAC Bank", {"x": "Nu"} | _DAC, (OUTPUT,)),
    "Air": Entry("Air", {"tx": "Nb", "truth": "Nu Nb", "received": "Nu"}),
    "Probe": Entry(
        "Sum-Rate Probe",
        {"symbols": "Nu", "received": "Nu", "truth": "Nu Nb", "precoder": "Nb Nu", "dac": "Nb"},
        (RATE_STREAM,),
    ),
    "TxRecorder": Entry("DAC Output Recorder", {"tx": "Nb", "state": "Nb"}),
    "PrecoderRecorder": Entry("Precoder Recorder", {"precoder": "Nb Nu"}),
    "OfdmChannel": Entry("OFDM Channel Source", {"clock": "Nu"}, is_ofdm=True, clocked=True),
    "OfdmChannelFeed": Entry("OFDM Channel Estimate In", {"csi": "F Nu Nb"}, is_ofdm=True),
    "ResourceGrid": Entry("Resource Grid", {"symbols": "Nu", "grid": "S Nu"}, is_ofdm=True),
    "GridPrecode": Entry("Grid Precode", {"grid": "S Nu", "precoder": "G Nb Nu", "x": "S Nb"}, (p.GROUP,), True),
    "Modulator": Entry("OFDM Modulator", {"grid": "S Nb", "x": "time Nb"}, is_ofdm=True),
    "Reconstruction": Entry("Hold and Filter", {"tx": "time Nb", "analog": "Nb"}, is_ofdm=True),
    "SpectrumProbe": Entry("Spectrum Probe", {"tx": "time Nb"}, is_ofdm=True),
    "Multipath": Entry(
        "Multipath Air",
        {"tx": "time Nb", "truth": "time taps Nu Nb", "received": "Nu"},
        (
            p.DELAY_PROFILE,
            p.DELAY_SPREAD,
            Parameter("per_subcarrier", SWITCH, False, "the channel is a file's or a feed's"),
        ),
        True,
    ),
    "Demodulator": Entry("OFDM Demodulator", {"received": "time Nu", "grid": "S Nu"}, is_ofdm=True),
    "OfdmProbe": Entry(
        "OFDM Probe", {"sent": "S Nu", "received": "S Nu", "precoder": "G Nb Nu"}, (p.GROUP, RATE_STREAM), True
    ),
}


def parameters_of(name: str) -> dict[str, Parameter]:
    entry = ENTRIES[name]
    own = {
        k: v for k, v in getattr(blocks, name).parameters().items() if k not in ("grid", "input_power", "save_format")
    }
    grid = GRID if entry.is_ofdm or WIDEBAND in entry.options else ()
    return {parameter.name: parameter for parameter in (*SYSTEM, *own.values(), *entry.options, *grid)}


def ports_of(name: str) -> tuple[list[Port], list[Port]]:
    """The ports that the native block has; a Dac shows only one of `tx` and `codes`."""
    entry, block = ENTRIES[name], getattr(blocks, name)
    inputs = [Port("clock")] * entry.clocked + [port for port in block.inputs if port.name in entry.shapes]
    return inputs, [port for port in block.outputs if port.name != "rates"]


def report_ports(name: str) -> tuple[str, ...]:
    """Message outputs for people: every block's figures, and a probe's equalised symbols."""
    return ("constellation", "report") if RATE_STREAM in ENTRIES[name].options else ("report",)


def input_signals(name: str, values: dict[str, Any]) -> dict[str, Signal]:
    """What a graph's check would have told the block. `values` holds every parameter, defaults included."""
    entry, each = ENTRIES[name], values["user_antennas"]
    users = UserBlock(users=None if isinstance(each, tuple) else values["users"], user_antennas=each).user_sizes()
    sizes, shapes, grid, delays = {"Nu": sum(users), "Nb": values["antennas"]}, entry.shapes, None, None
    if entry.is_ofdm or values.get("wideband"):
        from ..blocks.machinery.delay_profiles import delay_profile
        from ..blocks.machinery.grid import GridBlock

        grid = GridBlock(**{k: values.get(k) for k in GridBlock.parameters()}).make_grid()
        shapes = shapes | entry.wide_shapes
        sizes |= {
            "S": grid.subcarriers,
            "G": grid.subcarriers // values.get("group", 1),
            "F": values.get("csi_points", 1),
        }
        if name == "Multipath" and not values["per_subcarrier"]:
            spread = grid.spread_samples(values["delay_spread"])
            delays = tuple(delay_profile(values["delay_profile"], spread, grid.oversampling)[0].tolist())
        sizes["taps"] = len(delays) if delays else grid.subcarriers
    signals = {}
    for port in ports_of(name)[0]:
        words = shapes[port.name].split()
        signal = Signal(tuple(sizes[word] for word in words if word != "time"), port.dtype or "complex64", users)
        if grid and "time" in words:
            signal = replace(signal, expansion=grid.expansion, sample_rate=grid.dac_rate, delays=delays)
        elif grid and "S" in words:
            signal = replace(signal, expansion=Fraction(1, grid.subcarriers))
        signals[port.name] = replace(signal, occupancy=grid.subcarriers / grid.transform_size) if grid else signal
    return signals
