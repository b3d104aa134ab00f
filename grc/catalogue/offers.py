"""Which blocks GNU Radio gets, and what each shows there beyond its own declarations.

GNU Radio fixes a block's item sizes when it is made, so each also takes the system's dimensions.
"""

from dataclasses import dataclass, replace
from pathlib import Path

from ... import blocks  # type: ignore[attr-defined]
from ...blocks import parameters as p
from ...blocks.channel.file_block import SETTINGS as LINK_BUDGET  # only a plan can hand on its SNR
from ...blocks.core.block import Block
from ...blocks.core.declarations import is_shipped
from ...blocks.core.interface import takes_only_parameters
from ...blocks.core.ports import Port
from ...blocks.parameters.kinds import SWITCH, Parameter, choice
from ...blocks.receiver.link_block import LinkBlock
from ...blocks.waveform.filter import FILTER_SETTINGS
from ...blocks.waveform.wideband import OFDM_SETTINGS
from ...common.errors import InputError, refuse_unknown
from ...common.loading import ClassName
from ...flowgraphs.live.live_graph import FIXED
from .stations import BaseStation, Emulator, SoundingStation, Station

OUTPUT = Parameter("output", choice("levels", "codes"), "levels", "complex levels, or int16 codes as I, Q pairs")
RATE_STREAM = Parameter("rate_stream", SWITCH, False, "add a float output with the latest measured sum rate")
PRINT_REPORT = Parameter("print_report", SWITCH, False, "print the report when the flowgraph stops")
WIDEBAND = Parameter("wideband", SWITCH, False, "sit in an OFDM chain, with the grid given here")
PER_SUBCARRIER = Parameter("per_subcarrier", SWITCH, False, "the channel is a file's or a feed's")
HELD_FOR = replace(
    p.COHERENCE.with_default(None), help="the OFDM channel's, if not the default; shaped needs it under Doppler"
)
ITEM_WIDTH = Parameter(
    "item_width", choice("Nb", "Nu"), "Nb", "values in a sample: one for each transmit antenna, or each receive antenna"
)
SYSTEM: tuple[Parameter, ...] = (p.ANTENNAS, p.USERS, p.USER_ANTENNAS)
# Companion works out vector lengths from these, so here they are numbers and not a preset.
GRID: tuple[Parameter, ...] = (
    p.FFT_SIZE.with_default(512),
    p.SUBCARRIERS.with_default(300),
    p.CYCLIC_PREFIX.with_default(36),
    p.OVERSAMPLING,
)
SIZING = {parameter.name for parameter in (*SYSTEM, *GRID)}
_FIXED = SIZING | {"group", "csi_points", "save_tx", "save_precoder", "delay_profile", "delay_spread", "detail"}
_FIXED |= {"level_dbfs", "per_antenna"}  # of a recorder
_FIXED |= {"estimation", "draw_users", "array", *(each.name for each in p.GROUPS["transmitter test"])}
_NOT_OFFERED = {"grid", "input_power", "save_format"}
_FOR_PREDICTION = ("truth", "dac", "predict", *FILTER_SETTINGS)  # it needs a plan to check the chain
CLOCK = Port("clock", shape="Nu")
COMMAND = "command"  # the message port that changes parameters
# The options that the wrapper carries out itself, and that can change while it runs.
LIVE_OPTIONS = (p.INPUT_LEVEL, p.FULL_SCALE, PRINT_REPORT, p.LEVEL_DBFS)


@dataclass(frozen=True)
class CatalogueEntry:
    label: str
    options: tuple[Parameter, ...] = ()
    at_dac_rate: tuple[str, ...] = ()  # the inputs whose index counts DAC samples, in an OFDM chain
    per_group: tuple[str, ...] = ()  # the inputs that gain an axis of subcarrier groups there
    left_out: tuple[str, ...] = ()  # ports and parameters that GNU Radio does not show
    is_before_dacs: bool = False  # it passes NaN on, for a DAC bank to mute
    is_untimed: bool = False  # its updates hold from their arrival, since it does not count the station's samples


