"""`cqa serve` with real GNU Radio peers that are set up wrongly, come late or die. No loss may go unseen."""

import signal
import subprocess
import sys

import numpy as np
import pytest
import zmq
from reference import complex_normal
from support import await_log, finish, free_port, loopback, need_gnuradio, report_of, strict_json, tap, wait_until

need_gnuradio()

import pmt  # noqa: E402
from gnuradio import blocks, gr, zeromq  # noqa: E402
from rigs import Hand, collected, made, pdu, wire_up  # noqa: E402

RNG = np.random.default_rng(5)
H, S = complex_normal(RNG, 4, 4).astype(np.complex64), complex_normal(RNG, 20_000, 4).astype(np.complex64)
SERVE = "serve --json --channel h.npy --bits 3"


@pytest.fixture(autouse=True)
def expected():
    np.save("h.npy", H)
    np.save("s.npy", S)
    return tap("dac.tx", channel="h.npy", symbols="s.npy", bits=3)[0]


def stopped(process):
    process.send_signal(signal.SIGTERM)
    return report_of(process)


@pytest.mark.parametrize(("has_tags", "sizes"), [(False, (400, 401, 399, 400)), (True, (400, 400, 400, 400))])
def test_a_sink_left_at_vlen_1_stops_the_server_before_any_wrong_sample(top, start, expected, has_tags, sizes):
    (a, b), hand, sink = loopback(2), Hand(1), blocks.vector_sink_c(4)
    process = start(f"{SERVE} --symbols-in {a}{',tags' * has_tags} --tx-out {b}")
    top.connect(hand, sender := zeromq.push_sink(8, 1, a, 10, has_tags))
    top.connect(zeromq.pull_source(8, 4, b, 10), sink)
    top.start()
    for stop, size in list(zip(np.cumsum(sizes), sizes, strict=True))[: 2 + has_tags]:
        hand.give(S.reshape(-1, 1)[stop - size : stop])
        wait_until(lambda: sender.nitems_read(0) == stop)  # noqa: B023
    status, out, err = finish(process)
    assert status == 2 and "vector length (vlen) to 4" in err
    count = strict_json(out)["stream"]["samples"]
    np.testing.assert_array_equal(collected(sink, count, 4), expected[:count])


def test_a_late_start_is_reported_and_timed_estimates_follow_the_senders_count(top, start, expected):
    (a, b, c), hand, sink = loopback(3), Hand(4), blocks.vector_sink_c(4)
    top.connect(hand, sender := zeromq.pub_sink(8, 4, a, 10, True))
    top.connect(zeromq.pull_source(8, 4, c, 10), sink)
    estimator = wire_up(top, zeromq.push_msg_sink(b))
    top.start()
    hand.give(S[:12_288])
    wait_until(lambda: sender.nitems_read(0) == 12_288)
    process = start(
        f"serve --json --bits 3 --antennas 4 --users 2 --symbols-in {a},sub,tags --csi-in {b},pdu --tx-out {c}"
    )
    await_log(process, "serving")
    for message in (pdu(H[::-1], sample_index=0), pdu(H, sample_index=13_000), pmt.PMT_T):
        estimator._post(pmt.intern("in"), message)
    await_log(process, "not a PDU")  # so the two before it have arrived
    await_log(process, "waiting for symbols")  # and so has the subscription
    hand.give(S[12_288:])
    tx, report = collected(sink, 20_000 - 12_288, 4), stopped(process)
    np.testing.assert_array_equal(tx[712:], expected[13_000:])
    assert not np.array_equal(tx[711], expected[12_999])
    assert report["serve"]["missed_at_start"] == 12_288
    assert any("late start" in text and "12,288" in text for text in report["warnings"])


READER = """
import sys
from gnuradio import blocks, gr, zeromq
top, sink = gr.top_block(), blocks.file_sink(8, sys.argv[2])
sink.set_unbuffered(True)
top.connect(zeromq.pull_source(8, 1, sys.argv[1], 10), sink)
top.start()
sys.stdin.read()
"""


