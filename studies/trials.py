"""One point of a study: the emulator itself, streamed over a number of channels."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..blocks.arrays import ArraySink
from ..blocks.ports import Signal
from ..common.errors import InputError
from ..common.rounding import divide_up
from ..flowgraphs.graph import Graph
from ..flowgraphs.graph_file import GraphFile, load_graph
from ..flowgraphs.parts import Players, find_players
from ..flowgraphs.plan import Plan, make_plan
from ..flowgraphs.runner import run_plan
from ..flowgraphs.wiring import unused_name, wired

RATES = ("paper", "bussgang", "measured")
_FIXED_CHANNEL_TRIAL = 4096  # samples
_OFDM_COST = 10  # by default, OFDM gets this many times fewer trials
_STAGE = "all"


class Point(NamedTuple):
    graph: Graph
    plan: Plan
    period: int  # samples in a trial
    rates: ArraySink  # gets the probe's windows


def add_tap(graph: Graph, port: str) -> tuple[str, ArraySink]:
    """A sink for the updates of a port, and its name."""
    name = unused_name("tap", graph.nodes)
    return name, graph.add(name, ArraySink(), _STAGE, updates=port)


def channel_signal(plan: Plan) -> Signal:
    return plan.signals[f"{plan.parts.player('channel', 'a study').name}.estimate"]


def dac_antennas(plan: Plan) -> int:
    return plan.signals[f"{plan.parts.player('dac', 'a study').name}.tx"].shape[0]


def unused_everywhere(warnings_of_points: Iterable[list[str]]) -> list[str]:
    """A setting that matters at some point of a study was not given in vain."""
    first, *others = warnings_of_points
    labels = [{_label(text) for text in warnings} for warnings in others]
    return [text for text in first if all(_label(text) in each for each in labels)]


def _label(warning: str) -> str:
    return warning.partition(" has no effect")[0]


@dataclass(frozen=True)
class Study:
    """What all points share. A trial is one channel update; `trials` defaults to all of a file's snapshots."""

    graph: str | None
    trials: int | None
    default_trials: int = 100

    def file(self, settings: dict[str, Any]) -> GraphFile:
        return GraphFile(self.graph, settings.get("waveform"))

    def players(self, settings: dict[str, Any]) -> Players:
        """The graph's main blocks, before any file is opened."""
        return find_players(wired(load_graph(self.graph, **settings).nodes))

    def load(self, settings: dict[str, Any]) -> tuple[Graph, Plan]:
        """The user's graph as one stage of plain calls, and its plan."""
        graph = load_graph(self.graph, **settings)
        graph.options = {name: value for name, value in graph.options.items() if name in ("samples", "chunk")}
        graph.addresses = {}
        for node in graph.nodes.values():
            node.stage = _STAGE
        plan = make_plan(graph, graph.resolved(transport="direct"))
        for role in ("channel", "dac", "probe"):
            plan.parts.player(role, "a study")
        return graph, plan

    def point(self, settings: dict[str, Any]) -> Point:
        if self.trials and "samples" in settings:
            raise InputError("--trials and --samples both set the length of a point; give one of them")
        graph, plan = self.load(settings)
        channel, options = channel_signal(plan), plan.options
        period = channel.period or _FIXED_CHANNEL_TRIAL
        has_own_length = channel.cycle or options["samples"] or any(each.length for each in plan.signals.values())
        if self.trials or not has_own_length:
            usual = self.default_trials // _OFDM_COST if plan.parts.waveform == "ofdm" else self.default_trials
            options = options | {"samples": period * (self.trials or usual)}
        _, rates = add_tap(graph, f"{plan.parts.player('probe', 'a study').name}.rates")
        return Point(graph, make_plan(graph, options), period, rates)

    def evaluate(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Mean rates with the half-widths of their 95 % confidence intervals, and the run's other figures."""
        _, plan, period, rates = self.point(settings)
        plan.unused_warnings.clear()  # whether a setting is in vain depends on the other points too
        report, windows = run_plan(plan, handle_signals=False), rates.updates
        # A file that repeats gives no new channels, so its repeats count as one trial.
        trial = windows.index % (channel_signal(plan).cycle or plan.samples) // period
        _, trial = np.unique(trial, return_inverse=True)
        sizes = windows.extra.get("samples", np.zeros(0))
        result: dict[str, Any] = {"trials": divide_up(plan.samples, period)}
        for column, name in enumerate(RATES):
            means = np.bincount(trial, sizes * windows.value[:, column]) / np.bincount(trial, sizes)
            result[name] = report["sum_rate"][name]
            result[f"{name}_ci95"] = None if result[name] is None else _half_width(means)
        # A DAC or a probe of the user's own may report less than ours.
        sections = ("probe", "dac", "power", "allocation", "aclr_db")
        probe, dac, power, allocation, aclr = (report.get(name, {}) for name in sections)
        return result | {
            **{name: probe.get(name) for name in ("evm_percent", "ber")},
            **{name: power.get(name) for name in ("dac_w", "transmitter_w", "bits_per_joule")},
            **{name: dac.get(name) for name in ("delta", "clipped_fraction")},
            "fallbacks": allocation.get("fallbacks"),
            "aclr_dac_db": aclr.get("dac"),
            "aclr_filtered_db": aclr.get("filtered"),
            "aclr_second_db": aclr.get("filtered_second"),
            "out_of_band_share": report.get("out_of_band_share", {}).get("samples"),
            "papr_db": report.get("papr_db"),
            "spectrum": report.get("spectrum"),
            "warnings": report["warnings"],
            "power_model": power.get("model"),
            "symbol_rate": report["stream"].get("symbol_rate"),
            "antennas": dac_antennas(plan),
        }


def _half_width(means: np.ndarray) -> float | None:
    from scipy.special import stdtrit

    if len(means) < 2:
        return None
    return float(stdtrit(len(means) - 1, 0.975) * means.std(ddof=1) / math.sqrt(len(means)))
