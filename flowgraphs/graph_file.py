"""Builds a graph from a TOML file, or from a shipped graph, and from settings that override it."""

import importlib
import os
import sys
from pathlib import Path
from typing import Any

from .. import blocks  # type: ignore[attr-defined]
from ..blocks.block import Block
from ..blocks.parameters import ALL, GROUPS, RUN_PARAMETERS
from ..blocks.parameters.kinds import Parameter
from ..common.errors import InputError, refuse_unknown
from ..common.toml_file import read_toml
from ..hw_models.profile import SHIPPED as PROFILES
from .graph import Graph
from .recording import attach_recorders

VERSION = 1
SHIPPED = {path.stem: path for path in sorted((Path(__file__).parent / "graphs").glob("*.toml"))}
_RUN_OPTIONS = {parameter.name for parameter in RUN_PARAMETERS}
OFDM_ONLY = {parameter.name for parameter in GROUPS["OFDM"]}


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
            values[name] = tuple(str(folder / os.path.expanduser(path)) for path in value)
        elif declared[name].kind.form == "path" and not (name == "profile" and value in PROFILES):
            values[name] = str(folder / os.path.expanduser(value))
    return values


def _block_class(name: Any, folder: Path) -> type[Block]:
    """`Dac` is one of ours; `module:Class` is imported, with the graph file's folder on the path."""
    module, _, attribute = str(name).rpartition(":")
    if not module:
        refuse_unknown("block type", [attribute], [name for name in blocks.__all__ if name[0].isupper()])
        found = getattr(blocks, attribute)
    else:
        folder = folder.resolve()  # Python remembers what a relative entry once meant
        sys.path.insert(0, str(folder))
        importlib.invalidate_caches()
        try:
            found = getattr(importlib.import_module(module.removesuffix(".py")), attribute)
        except Exception as error:
            raise InputError(f"cannot load block type {name!r}: {error!r}") from None
        finally:
            sys.path.remove(str(folder))
    if not (isinstance(found, type) and issubclass(found, Block)):
        raise InputError(f"block type {name!r} is not a subclass of Block")
    return found


class GraphFile:
    """A graph file, laid over the shipped graph that it builds on."""

    def __init__(self, source: str | Path | None, waveform: str | None = None) -> None:
        self.settings: dict[str, Any] = {}
        self.addresses: dict[str, str] = {}
        self.blocks: dict[str, dict[str, Any]] = {}
        if source is not None and str(source) not in SHIPPED and not os.path.exists(source):
            raise InputError(f"{source} is neither a file nor a shipped graph ({', '.join(SHIPPED)})")
        path = SHIPPED.get(str(source or "emulator")) or Path(str(source))
        if waveform == "ofdm" and path in SHIPPED.values():
            path = SHIPPED.get(f"ofdm-{path.stem}", path)
        table = read_toml(path, VERSION)
        try:
            self._read(table, path.parent, waveform)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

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
            try:
                self._read_block(name, _table(own, name), folder)
            except InputError as error:
                raise InputError(f"block {name!r}: {error}") from None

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

    def build(self, overrides: dict[str, Any], with_recorders: bool = True) -> Graph:
        """A setting reaches every block that declares it: overrides first, then the block's own, then the file's."""
        settings = self.settings | overrides
        graph = Graph(**{name: value for name, value in settings.items() if name in _RUN_OPTIONS})
        graph.addresses = self.addresses
        for name, entry in self.blocks.items():
            declared = entry["type"].parameters()
            values = {k: v for k, v in (self.settings | entry["values"] | overrides).items() if k in declared}
            try:
                block = entry["type"](**values)
            except TypeError as error:
                raise InputError(f"block {name!r} cannot be made from parameters alone: {error}") from None
            graph.add(name, block, entry["stage"])
            graph.connect(name, **entry["inputs"])
        if with_recorders:
            attach_recorders(graph, settings)
        else:
            settings = {name: value for name, value in settings.items() if not name.startswith("save_")}
        taken = {name for node in graph.nodes.values() for name in node.block.parameters()}
        is_ofdm = "fft_size" in taken
        if settings.get("waveform", "ofdm" if is_ofdm else "narrowband") != ("ofdm" if is_ofdm else "narrowband"):
            raise InputError(f"waveform {settings['waveform']} does not match this graph's blocks")
        for name in sorted(settings.keys() - taken - _RUN_OPTIONS - {"waveform", "seed"}):
            hint = "; it needs --waveform ofdm" if name in OFDM_ONLY and not is_ofdm else ""
            raise InputError(f"no block of this graph takes {name} ({ALL[name].flag}){hint}")
        return graph


def parse_settings(settings: dict[str, Any]) -> dict[str, Any]:
    refuse_unknown("setting", settings, ALL)
    return {name: ALL[name].parse(value) for name, value in settings.items() if value is not None}


def load_graph(source: str | Path | None = None, /, **settings: Any) -> Graph:
    """The graph in a TOML file, or a shipped one by its name; by default the whole `emulator`.

    `settings` are named like the flags of `cqa run`, and override the file.
    """
    overrides = parse_settings(settings)
    return GraphFile(source, overrides.get("waveform")).build(overrides)
