"""The plain quantizer, and what stands in its place at `bits = inf`."""

from typing import Any

import numpy as np

from ...hw_models.bank import Calibration
from ..core.declarations import Operations
from ..core.ports import Updates
from ..core.timeline import Segments
from ..kernels.quantize import Converted
from .quantizer import DacInput, Quantizer, row_power, state_updates


class Nearest(Quantizer):
    is_memoryless = is_predicted = True

    def operations(self) -> Operations:
        return Operations()

    def convert(self, stretch: DacInput, wanted: set[str]) -> Converted:
        return self.round(stretch, wanted)


class Unquantized:
    needs_estimate = takes_ofdm_symbols = False
    is_memoryless = is_predicted = codes_give_levels = True  # its codes are the values themselves

    def __init__(self, load: float) -> None:
        self._load = load

    def report(self) -> dict[str, Any]:
        return {}

    def operations(self) -> Operations:
        return Operations()

    def plan(self, segments: Segments) -> Updates:
        precoders = segments.fresh("precoder")
        sigma = np.sqrt(self._load * row_power(precoders.value) / 2)
        zero = np.zeros_like(sigma)
        calibration = Calibration(zero, np.ones(len(sigma)), sigma, zero + 1, zero)
        return state_updates(precoders.index, np.zeros(1, np.int64), 1.0, calibration)

    def convert(self, stretch: DacInput, wanted: set[str]) -> Converted:
        x = stretch.precoded()
        flat = x.view(np.float32)
        energy = np.einsum("ti,ti->i", flat, flat).reshape(-1, 2).sum(axis=1)
        return Converted(x, flat.reshape(*x.shape, 2), np.zeros(x.shape[1]), energy)
