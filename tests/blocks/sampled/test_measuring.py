"""The rate and EVM of a sampled waveform against closed forms, in the emulator's probe and at real receivers."""

import numpy as np
import pytest
from gr_cqa.blocks import ReceiverProbe, SampledProbe, Sounding
from multipath import LTE_BAND, RATE, band_noise, draw_taps, response_at, through, with_noise
from reference import complex_normal
from scipy import signal
from support import shared

SHARE = LTE_BAND / RATE
IN_BAND = np.linspace(-SHARE / 2, SHARE / 2, 301)


@pytest.fixture
def measure(cqa):
    def run(sent, received, more="--waveform sampled --user-antennas 1"):
        np.save("sent.npy", sent)
        np.save("received.npy", received)
        return cqa(f"measure --json --sent sent.npy --received received.npy {more}").json

    return run


def late(samples, delay=700):
    return np.pad(samples, ((delay, 500), (0, 0)))


def capacity(taps, noise, cycles=IN_BAND):
    h = response_at(taps, cycles)
    return np.log2(np.linalg.det(np.eye(h.shape[1]) + h @ h.conj().swapaxes(1, 2) / noise).real).mean()


@pytest.mark.parametrize("snr_db", [-10, 10, 40])
@pytest.mark.parametrize("antennas", [1, 2])
def test_the_probe_gives_a_channels_capacity_and_its_wiener_error(rng, antennas, snr_db):
    taps, sent, noise = draw_taps(rng, antennas, antennas), complex_normal(rng, 100000, antennas), 10 ** (-snr_db / 10)
    probe = SampledProbe(user_antennas=antennas)
    probe(symbols=sent, received=through(taps, sent) + noise**0.5 * complex_normal(rng, *sent.shape))
    report, cycles = probe.report(), np.arange(2**16) / 2**16
    scatter = np.sqrt(2 * antennas / len(sent)) / np.log(2)  # at most, of a mutual information from so many samples
    assert report["sum_rate"]["measured"] == pytest.approx(capacity(taps, noise, cycles), rel=0.004, abs=3 * scatter)
    h = response_at(taps, cycles)
    left = np.einsum("fmm->m", np.linalg.inv(np.eye(antennas) + h.conj().swapaxes(1, 2) @ h / noise)).real / 2**16
    if snr_db >= 0:
        assert report["probe"]["evm_percent"] == pytest.approx(100 * np.sqrt(np.mean(left / (1 - left))), rel=0.03)


@pytest.mark.parametrize(("on", "off"), [(600, 900), (5000, 20000)])
def test_silence_between_bursts_does_not_count(rng, on, off):
    sent = complex_normal(rng, 200000, 1) * (np.arange(200000) % (on + off) < on)[:, None]
    probe = SampledProbe(user_antennas=1)
    probe(
        symbols=sent,
        received=through(np.array([[[0.6]], [[0.0]], [[0.8j]]]), sent) + 0.1 * complex_normal(rng, 200000, 1),
    )
    expected = capacity(np.array([[[0.6]], [[0.0]], [[0.8j]]]), 0.01, np.arange(512) / 512)
    assert probe.report()["sum_rate"]["measured"] == pytest.approx(expected, rel=0.015)


def test_a_short_loop_is_named_since_its_distortion_passes_for_signal(rng):
    sent, probe = np.tile(complex_normal(rng, 1000, 1), (40, 1)), SampledProbe(user_antennas=1)
    probe(symbols=sent, received=np.sign(sent.real) + 0j)
    assert [text.code for text in probe.report()["warnings"]] == ["stream_periodic"]


@pytest.mark.slow
@pytest.mark.parametrize("ppm", [0, 25])
@pytest.mark.parametrize("antennas", [1, 2])
def test_real_receivers_with_echoes_offsets_and_clocks(rng, measure, antennas, ppm):
    taps, sent = draw_taps(rng, antennas, antennas, 12), band_noise(rng, 100000, antennas)
    heard = late(through(taps, sent), 12345)
    if ppm:
        fine, times = signal.resample(heard, 16 * len(heard)), 16 * np.arange(len(heard)) / (1 + ppm * 1e-6)
        heard = np.column_stack([np.interp(times, np.arange(len(fine)), each) for each in fine.T])
    heard = 180 * with_noise(rng, heard, 25) * np.exp(2j * np.pi * 1.3e-3 * np.arange(len(heard)))[:, None]
    report = measure(sent, heard, f"--waveform sampled --user-antennas {antennas} --sample-rate {RATE}")
    assert report["sum_rate"]["measured"] == pytest.approx(capacity(taps, antennas / 10**2.5), rel=0.015)
    assert report["sampled"]["bandwidth"] == pytest.approx(LTE_BAND, rel=0.01)
    assert report["receivers"]["delay"][0] == pytest.approx(12345 + 2, abs=5)
    assert report["receivers"]["carrier_offset"][0] == pytest.approx(1.3e-3, abs=1e-5) and report["warnings"] == []


