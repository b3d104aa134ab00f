"""Where the power goes by angle, against closed forms and a literal calculation."""

import json
import math
import re

import numpy as np
import pytest
from gr_cqa.blocks import ArraySink, Block, InputError, PatternProbe, Port, Precode
from gr_cqa.cli.main import main
from gr_cqa.flowgraphs import load_graph
from gr_cqa.studies import budget, sweep
from manual import check, commands, text_of
from reference import complex_normal
from scipy import signal

ONE_USER = {"users": 1, "user_antennas": 1, "rician_k_db": "inf"}
THOROUGH = {"pattern.thorough": True}
BAND = {"sample_rate": 7.68e6, "bandwidth": 4.5e6, "oversampling": 2}
WAVEFORMS = {
    "narrowband": {"samples": 2048},
    "ofdm": {"waveform": "ofdm", "samples": 3000},
    "sampled": {"waveform": "sampled", "samples": 10_000, **BAND},
}


def run(graph=None, /, **settings):
    return load_graph(graph, **{"transport": "direct"} | settings).run()


def array_factor(count, offset):
    """Of a line, for a difference of the directions' sines; its mean is 1."""
    half = np.pi * offset / 2 + 1e-12
    return (np.sin(count * half) / np.sin(half)) ** 2 / count


def assert_curve(found_db, expected, atol_db=0.02):
    shown = expected > 1e-3 * expected.max()
    np.testing.assert_allclose(np.array(found_db)[shown], 10 * np.log10(expected[shown]), atol=atol_db)


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_a_steered_line_has_its_array_factor(waveform):
    pattern = run(array=16, azimuth_deg=-25, bits="inf", **ONE_USER, **WAVEFORMS[waveform])["pattern"]
    curves = pattern["curves"]["azimuth"]
    assert_curve(curves["signal_db"], array_factor(16, np.sin(np.radians(curves["deg"])) + math.sin(math.radians(25))))
    assert pattern["signal_gain_db"] == pytest.approx(10 * math.log10(16), abs=0.06)
    assert (pattern["distortion_gain_db"], pattern["curves"]["elevation"]) == (None, None)
    assert (pattern["leakage_gain_db"] is None) == (waveform == "narrowband")


def test_a_steered_plane_has_the_product_of_two():
    pattern = run(array="4x8", azimuth_deg=35, elevation_deg=-12, bits="inf", samples=1024, **ONE_USER)["pattern"]
    cuts = pattern["curves"]
    azimuth, elevation = np.radians(cuts["azimuth"]["deg"]), np.radians(cuts["elevation"]["deg"])[:, None]
    across = np.sin(azimuth) * np.cos(elevation) - math.sin(math.radians(35)) * math.cos(math.radians(12))
    expected = array_factor(8, across) * array_factor(4, np.sin(elevation) + math.sin(math.radians(12)))
    assert_curve(cuts["azimuth"]["signal_db"], expected.max(axis=0))
    assert_curve(cuts["elevation"]["signal_db"], expected.max(axis=1))
    assert pattern["signal_gain_db"] == pytest.approx(10 * math.log10(32), abs=0.12)


def test_one_bit_at_broadside_beams_its_distortion_with_the_signal():
    """All antennas send the same, and a hard limiter leaves π/2 − 1 of the signal's power as distortion."""
    pattern = run(array=16, azimuth_deg=0, bits=1, samples=32_768, **ONE_USER, **THOROUGH)["pattern"]
    assert pattern["distortion_db"] == pytest.approx(10 * math.log10(math.pi / 2 - 1), abs=0.1)
    assert pattern["distortion_gain_db"] == pytest.approx(10 * math.log10(16), abs=0.01)


def literal_powers(waveform, rate, bands, sines):
    """Steer the samples to each direction in turn, and add up Welch's spectrum of that over each band."""
    powers, size = [], round(rate / 15e3)
    for sine in sines:
        heard = waveform.astype(complex) @ np.exp(1j * np.pi * sine * np.arange(waveform.shape[1]))
        hz, density = signal.welch(
            heard, rate, "blackmanharris", size, size * 3 // 4, detrend=False, return_onesided=False
        )
        powers.append([density @ band(hz) for band in bands])
    return np.transpose(powers)


def in_own_channel(hz):
    return abs(hz) < 2.25e6


def in_adjacent_channels(hz):
    return abs(abs(hz) - 5e6) < 2.25e6


def assert_literal(pattern, own, leakage, atol_db):
    """For powers at `sines_of` the pattern. Their last 16 are evenly spread, so they give the mean of 8 antennas."""
    level, mean = own[-16:].mean(), leakage[-16:].mean()
    assert_curve(pattern["curves"]["azimuth"]["leakage_db"][::3], leakage[:-16] / level, atol_db)
    assert pattern["leakage_gain_db"] == pytest.approx(10 * np.log10(leakage.max() / mean), abs=atol_db)
    assert np.ptp(10 * np.log10(leakage)) > 4 * atol_db  # so that a flat curve would fail


def sines_of(pattern):
    return np.append(np.sin(np.radians(pattern["curves"]["azimuth"]["deg"][::3])), np.arange(-8, 8) / 8)


