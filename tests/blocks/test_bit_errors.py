"""The BER over all bits, its interval, and how studies show it."""

import math

import numpy as np
import pytest
from gr_cqa.blocks import Probe, ReceiverProbe, SymbolSource, Updates
from gr_cqa.blocks.figures import BER, SUM_RATES
from gr_cqa.blocks.measure.ber import BitCounts, ber_figures
from gr_cqa.flowgraphs.reporting.summary import summarise
from gr_cqa.studies import budget, sweep
from gr_cqa.studies.sweeps import plot
from reference import complex_normal
from scipy import stats
from support import emulate, tap

QPSK = {"modulation": "qpsk", "user_antennas": 1}


@pytest.fixture
def lopsided(rng):
    """Water-filling gives the second user nothing, and the first then makes no errors."""
    np.save("h.npy", complex_normal(rng, 6, 2, 16) * [[1], [1e-3]])
    return QPSK | {"channel": "h.npy", "axes": "time,rx,tx", "allocation": "waterfill", "coherence": 500, "snr_db": 15}


def qpsk(count, users):
    return SymbolSource(users=users, **QPSK)(count)["symbols"]


def test_bits_without_power_are_guessed(lopsided):
    report = emulate(**lopsided, samples=3000)
    probe, text = report["probe"], summarise(report)
    assert (probe["ber"], probe["bits"], probe["overall_ber"], probe["overall_bits"]) == (0, 6000, 0.25, 12000)
    assert probe["dropped_share"] == 0.5 and "streams_dropped" in report["warning_codes"]
    assert 3 / 6000 < probe["ber_ci95"] < 8 / 6000
    assert "BER 0.25 ± " in text and "BER 0 (below " in text


def test_with_every_stream_sent_the_two_agree_and_nothing_warns(lopsided):
    report = emulate(**lopsided | {"allocation": "equal"}, samples=3000)
    assert report["probe"]["overall_ber"] == report["probe"]["ber"] == pytest.approx(0.25, abs=0.02)
    assert "streams_dropped" not in report["warning_codes"]


@pytest.mark.parametrize("modulation", ["16qam", "gaussian"])
def test_single_subcarriers_without_power_count(modulation):
    link = {"waveform": "ofdm", "fft_size": 32, "subcarriers": 24, "antennas": 4, "users": 2, "snr_db": -3}
    link |= {"allocation": "waterfill", "coherence": 24 * 70, "samples": 24 * 210, "delay_spread": 3e-6}
    precoders, report = tap("allocator.precoder", kind="updates", modulation=modulation, **link)
    probe, dropped = report["probe"], np.mean(~precoders.value.any(axis=2))
    assert 0.05 < dropped == pytest.approx(probe["dropped_share"])
    assert ("streams_dropped" in report["warning_codes"]) == (modulation != "gaussian")
    if modulation != "gaussian":
        assert probe["overall_bits"] == 24 * 210 * 4 * 4
        assert probe["overall_ber"] == pytest.approx((1 - dropped) * probe["ber"] + dropped / 2)


def test_a_silent_stream_adds_no_bits(rng):
    sent, probe = qpsk(20_000, 2) * [1, 0], Probe(**QPSK)
    probe(symbols=sent, received=sent + complex_normal(rng, *sent.shape))
    found = probe.report()["probe"]
    assert found["overall_bits"] == 40_000
    assert found["overall_ber"] == pytest.approx(stats.norm.sf(1), abs=found["overall_ber_ci95"])


def test_real_receivers_guess_the_bits_of_a_gap_and_of_a_user_that_is_not_found(rng):
    sent, probe = qpsk(40_000, 3), ReceiverProbe(max_delay=100, **QPSK)
    gains = np.tile([10.0, 10, 0], (len(sent), 1))
    gains[10_000:20_000, 1] = 0
    probe(sent=sent, received=sent * gains + complex_normal(rng, *sent.shape))
    report = probe.report()
    assert report["probe"]["ber"] < 1e-3 and "streams_dropped" in [text.code for text in report["warnings"]]
    assert report["probe"]["overall_ber"] == pytest.approx((0.25 + 1) / 3 / 2, rel=0.01)
    assert report["probe"]["overall_bits"] == pytest.approx(2 * sent.size, rel=0.01)


