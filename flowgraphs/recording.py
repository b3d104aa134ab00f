"""Adds recorders to a graph, as `--save-tx`, `--save-rx` and `--save-precoder` ask."""

import os
from pathlib import Path
from typing import Any

from ..blocks.channel.file_block import FileBlock
from ..blocks.core.block import Block
from ..blocks.core.declarations import role_of
from ..blocks.core.roles import setting
from ..blocks.files.recordings.raw_writer import is_antenna_path
from ..blocks.files.recordings.sigmf_recording import is_sigmf
from ..blocks.io.recorders import PrecoderRecorder, RxRecorder, TxRecorder
from ..blocks.io.symbol_source import SymbolSource
from ..blocks.parameters import LEVEL_DBFS, SAMPLE_RATE, SAVE_TX
from ..blocks.parameters.kinds import Parameter, file_names
from ..common.errors import InputError
from ..common.notices import Warn
from ..hw_models.profile import SHIPPED as PROFILES
from .graph import Graph
from .planning.wiring import unused_name

_SAVED = ("save_tx", "save_rx", "save_precoder")


def is_shipped_name(parameter: Parameter, value: Any) -> bool:
    """Whether a setting that takes a file was given one of our profiles or masks in its place."""
    return value in (PROFILES if parameter.name == "profile" else parameter.kind.choices)


def input_files(block: Block) -> list[str]:
    """What the block's parameters name as files, but for those that it writes."""
    files: list[str] = []
    for name, parameter in block.parameters().items():
        if parameter.kind.form in ("path", "paths") and name in block.values and not name.startswith("save_"):
            files += [each for each in file_names(block.values[name]) if not is_shipped_name(parameter, each)]
    return files + (block.further_files() if isinstance(block, FileBlock | SymbolSource) else [])


def _identity(path: str) -> str:
    return os.path.realpath(Path(path).with_suffix(".sigmf-meta") if path.endswith(".sigmf-data") else path)


def refuse_overwriting(settings: dict[str, Any], **outputs: str | None) -> None:
    """An output may be neither an input of the run nor another output."""
    taken = {_identity(path) for path in (*settings.get("channel", ()), *file_names(settings.get("symbols")))}
    for name, path in ({k: settings.get(k) for k in _SAVED} | outputs).items():
        if path and _identity(path) in taken:
            raise InputError(f"{name} would overwrite {path}, which this run also reads or writes")
        taken |= {_identity(path)} if path else set()
    if settings.get("per_antenna") and (path := settings.get("save_tx")):
        for other in sorted(each for each in taken if is_antenna_path(each, path)):
            raise InputError(f"save_tx would overwrite {other}, which this run also reads or writes")


def _own_rate(dac: Block) -> float | None:
    """None for the default, which may yet follow the bandwidth."""
    rate = setting(dac, "sample_rate")
    return rate if "sample_rate" in dac.values or rate != SAMPLE_RATE.default else None


def attach_recorders(graph: Graph, settings: dict[str, Any]) -> None:
    """The recorders read the graph's parts by name, so they follow blocks that are added later."""
    refuse_overwriting(settings)
    blocks = [node.block for node in graph.nodes.values()]
    saved = {name: settings[name] for name in _SAVED if name in settings}
    for block in blocks:
        refuse_overwriting(saved | {"channel": input_files(block), "per_antenna": settings.get("per_antenna")})
    wanted = saved.keys() - {name for block in blocks for name in block.parameters()}
    if "save_tx" in wanted:
        names = ["save_tx", "save_format", "level_dbfs", "per_antenna"]
        if not any(role_of(block) == "dac" for block in blocks):  # else its state gives the rate
            names.append("sample_rate")
        recorder = TxRecorder(**{name: settings.get(name) for name in names})
        inputs = {"tx": "@transmitted"} if recorder.data_port == "tx" else {"codes": "@codes"}
        if is_sigmf(settings["save_tx"]):
            inputs["state"] = "@state"
        graph.add(unused_name("save_tx", graph.nodes), recorder, None, **inputs)
    if "save_rx" in wanted:
        rates = (_own_rate(block) for block in blocks if role_of(block) == "dac")
        listener = RxRecorder(save_rx=settings["save_rx"], sample_rate=next(rates, settings.get("sample_rate")))
        graph.add(unused_name("save_rx", graph.nodes), listener, received="@received")
    if "save_precoder" in wanted:
        keeper = PrecoderRecorder(save_precoder=settings["save_precoder"])
        graph.add(unused_name("save_precoder", graph.nodes), keeper, precoder="@precoder")


def warn_of_idle_level(graph: Graph, settings: dict[str, Any]) -> None:
    """For a run, which unlike a server sends only to its file."""
    if "level_dbfs" in settings and not any("level_dbfs" in node.block.parameters() for node in graph.nodes.values()):
        text = f"{LEVEL_DBFS.label} has no effect without {SAVE_TX.label}; the emulated link's power is set by the SNR"
        graph.idle_warnings.append(Warn.unused_setting(text, LEVEL_DBFS.name))
