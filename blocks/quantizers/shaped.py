"""The quantizer that steers its error away from the users, and how it tunes itself."""

from functools import cache

import numpy as np

from ..core.declarations import Operations
from ..core.ports import Updates
from ..core.timeline import Segments
from ..kernels.draws import gaussian, stream_key
from ..kernels.matmul import apply_matrices
from ..kernels.measure import measure_windows
from ..kernels.quantize import Converted
from ..kernels.shaping import Feedback, design_feedback, quantize_shaped
from .quantizer import (
    CLEAR_GAIN,
    DacInput,
    Designs,
    Quantizer,
    csi_errors,
    row_power,
    shaping_regulariser,
    state_updates,
)

# Scaling the target down leaves the DACs room for the corrections. The last entry stands for no shaping.
_SCALES = np.append(1.12 ** -np.arange(11), 1.0)
_PLAIN = len(_SCALES) - 1
_PILOT_VALUES = 2**18  # tried at a time
# Searching anew only after this many samples bounds its cost, however short the coherence. Small arrays
# search sooner: it costs them less, and their channels differ more from one another.
_RETUNE_AFTER, _RETUNE_PER_ENTRY = 65536, 64
_USUAL_SEARCH = 4  # trials


@cache
def _pilots(streams: int, antennas: int) -> tuple[np.ndarray, np.ndarray]:
    """Trial symbols and noise whose joint sample covariance is exactly the identity."""
    count = max(256, 8 * streams, 16384 // antennas)
    basis, _ = np.linalg.qr(gaussian(stream_key(0, "pilots"), 0, (count, 2 * streams)).astype(complex))
    both = (basis * np.sqrt(count)).astype(np.complex64)
    return both[:, :streams].copy(), both[:, streams:].copy()


class Shaped(Quantizer):
    needs_estimate = steers = is_memoryless = True
    headroom = 1.5  # it turns the input down and α up
    settings = ("refine", "csi_error")

    def start(self) -> None:
        self.bank, streams = self.setup.bank, sum(self.setup.users)
        self._symbols, self._pilot_noise = _pilots(streams, len(self.bank.bits))
        self._choice, self._retune_at = 0, 0
        self._interval = min(_RETUNE_PER_ENTRY * streams * len(self.bank.bits), _RETUNE_AFTER)
        self._feedback = Designs()

    def operations(self) -> Operations:
        """Each pass is two products of the precoder's size. A trial precodes its symbols as well."""
        (pilots, streams), antennas = self._symbols.shape, len(self.bank.bits)
        passes = 2 * (1 + self.setup.refine) * streams * antennas
        trial = pilots * (passes + streams * antennas)
        design = streams * antennas**2 + trial * int(self.bank.bits.max() > 1)
        return Operations(passes + _USUAL_SEARCH * trial / self._interval, design)

    def plan(self, segments: Segments) -> Updates:
        precoders, estimates = segments.fresh("precoder"), segments.fresh("estimate").value
        calibration = self.bank.calibrate(row_power(precoders.value))
        gains = row_power(estimates).mean(axis=1) / estimates.shape[2]
        # The estimate's error reaches a user as noise.
        noises = self.setup.noise + csi_errors(self.setup, segments) * estimates.shape[1]
        regulariser = shaping_regulariser(noises, gains, calibration)
        feedback = design_feedback(estimates, regulariser, calibration.step)
        for i, index in enumerate(precoders.index.tolist()):
            one = slice(i, i + 1)
            if index >= self._retune_at:
                trial = precoders.value[one], feedback.some(one), calibration.step[one], float(noises[i])
                self._choice, self._retune_at = self._search(estimates[one], *trial), index + self._interval
            feedback.scale[i], feedback.passes[i] = self._setting(self._choice)
        if self.bank.bits.max() > 1:  # one-bit output has a fixed power
            batch = max(_PILOT_VALUES // self._symbols.size, 1)
            for some in (slice(first, first + batch) for first in range(0, len(precoders), batch)):
                alpha, _ = self._try(precoders.value[some], feedback.some(some), calibration.step[some], ())
                calibration.alpha[some] = np.where(feedback.passes[some] > 0, alpha, calibration.alpha[some])
        self._feedback.add(segments, feedback)
        return state_updates(precoders.index, self.bank.bits, np.nan, calibration)

    def convert(self, stretch: DacInput, wanted: set[str]) -> Converted:
        feedback, state = Feedback(*self._feedback.of(stretch)), stretch.state
        stream = stretch.x, stretch.segments.edges, self.bank.bits, state.value, state.extra["alpha"]
        return quantize_shaped(feedback, *stream, stretch.precoders, wanted)[0]

    def _setting(self, choice: int) -> tuple[float, int]:
        return _SCALES[choice], 0 if choice == _PLAIN else 1 + self.setup.refine

    def _try(
        self, precoders: np.ndarray, feedback: Feedback, steps: np.ndarray, wanted: tuple[str, ...]
    ) -> tuple[np.ndarray, Converted]:
        """For each update, the α that meets the power limit on the pilots; and their output before α."""
        count, length = len(precoders), len(self._symbols)
        stream = np.tile(self._symbols, (count, 1)), np.arange(count + 1) * length
        converted, energies = quantize_shaped(
            feedback, *stream, self.bank.bits, steps, np.ones(count), precoders, wanted
        )
        return np.sqrt(row_power(precoders).sum(axis=1) * length / np.where(energies > 0, energies, 1)), converted

    def _search(
        self, estimate: np.ndarray, precoder: np.ndarray, feedback: Feedback, step: np.ndarray, noise: float
    ) -> int:
        """The choice with the best rate on the estimate: a climb from the last one, against no shaping."""
        edges = np.array([0, len(self._symbols)])

        @cache
        def rate(choice: int) -> float:
            feedback.scale[0], feedback.passes[0] = self._setting(choice)
            alpha, converted = self._try(precoder, feedback, step, ("tx",))
            assert converted.tx is not None
            received = apply_matrices(alpha * estimate, edges, converted.tx) + np.sqrt(noise) * self._pilot_noise
            return measure_windows(self._symbols, received, edges[None], self.setup.users).rates.sum()

        best = self._choice % _PLAIN
        while (near := max([best, max(best - 1, 0), min(best + 1, _PLAIN - 1)], key=rate)) != best:
            best = near
        return best if rate(best) > CLEAR_GAIN * rate(_PLAIN) else _PLAIN
