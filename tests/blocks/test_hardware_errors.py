"""A profile's errors in the DAC bank, and in all that reads its output."""

from pathlib import Path

import numpy as np
import pytest
from gr_cqa.blocks import Dac, InputError
from gr_cqa.flowgraphs.running.runner import run_plan
from gr_cqa.studies.trials.study import Study
from manual import check, check_row
from reference import complex_normal
from support import emulate, serve_once, tap

CHAINS = "[chains]\ngain_db = 0.5\nphase_deg = 3\n"
EVERY = f"[dac]\nmismatch = 0.05\njitter_s = 5e-11\n{CHAINS}iq_gain_db = 0.3\niq_phase_deg = 2"
SMALL = {"antennas": 9, "users": 2, "bits": 3}
WAVEFORMS = {
    "narrowband": {"coherence": 700, "samples": 2100},
    "ofdm": {"waveform": "ofdm", "fft_size": 32, "subcarriers": 20, "coherence": 700, "samples": 2100},
    "sampled": {"waveform": "sampled", "sample_rate": 1e7, "bandwidth": 6e6, "coherence": 4096, "samples": 12_288},
}


def profile(text, name="real.toml"):
    Path(name).write_text(text)
    return name


def power(values):
    return np.mean(abs(values) ** 2)


@pytest.mark.parametrize("coding", ["thermometer", "binary"])
def test_each_code_has_one_level_whose_error_is_that_of_its_cells(coding):
    bits = np.tile([1, 3, 4, 9], 250)
    dac = Dac(bits=bits, gamma=0.25, profile=profile(f"[dac]\nmismatch = 0.02\ncoding = '{coding}'"))
    ramp = np.tile(0.25 * (np.arange(-8, 8) + 0.5), 2)[:, None] * np.full(1000, 1 + 1j)
    out = dac(x=ramp)
    errors = out["tx"].view(np.float32).reshape(out["codes"].shape) / (0.25 * out["state"].extra["alpha"][0])
    errors = errors - (out["codes"] + 0.5)
    np.testing.assert_array_equal(errors[:16], errors[16:])
    for own in 1, 3, 4, 9:
        found, cells = errors[:, bits == own], 2**own - 1
        assert power(found) == pytest.approx(0.02**2 * cells / 4, rel=0.2)
        assert power(found[8] - found[7]) == pytest.approx(0.02**2 * (cells if coding == "binary" else 1), rel=0.2)
    assert abs(np.corrcoef(errors[0, bits == 4].T)[0, 1]) < 0.2  # I and Q have their own cells


@pytest.mark.parametrize("is_shared", [False, True])
def test_jitter_has_the_power_of_the_steps_that_it_moves(rng, is_shared):
    x = np.cumsum(complex_normal(rng, 20_001, 3), axis=0).astype(np.complex64)
    text = f"[dac]\njitter_s = 2e-10\nshared_clock = {str(is_shared).lower()}"
    errors = (Dac(bits="inf", sample_rate=1e8, profile=profile(text))(x=x)["tx"] - x)[1:]
    assert power(errors) == pytest.approx(0.02**2 * power(np.diff(x, axis=0)), rel=0.05)
    lateness = errors / np.diff(x, axis=0)
    assert np.median(abs(lateness.imag)) < 1e-4  # I and Q move together
    assert np.corrcoef(lateness.real.T)[0, 1:] == pytest.approx([float(is_shared)] * 2, abs=0.03)


