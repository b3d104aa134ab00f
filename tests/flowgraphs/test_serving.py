"""`cqa serve` against plain ZeroMQ peers. tests/grc has the same against GNU Radio."""

import signal

import numpy as np
import pytest
import zmq
from gr_cqa.flowgraphs.wire import pmt
from gr_cqa.flowgraphs.wire.gr_stream import Tag, parse_frame, tag_header
from reference import complex_normal
from support import await_log, free_port, loopback, receive, report_of, tap, wait_until

SYSTEM = "--antennas 8 --users 2 --bits 3 --json"
RNG = np.random.default_rng(3)
H, S = complex_normal(RNG, 3, 4, 8).astype(np.complex64), complex_normal(RNG, 3000, 4).astype(np.complex64)


def expected_tx(channel=H[0], symbols=S, **settings):
    np.save("h.npy", channel)
    np.save("s.npy", symbols)
    return tap("dac.tx", channel="h.npy", symbols="s.npy", bits=3, **settings)[0]


@pytest.fixture
def serve(start, peer):
    """Starts a server, and returns it with our ends of its symbol, estimate and output sockets."""

    def launch(flags="", symbols="", csi="", tx=""):
        a, b, c = loopback(3)
        source = "" if "--channel" in flags else f"--csi-in {b}{csi}"
        process = start(f"serve {SYSTEM} --symbols-in {a}{symbols} {source} --tx-out {c}{tx} {flags}")
        return process, peer(zmq.PUSH, a, True), peer(zmq.PUSH, b, True), peer(zmq.PULL, c)

    return launch


@pytest.mark.slow
def test_symbols_wait_for_the_first_estimate_and_none_is_held_back(serve):
    process, symbols, csi, tx = serve()
    symbols.send(S[:1])
    assert not tx.poll(300)
    csi.send(H[0])
    first = receive(tx, 1)
    symbols.send(S[1:])
    np.testing.assert_array_equal(np.concatenate([first, receive(tx, 2999)]), expected_tx())
    process.send_signal(signal.SIGTERM)
    report = report_of(process)
    assert (report["stream"]["samples"], report["stream"]["lost_samples"]) == (3000, 0)
    assert report["sum_rate"]["measured"] == pytest.approx(report["sum_rate"]["bussgang"], rel=0.03)


def test_bad_messages_are_counted_and_skipped_and_the_last_precoder_stays(serve):
    process, symbols, csi, tx = serve("--samples 3000")
    csi.send(H[0])
    symbols.send(S[:1000])
    head = receive(tx, 1000)
    for socket, message, cause in [
        (csi, H[1] * np.nan, "NaN"),
        (csi, H[1, :3], "vector length"),
        (csi, H[1] * 0, "all zero"),
        (symbols, b"\x01\x02\x03", "vector length"),
        (symbols, tag_header(0, []) + S[:5].tobytes(), "tag header"),
        (symbols, S[:5] * np.nan, "NaN"),
    ]:
        socket.send(message)
        await_log(process, cause)
    symbols.send(S[1000:])
    np.testing.assert_array_equal(np.concatenate([head, receive(tx, 2000)]), expected_tx())
    counts = report_of(process)["serve"]
    assert (counts["bad_estimates"], counts["bad_symbol_messages"]) == (3, 3)


def test_pdus_hold_from_the_sample_that_they_name(serve):
    process, symbols, csi, tx = serve("--samples 3000 --normalize none", csi=",pdu")
    for number in (0, 2, 1):
        csi.send(pmt.encode(pmt.Pair({"sample_index": pmt.UInt64(1000 * number), "rows": 4}, H[number].ravel())))
    csi.send(b"\xff")
    await_log(process, "starts no PMT")  # so the three before it have arrived
    symbols.send(S)
    np.testing.assert_array_equal(receive(tx, 3000), expected_tx(H, coherence=1000, normalize="none"))
    assert report_of(process)["channel"]["updates"] == 3


