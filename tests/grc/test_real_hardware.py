"""A profile's DAC and chain errors under GNU Radio's scheduler."""

from pathlib import Path

import numpy as np
import pytest
from reference import complex_normal
from support import need_gnuradio, tap

need_gnuradio()

from gnuradio import blocks, gr  # noqa: E402
from gr_cqa.common.notices import Warn  # noqa: E402
from gr_cqa.grc import native  # noqa: E402
from rigs import made, run_to_the_end  # noqa: E402

REAL = {"antennas": 8, "users": 2, "channel": "h.npy", "bits": 3, "profile": "real.toml", "seed": 4}


@pytest.fixture(autouse=True)
def real_profile(in_scratch_folder):
    Path("real.toml").write_text("[dac]\nmismatch = 0.05\njitter_s = 5e-11\n[chains]\nphase_deg = 5")


@pytest.fixture
def symbols(rng):
    np.save("h.npy", complex_normal(rng, 4, 8))
    np.save("s.npy", values := complex_normal(rng, 3000, 4).astype(np.complex64))
    return values


def test_a_base_station_draws_them_by_its_seed(symbols):
    top, sink = gr.top_block(), blocks.vector_sink_c(8)
    top.connect(blocks.vector_source_c(symbols.ravel(), False, 4), native("BaseStation", **REAL), sink)
    run_to_the_end(top)
    np.testing.assert_array_equal(sink.data(), tap("dac.tx", symbols="s.npy", **REAL)[0].ravel())


@pytest.mark.parametrize("output", ["levels", "codes"])
def test_a_dac_bank_has_them_in_its_levels_and_says_that_its_codes_do_not(symbols, output):
    expected, _ = tap("dac.tx" if output == "levels" else "dac.codes", symbols="s.npy", **REAL)
    symbols[-1] = np.nan  # this must not turn the codes before it into values
    channel, precoder, allocator = (made(kind, **REAL) for kind in ("ChannelSource", "Precoder", "Allocator"))
    top, dac = gr.top_block(), made("Transmitter", output=output, **REAL)
    source = blocks.vector_source_c(symbols.ravel(), False, 4)
    sink = blocks.vector_sink_c(8) if output == "levels" else blocks.vector_sink_s(16)
    top.connect(source, dac, sink)
    top.connect(source, channel)
    top.msg_connect(channel, "estimate", precoder, "estimate")
    top.msg_connect(precoder, "beams", allocator, "beams")
    top.msg_connect(allocator, "precoder", dac, "precoder")
    run_to_the_end(top)
    np.testing.assert_array_equal(np.reshape(sink.data(), expected.shape)[:-1], expected[:-1])
    assert Warn.hardware_errors_not_sent.is_among(dac.block.urgent_warnings()) == (output == "codes")
