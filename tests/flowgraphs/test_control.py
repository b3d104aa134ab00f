"""`cqa set` and the control socket, and what else a live server must notice. The peers are plain ZeroMQ sockets."""

import resource
import signal
from pathlib import Path

import numpy as np
import pytest
import zmq
from gr_cqa.flowgraphs.wire import pmt
from gr_cqa.flowgraphs.wire.gr_stream import tag_header
from reference import complex_normal
from support import await_log, emulate, finish, loopback, receive, report_of, tap, wait_until

RNG = np.random.default_rng(6)
H, S = complex_normal(RNG, 4, 8).astype(np.complex64), complex_normal(RNG, 3000, 4).astype(np.complex64)
OFDM = {"waveform": "ofdm", "fft_size": 32, "subcarriers": 20}


def offline(symbols, **settings):
    np.save("s.npy", symbols)
    return tap("dac.tx", channel="h.npy", symbols="s.npy", **{"bits": 3} | settings)[0]


@pytest.fixture
def serve(start, peer):
    """Returns the server, our ends of its symbol and output sockets, and its control address."""
    np.save("h.npy", H)

    def launch(more="", symbols="", **settings):
        a, b, c = loopback(3)
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in ({"bits": 3} | settings).items()]
        process = start(f"serve --channel h.npy --symbols-in {a}{symbols} --tx-out {b} --control {c} {more}", *flags)
        await_log(process, "serving")
        return process, peer(zmq.PUSH, a, True), peer(zmq.PULL, b), c

    return launch


@pytest.mark.parametrize(
    "change", [{"bits": 4}, {"precoder": "mrt", "snr_db": 3}, {"quantizer": "shaped"}, {"bits": "1,2,3,4,1,2,3,4"}]
)
def test_a_change_holds_from_the_sample_that_the_answer_names(cqa, serve, change):
    _, symbols, tx, control = serve()
    symbols.send(S[:1234])
    np.testing.assert_array_equal(receive(tx, 1234), offline(S[:1234]))
    words = [f"{name.replace('_', '-')}={value}" for name, value in change.items()]
    assert "holds from sample 1234" in cqa(f"set {control}", *words).out
    symbols.send(S[1234:])
    np.testing.assert_array_equal(receive(tx, 1766), offline(S[1234:], **change))


def test_under_ofdm_it_holds_from_a_symbols_start(cqa, serve):
    _, symbols, tx, control = serve(**OFDM)
    symbols.send(S[:50])
    receive(tx, 2 * 68)
    assert cqa(f"set {control} bits=5 --json").json["sample"] == 40
    symbols.send(S[50:100])
    np.testing.assert_array_equal(receive(tx, 3 * 68), offline(S[40:100], bits=5, **OFDM))


@pytest.mark.slow
def test_under_ofdm_it_changes_to_shaped_and_back_and_the_emulation_follows(cqa, serve):
    process, symbols, tx, control = serve("--json --samples 4400 --snr-db 30", bits=1, **OFDM)
    for number, change in enumerate([{"quantizer": "shaped", "bits": 2}, {"quantizer": "nearest"}, {"bits": 1}]):
        words = [f"{name}={value}" for name, value in change.items()]
        assert cqa(f"set {control} --json", *words).json["sample"] == 100 * number
        symbols.send(S[:100])
        expected = offline(S[:100], snr_db=30, **OFDM | {"bits": 2} | change)
        np.testing.assert_array_equal(receive(tx, 5 * 68), expected)
    cqa(f"set {control} quantizer=shaped")
    symbols.send(np.concatenate([S, S[:1100]]))
    receive(tx, 205 * 68)
    np.save("s.npy", S)
    link = {"channel": "h.npy", "symbols": "s.npy", "bits": 1, "snr_db": 30} | OFDM
    nearest, shaped = (emulate(**link, quantizer=name)["sum_rate"]["measured"] for name in ("nearest", "shaped"))
    assert 1.2 * nearest < report_of(process)["sum_rate"]["measured"] == pytest.approx(shaped, rel=0.07)


