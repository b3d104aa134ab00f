"""Silence, levels and bursts, without any transport."""

import numpy as np
import pytest
from gr_cqa.blocks import Dac, Transmitter, Updates
from gr_cqa.blocks.kernels.fixed_point import limit
from gr_cqa.flowgraphs.live import bursts
from gr_cqa.flowgraphs.live.bursts import Mark
from gr_cqa.flowgraphs.live.health import WarningLog
from gr_cqa.flowgraphs.live.intake import Intake
from hypothesis import given
from hypothesis import strategies as st
from reference import complex_normal
from support import emulate, tap

SMALL = {"antennas": 8, "users": 2, "user_antennas": 1, "bits": 2}
S = complex_normal(np.random.default_rng(8), 40_000, 2).astype(np.complex64)


def pieces(intake, symbols, marks, most):
    """What the intake makes of a whole stream: each piece's first index, and its samples."""
    intake.bursts.note(marks)
    at = 0
    while at < len(symbols):
        intake.bursts.move_to(at)
        rest = symbols[at:]
        if count := intake.next_piece(at, len(rest), most, lambda size, rest=rest: rest[:size], False):
            yield at, intake.ready(rest[:count])
        elif intake.is_short:
            return
        at += count


@pytest.mark.parametrize(("bits", "share"), [(1, 1), (2, 0.30), (3, 0.09)])
def test_the_carrier_has_the_power_of_the_innermost_level(bits, share):
    dac = Dac(bits=bits)
    tx = dac(x=np.zeros((100, 8)))["tx"]
    assert np.mean(abs(tx) ** 2) == pytest.approx(share, abs=0.02)
    assert f"{np.mean(abs(tx) ** 2):.1%}"[:-2] in dac.report()["warnings"][0]


@pytest.mark.parametrize("more", [{}, {"quantizer": "shaped"}, {"waveform": "ofdm", "subcarriers": 100}], ids=str)
def test_a_file_is_scaled_and_its_silence_muted(more):
    symbols = np.concatenate([S[:3000], 0 * S[:1000]])
    np.save("unit.npy", symbols / np.sqrt(np.mean(abs(S[:3000]) ** 2)))
    np.save("loud.npy", 12 * symbols)
    plain = tap("dac.tx", symbols="unit.npy", **SMALL | more)[0]
    tx, report = tap("dac.tx", symbols="loud.npy", input_level="auto", mute_silence=True, **SMALL | more)
    busy = len(tx) * 3 // 4
    assert np.isclose(tx[:busy], plain[:busy]).mean() > 0.99 and not tx[busy:].any() and plain[busy:].all()
    assert report["symbols"]["input_level"] == pytest.approx(12, rel=0.03)
    assert report["dac"]["output_power"] == pytest.approx((abs(tx) ** 2).sum(axis=1).mean(), rel=1e-4)
    assert [text for text in report["warnings"] if "25% of the measured samples are silent" in text]
    assert any("RMS is 12" in text for text in emulate(symbols="loud.npy", **SMALL | more)["warnings"])


def test_muted_silence_reaches_the_air_as_nothing():
    np.save("s.npy", np.concatenate([S[:100], 0 * S[:100]]))
    received = tap("air.received", symbols="s.npy", mute_silence=True, snr_db=200, **SMALL)[0]
    assert abs(received[100:]).max() < 1e-8 < abs(received[:100]).min()


@pytest.mark.parametrize("bits", [3, "inf"])
def test_a_dac_mutes_nan_and_leaves_its_input_alone(bits):
    symbols, dac = S[:10].copy(), Transmitter(bits=bits)
    symbols[4] = np.nan
    precoder = Updates([0], np.ones((1, 8, 2), complex) / 8**0.5)
    dac(x=S[:0], precoder=precoder)
    tx = dac.step(10, {"x": symbols, "precoder": precoder})["tx"]  # a call would refuse NaN; a runner steps
    assert tx.any(axis=1).tolist() == [row != 4 for row in range(10)] and np.isnan(symbols[4]).all()
    assert dac.report()["dac"]["invalid_samples"] == 1


