"""`--level-dbfs` in a live stream. Every level here is worked out from the samples that went out."""

import math
import re

import numpy as np
import pytest
import zmq
from gr_cqa.blocks import SymbolSource
from gr_cqa.common.errors import InputError
from gr_cqa.flowgraphs.live.bursts import Mark
from gr_cqa.flowgraphs.serving.sockets import Sockets
from gr_cqa.flowgraphs.serving.station import ServedStation
from gr_cqa.flowgraphs.wire.addresses import Endpoint
from reference import complex_normal
from support import await_log, finish, loopback, receive, serve_once

H = complex_normal(np.random.default_rng(1), 2, 16)
GAUSSIAN, QPSK = (
    SymbolSource(users=2, user_antennas=1, modulation=name)(48_000)["symbols"] for name in ("gaussian", "qpsk")
)
OFDM = {"waveform": "ofdm", "fft_size": 32, "subcarriers": 20}
UNOPENED = Endpoint("inproc://unopened", "push", True, frozenset(), b"")


def as_floats(items):
    if items.dtype.kind == "c":
        return items
    return (items.reshape(len(items), -1) / np.iinfo(items.dtype).max).view(complex)


def dbfs(tx):
    return 10 * math.log10(np.mean(abs(tx.astype(complex)) ** 2))


class Served:
    """What `cqa serve` does between its sockets."""

    def __init__(self, tx_format="sc16", sounding_period=None, full_scale=None, **settings):
        np.save("h.npy", H)
        sockets = Sockets(
            UNOPENED, UNOPENED, tx_format=tx_format, sounding_period=sounding_period, full_scale=full_scale
        )
        settings = {"channel": ("h.npy",), "user_antennas": 1, "bits": 2, "level_dbfs": -15.0} | settings
        self.station = ServedStation(
            None, {name: value for name, value in settings.items() if value is not None}, sockets
        )
        self.scale = self.station.output.scale
        for graph in self.station.graphs:
            graph.start()

    def obey(self, message):
        self.station.change(self.station.read(message))

    def send(self, symbols, chunk=4000, bursts=()):
        parts = []
        for start in range(0, len(symbols), chunk):
            marks = [Mark(at - start, "tx_sob", True, ()) for at in bursts if start <= at < start + chunk]
            parts.append(as_floats(self.station.transmit(symbols[start : start + chunk], marks, None)[0][0]).copy())
        return np.concatenate(parts)

    def warnings(self):
        return {text.code: text for text in self.station.urgent_warnings()}


def gain_steps(symbols, chunk=4000, bursts=(), **settings):
    """The samples at which the gain differs from that of the sample before, against the DACs' own levels."""
    own, sent = (Served("fc32", level_dbfs=level, **settings).send(symbols, chunk, bursts) for level in (None, -15.0))
    rows = np.flatnonzero(abs(own).sum(axis=1) > 1e-3)
    gains = np.linalg.norm(sent[rows], axis=1) / np.linalg.norm(own[rows], axis=1)
    return rows[1:][abs(np.diff(np.log(gains))) > 1e-4].tolist()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"tx_format": "fc32", "gamma": 0.2, "allocation": "equal"},
        {"quantizer": "shaped"},
        {"amplifier": "rapp", "backoff_db": 3.0},
        {"sounding_period": 2000},
        OFDM | {"amplifier": "rapp", "backoff_db": 5.0},
        {"waveform": "ofdm", "load": 0.4, "tx_format": "fc32"},
        {"waveform": "sampled", "oversampling": 2},
    ],
    ids=str,
)
def test_two_qpsk_streams_go_out_at_the_level_whatever_the_bits(settings):
    served = Served(**settings)
    for bits in (1, 2, 4):
        served.obey({"bits": bits})
        energy, counted = served.scale.energy, served.scale.counted
        tx = served.send(QPSK, 4800)
        assert dbfs(tx) == pytest.approx(-15, abs=0.1)
        assert served.scale.energy - energy == pytest.approx((abs(tx) ** 2).sum(), rel=1e-5)
        assert served.scale.counted - counted == tx.size
    assert not served.warnings().keys() & {"saturated", "level_missed", "level_follows_bits"}


def test_the_model_alone_would_miss_that_level():
    assert dbfs(Served("fc32", level_dbfs=None).send(QPSK)) - 10 * math.log10(2 / 16) > 0.5


def test_a_return_to_earlier_dacs_is_at_the_level_at_once():
    served = Served()
    for bits in (2, 1):
        served.obey({"bits": bits})
        served.send(QPSK[:8000])
    served.obey({"bits": 2, "level-dbfs": -20})
    assert dbfs(served.send(QPSK[:1000])) == pytest.approx(-20, abs=0.1)


@pytest.mark.parametrize(
    "settings", [{}, {"sounding_period": 2000}, OFDM | {"amplifier": "limiter", "backoff_db": 3.0}], ids=str
)
def test_the_samples_do_not_depend_on_the_chunks(settings):
    symbols = np.concatenate([QPSK[:3000], 0 * QPSK[:100], QPSK[:2900]])
    first, second = (Served(mute_silence=True, **settings).send(symbols, chunk) for chunk in (6000, 140))
    np.testing.assert_array_equal(first, second)


def test_the_gain_holds_still_for_gaussian_symbols():
    assert gain_steps(GAUSSIAN) == []


