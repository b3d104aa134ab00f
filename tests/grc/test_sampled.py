"""Sampled waveforms over multipath in GNU Radio, through `cqa serve` and the Base Station block alike."""

import numpy as np
import pytest
from multipath import FROM_PATHS, LTE_BAND, RATE, band_noise, draw_taps, response_at
from reference import complex_normal
from support import need_gnuradio, tap, wait_until

need_gnuradio()

from gnuradio import analog, blocks, digital, filter  # noqa: E402
from gr_cqa.grc import native  # noqa: E402
from rigs import Hand, Rig, collected, run_to_the_end, tags_of  # noqa: E402

both_ways = pytest.mark.parametrize("way", ["serve", "station"])
LIVE = {"waveform": "sampled", "sample_rate": RATE, "csi_points": 64, "subcarrier_spacing": RATE / 64}


def points(taps):
    return response_at(taps, (np.arange(64) - 32) / 64).astype(np.complex64)


def packets_received(way, top, start, taps, estimate, **settings):
    """How many of 40 packets from a stock `ofdm_tx` each user's stock `ofdm_rx` gives."""
    payloads, length = np.random.default_rng(1).integers(0, 256, (2, 40, 96), np.uint8), "packet_length"
    users, antennas, sent = blocks.streams_to_vector(8, 2), blocks.vector_to_streams(8, 8), blocks.vector_sink_c(8)
    rig = Rig(way, top, start, input_level="auto", mute_silence=True, bits=4, **settings).between(users, antennas)
    top.connect(rig.exit, sent)
    sinks = [blocks.vector_sink_b() for _ in range(2)]
    for user, (data, sink) in enumerate(zip(payloads, sinks, strict=True)):
        source = blocks.vector_source_b([*data.ravel(), *[0] * 96 * 3])  # more, to push the last through the filters
        packets, pause = (
            blocks.stream_to_tagged_stream(1, 1, 96, length),
            digital.burst_shaper_cc([], 0, 500, False, length),
        )
        top.connect(source, packets, digital.ofdm_tx(bps_payload=2), pause, (users, user))
        air = blocks.add_cc()
        for antenna in range(8):
            top.connect((antennas, antenna), filter.fir_filter_ccc(1, taps[:, user, antenna].tolist()), (air, antenna))
        top.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 0.02, user + 1), (air, 8))
        top.connect(air, blocks.tag_gate(8), digital.ofdm_rx(bps_payload=2), sink)
    top.start()
    rig.estimate(estimate)

    def counts():
        found = (
            {bytes(row) for row in np.reshape(sink.data()[: len(sink.data()) // 96 * 96], (-1, 96)).astype(np.uint8)}
            for sink in sinks
        )
        return [sum(bytes(row) in got for row in data) for got, data in zip(found, payloads, strict=True)]

    return rig, sent, counts


@both_ways
@pytest.mark.parametrize("quantizer", ["nearest", "shaped"])
def test_stock_ofdm_packets_reach_both_users_over_multipath(way, top, start, rng, quantizer):
    taps = draw_taps(rng, 2, 8, 6)
    rig, _, counts = packets_received(way, top, start, taps, points(taps), quantizer=quantizer, **LIVE)
    wait_until(lambda: counts() == [40, 40])
    assert rig.end()["sampled.band_share"] == pytest.approx(53 / 64, abs=0.04)


def test_the_flat_precoder_fails_over_that_multipath(top, start, rng):
    taps = draw_taps(rng, 2, 8, 6)
    _, sent, counts = packets_received("station", top, start, taps, taps.sum(axis=0).astype(np.complex64))
    wait_until(lambda: len(sent.data()) >= 8 * 43 * 1000)
    top.stop()
    top.wait()
    assert max(counts()) < 10


@both_ways
@pytest.mark.parametrize("times", [1, 2])
@pytest.mark.parametrize("marked_by", ["flags", "length"])
def test_tags_move_with_the_delay_and_a_burst_ends_after_its_tail(way, top, start, rng, marked_by, times):
    taps, burst, hand, sink = draw_taps(rng, 2, 8), band_noise(rng, 1000, 2), Hand(2), blocks.vector_sink_c(8)
    rig = Rig(way, top, start, bits="inf", oversampling=times, bandwidth=LTE_BAND, **LIVE).between(hand, sink)
    top.start()
    rig.estimate(points(taps))
    marks = [(0, "tx_sob"), (999, "tx_eob")] if marked_by == "flags" else [(0, "packet_len", 1000)]
    for _ in range(2):
        hand.give(burst, *marks, (400, "mine"))
    delay = wait_until(lambda: rig.report().get("stream.delay_samples"))
    padding = wait_until(
        lambda: (
            (report := rig.report())["stream.samples"] > 2000 + 1.5 * delay / times and report["input.padded_samples"]
        )
    )
    length = times * (1000 + padding // 2)
    first, second = collected(sink, 2 * length).reshape(2, length, 8)
    np.testing.assert_allclose(first, second, atol=1e-3)
    assert not first[-1].any() and (abs(first) ** 2).sum() == pytest.approx(times * (abs(burst) ** 2).sum(), rel=0.03)
    own = (
        [(delay, "tx_sob", True), (length - 1, "tx_eob", True)] if marked_by == "flags" else [(0, "packet_len", length)]
    )
    own = sorted([*own, (delay + 400 * times, "mine", True)])
    assert sorted(tags_of(sink)) == [(offset + at, *rest) for at in (0, length) for offset, *rest in own]


def test_the_emulator_block_is_a_run_on_the_stream(top, rng):
    draw_taps(rng, 2, 8)
    np.save("s.npy", sent := band_noise(rng, 30000, 2))
    same = FROM_PATHS | {"bits": 2, "quantizer": "shaped", "oversampling": 2, "antennas": 8, "users": 2}
    emulator, sink, rates = (
        native("Emulator", rate_stream=True, **same),
        blocks.vector_sink_c(2),
        blocks.vector_sink_f(),
    )
    top.connect(blocks.vector_source_c(sent.ravel(), False, 2), emulator, sink)
    top.connect((emulator, 1), rates)
    run_to_the_end(top)
    report = emulator.report()
    _, offline = tap("air.received", symbols="s.npy", **same)
    assert len(sink.data()) == 2 * 60000 and report["stream"]["delay_samples"] > 0
    assert report["sum_rate"]["measured"] == pytest.approx(offline["sum_rate"]["measured"], rel=0.02)
    assert report["probe"]["tx_evm_percent"] == pytest.approx(offline["probe"]["tx_evm_percent"], rel=0.1)


def test_the_receiver_probe_block_measures_a_sampled_waveform(top, rng):
    sent = band_noise(rng, 60000, 1)
    heard = np.roll(sent, 321) + (0.01 * RATE / LTE_BAND) ** 0.5 * complex_normal(rng, 60000, 1)
    probe = native("ReceiverProbe", waveform="sampled", users=1, user_antennas=1)
    for port, samples in enumerate((sent, heard)):
        top.connect(blocks.vector_source_c(samples.ravel()), (probe, port))
    run_to_the_end(top)
    assert probe.report()["sum_rate"]["measured"] == pytest.approx(np.log2(101), rel=0.02)
