"""A budget that searches the back-off, against one that tries every combination."""

import itertools
import shlex
from pathlib import Path

import pytest
from gr_cqa.studies import budget
from support import emulate

LINK = {"waveform": "ofdm", "antennas": 8, "users": 1, "snr_db": 15, "fft_size": 128, "samples": 2100}
LINK |= {"amplifier": "limiter", "radiated_dbm": 30, "mac_j": 1e-12, "min_aclr_db": 40}
WAYS, BITS, BACKOFFS = ["none", "clip", "spatial"], range(3, 9), [half / 2 for half in range(4, 21)]


def watts_at_full_delivery(power):
    return power["transmitter_w"] + power["amplifier_w"] * (1 / power["delivered_share"] - 1)


@pytest.mark.slow
@pytest.mark.parametrize("dac_constant", [1e-13, 3e-10], ids=["amplifiers decide", "DACs count too"])
def test_the_search_finds_the_cheapest_of_all_combinations(dac_constant):
    link = LINK | {"dac_constant": dac_constant}
    found = budget(**link, peak_reduction=WAYS, bits=BITS, backoff_db=BACKOFFS, target_rate=1, max_trials=1, workers=1)
    assert len(found["candidates"]) < len(WAYS) * len(BITS) * len(BACKOFFS) / 5
    for way in WAYS:
        passing = {}
        for bits, backoff_db in itertools.product(BITS, BACKOFFS):
            if all(each[0] != bits for each in passing):
                report = emulate(**link, peak_reduction=way, bits=bits, backoff_db=backoff_db)
                if report["aclr_db"]["met"]:
                    passing[bits, backoff_db] = watts_at_full_delivery(report["power"])
        best = next(each for each in found["candidates"] if each["peak_reduction"] == way and not each["misses"])
        assert best["transmitter_w"] == pytest.approx(passing[best["bits"][0], best["backoff_db"]], rel=1e-4)
        # Two resolutions may tie, but a rung of back-off is worth 5 %.
        assert best["transmitter_w"] < 1.005 * min(passing.values())
    assert found["choice"]["peak_reduction"] == "spatial"


@pytest.mark.slow
def test_the_command_finds_a_backoff_that_a_run_confirms(cqa):
    link = "--waveform ofdm --antennas 8 --users 1 --fft-size 128 --samples 2100 --amplifier rapp --radiated-dbm 30"
    line = f"budget {link} --min-aclr-db 40 --target-rate 90% --bits 5,6 --max-trials 1 --workers 1"
    found = cqa(f"{line} --peak-reduction none,spatial --predistort false,true --oversampling 4 --json").json
    assert {"peak_reduction", "predistort", "backoff_db"} <= set(found["searched"])
    report = cqa(f"run {link} --json", *shlex.split(found["choice"]["flags"])).json
    assert report["aclr_db"]["met"] and found["choice"]["peak_reduction"] == "spatial"
    assert found["choice"]["transmitter_w"] == pytest.approx(watts_at_full_delivery(report["power"]), rel=1e-4)
    assert "equal power at the users" in cqa(f"{line} --peak-reduction clip --plot budget.png").out
    assert Path("budget.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.parametrize("goal", [{}, {"max_dac_w": 0.0053}, {"target_rate": "90%", "mixed": True}], ids=str)
def test_other_goals(goal):
    link = LINK | {"peak_reduction": "spatial", "bits": [5, 6], "antennas": 4, "max_trials": 1, "workers": 1} | goal
    found = budget(**link, backoff_db=[3, 4, 6, 9])["choice"]
    each = [budget(**link, backoff_db=backoff_db)["choice"] for backoff_db in (3, 4, 6, 9)]
    key = "transmitter_w" if "target_rate" in goal else "sum_rate" if goal else "bits_per_transmitter_joule"
    best = (min if "target_rate" in goal else max)(choice[key] for choice in each if choice)
    assert found[key] == pytest.approx(best, rel=0.002)


@pytest.mark.slow
def test_rapp_alone_still_lists_every_backoff():
    link = LINK | {"amplifier": "rapp", "max_trials": 1, "workers": 1}
    assert len(budget(**link, bits=[5, 6], backoff_db=range(5, 11), target_rate=1)["candidates"]) == 12


@pytest.mark.slow
def test_shaped_gets_room_for_the_dacs_errors():
    Path("real.toml").write_text('[dac]\nmismatch = 0.05\ncoding = "binary"\n')
    link = {"waveform": "ofdm", "antennas": 16, "users": 2, "snr_db": 15, "samples": 8400, "profile": "real.toml"}
    link |= {"bits": 4, "quantizer": "shaped", "min_aclr_db": 45}
    assert not emulate(**link)["aclr_db"]["met"]
    assert "dac.spare_db" in budget(**link, target_rate=1, max_trials=1, workers=1)["choice"]["flags"]
