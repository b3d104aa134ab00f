"""The picture of a sweep."""

import math
from typing import Any

import numpy as np

from ...blocks.parameters import ALL
from ...common.text import value_text
from ...flowgraphs.reporting.plot_style import line_style, literal, new_figure, save_figure

METRICS = {
    "measured": "measured sum rate (bit/s/Hz)",
    "bussgang": "Bussgang sum rate (bit/s/Hz)",
    "paper": "sum rate by the paper's formula (bit/s/Hz)",
    "qam": "sum rate of the QAM symbols (bit/s/Hz)",
    "net": "sum rate net of pilots (bit/s/Hz)",
    "least_user_rate": "rate of the weakest user (bit/s/Hz)",
    "ber": "bit error rate",
    "evm_percent": "EVM (%)",
    "tx_evm_percent": "transmitter's EVM (%)",
    "bits_per_joule": "bits per joule of DAC energy",
    "bits_per_dac_joule": "bits per joule of DAC energy",
    "bits_per_transmitter_joule": "bits per joule of the whole transmitter",
    "aclr_filtered_db": "ACLR after the filter (dB)",
}


def _is_scale(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) and math.isfinite(value) for value in values)


def plot_sweep(results: list[dict[str, Any]], axes: dict[str, list[Any]], metric: str, path: str) -> None:
    """The SNR, or else the setting with the most values, runs across; the others each make curves."""
    swept = [name for name, values in axes.items() if len(values) > 1]
    across = max(swept, key=lambda name: (name == "snr_db", _is_scale(axes[name]), len(axes[name])), default="")
    values = axes.get(across, [""])
    places = dict(zip(values, values if _is_scale(values) else range(len(values)), strict=True))
    curves: dict[str, list[tuple]] = {}
    for result in results:
        label = ", ".join(f"{name} {value_text(result[name])[:24]}" for name in swept if name != across)
        point = (places[result.get(across, "")], result[metric], result.get(f"{metric}_ci95") or 0)
        curves.setdefault(label, []).append(point)
    figure, (panel,) = new_figure(size=(9.5 if len(curves) > 1 else 7, 4.8))
    for number, (label, points) in enumerate(curves.items()):
        x, y, error = np.array(sorted(points, key=lambda point: point[0]), float).T
        panel.errorbar(
            x,
            np.where(y > 0, y, np.nan) if metric == "ber" else y,
            error,
            capsize=2,
            label=literal(label),
            **line_style(number),
        )
    if not _is_scale(values) or len(values) < 9:
        panel.set_xticks(list(places.values()), [literal(value_text(value)[:16]) for value in values])
    if metric == "ber" and any(result["ber"] for result in results):
        panel.set_yscale("log")
    unit = f" ({ALL[across].unit})" if across in ALL and ALL[across].unit else ""
    bars = "; bars are 95 % confidence intervals" if f"{metric}_ci95" in results[0] else ""
    name = {"snr_db": "SNR", "tx_power_dbm": "transmit power", "noise_figure_db": "noise figure"}.get(across, across)
    panel.set(xlabel=name.replace("_", " ") + unit, ylabel=METRICS[metric])
    panel.set_title(f"{results[0]['trials']} trials{bars}", fontsize="medium")
    if 1 < len(curves) <= 24:
        panel.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small", handlelength=3.5)
    save_figure(figure, path)