def test_a_link_that_changes_and_drops_samples_is_followed(rng, measure):
    sent, links = band_noise(rng, 120000, 1), [draw_taps(rng, 1, 1) for _ in range(3)]
    parts = [through(taps, sent)[40000 * number :][:40000] for number, taps in enumerate(links)]
    report = measure(sent, with_noise(rng, late(np.concatenate([parts[0], parts[1][3000:], parts[2]])), 25))
    assert report["sum_rate"]["measured"] == pytest.approx(
        np.mean([capacity(each, 10**-2.5) for each in links]), rel=0.02
    )
    assert report["receivers"]["gaps"] == [1] and report["warning_codes"] == ["user_lost"]


@pytest.mark.slow
@pytest.mark.parametrize("settings", ["", "--oversampling 2 --quantizer shaped"])
def test_measure_agrees_with_the_probe_on_the_saved_samples(cqa, rng, measure, settings):
    np.save("s.npy", sent := band_noise(rng, 60000, 4))
    line = f"run --json --waveform sampled --antennas 16 --users 2 --bits 2 --coherence 25000 {settings}"
    emulated = cqa(line, "--symbols=s.npy", "--save-rx=rx.npy").json
    real = measure(sent, np.load("rx.npy"), f"--waveform sampled --user-antennas 2 {settings[:16]}")
    assert real["user_rates"]["measured"] == pytest.approx(emulated["user_rates"]["measured"], rel=0.015)
    assert real["probe"]["user_evm_percent"] == pytest.approx(emulated["probe"]["user_evm_percent"], rel=0.04)
    assert real["warnings"] == []


def test_the_receiver_probe_finds_the_band_after_silence_whatever_its_chunks(rng):
    sent = np.pad(band_noise(rng, 80000, 1), ((20000, 0), (0, 0)))
    heard, rates = with_noise(rng, late(sent)[:100000], 20), []
    for chunk in (1500, 100000):
        probe = ReceiverProbe(waveform="sampled", user_antennas=1)
        for at in range(0, 100000, chunk):
            probe(sent=sent[at : at + chunk], received=heard[at : at + chunk])
        rates.append(probe.report()["sum_rate"]["measured"])
    assert rates == pytest.approx([np.log2(101)] * 2, rel=0.02) and rates[0] == pytest.approx(rates[1], rel=0.005)


def test_a_recording_that_begins_frames_later_is_not_matched_to_the_pilots_of_the_first(rng, measure):
    frame = np.load(shared("waveforms/lte_cells.npy"))[:, :1]
    is_pilots = (np.arange(76800) % 38400 < 7680)[:, None]  # these subframes are the same in every frame
    sent = np.concatenate([np.where(is_pilots, frame, band_noise(rng, 76800, 1)) for _ in range(3)])
    report = measure(sent, with_noise(rng, sent[76800:], 20))
    assert report["receivers"]["delay"][0] == pytest.approx(-76800, abs=1)
    assert report["sum_rate"]["measured"] > 6


@pytest.mark.parametrize("roll_off", [0.22, 0.35, 0.5])
def test_shaped_pulses_get_the_evm_of_a_matched_filter(rng, measure, roll_off):
    symbols, pulses = np.exp(0.5j * np.pi * rng.integers(4, size=(8000, 1))), np.zeros((32000, 1), complex)
    pulses[::4] = symbols
    gains = np.cos(np.pi / 2 * ((4 * abs(np.fft.fftfreq(32000)) - (1 - roll_off) / 2) / roll_off).clip(0, 1))[:, None]
    sent = np.fft.ifft(np.fft.fft(pulses, axis=0) * 4 * gains, axis=0)
    heard = late(sent) + 0.2 * complex_normal(rng, 33200, 1)
    matched = np.fft.ifft(np.fft.fft(heard[700:32700], axis=0) * gains, axis=0)[::4]
    report = measure(sent, heard)
    assert report["probe"]["evm_percent"] == pytest.approx(
        100 * np.sqrt(np.mean(abs(matched - symbols) ** 2)), rel=0.06
    )
    assert report["warnings"] == []
    assert "--waveform sampled" in measure(sent, heard, "")["warnings"][0]


