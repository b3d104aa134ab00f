"""Our own frame, through real DAC models, to the estimators and the equaliser."""

import numpy as np
import pytest
from airs import GRID, WIFI, direction_error, in_pieces, qpsk, response, row_error, through
from gr_cqa.blocks import (
    Allocator,
    Calibrator,
    Dac,
    Equaliser,
    Estimator,
    GridPrecode,
    InputError,
    Modulator,
    Precode,
    Precoder,
    Sounding,
    Updates,
    UplinkEstimator,
    UserPilots,
    calibration_factors,
)
from gr_cqa.blocks.receiver.synchronisation.signals import restretched
from reference import complex_normal

LINK = {"antennas": 8, "users": 2, "user_antennas": 1}


def joined(outputs, port):
    return Updates.join([each[port] for each in outputs])


@pytest.mark.parametrize("link", [LINK, LINK | WIFI], ids=["narrowband", "ofdm"])
@pytest.mark.parametrize("bits", [1, 2, 3, 8])
def test_dacs_change_only_the_size_of_the_pilots(link, bits):
    x = Sounding(**link)(x=np.zeros((480, 8)))["x"]
    ratios = Dac(bits=bits, input_power=0.25)(x=x)["tx"] / x
    assert np.ptp(ratios.real) < 1e-6 and abs(ratios.imag).max() < 1e-6 and 0.5 < ratios[0, 0].real * 0.95 < 1.001


@pytest.mark.parametrize("snr_db", [-5, 25])
def test_the_streaming_error_is_the_closed_form_through_one_bit_dacs(rng, snr_db):
    link = {"antennas": 16, "users": 4, "user_antennas": 1, "pilot_length": 128, "sounding_period": 1000}
    x = Sounding(**link)(x=complex_normal(rng, 20_000, 16) / 2)["x"]
    tx, channel, noise = Dac(bits=1, input_power=0.25)(x=x)["tx"], complex_normal(rng, 4, 16), 10 ** (-snr_db / 10) / 4
    delays, offsets = [10, 333, 650, 901], [1e-3, -1e-3, 0, 3e-4]
    estimator = Estimator(**link)
    found = estimator(received=through(rng, tx, channel, noise, delays, offsets))["estimate"]
    values, expected = 0.95 * found.value, 10 ** (-snr_db / 10) / 128  # one bit sends the pilots at full power
    assert len(found) >= 19 and not estimator.report()["warnings"]
    assert np.mean([row_error(each, channel) for each in values]) == pytest.approx(expected, rel=0.12)
    assert 0.95**2 * found.extra["error_variance"].mean() == pytest.approx(expected, rel=0.12)
    assert estimator.report()["estimator"]["delay"] == pytest.approx(delays, abs=0.1)


@pytest.mark.parametrize(("grid", "antennas"), [(WIFI, 8), ({"waveform": "ofdm"}, 64)], ids=["64 points", "lte5"])
def test_ofdm_sounding_survives_one_bit_and_multipath(rng, grid, antennas):
    link = LINK | grid | {"antennas": antennas}
    size, count, length = (64, 48, 80) if antennas == 8 else (1024, 300, 1096)
    x = Sounding(**link)(x=np.zeros((40 * length, antennas)))["x"]
    tx, taps = Dac(bits=1, input_power=2 / antennas)(x=x)["tx"], complex_normal(rng, 9, 2, antennas) / 3
    found = Estimator(**link)(received=through(rng, tx, taps, 0.01, [40, 1500], [6e-4, -2e-4]))["estimate"]
    truth = response(taps, size, count)
    stated = found.extra["error_variance"][0] / np.mean(abs(found.value) ** 2)
    assert len(found) == 1 and direction_error(found.value[0], truth) < min(2e-3, 2 * stated)


