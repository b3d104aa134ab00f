"""The picture of a budget: rate against watts, with the Pareto front, and under OFDM the spectra."""

from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from .budget import SEARCHABLE
from .figures import line_style, new_figure, save_figure

_MOST_SPECTRA = 7


def varied_settings(candidates: list[dict[str, Any]]) -> list[str]:
    return [name for name in SEARCHABLE[1:] if len({each.get(name) for each in candidates}) > 1]


def _schemes(candidates: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """The candidates, cheapest first, by a label for all that they share but the bits."""
    schemes: dict[str, list[dict[str, Any]]] = {}
    varied = varied_settings(candidates)
    for each in candidates:
        schemes.setdefault(", ".join(f"{name} {each[name]}" for name in varied), []).append(each)
    return schemes


def _spectra(panel: Any, budget: dict[str, Any], picked: dict[str, Any]) -> None:
    """At the choice's oversampling: each scheme with the choice's bits, and with the fewest that meet the mask."""
    peers = [each for each in budget["candidates"] if each.get("oversampling") == picked.get("oversampling")]
    curves = []
    for label, group in _schemes(peers).items():
        meeting = [each for each in group if "ACLR" not in each["misses"]][:1] if budget["goal"]["min_aclr_db"] else []
        curves += [(label, each) for each in group if each["bits"] == picked["bits"] or each in meeting]
    del curves[_MOST_SPECTRA:]
    for number, (label, each) in enumerate(curves):
        bits = " to ".join(map(str, dict.fromkeys((min(each["bits"]), max(each["bits"])))))
        text = f"{bits} b{label and ', '}{label}: {each['aclr_filtered_db']:.1f} dB, {each['sum_rate']:.1f} bit/s/Hz"
        hz, level = (np.array(each["spectrum"][name], float) for name in ("hz", "filtered_db"))
        panel.plot(hz / 1e6, level, label=text, **line_style(number) | {"marker": ""})
    panel.set(xlabel="offset (MHz)", ylabel="dB from the in-band mean", ylim=(-100, 8 + 6 * len(curves)))
    panel.set_title("Spectrum after hold and filter, with ACLR and rate", fontsize="medium")
    panel.legend(loc="upper center", fontsize="small", handlelength=3)


def plot_budget(budget: dict[str, Any], path: str) -> None:
    picked = budget["choice"] or budget["nearest"]
    has_spectra = all(each["spectrum"] for each in budget["candidates"])
    figure, panels = new_figure(1, 2, (13, 5)) if has_spectra else new_figure(size=(8, 5))
    _rates(panels[0], budget, picked)
    if has_spectra:
        _spectra(panels[1], budget, picked)
    save_figure(figure, path)


def _rates(panel: Any, budget: dict[str, Any], picked: dict[str, Any]) -> None:
    candidates, goal = budget["candidates"], budget["goal"]
    whole = any(each["transmitter_w"] > each["dac_w"] * (1 + 1e-9) for each in candidates)

    def place(group: list[dict[str, Any]]) -> tuple[list[float], list[float]]:
        return [each["transmitter_w"] for each in group], [each["sum_rate"] for each in group]

    front = [each for each in candidates if each["pareto"]]
    panel.step(*place(front), where="post", color="0.75", linewidth=4, label="Pareto front")
    for number, (label, group) in enumerate(_schemes(candidates).items()):
        panel.plot(*place(group), label=label or "configurations", **line_style(number) | {"linewidth": 0.8})
    if leaking := [each for each in candidates if "ACLR" in each["misses"]]:
        panel.plot(*place(leaking), "x", color="0.3", markersize=11, label="misses the mask")
    for each in front:
        if len(set(each["bits"])) == 1:
            spot = (each["transmitter_w"], each["sum_rate"])
            panel.annotate(f"{each['bits'][0]} b", spot, xytext=(-5, 6), textcoords="offset points", ha="right", size=8)
    panel.plot(*place([picked]), "k*", markersize=15, label="choice" if budget["choice"] else "nearest")
    panel.axhline(budget["unquantized_rate"], color="0.4", linestyle=":", label="unquantized")
    if goal["target_rate"] is not None:
        panel.axhline(goal["target_rate"], color="k", linestyle="--", linewidth=1, label="target rate")
    if goal["max_dac_w"] and not whole:
        panel.axvline(goal["max_dac_w"], color="k", linestyle="-.", linewidth=1, label="power limit")
    panel.set(xscale="log", ylabel=f"{budget['decided_by']} sum rate (bit/s/Hz)")
    panel.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
    panel.set_xlabel(f"{'transmitter' if whole else 'DAC'} power (W)")
    panel.set_title(f"DAC power modelled as {budget['power_model']}", fontsize="medium", wrap=True)
    panel.margins(0.08)
    panel.legend(loc="lower right", fontsize="small", handlelength=3)
