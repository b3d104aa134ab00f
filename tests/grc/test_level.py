"""`level_dbfs` on GNU Radio's stations and its recorder."""

import numpy as np
import pytest
from gr_cqa.blocks import SymbolSource
from gr_cqa.common.errors import InputError
from reference import complex_normal
from support import need_gnuradio, wait_until

need_gnuradio()

from gnuradio import blocks  # noqa: E402
from gr_cqa.grc import native  # noqa: E402
from rigs import Hand, Rig, collected, run_to_the_end, tag  # noqa: E402

H = complex_normal(np.random.default_rng(1), 2, 8).astype(np.complex64)
S = SymbolSource(users=2, user_antennas=1, modulation="qpsk")(24_000)["symbols"]
SYSTEM = {"antennas": 8, "users": 2, "user_antennas": 1, "bits": 2, "channel": "h.npy"}


def dbfs(tx):
    return 10 * np.log10(np.mean(abs(tx) ** 2))


def through(top, station, symbols, *more, tags=()):
    sink = blocks.vector_sink_c(8)
    top.connect(blocks.vector_source_c(symbols.ravel().tolist(), False, 2, tags), station, sink)
    for block in more:
        top.connect(station, block)
    run_to_the_end(top)
    return np.reshape(sink.data(), (-1, 8))


def test_a_station_holds_its_level_through_commands(top, start):
    hand, sink = Hand(2), blocks.vector_sink_c(8)
    rig = Rig("station", top, start, bits=1, level_dbfs=-12).between(hand, sink)
    top.start()
    rig.estimate(H)
    for done, (change, level) in enumerate([({"bits": 1}, -12), ({"bits": 2}, -12), ({"level_dbfs": -18.0}, -18)]):
        rig.command(**change)
        wait_until(lambda done=done: rig.report().get("command.sample") == done * len(S))
        hand.give(S)
        tx = collected(sink, (done + 1) * len(S))
        assert dbfs(tx[-len(S) :]) == pytest.approx(level, abs=0.1)
    assert rig.end()["output.level_dbfs"] == pytest.approx(dbfs(tx), abs=1e-3)


def test_a_sounding_station_does_too(top):
    np.save("h.npy", H)
    tx = through(top, native("SoundingStation", level_dbfs=-15, sounding_period=2000, **SYSTEM), S)
    assert dbfs(tx) == pytest.approx(-15, abs=0.1)


def test_the_gain_holds_within_a_tagged_burst(top):
    np.save("h.npy", H)
    tags = [tag(start, "packet_len", 3000) for start in (0, 3000)]
    tx = through(top, native("BaseStation", level_dbfs=-15, **SYSTEM), np.tile(S[:3000], (2, 1)), tags=tags)
    gains = abs(tx[3000:] / tx[:3000])
    assert np.ptp(gains) < 1e-5 and abs(gains[0, 0] - 1) > 0.02


def test_a_level_and_a_full_scale_are_refused_together():
    np.save("h.npy", H)
    with pytest.raises(InputError, match="give one of them"):
        native("BaseStation", level_dbfs=-12, full_scale=2, **SYSTEM)
    station = native("BaseStation", **SYSTEM)
    with pytest.raises(InputError, match="give one of them"):
        station.set(bits=4, level_dbfs=-12, full_scale=2)
    assert station.block.bits == 2


def test_the_recorder_writes_a_file_for_each_antenna_that_a_file_source_plays(top):
    np.save("h.npy", H)
    recorder = native("TxRecorder", antennas=8, save_tx="tx.fc32", per_antenna=True, level_dbfs=-20)
    tx = through(top, native("BaseStation", **SYSTEM), S[:5000], recorder)
    top.disconnect_all()
    top.connect(blocks.file_source(8, "tx_5.fc32"), played := blocks.vector_sink_c())
    run_to_the_end(top)
    np.testing.assert_allclose(played.data(), tx[:, 5] * 10 ** ((-20 - dbfs(tx)) / 20), atol=1e-5)
    assert recorder.report()["saved_tx"]["level_dbfs"] == pytest.approx(-20, abs=1e-3)
