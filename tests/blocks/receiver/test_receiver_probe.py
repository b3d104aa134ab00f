"""The probe for real receivers, against log2(1 + SINR)."""

import numpy as np
import pytest
from airs import WIFI, in_pieces, modulated, response, through
from gr_cqa.blocks import Probe, ReceiverProbe, SymbolSource, Updates
from reference import complex_normal

LENGTH = 48 * 1000
AT_20_DB = np.log2(101)


def measure(sent, received, **settings):
    probe, length = ReceiverProbe(**{"user_antennas": 1} | settings), max(len(sent), len(received))
    probe(
        **{port: np.pad(x, ((0, length - len(x)), (0, 0))) for port, x in {"sent": sent, "received": received}.items()}
    )
    return probe.report()


@pytest.fixture(params=[False, True], ids=["narrowband", "ofdm"])
def link(request, rng):
    """What is sent to one user, the noise for an SNR of 0 dB, and the probe's settings."""
    symbols = complex_normal(rng, LENGTH, 1)
    return (modulated(symbols), 64 / 48, WIFI) if request.param else (symbols, 1, {})


@pytest.mark.parametrize(("snr_db", "delay", "offset"), [(-3, 10_000, -1e-3), (10, 0, 0), (30, 9876.5, 1e-3)])
def test_the_rate_is_that_of_the_snr(rng, link, snr_db, delay, offset):
    sent, noise, settings = link
    report = measure(sent, 1e-5 * through(rng, sent, [[1j]], noise * 10 ** (-snr_db / 10), delay, offset), **settings)
    assert report["sum_rate"]["measured"] == pytest.approx(np.log2(1 + 10 ** (snr_db / 10)), rel=0.03)
    found = {name: values[0] for name, values in report["receivers"].items()}
    assert found["delay"] == pytest.approx(delay, abs=0.5) and found["carrier_offset"] == pytest.approx(
        offset, abs=2e-5
    )
    assert found["gain_db"] == pytest.approx(-100, abs=0.3) and found["samples"] == LENGTH and not report["warnings"]


def test_a_delay_of_part_of_a_sample_does_not_cap_the_rate(rng):
    sent = complex_normal(rng, LENGTH, 1)
    report = measure(sent, through(rng, sent, [[1]], 1e-6, 777.4, 1.3e-3))
    assert report["sum_rate"]["measured"] == pytest.approx(np.log2(1e6), rel=0.01) and not report["warnings"]


