"""The sounding frame: a preamble, each antenna's pilots, the users' precoded pilots, and then the payload."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....common.advice import if_offered
from ....common.errors import InputError
from ....common.rounding import divide_up
from ...core.numerology import Numerology
from ...core.ports import Span, Updates
from ...waveform.wideband import USUAL_UPDATE
from . import pilots

_USUAL_SAMPLES, _USUAL_PERIOD = 256, 8192
_LARGEST_HEADER_BYTES = 2**28
# Of the data's RMS. At 1, a 2-bit DAC would round the pilots up to its outer level, at twice the power limit.
_PILOT_LEVEL = 0.95


@dataclass(frozen=True)
class Frame:
    """Lengths count steps: samples, or under OFDM, symbols. None stands for a default."""

    transmitters: int
    users: tuple[int, ...]
    grid: Numerology | None
    pilot_length: int | None
    sounding_period: int | None  # in symbol vectors

    def __post_init__(self) -> None:
        if self.grid is None and self.pilot_steps < self.transmitters + 4:
            raise InputError(
                f"{self.pilot_steps} pilots{if_offered(' (--pilot-length)')} cannot tell {self.transmitters} "
                f"transmitters apart and show the noise too; that takes {self.transmitters + 4} or more"
            )
        if 16 * self.pilot_steps * self.step_samples * self.transmitters > _LARGEST_HEADER_BYTES:
            raise InputError(f"the pilots of {self.transmitters} transmitters would take over 256 MiB")
        if self.payload_steps < 1:
            raise InputError(
                f"sounding_period is {self.sounding_period:,}, but a frame's preamble and pilots alone take "
                f"{self.header_steps * self.step_vectors:,} symbol vectors"
            )

    @property
    def step_samples(self) -> int:
        return self.grid.symbol_length if self.grid else 1

    @property
    def step_vectors(self) -> int:
        return self.grid.subcarriers if self.grid else 1

    @property
    def pilot_steps(self) -> int:
        if self.grid:
            return self.pilot_length or 2 * pilots.fewest_symbols(self.transmitters, self.grid)
        return self.pilot_length or max(_USUAL_SAMPLES, 4 * pilots.power_of_two(self.transmitters))

    @cached_property
    def sequences(self) -> np.ndarray:
        return pilots.preamble_sequences(self.transmitters, self.pilot_steps, self.period_steps, self.grid)

    @cached_property
    def antenna_pilots(self) -> np.ndarray:
        """(samples, transmitters), at about the power that data has."""
        if self.grid:
            return self._level * pilots.ofdm_pilots(self.transmitters, self.pilot_steps, self.grid)
        return self._level * pilots.flat_code(self.transmitters, self.pilot_steps).matrix()

    @property
    def _level(self) -> float:
        return _PILOT_LEVEL * math.sqrt(sum(self.users) / self.transmitters)

    @cached_property
    def sounding(self) -> np.ndarray:
        """The preamble and the antennas' pilots."""
        return np.concatenate([self._level * pilots.preamble(self.sequences, self.transmitters), self.antenna_pilots])

    @cached_property
    def user_pilots(self) -> np.ndarray:
        return pilots.user_pilots(self.users, self.grid)

    @cached_property
    def header_symbols(self) -> np.ndarray:
        """(symbol vectors, Nu): silence while the antennas sound, and then the users' pilots."""
        pilots = self.user_pilots.reshape(-1, sum(self.users)).astype(np.complex64)
        return np.pad(pilots, ((self.sounding_steps * self.step_vectors, 0), (0, 0)))

    @property
    def sounding_steps(self) -> int:
        return pilots.preamble_steps(self.pilot_steps, self.grid) + self.pilot_steps

    @property
    def header_steps(self) -> int:
        return self.sounding_steps + len(self.user_pilots)

    @property
    def period_steps(self) -> int:
        if self.sounding_period:
            return divide_up(self.sounding_period, self.step_vectors)
        return max(USUAL_UPDATE if self.grid else _USUAL_PERIOD, 4 * self.header_steps)

    @property
    def period_vectors(self) -> int:
        return self.period_steps * self.step_vectors

    @property
    def period_samples(self) -> int:
        return self.period_steps * self.step_samples

    @property
    def payload_steps(self) -> int:
        return self.period_steps - self.header_steps

    def figures(self) -> dict[str, float]:
        return {
            "length": self.pilot_steps,
            "period": self.period_vectors,
            "share": self.header_steps / self.period_steps,
        }


def slots(span: Span, length: int, period: int) -> Iterator[tuple[slice, slice]]:
    """Where the first `length` items of each period lie in the span, and which of them those are."""
    for start in range(span.start // period * period, span.stop, period):
        low, high = max(start, span.start), min(start + length, span.stop)
        if low < high:
            yield slice(low - span.start, high - span.start), slice(low - start, high - start)


def stand_in_estimate(index: int, shape: tuple[int, ...]) -> Updates:
    """For a station that knows nothing yet: a channel that is well conditioned, and loads all antennas alike."""
    streams, antennas = shape[-2:]
    rows = np.exp(2j * np.pi * np.outer(np.arange(streams), np.arange(antennas)) / max(streams, antennas))
    return Updates([index], np.broadcast_to(rows, (1, *shape)).copy(), error_variance=np.zeros(1))
