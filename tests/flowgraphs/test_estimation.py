"""Pilots in the emulator, and the way of their error variance to the blocks that design."""

import numpy as np
import pytest
from gr_cqa.blocks import Allocator, ChannelFeed, ChannelSource, Dac, InputError, OfdmChannel, Precoder, Updates
from gr_cqa.flowgraphs.wire import pmt
from gr_cqa.flowgraphs.wire.frames import WireError
from gr_cqa.flowgraphs.wire.pdu import read_pdu, stated_error
from reference import complex_normal
from support import emulate

GRID = {"fft_size": 128, "subcarriers": 72, "cyclic_prefix": 9}


@pytest.mark.parametrize("settings", [{}, {"precoder": "rbd-aware", "quantizer": "shaped", "bits": 2}])
def test_16_uplink_pilots_at_0_db_are_an_error_of_a_sixteenth(settings):
    piloted = emulate(samples=2**17, estimation="uplink", pilot_length=16, pilot_snr_db=0, **settings)
    rate = emulate(samples=2**17, csi_error=0.0625, **settings)["sum_rate"]
    assert piloted["sum_rate"]["measured"] == pytest.approx(rate["measured"], rel=0.005)
    assert piloted["sum_rate"]["net"] == pytest.approx(piloted["sum_rate"]["measured"] * (1 - 16 / 1024))
    assert rate["net"] == rate["measured"] < 0.95 * emulate(**settings)["sum_rate"]["measured"]


@pytest.mark.parametrize(
    ("settings", "variance"),
    [
        ({"estimation": "uplink", "pilot_length": 21, "pilot_snr_db": 3}, 10**-0.3 / 21),
        ({"estimation": "downlink", "pilot_snr_db": -5}, 10**0.5 / 64),
        ({"estimation": "uplink", "reciprocity_error": 0.02, "csi_error": 0.0}, 0.1 / 16 + 0.02),
    ],
)
def test_the_error_is_the_closed_form(settings, variance):
    channel = ChannelSource(**settings)(200 * 1024)
    assert np.mean(abs(channel["estimate"].value - channel["truth"].value) ** 2) == pytest.approx(variance, rel=0.03)
    assert channel["estimate"].extra["error_variance"].mean() == pytest.approx(variance, rel=0.01)


@pytest.mark.parametrize("estimation", ["uplink", "downlink"])
def test_under_ofdm_smoothing_beats_the_closed_form(estimation):
    sizes = {"antennas": 16, "users": 2, **GRID}
    found = OfdmChannel(estimation=estimation, pilot_length=16, pilot_snr_db=0, **sizes)(10 * 56 * 72)["estimate"]
    error = np.mean(abs(found.value - OfdmChannel(**sizes)(10 * 56 * 72)["estimate"].value) ** 2)
    assert error < 0.25 / 16 and found.extra["error_variance"].mean() == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize("is_ofdm", [False, True])
def test_a_stated_variance_acts_as_csi_error_does(rng, is_ofdm):
    from gr_cqa.blocks import GridPrecode, Modulator

    matrices, symbols = complex_normal(rng, 1, *[72] * is_ofdm, 4, 16), complex_normal(rng, 72 * 8, 4)

    def codes(estimate, **told):
        told |= {"bits": 2, "quantizer": "shaped", "snr_db": 20}
        beams = Precoder(precoder="rbd-aware", **told)(estimate=estimate)["beams"]
        precoder = Allocator(allocation="bussgang", **told)(beams=beams)["precoder"]
        x = symbols @ precoder.value[0].T if not is_ofdm else None
        if is_ofdm:
            grid = GridPrecode(**GRID)(grid=symbols.reshape(8, 72, 4), precoder=precoder)
            x, precoder = Modulator(**GRID)(grid=grid["x"])["x"], grid["loading"]
        return Dac(**told)(x=x, precoder=precoder, estimate=estimate)["codes"]

    stated = codes(Updates([0], matrices, error_variance=np.array([0.1])))
    np.testing.assert_array_equal(stated, codes(Updates([0], matrices), csi_error=0.1))
    assert (stated != codes(Updates([0], matrices))).mean() > 0.1


def test_the_feed_scales_the_variance_and_applies_the_calibration(rng):
    np.save("c.npy", 5 * np.array([1, 1j, -1, 1]))
    feed = ChannelFeed(antennas=4, users=1, user_antennas=1, calibration="c.npy")
    found = feed(csi=Updates([0], np.full((1, 1, 4), 1e-3), error_variance=np.array([1e-8])))["estimate"]
    assert found.value.ravel() == pytest.approx([1, 1j, -1, 1]) and found.extra["error_variance"] == pytest.approx(
        [0.01]
    )


def test_a_pdu_may_state_its_variance():
    def stated(fields):
        return stated_error(read_pdu(pmt.decode(pmt.encode(pmt.Pair(fields, np.ones(2, np.complex64)))), (1, 2))[0])

    assert stated({"error_variance": 0.25}) == 0.25 and stated({"rows": 1}) == 0
    with pytest.raises(WireError, match="error_variance"):
        stated({"error_variance": -1.0})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimation": "uplink", "pilot_length": 15}, "cannot tell 16 users' antennas apart"),
        ({"estimation": "downlink", "pilot_length": 16}, "cannot tell 64 transmit antennas apart"),
        ({"estimation": "downlink", "coherence": 64}, "nothing for data"),
        ({"estimation": "uplink", "calibration": "c.npy"}, r"a calibration is \(64\)"),
    ],
)
def test_impossible_pilots_are_refused(settings, message):
    np.save("c.npy", np.ones(8))
    with pytest.raises(InputError, match=message):
        emulate(**settings)


def test_pilot_settings_without_pilots_get_a_warning():
    assert "--pilot-length) has no effect with estimation ideal" in emulate(samples=64, pilot_length=9)["warnings"][0]


@pytest.mark.slow
def test_a_budget_weighs_the_pilots(cqa):
    flags = "--antennas 16 --users 2 --coherence 200 --estimation uplink --pilot-snr-db -10 --trials 30 --workers 1"
    budget = cqa(f"budget {flags} --pilot-length 4,32,160 --bits 4 --json").json
    longest = next(each for each in budget["candidates"] if each["pilot_length"] == 160)
    assert budget["decided_by"] == "net" and budget["choice"]["pilot_length"] == 32
    assert longest["rates"]["measured"] > budget["choice"]["rates"]["measured"]
    assert longest["sum_rate"] == pytest.approx(0.2 * longest["rates"]["measured"])
    (point,) = cqa(f"sweep {flags} --pilot-length 32 --bits 4 --json").json["points"]
    assert point["net"] == pytest.approx(budget["choice"]["sum_rate"])
