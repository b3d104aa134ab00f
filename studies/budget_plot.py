"""The picture of a budget: rate against watts, with the Pareto front."""

from typing import Any

from .budget import SEARCHABLE
from .figures import line_style, new_figure, save_figure


def varied_settings(candidates: list[dict[str, Any]]) -> list[str]:
    return [name for name in SEARCHABLE[1:] if len({each.get(name) for each in candidates}) > 1]


def plot_budget(budget: dict[str, Any], path: str) -> None:
    candidates, goal = budget["candidates"], budget["goal"]
    figure, (panel,) = new_figure(size=(8, 5))
    whole = any(each["transmitter_w"] > each["dac_w"] * (1 + 1e-9) for each in candidates)

    def place(group: list[dict[str, Any]]) -> tuple[list[float], list[float]]:
        return [each["transmitter_w"] for each in group], [each["sum_rate"] for each in group]

    front = [each for each in candidates if each["pareto"]]
    panel.step(*place(front), where="post", color="0.75", linewidth=4, label="Pareto front")
    schemes: dict[str, list[dict[str, Any]]] = {}
    for each in candidates:
        label = ", ".join(f"{name} {each[name]}" for name in varied_settings(candidates))
        schemes.setdefault(label or "configurations", []).append(each)
    for number, (label, group) in enumerate(schemes.items()):
        panel.plot(*place(group), label=label, **line_style(number) | {"linewidth": 0.8})
    for each in front:
        if len(set(each["bits"])) == 1:
            spot = (each["transmitter_w"], each["sum_rate"])
            panel.annotate(f"{each['bits'][0]} b", spot, xytext=(-5, 6), textcoords="offset points", ha="right", size=8)
    picked = budget["choice"] or budget["nearest"]
    panel.plot(*place([picked]), "k*", markersize=15, label="choice" if budget["choice"] else "nearest")
    panel.axhline(budget["unquantized_rate"], color="0.4", linestyle=":", label="unquantized")
    if goal["target_rate"] is not None:
        panel.axhline(goal["target_rate"], color="k", linestyle="--", linewidth=1, label="target rate")
    if goal["max_dac_w"] and not whole:
        panel.axvline(goal["max_dac_w"], color="k", linestyle="-.", linewidth=1, label="power limit")
    panel.set(xscale="log", ylabel=f"{budget['decided_by']} sum rate (bit/s/Hz)")
    panel.set_xlabel(f"{'transmitter' if whole else 'DAC'} power (W)")
    panel.set_title(f"DAC power modelled as {budget['power_model']}", fontsize="medium", wrap=True)
    panel.margins(0.08)
    panel.legend(loc="lower right", fontsize="small", handlelength=3)
    save_figure(figure, path)
