"""The plain quantizer, and no quantizer at all.

A quantizer has two steps. `plan` gives the bank's state for each new update; `convert` treats samples.
"""

import numpy as np

from ...hw_models.bank import Calibration, DacBank
from ..kernels.matmul import apply_matrices
from ..kernels.quantize import Converted, quantize
from ..machinery.timeline import Segments
from ..ports import Updates


def row_power(matrices: np.ndarray) -> np.ndarray:
    """Σ|·|² along the last axis of a complex array: for a precoder, each antenna's input power."""
    rails = np.ascontiguousarray(matrices).view(matrices.real.dtype)
    return np.einsum("...i,...i->...", rails, rails)


def state_updates(index: np.ndarray, bits: np.ndarray, delta: float, calibration: Calibration) -> Updates:
    """The `state` port's updates. Zero bits mean no quantization; δ is NaN where Bussgang's model fails."""
    terms = calibration._asdict()
    every = np.empty(calibration.step.shape, np.int64)
    every[:] = bits
    terms["power"] = 2 * (calibration.sigma**2).sum(axis=1)  # what α is to deliver
    return Updates(index, terms.pop("step"), bits=every, delta=np.full(len(index), delta), **terms)


class Nearest:
    steers = False  # True for a quantizer that needs the channel estimate

    def __init__(self, bank: DacBank, delta: float = np.nan) -> None:
        self.bank, self._delta = bank, delta

    def plan(self, segments: Segments) -> Updates:
        precoders = segments.fresh("precoder")
        calibration = self.bank.calibrate(row_power(precoders.value))
        return state_updates(precoders.index, self.bank.bits, self._delta, calibration)

    def convert(self, x: np.ndarray, segments: Segments, state: Updates, precode: bool, wanted: set[str]) -> Converted:
        precoders = segments.held["precoder"].value if precode else None
        return quantize(x, segments.edges, self.bank.bits, state.value, state.extra["alpha"], precoders, wanted)


class Unquantized:
    steers = False

    def plan(self, segments: Segments) -> Updates:
        precoders = segments.fresh("precoder")
        sigma = np.sqrt(row_power(precoders.value) / 2)
        zero = np.zeros_like(sigma)
        calibration = Calibration(zero, np.ones(len(sigma)), sigma, zero + 1, zero)
        return state_updates(precoders.index, np.zeros(1, np.int64), 1.0, calibration)

    def convert(self, x: np.ndarray, segments: Segments, state: Updates, precode: bool, wanted: set[str]) -> Converted:
        x = apply_matrices(segments.held["precoder"].value, segments.edges, x) if precode else x
        rails = x.view(np.float32).reshape(*x.shape, 2)
        flat = x.view(np.float32)
        energy = np.einsum("ti,ti->i", flat, flat).reshape(-1, 2).sum(axis=1)
        return Converted(x, rails, np.zeros(x.shape[1]), energy)
