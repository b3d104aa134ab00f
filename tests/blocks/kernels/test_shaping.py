import numpy as np
import pytest
from gr_cqa.blocks.kernels.shaping import design_feedback, quantize_shaped
from gr_cqa.blocks.kernels.squid import squid_filters, squid_relaxation
from reference import complex_normal, nearest_levels
from scipy.optimize import minimize

BITS = np.array([1, 2, 3] * 7)
STEPS = np.array([[1.4, 0.8, 0.5] * 7])


def shaped(x, feedback):
    return quantize_shaped(feedback, x, np.array([0, len(x)]), BITS, STEPS, np.ones(1))[0].tx


def test_the_kernel_follows_the_recursion(rng):
    channel, x, lam = complex_normal(rng, 5, 21), complex_normal(rng, 301, 21), 0.8
    feedback = design_feedback(channel[None], np.array([lam]), STEPS)
    order = feedback.order[0]
    assert sorted(order) == list(range(21))
    expected, residual = np.empty_like(x), np.zeros((301, 5), complex)
    for turn, n in enumerate(order):
        later = channel[:, order[turn:]]
        k = np.linalg.solve(lam * np.eye(5) + later @ later.conj().T, channel[:, n])
        expected[:, n] = nearest_levels(x[:, n] + residual @ k.conj(), BITS[n], STEPS[0, n])
        residual += np.outer(x[:, n] - expected[:, n], channel[:, n])
    # A tie at a threshold sends a whole sample another way.
    assert np.isclose(shaped(x, feedback), expected, atol=1e-5).all(axis=1).mean() > 0.99


def test_further_passes_never_raise_the_cost_and_do_lower_it(rng):
    channel, x, lam = complex_normal(rng, 5, 21), complex_normal(rng, 500, 21), 0.8
    feedback, costs = design_feedback(channel[None], np.array([lam]), STEPS), []
    for passes in (1, 2, 3):
        feedback.passes[:] = passes
        error = x - shaped(x, feedback)
        costs.append((abs(error @ channel.T) ** 2).sum(axis=1) + lam * (abs(error) ** 2).sum(axis=1))
    assert (np.diff(costs, axis=0) < 1e-3).all()
    assert costs[1].mean() < costs[0].mean() - 1e-2


def test_squid_solves_its_convex_problem(rng):
    channel, x = complex_normal(rng, 1, 3, 10), complex_normal(rng, 4, 10)
    (scaled,), _, (penalty,) = filters = squid_filters(channel, 0.4)
    assert penalty == pytest.approx(2 * 10 * 0.4 / np.mean(abs(channel) ** 2))
    for wanted, found in zip(x, squid_relaxation(x, np.array([0, 4]), *filters), strict=True):

        def cost(z, wanted=wanted):
            return (abs(scaled @ (wanted - z[:-1].view(complex))) ** 2).sum() + penalty * z[-1] ** 2

        box = {"type": "ineq", "fun": lambda z: np.concatenate([z[-1] - z[:-1], z[-1] + z[:-1]])}
        rails = found.astype(complex).view(float)
        best = minimize(cost, np.ones(21), constraints=box, tol=1e-10).fun
        assert cost(np.append(rails, abs(rails).max())) == pytest.approx(best, rel=0.01)
