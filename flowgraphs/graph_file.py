"""Builds a graph from a TOML file, or from a shipped graph, and from settings that override it."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import blocks  # type: ignore[attr-defined]
from ..blocks.core.block import Block
from ..blocks.core.declarations import is_shipped
from ..blocks.core.interface import show_keywords
from ..blocks.geometry.antenna_array import AntennaArray
from ..blocks.parameters import ALL, GROUPS, RUN_PARAMETERS, WAVEFORM, WIDEBAND_ONLY
from ..blocks.parameters.kinds import Parameter, file_names
from ..common.compiler.schedule import compiling_together
from ..common.errors import InputError, errors_about, refuse_unknown
from ..common.loading import ClassName
from ..common.notices import Warn
from ..common.toml_file import read_toml
from .asked_blocks import ASKED_BY, with_asked_blocks
from .graph import Graph
from .limits import attach_meters, radiated_power
from .planning.connections import TRANSMITTED
from .planning.parts import waveform_of
from .planning.wiring import unused_name
from .recording import attach_recorders, is_shipped_name, warn_of_idle_level

VERSION = 1
SHIPPED = {path.stem: path for path in sorted((Path(__file__).parent / "graphs").glob("*.toml"))}
_RUN_OPTIONS = {parameter.name for parameter in RUN_PARAMETERS}
_OF_THE_GRID = {"grid", "fft_size", "subcarriers", "cyclic_prefix", "group", "taper", "predict", "load"}
_FOR_AMPLIFIERS = {parameter.name for parameter in GROUPS["amplifiers"]}
_PART_OF_PORT = {"tx": TRANSMITTED, "x": TRANSMITTED, "precoder": "@precoder", "codes": "@codes", "state": "@state"}

Source = str | Path | type | None


def _table(parent: dict[str, Any], key: str) -> dict[str, Any]:
    table = parent.pop(key, {})
    if not isinstance(table, dict):
        raise InputError(f"{key} must be a table, got {table!r}")
    return table


def _values(table: dict[str, Any], declared: dict[str, Parameter], folder: Path) -> dict[str, Any]:
    """A table's settings, parsed. Keys may be spelled like flags, and paths count from the file's folder."""
    named = {key.replace("-", "_"): value for key, value in table.items()}
    if len(named) < len(table):
        raise InputError("a key is given twice, once with - and once with _")
    refuse_unknown("key", named, declared)
    values = {name: declared[name].parse(value) for name, value in named.items()}
    for name, value in values.items():
        if declared[name].kind.form == "paths":
            values[name] = declared[name].parse([folder / os.path.expanduser(path) for path in file_names(value)])
        elif declared[name].kind.form == "path" and not is_shipped_name(declared[name], value):
            values[name] = str(folder / os.path.expanduser(value))
        elif isinstance(value, ClassName):
            values[name] = value.within(folder)
    return values


def _block_class(name: Any, folder: Path) -> type[Block]:
    """`Dac` is one of ours; `module:Class` is imported, with the graph file's folder on the path."""
    module, _, attribute = str(name).rpartition(":")
    if module:
        return ClassName(str(name), [folder]).load("block type", Block)
    refuse_unknown("block type", [attribute], [name for name in blocks.__all__ if name[0].isupper()])
    found = getattr(blocks, attribute)
    if not issubclass(found, Block):
        raise InputError(f"block type {name!r} is not a subclass of Block")
    return found


def block_in_place_of_file(source: Source) -> ClassName | None:
    """A block's class, or its name as `module:Class`, stands for the emulator with that block added."""
    if isinstance(source, type | ClassName):
        return source if isinstance(source, ClassName) else ClassName.of(source)
    is_name = isinstance(source, str) and re.fullmatch(r".+:[A-Za-z_]\w*", source) and not os.path.exists(source)
    return ClassName(str(source), [Path()]) if is_name else None


