"""The figures in the manual's sentences and tables, against real runs.

test_docs.py checks the output that it shows, and test_studied_figures.py the figures from its long studies.
"""

import functools
import re
import runpy
from pathlib import Path

import manual
import numpy as np
import pytest
from airs import WIFI, modulated, through
from gr_cqa.blocks import Dac, ReceiverProbe
from gr_cqa.blocks.parameters import GRID
from gr_cqa.hw_models import PAPER_ADC, PAPER_DAC, bussgang_factor, load_profile, optimal_step
from manual import EXACTLY, check, check_row, output_agrees, quoted, table, text_of
from reference import complex_normal, qam_information
from support import emulate, shared, tap

RAYLEIGH = {"snr_db": 15, "samples": 100 * 1024}
OFDM = {"waveform": "ofdm", "snr_db": 15, "samples": 56 * 300}  # one channel, whose subcarriers average well
SHAPED = {"quantizer": "shaped"}
run = functools.cache(emulate)


def rate(**settings):
    return run(**dict(sorted(settings.items())))["sum_rate"]["measured"]


def gain_percent(better, **settings):
    return 100 * (rate(**settings | better) / rate(**settings) - 1)


def dac_watts(profile, bits):
    return load_profile(profile).dac_watts([bits] * 64, 1e9).sum()


def test_a_wrong_or_lost_figure_is_noticed_whatever_the_words(monkeypatch):
    page = "It gives 85.6<!--rate--> at 3 bits,\nor about 20<!--rate-->.\n| 3 bits <!--row--> | 1.5 dB | **7** |"
    monkeypatch.setattr(manual, "text_of", lambda _: page)
    check("any", "rate", 85.9, 21.9)
    check_row("any", "row", [1.5, 7])
    for marker, found in (("rate", [86.1, 20]), ("rate", [85.6, 22.1]), ("rate", [85.6]), ("gone", [85.6])):
        with pytest.raises((AssertionError, ValueError)):
            check("any", marker, *found)
    shown = "5 bits 78.70 at …\n…\nEVM 3.7"
    assert output_agrees(shown, "5 bits  78.9 at 3 MS/s\nmore\nEVM 3.8")
    wrong = ["6 bits 78.70 at 1\nEVM 3.7", "5 bits 79.2 at 1\nEVM 3.7", "5 bits 78.70 at 1\nEVM 3.9"]
    wrong += ["5 bytes 78.70 at 1\nEVM 3.7", "5 bits 78.70 at 1\nEVM 3.7\nWarning", "5 bits 78.70 at 1"]
    assert not any(output_agrees(shown, printed) for printed in wrong)


def test_the_readmes_saving():
    rates = rate(**RAYLEIGH, **SHAPED, bits=2), rate(**RAYLEIGH, bits=3)
    check("README", "saving-rates", *rates)
    saved = (100 * (1 - dac_watts(law, 2) / dac_watts(law, 3)) for law in ("paper", "survey"))
    check("README", "saving-watts", *saved)


def test_the_readme_quotes_its_pages():
    _, _, rounded, _, shaped = table("sampled", "srsran")[0]
    check("README", "block-errors", *(float(each.removesuffix(" %")) for each in (shaped, rounded)), share=EXACTLY)
    saved = (float(row[2].removesuffix(" %")) for row in table("radio-unit", "savings") if row[1] == "i.i.d.")
    check("README", "unit-saving", *saved, share=EXACTLY)


def test_the_testbeds_snr():
    Path("radios.py").write_text(text_of("testbed").partition("# radios.py\n")[2].partition("```")[0])
    radios = runpy.run_path("radios.py")
    noise = np.var(radios["air"](np.zeros((20_000, 8))))
    check("testbed", "snr", 10 * np.log10(8 * 10**-1.2 * np.mean(abs(radios["channel"]) ** 2) / noise))


