import numpy as np
import pytest
from gr_cqa.blocks import ArraySink, Demodulator, Modulator, OfdmChannel, Reconstruction
from gr_cqa.blocks.channel.delay_profiles import delay_profile
from gr_cqa.blocks.kernels.interpolation import interpolate
from gr_cqa.flowgraphs import load_graph
from reference import complex_normal
from scipy.signal import welch
from scipy.special import j0
from support import emulate, tap

SMALL = {"waveform": "ofdm", "fft_size": 64, "subcarriers": 36, "cyclic_prefix": 8}
FEW = {"antennas": 16, "users": 2}


def test_the_modulator_is_a_sum_of_tones_with_a_prefix(rng):
    sizes, grid = {"fft_size": 8, "subcarriers": 5, "cyclic_prefix": 2, "oversampling": 3}, complex_normal(rng, 4, 5, 2)
    tones = np.exp(2j * np.pi * np.outer(np.arange(-6, 24), [-2, -1, 0, 1, 2]) / 24) / np.sqrt(5)
    x = Modulator(**sizes)(grid=grid)["x"]
    np.testing.assert_allclose(x, (tones @ grid).reshape(-1, 2), atol=1e-5)
    np.testing.assert_allclose(Demodulator(**sizes)(received=x)["grid"], grid, atol=1e-5)


@pytest.mark.parametrize("oversampling", [1, 3])
def test_one_tap_unquantized_equals_narrowband(oversampling):
    same = {"bits": "inf", "coherence": 36 * 60, "samples": 36 * 60 * 20}
    wide = emulate(delay_profile="flat", oversampling=oversampling, filter_order=0, **SMALL, **same)
    assert wide["sum_rate"]["measured"] == pytest.approx(emulate(**same)["sum_rate"]["bussgang"], rel=0.002)


@pytest.mark.parametrize("bits", range(1, 6))
def test_one_tap_and_a_full_grid_equals_narrowband(bits):
    same = {"bits": bits, "coherence": 64 * 32, "snr_db": 15}
    wide = emulate(**SMALL | {"subcarriers": 64}, delay_profile="flat", oversampling=1, **same)
    assert wide["sum_rate"]["measured"] == pytest.approx(emulate(**same)["sum_rate"]["measured"], rel=0.02)
    assert wide["power"]["dac_w"] == pytest.approx(128 * 2.65625e-12 * 64 * 15e3 * 2**bits)


def test_the_one_bit_spectrum_follows_the_arcsine_law():
    report = emulate(**SMALL, bits=1, oversampling=4, delay_profile="flat", samples=36 * 1500, **FEW)
    lags = np.arange(-287, 288)
    rho = np.exp(2j * np.pi * np.outer(lags, np.arange(-18, 18)) / 256).mean(axis=1)
    # Two samples are correlated only while they lie in the same symbol of 288.
    correlation = (1 - abs(lags) / 288) * (np.arcsin(rho.real.clip(-1, 1)) + 1j * np.arcsin(rho.imag))
    hann = np.hanning(1025)[:-1]  # a periodogram expects the correlation times that of its window
    correlation *= np.correlate(hann, hann, "full")[1023 + lags]
    cycles = np.array(report["spectrum"]["hz"]) / report["power"]["sample_rate"] * 256
    expected = (np.exp(-2j * np.pi * np.outer(cycles, lags) / 256) @ correlation).real
    expected = 10 * np.log10(expected / expected[abs(cycles + 0.5) < 18].mean())
    assert expected.min() < -15
    assert abs(report["spectrum"]["samples_db"] - expected).max() < 0.5
    assert report["papr_db"] == pytest.approx(0, abs=0.01)


@pytest.mark.slow
def test_the_probes_aclr_is_that_of_the_reconstructed_waveform():
    graph = load_graph(**SMALL, **FEW, bits=4, samples=36 * 150, transport="direct")
    sinks = {}
    for name, order in {"dac": 0, "filtered": 5}.items():
        grid = {key: value for key, value in SMALL.items() if key != "waveform"}
        graph.add(name + "_wave", Reconstruction(filter_order=order, detail=16, **grid), tx="dac.tx")
        sinks[name] = graph.add(name + "_sink", ArraySink(), samples=name + "_wave")
    report = graph.run()
    for name, sink in sinks.items():
        hz, density = welch(sink.samples.T.copy(), 64 * 15e3 * 32, nperseg=16384, detrend=False, return_onesided=False)
        bands = [density[:, abs(hz + 7.5e3 - centre) < 270e3].sum() for centre in (0, -600e3, 600e3)]
        assert report["aclr_db"][name] == pytest.approx(10 * np.log10(bands[0] / max(bands[1:])), abs=0.3)


