from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from amplifiers import BAND, RATE, band_noise, known_amplifier, known_recording, write_profile
from gr_cqa.blocks import Amplifier, InputError, Predistorter, Signal
from gr_cqa.blocks.core.band import Band
from gr_cqa.blocks.kernels.predistorting import predistort
from gr_cqa.blocks.rf.known import AmplifierAware
from gr_cqa.blocks.waveform.grid import GridBlock
from gr_cqa.flowgraphs.live.live_graph import LiveGraph, SoundingRequest
from reference import complex_normal, rapp
from support import emulate, serve_once, tap

SMALL = {"antennas": 17, "users": 4, "bits": 12}
WIDE = {"oversampling": 4, "filter_cutoff": 4}
OFDM = SMALL | {"waveform": "ofdm", "fft_size": 128, "sample_rate": BAND * 128 / 75, "samples": 4200}
OFDM |= {"channel_filter": True}
SAMPLED = SMALL | {"waveform": "sampled", "sample_rate": 1.5 * BAND, "bandwidth": BAND, "samples": 16384}


def test_it_is_rapps_inverse_in_closed_form(rng):
    wanted = np.linspace(0, 0.92, 500)[:, None] * np.exp(1j * rng.uniform(0, 7, (500, 3)))
    found = Predistorter(amplifier="rapp", backoff_db=0)(x=wanted)["x"]
    np.testing.assert_allclose(found, wanted / (1 - abs(wanted) ** 4) ** 0.25, atol=1e-4)
    beyond = Predistorter(amplifier="rapp", backoff_db=0)(x=[[1, 5j]])["x"]
    np.testing.assert_allclose(beyond, [[2**0.5, 2**0.5 * 1j]], rtol=1e-5)


def test_the_kernel_is_the_formula(rng):
    x, taps, gains = complex_normal(rng, 600, 11), 0.1 * complex_normal(rng, 3, 5), complex_normal(rng, 9)
    amplitudes = np.minimum(abs(x) / 2, 1)
    u = x / np.maximum(abs(x) / 2, 1)
    v = x + sum(taps[k, d + 1] * np.roll(u * amplitudes**k, d, axis=0) for k in range(3) for d in range(-1, 4))
    expected = v * np.interp(abs(v) / 2, np.linspace(0, 1, 9), gains) / np.maximum(abs(v) / 2, 1)
    np.testing.assert_allclose(predistort(x, np.full(600, 0.5), gains, taps, 1), expected[3:-1], atol=1e-4)


