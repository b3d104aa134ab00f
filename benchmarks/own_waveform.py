"""Whole graphs for a sampled waveform."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gr_cqa.flowgraphs import load_graph
from threadpoolctl import threadpool_limits

from . import plain_sampled
from .chains import graph_rate
from .commands import run_figures
from .timing import Row, compare, per_second

_SYSTEM: dict[str, Any] = {"waveform": "sampled", "antennas": 32, "users": 4, "user_antennas": 1, "bits": 3}
_LTE = {"sample_rate": 7.68e6, "bandwidth": 4.5e6}


def _rate(graph: str, updates: int, **settings: Any) -> Callable[[], float]:
    return graph_rate(graph, updates * plain_sampled.SAMPLES, **_SYSTEM, **settings)


def _script(has_one_channel: bool = False) -> float:
    rng = np.random.default_rng(0)
    _, first = plain_sampled.design(rng)

    def update() -> None:
        plain_sampled.transmit(rng, first if has_one_channel else plain_sampled.design(rng)[1])

    with threadpool_limits(2):
        return per_second(update, plain_sampled.SAMPLES, 16)()


def sampled() -> Iterator[Row]:
    rng, beside = np.random.default_rng(0), "a batched SciPy overlap-save script"
    theirs = float(np.mean([plain_sampled.sum_rate(rng) for _ in range(4)]))
    ours = load_graph(precoder="zf", allocation="equal", **_SYSTEM).run()["sum_rate"]["measured"]
    if not math.isclose(ours, theirs, rel_tol=0.03):
        raise RuntimeError(f"{beside} does other work: it gives {theirs} bit/s/Hz against {ours}")
    plain, fixed = _rate("transmitter", 128), _rate("transmitter", 128, coherence=2**40)
    yield compare("sampled transmit chain, one channel", fixed, beside, lambda: _script(has_one_channel=True), 5)
    yield compare("sampled transmit chain, with updates", plain, beside, _script, 5)
    yield compare("the same, shaped", _rate("transmitter", 32, quantizer="shaped"), "nearest", plain, 0.2, 5)
    shaped, plain = (_rate("transmitter", 32, quantizer=name, **_LTE) for name in ("shaped", "nearest"))
    yield compare("the same, drawing noise of LTE's band", shaped, "nearest", plain, 0.2, 5)
    yield compare("sampled emulation", _rate("emulator", 16), "the script's transmit chain", _script, None, 3)
    for samples in (2**20, 10 * 2**20):
        figures = run_figures(**_SYSTEM, quantizer="shaped", samples=samples)
        yield {"work": f"shaped emulation of a sampled waveform, {samples:,} samples"} | figures