def test_the_dacs_closed_forms():
    check_row("mathematics", "step", [optimal_step(bits) for bits in range(1, 7)], share=0)
    check_row("mathematics", "delta", [bussgang_factor(bits) for bits in range(1, 7)], share=0)
    idle = (100 * np.mean(abs(Dac(bits=bits)(x=np.zeros((8, 1)))["tx"]) ** 2) for bits in (1, 2, 3))
    check("live", "idle-carrier", *idle)


def test_qam():
    rates = (qam_information(levels, 10 ** (snr_db / 10)) for levels, snr_db in ((2, 0), (4, 10), (8, 15)))
    check("mathematics", "qam-rates", *rates, share=0)
    many, one = (emulate(bits=2, modulation="qpsk", **more) for more in ({}, {"users": 1, "user_antennas": 1}))
    check("mathematics", "qam-power", 100 * (many["dac"]["output_power"] / 16 - 1))
    check("mathematics", "qam-power-of-one", 100 * (one["dac"]["output_power"] - 1))


def test_the_power_laws():
    dac, adc, survey = PAPER_DAC.watts(5, 1e9), PAPER_ADC.watts(4, 1e9), load_profile("survey").dac
    check("power", "paper-law", 1e3 * dac / 2**5, 1e3 * dac)
    check("power", "walden-law", 1e3 * adc / 2**4, 1e3 * adc)
    check("power", "survey-law", 1e3 * survey.base_w, survey.per_bit, survey.rate_exponent)
    check("power", "scatter", survey.scatter)
    check("worked-example", "scatter", survey.scatter)
    saved = (dac_watts(law, 4) - dac_watts(law, 3) for law in ("paper", "survey"))
    check("power", "saved-by-a-bit", *saved)


def test_the_arithmetic():
    plain, shaped, squid = (
        emulate(samples=1024, bits=bits, quantizer=name)["power"]["operations"]
        for name, bits in (("nearest", 3), ("shaped", 3), ("squid", 1))
    )
    product, added = plain["dac"]["per_sample"], {key: shaped["dac"][key] - plain["dac"][key] for key in plain["dac"]}
    check("power", "precoding-operations", product)
    check("power", "design-operations", sum(block["per_update"] for block in plain.values()))
    searches = 100 * (added["per_sample"] / (2 * product) - 1)
    check("power", "shaped-operations", 2 * product, searches, added["per_update"])
    check("power", "squid-operations", squid["dac"]["per_sample"] / product - 1)
    check("power", "shaping-watts", *(2 * product * 1e9 * mac_j for mac_j in (0.5e-12, 5e-12)))
    check("power", "shaping-updates", 100 * added["per_update"] / 1024 / (2 * product))


def test_the_amplifiers_table():
    np.save("h.npy", np.ones((1, 1), complex))
    link = {"channel": "h.npy", "user_antennas": 1, "bits": "inf", "snr_db": 200, "samples": 2**19}
    reports = [emulate(amplifier="rapp", backoff_db=backoff_db, **link) for backoff_db in (3, 6, 9)]
    ratios = (-20 * np.log10(each["probe"]["tx_evm_percent"] / 100) for each in reports)
    check("amplifiers", "amplifier-distortion", *ratios)
    check_row("amplifiers", "amplifier-share", [each["amplifier"]["output_share"] for each in reports])


def test_pilots_in_the_emulator():
    rates = emulate(samples=None, estimation="uplink", pilot_length=16, pilot_snr_db=0)["sum_rate"]
    check("estimation", "uplink-rates", rates["measured"], rate(samples=None, csi_error=0.0625), rates["net"])


