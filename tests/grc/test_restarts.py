"""GNU Radio empties its buffers at lock and unlock, and at stop and start. The blocks must come through in step."""

import gc
import json
import threading
import time
import weakref

import numpy as np
import pytest
from reference import complex_normal
from support import need_gnuradio, tap, wait_until

need_gnuradio()

import pmt  # noqa: E402
from gnuradio import analog, blocks, gr  # noqa: E402
from gr_cqa.blocks import open_recording  # noqa: E402
from gr_cqa.grc import native  # noqa: E402
from rigs import Hand, Rig, Sated, collected, emulator_of_blocks, made, pdu, restart, run_to_the_end, tag, tags_of  # noqa: E402

SYSTEM = {"antennas": 8, "users": 2, "user_antennas": 1, "bits": 3, "snr_db": 20}
GRID = {"wideband": True, "fft_size": 32, "subcarriers": 20, "cyclic_prefix": 4, "coherence": 1120}
H = complex_normal(np.random.default_rng(1), 2, 8).astype(np.complex64)


def go_on(block, samples):
    reached = block.block.position + samples
    wait_until(lambda: block.block.position > reached)


def stock_symbols(top):
    vectors = blocks.stream_to_vector(8, 2)
    top.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 1, 7), vectors)
    return vectors


@pytest.mark.parametrize("how", ["lock", "stop"])
@pytest.mark.parametrize("source", ["ours", "stock"])
@pytest.mark.parametrize("grid", [{}, GRID], ids=["narrowband", "ofdm"])
def test_the_rate_survives_restarts(top, how, source, grid):
    symbols = made("SymbolSource", **SYSTEM) if source == "ours" else stock_symbols(top)
    parts = emulator_of_blocks(top, symbols, **SYSTEM | grid)
    top.start()
    for _ in range(6):
        go_on(parts["channel"], 30_000)
        restart(top, how)
    go_on(parts["channel"], 60_000)
    top.stop()
    top.wait()
    offline = {name: value for name, value in grid.items() if name != "wideband"} | {"waveform": "ofdm"} if grid else {}
    expected = tap("dac.state", kind="updates", samples=200_000, **SYSTEM | offline)[1]["sum_rate"]["measured"]
    report = parts["probe"].report()
    assert report["sum_rate"]["measured"] == pytest.approx(expected, rel=0.04)
    assert report["stream"]["restarts"] == 6 and any("restart" in text for text in report["warnings"])


@pytest.mark.parametrize("how", ["lock", "stop"])
def test_the_recorder_keeps_its_file_and_each_sample_is_in_it_or_counted(top, how):
    settings = SYSTEM | {"coherence": 20_000, "save_tx": "tx.sigmf-meta", "save_precoder": "p.npy"}
    parts = emulator_of_blocks(top, made("SymbolSource", **settings), **settings)
    recorder, keeper, sink = (
        made("TxRecorder", **settings),
        made("PrecoderRecorder", **settings),
        blocks.vector_sink_c(8),
    )
    top.connect(parts["dac"], recorder)
    top.connect(parts["dac"], sink)
    top.msg_connect(parts["dac"], "state", recorder, "state")
    top.msg_connect(parts["allocator"], "precoder", keeper, "precoder")
    top.start()
    for _ in range(3):
        go_on(recorder, 25_000)
        restart(top, how)
    go_on(recorder, 25_000)
    top.stop()
    top.wait()
    recording, lost = open_recording("tx.sigmf-meta")[:], recorder.report()["stream"]["lost_samples"]
    with open("tx.sigmf-meta") as file:
        captures = json.load(file)["captures"]
    starts = [each["core:sample_start"] for each in captures]
    leaps = [each.get("core:global_index", start) - start for each, start in zip(captures, starts, strict=True)]
    index = np.arange(len(recording)) + np.repeat(leaps, np.diff([*starts, len(recording)]))
    assert len(recording) == recorder.block.position > 100_000 and lost == leaps[-1]
    whole = tap("dac.tx", samples=int(index[-1]) + 1, coherence=20_000, **SYSTEM)[0]
    np.testing.assert_array_equal(recording, whole[index])
    assert len(np.load("p.npy")) >= 5
    stated = [value for _, key, value in tags_of(sink) if key == "cqa_index"]
    assert len(stated) == 3 and set(stated) >= set(index[1:][np.diff(index) > 1])


