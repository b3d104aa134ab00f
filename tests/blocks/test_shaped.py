"""What shaping the error, and rbd-aware, must deliver."""

import numpy as np
import pytest
from gr_cqa.blocks import Signal, Transmitter
from reference import complex_normal
from support import emulate, shared, tap

BEST = {"precoder": "rbd-aware", "quantizer": "shaped"}


def measured(**settings):
    return emulate(**settings)["sum_rate"]["measured"]


@pytest.mark.parametrize("bits", [2, 3, 4])
def test_it_saves_a_bit_on_rayleigh_channels(bits):
    assert measured(snr_db=15, bits=bits, **BEST) >= measured(snr_db=15, bits=bits + 1)


def test_one_bit():
    report = emulate(snr_db=15, bits=1, **BEST)
    assert report["sum_rate"]["measured"] >= 58
    assert report["sum_rate"]["paper"] is report["sum_rate"]["bussgang"] is None


def test_it_saves_two_bits_on_a_quadriga_channel():
    channel = {"channel": shared("channels/quadriga_uma_close.mat"), "axes": "user,rx,tx,freq", "snr_db": 15}
    assert measured(bits=2, **channel, **BEST) >= measured(bits=4, **channel)


@pytest.mark.slow
@pytest.mark.parametrize("precoder", ["bd", "rbd-aware"])
@pytest.mark.parametrize("system", [{}, {"antennas": 16}], ids=["64x16", "square"])
@pytest.mark.parametrize("snr_db", [-10, 10, 30])
def test_it_is_never_much_worse_than_the_nearest_level(precoder, system, snr_db):
    for bits in (1, 2, 5):
        for csi_error in (0, 0.16):
            settings = {"precoder": precoder, "snr_db": snr_db, "bits": bits, "csi_error": csi_error, **system}
            assert measured(quantizer="shaped", **settings) >= 0.99 * measured(**settings)


@pytest.mark.parametrize("bank", [{"bits": 1}, {"bits": 3}, {"bits": [1, 4] * 32}, {"bits": 2, "gamma": 0.3}])
def test_the_output_is_on_the_dacs_levels_and_meets_the_power_limit(rng, bank):
    np.save("h.npy", complex_normal(rng, 16, 64))
    tx, report = tap("dac.tx", channel="h.npy", snr_db=20, samples=40_000, **BEST, **bank)
    codes = tx.real / (report["dac"]["alpha"] * np.array(report["dac"]["gamma"])) - 0.5
    np.testing.assert_allclose(codes, np.round(codes), atol=1e-4)
    assert (abs(codes + 0.5) < 2.0 ** (np.array(bank["bits"]) - 1)).all()
    assert (abs(tx) ** 2).sum(axis=1).mean() == pytest.approx(16, rel=0.01)


def test_it_sees_only_the_estimate():
    settings = {"bits": 2, "quantizer": "shaped", "csi_error": 0.1, "snr_db": 15}
    ports = {"x": "symbols.symbols", "precoder": "allocator.precoder", "estimate": "channel.estimate"}
    inputs = {
        k: tap(port, kind="samples" if k == "x" else "updates", samples=3000, **settings)[0]
        for k, port in ports.items()
    }
    alone = Transmitter(**settings)
    alone.prepare(**{k: Signal(getattr(v, "value", v).shape[1:], users=(2,) * 8) for k, v in inputs.items()})
    alone.start()
    np.testing.assert_array_equal(alone(**inputs)["codes"], tap("dac.codes", samples=3000, **settings)[0])


def test_refining_raises_the_rate():
    assert measured(snr_db=15, bits=1, refine=2, **BEST) > 1.01 * measured(snr_db=15, bits=1, **BEST)


@pytest.mark.parametrize(("system", "gain"), [({}, 1), ({"users": 16}, 1.1), ({"antennas": 16}, 1.4)])
def test_rbd_aware_beats_rbd(system, gain):
    settings = {"bits": 1, "snr_db": 15, **system}
    assert measured(precoder="rbd-aware", **settings) > gain * measured(precoder="rbd", **settings)


@pytest.mark.slow
def test_squid_loses_about_3_db_and_shaping_is_within_1_db_of_it():
    def ber(snr_db, **dac):
        system = {"antennas": 128, "users": 16, "user_antennas": 1, "precoder": "zf", "allocation": "equal"}
        return emulate(modulation="qpsk", snr_db=snr_db, samples=16384, **system, **dac)["probe"]["ber"]

    squid = ber(4, bits=1, quantizer="squid")
    assert ber(2, bits="inf") < squid < ber(0.5, bits="inf")
    assert ber(5, bits=1, quantizer="shaped") < squid < ber(8, bits=1)
