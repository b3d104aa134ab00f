"""Proposes a resolution for each antenna: the mixtures that a budget tries."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from ...blocks.core.band import design_cycles, response
from ...blocks.core.ports import Updates
from ...blocks.core.roles import setting
from ...blocks.core.system import noise_power
from ...blocks.parameters import SNR_DB
from ...common.errors import InputError
from ...common.rounding import divide_up
from ...flowgraphs.graph import Graph
from ...flowgraphs.planning.plan import Plan, make_plan
from ...flowgraphs.running.runner import run_plan
from ...hw_models.bussgang import bussgang_factor
from ..trials.study import Study, add_tap, channel_signal

_SMALL_ARRAY, _TINY_ARRAY = 16, 8  # up to the first, every rung is tried; up to the second, the model's runners-up too
_SHORTLIST = 256
_MOST_CHANNELS = 256
_OFDM_UPDATES = 8  # each holds many channels

Mixture = tuple[int, ...]


@cache
def _distortion(bits: int) -> float:
    return 1 / bussgang_factor(bits) ** 2 - 1


def _links(study: Study, graph: Graph, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Flat channels (count, Nu, Nb) of the user's graph with their precoders. Only the design blocks run for this."""
    channel, is_multipath = plan.parts.block_for("channel", "a mixture"), plan.parts.waveform != "narrowband"
    if plan.parts.precoder is None:
        raise InputError("mixing resolutions needs one precoder that is applied, but the graph has none")
    # Over multipath the truth is taps, so the estimate at each frequency stands in.
    air = plan.parts.roles.air
    truth = air.inputs.get("truth") if air and not is_multipath else None
    sinks = dict(add_tap(graph, source) for source in (truth or f"{channel.name}.estimate", plan.parts.precoder))
    count = min(study.trials or _MOST_CHANNELS, _OFDM_UPDATES if is_multipath else _MOST_CHANNELS)
    options = plan.options | {"samples": count * (channel_signal(plan).period or 1)}
    run_plan(make_plan(graph, options, only=lambda parts: sinks), handle_signals=False)
    channels, precoders = (sink.updates for sink in sinks.values())
    held = channels.value[channels.index.searchsorted(precoders.index, "right") - 1]
    if band := channel_signal(plan).band:  # its precoder is filters
        inside, delays = band.served(held.shape[1]), plan.signals[plan.parts.precoder].delays or ()
        cycles = design_cycles(held.shape[1])[inside]
        held, precoders = (
            held[:, inside],
            Updates(precoders.index, [response(each, delays, cycles) for each in precoders.value]),
        )
    flat = [matrices.reshape(-1, *matrices.shape[-2:]) for matrices in (held, precoders.value)]
    every = divide_up(len(flat[0]), _MOST_CHANNELS)
    return flat[0][::every], flat[1][::every]


def antenna_importance(study: Study, settings: dict[str, Any]) -> np.ndarray:
    """How fast the sum rate falls with each antenna's distortion, on the channels of the study's graph."""
    graph, plan = study.load(settings)
    channels, precoders = _links(study, graph, plan)
    roles, (_, streams, antennas) = plan.parts.roles, channels.shape
    dac = plan.parts.block_for("dac", "a mixture").block.values
    inputs = (abs(precoders) ** 2).sum(axis=2)
    scales = inputs if dac.get("gamma") == "per-antenna" else np.full_like(inputs, streams / antennas)
    snrs = (setting(node.block, "snr_db") for node in (roles.air, roles.probe) if node)
    noise = noise_power(streams, next((snr for snr in snrs if snr is not None), SNR_DB.default))
    importance, first = np.zeros(antennas), 0
    for size in channel_signal(plan).users or plan.signals[str(plan.parts.precoder)].users or (1,) * streams:
        rows = channels[:, first : first + size]
        seen, adjoint = rows @ precoders, rows.conj().swapaxes(1, 2)
        own, first = seen[:, :, first : first + size], first + size
        whole = seen @ seen.conj().swapaxes(1, 2) + noise * np.eye(size)
        whole += _distortion(dac["bits"]) * (rows * scales[:, None, :]) @ adjoint
        slope = np.linalg.pinv(whole - own @ own.conj().swapaxes(1, 2)) - np.linalg.pinv(whole)
        importance += (np.einsum("kni,kij,kjn->kn", adjoint, slope, rows).real * scales).sum(axis=0)
    return importance


