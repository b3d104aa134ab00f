"""The bussgang rate under OFDM."""

import numpy as np
import pytest
from reference import complex_normal
from support import emulate, tap, write_padded

SMALL = {"waveform": "ofdm", "fft_size": 64, "subcarriers": 36, "cyclic_prefix": 8, "antennas": 12, "users": 2}
FLAGS = "--waveform ofdm --fft-size 64 --antennas 8 --users 2"


@pytest.mark.parametrize(
    "settings",
    [
        *({"bits": bits} for bits in (1, 2, 3, 5, "inf")),
        {"bits": 1, "oversampling": 1},
        {"bits": 2, "oversampling": 8, "correlation": 0.9},
        {"bits": 1, "users": 1, "user_antennas": 1, "delay_profile": "flat"},
        {"bits": [1, 4, 2] * 4, "gamma": "per-antenna", "precoder": "rbd-aware", "group": 4, "csi_error": 0.1},
        {"bits": 3, "doppler": 150},
        {"bits": 2, "filter_cutoff": 0.7, "taper": 3},
        {"bits": 2, "channel": "h.npy", "axes": "freq,rx,tx"},
    ],
    ids=str,
)
def test_it_is_within_two_per_cent_of_the_measured_rate(settings, rng):
    np.save("h.npy", complex_normal(rng, 5, 4, 12))
    report = emulate(**SMALL | settings, snr_db=25, predict=True, samples=36 * 56 * 4)
    assert report["sum_rate"]["bussgang"] == pytest.approx(report["sum_rate"]["measured"], rel=0.02)
    assert report["user_rates"]["bussgang"] == pytest.approx(report["user_rates"]["measured"], rel=0.03)
    assert report["sum_rate"]["paper"] is None and report["probe"]["no_prediction"] is None


def test_at_one_bit_it_is_the_arcsine_law_over_antennas_and_lags(rng):
    np.save("h.npy", channel := complex_normal(rng, 6, 1, 3))
    grid = {"waveform": "ofdm", "fft_size": 8, "subcarriers": 6, "filter_order": 0, "samples": 6, "predict": True}
    file = {"channel": "h.npy", "axes": "freq,rx,tx", "normalize": "none"}
    precoder, report = tap("allocator.precoder", kind="updates", bits=1, **grid, **file)
    p, tones = precoder.value[0], np.exp(2j * np.pi * np.outer(range(16), range(-3, 3)) / 16)
    sigma = np.sqrt((abs(p) ** 2).sum(axis=2).mean(axis=0))
    rho = np.einsum("tf,fmk,fnk->tmn", tones, p, p.conj()) / 6 / np.outer(sigma, sigma)
    output = 2 / np.pi / 3 * (np.arcsin(rho.real.clip(-1, 1)) + 1j * np.arcsin(rho.imag))  # a third on each antenna
    whole = np.einsum("fam,tf,tmn,fan->f", channel, tones.conj(), output, channel.conj()).real * 6 / 16 + 0.1
    wanted = abs(np.einsum("fam,m,fmk->f", channel, np.sqrt(2 / np.pi / 3) / sigma, p)) ** 2
    assert report["sum_rate"]["bussgang"] == pytest.approx(np.log2(whole / (whole - wanted)).mean(), rel=2e-3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--quantizer shaped", "nearest"),
        ("--delay-spread 5e-6", "longer than the prefix"),
        ("--taper 4", "longer than the prefix"),
        ("--set probe.filter_order=2", "air.filter_order is 5"),
        ("--set air.snr_db=3", "air.snr_db is 3"),
        ("padded.toml", "'pad'"),
    ],
)
def test_it_is_withheld_with_the_reason_where_it_does_not_apply(cqa, flags, cause):
    write_padded()
    report = cqa(f"run {flags} {FLAGS} --samples 400 --predict --json").json
    assert report["sum_rate"]["bussgang"] is None and cause in report["probe"]["no_prediction"]
    assert sum("are left out" in text for text in report["warnings"]) == 1


@pytest.mark.slow
def test_studies_compute_it_only_when_asked_or_when_nothing_can_be_measured(cqa):
    study = f"{FLAGS} --bits 2,3 --trials 3 --workers 1 --json"
    assert cqa(f"sweep {study}").json["points"][0]["bussgang"] is None
    point = cqa(f"sweep {study} --metric bussgang").json["points"][0]
    assert point["bussgang"] == pytest.approx(point["measured"], rel=0.02)
    assert point["bussgang_ci95"] == pytest.approx(point["measured_ci95"], rel=0.3)
    deciders = [cqa(f"budget {study} {more}").json["decided_by"] for more in ("", "--predict", "--coherence 37")]
    assert deciders == ["measured", "bussgang", "bussgang"]
