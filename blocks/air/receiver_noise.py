"""The receivers' noise. An air adds it, and a probe can draw it again to see the signal without it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .. import parameters as p
from ..core.block import Block
from ..core.numerology import Numerology
from ..core.ports import Signal
from ..kernels.buffers import aligned
from ..kernels.draws import add_gaussian, gaussian, stream_key

_RECENT_BYTES = 2**25
_DRAWN_TOGETHER = 8  # OFDM symbols


@dataclass(frozen=True)
class ReceiverNoise:
    seed: int
    power: float  # of one sample in time
    grid: Numerology | None = None
    # The latest OFDM symbols' noise on the subcarriers, which spares a probe in the same process from drawing it again.
    _recent: dict[int, np.ndarray] = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def _key(self) -> np.ndarray:
        return stream_key(self.seed, "noise")

    def add(self, first: int, received: np.ndarray) -> None:
        """In place, from item `first` on. Under OFDM an item is a symbol's time samples."""
        add_gaussian(self._key, first, received, self.power)

    def add_on_subcarriers(self, first: int, received: np.ndarray) -> None:
        """The same, for symbols that are already demodulated."""
        noise = self._demodulated(first, len(received), received.shape[2])
        received += noise
        for symbol, each in enumerate(noise, first):
            self._recent[symbol] = each
            self._recent.pop(symbol - _RECENT_BYTES // each.nbytes, None)

    def without(self, first: int, received: np.ndarray) -> np.ndarray:
        """What a probe got from item `first` on, less this noise. Under OFDM an item is a demodulated symbol."""
        if self.grid is None:
            return received - gaussian(self._key, first, received.shape, self.power)
        clean = aligned(received.shape, np.complex64)
        for start in range(0, len(received), _DRAWN_TOGETHER):
            some = range(start, min(start + _DRAWN_TOGETHER, len(received)))
            noise: Any = [self._recent.pop(first + at, None) for at in some]
            if any(each is None for each in noise):
                noise = self._demodulated(first + start, len(some), received.shape[2])
            for at, each in zip(some, noise, strict=True):
                np.subtract(received[at], each, out=clean[at])
        return clean

    def _demodulated(self, first: int, symbols: int, streams: int) -> np.ndarray:
        assert self.grid is not None
        return self.grid.demodulate(gaussian(self._key, first, (symbols, self.grid.symbol_length, streams), self.power))


class NoisyAir(Block):
    role = "air"

    snr_db = p.SNR_DB
    seed = p.SEED

    receiver_noise: ReceiverNoise
    _first_noise: ReceiverNoise | None = None
    _has_noise_changed = False

    def prepare(self, **inputs: Signal) -> dict[str, Signal]:
        self.forget_noise()
        return super().prepare(**inputs)

    def forget_noise(self) -> None:
        self._first_noise, self._has_noise_changed = None, False

    def set_noise(self, power: float, grid: Numerology | None = None) -> None:
        noise = ReceiverNoise(self.seed, power, grid)
        self._first_noise = self._first_noise or noise
        self.receiver_noise = self._first_noise if noise == self._first_noise else noise  # a probe holds the first

    def noise_in_use(self) -> ReceiverNoise:
        self._has_noise_changed |= self.receiver_noise != self._first_noise
        return self.receiver_noise

    def add_noise(self, first: int, received: np.ndarray) -> None:
        self.noise_in_use().add(first, received)

    def report(self) -> dict[str, Any]:
        changed = {"noise_changed": True} if self._has_noise_changed else {}
        return {"system": {"snr_db": self.snr_db} | changed}
