"""Emission masks, their power and their files."""

from pathlib import Path

import numpy as np
import pytest
from conformance import aclr_db, amplified_density, mask_margin, radiated_density, table
from gr_cqa.blocks import InputError, SpectrumProbe
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from reference import complex_normal
from support import emulate, tap

FEW = {"waveform": "ofdm", "antennas": 16, "users": 2, "samples": 33_600}
LINE = "run --waveform ofdm --antennas 16 --users 2 --samples 3000"
CENTRE = -7.5e3
OWN = """
version = 1
aclr_dbm_per_mhz = 0
[[limit]]
from_hz = 2e6
bandwidth_hz = 1e6
dbc = -50
[[limit]]
from_hz = 15e3
to_hz = 1e6
bandwidth_hz = 30e3
dbm = [-10, -20]
"""


@pytest.mark.parametrize(
    ("mask", "power_dbm", "more"),
    [
        ("wide-a", 46, {"bits": 4}),
        ("wide-b", 52, {"bits": 6, "taper": 2}),
        ("medium", 47, {"bits": 5}),
        ("medium", 36, {"bits": 5}),
        ("local", 33, {"bits": 7}),
        ("local", 27, {"bits": 6, "antennas": 4, "users": 1, "samples": 134_400}),
        ("local", 33, {"bits": 6, "load": 0.52}),
        ("wide-b", 46, {"bits": 10, "filter_order": 0}),  # the DACs' first image decides
        ("local", 33, {"bits": 10, "filter_order": 1, "filter_cutoff": 3}),
    ],
    ids=str,
)
def test_the_margin_is_that_of_the_saved_samples(mask, power_dbm, more):
    tx, report = tap("dac.tx", **FEW | more, emission_mask=mask, radiated_dbm=power_dbm)
    density = radiated_density(tx, 15.36e6, 2.25e6 * more.get("filter_cutoff", 1.2), more.get("filter_order", 5))
    radiated_dbm, emission = power_dbm + 10 * np.log10(more.get("load", 1)), report["emission"]
    margin_db, offset_hz = mask_margin(density, 5e6, CENTRE, radiated_dbm, table(mask, power_dbm, tx.shape[1]))
    assert emission["margin_db"] == pytest.approx(margin_db, abs=0.35) and emission["ci95"] > 0
    assert abs(emission["worst_offset_hz"]) == pytest.approx(abs(offset_hz), rel=0.06)
    assert emission["met"] == (margin_db > 0) == ("mask_not_met" not in report["warning_codes"])
    assert ("filter_order" in more) == (abs(offset_hz) > 12e6)


@pytest.mark.parametrize("power_dbm", [20, 27, 45])
def test_the_millimetre_wave_mask(power_dbm):
    link = FEW | {"grid": "nr50-120", "bits": 2, "emission_mask": "fr2", "radiated_dbm": power_dbm}
    tx, report = tap("dac.tx", **link)
    density = radiated_density(tx, 122.88e6, 0.6 * 46.08e6)
    expected, _ = mask_margin(density, 50e6, -60e3, power_dbm, table("fr2", power_dbm, 16, 50e6))
    assert report["emission"]["margin_db"] == pytest.approx(expected, abs=0.3)


@pytest.mark.slow
def test_the_mask_is_measured_after_the_amplifiers():
    link = FEW | {"bits": 8, "antennas": 8, "emission_mask": "local", "radiated_dbm": 33}
    tx, report = tap("dac.tx", **link, amplifier="rapp", backoff_db=8)
    expected, _ = mask_margin(amplified_density(tx, 15.36e6, 2.7e6, 8), 5e6, CENTRE, 33, table("local", 33, 8))
    assert report["emission"]["margin_db"] == pytest.approx(expected, abs=0.5)
    assert emulate(**link)["emission"]["met"] and not report["emission"]["met"]


@pytest.mark.slow
def test_a_sampled_waveforms_mask():
    band = {"waveform": "sampled", "sample_rate": 7.68e6, "bandwidth": 4.5e6, "oversampling": 2, "samples": 60_000}
    tx, report = tap("dac.tx", **FEW | band, bits=5, emission_mask="medium", radiated_dbm=45)
    expected, _ = mask_margin(radiated_density(tx, 15.36e6, 2.7e6), 5e6, 0, 45, table("medium", 45, 16))
    assert report["emission"]["margin_db"] == pytest.approx(expected, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("taper", "most"), [(None, 2), (2, 5)])
