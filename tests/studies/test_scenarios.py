"""`cqa budget --across`, against plain runs of every candidate in every scenario; and lists of channel files."""

import csv
import itertools
import shlex
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.common.errors import InputError
from gr_cqa.studies import budget, sweep
from gr_cqa.studies.trials.study import Study
from reference import complex_normal
from support import emulate

OFDM = {"waveform": "ofdm", "antennas": 16, "user_antennas": 1, "coherence": 4200}
FLAT = "--antennas 16 --user-antennas 1 --trials 8 --max-trials 8 --coherence 64 --workers 1"
ONE_RUN = {"trials": 2, "max_trials": 2, "workers": 1}


@pytest.fixture
def streamed(monkeypatch):
    """The settings of every run that a study makes."""
    seen, evaluate = [], Study.evaluate

    def recording(study, settings, trials=None):
        seen.append(dict(settings))
        return evaluate(study, settings, trials)

    monkeypatch.setattr(Study, "evaluate", recording)
    return seen


@pytest.mark.slow
def test_the_choice_is_the_cheapest_that_passes_everywhere_and_others_stop_at_a_miss(streamed):
    goal = {"min_aclr_db": 45, "target_rate": "50%", "bits": range(4, 9)} | ONE_RUN | OFDM
    aclr = {
        (bits, users, load): emulate(**OFDM, bits=bits, users=users, load=load, samples=8400, min_aclr_db=45)[
            "aclr_db"
        ]["filtered"]
        for bits, users, load in itertools.product(range(4, 9), (1, 4), (0.2, 1))
    }
    fewest = min(bits for bits in range(4, 9) if all(db >= 45 for key, db in aclr.items() if key[0] == bits))
    found = budget(across={"users": [4, 1], "load": [1, 0.2]}, **goal)
    assert found["choice"]["bits"] == [fewest] * 16
    assert sum(each["bits"] == 4 for each in streamed) == 1
    assert sum(each["bits"] == fewest for each in streamed) == len(found["choice"]["scenarios"]) == 4
    binding = found["binding"]
    assert (binding["limit"], binding["settings"]["load"]) == ("ACLR", 0.2)
    assert aclr[fewest - 1, binding["settings"]["users"], 0.2] < 45
    least = min(db for key, db in aclr.items() if key[0] == fewest)
    assert found["choice"]["aclr_filtered_db"] == pytest.approx(least, abs=0.01)
    assert budget(users=4, **goal)["choice"]["bits"][0] < fewest


@pytest.mark.slow
def test_a_share_is_of_each_scenarios_own_unquantized_rate(cqa):
    found = cqa(f"budget {FLAT} --users 4 --target-rate 90% --across snr-db=0,20 --json").json
    alone = [cqa(f"budget {FLAT} --users 4 --target-rate 90% --snr-db {snr} --json").json for snr in (0, 20)]
    assert alone[0]["choice"]["bits"] < alone[1]["choice"]["bits"] == found["choice"]["bits"]
    assert [each["unquantized_rate"] for each in found["choice"]["scenarios"]] == [
        each["unquantized_rate"] for each in alone
    ]
    assert (found["binding"]["scenario"], found["binding"]["limit"]) == ("snr_db=20", "rate")
    text = cqa(f"budget {FLAT} --users 4 --target-rate 90% --across snr-db=0,20 --plot b.png").out
    assert "The scenario that binds is snr_db=20: rate" in text


@pytest.mark.slow
def test_each_scenarios_flags_stream_it_and_the_watts_are_the_highest(cqa):
    found = cqa(f"budget {FLAT} --target-rate 80% --mac-j 1e-12 --across users=4,1 --json").json["choice"]
    runs = [
        cqa("run --user-antennas 1 --coherence 64 --samples 512 --mac-j 1e-12 --json", *shlex.split(each["flags"])).json
        for each in found["scenarios"]
    ]
    assert [each["sum_rate"] for each in found["scenarios"]] == [each["sum_rate"]["bussgang"] for each in runs]
    watts = [each["power"]["transmitter_w"] for each in runs]
    assert found["transmitter_w"] == watts[0] > watts[1]
    assert found["sum_rate"] == runs[1]["sum_rate"]["bussgang"]
    assert "--users" not in found["flags"]


