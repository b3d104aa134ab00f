import numpy as np
import pytest
from gr_cqa.blocks import Allocator, InputError, Precoder, Updates, allocate_power
from reference import arcsine_rates, complex_normal
from scipy.optimize import minimize
from support import emulate, shared, tap

OTHERS = ("maas", "equal", "waterfill", "optimal")


def uneven(rng, *shape):
    """Correlated antennas, and users whose gains lie 20 dB apart."""
    return np.cumsum(complex_normal(rng, *shape), axis=-1) * np.geomspace(1, 0.1, shape[-2])[:, None]


@pytest.mark.parametrize("precoder", ["bd", "rbd", "mmse", "mrt"])
def test_it_reaches_what_an_optimiser_finds_on_the_arcsine_law(rng, precoder):
    for channel in uneven(rng, 3, 4, 12):
        beams = Precoder(precoder=precoder, snr_db=15)(estimate=channel)["beams"]

        def rate(roots, channel=channel, beams=beams):
            columns = beams.value[0] * abs(roots) * 2 / np.linalg.norm(roots)
            return sum(arcsine_rates(channel, columns, [2, 2], 4 * 10**-1.5))

        starts = [np.ones(4), *rng.random((2, 4))]
        best = max(-minimize(lambda roots: -rate(roots), start, method="Nelder-Mead").fun for start in starts)
        powers = Allocator(allocation="bussgang", bits=1, snr_db=15)(beams=beams)["precoder"].extra["powers"][0]
        assert powers.sum() == pytest.approx(4) and rate(np.sqrt(powers)) > 0.99 * best


@pytest.mark.parametrize(
    "settings",
    [
        {"bits": 1, "snr_db": 25},
        {"bits": [1, 3] * 6, "gamma": "per-antenna", "precoder": "mrt"},
        {"bits": "inf", "precoder": "mmse", "snr_db": -10},
        {"bits": 2, "precoder": "rbd-aware", "user_antennas": [3, 1]},
        {"bits": 3, "gamma": 0.1, "precoder": "zf", "snr_db": -40},
    ],
)
def test_it_is_never_below_the_others_in_any_update(rng, settings):
    np.save("h.npy", uneven(rng, 12, 4, 12))
    rates = {
        name: tap("probe.rates", kind="updates", channel="h.npy", coherence=8, allocation=name, **settings)[0].value
        for name in (*OTHERS, "bussgang")
    }
    for name in OTHERS:
        assert (rates["bussgang"][:, 1] >= rates[name][:, 1] * (1 - 1e-5)).all()


def test_under_ofdm_too(rng):
    np.save("h.npy", uneven(rng, 2, 5, 4, 12))
    settings = {"channel": "h.npy", "axes": "time,freq,rx,tx", "waveform": "ofdm", "fft_size": 32, "filter_order": 0}
    reports = {
        name: emulate(allocation=name, bits=1, snr_db=20, predict=True, samples=2016, **settings)
        for name in (*OTHERS, "bussgang")
    }
    rates = {name: report["sum_rate"]["bussgang"] for name, report in reports.items()}
    assert rates["bussgang"] == max(rates.values()) > 1.05 * rates["maas"]
    assert any("try --allocation bussgang" in text for text in reports["maas"]["warnings"])


@pytest.mark.parametrize(("bits", "maas", "waterfill"), [(1, 13.6, 16.4), (2, 27.7, 30.8), (3, 38.8, 40.7)])
def test_the_quadriga_channel_and_the_advice(bits, maas, waterfill):
    link = {"channel": shared("channels/quadriga_uma_close.mat"), "axes": "user,rx,tx,freq", "snr_db": 15, "bits": bits}
    usual, filled, best = (emulate(allocation=name, samples=6144, **link) for name in ("maas", "waterfill", "bussgang"))
    rates = [report["sum_rate"]["bussgang"] for report in (usual, filled, best)]
    assert rates[:2] == pytest.approx([maas, waterfill], abs=0.2) and rates[2] > rates[1]
    assert 0.9 * (rates[2] / rates[0] - 1) < usual["allocation"]["bussgang_gain"] <= rates[2] / rates[0] - 1
    advised = [any("--allocation bussgang" in text for text in each["warnings"]) for each in (usual, filled, best)]
    assert advised == [True, False, False]


def test_no_advice_where_there_is_nothing_to_gain():
    report = emulate(bits=2, snr_db=15)
    assert report["allocation"]["bussgang_gain"] < 0.005 and not any("try" in text for text in report["warnings"])


def test_it_needs_the_estimate():
    beams = Precoder(user_antennas=1)(estimate=np.eye(2))["beams"]
    bare = Updates(beams.index, beams.value, **{name: beams.extra[name] for name in ("gains", "weights", "joint")})
    assert Allocator()(beams=bare)["precoder"].extra["powers"].tolist() == [[1, 1]]
    with pytest.raises(InputError, match="estimate in the beams' metadata"):
        Allocator(allocation="bussgang")(beams=bare)
    with pytest.raises(InputError, match="Allocator block"):
        allocate_power([1, 2], 1.0, "bussgang")