def test_estimates_do_not_depend_on_chunks_and_go_on_after_a_gap(rng):
    link = LINK | {"sounding_period": 2000}
    x, channel = Sounding(**link)(x=complex_normal(rng, 30_000, 8) / 2)["x"], complex_normal(rng, 2, 8)
    received = np.delete(through(rng, x, channel, 0.01, [70.5, 900], 5e-4), slice(9500, 9877), axis=0)
    whole, cut = Estimator(**link)(received=received)["estimate"], in_pieces(rng, Estimator(**link), received=received)
    np.testing.assert_array_equal(joined(cut, "estimate").value, whole.value)
    np.testing.assert_array_equal(joined(cut, "estimate").index, whole.index)
    assert len(whole) == 15 and max(direction_error(each, channel) for each in whole.value) < 1e-3


def test_a_deaf_user_is_named_and_the_others_are_served(rng):
    link = LINK | {"sounding_period": 1000}
    x, estimator = Sounding(**link)(x=np.zeros((9000, 8)))["x"], Estimator(**link)
    found = estimator(received=through(rng, x, complex_normal(rng, 2, 8) * [[1], [0]], 0.01))["estimate"]
    assert found.value[:, 0].all() and not found.value[:, 1].any() and len(found)
    assert "no preamble found at user 1" in estimator.report()["warnings"][0]


def test_another_frame_or_a_clipped_receiver_gives_no_estimate(rng):
    x = Sounding(**LINK)(x=np.zeros((40_000, 8)))["x"]
    received = through(rng, x, complex_normal(rng, 2, 8), 0.01)
    for settings, samples, warning in (
        (WIFI, received, "no preamble found"),
        ({"pilot_length": 64, "antennas": 16}, received, "no preamble found"),
        ({}, received.real.clip(-0.5, 0.5) + 1j * received.imag.clip(-0.5, 0.5), "clipped"),
    ):
        estimator = Estimator(**LINK | settings)
        assert not len(estimator(received=samples)["estimate"])
        assert warning in " ".join(estimator.report()["warnings"])


def test_overwritten_symbols_are_counted():
    block = UserPilots(**LINK)
    block(symbols=np.ones((10_000, 2)))
    assert "took the place of 1,152 samples" in block.report()["warnings"][0]


@pytest.mark.parametrize("quantizer", ["shaped", "squid"])
def test_a_steering_quantizer_leaves_the_pilots_alone(rng, quantizer):
    estimate, sounding = complex_normal(rng, 2, 8), Sounding(**LINK)(x=complex_normal(rng, 2000, 8) / 2)
    precoder = Allocator()(beams=Precoder(user_antennas=1)(estimate=estimate)["beams"])["precoder"]
    inputs = {"x": sounding["x"], "precoder": precoder, "estimate": estimate}
    steered, spared = (
        Dac(bits=1, quantizer=quantizer)(**inputs, **more)["tx"] for more in ({}, {"pilots": sounding["pilots"]})
    )
    assert np.ptp((spared / sounding["x"])[:512].real) < 1e-6 < np.ptp((steered / sounding["x"])[:512].real)
    np.testing.assert_array_equal(spared[512:], steered[512:])


@pytest.mark.parametrize("is_ofdm", [False, True])
def test_precoded_pilots_let_a_two_antenna_user_part_its_streams(rng, is_ofdm):
    period = 48 * 100 if is_ofdm else 4000
    link = {"antennas": 8, "user_antennas": [1, 2], "sounding_period": period} | (WIFI if is_ofdm else {})
    taps = complex_normal(rng, 4 if is_ofdm else 1, 3, 8) / (2 if is_ofdm else 1)
    symbols = UserPilots(**link)(symbols=qpsk(rng, 4 * period, 3))["symbols"]
    estimate = response(taps, 64, 48) if is_ofdm else taps[0]
    precoder = Allocator(allocation="equal")(beams=Precoder(user_antennas=[1, 2])(estimate=estimate)["beams"])[
        "precoder"
    ]
    if is_ofdm:
        x = Modulator(**GRID)(grid=GridPrecode(**GRID)(grid=symbols.reshape(-1, 48, 3), precoder=precoder)["x"])["x"]
    else:
        x = Precode()(symbols=symbols, precoder=precoder)["x"]
    received = through(rng, Sounding(**link)(x=x)["x"], taps, 1e-3, [5, 801.5, 801.5], [0, 9e-4, 9e-4])
    frames = joined(in_pieces(rng, Equaliser(user=1, **link), received=received[:, 1:]), "symbols").value
    sent = symbols.reshape(4, period, 3)[:, -frames.shape[1] :, 1:]
    evm = np.sqrt(np.mean(abs(frames - sent) ** 2, axis=(1, 2)))
    assert evm[0] < 0.2 and evm[1:].max() < 0.05


