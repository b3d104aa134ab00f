"""Percentiles over the users that were really served: each user in each update is one."""

import math

import numpy as np
import pytest
from gr_cqa.blocks import Probe, ReceiverProbe, Updates
from gr_cqa.blocks.figures import USER_EVM, USER_RATES, USER_TX_EVM
from gr_cqa.blocks.measure import percentiles
from gr_cqa.common.intervals import percentile_of, student
from gr_cqa.flowgraphs.reporting.summary import summarise
from gr_cqa.studies import sweep
from gr_cqa.studies.trials.point_figures import percentile, read
from gr_cqa.studies.trials.study import Study
from gr_cqa.studies.workers.exact_json import decode, encode
from reference import complex_normal
from scipy import stats
from support import emulate

WEAK_DB, STRONG_DB = 3, 20
ALONE = {"draw_users": 1, "user_antennas": 1, "bits": "inf", "precoder": "mrt", "allocation": "equal", "snr_db": 0}


def rate(snr_db):
    return math.log2(1 + 10 ** (snr_db / 10))


def evm(snr_db):
    return 100 * 10 ** (-snr_db / 20)


@pytest.fixture
def pool(rng):
    """A quarter of its users are weak. Served alone, each has exactly its SNR."""
    snrs = 10 ** (np.where(np.arange(40) % 4, STRONG_DB, WEAK_DB) / 10)
    np.save("pool.npy", np.exp(2j * np.pi * rng.random((40, 4))) * np.sqrt(snrs / 4)[:, None])
    return ALONE | {"channel": "pool.npy", "axes": "user,tx", "normalize": "none"}


def probed(rng, snrs_db, length, has_power=True, cuts=()):
    """Users with these (updates, users) SNRs."""
    updates, users = snrs_db.shape
    gains = np.repeat(10 ** (snrs_db / 20) * has_power, length, axis=0)
    sent = complex_normal(rng, updates * length, users)
    received = gains * sent + complex_normal(rng, *sent.shape)
    precoders = Updates(np.arange(updates) * length, np.eye(users) * gains[::length, None].astype(complex))
    probe = Probe(user_antennas=1)
    for number, rows in enumerate(np.split(np.arange(len(sent)), cuts)):
        probe(symbols=sent[rows], received=received[rows], precoder=precoders[: 0 if number else None])
    return probe.report()["probe"]


def test_an_update_of_several_windows_counts_once(rng):
    snrs_db = rng.uniform(0, 25, (30, 3))
    found = probed(rng, snrs_db, 9000)
    assert (found["over_updates"]["updates"], found["over_updates"]["users"]) == (30, 90)
    ordered = np.sort(snrs_db, axis=None)
    assert found["p5_user_rate"] == pytest.approx(rate(ordered[4]), abs=0.06)
    assert found["median_user_rate"] == pytest.approx(rate(np.median(snrs_db)), abs=0.06)
    assert found["p95_evm_percent"] == pytest.approx(evm(ordered[4]), rel=0.03)
    assert found["median_evm_percent"] == pytest.approx(evm(np.median(snrs_db)), rel=0.03)
    assert found["median_tx_evm_percent"] is None  # a probe alone does not know the noise


def test_a_user_without_power_has_no_rate_and_the_worst_evm(rng):
    has_power = np.arange(200).reshape(50, 4) % 10 > 0
    found = probed(rng, np.full((50, 4), 10.0), 200, has_power)
    assert found["p5_user_rate"] == 0 and found["over_updates"]["unserved_users"] == 20
    assert found["p95_evm_percent"] is found["over_updates"]["worst_evm_percent"] is None
    assert found["median_evm_percent"] == pytest.approx(evm(10), rel=0.05)


def test_a_user_that_is_sent_nothing_does_not_count(rng):
    sent = complex_normal(rng, 4000, 2) * np.where(np.arange(4000)[:, None] < [4000, 1000], 1, 0)
    probe, precoders = Probe(user_antennas=1), Updates(np.arange(4) * 1000, np.tile(np.eye(2) + 0j, (4, 1, 1)))
    probe(symbols=sent, received=10 * sent + complex_normal(rng, 4000, 2), precoder=precoders)
    found = probe.report()["probe"]
    assert found["over_updates"]["users"] == 5 and found["p5_user_rate"] == pytest.approx(rate(20), abs=0.2)


def test_memory_is_bounded_whatever_the_chunks(monkeypatch):
    monkeypatch.setattr(percentiles, "_MOST_KEPT", 400)
    kept, report = [], percentiles.UserSpread.report
    monkeypatch.setattr(
        percentiles.UserSpread, "report", lambda *a, **k: kept.append(len(a[0]._kept)) or report(*a, **k)
    )
    snrs_db = np.tile(np.linspace(10, 30, 32).reshape(16, 2), (128, 1))  # a period that a stride would lock on to
    whole, cut = (probed(np.random.default_rng(1), snrs_db, 100, cuts=cuts) for cuts in ([], [7, 150, 9999, 100_000]))
    assert 100 <= kept[0] <= 200 and whole["over_updates"]["users"] == 4096
    assert whole["median_user_rate"] == pytest.approx(rate(20), abs=whole["median_user_rate_ci95"])
    for key in "p5_user_rate", "median_user_rate_ci95", "p95_evm_percent":
        assert cut[key] == pytest.approx(whole[key], rel=1e-9)


