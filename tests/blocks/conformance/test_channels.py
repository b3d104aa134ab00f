"""Which bands are measured, and the load."""

import numpy as np
import pytest
from conformance import aclr_db, on_subcarriers, radiated_density
from gr_cqa.blocks import Modulator, SpectrumProbe
from gr_cqa.blocks.parameters import GRID
from reference import complex_normal
from support import emulate, tap

FEW = {"waveform": "ofdm", "antennas": 4, "users": 1, "bits": 4}
# TS 38.104 clause 5.3.2: the resource blocks, by spacing in kHz and width in MHz.
BLOCKS = {
    15: {5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242, 50: 270},
    30: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133}
    | {60: 162, 70: 189, 80: 217, 90: 245, 100: 273},
    120: {50: 32, 100: 66, 200: 132, 400: 264},
}


def bands(**settings):
    probe = SpectrumProbe(**settings)
    probe(tx=np.zeros((1, 1)))
    found = probe.report()["channel_bands"]
    return found["source"], *(round(found[key] / 1e6, 3) for key in ("width_hz", "own_hz", "adjacent_hz"))


@pytest.mark.parametrize("khz", BLOCKS)
def test_every_nr_width_has_its_channel_whether_named_or_typed(khz):
    for mhz, count in BLOCKS[khz].items():
        widest = max(12 * rows.get(mhz, 0) * each for each, rows in BLOCKS.items() if (each > 60) == (khz > 60))
        widest = 47_520 if khz > 60 and mhz == 50 else widest  # 66 blocks at 60 kHz
        expected = ("standard", mhz, 12 * count * khz / 1e3, widest / 1e3)
        assert bands(grid=f"nr{mhz}-{khz}") == expected
        assert bands(fft_size=4096, subcarriers=12 * count, sample_rate=4096e3 * khz) == expected


def test_every_grid_fits_its_fft_and_its_channel():
    for name in GRID.kind.choices:
        grid = Modulator(grid=name).make_grid()
        assert 0.74 < grid.bandwidth / grid.channel_spacing < 0.99 and grid.subcarriers < 0.87 * grid.fft_size, name
        assert grid.cyclic_prefix * 2048 == 144 * grid.fft_size and 0.38 < grid.channel.window_share < 0.95, name


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"grid": "nr100", "subcarriers": 3264}, ("standard", 100, 98.28, 98.28)),
        ({"grid": "nr100", "subcarriers": 1596}, ("standard", 100, 98.28, 98.28)),  # as many as nr50 has
        ({"subcarriers": 72}, ("standard", 5, 4.5, 4.5)),
        ({"grid": "nr100", "sample_rate": 491.52e6, "subcarriers": 3168}, ("standard", 400, 380.16, 380.16)),
        ({"fft_size": 4096, "sample_rate": 122.88e6, "subcarriers": 3264}, ("assumed", 100, 97.92, 98.28)),
        ({"grid": "nr20", "sample_rate": 3.072e6}, ("assumed", 2, 1.836, 1.908)),
        ({"fft_size": 64, "subcarriers": 48}, ("assumed", 0.8, 0.72, 0.72)),
        ({"subcarriers": 400}, ("assumed", 6.667, 6, 6)),
        ({"fft_size": 64, "subcarriers": 52, "sample_rate": 20e6, "channel_width": 25e6}, ("given", 25, 16.25, 22.5)),
        ({"grid": "nr100", "subcarriers": 1596, "channel_width": 50e6}, ("given", 50, 47.88, 48.6)),
        ({"channel_width": 4.8e6}, ("given", 4.8, 4.5, 4.5)),
    ],
    ids=str,
)
def test_other_sizes_keep_their_grids_channel_or_say_that_one_was_assumed(settings, expected):
    assert bands(**settings) == expected


