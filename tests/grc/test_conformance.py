"""The channel filter and the limits in GNU Radio."""

import numpy as np
import pytest
from conformance import mask_margin, radiated_density, table
from reference import complex_normal
from support import need_gnuradio, tap, wait_until

need_gnuradio()

from gnuradio import blocks  # noqa: E402
from gr_cqa.grc import native  # noqa: E402
from rigs import Hand, Rig, collected, made, run_to_the_end, tags_of  # noqa: E402

RNG = np.random.default_rng(26)
H, S = complex_normal(RNG, 2, 8).astype(np.complex64), complex_normal(RNG, 16_800, 2).astype(np.complex64)
OFDM = {"waveform": "ofdm"}


@pytest.mark.parametrize("way", ["serve", "station"])
def test_a_filtered_burst_rings_out_and_its_tags_follow_the_delay(way, top, start):
    tested = OFDM | {"bits": 5, "spec": "nr-fr1", "emission_mask": "local", "radiated_dbm": 20}
    hand, sink = Hand(2), blocks.vector_sink_c(8)
    rig = Rig(way, top, start, **tested).between(hand, sink)
    top.start()
    rig.estimate(H)
    for first, size in ((0, 600), (600, 301)):
        hand.give(S[first : first + size], (0, "tx_sob"), (size - 1, "tx_eob"))
    padded = np.zeros((1800, 2), np.complex64)
    padded[:600], padded[900:1201] = S[:600], S[600:901]
    np.save("h.npy", H)
    np.save("s.npy", padded)
    expected, _ = tap("dac.tx", channel="h.npy", symbols="s.npy", user_antennas=1, **tested)
    assert np.isclose(collected(sink, 6 * 1096), expected, atol=1e-5).mean() > 0.999
    if way == "serve":  # its reports come as messages, as a GNU Radio block's do
        wait_until(lambda: rig.report().get("spec.requirements.emission.verdict") == "met")
    report = rig.end()
    delay, length = report["stream.delay_samples"], 3 * 1096
    edges = [(delay, "tx_sob"), (length - 1, "tx_eob"), (length + delay, "tx_sob"), (2 * length - 1, "tx_eob")]
    assert delay > 0 and [each[:2] for each in tags_of(sink)] == edges
    assert report["spec.requirements"]["emission"]["verdict"] == ("met" if way == "serve" else "not checked")


@pytest.mark.parametrize("way", ["serve", "station", "blocks"])
def test_under_a_load_every_symbol_is_sent(way, top, start):
    loaded = OFDM | {"bits": 4, "load": 0.25}
    hand, sink = Hand(2), blocks.vector_sink_c(8)
    rig = Rig(way, top, start, **loaded, **{"wideband": True} if way == "blocks" else {}).between(hand, sink)
    top.start()
    rig.estimate(H)
    hand.give(S[: 5 * 72])
    np.save("h.npy", H)
    np.save("s.npy", S[: 5 * 72])
    expected, _ = tap("dac.tx", channel="h.npy", symbols="s.npy", user_antennas=1, input_level=1, **loaded)
    assert np.isclose(collected(sink, 5 * 1096), expected, atol=1e-5).mean() > 0.999


def test_separate_blocks_filter_shape_and_measure_as_a_graph_does(top):
    tested = OFDM | {"antennas": 8, "users": 2, "user_antennas": 1, "bits": 4, "quantizer": "shaped", "wideband": True}
    tested |= {"spec": "nr-fr1", "emission_mask": "local", "radiated_dbm": 30, "modulation": "64qam", "snr_db": 20}
    symbols, sink = complex_normal(np.random.default_rng(5), 56 * 300, 2), blocks.vector_sink_c(8)
    hand, rig = Hand(2), Rig("blocks", top, None, **tested)
    probe = made("SpectrumProbe", **tested)
    rig.between(hand, sink)
    top.connect(rig.exit, probe)
    top.msg_connect(rig.parts[0], "estimate", rig.exit, "estimate")
    top.start()
    rig.estimate(H)
    hand.give(symbols)
    tx = collected(sink, 56 * 1096)
    wait_until(lambda: probe.nitems_read(0) >= len(tx))
    margin_db, _ = mask_margin(radiated_density(tx, 15.36e6, 2.7e6), 5e6, -7.5e3, 30, table("local", 30, 8))
    assert margin_db > 0 and probe.report()["emission"]["margin_db"] == pytest.approx(margin_db, abs=0.5)


def test_the_emulator_gives_the_verdicts_of_a_run(top):
    tested = OFDM | {"antennas": 8, "users": 1, "bits": 7, "modulation": "16qam", "load": 0.5}
    tested |= {"spec": "nr-fr1", "emission_mask": "medium", "radiated_dbm": 40}
    symbols, expected = tap("symbols.symbols", samples=16_800, **tested)
    emulator = native("Emulator", **tested)
    sink = blocks.vector_sink_c(2)
    top.connect(blocks.vector_source_c(symbols.ravel().tolist(), False, 2), emulator, sink)
    run_to_the_end(top)
    assert len(sink.data()) == symbols.size
    for key, each in emulator.report()["spec"]["requirements"].items():
        own = expected["spec"]["requirements"][key]
        assert each["verdict"] == own["verdict"] and (each["value"] or 0) == pytest.approx(own["value"] or 0, rel=1e-3)
    assert expected["spec"]["requirements"]["evm"]["verdict"] == "met"
