"""How the cost of an estimate grows: each job at its usual size, and at about ten times that."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from gr_cqa.blocks import OfdmChannel, Sounding, estimate_channel
from gr_cqa.flowgraphs import load_graph

from .kernels import normal
from .timing import Row, compare, one_core

Job = Callable[[], object]


def _heard(sent: np.ndarray, receivers: int) -> np.ndarray:
    """Through a flat channel, with 3,000 samples of noise on either side."""
    heard = np.pad(sent @ normal(sent.shape[1], receivers), ((3000, 3000), (0, 0)))
    return (heard + 0.1 * normal(*heard.shape)).astype(np.complex64)


def _uplink(antennas: int, length: int) -> Job:
    pilots = np.sign(np.random.default_rng(0).normal(size=(length, 16, 2))) @ np.array([1, 1j])
    return partial(estimate_channel, pilots, _heard(pilots, antennas), estimation="uplink")


def _recorded(grid: str) -> Job:
    """`cqa estimate` on the pilots that `cqa sound` writes."""
    sounding = Sounding(waveform="ofdm", grid=grid, antennas=8, users=2, user_antennas=1)
    sounding(x=np.zeros((0, 8)))
    pilots = sounding.frame.sounding
    return partial(estimate_channel, pilots, _heard(pilots, 2), waveform="ofdm", grid=grid)


def _emulated(grid: str) -> Job:
    return lambda: OfdmChannel(grid=grid, estimation="downlink")(1)


def _cost(job: Job) -> tuple[float, float]:
    """CPU seconds, as the least of three tries; and the most MiB that NumPy and Python held."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        job()
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 2**20


def estimation() -> Iterator[Row]:
    jobs = {
        "uplink of 16 users at 64 antennas, 1,024 and 10,240 pilots": (_uplink(64, 1024), _uplink(64, 10240)),
        "uplink of 16 users with 4,096 pilots, 26 and 256 antennas": (_uplink(26, 4096), _uplink(256, 4096)),
        "a recording of 8 × 2, on lte5 and nr100": (_recorded("lte5"), _recorded("nr100")),
        "emulated downlink pilots of 64 × 16, on lte5 and nr100": (_emulated("lte5"), _emulated("nr100")),
    }
    for work, sizes in jobs.items():
        with one_core():
            (usual_s, usual_mib), (large_s, large_mib) = map(_cost, sizes)
        figures = {"usual_s": usual_s, "large_s": large_s, "usual_mib": usual_mib, "large_mib": large_mib}
        yield {"work": work} | figures | {"times_as_long": large_s / usual_s}

    def rate(estimation: Any) -> float:
        return load_graph(waveform="ofdm", grid="nr100", estimation=estimation).run()["stream"]["samples_per_s"]

    yield compare(
        "a run on nr100 with downlink pilots", partial(rate, "downlink"), "without", partial(rate, "ideal"), None, 3
    )
