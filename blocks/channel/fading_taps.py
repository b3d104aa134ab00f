"""The taps of a drawn multipath channel, which Doppler moves on step by step."""

import math

import numpy as np

from ...common.errors import InputError
from .. import parameters as p
from ..core.block import Block
from ..geometry.placement import Scene
from ..kernels.fading import rayleigh

_MOST_DOPPLER_LINES = 64


class MultipathBlock(Block):
    """The settings of such a channel."""

    coherence = p.COHERENCE.with_default(None)
    delay_profile = p.DELAY_PROFILE
    delay_spread = p.DELAY_SPREAD
    doppler = p.DOPPLER

    def refuse_profile(self) -> None:
        """For a block that reads a file."""
        if misplaced := sorted(self.values.keys() & {"delay_profile", "delay_spread", "doppler"}):
            raise InputError(f"{misplaced[0]} applies to generated channels; a channel file has its own")

    @property
    def scattered_profile(self) -> str:
        """A direct path alone has one tap."""
        return "flat" if self.values.get("rician_k_db") == math.inf else self.delay_profile

    def unused_profile(self) -> dict[str, str]:
        if self.values.get("rician_k_db") == math.inf:
            return dict.fromkeys(("delay_profile", "delay_spread", "doppler"), "with rician_k_db inf")
        return {"delay_spread": "with delay_profile flat"} if self.delay_profile == "flat" else {}


class FadingTaps:
    """Each update is a new draw, which then ages for `steps`. In each, the largest Doppler shift makes a `turn`.

    `powers` are those of the scattered paths. The scene's direct path arrives with the first of them. It stands
    still, as a receiver takes that path's Doppler shift out along with its carrier offset.
    """

    def __init__(
        self,
        key: np.ndarray,
        powers: np.ndarray,
        shape: tuple[int, ...],
        root: np.ndarray | None,
        turn: float,
        steps: int,
        scene: Scene,
    ) -> None:
        self._key, self._root, self._scene = key, root, scene
        # Gaussian amplitudes on Gauss-Chebyshev frequencies have the autocorrelation J0 of Clarke's model.
        self.lines = min(4 + math.ceil(turn * steps), _MOST_DOPPLER_LINES) if turn else 1
        self._turns = turn * np.cos(np.pi * (np.arange(self.lines) + 0.5) / self.lines)
        self._amplitudes = np.sqrt(powers / self.lines)[:, None, None]
        self._shape = (1, self.lines, len(powers), *shape)
        self._drawn = -1, np.zeros(0)

    def at(self, number: int, age: int) -> np.ndarray:
        """(taps, Nu, Nb) of that update, after so many steps."""
        if self._drawn[0] != number:
            fading = rayleigh(self._key, number, self._shape, self._root)[0] * self._amplitudes
            self._drawn = number, self._scene.scattered(fading)
            self._direct = self._scene.direct_paths(number, 1)[0] if self._scene.direct else None
        taps = np.einsum("l,l...->...", np.exp(1j * age * self._turns), self._drawn[1])
        if self._direct is not None:
            taps[0] += self._direct
        return taps