@pytest.mark.parametrize("change", ["bits=12", "bits=inf", "mute_silence=true", "full_scale=8"])
def test_integer_output_follows_any_change(cqa, serve, change):
    _, symbols, tx, control = serve(tx_format="sc16", full_scale=4)
    cqa(f"set {control} {change}")
    symbols.send(S)
    name, _, value = change.partition("=")
    unit = (8 if name == "full_scale" else 4) / 32767
    expected = offline(S, **{} if name == "full_scale" else {name: value}).view(np.float32)
    assert abs(receive(tx, 3000, np.int16, 16) * unit - expected).max() < 0.52 * unit


def test_a_refused_command_says_why_and_changes_nothing(cqa, serve, peer):
    _, symbols, tx, control = serve()
    for words, cause in {
        "bits=17": "1 to 16",
        "bit=4": "did you mean 'bits'",
        "bits=4 antennas=16": "antennas cannot change",
        "precoder=mrt bits=4 quantizer=squid": "squid",  # only the last block refuses
        "backoff-db=3": "no block of this stream takes",
        "channel=other.npy": "cannot name a file",
        "quantizer=os:system": "cannot name a file or a class",
        "nobody.bits=2": "unknown block",
    }.items():
        assert cause in cqa(f"set {control} {words}", status=2).err
    asker = peer(zmq.REQ, control)
    for message in (b"\xff", pmt.encode([1, 2]), pmt.encode({})):
        asker.send(message)
        assert pmt.decode(asker.recv())["accepted"] is False
    symbols.send(S)
    np.testing.assert_array_equal(receive(tx, 3000), offline(S))
    asker.send(pmt.encode(pmt.Pair("bits", 2)))
    assert pmt.decode(asker.recv()) == {"accepted": True, "sample": 3000}


@pytest.mark.slow
def test_with_keys_only_their_holders_are_obeyed(cqa, serve):
    cqa("keys ours.key"), cqa("keys other.key")
    process, _, _, control = serve("--json --keys ours.key --user-antennas 2")
    for keys in ("", "--keys other.key"):
        assert "no answer" in cqa(f"set {control} bits=1 --timeout 0.5 {keys}", status=1).err
    assert "holds from" in cqa(f"set {control} snr-db=5 --keys ours.key").out
    process.send_signal(signal.SIGTERM)
    report = report_of(process)
    assert (report["dac"]["bits"], report["system"]["snr_db"], report["warnings"]) == (3, 5, [])


def test_the_rate_is_called_emulated_and_is_that_of_the_bursts(serve):
    process, symbols, tx, _ = serve("--mute-silence --full-scale 4 --samples 12000")
    symbols.send(np.concatenate([S, 0 * S, 0 * S, S[::-1]]))
    receive(tx, 12000)
    text = finish(process)[1]
    line = next(line for line in text.splitlines() if line.startswith("Sum rate"))
    np.save("s.npy", S)
    steady = tap("dac.tx", channel="h.npy", symbols="s.npy", bits=3)[1]["sum_rate"]["measured"]
    assert float(line.split()[2]) == pytest.approx(steady, rel=0.02) and "emulated" in line
    assert "measured" not in text and "from the samples" not in text and "silen" not in text


def test_under_ofdm_symbols_keep_their_subcarriers_after_a_gap(serve):
    process, symbols, tx, _ = serve("--json --samples 100", ",tags", **OFDM)
    for first, stop in ((0, 30), (77, 140)):
        symbols.send(tag_header(first, []) + S[first:stop].tobytes())
    expected = np.concatenate([S[:30], 0 * S[:7], S[77:140]])
    np.testing.assert_array_equal(receive(tx, 5 * 68), offline(expected, **OFDM))
    assert report_of(process)["stream"]["lost_samples"] == 47