def test_the_interval_covers_the_scatter_over_seeds(rng, taper, most):
    """Short stretches see a taper's edges unevenly, so there it errs on the wide side."""
    np.save("h.npy", complex_normal(rng, 4, 16))
    link = FEW | {
        "channel": "h.npy",
        "bits": 5,
        "taper": taper,
        "emission_mask": "local",
        "radiated_dbm": 33,
        "samples": 16_800,
    }
    found = [emulate(**link, seed=seed)["emission"] for seed in range(12)]
    scatter = np.std([each["margin_db"] for each in found], ddof=1)
    assert 0.7 * scatter < np.mean([each["ci95"] for each in found]) / 2.2 < most * scatter


def test_a_weak_transmitter_meets_the_aclr_by_the_absolute_limit():
    link = FEW | {"bits": 4, "emission_mask": "wide-b", "samples": 8400}
    (tx, weak), strong = (
        tap("dac.tx", **link, spec="nr-fr1", radiated_dbm=35),
        emulate(**link, spec="nr-fr1", radiated_dbm=43),
    )
    (reached_db,) = aclr_db(radiated_density(tx, 15.36e6, 2.7e6), 5e6, CENTRE, 4.5e6, 4.5e6)
    leak_dbm_per_mhz, limit = 35 - reached_db - 10 * np.log10(4.5), -15 + 10 * np.log10(8)
    assert weak["emission"]["adjacent_dbm_per_mhz"] == pytest.approx(leak_dbm_per_mhz, abs=0.2)
    assert reached_db < 45 and leak_dbm_per_mhz < limit < leak_dbm_per_mhz + 8
    assert weak["aclr_db"]["met"] and not strong["aclr_db"]["met"]
    assert weak["aclr_db"]["needed"] == pytest.approx(35 - 10 * np.log10(4.5) - limit)
    assert not emulate(**link, min_aclr_db=50, radiated_dbm=35)["aclr_db"]["met"]  # stricter than 3GPP's, so the user's


@pytest.mark.slow
def test_a_file_states_any_other_rule(cqa):
    Path("own.toml").write_text(OWN)
    tx, report = tap("dac.tx", **FEW, bits=6, emission_mask="own.toml", radiated_dbm=40)
    near = np.linspace(0.015, 1, 67)
    rows = [(near, 30e3, -10 - 10 * (near - 0.015) / 0.985), (np.arange(2, 25, 0.25), 1e6, 40 - 50)]
    expected, _ = mask_margin(radiated_density(tx, 15.36e6, 2.7e6), 5e6, CENTRE, 40, rows)
    assert report["emission"]["margin_db"] == pytest.approx(expected, abs=0.5)
    Path("folder").mkdir()
    Path("own.toml").rename("folder/own.toml")
    for name, mask in (("own", "own.toml"), ("ours", "local")):  # a path counts from the graph's folder
        Path(f"folder/{name}-graph.toml").write_text(f'waveform = "ofdm"\nemission_mask = "{mask}"\nradiated_dbm = 30')
        assert cqa(f"run folder/{name}-graph.toml --samples 900 --json").json["emission"]["mask"].endswith(mask)


