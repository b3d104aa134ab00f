"""Every way to give a sampled waveform its channel and its band, judged over the true taps."""

import json

import numpy as np
import pytest
from gr_cqa.blocks import ArraySink, SampledChannel, SampledChannelFeed, Sounding
from gr_cqa.flowgraphs import load_graph
from multipath import (
    FROM_PATHS,
    LTE_BAND,
    RATE,
    SAMPLED,
    band_noise,
    coherence_rates,
    draw_taps,
    flags,
    ofdm_symbols,
    response_at,
    through,
    with_noise,
)
from reference import complex_normal
from scipy.special import j0
from support import ROOT, emulate, tap

OWN = SAMPLED | {"user_antennas": 1, "symbols": "s.npy", "bits": "inf", "snr_db": 20, "samples": None}
OWN |= {"save_tx": "tx.npy", "normalize": "none"}
SUBCARRIERS = (np.arange(300) - 150) / 512


@pytest.fixture
def sent(rng):
    np.save("s.npy", samples := band_noise(rng, 40000, 2))
    return samples


def rate_over(taps, sent, report):
    heard = with_noise(np.random.default_rng(0), through(taps, np.load("tx.npy")), 20)
    return coherence_rates(sent, heard, report["stream"]["delay_samples"]).sum()


def zero_forcing_rate(responses):
    gains = 1 / np.einsum("fmm->fm", np.linalg.inv(responses @ responses.conj().swapaxes(1, 2))).real
    return np.log2(1 + gains * 100 / 2).sum(axis=1).mean()


@pytest.mark.parametrize("form", ["spacing", "listed", "few", "fft", "nulls", "wider", "spread"])
def test_a_freq_axis_is_placed_and_precoded_for(rng, sent, form):
    taps, settings = draw_taps(rng, 2, 16), {"axes": "freq,rx,tx", "variable": "H"}
    cycles = {"few": (np.arange(20) - 10) / 32, "fft": np.fft.fftfreq(64), "nulls": np.fft.fftfreq(512)}.get(
        form, SUBCARRIERS
    )
    cycles = (np.arange(900) - 450) / 512 if form == "wider" else cycles
    h = response_at(taps, cycles) * (abs(cycles) <= (0.3 if form == "nulls" else 9))[:, None, None]
    np.savez("h.npz", H=h, **{"freq_hz": 3.5e9 + cycles * RATE} if form == "listed" else {})
    settings |= {"subcarrier_spacing": (cycles[1] - cycles[0]) * RATE} if form in ("spacing", "few", "wider") else {}
    report = emulate(channel="h.npz", **OWN, **settings | ({"freq_order": "fft"} if form == "fft" else {}))
    best = zero_forcing_rate(response_at(taps, SUBCARRIERS))
    assert rate_over(taps, sent, report) == pytest.approx(best, rel=0.02)
    assert report["sum_rate"]["measured"] == pytest.approx(best, rel=0.01)
    assert report["warning_codes"] == {"spread": ["frequencies_not_placed"], "nulls": ["empty_carriers"]}.get(form, [])


@pytest.mark.parametrize("oversampling", [1, 2])
def test_paths_between_samples_and_far_away_are_precoded_for(rng, sent, oversampling):
    gains, delays = complex_normal(rng, 2, 16, 5) / 5**0.5, np.add([[0.3], [150.6]], [0, 0.4, 2.7, 5.5, 9.1])
    np.savez("h.npz", a=gains[:, None], tau=delays / RATE)
    own = {"variable": "a", "delays": "tau", "axes": "user,rx,tx,path", "oversampling": oversampling}
    report = emulate(channel="h.npz", **OWN, **own)
    tx = np.pad(np.load("tx.npy"), ((0, 1000), (0, 0)))
    cycles = np.fft.fftfreq(len(tx)) * oversampling
    spectrum = np.einsum(
        "unp,fup,fn->fu",
        gains,
        np.exp(-2j * np.pi * cycles[:, None, None] * delays),
        np.fft.fft(tx, axis=0),
        optimize=True,
    )
    heard = with_noise(rng, np.fft.ifft(spectrum, axis=0)[report["stream"]["delay_samples"] :: oversampling], 20)
    rates = [coherence_rates(sent[:, [user]], heard[:, [user]], late)[0] for user, late in enumerate((0, 150))]
    best = zero_forcing_rate(
        np.einsum("unp,fup->fun", gains, np.exp(-2j * np.pi * SUBCARRIERS[:, None, None] * delays))
    )
    assert sum(rates) == pytest.approx(best, rel=0.02)
    assert report["sum_rate"]["measured"] == pytest.approx(best, rel=0.015)
    assert report["sampled"]["filter_taps"] < 100 and report["warnings"] == []


