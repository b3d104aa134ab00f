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