@pytest.mark.study
def test_the_rate_at_real_receivers(rng):
    limits = quoted("estimation", "receiver-accuracy")
    symbols = complex_normal(rng, 96_000, 1)
    for limit, (sent, noise, grid) in zip(limits, [(symbols, 1, {}), (modulated(symbols), 64 / 48, WIFI)], strict=True):
        for snr_db, delay, offset in ((-5, 10_000, -1e-3), (15, 0, 0), (40, 9876.5, 1e-3)):
            received = through(rng, sent, [[1]], noise * 10 ** (-snr_db / 10), delay, offset)
            probe = ReceiverProbe(user_antennas=1, **grid)
            probe(sent=np.pad(sent, ((0, len(received) - len(sent)), (0, 0))), received=received)
            expected = np.log2(1 + 10 ** (snr_db / 10))
            assert probe.report()["sum_rate"]["measured"] == pytest.approx(expected, rel=limit / 100)


@pytest.mark.study
def test_the_bussgang_rate_is_as_close_as_stated():
    (limit,) = quoted("mathematics", "bussgang-accuracy")
    for system in ({}, {"correlation": 0.91}, {"users": 2}):
        for bits in (1, 3, 6):
            rates = emulate(**RAYLEIGH, **system, bits=bits)["sum_rate"]
            assert rates["bussgang"] == pytest.approx(rates["measured"], rel=limit / 100)


@pytest.mark.study
def test_what_shaping_costs_and_gains():
    gains = (gain_percent(SHAPED, **RAYLEIGH, bits=2, **error) for error in ({"csi_error": 0.16}, {}))
    check("shaping", "gain-with-error", *gains)
    gains = (gain_percent({"refine": passes}, **RAYLEIGH, **SHAPED, bits=1) for passes in (1, 4))
    check("shaping", "refine-gain", *gains)
    systems = ({"users": 16}, {"antennas": 16})
    rates = (rate(**RAYLEIGH, **system, bits=1, precoder=name) for system in systems for name in ("rbd", "rbd-aware"))
    check("shaping", "aware-rates", *rates)


def distortion_percent(**settings):
    """What no linear function of the symbols explains, over ten channels."""
    (tx, _), (symbols, _) = (
        tap(port, snr_db=15, coherence=4096, samples=40_960, **settings) for port in ("dac.tx", "symbols.symbols")
    )
    left = sum(
        np.linalg.lstsq(s, x, rcond=None)[1].sum() for s, x in zip(np.split(symbols, 10), np.split(tx, 10), strict=True)
    )
    return 100 * left / (1 - 16 / 4096) / np.sum(abs(tx) ** 2)


@pytest.mark.study
def test_the_distortion_that_shaping_radiates():
    shares = (distortion_percent(bits=bits, quantizer=name) for name in ("shaped", "nearest") for bits in (1, 2, 3))
    check("shaping", "radiated-distortion", *shares)


@pytest.mark.study
def test_the_urban_channel():
    link = {"channel": shared("channels/quadriga_uma_close.mat"), "axes": "user,rx,tx,freq", "snr_db": 15}
    for allocation in ("maas", "waterfill", "bussgang"):
        reports = (emulate(**link, samples=None, allocation=allocation, bits=bits) for bits in (1, 2, 3))
        check_row("mathematics", f"urban-{allocation}", [each["sum_rate"]["bussgang"] for each in reports])
    link |= {"coherence": 8192, "samples": None}
    schemes = [
        ("bd", "nearest"),
        ("rbd", "nearest"),
        ("rbd-aware", "nearest"),
        ("rbd", "shaped"),
        ("rbd-aware", "shaped"),
    ]
    rates = np.array([[rate(**link, precoder=p, quantizer=q, bits=bits) for bits in range(1, 5)] for p, q in schemes])
    for (precoder, quantizer), row in zip(schemes, rates, strict=True):
        check_row("shaping", f"urban-{precoder}-{quantizer}", row)
    bd, rbd, _, shaped, aware = rates[:, 1]
    check("shaping", "urban-gains", rbd - bd, shaped - rbd, aware - shaped)
    allocated = rate(**link, **SHAPED, precoder="rbd", allocation="bussgang", bits=2)
    check("shaping", "urban-allocation", allocated - shaped)
    check("shaping", "urban-beams", aware - allocated)