@pytest.mark.slow
def test_the_power_comes_from_the_link_budget_or_the_profile(cqa, rng):
    np.save("h.npy", 1e-5 * complex_normal(rng, 4, 16))
    Path("p.toml").write_text("radiated_w = 2")
    for flags, power_dbm in {
        "--channel h.npy --tx-power-dbm 30": 30,
        "--profile p.toml": 33.01,
        "--profile p.toml --radiated-dbm 33": 33,
        "--set dac.profile=p.toml": 33.01,
    }.items():
        emission = cqa(f"{LINE} --emission-mask local --json {flags}").json["emission"]
        assert emission["radiated_dbm"] == pytest.approx(power_dbm, abs=0.005)
    for flags in (
        "--profile p.toml --radiated-dbm 30",
        "--channel h.npy --tx-power-dbm 30 --radiated-dbm 20",
        "--channel h.npy --tx-power-dbm 30 --profile p.toml",
    ):
        assert "is radiated, but" in cqa(f"{LINE} --emission-mask local {flags}", status=2).err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--emission-mask local", "--radiated-dbm"),
        ("--emission-mask local --tx-power-dbm 30", "--radiated-dbm"),
        ("--emission-mask local --radiated-dbm 33.1", "at most 33.03 dBm"),
        ("--emission-mask local --radiated-dbm 31 --antennas 4", "at most 30.02 dBm"),
        ("--emission-mask medium --radiated-dbm 47.1", "at most 47.03 dBm"),
        ("--emission-mask lokal --radiated-dbm 30", "neither a file nor one of wide-a"),
        ("--emission-mask fr2 --radiated-dbm 30 --spec nr-fr1", "not for the frequencies"),
        ("--emission-mask local --radiated-dbm 30 --waveform narrowband", "--waveform ofdm"),
        ("--emission-mask local --radiated-dbm 30 --waveform sampled", "--oversampling 2"),
        ("--emission-mask local --radiated-dbm 30 --waveform sampled --oversampling 2", "--bandwidth"),
    ],
)
def test_bad_settings_are_refused(cqa, flags, cause):
    assert cause in cqa(f"{LINE} {flags}", status=2).err


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 2", "format version 2"),
        ("aclr_dbm_per_mhz = 0", "max_power_dbm = 20", "at most 20.00 dBm"),
        ("aclr_dbm_per_mhz", "aclr_dbm", "aclr_dbm_per_mhz"),
        ("dbc = -50", "", "either dbm or dbc"),
        ("dbc = -50", "dbc = nan", "dbc must be a number"),
        ("dbc = -50", "dbc = [-50, -60]", "slopes needs a to_hz"),
        ("to_hz = 1e6", "to_hz = 3e6", "overlap"),
        ("to_hz = 1e6", "to_hz = 1", "limit 2: to_hz"),
        ("bandwidth_hz = 1e6", "bandwidth_hz = 1", "bandwidth_hz must be"),
        ("from_hz = 2e6", 'from_hz = "2 MHz"', "from_hz must be"),
        ("from_hz = 2e6", "from_hz = 9e11", "too far to measure"),
        (OWN[OWN.index("[[") :], "", "[[limit]]"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(cqa, old, new, cause):
    Path("own.toml").write_text(OWN.replace(old, new))
    assert cause in cqa(f"{LINE} --emission-mask own.toml --radiated-dbm 30", status=2).err


VALUES = st.sampled_from(["0", "1e3", "1e5", "3e6", "-40", "inf", "nan", "true", '"x"', "[1, 2]", "[]", "{}"])


@pytest.mark.slow
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.fixed_dictionaries(dict.fromkeys(("from_hz", "bandwidth_hz", "dbm"), VALUES), optional={"to_hz": VALUES}))
def test_any_file_gives_a_finite_margin_or_a_refusal(rng, row):
    Path("any.toml").write_text("[[limit]]\n" + "\n".join(f"{key} = {value}" for key, value in row.items()))
    probe = SpectrumProbe(emission_mask="any.toml", radiated_dbm=30)
    try:
        probe(tx=complex_normal(rng, 40_000, 1))
    except InputError as error:
        assert "any.toml" in str(error)
    else:
        assert np.isfinite(probe.report()["emission"]["margin_db"])


def test_what_was_not_measured_or_does_not_apply_is_said():
    mask = {"waveform": "ofdm", "antennas": 4, "users": 1, "emission_mask": "local", "radiated_dbm": 20}
    short = emulate(**mask, grid="lte1.4", samples=72)
    assert short["emission"]["met"] is None and {"mask_not_measured", "limits_misapplied"} <= {*short["warning_codes"]}
    idle = emulate(**mask | {"emission_mask": None}, samples=300)
    assert any("--radiated-dbm" in text and "no effect" in text for text in idle["warnings"])


@pytest.mark.slow
def test_the_plot_has_the_spectrum_and_the_mask_in_dbm(cqa):
    report = cqa(f"{LINE} --bits 6 --emission-mask wide-b --radiated-dbm 46 --plot p.png --json").json
    hz, level, mask = (np.array(report["spectrum"][key], float) for key in ("hz", "filtered_dbm", "mask_dbm"))
    assert level[abs(hz) < 2e6].mean() == pytest.approx(46 - 10 * np.log10(45), abs=0.3)
    assert np.isnan(mask[abs(hz) < 2.48e6]).all() and Path("p.png").stat().st_size > 10_000
    limits = np.interp([5.05e6, 10e6, 20e6], hz, mask) - 10 * np.log10(8)
    assert limits == pytest.approx([-10.5, -14, -25], abs=0.05)  # all for 100 kHz