def test_symbols_wait_at_a_pdus_until_as_they_do_in_gnu_radio(serve):
    process, symbols, csi, tx = serve("--samples 3000 --normalize none", csi=",pdu")
    symbols.send(S)
    parts = []
    for number, matrix in enumerate(H):
        indices = {"sample_index": pmt.UInt64(1000 * number), "until": pmt.UInt64(1000 * number + 1000)}
        csi.send(pmt.encode(pmt.Pair(indices, matrix.ravel())))
        parts.append(receive(tx, 1000))
        assert len(parts[-1]) == 1000 and not tx.poll(50)
    np.testing.assert_array_equal(np.concatenate(parts), expected_tx(H, coherence=1000, normalize="none"))
    assert report_of(process)["serve"]["late_estimates"] == 0


@pytest.mark.parametrize("flags", [{}, {"quantizer": "shaped", "precoder": "rbd-aware"}], ids=["nearest", "shaped"])
def test_in_lockstep_symbols_wait_for_each_estimate(serve, flags):
    more = " ".join(f"--{name} {value}" for name, value in flags.items())
    _, symbols, csi, tx = serve(f"--csi-lockstep --coherence 1000 --normalize none {more}")
    symbols.send(S)
    parts = []
    for matrix in H:
        csi.send(matrix)
        parts.append(receive(tx, 1000))
    np.testing.assert_array_equal(np.concatenate(parts), expected_tx(H, coherence=1000, normalize="none", **flags))


def test_ofdm_with_a_live_frequency_response(serve):
    grid = {"waveform": "ofdm", "fft_size": 32, "subcarriers": 20, "cyclic_prefix": 4}
    process, symbols, csi, tx = serve(
        "--waveform ofdm --fft-size 32 --subcarriers 20 --cyclic-prefix 4 --csi-points 3 --samples 3000"
    )
    csi.send(H)
    for part in np.array_split(S, 7):
        symbols.send(part)
    np.testing.assert_array_equal(receive(tx, 150 * 72), expected_tx(H, axes="freq,rx,tx", **grid))
    report = report_of(process)
    assert report["sum_rate"]["measured"] > 5 and report["aclr_db"]["filtered"] > 20


@pytest.mark.parametrize(
    ("name", "dtype", "scale"), [("sc16", np.int16, ""), ("sc8", np.int8, ""), ("sc8", np.int8, "--full-scale 0.5")]
)
def test_integer_output_at_the_stated_full_scale(serve, name, dtype, scale):
    expected = expected_tx().view(np.float32)
    process, symbols, _, tx = serve(f"--channel h.npy --samples 3000 --tx-format {name} {scale}")
    symbols.send(S)
    found, counts = receive(tx, 3000, dtype, 16), report_of(process)["serve"]
    unit = counts["full_scale"] / np.iinfo(dtype).max
    assert abs(found * unit - expected.clip(-counts["full_scale"], counts["full_scale"])).max() < 0.51 * unit
    assert (counts["saturated"] > 0) == bool(scale)


def test_one_socket_per_antenna_answers_short_requests(start, peer):
    expected, first, (address,) = expected_tx(), free_port(8), loopback(1)
    process = start(
        f"serve {SYSTEM} --channel h.npy --symbols-in {address} --tx-out {first},rep --per-antenna --samples 3000"
    )
    radios = [peer(zmq.REQ, f"tcp://127.0.0.1:{first + antenna}") for antenna in range(8)]
    peer(zmq.PUSH, address, True).send(S)
    for antenna, radio in enumerate(radios):
        radio.send(b"\xff")
        np.testing.assert_array_equal(np.frombuffer(radio.recv(), np.complex64), expected[:, antenna])
    assert report_of(process)["stream"]["samples"] == 3000


