"""`cqa serve` with real sockets to an air that the test plays."""

import select
import signal

import numpy as np
import pytest
import zmq
from airs import response
from gr_cqa.blocks import Equaliser, Updates
from reference import complex_normal
from support import await_log, emulate, finish, loopback, receive, report_of

SYSTEM = "--antennas 8 --users 2 --user-antennas 1 --snr-db 20"
GRID = {"waveform": "ofdm", "fft_size": 64, "subcarriers": 48, "cyclic_prefix": 16, "oversampling": 1}


def play_the_air(rng, process, tx, rx, taps, noise):
    """Until the server reports. Returns all that the users got."""
    past, heard = np.zeros((len(taps) - 1, 8)), [np.zeros((777, 2))]
    rx.send(heard[0].astype(np.complex64))
    for _ in range(2400):
        if not tx.poll(50):
            if select.select([process.stdout], [], [], 0)[0]:
                return np.concatenate(heard)
            continue
        x = np.concatenate([past, np.frombuffer(tx.recv(), np.complex64).reshape(-1, 8)])
        y = sum(x[len(past) - late : len(x) - late] @ tap.T for late, tap in enumerate(taps))
        times, past = sum(map(len, heard)) + np.arange(len(y)), x[len(x) - len(past) :]
        heard.append(
            y * np.exp(2j * np.pi * np.outer(times, [3e-4, -9e-4])) + noise**0.5 * complex_normal(rng, *y.shape)
        )
        rx.send(heard[-1].astype(np.complex64))
    pytest.fail("the server never ended")


FILTERED = {"bits": 3, **GRID, "channel_filter": True}


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{"bits": 3}, {"bits": 1, "quantizer": "shaped"}, {"bits": 3, **GRID}, FILTERED], ids=str
)
def test_serve_closes_the_loop_and_no_symbol_is_lost(rng, start, peer, settings):
    (a, b, c), is_ofdm = loopback(3), "waveform" in settings
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in settings.items()).removesuffix(" True")
    symbols, taps = complex_normal(rng, 96_000, 2).astype(np.complex64), complex_normal(rng, 1 + 2 * is_ofdm, 2, 8)
    taps /= np.sqrt(np.mean(abs(response(taps, 64, 48)) ** 2))
    sockets = f"--symbols-in {a} --tx-out {b} --rx-in {c}"
    process = start(f"serve {SYSTEM} {flags} {sockets} --sounding-period 9600 --samples 96000 --json")
    await_log(process, "serving")
    peer(zmq.PUSH, a, bind=True).send(symbols)
    heard = play_the_air(
        rng,
        process,
        peer(zmq.PULL, b, rcvhwm=2),
        peer(zmq.PUSH, c, bind=True),
        taps,
        0.02 * (64 / 48 if is_ofdm else 1),
    )
    report = report_of(process)
    np.save("h.npy", response(taps, 64, 48) if is_ofdm else taps[0])
    more = {"axes": "freq,rx,tx", "filter_order": 0} if is_ofdm else {}
    ideal = emulate(channel="h.npy", user_antennas=1, snr_db=20, **settings, **more)["sum_rate"]["measured"]
    assert report["sum_rate"]["measured"] == pytest.approx(ideal, rel=0.04) and report["probe"]["air"] == "real"
    assert report["sum_rate"]["net"] == pytest.approx(
        report["sum_rate"]["measured"] * (1 - report["sounding"]["share"])
    )
    earliest = 776.5 + report["stream"]["delay_samples"]
    assert all(earliest < delay < earliest + len(taps) for delay in report["receivers"]["delay"])
    assert report["warnings"] == [], report["receivers"]
    link = {"antennas": 8, "users": 2, "user_antennas": 1, "sounding_period": 9600} | (GRID if is_ofdm else {})
    frames: Updates = Equaliser(**link)(received=heard)["symbols"]
    decoded = frames.value.reshape(-1)
    assert len(decoded) > 80_000 and np.mean(abs(decoded - symbols[: len(decoded), 0]) ** 2) < 0.3


@pytest.mark.slow
def test_a_transposed_estimate_shows_at_the_real_receivers(rng, start, peer):
    (a, b, c, d), symbols = loopback(4), complex_normal(rng, 50_000, 2).astype(np.complex64)
    channel = complex_normal(rng, 2, 8)
    process = start(f"serve {SYSTEM} --symbols-in {a} --tx-out {b} --rx-in {c} --csi-in {d} --samples 50000 --json")
    await_log(process, "serving")
    peer(zmq.PUSH, d, bind=True).send(channel.T.astype(np.complex64, order="C"))
    peer(zmq.PUSH, a, bind=True).send(symbols)
    play_the_air(rng, process, peer(zmq.PULL, b), peer(zmq.PUSH, c, bind=True), channel[None], 0.02)
    report = report_of(process)
    assert report["sum_rate"]["measured"] < 0.5 * report["sum_rate"]["emulated"]
    assert "transposed" in " ".join(report["warnings"]), report["receivers"]


def test_silent_receivers_give_no_rate_and_a_warning(start, peer):
    a, b, c = loopback(3)
    process = start(f"serve {SYSTEM} --sounding --symbols-in {a} --tx-out {b} --rx-in {c}")
    await_log(process, "serving")
    assert receive(peer(zmq.PULL, b), 8192).all()  # it sounds with no estimate and no symbols
    process.send_signal(signal.SIGINT)
    status, out, _ = finish(process)
    assert status == 0 and "nothing came on" in out and out.startswith("Sum rate   not measured; see the warn")


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--sounding", "--sounding with --rx-in"), ("--sounding --rx-in 5559 --gamma per-antenna", "differ in step")],
)
def test_sounding_that_cannot_work_is_refused(cqa, flags, message):
    assert message in cqa(f"serve --symbols-in 5555 --tx-out 5557 {flags}", status=2).err