class GraphFile:
    """A graph file, laid over the shipped graph that it builds on."""

    @compiling_together()
    def __init__(self, source: Source, waveform: str | None = None) -> None:
        self.settings: dict[str, Any] = {}
        self.addresses: dict[str, str] = {}
        self.blocks: dict[str, dict[str, Any]] = {}
        if own := block_in_place_of_file(source):
            source = None
        if source is not None and str(source) not in SHIPPED and not os.path.exists(str(source)):
            raise InputError(f"{source} is neither a file nor a shipped graph ({', '.join(SHIPPED)})")
        path = SHIPPED.get(str(source or "emulator")) or Path(str(source))
        if path in SHIPPED.values():
            path = SHIPPED.get(f"{waveform}-{path.stem}", path)
        self._folder = path.parent
        table = read_toml(path, VERSION)
        with errors_about(path):
            self._read(table, path.parent, waveform)
        if own:
            self._add_by_port_names(own.load("block", Block))

    def _add_by_port_names(self, kind: type[Block]) -> None:
        inputs = {port.name: _PART_OF_PORT[port.name] for port in kind.inputs if port.name in _PART_OF_PORT}
        is_fed = all(port.optional or port.name in inputs for port in kind.inputs)
        if kind.role not in ("monitor", "rf") or not is_fed:
            raise InputError(
                f'block {kind.__name__} needs a graph file to say where it goes, unless its role is "monitor" or "rf" '
                f"and its inputs are named from {', '.join(_PART_OF_PORT)}"
            )
        name = unused_name(kind.__name__.lower(), self.blocks)
        self.blocks[name] = {"type": kind, "stage": None, "values": {}, "inputs": inputs}

    def _read(self, table: dict[str, Any], folder: Path, waveform: str | None) -> None:
        own, addresses = _table(table, "blocks"), _table(table, "addresses")
        base = table.pop("base", None if own else "emulator")
        settings = _values(table, ALL, folder)
        if base is not None:
            refuse_unknown("base graph", [str(base)], SHIPPED)
            below = GraphFile(base, waveform or settings.get("waveform"))
            self.settings, self.blocks = below.settings, below.blocks
        self.settings |= settings
        self.addresses = {stage: str(address) for stage, address in addresses.items()}
        for name in list(own):
            with errors_about(f"block {name!r}"):
                self._read_block(name, _table(own, name), folder)

    def _read_block(self, name: str, table: dict[str, Any], folder: Path) -> None:
        entry = self.blocks.get(name, {"values": {}, "inputs": {}})
        if "type" in table:
            entry["type"] = _block_class(table.pop("type"), folder)
        if "type" not in entry:
            raise InputError('it needs a type; to change a block of the default graph, put base = "emulator" on top')
        entry["stage"] = table.pop("stage", entry.get("stage"))
        entry["inputs"] |= _table(table, "inputs")
        entry["values"] |= _values(table, entry["type"].parameters(), folder)
        self.blocks[name] = entry

    def replace_block(self, name: str, kind: type[Block], inputs: dict[str, str], renamed: dict[str, str]) -> None:
        """Give a block another type and inputs. Whatever read an output in `renamed` reads its new name."""
        self.blocks[name] |= {"type": kind, "inputs": inputs}
        sources = {f"{name}.{old}": f"{name}.{new}" for old, new in renamed.items()}
        for entry in self.blocks.values():
            entry["inputs"] = {port: sources.get(source, source) for port, source in entry["inputs"].items()}

    def block_settings(self) -> list[str]:
        """Every key that sets a parameter of one block."""
        return [f"{block}.{name}" for block, entry in self.blocks.items() for name in entry["type"].parameters()]

    def parameter(self, key: str) -> Parameter:
        """The declaration behind a setting, or behind one block's own, such as `pad.gain`."""
        if key in ALL:
            return ALL[key]
        block, _, name = key.partition(".")
        is_asked_for = block in ASKED_BY and block not in self.blocks
        entries = with_asked_blocks(self.blocks, ASKED_BY[block][0]) if is_asked_for else self.blocks
        refuse_unknown("block", [block], entries)
        declared = entries[block]["type"].parameters()
        refuse_unknown(f"parameter of block {block!r}:", [name], declared)
        return replace(declared[name], name=key)

    def build(self, overrides: dict[str, Any], with_recorders: bool = True) -> Graph:
        """A setting reaches every block that declares it.

        The last word is with an override for one block, then with the other overrides, the block's table, the file.
        """
        shared: dict[str, Any] = {}
        entries = with_asked_blocks(self.blocks, self.settings | overrides)
        own: dict[str, dict[str, Any]] = {name: {} for name in entries}
        for key, given in overrides.items():
            value = self.parameter(key).parse(given)
            if isinstance(value, ClassName):
                value = value.within(*value.folders, self._folder)
            block, _, name = key.rpartition(".")
            if block and block not in own:
                raise InputError(f"--set {key} needs {ASKED_BY[block][1]}")
            (own[block] if block else shared)[name] = value
        settings = self.settings | shared
        if {"snr_db", "tx_power_dbm"} <= settings.keys():
            raise InputError("--tx-power-dbm takes the place of --snr-db; give one of them")
        graph = Graph(**{name: value for name, value in settings.items() if name in _RUN_OPTIONS})
        graph.addresses = self.addresses
        offers = {name: self.settings | entry["values"] | shared | own[name] for name, entry in entries.items()}
        power = radiated_power(list(offers.values()))
        for name, entry in entries.items():
            declared, offered = entry["type"].parameters(), power | offers[name]
            if "array" in offered and "array" not in declared:  # such a block is told how many antennas that is
                offered["antennas"] = AntennaArray.named(offered["array"], offered.get("antennas")).antennas
            try:
                with errors_about(f"block {name!r}"):
                    block = entry["type"](**{key: value for key, value in offered.items() if key in declared})
            except TypeError as error:
                raise InputError(f"block {name!r} cannot be made from parameters alone: {error}") from None
            graph.add(name, block, entry["stage"])
            graph.connect(name, **entry["inputs"])
        attach_meters(graph, power | settings)
        if with_recorders:
            attach_recorders(graph, settings)
        else:
            settings = {name: value for name, value in settings.items() if ALL[name] not in GROUPS["recording"]}
        _refuse_untaken(graph, settings)
        return graph


