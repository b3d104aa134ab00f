import numpy as np
import pytest
from amplifiers import BAND, RATE, known_amplifier, known_recording, write_profile
from gr_cqa.blocks import InputError
from gr_cqa.flowgraphs import load_graph
from reference import complex_normal
from scipy.io import savemat
from support import emulate, tap

SMALL = {"antennas": 5, "users": 1, "bits": 12, "amplifier": "measured"}
OFDM = SMALL | {"waveform": "ofdm", "fft_size": 128, "sample_rate": BAND * 128 / 75, "samples": 4200, "taper": 4}


def codes(**settings):
    return set(emulate(**settings)["warning_codes"])


@pytest.mark.parametrize("oversampling", [2, 3])
def test_the_aclr_is_that_of_the_recorded_amplifier_at_another_rate(oversampling):
    profile, rate = write_profile(known_recording(7.4)), OFDM["sample_rate"] * oversampling * 8
    tx, report = tap("dac.tx", **OFDM, profile=profile, oversampling=oversampling, backoff_db=8)
    hz = np.fft.fftfreq(8 * len(tx), 1 / rate)
    response = (1 + (hz / (0.6 * BAND)) ** 10) ** -0.5
    analog = np.fft.ifft(np.fft.fft(np.repeat(tx, 8, axis=0), axis=0) * response[:, None], axis=0)
    sent = known_amplifier(analog / analog.std() * 10 ** (-8 / 20), rate)
    density = (abs(np.fft.fft(sent * np.hanning(len(sent))[:, None], axis=0)) ** 2).sum(axis=1)
    own, *beside = (density[abs(hz - n * BAND / 0.9) < BAND / 2].sum() for n in (0, -1, 1))
    assert report["aclr_db"]["filtered"] == pytest.approx(10 * np.log10(own / max(beside)), abs=0.5)
    assert report["amplifier"]["output_share"] == pytest.approx(sent.var() * 10**0.8, abs=0.02)
    assert report["amplifier"]["fit"]["error_db"] < -50


@pytest.mark.slow
def test_it_warns_of_what_the_recording_does_not_show(rng):
    settings, recording = OFDM | {"profile": "amplifier.toml", "samples": 1050}, known_recording()
    ours = {"drive_beyond_recording", "band_beyond_recording", "amplifier_fit_poor"}
    write_profile(recording)
    assert not codes(**settings) & ours
    assert codes(**settings, backoff_db=2) & ours == {"drive_beyond_recording"}
    for rate in (RATE, RATE / 40):
        assert codes(**settings | {"sample_rate": rate}) & ours == {"band_beyond_recording"}
    assert "memory is left out" in str(emulate(**SMALL, profile="amplifier.toml", samples=99)["warnings"])
    write_profile(recording[:, ::-1])
    assert "first column must be the input" in str(emulate(**settings)["warnings"])
    recording[:, 1] += 0.2 * complex_normal(rng, len(recording))
    write_profile(recording[:8000])
    assert "amplifier_fit_poor" in codes(**settings)


def test_the_recording_may_be_in_any_format_and_the_text_states_the_fit(cqa):
    savemat("pa.mat", {"pa": known_recording().T})
    line = f"run --amplifier measured --samples 99 --profile {write_profile('pa.mat')}"
    assert "at 61.4" in cqa(line).out and "dB on samples held out" in cqa(line).out


@pytest.mark.parametrize(
    ("recording", "cause"),
    [
        ("absent.npy", "does not exist"),
        (np.ones((4000, 3), complex), "input then output"),
        (np.ones((4000, 2)), "complex"),
    ],
    ids=["absent", "wide", "real"],
)
def test_a_bad_file_is_refused(recording, cause):
    with pytest.raises(InputError, match=cause):
        load_graph(amplifier="measured", profile=write_profile(recording)).run()
    with pytest.raises(InputError, match="names its recording"):
        emulate(amplifier="measured")
