"""Beside stock GNU Radio, in samples for each CPU-second of the whole process."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import pmt
from gnuradio import blocks, gr
from gr_cqa.grc import native

from .kernels import normal, transmitter
from .timing import Row, compare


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


def gnuradio() -> Iterator[Row]:
    step, beside = transmitter(bits=8), "stock GNU Radio, per CPU-second"

    def alone() -> float:
        return _per_cpu_second(lambda: deque((step() for _ in range(200)), maxlen=0), 200 * 16384)

    yield compare("precode and quantize", alone, beside, _stock, 10, rounds=5)
    yield compare("the same, as a native block", _native, beside, _stock, 3, rounds=5)
