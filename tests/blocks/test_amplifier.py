from pathlib import Path

import numpy as np
import pytest
from gr_cqa.blocks import Amplifier, open_recording
from reference import amplified_aclr_db, complex_normal, rapp
from scipy.special import erf
from support import emulate, serve_once, tap, write_padded

OFDM = {"waveform": "ofdm", "fft_size": 128, "antennas": 8, "users": 2, "taper": 4, "samples": 8400}
PORTS = "dac.tx", "amplifier.tx"


@pytest.mark.parametrize(("backoff_db", "sdr_db", "share"), [(3, 17.15, 0.736), (6, 23.22, 0.883), (9, 31.49, 0.960)])
def test_the_reference_values(backoff_db, sdr_db, share):
    np.save("h.npy", np.ones((1, 1), complex))
    link = {"channel": "h.npy", "user_antennas": 1, "bits": "inf", "snr_db": 200, "samples": 2**20}
    report = emulate(amplifier="rapp", backoff_db=backoff_db, **link)
    assert -20 * np.log10(report["probe"]["tx_evm_percent"] / 100) == pytest.approx(sdr_db, abs=0.1)
    assert report["sum_rate"]["measured"] == pytest.approx(np.log2(1 + 10 ** (sdr_db / 10)), abs=0.05)
    assert report["amplifier"]["output_share"] == pytest.approx(share, abs=0.002)
    assert report["sum_rate"]["bussgang"] is None


@pytest.mark.parametrize("p", [0.5, 2, 100])
def test_the_curve(rng, p):
    x = 3 * complex_normal(rng, 1000, 3)
    found = Amplifier(backoff_db=3, rapp_p=p, input_power=2)(x=x)["tx"]
    np.testing.assert_allclose(found, rapp(x, np.sqrt(2 * 10**0.3), p), rtol=1e-5)