@pytest.mark.parametrize("profile", ["exponential", "tdl-a", "tdl-c"])
def test_zf_leaves_no_interference_inside_the_prefix_and_a_longer_channel_warns(profile):
    settings = SMALL | FEW | {"bits": "inf", "precoder": "zf", "allocation": "equal", "snr_db": 200, "samples": 720}
    inside = emulate(delay_profile=profile, delay_spread=0.8e-6, **settings)
    beyond = emulate(delay_profile=profile, delay_spread=6e-6, **settings)
    assert inside["probe"]["evm_percent"] < 1e-3 and not inside["warnings"]
    assert beyond["probe"]["evm_percent"] > 1 and "exceeds the cyclic prefix" in beyond["warnings"][0]


@pytest.mark.parametrize("profile", ["exponential", "tdl-a", "tdl-c"])
def test_profiles_have_the_delay_spread_asked_for(profile):
    delays, powers = delay_profile(profile, 50, 2)
    assert np.sqrt(powers @ (delays - powers @ delays) ** 2) == pytest.approx(100, rel=0.03)


@pytest.mark.slow
def test_doppler_follows_clarkes_model_and_ages_the_estimate():
    source = OfdmChannel(
        fft_size=64, subcarriers=36, cyclic_prefix=8, doppler=400, coherence=36 * 40, delay_spread=2e-6
    )
    taps = source(36 * 40)["truth"].value
    correlation = (taps * taps[0].conj()).sum(axis=1).mean(axis=(1, 2))
    np.testing.assert_allclose(correlation, j0(2 * np.pi * 400 * np.arange(40) * 72 / 960e3), atol=0.05)
    rates = [emulate(**SMALL, doppler=hz, samples=8064)["sum_rate"]["measured"] for hz in (0, 30, 100)]
    assert rates[0] > 1.02 * rates[1] > 1.2 * rates[2]


def test_a_files_freq_axis_gives_each_subcarrier_its_own_channel(rng):
    channel = complex_normal(rng, 36, 4, 16) * np.geomspace(0.3, 3, 36)[:, None, None]
    np.save("h.npy", channel)
    file = {"channel": "h.npy", "axes": "freq,rx,tx", "bits": "inf", "allocation": "equal"}
    narrow, _ = tap("probe.rates", kind="updates", **file)
    wide = emulate(**SMALL, **file, filter_order=0, samples=36 * 3000)["subcarriers"]["rate"]
    assert wide == pytest.approx(narrow.value[:, 1], rel=0.03)


def test_coarse_frequency_points_are_interpolated():
    def response(count):
        return np.exp(-2j * np.pi * np.linspace(0, 1.5, count))[None, :, None, None]

    np.testing.assert_allclose(interpolate(response(25), 300), response(300), atol=2e-3)


def test_power_is_shared_over_streams_and_subcarriers_together():
    precoders, _ = tap("allocator.precoder", kind="updates", **SMALL, **FEW, snr_db=-10, samples=36, delay_spread=1e-6)
    each = np.linalg.norm(precoders.value[0], axis=(1, 2)) ** 2
    assert each.mean() == pytest.approx(4)
    assert np.ptp(each) > 0.3


def test_oversampling_moves_distortion_out_of_the_band_and_costs_power():
    plain, fast = (emulate(**SMALL, bits=2, snr_db=20, oversampling=factor, samples=8064) for factor in (1, 4))
    assert fast["sum_rate"]["measured"] > 1.1 * plain["sum_rate"]["measured"]
    assert fast["power"]["dac_w"] == pytest.approx(4 * plain["power"]["dac_w"])


@pytest.mark.parametrize(
    ("grid", "sizes"),
    [
        ("lte5", (512, 300, 7.68e6)),
        ("lte10", (1024, 600, 15.36e6)),
        ("lte20", (2048, 1200, 30.72e6)),
        ("nr20", (1024, 612, 30.72e6)),
        ("nr40", (2048, 1272, 61.44e6)),
        ("nr100", (4096, 3276, 122.88e6)),
    ],
)
def test_presets(grid, sizes):
    ofdm = emulate("transmitter", waveform="ofdm", grid=grid, group=12, samples=1, **FEW)["ofdm"]
    assert (ofdm["fft_size"], ofdm["subcarriers"], ofdm["sample_rate"]) == sizes
