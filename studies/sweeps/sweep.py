"""Monte Carlo over any settings. Every point uses the same seed, so every scheme meets the same channels."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from ...blocks.core.block import changed_settings
from ...blocks.dac.aware import DesignBlock
from ...blocks.figures import COLUMNS, Figure, FigureIndex
from ...blocks.files.formats.pending import check_destination
from ...blocks.parameters import ALL
from ...blocks.parameters.kinds import file_names
from ...blocks.waveform.grid import GridBlock
from ...common.errors import InputError
from ...common.loading import class_name
from ...common.notices import Warn, warnings_of, with_codes
from ...common.rounding import divide_up
from ...common.text import describe_trials, value_text
from ...flowgraphs.graph_file import GraphFile, Source
from ...flowgraphs.reporting.plot_style import check_plot_path
from ..trials.options import METRIC, WORKERS
from ..trials.point_figures import cells
from ..trials.points import on_one_scale, parse_axes, refuse_overwriting_any, span_points
from ..trials.provenance import code_version, file_digest, graph_path, input_digest
from ..trials.study import Study, channel_signal, dac_antennas, unused_everywhere
from ..workers.cluster import Cluster, on_cluster
from ..workers.cores import on_cores
from .plot import plot_sweep
from .table import Row, SweepTable


class _Described(NamedTuple):
    key: Row
    unused: list[str]  # warnings about settings
    own_figures: tuple[Figure, ...]


class Swept(NamedTuple):
    rows: list[dict[str, Any]]  # each point's settings and results
    metric: Figure
    own_figures: list[Figure]  # those that the user's blocks declare
    resumed: int  # points that the file held already
    outdated: int  # and that it held from other code or files
    averaged_over: str  # in words

    @property
    def warnings(self) -> list[str]:
        found = list(dict.fromkeys(text for row in self.rows for text in warnings_of(row)))
        if missing := sum(row[self.metric.column] is None for row in self.rows):
            found.append(Warn.figure_missing(f"{self.metric.key} has no value at {missing} of {len(self.rows)} points"))
        return found


def _describe(study: Study, settings: dict[str, Any], digest: Callable[[str], str]) -> _Described:
    """Check a point, and list all that its result depends on."""
    graph, plan, period, rates = study.point(settings)
    blocks = [node.block for node in graph.nodes.values() if node.block is not rates]
    if any(block.runs_in_caller for block in blocks):
        raise InputError("a sweep cannot save streams; take save_tx and save_precoder out of the graph")
    values: dict[str, Any] = {}
    air = plan.parts.roles.air
    for name in ([air.name] if air else []) + list(plan.parts.precedence):  # the blocks that speak for the graph first
        block = graph.nodes[name].block
        for key, parameter in block.parameters().items():
            if name in plan.parts.design.unread and key in ("precoder", "allocation"):
                values.setdefault(key, " + ".join(map(class_name, plan.parts.design.own)))
            elif isinstance(block, DesignBlock) and key in ("precoder", "allocation"):
                values.setdefault(key, block.method_name(block.values.get(key, parameter.default)))
            elif not parameter.is_added or key in changed_settings(block):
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
    if inputs := input_digest(study, values, blocks, digest):
        row["input_digest"] = inputs
    return _Described(row, plan.unused_warnings, plan.parts.own_figures)


def _absolute(file: GraphFile, point: dict[str, Any]) -> dict[str, Any]:
    """A cluster's workers have working folders of their own."""
    moved = dict(point)
    for key, value in point.items():
        form = file.parameter(key).kind.form
        if form == "paths":
            moved[key] = file.parameter(key).parse([*map(os.path.abspath, file_names(value))])
        elif form == "path" and os.path.exists(value) and value not in file.parameter(key).kind.choices:
            moved[key] = os.path.abspath(value)
    return moved


def headline(rows: list[dict[str, Any]]) -> str:
    if any(row["pilot_share"] for row in rows):
        return "net"
    return "qam" if all(row["qam"] is not None for row in rows) else "measured"


def run_sweep(
    study: Study,
    axes: dict[str, list[Any]],
    metric: str | None,
    out: str | None,
    plot: str | None,
    workers: int | None = None,
    cluster: Cluster | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Swept:
    if out:
        check_destination(out)
    if plot:
        check_plot_path(plot)
    refuse_overwriting_any(axes, out=out, plot=plot)
    wanted, digest = [FigureIndex().find(metric).key] if metric else [], cache(file_digest)
    points = [study.with_what_gives(wanted, point) for point in span_points(on_one_scale(axes))]
    described, file = [_describe(study, point, digest) for point in points], study.file(points[0])
    in_vain = unused_everywhere(each.unused for each in described)
    declared = (figure for each in described for figure in each.own_figures)
    index = FigureIndex(declared, taken=[*ALL, *file.block_settings(), "trials"])
    own, shown = index.own, index.find(metric or "measured")
    if not index.declares(shown) and study.check_reported(shown, points) > 1:
        raise InputError(f"{shown.key} is a list; name one entry, as in {shown.key}.0")
    figures, is_kept_anyway = list(dict.fromkeys([*COLUMNS, *own, shown])), shown in (*COLUMNS, *own)
    table = SweepTable(out, [each.key for each in described], figures, file.block_settings())
    done = {number for number, row in table.rows.items() if is_kept_anyway or row.get(shown.column)}
    missing = [number for number in range(len(points)) if number not in done]
    if cluster and missing:
        remote = replace(study, graph=os.path.abspath(path)) if (path := graph_path(study)) else study
        results = on_cluster(remote, [_absolute(file, points[number]) for number in missing], cluster)
    else:
        results = on_cores(study, [points[number] for number in missing], workers)
    with contextlib.closing(results):
        for count, (number, result) in enumerate(results, len(done) + 1):
            row = {name: value for figure in figures for name, value in cells(result, figure).items()}
            table.add(missing[number], with_codes(row | {"warnings": in_vain + warnings_of(result)}))
            progress(count, len(points))
    table.rewrite()
    rows = [point | table.result(number) for number, point in enumerate(points)]
    shown = shown if metric else index.find(headline(rows))
    trials = describe_trials([row["trials"] for row in rows])
    if plot:
        plot_sweep(rows, axes, shown, plot, trials)
    return Swept(rows, shown, own, len(done), len(table.outdated.intersection(missing)), trials)


def sweep(
    graph: Source = None,
    /,
    *,
    trials: int | None = None,
    metric: str | None = None,
    out: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """`cqa sweep` for scripts: a row of settings and figures for each point, as `pandas.DataFrame` takes them.

    A setting takes one value, a list of them, or the text of its flag, such as "0:20:5". One block's own goes as
    `**{"pad.gain": [0.5, 1]}`. Nothing is written unless `out` or `plot` names a file.
    """
    study, paths = Study.of(graph, trials), [None if path is None else os.fspath(path) for path in (out, plot)]
    axes = parse_axes(study.graph, settings)
    rows = run_sweep(study, axes, METRIC.parse(metric), paths[0], paths[1], WORKERS.parse(workers)).rows
    return [{name: str(value) if isinstance(value, str) else value for name, value in row.items()} for row in rows]
