"""Monte Carlo over any settings. Every point uses the same seed, so every scheme meets the same channels."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from ...blocks.core.block import Block, changed_settings
from ...blocks.files.formats.named_axes import parse_selection
from ...blocks.parameters import ALL
from ...blocks.waveform.grid import GridBlock
from ...common.errors import InputError
from ...common.rounding import divide_up
from ...common.text import value_text
from ...flowgraphs.graph_file import SHIPPED, GraphFile
from ...flowgraphs.recording import input_files
from ...hw_models.profile import SHIPPED as PROFILES
from ..trials.points import span_points
from ..trials.provenance import code_version, source_files
from ..trials.study import Study, channel_signal, dac_antennas, unused_everywhere
from ..workers.cluster import Cluster, on_cluster
from ..workers.pools import on_cores
from .table import RESULTS, Row, SweepTable


def _describe(study: Study, settings: dict[str, Any], digest: Callable[[str], str]) -> tuple[Row, list[str]]:
    """Check a point, and list all that its result depends on. Also gives the warnings about unused settings."""
    graph, plan, period, rates = study.point(settings)
    blocks = [node.block for node in graph.nodes.values() if node.block is not rates]
    if any(block.runs_in_caller for block in blocks):
        raise InputError("a sweep cannot save streams; take save_tx and save_precoder out of the graph")
    values: dict[str, Any] = {}
    air = plan.parts.roles.air
    for name in ([air.name] if air else []) + list(plan.parts.precedence):  # the blocks that speak for the graph first
        block = graph.nodes[name].block
        for key, parameter in block.parameters().items():
            if not parameter.is_added or key in changed_settings(block):
                values.setdefault(key, block.values.get(key, parameter.default))
    values |= settings  # a flag keeps its column even where --set overrides it, or rows could not be told apart
    users = channel_signal(plan).users or ()
    values |= {
        "antennas": dac_antennas(plan),
        "users": len(users),
        "user_antennas": users[0] if len(set(users)) == 1 else users,
        "coherence": period,
        "samples": plan.samples,
        "waveform": plan.parts.waveform,
    }
    if grid := next((block.make_grid() for block in blocks if isinstance(block, GridBlock)), None):
        values["sample_rate"] = grid.sample_rate
        values["taper"] = next((each.taper for each in plan.signals.values() if each.taper is not None), 0)
    row = {name: value_text(values[name]) for name in ALL if values.get(name) is not None and name != "threads"}
    row |= {key: value_text(value) for key, value in settings.items() if key not in ALL}  # those of one block
    row["trials"] = str(divide_up(plan.samples, period))
    row["code_version"] = code_version()
    if digests := "".join(map(digest, _input_files(study, values, blocks))):
        row["input_digest"] = "sha256:" + hashlib.sha256(digests.encode()).hexdigest()[:16]
    return row, plan.unused_warnings


def _input_files(study: Study, values: dict[str, Any], blocks: list[Block]) -> list[str]:
    """The data, the profile, the graph, and the source of the user's own classes."""
    files = [*(values.get("channel") or ()), values.get("symbols")]
    files += [None if values.get("profile") in PROFILES else values.get("profile")]
    files += [None if study.graph in SHIPPED else study.graph]
    others = [path for block in blocks for path in input_files(block) if path not in files and path not in PROFILES]
    files += dict.fromkeys(others)
    kinds = [kind for block in blocks for kind in (type(block), getattr(block, "quantizer_type", None)) if kind]
    files += [path for kind in kinds for path in source_files(kind)]
    return [path for path in files if path]


def _file_digest(path: str) -> str:
    data = Path(path).with_suffix(".sigmf-data") if path.endswith(".sigmf-meta") else Path(path)
    with open(data if data.exists() else path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _absolute(file: GraphFile, point: dict[str, Any]) -> dict[str, Any]:
    """A cluster's workers have working folders of their own."""
    moved = dict(point)
    for key, value in point.items():
        form = file.parameter(key).kind.form
        if form == "paths":
            moved[key] = tuple(map(os.path.abspath, value))
        elif form == "path" and os.path.exists(value):
            moved[key] = os.path.abspath(value)
    return moved


def _on_one_scale(axes: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Subsets of a file's antennas can be compared only if they keep the whole array's scale."""
    for key, values in axes.items():
        is_selection = key.rpartition(".")[2] == "select" and any("tx" in str(text) for text in values)
        if is_selection and len({str(parse_selection(text).get("tx")) for text in values}) > 1:
            return {key.removesuffix("select") + "whole_array": [True]} | axes
    return axes


def sweep(
    study: Study,
    axes: dict[str, list[Any]],
    out: str,
    workers: int | None = None,
    cluster: Cluster | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> tuple[list[dict[str, Any]], int, int]:
    """Each point's settings and results; how many `out` held already; and how many it held from other code or files."""
    points, digest = span_points(_on_one_scale(axes)), cache(_file_digest)
    keys, unused = zip(*(_describe(study, point, digest) for point in points), strict=True)
    file, in_vain = study.file(points[0]), unused_everywhere(unused)
    table = SweepTable(out, list(keys), file.block_settings())
    missing = [number for number in range(len(points)) if number not in table.rows]
    outdated = len(table.outdated.intersection(missing))
    if cluster and missing:
        graph = study.graph if study.graph in (None, *SHIPPED) else os.path.abspath(str(study.graph))
        remote = Study(graph, study.trials, study.default_trials)
        results = on_cluster(remote, [_absolute(file, points[number]) for number in missing], cluster)
    else:
        results = on_cores(study, [points[number] for number in missing], workers)
    with contextlib.closing(results):
        for number, result in results:
            table.add(missing[number], result | {"warnings": in_vain + result["warnings"]})
            progress(len(table.rows), len(points))
    table.rewrite()
    figures = [point | _figures(out, table.rows[number]) for number, point in enumerate(points)]
    return figures, len(points) - len(missing), outdated


def _figures(out: str, row: Row) -> dict[str, Any]:
    try:
        figures = {name: float(row[name]) if row.get(name) else None for name in RESULTS if name != "warnings"}
    except ValueError as error:
        raise InputError(f"{out} holds a result that is not a number: {error}") from None
    return figures | {
        "trials": int(row["trials"]),
        "warnings": list(filter(None, row.get("warnings", "").split(" | "))),
    }
