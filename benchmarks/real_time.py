"""Graphs under `realtime`: the share of their free rate that they hold, the largest arrays, and each stage's load."""

import time
from collections.abc import Iterator
from typing import Any

from gr_cqa.common.compiler.schedule import finish_compiling
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.planning.plan import Plan, make_plan
from gr_cqa.flowgraphs.running.stage import Chain

from .bare_timer import bare_timers
from .chains import graph_rate
from .timing import Row, spread

_GRAPHS = ("transmitter", "emulator")
_WAVEFORMS = ("narrowband", "ofdm", "sampled")
_PACED_SECONDS, _ROUNDS = 3, 9
_SHARES_AND_LATENCIES = ((0.8, 50), (0.8, 100), (0.7, 50), (0.4, 50))
_MACHINE_STALL_S = 0.025  # half of the allowed delay; the chunk's own way through the stages takes the rest
_GRIDS = {1.92e6: ("lte1.4", 72), 7.68e6: ("lte5", 300), 23.04e6: ("lte15", 900)}  # and their subcarriers
_ARRAYS = ((2, 1), (4, 1), (4, 2), (8, 2), (16, 2), (16, 4), (32, 4), (32, 8), (64, 8), (64, 16), (128, 16), (256, 16))


def _plan(graph: str, **settings: Any) -> Plan:
    loaded = load_graph(graph, **settings)
    return make_plan(loaded, loaded.resolved())


def _paced(graph: str, symbol_rate: float, **settings: Any) -> dict[str, Any]:
    """The stream's figures, with the longest stall that a bare timer met in the same seconds."""
    loaded = load_graph(graph, realtime=True, samples=int(_PACED_SECONDS * symbol_rate), **settings)
    with bare_timers() as stalls:
        stream = loaded.run()["stream"]
    return stream | {"stall_s": max(stalls)}


def realtime() -> Iterator[Row]:
    for graph, samples in zip(_GRAPHS, (2**25, 2**23), strict=True):  # about as long as a paced run
        free_rate, frees = graph_rate(graph, samples), []
        runs: dict[tuple[float, int], list[dict[str, Any]]] = {each: [] for each in _SHARES_AND_LATENCIES}
        free_rate()
        for _ in range(_ROUNDS):  # the machine's speed wanders, so each round has its own free rate
            frees.append(free_rate())
            for share, latency_ms in runs:
                rate = share * frees[-1]
                runs[share, latency_ms].append(_paced(graph, rate, sample_rate=rate, latency_ms=latency_ms))
        for (share, latency_ms), streams in runs.items():
            late = [stream for stream in streams if stream["late_chunks"]]
            yield {
                "work": f"{graph} in real time, at {share} of its free rate, within {latency_ms} ms",
                "free_per_s": spread(frees),
                "runs": len(streams),
                "late_runs": len(late),
                "late_while_the_timer_stalled": sum(stream["stall_s"] > _MACHINE_STALL_S for stream in late),
                "worst_delay_ms": spread([1e3 * stream["worst_delay_s"] for stream in streams]),
                "timer_stall_ms": spread([1e3 * stream["stall_s"] for stream in streams]),
            }


def _radio(waveform: str, rate: float) -> dict[str, Any]:
    """3-bit DACs at an LTE sample rate, with a new channel in each frame of 10 ms."""
    grid, subcarriers = _GRIDS[rate]
    settings: dict[str, Any] = {"waveform": waveform, "bits": 3, "user_antennas": 1}
    if waveform == "ofdm":
        return settings | {"grid": grid, "coherence": 140 * subcarriers}
    band = {"bandwidth": 15e3 * subcarriers} if waveform == "sampled" else {}
    return settings | band | {"sample_rate": rate, "coherence": int(rate / 100)}


def _largest_held(graph: str, settings: dict[str, Any]) -> str | None:
    """Held means no late chunk in two runs of three. Only arrays that are fast enough without pacing are tried."""
    rate, fast_enough = _plan(graph, **settings).symbol_rate, []
    assert rate is not None
    for antennas, users in _ARRAYS:
        sized = settings | {"antennas": antennas, "users": users}
        if (free := max(graph_rate(graph, int(rate / 4), **sized)() for _ in range(2))) >= rate:
            fast_enough.append(sized)
        elif free < 0.7 * rate:  # a larger array can be a little faster than a smaller, but not by that much
            break
    for sized in reversed(fast_enough):
        late = [bool(_paced(graph, rate, **sized)["late_chunks"]) for _ in range(2)]
        if not any(late) or (not all(late) and not _paced(graph, rate, **sized)["late_chunks"]):
            return f"{sized['antennas']} × {sized['users']}"
    return None


def largest_arrays() -> Iterator[Row]:
    for waveform in _WAVEFORMS:
        for graph in _GRAPHS:
            held = {f"at_{rate / 1e6:g}": _largest_held(graph, _radio(waveform, rate)) for rate in _GRIDS}
            yield {"work": f"largest {waveform} {graph} in real time"} | held


def _cpu_seconds_by_stage(plan: Plan) -> dict[str, float]:
    """The stages take turns in one thread, so the process's CPU time is theirs, with that of their spare threads."""
    finish_compiling()
    chains = {stage: Chain(plan, [stage]) for stage in plan.stages}
    seconds = dict.fromkeys(chains, 0.0)
    for chain in chains.values():
        chain.start()
    for _ in range(plan.samples // plan.chunk):
        values: dict[str, Any] = {}
        for stage, chain in chains.items():
            start = time.process_time()
            chain.step(plan.chunk, values)
            seconds[stage] += time.process_time() - start
    return seconds


def stages() -> Iterator[Row]:
    for waveform in _WAVEFORMS:
        size = {"antennas": 32, "users": 4}
        for graph in _GRAPHS:
            seconds = _cpu_seconds_by_stage(_plan(graph, samples=2**22, **size, **_radio(waveform, 7.68e6)))
            shares = {stage: each / sum(seconds.values()) for stage, each in seconds.items()}
            yield {"work": f"shares of the CPU time, {waveform} {graph}, 32 × 4"} | shares
