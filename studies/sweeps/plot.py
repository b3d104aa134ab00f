"""The picture of a sweep."""

import math
from typing import Any

import numpy as np

from ...blocks.figures import Figure
from ...blocks.parameters import ALL
from ...common.text import describe_trials, distinct_labels
from ...flowgraphs.reporting.plot_style import line_style, literal, new_figure, save_figure

_BARS, _NO_BARS = "bars are 95 % confidence intervals", "the intervals are unknown"
_UNKNOWN, _BOUND = "? marks a point whose interval is unknown", "↓ marks the bound of a point that is zero"


def _is_scale(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) and math.isfinite(value) for value in values)


def _draw_curve(panel: Any, points: np.ndarray, metric: Figure, label: str, number: int) -> set[str]:
    """`points` holds x, y and the half-widths, with NaN for none. Returns what the title must explain."""
    (x, y, width), style = points, line_style(number)
    is_shown = y > 0 if metric.is_logarithmic else ~np.isnan(y)
    has_bar, is_bound = is_shown & ~np.isnan(width), (y == 0) & ~is_shown & (width > 0)
    is_unknown = is_shown & ~has_bar & (metric.interval_column is not None)
    panel.plot(x, np.where(is_shown, y, np.nan), label=literal(label), **style)
    if has_bar.any():
        panel.errorbar(x[has_bar], y[has_bar], width[has_bar], capsize=2, fmt="none", ecolor=style["color"])
    for place in zip(x[is_unknown], y[is_unknown], strict=True):
        panel.annotate("?", place, (4, 4), textcoords="offset points", color=style["color"])
    if is_bound.any():
        panel.plot(
            x[is_bound], width[is_bound], linestyle="", marker=r"$\downarrow$", markersize=10, color=style["color"]
        )
    notes = {
        _BARS: has_bar.any(),
        _UNKNOWN: is_unknown.any(),
        _BOUND: is_bound.any(),
        _NO_BARS: metric.interval is None,
    }
    return {note for note, applies in notes.items() if applies}


def plot_sweep(
    results: list[dict[str, Any]], axes: dict[str, list[Any]], metric: Figure, path: str, trials: str | None = None
) -> None:
    """The SNR, or else the setting with the most values, runs across; the others each make curves.

    `trials` says in the title what each point is a mean over.
    """
    swept = [name for name, values in axes.items() if len(values) > 1]
    across = max(swept, key=lambda name: (name == "snr_db", _is_scale(axes[name]), len(axes[name])), default="")
    values = axes.get(across, [""])
    places = dict(zip(values, values if _is_scale(values) else range(len(values)), strict=True))
    curves: dict[str, list[tuple]] = {}
    labels = {name: distinct_labels(axes[name]) for name in swept}
    for result in results:
        label = ", ".join(f"{name} {labels[name][result[name]]}" for name in swept if name != across)
        point = (places[result.get(across, "")], result[metric.column], result.get(metric.interval_column or ""))
        curves.setdefault(label, []).append(point)
    figure, (panel,) = new_figure(size=(9.5 if len(curves) > 1 else 7, 4.8))
    notes: set[str] = set()
    for number, (label, points) in enumerate(curves.items()):
        notes |= _draw_curve(
            panel, np.array(sorted(points, key=lambda point: point[0]), float).T, metric, label, number
        )
    if not _is_scale(values) or len(values) < 9:
        panel.set_xticks(list(places.values()), list(map(literal, distinct_labels(values, 16).values())))
    if metric.is_logarithmic and any(y or width for points in curves.values() for _, y, width in points):
        panel.set_yscale("log")
    unit = f" ({ALL[across].unit})" if across in ALL and ALL[across].unit else ""
    bars = f"; {_BARS}" * (_BARS in notes) + f"; {_NO_BARS}" * (_NO_BARS in notes)
    marks = sorted(notes - {_BARS, _NO_BARS})
    direction = "; lower is better" if metric.better == "lower" else ""
    name = {"snr_db": "SNR", "tx_power_dbm": "transmit power", "noise_figure_db": "noise figure"}.get(across, across)
    panel.set(xlabel=name.replace("_", " ") + unit, ylabel=literal(metric.title))
    trials = trials or describe_trials([result["trials"] for result in results])
    panel.set_title("\n".join([f"{trials}{bars}{direction}", *marks]), fontsize="medium")
    if 1 < len(curves) <= 24:
        panel.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small", handlelength=3.5)
    save_figure(figure, path)