def test_the_interval_covers_the_truth_where_errors_cluster_by_channel(rng):
    """QPSK in Rayleigh fading, at a mean Eb/N0 of 3."""
    errors = rng.binomial(2000, stats.norm.sf(np.sqrt(2 * rng.exponential(3, (400, 100)))))
    counts = np.stack([errors, np.full_like(errors, 2000), 0 * errors], axis=2)
    figures = [ber_figures(BitCounts().added(each, range(100)).products) for each in counts]
    found, widths = np.array([(each["ber"], each["ber_ci95"]) for each in figures]).T
    assert np.mean(abs(found - (1 - math.sqrt(3 / 4)) / 2) < widths) > 0.93
    assert widths.mean() < 1.3 * 1.96 * found.std()


def test_the_windows_of_one_update_are_one_group(rng):
    sent, probe = qpsk(10_000, 1), Probe(**QPSK)
    truth = Updates([0], np.ones((1, 1, 1), complex))
    probe(symbols=sent, received=sent + complex_normal(rng, *sent.shape), truth=truth)
    assert probe.report()["probe"]["ber_ci95"] > 0  # this channel is fixed, so the windows are independent
    one = emulate(antennas=4, users=2, snr_db=0, coherence=10_000, samples=10_000, **QPSK)
    assert one["probe"]["ber"] > 0 and one["probe"]["ber_ci95"] is None
    assert f"BER {one['probe']['ber']:.3g} over" in summarise(one)


def test_studies_go_by_all_bits(lopsided, cqa):
    (row,) = sweep(**lopsided, metric="ber")
    assert (row["ber"], row["sent_ber"]) == (0.25, 0) and row["ber_ci95"] > 0
    assert budget(**lopsided, bits=[4], limit=["ber<=0.01"])["choice"] is None
    assert budget(**lopsided, bits=[4], limit=["probe.ber<=0.01"])["choice"] is not None
    table = cqa("sweep --antennas 4 --users 1 --modulation qpsk --snr-db -5 --trials 1").out.splitlines()
    assert table[0].split()[-3:] == ["ber", "DAC", "power"]  # one trial gives no interval


def test_a_repeated_file_does_not_narrow_the_interval(rng):
    np.save("h.npy", complex_normal(rng, 5, 2, 2))
    link = QPSK | {"channel": "h.npy", "axes": "time,rx,tx", "allocation": "equal", "snr_db": 5}
    once, often = (sweep(**link, trials=trials)[0]["ber_ci95"] for trials in (5, 100))
    assert often == pytest.approx(once, rel=0.2)


def drawn(monkeypatch, metric, points):
    figures = []
    monkeypatch.setattr(plot, "save_figure", lambda figure, path: figures.append(figure))
    rows = [
        {"snr_db": x, metric.column: y, metric.interval_column: width, "trials": 1}
        for x, (y, width) in enumerate(points)
    ]
    plot.plot_sweep(rows, {"snr_db": list(range(len(rows)))}, metric, "")
    return figures[0].axes[0]


def test_a_plot_marks_an_unknown_interval_and_draws_no_bar_for_it(monkeypatch):
    panel = drawn(monkeypatch, SUM_RATES[0], [(5, 0.5), (6, None), (None, None)])
    ((_, _, (bars,)),) = panel.containers
    assert [each.tolist() for each in bars.get_segments()] == [[[0, 4.5], [0, 5.5]]]
    assert [(each.get_text(), each.xy) for each in panel.texts] == [("?", (1, 6))] and "unknown" in panel.get_title()


def test_a_plot_shows_the_bound_of_a_ber_of_zero(monkeypatch):
    panel = drawn(monkeypatch, BER, [(0.1, 0.01), (0, 1e-5)])
    assert panel.lines[-1].get_xydata().tolist() == [[1, 1e-5]] and "bound" in panel.get_title()