@pytest.mark.slow
def test_jitter_leaks_as_a_held_waveform_does_whose_edges_are_moved(rng):
    """The literal waveform has 100 points in each period, and no filter."""
    settings = {"waveform": "ofdm", "grid": "lte5", "antennas": 4, "users": 1, "bits": "inf", "samples": 6000}
    ideal = tap("dac.tx", **settings)[0]
    errors = tap("dac.tx", profile=profile(f"[dac]\njitter_s = {0.05 / 15.36e6}"), **settings)[0] - ideal
    count, points, literal = len(ideal), np.arange(100 * len(ideal)) + 0.5, 0
    for levels in ideal.T:
        edges = 100 * (np.arange(1, count) + 0.05 * rng.standard_normal(count - 1))
        literal += abs(np.fft.fft(levels[edges.searchsorted(points)] - np.repeat(levels, 100))[: count // 2] / 100) ** 2
    held = (abs(np.fft.fft(errors, axis=0)[: count // 2]) ** 2).sum(axis=1) * np.sinc(
        np.arange(count // 2) / count
    ) ** 2
    ratios = [
        ours.sum() / true.sum() for ours, true in zip(*(np.array_split(s, 4) for s in (held, literal)), strict=True)
    ]
    np.testing.assert_allclose(10 * np.log10(ratios), 0, atol=0.3)


def test_the_chains_scatter_as_stated_and_the_meters_see_it():
    text = "[chains]\ngain_db = 2\nphase_deg = 5\niq_gain_db = 0.4\niq_phase_deg = 1"
    dac = Dac(bits="inf", profile=profile(text))
    tx = dac(x=np.tile([[1], [1j]], (2000, 1000)))["tx"]
    i, q = tx[0], tx[1] / 1j
    for gains, stated in (np.sqrt(i * q), [2, 5]), (i / q, [0.4, 1]):
        found = np.sqrt([power(20 * np.log10(abs(gains))), power(np.angle(gains, deg=True))])
        assert found == pytest.approx(stated, rel=0.07)
    report = dac.report()
    np.testing.assert_allclose(report["dac"]["antenna_power"], (abs(i) ** 2 + abs(q) ** 2) / 2, rtol=1e-4)
    assert report["dac"]["output_power"] > 1070 and not report["warnings"] + dac.warnings  # the input is not to blame


def test_muted_samples_stay_silent(rng):
    x = complex_normal(rng, 300, 4)
    x[100:200] = 0
    out = Dac(bits=3, mute_silence=True, profile=profile(EVERY))(x=x)
    assert out["tx"][:100].all() and not out["tx"][101:200].any()  # the edge into the silence jitters too
    np.testing.assert_array_equal(out["codes"].view(np.complex64)[..., 0], out["tx"])


def test_jitter_beyond_the_model_is_refused():
    with pytest.raises(InputError, match=r"jitter_s of 1e-09 s is 1 periods at 1 GS/s"):
        emulate(profile=profile("[dac]\njitter_s = 1e-9"))


@pytest.mark.slow
@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("more", [{}, {"quantizer": "shaped"}, {"bits": "inf"}, {"bits": "1,2,3,4,9,4,3,2,1"}], ids=str)
def test_the_codes_stay_and_all_else_sees_the_errors_under_any_runner(waveform, more):
    settings = SMALL | WAVEFORMS[waveform] | more | {"snr_db": 40, "seed": 3}
    real = settings | {"profile": profile(EVERY)}
    tx, report = tap("dac.tx", **real)
    np.testing.assert_array_equal(tap("dac.tx", **real | {"chunk": 333, "transport": "inproc", "threads": 2})[0], tx)
    ideal_tx, ideal = tap("dac.tx", **settings)
    assert 0.003 < power(tx - ideal_tx) / power(tx) < 0.03
    if more.get("bits") != "inf":
        np.testing.assert_array_equal(tap("dac.codes", **real)[0], tap("dac.codes", **settings)[0])
    untapped = emulate(**real)  # here every shortcut is free to be taken
    assert untapped["sum_rate"]["measured"] == pytest.approx(report["sum_rate"]["measured"], rel=1e-5)
    assert untapped["probe"]["tx_evm_percent"] > ideal["probe"]["tx_evm_percent"]
    assert untapped["sum_rate"]["bussgang"] is untapped["sum_rate"]["paper"] is None
    assert ("mismatch" in untapped["dac"]["errors"]) == (more.get("bits") != "inf") and "errors" not in ideal["dac"]
    assert not {"unused_setting", "hardware_errors_not_sent"} & set(untapped["warning_codes"])


def test_ofdm_withholds_a_prediction_that_was_asked_for():
    report = emulate(**SMALL | WAVEFORMS["ofdm"], predict=True, profile=profile(CHAINS))
    assert report["sum_rate"]["bussgang"] is None and "hardware" in report["probe"]["no_prediction"]


def test_recorded_levels_have_the_errors_and_recorded_codes_say_that_they_do_not(cqa):
    line = "run --json --antennas 8 --users 2 --bits 3 --samples 2048 --save-tx"
    real = "--profile", profile(EVERY)
    levels, codes = cqa(line, "tx.npy", *real).json, cqa(line, "real.sigmf-data", "--save-format=ci8", *real).json
    cqa(line, "ideal.sigmf-data", "--save-format=ci8")
    assert Path("real.sigmf-data").read_bytes() == Path("ideal.sigmf-data").read_bytes()
    assert codes["warning_codes"] == ["hardware_errors_not_sent"] and not levels["warning_codes"]
    assert codes["sum_rate"] == levels["sum_rate"]
    sent = tap("dac.tx", antennas=8, users=2, bits=3, samples=2048, profile="real.toml")[0]
    np.testing.assert_array_equal(np.load("tx.npy"), sent)


@pytest.mark.slow
def test_a_server_sends_them_also_in_fixed_point(start, rng):
    symbols, estimate = complex_normal(rng, 500, 4), complex_normal(rng, 4, 8)
    flags = f"--antennas 8 --users 2 --bits 3 --full-scale 4 --profile {profile(EVERY)}"
    floats, shorts, other = (
        serve_once(start, f"{flags} {more}", symbols, estimate)[0] for more in ("", "--tx-format sc16", "--seed 1")
    )
    np.testing.assert_allclose(np.frombuffer(shorts, np.int16) / 32767, np.frombuffer(floats, np.float32), atol=1e-4)
    assert other != floats


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_each_trial_of_a_study_has_another_transmitter_and_a_run_has_one(waveform):
    settings = SMALL | WAVEFORMS[waveform] | {"bits": "inf"}
    ideal, report = tap("dac.tx", **settings)
    real = settings | {"profile": profile(CHAINS)}
    point = Study(None, None).point(real)
    dac, sent = point.plan.parts.roles.dac.block, []
    process = dac.process
    dac.process = lambda span, **inputs: sent.append(out := process(span, **inputs)) or out
    run_plan(point.plan, handle_signals=False)
    lag = report["stream"]["delay_samples"]
    length = len(ideal) // 3

    def gains(tx):
        """Each trial's; they must hold throughout it."""
        parts = [np.s_[lag + trial * length : lag + (trial + 1) * length] for trial in range(3)]
        found = [(tx[p] * ideal[p].conj()).sum(axis=0) / (abs(ideal[p]) ** 2).sum(axis=0) for p in parts]
        for part, gain in zip(parts, found, strict=True):
            np.testing.assert_allclose(tx[part], gain * ideal[part], atol=1e-4)
        return np.array(found)

    of_run, of_study = gains(tap("dac.tx", **real)[0]), gains(np.concatenate([each["tx"] for each in sent]))
    np.testing.assert_allclose(of_run, of_study[[0, 0, 0]], atol=1e-4)
    assert min(power(of_study[a] - of_study[a - 1]) for a in range(3)) > 0.003


def test_a_budget_decides_by_what_it_measures(cqa):
    line = "budget --json --antennas 16 --users 2 --snr-db 30 --bits 7:8 --trials 4 --workers 1 --target-rate 90%"
    ideal, real = cqa(line).json, cqa(line, "--profile", profile("[chains]\nphase_deg = 10")).json
    assert (ideal["decided_by"], real["decided_by"]) == ("bussgang", "measured")
    assert real["unquantized_rate"] < 0.8 * ideal["unquantized_rate"]


# From a NumPy trial that applied the errors to saved codes.
TRIAL_DB = {"thermometer": [45.3, 45.0, 44.6], "binary": [45.2, 44.7, 43.7], "jitter": 45.0}
LTE = {"waveform": "ofdm", "grid": "lte5", "snr_db": 15, "bits": 3, "quantizer": "shaped", "min_aclr_db": 45}


def aclr_db(text):
    return emulate(**LTE, samples=33_600, profile=profile(text))["aclr_db"]["filtered"]


@pytest.mark.slow
@pytest.mark.parametrize("coding", ["thermometer", "binary"])
def test_what_mismatch_costs_shaped(coding):
    found = [aclr_db(f"[dac]\nmismatch = {share}\ncoding = '{coding}'") for share in (0.01, 0.03, 0.05)]
    assert found == pytest.approx(TRIAL_DB[coding], abs=0.3)
    check_row("hardware-errors", coding, found, share=0.002)


@pytest.mark.slow
def test_shaped_warns_until_it_is_given_room():
    settings = LTE | {"bits": 4, "samples": 16_800, "profile": profile("[dac]\nmismatch = 0.05\ncoding = 'binary'")}
    tight, roomy = (emulate(**settings, **{"dac.spare_db": spare}) for spare in (0, 3))
    assert not tight["aclr_db"]["met"] and "no_room_for_dac_errors" in tight["warning_codes"]
    assert roomy["aclr_db"]["met"] and "no_room_for_dac_errors" not in roomy["warning_codes"]


@pytest.mark.slow
def test_what_jitter_costs_shaped():
    ideal, found = aclr_db("version = 1"), aclr_db(f"[dac]\njitter_s = {0.02 / 15.36e6}")
    assert found == pytest.approx(TRIAL_DB["jitter"], abs=0.3) and found < ideal - 0.2
    check("hardware-errors", "ideal-aclr", ideal, share=0.002)
    check("hardware-errors", "jitter-aclr", found, share=0.002)


@pytest.mark.slow
def test_what_the_chains_cost_in_rate():
    def rates(bits):
        real, ideal = (Study(None, 8).evaluate(LTE | {"bits": bits, "profile": p}) for p in (profile(CHAINS), "paper"))
        assert real["aclr_filtered_db"] == pytest.approx(ideal["aclr_filtered_db"], abs=0.1)
        return real["measured"], ideal["measured"]

    real, ideal = np.transpose([rates(3), rates(6)])
    db_per_bit = 10 * np.log10(2) / 16  # of each stream's SINR
    assert real * db_per_bit == pytest.approx(ideal * [0.98, 0.97] * db_per_bit, abs=0.3)  # the trial lost 2 and 3 %
    # The errors scatter this share of the power in all directions, and 14 of the 16 streams are other users'.
    scattered = (0.5 * np.log(10) / 20) ** 2 + np.radians(3) ** 2
    expected_db = 10 * np.log10(1 + scattered * 14 / 16 * 10**1.5)
    assert (ideal - real)[1] * db_per_bit == pytest.approx(expected_db, abs=0.1)
    check("hardware-errors", "chain-loss", *100 * (1 - real / ideal))
