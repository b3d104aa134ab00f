import math

import numpy as np
import pytest
from gr_cqa.hw_models import InputError, bussgang_factor, dac_codes, dac_levels, max_accurate_snr_db, optimal_step
from gr_cqa.hw_models.bank import DacBank
from gr_cqa.hw_models.bussgang import gaussian_moments, hermite_terms
from scipy.special import eval_hermitenorm
from scipy.stats import norm


def test_optimal_steps_are_those_of_max_1960():
    steps = [1.59577, 0.99569, 0.58602, 0.33520, 0.18814, 0.10406]
    assert [optimal_step(bits) for bits in range(1, 7)] == pytest.approx(steps, abs=6e-6)


@pytest.mark.parametrize(
    ("bits", "delta", "snr_16", "snr_32"),
    [
        (2, 0.9387, 1.2915, 4.3018),
        (3, 0.9811, 6.3075, 9.3178),
        (4, 0.9942, 11.4092, 14.4195),
        (5, 0.9983, 16.7301, 19.7404),
        (6, 0.9995, 22.0423, 25.0525),  # the paper misprints 22.0243
    ],
)
def test_the_papers_table(bits, delta, snr_16, snr_32):
    assert round(bussgang_factor(bits), 4) == delta
    assert [max_accurate_snr_db(delta, streams) for streams in (16, 32)] == pytest.approx([snr_16, snr_32], abs=1e-4)


def test_the_ends_of_the_range():
    assert bussgang_factor(1) == pytest.approx(math.sqrt(2 / math.pi))
    assert bussgang_factor(math.inf) == 1
    assert 0 < 1 - bussgang_factor(16) < 1e-8


@pytest.mark.parametrize("bits", [1, 2, 5, 8, 12])
@pytest.mark.parametrize("step", [0.002, 0.05, 0.249, 0.251, 1.3, 20])
def test_moments_and_hermite_terms_equal_the_sums_over_all_thresholds(bits, step):
    levels = 2**bits
    offsets = np.arange(1, levels) - levels / 2
    t = step * offsets
    power = step**2 * (((levels - 1) / 2) ** 2 - 2 * (offsets * norm.cdf(t)).sum())
    assert gaussian_moments(bits, step) == pytest.approx((step * norm.pdf(t).sum(), power), rel=1e-6)
    t = t[abs(t) < 30]
    terms = [
        step * (norm.pdf(t) * eval_hermitenorm(k - 1, t)).sum() / math.factorial(k) ** 0.5 for k in range(3, 42, 2)
    ]
    assert hermite_terms(bits, step) == pytest.approx(terms, abs=1e-6)


def test_codes_and_levels():
    codes = dac_codes([-9, -0.51, -0.01, 0, 0.49, 0.5, 9], bits=2, step=0.5)
    assert codes.tolist() == [-2, -2, -1, 0, 0, 1, 1]
    assert dac_levels([-2, -1, 0, 1], 0.5).tolist() == [-0.75, -0.25, 0.25, 0.75]


@pytest.mark.parametrize(("bits", "step"), [(0, 1), (2.5, 1), (17, 1), (3, 0), (3, -1)])
def test_bad_settings_are_refused(bits, step):
    with pytest.raises(InputError):
        dac_codes([0.0], bits, step)


@pytest.mark.parametrize("gamma", ["common", "per-antenna", (0.3, 0.5, 0.1)])
def test_alpha_restores_the_power_of_an_uneven_bank(rng, gamma):
    power, bank = np.array([0.2, 1.0, 3.0]), DacBank(3, (1, 3, 6), gamma)
    calibration = bank.calibrate(power)
    x = rng.standard_normal((400_000, 3)) * np.sqrt(power / 2)
    out = calibration.alpha * dac_levels(dac_codes(x, bank.bits, calibration.step), calibration.step)
    assert 2 * (out**2).mean(axis=0).sum() == pytest.approx(power.sum(), rel=0.005)
    assert (out * x).mean(axis=0) / (power / 2) == pytest.approx(calibration.gain, rel=0.01)
    assert 2 * ((out - calibration.gain * x) ** 2).mean(axis=0) == pytest.approx(calibration.distortion, rel=0.06)


@pytest.mark.parametrize("bits", [1, 3])
@pytest.mark.parametrize("step", [1e-12, 1e-9, 1e-6, 1e-3, 2.8e-3, 3e-3, 0.019, 0.021])
def test_a_tiny_step_keeps_its_precision(bits, step):
    """Against the sums over the thresholds, none of whose terms cancel."""
    thresholds = step * np.arange(1, 2 ** (bits - 1))
    gain = step * (1 + 2 * np.exp(-(thresholds**2) / 2).sum()) / math.sqrt(2 * math.pi)
    power = step * (step / 4 + sum(2 * t * math.erfc(t / math.sqrt(2)) for t in thresholds))
    np.testing.assert_allclose(gaussian_moments(bits, step), (gain, power), rtol=1e-10)
