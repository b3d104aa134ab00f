"""Chooses a resolution for each antenna within a limit on DAC power."""

import itertools
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from ..blocks.machinery.system import noise_power
from ..blocks.parameters import SNR_DB
from ..common.errors import InputError
from ..common.rounding import divide_up
from ..flowgraphs.graph import Graph
from ..flowgraphs.plan import Plan, make_plan
from ..flowgraphs.runner import run_plan
from ..hw_models.bussgang import bussgang_factor
from .trials import Study, add_tap, channel_signal

_SMALL_ARRAY = 8  # up to here, the model's choice is improved by trying its neighbours
_MOST_CHANNELS = 256
_OFDM_UPDATES = 8  # each holds many channels


@cache
def _distortion(bits: int) -> float:
    return 1 / bussgang_factor(bits) ** 2 - 1


def _links(study: Study, graph: Graph, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Flat channels (count, Nu, Nb) of the user's graph with their precoders. Only the design blocks run for this."""
    channel, is_ofdm = plan.parts.player("channel", "a mixture"), plan.parts.waveform == "ofdm"
    if plan.parts.precoder is None:
        raise InputError("mixing resolutions needs one precoder that is applied, but the graph has none")
    # Under OFDM the truth is taps, so the estimate of each group of subcarriers stands in.
    air = plan.parts.players.air
    truth = air.inputs.get("truth") if air and not is_ofdm else None
    sinks = dict(add_tap(graph, source) for source in (truth or f"{channel.name}.estimate", plan.parts.precoder))
    count = min(study.trials or _MOST_CHANNELS, _OFDM_UPDATES if is_ofdm else _MOST_CHANNELS)
    options = plan.options | {"samples": count * (channel_signal(plan).period or 1)}
    run_plan(make_plan(graph, options, only=lambda parts: sinks), handle_signals=False)
    channels, precoders = (sink.updates for sink in sinks.values())
    held = channels.value[channels.index.searchsorted(precoders.index, "right") - 1]
    flat = [matrices.reshape(-1, *matrices.shape[-2:]) for matrices in (held, precoders.value)]
    every = divide_up(len(flat[0]), _MOST_CHANNELS)
    return flat[0][::every], flat[1][::every]


def antenna_importance(study: Study, settings: dict[str, Any]) -> np.ndarray:
    """How fast the sum rate falls with each antenna's distortion, on the channels of the study's graph."""
    graph, plan = study.load(settings)
    channels, precoders = _links(study, graph, plan)
    players, (_, streams, antennas) = plan.parts.players, channels.shape
    dac = plan.parts.player("dac", "a mixture").block.values
    inputs = (abs(precoders) ** 2).sum(axis=2)
    scales = inputs if dac.get("gamma") == "per-antenna" else np.full_like(inputs, streams / antennas)
    snrs = (getattr(node.block, "snr_db", None) for node in (players.air, players.probe) if node)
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


def upgrade_path(
    importance: np.ndarray, watts: dict[int, float], start: int, limit: float
) -> Iterator[tuple[int, ...]]:
    """Bit vectors from `start` on every antenna upward: each step removes the most distortion for its watts."""
    levels = np.array(sorted(watts))
    costs, distortions = np.array([watts[b] for b in levels]), np.array([_distortion(int(b)) for b in levels])
    at = np.full(len(importance), levels.searchsorted(start))
    while costs[at].sum() <= limit:
        yield tuple(levels[at].tolist())
        extra, gain = costs - costs[at, None], importance[:, None] * (distortions[at, None] - distortions)
        worth = np.where((gain > 0) & (costs[at].sum() + extra <= limit), gain / np.maximum(extra, 1e-300), 0)
        if not worth.any():
            return
        antenna, level = np.unravel_index(worth.argmax(), worth.shape)
        at[antenna] = level


def _neighbours(bits: tuple[int, ...], watts: dict[int, float], limit: float) -> Iterator[tuple[int, ...]]:
    """Vectors that differ by one level on up to three antennas, and leave no watts for a further step."""
    levels = sorted(watts)
    above = dict(itertools.pairwise(levels))
    moves = [
        (n, levels[i])
        for n, b in enumerate(bits)
        for i in (levels.index(b) - 1, levels.index(b) + 1)
        if 0 <= i < len(levels)
    ]
    for chosen in itertools.chain.from_iterable(itertools.combinations(moves, count) for count in (1, 2, 3)):
        changed = tuple(dict(chosen).get(n, b) for n, b in enumerate(bits))
        spare = limit - sum(watts[b] for b in changed)
        if spare >= 0 and not any(b in above and watts[above[b]] - watts[b] <= spare for b in changed):
            yield changed


def best_mixture(
    importance: np.ndarray, watts: dict[int, float], limit: float, rate: Callable[[tuple[int, ...]], float]
) -> tuple[int, ...]:
    """The bit vector within `limit` with the best `rate`, among those that the model suggests.

    `watts` gives one chain's power for each allowed resolution; all antennas at the cheapest must fit.
    """
    fitting = [bits for bits in watts if watts[bits] * len(importance) <= limit]
    ends = [list(upgrade_path(importance, watts, start, limit))[-1:] for start in {min(fitting), max(fitting)}]
    rate = cache(rate)
    best = max([*itertools.chain(*ends), (max(fitting),) * len(importance)], key=rate)
    while len(best) <= _SMALL_ARRAY and (better := max([best, *_neighbours(best, watts, limit)], key=rate)) != best:
        best = better
    return best
