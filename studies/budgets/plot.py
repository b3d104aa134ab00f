"""The picture of a budget: rate against watts with the Pareto front, where the watts go, and under OFDM the spectra."""

from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ...blocks.figures import WATTS
from ...common.text import value_text
from ...flowgraphs.reporting.plot_style import bar_style, line_style, literal, new_figure, save_figure
from ...flowgraphs.reporting.run_plot import draw_spectra
from .report import reference_name
from .rows import label

_MOST_SPECTRA, _MOST_LINES = 7, 8


def _schemes(candidates: list[dict[str, Any]], searched: list[str]) -> dict[str, list[dict[str, Any]]]:
    """The candidates, cheapest first, by a label for all that they share but the bits."""
    schemes: dict[str, list[dict[str, Any]]] = {}
    varied = [name for name in searched if len({each[name] for each in candidates}) > 1]
    if len({tuple(each[name] for name in varied) for each in candidates}) > _MOST_LINES:
        varied = [name for name in varied if name != "backoff_db"]  # it shows in the watts
    for each in candidates:
        schemes.setdefault(", ".join(literal(f"{name} {value_text(each[name])}") for name in varied), []).append(each)
    return schemes


def _spectra(panel: Any, budget: dict[str, Any], picked: dict[str, Any]) -> None:
    """Each scheme with the choice's bits, and with the fewest that meet the limits on the spectrum."""
    alike = ("oversampling", "backoff_db")
    peers = [each for each in budget["candidates"] if all(each.get(name) == picked.get(name) for name in alike)]
    curves, is_limited = [], budget["goal"]["min_aclr_db"] or budget["goal"]["has_mask"]
    for scheme, group in _schemes(peers, budget["searched"]).items():
        meeting = [each for each in group if not {"ACLR", "mask"} & set(each["misses"])][:1] if is_limited else []
        curves += [(scheme, each) for each in group if each["bits"] == picked["bits"] or each in meeting]
    del curves[_MOST_SPECTRA:]
    labelled = []
    for scheme, each in curves:
        bits = " to ".join(map(str, dict.fromkeys((min(each["bits"]), max(each["bits"])))))
        text = f"{bits} b{scheme and ', '}{scheme}: {each['aclr_filtered_db']:.1f} dB, {each['sum_rate']:.1f} bit/s/Hz"
        labelled.append((text, each["spectrum"], "filtered_db"))
    draw_spectra(panel, labelled, 8 + 6 * (len(curves) + budget["goal"]["has_mask"]))
    worst = ", each at its worst" * bool(budget["scenarios"])
    panel.set_title(f"Radiated spectrum, with ACLR and rate{worst}", fontsize="medium")
    panel.legend(loc="upper center", fontsize="small", handlelength=3)


def _watts(panel: Any, budget: dict[str, Any], picked: dict[str, Any]) -> None:
    """One stacked bar for the profile, and one for each other DAC law."""
    laws, varied = budget["other_laws"], budget["searched"]
    names = ["this profile", *(law["profile"] + ("" if law["holds"] else "\n(not chosen)") for law in laws)]
    left = np.zeros(len(names))
    for number, (key, name) in enumerate(WATTS.items()):
        if picked[key]:
            widths = np.array([picked[key], *(law.get(key, picked[key]) for law in laws)])
            bars = panel.barh(names, widths, left=left, label=f"{name}: {picked[key]:.3g} W", **bar_style(number))
            left = left + widths
    panel.bar_label(bars, [f"{total:.3g} W" for total in left], padding=3)
    panel.set(xlabel="power (W), by the DACs' law", xlim=(0, 1.2 * left.max()), ylim=(len(names) + 0.6, -0.6))
    panel.set_title(f"Where the watts go: {literal(label(picked, varied))}", fontsize="medium", wrap=True)
    panel.legend(loc="lower center", ncols=2, fontsize="small")


def plot_budget(budget: dict[str, Any], path: str) -> None:
    picked = budget["choice"] or budget["nearest"]
    drawers = [_rates, _watts] + [_spectra] * all(each["spectrum"] for each in budget["candidates"])
    figure, panels = new_figure(1, len(drawers), (6.3 * len(drawers), 5))
    for draw, panel in zip(drawers, panels, strict=True):
        draw(panel, budget, picked)
    save_figure(figure, path)


def _rates(panel: Any, budget: dict[str, Any], picked: dict[str, Any]) -> None:
    candidates, goal = budget["candidates"], budget["goal"]
    whole = any(each["transmitter_w"] > each["dac_w"] * (1 + 1e-9) for each in candidates)

    def place(group: list[dict[str, Any]]) -> tuple[list[float], list[float]]:
        return [each["transmitter_w"] for each in group], [each["sum_rate"] for each in group]

    front = [each for each in candidates if each["pareto"]]
    panel.step(*place(front), where="post", color="0.75", linewidth=4, label="Pareto front")
    for number, (scheme, group) in enumerate(_schemes(candidates, budget["searched"]).items()):
        panel.plot(*place(group), label=scheme or "configurations", **line_style(number) | {"linewidth": 0.8})
    shown = {"power"} if budget["scenarios"] else {"rate", "power"}  # by lines, and for one scenario only
    if refused := [each for each in candidates if set(each["misses"]) - shown]:
        panel.plot(*place(refused), "x", color="0.3", markersize=11, label="misses a limit")
    for each in front:
        if len(set(each["bits"])) == 1:
            spot = (each["transmitter_w"], each["sum_rate"])
            panel.annotate(f"{each['bits'][0]} b", spot, xytext=(-5, 6), textcoords="offset points", ha="right", size=8)
    panel.plot(*place([picked]), "k*", markersize=15, label="choice" if budget["choice"] else "nearest")
    panel.axhline(budget["unquantized_rate"], color="0.4", linestyle=":", label=reference_name(budget))
    if goal["target_rate"] is not None:
        panel.axhline(goal["target_rate"], color="k", linestyle="--", linewidth=1, label="target rate")
    if goal["max_dac_w"] and not whole:
        panel.axvline(goal["max_dac_w"], color="k", linestyle="-.", linewidth=1, label="power limit")
    worst = ", the least over the scenarios" * bool(budget["scenarios"])
    panel.set(xscale="log", ylabel=f"{budget['decided_by']} sum rate (bit/s/Hz){worst}")
    panel.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
    panel.set_xlabel(f"{'transmitter' if whole else 'DAC'} power (W)")
    panel.set_title(f"DAC power modelled as {budget['power_model']}", fontsize="medium", wrap=True)
    panel.margins(0.08)
    panel.legend(loc="lower right", fontsize="small", handlelength=3)
