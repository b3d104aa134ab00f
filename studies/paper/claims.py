"""A verdict on each of the paper's quantitative claims, by its own formula and by the rate that users get."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...hw_models.power import PAPER_DAC
from .curves import FIGURES, FORMULAS, SNRS_DB, Curve, Rates

_TIE = 1e-3  # the paper's orderings are not strict, so curves this close count as level

Finding = tuple[str, bool]  # what we find, with its conditions, and whether the claim holds
Test = Callable[[Rates, str], Finding]


def _system(curve: Curve) -> str:
    return f"{curve.users}×2, {curve.bits} bits" if curve.correlation else f"{curve.users}×2"


def ordering(figure: str) -> Test:
    def test(rates: Rates, formula: str) -> Finding:
        pairs = list(itertools.pairwise(FIGURES[figure][1]))
        excess = np.array([rates[lower][formula] / rates[upper][formula] - 1 for upper, lower in pairs])
        held = int((excess <= _TIE).all(axis=0).sum())
        pair, column = np.unravel_index(excess.argmax(), excess.shape)
        upper, lower = pairs[pair]
        worst = f"; at {SNRS_DB[column]:g} dB, {lower.label} is {excess.max():.1%} above {upper.label}"
        found, holds = f"in order at {held} of {len(SNRS_DB)} SNRs", held == len(SNRS_DB)
        return (found if holds else found + worst), holds

    return test


def rate_gain(claimed: float, pairs: list[tuple[Curve, Curve]]) -> Test:
    """The paper says "up to", so the largest gain at any SNR counts."""

    def test(rates: Rates, formula: str) -> Finding:
        gains = np.array([rates[better][formula] / rates[worse][formula] - 1 for better, worse in pairs])
        pair, column = np.unravel_index(gains.argmax(), gains.shape)
        where = f"{SNRS_DB[column]:g} dB, {_system(pairs[pair][0])}"
        return f"{gains.max():.1%} at {where}; {gains[pair, -1]:.1%} at 15 dB", bool(round(gains.max(), 2) >= claimed)

    return test


def snr_gain(claimed_db: float, pairs: list[tuple[Curve, Curve]]) -> Test:
    """How much more SNR the worse curve needs for the same rate, within the range drawn."""

    def test(rates: Rates, formula: str) -> Finding:
        needed = [np.interp(rates[worse][formula], rates[better][formula], SNRS_DB, np.nan) for better, worse in pairs]
        gains = np.nan_to_num(SNRS_DB - np.array(needed))
        pair, column = np.unravel_index(gains.argmax(), gains.shape)
        return f"{gains.max():.2f} dB at {SNRS_DB[column]:g} dB, {_system(pairs[pair][0])}", bool(
            round(gains.max(), 1) >= claimed_db
        )

    return test


def _power_saved(rates: Rates, formula: str) -> Finding:
    saved = float(1 - PAPER_DAC.watts(6, 1e9) / PAPER_DAC.watts(12, 1e9))
    return f"{saved:.2%}, as a result of the model c·τ·2^b", round(saved, 3) >= 0.984


def _both_systems(better: Curve, worse: Curve) -> list[tuple[Curve, Curve]]:
    return [(replace(better, users=users), replace(worse, users=users)) for users in (8, 16)]


_BD_ZF = _both_systems(Curve("bd", bits=5), Curve("zf", bits=5))
_IMPERFECT = [(Curve("rbd", "equal", b, 8, 0.91, 0.16), Curve("bd", "equal", b, 8, 0.91, 0.16)) for b in (2, 3)]
CLAIMS: list[tuple[str, str, Test]] = [
    ("Order of the BD curves, 8×2", "at every SNR", ordering("bd-5bits-8x2")),
    ("Order of the BD curves, 16×2", "at every SNR", ordering("bd-5bits-16x2")),
    ("Order of the RBD curves, 8×2", "at every SNR but near −5 dB", ordering("rbd-5bits")),
    ("CQA-BD over Bussgang ZF, 5 bits, in SNR", "up to 3 dB", snr_gain(3, _BD_ZF)),
    ("CQA-BD over Bussgang ZF, 5 bits", "up to 15 %", rate_gain(0.15, _BD_ZF)),
    (
        "CQA-RBD over Bussgang MMSE, 5 bits",
        "up to 15 %",
        rate_gain(0.15, _both_systems(Curve("rbd", bits=5), Curve("mmse", bits=5))),
    ),
    (
        "MAAS over equal power, RBD, 5 bits",
        "up to 30 %",
        rate_gain(0.3, _both_systems(Curve("rbd", "maas", 5), Curve("rbd", bits=5))),
    ),
    (
        "MAAS over equal power, BD, 5 bits",
        "up to 30 %",
        rate_gain(0.3, _both_systems(Curve("bd", "maas", 5), Curve("bd", bits=5))),
    ),
    ("CQA-RBD over CQA-BD, r = 0.91, σe² = 0.16", "up to 30 %", rate_gain(0.3, _IMPERFECT)),
    ("DAC power saved from 12 to 6 bits", "98.4 %", _power_saved),
]


def verdicts(rates: Rates) -> list[dict[str, Any]]:
    """`ours` and `holds` are by the paper's formula; `users_get` is the same test on the Bussgang rate."""
    found = []
    for claim, stated, test in CLAIMS:
        (ours, holds), (users_get, users_hold) = (test(rates, formula) for formula in FORMULAS)
        found.append(
            {
                "claim": claim,
                "paper": stated,
                "ours": ours,
                "holds": holds,
                "users_get": users_get,
                "holds_for_users": users_hold,
            }
        )
    return found