@pytest.mark.slow
@given(st.integers(0, 700), st.floats(0.1, 5))
def test_limiting_equals_numpy(count, level):
    rails = S[:count].view(np.float32)
    metered = limit(S[:count], level, limited := np.empty_like(S[:count]))
    np.testing.assert_allclose(limited.view(np.float32), (rails / level).clip(-1, 1), rtol=1e-6)
    assert metered == pytest.approx(((abs(rails) > np.float32(level)).sum(), (abs(limited) ** 2).sum()), rel=1e-5)
    assert limit(S[:count], 1, None) == pytest.approx(((abs(rails) > 1).sum(), (rails**2).sum()), rel=1e-5)


@pytest.mark.slow
@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(1, 30), st.booleans()), min_size=1, max_size=6),
    st.integers(1, 7),
    st.integers(1, 40),
)
def test_every_burst_begins_a_frame_and_is_padded_to_whole_ones(layout, frame, most):
    marks, expected, at = [], [], 0
    for pause, length, is_flagged in layout:
        start, stop = at + pause, at + pause + length
        flags = [Mark(start, "tx_sob", True, None), Mark(stop - 1, "tx_eob", True, None)]
        marks += flags if is_flagged else [Mark(start, "packet_len", length, None)] * 2  # one for each user
        expected += [np.pad(part, ((0, -len(part) % frame), (0, 0))) for part in (S[at:start], S[start:stop])]
        at = stop
    found = [piece for _, piece in pieces(Intake(frame, None, ["packet_len"]), S[:at], marks, most)]
    np.testing.assert_array_equal(np.concatenate(found), np.concatenate(expected))


def test_users_overlapping_packets_are_one_burst_and_an_endless_one_is_none():
    tracker = bursts.Bursts(["packet_len"])
    tracker.note([Mark(10, "packet_len", 50, None), Mark(30, "packet_len", 70, None), Mark(200, "tx_sob", True, None)])
    under_way = []
    for sample in (10, 11, 30, 60, 99, 100, 200, 201, 200 + bursts.LONGEST_BURST):
        tracker.move_to(sample)
        under_way += [sample] * tracker.is_under_way(sample)
    assert under_way == [11, 30, 60, 99, 201] and "no tx_eob" in tracker.warnings()[0]


@pytest.mark.parametrize("most", [333, 8192])
def test_auto_follows_a_stream_that_has_no_bursts_whatever_the_chunks(most):
    symbols = S * np.where(np.arange(40_000) < 16_384, 5, 0.2)[:, None].astype(np.float32)
    scaled = np.concatenate([piece for _, piece in pieces(Intake(1, "auto", []), symbols, [], most)])
    gain = abs(scaled[:, 0] / symbols[:, 0])
    np.testing.assert_allclose(gain[:24_576], 1 / np.sqrt(np.mean(abs(symbols[:4096]) ** 2)), rtol=1e-4)
    np.testing.assert_allclose(gain[24_576:], 1 / np.sqrt(np.mean(abs(symbols[16_384:24_576]) ** 2)), rtol=1e-4)


@pytest.mark.parametrize(
    ("symbols", "rms"),
    [
        (S, None),
        (S * [1, 0], None),
        (np.repeat(S, 2, axis=0) * (np.arange(80_000) // 5000 % 2)[:, None], None),
        (S * 1e-6, 1e-6),
        (S[:40] * 12, 12),
    ],
    ids=["unit", "one user idle", "bursty", "faint", "short and loud"],
)
def test_only_a_wrong_level_is_warned_of(symbols, rms):
    intake = Intake(1, 1.0, [])
    assert list(pieces(intake, symbols.astype(np.complex64), [], 700))
    assert bool(intake.warnings()) == (rms is not None)
    assert intake.figures()["rms"] == pytest.approx(rms or 1, rel=0.15)


def test_a_warning_is_logged_once_however_its_figures_grow():
    logged = []
    texts = ["12 values (0.5%) on :5557", "1,234 values (2.25%) on :5557", "3 values (1%) on :5558"]
    WarningLog(logged.append).tell([*texts, "user 1 got no power", "user 2 got no power"])
    assert logged == [texts[0], texts[2], "user 1 got no power", "user 2 got no power"]
