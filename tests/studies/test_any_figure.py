"""Limits and plots of any figure, searches over any setting, and both studies from Python."""

import csv
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from amplifiers import known_recording, write_profile
from gr_cqa.blocks import Block, Figure, InputError, Port, PrecodingScheme
from gr_cqa.blocks.figures import OF_STUDIES, SHIPPED, look_up
from gr_cqa.hw_models import optimal_step
from gr_cqa.studies import budget, sweep
from gr_cqa.studies.budgets.goal import Check
from support import ROOT, emulate

SYSTEM = {"antennas": 16, "users": 2, "coherence": 256, "trials": 8, "workers": 1}
FLAGS = " ".join(f"--{name} {value}" for name, value in SYSTEM.items())
OFDM = {"waveform": "ofdm", "fft_size": 32, "coherence": None, "trials": 2}


@pytest.fixture(autouse=True)
def schemes(in_scratch_folder):
    shutil.copy(ROOT / "tests/own/schemes.py", ".")


def floor_db(bits):
    """γ²/6, for rails of variance Nu / 2Nb."""
    return 10 * math.log10(optimal_step(bits) ** 2 * 4 / 32 / 6)


@pytest.mark.parametrize(
    ("value", "limit", "is_ceiling", "is_met"),
    [
        *((-39.8, -45, True, False), (-50, -45, True, True), (-39.8, -45, False, True), (-50, -45, False, False)),
        *((1, -1, True, False), (-1, 1, True, True), (1, 0, True, False), (0, 0, True, True), (0, -1, True, False)),
        *((-1, 0, False, False), (0, 0, False, True), (math.nan, 5, True, False), (math.nan, -5, False, False)),
    ],
)
def test_a_limit_holds_whatever_the_signs(value, limit, is_ceiling, is_met):
    assert (Check("any", value, limit, None, is_ceiling).miss <= 0) == is_met


def test_a_figure_with_no_interval_is_close_to_a_limit_below_zero_too():
    assert Check("any", -44, -45, None).is_close and not Check("any", -39.8, -45, None).is_close


@pytest.mark.slow
@pytest.mark.parametrize("key", ["error.floor_db", "error.undeclared"])
def test_a_monitors_figure_is_limited_in_a_budget(cqa, key):
    line = f"budget schemes:Error {FLAGS} --target-rate 1 --limit"
    found = cqa(line, f"{key}<=-45", "--json").json
    assert found["choice"]["bits"][0] == next(bits for bits in range(1, 11) if floor_db(bits) <= -45) == 8
    for each in found["candidates"]:
        assert each[key] == pytest.approx(floor_db(each["bits"][0]))
        assert each["misses"] == [key] * (each["bits"][0] < 8)
    assert key in cqa(line, f"{key} <= -45", "--plot", "budget.png").out


@pytest.mark.slow
def test_limits_repeat_and_go_both_ways(cqa):
    line = f"budget schemes:Error {FLAGS} --json --target-rate 1 --limit error.floor_db>=-40 --limit dac.delta>=0.99"
    passing = [each["bits"][0] for each in cqa(line).json["candidates"] if not each["misses"]]
    assert passing == [bits for bits in range(4, 11) if floor_db(bits) >= -40]  # δ is 0.981 at 3 bits, and 0.994 at 4


@pytest.mark.slow
def test_a_limit_on_a_list_binds_every_entry_as_the_named_limit_does():
    named = budget(**SYSTEM, target_rate=1, max_evm=22)
    for key in ("probe.user_evm_percent", "probe.worst_evm_percent"):
        by_key = budget(**SYSTEM, target_rate=1, limit=f"{key}<=22")
        assert by_key["choice"]["bits"] == named["choice"]["bits"] != [1] * 16


def test_a_limits_column_holds_the_figure_that_was_checked():
    """A candidate's own `bits_per_joule` is of the whole transmitter, and the report's is of the DACs."""
    found = budget(**SYSTEM, bits=3, mac_j=1e-12, limit="power.bits_per_joule>=1")
    (row,) = sweep(**SYSTEM, bits=3, mac_j=1e-12)
    assert found["choice"][found["goal"]["limits"][0]["column"]] == row["bits_per_dac_joule"]


