from pathlib import Path

import pytest
from gr_cqa.common.toml_file import read_toml
from gr_cqa.hw_models import PAPER_ADC, PAPER_DAC, InputError, load_profile
from gr_cqa.hw_models.profile import SHIPPED


def test_the_papers_converter_table():
    assert PAPER_DAC.watts([4, 5, 6, 12], 1e9) == pytest.approx([0.0425, 0.085, 0.17, 10.88])
    assert PAPER_ADC.watts([4, 5, 6, 12], 1e9) == pytest.approx([0.14, 0.28, 0.56, 35.84])


def test_64_chains_at_5_bits():
    assert load_profile("paper").dac_watts([5] * 64, 1e9).sum() == pytest.approx(10.88)


def test_a_whole_transmitter():
    dac = 1.5e-5 * 16 + 9e-12 * 4 * 1e8
    expected = 8 * 2 * (dac + 0.3e-3 + 14e-3) + 22.5e-3
    assert load_profile("current-steering").transmitter_watts([4] * 8, 1e8) == pytest.approx(expected)


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_profiles_load_and_name_their_source(name):
    assert load_profile(name).dac_watts(3, 1e6) > 0
    assert read_toml(SHIPPED[name], 1)["source"]


def test_a_measured_table_is_used_where_it_speaks_and_fitted_elsewhere():
    points = "[[4, 1e8, 0.0016], [4, 2e8, 0.0064], [8, 1e8, 0.1024]]"  # c = 1, 2 and 4 pJ
    Path("p.toml").write_text(f"radiated_w = 2\namplifier_efficiency = 0.4\n[dac]\nlaw = 'table'\npoints = {points}")
    chain = load_profile("p.toml")
    assert chain.dac.fit.constant_j == pytest.approx(2e-12)
    assert chain.dac.watts([4, 8, 6], 1.5e8) == pytest.approx([0.004, 0.1536, 2e-12 * 1.5e8 * 64])
    assert chain.transmitter_watts([4], 1e8) == pytest.approx(0.0032 + 5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mixer = 1", "mixer_w"),
        ("mixer_w = -1", "positive"),
        ("amplifier_efficiency = 40", "at most 1"),
        ("[dac]\nlaw = 'cubic'", "cubic"),
        ("[dac]\nlaw = 'static-dynamic'\nstatic_w = 1", "dynamic_j"),
        ("[dac]\nlaw = 'table'\npoints = [[4, 1e8]]", "bits, sample rate, watts"),
        ("version = 2", "version 2"),
    ],
)
def test_bad_profiles(text, cause):
    Path("p.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_profile("p.toml")
