"""Fits a plan into the memory that is free, or refuses it before it starts."""

import gc
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from ...blocks.parameters.kinds import Parameter
from ...common.advice import if_offered
from ...common.errors import InputError
from ...common.memory import Room, free_memory
from .footprint import Footprint, Need
from .plan import Plan
from .sizing import granule

_SLIGHT_BYTES = 2**26  # so little is taken without looking
_SMALLEST_CHUNK = 256  # below this, the samples are no longer what takes the memory
_HELPING_THREADS = 3  # ZeroMQ's two, and one that shares a block's work


def _chunks(plan: Plan) -> Iterator[int]:
    """From the plan's own down. Results do not depend on it, but hosts that share a run must agree on it."""
    chunk, step = plan.chunk, granule(plan.signals.values())
    yield chunk
    while not (plan.options["stages"] or plan.addresses) and chunk > max(step, _SMALLEST_CHUNK):
        chunk = max(chunk // (2 * step), 1) * step
        yield chunk


def _needs(plan: Plan, chunk: int, samples: float) -> list[Need]:
    here = plan.options["stages"] or plan.stages
    return [need for need in Footprint(plan, chunk, samples).needs() if need.stage in here]


def _size_in(room: Room, plan: Plan, needs: list[Need]) -> float:
    """Of all stages together, or of the largest if each is a process with a limit of its own."""
    stages, transport = Counter[str](), plan.options["transport"]
    for need in needs:
        stages[need.stage] += int(need.size)
    if transport in ("ipc", "tcp") and not room.is_shared:
        return max(stages.values()) + _HELPING_THREADS * room.thread_bytes
    return stages.total() + (transport != "direct") * (len(stages) + _HELPING_THREADS) * room.thread_bytes


def _advice(plan: Plan, needs: list[Need]) -> str:
    """Names the graph's settings that a quarter of the memory or more depends on."""
    own = {name for node in plan.nodes for name in node.block.parameters()}
    shares = {"lower": Counter[Parameter](), "raise": Counter[Parameter]()}
    for need in needs:
        shares["lower"].update(dict.fromkeys(need.grows_with, int(need.size)))
        shares["raise"].update(dict.fromkeys(need.shrinks_with, int(need.size)))
    least, steps = _total(needs) / 4, []
    for verb, sizes in shares.items():
        large = [each for each, size in sizes.most_common() if size >= least and each.name in own]
        if large:
            steps.append(f"{verb} {' or '.join(if_offered(each.flag, each.name) for each in large)}")
    return ", or ".join(steps or ["make the array smaller"])


def _describe(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"


def _total(needs: list[Need]) -> float:
    return sum(need.size for need in needs)


def _fits(rooms: list[Room], plan: Plan, needs: list[Need]) -> bool:
    return all(_size_in(room, plan, needs) <= room.size for room in rooms)


def fitted_to_memory(plan: Plan, samples: float) -> Plan:
    """For a run of so many `samples`, perhaps without end. The plan that is returned may have smaller chunks."""
    needs = _needs(plan, plan.chunk, samples)
    if _total(needs) <= _SLIGHT_BYTES or _fits(free_memory(), plan, needs):
        return plan
    gc.collect()  # an earlier run's arrays may still be held
    rooms, tried = free_memory(), []
    for chunk in _chunks(plan):
        tried.append(needs := _needs(plan, chunk, samples))
        if _fits(rooms, plan, needs):
            return replace(plan, chunk=chunk)
    needs = min(tried, key=_total)
    room = min(rooms, key=lambda room: room.size - _size_in(room, plan, needs))
    raise InputError(
        f"the run would take about {_describe(_size_in(room, plan, needs))} of memory, "
        f"and {_describe(room.size)} is free {room.where}; {_advice(plan, needs)}"
    )