def test_gaps_are_counted_and_tags_carried_through(start, peer):
    expected_tx()
    a, b = loopback(2)
    process = start(f"serve {SYSTEM} --channel h.npy --symbols-in {a},sub,tags,key=s --tx-out {b},tags --samples 30")
    sender, tx, fields = peer(zmq.XPUB, a, True), peer(zmq.PULL, b), pmt.encode("mark") + b"\x00\x01"
    assert sender.recv() == b"\x01s"
    for key, first, tags in [(b"s", 100, []), (b"s2", 0, []), (b"s", 117, [Tag(4, fields)]), (b"s", 0, [])]:
        sender.send_multipart([key, tag_header(first, tags) + S[:10].tobytes()])
    frames = []
    while sum(len(frame.items) for frame in frames) < 30 * 64:
        frames.append(parse_frame(tx.recv(), 64, True))
    assert [(frame.first + tag.item, tag.fields) for frame in frames for tag in frame.tags] == [(14, fields)]
    report = report_of(process)
    assert (report["stream"]["lost_samples"], report["serve"]["gaps"], report["serve"]["sender_restarts"]) == (7, 1, 1)


@pytest.mark.parametrize("pattern", ["pull", "req"])
def test_peers_that_restart_are_picked_up_again(start, peer, pattern):
    expected, (a, b) = expected_tx(), loopback(2)
    start(f"serve {SYSTEM} --channel h.npy --symbols-in {a},{pattern} --tx-out {b},rep")

    def rebind():
        try:
            return peer(zmq.REP if pattern == "req" else zmq.PUSH, a, True)
        except zmq.ZMQError:  # the old socket closes in the background
            return None

    for part in (slice(0, 100), slice(100, 200), slice(200, 300)):
        sender, reader = wait_until(rebind), peer(zmq.REQ, b)
        if pattern == "req":
            sender.recv()
        sender.send(S[part])
        reader.send(b"")
        np.testing.assert_array_equal(receive(reader, 100), expected[part])
        if pattern == "req":
            sender.recv()  # this request dies with its peer
        sender.close()
        reader.close()


@pytest.mark.slow
@pytest.mark.parametrize(("pattern", "kind"), [("push", zmq.PULL), ("pub", zmq.SUB), ("rep", zmq.REQ)])
def test_a_stalled_reader_stops_the_intake_and_does_not_hang_the_end(start, peer, pattern, kind):
    expected_tx()
    a, b = loopback(2)
    process = start(f"serve {SYSTEM} --channel h.npy --symbols-in {a} --tx-out {b},{pattern}")
    sender = peer(zmq.PUSH, a, True, sndhwm=1)
    peer(kind, b, rcvhwm=1, **({"subscribe": b""} if kind == zmq.SUB else {}))
    sender.send(S)
    sender.sndtimeo = 1500
    with pytest.raises(zmq.Again):
        for _ in range(2000):
            sender.send(S)
    process.send_signal(signal.SIGINT)
    assert report_of(process)["serve"]["unsent_samples"] > 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--symbols-in 5555 --tx-out 5556", "--csi-in ADDR or --channel FILE"),
        ("--symbols-in 5555,push --tx-out 5556 --csi-in 5557", "unknown option"),
        ("--symbols-in 5555,key=a --tx-out 5556 --csi-in 5557", "pub and sub"),
        ("--symbols-in nowhere --tx-out 5556 --csi-in 5557", "not an address"),
        ("--symbols-in 5555 --tx-out 5556 --csi-in 5557 --channel h.npy", "not both"),
    ],
)
def test_bad_command_lines(cqa, flags, cause):
    assert cause in cqa(f"serve {flags}", status=2).err


def test_in_lockstep_a_bad_estimate_takes_its_turn(serve):
    _, symbols, csi, tx = serve("--csi-lockstep --coherence 1000 --normalize none")
    for message in (H[0], H[1].tobytes()[:-8], H[2]):
        csi.send(message)
    symbols.send(S)
    np.testing.assert_array_equal(receive(tx, 3000), expected_tx(H[[0, 0, 2]], coherence=1000, normalize="none"))
