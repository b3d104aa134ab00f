"""Arithmetic, links and the survey's law, in a run's report."""

import csv
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.common.errors import InputError
from gr_cqa.hw_models import load_profile
from gr_cqa.studies import sweep
from support import emulate, shared

STILL = {"coherence": 10**9, "samples": 64}  # so that updates cost next to nothing
DOUBLER = """
from gr_cqa.blocks import Block, Port
class Doubler(Block):
    inputs, outputs = (Port("x"),), (Port("y"),)
    def process(self, span, x):
        return {"y": 2 * x}
class Counted(Doubler):
    def operations(self):
        return 500, 0
class Older(Doubler):
    operations = ["a list of its own"]
"""


@pytest.mark.parametrize("transport", ["direct", "ipc"])
@pytest.mark.parametrize(("mac_j", "more_w"), [(0.5e-12, 1.024), (5e-12, 10.24)])
def test_shaping_triples_the_precoders_arithmetic(transport, mac_j, more_w):
    Path("p.toml").write_text(f"mac_j = {mac_j}\nlink_j_per_bit = 1.5e-12")
    plain, shaped = (
        emulate(profile="p.toml", bits=3, quantizer=name, transport=transport, **STILL)["power"]
        for name in ("nearest", "shaped")
    )
    assert plain["dsp_w"] == pytest.approx(more_w / 2, rel=1e-4)
    assert shaped["dsp_w"] - plain["dsp_w"] == pytest.approx(more_w, rel=0.03)  # its searches add 2 %
    assert plain["link_w"] == pytest.approx(64 * 2 * 3 * 1e9 * 1.5e-12)
    assert plain["transmitter_w"] == pytest.approx(2.72 + plain["link_w"] + plain["dsp_w"])


def test_updates_count_by_how_often_they_come_and_not_by_the_runs_length():
    design = 1.5 * 16**2 * 64 + 16**3 / 2 + 64 * 8 * 4 + 2 * 512  # inverse, gains, loading and the DACs' input power
    for samples in (10, 5000):
        power = emulate(coherence=100, samples=samples)["power"]
        assert power["operations_per_s"] == pytest.approx(1e9 * (1024 + design / 100))
    assert power["dsp_w"] is power["link_w"] is None and power["transmitter_w"] == power["dac_w"]


def test_ofdm_counts_its_subcarriers_and_transforms():
    power = emulate("transmitter", waveform="ofdm", mac_j=1e-12, link_j_per_bit=1e-12, coherence=10**12, samples=300)[
        "power"
    ]
    symbols_per_s = 7.68e6 / 548
    assert power["dsp_w"] == pytest.approx(1e-12 * symbols_per_s * 64 * (300 * 16 + 512 * 10), rel=1e-4)
    assert power["link_w"] == pytest.approx(1e-12 * 128 * 5 * 15.36e6)


@pytest.mark.parametrize(("kind", "more"), [("Counted", 500), ("Doubler", 0), ("Older", 0)])
def test_a_users_block_is_counted_or_named(kind, more):
    Path("doubler.py").write_text(DOUBLER)
    Path("g.toml").write_text(
        f"base = 'emulator'\nblocks.twice = {{ type = 'doubler:{kind}', inputs = {{ x = 'precode.x' }} }}\n"
        "blocks.dac.inputs = { x = 'twice.y' }"
    )
    report = emulate("g.toml", mac_j=1e-12, **STILL)
    assert report["power"]["dsp_w"] == pytest.approx((1024 + more) * 1e-3, rel=1e-4)
    assert any("block 'twice' is not counted" in text for text in report["warnings"]) == (not more)


def test_watts_that_a_users_dac_adds_to_the_total_are_kept():
    Path("cooled.py").write_text(
        "from gr_cqa.blocks import Dac\nclass Cooled(Dac):\n    def report(self):\n        report = super().report()\n"
        "        report['power']['transmitter_w'] += 5\n        return report\n"
    )
    Path("g.toml").write_text("base = 'emulator'\nblocks.dac.type = 'cooled:Cooled'")
    power = emulate("g.toml", mac_j=1e-12, **STILL)["power"]
    assert (power["other_w"], power["transmitter_w"]) == pytest.approx((5, 10.88 + 5 + 1.024), rel=1e-4)


def test_the_surveys_law_is_the_fit_to_its_parts():
    with open(shared("hardware/dac-survey.csv"), encoding="latin-1") as file:
        cells = [[row[name] for name in ("M", "Fs MS", "Power (mW)")] for row in csv.DictReader(file)]
    bits, rate, watts = np.array([row for row in cells if all(c.replace(".", "").isdigit() for c in row)], float).T
    terms = np.column_stack([np.ones(len(bits)), bits, np.log(rate / 1e3)])
    fit, (residual,), *_ = np.linalg.lstsq(terms, np.log(watts / 1e3), rcond=None)
    law = load_profile("survey").dac
    found = [law.base_w, law.per_bit, law.rate_exponent, law.scatter]
    assert found == pytest.approx([*np.exp(fit[:2]), fit[2], np.exp(np.sqrt(residual / (len(bits) - 3)))], rel=0.02)
    assert (len(bits), (bits < law.fewest_bits).sum(), rate.min() * 1e6) == (96, 2, law.lowest_rate)


def test_the_survey_gives_its_scatter_and_says_where_it_is_extrapolated():
    reports = {bits: emulate(profile="survey", bits=bits, samples=64) for bits in (3, 4, 8)}
    assert reports[4]["power"]["dac_w"] - reports[3]["power"]["dac_w"] == pytest.approx(0.48, abs=0.005)
    assert reports[8]["power"]["dac_w_range"] == pytest.approx(reports[8]["power"]["dac_w"] * np.array([1 / 3.6, 3.6]))
    reports["slow"] = emulate(profile="survey", bits=8, sample_rate=1e6, samples=64)
    doubted = [name for name, report in reports.items() if any("extrapolated" in text for text in report["warnings"])]
    assert doubted == [3, 4, "slow"]


@pytest.mark.slow
def test_a_profile_prices_the_filters_order():
    Path("p.toml").write_text("filter_w = 1e-3\nfilter_w_per_order = 2e-3")
    link = {"waveform": "ofdm", "fft_size": 32, "antennas": 8, "users": 1, "trials": 1, "filter_order": [0, 3, 7]}
    for row in sweep(**link, profile="p.toml"):
        assert row["other_w"] == pytest.approx(16 * (1e-3 + 2e-3 * row["filter_order"]))
        assert row["transmitter_w"] == pytest.approx(row["dac_w"] + row["other_w"])
    assert len({row["other_w"] for row in sweep(**link, profile="current-steering")}) == 1


def test_the_report_says_whether_the_order_is_priced_and_if_the_air_has_another():
    Path("p.toml").write_text("filter_w_per_order = 2e-3")
    link = {"waveform": "ofdm", "fft_size": 32, "antennas": 8, "users": 1, "samples": 400}
    assert emulate(**link)["power"]["filter_w_per_order"] is None
    report = emulate(**link, profile="p.toml", **{"air.filter_order": 7, "spectrum.filter_order": 7})
    assert report["power"]["filter_w_per_order"] == 2e-3 and "filters_differ" in report["warning_codes"]


@pytest.mark.parametrize("line", ["filter_order = 3", "filter_w_per_order = -1"])
def test_a_bad_price_of_the_filter_is_refused(line):
    Path("p.toml").write_text(line)
    with pytest.raises(InputError, match=line.split()[0]):
        load_profile("p.toml")
