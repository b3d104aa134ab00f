"""The rate of the alphabet really sent, each user's EVM, and the transmitter's."""

from pathlib import Path

import numpy as np
import pytest
from gr_cqa.blocks import Probe, SymbolSource, Updates
from gr_cqa.flowgraphs import load_graph
from reference import complex_normal, qam_information
from support import emulate, tap, write_padded

LEVELS = {"qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16}


def drawn(modulation, count=200_000, streams=2):
    return SymbolSource(users=streams, user_antennas=1, modulation=modulation)(count)["symbols"]


def probed(symbols, received, window=None, **settings):
    probe, index = Probe(**{"user_antennas": 1} | settings), np.arange(0, len(symbols), window or len(symbols))
    probe(symbols=symbols, received=received, truth=Updates(index, np.ones((len(index), symbols.shape[1], 1))))
    return probe.report()


@pytest.mark.parametrize(
    ("modulation", "snr_db", "bits"), [("qpsk", 0, 0.9719), ("16qam", 10, 3.1639), ("64qam", 15, 4.6814)]
)
def test_the_published_mutual_information(rng, modulation, snr_db, bits):
    assert qam_information(LEVELS[modulation], 10 ** (snr_db / 10)) == pytest.approx(bits, abs=1e-4)
    symbols = drawn(modulation)
    report = probed(symbols, 0.3j * (symbols + complex_normal(rng, *symbols.shape) * 10 ** (-snr_db / 20)))
    assert report["user_rates"]["qam"] == pytest.approx([bits, bits], abs=0.01)


@pytest.mark.parametrize("window", [14, 56])
@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", -10), ("qpsk", 3), ("256qam", 20), ("64qam", 90)])
def test_short_windows_do_not_flatter_the_qam_rate(rng, modulation, snr_db, window):
    symbols = drawn(modulation)
    received = symbols + complex_normal(rng, *symbols.shape) * 10 ** (-snr_db / 20)
    expected = 2 * (6 if snr_db > 60 else qam_information(LEVELS[modulation], 10 ** (snr_db / 10)))
    found = probed(symbols, received, window, user_antennas=2)["sum_rate"]["qam"]
    assert found == pytest.approx(expected, abs=1 / window)  # uncorrected, it is up to 4/(window·ln 2) too high


def test_the_alphabet_is_that_of_the_symbols_whatever_the_flags_say(rng):
    symbols = np.column_stack([drawn(name, 8192, 1) for name in LEVELS])
    symbols[:2048, 0] = 0  # silence carries nothing
    np.save("s.npy", symbols)
    settings = {"symbols": "s.npy", "users": 4, "user_antennas": 1, "snr_db": 40, "bits": 10, "samples": 8192}
    report = emulate(**settings)
    assert report["user_rates"]["qam"] == pytest.approx([1.5, 4, 6, 8], abs=1e-3)
    assert any("the BER is that of qpsk" in text for text in emulate(modulation="qpsk", **settings)["warnings"])
    np.save("s.npy", np.exp(2j * np.pi * rng.integers(0, 8, (8192, 4)) / 8))
    report = emulate(**settings)
    assert report["sum_rate"]["qam"] is None and any("only 8 values" in text for text in report["warnings"])
    np.save("s.npy", complex_normal(rng, 8192, 4))
    assert emulate(modulation="qpsk", **settings)["sum_rate"]["qam"] is None


@pytest.mark.parametrize("flags", ["--samples 8192", "--waveform ofdm --fft-size 32 --samples 2016"])
def test_with_qam_it_is_the_headline_and_sets_the_efficiencies(cqa, flags):
    line = f"run --modulation qpsk --snr-db 20 --profile current-steering {flags}"
    report = cqa(f"{line} --json").json
    rates, power, per_s = report["sum_rate"], report["power"], report["stream"]["symbol_rate"]
    assert rates["qam"] == pytest.approx(32, abs=1e-3) and rates["measured"] > 100
    assert (
        power["bits_per_joule"] == power["bits_per_dac_joule"] == pytest.approx(32 * per_s / power["dac_w"], rel=1e-4)
    )
    assert power["bits_per_transmitter_joule"] == pytest.approx(32 * per_s / power["transmitter_w"], rel=1e-4)
    assert "Sum rate     32.00 bit/s/Hz  qam" in cqa(line).out
    gaussian = cqa(f"run {flags} --json").json
    assert gaussian["sum_rate"]["qam"] is gaussian["user_rates"]["qam"] is None


def test_evm_grows_as_a_user_gets_worse(rng):
    symbols, overall = drawn("qpsk", streams=4), []
    for snr_db, tolerance in ((0, 0.02), (-20, 0.05), (-30, 0.3)):  # a window of 4,096 barely sees −30 dB
        deviations = 10 ** (-np.array([30, 30, 30, snr_db]) / 20)
        probe = probed(symbols, symbols + complex_normal(rng, *symbols.shape) * deviations)["probe"]
        assert probe["user_evm_percent"][:3] == pytest.approx(100 * deviations[:3], rel=0.01)
        assert probe["worst_evm_percent"] == pytest.approx(100 * deviations[3], rel=tolerance)
        assert probe["evm_percent"] == pytest.approx(100 * np.sqrt(np.mean(deviations**2)), rel=tolerance)
        overall.append(probe["evm_percent"])
    assert overall == sorted(overall)


def test_the_transmitters_evm_is_that_of_the_samples_before_the_noise(rng):
    channel = complex_normal(rng, 3, 16)
    np.save("h.npy", channel)
    settings = {"channel": "h.npy", "user_antennas": 1, "bits": 3, "snr_db": -5, "allocation": "equal", "samples": 4096}
    (tx, report), symbols = tap("dac.tx", **settings), tap("symbols.symbols", **settings)[0]
    heard = tx @ channel.T
    gains = (heard * symbols.conj()).sum(axis=0) / (abs(symbols) ** 2).sum(axis=0)
    expected = 100 * np.sqrt((abs(heard / gains - symbols) ** 2).sum(axis=0) / (abs(symbols) ** 2).sum(axis=0))
    assert report["probe"]["user_tx_evm_percent"] == pytest.approx(expected, rel=1e-3)
    assert report["probe"]["evm_percent"] > 5 * report["probe"]["tx_evm_percent"]


@pytest.mark.parametrize("more", [{}, {"waveform": "ofdm", "fft_size": 32, "samples": 4032}, {"transport": "ipc"}])
def test_the_transmitters_evm_does_not_depend_on_the_noise(more):
    graph = None if more else write_padded()
    noisy, quiet = (emulate(graph, bits=4, allocation="equal", snr_db=snr, seed=3, **more)["probe"] for snr in (0, 200))
    assert noisy["tx_evm_percent"] == pytest.approx(quiet["evm_percent"], rel=1e-4)


def test_no_transmitters_evm_is_given_where_the_noise_is_not_known(cqa):
    write_padded()
    Path("late.toml").write_text(
        "base = 'emulator'\nblocks.pad = { type = 'attenuator:Attenuator', inputs = { x = 'air.received' } }\n"
        "blocks.probe.inputs = { received = 'pad.y' }"
    )
    assert emulate("late.toml")["probe"]["tx_evm_percent"] is None
    assert "shipped air" in cqa("budget late.toml --max-tx-evm 8", status=2).err
    graph = load_graph(samples=2**24, chunk=4096, transport="direct")

    def quieten(report):
        graph.nodes["air"].block.set(snr_db=30)
        if "changed during the run" in " ".join(report["warnings"]):
            assert report["probe"]["tx_evm_percent"] is None
            raise StopIteration

    with pytest.raises(StopIteration):
        graph.run(quieten)


@pytest.mark.parametrize("more", [{}, {"waveform": "ofdm", "fft_size": 16, "samples": 1008}])
def test_a_user_with_no_power_is_named_and_has_no_evm(rng, more):
    np.save("h.npy", complex_normal(rng, 2, 3, 16) * np.array([[1, 1e-3, 1], [1, 1e-3, 1e-3]])[..., None])
    settings = {"channel": "h.npy", "user_antennas": 1, "samples": 2048} | more
    report = emulate(**settings)
    assert (report["allocation"]["unserved_users"], report["allocation"]["unserved_share"]) == ([1, 2], [0, 1, 0.5])
    assert report["probe"]["user_evm_percent"][1] is report["probe"]["worst_evm_percent"] is None
    named = ["user 1 got no power at all", "user 2 got no power in some updates"]
    for found in (report, emulate("transmitter", **settings)):
        assert [text for text in found["warnings"] if "got no power" in text] == named
