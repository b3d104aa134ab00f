"""A sampled waveform from the users' samples to the antennas and the air, against plain convolutions."""

import numpy as np
import pytest
from gr_cqa.blocks import ArraySink, ArraySource, FilterPrecode, InputError, Quantizer, Updates
from gr_cqa.flowgraphs import load_graph
from multipath import (
    FROM_PATHS,
    LTE_BAND,
    RATE,
    SAMPLED,
    band_noise,
    coherence_rates,
    draw_taps,
    ofdm_symbols,
    response_at,
    through,
    with_noise,
)
from reference import complex_normal
from scipy import signal
from support import emulate, shared, tap

SMALL = SAMPLED | {"antennas": 12, "users": 2, "user_antennas": 1, "bandwidth": LTE_BAND}
SAVED = {"save_tx": "tx.npy", "save_rx": "rx.npy"}
ZF = {"precoder": "zf", "allocation": "equal"}
# Of a NumPy trial with 33-tap filters in time, at 1, 2 and 3 bits.
TRIAL = {"nearest": (10.6, 19.8, 26.0), "shaped": (23.1, 29.4, 32.4)}


@pytest.mark.parametrize("bits", [1, 2, 3])
@pytest.mark.parametrize("quantizer", TRIAL)
def test_lte_cells_get_the_rates_of_the_trial(rng, quantizer, bits):
    cells, taps = shared("waveforms/lte_cells.npy"), draw_taps(rng)
    settings = {"symbols": cells, "snr_db": 17.3, "bits": bits, "quantizer": quantizer}
    report = load_graph(transport="direct", **FROM_PATHS, **ZF, **SAVED, **settings).run()
    tx, delay = np.load("tx.npy"), report["stream"]["delay_samples"]
    rate = coherence_rates(np.load(cells), with_noise(rng, through(taps, tx), 17.3), delay).sum()
    assert np.mean(abs(tx) ** 2) * 32 < 4 * 1.04
    assert rate > 0.97 * TRIAL[quantizer][bits - 1]
    assert report["sum_rate"]["measured"] == pytest.approx(rate, rel=0.03)
    assert report["sampled"]["bandwidth"] == pytest.approx(LTE_BAND, rel=0.01)
    assert set(report["warning_codes"]) <= {"silence_sent"}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"bits": 1, "quantizer": "shaped"},
        {"precoder": "rbd-aware", "bits": 2, "csi_error": 0.1},
        {"precoder": "mrt", "allocation": "waterfill", "snr_db": -10},
    ],
)
def test_on_a_flat_channel_it_agrees_with_narrowband(rng, settings):
    np.save("h.npy", complex_normal(rng, 8, 32))
    same = {"channel": "h.npy", "user_antennas": 2, "coherence": 4096, "samples": 2**17} | settings
    flat, sampled = (emulate(waveform=waveform, **same) for waveform in ("narrowband", "sampled"))
    assert sampled["sum_rate"]["measured"] == pytest.approx(flat["sum_rate"]["measured"], rel=0.015)
    assert sampled["probe"]["evm_percent"] == pytest.approx(flat["probe"]["evm_percent"], rel=0.04)
    assert set(sampled["warning_codes"]) <= set(flat["warning_codes"])


@pytest.mark.parametrize("chunk", [1, 77, 5000])
def test_each_sample_goes_through_the_filters_of_its_own_index(rng, chunk):
    filters, sent = complex_normal(rng, 3, 9, 5, 2) / 45**0.5, complex_normal(rng, 1500, 2)
    starts, precode = [0, 611, 615], FilterPrecode()
    parts = [precode(symbols=sent[:chunk], precoder=Updates(starts, filters))["x"]]
    parts += [precode(symbols=sent[at : at + chunk])["x"] for at in range(chunk, 1500, chunk)]
    holds = np.searchsorted(starts, np.arange(1500), "right") - 1
    expected = sum(through(taps, sent * (holds == number)[:, None]) for number, taps in enumerate(filters))
    delay = precode.output_signals["x"].delay
    np.testing.assert_allclose(np.concatenate(parts), np.pad(expected, ((delay, 0), (0, 0)))[:1500], atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{}, {"quantizer": "shaped"}, {"quantizer": "shaped", "oversampling": 3, "doppler": 80}]
)
def test_output_does_not_depend_on_chunks_or_runner(rng, settings):
    sent = band_noise(rng, 9000, 2)
    sent[3000:3700] = 0
    np.save("s.npy", sent)
    runs = []
    for way in ({}, {"chunk": 97}, {"chunk": 2500, "transport": "inproc"}, {"chunk": 4001, "transport": "ipc"}):
        own = {"transport": "direct", "symbols": "s.npy", "bits": 2, "coherence": 4096, "csi_error": 0.02}
        report = load_graph(**SMALL, **SAVED, **own | settings | way).run()
        runs.append((np.load("tx.npy"), np.load("rx.npy"), report["sum_rate"]["measured"]))
    for tx, rx, rate in runs[1:]:
        np.testing.assert_array_equal(tx, runs[0][0])
        np.testing.assert_array_equal(rx, runs[0][1])
        assert rate == pytest.approx(runs[0][2], rel=1e-9)