def _refuse_untaken(graph: Graph, settings: dict[str, Any]) -> None:
    members = [node.block for node in graph.nodes.values()]
    waveform = waveform_of(members)
    if waveform is None and all(is_shipped(type(block)) for block in members):  # a user's own may be for either
        waveform = "narrowband"
    if waveform and settings.get("waveform", waveform) != waveform:
        raise InputError(f"waveform {settings['waveform']} does not match this graph's blocks")
    taken = {
        name
        for block in members
        for name, parameter in block.parameters().items()
        # A DAC bank has such settings in any graph.
        if not (parameter.is_added and name in WIDEBAND_ONLY and waveform not in ("ofdm", "sampled"))
        and not (waveform == "sampled" and name in _OF_THE_GRID and is_shipped(type(block)))
    }
    if settings.get("amplifier") == "none":  # a study may compare it with an amplifier, whose settings then stand by
        if any(isinstance(block, blocks.Amplifier) for block in members):
            raise InputError("amplifier none cannot take this graph's own amplifier block out")
        idle = sorted(settings.keys() & _FOR_AMPLIFIERS - taken - {"amplifier"})
        graph.idle_warnings += [
            Warn.unused_setting(f"{ALL[name].label} has no effect with amplifier none", name) for name in idle
        ]
        taken |= _FOR_AMPLIFIERS
    if settings.get("peak_reduction") == "none" and "peak_reduction" not in taken:  # and so may this
        if "peak_db" in settings:
            text = f"{ALL['peak_db'].label} has no effect with peak_reduction none"
            graph.idle_warnings.append(Warn.unused_setting(text, "peak_db"))
        taken |= {"peak_reduction", "peak_db"}
    taken |= {"waveform", "seed", "amplifier", "predistort", "level_dbfs"}
    if untaken := sorted(settings.keys() - taken - _RUN_OPTIONS):
        hint = "; it needs --waveform ofdm" if untaken[0] in WIDEBAND_ONLY and waveform != "ofdm" else ""
        if hint and untaken[0] not in _OF_THE_GRID:
            hint = "" if waveform == "sampled" else f"{hint} or sampled"
        hint += "; it needs --amplifier rapp" if untaken[0] in _FOR_AMPLIFIERS else ""
        hint += f"; it needs {ASKED_BY['peak_reducer'][1]}" if untaken[0] == "peak_db" else ""
        raise InputError(f"no block of this graph takes {ALL[untaken[0]].label}{hint}")


def load_graph(source: Source = None, /, **settings: Any) -> Graph:
    """The graph in a TOML file, or a shipped one by its name; by default the whole `emulator`.

    A monitor's or an RF block's class, or its name as `module:Class`, gives the emulator with that block.
    `settings` are named like the flags of `cqa run`, and override the file. One that is named like
    `**{"pad.gain": 0.5}` is for that block alone, as with `--set`.
    """
    refuse_unknown("setting", [name for name in settings if "." not in name], ALL)
    overrides = {name: value for name, value in settings.items() if value is not None}
    waveform = WAVEFORM.parse(overrides["waveform"]) if "waveform" in overrides else None
    with compiling_together():
        file = GraphFile(source, waveform)
        graph = file.build(overrides)
    warn_of_idle_level(graph, file.settings | overrides)
    return graph


show_keywords(load_graph, ALL.values())
