"""Beside stock GNU Radio, in samples for each CPU-second of the whole process."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr
from gr_cqa.blocks import Span, Updates
from gr_cqa.grc import native
from gr_cqa.grc.runtime.vectors import vector_of

from .kernels import normal, transmitter
from .timing import Row, compare, spread


def _per_cpu_second(work: Callable[[], object], samples: int) -> float:
    start = time.process_time()
    work()
    return samples / (time.process_time() - start)


def _stock(samples: int = 1_000_000) -> float:
    top, product = gr.top_block(), blocks.multiply_matrix_cc(normal(64, 16).tolist(), gr.TPP_DONT)
    for stream, symbols in enumerate(normal(16, 4096)):
        top.connect(blocks.vector_source_c(symbols.tolist(), True), blocks.head(8, samples), (product, stream))
    for antenna in range(64):
        top.connect((product, antenna), blocks.complex_to_interleaved_char(True, 10.0), blocks.null_sink(2))
    return _per_cpu_second(top.run, samples)


def _native(samples: int = 4_000_000) -> float:
    top, dac = gr.top_block(), native("Transmitter", bits=8, output="codes")
    source: Any = blocks.vector_source_c(normal(4096 * 16).tolist(), True, 16)
    top.connect(source, blocks.head(128, samples), dac, blocks.null_sink(256))
    dac._post(pmt.intern("precoder"), pmt.cons(pmt.PMT_NIL, pmt.init_c32vector(1024, (normal(1024) / 8).tolist())))
    return _per_cpu_second(top.run, samples)


def _seconds_in_gnuradio(estimate: np.ndarray, count: int, samples: int, **settings: Any) -> float:
    """The CPU time of a Base Station whose stream has the estimate so many times, evenly spread."""
    top, station = gr.top_block(), native("BaseStation", **settings)
    source: Any = blocks.vector_source_c(normal(4096 * 16).tolist(), True, 16)
    top.connect(source, blocks.head(128, samples), station, blocks.null_sink(512))
    value = vector_of(estimate)
    for start in range(0, samples, samples // count):
        fields = pmt.dict_add(pmt.make_dict(), pmt.intern("sample_index"), pmt.from_uint64(start))
        station._post(pmt.intern("csi"), pmt.cons(fields, value))
    seconds = 1 / _per_cpu_second(top.run, 1)
    if (designed := station.report()["allocation"]["updates"]) != count:
        raise RuntimeError(f"the station designed for {designed} of {count} estimates")
    return seconds


def _design_timer(estimate: np.ndarray, count: int, **settings: Any) -> Callable[[], np.ndarray]:
    """The CPU times that a Base Station's own Precoder and Allocator take for the estimate, called directly."""
    station: Any = native("BaseStation", **settings).block
    station.start()
    named = {node.name: node.block for node in station.graph.plan.nodes}
    update, span = Updates([0], estimate.astype(np.complex128)[None]), Span(0, 0)

    def measure() -> np.ndarray:
        seconds = np.zeros(2)
        for _ in range(count):
            start = time.process_time()
            beams = named["precoder"].process(span, update)["beams"]
            between = time.process_time()
            named["allocator"].process(span, beams)
            seconds += between - start, time.process_time() - between
        return seconds / count

    return measure


def _estimate_cost(work: str, count: int, held_for: int, shape: tuple[int, ...], **settings: Any) -> Row:
    """What the same stream takes with many estimates, less what it takes with one; and the design alone, in turn."""
    estimate = normal(*shape).astype(np.complex64)
    in_gnuradio: Any = partial(_seconds_in_gnuradio, estimate, samples=count * held_for, **settings)
    alone = _design_timer(estimate, count, **settings)
    rounds = [((in_gnuradio(count) - in_gnuradio(1)) / (count - 1), *alone()) for _ in range(16)][1:]
    station, beams, powers = 1e3 * np.array(rounds).T
    return {
        "work": f"a native Base Station's cost for each estimate, {work}",
        "cpu_ms": spread(station.tolist()),
        "beams_alone_ms": spread(beams.tolist()),
        "beams_and_powers_alone_ms": spread((beams + powers).tolist()),
        "times_the_beams": spread((station / beams).tolist()),
        "times_the_beams_and_powers": spread((station / (beams + powers)).tolist()),
    }


def gnuradio() -> Iterator[Row]:
    step, beside = transmitter(bits=8), "stock GNU Radio, per CPU-second"

    def alone() -> float:
        return _per_cpu_second(lambda: deque((step() for _ in range(200)), maxlen=0), 200 * 16384)

    yield compare("precode and quantize", alone, beside, _stock, 10, rounds=5)
    yield compare("the same, as a native block", _native, beside, _stock, 3, rounds=5)
    yield _estimate_cost("narrowband", 200, 1024, (16, 64))
    yield _estimate_cost("lte5", 8, 4200, (300, 16, 64), waveform="ofdm", csi_points=300)