def through_radios(rng, samples, noise):
    """A half-band filter at each end."""
    cycles = abs(np.fft.fftfreq(len(samples) + 1200))[:, None]
    gains = np.where(cycles < 0.4, 1, 0.5 + 0.5 * np.cos(np.pi * (cycles - 0.4) / 0.2))
    spectrum = np.fft.fft(late(samples), axis=0) * gains
    return np.fft.ifft(
        (spectrum + (noise * len(gains)) ** 0.5 * complex_normal(rng, *spectrum.shape)) * gains, axis=0
    ), gains


def test_the_radios_own_filters_do_not_cap_the_rate(rng, measure):
    sent = complex_normal(rng, 30000, 1)
    heard, gains = through_radios(rng, sent, 1e-3)
    assert measure(sent, heard)["sum_rate"]["measured"] == pytest.approx(np.log2(1 + gains**2 * 1e3).mean(), rel=0.01)
    flat = measure(sent, heard, "")
    assert flat["warning_codes"] == ["echoes"] and "--waveform sampled" in flat["warnings"][0]


@pytest.mark.slow
@pytest.mark.parametrize("is_flat", [True, False])
def test_an_estimate_fits_the_radios_filters_and_any_echoes(cqa, rng, is_flat):
    taps = draw_taps(rng, 2, 16, 1 if is_flat else 6)
    pilots = (
        Sounding(users=2, user_antennas=1)(x=np.zeros((512, 16)))["x"] if is_flat else complex_normal(rng, 2000, 16)
    )
    clean = through(taps, pilots)
    heard, gains = through_radios(rng, clean, np.mean(abs(clean) ** 2) / 10**2.5)
    np.save("p.npy", pilots)
    np.save("y.npy", heard)
    line = "estimate --json --pilots p.npy --received y.npy --out e.npy"
    if is_flat:
        assert "echoes" in cqa(line).json["warning_codes"]
    report = cqa(f"{line} --waveform sampled").json
    assert np.mean(report["receivers"]["snr_db"]) == pytest.approx(25, abs=1) and report["warnings"] == []
    cycles = (np.arange(256) - 128) / 256
    true = (
        response_at(taps, cycles)
        * np.interp(abs(cycles), np.arange(400) / len(gains), gains[:400, 0], right=1)[:, None, None]
    )
    found, inner = np.load("e.npy"), abs(cycles) < 0.35
    likeness = abs((found.conj() * true).sum(axis=2)) / np.linalg.norm(found, axis=2) / np.linalg.norm(true, axis=2)
    assert likeness[inner].min() > 0.99
    assert cqa(report["command"].removeprefix("cqa "), "--json", "--samples=20000").json["sum_rate"]["measured"] > 10


@pytest.mark.parametrize("framing", ["dc", "prefix", "both"])
def test_lte_framing_is_right_as_samples_and_named_on_our_grid(rng, measure, framing):
    rows, parts = np.exp(0.5j * np.pi * rng.integers(4, size=(140, 300))), []
    for number, row in enumerate(rows):
        bins = np.zeros(512, complex)
        bins[np.arange(-150, 150) if framing == "prefix" else np.r_[-150:0, 1:151]] = row
        body = np.fft.ifft(bins, norm="forward") / 300**0.5
        parts += [body[-40 if framing != "dc" and number % 7 == 0 else -36 :], body]
    sent = np.concatenate(parts)[:, None]
    heard = with_noise(rng, late(sent), 20)
    assert measure(sent, heard)["sum_rate"]["measured"] == pytest.approx(np.log2(101), rel=0.015)
    named = measure(rows.reshape(-1, 1), heard, "--waveform ofdm --grid lte5 --oversampling 1")
    text = named["warnings"][named["warning_codes"].index("other_framing")]
    assert ("DC carrier" in text, "prefixes" in text) == (framing != "prefix", framing != "dc")
