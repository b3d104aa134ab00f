"""Users' own waveforms, through `cqa serve`, the Base Station block and the separate blocks alike."""

import numpy as np
import pytest
from reference import complex_normal
from support import need_gnuradio, tap, wait_until

need_gnuradio()

from gnuradio import blocks, channels, digital  # noqa: E402
from rigs import WAYS, Hand, Rig, collected, tags_of  # noqa: E402

RNG = np.random.default_rng(14)
H, S = complex_normal(RNG, 2, 2, 8).astype(np.complex64), complex_normal(RNG, 3000, 2).astype(np.complex64)
OFDM = {"waveform": "ofdm"}
pytestmark = pytest.mark.parametrize("way", WAYS)


def offline(symbols, channel=H[0], **settings):
    np.save("h.npy", channel)
    np.save("s.npy", symbols)
    return tap("dac.tx", channel="h.npy", symbols="s.npy", **{"user_antennas": 1, "bits": 3} | settings)[0]


def nearly(found, expected):
    """Scaling there and back may move a rare value across a DAC's threshold."""
    return found.shape == expected.shape and np.isclose(found, expected, atol=1e-5).mean() > 0.999


@pytest.fixture
def fed(way, top, start):
    def build(**settings):
        hand, sink = Hand(2), blocks.vector_sink_c(settings.get("antennas", 8))
        rig = Rig(way, top, start, **settings).between(hand, sink)
        top.start()
        rig.estimate(H[0][:, : settings.get("antennas", 8)])
        return rig, hand, sink

    return build


def warned(report, *parts):
    return any(all(part in text for part in parts) for text in report["warnings"])


@pytest.mark.parametrize("bits_a_symbol", [1, 2])
def test_stock_ofdm_packets_reach_both_users(way, top, start, bits_a_symbol):
    payloads, length = RNG.integers(0, 256, (2, 40, 96), np.uint8), "packet_length"
    users, antennas = blocks.streams_to_vector(8, 2), blocks.vector_to_streams(8, 8)
    rig = Rig(way, top, start, input_level="auto", mute_silence=True).between(users, antennas)
    air, sinks = blocks.multiply_matrix_cc(H[0].tolist()), [blocks.vector_sink_b() for _ in range(2)]
    for antenna in range(8):
        top.connect((antennas, antenna), (air, antenna))
    for user, (data, sink) in enumerate(zip(payloads, sinks, strict=True)):
        packets = blocks.stream_to_tagged_stream(1, 1, 96, length)
        # Even on a plain wire, ofdm_rx misses one in ten of the packets that follow each other with no pause.
        pause = digital.burst_shaper_cc([], 0, 500, False, length)
        modulator = digital.ofdm_tx(bps_payload=bits_a_symbol)
        source = blocks.vector_source_b([*data.ravel(), *data[0]])  # one more pushes the fortieth through the filters
        top.connect(source, packets, modulator, pause, (users, user))
        model = channels.channel_model(noise_voltage=0.02, frequency_offset=1e-4, taps=[1, 0.2j], noise_seed=user + 1)
        top.connect((air, user), blocks.tag_gate(8), model, digital.ofdm_rx(bps_payload=bits_a_symbol), sink)
    top.start()
    rig.estimate(H[0])
    wait_until(lambda: all(len(sink.data()) >= payloads[0].size for sink in sinks))
    np.testing.assert_array_equal([np.reshape(sink.data(), (-1, 96))[:40] for sink in sinks], payloads)
    assert not warned(rig.end(), "input level")


