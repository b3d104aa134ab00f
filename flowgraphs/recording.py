"""Adds recorders to a graph, as `--save-tx` and `--save-precoder` ask."""

import os
from pathlib import Path
from typing import Any

from ..blocks.recorders import PrecoderRecorder, TxRecorder
from ..common.errors import InputError
from .graph import Graph


def _only_source(graph: Graph, port: str, setting: str) -> str:
    names = [node.name for node in graph.nodes.values() if port in (output.name for output in node.block.outputs)]
    if len(names) != 1:
        raise InputError(
            f"{setting} needs one block with a {port!r} output, but there are {len(names)}; add a recorder"
        )
    return names[0]


def _identity(path: str) -> str:
    return os.path.realpath(Path(path).with_suffix(".sigmf-meta") if path.endswith(".sigmf-data") else path)


def refuse_overwriting(settings: dict[str, Any], **outputs: str | None) -> None:
    """An output may be neither an input of the run nor another output."""
    taken = {_identity(path) for path in (*settings.get("channel", ()), settings.get("symbols")) if path}
    for name, path in ({k: settings.get(k) for k in ("save_tx", "save_precoder")} | outputs).items():
        if path and _identity(path) in taken:
            raise InputError(f"{name} would overwrite {path}, which this run also reads or writes")
        taken |= {_identity(path)} if path else set()


def attach_recorders(graph: Graph, settings: dict[str, Any]) -> None:
    refuse_overwriting(settings)
    taken = {name for node in graph.nodes.values() for name in node.block.parameters()}
    if "save_tx" in settings.keys() - taken:
        dac = _only_source(graph, "codes", "save_tx")
        values = graph.nodes[dac].block.values | settings
        recorder = TxRecorder(**{name: values[name] for name in TxRecorder.parameters() if name in values})
        graph.add("save_tx", recorder, None, **{port: f"{dac}.{port}" for port in (recorder.data_port, "state")})
    if "save_precoder" in settings.keys() - taken:
        source = _only_source(graph, "precoder", "save_precoder")
        graph.add(
            "save_precoder",
            PrecoderRecorder(save_precoder=settings["save_precoder"]),
            precoder=f"{source}.precoder",
        )
