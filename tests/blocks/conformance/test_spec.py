"""`--spec` and masks in runs, budgets, sweeps and `serve`."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from conformance import mask_margin, radiated_density, table
from reference import complex_normal
from support import loopback, serve_once

SMALL = "--waveform ofdm --antennas 16 --users 2 --snr-db 20"
LOCAL = "--spec nr-fr1 --emission-mask local --radiated-dbm 33"
BUDGET = f"budget {SMALL} --trials 1 --max-trials 1 --workers 1"


def verdicts(report):
    return [report["spec"]["requirements"][key]["verdict"] for key in ("aclr", "emission", "evm")]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (f"{LOCAL} --bits 8 --modulation 256qam", ["met", "met", "met"]),
        (f"{LOCAL} --bits 6 --modulation 256qam", ["met", "missed", "met"]),
        (f"{LOCAL} --bits 3 --modulation 256qam", ["missed", "missed", "missed"]),
        ("--spec nr-fr1 --bits 8 --modulation 64qam --taper 13", ["met", "not checked", "missed"]),
        ("--spec nr-fr2 --bits 3", ["met", "not checked", "not checked"]),
        (f"transmitter {LOCAL} --bits 8 --modulation qpsk", ["met", "met", "met"]),
        (f"{LOCAL} --bits 8 --modulation qpsk --coherence 1", ["met", "met", "not checked"]),
        (f"{LOCAL} --bits 8 --waveform sampled --bandwidth 4.5e6 --oversampling 2", ["met", "met", "not checked"]),
    ],
)
def test_a_run_gives_each_requirement_its_verdict(cqa, flags, expected):
    line = f"run {SMALL} --samples 8400 {flags}"
    assert verdicts(cqa(f"{line} --json").json) == expected
    printed = cqa(line).out
    for name, verdict in zip(("ACLR", "emission mask", "EVM"), expected, strict=True):
        assert f"{name}: {verdict} (" in printed
    assert "spurious emissions: not checked" in printed and '{"' not in printed


@pytest.mark.slow
def test_a_verdict_within_its_interval_says_so(cqa):
    line = f"run {SMALL} --spec nr-fr1 --emission-mask local --bits 5 --samples 16800 --json --radiated-dbm"
    first = cqa(line, "33").json["emission"]
    # Rounding's spectrum does not depend on the power, so each dB less is a dB more of margin.
    for intervals, verdict, is_open in (
        (-2, "missed", False),
        (-0.5, "missed", True),
        (0.5, "met", True),
        (2, "met", False),
    ):
        margin_db = intervals * first["ci95"]
        found = cqa(line, str(33 + first["margin_db"] - margin_db)).json["spec"]["requirements"]["emission"]
        assert (found["verdict"], "too close to call" in (found["note"] or "")) == (verdict, is_open)


def test_a_looser_limit_of_your_own_is_not_passed_off_as_the_specifications(cqa):
    report = cqa(f"run {SMALL} --samples 3000 --spec nr-fr1 --min-aclr-db 30 --bits 4 --json").json
    assert verdicts(report)[0] == "met" and "looser_than_spec" in report["warning_codes"]


@pytest.mark.parametrize(
    ("flags", "is_misapplied"),
    [
        ("--spec nr-fr2", True),
        ("--spec nr-fr1", False),
        ("--grid nr50-120 --spec nr-fr2", False),
        ("--grid nr50-120 --emission-mask wide-a --radiated-dbm 40", True),
    ],
)
def test_limits_for_other_frequencies_get_a_warning(cqa, flags, is_misapplied):
    report = cqa(f"run {SMALL} --samples 3000 {flags} --json").json
    assert ("limits_misapplied" in report["warning_codes"]) == is_misapplied


@pytest.mark.parametrize("transport", ["inproc", "ipc"])
def test_every_runner_gives_the_same_verdicts(cqa, transport):
    line = f"run {SMALL} {LOCAL} --modulation 64qam --samples 8400 --json --transport"
    assert cqa(line, transport).json["spec"] == cqa(line, "direct").json["spec"]


@pytest.mark.slow
def test_a_budgets_choice_passes_in_a_run(cqa):
    shared = f"{SMALL} --emission-mask local --radiated-dbm 33 --modulation 256qam"
    line = f"{BUDGET} {shared} --spec nr-fr1 --target-rate 90% --bits 4,6,7 --quantizer nearest"
    found = cqa(f"{line} --json --plot b.png").json
    assert [each["misses"] for each in found["candidates"]] == [["ACLR", "mask", "tx EVM"], ["mask"], []]
    assert found["goal"]["binds_window"] and found["unquantized_misses"] is None
    report = cqa(f"run {shared} --samples 16800 --json", *shlex.split(found["choice"]["flags"])).json
    assert verdicts(report) == ["met"] * 3
    assert report["emission"]["margin_db"] == pytest.approx(found["choice"]["emission_margin_db"])
    assert "window EVM %" in (printed := cqa(line).out) and "mask dB" in printed and "Use it with" in printed


def test_the_precoders_own_error_does_not_count_against_the_dacs(cqa):
    found = cqa(f"{BUDGET} --spec nr-fr1 --modulation 256qam --group 20 --target-rate 90% --bits 7 --json").json
    assert found["choice"]["worst_tx_evm_percent"] > 3.5 > found["choice"]["window_evm_percent"]


def test_a_taper_that_breaks_the_window_is_not_accepted_and_perfect_dacs_would_fail_too(cqa):
    line = f"{BUDGET} --spec nr-fr1 --modulation 256qam --taper 13 --target-rate 90% --bits 8"
    found, printed = cqa(f"{line} --json").json, cqa(line).out
    assert found["choice"] is None and found["unquantized_misses"] == ["tx EVM"]
    assert found["warning_codes"][0] == "perfect_dacs_fail" and "against 3.5" in found["warnings"][0]
    assert "Perfect DACs would fail too" in printed and "Use it with" not in printed


@pytest.mark.parametrize(
    ("flags", "floor"),
    [
        ("--target-rate 99% --bits 2", []),
        ("--target-rate 500 --bits 2", ["rate"]),
        ("--max-evm 1 --bits 6", ["EVM"]),
        ("--max-dac-w 0.001 --bits 2", []),
        ("--limit power.dac_w<=0.001 --bits 2", []),
    ],
)
def test_any_budget_that_finds_nothing_says_whether_more_bits_would_help(cqa, flags, floor):
    line = f"budget --antennas 16 --users 2 --trials 4 --workers 1 {flags}"
    found, printed = cqa(f"{line} --json").json, cqa(line).out
    assert found["unquantized_misses"] == floor and ("perfect_dacs_fail" in found["warning_codes"]) == bool(floor)
    assert f"Perfect DACs would {'fail too' if floor else 'pass'}" in printed and "Use it with" not in printed


def test_a_budget_counts_the_absolute_limit_and_a_graphs_own_spec(cqa):
    Path("g.toml").write_text('waveform = "ofdm"\nspec = "nr-fr1"\nemission_mask = "wide-a"\nradiated_dbm = 39')
    choice = cqa(f"{BUDGET} g.toml --target-rate 50% --bits 3:6 --modulation qpsk --json").json["choice"]
    assert 39 + 13 - 9.03 - 6.53 < choice["aclr_filtered_db"] < 45 and choice["bits"][0] == 4


@pytest.mark.slow
def test_a_budget_has_shaped_leave_room_under_the_mask_for_the_amplifiers(cqa):
    line = f"{BUDGET} {LOCAL} --quantizer shaped --bits 4 --amplifier rapp --backoff-db 12 --target-rate 50% --json"
    choice = cqa(line).json["choice"]
    assert "dac.spare_db" in choice["flags"] and choice["emission_margin_db"] > 0
    assert not cqa(f"{line} --set dac.spare_db=0").json["choice"]


@pytest.mark.slow
def test_a_sweep_takes_lists_and_notices_a_changed_mask_file(cqa):
    rule = "[[limit]]\nfrom_hz = 5e4\nbandwidth_hz = 1e5\ndbm = {}"
    line = f"sweep {SMALL} --trials 1 --workers 1 --radiated-dbm 30 --json --emission-mask"
    local, wide = cqa(f"{line} local,wide-a --taper 2").json["points"]
    assert wide["emission_margin_db"] - local["emission_margin_db"] == pytest.approx(23, abs=0.01)
    margins = []
    for level in (-10, -20):
        Path("own.toml").write_text(rule.format(level))
        margins.append(cqa(f"{line} own.toml --taper 2").json["points"][0]["emission_margin_db"])
    assert margins[0] - margins[1] == pytest.approx(10)


@pytest.mark.slow
def test_serve_meets_and_reports_the_limits(start, rng):
    flags = f"{SMALL} {LOCAL} --quantizer shaped --bits 4 --modulation 64qam --tx-format sc16"
    levels = (2 * rng.integers(0, 8, (33_600, 4, 2)) - 7) @ [1, 1j] / 42**0.5
    data, report = serve_once(start, flags, levels, complex_normal(rng, 4, 16))
    tx = np.frombuffer(data, np.int16).reshape(112 * 1096, 16, 2) @ [1, 1j]
    margin_db, _ = mask_margin(radiated_density(tx, 15.36e6, 2.7e6), 5e6, -7.5e3, 33, table("local", 33, 16))
    assert margin_db > 0 and report["emission"]["margin_db"] == pytest.approx(margin_db, abs=0.3)
    assert verdicts(report) == ["met"] * 3 and report["stream"]["delay_samples"] > 0


@pytest.mark.parametrize("more", ["--sounding", "--rx-in {}"])
def test_serve_refuses_a_load_where_real_receivers_need_every_subcarrier(cqa, more):
    a, b, c, d = loopback(4)
    line = f"serve {SMALL} --load 0.5 --symbols-in {a} --tx-out {b} --csi-in {c} {more.format(d)}"
    assert "--load" in cqa(line, status=2).err
