"""Adds up what a probe measures, window after window."""

from typing import Any

import numpy as np

from ..kernels.bit_errors import RAIL_BITS, count_bit_errors
from ..kernels.matmul import apply_matrices
from ..kernels.measure import Measurement, measure_windows

_KEPT_POINTS = 512
_FAIR_WINDOW = 25  # samples for each of a user's antennas; with fewer, the fit flatters the SINR by over 4 %


def _equalised(received: np.ndarray, windows: np.ndarray, equalisers: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Some of the latest symbol estimates of the first stream that has power, for a constellation."""
    parts, left = [], _KEPT_POINTS
    for (start, stop), equaliser, streams in zip(windows[::-1], equalisers[::-1], active[::-1], strict=True):
        parts.append(np.einsum("tm,m->t", received[start : min(stop, start + left)], equaliser[streams.argmax()]))
        if not (left := left - len(parts[-1])):
            break
    return np.concatenate(parts)


class Tally:
    """Measured rates, EVM and bit errors, weighted by samples."""

    def __init__(self, users: tuple[int, ...]) -> None:
        self.users = users
        self.samples = self.windows = self.bits = self.bit_errors = 0
        self.rates = np.zeros(len(users))
        self.signal = self.error = 0.0
        self.latest_rate: float | None = None
        self._points = np.zeros(0, complex)

    def add(
        self,
        symbols: np.ndarray,
        received: np.ndarray,
        windows: np.ndarray,
        active: np.ndarray,
        modulation: str,
    ) -> Measurement:
        """Measure some (start, stop) `windows`; `active` (windows, Nu) marks the streams that have power."""
        result = measure_windows(symbols, received, windows, self.users)
        sizes = windows[:, 1] - windows[:, 0]
        self.samples += int(sizes.sum())
        self.windows += len(windows)
        self.rates = self.rates + sizes @ result.rates
        self.signal += sizes @ (result.signal * active).sum(axis=1)
        self.error += sizes @ (result.error * active).sum(axis=1)
        if modulation in RAIL_BITS:
            for (start, stop), equaliser, streams in zip(windows, result.equalisers, active, strict=True):
                estimates = apply_matrices(equaliser[None], np.array([0, stop - start]), received[start:stop])
                errors, bits = count_bit_errors(symbols[start:stop], estimates, streams, modulation)
                self.bit_errors, self.bits = self.bit_errors + errors, self.bits + bits
        self.latest_rate = float(sizes @ result.rates.sum(axis=1) / sizes.sum())
        self._points = _equalised(received, windows, result.equalisers, active)
        return result

    def report(self) -> dict[str, Any]:
        # The bias correction can leave a user that gets nothing a hair below zero.
        rates = np.maximum(self.rates / self.samples, 0) if self.samples else None
        is_flattered = self.bits and self.samples < _FAIR_WINDOW * max(self.users) * self.windows
        text = "the BER is too low: equalisers are fitted on the very symbols they decide, and the windows are short"
        return {
            "warnings": [text] if is_flattered else [],
            "sum_rate": {"measured": None if rates is None else float(rates.sum())},
            "user_rates": {"measured": None if rates is None else rates.tolist()},
            "probe": {
                "samples": self.samples,
                "evm_percent": 100 * float(np.sqrt(self.error / self.signal)) if self.signal else None,
                "ber": self.bit_errors / self.bits if self.bits else None,
                "bits": self.bits,
            },
            "live": {
                "received": self._points.view(float).reshape(-1, 2).tolist(),
                "rate": self.latest_rate,
            },
        }
