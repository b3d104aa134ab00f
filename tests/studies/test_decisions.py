"""A budget's choice under each limit, under chance, and under other watts."""

import functools
import itertools
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.studies.budgets.goal import Goal
from gr_cqa.studies.budgets.search import Budget
from gr_cqa.studies.trials.study import Study
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import complex_normal
from support import emulate, remembering

UNIT_W = 2 * 2.65625e-3  # one chain draws this times 2^b
SMALL = "budget --antennas 16 --users 2 --coherence 200 --workers 1 --json"


def test_qpsk_cannot_meet_a_target_beyond_its_bits(cqa):
    line = "budget --modulation qpsk --bits 1:4 --trials 5 --workers 1 --json"
    budget = cqa(f"{line} --target-rate 70").json
    assert (budget["decided_by"], budget["choice"]) == ("qam", None)
    assert budget["nearest"]["sum_rate"] == pytest.approx(32, abs=0.01) and budget["nearest"]["rates"]["measured"] > 70
    choice = cqa(f"{line} --target-rate 99% --profile current-steering").json["choice"]
    assert choice["bits"][0] == 2 and choice["bits_per_joule"] == choice["bits_per_transmitter_joule"]
    assert choice["bits_per_dac_joule"] == pytest.approx(choice["sum_rate"] * 1e9 / choice["dac_w"])
    assert choice["bits_per_joule"] == pytest.approx(choice["sum_rate"] * 1e9 / choice["transmitter_w"])


@pytest.mark.parametrize("allocation", ["equal", "waterfill"])  # the weak user gets noise, or no power
def test_the_weakest_user_decides_the_limits_on_users(cqa, rng, allocation):
    np.save("h.npy", complex_normal(rng, 4, 32) * np.array([1, 1, 1, 1e-3])[:, None])
    line = f"budget --channel h.npy --user-antennas 1 --snr-db 25 --bits 8 --trials 4 --allocation {allocation} --json"
    assert cqa(f"{line} --target-rate 20").json["choice"]
    for limit, name in (("--max-evm 10", "EVM"), ("--min-user-rate 1", "user rate")):
        budget = cqa(f"{line} {limit}").json
        assert budget["choice"] is None and budget["nearest"]["misses"] == [name]
    assert ("user 3 got no power at all" in budget["warnings"]) == (allocation == "waterfill")


def test_the_transmitters_evm_is_limited_apart_from_the_noise(cqa):
    evm = {bits: emulate(antennas=16, users=2, bits=bits)["probe"]["worst_tx_evm_percent"] for bits in (4, 5)}
    budget = cqa(f"{SMALL} --bits 3:6 --max-tx-evm {(evm[4] + evm[5]) / 2} --target-rate 1").json
    assert budget["choice"]["bits"][0] == 5 and budget["choice"]["worst_evm_percent"] > evm[4]


@pytest.mark.slow
@pytest.mark.parametrize("more", ["", "--normalize user", "--waveform ofdm --fft-size 16"])
def test_a_subset_of_antennas_keeps_its_strength(cqa, rng, more):
    channel = complex_normal(rng, 8, 4, 64) * np.repeat([10**-0.5, 1], [16, 48])
    channel /= np.sqrt((abs(channel.reshape(8, 2, -1)) ** 2).mean(axis=(0, 2))).repeat(2)[:, None]
    np.save("h.npy", channel)
    np.save("part.npy", channel[..., :16])
    flags = f"--bits 4 --workers 1 --json {more}"
    delivered = cqa(
        "run --channel part.npy --normalize none --bits 4 --json", *more.split()[: 4 * ("ofdm" in more)]
    ).json
    few, _ = cqa(f"budget --channel h.npy --antennas 16,64 {flags}").json["candidates"]
    assert few["rates"]["measured"] == pytest.approx(delivered["sum_rate"]["measured"], rel=1e-5)
    again = cqa(f"run --channel h.npy --json {more}", *shlex.split(few["flags"])).json
    swept, _ = cqa(f"sweep --channel h.npy --select tx=0:16;tx=16:64 {flags}").json["points"]
    assert again["sum_rate"]["measured"] == few["rates"]["measured"] == swept["measured"]
    alone = cqa(f"run --channel h.npy --select tx=0:16 --json {more}").json
    assert any(re.search(r"[89]\.\d dB stronger than in the whole array", text) for text in alone["warnings"])


class Remembering(Study):
    evaluate = remembering(Study.evaluate)


