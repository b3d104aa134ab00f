"""One point of a study: the emulator itself, streamed over a number of channels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..blocks.arrays import ArraySink
from ..common.errors import InputError
from ..flowgraphs.graph import Graph
from ..flowgraphs.graph_file import load_graph
from ..flowgraphs.plan import Plan, make_plan
from ..flowgraphs.runner import run_plan

RATES = ("paper", "bussgang", "measured")
_FIXED_CHANNEL_TRIAL = 4096  # samples


@dataclass(frozen=True)
class Study:
    """What all points share. A trial is one channel update; `trials` defaults to all of a file's snapshots."""

    graph: str | None
    trials: int | None
    default_trials: int = 100

    def plan(self, settings: dict[str, Any], taps: dict[str, str] | None = None) -> tuple[Graph, Plan, int]:
        """The checked graph, its plan, and the samples in a trial. `taps` names sinks for further update ports."""
        graph = load_graph(self.graph, **settings)
        if not graph.nodes.keys() >= {"channel", "probe", "dac"}:
            raise InputError("a graph to study needs blocks named channel, dac and probe")
        if self.trials and "samples" in settings:
            raise InputError("--trials and --samples both set the length of a point; give one of them")
        for name, source in ({"trials": "probe.rates"} | (taps or {})).items():
            graph.add(name, ArraySink(), updates=source)
        for node in graph.nodes.values():
            node.stage = "all"
        plan = make_plan(graph, graph.resolved(transport="direct", realtime=False))
        channel = plan.signals["channel.estimate"]
        period = channel.period or _FIXED_CHANNEL_TRIAL
        limit = min((signal.length for signal in plan.signals.values() if signal.length), default=None)
        if self.trials or not (channel.cycle or limit or graph.options.get("samples")):
            samples = period * (self.trials or self.default_trials // (10 if "grid" in graph.nodes else 1))
            plan = make_plan(graph, plan.options | {"samples": samples})
        return graph, plan, period

    def evaluate(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Mean rates with the half-widths of their 95 % confidence intervals, and the run's other figures."""
        graph, plan, period = self.plan(settings)
        report = run_plan(plan, handle_signals=False)
        windows = graph.nodes["trials"].block.updates  # type: ignore[attr-defined]
        # A file that repeats gives no new channels, so its repeats count as one trial.
        trial = windows.index % (plan.signals["channel.estimate"].cycle or plan.samples) // period
        _, trial = np.unique(trial, return_inverse=True)
        sizes = windows.extra.get("samples", np.zeros(0))
        result: dict[str, Any] = {"trials": -(-plan.samples // period)}
        for column, name in enumerate(RATES):
            means = np.bincount(trial, sizes * windows.value[:, column]) / np.bincount(trial, sizes)
            result[name] = report["sum_rate"][name]
            result[f"{name}_ci95"] = None if result[name] is None else _half_width(means)
        power, aclr = report["power"], report.get("aclr_db", {})
        return result | {
            "evm_percent": report["probe"]["evm_percent"],
            "ber": report["probe"]["ber"],
            "dac_w": power["dac_w"],
            "transmitter_w": power.get("transmitter_w"),
            "bits_per_joule": power["bits_per_joule"],
            "delta": report["dac"]["delta"],
            "clipped_fraction": report["dac"]["clipped_fraction"],
            "fallbacks": report.get("allocation", {}).get("fallbacks"),
            "aclr_dac_db": aclr.get("dac"),
            "aclr_filtered_db": aclr.get("filtered"),
            "papr_db": report.get("papr_db"),
            "warnings": report["warnings"],
            "power_model": power["model"],
            "symbol_rate": report["stream"]["symbol_rate"],
            "antennas": report["system"]["antennas"],
        }


def _half_width(means: np.ndarray) -> float | None:
    from scipy.special import stdtrit

    if len(means) < 2:
        return None
    return float(stdtrit(len(means) - 1, 0.975) * means.std(ddof=1) / math.sqrt(len(means)))