@pytest.mark.parametrize("settings", [{}, {"oversampling": 2}, {"threads": 2, "chunk": 30000}])
def test_codes_made_in_one_pass_are_those_of_the_levels(settings):
    same = SMALL | {"samples": 40000, "coherence": 9000, "bits": 3, "chunk": 5000} | settings
    codes, quick = tap("dac.codes", "transmitter", **same)
    graph = load_graph("transmitter", transport="direct", save_tx="tx.npy", **same)
    sink, slow = graph.add("tap", ArraySink(), samples="dac.codes"), graph.run()
    np.testing.assert_array_equal(codes, sink.samples)
    assert quick["dac"]["clipped"] == slow["dac"]["clipped"]
    assert quick["dac"]["output_power"] == pytest.approx(slow["dac"]["output_power"], rel=1e-4)


@pytest.mark.parametrize("settings", [{}, {"quantizer": "shaped"}, {"oversampling": 2, "filter_order": 0}])
def test_the_last_sample_arrives_at_the_stated_delay(rng, settings):
    taps, sent, times = draw_taps(rng), band_noise(rng, 3000, 4), settings.get("oversampling", 1)
    np.save("s.npy", sent)
    own = {"symbols": "s.npy", "bits": 10, "snr_db": 200, "bandwidth": LTE_BAND}
    report = emulate(samples=None, **FROM_PATHS, **ZF, **SAVED, **own | settings)
    tx, rx, stream = np.load("tx.npy"), np.load("rx.npy"), report["stream"]
    fine = np.zeros((8 * times, 4, 32), complex)
    fine[::times] = taps
    for heard, delay in ((through(fine, tx), stream["delay_samples"]), (rx, stream["rx_delay_samples"])):
        heard = heard[delay::times][:3000]
        assert abs(heard / abs(np.vdot(sent, heard) / np.vdot(sent, sent)) - sent).max() < 0.08
    assert len(tx) == len(rx) == times * stream["samples"]
    assert report["warnings"] == []


def test_an_array_in_a_graph_rings_out_too(rng):
    graph = load_graph("transmitter", bits="inf", **SMALL)
    graph.add("mine", ArraySource(band_noise(rng, 5000, 2)))
    graph.connect("precode", symbols="mine.out")
    sink = graph.add("tap", ArraySink(), samples="dac.tx")
    delay = graph.run()["stream"]["delay_samples"]
    assert abs(sink.samples[delay + 4999]).max() > 0.1 > 0.01 > abs(sink.samples[-1]).max()


@pytest.mark.parametrize("waveform", ["narrowband", "ofdm", "sampled"])
def test_what_the_users_receive_is_saved_for_any_waveform(cqa, rng, waveform):
    np.save("h.npy", h := complex_normal(rng, 2, 8))
    line = f"run --json --waveform {waveform} --channel h.npy --user-antennas 1 --normalize none --samples 6000"
    line += " --filter-order 0" * (waveform == "ofdm")
    rate = cqa(line).json["sum_rate"]["measured"]
    assert cqa(line, "--save-tx=tx.npy", "--save-rx=rx.npy").json["sum_rate"]["measured"] == pytest.approx(
        rate, rel=1e-4
    )
    tx, rx = np.load("tx.npy"), np.load("rx.npy")
    if waveform == "ofdm":  # its air knows a file's channel only on the subcarriers
        tx, rx = (np.fft.fft(each.reshape(-1, 1096, each.shape[1])[:, 72:], axis=1)[:, :150] for each in (tx, rx))
        tx, rx = (each * 300**0.5 / 1024 for each in (tx, rx))
    assert np.mean(abs(rx - tx @ h.T) ** 2) == pytest.approx(2 / 10, rel=0.05)
    assert "would overwrite" in cqa(line, "--save-rx=h.npy", status=2).err
    assert "no air" in cqa("run transmitter --save-rx rx.npy", status=2).err