@pytest.mark.slow
@pytest.mark.parametrize("goal", [{}, {"max_dac_w": 1.0}, {"target_rate": "85%", "mixed": True}], ids=str)
def test_the_order_of_the_scenarios_does_not_matter(goal):
    given = {"antennas": 16, "user_antennas": 1, "coherence": 64, "bits": range(2, 6), "mac_j": 1e-12} | ONE_RUN | goal
    one, other = (budget(across=f"users={users}", **given)["choice"] for users in ("1,4", "4,1"))
    assert (one["bits"], one["transmitter_w"], one["misses"]) == (other["bits"], other["transmitter_w"], [])


@pytest.mark.slow
def test_a_power_limit_holds_at_the_highest_sample_rate():
    found = budget(across="sample_rate=1e9,4e9", max_dac_w=1.0, antennas=16, users=2, coherence=64, **ONE_RUN)
    assert 0.9 < found["choice"]["dac_w"] <= 1.0
    assert found["choice"]["dac_w"] == pytest.approx(2 * 2.65625e-12 * 4e9 * sum(2**b for b in found["choice"]["bits"]))


def test_a_goal_out_of_reach_names_the_scenario(cqa):
    found = cqa(f"budget {FLAT} --target-rate 15 --across users=1,4 --json").json
    assert (found["choice"], found["binding"]["scenario"]) == (None, "users=1")
    assert "against 15.00 with users=1" in found["warnings"][0]


@pytest.mark.slow
def test_one_aim_and_one_backoff_hold_in_every_scenario():
    given = {"amplifier": "limiter", "quantizer": "shaped", "backoff_db": "6:12:2", "bits": 5, "users": 2}
    found = budget(across="load=0.2,1", min_aclr_db=40, target_rate="50%", **given, **OFDM, **ONE_RUN)["choice"]
    assert "--set dac.min_aclr_db=" in found["flags"]
    for each in found["scenarios"]:
        assert set(shlex.split(found["flags"])) < set(shlex.split(each["flags"]))
        assert each["aclr_filtered_db"] >= 40


@pytest.fixture
def sites():
    rng = np.random.default_rng(3)
    spread = complex_normal(rng, 8, 2, 16)
    np.save("spread.npy", spread)
    np.save("close.npy", spread[:, :1] + 0.2 * spread)
    for name, user in itertools.product(("spread", "close"), (0, 1)):
        np.save(f"{name}{user}.npy", np.load(f"{name}.npy")[:, user : user + 1])
    return "--axes time,rx,tx --user-antennas 1 --coherence 64 --workers 1"


@pytest.mark.slow
def test_channel_files_are_scenarios_too(cqa, sites):
    found = cqa(f"budget {sites} --min-user-rate 1.5 --across channel=spread.npy,close.npy --json").json
    assert found["scenarios"] == ["channel=spread.npy", "channel=close.npy"]
    assert found["binding"]["scenario"] == "channel=close.npy"
    searched = cqa(f"budget {sites} --min-user-rate 1.5 --channel spread.npy,close.npy --json").json
    assert searched["choice"]["channel"] == ["spread.npy"]
    assert "condition_searched" in searched["warning_codes"]


def test_what_looks_like_a_list_and_is_none_is_pointed_out(cqa, sites):
    assert "the 2 files make one channel" in cqa(f"sweep {sites} --channel spread0.npy spread1.npy").err
    found = budget(channel="spread.npy", axes="time,rx,tx", coherence=64, bits=3, across="users=1,2", workers=1)
    assert "users_regrouped" in found["warning_codes"]


