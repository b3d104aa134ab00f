import numpy as np
import pytest
from amplifiers import BAND, RATE, band_noise, delayed, known_amplifier, known_recording
from gr_cqa.hw_models import InputError
from gr_cqa.hw_models.memory_polynomial import fit_amplifier
from manual import check
from reference import complex_normal
from support import shared


def error_db(found, expected):
    return 10 * np.log10(np.mean(abs(found - expected) ** 2) / np.mean(abs(expected) ** 2))


@pytest.mark.parametrize("delay", [0, 0.5, 137.3, -40.75])
def test_an_amplifier_of_known_form_is_found_at_any_delay(delay):
    recording = known_recording(delay)
    model = fit_amplifier(*recording.T, RATE)
    assert model.error_db < -50 and model.delay == pytest.approx(delay, abs=0.2)  # the echo is part of the delay
    assert (model.peak, 2 * model.reach_hz) == pytest.approx((1.5, BAND), rel=0.03)
    amplitudes = np.linspace(0, 1.2, 7)
    np.testing.assert_allclose(model.gain(amplitudes**2), 1 - 4 / 27 * amplitudes**2, atol=0.015)


@pytest.mark.parametrize("times", [0.75, 1, 2.5])
def test_its_memory_is_right_in_seconds_at_any_rate(rng, times):
    model, x = fit_amplifier(*known_recording().T, RATE), 0.4 * band_noise(rng, 8192, BAND / RATE / times)
    found = delayed(model.output(0.01 * x / model.units[0], times * RATE), model.delay * times) * model.units[1]
    found, expected = found / (3 - 4j), known_amplifier(x, times * RATE)
    assert error_db(found, expected) < -45 < -38 < error_db(x * model.gain(abs(x) ** 2), expected)


def test_the_stated_error_is_that_of_unseen_samples():
    x, y = known_recording().T
    y[-1900:] *= 1.1  # within the last quarter
    expected = 10 * np.log10(0.01 / 1.21 * 1860 / 2024)
    assert fit_amplifier(x, y, RATE).error_db == pytest.approx(expected, abs=1)


def test_past_the_recorded_drive_the_output_holds():
    model, amplitudes = fit_amplifier(*known_recording().T, RATE), np.array([2, 10, 1e6])
    np.testing.assert_allclose(abs(amplitudes * model.gain(amplitudes**2)), 1, atol=0.01)


def test_the_shared_recording():
    fit, test = (np.load(shared(f"hardware/amplifier_{name}.npy")).astype(complex) for name in ("fit", "test"))
    model = fit_amplifier(*fit.T, 983.04e6)
    found = delayed(model.output(test[:, 0] / model.units[0], 983.04e6), model.delay) * model.units[1]
    unseen_db = error_db(found[32:-32], test[32:-32, 1])
    assert unseen_db <= -34
    check("amplifiers", "fit-error", model.error_db, unseen_db)
    assert abs(model.responses(np.linspace(-2e9, 2e9, 999))[0]).max() < 1.2  # also where nothing was sent


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda x, y: (x[:2000], y[:2000]), "needs 2,048"),
        (lambda x, y: (x, np.where(np.arange(len(y)) == 9, np.nan, y)), "output holds NaN"),
        (lambda x, y: (0 * x, y), "input is silent"),
        (lambda x, y: (x, complex_normal(np.random.default_rng(0), len(x))), "cannot be aligned"),
        (lambda x, y: (x, y.conj()), "cannot be aligned"),
        (lambda x, y: (x, y * np.exp(0.01j * np.arange(len(y)))), "cannot be aligned"),
        (lambda x, y: (x / abs(x), x / abs(x)), "hardly varies"),
    ],
)
def test_a_useless_recording_is_refused(spoil, cause):
    with pytest.raises(InputError, match=cause):
        fit_amplifier(*spoil(*known_recording().T), RATE)