def _even_ladder(importance: np.ndarray, levels: list[int]) -> Iterator[Mixture]:
    """From each uniform resolution to the next, the most important antenna first."""
    bits = np.full(len(importance), levels[0])
    for level, antenna in itertools.product(levels[1:], np.argsort(-importance, kind="stable")):
        bits[antenna] = level
        yield tuple(bits.tolist())


def _greedy_ladder(importance: np.ndarray, levels: list[int], watts: dict[int, float]) -> Iterator[Mixture]:
    """Each step removes the most distortion for its watts, so antennas that differ much may lie several bits apart."""
    costs, distortions = np.array([watts[b] for b in levels]), np.array([_distortion(b) for b in levels])
    at = np.zeros(len(importance), int)
    while True:
        extra, gain = costs - costs[at, None], importance[:, None] * (distortions[at, None] - distortions)
        worth = np.where(gain > 0, gain / np.maximum(extra, 1e-300), 0)
        if not worth.any():
            return
        antenna, level = np.unravel_index(worth.argmax(), worth.shape)
        at[antenna] = level
        yield tuple(levels[i] for i in at)


def _front(importance: np.ndarray, watts: dict[int, float], depth: int) -> list[Mixture]:
    """The mixtures that fewer than `depth` others beat in both watts and modelled distortion."""
    kept: list[tuple[float, float, Mixture]] = [(0.0, 0.0, ())]
    for weight in importance.tolist():
        longer = [
            (cost + watts[b], loss + weight * _distortion(b), (*bits, b)) for cost, loss, bits in kept for b in watts
        ]
        kept, least = [], list[float]()
        for each in sorted(longer, key=lambda each: (round(math.log(each[0]), 9), each[1])):
            if bisect.bisect(least, each[1]) < depth:
                kept.append(each)
                bisect.insort(least, each[1])
    return [bits for _, _, bits in kept]


class Mixtures:
    """The mixtures that a budget considers. They do not depend on its limits, which only choose among them.

    `watts` gives one chain's DAC power for each allowed resolution.
    """

    def __init__(self, importance: np.ndarray, watts: dict[int, float]) -> None:
        self._importance, self._watts = importance, watts
        # A measured table may make a finer DAC no dearer than a coarser one.
        self._levels = [b for b in sorted(watts) if all(watts[finer] > watts[b] for finer in watts if finer > b)]
        self.ladders = [
            list(_even_ladder(importance, self._levels)),
            list(_greedy_ladder(importance, self._levels, watts)),
        ]

    def dac_w(self, bits: Mixture) -> float:
        return sum(self._watts[b] for b in bits)

    def shortlist(self) -> list[Mixture] | None:
        """For a small array, all that are worth a try: its rate does not rise smoothly with its bits."""
        antennas, rungs = len(self._importance), list(itertools.chain(*self.ladders))
        if len(self._watts) ** antennas <= _SHORTLIST:
            return list(itertools.product(self._watts, repeat=antennas))
        if antennas > _SMALL_ARRAY:
            return None
        fronts = (_front(self._importance, self._watts, 2**power) for power in range(8 * (antennas <= _TINY_ARRAY)))
        fitting = list(itertools.takewhile(lambda front: len(front) <= _SHORTLIST, fronts))
        return list(dict.fromkeys(itertools.chain(rungs, *fitting[-1:])))

    def dearest_within(self, limit_w: float) -> list[Mixture]:
        """The last rung that each ladder reaches."""
        return [ladder[n - 1] for ladder in self.ladders if (n := bisect.bisect(ladder, limit_w, key=self.dac_w))]

    def descend(self, ceiling_w: float, passes: Callable[[Mixture], bool]) -> None:
        """Try rungs of each ladder, down from the watts of a uniform resolution, to find the cheapest that passes.

        The ladders are searched in fixed stretches, so an easier test never ends on a dearer rung.
        """
        uniform_w = [self._watts[b] * len(self._importance) for b in self._levels]
        for ladder in self.ladders:
            ends = [bisect.bisect(ladder, w * (1 + 1e-9), key=self.dac_w) for w in uniform_w if w <= ceiling_w]
            stretches = [ladder[start:stop] for start, stop in itertools.pairwise(ends) if stop > start]
            if reached := list(itertools.takewhile(lambda stretch: passes(stretch[-1]), reversed(stretches))):
                bisect.bisect(reached[-1][:-1], False, key=passes)