@pytest.mark.parametrize("allocation", ["maas", "equal", "waterfill", "optimal", "bussgang"])
@pytest.mark.parametrize("precoder", ["bd", "rbd", "zf", "mmse", "mrt", "rbd-aware"])
def test_two_antenna_users_hear_a_short_response_from_every_precoder(rng, precoder, allocation):
    taps = draw_taps(rng, 4, 24)
    same = FROM_PATHS | {"user_antennas": 2, "precoder": precoder, "allocation": allocation, "bits": 4, "snr_db": 0}
    graph = load_graph(transport="direct", samples=20000, bandwidth=LTE_BAND, **same)
    sink, report = graph.add("tap", ArraySink(), updates="filters.filters"), graph.run()
    filters, cycles = sink.updates, np.fft.fftfreq(256)
    heard = response_at(taps, cycles) @ response_at(filters.value[0], cycles, filters.layout.delays)
    for user in (0, 1):
        powers = (abs(np.fft.ifft(heard[:, 2 * user : 2 * user + 2, 2 * user : 2 * user + 2], axis=0)) ** 2).sum((1, 2))
        assert np.roll(powers, 8)[:16].sum() > 0.998 * powers.sum()  # Wi-Fi's prefix
    assert report["sampled"]["response_samples"] <= 16
    on_a_grid = emulate(**same | {"waveform": "ofdm", "samples": 16800, "filter_order": 0, "oversampling": 1})
    assert report["sum_rate"]["measured"] == pytest.approx(on_a_grid["sum_rate"]["measured"], rel=0.025)
    assert set(report["warning_codes"]) <= {"unused_setting"}


@pytest.mark.slow
def test_the_reported_response_is_as_long_as_a_matched_filter_makes_it():
    np.savez("paths.npz", gains=[[[1.0]], [[1.0]]], tau=[0, 6 / RATE])
    for bandwidth in (RATE, LTE_BAND):
        report = emulate(precoder="zf", allocation="equal", bandwidth=bandwidth, **FROM_PATHS)
        assert {"filters_misfit"} <= set(report["warning_codes"])  # nothing inverts a null
    gains = np.zeros((2, 1, 2))
    gains[0, 0], gains[1, 0] = (1, 1), (0.3, 0.3)
    np.savez("paths.npz", gains=gains, tau=[0, 6 / RATE])
    for bandwidth in (RATE, LTE_BAND):  # |1 + 0.3·z⁻⁶| has its first side taps at ±6, and the next 38 dB down
        report = emulate(precoder="mrt", bandwidth=bandwidth, **FROM_PATHS)
        assert report["sampled"]["response_samples"] == pytest.approx(13, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("mutes", [False, True])
def test_shaped_gains_on_bursts_with_an_imperfect_estimate(rng, mutes):
    sent = band_noise(rng, 60000, 4)
    np.save("steady.npy", sent)
    np.save("bursts.npy", sent * (np.arange(60000) % 3000 < 1000)[:, None])
    same = SMALL | {"antennas": 32, "users": 4, "bits": 1, "snr_db": 15, "csi_error": 0.03, "samples": None}
    plain, steady, bursts = (
        emulate(symbols=f"{name}.npy", quantizer=quantizer, mute_silence=mutes, **same, **SAVED)["sum_rate"]["measured"]
        for name, quantizer in (("steady", "nearest"), ("steady", "shaped"), ("bursts", "shaped"))
    )
    assert steady > 1.3 * plain
    assert bursts == pytest.approx(steady, rel=0.03)
    assert np.mean(~np.load("tx.npy").any(axis=1)) == pytest.approx(0.66 * mutes, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"bits": 4}, {"bits": 4, "quantizer": "shaped", "min_aclr_db": 45}])
