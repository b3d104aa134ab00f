"""What GNU Radio's own sinks write is read back."""

import numpy as np
import pytest

pytest.importorskip("gnuradio")

import pmt
from gnuradio import blocks, gr
from gr_cqa.blocks import open_recording
from radio_files import rails
from reference import complex_normal


@pytest.mark.parametrize("is_detached", [False, True])
@pytest.mark.parametrize(
    ("is_short", "is_complex", "channels", "vector"),
    [(False, True, 1, 1), (False, True, 3, 3), (True, True, 2, 4), (True, False, 1, 2), (True, False, 1, 1)],
)
def test_the_file_meta_sink(rng, is_short, is_complex, channels, vector, is_detached):
    samples = 0.2 * complex_normal(rng, 1000, channels)
    tags = [gr.tag_utils.python_to_tag((at, pmt.intern("rx_freq"), pmt.from_double(at), pmt.PMT_F)) for at in (0, 55)]
    if is_short:
        source = blocks.vector_source_s(rails(samples, 2**15, "<i2").ravel().tolist(), False, vector, tags)
    else:
        source = blocks.vector_source_c(samples.ravel().tolist(), False, vector, tags)
    size, kind = (2 * vector, blocks.GR_FILE_SHORT) if is_short else (8 * vector, blocks.GR_FILE_FLOAT)
    top = gr.top_block()
    sink = blocks.file_meta_sink(size, "r.dat", 2e6, 1, kind, is_complex, 333, pmt.make_dict(), is_detached)
    top.connect(source, sink)
    top.run()
    sink.close()
    recording = open_recording("r.dat")
    np.testing.assert_allclose(recording[:], samples, atol=2**-15)
    np.testing.assert_allclose(recording[27:400], samples[27:400], atol=2**-15)
    assert recording.sample_rate == (None if is_short and vector == 1 else 2e6)


@pytest.mark.parametrize("container", ["WAV", "RF64"])
@pytest.mark.parametrize("numbers", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_the_wav_file_sink(rng, container, numbers):
    samples, top = 0.2 * complex_normal(rng, 1000, 2), gr.top_block()
    sink = blocks.wavfile_sink("r.wav", 4, 10**6, *(getattr(blocks, f"FORMAT_{name}") for name in (container, numbers)))
    for port, rail in enumerate(rails(samples).T):
        top.connect(blocks.vector_source_f(rail.tolist()), (sink, port))
    top.run()
    sink.close()
    np.testing.assert_allclose(open_recording("r.wav")[:], samples, atol=0.02 if numbers == "PCM_U8" else 1e-4)