def test_a_wrong_level_is_named_at_once_and_a_stated_one_undone(fed, capfd):
    rig, hand, sink = fed()
    hand.give(12 * S)
    collected(sink, 3000)
    text = wait_until(lambda: [text for text in rig.report().get("warnings", []) if "input's RMS" in text])[0]
    assert float(text.partition("measured at ")[2].partition(",")[0]) == pytest.approx(12, rel=0.1)
    rig.command(input_level=12.0)
    wait_until(lambda: rig.report().get("input.level") == 12)
    hand.give(12 * S)
    assert nearly(collected(sink, 6000)[3000:], offline(S))
    assert not warned(rig.end(), "input's RMS")
    assert "input's RMS" in (rig.log if rig.way == "serve" else "".join(capfd.readouterr()))


@pytest.mark.parametrize("marked_by", ["flags", "length", "silence"])
def test_auto_ignores_silence_and_holds_its_level_through_a_burst(fed, marked_by):
    _, hand, sink = fed(input_level="auto", mute_silence=True, bits="inf")
    burst = S[:1000] * np.linspace(0.5, 1.5, 1000)[:, None]
    tags = {"flags": [(500, "tx_sob"), (1499, "tx_eob")], "length": [(500, "packet_len", 1000)], "silence": []}
    for level in (12, 0.01):
        hand.give(np.concatenate([0 * S[:500], level * burst, 0 * S[:500]]), *tags[marked_by])
    expected = offline(burst / np.sqrt(np.mean(abs(burst) ** 2)), bits="inf")
    for part in collected(sink, 4000).reshape(2, 2000, 8):
        np.testing.assert_allclose(part[500:1500], expected, atol=1e-4)
        assert not part[:500].any() and not part[1500:].any()


@pytest.mark.parametrize("mutes", [False, True], ids=["carrier", "muted"])
def test_silence_is_muted_or_warned_of(fed, mutes):
    rig, hand, sink = fed(bits=1, **{"mute_silence": True} if mutes else {})
    hand.give(np.concatenate([S[:1000], 0 * S[:1000], S[1000:2000]]))
    tx, report = collected(sink, 3000), rig.end()
    np.testing.assert_array_equal(np.delete(tx, slice(1000, 2000), axis=0), offline(S[:2000], bits=1))
    assert (abs(tx[1000:2000]) ** 2).sum(axis=1).mean() == pytest.approx(0 if mutes else 2)  # Nu is full power
    assert report["dac.silent_samples"] == 1000
    assert warned(report, "carrier", "100.00%", "mute-silence") != mutes
    assert not warned(report, "output power")


@pytest.mark.parametrize("settings", [{}, OFDM], ids=["narrowband", "ofdm"])
def test_nan_never_goes_out(way, fed, settings):
    rig, hand, sink = fed(**settings)
    each = 1096 if settings else 300
    hand.give(S[:300])
    collected(sink, each)
    spoilt = S[300:900].copy()
    spoilt[:300, 1], spoilt[400, 0] = np.nan, np.inf
    hand.give(spoilt)
    if way == "serve":  # it skips the whole message
        wait_until(lambda: rig.report().get("stream.lost_samples") == 600)
        assert len(sink.data()) == 8 * each
        return
    tx = collected(sink, 3 * each)
    assert np.isfinite(tx).all() and not tx[each : 2 * each].any()
    assert (~tx[2 * each :].any(axis=1)).sum() == (0 if settings else 1)
    assert rig.entry.report()["input"]["invalid_samples"] == 301
    assert warned(rig.end(), "NaN") and not warned(rig.end(), "carrier")


@pytest.mark.parametrize("settings", [{}, OFDM], ids=["narrowband", "ofdm"])
@pytest.mark.parametrize("marked_by", ["flags", "length"])
def test_an_untimed_estimate_waits_for_the_end_of_the_burst(fed, settings, marked_by):
    rig, hand, sink = fed(**settings)
    each, is_flagged = 1096 if settings else 300, marked_by == "flags"
    hand.give(S[:300], (0, "tx_sob") if is_flagged else (0, "packet_len", 900))
    collected(sink, each)
    rig.estimate(H[1])
    hand.give(S[300:1500], *[(599, "tx_eob"), (600, "tx_sob")] * is_flagged)
    expected = [offline(S[:900], H[0], **settings), offline(S[900:1500], H[1], **settings)]
    assert nearly(collected(sink, 5 * each), np.concatenate(expected))


