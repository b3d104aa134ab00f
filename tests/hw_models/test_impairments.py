"""The errors' mathematics against closed forms, and their keys in a profile."""

from pathlib import Path

import numpy as np
import pytest
from gr_cqa.hw_models import PAPER_DAC, ExponentialLaw, InputError, load_profile
from gr_cqa.hw_models.impairments import Impairments, chain_matrices, jitter_pulse, level_errors
from manual import quoted


def test_levels_are_those_of_cells_that_are_switched_one_at_a_time(rng):
    cells = 0.05 * rng.standard_normal(15)
    bit_of_cell = np.repeat(range(4), [1, 2, 4, 8])
    for code in range(16):
        for coding, is_on in (("thermometer", np.arange(15) < code), ("binary", code >> bit_of_cell & 1)):
            level = np.where(is_on, 0.5, -0.5) @ (1 + cells)
            assert level_errors(cells, coding)[code] == pytest.approx(level - (code - 7.5))


def test_the_variances_of_inl_and_dnl_are_the_textbook_ones(rng):
    cells, codes = rng.standard_normal((31, 40_000)), np.arange(32)
    thermometer, binary = (level_errors(cells, coding) for coding in ("thermometer", "binary"))
    for errors in thermometer, binary:
        inl = errors - errors[0] - np.outer(codes / 31, errors[-1] - errors[0])
        np.testing.assert_allclose(inl.var(axis=1), codes * (31 - codes) / 31, rtol=0.03, atol=1e-9)
    np.testing.assert_allclose(np.diff(thermometer, axis=0).var(axis=1), 1, rtol=0.03)
    assert np.diff(binary, axis=0).var(axis=1)[[0, 15]] == pytest.approx([1, 31], rel=0.03)  # the major carry


@pytest.mark.parametrize(("gain_db", "degrees"), [(1, 0), (0, 5), (0.4, 2)])
def test_image_rejection_and_the_chains_own_gain(gain_db, degrees):
    tone = np.exp(2j * np.pi * np.arange(8) / 8)

    def lines(**errors):
        (matrix,) = chain_matrices(Impairments(**errors), np.ones((4, 1)))
        return np.fft.fft([1, 1j] @ matrix @ [tone.real, tone.imag])[[1, -1]] / 8

    wanted, image = lines(iq_gain_db=gain_db, iq_phase_deg=degrees)
    ratio, cosine = 10 ** (gain_db / 20), np.cos(np.radians(degrees))
    rejection = (1 + 2 * ratio * cosine + ratio**2) / (1 - 2 * ratio * cosine + ratio**2)
    assert abs(wanted / image) ** 2 == pytest.approx(rejection)
    assert lines(gain_db=gain_db, phase_deg=degrees) == pytest.approx([ratio * np.exp(1j * np.radians(degrees)), 0])


def test_a_pulse_is_flat_once_it_is_held():
    cycles, (allowed_db,) = np.linspace(0, 0.48, 200), quoted("hardware-errors", "pulse-flatness")
    response = np.polyval(jitter_pulse(True), np.exp(2j * np.pi * cycles)) * np.sinc(cycles)
    assert abs(20 * np.log10(abs(response))).max() < allowed_db


def profile(text):
    Path("p.toml").write_text(text)
    return load_profile("p.toml")


def test_errors_need_no_law_and_go_with_any():
    alone, both = profile("[dac]\nmismatch = 0.02"), profile("[dac]\nconstant_j = 1e-12\njitter_s = 1e-12")
    assert (alone.dac, alone.errors.stated()) == (PAPER_DAC, {"mismatch": 0.02, "coding": "thermometer"})
    assert (both.dac, both.errors.stated()) == (ExponentialLaw(1e-12), {"jitter_s": 1e-12})
    assert not profile("[dac]\ncoding = 'binary'\nshared_clock = true\n[chains]\ngain_db = 0").errors.stated()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[dac]\nmismatch = 3", "dac.mismatch .* 0 to 0.3"),
        ("[dac]\nmismatch = nan", "dac.mismatch"),
        ("[dac]\nmismach = 0.03", "mismach.*mismatch"),
        ("[dac]\njitter_s = -1e-12", "dac.jitter_s"),
        ("[dac]\ncoding = 'gray'", "dac.coding"),
        ("[dac]\nshared_clock = 1", "true or false"),
        ("[dac]\nlaw = 'table'\nmismatch = 0.01", "needs dac.points"),
        ("[chains]\ngain = 0.5", "gain_db"),
        ("[chains]\nphase_deg = '3'", "chains.phase_deg"),
        ("chains = 3", "must be a table"),
        ("errors = 3", "errors"),
    ],
)
def test_bad_errors_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        profile(text)