@pytest.mark.parametrize(
    "phase",
    [
        lambda rng, t: np.cumsum(rng.standard_normal(len(t))) * 1e-3,
        lambda rng, t: np.sin(t / 4000),
        lambda rng, t: 2 * np.pi * rng.random(20)[t // 8000],
    ],
    ids=["random walk", "wobble", "jumps"],
)
def test_slow_changes_of_the_phase_are_followed(rng, link, phase):
    sent, noise, settings = link
    turned = sent * np.exp(1j * phase(rng, np.arange(len(sent))))[:, None]
    report = measure(sent, through(rng, turned, [[1]], noise / 100, 300.4, 7e-4), **settings)
    assert report["sum_rate"]["measured"] == pytest.approx(AT_20_DB, rel=0.015) and not report["warnings"]


@pytest.mark.parametrize(
    ("spoil", "missed"),
    [
        (lambda rng, y: np.delete(y, slice(20_000, 20_777), axis=0), 777),
        (lambda rng, y: np.delete(y, slice(15_000, 30_000), axis=0), 15_000),
        (lambda rng, y: np.insert(y, 20_000, complex_normal(rng, 5001, 1), axis=0), 0),
        (lambda rng, y: y * (abs(np.arange(len(y)) - 25_000) > 1500)[:, None], 3000),
    ],
    ids=["overflow", "long overflow", "underrun", "zeros"],
)
def test_the_stream_is_found_again_after_a_gap(rng, link, spoil, missed):
    sent, noise, settings = link
    report = measure(sent, spoil(rng, through(rng, sent, [[1]], noise / 100, 300.4, 7e-4)), **settings)
    assert report["sum_rate"]["measured"] == pytest.approx(AT_20_DB, rel=0.015)
    assert report["receivers"]["missed_samples"][0] == pytest.approx(missed * LENGTH / len(sent), abs=250)
    assert report["receivers"]["gaps"] == [1] and "lost the stream" in report["warnings"][0]


def test_a_receiver_that_dies_is_not_reported_as_healthy(rng):
    sent = complex_normal(rng, LENGTH, 1)
    report = measure(sent, through(rng, sent[: LENGTH // 4], [[1]], 0.01, tail=LENGTH)[:LENGTH])
    assert report["receivers"]["missed_samples"] == [pytest.approx(0.75 * LENGTH, abs=20)]
    assert report["live"]["rate"] == 0 and "lost the stream" in report["warnings"][0]


@pytest.mark.parametrize("extra", [1, 3])  # 21 and 62 parts in a million
def test_a_drifting_sample_clock_is_followed(rng, link, extra):
    sent, noise, settings = link
    spectrum = np.fft.fft(sent, axis=0)
    if not settings:
        spectrum *= (abs(np.fft.fftfreq(len(sent))) < 0.4)[:, None] / 0.8**0.5
        sent = np.fft.ifft(spectrum, axis=0)
    stretched = np.fft.ifft(np.insert(spectrum, [len(sent) // 2] * extra, 0, axis=0), axis=0)
    report = measure(sent, through(rng, stretched, [[1]], noise / 100, 100), **settings)
    assert report["sum_rate"]["measured"] == pytest.approx(AT_20_DB, rel=0.02)


@pytest.mark.parametrize("paths", [{0: 1, 15: 0.7}, {0: 0.5, 14: 1}, {0: 0.4, 7: 1, 15: 0.4j}])
def test_ofdm_takes_echoes_anywhere_in_the_prefix(rng, paths):
    taps, sent = np.zeros((16, 1, 1), complex), modulated(complex_normal(rng, LENGTH, 1))
    taps[list(paths), 0, 0] = list(paths.values())
    report = measure(sent, through(rng, sent, taps, 64 / 48 / 1000, 500, 5e-4), **WIFI)
    expected = np.log2(1 + 1000 * abs(response(taps, 64, 48)) ** 2).mean()
    assert report["sum_rate"]["measured"] == pytest.approx(expected, rel=0.015)


def test_on_aligned_samples_it_agrees_with_the_probe(rng):
    users = {"user_antennas": [2, 1], "modulation": "16qam"}
    sent = SymbolSource(**users)(LENGTH)["symbols"]
    received = sent @ np.array([[1, 0.5j, 0.1], [0.3, -1, 0], [0.1, 0.1, 1]]).T + 0.2 * complex_normal(rng, LENGTH, 3)
    probe = Probe(**users)
    probe(symbols=sent, received=received)
    expected = probe.report()
    found = measure(sent, through(rng, received, np.eye(3), 0, [77.2, 77.2, 4000], [1e-3, 1e-3, 0]), **users)
    for section, key in (("user_rates", "measured"), ("user_rates", "qam"), ("probe", "user_evm_percent")):
        assert found[section][key] == pytest.approx(expected[section][key], rel=0.005)
    assert found["probe"]["ber"] == pytest.approx(expected["probe"]["ber"], rel=0.05)
    assert found["receivers"]["crosstalk_db"][1] == pytest.approx(10 * np.log10(0.02), abs=0.5)


def test_bursts_are_measured_without_their_pauses(rng):
    sent = complex_normal(rng, 100_000, 1) * (np.arange(100_000) % 10_000 < 1500)[:, None]
    report = measure(sent, through(rng, sent, [[1]], 0.01, 6000.25, 1e-3))
    assert report["sum_rate"]["measured"] == pytest.approx(AT_20_DB, rel=0.015)
    assert report["receivers"]["samples"] == [15_000] and not report["warnings"]


def test_figures_do_not_depend_on_chunks(rng, link):
    sent, noise, settings = link
    sent = np.tile(sent, (4, 1)) * np.exp(1j * rng.random((4 * len(sent) // 80, 1)).repeat(80, axis=0))
    received = np.delete(through(rng, sent, [[1]], noise / 100, 6000.3, 7e-4), slice(90_000, 97_000), axis=0)
    streams = {"sent": sent, "received": received[: len(sent)]}
    whole, cut = (ReceiverProbe(user_antennas=1, max_delay=10_000, **settings) for _ in range(2))
    rates = Updates.join([each["rates"] for each in in_pieces(rng, cut, **streams)])
    expected = whole(**streams)["rates"]
    np.testing.assert_array_equal(rates.value, expected.value)
    np.testing.assert_array_equal(rates.index, expected.index)
    assert cut.report() == whole.report() and len(rates) > 20


@pytest.mark.parametrize(
    ("spoil", "settings", "warning"),
    [
        (lambda s: s * [1, 0], {}, "not found at user 1"),
        (lambda s: s @ [[1, 0], [0.7, 1]], {}, "at user 0, other users' symbols"),
        (lambda s: s + 0.3 * np.roll(s, 1, axis=0), {}, "echoes"),
        (lambda s: s + 0.2, {}, "DC offset"),
        (lambda s: np.c_[s[:, 0], np.roll(s[:, 1], 50)], {"user_antennas": 2}, "clocks of their own"),
    ],
)
def test_a_poor_rate_comes_with_its_cause(rng, spoil, settings, warning):
    sent = complex_normal(rng, 20_000, 2)
    (text,) = measure(sent, through(rng, spoil(sent), np.eye(2), 0.01, 30), **settings)["warnings"]
    assert warning in text
