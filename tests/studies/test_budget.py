import itertools
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.studies.trials.study import Study
from reference import complex_normal
from support import emulate, remembering

UNIT_W = 2 * 2.65625e-3  # one chain draws this times 2^b


@pytest.fixture
def brute_force(rng):
    """Rate and watts of every way to give 1 to 4 bits to four unequal antennas."""
    np.save("h.npy", complex_normal(rng, 6, 2, 4) * [1.5, 0.4, 1, 0.7])
    settings = {"channel": "h.npy", "user_antennas": 1, "snr_db": 20, "coherence": 1, "samples": 6}
    return {
        bits: (emulate(bits=bits, **settings)["sum_rate"]["bussgang"], UNIT_W * sum(2**b for b in bits))
        for bits in itertools.product(range(1, 5), repeat=4)
    }


@pytest.mark.slow
def test_budgets_agree_with_brute_force(cqa, brute_force, monkeypatch):
    monkeypatch.setattr(Study, "evaluate", remembering(Study.evaluate))

    def choice(goal):
        return cqa(f"budget --channel h.npy --user-antennas 1 --snr-db 20 --bits 1:4 --workers 1 --json {goal}").json[
            "choice"
        ]

    for units in (9, 12, 16, 21, 26, 32, 44, 58):
        found = choice(f"--max-dac-w {units * UNIT_W}")
        best = max(rate for rate, watts in brute_force.values() if watts <= units * UNIT_W * (1 + 1e-9))
        assert found["sum_rate"] == pytest.approx(best, rel=1e-6)
        assert (found["sum_rate"], found["dac_w"]) == pytest.approx(brute_force[tuple(found["bits"])])
    uniform = {bits: figures for bits, figures in brute_force.items() if len(set(bits)) == 1}
    target = (uniform[2, 2, 2, 2][0] + uniform[3, 3, 3, 3][0]) / 2
    assert choice(f"--target-rate {target}")["bits"] == [3] * 4
    cheapest = min(watts for rate, watts in brute_force.values() if rate >= target)
    assert cheapest <= choice(f"--target-rate {target} --mixed")["dac_w"] + 1e-9 < uniform[3, 3, 3, 3][1]
    assert tuple(choice("")["bits"]) == max(uniform, key=lambda bits: uniform[bits][0] / uniform[bits][1])


@pytest.mark.slow
def test_extra_bits_go_to_the_antennas_that_users_hear(cqa, rng):
    np.save("h.npy", complex_normal(rng, 20, 4, 32) * np.tile([1, 0.5], 16))
    budget = cqa(f"budget --channel h.npy --snr-db 25 --max-dac-w {(16 * 8 + 16 * 16) * UNIT_W} --json").json
    assert budget["choice"]["bits"] == [4, 3] * 16
    swapped = emulate(channel="h.npy", snr_db=25, bits=[3, 4] * 16, samples=20 * 1024)["sum_rate"]["bussgang"]
    assert budget["choice"]["sum_rate"] > 1.05 * swapped


@pytest.mark.slow
def test_the_papers_power_admits_exactly_five_bits(cqa):
    choice = cqa("budget --max-dac-w 10.88 --trials 10 --plot b.png --json").json["choice"]
    assert choice["bits"] == [5] * 64 and choice["dac_w"] == pytest.approx(10.88)
    assert choice["sum_rate"] == choice["rates"]["bussgang"] != choice["rates"]["paper"]
    assert Path("b.png").stat().st_size > 10_000


@pytest.mark.slow
def test_a_share_of_the_unquantized_rate_and_a_search_over_quantizers(cqa):
    budget = cqa(
        "budget --target-rate 94% --snr-db 15 --trials 20 --quantizer nearest,shaped,squid --bits 2:6 --json"
    ).json
    assert budget["goal"]["target_rate"] == pytest.approx(0.94 * 105.8, rel=0.01)
    assert (budget["decided_by"], budget["choice"]["quantizer"], budget["choice"]["bits"][0]) == (
        "measured",
        "shaped",
        3,
    )


@pytest.mark.slow
def test_fewer_antennas_of_a_file(cqa, rng):
    np.save("h.npy", complex_normal(rng, 5, 2, 32))
    budget = cqa("budget --channel h.npy --antennas 8,32 --profile current-steering --json").json
    assert len(budget["choice"]["bits"]) == 8 and "1.5e-05 W" in budget["power_model"]
    assert {each["antennas"] for each in budget["candidates"]} == {8, 32}


@pytest.mark.slow
@pytest.mark.parametrize(("goal", "bits"), [("--target-rate 500", 4), ("--max-dac-w 0.001", 1)])
def test_a_goal_out_of_reach_gives_the_nearest(cqa, goal, bits):
    budget = cqa(f"budget {goal} --trials 5 --bits 1:4 --json").json
    assert budget["choice"] is None and budget["nearest"]["bits"] == [bits] * 64
    assert "Nothing meets the goal" in cqa(f"budget {goal} --trials 5 --bits 1:4").out


@pytest.mark.slow
def test_limits_on_aclr_and_evm(cqa):
    line = (
        "budget --waveform ofdm --fft-size 128 --antennas 16 --users 2 --oversampling 1,2 --bits 1:6 --trials 2 --json"
    )
    free, limited = cqa(line).json, cqa(f"{line} --min-aclr-db 30 --max-evm 25").json
    fitting = [each for each in free["candidates"] if each["aclr_filtered_db"] >= 30 and each["evm_percent"] <= 25]
    assert limited["choice"]["dac_w"] == min(each["dac_w"] for each in fitting) > free["choice"]["dac_w"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--target-rate lots", "95%"),
        ("--min-aclr-db 30", "ofdm"),
        ("--bits inf", "whole"),
    ],
)
def test_refusals(cqa, flags, cause):
    assert cause in cqa(f"budget {flags}", status=2).err


def test_a_blocks_own_settings_count_in_choosing_the_rate_to_decide_by(cqa):
    Path("g.toml").write_text("base = 'emulator'\n[blocks.dac]\nquantizer = 'shaped'")
    assert cqa("budget g.toml --trials 2 --bits 1,2 --json").json["decided_by"] == "measured"


def test_a_raw_file_is_not_reshaped_for_each_antenna_count(cqa, rng):
    complex_normal(rng, 4, 8).astype(np.complex64).tofile("h.c64")
    assert "one value" in cqa("budget --channel h.c64 --antennas 4,8 --users 2", status=2).err
    assert "one value" in cqa("budget --channel h.c64 --raw-type auto --antennas 4,8 --users 2", status=2).err