@pytest.mark.parametrize("is_ofdm", [False, True])
def test_calibrated_uplink_pilots_give_the_downlink(rng, is_ofdm):
    link, noise = LINK | (WIFI if is_ofdm else {}), 1e-4
    sending, hearing = (np.exp(2j * np.pi * rng.random(8)) * rng.uniform(0.7, 1.3, 8) for _ in range(2))
    silence = [np.zeros((3200, width)) for width in (8, 2)]

    def estimates(air, **settings):
        down = through(rng, Sounding(**link)(x=silence[0])["x"], air * sending, noise, [20, 300], [2e-4, -5e-4])
        up = through(rng, Sounding(**link)(x=silence[1])["x"], (air * hearing).swapaxes(1, 2), noise, 77, 3e-4)
        return Estimator(**link)(received=down)["estimate"], UplinkEstimator(**link, **settings)(received=up)[
            "estimate"
        ]

    reference, users = (complex_normal(rng, 3 if is_ofdm else 1, 2, 8) for _ in range(2))
    calibrator, (downlink, uplink) = Calibrator(save_calibration="c.npy"), estimates(reference)
    calibrator(downlink=downlink, uplink=uplink)
    assert calibrator.report()["calibration"]["misfit"] < 1e-3 and np.load("c.npy").shape == (48, 8)[not is_ofdm :]
    truth = response(users * sending, 64, 48) if is_ofdm else users[0] * sending
    assert direction_error(estimates(users, calibration="c.npy")[1].value[0], truth) < 1e-3
    assert direction_error(estimates(users)[1].value[0], truth) > 0.3


def test_calibration_factors_are_the_ratio_of_the_chains(rng):
    factors, uplink = complex_normal(rng, 16), complex_normal(rng, 3, 16)
    found = calibration_factors(complex_normal(rng, 3, 1) * uplink * factors, uplink)
    assert direction_error(found, factors) < 1e-12 and np.mean(abs(found) ** 2) == pytest.approx(1)
    for downlink, message in ((uplink.T, "a row for each"), (uplink * (np.arange(16) != 5), "antenna 5 was not heard")):
        with pytest.raises(InputError, match=message):
            calibration_factors(downlink, uplink)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pilot_length": 8}, "cannot tell 8"),
        ({"sounding_period": 500}, "alone take 576"),
        (WIFI | {"pilot_length": 3}, "multiple of 8"),
    ],
)
def test_a_frame_that_cannot_work_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Sounding(**LINK | settings)(x=np.zeros((10, 8)))


def test_a_quiet_user_is_named_at_once_and_holds_no_estimate_up(rng):
    link = LINK | {"sounding_period": 8000}
    x, channel = Sounding(**link)(x=np.zeros((16 * 8000, 8)))["x"], complex_normal(rng, 2, 8)
    received = through(rng, x, channel, 0, [100, 300])
    received[3 * 8000 :, 1] = np.roll(received[:, 1], 5000)[3 * 8000 :]  # it comes back at another time
    received[3 * 8000 : 9 * 8000, 1] = 0
    received += 0.1 * complex_normal(rng, *received.shape)
    estimator, counts, warnings = Estimator(**link), [], []
    for frame in range(16):
        counts.append(len(estimator(received=received[frame * 8000 :][:8000])["estimate"]))
        warnings.append(" ".join(estimator.urgent_warnings()))
    assert counts[:3] == [1] * 3 and counts[4:9] == [1] * 5 and counts[13:] == [1] * 3
    assert all("no preamble found at user 1" in each for each in warnings[3:9]) and not any(
        warnings[:3] + warnings[13:]
    )
    figures = estimator.report()["estimator"]
    assert figures["missed_frames"][0] == 0 and 6 <= figures["missed_frames"][1] <= 10
    assert figures["delay"] == pytest.approx([100, 5300], abs=0.1)
    whole, cut = Estimator(**link)(received=received)["estimate"], in_pieces(rng, Estimator(**link), received=received)
    np.testing.assert_array_equal(joined(cut, "estimate").value, whole.value)
    np.testing.assert_array_equal(joined(cut, "estimate").index, whole.index)


