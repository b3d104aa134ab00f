"""A `command` message changes a running block's quantizer."""

import numpy as np
import pytest
from reference import complex_normal
from support import need_gnuradio, wait_until

need_gnuradio()

import pmt  # noqa: E402
from gnuradio import blocks, gr  # noqa: E402
from gr_cqa.grc import native  # noqa: E402
from rigs import Hand, Rig, collected  # noqa: E402

RNG = np.random.default_rng(29)
H, S = complex_normal(RNG, 2, 8).astype(np.complex64), complex_normal(RNG, 2000, 2).astype(np.complex64)
SYSTEM = {"antennas": 8, "users": 2, "user_antennas": 1, "bits": 2, "snr_db": 30}
OFDM = {"waveform": "ofdm", "fft_size": 32, "subcarriers": 20, "cyclic_prefix": 2}
SHAPED = {"quantizer": "shaped"}


@pytest.fixture
def started():
    tops = []

    def start(entry, exit, width=8, top=None):
        tops.append(top or gr.top_block())
        hand, sink = Hand(2), blocks.vector_sink_c(width)
        tops[-1].connect(hand, entry)
        tops[-1].connect(exit, sink)
        tops[-1].start()
        return hand, sink

    yield start
    for top in tops:
        top.stop()
        top.wait()


def answer_to(block, change):
    block._post(pmt.intern("command"), pmt.to_pmt(change))
    wait_until(lambda: "command" in block.report())
    return block.report()["command"]


@pytest.mark.parametrize("settings", [{}, OFDM], ids=["narrowband", "ofdm"])
@pytest.mark.parametrize("kind", ["BaseStation", "SoundingStation", "Emulator"])
def test_a_station_goes_on_as_if_it_had_begun_with_shaped(started, kind, settings):
    np.save("h.npy", H)
    settings = SYSTEM | settings | {"channel": "h.npy"} | ({"sounding_period": 2000} if "Sounding" in kind else {})
    width, outputs = 2 if kind == "Emulator" else 8, []
    for first in ({}, SHAPED):
        station = native(kind, **settings | first)
        frames = station.block.graph.frames
        symbols = S[: 2000 - len(frames.frame.header_symbols)] if frames else S
        count = 6800 if "waveform" in settings and width == 8 else 2000
        hand, sink = started(station, station, width)
        hand.give(symbols)
        collected(sink, count, width)
        answer = answer_to(station, SHAPED)
        assert (answer["accepted"], answer["sample"]) == (True, len(symbols))
        hand.give(symbols)
        outputs.append(collected(sink, 2 * count, width))
    changed, begun = outputs
    np.testing.assert_allclose(changed[count:], begun[count:], atol=1e-5)
    assert abs(changed[:count] - begun[:count]).mean() > 0.01


def separate_blocks(started, settings, has_estimate):
    top = gr.top_block()
    rig = Rig("blocks", top, None, **SYSTEM | settings)
    if has_estimate:
        top.msg_connect(rig.parts[0], "estimate", rig.exit, "estimate")
    hand, sink = started(rig.entry, rig.exit, top=top)
    rig.estimate(H)
    hand.give(S)
    count = 6800 if "waveform" in settings else 2000
    collected(sink, count)
    return rig.exit, lambda: hand.give(S) or collected(sink, 2 * count)[count:]


@pytest.mark.parametrize("settings", [{}, OFDM], ids=["narrowband", "ofdm"])
def test_so_does_a_dac_bank_that_has_the_estimate_and_one_without_it_refuses(started, settings):
    (dac, changed), (_, begun) = (separate_blocks(started, settings | more, True) for more in ({}, SHAPED))
    assert answer_to(dac, SHAPED)["accepted"]
    np.testing.assert_array_equal(shaped := changed(), begun())
    dac, unchanged = separate_blocks(started, settings, False)
    assert "message port 'estimate'" in answer_to(dac, SHAPED)["error"]
    assert abs(unchanged() - shaped).mean() > 0.01 and dac.report()["dac"]["quantizer"] == "nearest"
