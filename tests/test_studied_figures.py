"""Runs the manual's long studies at full size, and checks what it says of them."""

import csv
import re

import numpy as np
import pytest
from gr_cqa.hw_models import load_profile
from manual import EXACTLY, NUMBER, ROUGH_SHARE, check, check_cells, check_row, commands, quoted, table, text_of, value
from support import emulate

pytestmark = pytest.mark.study


def results(cqa, lines):
    return [cqa("", *words, "--json").json for words in lines]


def candidate(budget, bits, quantizer, oversampling=2):
    design = (bits, quantizer, oversampling)
    (found,) = (
        each for each in budget["candidates"] if (each["bits"][0], each["quantizer"], each["oversampling"]) == design
    )
    return found


def fewest_bits(budget, quantizer, limit):
    """That keep the limit, oversampled twice."""
    own = (each for each in budget["candidates"] if (each["quantizer"], each["oversampling"]) == (quantizer, 2))
    return min(each["bits"][0] for each in own if limit not in each["misses"])


def snr_for_ber(snrs_db, bers, ber=1e-3):
    return np.interp(-np.log(ber), -np.log(np.maximum(bers, 1e-12)), snrs_db)


def test_shaping(cqa):
    rates, errors = (each["points"] for each in results(cqa, commands("shaping")))
    for quantizer in ("nearest", "shaped"):
        for precoder in ("bd", "rbd-aware") if quantizer == "nearest" else ("rbd-aware",):
            row = [each["measured"] for each in rates if (each["precoder"], each["quantizer"]) == (precoder, quantizer)]
            check_row("shaping", f"{precoder}-{quantizer}", row[:5])
        link = {"snr_db": 15, "samples": 100 * 1024, "precoder": "rbd", "quantizer": quantizer}
        row = [emulate(**link, bits=bits)["sum_rate"]["measured"] for bits in range(1, 6)]
        check_row("shaping", f"rbd-{quantizer}", row)
    curves = [
        {each["snr_db"]: each["ber"] for each in errors if each["quantizer"] == name}
        for name in ("squid", "shaped", "nearest")
    ]
    check_row("shaping", "ber", [curve[4] for curve in curves], share=ROUGH_SHARE)
    link = {"antennas": 128, "users": 16, "user_antennas": 1, "modulation": "qpsk", "precoder": "zf"}
    link |= {"allocation": "equal", "bits": "inf", "samples": 100 * 1024}
    ideal = {snr_db: emulate(**link, snr_db=snr_db)["probe"]["ber"] for snr_db in (1, 2)}
    snrs = (snr_for_ber([*curve], [*curve.values()]) for curve in (ideal, *curves))
    check("shaping", "snr-for-ber", *snrs)


def test_the_aclr_limit(cqa):
    (budget,) = results(cqa, commands("aclr"))
    check("aclr", "unquantized-rate", budget["unquantized_rate"])
    rows = table("aclr", "designs")
    assert rows
    for design, oversampling, *cells in rows:
        own = candidate(budget, int(design.split()[0]), design.split("`")[1], int(oversampling))
        assert ("**" in cells[0]) == ("ACLR" not in own["misses"])
        check_cells(cells, own["aclr_filtered_db"], own["aclr_second_db"], own["sum_rate"], 1e3 * own["dac_w"])
    few, many = (fewest_bits(budget, quantizer, "ACLR") for quantizer in ("shaped", "nearest"))
    shares = (100 * np.divide(*load_profile(law).dac.watts([few, many], 15.36e6)) for law in ("paper", "survey"))
    check("aclr", "power-shares", *shares)
    shaped, plain = (candidate(budget, 3, quantizer) for quantizer in ("shaped", "nearest"))
    outside = (100 * each["out_of_band_share"] for each in (shaped, plain))
    check("aclr", "outside-the-band", *outside)
    check("aclr", "second-channel", plain["aclr_second_db"] - shaped["aclr_second_db"])
    check("aclr", "aclr-at-the-dacs", shaped["aclr_dac_db"])


TESTED = {"waveform": "ofdm", "snr_db": 15, "spec": "nr-fr1", "emission_mask": "local", "radiated_dbm": 33}


def misses(report):
    return {key for key, each in report["spec"]["requirements"].items() if each["verdict"] == "missed"}