@pytest.fixture(scope="module")
def choose(tmp_path_factory):
    folder, rng, study = tmp_path_factory.mktemp("channels"), np.random.default_rng(5), Remembering(None, None)

    def choice(antennas, **goal):
        if not (path := folder / f"{antennas}.npy").exists():
            np.save(path, complex_normal(rng, 4, 2, antennas) * rng.uniform(0.2, 1.5, antennas))
        axes = {"channel": [(str(path),)], "user_antennas": [1], "snr_db": [20], "coherence": [64], "bits": [1, 2, 3]}
        return Budget(study, axes, Goal(mixed=True, **goal), workers=1).solve()["choice"]

    choice.path = lambda antennas: folder / f"{antennas}.npy"
    return choice


def limits(loose, tight):
    """Two values, of which the first is no looser than the second. None is the loosest."""
    pairs = st.tuples(*[st.floats(0, 1)] * 2).map(lambda shares: [tight + s * (loose - tight) for s in sorted(shares)])
    return st.one_of(pairs, pairs.map(lambda pair: [pair[0], None]), st.just([None, None]))


@functools.cache
def brute_force(path):
    link = {"channel": path, "user_antennas": 1, "snr_db": 20, "coherence": 64, "samples": 256}
    return {bits: emulate(bits=bits, **link) for bits in itertools.product((1, 2, 3), repeat=4)}


@pytest.mark.slow
@pytest.mark.parametrize("antennas", [4, 7, 24])
@settings(max_examples=15)
@given(limits(1, 14), limits(8.5, 2), limits(0.5, 7))
def test_a_looser_limit_never_gives_a_worse_choice(choose, antennas, targets, units, user_rates):
    if None in targets:  # without a target, the goal is another
        targets, units = [None, None], [units[0] or 4, units[1] or 8.5]
    watts = [each and each * antennas * UNIT_W for each in units]
    goals = [
        {"target_rate": target, "max_dac_w": limit, "min_user_rate": least}
        for target, limit, least in zip(targets, watts, user_rates, strict=True)
    ]

    def merit(rate, dac_w):
        return -dac_w if targets[0] else rate

    tight, loose = (merit(c["sum_rate"], c["dac_w"]) if (c := choose(antennas, **goal)) else -np.inf for goal in goals)
    assert loose >= tight - 1e-9
    for found, goal in zip((tight, loose), goals, strict=True) if antennas == 4 else ():
        allowed = [
            merit(report["sum_rate"]["bussgang"], report["power"]["dac_w"])
            for report in brute_force(choose.path(4)).values()
            if report["sum_rate"]["bussgang"] >= (goal["target_rate"] or 0)
            and report["power"]["dac_w"] <= (goal["max_dac_w"] or np.inf) * (1 + 1e-9)
            and min(report["user_rates"]["bussgang"]) >= (goal["min_user_rate"] or 0)
        ]
        assert found == pytest.approx(max(allowed, default=-np.inf))


@pytest.mark.slow
def test_a_limit_on_watts_that_the_choice_meets_changes_nothing(cqa):
    line = "budget --snr-db 15 --trials 20 --bits 2:5 --target-rate 90 --mixed --max-trials 20 --workers 1 --json"
    free, limited = cqa(line).json["choice"], cqa(f"{line} --max-dac-w 5").json["choice"]
    assert limited["bits"] == free["bits"] and 3.7 < limited["dac_w"] < 4


@pytest.mark.slow
def test_close_calls_get_more_trials_and_then_agree_whatever_the_seed(cqa):
    truth = emulate(antennas=16, users=2, bits=3, coherence=1, samples=40_000)["sum_rate"]["bussgang"]
    line = f"{SMALL} --bits 2:4 --trials 10 --target-rate {truth - 0.15}"
    hasty = [cqa(f"{line} --seed {seed} --max-trials 10").json for seed in range(8)]
    assert {each["choice"]["bits"][0] for each in hasty} == {3, 4}
    assert all(
        each["is_open"] and "stays open" in each["warnings"][0] for each in hasty if each["choice"]["bits"][0] == 4
    )
    for seed in range(8):
        budget = cqa(f"{line} --seed {seed} --max-trials 2560").json
        assert budget["choice"]["bits"][0] == 3 and not budget["is_open"]
        assert budget["choice"]["trials"] > budget["candidates"][0]["trials"] == 10
    budget = cqa(f"{SMALL} --bits 2:4 --trials 10 --target-rate {truth}").json
    assert budget["candidates"][1]["open"] == ["rate"] and "sure to meet the goal is 4 bits" in budget["warnings"][1]


