"""The paper's tables, and two of our own. Each is a list of rows, the first being the heading."""

import math

from ...hw_models.bussgang import bussgang_factor, max_accurate_snr_db, optimal_step
from ...hw_models.power import PAPER_ADC, PAPER_DAC
from ..trials.study import Study
from .curves import ANTENNAS, SNRS_DB, Curve, Rates

Table = list[list[str]]
_MOST_STREAMED_TRIALS = 100


def distortion_table() -> Table:
    """The paper computes its SNRs from δ rounded to four places, and so do we."""
    rows = [["bits", "step γ/σ", "δ", "largest accurate SNR, 8×2 (dB)", "largest accurate SNR, 16×2 (dB)"]]
    for bits in range(2, 7):
        delta = round(bussgang_factor(bits), 4)
        limits = [f"{max_accurate_snr_db(delta, streams):.4f}" for streams in (16, 32)]
        rows.append([str(bits), f"{optimal_step(bits):.5f}", f"{delta:.4f}", *limits])
    return rows


def converter_table() -> Table:
    rows = [
        [str(bits), *(f"{1e3 * law.watts(bits, 1e9):g}" for law in (PAPER_DAC, PAPER_ADC))] for bits in (4, 5, 6, 12)
    ]
    return [["bits", "DAC at 1 GS/s (mW)", "ADC at 1 GS/s (mW)"], *rows]


def operation_table() -> Table:
    """The paper's formulas. Its quantization-aware forms add only the one-off cost of δ."""
    nb, nj = ANTENNAS, 2
    counts = {
        "ZF, Bussgang ZF": lambda nu: nb**3 / 2 + nb**2 * (4 * nu - 1.5) - nb * nu,
        "MMSE, Bussgang MMSE": lambda nu: nb**3 / 2 + nb**2 * (4 * nu - 1.5) - nb * (nu - 2),
        "BD, RBD, CQA-BD, CQA-RBD": lambda nu: nb**2 * (32 * nj + 8) + nb * (32 * nu**2 + 72 * nj**2) + 64 * nu**2,
    }
    rows = [[name, *(f"{count(nu):.0f}" for nu in (16, 32))] for name, count in counts.items()]
    return [
        ["method", "flops, 64 × (8×2)", "flops, 64 × (16×2)"],
        *rows,
        ["water-filling, MAAS", "O(Nu)", "O(Nu)"],
    ]


def fallback_table(rates: Rates) -> Table:
    rows = [["system", "bits", "first SNR at which MAAS has no real root for most channels (dB)"]]
    for users in (8, 16):
        for bits in range(2, 7):
            failing = SNRS_DB[rates[Curve("bd", "maas", bits, users)]["fallbacks"] > 0.5]
            rows.append([f"{users}×2", str(bits), f"{failing[0]:g}" if len(failing) else f"above {SNRS_DB[-1]:g}"])
    return rows


def formula_table(trials: int, seed: int) -> Table:
    """The three sum rates side by side, for BD with equal power; `measured` comes from streamed samples."""
    study = Study(None, min(trials, _MOST_STREAMED_TRIALS))
    rows = [["system", "SNR (dB)", "bits", "paper", "bussgang", "measured", "paper's error (%)"]]
    for users in (8, 16):
        for snr_db in (0, 15):
            for bits in (1, 2, 3, 5, math.inf):
                found = study.evaluate(
                    {"users": users, "snr_db": snr_db, "bits": bits, "allocation": "equal", "seed": seed}
                )
                rates = [f"{found[name]:.1f}" for name in ("paper", "bussgang", "measured")]
                rows.append(
                    [
                        f"{users}×2",
                        str(snr_db),
                        str(bits),
                        *rates,
                        f"{100 * (found['paper'] / found['measured'] - 1):.1f}",
                    ]
                )
    return rows