@pytest.mark.study
def test_ofdm_with_no_aclr_limit():
    schemes = {"nearest": {}, "shaped": SHAPED, "refined": SHAPED | {"refine": 2}}
    for name, settings in schemes.items():
        check_row("aclr", f"rates-{name}", [rate(**OFDM, **settings, bits=bits) for bits in range(1, 5)])
    gains = (gain_percent(SHAPED, **OFDM, bits=2, **error) for error in ({"csi_error": 0.16}, {}))
    check("aclr", "gain-with-error", *gains)
    ideal = emulate(**OFDM, bits="inf")
    check("ofdm", "unquantized-aclr", ideal["aclr_db"]["filtered"])
    loss = 1 - ideal["sum_rate"]["measured"] / rate(**OFDM, bits="inf", filter_order=0)
    check("ofdm", "filter-loss", 100 * loss)


@pytest.mark.study
def test_ofdm_at_the_aclr_limit():
    report = emulate(**OFDM, **SHAPED, bits=1, oversampling=4, min_aclr_db=45)
    check("aclr", "one-bit-aclr", report["aclr_db"]["filtered"])
    (backoff_db,) = quoted("worked-example", "backoff")
    less, enough = (
        emulate(**OFDM, bits=8, min_aclr_db=45, amplifier="rapp", backoff_db=backoff_db - db) for db in (1, 0)
    )
    check("ofdm", "taper", enough["ofdm"]["taper"], share=EXACTLY)
    assert enough["aclr_db"]["met"] and not less["aclr_db"]["met"]
    check("worked-example", "watts-for-a-watt", enough["power"]["amplifier_w"] / enough["amplifier"]["radiated_w"])


def in_band_distortion_percent(tx):
    """Of `lte5`'s power, what no linear function of each subcarrier's symbols explains."""
    sent, _ = tap("grid.grid", "transmitter", **OFDM)
    spectra = np.fft.fft(tx.reshape(56, 1096, 64)[:, 72:], axis=1)
    left = sum(np.linalg.lstsq(sent[:, f], spectra[:, f - 150], rcond=None)[1].sum() for f in range(300))
    return 100 * left / (1 - 16 / 56) / np.sum(abs(spectra) ** 2)


@pytest.mark.study
def test_what_meeting_the_aclr_limit_costs():
    link, mask = OFDM | {"bits": 3, "taper": 13}, SHAPED | {"min_aclr_db": 45}
    runs = [tap("dac.tx", **link, **more) for more in (mask, {}, SHAPED)]
    masked, plain, free = (in_band_distortion_percent(tx) for tx, _ in runs)
    check("aclr", "in-band", masked, plain)
    check("aclr", "in-band-for-the-rate", free)
    _, plain, free = (report["aclr_db"]["filtered"] for _, report in runs)
    check("aclr", "aclr-for-the-rate", plain - free)
    for other in ({"filter_order": 4, "dac.filter_order": 5}, {"filter_cutoff": 1.32, "dac.filter_cutoff": 1.2}):
        check("aclr", "other-filter", emulate(**link, **mask, **other)["aclr_db"]["filtered"])
    np.save("loud.npy", 2**0.5 * complex_normal(np.random.default_rng(0), OFDM["samples"], 16))
    loud = emulate(**link, **mask, symbols="loud.npy")
    check("aclr", "loud-aclr", loud["aclr_db"]["filtered"])


@pytest.mark.slow
def test_the_grids():
    listed = re.findall(r"^\| `((?:lte|nr)\d[\w-]*)`", text_of("ofdm"), re.M)
    assert GRID.default in listed
    for name in listed:
        grid = emulate(waveform="ofdm", grid=name, antennas=2, users=1, samples=1, coherence=1)["ofdm"]
        sizes = " | ".join(str(grid[key]) for key in ("fft_size", "subcarriers", "cyclic_prefix"))
        assert re.search(rf"^\| `{name}`[^|]* \| {sizes} \| {grid['sample_rate'] / 1e6:g}e6 ", text_of("ofdm"), re.M)