def test_an_ofdm_burst_is_padded_and_its_tags_fit(fed):
    rig, hand, sink = fed(**OFDM)
    for start, size in ((0, 600), (600, 700), (1300, 1)):
        hand.give(S[start : start + size], (0, "tx_sob"), (0, "packet_len", size), (size - 1, "tx_eob"))
    padded = np.zeros((1800, 2), np.complex64)
    padded[:1300], padded[1500] = S[:1300], S[1300]
    assert nearly(collected(sink, 6 * 1096), offline(padded, **OFDM))
    expected = []
    for first, length in ((0, 2192), (2192, 3288), (5480, 1096)):  # an lte5 symbol is 2 × (512 + 36) samples
        expected += [(first, "packet_len", length), (first, "tx_sob", True), (first + length - 1, "tx_eob", True)]
    assert tags_of(sink) == sorted(expected)
    assert rig.end()["stream.lost_samples"] == 0


def test_a_timed_estimate_counts_the_senders_samples_and_not_the_padding(way, fed):
    rig, hand, sink = fed(**OFDM)
    rig.estimate(H[1], sample_index=600 if way == "blocks" else 301)  # the separate blocks do count it
    hand.give(S[:601], (0, "packet_len", 301), (301, "packet_len", 300))
    first = np.concatenate([S[:301], 0 * S[:299]])
    assert nearly(
        collected(sink, 3 * 1096), np.concatenate([offline(first, **OFDM), offline(S[301:601], H[1], **OFDM)])
    )


@pytest.mark.parametrize("full_scale", [None, 4.0, 1.2])
def test_floats_are_fitted_to_a_radio_or_warned_of(way, fed, full_scale):
    rig, hand, sink = fed(antennas=2, **{"full_scale": full_scale} if full_scale else {})
    hand.give(S)
    levels = offline(S, H[0][:, :2]).view(np.float32)
    found, report = collected(sink, 3000, 2).view(np.float32), rig.end()
    np.testing.assert_allclose(found, (levels / full_scale).clip(-1, 1) if full_scale else levels, rtol=1e-6)
    beyond = (abs(levels) > (full_scale or 1)).sum()
    assert report["serve.saturated" if way == "serve" else "output.saturated"] == beyond
    assert warned(report, "--full-scale") == (beyond > 0) == (full_scale != 4)


def test_a_command_says_from_which_sample_it_holds(fed):
    rig, hand, sink = fed()
    hand.give(S[:1000])
    collected(sink, 1000)
    rig.command(bits=99)
    assert "1 to 16" in wait_until(lambda: rig.report().get("command.error"))
    rig.command(bits=5)
    wait_until(lambda: rig.report().get("command.accepted"))
    rig.estimate(H[0])  # the separate blocks' new precoder is then in place
    hand.give(S[1000:])
    assert rig.report()["command.sample"] == 1000
    np.testing.assert_array_equal(collected(sink, 3000), np.concatenate([offline(S[:1000]), offline(S[1000:], bits=5)]))


def test_a_dead_link_says_what_it_waits_for(way, top, start):
    hand, sink = Hand(2), blocks.vector_sink_c(8)
    rig = Rig(way, top, start).between(hand, sink)
    top.start()
    hand.give(S)
    wait_until(lambda: warned({"warnings": []} | rig.report(), "waiting for the first"))
    lone = H[0] * [[1], [0]]
    for _ in range(3):
        rig.estimate(lone)
    wait_until(lambda: warned({"warnings": []} | rig.report(), "estimates have stopped"))
    report = rig.end()
    assert warned(report, "user 1 got no power") and not warned(report, "waiting for the first")
    assert report["estimates.age_s"] > 1
