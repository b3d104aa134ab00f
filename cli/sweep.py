"""`cqa sweep`."""

import argparse
import os
from typing import TYPE_CHECKING, Any

from ..blocks.figures import IN_TABLES, PERCENTILES
from ..blocks.parameters import KEYS, LEVEL_DBFS, STREAM_ONLY
from ..blocks.parameters.kinds import Parameter, real
from ..common.errors import InputError
from ..common.notices import Warn
from ..common.text import MISSING, describe_fallback, distinct_labels, number, quantity, value_text
from ..studies.trials.options import METRIC, TRIALS, WORKERS
from .console import Progress, compiling, note, print_json, say, table
from .flags import GRAPH_HELP, add_flag, add_json, add_settings, given_text

if TYPE_CHECKING:
    from ..studies.sweeps.sweep import Swept

Axes = dict[str, list[Any]]
_WORKER_WAIT = Parameter("worker_wait", real(0, 1e9), 30.0, "how long a cluster may have no workers", "s")
_SERVER_WAIT_S = 30.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Any setting, --set too, takes a list, 2,3,4, or a range with its end, -10:15:2.5. "
        "So do files: --channel a.npy,b.npy is two points, and --channel a.npy b.npy one, with a file for each user."
    )
    parser.add_argument("graph", nargs="?", help=GRAPH_HELP)
    parser.add_argument("--out", default="sweep.csv", metavar="FILE", help="the CSV to write or resume (sweep.csv)")
    parser.add_argument("--plot", metavar="FILE", help="the picture (default: beside the CSV, as .png)")
    parser.add_argument("--scheduler", metavar="ADDR", help="run on this Dask cluster")
    for parameter in (TRIALS, WORKERS, _WORKER_WAIT, METRIC):
        add_flag(parser, parameter)
    add_json(parser)
    live = parser.add_argument_group("a running server")
    live.add_argument(
        "--live",
        metavar="ADDR",
        help="step the server at this address, as in `cqa serve --control ADDR`, through the points, and measure "
        "each at its receivers. --trials then counts the rounds (8), and the server's settings are restored at the end",
    )
    add_flag(live, LEVEL_DBFS)
    add_flag(live, KEYS)
    add_settings(parser, without=STREAM_ONLY, is_study=True)


def _rate(value: float | None) -> str:
    """A narrow interval must not look like none."""
    return number(value, ".1g" if value and 1e-9 < value < 0.005 else ".2f")


def _table(swept: "Swept", varied: dict[str, dict[Any, str]]) -> str:
    results, rates = swept.rows, ["measured", "measured_ci95", "bussgang", "paper"]
    if any(result["qam"] is not None for result in results):
        rates = ["qam", "qam_ci95", *rates]
    if any(result["pilot_share"] for result in results):
        rates = ["net", "net_ci95", *rates]
    if "air" in results[0]:  # nothing is predicted of a live stream
        rates = rates[:-2]
    is_drawn = any(result.get(name) is not None for result in results for name in ("draw_users", "rician_k_db"))
    drawn = list(PERCENTILES)[:2] * is_drawn  # those of the rate
    others = dict.fromkeys((*drawn, *IN_TABLES, *swept.own_figures, swept.metric))
    shown = [
        each for each in others if each.column not in rates and any(row[each.column] is not None for row in results)
    ]
    extras = [name for each in shown for name in (each.column, each.interval_column) if name]
    rows = [[*varied, *("±95 %" if name.endswith("_ci95") else name for name in rates + extras), "DAC power"]]
    for result in results:
        figures = [*(_rate(result[name]) for name in rates), *(number(result[name], ".3g") for name in extras)]
        watts = quantity(result["dac_w"], "W") if result["dac_w"] else MISSING
        rows.append([*(labels[result[name]] for name, labels in varied.items()), *figures, watts])
    return table(rows)