@pytest.mark.parametrize("how", ["lock", "stop"])
def test_what_lay_in_the_buffers_of_stock_neighbours_is_counted(top, how):
    np.save("h.npy", H)
    hand, station, reader = Hand(2), native("BaseStation", channel="h.npy", **SYSTEM), Sated(8, 1000)
    top.connect(hand, station, reader)
    top.start()
    hand.give(np.ones((100_000, 2)))
    wait_until(lambda: reader.nitems_read(0) == 1000)
    time.sleep(1)  # the buffers fill up
    given = hand.nitems_written(0)
    restart(top, how)
    wait_until(lambda: station.report()["stream"]["lost_samples"] == given - 1000)
    assert station.block.position < given and station.report()["stream"]["lost_is_exact"]


def test_blocks_inside_a_hierarchical_block_realign_too(top):
    inner = gr.hier_block2("inner", gr.io_signature(1, 1, 16), gr.io_signature(0, 0, 0))
    probe = emulator_of_blocks(inner, inner, **SYSTEM)["probe"]
    top.connect(stock_symbols(top), inner)
    top.start()
    for how in ("lock", "stop") * 3:
        go_on(probe, 20_000)
        restart(top, how)
    go_on(probe, 20_000)
    report = probe.report()
    assert report["sum_rate"]["measured"] == pytest.approx(report["sum_rate"]["bussgang"], rel=0.03)
    assert not report["stream"]["lost_is_exact"] and report["probe"]["air"] == "emulated"


def test_a_block_added_under_lock_joins_in_step(top):
    symbols = made("SymbolSource", **SYSTEM)
    parts = emulator_of_blocks(top, symbols, coherence=10**9, **SYSTEM)
    top.start()
    go_on(parts["probe"], 50_000)
    top.lock()
    second = made("Probe", **SYSTEM)
    top.connect(symbols, (second, 0))
    top.connect(parts["air"], (second, 1))
    for name, port, into in (
        ("channel", "truth", "truth"),
        ("allocator", "precoder", "precoder"),
        ("dac", "state", "dac"),
    ):
        top.msg_connect(parts[name], port, second, into)
    top.unlock()
    go_on(second, 50_000)
    rates, stream = second.report()["sum_rate"], second.report()["stream"]
    assert rates["measured"] == pytest.approx(rates["bussgang"], rel=0.03) and stream["lost_samples"] == 0


def test_a_stated_index_realigns_inputs_that_lost_different_amounts(top):
    symbols = complex_normal(np.random.default_rng(2), 9000, 2).astype(np.complex64)
    received = symbols + 0.1 * complex_normal(np.random.default_rng(3), 9000, 2)
    probe = made("Probe", **SYSTEM)
    for port, (samples, gap) in enumerate(((symbols, slice(3000, 3100)), (received, slice(2500, 4000)))):
        kept = np.delete(samples, gap, axis=0).ravel()
        top.connect(blocks.vector_source_c(kept, False, 2, [tag(gap.start, "cqa_index", gap.stop)]), (probe, port))
    probe._post(pmt.intern("truth"), pdu(H))
    probe._post(pmt.intern("precoder"), pdu(H.T))
    dac = made("Transmitter", **SYSTEM)
    top.connect(blocks.vector_source_c(symbols[:1].ravel(), False, 2), dac, blocks.null_sink(64))
    top.msg_connect(dac, "state", probe, "dac")
    dac._post(pmt.intern("precoder"), pdu(H.T))
    run_to_the_end(top)
    report = probe.report()
    assert (report["probe"]["samples"], report["stream"]["lost_samples"]) == (7500, 1500)
    assert report["sum_rate"]["measured"] == pytest.approx(2 * np.log2(101), rel=0.02)


def test_ofdm_bursts_keep_a_clocked_channel_in_step(top):
    hand = Hand(2)
    parts = emulator_of_blocks(top, hand, **SYSTEM | GRID)
    top.start()
    for size in (30, 41) * 400:  # padding makes a third more samples, far more than the buffers hold
        hand.give(complex_normal(np.random.default_rng(size), size, 2), (0, "packet_len", size))
    wait_until(lambda: parts["probe"].block.position == 400 * (2 + 3))


def test_a_second_run_gets_the_same_large_buffers(top):
    np.save("h.npy", H)
    head, station, sizes = blocks.head(16, 200_000), native("BaseStation", channel="h.npy", **SYSTEM), []
    top.connect(made("SymbolSource", **SYSTEM), head, station, blocks.null_sink(64))
    work = station.general_work
    station.general_work = lambda inputs, outputs: sizes[-1].append(len(outputs[0])) or work(inputs, outputs)
    for _ in range(2):
        sizes.append([])
        head.reset()
        run_to_the_end(top)
    assert max(sizes[1]) == max(sizes[0]) >= 4096 and station.block.position == 400_000