@pytest.mark.parametrize("noise", [0, 1e-2])
def test_filters_stay_tame_where_the_channel_is_not_known(rng, noise):
    h = response_at(draw_taps(rng, 4, 16), SUBCARRIERS[75:225]) + noise**0.5 * complex_normal(rng, 150, 4, 16)
    np.save("h.npy", h)
    own = {"channel": "h.npy", "axes": "freq,rx,tx", "subcarrier_spacing": 15e3, "user_antennas": 2}
    filters, report = tap("filters.filters", kind="updates", samples=8192, bandwidth=2.25e6, **SAMPLED, **own)
    powers = (abs(response_at(filters.value[0], np.arange(512) / 512, filters.layout.delays)) ** 2).sum(axis=(1, 2))
    assert powers[np.r_[-75:75]] == pytest.approx(4, rel=0.05)
    assert powers.mean() < 4 * 1.1 and powers.max() < 4 * 3
    assert report["warning_codes"] == ["channel_misfit"] * bool(noise)
    assert "band_not_known" in emulate(bandwidth=LTE_BAND, **SAMPLED, **own)["warning_codes"]


@pytest.mark.slow
@pytest.mark.parametrize("grid", ["--fft-size 128 --subcarriers 96 --cyclic-prefix 16", "--grid lte5"])
def test_an_ofdm_estimate_needs_no_further_flags(cqa, rng, grid):
    taps, (size, count, prefix) = draw_taps(rng, 2, 8, 4), (512, 300, 36) if "lte5" in grid else (128, 96, 16)
    sizes = {"fft_size": size, "subcarriers": count, "cyclic_prefix": prefix, "oversampling": 1}
    pilots = Sounding(users=2, user_antennas=1, waveform="ofdm", **sizes)(x=np.zeros((11 * (size + prefix), 8)))["x"]
    np.save("p.npy", pilots)
    np.save("y.npy", with_noise(rng, through(taps, np.pad(pilots, ((500, 500), (0, 0)))), 35))
    cqa(f"estimate --pilots p.npy --received y.npy --out e.npy --waveform ofdm --oversampling 1 {grid}")
    np.save("s.npy", sent := ofdm_symbols(complex_normal(rng, 60000 // size, count, 2), size, prefix))
    line = "run --json --channel e.npy --user-antennas 1 --bits 4 --snr-db 20 --symbols s.npy --save-tx tx.npy"
    assert "frequencies_as_time" in cqa(line).json["warning_codes"]
    report = cqa(f"{line} --waveform sampled").json
    heard = with_noise(rng, through(taps, np.load("tx.npy")), 20, count / size)
    rate = coherence_rates(sent, heard, report["stream"]["delay_samples"], count / size).sum()
    assert report["sum_rate"]["measured"] == pytest.approx(rate, rel=0.03) and report["warnings"] == []


def test_a_standard_grids_estimate_keeps_its_hertz_at_another_sample_rate():
    stored = ROOT / "tests" / "stored" / "estimate-spacing-1.npy"
    for rate, known in ((None, 300 / 512), (15.36e6, 300 / 1024)):
        truth = SampledChannel(channel=stored, user_antennas=1, sample_rate=rate)(1)["truth"]
        assert np.ptp(truth.layout.band.known) == pytest.approx(known)


def test_flat_runs_name_a_multipath_file_only_under_your_own_symbols(rng, sent):
    draw_taps(rng, 2, 8)
    np.save("white.npy", complex_normal(rng, 5000, 2))
    flat = FROM_PATHS | {"waveform": "narrowband", "sample_rate": None, "samples": 5000}
    assert emulate(**flat)["warning_codes"] == []
    assert emulate(symbols="white.npy", **flat)["warning_codes"] == ["frequencies_as_time"]
    assert emulate(symbols="s.npy", **flat)["warning_codes"] == ["frequencies_as_time", "band_not_filled"]


@pytest.mark.parametrize(("points", "spacing"), [(16, None), (64, None), (300, 15e3)])
def test_live_points_become_the_true_taps(rng, points, spacing):
    taps = draw_taps(rng, 2, 8)
    cycles = SUBCARRIERS if spacing else np.linspace(-0.5, 0.5, points) * LTE_BAND / RATE
    sizes = {"antennas": 8, "users": 2, "user_antennas": 1, "csi_points": points, "subcarrier_spacing": spacing}
    feed = SampledChannelFeed(sample_rate=RATE, bandwidth=LTE_BAND, normalize="none", **sizes)
    truth = feed(csi=response_at(taps, cycles))["truth"]
    found = response_at(truth.value[0], SUBCARRIERS, truth.layout.delays)
    assert np.mean(abs(found - response_at(taps, SUBCARRIERS)) ** 2) < 1e-4 and feed.report()["warnings"] == []


def test_the_estimates_error_has_its_variance_at_every_frequency_and_the_taps_age_by_clarke():
    channel = SampledChannel(antennas=256, users=8, csi_error=0.2, doppler=200, sample_rate=RATE)(16384)
    truth, estimate = channel["truth"], channel["estimate"].value[0]
    errors = estimate - response_at(truth.value[0], (np.arange(len(estimate)) - len(estimate) // 2) / len(estimate))
    assert np.mean(abs(errors) ** 2, axis=(1, 2)) == pytest.approx(0.2, rel=0.07)
    likeness = np.einsum("kdun,dun->k", truth.value, truth.value[0].conj()).real / (abs(truth.value[0]) ** 2).sum()
    assert likeness == pytest.approx(j0(2 * np.pi * 200 * truth.index / RATE), abs=0.03)


def test_drawn_noise_fills_just_the_band():
    noise, report = tap("symbols.symbols", "transmitter", antennas=4, users=1, bandwidth=2e6, samples=2**17, **SAMPLED)
    powers, hz = (abs(np.fft.fft(noise, axis=0)) ** 2).mean(axis=1), abs(np.fft.fftfreq(2**17, 1 / RATE))
    assert np.mean(abs(noise) ** 2) == pytest.approx(1, rel=0.02) and report["warnings"] == []
    assert powers[hz < 0.98e6].mean() == pytest.approx(2**17 * RATE / 2e6, rel=0.02)
    assert powers[hz > 1.03e6].sum() < 1e-4 * powers.sum()


@pytest.mark.parametrize(
    ("bandwidth", "shift", "code"),
    [(2e6, 0, "band_exceeded"), (7e6, 0, "band_not_filled"), (None, 0.2, "band_not_filled")],
)
def test_a_band_that_does_not_suit_the_stream_is_named(rng, bandwidth, shift, code):
    np.save(
        "s.npy",
        band_noise(rng, 20000, 2, 0.2 if shift else 0.5) * np.exp(2j * np.pi * shift * np.arange(20000))[:, None],
    )
    assert emulate(antennas=8, users=2, bandwidth=bandwidth, **OWN | {"normalize": None})["warning_codes"] == [code]


def test_the_sample_rate_is_a_recordings_own_or_its_assumption_is_named(cqa, sent):
    sent.tofile("s.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:num_channels": 2, "core:sample_rate": 20e6, "core:version": "1.0.0"}
    with open("s.sigmf-meta", "w") as file:
        json.dump({"global": fields, "captures": [], "annotations": []}, file)
    line = "run --json --waveform sampled --antennas 8 --users 1 --delay-spread 1e-7 --symbols"
    report = cqa(line, "s.sigmf-meta", "--save-rx=rx.sigmf-meta").json
    assert report["sampled"]["bandwidth"] == pytest.approx(20e6 * LTE_BAND / RATE, rel=0.01) and not report["warnings"]
    with open("rx.sigmf-meta") as file:
        assert json.load(file)["global"]["core:sample_rate"] == 20e6
    assert cqa(line, "s.npy").json["warning_codes"] == ["sample_rate_assumed"]


def test_a_link_budget_counts_the_noise_of_the_band(cqa, rng, sent):
    np.savez("paths.npz", gains=1e-5 * draw_taps(rng, 2, 16), tau=np.arange(8) / RATE)
    system = cqa("run --json --symbols s.npy --tx-power-dbm 10", *flags(FROM_PATHS)).json["system"]
    assert system["snr_db"] == pytest.approx(10 - 100 + 174 - 10 * np.log10(LTE_BAND), abs=0.3)


def test_each_snapshot_holds_from_its_own_sample(rng, sent):
    taps = [draw_taps(rng, 2, 16) for _ in range(4)]
    np.savez("paths.npz", gains=taps, tau=np.arange(8) / RATE)
    graph = load_graph(**FROM_PATHS | OWN | {"axes": "time,path,rx,tx", "coherence": 10000, "snr_db": 200})
    heard, report = graph.add("tap", ArraySink(), samples="air.received"), graph.run()
    tx, delay = np.load("tx.npy"), report["stream"]["delay_samples"]
    holds = np.maximum(np.arange(len(tx)) - delay, 0) // 10000 % 4
    expected = sum(through(each, tx * (holds == number)[:, None]) for number, each in enumerate(taps))
    lag = report["stream"]["rx_delay_samples"] - delay
    np.testing.assert_allclose(heard.samples[lag:], expected[: len(tx) - lag], atol=1e-3)
    assert report["sum_rate"]["measured"] > 30 and report["warnings"] == []
