"""`qam` and `fair` against a search over all powers, on rates that are worked out literally."""

import itertools
from functools import cache

import numpy as np
import pytest
from gr_cqa.blocks import Allocator, InputError, Precoder, Updates, allocate_power
from gr_cqa.blocks.kernels.rate_curve import ERROR, NATS, SINR, rate_curve
from reference import complex_normal, qam_information, rates_from_covariances, user_rows
from support import emulate, tap

LEVELS = {"qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16}
PRECODERS = ("bd", "rbd", "zf", "mmse", "mrt", "rbd-aware")


@cache
def information(modulation):
    snrs = np.geomspace(1e-4, 1e4, 400)
    bits = [qam_information(LEVELS[modulation], snr) for snr in snrs]
    return lambda snr: np.interp(snr, [0, *snrs], [0, *bits])


def one_bit(channel, precoder):
    """By the arcsine law: the part of y that is linear in Gaussian symbols, and the covariance of y."""
    covariance = precoder @ precoder.conj().T
    deviation, each = np.sqrt(np.diag(covariance).real), np.trace(covariance).real / len(covariance)
    rho = covariance / np.outer(deviation, deviation)
    output = each * 2 / np.pi * (np.arcsin(rho.real.clip(-1, 1)) + 1j * np.arcsin(rho.imag.clip(-1, 1)))
    return channel * (np.sqrt(each * 2 / np.pi) / deviation) @ precoder, channel @ output @ channel.conj().T


def one_bit_qpsk(channel, precoder):
    """The same for QPSK, from every vector of symbols."""
    symbols = np.array(list(itertools.product([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], repeat=len(channel)))).T / 2**0.5
    x = precoder @ symbols
    y = channel @ (np.sign(x.real) + 1j * np.sign(x.imag)) * np.sqrt(len(channel) / (2 * len(x)))
    return y @ symbols.conj().T / x.shape[1], y @ y.conj().T / x.shape[1]


def unquantized(channel, precoder):
    linear = channel @ precoder
    return linear, linear @ linear.conj().T


def literal_rates(channel, precoder, users, snr_db, modulation, dacs=unquantized):
    linear, received = dacs(channel, precoder)
    received = received + len(channel) * 10 ** (-snr_db / 10) * np.eye(len(channel))
    if modulation == "gaussian":
        return rates_from_covariances(linear, received, users)
    rates = []
    for rows in user_rows(users):
        own = linear[rows, rows]
        explained = np.diag(own.conj().T @ np.linalg.solve(received[rows, rows], own)).real
        rates.append(information(modulation)(explained / (1 - explained)).sum())
    return np.array(rates)


def brute_force(score, count, points=7, zooms=4):
    """The best on a grid over the powers' roots, and on ever finer grids around it."""
    centre, reach, best = np.full(count, 0.5), 0.5, -np.inf
    for _ in range(zooms):
        for roots in itertools.product(*(np.linspace(max(each - reach, 0), each + reach, points) for each in centre)):
            if any(roots) and (found := score(np.square(roots) * count / np.square(roots).sum())) > best:
                best, winner = found, roots
        centre, reach, points = np.array(winner), reach / 3, 5
    return best


def near_and_far(rng, users, antennas, spread_db=20, groups=()):
    gains = np.repeat(np.geomspace(1, 10 ** (-spread_db / 20), len(users)), users)
    return complex_normal(rng, *groups, sum(users), antennas) * gains[:, None]


def designed(channel, users, precoder="bd", snr_db=10, bits="inf", **settings):
    """The unit beams, and their powers."""
    beams = Precoder(precoder=precoder, user_antennas=users, snr_db=snr_db, bits=bits)(estimate=channel)["beams"]
    powers = Allocator(snr_db=snr_db, bits=bits, **settings)(beams=beams)["precoder"].extra["powers"][0]
    assert powers.mean() == pytest.approx(1) and powers.min() >= 0
    return beams.value[0], powers


@pytest.mark.parametrize("modulation", LEVELS)
def test_the_table_is_the_alphabets_information_and_its_slope(modulation):
    rows = rate_curve(modulation)[20:1000:70]
    below, at, above = (
        np.log(2) * np.array([qam_information(LEVELS[modulation], snr * factor) for snr in rows[:, SINR]])
        for factor in (0.999, 1, 1.001)
    )
    assert rows[:, NATS] == pytest.approx(at, rel=5e-4)
    assert rows[:, ERROR] == pytest.approx((above - below) / (0.002 * rows[:, SINR]), rel=0.02)


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize(
    ("allocation", "modulation", "users", "bits", "dacs", "within"),
    [
        ("qam", "16qam", [1, 1, 1], "inf", unquantized, 0.002),
        ("qam", "qpsk", [2, 1], "inf", unquantized, 0.002),
        ("qam", "gaussian", [1, 2], 1, one_bit, 0.01),
        ("qam", "qpsk", [1, 1, 1], 1, one_bit_qpsk, 0.02),
        ("fair", "gaussian", [2, 1], "inf", unquantized, 0.002),
        ("fair", "64qam", [1, 2], "inf", unquantized, 0.002),
        ("fair", "gaussian", [1, 2], 1, one_bit, 0.01),
        ("fair", "gaussian", [1, 1, 1], 1, one_bit, 0.01),
    ],
)
def test_they_reach_what_brute_force_finds(rng, precoder, allocation, modulation, users, bits, dacs, within):
    antennas = 64 if dacs is one_bit_qpsk else 8  # on few, that rate is a staircase in the powers
    channel, combine = near_and_far(rng, users, antennas, 15), min if allocation == "fair" else sum
    channel *= (8 / antennas) ** 0.5
    beams, powers = designed(channel, users, precoder, 12, bits, allocation=allocation, modulation=modulation)

    def score(powers):
        return combine(literal_rates(channel, beams * np.sqrt(powers), users, 12, modulation, dacs))

    assert score(powers) > (1 - within) * brute_force(score, 3)


@pytest.mark.slow
@pytest.mark.parametrize(("allocation", "combine"), [("qam", sum), ("fair", min)])
def test_subcarriers_count_together(rng, allocation, combine):
    channel = near_and_far(rng, [1, 1], 3, 12, groups=(2,))
    beams, powers = designed(channel, [1, 1], "mmse", 6, allocation=allocation, modulation="16qam")

    def score(powers):
        groups = zip(channel, beams * np.sqrt(powers.reshape(2, 1, 2)), strict=True)
        return combine(sum(literal_rates(*group, [1, 1], 6, "16qam") for group in groups))

    assert score(powers) > 0.998 * brute_force(score, 4, points=5, zooms=3)


def test_qam_reaches_greedy_filling_for_users_45_db_apart(rng):
    channel = near_and_far(rng, [1] * 4, 16, 45)
    _, powers = designed(channel, [1] * 4, "zf", 35, allocation="qam", modulation="16qam")
    gains, bits = 10**3.5 / 4 / np.linalg.inv(channel @ channel.conj().T).diagonal().real, information("16qam")
    greedy = np.zeros(4)
    for _ in range(4000):
        greedy[np.argmax(bits(gains * (greedy + 1e-3)) - bits(gains * greedy))] += 1e-3
    assert bits(gains * powers).sum() > 0.9998 * bits(gains * greedy).sum()


@pytest.mark.parametrize("precoder", ["bd", "mrt"])
def test_fair_levels_many_users_on_one_bit(rng, precoder):
    users = [2, 1, 3, 2, 2, 2]
    channel = near_and_far(rng, users, 48, 10)
    beams, powers = designed(channel, users, precoder, 10, 1, allocation="fair")
    rates = literal_rates(channel, beams * np.sqrt(powers), users, 10, "gaussian", one_bit)
    assert rates.min() > 0.98 * rates.max()


@pytest.mark.parametrize("snr_db", [-100, 10, 250])
@pytest.mark.parametrize("bits", [2, "inf"])
@pytest.mark.parametrize("allocation", ["qam", "fair"])
def test_users_that_cannot_be_served_get_nothing(rng, allocation, bits, snr_db):
    channel = complex_normal(rng, 5, 8)
    channel[1], channel[3] = 0, channel[2]
    _, powers = designed(channel, [1] * 5, "bd", snr_db, bits, allocation=allocation, modulation="16qam")
    assert not powers[1:4].any() and (allocation == "qam" or powers[[0, 4]].all())
    beams = Precoder(user_antennas=1)(estimate=0 * channel)["beams"]
    assert not Allocator(allocation=allocation, bits=bits)(beams=beams)["precoder"].value.any()


def test_a_small_user_that_is_full_does_not_hold_the_others_down():
    channel, users = np.diag([10, 1, 1, 1, 0.5, 0.5, 0.5]), [1, 3, 3]
    beams, powers = designed(channel, users, "bd", 14, allocation="fair", modulation="qpsk")
    small, *large = literal_rates(channel, beams * np.sqrt(powers), users, 14, "qpsk")
    sinr = 10**1.4 / (3 + 3 / 0.5**2)  # if those two had all the power
    assert small > 1.99 and large == pytest.approx([3 * information("qpsk")(sinr)] * 2, rel=0.01)


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize("bits", [1, 3])
def test_qam_measures_no_less_than_the_others(rng, precoder, bits):
    np.save("h.npy", near_and_far(rng, [2, 2], 16, 25, groups=(4,)))
    link = {"channel": "h.npy", "axes": "time,rx,tx", "snr_db": 20, "modulation": "16qam", "samples": 8192}
    equal, maas, qam = (
        emulate(allocation=name, precoder=precoder, bits=bits, coherence=2048, **link)["sum_rate"]["qam"]
        for name in ("equal", "maas", "qam")
    )
    assert qam > 0.995 * max(equal, maas)


@pytest.mark.parametrize(
    "settings",
    [
        {"waveform": "ofdm", "modulation": "16qam", "bits": 2},
        {"waveform": "ofdm", "load": 0.5, "bits": "inf"},
        {"waveform": "sampled", "bits": 2},
    ],
)
def test_fair_levels_the_measured_rates_of_a_wide_band(rng, settings):
    taps = near_and_far(rng, [2, 1, 1], 16, 15, groups=(3,)) / 3**0.5
    np.save("h.npy", np.einsum("fl,lrt->frt", np.exp(-2j * np.pi * np.outer(range(-150, 150), range(3)) / 512), taps))
    link = {"channel": "h.npy", "axes": "freq,rx,tx", "user_antennas": [2, 1, 1], "samples": 19200} | settings
    name = "qam" if "modulation" in settings else "measured"
    usual, fair = (emulate(allocation=each, **link)["user_rates"][name] for each in ("maas", "fair"))
    assert min(fair) > 0.94 * max(fair) and min(fair) > 1.2 * min(usual)


def test_the_advice_names_qam_and_is_kept(rng):
    np.save("h.npy", near_and_far(rng, [1] * 4, 16, 30))
    link = {"channel": "h.npy", "user_antennas": 1, "snr_db": 15, "bits": 4, "samples": 8192, "modulation": "qpsk"}
    reports = {name: emulate(allocation=name, **link) for name in ("maas", "bussgang", "qam", "fair")}
    advice = {name: [text for text in each["warnings"] if "try --" in text] for name, each in reports.items()}
    assert not advice["qam"] and not advice["fair"]
    for name in ("maas", "bussgang"):
        gain = reports["qam"]["sum_rate"]["qam"] / reports[name]["sum_rate"]["qam"] - 1
        assert reports[name]["allocation"]["qam_gain"] == pytest.approx(gain, abs=0.02)
        assert len(advice[name]) == 1 and "--allocation qam" in advice[name][0]


def test_qam_from_a_file_gets_no_advice_for_gaussian_symbols(rng):
    np.save("h.npy", near_and_far(rng, [1] * 4, 16, 30))
    np.save("s.npy", (rng.choice([-1, 1], (4096, 8)) / 2**0.5).view(complex))
    link = {"channel": "h.npy", "user_antennas": 1, "bits": 4, "samples": 4096, "allocation": "equal", "snr_db": 0}
    assert "better_allocation" in emulate(**link)["warning_codes"]
    assert "better_allocation" not in emulate(symbols="s.npy", **link)["warning_codes"]


def test_qam_says_when_it_knows_no_alphabet():
    codes = [emulate(allocation="qam", modulation=name, samples=2048)["warning_codes"] for name in ("gaussian", "qpsk")]
    assert codes == [["no_alphabet"], []]


def test_a_live_change_takes_effect_at_once(rng):
    channel = near_and_far(rng, [1] * 3, 8)
    block = Allocator(bits="inf")
    block(8, beams=Precoder(user_antennas=1)(estimate=channel)["beams"])
    settings = {}
    for change in ({"allocation": "qam"}, {"modulation": "qpsk"}, {"allocation": "fair"}):
        block.set(**change)
        settings |= change
        assert block(8)["precoder"].extra["powers"][0] == pytest.approx(designed(channel, [1] * 3, **settings)[1])


@pytest.mark.parametrize("allocation", ["qam", "fair"])
def test_chunks_do_not_matter(allocation):
    link = {"allocation": allocation, "modulation": "qpsk", "users": 2, "bits": 2, "coherence": 64, "samples": 512}
    whole, cut = (tap("allocator.precoder", kind="updates", chunk=chunk, **link)[0].value for chunk in (512, 48))
    assert np.array_equal(whole, cut)


@pytest.mark.parametrize("allocation", ["qam", "fair"])
def test_what_they_declare(rng, allocation):
    beams = Precoder()(estimate=complex_normal(rng, 16, 64))["beams"]
    blocks = [Allocator(allocation=name) for name in ("maas", allocation, "bussgang")]
    for block in blocks:
        block(beams=beams)
    plain, ours, climbed = (block.operations().per_update for block in blocks)
    assert plain + 64 * 16**2 < ours < climbed
    assert ["modulation" in block.unused_settings() for block in blocks] == [True, False, True]
    assert not blocks[1].unused_settings()
    bare = Updates(beams.index, beams.value, **{name: beams.extra[name] for name in ("gains", "weights", "joint")})
    with pytest.raises(InputError, match=f"allocation {allocation} needs the estimate"):
        Allocator(allocation=allocation)(beams=bare)
    with pytest.raises(InputError, match="Allocator block"):
        allocate_power([1, 2], 1.0, allocation)


def test_fair_finds_the_peak_of_a_user_that_one_bit_limits(rng):
    channel, users = near_and_far(rng, [3, 1], 16), [3, 1]
    beams, powers = designed(channel, users, "bd", 40, 1, allocation="fair")

    def rates(powers):
        return literal_rates(channel, beams * np.sqrt(powers), users, 40, "gaussian", one_bit)

    assert rates(powers)[0] > 1.1 * rates(powers)[1]  # equal rates are not the best here
    assert min(rates(powers)) > 0.995 * brute_force(lambda powers: min(rates(powers)), 4, points=5, zooms=3)


def test_qam_holds_its_own_on_two_streams_in_line_of_sight(rng):
    np.save("h.npy", np.exp(1j * np.pi * rng.uniform(-1, 1, (6, 2, 1)) * np.arange(64)) * [[1], [0.1]])
    link = {"channel": "h.npy", "axes": "time,rx,tx", "user_antennas": 1, "snr_db": 5, "bits": 1, "samples": 24576}
    for modulation in ("qpsk", "16qam"):
        equal, maas, qam = (
            emulate(allocation=name, modulation=modulation, coherence=4096, **link)["sum_rate"]["qam"]
            for name in ("equal", "maas", "qam")
        )
        assert qam > 0.995 * max(equal, maas)