@pytest.mark.parametrize("is_nested", [False, True], ids=["plain", "hierarchical"])
def test_a_dropped_graph_frees_its_buffers(is_nested):
    def run_one():
        top, head = gr.top_block(), blocks.head(16, 20_000)
        top.inner = gr.hier_block2("inner", gr.io_signature(1, 1, 16), gr.io_signature(0, 0, 0))
        owner = top.inner if is_nested else top
        probe = weakref.ref(emulator_of_blocks(owner, owner if is_nested else head, **SYSTEM)["probe"])
        top.connect(made("SymbolSource", **SYSTEM), head, *[owner] * is_nested)
        gc.collect()  # the flowgraph alone must keep its blocks
        run_to_the_end(top)
        assert probe().block.position == 20_000
        return probe

    gc.collect()
    before = gr.buffer_ncurrently_allocated()
    probes = [run_one() for _ in range(3)]
    wait_until(lambda: gc.collect() >= 0 and gr.buffer_ncurrently_allocated() <= before)
    assert is_nested or not any(probe() for probe in probes)


def test_a_block_that_was_taken_out_is_let_go(top):
    source, sink = made("SymbolSource", **SYSTEM), blocks.null_sink(16)
    top.connect(source, first := native("Emulator", **SYSTEM), sink)
    top.start()
    go_on(first, 1000)
    top.lock()
    top.disconnect(source, first, sink)
    top.connect(source, second := native("Emulator", **SYSTEM), sink)
    top.unlock()
    go_on(second, 1000)
    first = weakref.ref(first)
    wait_until(lambda: gc.collect() >= 0 and first() is None)


@pytest.mark.parametrize("way", ["station", "blocks"])
@pytest.mark.parametrize("sender", ["python", "strobe"])
def test_a_finite_source_fed_by_outside_estimates_ends(top, way, sender):
    source, sink = blocks.vector_source_c([1, 1j] * 5000, False, 2), blocks.vector_sink_c(8)
    rig = Rig(way, top, None).between(source, sink)
    if sender == "strobe":
        top.msg_connect(blocks.message_strobe(pdu(H), 20), "strobe", rig.parts[0], "csi")
    else:
        rig.post(H)
    for runs in (1, 2):
        source.rewind()
        run_to_the_end(top)
        assert len(sink.data()) == runs * 5000 * 8


@pytest.mark.parametrize("way", ["station", "blocks"])
def test_of_a_flood_of_estimates_the_newest_wins(top, way):
    hand, sink, newest = Hand(2), blocks.vector_sink_c(8), H[::-1].copy()
    rig = Rig(way, top, None, bits="inf").between(hand, sink)
    top.start()
    message, port = pdu(H), pmt.intern("csi")
    for _ in range(30_000):
        rig.parts[0]._post(port, message)
    rig.post(newest)
    rig.post(np.nan * H)

    def is_newest_in_use():
        count = len(sink.data()) // 8
        hand.give(np.array([[1, 0]]))
        return abs(newest[1] @ collected(sink, count + 1)[-1]) < 1e-5  # user 1 hears nothing of user 0

    wait_until(is_newest_in_use)
    estimates = rig.parts[0].report()["estimates"]
    wait_until(lambda: rig.parts[0].report()["estimates"]["bad"] == 1)
    assert estimates["superseded"] > 15_000 and estimates["superseded"] + estimates["taken"] == 30_001


@pytest.mark.parametrize("way", ["station", "blocks"])
def test_timed_estimates_are_bounded_and_counted(top, way):
    size = {"antennas": 512, "users": 32}  # a quarter of a MiB each, so 256 may wait
    rig = Rig(way, top, None, **size).between(Hand(32), blocks.null_sink(8 * 512))
    vector = pmt.cdr(pdu(complex_normal(np.random.default_rng(4), 32, 512)))
    for number in range(400):
        rig.parts[0]._post(pmt.intern("csi"), pmt.cons(pmt.to_pmt({"sample_index": 1000 * number}), vector))
    top.start()
    wait_until(lambda: rig.parts[0].report()["estimates"]["dropped"] == 400 - 256)
    assert any("dropped" in text for text in rig.parts[0].report()["warnings"])


def test_a_flood_of_estimates_does_not_hold_up_a_stop(top):
    rig, is_done = Rig("blocks", top, None).between(Hand(2), blocks.null_sink(64)), threading.Event()
    message = pdu(H)

    def flood():
        while not is_done.wait(0.0001):
            rig.parts[0]._post(pmt.intern("csi"), message)

    top.start()
    threading.Thread(target=flood, daemon=True).start()
    try:
        wait_until(lambda: rig.parts[-1].report()["estimates"]["taken"] > 3)
        top.stop()
        wait_until(lambda: not any(part.is_running for part in rig.parts))
    finally:
        is_done.set()
