"""`cqa sweep`."""

import argparse
from pathlib import Path
from typing import Any

from ..blocks.parameters.kinds import Parameter, choice, integer, real
from ..common.text import describe_fallback, number, quantity
from .console import Progress, compiling, interruptible, note, print_json, table
from .flags import STREAM_ONLY, add_flag, add_json, add_settings, given_text

TRIALS = Parameter("trials", integer(1, 10**9), None, "channels for each point (default: a file's, else 100; OFDM 10)")
WORKERS = Parameter("workers", integer(1, 4096), None, "local processes (default: one for each core)")
_WORKER_WAIT = Parameter("worker_wait", real(0, 1e9), 30.0, "how long a cluster may have no workers", "s")
_METRICS = (
    *("measured", "qam", "bussgang", "paper", "net", "least_user_rate", "ber", "evm_percent", "tx_evm_percent"),
    *("bits_per_dac_joule", "bits_per_transmitter_joule", "bits_per_joule", "aclr_filtered_db"),
)
_EXTRAS = ("ber", "aclr_filtered_db", "aclr_second_db")  # in the table where there are any
_METRIC = Parameter(
    "metric", choice(*_METRICS), None, "what the plot shows (default: net with pilots, qam for QAM, or measured)"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Any setting, --set too, takes a list, 2,3,4, or a range with its end, -10:15:2.5."
    parser.add_argument("graph", nargs="?", help="a TOML flowgraph; flags override it")
    parser.add_argument("--out", default="sweep.csv", metavar="FILE", help="the CSV to write or resume (sweep.csv)")
    parser.add_argument("--plot", metavar="FILE", help="the picture (default: beside the CSV, as .png)")
    parser.add_argument("--scheduler", metavar="ADDR", help="run on this Dask cluster")
    for parameter in (TRIALS, WORKERS, _WORKER_WAIT, _METRIC):
        add_flag(parser, parameter)
    add_json(parser)
    add_settings(parser, without=STREAM_ONLY - {"samples"})


def _table(results: list[dict[str, Any]], swept: list[str]) -> str:
    from ..common.text import value_text

    extras = [name for name in _EXTRAS if any(result[name] is not None for result in results)]
    names = ["measured", "measured_ci95", "bussgang", "paper"]
    if any(result["qam"] is not None for result in results):
        names = ["qam", "qam_ci95", *names]
    if any(result["pilot_share"] for result in results):
        names = ["net", "net_ci95", *names]
    rows = [[*swept, *("±95 %" if name.endswith("_ci95") else name for name in names), *extras, "DAC power"]]
    for result in results:
        rates = [number(result[name]) for name in names]
        watts = quantity(result["dac_w"], "W") if result["dac_w"] else "n/a"
        rows.append(
            [
                *(value_text(result[name])[:24] for name in swept),
                *rates,
                *(number(result[n], ".3g") for n in extras),
                watts,
            ]
        )
    return table(rows)


def main(arguments: argparse.Namespace) -> None:
    texts = given_text(arguments)
    trials, workers = TRIALS.parse(arguments.trials), WORKERS.parse(arguments.workers)
    metric = _METRIC.parse(arguments.metric)
    patience_s = _WORKER_WAIT.parse(arguments.worker_wait)
    with compiling():
        from ..blocks.files.formats.pending import check_destination
        from ..common.plain import plain
        from ..common.text import value_text
        from ..flowgraphs.recording import refuse_overwriting
        from ..flowgraphs.reporting.plot_style import check_plot_path
        from ..studies.sweeps.plot import plot_sweep
        from ..studies.sweeps.sweep import sweep
        from ..studies.sweeps.table import VERSION
        from ..studies.trials.points import parse_axes
        from ..studies.trials.study import Study
        from ..studies.workers.cluster import Cluster

    axes = parse_axes(arguments.graph, texts)
    if metric == "bussgang" and len(axes.get("waveform", ())) < 2:  # under OFDM, it must be asked for
        file = Study(arguments.graph, trials).file({name: values[0] for name, values in axes.items()})
        axes |= {"predict": [True]} if any(key.endswith(".predict") for key in file.block_settings()) else {}
    if arguments.scheduler and workers:
        note("warning: --workers has no effect with --scheduler")
    check_destination(arguments.out)
    picture = arguments.plot or str(Path(arguments.out).with_suffix(".png"))
    check_plot_path(picture)
    refuse_overwriting({name: values[0] for name, values in axes.items()}, out=arguments.out, plot=picture)
    cluster = Cluster(arguments.scheduler, patience_s, note) if arguments.scheduler else None
    try:
        with interruptible(), Progress("points") as progress:
            results, resumed, outdated = sweep(
                Study(arguments.graph, trials), axes, arguments.out, workers, cluster, progress
            )
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"finished points are in {arguments.out}, and the same command resumes") from None
    except RuntimeError as error:
        if cluster is None:
            raise
        raise RuntimeError(f"{error}. Finished points are in {arguments.out}, and the same command resumes") from error
    headline = "qam" if all(result["qam"] is not None for result in results) else "measured"
    headline = "net" if any(result["pilot_share"] for result in results) else headline
    plot_sweep(results, axes, metric or headline, picture)
    warned = sum(bool(result["warnings"]) for result in results)
    if arguments.json:
        points = [{k: value_text(v) if v == float("inf") else v for k, v in result.items()} for result in results]
        warnings = list(dict.fromkeys(text for result in results for text in result["warnings"]))
        found = {
            "version": VERSION,
            "csv": arguments.out,
            "plot": picture,
            "resumed": resumed,
            "outdated": outdated,
            "points": points,
        }
        print_json(plain(found | {"warnings": warnings}))
        return
    print(_table(results, [name for name, values in axes.items() if len(values) > 1]))
    print(f"\nSum rates in bit/s/Hz over {results[0]['trials']} trials. Wrote {arguments.out} and {picture}.")
    if fell_back := sum(bool(result["fallbacks"]) for result in results):
        print(describe_fallback(f"in some updates of {fell_back} of {len(results)} points") + ".")
    if resumed:
        print(f"{resumed} points were in the file already.")
    if outdated:
        print(f"{outdated} points were in it from other code or input files; those rows are kept, but were not used.")
    if warned:
        print(f"{warned} points have warnings in the CSV, such as:")
        for text in next(result["warnings"] for result in results if result["warnings"]):
            print(f"  {text}")