def test_the_transmitter_test():
    link = TESTED | {"modulation": "256qam", "samples": 33_600}
    for design, aclr, margin, evm, rate, passes in table("mask", "designs"):
        report = emulate(**link, bits=int(design.split()[0]), quantizer=design.split("`")[1])
        check_cells([aclr, rate], report["aclr_db"]["filtered"], report["sum_rate"]["measured"])
        check_cells([evm], report["probe"]["window_evm_percent"], share=ROUGH_SHARE)
        assert report["emission"]["margin_db"] == pytest.approx(float(value(margin.split()[0])), abs=0.3)
        assert (passes == "yes") == (not misses(report))
    filtered, tapered = emulate(**link, bits="inf"), emulate(**link, bits="inf", taper=13)
    taps, delay = filtered["ofdm"]["channel_filter_taps"], filtered["stream"]["delay_samples"]
    check("mask", "filter", taps, delay, filtered["probe"]["window_evm_percent"])
    check("mask", "taper-evm", tapered["probe"]["window_evm_percent"])


def on_nr(grid, quantizer, bits, order=5, cutoff=1.2):
    limits = {"spec": "nr-fr2", "emission_mask": "fr2", "radiated_dbm": 40} if grid == "nr400-120" else {}
    held = 28 * {"nr20": 612, "nr100": 3276, "nr400-120": 3168}[grid]
    link = {"grid": grid, "modulation": "64qam", "coherence": held, "samples": 2 * held}
    return emulate(**TESTED | limits, **link, quantizer=quantizer, bits=bits, filter_order=order, filter_cutoff=cutoff)


@pytest.mark.parametrize("row", table("mask", "fewest"), ids=lambda row: " ".join(row[:2]))
def test_the_fewest_bits_that_pass(row):
    grid, quantizer, usual, usual_rate, free, order, cutoff, free_rate = (cell.strip("`") for cell in row)
    for rate, *design in ((usual_rate, int(usual)), (free_rate, int(free), int(order), float(cutoff))):
        report = on_nr(grid, quantizer, *design)
        assert not misses(report)
        check_cells([rate], report["sum_rate"]["qam"])
    fewer = int(usual) - 1
    if quantizer == "nearest" or grid == "nr20":  # a search that cannot succeed takes long on the wide grids
        assert misses(on_nr(grid, quantizer, fewer))
    assert int(free) == 1 or "evm" in misses(on_nr(grid, quantizer, int(free) - 1, 12, 0.8))


def test_what_is_said_of_the_fewest_bits():
    plain, shaped = (row for row in table("mask", "fewest") if row[0] == "`nr20`")
    two, one, rounded = (
        on_nr("nr20", "shaped", 2, 7, 1.0),
        on_nr("nr20", "shaped", 1, 12, 1.0),
        on_nr("nr20", "nearest", 2),
    )
    nine_tenths = 0.9 * on_nr("nr20", "nearest", "inf")["sum_rate"]["qam"]
    assert not misses(two) and two["sum_rate"]["qam"] > float(plain[-1]) > nine_tenths > one["sum_rate"]["qam"]
    bits = (shaped[2], plain[2], shaped[4], plain[4], two["dac"]["bits"], plain[4])
    check("README", "fewest-bits", *map(int, bits), share=EXACTLY)
    check("mask", "two-bits", two["sum_rate"]["qam"])
    check("mask", "rounded-evm", rounded["probe"]["window_evm_percent"])
    check("mask", "eased", rounded["aclr_db"]["needed"], on_nr("nr100", "nearest", 6)["aclr_db"]["needed"])


def test_the_worked_example(cqa):
    page = "worked-example"
    budgets = results(cqa, [words for words in commands(page) if "nr-fr1" in words])  # the others show their output
    for budget, where in zip(budgets, ("ASIC", "FPGA"), strict=True):
        survey = next(law["choice"] for law in budget["other_laws"] if law["profile"] == "survey")
        for law, choice in (("paper", budget["choice"]), ("survey", survey)):
            bits, quantizer, oversampling = choice["bits"][0], choice["quantizer"], choice["oversampling"]
            own = candidate(budget, bits, quantizer, oversampling)
            assert own["aclr_filtered_db"] >= 45 and own["window_evm_percent"] <= 8 and not own["open"]
            cells = next(row[2:] for row in table(page, "choices") if row[:2] == [f"`{law}`", where])
            watts = choice["dac_w"], own["link_w"], own["dsp_w"], choice["transmitter_w"]
            assert f"`{quantizer}`" in cells[0]
            check_cells(cells, bits, oversampling, *watts, share=EXACTLY)  # these are counted
    shaped, plain = candidate(budgets[0], 3, "shaped"), candidate(budgets[0], 6, "nearest")
    for label, own in (("shaped", shaped), ("nearest", plain)):
        check_row(page, label, [own["aclr_filtered_db"], own["window_evm_percent"], own["sum_rate"]])
    evm, aclr = (fewest_bits(budgets[0], "nearest", limit) for limit in ("tx EVM", "ACLR"))
    check(page, "fewest-bits", evm, aclr, share=EXACTLY)
    check(page, "arithmetic-ratio", shaped["dsp_w"] / plain["dsp_w"])