TWO_USERS = {"array": 8, "users": 2, "user_antennas": 1, "rician_k_db": 15, "azimuth_deg": [-30, 21], **THOROUGH}
TWO_USERS |= {"allocation": "waterfill", "snr_db": -3, "path_loss_db": [0, 4]}  # so one beam is clearly the strongest


@pytest.mark.parametrize("settings", [{"bits": 2}, {"bits": 7}, {"bits": 3, "filter_order": 2, "waveform": "sampled"}])
def test_the_leakage_is_that_of_the_saved_samples(settings, tmp_path):
    settings = {"waveform": "ofdm", "samples": 12_000, "save_tx": tmp_path / "tx.npy"} | settings
    if settings["waveform"] == "sampled":
        waveform = signal.resample(complex_normal(np.random.default_rng(1), 12_000, 2), 20_480)
        np.save(tmp_path / "s.npy", waveform)
        settings |= {"symbols": tmp_path / "s.npy", "samples": None, **BAND}
    pattern, order = run(**TWO_USERS, **settings)["pattern"], settings.get("filter_order", 5)

    def held_and_filtered(hz):
        return np.sinc(hz / 15.36e6) ** 2 / (1 + (hz / 2.7e6) ** (2 * order))

    bands = [lambda hz, band=band: band(hz) * held_and_filtered(hz) for band in (in_own_channel, in_adjacent_channels)]
    own, leakage = literal_powers(np.load(tmp_path / "tx.npy"), 15.36e6, bands, sines_of(pattern))
    own /= 1 + 10 ** (pattern["distortion_db"] / 10)
    assert_literal(pattern, own, leakage, 0.35)


def test_the_leakage_is_that_after_the_amplifiers():
    settings = {"waveform": "ofdm", "samples": 6000, "bits": 8, "taper": 8, "amplifier": "rapp", "backoff_db": 5}
    graph = load_graph(transport="direct", **TWO_USERS, **settings)
    sink = graph.add("kept", ArraySink(), samples="amplifier.analog")
    pattern = graph.run()["pattern"]
    rate, bands = 15.36e6 * sink.samples.shape[1], [in_own_channel, in_adjacent_channels]
    own, leakage = literal_powers(sink.samples.reshape(-1, 8), rate, bands, sines_of(pattern))
    assert_literal(pattern, own, leakage, 0.35)


@pytest.mark.parametrize("updates", [1, 12])
@pytest.mark.parametrize("amplifier", [{}, {"amplifier": "rapp", "backoff_db": 4}])
def test_leakage_that_follows_a_moving_user_keeps_the_array_gain(updates, amplifier):
    report = run(array="4x4", waveform="ofdm", bits=12, coherence=1200, samples=1200 * updates, **ONE_USER, **amplifier)
    assert report["pattern"]["leakage_gain_db"] == pytest.approx(10 * math.log10(16), abs=0.15)
    assert "pattern_uncertain" not in report["warning_codes"]


class WhiteNoise(Block):
    """Drowns the signal in noise that each antenna has for itself."""

    inputs, outputs, role = (Port("x"),), (Port("tx"),), "rf"

    def start(self):
        self._random = np.random.default_rng(2)

    def process(self, span, x):
        return {"tx": (x + 10 * complex_normal(self._random, *x.shape)).astype(np.complex64)}


@pytest.mark.parametrize(("samples", "tolerance_db"), [(900, 0.5), (30_000, 0.15)])
def test_white_leakage_has_no_gain_however_short_the_run(samples, tolerance_db):
    pattern = run(WhiteNoise, array="4x8", waveform="ofdm", samples=samples, **ONE_USER)["pattern"]
    assert abs(pattern["leakage_gain_db"]) < tolerance_db
    assert abs(pattern["distortion_gain_db"]) < tolerance_db
    assert pattern["leakage_gain_at_most_db"] > max(pattern["leakage_gain_db"], 0.1)


def test_the_noise_of_short_updates_does_not_pass_for_a_beam():
    report = run(WhiteNoise, array=64, coherence=32, samples=6400, **ONE_USER, **THOROUGH)
    pattern = report["pattern"]
    assert abs(pattern["distortion_gain_db"]) < pattern["distortion_gain_ci95"] < 0.2
    assert pattern["distortion_gain_at_most_db"] > 1.5
    assert "pattern_uncertain" in report["warning_codes"]


@pytest.mark.parametrize(
    "settings", [{"coherence": 8, "samples": 999}, {"samples": 200}, {"waveform": "ofdm", "samples": 600}]
)
def test_too_short_a_run_has_no_pattern_and_says_so(settings):
    report = run(array=8, users=1, **settings)
    assert (report["pattern"]["signal_gain_db"], report["pattern"]["curves"]) == (None, None)
    assert "pattern_not_measured" in report["warning_codes"]