@pytest.mark.parametrize(("backoff_db", "bits"), [(3, 5), (9, 5), (3, 1)])
def test_class_b_watts_follow_the_mean_amplitude(backoff_db, bits):
    Path("p.toml").write_text("radiated_w = 40\namplifier_efficiency = 0.6")
    tx, report = tap("amplifier.tx", amplifier="rapp", backoff_db=backoff_db, bits=bits, profile="p.toml", samples=2048)
    volts, supply = abs(tx) * np.sqrt(40 / 16), np.sqrt(40 / 64 * 10 ** (backoff_db / 10))  # into 1 Ω
    power = report["power"]
    assert power["amplifier_w"] == pytest.approx(64 * supply * volts.mean() / 0.6, rel=1e-4)
    assert report["amplifier"]["radiated_w"] == pytest.approx(64 * np.mean(volts**2), rel=1e-4)
    assert power["transmitter_w"] == pytest.approx(power["dac_w"] + power["amplifier_w"])
    assert emulate(profile="p.toml", samples=10)["power"]["amplifier_w"] == pytest.approx(40 / 0.6)
    assert any("no radiated_w" in text for text in emulate(amplifier="rapp", samples=10)["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "oversampling", "backoff_db"), [(8, 2, 6), (8, 1, 9), (2, 4, 3)])
def test_the_aclr_is_that_of_an_amplifier_after_hold_and_filter(bits, oversampling, backoff_db):
    tx, report = tap("dac.tx", amplifier="rapp", backoff_db=backoff_db, bits=bits, oversampling=oversampling, **OFDM)
    occupied = 75 * 15e3
    expected = amplified_aclr_db(tx, 1.92e6 * oversampling, backoff_db, occupied, occupied / 0.9, centre=0)
    assert [report["aclr_db"][name] for name in ("filtered", "filtered_second")] == pytest.approx(expected, abs=0.5)
    assert report["amplifier"]["measured_backoff_db"] == pytest.approx(backoff_db, abs=0.1)


@pytest.mark.parametrize("more", [{}, {"oversampling": 1, "filter_cutoff": 0.9}, {"quantizer": "shaped"}])
def test_far_from_saturation_it_changes_nothing_and_near_it_everything(more):
    plain, far, near = (
        emulate(bits=4, snr_db=25, **OFDM, **more, **amplifier)
        for amplifier in ({}, {"amplifier": "rapp", "backoff_db": 50}, {"amplifier": "rapp", "backoff_db": 0})
    )
    assert far["sum_rate"]["measured"] == pytest.approx(plain["sum_rate"]["measured"], rel=1e-4)
    assert far["aclr_db"]["filtered"] == pytest.approx(plain["aclr_db"]["filtered"], abs=0.2)
    assert near["aclr_db"]["dac"] == plain["aclr_db"]["dac"]
    assert near["aclr_db"]["filtered"] < far["aclr_db"]["filtered"] - 5
    assert near["sum_rate"]["measured"] < 0.9 * far["sum_rate"]["measured"]
    assert near["probe"]["tx_evm_percent"] > 1.5 * far["probe"]["tx_evm_percent"]


@pytest.mark.slow
@pytest.mark.parametrize(("oversampling", "p"), [(2, 2), (3, 2), (2, 1.5)])
def test_a_sampled_waveform_is_amplified_after_hold_and_filter(oversampling, p):
    link = {"waveform": "sampled", "sample_rate": 7.68e6, "bandwidth": 4.5e6, "antennas": 9, "users": 1, "bits": 4}
    link |= {"samples": 32768, "oversampling": oversampling}
    (tx, report), (found, _) = (tap(port, **link, amplifier="rapp", backoff_db=4, rapp_p=p) for port in PORTS)
    rate, size = 7.68e6 * oversampling, len(tx)
    hz = np.fft.fftfreq(4 * size, 1 / (4 * rate))[:, None]
    response = np.sinc(hz / rate) / np.sqrt(1 + (hz / 2.7e6) ** 10)
    analog = 4 * np.fft.ifft(np.tile(np.fft.fft(tx, axis=0), (4, 1)) * response, axis=0)
    sent = rapp(analog, analog[16384:].std() * 10**0.2, p)
    own = np.rint(np.fft.fftfreq(size) * size).astype(int)
    expected = np.fft.ifft(np.fft.fft(sent, axis=0)[own] / np.sinc(hz[own] / rate), axis=0) / 4
    plain = emulate(**link)
    lag = report["stream"]["delay_samples"] - plain["stream"]["delay_samples"]
    assert (found[size // 2 + lag :] - expected[size // 2 : -lag]).std() < 0.005 * expected.std()
    density = (abs(np.fft.fft(sent * np.hanning(len(sent))[:, None], axis=0)) ** 2).sum(axis=1)
    inside, *beside = (density[abs(hz[:, 0] - n * 5e6) < 2.25e6].sum() for n in (0, -1, 1))
    assert report["aclr_db"]["filtered"] == pytest.approx(10 * np.log10(inside / max(beside)), abs=0.3)
    assert report["amplifier"]["measured_backoff_db"] == pytest.approx(4, abs=0.1)
    far = emulate(**link, amplifier="rapp", backoff_db=50)
    assert far["sum_rate"]["measured"] == pytest.approx(plain["sum_rate"]["measured"], rel=2e-3)


@pytest.mark.parametrize(
    "more", [{}, {"filter_order": 12}, {"fft_size": 32, "taper": 1}, {"channel_filter": True, "taper": None}]
)
def test_the_analog_waveform_is_that_of_the_whole_stream_across_the_seams(more):
    settings = OFDM | {"amplifier": "limiter", "backoff_db": 40, "samples": 1500} | more
    (tx, report), (analog, _) = (tap(port, **settings) for port in ("dac.tx", "amplifier.analog"))
    detail, rate, analog = analog.shape[1], 2 * report["ofdm"]["sample_rate"], analog.reshape(-1, 8)
    hz = np.fft.fftfreq(len(analog), 1 / (detail * rate))[:, None]
    cutoff, order = 0.6 * report["ofdm"]["bandwidth"], more.get("filter_order", 5)
    spectrum = (
        np.tile(np.fft.fft(tx, axis=0), (detail, 1)) * np.sinc(hz / rate) / np.sqrt(1 + (hz / cutoff) ** (2 * order))
    )
    lag = abs(np.fft.ifft(np.fft.fft(analog[:, 0]) * spectrum[:, 0].conj())).argmax()
    expected = np.roll(detail * np.fft.ifft(spectrum, axis=0), lag, axis=0)
    assert abs(analog - expected)[600:].max() < 1e-3 * expected.std()


def test_it_follows_a_users_block_and_says_when_its_drive_is_not_what_was_set():
    for base in ("emulator", "transmitter"):
        report = emulate(write_padded(base=base), amplifier="rapp", backoff_db=3, transport="inproc")
        assert report["stream"]["transmitted"] == "amplifier.tx"
        assert any("backed off by 9.0 dB, not 3" in text for text in report["warnings"])
    report = emulate("padded.toml", amplifier="rapp", backoff_db=3, **{"amplifier.input_power": 0.25**2})
    assert report["amplifier"]["measured_backoff_db"] == pytest.approx(3, abs=0.05)


def test_it_is_what_is_recorded_and_served(rng, start):
    np.save("h.npy", complex_normal(rng, 4, 8))
    np.save("s.npy", symbols := complex_normal(rng, 3000, 4))
    settings = {"channel": "h.npy", "symbols": "s.npy", "amplifier": "rapp", "backoff_db": 2}
    expected = rapp(tap("dac.tx", save_tx="tx.sigmf-meta", **settings)[0], np.sqrt(0.5 * 10**0.2))
    np.testing.assert_allclose(open_recording("tx.sigmf-meta")[:], expected, rtol=1e-5)
    data, report = serve_once(start, "--channel h.npy --amplifier rapp --backoff-db 2", symbols)
    np.testing.assert_allclose(np.frombuffer(data, np.complex64).reshape(-1, 8), expected, rtol=1e-5)
    assert report["power"]["amplifier_w"] > 1


def test_another_amplifier_takes_one_file():
    Path("limiter.py").write_text(
        "import numpy as np\nfrom gr_cqa.blocks import Amplifier\n"
        "class Limiter(Amplifier):\n    def gain(self, drive):\n        return np.maximum(drive, 1) ** -0.5\n"
    )
    Path("g.toml").write_text(
        "base = 'emulator'\nblocks.pa = { type = 'limiter:Limiter', inputs = { x = '@transmitted', state = '@state' } }"
    )
    report = emulate(
        "g.toml", backoff_db=0, bits=10, **OFDM | {"antennas": 1, "users": 1, "user_antennas": 1, "samples": 42_000}
    )
    assert report["amplifier"]["output_share"] == pytest.approx(1 - np.exp(-1), abs=0.01)
    mean_amplitude = np.sqrt(np.pi) / 2 * erf(1)  # of a Rayleigh one that is limited at its RMS
    assert report["power"]["amplifier_w"] == pytest.approx(mean_amplitude / (np.pi / 4), rel=0.01)
    assert report["aclr_db"]["filtered"] < 25


def test_the_limiter_is_linear_up_to_saturation_and_says_that_it_is_a_bound(cqa):
    found = Amplifier(amplifier="limiter", backoff_db=0, input_power=4)(x=[[0, 1.9j, -30, 3 + 4j]])["tx"]
    np.testing.assert_allclose(found, [[0, 1.9j, -2, 1.2 + 1.6j]], rtol=1e-6)
    line = "run --amplifier limiter --samples 99"
    report = cqa(f"{line} --json").json
    assert report["amplifier"]["is_bound"] and "amplifier_is_a_bound" in report["warning_codes"]
    assert "limiter (a bound)" in cqa(line).out and "no effect with amplifier limiter" in cqa(f"{line} --rapp-p 3").out
    assert not emulate(amplifier="rapp", samples=9)["amplifier"]["is_bound"]


def test_its_settings_need_it(cqa):
    assert "needs --amplifier rapp" in cqa("run --backoff-db 3", status=2).err
    assert "needs --amplifier rapp" in cqa("run --set amplifier.rapp_p=3", status=2).err
    assert "has no effect with amplifier none" in cqa("run --amplifier none --backoff-db 3 --samples 9").out
    points = cqa("sweep --amplifier none,rapp --backoff-db 3,9 --trials 2 --workers 1 --json").json["points"]
    rates = [point["measured"] for point in points]
    assert rates[0] == rates[1] > rates[3] > rates[2] and "no effect" not in str(points)