@pytest.mark.slow
def test_watts_exactly_at_a_limit_meet_it():
    assert budget(**SYSTEM, target_rate=1, limit=["power.dac_w>=2.72", "dac_w<=2.72"])["choice"]["bits"][0] == 5


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ("dac.clipped_fration<=1", "did you mean 'dac.clipped_fraction'"),
        ("papr_db<=9", "no value for that figure"),
        ("sum_rate>=9", "name one of sum_rate.paper"),
        ("power.model<=9", "not a number"),
        *((text, "takes 'KEY<=X'") for text in ("papr_db<9", "papr_db<=x", "<=9", "papr_db<=nan", "papr_db")),
    ],
)
def test_a_bad_limit_is_refused(cqa, limit, cause):
    assert cause in cqa(f"budget {FLAGS} --bits 2:3 --limit", limit, status=2).err


@pytest.mark.slow
def test_a_budget_searches_any_setting_and_its_flags_give_the_choice(cqa):
    line = f"budget schemes:Error {FLAGS} --json --target-rate 1 --limit error.floor_db<=-45"
    found = cqa(f"{line} --set error.offset_db=0,-13 --sample-rate 2e9,1e9").json
    choice = found["choice"]
    assert set(found["searched"]) == {"error.offset_db", "sample_rate"} and len(found["candidates"]) == 40
    assert (choice["error.offset_db"], choice["sample_rate"], choice["bits"][0]) == (-13, 1e9, 6)
    report = cqa(f"run schemes:Error --json --antennas 16 --users 2 --samples 99 {choice['flags']}").json
    assert (report["error"]["floor_db"], report["power"]["dac_w"]) == (choice["error.floor_db"], choice["dac_w"])


@pytest.mark.slow
def test_each_modulation_in_a_search_meets_its_own_evm():
    found = budget(**SYSTEM | OFDM, spec="nr-fr2", modulation=["qpsk", "256qam"], bits="3:7", max_trials=2)
    for each in found["candidates"]:
        limit = {"qpsk": 17.5, "256qam": 3.5}[each["modulation"]]
        assert ("tx EVM" in each["misses"]) == (each["window_evm_percent"] > limit)
    assert any(3.5 < each["window_evm_percent"] < 17.5 for each in found["candidates"])


def test_qam_beside_gaussian_symbols_is_credited_only_with_what_it_carries():
    found = budget(**SYSTEM, modulation=["gaussian", "qpsk"], bits=[6], snr_db=20)
    rates = {each["modulation"]: each["sum_rate"] for each in found["candidates"]}
    assert rates["qpsk"] == pytest.approx(8, abs=0.05) and rates["gaussian"] > 20


def test_a_search_over_seeds_is_warned_of():
    assert "seed_searched" in budget(**SYSTEM, bits=3, seed=[1, 2])["warning_codes"]


def test_a_monitors_figure_is_plotted_in_a_sweep(cqa):
    out = cqa(f"sweep schemes:Error {FLAGS} --bits 2:4 --metric error.floor_db --plot floor.svg").out
    assert "error.floor_db" in out and "error floor (dB)" in Path("floor.svg").read_text()
    rows = list(csv.DictReader(Path("sweep.csv").read_text().splitlines()))
    assert [float(row["error.floor_db"]) for row in rows] == pytest.approx([floor_db(bits) for bits in (2, 3, 4)])


@pytest.mark.slow
def test_a_metric_that_the_file_lacks_is_worked_out_into_the_same_rows(cqa):
    line = f"sweep {FLAGS} --bits 2,3 --json"
    first, second, third = (cqa(f"{line} {more}").json for more in ("", *["--metric dac.output_power"] * 2))
    assert [each["resumed"] for each in (first, second, third)] == [0, 0, 2] and len(pd.read_csv("sweep.csv")) == 2
    assert [each["dac.output_power"] for each in third["points"]] == pytest.approx([4, 4], rel=0.03)
    assert cqa(f"{line} --metric sum_rate.paper").json["resumed"] == 2 and "dac.output_power" in pd.read_csv(
        "sweep.csv"
    )


def test_a_figure_under_its_settings_name_does_not_take_that_column():
    rows = sweep("schemes:Error", **SYSTEM, metric="error.offset_db", **{"error.offset_db": [1, 2]})
    assert [(row["error.offset_db"], row["report.error.offset_db"]) for row in rows] == [(1, 1), (2, 2)]