def test_it_linearises_the_amplifier_itself_and_not_only_its_model(rng):
    block = Predistorter(amplifier="measured", profile=write_profile(known_recording()), backoff_db=11)
    delay = block.prepare(x=Signal((1,), band=Band(RATE / 4, BAND, 4)))["x"].delay
    block.start()
    x = band_noise(rng, 2**14, BAND / RATE)
    bent = block.step(0, {"x": np.tile(x, 2).astype(np.complex64)[:, None]})["x"][:, 0]
    is_beside = abs(np.fft.fftfreq(len(x))) > 0.55 * BAND / RATE
    spectra = [np.fft.fft(known_amplifier(each * 10 ** (-11 / 20))) for each in (x, bent[len(x) :])]
    plain, linearised = (np.sum(abs(each[is_beside]) ** 2) for each in spectra)
    assert linearised < plain / 30
    assert abs(np.fft.ifft(spectra[1] * np.fft.fft(x).conj())).argmax() == delay > 0
    assert block.operations().per_sample > block.report()["predistorter"]["taps"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("amplifier", ["rapp", "measured"])
@pytest.mark.parametrize("link", [OFDM, SAMPLED], ids=["ofdm", "sampled"])
def test_it_helps_where_its_band_is_carried_and_warns_elsewhere(amplifier, link):
    settings = link | {"amplifier": amplifier, "profile": write_profile(known_recording()), "backoff_db": 12}
    plain, wide = (emulate(**settings, **WIDE, predistort=is_on) for is_on in (False, True))
    assert wide["aclr_db"]["filtered"] > max(plain["aclr_db"]["filtered"] + 2, 45)
    assert wide["probe"]["tx_evm_percent"] < plain["probe"]["tx_evm_percent"] / 2
    assert wide["power"]["operations"]["predistorter"]["per_sample"] >= 18
    assert not {"predistortion_cut", "output_power", "backoff_differs"} & set(wide["warning_codes"])
    narrow = emulate(**settings, oversampling=4, predistort=True)
    assert narrow["aclr_db"]["filtered"] < wide["aclr_db"]["filtered"] - 3 and "--filter-cutoff 3" in str(
        narrow["warnings"]
    )
    slow = emulate(**settings, oversampling=1, filter_cutoff=4, predistort=True)
    assert ("use --oversampling 2" if link is OFDM else "its figures are a bound") in str(slow["warnings"])


@pytest.mark.parametrize("quantizer", ["nearest", "shaped"])
def test_the_dacs_keep_its_power_and_the_amplifiers_their_saturation(quantizer):
    settings = (
        OFDM | WIDE | {"amplifier": "rapp", "backoff_db": 5, "predistort": True, "bits": 4, "quantizer": quantizer}
    )
    bent, report = tap("predistorter.x", **settings)
    power = np.mean(abs(bent) ** 2) * 17
    assert power > 1.05 * 8 and "output_power" not in report["warning_codes"]
    assert report["dac"]["output_power"] == pytest.approx(power, rel=0.04)
    assert report["amplifier"]["measured_backoff_db"] == pytest.approx(5 - 10 * np.log10(power / 8), abs=0.2)


@pytest.mark.parametrize("kind", ["ofdm", "sampled"])
def test_its_memory_does_not_depend_on_chunks(rng, kind):
    grid = GridBlock(fft_size=32, oversampling=4, sample_rate=RATE / 3).make_grid()
    signal = grid.time_signal(3) if kind == "ofdm" else Signal((3,), band=Band(RATE / 4, BAND, 4))
    x, found = complex_normal(rng, 8 * grid.symbol_length, 3).astype(np.complex64), []
    for cuts in ([], [1, 1, 2, 9, 136, 500, 777]):
        block = Predistorter(amplifier="measured", profile=write_profile(known_recording()))
        block.prepare(x=signal)
        block.start()
        found.append(np.concatenate([block.step(0, {"x": x[a:b]})["x"] for a, b in pairwise([0, *cuts, len(x)])]))
    assert block.report()["predistorter"]["taps"] and len(found[0]) == len(x)
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("amplifier", ["rapp", "measured"])
@pytest.mark.parametrize("is_on", [False, True])
def test_the_known_curve_is_what_a_steady_signal_meets(amplifier, is_on):
    settings = {"amplifier": amplifier, "profile": write_profile(known_recording()), "backoff_db": 0}
    x = np.linspace(0.01, 3, 60)[None]
    sent = Amplifier(**settings)(x=Predistorter(**settings)(x=x)["x"] if is_on else x)["tx"]
    np.testing.assert_allclose(x * AmplifierAware(**settings, predistort=is_on).known_curve()(x**2), sent, atol=1e-3)


def test_a_server_predistorts_for_the_real_amplifier(start, rng):
    np.save("h.npy", complex_normal(rng, 4, 8))
    np.save("s.npy", symbols := complex_normal(rng, 3000, 4))
    profile = write_profile(known_recording())
    data, report = serve_once(start, f"--channel h.npy --bits 12 --predistort --profile {profile}", symbols)
    wanted = tap("dac.tx", channel="h.npy", symbols="s.npy", bits="inf")[0] / np.sqrt(0.5 * 10**0.9)
    sent = np.frombuffer(data, np.complex64).reshape(-1, 8) / np.sqrt(0.5 * 10**0.9)
    errors = [
        np.median(abs(each * (1 - 4 / 27 * abs(each) ** 2) - wanted)[abs(wanted) > 0.5]) for each in (sent, wanted)
    ]
    assert errors[0] < errors[1] / 4 and "predistortion_unchecked" in report["warning_codes"]


def test_a_soundings_pilots_pass_it_by(rng):
    np.save("h.npy", complex_normal(rng, 4, 8))
    settings = {"channel": "h.npy", "bits": 12, "profile": write_profile(known_recording())}
    symbols, found = complex_normal(rng, 500, 4).astype(np.complex64), []
    for more in ({}, {"predistort": True}):
        graph = LiveGraph(None, settings | more, None, "station", SoundingRequest(None))
        graph.plan.expose("sounding.x")
        graph.start()
        found.append(graph.step(symbols, None)["sounding.x"])
    header = len(graph.frames.frame.sounding)
    assert header > 0 and (found[0][:header] == found[1][:header]).all()
    assert not np.allclose(found[0][header:], found[1][header:], atol=0.01)


@pytest.mark.slow
def test_narrowband_and_the_studies_take_it(cqa):
    line = "--antennas 8 --users 2 --bits 8 --snr-db 40 --backoff-db 7 --trials 2 --workers 1 --json"
    points = cqa(f"sweep {line} --amplifier none,rapp --predistort false,true").json["points"]
    rates = [point["measured"] for point in points]
    assert rates[0] == rates[1] > rates[3] > rates[2] and "predistortion_cut" in points[3]["warning_codes"]
    assert cqa(f"budget {line} --amplifier rapp --predistort --target-rate 1").json["choice"]["amplifier_w"] > 1


def test_it_is_for_the_graphs_own_amplifier():
    block = "{ type = 'Amplifier', backoff_db = 4, rapp_p = 3, inputs = { x = '@transmitted', state = '@state' } }"
    Path("g.toml").write_text(f"base = 'emulator'\nblocks.pa = {block}")
    own = tap("pa.tx", "g.toml", predistort=True, samples=99)[0]
    asked = tap("amplifier.tx", amplifier="rapp", backoff_db=4, rapp_p=3, predistort=True, samples=99)[0]
    np.testing.assert_array_equal(own, asked)


def test_it_is_refused_with_nothing_to_undo():
    class Own(Amplifier):
        def gain(self, drive):
            return rapp(drive, 1) / drive

    for graph, settings, cause in (
        (None, {}, "needs --amplifier rapp or measured"),
        (None, {"amplifier": "limiter"}, "nothing to undo"),
        (Own, {}, "does not know the curve of Own"),
    ):
        with pytest.raises(InputError, match=cause):
            emulate(graph, predistort=True, **settings)
    assert "predistorter" not in emulate(predistort=False, samples=9)
