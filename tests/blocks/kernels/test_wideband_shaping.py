import numpy as np
import pytest
from gr_cqa.blocks.kernels.wideband_design import design_steering, ending_taps, feedback_taps, lag_phases
from gr_cqa.blocks.kernels.wideband_shaping import Shaping, shape_symbols
from reference import complex_normal, nearest_levels, shaped_symbol

BITS, STEPS = np.array([1, 3, 2, 2, 4]), np.array([1.1, 0.4, 0.7, 0.6, 0.25])


def shape(x, size, count, estimates, leak, passes):
    phases = lag_phases((np.arange(count) - count // 2) / size, size) / size
    steering = design_steering(estimates, 0.5, STEPS, phases.reshape(len(estimates), -1, phases.shape[1]).sum(axis=1))
    taps = feedback_taps(steering.correlation + leak @ lag_phases(np.arange(size) / size, size) / size)
    values = shape_symbols(x, size, count, BITS, STEPS, Shaping(steering, taps, 0.8, passes))
    levels = [nearest_levels(values[..., n], BITS[n], STEPS[n]) for n in range(len(BITS))]
    return np.stack(levels, axis=-1), steering.order, taps.shape[1]


@pytest.mark.parametrize(("size", "count", "groups"), [(32, 12, 4), (42, 9, 9), (11, 11, 1), (16, 16, 16), (2, 1, 1)])
def test_the_kernel_is_the_method_as_written(rng, size, count, groups):
    x, estimates = complex_normal(rng, 19, size + size // 4, 5), complex_normal(rng, groups, 3, 5)
    x[3] *= 20  # an overload, which must not reach the other symbols
    leak = 30.0 * (np.arange(size) // max(size // 4, 1) == 1)
    found, order, depth = shape(x, size, count, estimates, leak, passes=1)
    channels = estimates.repeat(count // groups, axis=0)
    expected = [shaped_symbol(each, size, channels, order, 0.5, leak, BITS, STEPS, 0.8, depth) for each in x]
    assert order[0] == 0 and order[-1] == 4  # coarse DACs go first
    # A value on a threshold may round either way, and the rest of its symbol follows.
    assert np.isclose(found, expected).all(axis=(1, 2)).sum() >= 18
    assert np.isclose(found[3], expected[3]).all()


def test_each_further_pass_lowers_the_cost(rng):
    x, estimates, costs = complex_normal(rng, 32, 24, 5), complex_normal(rng, 16, 3, 5), []
    for passes in (1, 2, 4):
        errors = np.fft.fft(0.8 * x - shape(x, 24, 16, estimates, np.zeros(24), passes)[0], axis=1)
        residual = np.einsum("fmn,kfn->kfm", estimates, errors[:, np.arange(-8, 8)])
        costs.append((abs(residual) ** 2).sum() + 0.5 * (abs(errors) ** 2).sum())
    assert costs[0] > costs[1] > costs[2]


def test_an_error_near_a_symbols_end_is_fed_on_by_the_best_filter_that_still_fits(rng):
    cycles, weight, depth = np.arange(64) / 64, 1 + 100 * rng.random(64) ** 8, 5
    (ending,) = ending_taps((weight @ lag_phases(cycles, 64, depth))[None])
    delays = np.sqrt(weight)[:, None] * np.exp(-2j * np.pi * np.outer(cycles, range(depth + 1)))
    for left in range(1, depth + 1):  # samples after the error
        best = np.linalg.lstsq(delays[:, 1 : left + 1], -delays[:, 0], rcond=None)[0]
        found = [ending[depth - left + lag, lag] for lag in range(left)]
        np.testing.assert_allclose(found, best, atol=1e-5)