@pytest.mark.parametrize(
    ("grid", "subcarriers", "rate", "width", "own", "adjacent"),
    [
        ("nr400-120", None, 983.04e6, 400e6, 380.16e6, 380.16e6),
        ("nr100", 3264, 245.76e6, 100e6, 98.28e6, 98.28e6),
        ("nr100", 1200, 245.76e6, 100e6, 98.28e6, 98.28e6),
        ("nr15", None, 46.08e6, 15e6, 13.68e6, 14.22e6),
    ],
)
def test_the_aclr_is_of_the_named_grids_neighbours_and_filter(grid, subcarriers, rate, width, own, adjacent):
    tx, report = tap("dac.tx", **FEW, grid=grid, subcarriers=subcarriers, group=12, samples=30_000)
    density = radiated_density(tx, rate, 0.6 * own, each_antenna=True)
    each = aclr_db(density, width, 0, own, adjacent)
    summed = aclr_db(density._replace(power=density.power.sum(axis=1)), width, 0, own, adjacent)
    assert report["aclr_db"]["filtered"] == pytest.approx(summed, abs=0.3)
    assert report["aclr_db"]["worst_antenna"] == pytest.approx(each.min(), abs=0.4)


def test_a_weak_antenna_has_a_far_worse_aclr_than_the_sum(rng):
    np.save("h.npy", complex_normal(rng, 2, 4) * [1, 1, 1, 0.1])
    tx, report = tap("dac.tx", **FEW | {"bits": 6}, channel="h.npy", taper=13, samples=16_800)
    worst = aclr_db(radiated_density(tx, 15.36e6, 2.7e6, each_antenna=True), 5e6, 0, 4.5e6, 4.5e6).min()
    assert report["aclr_db"]["worst_antenna"] == pytest.approx(worst, abs=0.3)
    assert worst < report["aclr_db"]["filtered"] - 5


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({"bandwidth": 98.28e6}, ("standard", 100e6, 98.28e6)),
        ({"bandwidth": 97.7e6}, ("assumed", 100e6, 98.28e6)),
        ({"bandwidth": 18e6}, ("standard", 20e6, 18e6)),
        ({"bandwidth": 18.36e6}, ("standard", 20e6, 19.08e6)),
        ({"bandwidth": 16.6e6, "channel_width": 21e6}, ("given", 21e6, 18.9e6)),
    ],
    ids=str,
)
def test_a_sampled_waveform_gets_the_channel_of_its_band(more, expected):
    found = emulate(**FEW | more | {"waveform": "sampled"}, sample_rate=122.88e6, oversampling=2, samples=3000)
    assert tuple(found["channel_bands"][key] for key in ("source", "width_hz", "adjacent_hz")) == pytest.approx(
        expected
    )


@pytest.mark.slow
def test_reports_and_budgets_say_which_bands_they_measured(cqa):
    line = "--waveform ofdm --antennas 4 --users 1"
    assert "4.5 MHz in a channel of 5 MHz" in cqa(f"run {line} --samples 900").out
    assert "assumed" not in cqa(f"run {line} --samples 900").out
    assert "assumed" in cqa(f"run {line} --samples 900 --fft-size 64").out
    assert "assumed" in cqa(f"budget {line} --fft-size 64 --bits 3 --trials 1 --workers 1").out
    judged = f"run {line} --samples 900 --fft-size 64 --spec nr-fr2 --json"
    assert "channel_assumed" in cqa(judged).json["warning_codes"]
    assert "channel_assumed" not in cqa(f"{judged} --channel-width 0.7e6").json["warning_codes"]


@pytest.mark.parametrize(("load", "count"), [(0.25, 72), (0.5, 156), (0.001, 12)])
def test_a_load_fills_whole_blocks_at_the_full_loads_power(rng, load, count):
    symbols = complex_normal(rng, 56, 300, 2)
    np.save("all.npy", symbols.reshape(-1, 2))
    np.save("some.npy", symbols[:, :count].reshape(-1, 2))
    settings = FEW | {"antennas": 16, "bits": "inf", "samples": None, "input_level": 1}
    full, whole = tap("dac.tx", **settings, symbols="all.npy", coherence=28 * 300)
    part, report = tap("dac.tx", **settings, symbols="some.npy", coherence=28 * count, load=load)
    full, part = (on_subcarriers(tx, 72, 1024, 72, 300) for tx in (full, part))
    np.testing.assert_allclose(part[:, :count], full[:, :count], atol=1e-4)  # so no symbol is lost
    assert abs(part[:, count:]).max() < 1e-4 and report["ofdm"]["load"] == count / 300
    assert report["sum_rate"]["measured"] == pytest.approx(np.mean(whole["subcarriers"]["rate"][:count]), rel=1e-3)
    assert report["stream"]["symbol_rate"] == pytest.approx(count * 7.68e6 / 548)
    assert report["probe"]["window_evm_percent"] < 0.01


