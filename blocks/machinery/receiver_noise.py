"""The receivers' noise. An air adds it, and a probe can draw it again to see the signal without it."""

from typing import Any, NamedTuple

import numpy as np

from .. import parameters as p
from ..block import Block
from ..kernels.draws import add_gaussian, gaussian, stream_key
from ..ports import Signal
from .numerology import Numerology


class ReceiverNoise(NamedTuple):
    seed: int
    power: float  # of one sample in time
    grid: Numerology | None = None

    def without(self, first: int, received: np.ndarray) -> np.ndarray:
        """What a probe got from item `first` on, less this noise. Under OFDM an item is a demodulated symbol."""
        key = stream_key(self.seed, "noise")
        if self.grid is None:
            return received - gaussian(key, first, received.shape, self.power)
        shape = (len(received), self.grid.symbol_length, received.shape[2])
        return received - self.grid.demodulate(gaussian(key, first, shape, self.power))


class NoisyAir(Block):
    role = "air"

    snr_db = p.SNR_DB
    seed = p.SEED

    _first_noise: ReceiverNoise | None = None
    _has_noise_changed = False

    def prepare(self, **inputs: Signal) -> dict[str, Signal]:
        self._first_noise, self._has_noise_changed = None, False
        return super().prepare(**inputs)

    def set_noise(self, power: float, grid: Numerology | None = None) -> None:
        self.receiver_noise, self._key = ReceiverNoise(self.seed, power, grid), stream_key(self.seed, "noise")
        self._first_noise = self._first_noise or self.receiver_noise

    def add_noise(self, first: int, received: np.ndarray) -> None:
        self._has_noise_changed |= self.receiver_noise != self._first_noise
        add_gaussian(self._key, first, received, self.receiver_noise.power)

    def report(self) -> dict[str, Any]:
        changed = {"noise_changed": True} if self._has_noise_changed else {}
        return {"system": {"snr_db": self.snr_db} | changed}
