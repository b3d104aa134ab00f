"""A sampled waveform through `cqa serve`, and a socket for each user, against plain ZeroMQ peers."""

import signal
import time

import numpy as np
import pytest
import zmq
from gr_cqa.flowgraphs import load_graph
from multipath import (
    FROM_PATHS,
    LTE_BAND,
    RATE,
    band_noise,
    coherence_rates,
    draw_taps,
    flags,
    response_at,
    through,
    with_noise,
)
from reference import complex_normal
from support import await_log, free_port, loopback, receive, report_of

SYSTEM = FROM_PATHS | {"bits": 3, "snr_db": 20}


def offline(sent, **settings):
    np.save("s.npy", sent)
    load_graph(symbols="s.npy", save_tx="tx.npy", save_rx="rx.npy", **SYSTEM | settings).run()
    return np.load("tx.npy"), np.load("rx.npy")


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"quantizer": "shaped", "oversampling": 2}])
def test_both_outputs_are_those_of_a_run_whatever_the_messages(start, peer, rng, settings):
    draw_taps(rng, 2, 8)
    sent, (a, b, c), times = band_noise(rng, 20000, 2), loopback(3), settings.get("oversampling", 1)
    words = flags(SYSTEM | settings | {"bandwidth": LTE_BAND, "samples": 20000, "save_rx": "served.npy"})
    process = start(f"serve --json --symbols-in {a} --tx-out {b} --rx-out {c}", *words)
    source, antennas, users, tx, rx = peer(zmq.PUSH, a, True), peer(zmq.PULL, b), peer(zmq.PULL, c), [], []
    for part in np.split(sent, [1, 50, 7000, 7003, 14000]):  # each comes out before the next goes in
        source.send(part)
        tx.append(receive(antennas, times * len(part)))
        rx.append(receive(users, times * len(part), width=2))
    report, expected = report_of(process), offline(sent, bandwidth=LTE_BAND, **settings)
    for found, whole in zip(
        (np.concatenate(tx), np.concatenate(rx), np.load("served.npy")), (*expected, expected[1]), strict=True
    ):
        np.testing.assert_array_equal(found, whole[: 20000 * times])
    assert set(report["warning_codes"]) <= {"saturated"}


@pytest.mark.parametrize(("on", "off", "do_gaps_count"), [(3000, 550, True), (3000, 12000, False)])
def test_the_served_rate_counts_a_waveforms_own_gaps_but_no_pauses(start, peer, rng, on, off, do_gaps_count):
    draw_taps(rng, 2, 8)
    is_on, (a, b) = np.arange(60000) % (on + off) < on, loopback(2)
    sent = band_noise(rng, 60000, 2) * is_on[:, None]
    words = flags(SYSTEM | {"bits": 1, "bandwidth": LTE_BAND, "samples": 60000})
    process, source = start(f"serve --json --symbols-in {a} --rx-out {b}", *words), peer(zmq.PUSH, a, True)
    for part in np.split(sent, 100):
        source.send(part)
    heard, report = receive(peer(zmq.PULL, b), 60000, width=2), report_of(process)
    delay = report["stream"]["rx_delay_samples"]
    rows = np.flatnonzero(is_on | do_gaps_count)[:-delay]
    assert report["sum_rate"]["measured"] == pytest.approx(
        coherence_rates(sent[rows], heard[rows + delay]).sum(), rel=0.04
    )


@pytest.mark.parametrize(("later_gain", "every", "is_warned"), [(0.7, 64, True), (0.7, 1, False), (1, 64, False)])
def test_excerpts_that_are_unlike_the_whole_waveform_are_named(start, peer, rng, later_gain, every, is_warned):
    draw_taps(rng, 2, 8)
    sent, (a, b) = band_noise(rng, 130000, 2), loopback(2)
    sent[65536:] *= later_gain
    words = flags(SYSTEM | {"bandwidth": LTE_BAND, "samples": len(sent), "probe_every": every})
    process = start(f"serve --json --symbols-in {a} --rx-out {b}", *words)
    peer(zmq.PUSH, a, True).send(sent)
    receive(peer(zmq.PULL, b), len(sent), width=2)
    assert ("excerpts_unlike" in report_of(process)["warning_codes"]) == is_warned


