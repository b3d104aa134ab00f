"""Draws the errors that a profile gives the DACs and their chains, and puts them into the bank's output."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from ...common.text import quantity
from ...hw_models.dac import MAX_BITS
from ...hw_models.impairments import MOST_JITTER, Impairments, chain_matrices, jitter_pulse, level_errors
from ..kernels.buffers import aligned
from ..kernels.draws import gaussian, stream_key
from ..quantizers.quantizer import DacInput

_PIECE = 1024  # samples, which stay in the cache along with their draws
_STANDARD = 2.0  # the variance of complex draws whose parts are standard normal
NOT_IN_CODES = Warn.hardware_errors_not_sent(
    "the DACs' integer codes are put out as they are: the profile's DAC and chain errors are only in the levels"
)
NOT_ALLOWED_FOR = Warn.no_room_for_dac_errors(
    "ACLR: the quantizer aims at the limits as if the DACs had no mismatch or jitter, so it may miss some that it "
    "could meet; leave room with --set dac.spare_db="
)


class TrialTiming(NamedTuple):
    """In a study, each trial has a transmitter of its own. Both count DAC samples."""

    length: int
    lag: int

    def number(self, sample: int) -> int:
        return max(sample - self.lag, 0) // self.length

    def end(self, number: int) -> int:
        return (number + 1) * self.length + self.lag


class Hardware(NamedTuple):
    """All that the errors depend on."""

    errors: Impairments
    seed: int
    bits: tuple[int, ...]  # of each antenna; 0 without quantization
    dac_rate: float
    is_wideband: bool


class RealHardware:
    """A draw depends only on the seed and on its trial or sample, so not on chunks, threads or the runner."""

    trials: TrialTiming | None = None  # a run keeps one transmitter

    def __init__(self, hardware: Hardware) -> None:
        from ..kernels import impair  # compiled only for those who ask

        self.hardware, self._impair, errors = hardware, impair.impair, hardware.errors
        self._antennas, self._jitter = len(hardware.bits), errors.jitter_s * hardware.dac_rate
        if self._jitter > MOST_JITTER:
            raise InputError(
                f"the profile's dac.jitter_s of {errors.jitter_s:g} s is {self._jitter:.3g} periods at "
                f"{quantity(hardware.dac_rate, 'S/s')}, and the model holds up to {MOST_JITTER:g}"
            )
        self._keys = {each: stream_key(hardware.seed, f"dac {each}") for each in ("cells", "clock", "chains")}
        self._pulse = jitter_pulse(hardware.is_wideband).astype(np.float32)
        self._memory = impair.jitter_memory(self._pulse, self._antennas)
        self._draw(0)

    def start(self) -> None:
        self._memory[:] = 0

    def _draw(self, trial: int) -> None:
        self._trial, self._level_errors = trial, self._draw_levels(trial)
        draws = gaussian(self._keys["chains"], 4 * trial, (4, self._antennas), _STANDARD).real.astype(float)
        self._chains = np.ascontiguousarray(chain_matrices(self.hardware.errors, draws), np.float32)

    def _draw_levels(self, trial: int) -> np.ndarray:
        """A DAC of fewer bits has the first of the same cells, so that a study compares resolutions on like parts."""
        errors, bits = self.hardware.errors, np.repeat(self.hardware.bits, 2)
        levels = 2 ** int(bits.max()) if errors.mismatch else 0
        table = np.zeros((len(bits), levels), np.float32)
        if levels:
            shape = levels - 1, self._antennas
            cells = gaussian(self._keys["cells"], trial << MAX_BITS, shape, _STANDARD).view(np.float32)
            for own in 2 ** np.unique(bits):
                rails, first = 2**bits == own, (levels - own) // 2
                found = errors.mismatch * level_errors(cells[: own - 1, rails], errors.coding)
                table[rails, first : first + own] = found.T
        return table

    def _lateness(self, first: int, count: int) -> np.ndarray:
        """Of each edge, in periods. An antenna's I and Q share their clock."""
        if not self._jitter:
            return np.zeros((0, 0), np.float32)
        is_shared = self.hardware.errors.shared_clock
        shape = count, 1 if is_shared else (self._antennas + 1) // 2
        draws = gaussian(self._keys["clock"], first, shape, _STANDARD * self._jitter**2).view(np.float32)
        return np.repeat(draws[:, :1], self._antennas, axis=1) if is_shared else draws

    def apply(self, chunk: DacInput, ideal: np.ndarray, position: int) -> tuple[np.ndarray, np.ndarray]:
        """What goes out for the `ideal` levels of a chunk that begins at `position`, and each antenna's energy."""
        tx, energy = aligned(ideal.shape, np.complex64), np.zeros(self._antennas)
        for segment, (start, end) in enumerate(pairwise(chunk.segments.edges.tolist())):
            scales = chunk.state.value[segment] * chunk.state.extra["alpha"][segment]
            while start < end:
                stop = min(start + _PIECE, end)
                if trials := self.trials:
                    if (trial := trials.number(position + start)) != self._trial:
                        self._draw(trial)
                    stop = min(stop, trials.end(trial) - position)
                piece, lateness = tx[start:stop], self._lateness(position + start, stop - start)
                piece[:] = ideal[start:stop]
                errors = self._level_errors, lateness, self._pulse, self._chains
                energy += self._impair(piece, scales, *errors, self._memory)
                start = stop
        return tx, energy

    @property
    def leaks(self) -> bool:
        """Whether the errors reach beyond the signal's band. Those of the chains do not."""
        return bool(self.hardware.errors.mismatch or self._jitter)

    def reach(self) -> float:
        """How much farther than an ideal chain's the I or Q of the worst one can reach."""
        return float(abs(self._chains).sum(axis=2).max())

    def figures(self) -> dict[str, Any]:
        periods = {"jitter_periods": self._jitter} if self._jitter else {}
        return self.hardware.errors.stated() | periods | {"seed": self.hardware.seed}
