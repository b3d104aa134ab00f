"""Whole graphs."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from gr_cqa.flowgraphs import load_graph
from threadpoolctl import threadpool_limits

from . import plain_numpy
from .timing import Row, compare, one_core, per_second


def graph_rate(graph: str, samples: int, **settings: Any) -> Callable[[], float]:
    return lambda: load_graph(graph, samples=samples, **settings).run()["stream"]["samples_per_s"]


def _direct() -> float:
    with one_core():
        return graph_rate("transmitter", 2**23, transport="direct")()


def _numpy() -> float:
    with threadpool_limits(2):
        return per_second(lambda: plain_numpy.emulate(2**18), 2**18)()


def chains() -> Iterator[Row]:
    ours, theirs = load_graph().run()["sum_rate"], plain_numpy.emulate(2**18)
    if not all(math.isclose(ours[name], theirs[name], rel_tol=0.01) for name in theirs):
        raise RuntimeError(f"the NumPy script does other work: {theirs} against {ours}")
    transmitter, emulator = graph_rate("transmitter", 2**23), graph_rate("emulator", 2**22)
    yield compare("transmit chain over inproc", transmitter, "direct, on one core", _direct, 1.3)
    yield compare("whole emulation", emulator, "a vectorised NumPy script", _numpy, 5)
    amplified = graph_rate("emulator", 2**21, amplifier="rapp")
    yield compare("whole emulation, Rapp's amplifier", amplified, "the same without", emulator, 1 / 2)
    shaped = {"quantizer": "shaped", "precoder": "rbd-aware", "bits": 2}
    yield compare(
        "shaped transmit chain", graph_rate("transmitter", 2**21, **shaped), "the plain one", transmitter, 0.2, 5
    )
    yield compare("shaped emulation", graph_rate("emulator", 2**21, **shaped), "the plain one", emulator, 0.2, 5)
