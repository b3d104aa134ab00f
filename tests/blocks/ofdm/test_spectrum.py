"""The taper, the filter and the ACLR."""

from pathlib import Path

import numpy as np
import pytest
from gr_cqa.blocks import Modulator, SpectrumProbe
from reference import analog_aclr_db, complex_normal
from support import emulate, tap

FEW = {"waveform": "ofdm", "antennas": 8, "users": 1}
SMALL = "--waveform ofdm --fft-size 128 --antennas 8 --users 1"


def test_a_taper_overlaps_the_symbols_inside_the_prefix_and_leaves_their_bodies(rng):
    sizes, grid = {"fft_size": 8, "subcarriers": 5, "cyclic_prefix": 4, "oversampling": 2}, complex_normal(rng, 4, 5, 2)
    rising = (1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2
    window = np.concatenate([rising, np.ones(18), rising[::-1]])
    tones = window[:, None] * np.exp(2j * np.pi * np.outer(np.arange(-8, 22), [-2, -1, 0, 1, 2]) / 16) / np.sqrt(5)
    expected = np.zeros((4 * 24 + 6, 2), complex)
    for number, symbol in enumerate(grid):
        expected[24 * number :][:30] += tones @ symbol
    modulator = Modulator(taper=3, **sizes)
    x = np.concatenate([modulator(grid=part)["x"] for part in (grid[:1], grid[:0], grid[1:])])
    np.testing.assert_allclose(x, expected[:-6], atol=1e-5)
    plain = Modulator(**sizes)(grid=grid)["x"]
    np.testing.assert_array_equal(x.reshape(4, 24, 2)[:, 6:], plain.reshape(4, 24, 2)[:, 6:])


def test_a_taper_is_chosen_only_for_a_mask_and_costs_no_rate():
    settings = FEW | {"bits": "inf", "samples": 16800}
    none, asked, refused, strict = (
        emulate(**settings, **more)
        for more in ({}, {"min_aclr_db": 45}, {"min_aclr_db": 50, "taper": 0}, {"min_aclr_db": 60})
    )
    assert none["ofdm"]["taper"] == refused["ofdm"]["taper"] == 0
    assert 0 < asked["ofdm"]["taper"] < strict["ofdm"]["taper"] <= 18
    assert none["aclr_db"]["filtered"] < 46 and 63 < asked["aclr_db"]["filtered"] < 68
    assert [each["aclr_db"]["met"] for each in (none, asked, refused, strict)] == [None, True, False, True]
    assert asked["sum_rate"]["measured"] == pytest.approx(none["sum_rate"]["measured"], rel=1e-5)
    assert asked["warning_codes"] == ["taper_breaks_window"] and "50 dB is not met" in refused["warnings"][0]


def test_a_taper_that_leaves_the_channel_no_room_warns():
    report = emulate(**FEW, bits="inf", precoder="zf", snr_db=200, taper=36, samples=3000)
    assert report["probe"]["evm_percent"] > 1e-3 and any("the taper leaves 0 µs" in text for text in report["warnings"])


@pytest.mark.parametrize("channel", [{"delay_profile": "flat"}, {"channel": "h.npy"}])
def test_the_filter_scales_what_each_subcarrier_receives(channel, rng):
    np.save("h.npy", complex_normal(rng, 2, 8))
    settings = FEW | channel | {"bits": 2, "snr_db": 200, "samples": 900}
    bare, _ = tap("demodulator.grid", **settings, filter_order=0)
    filtered, report = tap("demodulator.grid", **settings, filter_order=12, filter_cutoff=0.5)
    butterworth = 1 / np.sqrt(1 + (np.arange(-150, 150) / 75) ** 24)
    np.testing.assert_allclose(filtered, bare * butterworth[:, None], atol=1e-4)
    assert any("cuts into the band" in text for text in report["warnings"])


@pytest.mark.slow
def test_a_budget_pays_for_a_filter_that_cuts_into_the_band(cqa):
    line = f"budget {SMALL} --snr-db 10 --bits 1:6 --trials 2 --workers 1 --min-aclr-db 35 --target-rate 7 --json"
    assert cqa(line).json["choice"]["bits"][0] > 2
    steep = cqa(f"{line} --filter-cutoff 0.5 --filter-order 12").json
    assert steep["choice"] is None and any("cuts into the band" in text for text in steep["warnings"])


def test_a_spectrum_probe_with_another_filter_than_the_air_warns(cqa):
    Path("g.toml").write_text('base = "ofdm-emulator"\nblocks.spectrum.filter_order = 12\n')
    warnings = cqa(f"run g.toml {SMALL} --samples 750 --json").json["warnings"]
    assert any("air.filter_order is 5, but spectrum.filter_order is 12" in text for text in warnings)


@pytest.mark.parametrize(
    ("grid", "oversampling", "occupied", "spacing", "adjacent", "half_a_subcarrier"),
    [
        ("lte5", 1, 4.5e6, 5e6, 4.5e6, 7.5e3),
        ("lte5", 4, 4.5e6, 5e6, 4.5e6, 7.5e3),
        ("nr20", 2, 18.36e6, 20e6, 19.08e6, 15e3),
        ("nr40", 2, 38.16e6, 40e6, 38.88e6, 15e3),
        ("nr100", 2, 98.28e6, 100e6, 98.28e6, 15e3),
    ],
)
def test_both_adjacent_channels_are_measured_over_3gpps_bands(
    grid, oversampling, occupied, spacing, adjacent, half_a_subcarrier
):
    tx, report = tap("dac.tx", **FEW, grid=grid, oversampling=oversampling, group=12, bits=2, samples=25_000)
    rate, aclr = report["power"]["sample_rate"], report["aclr_db"]
    expected = analog_aclr_db(tx, rate, occupied, spacing, adjacent, -half_a_subcarrier)
    assert [aclr["filtered"], aclr["filtered_second"]] == pytest.approx(expected, abs=0.3)
    density, hz = (abs(np.fft.fft(tx, axis=0)) ** 2).sum(axis=1), np.fft.fftfreq(len(tx), 1 / rate)
    inside = density * (abs(hz + half_a_subcarrier) < occupied / 2) / density.sum()
    shares = {"samples": 1 - inside.sum(), "dac": 1 - inside @ np.sinc(hz / rate) ** 2}
    assert report["out_of_band_share"] == pytest.approx(shares, abs=0.004)


def test_symbols_as_long_as_a_segment_do_not_hide_their_edges(rng):
    x = Modulator(cyclic_prefix=0)(grid=complex_normal(rng, 200, 300, 4))["x"]
    probe = SpectrumProbe(cyclic_prefix=0)
    probe(tx=x)
    expected = analog_aclr_db(x, 15.36e6, 4.5e6, 5e6, 4.5e6, -7.5e3)[0]
    assert probe.report()["aclr_db"]["filtered"] == pytest.approx(expected, abs=0.5)


def test_the_second_channel_counts_for_the_mask(rng):
    tones = np.exp(2j * np.pi * np.outer(np.arange(9000), [0, 10e6 / 30.72e6])) @ [[1], [0.1]]
    probe = SpectrumProbe(oversampling=4, filter_order=0, min_aclr_db=30)
    probe(tx=tones)
    aclr = probe.report()["aclr_db"]
    assert aclr["filtered"] > 60 and aclr["met"] is False
    assert aclr["filtered_second"] == pytest.approx(20 - 20 * np.log10(np.sinc(10 / 30.72)), abs=0.01)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--waveform ofdm --taper 37", "cyclic prefix (36)"),
        *((flag, "--waveform ofdm") for flag in ("--taper 2", "--min-aclr-db 45", "--filter-order 3", "--doppler 5")),
        ("--predict", "--waveform ofdm"),
    ],
)
def test_bad_settings_are_refused(cqa, flags, cause):
    assert cause in cqa(f"run {flags}", status=2).err