@pytest.mark.parametrize(
    "listed",
    [
        "spread.npy,close.npy",
        "spread.npy, close.npy",
        "spread0.npy spread1.npy , close0.npy close1.npy",
        "[spread0.npy,spread1.npy],[close0.npy,close1.npy]",
    ],
)
def test_a_sweep_takes_a_list_of_channel_files(cqa, sites, listed):
    points = cqa(f"sweep {sites} --json --channel {listed}").json["points"]
    given = {"axes": "time,rx,tx", "user_antennas": 1, "coherence": 64, "samples": 512}
    runs = [emulate(channel=f"{name}.npy", **given)["sum_rate"]["bussgang"] for name in ("spread", "close")]
    assert [each["bussgang"] for each in points] == pytest.approx(runs)
    with open("sweep.csv") as file:
        assert len({row["input_digest"] for row in csv.DictReader(file)}) == 2


def test_a_file_with_a_comma_in_its_name_is_one_file_and_no_listed_file_is_overwritten(cqa, sites):
    Path("a,b.npy").write_bytes(Path("close.npy").read_bytes())
    assert len(sweep(channel="a,b.npy", axes="time,rx,tx", coherence=64)) == 1
    assert "would overwrite" in cqa(f"sweep {sites} --channel spread.npy,close.npy --out close.npy", status=2).err
    assert (
        "would overwrite" in cqa(f"budget {sites} --across channel=spread.npy,close.npy --out close.npy", status=2).err
    )


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--across users", "SETTING=VALUES"),
        ("--across userz=1,2", "did you mean 'users'"),
        ("--across users=1,x", "users (--users) must be"),
        ("--across bits=2,3", "what a budget chooses"),
        ("--users 2 --across users=1,2", "both as a setting and in --across"),
        ("--across users=1 --across users=2", "twice"),
        ("--across snr_db=0,5 --set air.snr_db=3", "would fix what --across snr_db varies"),
        ("--users 2 --across path-loss-db=0,10", "is one value"),
        ("--across users=1,32", "with users=32: "),
    ],
)
def test_bad_scenarios_are_refused_before_any_run(cqa, streamed, flags, said):
    assert said in cqa(f"budget {FLAT} {flags}", status=2).err
    assert (streamed, list(Path().iterdir())) == ([], [])


@pytest.mark.slow
def test_an_interrupted_budget_resumes_and_repeats_no_run(cqa, streamed, monkeypatch):
    line = "budget --antennas 16 --coherence 64 --trials 3 --workers 1 --target-rate 97% --across users=1,4 --json"
    whole, count = cqa(line, "--out", "whole.runs").json, len(streamed)
    assert max(each["trials"] for each in whole["choice"]["scenarios"]) > 3
    recording = Study.evaluate

    def interrupted(*given):
        if len(streamed) == count + 7:
            monkeypatch.setattr(Study, "evaluate", recording)
            raise KeyboardInterrupt
        return recording(*given)

    monkeypatch.setattr(Study, "evaluate", interrupted)
    assert "finished runs are in budget.runs" in cqa(line, status=130).err
    Path("budget.runs").write_bytes(Path("budget.runs").read_bytes()[:-100])  # as a full disk would leave it
    assert cqa(line).json == whole | {"resumed": 6}
    assert len(streamed) == 2 * count + 1
    assert cqa(line).json == whole | {"resumed": count}


def test_runs_of_another_file_or_length_are_not_reused(sites):
    given = {"channel": "spread.npy", "axes": "time,rx,tx", "coherence": 64, "bits": 3, "out": "kept", "workers": 1}
    before = budget(**given)
    assert (budget(**given)["resumed"], budget(**given, trials=4)["resumed"]) == (2, 0)
    Path("close.npy").replace("spread.npy")
    after = budget(**given)
    assert after["resumed"] == 0
    assert after["unquantized_rate"] != before["unquantized_rate"]


@pytest.mark.parametrize(("text", "said"), [("my notes\n", "does not hold"), ("cqa budget runs 2\n", "version 2")])
def test_another_file_is_not_written_to(text, said):
    Path("kept").write_text(text)
    with pytest.raises(InputError, match=said):
        budget(out="kept")
    assert Path("kept").read_text() == text