def test_the_gain_moves_only_where_a_receiver_can_bear_it():
    framed = gain_steps(QPSK[:12000], sounding_period=2000)
    assert framed and {step % 2000 for step in framed} <= {0, 512}  # each frame's pilots, and the rest of it
    assert gain_steps(QPSK[:9000], 700, bursts=(0, 3000, 6000)) == [3000]
    paused = np.concatenate([QPSK[:600], 0 * QPSK[:50]] * 4)
    assert gain_steps(paused, 700, mute_silence=True) == [1300]
    in_ofdm = gain_steps(QPSK[:6000], amplifier="limiter", backoff_db=3.0, **OFDM)
    assert in_ofdm and not any(step % 68 for step in in_ofdm)


def test_pilots_and_data_are_each_at_the_level():
    """2-bit DACs give the pilots their inner level, at a quarter of the data's power."""
    frames = Served(sounding_period=2000).send(GAUSSIAN[: 1424 * 12]).reshape(12, 2000, 16)[1:]
    assert (dbfs(frames[:, :512]), dbfs(frames[:, 512:])) == pytest.approx((-15, -15), abs=0.1)


@pytest.mark.parametrize("mutes", [True, False])
def test_silence_does_not_turn_the_gain_up_and_counts_only_if_it_goes_out(mutes):
    served = Served(bits=3, mute_silence=mutes)
    tx = served.send(np.concatenate([QPSK[:4000], 0 * QPSK[:20000], QPSK[:8000]]))
    assert dbfs(tx[-8000:]) == pytest.approx(-15, abs=0.1)
    assert served.scale.figures()["level_dbfs"] == pytest.approx(dbfs(tx[tx.any(axis=1)]), abs=1e-3)
    assert tx.any(axis=1).sum() == (12000 if mutes else 32000)


def test_symbols_that_are_off_their_level_are_warned_of():
    served = Served(bits=4)
    tx = served.send(GAUSSIAN[:16000] * np.float32([1, 0]))
    said = re.search(r"([\d.]+) dB below.*idle users", served.warnings()["level_missed"])
    assert float(said[1]) == pytest.approx(-15 - dbfs(tx), abs=0.1) == pytest.approx(3, abs=0.7)


@pytest.mark.parametrize("tx_format", ["fc32", "sc16", "sc8"])
def test_the_advice_on_clipping_is_enough_and_no_more(tx_format):
    def clipped_at(level):
        served = Served(tx_format, bits=4, level_dbfs=level)
        served.send(GAUSSIAN[:4000])
        return served.warnings().get("saturated")

    by, to = map(float, re.search(r"--level-dbfs\) by ([\d.]+) dB, to (\S+)", clipped_at(-1.0)).groups())
    assert by + to == pytest.approx(-1) and not clipped_at(to) and clipped_at(to + 0.2)


def test_integers_that_are_too_coarse_for_the_level_are_warned_of():
    served = Served("sc8", bits=1, level_dbfs=-36.0)  # 1.42 is rounded to 1
    assert dbfs(served.send(QPSK[:100])) == pytest.approx(10 * math.log10(2 / 127**2))
    assert "-3.1 dB" in served.warnings()["level_missed"]


def test_a_level_and_a_full_scale_are_refused_together_and_a_command_swaps_them():
    with pytest.raises(InputError, match="give one of them"):
        Served(full_scale=2.0)
    served = Served(bits=1, full_scale=2.0, level_dbfs=None)
    with pytest.raises(InputError, match="give one of them"):
        served.obey({"bits": 4, "level_dbfs": -9, "full_scale": 1})
    assert dbfs(served.send(QPSK[:100])) == pytest.approx(10 * math.log10(2 / 16 / 4), abs=0.01)
    served.obey({"level_dbfs": 0})
    assert dbfs(served.send(QPSK[:100])) == pytest.approx(0, abs=0.01)
    served.obey({"full_scale": 1})
    assert dbfs(served.send(QPSK[:100])) == pytest.approx(10 * math.log10(2 / 16), abs=0.01)


@pytest.mark.slow
def test_fitted_integers_are_reported_and_warned_of(start):
    np.save("h.npy", H)
    levels = []
    for bits in (1, 4):
        data, report = serve_once(start, f"--channel h.npy --bits {bits} --tx-format sc16", GAUSSIAN[:4000])
        levels.append(dbfs(as_floats(np.frombuffer(data, np.int16).reshape(-1, 32))))
        assert report["serve"]["level_dbfs"] == pytest.approx(levels[-1], abs=1e-3)
        assert "--level-dbfs" in report["warnings"][report["warning_codes"].index("level_follows_bits")]
    assert levels[0] - levels[1] == pytest.approx(8, abs=0.1)  # as the warning says


def test_a_server_holds_its_level_through_cqa_set_and_saves_files_at_it(cqa, start, peer):
    np.save("h.npy", H)
    a, b, c = loopback(3)
    flags = "--bits 1 --tx-format sc16 --level-dbfs -12 --save-tx tx.fc32 --samples 12000"
    process = start(f"serve --channel h.npy --symbols-in {a} --tx-out {b} --control {c} {flags}")
    await_log(process, "serving sc16 at -12 dBFS")
    symbols, tx, sent = peer(zmq.PUSH, a, True), peer(zmq.PULL, b), []
    for change, level in {"quantizer=squid": -12, "bits=4 quantizer=shaped": -12, "level-dbfs=-18": -18}.items():
        cqa(f"set {c} {change}")
        symbols.send(GAUSSIAN[:4000])
        sent.append(as_floats(receive(tx, 4000, np.int16, 32)))
        assert dbfs(sent[-1]) == pytest.approx(level, abs=0.1)
    out = finish(process)[1]
    assert f"{dbfs(np.concatenate(sent)):.2f} dBFS sent" in out and "tx.fc32, at -12.00 dBFS" in out
    assert dbfs(np.fromfile("tx.fc32", np.complex64)) == pytest.approx(-12, abs=1e-3)