def test_an_unread_port_is_named_and_a_killed_reader_comes_back_in_step(top, start, expected, request):
    (a,), first, hand = loopback(1), free_port(4), Hand(4)
    ports, sinks = [f"tcp://127.0.0.1:{first + n}" for n in range(4)], [blocks.vector_sink_c() for _ in range(3)]
    process = start(f"{SERVE} --symbols-in {a} --tx-out {first} --per-antenna")
    top.connect(hand, zeromq.push_sink(8, 4, a, 10))
    for port, sink in zip(ports, sinks, strict=False):
        top.connect(zeromq.pull_source(8, 1, port, 10), sink)
    top.start()

    def read_into(path):
        reader = subprocess.Popen([sys.executable, "-c", READER, ports[3], path], stdin=subprocess.PIPE)
        request.addfinalizer(lambda: (reader.kill(), reader.communicate()))
        return reader

    def read(path, count):
        open(path, "ab").close()
        wait_until(lambda: len(np.fromfile(path, np.uint8)) >= 8 * count)
        return np.fromfile(path, np.complex64)

    hand.give(S[:1000])
    line = await_log(process, "waiting for a reader")
    assert ports[3] in line and ports[0] not in line
    reader = read_into("before.c64")
    np.testing.assert_array_equal(read("before.c64", 1000), expected[:1000, 3])
    reader.kill()
    assert "antenna 3" in await_log(process, "went away")
    hand.give(S[1000:4000])
    await_log(process, "waiting for a reader")
    assert [len(sink.data()) for sink in sinks] == [1000] * 3  # none has run ahead
    read_into("after.c64")
    np.testing.assert_array_equal(read("after.c64", 3000), expected[1000:4000, 3])
    np.testing.assert_array_equal(collected(sinks[0], 4000, 1).ravel(), expected[:4000, 0])
    report = stopped(process)
    assert report["serve"]["lost_readers"] == 1 and not report["stream"]["lost_is_exact"]


def test_a_message_that_is_too_large_is_counted_and_the_input_comes_back(top, start, expected):
    (a, b), hand, sink = loopback(2), Hand(4), blocks.vector_sink_c(4)
    process = start(f"{SERVE} --symbols-in {a} --tx-out {b}")
    top.connect(zeromq.pull_source(8, 4, b, 10), sink)
    top.start()
    sending, swollen = gr.top_block(), blocks.vector_to_stream(32, 2**23 + 128)
    sending.connect(
        blocks.null_source(2**28 + 4096), blocks.head(2**28 + 4096, 1), swollen, zeromq.push_sink(8, 4, a, 10)
    )
    sending.start()
    assert "256 MiB" in await_log(process, "oversized")
    sending.wait()
    del sending
    top.lock()
    top.connect(hand, wait_until(lambda: bound(a)))
    top.unlock()
    hand.give(S[:100])
    np.testing.assert_array_equal(collected(sink, 100, 4), expected[:100])
    report = stopped(process)
    assert report["serve"]["oversized_messages"] == 1 and not report["stream"]["lost_is_exact"]


def bound(address):
    try:
        return zeromq.push_sink(8, 4, address, 10)
    except RuntimeError:  # the old socket closes in the background
        return None


def test_the_index_that_our_blocks_carry_makes_a_senders_restart_exact(top, start, peer):
    (a, b), source, sink = loopback(2), made("SymbolSource", users=2), blocks.null_sink(32)
    process = start(f"{SERVE} --symbols-in {a},tags --tx-out {b} --samples 300000")
    await_log(process, "serving")
    top.connect(source, blocks.throttle(32, 2e5), sender := zeromq.push_sink(8, 4, a, 10, True))
    reading = gr.top_block()
    reading.connect(zeromq.pull_source(8, 4, b, 10), sink)
    reading.start()
    top.start()
    sent = 0
    for _ in range(3):
        wait_until(lambda: sender.nitems_read(0) > 20_000)
        top.stop()
        top.wait()
        sent += sender.nitems_read(0)
        reached = source.block.position
        top.start()
    report = report_of(process)
    peer(zmq.PULL, a)  # a stock sink whose reader leaves during a send waits for another, and cannot be stopped
    for each in (top, reading):
        each.stop()
        each.wait()
    assert report["stream"]["lost_samples"] == reached - sent > 0
    assert report["stream"]["lost_is_exact"] and report["serve"]["sender_restarts"] == 3