@pytest.mark.parametrize("waveform", ["narrowband", "ofdm"])
def test_rx_out_serves_any_waveform_over_a_drawn_channel(start, peer, rng, waveform):
    sent, (a, b) = complex_normal(rng, 3000, 2).astype(np.complex64), loopback(2)
    same = {"waveform": waveform, "antennas": 8, "users": 1}
    process = start(f"serve --json --symbols-in {a} --rx-out {b} --samples 3000", *flags(same))
    np.save("s.npy", sent)
    load_graph(symbols="s.npy", save_rx="rx.npy", **same).run()
    peer(zmq.PUSH, a, True).send(sent)
    np.testing.assert_allclose(
        receive(peer(zmq.PULL, b), len(np.load("rx.npy")), width=2), np.load("rx.npy"), atol=1e-4
    )
    assert report_of(process)["stream"]["delay_samples"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("quantizer", ["nearest", "shaped"])
def test_live_estimates_and_real_receivers_with_a_band_that_is_found_after_silence(start, peer, rng, quantizer):
    taps, (a, b, c, d) = draw_taps(rng, 2, 16), loopback(4)
    sent = np.pad(band_noise(rng, 70000, 2), ((5000, 0), (0, 0)))
    line = f"serve --json --symbols-in {a} --csi-in {b} --tx-out {c} --rx-in {d} --samples 75000 --csi-points 64"
    sizes = {"antennas": 16, "users": 2, "user_antennas": 1, "quantizer": quantizer, "mute_silence": True}
    process = start(line, *flags({"waveform": "sampled", "bits": 3, "snr_db": 20, "full_scale": 1} | sizes))
    peer(zmq.PUSH, b, True).send(response_at(taps, np.linspace(-0.5, 0.5, 64) * LTE_BAND / RATE).astype(np.complex64))
    source, antennas = peer(zmq.PUSH, a, True), peer(zmq.PULL, c)
    for part in np.split(sent, 25):
        source.send(part)
    receivers = peer(zmq.PUSH, d, True)
    heard = with_noise(rng, through(taps, receive(antennas, 75000, width=16)), 20)
    receivers.send(heard.astype(np.complex64, order="C"))
    report = report_of(process)
    rate = coherence_rates(sent[5000:], heard[5000:], report["stream"]["delay_samples"]).sum()
    assert report["sampled"]["band_share"] == pytest.approx(LTE_BAND / RATE, rel=0.02)
    assert [report["sum_rate"][name] for name in ("measured", "emulated")] == pytest.approx([rate] * 2, rel=0.025)
    assert set(report["warning_codes"]) <= {"saturated"}


class Stacks:
    """Transmitters and receivers as srsRAN has them: a request of one byte gets bare samples."""

    def __init__(self, start, peer, rng, users=3, **settings):
        draw_taps(rng, users, 12)
        self.sent, self._peer, self._first = band_noise(rng, 40000, users), peer, free_port(2 * users)
        line = f"serve --json --per-user --symbols-in {self._first} --rx-out {self._first + users}"
        self.process = start(line, *flags(SYSTEM | {"bandwidth": LTE_BAND} | settings))
        await_log(self.process, "serving")
        self.senders, self.readers, self.levels = {}, {}, [1] * users
        self.given, self.heard = [0] * users, [np.zeros(0, np.complex64) for _ in range(users)]

    def start_sender(self, user):
        self.senders[user] = self._peer(zmq.REP, f"tcp://127.0.0.1:{self._first + user}", True)

    def start_reader(self, user):
        self.readers[user] = self._peer(zmq.REQ, f"tcp://127.0.0.1:{self._first + len(self.given) + user}")
        self.readers[user].send(b"\xff")

    def start_all(self):
        for user in range(len(self.given)):
            for sockets, begin in ((self.senders, self.start_sender), (self.readers, self.start_reader)):
                if user not in sockets:
                    begin(user)

    def turn(self, up_to):
        for user, socket in self.senders.items():
            if self.given[user] < up_to and socket.poll(1):
                assert len(socket.recv()) == 1
                part = self.sent[self.given[user] : min(self.given[user] + 1000 + 777 * user, up_to), user]
                socket.send(part * np.float32(self.levels[user]))
                self.given[user] += len(part)
        for user, socket in self.readers.items():
            if socket.poll(1):
                self.heard[user] = np.append(self.heard[user], np.frombuffer(socket.recv(), np.complex64))
                socket.send(b"\xff")

    def run_for(self, seconds, up_to=40000):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.turn(up_to)

    def run_until(self, count, users=None):
        deadline = time.monotonic() + 120
        while min(len(self.heard[user]) for user in users or self.readers) < count:
            assert time.monotonic() < deadline
            self.turn(count)

    def end(self):
        self.process.send_signal(signal.SIGTERM)
        return report_of(self.process)


@pytest.mark.slow
def test_a_late_sender_and_a_late_reader_are_named_and_shift_nobody(start, peer, rng):
    stacks = Stacks(start, peer, rng, input_level=1)
    for user in (0, 2):
        stacks.start_sender(user)
        stacks.start_reader(user)
    stacks.run_for(1.5)
    assert not any(map(len, stacks.heard))
    await_log(stacks.process, "(nobody is connected) from user 1")
    stacks.start_sender(1)
    stacks.run_until(1000)
    stacks.run_for(1.5)
    await_log(stacks.process, "the reader of user 1")
    stacks.start_all()
    stacks.run_until(40000)
    np.testing.assert_array_equal(np.column_stack(stacks.heard), offline(stacks.sent, bandwidth=LTE_BAND)[1][:40000])
    assert "stalled_peers" in stacks.end()["warning_codes"]


@pytest.mark.slow
def test_each_input_has_its_own_level_also_after_a_restart(start, peer, rng):
    stacks = Stacks(start, peer, rng)
    stacks.levels = [180, 1, 1e-3]
    stacks.start_all()
    stacks.run_until(20000)
    stacks.senders.pop(0).close()
    stacks.levels[0] = 2
    stacks.run_for(1.5)
    await_log(stacks.process, "from user 0")
    stacks.start_all()
    stacks.run_until(40000)
    report, expected = stacks.end(), offline(stacks.sent, bandwidth=LTE_BAND)[1]
    assert report["input"]["stream_levels"] == pytest.approx(stacks.levels, rel=0.05)
    found, wanted = (
        coherence_rates(stacks.sent, each, report["stream"]["rx_delay_samples"])
        for each in (np.column_stack(stacks.heard), expected)
    )
    assert found == pytest.approx(wanted, rel=0.03)
    assert "user 0" in report["warnings"][report["warning_codes"].index("reconnections")]


@pytest.mark.slow
def test_a_senders_last_samples_keep_its_level_though_it_has_gone(start, peer, rng):
    stacks = Stacks(start, peer, rng, users=2, chunk=8192)
    stacks.start_sender(0)
    sender = stacks.senders.pop(0)
    for part, gain in zip(np.split(stacks.sent[:18000, 0], 3), (1, 1, 0.3), strict=True):  # the last waits unread
        assert sender.poll(20000) and sender.recv()
        sender.send(part * np.float32(gain))
    sender.close(1000)
    time.sleep(1.5)
    stacks.start_sender(1)
    for user in (0, 1):
        stacks.start_reader(user)
    stacks.run_until(18000)
    assert stacks.end()["input"]["stream_levels"] == pytest.approx([1, 1], rel=0.05)


@pytest.mark.slow
def test_a_reader_that_restarts_and_bad_samples_leave_the_others_as_they_were(start, peer, rng):
    stacks = Stacks(start, peer, rng, input_level=1)
    stacks.sent[25000:26000, 0] = np.nan
    stacks.start_all()
    stacks.run_until(20000)
    stacks.readers.pop(2).close()
    stacks.run_for(0.3, up_to=20000)
    stacks.start_all()
    stacks.run_until(40000)
    expected = offline(np.nan_to_num(stacks.sent), bandwidth=LTE_BAND)[1]
    np.testing.assert_array_equal(np.column_stack(stacks.heard), expected[:40000])
    warnings = " ".join(stacks.end()["warnings"])
    assert "reader of user 2" in warnings and "sender of user 0" in warnings


def test_auto_holds_its_level_through_empty_symbols_and_light_loads(start, peer, rng):
    stacks = Stacks(start, peer, rng, users=1, bits="inf", snr_db=200, precoder="zf", allocation="equal")
    load = np.where(np.arange(40000) < 12000, 1, np.arange(40000) // 548 % 3 * 0.3)
    stacks.sent *= load[:, None].astype(np.float32)
    stacks.levels = [180]
    stacks.start_all()
    stacks.run_until(40000)
    heard = stacks.heard[0][stacks.end()["stream"]["rx_delay_samples"] :]
    sent = stacks.sent[: len(heard), 0]
    assert np.mean(abs(heard * np.vdot(sent, sent) / np.vdot(sent, heard) - sent) ** 2) < 1e-3


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("", "--tx-out ADDR"),
        ("--rx-out 6001,tags --per-user", "tags"),
        ("--rx-out 6001 --waveform sampled --sounding", "own framing"),
    ],
)
def test_refusals(cqa, more, cause):
    assert cause in cqa(f"serve --symbols-in {free_port()} {more}", status=2).err
