"""The quantizer that steers its error away from the users, and how it tunes itself."""

from functools import cache

import numpy as np

from ...hw_models.bank import DacBank
from ..kernels.draws import gaussian, stream_key
from ..kernels.matmul import apply_matrices
from ..kernels.measure import measure_windows
from ..kernels.quantize import quantize
from ..kernels.shaping import Feedback, design_feedback, shape_error
from ..ports import Updates
from ..timeline import Segments
from .nearest import Nearest, row_power, state_updates

# λ is the receivers' noise plus this share of the plain quantizer's distortion. The rate is within about
# 1 % of its best from a third to three times this value.
_DISTORTION_SHARE = 0.3
# Scaling the target down leaves the DACs room for the corrections. The last entry stands for no shaping.
_SCALES = np.append(1.12 ** -np.arange(11), 1.0)
_PLAIN = len(_SCALES) - 1
_RETUNE_AFTER = 65536  # samples; bounds the search's cost for each sample, however short the coherence


@cache
def _pilots(streams: int) -> tuple[np.ndarray, np.ndarray]:
    """Trial symbols and noise whose joint sample covariance is exactly the identity."""
    count = max(256, 8 * streams)
    basis, _ = np.linalg.qr(gaussian(stream_key(0, "pilots"), 0, (count, 2 * streams)).astype(complex))
    both = (basis * np.sqrt(count)).astype(np.complex64)
    return both[:, :streams].copy(), both[:, streams:].copy()


class Shaped(Nearest):
    steers = True

    def __init__(self, bank: DacBank, noise: float, csi_error: float, passes: int, users: tuple[int, ...]) -> None:
        super().__init__(bank)
        self._users, self._passes = users, passes
        self._noise = noise + csi_error * sum(users)  # the estimate's error reaches a user as noise
        self._symbols, self._pilot_noise = _pilots(sum(users))
        self._choice, self._retune_at = 0, 0

    def plan(self, segments: Segments) -> Updates:
        precoders, estimates = segments.fresh("precoder"), segments.fresh("estimate").value
        calibration = self.bank.calibrate(row_power(precoders.value))
        gains = row_power(estimates).mean(axis=1) / estimates.shape[2]
        distortion = calibration.distortion.sum(axis=1) * gains / np.maximum(calibration.gain.mean(axis=1), 0.5) ** 2
        regulariser = np.maximum(self._noise + _DISTORTION_SHARE * distortion, 1e-6 * gains)
        feedback = design_feedback(estimates, regulariser, calibration.step)
        for i, index in enumerate(precoders.index):
            one = Feedback(*(part[i : i + 1] for part in feedback))
            trial = (precoders.value[i : i + 1], one, calibration.step[i : i + 1])
            if index >= self._retune_at:
                self._choice, self._retune_at = self._search(estimates[i : i + 1], *trial), index + _RETUNE_AFTER
            self._choose(one, self._choice)
            if self._choice != _PLAIN and self.bank.bits.max() > 1:  # one-bit output has a fixed power
                calibration.alpha[i] = self._try(*trial, want_tx=False)[0]
        state = state_updates(precoders.index, self.bank.bits, np.nan, calibration)
        state.extra |= {f"_{name}": part for name, part in feedback._asdict().items()}
        return state

    def steer(self, x: np.ndarray, segments: Segments, state: Updates) -> np.ndarray:
        feedback = Feedback(*(state.extra[f"_{name}"] for name in Feedback._fields))
        return shape_error(x, segments.edges, feedback, self.bank.bits, state.value)

    def _choose(self, feedback: Feedback, choice: int) -> None:
        feedback.scale[:], feedback.passes[:] = _SCALES[choice], 0 if choice == _PLAIN else 1 + self._passes

    def _try(
        self, precoder: np.ndarray, feedback: Feedback, step: np.ndarray, want_tx: bool = True
    ) -> tuple[float, np.ndarray | None]:
        """The α that meets the power limit on the pilots, and their output before α."""
        edges = np.array([0, len(self._symbols)])
        steered = shape_error(apply_matrices(precoder, edges, self._symbols), edges, feedback, self.bank.bits, step)
        out = quantize(steered, edges, self.bank.bits, step, np.ones(1), want_tx=want_tx, want_codes=False)
        return np.sqrt(row_power(precoder).sum() * edges[1] / max(out.energy.sum(), 1e-300)), out.tx

    def _search(self, estimate: np.ndarray, precoder: np.ndarray, feedback: Feedback, step: np.ndarray) -> int:
        """The choice with the best rate on the estimate: a climb from the last one, against no shaping."""
        edges = np.array([0, len(self._symbols)])

        @cache
        def rate(choice: int) -> float:
            self._choose(feedback, choice)
            alpha, tx = self._try(precoder, feedback, step)
            assert tx is not None
            received = apply_matrices(alpha * estimate, edges, tx) + np.sqrt(self._noise) * self._pilot_noise
            return measure_windows(self._symbols, received, edges[None], self._users).rates.sum()

        best = self._choice % _PLAIN
        while (near := max([best, max(best - 1, 0), min(best + 1, _PLAIN - 1)], key=rate)) != best:
            best = near
        return max([_PLAIN, best], key=rate)
