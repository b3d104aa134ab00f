import numpy as np
import pytest
from gr_cqa.blocks.kernels.measure import measure_windows
from reference import complex_normal, user_rows


def test_rates_and_equalisers_match_a_least_squares_fit(rng):
    users, count = [2, 1, 4], 5003
    s = complex_normal(rng, count, 7).astype(np.complex64)
    y = (s @ complex_normal(rng, 7, 7) + complex_normal(rng, count, 7)).astype(np.complex64)
    found = measure_windows(s, y, np.array([[0, count]]), users)
    for user, rows in enumerate(user_rows(users)):
        sent, heard = s[:, rows].astype(complex), y[:, rows].astype(complex)
        error = heard - sent @ np.linalg.lstsq(sent, heard, rcond=None)[0]
        rate = np.log2(np.linalg.det(heard.conj().T @ heard).real / np.linalg.det(error.conj().T @ error).real)
        assert found.rates[0, user] == pytest.approx(rate - users[user] ** 2 / count / np.log(2), abs=1e-5)
        estimate = heard @ np.linalg.lstsq(heard, sent, rcond=None)[0]
        estimate /= (estimate * sent.conj()).sum(axis=0) / (abs(sent) ** 2).sum(axis=0)
        np.testing.assert_allclose(y @ found.equalisers[0, rows].T, estimate, atol=1e-8)


@pytest.mark.parametrize("length", [6, 10, 100])
@pytest.mark.parametrize("gain", [0.0, 3.0, 1e4])
def test_short_windows_are_unbiased(rng, length, gain):
    count = 20_000
    s = complex_normal(rng, count * length, 2)
    windows = (np.arange(count)[:, None] + [0, 1]) * length
    rates = measure_windows(s, gain * s + complex_normal(rng, *s.shape), windows, [2]).rates
    assert abs(rates.mean() - 2 * np.log2(1 + gain**2)) < 4 * rates.std() / np.sqrt(count)


def test_silent_streams_and_antennas_give_finite_figures(rng):
    s = complex_normal(rng, 4000, 4) * [1, 0, 0, 0]
    y = (s + complex_normal(rng, 4000, 4)) * [1, 1, 0, 0]
    found = measure_windows(s, y, np.array([[0, 4000]]), [2, 2])
    assert found.rates[0] == pytest.approx([1, 0], abs=0.08)
    assert np.isfinite(found.rates).all() and np.isfinite(found.equalisers).all()
    assert found.error[0, 0] == pytest.approx(1, abs=0.1) and np.isnan(found.error[0, 1:]).all()  # silence has no EVM
