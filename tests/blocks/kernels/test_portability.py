"""The kernels give the same stream on other processors, and as plain NumPy."""

import platform

import numpy as np
import pytest
from support import run_python

SCRIPT = """
import os
import numpy as np
from gr_cqa.blocks.kernels import simd
if "WIDEST" in os.environ:  # LLVM splits vectors that are too wide, so any processor can run AVX-512's layout
    simd.FLOATS, simd.DOUBLES, simd.WIDE = 16, 8, 32
from gr_cqa.blocks import ArraySink
from gr_cqa.flowgraphs import load_graph
found = {"lanes": simd.FLOATS}
for quantizer, bits in (("nearest", 4), ("shaped", 1)):
    graph = load_graph(antennas=9, user_antennas=[2, 1], samples=130, coherence=70, modulation="16qam",
                       bits=bits, quantizer=quantizer, transport="direct")
    sink = graph.add("codes", ArraySink(), samples="dac.codes")
    rates = graph.run()["sum_rate"]
    found |= {quantizer: sink.samples, f"{quantizer} rates": [rate for rate in rates.values() if rate]}
graph = load_graph(waveform="ofdm", fft_size=6, cyclic_prefix=1, antennas=3, users=1, bits=2, samples=3 * 20,
                   quantizer="shaped", snr_db=20, transport="direct")
from gr_cqa.blocks.quantizers import wideband_trials
wideband_trials._MOST_SYMBOLS = 16  # plain NumPy is slow
sink = graph.add("codes", ArraySink(), samples="dac.codes")
found |= {"wideband rates": [graph.run()["sum_rate"]["measured"]], "wideband": sink.samples}
graph = load_graph(waveform="ofdm", fft_size=8, cyclic_prefix=2, antennas=17, users=1, bits=4, samples=4 * 9,
                   subcarriers=4, transport="direct")
sink = graph.add("codes", ArraySink(), samples="dac.codes")
found |= {"one pass rates": [graph.run()["sum_rate"]["measured"]], "one pass": sink.samples}
graph = load_graph(waveform="ofdm", fft_size=8, cyclic_prefix=3, antennas=17, users=1, bits=3, samples=4 * 9,
                   subcarriers=4, channel_filter=True, delay_spread=4e-6, transport="direct")
sink = graph.add("codes", ArraySink(), samples="dac.codes")
report = graph.run()
found |= {"filtered rates": [report["sum_rate"]["measured"], report["probe"]["window_evm_percent"]]}
found |= {"filtered": sink.samples}
np.savez("found.npz", **found)
"""
pytestmark = pytest.mark.slow
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 processors")


def stream(**environment):
    run_python(SCRIPT, **environment)
    return dict(np.load("found.npz"))


@pytest.mark.parametrize(
    ("environment", "lanes"),
    [
        pytest.param(
            {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}, 8, marks=on_x86, id="avx2"
        ),
        pytest.param({"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"}, 4, marks=on_x86, id="sse2"),
        # In a cache of its own: these kernels would pass for newer versions of this processor's, and replace them.
        pytest.param({"WIDEST": "1", "NUMBA_CACHE_DIR": "cache"}, 16, id="16 lanes"),
        pytest.param({"NUMBA_DISABLE_JIT": "1"}, None, id="no-jit"),
    ],
)
def test_same_stream(environment, lanes):
    expected, found = stream(), stream(**environment)
    assert lanes in (None, found["lanes"])
    for case in ("nearest", "shaped", "wideband", "one pass", "filtered"):
        assert (found[case] == expected[case]).mean() > 0.995  # ties may round the other way
        assert found[f"{case} rates"] == pytest.approx(expected[f"{case} rates"], rel=2e-3)


@on_x86
def test_the_inner_loops_are_vector_instructions(tmp_path):
    code = """
import re
from gr_cqa.blocks.kernels import design_cholesky, draws, quantize
for kernel, instruction in ((quantize._nearest, "vfmadd...ps"), (design_cholesky._design, "vfmadd...pd"),
                            (draws._gaussian, "vpaddd")):
    print(len(re.findall(instruction + ".*ymm", kernel.inspect_asm(kernel.signatures[0]))))
"""
    counts = run_python(
        code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx,+avx2,+fma"
    )
    assert [int(count) >= 18 for count in counts.split()] == [True] * 3