def _emulated(arguments: argparse.Namespace, texts: dict[str, Any], picture: str) -> "tuple[Swept, Axes]":
    for name in ("keys", "level_dbfs"):
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} is for a running server, and needs --live ADDR")
    trials, workers = TRIALS.parse(arguments.trials), WORKERS.parse(arguments.workers)
    patience_s, metric, out = _WORKER_WAIT.parse(arguments.worker_wait), METRIC.parse(arguments.metric), arguments.out
    with compiling():
        from ..blocks.files.formats.pending import check_destination
        from ..studies.sweeps.sweep import run_sweep
        from ..studies.trials.points import parse_axes
        from ..studies.trials.study import Study
        from ..studies.workers.cluster import Cluster

    study = Study.of(arguments.graph, trials)
    axes = parse_axes(study.graph, texts)
    if arguments.scheduler and workers:
        note("warning: --workers has no effect with --scheduler")
    if len(channels := axes.get("channel", [])) == 1 and len(channels[0]) > 1:
        note(f"the {len(channels[0])} files make one channel; for a point for each, put commas between their names")
    check_destination(out)
    cluster = Cluster(arguments.scheduler, patience_s, note) if arguments.scheduler else None
    try:
        with Progress("points") as progress:
            return run_sweep(study, axes, metric, out, picture, workers, cluster, progress), axes
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"finished points are in {out}, and the same command resumes") from None
    except RuntimeError as error:
        if cluster is None:
            raise
        raise RuntimeError(f"{error}. Finished points are in {out}, and the same command resumes") from error


def _live(arguments: argparse.Namespace, texts: dict[str, Any], picture: str) -> "tuple[Swept, Axes]":
    for name in ("scheduler", "workers", "worker_wait"):
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} has no meaning with --live, where the server does the work")
    if arguments.graph and not arguments.set:
        raise InputError("with --live the server has the flowgraph; name it here only for --set, on its own blocks")
    rounds, metric = TRIALS.parse(arguments.trials), METRIC.parse(arguments.metric)
    with compiling():
        from ..flowgraphs.wire.control import Remote
        from ..studies.sweeps.live import run_live_sweep
        from ..studies.trials.points import parse_axes, parse_values

    levels = texts.pop(LEVEL_DBFS.name, None)
    axes = parse_axes(arguments.graph, texts) | ({LEVEL_DBFS.name: parse_values(LEVEL_DBFS, levels)} if levels else {})
    server = Remote(arguments.live, _SERVER_WAIT_S, KEYS.parse(arguments.keys))
    with Progress("measurements") as progress:
        return run_live_sweep(server, axes, rounds, metric, arguments.out, picture, progress, note), axes


def main(arguments: argparse.Namespace) -> None:
    texts = {name: text for name, text in given_text(arguments).items() if name != KEYS.name}
    out = arguments.out
    picture = arguments.plot or f"{os.path.splitext(out)[0]}.png"
    swept, axes = (_live if arguments.live else _emulated)(arguments, texts, picture)
    results = swept.rows
    if arguments.json:
        from ..common.plain import plain
        from ..studies.sweeps.table import VERSION

        points = [{k: value_text(v) if v == float("inf") else v for k, v in result.items()} for result in results]
        found = {"version": VERSION, "csv": out, "plot": picture, "resumed": swept.resumed, "outdated": swept.outdated}
        print_json(plain(found | {"points": points, "warnings": swept.warnings}))
        return
    shown = _table(swept, {name: distinct_labels(values) for name, values in axes.items() if len(values) > 1})
    print(shown)
    say("", f"Sum rates in bit/s/Hz over {swept.averaged_over}. Wrote {out} and {picture}.")
    if MISSING in shown:
        say(f"{MISSING} marks a figure that does not apply to a point, or was not measured there.")
    if fell_back := sum(bool(result["fallbacks"]) for result in results):
        print(describe_fallback(f"in some updates of {fell_back} of {len(results)} points") + ".")
    if swept.resumed:
        say(f"{swept.resumed} points were in the file already.")
    if swept.outdated:
        say(f"{swept.outdated} points were in it from other code or input files; those rows are kept, but unused.")
    if arguments.live:
        say(*(f"Warning: {text}" for text in swept.warnings))
        return
    if warned := sum(bool(result["warnings"]) for result in results):
        say(f"{warned} points have warnings in the CSV, such as:")
        for text in next(result["warnings"] for result in results if result["warnings"]):
            say(f"  {text}")
    if Warn.figure_missing.is_among(swept.warnings):
        say(f"Warning: {swept.warnings[-1]}")