@pytest.mark.parametrize(
    "waveform",
    [
        {"coherence": 2000},
        {"waveform": "ofdm", "fft_size": 16, "subcarriers": 12, "filter_order": 0, "coherence": 12 * 130},
        {"waveform": "sampled", "sample_rate": 1e6, "filter_order": 0, "coherence": 4096},
    ],
)
def test_the_weak_users_of_a_pool_show(pool, waveform):
    report = emulate(**pool, **waveform, samples=40 * waveform["coherence"])
    probe, text = report["probe"], summarise(report)
    assert probe["over_updates"]["users"] == 40
    assert probe["p5_user_rate"] == pytest.approx(rate(WEAK_DB), abs=0.15)
    assert probe["median_user_rate"] == pytest.approx(rate(STRONG_DB), abs=0.15)
    assert probe["p95_evm_percent"] == pytest.approx(evm(WEAK_DB), rel=0.1)
    assert probe["worst_evm_percent"] >= probe["p95_evm_percent"] and probe["p95_tx_evm_percent"] < 5
    assert probe["p5_user_rate_ci95"] is None  # 40 users cannot tell
    assert "Per user   5th percentile" in text and f"{report['user_rates']['measured'][0]:.2f} bit/s/Hz," not in text


def test_a_study_gives_any_percentile_of_any_figure(pool):
    result = Study(None, 120).evaluate(pool | {"coherence": 2000})
    result = decode(encode({name: result[name] for name in ("report", "by_user", "intervals", "least_user_rate")}))
    for figure, percent, expected in [
        (USER_RATES["bussgang"], 10, pytest.approx(rate(WEAK_DB))),
        (USER_RATES["measured"], 10, pytest.approx(rate(WEAK_DB), abs=0.1)),
        (USER_RATES["net"], 60, pytest.approx(rate(STRONG_DB), abs=0.1)),
        (USER_EVM, 90, pytest.approx(evm(WEAK_DB), rel=0.05)),
        (USER_TX_EVM, 90, pytest.approx(0, abs=0.1)),
    ]:
        value, width = percentile(result, figure, percent)
        assert value == expected and width is not None
    assert math.isnan(percentile(result, USER_RATES["qam"], 5)[0])
    assert percentile(result, USER_RATES["measured"], 5)[0] == pytest.approx(result["report"]["probe"]["p5_user_rate"])
    least = pytest.approx(result["least_user_rate"])
    assert percentile(result, USER_RATES["measured"], 0) == (least, None)
    assert read(result, USER_RATES["measured"]) == [(least, None)]
    assert result["least_user_rate"] == pytest.approx(rate(WEAK_DB), abs=0.2)


def test_a_sweep_has_them_with_intervals_and_a_repeated_file_narrows_none(pool, rng):
    (row,) = sweep(**pool, trials=100, coherence=500, metric="median_user_rate", plot="median.png")
    assert row["median_user_rate"] == pytest.approx(rate(STRONG_DB), abs=0.1) and 0 < row["median_user_rate_ci95"] < 0.1
    np.save("few.npy", complex_normal(rng, 3, 2, 8))
    (row,) = sweep(channel="few.npy", axes="time,rx,tx", user_antennas=1, trials=300, coherence=100)
    assert row["p5_user_rate"] > 0 and row["p5_user_rate_ci95"] is None


def test_real_receivers_count_once_and_one_that_is_not_found_has_no_rate(rng):
    sent, probe = complex_normal(rng, 12_000, 3), ReceiverProbe(user_antennas=1, max_delay=100)
    probe(sent=sent, received=sent * [10, 3, 0] + complex_normal(rng, *sent.shape))
    found = probe.report()["probe"]
    assert found["p5_user_rate"] == 0 and found["median_user_rate"] == pytest.approx(math.log2(10), abs=0.1)
    assert found["p95_evm_percent"] is found["median_user_rate_ci95"] is None


@pytest.mark.parametrize(("percent", "shared"), [(5, 0), (5, 0.9), (50, 0.9), (95, 0.5)])
def test_the_interval_covers_the_truth_where_a_trials_users_are_alike(rng, percent, shared):
    values = shared**0.5 * rng.normal(size=(400, 150, 1)) + (1 - shared) ** 0.5 * rng.normal(size=(400, 150, 8))
    found, widths = np.array([percentile_of(each, percent) for each in values], float).T
    assert np.mean(abs(found - stats.norm.ppf(percent / 100)) <= widths) > 0.93
    assert np.nanmedian(widths) < 1.5 * 1.96 * found.std()


def test_a_percentile_is_never_put_in_the_gap_between_two_users():
    assert percentile_of(np.array([[0.1, 8, 8, 8]]), 5) == (0.1, None)


def test_students_t():
    assert [student(n) for n in range(1, 40)] == pytest.approx(stats.t.ppf(0.975, range(1, 40)), rel=1e-3)