@pytest.mark.slow
@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_neither_chunks_nor_threads_change_it_and_it_changes_nothing(waveform):
    settings = WAVEFORMS[waveform] | {"users": 2, "bits": 3, "amplifier": "rapp"}
    settings |= {"samples": 4 * settings["samples"], "coherence": settings["samples"] * 3 // 2}
    whole, cut = run(array="2x4", **settings), run(array="2x4", chunk=347, transport="inproc", **settings)
    assert whole["pattern"] == cut["pattern"]
    assert whole["pattern"]["updates"] > 1
    assert whole["sum_rate"] == run(antennas=8, **settings)["sum_rate"]


class OwnPrecode(Precode):
    def process(self, span, symbols, precoder):
        return {"x": super().process(span, symbols, precoder)["x"][:, ::-1].copy()}


def test_what_a_precoding_block_of_ones_own_sends_is_the_signal():
    graph = load_graph(array=8, azimuth_deg=30, bits="inf", samples=1024, **ONE_USER)
    graph.nodes["precode"].block = OwnPrecode()
    pattern = graph.run()["pattern"]
    curves = pattern["curves"]["azimuth"]
    assert (curves["deg"][np.argmax(curves["signal_db"])], pattern["distortion_db"]) == (-30, None)


def test_it_works_alone_and_needs_the_array():
    probe = PatternProbe(array=4)
    probe(tx=np.outer(complex_normal(np.random.default_rng(3), 1024), [1, -1j, -1, 1j]))
    curves = probe.report()["pattern"]["curves"]["azimuth"]
    assert curves["deg"][np.argmax(curves["signal_db"])] == 30
    with pytest.raises(InputError, match="needs array"):
        PatternProbe()(tx=np.ones((9, 4)))
    with pytest.raises(InputError, match="needs --array"):
        load_graph(**THOROUGH)


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_an_array_places_the_antennas_of_a_channel_file(waveform, tmp_path):
    np.save(tmp_path / "h.npy", np.exp(1j * np.pi * 0.5 * np.arange(8))[None])
    pattern = run(array=8, channel=tmp_path / "h.npy", bits="inf", **WAVEFORMS[waveform])["pattern"]
    curves = pattern["curves"]["azimuth"]
    assert_curve(curves["signal_db"], array_factor(8, np.sin(np.radians(curves["deg"])) - 0.5))


def test_a_graph_file_takes_the_array_in_its_channels_table(tmp_path):
    (path := tmp_path / "g.toml").write_text(
        'version = 1\nbase = "transmitter"\nwaveform = "ofdm"\nusers = 1\nsamples = 1500\n'
        '[blocks.channel]\narray = "2x4"\nrician-k-db = inf\n'
    )
    assert run(path, bits=12)["pattern"]["leakage_gain_db"] == pytest.approx(10 * math.log10(8), abs=0.15)


def test_a_filter_that_only_the_spectrum_has_is_named():
    settings = {"array": 8, "users": 1, **WAVEFORMS["ofdm"], "spectrum.filter_order": 3, "air.filter_order": 3}
    assert "filters_differ" in run(**settings)["warning_codes"]
    assert "filters_differ" not in run(**settings, **{"pattern.filter_order": 3})["warning_codes"]


@pytest.mark.slow
def test_studies_limit_and_plot_the_leakage_gain():
    common = {"waveform": "ofdm", "coherence": 6000, "trials": 2, "workers": 1, **ONE_USER}
    rows = sweep(array="2,8", bits=12, metric="pattern.leakage_gain_db", **common)
    assert [row["leakage_gain_db"] for row in rows] == pytest.approx(10 * np.log10([2, 8]), abs=0.1)
    searched = {"array": "2,8", "bits": "8", "max_dac_w": 1e3, **common}
    assert budget(**searched)["choice"]["array"] == "8"
    assert budget(**searched, limit=["pattern.leakage_gain_db<=4"])["choice"]["array"] == "2"


@pytest.mark.slow
@pytest.mark.parametrize("array", ["8", "2x4"])
def test_the_command_prints_and_draws_it(array, tmp_path, capsys):
    flags = f"run --waveform ofdm --array {array} --users 2 --rician-k-db 9 --azimuth-deg -30,10 --samples 3000".split()
    assert main([*flags, "--json"]) == 0
    pattern = json.loads(capsys.readouterr().out)["pattern"]
    assert main([*flags, "--plot", str(tmp_path / "run.svg")]) == 0
    text, picture = capsys.readouterr().out, (tmp_path / "run.svg").read_text()
    assert f"leakage    {pattern['leakage_gain_db']:5.1f} dB" in text
    assert "azimuth -30 10°, elevation 0°, K = 9 dB" in text
    assert f"leakage ({pattern['leakage_gain_db']:.1f} dB)" in picture
    assert ("elevation (degrees)" in picture) == ("x" in array)


@pytest.mark.slow
def test_the_manuals_figures(capsys):
    def report_of(words):
        assert main([*words, "--transport", "direct", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    check("geometry", "line-of-sight", report_of(commands("geometry")[0])["sum_rate"]["measured"])
    for name, line in zip(("white", "beamed"), re.findall(r"`cqa (run .*?)`", text_of("geometry")), strict=True):
        report = report_of(line.split())
        check("geometry", name, report["aclr_db"]["filtered"])
        check("geometry", f"{name}-gain", report["pattern"]["leakage_gain_db"])
