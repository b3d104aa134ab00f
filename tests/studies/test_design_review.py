"""What a budget decides from: the users really drawn, a reference that no candidate beats, and the filter."""

from pathlib import Path

import numpy as np
import pytest
from gr_cqa.studies import budget
from reference import complex_normal

QUICK = {"user_antennas": 1, "coherence": 256, "workers": 1}


@pytest.fixture
def pool():
    """One user at a time gets log2(1 + SNR·|h|²): 8 bit/s/Hz for three quarters of these, and 0.5 for the rest."""
    rng, gains = np.random.default_rng(2), np.where(np.arange(200) % 4, 2**8 - 1, 2**0.5 - 1)
    np.save("pool.npy", np.exp(2j * np.pi * rng.random((200, 16))) * np.sqrt(gains[:, None] / 16))
    given = {"channel": "pool.npy", "axes": "user,tx", "draw_users": 1, "normalize": "none", "snr_db": 0}
    return given | {"bits": 10, "trials": 200, "max_trials": 200} | QUICK


def test_a_limit_on_drawn_users_binds_the_fifth_percentile(pool):
    found = budget(min_user_rate=2, **pool)
    assert (found["choice"], found["goal"]["user_percentile"]) == (None, 5)
    assert found["nearest"]["sum_rate"] > 5
    assert found["nearest"]["at_percentile"]["user rate"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(("percent", "passes"), [(10, False), (90, False), (45, True), (55, True)])
def test_limits_on_rate_and_evm_bind_a_stated_percentile(pool, percent, passes):
    found = budget(min_user_rate=2, max_evm=20, user_percentile=percent, **pool)
    row = found["choice"] or found["nearest"]
    assert row["misses"] == ([] if passes else ["user rate", "EVM"])
    snr = 2**8 - 1 if passes else 2**0.5 - 1
    assert row["at_percentile"]["EVM"] == pytest.approx(100 / snr**0.5, rel=0.1)


def test_a_few_lucky_users_do_not_settle_a_percentile(pool, cqa):
    line = "budget --channel pool.npy --axes user,tx --user-antennas 1 --draw-users 1 --bits 10 --min-user-rate 0.01"
    text = cqa(f"{line} --trials 4 --max-trials 4 --workers 1").out
    assert "p5 user rate" in text
    assert "the choice stays open" in text


def test_users_that_stay_keep_their_means_unless_a_percentile_is_stated():
    """One Rayleigh antenna at 10 dB has a mean rate of 2.9, and a fifth percentile of log2(1 − 10·ln 0.95)."""
    given = {"antennas": 1, "users": 1, "bits": 10, "min_user_rate": 2, "trials": 600, "max_trials": 600} | QUICK
    assert budget(**given)["choice"]["at_percentile"] == {}
    fifth = budget(user_percentile=5, **given)["nearest"]["at_percentile"]["user rate"]
    assert fifth == pytest.approx(np.log2(1 - 10 * np.log(0.95)), abs=0.25)
    assert "unused_setting" in budget(user_percentile=5, bits=3, trials=2, **QUICK)["warning_codes"]


@pytest.fixture
def near_and_far():
    gains_db = np.array([40, 25, 10, -5])[:, None]
    np.save("h.npy", complex_normal(np.random.default_rng(4), 6, 4, 32) * 10 ** (gains_db / 20))
    given = {"channel": "h.npy", "axes": "time,rx,tx", "normalize": "none", "snr_db": -5, "modulation": "16qam"}
    return given | {"bits": "2:5", "target_rate": "90%"} | QUICK | {"coherence": 1024}


@pytest.mark.slow
def test_a_default_allocation_that_spoils_the_reference_gives_way_to_qam(near_and_far):
    found, stated = budget(**near_and_far), budget(allocation="qam", **near_and_far)
    assert "allocation_replaced" in found["warning_codes"]
    assert found["choice"] == stated["choice"]
    assert "--allocation qam" in found["choice"]["flags"]
    assert max(each["sum_rate"] for each in found["candidates"]) <= found["unquantized_rate"]


def test_a_candidate_that_beats_the_reference_takes_its_place(near_and_far):
    found = budget(allocation="maas", **near_and_far)
    assert "reference_beaten" in found["warning_codes"]
    assert found["unquantized_rate"] == max(each["sum_rate"] for each in found["candidates"])
    assert found["goal"]["target_rate"] == pytest.approx(0.9 * found["unquantized_rate"])
    assert found["choice"]["allocation"] == "maas"


def test_a_choice_that_turns_on_an_assumed_filter_says_so():
    given = {"waveform": "ofdm", "antennas": 8, "users": 1, "min_aclr_db": 45, "target_rate": "50%", "bits": "5,6"}
    given |= {"trials": 2, "max_trials": 2, "coherence": 4200, "workers": 1}
    assumed, searched = budget(**given), budget(filter_cutoff="1,1.2", **given)
    assert (assumed["choice"]["bits"][0], searched["choice"]["bits"][0]) == (6, 5)
    assert "filter_assumed" in assumed["warning_codes"]
    assert "filter_assumed" not in searched["warning_codes"]


@pytest.mark.slow
def test_a_steeper_filter_is_chosen_only_while_it_costs_less_than_the_bit_that_it_saves():
    given = {"waveform": "ofdm", "antennas": 8, "users": 1, "min_aclr_db": 45, "target_rate": "50%", "bits": "5,6"}
    given |= {"filter_order": "5,9", "trials": 2, "max_trials": 2, "coherence": 4200, "workers": 1}
    free, saved_w = budget(**given), 2.65625e-12 * 15.36e6 * (2**6 - 2**5)  # by one DAC, which has one filter
    assert "filter_unpriced" in free["warning_codes"]
    for share, order in (0.9, 9), (1.1, 5):
        Path("priced.toml").write_text(f"filter_w_per_order = {share * saved_w / (9 - 5)}")
        priced = budget(profile="priced.toml", **given)
        assert priced["choice"]["filter_order"] == order
        assert "filter_unpriced" not in priced["warning_codes"]


def test_a_budget_prints_the_sample_rate_that_follows_the_bandwidth(cqa):
    line = "budget --antennas 8 --users 1 --path-loss-db 100 --tx-power-dbm 30 --bandwidth 20e6 --bits 3 --trials 2"
    assert "at a sample rate of 20 MS/s" in cqa(line).out
    assert cqa(line, "--json").json["choice"]["dac_w"] == pytest.approx(16 * 2.65625e-12 * 20e6 * 2**3)


@pytest.mark.parametrize(("directions", "percent"), [({}, 5), ({"azimuth_deg": [[-20, 30]]}, None)], ids=str)
def test_users_whose_directions_are_drawn_are_other_users_in_each_update(directions, percent):
    found = budget(array=8, rician_k_db=20, users=2, bits=5, min_user_rate=1, trials=4, **directions, **QUICK)
    assert found["goal"]["user_percentile"] == percent


def test_an_evm_limit_that_is_met_by_dropping_streams_says_so(cqa):
    np.save("h.npy", np.diag([1, 0.01]).astype(complex))
    line = "budget --channel h.npy --axes rx,tx --user-antennas 2 --max-evm 50 --bits 8 --trials 2 --json"
    assert "streams_dropped" in cqa(line).json["warning_codes"]
    assert "without the 50 % of the symbols that had no power" in cqa("run --channel h.npy --samples 999").out
