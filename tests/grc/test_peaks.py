"""Peak reduction in GNU Radio."""

import numpy as np
import pytest
from reference import complex_normal
from support import need_gnuradio, tap, wait_until

need_gnuradio()

from gnuradio import blocks  # noqa: E402
from rigs import WAYS, Hand, Rig, collected  # noqa: E402

RNG = np.random.default_rng(27)
H, S = complex_normal(RNG, 2, 8).astype(np.complex64), complex_normal(RNG, 6000, 2).astype(np.complex64)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("quantizer", ["nearest", "shaped"])
def test_the_samples_are_those_of_a_run(way, quantizer, top, start):
    link = {"waveform": "ofdm", "bits": 4, "quantizer": quantizer, "peak_reduction": "spatial", "peak_db": 5}
    hand, sink = Hand(2), blocks.vector_sink_c(8)
    rig = Rig(way, top, start, **link).between(hand, sink)
    if way == "blocks":
        top.msg_connect(rig.parts[0], "estimate", rig.exit, "estimate")
    top.start()
    rig.estimate(H)
    hand.give(S)
    np.save("h.npy", H)
    np.save("s.npy", S)
    expected, report = tap("dac.tx", channel="h.npy", symbols="s.npy", user_antennas=1, input_level=1, **link)
    sent = collected(sink, 20 * 1096)
    assert abs(np.vdot(sent, expected)) > 0.97 * np.linalg.norm(sent) * np.linalg.norm(expected)
    assert quantizer == "shaped" or np.isclose(sent, expected, atol=1e-5).mean() > 0.99
    assert wait_until(lambda: rig.report().get("peak_reducer.power_share")) == pytest.approx(
        report["peak_reducer"]["power_share"], rel=0.3
    )