@pytest.mark.parametrize(
    ("flag", "figure", "name"),
    [("--max-evm", "worst_evm_percent", "EVM"), ("--min-aclr-db", "aclr_filtered_db", "ACLR")],
)
def test_other_limits_can_stay_open_too(cqa, flag, figure, name):
    line = f"{SMALL} --bits 3 --trials 8 --max-trials 8 --waveform ofdm --fft-size 64 --taper 2 --coherence 2000"
    (found,) = cqa(line).json["candidates"]
    assert cqa(f"{line} {flag} {found[figure]}").json["candidates"][0]["open"] == [name]
    assert not cqa(f"{line} {flag} {found[figure] * 1.3}").json["is_open"]


def test_a_single_trial_has_no_interval_and_settles_nothing_close(cqa):
    line = f"{SMALL} --bits 3 --trials 1"
    target = 0.99 * cqa(line).json["choice"]["sum_rate"]
    assert cqa(f"{line} --target-rate {target}").json["candidates"][0]["trials"] > 1
    assert "with no interval" in cqa(f"{line} --target-rate {target} --max-trials 1").json["warnings"][0]


def test_a_share_is_judged_on_the_same_channels_as_the_unquantized_rate(cqa):
    (found,) = (budget := cqa(f"{SMALL} --bits 5 --trials 20").json)["candidates"]
    share = (found["sum_rate"] - found["sum_rate_ci95"] / 2) / budget["unquantized_rate"]
    assert cqa(f"{SMALL} --bits 5 --trials 20 --target-rate {100 * share}%").json["choice"]["trials"] == 20


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["--target-rate 94%", "--min-user-rate 12.3"])
def test_the_choice_changes_at_the_energy_that_the_budget_names(cqa, goal):
    line = f"budget {goal} --snr-db 15 --trials 10 --quantizer nearest,shaped --bits 3:5 --workers 1"
    budget = cqa(f"{line} --json").json
    energy = budget["arithmetic"]["break_even_mac_j"]
    below, above = (cqa(f"{line} --mac-j {energy * factor} --json").json["choice"] for factor in (0.98, 1.02))
    assert (below["quantizer"], above["quantizer"]) == ("shaped", "nearest")
    assert above["bits"] == budget["arithmetic"]["then"]["bits"] and above["dsp_w"] > 0
    assert f"Above {energy * 1e12:.3g} pJ" in cqa(line).out


@pytest.mark.slow
def test_other_laws_give_the_choice_of_a_budget_under_them(cqa):
    line = "budget --target-rate 94% --snr-db 15 --trials 10 --quantizer nearest,shaped --bits 3:5 --mac-j 1e-12"
    budget = cqa(f"{line} --json").json
    laws = {law["profile"]: law for law in budget["other_laws"]}
    assert {name: law["holds"] for name, law in laws.items()} == {
        "current-steering": False,
        "survey": False,
        "walden": True,
    }
    surveyed = cqa(f"{line} --profile survey --json").json["choice"]
    assert all(laws["survey"]["choice"][name] == surveyed[name] for name in ("bits", "quantizer"))
    assert laws["survey"]["choice"]["transmitter_w"] == pytest.approx(surveyed["transmitter_w"])
    assert laws["survey"]["is_extrapolated"]
    parts = [budget["choice"][name] or 0 for name in ("dac_w", "link_w", "dsp_w", "amplifier_w", "other_w")]
    assert sum(parts) == pytest.approx(budget["choice"]["transmitter_w"])
    assert re.search(r"arithmetic +3\.\d+ W +5\d%", cqa(f"{line} --plot b.svg").out)
    assert Path("b.svg").stat().st_size > 10_000


@pytest.mark.slow
def test_a_spec_sets_the_limits_and_back_offs_are_searched(cqa):
    line = "budget --waveform ofdm --fft-size 128 --antennas 16 --users 2 --trials 2 --max-trials 2 --json"
    for flags, limits in {
        "--spec nr-fr1 --modulation 256qam": (45, 3.5),
        "--spec nr-fr2 --modulation qpsk": (28, 17.5),
        "--spec nr-fr2": (28, None),
    }.items():
        budget = cqa(f"{line} --bits 8 {flags}").json
        assert (budget["goal"]["min_aclr_db"], budget["goal"]["max_tx_evm"]) == limits
    assert "none was checked" in budget["warnings"][0]
    assert "--spec needs --waveform ofdm" in cqa("budget --spec nr-fr1", status=2).err
    amplified = f"{line} --min-aclr-db 36 --amplifier rapp --backoff-db 6,8.5,12 --target-rate 1"
    choice = cqa(f"{amplified} --bits 8").json["choice"]
    assert choice["backoff_db"] == 8.5 and choice["amplifier_w"] > 10 * choice["dac_w"]
    shaped = cqa(f"{amplified} --bits 3 --quantizer shaped").json["choice"]
    assert shaped["backoff_db"] == 8.5 and "dac.min_aclr_db" in shaped["flags"]  # it leaves the amplifiers room
