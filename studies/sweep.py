"""Monte Carlo over any settings. Every point uses the same seed, so every scheme meets the same channels."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from ..blocks.parameters import ALL
from ..common.errors import InputError
from ..flowgraphs.graph_file import SHIPPED
from ..hw_models.profile import SHIPPED as PROFILES
from .points import span_points, value_text
from .pools import on_cluster, on_cores
from .sweep_table import RESULTS, Row, SweepTable
from .trials import Study


def _describe(study: Study, point: dict[str, Any], digest: Callable[[str], str]) -> Row:
    """Check a point, and list all that its result depends on."""
    graph, plan, period = study.plan(point)
    if any(node.block.runs_in_caller for name, node in graph.nodes.items() if name != "trials"):
        raise InputError("a sweep cannot save streams; take save_tx and save_precoder out of the graph")
    values: dict[str, Any] = {}
    for node in graph.nodes.values():
        for name, parameter in node.block.parameters().items():
            if name in node.block.values:
                values[name] = node.block.values[name]
            else:
                values.setdefault(name, parameter.default)
    antennas, users = plan.signals["dac.state"].shape[0], plan.signals["channel.estimate"].users or ()
    values |= {
        "antennas": antennas,
        "users": len(users),
        "user_antennas": users[0] if len(set(users)) == 1 else users,
    }
    values |= {
        "coherence": period,
        "samples": plan.samples,
        "waveform": "ofdm" if "fft_size" in values else "narrowband",
    }
    if "fft_size" in values:
        values["sample_rate"] = graph.nodes["channel"].block.make_grid().sample_rate  # type: ignore[attr-defined]
    files = [*(values.get("channel") or ()), values.get("symbols")]
    files += [None if values.get("profile") in PROFILES else values.get("profile")]
    files += [None if study.graph in SHIPPED else study.graph]
    digests = "".join(digest(path) for path in files if path)
    row = {name: value_text(values[name]) for name in ALL if values.get(name) is not None and name != "threads"}
    row["trials"] = str(-(-plan.samples // period))
    return row | ({"input_digest": "sha256:" + hashlib.sha256(digests.encode()).hexdigest()[:16]} if digests else {})


def _file_digest(path: str) -> str:
    data = Path(path).with_suffix(".sigmf-data") if path.endswith(".sigmf-meta") else Path(path)
    with open(data if data.exists() else path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _absolute(point: dict[str, Any]) -> dict[str, Any]:
    """A cluster's workers have working folders of their own."""
    paths: dict[str, Any] = {
        k: os.path.abspath(point[k]) for k in ("symbols", "profile") if os.path.exists(point.get(k, ""))
    }
    return point | paths | ({"channel": tuple(map(os.path.abspath, point["channel"]))} if "channel" in point else {})


def sweep(
    study: Study,
    axes: dict[str, list[Any]],
    out: str,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> tuple[list[dict[str, Any]], int]:
    """Each point's settings and results, and how many of them `out` held already."""
    points, digest = span_points(axes), cache(_file_digest)
    table = SweepTable(out, [_describe(study, point, digest) for point in points])
    missing = [number for number in range(len(points)) if number not in table.rows]
    if scheduler:
        graph = study.graph if study.graph in (None, *SHIPPED) else os.path.abspath(str(study.graph))
        remote = Study(graph, study.trials, study.default_trials)
        results = on_cluster(remote, [_absolute(points[number]) for number in missing], scheduler)
    else:
        results = on_cores(study, [points[number] for number in missing], workers)
    with contextlib.closing(results):  # type: ignore[type-var]
        for number, result in results:
            table.add(missing[number], result)
            progress(len(table.rows), len(points))
    table.rewrite()
    return [point | _figures(out, table.rows[number]) for number, point in enumerate(points)], len(points) - len(
        missing
    )


def _figures(out: str, row: Row) -> dict[str, Any]:
    try:
        figures = {name: float(row[name]) if row.get(name) else None for name in RESULTS if name != "warnings"}
    except ValueError as error:
        raise InputError(f"{out} holds a result that is not a number: {error}") from None
    return figures | {
        "trials": int(row["trials"]),
        "warnings": list(filter(None, row.get("warnings", "").split(" | "))),
    }
