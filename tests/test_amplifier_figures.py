"""The manual's figures on predistortion, which are those of a published recording."""

import pytest
from amplifiers import write_profile
from manual import check_cells, table
from support import emulate, shared

LINK = {"waveform": "ofdm", "grid": "nr200-120", "antennas": 32, "users": 4, "snr_db": 15, "delay_spread": 2e-8}
LINK |= {"channel_filter": True, "min_aclr_db": 45, "samples": 14 * 1584, "amplifier": "measured"}


def amplified(**settings):
    return emulate(**LINK, profile=write_profile(shared("hardware/amplifier_fit.npy"), 983.04e6), **settings)


def aclr_db(report):
    return min(report["aclr_db"]["filtered"], report["aclr_db"]["filtered_second"])


@pytest.mark.slow
def test_with_fine_dacs_the_predistorter_reaches_45_db():
    plain, bent = (amplified(bits=12, oversampling=3, filter_cutoff=3, predistort=is_on) for is_on in (False, True))
    assert aclr_db(plain) < 33 and aclr_db(bent) >= 45


@pytest.mark.study
def test_the_band_that_it_needs():
    for predistorter, oversampling, cutoff, *cells in table("amplifiers", "predistorted-aclr"):
        settings = {"predistort": predistorter == "yes", "oversampling": oversampling, "filter_cutoff": cutoff}
        check_cells(cells, *(aclr_db(amplified(bits=12, backoff_db=db, **settings)) for db in (9, 10, 12)))


@pytest.mark.study
def test_the_bits_that_it_costs():
    for predistorter, backoff, quantizer, bits, *cells in table("amplifiers", "fewest-bits"):
        settings = {"backoff_db": backoff.split()[0], "quantizer": quantizer.strip("`")}
        settings |= {"predistort": True, "oversampling": 3, "filter_cutoff": 3} if predistorter == "yes" else {}
        settings |= {"dac.spare_db": 3} if "shaped" in quantizer else {}
        fewer, enough = (amplified(bits=int(bits) - less, **settings) for less in (1, 0))
        assert aclr_db(fewer) < 45 <= aclr_db(enough)
        power = enough["power"]
        check_cells(cells, aclr_db(enough), power["dac_w"], power["amplifier_w"] / enough["amplifier"]["radiated_w"])