ENTRIES = {
    "ChannelSource": CatalogueEntry("Channel Source", left_out=LINK_BUDGET),
    "ChannelFeed": CatalogueEntry("Channel Estimate In"),
    "SymbolSource": CatalogueEntry("Symbol Source"),
    "Precoder": CatalogueEntry("Precoder Design", (WIDEBAND, p.GROUP), per_group=("estimate",)),
    "Allocator": CatalogueEntry("Power Allocator", (WIDEBAND, p.GROUP, p.LOAD), per_group=("beams",)),
    "Precode": CatalogueEntry("Precode", (p.INPUT_LEVEL,), is_before_dacs=True),
    "Dac": CatalogueEntry(
        "DAC Bank",
        (OUTPUT, WIDEBAND, p.GROUP, HELD_FOR, p.FULL_SCALE, p.CHANNEL_WIDTH, p.LOAD),
        at_dac_rate=("x", "precoder"),
        per_group=("estimate",),
        left_out=("pilots",),
    ),
    "Transmitter": CatalogueEntry(
        "Precode and DAC Bank", (OUTPUT, p.INPUT_LEVEL, p.FULL_SCALE), left_out=OFDM_SETTINGS
    ),
    "Predistorter": CatalogueEntry(
        "Predistorter", (WIDEBAND, p.SAMPLE_RATE, p.CHANNEL_WIDTH, p.LOAD), ("x", "loading"), is_before_dacs=True
    ),
    "Amplifier": CatalogueEntry(
        "Power Amplifier", (WIDEBAND, p.CHANNEL_WIDTH, p.LOAD, p.SAMPLE_RATE), ("x", "state"), left_out=("analog",)
    ),
    "Air": CatalogueEntry("Air", left_out=("state",)),
    "Probe": CatalogueEntry("Sum-Rate Probe", (RATE_STREAM, p.INPUT_LEVEL, PRINT_REPORT), left_out=("rates",)),
    "TxRecorder": CatalogueEntry("DAC Output Recorder", left_out=("codes",)),
    "PrecoderRecorder": CatalogueEntry("Precoder Recorder"),
    "OfdmChannel": CatalogueEntry("OFDM Channel Source", left_out=LINK_BUDGET),
    "OfdmChannelFeed": CatalogueEntry("OFDM Channel Estimate In"),
    "ResourceGrid": CatalogueEntry("Resource Grid", (p.INPUT_LEVEL,), is_before_dacs=True),
    "GridPrecode": CatalogueEntry("Grid Precode", (p.GROUP,), is_before_dacs=True),
    "PeakReducer": CatalogueEntry("Peak Reducer", (p.GROUP, HELD_FOR), at_dac_rate=("loading",), is_before_dacs=True),
    "Modulator": CatalogueEntry("OFDM Modulator", is_before_dacs=True),
    "Reconstruction": CatalogueEntry("Hold and Filter", at_dac_rate=("tx",)),
    "SpectrumProbe": CatalogueEntry("Spectrum Probe", (PRINT_REPORT,), at_dac_rate=("tx",), left_out=("radiated",)),
    "Multipath": CatalogueEntry(
        "Multipath Air", (p.DELAY_PROFILE, p.DELAY_SPREAD, PER_SUBCARRIER), at_dac_rate=("tx", "truth")
    ),
    "Demodulator": CatalogueEntry("OFDM Demodulator", at_dac_rate=("received",)),
    "OfdmProbe": CatalogueEntry(
        "OFDM Probe", (p.GROUP, RATE_STREAM, PRINT_REPORT, p.LOAD), left_out=("rates", *_FOR_PREDICTION)
    ),
    "UserPilots": CatalogueEntry("User Pilots", is_before_dacs=True),
    "Sounding": CatalogueEntry("Sounding", at_dac_rate=("x",), left_out=("pilots",), is_before_dacs=True),
    "Estimator": CatalogueEntry("Channel Estimator", (PRINT_REPORT,), at_dac_rate=("received",), is_untimed=True),
    "UplinkEstimator": CatalogueEntry("Uplink Estimator", (PRINT_REPORT,), at_dac_rate=("received",), is_untimed=True),
    "Calibrator": CatalogueEntry("Reciprocity Calibrator", per_group=("downlink", "uplink")),
    "Equaliser": CatalogueEntry("User Equaliser", at_dac_rate=("received",), is_untimed=True),
    "ReceiverProbe": CatalogueEntry(
        "Receiver Probe", (RATE_STREAM, PRINT_REPORT), ("sent", "received"), left_out=("rates",)
    ),
}
STATIONS: dict[type[Block], CatalogueEntry] = {
    BaseStation: CatalogueEntry("Base Station", LIVE_OPTIONS),
    SoundingStation: CatalogueEntry("Sounding Base Station", LIVE_OPTIONS),
    Emulator: CatalogueEntry("Emulator", (RATE_STREAM, p.INPUT_LEVEL, PRINT_REPORT), left_out=("rates",)),
}
NAMES = (*(kind.__name__ for kind in STATIONS), *ENTRIES)


