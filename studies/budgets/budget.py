"""A budget from its options as they were given, for `cqa budget` and for scripts."""

import os
from collections.abc import Iterable
from typing import Any

from ...common.notices import with_codes
from ...common.plain import plain
from ...flowgraphs.graph_file import Source
from ...flowgraphs.reporting.plot_style import check_plot_path
from ..trials.options import LIMITS, MAX_TRIALS, TARGET, WORKERS
from ..trials.points import parse_axes, refuse_overwriting_any
from ..trials.study import Study
from .goal import Goal, Limit
from .plot import plot_budget
from .run_log import RunLog
from .runs import Progress
from .scenarios import Across, given_across, refuse_single_lists
from .search import Budget


def find_budget(
    study: Study,
    settings: dict[str, Any],
    options: dict[str, Any],
    progress: Progress = lambda done, total: None,
) -> dict[str, Any]:
    """`options` are those of `budget`, as they were given."""
    texts = options["limit"] or ()
    limits = tuple(map(Limit.parse, [texts] if isinstance(texts, str) else texts))
    named: dict[str, Any] = {each.name: each.parse(options[each.name]) for each in LIMITS}
    named |= TARGET.parse(options["target_rate"]) or {}
    goal = Goal(**named, limits=limits)
    workers, max_trials = (each.parse(options[each.name]) for each in (WORKERS, MAX_TRIALS))
    varied = given_across(options["across"], settings | named)
    values = parse_axes(study.graph, settings | varied)
    refuse_single_lists(varied, values)
    axes, across = (
        {key: each for key, each in values.items() if key not in varied},
        {key: values[key] for key in varied},
    )
    out, plot = (options[name] and os.fspath(options[name]) for name in ("out", "plot"))
    refuse_overwriting_any(values, out=out, plot=plot)
    if plot:
        check_plot_path(plot)
    log = RunLog(out, study) if out else None
    return Budget(study, axes, goal, workers, max_trials, across).solve(progress, log)


def as_json(found: dict[str, Any]) -> dict[str, Any]:
    """Without the spectra, which are for the plot and would bury the figures."""

    def brief(candidate: dict[str, Any] | None) -> dict[str, Any] | None:
        return candidate and {name: value for name, value in candidate.items() if name != "spectrum"}

    picks = {name: brief(found[name]) for name in ("choice", "nearest")}
    return with_codes(plain(found | picks | {"candidates": list(map(brief, found["candidates"]))}))


def budget(
    graph: Source = None,
    /,
    *,
    target_rate: float | str | None = None,
    limit: str | Iterable[str] = (),
    max_dac_w: float | None = None,
    min_aclr_db: float | None = None,
    max_evm: float | None = None,
    max_tx_evm: float | None = None,
    min_user_rate: float | None = None,
    spec: str | None = None,
    mixed: bool = False,
    trials: int | None = None,
    max_trials: int | None = None,
    workers: int | None = None,
    plot: str | os.PathLike[str] | None = None,
    user_percentile: float | None = None,
    across: Across = None,
    out: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """`cqa budget --json` for scripts. The result has the `choice`, and rows for pandas under `candidates`.

    It searches the bits, and every setting that is given a list; settings are given as to `sweep`. The choice must
    hold for all values in `across`, such as `{"users": [1, 8]}`. With `out`, it keeps its runs there, and resumes.
    """
    options = dict(locals())
    found = find_budget(Study.of(graph, trials), settings, options)
    if plot:
        plot_budget(found, os.fspath(plot))
    return as_json(found)