def test_a_subclass_keeps_its_own_meaning_of_a_later_name():
    class Loading(Modulator):
        channel_width = "wide"

        def load(self): ...

    assert Loading().make_grid() == Modulator().make_grid()


@pytest.mark.slow
def test_at_a_quarter_load_the_dacs_keep_their_step_and_so_their_noise():
    settings = FEW | {"antennas": 32, "users": 4, "bits": 5, "taper": 13}
    (_, full), (tx, part) = (
        tap("dac.tx", **settings, samples=56 * 300),
        tap("dac.tx", **settings, samples=56 * 72, load=0.25),
    )
    assert part["dac"]["gamma"] == full["dac"]["gamma"] and part["warning_codes"] == full["warning_codes"]
    (expected,) = aclr_db(radiated_density(tx, 15.36e6, 2.7e6), 5e6, 0, 4.5e6, 4.5e6)
    assert part["aclr_db"]["filtered"] == pytest.approx(expected, abs=0.2)
    assert 4.5 < full["aclr_db"]["filtered"] - expected < 6.4  # 6.2 dB less signal, and no clipping
    each = (report["power"]["bits_per_joule"] / report["sum_rate"]["measured"] for report in (part, full))
    assert np.divide(*each) == pytest.approx(0.24)


def test_an_amplifier_keeps_its_saturation_under_a_load():
    settings = FEW | {"antennas": 16, "bits": "inf", "amplifier": "rapp", "radiated_dbm": 40, "samples": 8400}
    report = emulate(**settings, backoff_db=6, load=0.52, allocation="equal")
    same_drive = emulate(**settings | {"radiated_dbm": 40 + 10 * np.log10(0.52)}, backoff_db=6 - 10 * np.log10(0.52))
    assert report["amplifier"]["measured_backoff_db"] == pytest.approx(6 - 10 * np.log10(0.52), abs=0.2)
    # These are two runs' own samples, so they agree as their drives do: within 0.2 dB.
    assert report["power"]["amplifier_w"] == pytest.approx(same_drive["power"]["amplifier_w"], rel=0.023)
    assert report["amplifier"]["radiated_w"] == pytest.approx(same_drive["amplifier"]["radiated_w"], rel=0.047)
    assert 0.9 * 5.2 < report["amplifier"]["radiated_w"] < 5.2
    assert not {"backoff_differs", "radiated_power_assumed"} & set(report["warning_codes"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("run --waveform ofdm --grid nr55", "nr50"),
        ("run --waveform ofdm --channel-width 20", "in Hz"),
        ("run --waveform ofdm --channel-width 1e13", "too far to measure"),
        ("run --waveform ofdm --load 0", "--load"),
        ("run --waveform ofdm --load 1.5", "--load"),
        ("run --waveform ofdm --set spectrum.load=0.5", "block 'spectrum' has 0.5"),
        ("run --load 0.5", "--waveform ofdm"),
        ("run --channel-width 5e6", "--waveform ofdm"),
        ("run --waveform sampled --load 0.5", "--waveform ofdm"),
        ("run --waveform sampled --channel-width 5e6", "--bandwidth"),
        ("run --waveform sampled --bandwidth 4.5e6 --channel-width 4e6", "occupies 4.5 MHz"),
    ],
)
def test_bad_settings_are_refused(cqa, flags, cause):
    assert cause in cqa(flags, status=2).err