def test_oversampled_it_gives_the_aclr_of_the_saved_samples(settings):
    report = emulate(samples=60000, oversampling=2, save_tx="tx.npy", **SMALL | {"antennas": 32} | settings)
    hz, density = signal.welch(np.load("tx.npy"), 2 * RATE, nperseg=2048, axis=0, detrend=False, return_onesided=False)
    hz, density = np.concatenate([hz + image * 2 * RATE for image in (-1, 0, 1)]), np.tile(density.sum(axis=1), 3)
    density *= np.sinc(hz / (2 * RATE)) ** 2 / (1 + (hz / (0.6 * LTE_BAND)) ** 10)
    own, *beside = (density[abs(hz - centre) < LTE_BAND / 2].sum() for centre in (0, 5e6, -5e6))
    assert report["aclr_db"]["filtered"] == pytest.approx(10 * np.log10(own / max(beside)), abs=0.3)
    assert (report["aclr_db"]["filtered"] > 45) == ("min_aclr_db" in settings)
    assert report["warnings"] == []


def test_a_plain_ofdm_receiver_gets_its_subcarriers(rng):
    taps, grid = draw_taps(rng, 2, 16), np.exp(0.5j * np.pi * rng.integers(4, size=(200, 52, 2)))
    np.save("s.npy", ofdm_symbols(grid))
    report = emulate(symbols="s.npy", bits="inf", samples=None, save_tx="tx.npy", **FROM_PATHS)
    heard = through(taps, np.load("tx.npy"))[report["stream"]["delay_samples"] :][:16000].reshape(200, 80, 2)
    bins = np.fft.fft(heard[:, 8:72], axis=1)[:, np.arange(52) - 26] / grid
    assert np.sqrt(np.mean(abs(bins / bins.mean(axis=0) - 1) ** 2)) < 0.01


def test_bits_per_joule_count_the_band():
    report = emulate(**SMALL)
    bits_per_s = report["sum_rate"]["measured"] * LTE_BAND
    assert report["power"]["bits_per_dac_joule"] == pytest.approx(bits_per_s / report["power"]["dac_w"])


def test_a_stream_that_began_with_shaped_keeps_its_delay_through_changes():
    graph = load_graph(transport="direct", samples=60000, chunk=10000, bits=2, quantizer="shaped", **SMALL)
    dac, changes = graph.nodes["dac"].block, [{"quantizer": "nearest"}, {"bits": 9, "quantizer": "shaped"}, {"bits": 3}]

    class Changing(ArraySink):
        def process(self, span, samples):
            if changes:
                dac.set(**changes.pop(0))
            return super().process(span, samples)

    heard, sent = (
        graph.add("heard", Changing(), samples="air.received"),
        graph.add("sent", ArraySink(), samples="symbols.symbols"),
    )
    delay = graph.run()["stream"]["rx_delay_samples"]
    for start in range(0, 50000, 10000):
        assert coherence_rates(sent.samples[start:][:10000], heard.samples[start:], delay).min() > 3.5


class Halving(Quantizer):
    def choose(self, x, step):
        return x / 2


def test_a_quantizer_of_your_own_works():
    assert 0 < emulate(quantizer=Halving, **SMALL)["sum_rate"]["measured"] < emulate(**SMALL)["sum_rate"]["measured"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"bandwidth": 9e6}, "sample rate"),
        ({"modulation": "qpsk"}, "its own modulation"),
        ({"quantizer": "squid", "bits": 1}, "nearest or shaped"),
        ({"estimation": "uplink"}, "no pilots"),
        ({"fft_size": 64}, "needs --waveform ofdm"),
        ({"fft_size": 64, "oversampling": 2}, "needs --waveform ofdm"),
        ({"min_aclr_db": 45}, "--oversampling 2"),
        ({"delay_spread": 1e-4}, "filters can follow"),
    ],
)
def test_what_it_cannot_do_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        emulate(**SMALL | settings)


@pytest.mark.slow
def test_sweeps_and_budgets_take_it(cqa):
    line = "--waveform sampled --antennas 16 --users 2 --user-antennas 1 --trials 3 --coherence 8192 --json"
    rows = cqa(f"sweep {line} --bits 1,3 --quantizer nearest,shaped --workers 1").json["points"]
    rates = {(row["bits"], row["quantizer"]): row["measured"] for row in rows}
    assert rates[1, "nearest"] < rates[1, "shaped"] < rates[3, "nearest"] and all(row["measured_ci95"] for row in rows)
    target = (rates[1, "nearest"] + rates[3, "nearest"]) / 2
    assert set(cqa(f"budget {line} --bits 1,3,5 --target-rate {target} --workers 1").json["choice"]["bits"]) == {3}
    mixed = cqa(f"budget {line} --bits 1,3 --target-rate {target} --mixed --workers 1").json["choice"]
    assert set(mixed["bits"]) == {1, 3}
