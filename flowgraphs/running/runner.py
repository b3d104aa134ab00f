"""Runs a plan: by plain calls, or with its stages joined by ZeroMQ."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from ...blocks.core.block import Harness
from ...common.advice import if_offered
from ...common.compiler.schedule import finish_compiling
from ...common.errors import InputError
from ...common.notices import Warn, with_codes
from ..planning.memory_fit import fitted_to_memory
from ..planning.plan import Plan
from ..planning.predictions import withdraw_if_outdated
from ..reporting.report import merge_reports
from .pace import Pace, short_collections
from .stage import Chain, shortfall_warnings
from .supervisor import Supervisor
from .worker import STATUS_INTERVAL_S, stage_status

Watcher = Callable[[dict[str, Any]], None]


@contextlib.contextmanager
def stop_on_signal(stop: Callable[[], None]) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM asks for an orderly end; one that comes a second later interrupts."""
    first: list[float] = []

    def handle(*_: object) -> None:
        first.append(time.monotonic())
        if first[-1] > first[0] + 1:
            raise KeyboardInterrupt
        stop()

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = [signal.signal(number, handle) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def _report(plan: Plan, statuses: list[dict[str, Any]], epoch: float | None, is_final: bool) -> dict[str, Any]:
    positions = [status["position"] for status in statuses] or [0]
    seconds = max((status["time"] - epoch for status in statuses if epoch), default=0.0)
    losses = {link: count for status in statuses for link, count in status["losses"].items() if count}
    shortfall = max((status["shortfall"] for status in statuses), default=0)
    is_cut = is_final and (min(positions) < plan.samples or bool(losses))
    stream = {
        "transport": plan.options["transport"],
        "samples": min(positions),
        "planned_samples": plan.samples,
        "lost_samples": max([shortfall, *losses.values()]),
        "seconds": seconds,
        "samples_per_s": min(positions) / seconds if seconds else 0.0,
        "chunk": plan.chunk,
        "interrupted": is_cut,
    }
    if plan.options["realtime"]:
        stream["late_chunks"] = max((status["late"] for status in statuses), default=0)
        stream["worst_delay_s"] = max((status["worst_s"] for status in statuses), default=0.0)
    known = {name: report for status in statuses for name, report in status["reports"].items()}
    reports = {node.name: known[node.name] for node in plan.nodes if node.name in known}
    report = merge_reports(plan.parts, reports, stream, plan.length_warnings + plan.warnings + plan.unused_warnings)
    withdraw_if_outdated(report, plan.parts.roles)
    report["warnings"] += shortfall_warnings(plan, shortfall)
    for link, count in losses.items():
        source, target = link.split(".")
        report["warnings"].append(
            Warn.samples_lost(
                f"{count:,} samples that stage {source!r} sent never reached {target!r}, so the run ended there", link
            )
        )
    if stream.get("late_chunks"):
        report["warnings"].append(
            Warn.late_chunks(
                f"{stream['late_chunks']} chunks were late: {plan.symbol_rate:,.0f} symbol vectors a second was not "
                "held"
            )
        )
    return with_codes(report)


def _run_direct(plan: Plan, watch: Watcher | None, stopping: threading.Event) -> dict[str, Any]:
    chain = Chain(plan)

    def report(is_final: bool) -> dict[str, Any]:
        return _report(plan, [stage_status(chain, pace, {}, with_reports=True)], epoch, is_final)

    try:
        chain.start()
        epoch = time.monotonic()
        pace, due = Pace(plan, epoch), epoch + STATUS_INTERVAL_S
        while chain.position < plan.samples and not stopping.is_set():
            stop = min(chain.position + plan.chunk, plan.samples)
            pace.wait_for(stop, stopping.is_set)
            chain.step(stop - chain.position, {})
            pace.done(stop)
            if watch and time.monotonic() > due:
                watch(report(False))
                due = time.monotonic() + STATUS_INTERVAL_S
        chain.write_out()
        result = report(True)
        chain.finish(True)
    finally:
        chain.finish(False)
    return result


@contextlib.contextmanager
def _harnessed(plan: Plan) -> Iterator[None]:
    plan.harness()
    try:
        yield
    finally:
        for node in plan.nodes:
            node.block.run_harness = Harness()


def run_plan(plan: Plan, watch: Watcher | None = None, handle_signals: bool = True) -> dict[str, Any]:
    finish_compiling()
    plan = fitted_to_memory(plan, plan.samples)
    with _harnessed(plan):
        return _run(plan, watch, stop_on_signal if handle_signals else contextlib.nullcontext)


def _run(plan: Plan, watch: Watcher | None, guard: Callable) -> dict[str, Any]:
    if plan.options["transport"] == "direct":
        if plan.options["stages"]:
            raise InputError(
                f"{if_offered('--stages', 'stages')} splits a graph over hosts, which transport direct cannot join"
            )
        stopping = threading.Event()
        with guard(stopping.set), short_collections():
            return _run_direct(plan, watch, stopping)
    supervisor = Supervisor(plan, is_watched=watch is not None)

    def report(is_final: bool) -> dict[str, Any]:
        return _report(plan, list(supervisor.status.values()), supervisor.epoch, is_final)

    with guard(supervisor.shared.stop), short_collections():
        supervisor.run(lambda: watch(report(False)) if watch else None)
    return report(True)