def test_the_deciding_rows_of_the_millimetre_wave_unit(cqa):
    """The whole command takes minutes, so `make bench` runs it."""
    page, unit = "worked-example", commands("worked-example")[-1]
    unit = unit[: unit.index("--across")]
    nearly_empty = ["--users", "1", "--load", "0.25"]
    plain, shaped, full = results(
        cqa,
        [
            [*unit, *nearly_empty, "--quantizer", "nearest", "--bits", "3,4"],
            [*unit, *nearly_empty, "--quantizer", "shaped", "--bits", "2", "--limit", "pattern.leakage_gain_db<=99"],
            [*unit, "--users", "8", "--quantizer", "nearest", "--bits", "3"],
        ],
    )
    rows = dict(zip(("3-nearest", "4-nearest", "2-shaped"), [*plain["candidates"], shaped["choice"]], strict=True))
    for name, row in rows.items():
        check_row(page, f"unit-{name}", [row["transmitter_w"], row["aclr_filtered_db"]])
    assert [row["misses"] for row in rows.values()] == [["ACLR"], [], []]
    check(page, "full-load", full["choice"]["aclr_filtered_db"])
    check(page, "leakage-gain", shaped["choice"]["leakage_gain_db"])


# Each claim's marker on the page. Its figures are the verdict's in order, by the formula and then as users get it.
VERDICTS = {
    "Order of the BD curves, 8×2": "bd-order-8",
    "Order of the BD curves, 16×2": "bd-order-16",
    "Order of the RBD curves, 8×2": "rbd-order",
    "CQA-BD over Bussgang ZF, in SNR": "bd-snr-gain",
    "CQA-BD over Bussgang ZF": "bd-gain",
    "CQA-RBD over Bussgang MMSE": "rbd-gain",
    "MAAS over equal power, RBD": "maas-rbd",
    "MAAS over equal power, BD, against the 30 % claimed for RBD": "maas-bd",
    "CQA-RBD over CQA-BD, r = 0.91, σe² = 0.16": "rbd-over-bd",
    "CQA-RBD above CQA-BD, r = 0.91": "rbd-above-bd",
    "6-bit BD-MAAS beside unquantized water-filling": "six-bits",
    "5-bit BD-MAAS beside it, below 7 dB": "five-bits-low",
    "5-bit BD-MAAS beside it, up to 15 dB": "five-bits",
    "6-bit RBD-MAAS beside it, in every condition": "six-bits-rbd",
    "An imperfect estimate beside a perfect one, BD, r = 0.72": "imperfect",
    "DAC power saved from 12 to 6 bits": "power-saved",
}
HEADINGS = {
    (True, True): "What holds",
    (False, True): "What holds only as users get it",
    (False, False): "What does not hold",
}


def verdict_figures(text):
    """Its per cent figures, or else its first number."""
    return [float(value(each)) for each in re.findall(f"({NUMBER})%", text) or re.findall(NUMBER, text)[:1]]


def test_the_paper(cqa):
    (found,) = results(cqa, commands("paper"))
    page = text_of("paper")
    sections = {part.partition("\n")[0]: " ".join(part.split()) for part in re.split(r"^#+ ", page, flags=re.M)}
    for verdict in found["verdicts"]:
        marker, both = VERDICTS[verdict["claim"]], (verdict["ours"], verdict["users_get"])
        figures = np.transpose([verdict_figures(text) for text in both]).ravel()
        check("paper", marker, *figures[: len(quoted("paper", marker))])
        if verdict["is_the_papers"]:
            assert f"<!--{marker}-->" in sections[HEADINGS[verdict["holds"], verdict["holds_for_users"]]], verdict
        if verdict["claim"].startswith("Order"):
            check("paper", "ordered-snrs", *(int(re.search(NUMBER, text)[0]) for text in both), share=EXACTLY)
    for name in ("conditions", "maas-roots", "formula"):
        with open(f"paper/{name}.csv") as file:
            for row, shown in zip(list(csv.reader(file))[1:], table("paper", name), strict=True):
                assert shown[:3] == row[:3]  # the conditions, and the SNRs at which MAAS fails, which lie on a grid
                check_cells(shown[3:], *map(float, re.findall(NUMBER, " ".join(row[3:]))))