def test_skipped_frames_are_counted_and_pilots_across_the_seam_are_not_used(rng):
    link = LINK | {"sounding_period": 2000}
    x, channel = Sounding(**link)(x=np.zeros((20_000, 8)))["x"], complex_normal(rng, 2, 8)
    received, estimator = through(rng, x, channel, 0.01, 50, 4.1e-4, tail=0), Estimator(**link)
    before = estimator(received=received[:4430])["estimate"]
    estimator.skip(3 * 2000)
    after = estimator(received=received[10_430:])["estimate"]
    report = estimator.report()
    assert (len(before), len(after), report["estimator"]["skipped_frames"]) == (2, 4, 4) and not report["warnings"]
    assert max(direction_error(each, channel) for each in after.value) < 1e-3
    with pytest.raises(InputError, match="whole frames of 2,000"):
        estimator.skip(100)


@pytest.mark.parametrize("link", [LINK | {"sounding_period": 1000}, LINK | WIFI | {"sounding_period": 48 * 30}])
def test_a_locked_estimator_follows_a_channel_and_a_carrier_that_jump(rng, link):
    is_ofdm, period = "waveform" in link, 2400 if "waveform" in link else 1000
    x, parts, truths = Sounding(**link)(x=np.zeros((period, 8)))["x"], [], []
    for frame in range(12):
        if frame % 2 == 0:
            taps, offset = complex_normal(rng, 6 if is_ofdm else 1, 2, 8), rng.uniform(-4e-3, 4e-3)
        parts.append(through(rng, x, taps, 1e-3, 20 + frame // 4, offset)[:period])
        truths.append(response(taps, 64, 48) if is_ofdm else taps[0])
    found = Estimator(**link)(received=np.concatenate(parts))["estimate"]
    assert len(found) == 12 and max(map(direction_error, found.value, truths)) < 1e-4


def test_once_frames_show_the_sample_clock_it_no_longer_spoils_long_pilots(rng):
    link = {"antennas": 16, "users": 1, "user_antennas": 1, "sounding_period": 48 * 50} | WIFI
    x, taps = Sounding(**link)(x=np.zeros((6 * 4000, 16)))["x"], complex_normal(rng, 1, 1, 16)
    stretched = restretched(through(rng, x, taps, 0, 100), 0.3, 1 + 1e-4, 25_000)
    found = Estimator(**link)(received=stretched + 0.01 * complex_normal(rng, 25_000, 1))["estimate"]
    errors = [direction_error(each, response(taps, 64, 48)) for each in found.value]
    assert len(errors) == 6 and max(errors[3:]) < 2e-5 and errors[0] > 1e-4


def test_after_a_pause_the_first_estimate_waits_for_every_user(rng):
    link, channels = LINK | {"sounding_period": 2000}, complex_normal(rng, 2, 2, 8)
    x = Sounding(**link)(x=np.zeros((6000, 8)))["x"]
    received = np.concatenate([through(rng, x, each, 0.01, [10, 800], tail=9000) for each in channels])
    found = Estimator(**link)(received=received)["estimate"].value
    assert len(found) == 6 and max(map(direction_error, found, np.repeat(channels, 3, axis=0))) < 1e-3