class Offer:
    """A block class, ours or a user's, as GNU Radio sees it."""

    def __init__(self, kind: type[Block]) -> None:
        if not takes_only_parameters(kind) and is_shipped(kind):
            raise InputError(f"{kind.__name__} is made from arrays; GNU Radio has its own vector sources and sinks")
        self.kind, self.is_ofdm, own = kind, kind.made_for == "ofdm", kind.parameters()
        base = next((each for each in kind.__mro__ if is_shipped(each) and each.__name__ in ENTRIES), None)
        self.is_station = issubclass(kind, Station)
        self.is_ours = self.is_station or is_shipped(kind)
        if self.is_station:
            self.entry = STATIONS[kind]
        elif base:
            self.entry = ENTRIES[base.__name__]
            if base is not kind:  # its own parameters come before our live options
                options = tuple(each for each in self.entry.options if not (each in LIVE_OPTIONS and each.name in own))
                self.entry = replace(self.entry, label=kind.__name__, options=options)
            own = {name: each for name, each in own.items() if name not in (*_NOT_OFFERED, *self.entry.left_out)}
        else:
            self.entry = _entry_for_own(kind)
        inputs = [port for port in kind.inputs if port.kind != "layout" and port.name not in self.entry.left_out]
        self.outputs = [port for port in kind.outputs if port.name not in self.entry.left_out]
        # A source of updates alone would have no pace, so it follows a symbol stream.
        self.is_clocked = not inputs and all(port.kind == "updates" for port in self.outputs)
        self.inputs = [CLOCK] if self.is_clocked else inputs
        self.takes_commands = all(port.name != COMMAND for port in inputs)
        if any(port.kind == "samples" for port in self.inputs) and p.LENGTH_TAG.name not in own:
            self.entry = replace(self.entry, options=(*self.entry.options, p.LENGTH_TAG))
        fixed = FIXED if self.is_station else _FIXED if base else SIZING - own.keys()
        self.is_in_the_loop = issubclass(kind, LinkBlock)
        if issubclass(kind, LinkBlock):
            fixed = fixed | own.keys() - set(kind.changeable)
        self.fixed = fixed | {p.LENGTH_TAG.name} - own.keys()  # what `set` may not change
        grid = GRID if self.is_ofdm or self.has(WIDEBAND) or self.is_in_the_loop else ()
        self.parameters = {each.name: each for each in (*SYSTEM, *own.values(), *self.entry.options, *grid)}
        self.live_options = {each.name for each in LIVE_OPTIONS if self.has(each)}
        # Message outputs for people: every block's figures, and a probe's equalised symbols.
        self.report_ports = ("constellation", "report") if self.has(RATE_STREAM) else ("report",)

    @property
    def has_full_scale(self) -> bool:
        return self.has(p.FULL_SCALE)

    @property
    def mutes_nan(self) -> bool:
        return issubclass(self.kind, blocks.Dac | BaseStation)

    @property
    def sounds(self) -> bool:
        """It puts samples of its own into the stream, also before its first estimate."""
        return issubclass(self.kind, SoundingStation)

    @property
    def is_recorder(self) -> bool:
        """It keeps its file through a stop. A user's subclass may open and close things in its own way."""
        is_plain = self.kind.finish is blocks.TxRecorder.finish
        return is_plain and issubclass(self.kind, blocks.TxRecorder | blocks.PrecoderRecorder)

    def has(self, option: Parameter) -> bool:
        return option in self.entry.options


def _entry_for_own(kind: type[Block]) -> CatalogueEntry:
    """A user's block may sit anywhere, so it gets options that say where, unless its own names are in the way."""
    streams = [port for port in kind.inputs if port.kind == "samples"]
    own, options = kind.parameters().keys(), list[Parameter]()
    if any(port.shape is None for port in streams) and ITEM_WIDTH.name not in own:
        options.append(ITEM_WIDTH)
    if not own & {parameter.name for parameter in (WIDEBAND, *GRID)} and kind.made_for is None:
        options.append(WIDEBAND)
    if any("groups" in port.axes for port in kind.inputs) and p.GROUP.name not in own:
        options.append(p.GROUP)
    at_dac_rate = tuple(port.name for port in streams if "subcarriers" not in port.axes)
    return CatalogueEntry(kind.__name__, tuple(options), at_dac_rate)


def offer(block: str | type[Block]) -> Offer:
    """For a class, the name of one of ours, or `module:Class`."""
    if isinstance(block, type):
        return Offer(ClassName.of(block).load("block", Block))
    if not isinstance(block, str):
        raise InputError(f"give a block's class or its name, not {block!r}")
    if ":" in block:
        return Offer(ClassName(block, [Path()]).load("block", Block))
    refuse_unknown("block", [block], NAMES)
    return Offer(next((kind for kind in STATIONS if kind.__name__ == block), None) or getattr(blocks, block))
