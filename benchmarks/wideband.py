"""Whole OFDM graphs."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gr_cqa.flowgraphs import load_graph
from threadpoolctl import threadpool_limits

from . import plain_ofdm
from .chains import graph_rate
from .commands import run_figures
from .timing import Row, compare, per_second

_UPDATE = plain_ofdm.SYMBOLS * plain_ofdm.SUBCARRIERS


def ofdm_rate(graph: str, updates: int, **settings: Any) -> Callable[[], float]:
    return graph_rate(graph, updates * _UPDATE, waveform="ofdm", **settings)


def script_rate(work: Callable[[np.random.Generator], object]) -> Callable[[], float]:
    rng = np.random.default_rng(0)

    def measure() -> float:
        with threadpool_limits(2):
            return per_second(lambda: work(rng), _UPDATE, 8)()

    return measure


def _check_rate(peer: str, theirs: float) -> None:
    like = load_graph(waveform="ofdm", precoder="zf", allocation="equal", filter_order=0, samples=4 * _UPDATE)
    if not math.isclose(ours := like.run()["sum_rate"]["measured"], theirs, rel_tol=0.03):
        raise RuntimeError(f"{peer} does other work: it gives {theirs} bit/s/Hz against {ours}")


def ofdm() -> Iterator[Row]:
    beside = "a batched NumPy and SciPy script"
    _check_rate(beside, plain_ofdm.emulate(np.random.default_rng(0)))
    yield compare("OFDM emulation", ofdm_rate("emulator", 64), beside, script_rate(plain_ofdm.emulate), 8)
    yield compare("OFDM transmit chain", ofdm_rate("transmitter", 128), beside, script_rate(plain_ofdm.transmit), 12)
    late = ofdm_rate("emulator", 32, delay_spread=1e-6)
    yield compare("OFDM emulation, echoes past the prefix", late, beside, script_rate(plain_ofdm.emulate), None, 5)
    masked = ofdm_rate("emulator", 64, channel_filter=True, emission_mask="local", radiated_dbm=33)
    yield compare(
        "OFDM emulation, channel filter and mask", masked, "the same without", ofdm_rate("emulator", 64), 2 / 3
    )
    amplified = ofdm_rate("emulator", 32, amplifier="rapp")
    yield compare("OFDM emulation, Rapp's amplifier", amplified, "the same without", ofdm_rate("emulator", 64), 1 / 2)
    tested = {"bits": 3, "snr_db": 15, "spec": "nr-fr1", "emission_mask": "local", "radiated_dbm": 33}
    shaped, plain = (ofdm_rate("transmitter", 32, quantizer=name, **tested) for name in ("shaped", "nearest"))
    yield compare("OFDM transmit chain, shaped for the whole test", shaped, "the same with nearest", plain, None, 5)
    for aim, limit in (("the rate", None), ("45 dB", 45)):
        same = {"bits": 3, "snr_db": 15, "min_aclr_db": limit}
        shaped, plain = (ofdm_rate("transmitter", 32, quantizer=name, **same) for name in ("shaped", "nearest"))
        yield compare(f"OFDM transmit chain, shaped for {aim}", shaped, "the same with nearest", plain, 0.25, 5)


def sionna_ofdm() -> Iterator[Row]:
    import torch

    from .sionna_ofdm import emulate

    torch.set_num_threads(2)
    _check_rate("Sionna", emulate())
    yield compare("OFDM emulation", ofdm_rate("emulator", 64), "Sionna", per_second(emulate, _UPDATE), 10, 3)


def ofdm_sizes() -> Iterator[Row]:
    for grid in ("lte5", "nr100"):
        for samples in (2**18, 10 * 2**18):
            yield {"work": f"emulation, {grid}, {samples:,} samples"} | run_figures(
                waveform="ofdm", grid=grid, samples=samples
            )
