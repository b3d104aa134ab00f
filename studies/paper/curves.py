"""The curves of the paper's eight sum-rate figures, and how they are computed."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ...blocks.core.system import noise_power
from ...blocks.kernels.allocation import allocate_power, load_columns
from ...blocks.kernels.design import design_beams
from ...blocks.kernels.draws import gaussian, stream_key
from ...blocks.kernels.fading import correlation_root, rayleigh
from ...blocks.kernels.rates import bussgang_rates, paper_rate
from ...blocks.quantizers.quantizer import row_power
from ...common.machine import core_count
from ...hw_models.bank import DacBank
from ...hw_models.bussgang import optimal_step
from ...hw_models.dac import dac_codes, dac_levels

ANTENNAS = 64
SNRS_DB = np.arange(-10, 15.1, 2.5)
FORMULAS = ("paper", "bussgang")
_BATCH = 100  # channels in memory at a time
_BLIND_RANGE = 4.0  # σ: a DAC that is only kept from clipping


@dataclass(frozen=True)
class Curve:
    precoder: str = "bd"
    allocation: str = "equal"
    bits: float = math.inf
    users: int = 8
    correlation: float = 0.0
    csi_error: float = 0.0
    variant: str = ""  # "Q(H)": designed on a 5-bit channel matrix; "Q(Ps)": a DAC step that ignores the signal

    @property
    def label(self) -> str:
        """The paper's name for the curve."""
        name, filled = self.precoder.upper(), " + WF" if self.allocation == "waterfill" else ""
        if self.variant:
            return f"BD for {self.variant}, 5 bits{filled}"
        if self.bits == math.inf:
            return f"{name}-FR{filled}"
        family = f"CQA-{name}" if name.endswith("BD") else f"Bussgang {name}"
        if self.allocation == "maas":
            family += "-MAAS"
        if not self.correlation:
            return f"{family}, {self.bits} bits"
        return f"{family}, {self.bits} bits, {'ICH' if self.csi_error else 'PCH'}"


def _five_bits(users: int) -> list[Curve]:
    """In the order that the paper claims, best first."""
    best_first = [("bd", "waterfill", math.inf), ("bd", "maas", 5), ("bd", "equal", math.inf)]
    best_first += [("zf", "equal", math.inf), ("bd", "equal", 5), ("zf", "equal", 5)]
    return [Curve(*fields, users) for fields in best_first]


def _resolutions(users: int) -> list[Curve]:
    unquantized = [Curve("bd", allocation, users=users) for allocation in ("waterfill", "equal")]
    return unquantized + [Curve("bd", "maas", bits, users) for bits in (6, 5, 4, 3, 2)]


def _imperfect(correlation: float, curves: list[Curve]) -> list[Curve]:
    return [replace(curve, correlation=correlation, csi_error=error) for curve in curves for error in (0.0, 0.16)]


FIGURES = {
    "bd-5bits-8x2": ("BD at 5 bits, 64 × (8×2)", _five_bits(8)),
    "bd-5bits-16x2": ("BD at 5 bits, 64 × (16×2)", _five_bits(16)),
    "resolutions-8x2": ("CQA-BD-MAAS at 2 to 6 bits, 64 × (8×2)", _resolutions(8)),
    "resolutions-16x2": ("CQA-BD-MAAS at 2 to 6 bits, 64 × (16×2)", _resolutions(16)),
    "rbd-5bits": (
        "RBD at 5 bits, 64 × (8×2)",
        [
            Curve("rbd", "waterfill"),
            Curve("rbd", "maas", 5),
            Curve("rbd"),
            *(Curve(p, bits=5) for p in ("rbd", "mmse", "bd")),
        ],
    ),
    "plain-quantization": (
        "Quantization without Bussgang's theorem, 64 × (8×2)",
        [
            *(Curve("bd", "waterfill"), Curve("bd", "maas", 5), Curve("bd", "waterfill", variant="Q(H)")),
            *(Curve(variant="Q(H)"), Curve(bits=5, variant="Q(Ps)")),
        ],
    ),
    "imperfect-bd": (
        "Perfect (PCH) and imperfect (ICH) knowledge, r = 0.72, σe² = 0.16, 64 × (8×2)",
        _imperfect(0.72, [Curve("bd", allocation, bits) for bits in (6, 3) for allocation in ("maas", "equal")]),
    ),
    "imperfect-rbd": (
        "Perfect (PCH) and imperfect (ICH) knowledge, r = 0.91, σe² = 0.16, 64 × (8×2)",
        _imperfect(0.91, [Curve(precoder, bits=bits) for bits in (3, 2) for precoder in ("rbd", "bd")]),
    ),
}

Rates = dict[Curve, dict[str, np.ndarray]]  # for `paper`, `bussgang` and the share of `fallbacks`: a value per SNR


def _channels(curve: Curve, seed: int, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The truth and the estimate: the very channels that `cqa run` draws from this seed."""
    shape = (count, 2 * curve.users, ANTENNAS)
    truth = rayleigh(stream_key(seed, "channel"), first, shape, correlation_root(curve.correlation, ANTENNAS))
    if curve.variant == "Q(H)":
        step = optimal_step(5) / math.sqrt(2)
        return truth, dac_levels(dac_codes(truth.view(float), 5, step), step).view(complex)
    return truth, truth + gaussian(stream_key(seed, "estimate"), first, shape, curve.csi_error)


def compute_curve(curve: Curve, trials: int, seed: int) -> dict[str, np.ndarray]:
    users, streams, totals = [2] * curve.users, 2 * curve.users, np.zeros((3, len(SNRS_DB)))
    blind_step = _BLIND_RANGE / 16 * math.sqrt(streams / (2 * ANTENNAS))
    bank = None if curve.bits == math.inf else DacBank(ANTENNAS, curve.bits, blind_step if curve.variant else "common")
    delta, is_regularised = bank.delta(streams) if bank else 1.0, curve.precoder in ("rbd", "mmse")
    for first in range(0, trials, _BATCH):
        truth, estimate = _channels(curve, seed, first, min(_BATCH, trials - first))
        for column, snr_db in enumerate(SNRS_DB):
            noise = noise_power(streams, snr_db)
            if is_regularised or not column:
                beams = design_beams(estimate, users, curve.precoder, noise)
            powers, fallback = allocate_power(beams.gains, noise, curve.allocation, delta, beams.weights)
            precoders = load_columns(beams.directions, powers)
            dacs = (bank.bits, bank.calibrate(row_power(precoders))) if bank else None
            rates = (
                paper_rate(truth, precoders, noise, delta),
                bussgang_rates(truth, precoders, users, noise, dacs),
            )
            totals[:, column] += rates[0].sum(), rates[1].sum(), fallback.sum()
    return dict(zip((*FORMULAS, "fallbacks"), totals / trials, strict=True))


def compute_all(curves: list[Curve], trials: int, seed: int, progress: Callable[[int, int], None]) -> Rates:
    curves = list(dict.fromkeys(curves))
    pool, rates = ThreadPoolExecutor(core_count()), {}  # the kernels release the GIL
    try:
        for curve, result in zip(curves, pool.map(lambda c: compute_curve(c, trials, seed), curves), strict=True):
            rates[curve] = result
            progress(len(rates), len(curves))
    finally:
        pool.shutdown(cancel_futures=True)
    return rates
