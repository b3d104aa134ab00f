"""Finds the alphabet of the symbols that were really sent, and what it carries in each window."""

import math

import numpy as np

from ...common.notices import Warn
from ...common.rounding import round_up
from ..kernels.bit_errors import RAIL_BITS
from ..kernels.measure import Measurement
from ..kernels.qam_rate import qam_rates, rail_levels
from ..kernels.silence import with_silence
from ..kernels.simd import FLOATS

_NAMES = {2**bits: name for name, bits in RAIL_BITS.items()}
_FAINT = 0.01  # below this SINR, every alphabet carries what Gaussian symbols do
_LOOKED_AT = 4096  # symbols, to tell a finite alphabet from noise-like values


class Alphabet:
    """Each stream may have its own square QAM in each window. One symbol off them all ends the measurement."""

    def __init__(self) -> None:
        self.is_qam = True
        self._names: frozenset[str] = frozenset()
        self._points: int | None = None  # of a finite alphabet that is not known here

    def levels(self, symbols: np.ndarray, bounds: np.ndarray, fit: Measurement) -> np.ndarray | None:
        """The levels on a rail, (windows, Nu), unless the symbols are seen not to be QAM."""
        if not self.is_qam:
            return None
        levels, is_sent = rail_levels(symbols, bounds), ~np.isnan(fit.unexplained)
        if (is_sent & (levels == 0)).any():
            self._give_up(symbols, bounds, is_sent & (levels == 0))
            return None
        self._names |= {_NAMES[count] for count in set(levels[is_sent].tolist())}
        return np.maximum(levels, 2)

    def rates(
        self, symbols: np.ndarray, estimates: np.ndarray, bounds: np.ndarray, levels: np.ndarray, fit: Measurement
    ) -> np.ndarray:
        """(windows, Nu), in bits a symbol. An equaliser flatters the samples that it was fitted on: undo that."""
        is_sent = ~np.isnan(fit.unexplained)
        left = np.where(is_sent, np.clip(fit.unexplained, 1e-30, 1), 1)
        fitted, fair = 1 / left - 1, np.exp(-fit.bias) / left - 1
        sinr = np.maximum(fair, _FAINT)
        bits = qam_rates(symbols, estimates, bounds, levels, sinr, np.sqrt(fitted / sinr))
        if np.isnan(bits).any():
            self._give_up(symbols, bounds, np.isnan(bits))
        return np.where(fair > _FAINT, bits, np.log2(1 + fair)) * is_sent

    def rate_alone(self, symbols: np.ndarray, estimates: np.ndarray, levels: np.ndarray, fit: Measurement) -> float:
        """The sum of `rates` for one window of one user. Its few streams would leave most SIMD lanes empty."""
        (count, size), fold = symbols.shape, FLOATS // math.gcd(symbols.shape[1], FLOATS)
        whole, bias = round_up(count, fold), sum(1 / (count - fitted) for fitted in range(1, size + 1))
        lefts = [min(max(share, 1e-30), 1) if share >= 0 else 1 for share in fit.unexplained[0].tolist()]
        fairs = [math.exp(-bias) / left - 1 for left in lefts]
        sinrs = [max(fair, _FAINT) for fair in fairs]
        stretches = [math.sqrt((1 / left - 1) / sinr) for left, sinr in zip(lefts, sinrs, strict=True)]
        sent, guessed = (with_silence(each, whole).reshape(-1, fold * size) for each in (symbols, estimates))
        each_lane = (np.array([each * fold]) for each in (levels[0].tolist(), sinrs, stretches))
        bits = qam_rates(sent, guessed, np.array([[0, len(sent)]]), *each_lane).reshape(fold, size).sum(axis=0)
        if math.isnan(bits.sum()):
            self._give_up(symbols, np.array([[0, count]]), np.isnan(bits)[None])
            return math.nan
        return sum(
            each * len(sent) / count if fair > _FAINT else math.log2(1 + fair)
            for each, fair, share in zip(bits.tolist(), fairs, fit.unexplained[0].tolist(), strict=True)
            if share >= 0
        )

    def _give_up(self, symbols: np.ndarray, bounds: np.ndarray, is_off: np.ndarray) -> None:
        window, stream = np.argwhere(is_off)[0]
        values = symbols[slice(*bounds[window]), stream][:_LOOKED_AT]
        points = len(np.unique(values[values != 0]))
        self.is_qam, self._points = False, points if 3 * points <= np.count_nonzero(values) else None

    def warnings(self, modulation: str) -> list[str]:
        """`modulation` is what the probe was told, and counts bit errors by."""
        found = []
        if self._points:
            found.append(
                Warn.not_square_qam(
                    f"the symbols take only {self._points} values, which are no square QAM of unit variance, so there "
                    "is no qam rate; the measured rate is that of a Gaussian code, and may be more than they can "
                    "carry"
                )
            )
        if modulation in RAIL_BITS and (not self.is_qam or self._names - {modulation}):
            sent = " and ".join(sorted(self._names)) if self.is_qam else "no square QAM of unit variance"
            found.append(Warn.wrong_alphabet(f"the BER is that of {modulation}, but the symbols sent are {sent}"))
        return found
