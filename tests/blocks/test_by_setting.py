"""The figures that a probe keeps for each setting."""

import numpy as np
import pytest
from gr_cqa.blocks.measure.by_setting import MOST_ROWS, Measured, SettingFigures
from gr_cqa.blocks.measure.tally import UserFigures
from gr_cqa.flowgraphs.live.setting_log import SettingLog


def window(start, rates, length=1000):
    rates = np.array(rates, float)
    figures = UserFigures(rates, rates + np.nan, *np.ones((4, len(rates))))
    return Measured(start, start + length, np.full(len(rates), length), figures, np.zeros(3))


@pytest.mark.slow
@pytest.mark.parametrize("shared", [0, 1], ids=["independent users", "a gain that all share"])
def test_the_interval_holds_the_true_rate_19_times_in_20(rng, shared):
    hits = 0
    for _ in range(300):
        figures = SettingFigures(3)
        rates = 5 + rng.standard_normal((24, 1 if shared else 3)) * np.ones(3)
        for user in range(3):  # each on its own, as real receivers are measured
            for number in range(24):
                figures.add(window(1000 * number, rates[number, [user]]), slice(user, user + 1))
        row = figures.rows()[0]
        assert row["measured"] == pytest.approx(rates.sum() / 24) and row["qam"] is None
        hits += abs(row["measured"] - 15) < row["measured_ci95"]
    assert 0.91 < hits / 300 < 0.985


def test_a_window_across_a_change_counts_for_neither_setting():
    figures = SettingFigures(1)
    figures.begin(1500, 1)
    figures.begin(3005, 0)
    for start, rate in (0, 1), (1000, 50), (2000, 7), (3000, 3):
        figures.add(window(start, [rate]))
    assert {number: row["measured"] for number, row in figures.rows().items()} == {0: 2, 1: 7}
    assert figures.latest()["measured"] == 3 and figures.latest()["measured_ci95"] is None


@pytest.mark.slow
def test_a_slider_cannot_fill_the_memory_and_a_setting_keeps_its_own_row():
    log, figures = SettingLog(), SettingFigures(1)
    for step in range(5000):
        figures.begin(1000 * step, log.note(1000 * step, {"snr_db": step - 1}, {"snr_db": step}))
        figures.add(window(1000 * step, [step]))
    rows = log.rows(5_000_000, figures.rows())
    assert len(rows) == len(figures.rows()) == MOST_ROWS
    assert all(row["measured"] == row["settings"]["snr_db"] == row["first_sample"] / 1000 for row in rows)