def test_nor_does_one_under_the_name_of_our_columns():
    class Meter(Block):
        role, inputs, figures = "monitor", (Port("tx"),), (Figure("delta", "mine"),)

        def process(self, span, tx):
            return {}

        def report(self):
            return {"delta": -3.0}

    (row,) = sweep(Meter, **SYSTEM, bits=1, metric="delta")
    assert (row["delta"], row["report.delta"]) == (pytest.approx(math.sqrt(2 / math.pi)), -3)


def test_a_wrong_metric_is_refused_before_the_work_and_an_empty_one_is_warned_of(cqa):
    assert "did you mean" in cqa(f"sweep {FLAGS} --metric sum_rate.mesured", status=2).err
    assert "dac.antenna_power.0" in cqa(f"sweep {FLAGS} --metric dac.antenna_power", status=2).err
    assert not Path("sweep.csv").exists()
    assert cqa(f"sweep {FLAGS} --metric papr_db --json").json["warning_codes"] == ["figure_missing"]


def test_every_declared_figure_is_in_a_real_report():
    mask = {"emission_mask": "wide-a", "radiated_dbm": 30}
    report = emulate(waveform="ofdm", fft_size=32, modulation="qpsk", samples=2000, profile="current-steering", **mask)
    report["sampled"] = emulate(waveform="sampled", samples=4000)["sampled"]
    amplified = {"amplifier": "measured", "profile": write_profile(known_recording()), "peak_reduction": "clip"}
    report = emulate(waveform="ofdm", fft_size=32, samples=2000, array=8, users=2, **amplified) | report
    keys = [
        key for each in SHIPPED if each not in OF_STUDIES for key in (each.key, each.interval) if "." in (key or "")
    ]
    absent = [key for key in keys if key.rpartition(".")[2] not in look_up(report, key.rpartition(".")[0])]
    assert absent == ["user_rates.net"] and len(keys) > 30


@pytest.mark.slow
def test_the_interval_of_the_evm_is_its_scatter_over_seeds():
    rows = pd.DataFrame(sweep(**SYSTEM | {"trials": 30, "coherence": 64}, bits=3, seed=range(60)))
    assert rows["evm_percent_ci95"].mean() / 2.045 == pytest.approx(rows["evm_percent"].std(), rel=0.25)


@pytest.mark.slow
def test_python_gives_the_commands_figures_and_writes_nothing(cqa):
    frame = pd.DataFrame(sweep(**SYSTEM, bits=[2, "inf"], snr_db=np.array([0, 10]), user_antennas=[2, 2]))
    chosen = budget(**SYSTEM, target_rate="90%")
    assert {path.name for path in Path().iterdir()} == {"schemes.py"}
    points = cqa(f"sweep {FLAGS} --bits 2,inf --snr-db 0,10 --json").json["points"]
    assert frame.set_index(["bits", "snr_db"])["measured"].to_dict() == {
        (float(each["bits"]), each["snr_db"]): each["measured"] for each in points
    }
    assert chosen == cqa(f"budget {FLAGS} --target-rate 90% --json").json
    assert len(pd.DataFrame(chosen["candidates"]).query("sum_rate > 0 and dac_w > 0")) == 10


def matched(factor, module=__name__):
    return type("Mine", (PrecodingScheme,), {"design": lambda self, h: h.conj().T * factor, "__module__": module})


def test_rows_of_a_notebooks_class_are_never_taken_for_those_of_its_next_version(monkeypatch):
    monkeypatch.delattr(sys.modules["__main__"], "__file__", raising=False)
    kinds = matched([1, 1, 1, 1], "__main__"), matched([1, 1, 0, 0], "__main__")
    rates = [sweep(**SYSTEM, precoder=kind, out="rates.csv")[0]["measured"] for kind in kinds]
    assert rates[0] != rates[1]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"bitz": 3}, "did you mean 'bits'"),
        ({"save_tx": "tx.npy"}, "unknown setting of a study"),
        ({"bits": []}, "lists no value"),
        ({"precoder": [matched(1), matched(2)]}, "different classes of one name"),
    ],
)
def test_bad_keywords_are_refused(settings, cause):
    for study in (sweep, budget):
        with pytest.raises(InputError, match=cause):
            study(**SYSTEM, **settings)


def test_a_block_in_place_of_a_graph_must_say_where_it_goes(cqa):
    shutil.copy(ROOT / "tests/own/attenuator.py", ".")
    assert "needs a graph file" in cqa("run attenuator:Attenuator", status=2).err
    assert "error floor: -31.32 dB" in cqa("run schemes:Error --antennas 16 --users 2 --samples 99").out
