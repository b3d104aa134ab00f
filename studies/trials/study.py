"""One point of a study: the emulator itself, streamed over a number of channels."""

from collections.abc import Generator, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ...blocks.core.ports import Signal
from ...blocks.figures import SHIPPED, Figure, leaves, look_up
from ...blocks.io.arrays import ArraySink
from ...common.errors import InputError, unknown_name
from ...common.notices import kind_of
from ...common.rounding import divide_up
from ...flowgraphs.graph import Graph
from ...flowgraphs.graph_file import GraphFile, Source, block_in_place_of_file, load_graph
from ...flowgraphs.planning.parts import Roles, find_roles
from ...flowgraphs.planning.plan import Plan, make_plan
from ...flowgraphs.planning.wiring import unused_name, wired
from ...flowgraphs.running.runner import run_plan
from .options import TRIALS
from .point_figures import point_figures, read

_FIXED_CHANNEL_TRIAL = 4096  # samples; a sampled waveform's probe takes eight times as many
_OFDM_COST = 10  # by default, a multipath channel gets this many times fewer trials
_STAGE = "all"
_TRIALS_TO_LOOK = 2

Results = Generator[tuple[int, dict[str, Any]], None, None]  # each point's number and result, as it finishes


class WorkerDied(RuntimeError):
    def __init__(self) -> None:
        super().__init__("a worker process died; if memory ran out, try fewer --workers")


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
    return plan.signals[f"{plan.parts.block_for('channel', 'a study').name}.estimate"]


def dac_antennas(plan: Plan) -> int:
    return plan.signals[f"{plan.parts.block_for('dac', 'a study').name}.tx"].shape[0]


def unused_everywhere(warnings_of_points: Iterable[list[str]]) -> list[str]:
    """A setting that matters at some point of a study was not given in vain."""
    first, *others = warnings_of_points
    kinds = [set(map(kind_of, warnings)) for warnings in others]
    return [text for text in first if all(kind_of(text) in each for each in kinds)]


@dataclass(frozen=True)
class Study:
    """What all points share. A trial is one channel update; `trials` defaults to all of a file's snapshots."""

    graph: str | None  # a file, a shipped graph's name, or a block's `ClassName`
    trials: int | None
    default_trials: int = 100

    @staticmethod
    def of(source: Source, trials: object) -> "Study":
        graph = block_in_place_of_file(source) or (None if source is None else str(source))
        return Study(graph, TRIALS.parse(trials))

    def file(self, settings: dict[str, Any]) -> GraphFile:
        return GraphFile(self.graph, settings.get("waveform"))

    def roles(self, settings: dict[str, Any]) -> Roles:
        """The graph's main blocks, before any file is opened."""
        return find_roles(wired(load_graph(self.graph, **settings).nodes))

    def load(self, settings: dict[str, Any]) -> tuple[Graph, Plan]:
        """The user's graph as one stage of plain calls, and its plan."""
        graph = load_graph(self.graph, **settings)
        graph.options = {name: value for name, value in graph.options.items() if name in ("samples", "chunk")}
        graph.addresses = {}
        for node in graph.nodes.values():
            node.stage = _STAGE
        plan = make_plan(graph, graph.resolved(transport="direct"))
        for role in ("channel", "dac", "probe"):
            plan.parts.block_for(role, "a study")
        return graph, plan

    def point(self, settings: dict[str, Any], trials: int | None = None) -> Point:
        """`trials` overrides every other way to set the length."""
        if self.trials and "samples" in settings:
            raise InputError("--trials and --samples both set the length of a point; give one of them")
        graph, plan = self.load(settings)
        channel, options = channel_signal(plan), plan.options
        period = channel.period or _FIXED_CHANNEL_TRIAL * (8 if channel.band else 1)
        has_own_length = channel.cycle or options["samples"] or any(each.length for each in plan.signals.values())
        if trials or self.trials or not has_own_length:
            usual = self.default_trials // _OFDM_COST if plan.parts.waveform != "narrowband" else self.default_trials
            options = options | {"samples": period * (trials or self.trials or usual)}
        _, rates = add_tap(graph, f"{plan.parts.block_for('probe', 'a study').name}.rates")
        plan = make_plan(graph, options)
        dac = plan.parts.block_for("dac", "a study")
        dac.block.take_placement(replace(dac.placement, trial=period))
        return Point(graph, plan, period, rates)

    def with_what_gives(self, keys: Iterable[str], point: dict[str, Any]) -> dict[str, Any]:
        """Under OFDM the Bussgang rate must be asked for."""
        is_wanted = any(key.split(".")[:2] in (["sum_rate", "bussgang"], ["user_rates", "bussgang"]) for key in keys)
        is_offered = is_wanted and any(key.endswith(".predict") for key in self.file(point).block_settings())
        return point | {"predict": True} if is_offered else point

    def check_reported(self, figure: Figure, points: list[dict[str, Any]]) -> int:
        """For a figure that no block declares: short runs show a wrong key before the work starts. Returns its size."""
        for point in points[0], points[-1]:
            result = self.evaluate(point, _TRIALS_TO_LOOK)
            keys = {key: value for key, value in leaves(result["report"]) if not isinstance(value, str)}
            if figure.key in keys or look_up(result["report"], figure.key) is not None:
                return len(read(result, figure))
        raise unknown_name("figure", figure.key, {*keys, *(each.column for each in SHIPPED)})

    def evaluate(self, settings: dict[str, Any], trials: int | None = None) -> dict[str, Any]:
        """Mean rates with the half-widths of their 95 % confidence intervals, and the run's other figures."""
        _, plan, period, rates = self.point(settings, trials)
        plan.unused_warnings.clear()  # whether a setting is in vain depends on the other points too
        report, windows, cycle = run_plan(plan, handle_signals=False), rates.updates, channel_signal(plan).cycle
        # A file that repeats gives no new channels, so its repeats count as one trial.
        figures = point_figures(report, windows, windows.index % (cycle or plan.samples) // period)
        ends = filter(None, [cycle, *(signal.length for signal in plan.signals.values())])
        return figures | {
            "trials": divide_up(plan.samples, period),
            "most_trials": min((divide_up(end, period) for end in ends), default=None),
            "antennas": dac_antennas(plan),
        }