@pytest.mark.parametrize("binds", [False, True], ids=["connects", "binds"])
@pytest.mark.parametrize("limit", ["size", "memory"])
def test_after_a_message_that_cannot_be_taken_the_same_sender_is_heard_again(start, peer, binds, limit):
    np.save("h.npy", H)
    a, b = loopback(2)
    process = start(f"serve --json --bits 3 --channel h.npy --symbols-in {a}{',bind' * binds} --tx-out {b}")
    symbols, tx = peer(zmq.PUSH, a, not binds), peer(zmq.PULL, b)
    symbols.send(S[:100])
    receive(tx, 100)
    if limit == "memory":
        with open(f"/proc/{process.pid}/statm") as sizes:
            cap = int(sizes.read().split()[0]) * resource.getpagesize() + 2**27
        resource.prlimit(process.pid, resource.RLIMIT_AS, (cap, cap))
    symbols.send(np.zeros(2**28 + (32 if limit == "size" else -32), np.uint8), copy=False)
    assert "too large for the memory" in await_log(process, "256 MiB")
    symbols.send(S[100:200])
    np.testing.assert_array_equal(receive(tx, 100), offline(S[100:200]))
    process.send_signal(signal.SIGTERM)
    report = report_of(process)
    assert report["serve"]["reconnections" if binds else "oversized_messages"] == 1
    assert not report["stream"]["lost_is_exact"]


@pytest.mark.slow
def test_a_peer_of_the_wrong_pattern_is_named(start, peer):
    np.save("h.npy", H)
    a, b = loopback(2)
    peer(zmq.PUB, a, True)
    process = start(f"serve --channel h.npy --symbols-in {a} --tx-out {b}")
    assert "another socket pattern" in await_log(process, "waiting for symbols")


@pytest.mark.slow
def test_an_antenna_that_fell_behind_before_it_died_skips_to_the_others(start, peer):
    np.save("h.npy", H)
    *ports, a = loopback(9)
    process = start(f"serve --json --bits 3 --channel h.npy --symbols-in {a} --tx-out {ports[0]},rep --per-antenna")
    readers = [peer(zmq.REQ, port) for port in ports]
    peer(zmq.PUSH, a, True).send(S)

    def ask(reader, count):
        reader.send(count.to_bytes(4, "little"))
        return np.frombuffer(reader.recv(), np.complex64)

    for antenna, reader in enumerate(readers):
        ask(reader, 100 if antenna == 5 else 700)
    readers[5].close()
    await_log(process, "go on together from sample 700")
    readers[5] = peer(zmq.REQ, ports[5])
    np.testing.assert_array_equal(np.transpose([ask(reader, 50) for reader in readers]), offline(S)[700:750])
    process.send_signal(signal.SIGTERM)
    assert report_of(process)["stream"]["lost_samples"] == 600


def test_a_reader_that_dies_after_its_successor_has_come_is_reported(serve, peer):
    process, symbols, tx, _ = serve("--json")
    symbols.send(S[:10])
    receive(tx, 10)
    successor = peer(zmq.PULL, tx.last_endpoint.decode())
    wait_until(lambda: symbols.send(S[:1]) or successor.poll(20))
    tx.close()
    await_log(process, "went away")
    process.send_signal(signal.SIGTERM)
    assert not report_of(process)["stream"]["lost_is_exact"]


def test_a_profiles_errors_follow_the_bits_and_the_seed(cqa, serve):
    Path("real.toml").write_text("[dac]\nmismatch = 0.05\n[chains]\nphase_deg = 5")
    _, symbols, tx, control = serve(profile="real.toml")
    symbols.send(S[:1234])
    np.testing.assert_array_equal(receive(tx, 1234), offline(S[:1234], profile="real.toml"))
    cqa(f"set {control} bits=4 seed=1")
    symbols.send(S[1234:])
    np.testing.assert_array_equal(receive(tx, 1766), offline(S[1234:], profile="real.toml", bits=4, seed=1))
