"""The picture of a sweep."""

import math
from typing import Any

import numpy as np

from ...blocks.figures import Figure
from ...blocks.parameters import ALL
from ...common.text import short_text
from ...flowgraphs.reporting.plot_style import line_style, literal, new_figure, save_figure


def _is_scale(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) and math.isfinite(value) for value in values)


def plot_sweep(results: list[dict[str, Any]], axes: dict[str, list[Any]], metric: Figure, path: str) -> None:
    """The SNR, or else the setting with the most values, runs across; the others each make curves."""
    swept = [name for name, values in axes.items() if len(values) > 1]
    across = max(swept, key=lambda name: (name == "snr_db", _is_scale(axes[name]), len(axes[name])), default="")
    values = axes.get(across, [""])
    places = dict(zip(values, values if _is_scale(values) else range(len(values)), strict=True))
    curves: dict[str, list[tuple]] = {}
    for result in results:
        label = ", ".join(f"{name} {short_text(result[name])}" for name in swept if name != across)
        point = (places[result.get(across, "")], result[metric.column], result.get(metric.interval_column or "") or 0)
        curves.setdefault(label, []).append(point)
    figure, (panel,) = new_figure(size=(9.5 if len(curves) > 1 else 7, 4.8))
    for number, (label, points) in enumerate(curves.items()):
        x, y, error = np.array(sorted(points, key=lambda point: point[0]), float).T
        panel.errorbar(
            x,
            np.where(y > 0, y, np.nan) if metric.is_logarithmic else y,
            error,
            capsize=2,
            label=literal(label),
            **line_style(number),
        )
    if not _is_scale(values) or len(values) < 9:
        panel.set_xticks(list(places.values()), [literal(short_text(value, 16)) for value in values])
    if metric.is_logarithmic and any((result[metric.column] or 0) > 0 for result in results):
        panel.set_yscale("log")
    unit = f" ({ALL[across].unit})" if across in ALL and ALL[across].unit else ""
    bars = (
        "; bars are 95 % confidence intervals"
        if any(result.get(metric.interval_column or "") for result in results)
        else ""
    )
    direction = "; lower is better" if metric.better == "lower" else ""
    name = {"snr_db": "SNR", "tx_power_dbm": "transmit power", "noise_figure_db": "noise figure"}.get(across, across)
    panel.set(xlabel=name.replace("_", " ") + unit, ylabel=literal(metric.title))
    panel.set_title(f"{results[0]['trials']} trials{bars}{direction}", fontsize="medium")
    if 1 < len(curves) <= 24:
        panel.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small", handlelength=3.5)
    save_figure(figure, path)
