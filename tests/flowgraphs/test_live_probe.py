"""`cqa serve --rx-in` when it cannot keep up, when a receiver is quiet, and how fresh its estimates are."""

import itertools
import signal
from types import SimpleNamespace

import numpy as np
import pytest
import zmq
from airs import WIFI
from gr_cqa.blocks import Modulator
from gr_cqa.blocks.receiver.synchronisation.sample_buffer import SampleBuffer
from gr_cqa.blocks.receiver.tracking.listener import ANYWHERE, Listener
from gr_cqa.flowgraphs.serving import turns
from gr_cqa.flowgraphs.wire import pmt
from radio import FlatRadio
from reference import complex_normal
from scipy.interpolate import CubicSpline
from support import PATIENCE_S, await_log, loopback, report_of, wait_until

SYSTEM = "--antennas 8 --users 2 --user-antennas 1 --bits 4 --snr-db 20 --level-dbfs -15"
CHUNK = 2**16


@pytest.fixture
def live_probe(rng, monkeypatch):
    """Four users at 20 dB, far from the lag at which the search begins, on a clock that counts its own readings."""
    ticks = itertools.count()
    monkeypatch.setattr(turns, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    sent, received = SampleBuffer(4), SampleBuffer(4)
    sent.is_closed = True
    listener = Listener(sent, received, (1,) * 4, None, ANYWHERE, 0.005, "gaussian")
    received.append(0.1 * complex_normal(rng, 20_000, 4))

    def stream(gains=1):
        sent.append(symbols := complex_normal(rng, CHUNK, 4))
        received.append(gains * symbols + 0.1 * complex_normal(rng, CHUNK, 4))

    return listener, turns.Turns(listener, 2 * turns.KEPT), stream


@pytest.mark.slow
def test_a_probe_that_falls_behind_measures_all_users_alike_and_counts_what_it_skips(live_probe):
    listener, probe, stream = live_probe
    for _ in range(24):
        stream()
        probe.take(20)  # a third of the steps that it would need
        probe.keep_up()
    probe.finish(10**6)
    report = listener.report()
    counts = report["receivers"]["samples"]
    assert min(counts) > 0.85 * max(counts) and probe.skipped > 4 * CHUNK
    assert max(counts) + probe.skipped == pytest.approx(24 * CHUNK, rel=0.05)
    assert report["user_rates"]["measured"] == pytest.approx([np.log2(101)] * 4, rel=0.01) and not report["warnings"]


@pytest.mark.slow
def test_a_quiet_receiver_takes_nothing_from_the_others_and_is_soon_found_again(live_probe):
    listener, probe, stream = live_probe
    for number in range(24):
        stream(np.array([1, 1, 1, not 2 <= number < 20]))
        probe.take(150)
        probe.keep_up()
    counts = listener.report()["receivers"]["samples"]
    assert min(counts[:3]) > 23.8 * CHUNK and not probe.skipped
    assert counts[3] > 4.5 * CHUNK and not listener.trackers[3].is_lost


@pytest.mark.parametrize("ppm", [-50, 20])
def test_a_skip_is_no_gap_though_the_clocks_drift_over_it(rng, ppm):
    grid = Modulator(fft_size=64, subcarriers=48, cyclic_prefix=16, oversampling=2)
    x = grid(grid=complex_normal(rng, 5000, 48, 1))["x"]
    y = CubicSpline(np.arange(len(x)), x)(np.arange(len(x) - 100) * (1 + ppm * 1e-6))
    sent, received = SampleBuffer(1), SampleBuffer(1)
    sent.is_closed = True
    listener = Listener(sent, received, (1,), grid.make_grid(), ANYWHERE, 0.005, "gaussian")
    probe = turns.Turns(listener, turns.KEPT)
    sent.append(x)
    for part in np.split(y + (0.01 * 128 / 48) ** 0.5 * complex_normal(rng, *y.shape), [150_000]):
        received.append(part)
        probe.keep_up()
        probe.take(PATIENCE_S)
    report = listener.report()
    assert probe.skipped > 500_000 and report["receivers"]["gaps"] == [0] and not report["warnings"]
    assert report["sum_rate"]["measured"] == pytest.approx(np.log2(101), rel=0.02)


@pytest.mark.slow
def test_a_command_tells_the_receivers_of_another_alphabet(rng, cqa, start, peer):
    np.save("h.npy", channel := complex_normal(rng, 2, 8))
    *streams, control = a, b, c, _ = loopback(4)
    process = start(
        f"serve --json {SYSTEM} --channel h.npy --symbols-in {a} --tx-out {b} --rx-in {c} --control {control}"
    )
    cqa(f"set {control} modulation=qpsk --timeout {PATIENCE_S}")
    radio = FlatRadio(peer, streams, channel, 0.002, lambda s: (np.sign(s.real) + 1j * np.sign(s.imag)) / 2**0.5)
    radio.start()
    wait_until(lambda: radio.samples > 50_000)
    process.send_signal(signal.SIGTERM)
    counted = report_of(process)["probe"]
    radio.stop()
    assert counted["bits"] > 100_000 and counted["ber"] == 0


@pytest.mark.slow
def test_estimates_go_on_beside_a_quiet_receiver(rng, start, peer):
    *streams, reports = a, b, c, _ = loopback(4)
    sockets = f"--symbols-in {a} --tx-out {b} --rx-in {c} --reports-out {reports}"
    process = start(f"serve --json {SYSTEM} --sounding {sockets}")
    await_log(process, "serving")
    radio, published = FlatRadio(peer, streams, complex_normal(rng, 2, 8), 0.002), peer(zmq.PULL, reports)
    radio.gains = np.array([1, 0])
    radio.start()
    wait_until(lambda: pmt.decode(published.recv()).get("estimates.taken", 0) > 30)
    process.send_signal(signal.SIGTERM)
    report = report_of(process)
    radio.stop()
    assert report["user_rates"]["measured"][0] > 3 and report["user_rates"]["measured"][1] is None
    found = report["estimator"]
    assert found["estimates"] + found["skipped_frames"] == pytest.approx(
        report["receivers"]["heard_samples"] / 8192, abs=3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "period"),
    [
        ("", 8192),
        ("--sounding-period 40000", 40_000),
        (f"--sounding-period 4800 {' '.join(f'--{k} {v}' for k, v in WIFI.items()).replace('_', '-')}", 8000),
    ],
    ids=["usual", "long frames", "ofdm"],
)
def test_no_more_than_three_frames_wait_for_a_reader(rng, start, peer, flags, period):
    """All that is made before the reader takes a sample has the precoder of that time."""
    a, b, c, reports = loopback(4)
    sockets = f"--symbols-in {a} --tx-out {b} --csi-in {c} --reports-out {reports}"
    process = start(f"serve {SYSTEM} --sounding {flags} {sockets}")
    await_log(process, "serving")
    peer(zmq.PUSH, c, True).send(complex_normal(rng, 2, 8).astype(np.complex64))
    peer(zmq.PUSH, a, True).send(complex_normal(rng, 400_000, 2).astype(np.complex64))
    tx, published, taken = peer(zmq.PULL, b, rcvhwm=1, rcvbuf=2**16), peer(zmq.PULL, reports), 0
    while taken < 6 * period:
        taken += len(tx.recv()) // 64
    await_log(process, "waiting for a reader")
    while published.poll(0):
        published.recv()
    made = pmt.decode(published.recv())["sounding.frames"]
    assert 1 <= made - taken // period <= 3


@pytest.mark.slow
def test_a_long_queue_in_the_radio_is_named(rng, start, peer):
    *streams, _ = a, b, c, _ = loopback(4)
    process = start(f"serve {SYSTEM} --sounding-period 2048 --symbols-in {a} --tx-out {b} --rx-in {c}")
    await_log(process, "serving")
    radio = FlatRadio(peer, streams, complex_normal(rng, 2, 8), 0.002, rcvhwm=1000)
    radio.pause_s = 0.005
    radio.start()
    assert "high-water mark" in await_log(process, "frames after it was made")
    radio.stop()
