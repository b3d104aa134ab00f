"""The blocks that close the loop, under GNU Radio's scheduler."""

import numpy as np
import pytest
from airs import direction_error, qpsk, through
from gr_cqa.blocks import Sounding, UserPilots
from gr_cqa.flowgraphs.wire.pdu import stated_error
from reference import complex_normal
from support import emulate, need_gnuradio, wait_until

need_gnuradio()

import pmt  # noqa: E402
from gnuradio import blocks, channels  # noqa: E402
from gr_cqa.grc import native  # noqa: E402
from gr_cqa.grc.runtime.messages import decoded  # noqa: E402


def source(samples, repeats=False):
    return blocks.vector_source_c(samples.astype(np.complex64).ravel(), repeats, samples.shape[1])


def messages(debug):
    return [np.array(pmt.to_python(pmt.cdr(debug.get_message(i)))) for i in range(debug.num_messages())]


def stock_air(top, tx, channel, noise):
    """Returns the block whose output is what the users get."""
    streams, antennas = channel.shape
    apart, matrix = blocks.vector_to_streams(8, antennas), blocks.multiply_matrix_cc(channel.tolist())
    late, together = blocks.delay(8 * streams, 500), blocks.streams_to_vector(8, streams)
    top.connect(tx, apart)
    for antenna in range(antennas):
        top.connect((apart, antenna), (matrix, antenna))
    for stream in range(streams):
        top.connect(
            (matrix, stream), channels.channel_model(noise**0.5, 6e-4, noise_seed=stream + 1), (together, stream)
        )
    top.connect(together, late)
    return late


def test_a_narrowband_loop_delivers_every_symbol_to_a_two_antenna_user(top, rng):
    link = {"antennas": 8, "users": 2, "user_antennas": 2, "sounding_period": 4096}
    design = {"bits": 4, "quantizer": "shaped", "precoder": "rbd-aware", "snr_db": 25}
    symbols, channel = qpsk(rng, 70_400, 4), complex_normal(rng, 4, 8)
    channel /= np.sqrt(np.mean(abs(channel) ** 2))
    station, estimator = native("SoundingStation", **link, **design), native("Estimator", **link)
    equaliser, frames = native("Equaliser", user=1, **link), blocks.message_debug()
    probe = native("ReceiverProbe", users=2, modulation="qpsk")
    top.connect(source(symbols), station)
    air = stock_air(top, station, channel, 4 * 10**-2.5)
    for listener in (estimator, equaliser, (probe, 1)):
        top.connect(air, listener)
    top.connect((station, 1), (probe, 0))
    top.msg_connect(estimator, "estimate", station, "csi")
    top.msg_connect(equaliser, "symbols", frames, "store")
    top.start()
    wait_until(lambda: not probe.is_running and not equaliser.is_running and frames.num_messages() >= 19)
    np.save("h.npy", channel)
    ideal = emulate(channel="h.npy", modulation="qpsk", **design)["sum_rate"]["measured"]
    report = probe.report()
    assert report["sum_rate"]["measured"] == pytest.approx(ideal, rel=0.03) and report["probe"]["ber"] == 0
    assert not report["warnings"] and not station.report()["estimates"]["late"]
    found = np.concatenate(messages(frames)).reshape(-1, 2)
    assert (np.sign(found.real) == np.sign(symbols[: len(found), 2:].real)).all()


def test_uplink_estimates_are_calibrated_by_the_file_that_the_calibrator_wrote(top, rng):
    link, chains = {"antennas": 8, "users": 2, "user_antennas": 1}, np.exp(2j * np.pi * rng.random(8))
    reference, users = complex_normal(rng, 2, 8), complex_normal(rng, 2, 8)

    def heard(channel):
        x = Sounding(users=2, user_antennas=1)(x=np.zeros((4000, channel.shape[1])))["x"]
        return source(through(rng, x, channel, 1e-4, 100, 2e-4), repeats=True)

    down, up = native("Estimator", **link), native("UplinkEstimator", **link)
    calibrator = native("Calibrator", save_calibration="c.npy", **link)
    top.connect(heard(reference * chains), down)
    top.connect(heard(reference.T), up)
    top.msg_connect(down, "estimate", calibrator, "downlink")
    top.msg_connect(up, "estimate", calibrator, "uplink")
    top.start()
    wait_until(lambda: calibrator.report().get("calibration", {}).get("measurements"))
    top.stop(), top.wait()
    top.msg_disconnect(down, "estimate", calibrator, "downlink")
    top.msg_disconnect(up, "estimate", calibrator, "uplink")
    top.disconnect_all()
    estimator, feed = native("UplinkEstimator", calibration="c.npy", **link), native("ChannelFeed", **link)
    debug = blocks.message_debug()
    top.connect(heard(users.T), estimator)
    top.msg_connect(estimator, "estimate", feed, "csi")
    top.msg_connect(feed, "estimate", debug, "store")
    top.start()
    wait_until(debug.num_messages)
    assert direction_error(messages(debug)[0].reshape(2, 8), users * chains) < 1e-4
    variance = stated_error(decoded(debug.get_message(0)).car)
    assert variance == pytest.approx(1e-4 / 0.95**2 / 256 / np.mean(abs(users) ** 2), rel=0.15)


def test_the_separate_blocks_write_the_same_frame(top):
    link = {"antennas": 8, "users": 2, "user_antennas": 1}
    sink = blocks.vector_sink_c(8)
    top.connect(source(np.zeros((20_000, 8))), native("Sounding", **link), sink)
    top.run()
    np.testing.assert_array_equal(np.reshape(sink.data(), (-1, 8)), Sounding(**link)(x=np.zeros((20_000, 8)))["x"])


@pytest.mark.parametrize("quantizer", ["nearest", "squid"])
def test_a_separate_dac_that_would_bend_the_pilots_says_so(top, rng, quantizer):
    link = {"antennas": 8, "users": 2}
    dac = native("Dac", **link, bits=1, quantizer=quantizer)
    for port, matrix in (("precoder", np.eye(8, 4)), ("estimate", np.eye(4, 8))):
        pdu = pmt.cons(pmt.make_dict(), pmt.init_c64vector(32, matrix.astype(complex).ravel()))
        dac._post(pmt.intern(port), pdu)
    top.connect(source(complex_normal(rng, 2000, 8)), native("Sounding", **link), dac, blocks.null_sink(64))
    top.start()
    wait_until(lambda: dac.block.position)
    assert ("pilots_not_spared" in dac.report()["warning_codes"]) == (quantizer != "nearest")


def test_a_spoilt_frame_has_a_plain_key_in_its_pdu(top, rng):
    link = {"antennas": 1, "users": 1, "user_antennas": 1, "sounding_period": 2000}
    sent = Sounding(**link)(x=UserPilots(**link)(symbols=qpsk(rng, 7000, 1))["symbols"])["x"]
    received = np.delete(sent + 0.03 * complex_normal(rng, 7000, 1), slice(3000, 3100), axis=0)
    equaliser, frames = native("Equaliser", **link), blocks.message_debug()
    top.connect(source(received), equaliser)
    top.msg_connect(equaliser, "symbols", frames, "store")
    top.start()
    wait_until(lambda: frames.num_messages() >= 3)
    marks = [pmt.dict_ref(pmt.car(frames.get_message(i)), pmt.intern("spoilt"), pmt.PMT_NIL) for i in range(3)]
    assert list(map(pmt.to_bool, marks)) == [False, True, False]
