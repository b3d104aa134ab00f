"""The three sum rates, against closed forms, independently computed tables, and each other."""

import numpy as np
import pytest
import reference
from gr_cqa.blocks import Probe, SymbolSource
from reference import complex_normal
from scipy.stats import norm
from support import emulate, tap

# (users, SNR): the paper's formula and the measured rate of BD with equal power, from a separate NumPy model.
TABLE = {
    (8, 0): {"inf": (32.4, 32.4), 1: (15.0, 20.3), 2: (25.2, 28.2), 3: (29.9, 31.0), 5: (32.2, 32.2)},
    (8, 15): {"inf": (105.8, 105.8), 1: (22.9, 40.0), 2: (47.4, 66.3), 3: (70.4, 85.7), 5: (98.9, 102.8)},
    (16, 0): {"inf": (33.1, 33.1), 1: (18.1, 18.6), 2: (27.6, 28.0), 3: (31.3, 31.5), 5: (32.9, 33.0)},
    (16, 15): {"inf": (162.3, 162.3), 1: (44.3, 45.9), 2: (88.9, 90.1), 3: (125.1, 125.7), 5: (157.2, 157.3)},
}


@pytest.mark.slow
@pytest.mark.parametrize(("users", "snr_db"), TABLE)
def test_reference_table(users, snr_db):
    for bits, expected in TABLE[users, snr_db].items():
        rates = emulate(users=users, snr_db=snr_db, bits=bits, allocation="equal", samples=131072)["sum_rate"]
        assert (rates["paper"], rates["measured"]) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    "system",
    [{}, {"correlation": 0.91}, {"users": 2}, {"users": 2, "user_antennas": 1, "correlation": 0.91}],
    ids=str,
)
@pytest.mark.parametrize("bits", range(1, 7))
def test_bussgang_predicts_the_measured_rate(system, bits):
    report = emulate(bits=bits, snr_db=15, samples=131072, **system)
    assert report["sum_rate"]["bussgang"] == pytest.approx(report["sum_rate"]["measured"], rel=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {"bits": [1, 5] * 32, "csi_error": 0.1},
        {"bits": 2, "gamma": "per-antenna", "precoder": "rbd", "user_antennas": [4, 1, 2]},
        {"bits": 9, "gamma": 0.002, "precoder": "mmse"},
        {"bits": 3, "precoder": "mrt", "users": 1, "user_antennas": 1, "correlation": 1, "snr_db": 30},
        {"bits": 1, "precoder": "mrt", "users": 1, "user_antennas": 1, "correlation": 0.999, "snr_db": 30},
    ],
    ids=["mixed", "per-antenna", "clipping", "one signal on all antennas", "nearly so"],
)
def test_bussgang_holds_for_each_user_of_unusual_banks(settings):
    rates = emulate(samples=262144, **settings)["user_rates"]
    assert rates["bussgang"] == pytest.approx(rates["measured"], rel=0.01)


def test_predictions_equal_their_closed_forms(rng):
    channel, users = complex_normal(rng, 7, 24), [2, 1, 4]
    np.save("h.npy", channel)
    settings = {"channel": "h.npy", "normalize": "none", "user_antennas": users, "precoder": "rbd", "samples": 100}
    precoders, report = tap("allocator.precoder", kind="updates", bits=1, **settings)
    (precoder,) = precoders.value
    assert np.linalg.norm(precoder) ** 2 == pytest.approx(7)
    assert report["sum_rate"]["paper"] == pytest.approx(
        reference.paper_rate(channel, precoder, 0.7, np.sqrt(2 / np.pi))
    )
    assert report["user_rates"]["bussgang"] == pytest.approx(
        reference.arcsine_rates(channel, precoder, users, 0.7), rel=1e-4
    )


@pytest.mark.parametrize(("bits", "ber"), [(1, 0.017), (2, 0.0022), (3, 0.00078), ("inf", 0.00045)])
def test_bit_error_rates_of_jacobsson_et_al(bits, ber):
    system = {"antennas": 128, "users": 16, "user_antennas": 1, "precoder": "zf", "allocation": "equal"}
    report = emulate(modulation="qpsk", snr_db=2, bits=bits, samples=262144, **system)
    assert report["probe"]["ber"] == pytest.approx(ber, rel=0.15)


@pytest.mark.parametrize(("modulation", "levels"), [("qpsk", 2), ("16qam", 4), ("64qam", 8), ("256qam", 16)])
def test_gray_coded_ber_in_gaussian_noise(rng, modulation, levels):
    system, half_spacing = {"modulation": modulation, "users": 4, "user_antennas": 1}, np.sqrt(1.5 / (levels**2 - 1))
    symbols, probe = SymbolSource(**system)(100_000)["symbols"], Probe(**system)
    noise = complex_normal(rng, *symbols.shape) * np.sqrt(2) * half_spacing / 2
    probe(symbols=symbols, received=(symbols + noise) * 3j)
    expected = 2 * (1 - 1 / levels) * norm.sf(2) / np.log2(levels)
    assert probe.report()["probe"]["ber"] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("precoder", ["bd", "rbd", "zf", "mmse", "mrt", "rbd-aware"])
@pytest.mark.parametrize("allocation", ["maas", "equal", "waterfill", "optimal"])
def test_every_precoder_has_the_same_power(precoder, allocation):
    settings = {"precoder": precoder, "allocation": allocation, "antennas": 20, "snr_db": 0, "samples": 3000}
    precoders, _ = tap("allocator.precoder", kind="updates", **settings)
    np.testing.assert_allclose(np.linalg.norm(precoders.value, axis=(1, 2)) ** 2, 16)


@pytest.mark.parametrize("precoder", ["bd", "rbd", "zf", "mmse", "mrt", "rbd-aware"])
@pytest.mark.parametrize("quantizer", ["nearest", "shaped", "squid"])
@pytest.mark.parametrize("fault", ["zero user", "twins", "dead antenna", "all zero"])
def test_degenerate_channels_give_finite_figures(rng, precoder, quantizer, fault):
    channel = complex_normal(rng, 8, 16)
    if fault == "twins":
        channel[0:2] = channel[2:4]
    else:
        channel[{"zero user": np.s_[:2], "dead antenna": np.s_[:, 3], "all zero": np.s_[:]}[fault]] = 0
    np.save("h.npy", channel)
    dac = {"quantizer": quantizer, "bits": 1 if quantizer == "squid" else 3, "gamma": "per-antenna"}
    tx, report = tap("dac.tx", channel="h.npy", precoder=precoder, samples=2048, **dac)
    rates = report["user_rates"]["measured"]
    assert np.isfinite(tx).all() and np.isfinite(rates).all()
    assert (min(rates[2:]) > 0.5) == (fault != "all zero")
    if fault in ("zero user", "all zero") or (fault == "twins" and precoder in ("bd", "zf")):
        assert rates[0] < 0.05
        assert any("no power" in text for text in report["warnings"])


def test_figures_that_their_assumptions_do_not_cover_come_with_a_warning():
    def warnings(**settings):
        return " ".join(emulate(modulation="qpsk", bits=2, allocation="equal", **settings)["warnings"])

    assert warnings() == ""
    assert "above the limit" in warnings(users=1, user_antennas=1)
    assert "BER is too low" in warnings(coherence=16, samples=4096)
