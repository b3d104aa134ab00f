"""A verdict on each of the paper's claims, by its own formula and by the rate that users get."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...hw_models.power import PAPER_DAC
from .curves import FIGURES, FORMULAS, SNRS_DB, Curve, Rates

_TIE = 1e-3  # the paper's orderings are not strict, so curves this close count as level
CLOSE = 0.05  # our reading of "close", "comparable" and "not significant", for which the paper gives no figure

Pairs = list[tuple[Curve, Curve]]  # the curve that is said to be better, and the other


class Finding(NamedTuple):
    text: str  # with its conditions
    holds: bool
    deciding: Pairs  # those on which the verdict rests


Test = Callable[[Rates, str], Finding]

# Its conclusion is for both systems, with and without correlation and an imperfect estimate, at each resolution.
CONDITIONS = list(itertools.product((8, 16), (0.0, 0.72, 0.91), (0.0, 0.16)))
RESOLUTIONS = (2, 3, 4, 5, 6)


class Claim(NamedTuple):
    title: str
    stated: str | None  # None for a comparison of our own
    test_of: Callable[[Pairs], Test]
    pairs: Pairs


def _system(curve: Curve) -> str:
    parts = [f"{curve.users}×2", f"{curve.bits} bits"]
    parts += [f"r = {curve.correlation}"] * bool(curve.correlation) + [f"σe² = {curve.csi_error}"] * bool(
        curve.csi_error
    )
    return ", ".join(parts)


def _gains(rates: Rates, formula: str, pairs: Pairs) -> np.ndarray:
    """(pairs, SNRs)"""
    return np.array([rates[better][formula] / rates[worse][formula] - 1 for better, worse in pairs])


def _largest(values: np.ndarray, curves: list[Curve]) -> tuple[float, int, str]:
    """Of (curves, SNRs): the value, its row, and where it lies."""
    row, column = np.unravel_index(values.argmax(), values.shape)
    return float(values.max()), int(row), f"{SNRS_DB[column]:g} dB, {_system(curves[row])}"


def in_order(pairs: Pairs, exempt_db: tuple[float, ...] = ()) -> Test:
    def test(rates: Rates, formula: str) -> Finding:
        counted = ~np.isin(SNRS_DB, exempt_db)
        excess = _gains(rates, formula, [pair[::-1] for pair in pairs])[:, counted]
        held = int((excess <= _TIE).all(axis=0).sum())
        pair, column = np.unravel_index(excess.argmax(), excess.shape)
        upper, lower = pairs[pair]
        worst = f"; at {SNRS_DB[counted][column]:g} dB, {lower.label} is {excess.max():.1%} above {upper.label}"
        found, holds = f"in order at {held} of {counted.sum()} SNRs", bool(held == counted.sum())
        return Finding(found if holds else found + worst, holds, pairs)

    return test


def ordering(figure: str, exempt_db: tuple[float, ...] = ()) -> Test:
    return in_order(list(itertools.pairwise(FIGURES[figure][1])), exempt_db)


def rate_gain(claimed: float, pairs: Pairs) -> Test:
    """The paper says "up to", so the largest gain at any SNR counts."""

    def test(rates: Rates, formula: str) -> Finding:
        gains = _gains(rates, formula, pairs)
        most, row, where = _largest(gains, [better for better, _ in pairs])
        text = f"{most:.1%} at {where}; {gains[row, -1]:.1%} there at 15 dB"
        return Finding(text, round(most, 2) >= claimed, [pairs[row]])

    return test


def snr_gain(claimed_db: float, pairs: Pairs) -> Test:
    """How much more SNR the worse curve needs for the same rate, within the range drawn."""

    def test(rates: Rates, formula: str) -> Finding:
        needed = [np.interp(rates[worse][formula], rates[better][formula], SNRS_DB, np.nan) for better, worse in pairs]
        most, row, where = _largest(np.nan_to_num(SNRS_DB - np.array(needed)), [better for better, _ in pairs])
        return Finding(f"{most:.2f} dB at {where}", round(most, 1) >= claimed_db, [pairs[row]])

    return test


def stays_close(pairs: Pairs, up_to_db: float = 15) -> Test:
    """The first curve of each pair must nowhere lie more than `CLOSE` below the second."""

    def test(rates: Rates, formula: str) -> Finding:
        most, row, where = _largest(-_gains(rates, formula, pairs)[:, up_to_db >= SNRS_DB], [own for own, _ in pairs])
        return Finding(f"at most {most:.1%} below, at {where}", most <= CLOSE, [pairs[row]])

    return test


def _power_saved(rates: Rates, formula: str) -> Finding:
    saved = float(1 - PAPER_DAC.watts(6, 1e9) / PAPER_DAC.watts(12, 1e9))
    return Finding(f"{saved:.2%}, as a result of the model c·τ·2^b", round(saved, 3) >= 0.984, [])


def _under(conditions: list[tuple[int, float, float]], pairs: Pairs) -> Pairs:
    settings = [{"users": users, "correlation": r, "csi_error": error} for users, r, error in conditions]
    return [(replace(a, **each), replace(b, **each)) for each in settings for a, b in pairs]  # type: ignore[arg-type]


def _everywhere(better: tuple[str, str], worse: tuple[str, str]) -> Pairs:
    return _under(CONDITIONS, [(Curve(*better, bits), Curve(*worse, bits)) for bits in RESOLUTIONS])


def _beside_unquantized(precoder: str, bits: int, conditions: list[tuple[int, float, float]]) -> Pairs:
    return _under(conditions, [(Curve(precoder, "maas", bits), Curve(precoder, "waterfill"))])


def _claim(title: str, stated: str | None, test: Callable[..., Test], pairs: Pairs, *first: Any, **more: Any) -> Claim:
    return Claim(title, stated, partial(test, *first, **more), pairs)


def _order(title: str, stated: str, figure: str, exempt_db: tuple[float, ...] = ()) -> Claim:
    return Claim(title, stated, lambda _: ordering(figure, exempt_db), [])  # the figures' curves are always there


GAINS = {
    "CQA-BD over Bussgang ZF": _everywhere(("bd", "equal"), ("zf", "equal")),
    "CQA-RBD over Bussgang MMSE": _everywhere(("rbd", "equal"), ("mmse", "equal")),
    "MAAS over equal power, RBD": _everywhere(("rbd", "maas"), ("rbd", "equal")),
    "MAAS over equal power, BD": _everywhere(("bd", "maas"), ("bd", "equal")),
}
_BD_ZF, _RBD_MMSE, _RBD_MAAS, _BD_MAAS = GAINS.values()
_IID = [(8, 0.0, 0.0), (16, 0.0, 0.0)]
_RBD_BD = [(Curve("rbd", bits=bits), Curve("bd", bits=bits)) for bits in (2, 3)]
_SPOILT = [
    (Curve("bd", allocation, bits, 8, 0.72, 0.16), Curve("bd", allocation, bits, 8, 0.72))
    for allocation, bits in (("equal", 3), ("equal", 6), ("maas", 6))  # it excepts MAAS at 3 bits
]
CLAIMS = [
    _order("Order of the BD curves, 8×2", "at every SNR", "bd-5bits-8x2"),
    _order("Order of the BD curves, 16×2", "at every SNR", "bd-5bits-16x2"),
    _order("Order of the RBD curves, 8×2", "at every SNR but near −5 dB", "rbd-5bits", (-7.5, -5, -2.5)),
    _claim("CQA-BD over Bussgang ZF, in SNR", "up to 3 dB", snr_gain, _BD_ZF, 3),
    _claim("CQA-BD over Bussgang ZF", "up to 15 %", rate_gain, _BD_ZF, 0.15),
    _claim("CQA-RBD over Bussgang MMSE", "up to 15 %", rate_gain, _RBD_MMSE, 0.15),
    _claim("MAAS over equal power, RBD", "up to 30 %", rate_gain, _RBD_MAAS, 0.3),
    _claim("MAAS over equal power, BD, against the 30 % claimed for RBD", None, rate_gain, _BD_MAAS, 0.3),
    _claim(
        "CQA-RBD over CQA-BD, r = 0.91, σe² = 0.16", "up to 30 %", rate_gain, _under([(8, 0.91, 0.16)], _RBD_BD), 0.3
    ),
    _claim(
        "CQA-RBD above CQA-BD, r = 0.91", "outperforms", in_order, _under([(8, 0.91, 0.0), (8, 0.91, 0.16)], _RBD_BD)
    ),
    _claim(
        "6-bit BD-MAAS beside unquantized water-filling",
        "works as well",
        stays_close,
        _beside_unquantized("bd", 6, _IID),
    ),
    _claim(
        "5-bit BD-MAAS beside it, below 7 dB", "very close", stays_close, _beside_unquantized("bd", 5, _IID), up_to_db=7
    ),
    _claim("5-bit BD-MAAS beside it, up to 15 dB", "a very small gap", stays_close, _beside_unquantized("bd", 5, _IID)),
    _claim(
        "6-bit RBD-MAAS beside it, in every condition",
        "comparable",
        stays_close,
        _beside_unquantized("rbd", 6, CONDITIONS),
    ),
    _claim("An imperfect estimate beside a perfect one, BD, r = 0.72", "no significant loss", stays_close, _SPOILT),
    Claim("DAC power saved from 12 to 6 bits", "98.4 %", lambda _: _power_saved, []),
]


def curves_of(claims: list[Claim]) -> list[Curve]:
    return [curve for claim in claims for pair in claim.pairs for curve in pair]


def narrowed(screened: Rates) -> list[Claim]:
    """Each claim with only the pairs that decide it, so that those can have all the trials."""
    found = []
    for claim in CLAIMS:
        findings = (claim.test_of(claim.pairs)(screened, formula) for formula in FORMULAS if claim.pairs)
        found.append(claim._replace(pairs=list(dict.fromkeys(pair for each in findings for pair in each.deciding))))
    return found


def verdicts(claims: list[Claim], rates: Rates) -> list[dict[str, Any]]:
    """`ours` and `holds` are by the paper's formula; `users_get` is the same test on the Bussgang rate."""
    found = []
    for claim in claims:
        (ours, holds, _), (users_get, users_hold, _) = (claim.test_of(claim.pairs)(rates, each) for each in FORMULAS)
        found.append(
            {
                "claim": claim.title,
                "paper": claim.stated or "not its claim; this row is ours",
                "ours": ours,
                "holds": holds,
                "users_get": users_get,
                "holds_for_users": users_hold,
                "is_the_papers": claim.stated is not None,
            }
        )
    return found


def gain_table(rates: Rates) -> list[list[str]]:
    """The largest gains under each condition, at any SNR and resolution."""
    rows = [["system", "r", "σe²", *(f"{title} (%)" for title in GAINS)]]
    for condition in CONDITIONS:
        cells = []
        for pairs in GAINS.values():
            own = [pair for pair in pairs if (pair[0].users, pair[0].correlation, pair[0].csi_error) == condition]
            cells.append(" / ".join(f"{100 * _gains(rates, formula, own).max():.1f}" for formula in FORMULAS))
        rows.append([f"{condition[0]}×2", *(f"{value:g}" for value in condition[1:]), *cells])
    return rows
