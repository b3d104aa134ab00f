import numpy as np
import pytest
from gr_cqa.blocks import allocate_power
from gr_cqa.hw_models import bussgang_factor
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

GAINS, DELTA = np.array([3, 2, 1.5, 0.8]), 0.994212


@pytest.mark.parametrize(
    ("snr_db", "method", "expected", "fallback"),
    [
        (0, "waterfill", [1.9630, 1.4074, 0.6296, 0], False),
        (0, "maas", [1.8942, 1.4265, 0.6794, 0], False),
        (0, "optimal", [1.9025, 1.4231, 0.6744, 0], False),
        (10, "waterfill", [1.1924, 1.1368, 1.0590, 0.6118], False),
        (10, "maas", [0.8803, 1.1351, 1.1659, 0.8186], False),
        (10, "optimal", [1.0398, 1.1195, 1.1070, 0.7337], False),
        (20, "waterfill", [1.0192, 1.0137, 1.0059, 0.9612], False),
        (20, "maas", [0.6639, 0.8887, 1.0605, 1.3869], True),
        (20, "optimal", [0.6639, 0.8887, 1.0605, 1.3869], False),
    ],
)
def test_independently_computed_allocations(snr_db, method, expected, fallback):
    found = allocate_power(GAINS, 4 / 10 ** (snr_db / 10), method, bussgang_factor(4))
    assert found.powers == pytest.approx(expected, abs=6e-5)
    assert found.fallback == fallback


def test_optimal_agrees_with_a_general_optimiser(rng):
    gains, delta = rng.rayleigh(size=7), 0.94

    def loss(powers):
        x = gains**2 * powers / 0.8
        return -np.log2((1 + x) / (1 + (1 - delta**2) * x)).sum()

    budget = {"type": "eq", "fun": lambda powers: powers.sum() - 7}
    best = minimize(loss, np.ones(7), bounds=[(0, 7)] * 7, constraints=budget, tol=1e-12)
    assert allocate_power(gains, 0.8, "optimal", delta).powers == pytest.approx(best.x, abs=1e-4)


def test_maas_is_water_filling_without_quantization():
    assert allocate_power(GAINS, 4, "maas", 1.0).powers == pytest.approx(allocate_power(GAINS, 4, "waterfill").powers)


@given(
    st.lists(st.one_of(st.just(0.0), st.floats(1e-9, 1e6)), min_size=1, max_size=12).filter(any),
    st.floats(1e-20, 1e10),
    st.sampled_from(["maas", "optimal", "waterfill", "equal"]),
    st.sampled_from([0.797885, DELTA, 1 - 1e-9, 1.0]),
)
def test_powers_always_add_up_and_skip_dead_streams(gains, noise, method, delta):
    powers = allocate_power(gains, noise, method, delta).powers
    assert powers.sum() == pytest.approx(len(gains))
    assert (powers >= 0).all() and not powers[np.array(gains) == 0].any()
