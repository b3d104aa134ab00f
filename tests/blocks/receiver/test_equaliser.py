"""The equaliser behind radios whose clocks and carriers are their own."""

import numpy as np
import pytest
from airs import WIFI, in_pieces, modulated
from gr_cqa.blocks import Equaliser, Sounding, Updates, UserPilots
from gr_cqa.common.notices import code_of
from reference import complex_normal

ONE = {"antennas": 4, "users": 1, "user_antennas": 1}
LINKS = {
    "narrowband": ONE | {"sounding_period": 8192},
    "ofdm": ONE | WIFI | {"sounding_period": 48 * 120},
    "lte5": ONE | {"waveform": "ofdm"},
}
GRIDS = {"ofdm": (64, 48, 16), "lte5": (1024, 300, 72)}
PERIODS = {"narrowband": 8192, "ofdm": 9600, "lte5": 56 * 1096}
NOISE = 1e-3  # of a symbol


def qam16(rng, *shape):
    return (rng.choice([-3, -1, 1, 3], shape) + 1j * rng.choice([-3, -1, 1, 3], shape)) / 10**0.5


def sent(rng, name, frames, draw=qam16):
    """One user's samples after a beam with unit gain, and each frame's symbols."""
    link, channel = LINKS[name], np.exp(2j * np.pi * rng.random(4)) / 2
    symbols = UserPilots(**link)(symbols=draw(rng, frames * link.get("sounding_period", 56 * 300), 1))["symbols"]
    x = (modulated(symbols, *GRIDS[name]) if name in GRIDS else symbols) * channel.conj()
    y = Sounding(**link)(x=x)["x"] @ channel
    y = y + (0.3j * np.roll(y, 3) if name in GRIDS else 0)
    return np.pad(y, (300, 1000)), symbols.reshape(frames, -1)


def heard(rng, name, y, ppm=0.0, phase=0.0):
    """By a sample clock that is so much slower. A spline through 16 times as many samples gives the times between."""
    from scipy.interpolate import CubicSpline

    spectrum, half = np.fft.fft(y), len(y) // 2
    fine = np.fft.ifft(np.r_[spectrum[:half], np.zeros(15 * len(y)), spectrum[half:]]) * 16
    times = np.minimum(np.arange(len(y)) * (1 + ppm * 1e-6) + 0.4, len(y) - 1)
    y = CubicSpline(np.arange(0, len(fine), 2) / 16, fine[::2])(times)
    spread = GRIDS[name][0] / GRIDS[name][1] if name in GRIDS else 1
    return y * np.exp(1j * (phase + 0.01 * np.arange(len(y)))) + (NOISE * spread) ** 0.5 * complex_normal(rng, len(y))


def decode(name, y, symbols):
    block = Equaliser(**LINKS[name])
    found = block(received=y[:, None])["symbols"]
    errors = np.mean(abs(found.value[:, :, 0] - symbols[: len(found), -found.value.shape[1] :]) ** 2, axis=1)
    return errors, found.extra["spoilt"].tolist(), block.report()


@pytest.mark.slow
@pytest.mark.parametrize("draw", [qam16, complex_normal])
@pytest.mark.parametrize(
    ("name", "ppm"),
    [("narrowband", 0), ("narrowband", 20), ("narrowband", -200), ("ofdm", 200), ("lte5", 20), ("lte5", -200)],
)
def test_every_frame_is_as_good_as_its_noise_whatever_the_sample_clock(rng, name, ppm, draw):
    y, symbols = sent(rng, name, 3, draw)
    errors, spoilt, report = decode(name, heard(rng, name, y, ppm), symbols)
    assert len(errors) == 3 and errors.max() < 2.2 * NOISE and not any(spoilt) and not report["warnings"]
    assert report["equaliser"]["clock_offset_ppm"] == pytest.approx(-ppm, abs=2)


@pytest.mark.parametrize("name", ["narrowband", "lte5"])
def test_decisions_time_a_frame_that_no_other_follows(rng, name):
    y, symbols = sent(rng, name, 1)
    errors, spoilt, _ = decode(name, heard(rng, name, y, 200), symbols)
    assert errors[0] < 2.2 * NOISE and spoilt == [False]


@pytest.mark.parametrize("name", ["narrowband", "ofdm"])
def test_decisions_follow_phase_noise_and_a_drifting_carrier(rng, name):
    y, symbols = sent(rng, name, 4)
    frames = np.arange(len(y)) / PERIODS[name]
    phase = 2 * frames**2 + np.cumsum(rng.standard_normal(len(y))) * 0.4 / PERIODS[name] ** 0.5
    errors, spoilt, _ = decode(name, heard(rng, name, y, 50, phase), symbols)
    assert len(errors) == 4 and errors.max() < 3 * NOISE and not any(spoilt)


def burst(rng, y, at, level):
    return y + level * complex_normal(rng, len(y)) * (abs(np.arange(len(y)) - at) < 150)


FAULTS = {
    "one sample dropped": (lambda rng, y, at: np.delete(y, at), "gap"),
    "many dropped": (lambda rng, y, at: np.delete(y, slice(at, at + 363)), "gap"),
    "zeros in their place": (lambda rng, y, at: y * (abs(np.arange(len(y)) - at) > 100), "gap"),
    "a loud burst": (lambda rng, y, at: burst(rng, y, at, 2), "burst"),
    "a weak burst": (lambda rng, y, at: burst(rng, y, at, 0.3), "burst"),
    "a jump of the gain": (lambda rng, y, at: y * np.where(np.arange(len(y)) < at, 1, 0.7 + 0.35j), "lost lock"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", ["narrowband", "ofdm"])
def test_a_spoilt_frame_is_marked_and_the_next_is_good(rng, name, fault):
    (y, symbols), (spoil, cause) = sent(rng, name, 5), FAULTS[fault]
    errors, spoilt, report = decode(name, spoil(rng, heard(rng, name, y, 20), int(2.6 * PERIODS[name])), symbols)
    assert spoilt == [False, False, True, False, False] and np.delete(errors, 2).max() < 4 * NOISE
    (warning,) = report["warnings"]
    assert report["equaliser"]["spoilt_frames"] == 1 and code_of(warning) == "frames_spoilt" and cause in warning


@pytest.mark.slow
@pytest.mark.parametrize("name", ["narrowband", "ofdm"])
def test_a_payload_that_falls_silent_or_is_no_qam_is_left_as_it_is(rng, name):
    def stopping(rng, count, _):
        return qam16(rng, count, 1) * (np.arange(count)[:, None] < 0.53 * count)

    def psk(order):
        return lambda rng, *shape: np.exp(2j * np.pi * rng.integers(0, order, shape) / order)

    for draw in (stopping, psk(2), psk(8), psk(4)):
        y, symbols = sent(rng, name, 3, draw)
        errors, spoilt, _ = decode(name, heard(rng, name, y, 20), symbols)
        assert errors.max() < 3 * NOISE and spoilt == [False] * 3


def test_symbols_and_marks_do_not_depend_on_chunks(rng):
    y = np.delete(heard(rng, "ofdm", sent(rng, "ofdm", 4)[0], 100), slice(15_000, 15_200))[:, None]
    whole = Equaliser(**LINKS["ofdm"])(received=y)["symbols"]
    cut = Updates.join([each["symbols"] for each in in_pieces(rng, Equaliser(**LINKS["ofdm"]), received=y)])
    np.testing.assert_array_equal(cut.value, whole.value)
    assert cut.index.tolist() == whole.index.tolist()
    assert cut.extra["spoilt"].tolist() == whole.extra["spoilt"].tolist() == [False, True, False, False]
