"""Pilots in the emulator: they cross the true channel, gather noise, and are solved by least squares.

Timing and carrier are taken as known, so there is no preamble, and the pilots cost only their own length.
"""

from typing import Any

import numpy as np

from ....common.errors import InputError
from ...core.numerology import Numerology
from ...core.ports import Updates
from ...kernels.draws import gaussian, stream_key
from . import pilots


class _Flat:
    def __init__(self, transmitters: int, length: int | None, is_uplink: bool) -> None:
        self.length = length or (transmitters if is_uplink else pilots.power_of_two(transmitters))
        if self.length < transmitters:
            who = "users' antennas" if is_uplink else "transmit antennas"
            raise InputError(
                f"{self.length} pilots (--pilot-length) cannot tell {transmitters} {who} apart; "
                f"that takes {transmitters} or more"
            )
        if is_uplink:  # the users' DACs are fine enough for tones, which are orthogonal at any length
            self._pilots = np.exp(2j * np.pi * np.outer(np.arange(self.length), np.arange(transmitters)) / self.length)
        else:
            self._pilots = pilots.flat_pilots(transmitters, self.length)
        self._solver = np.linalg.pinv(self._pilots)
        self._variance = float(np.sum(abs(self._solver) ** 2)) / transmitters

    def estimate(self, channel: np.ndarray, noise: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        """Of a channel (…, receivers, transmitters), with `noise` (length, …, receivers)."""
        return (self._solver @ (self._pilots @ channel.T + noise)).T, variance * self._variance


class _Wideband:
    def __init__(self, transmitters: int, length: int | None, is_uplink: bool, grid: Numerology) -> None:
        from .models import OnSubcarriers  # it loads scipy, which narrowband runs do without

        self.length = length or pilots.fewest_symbols(transmitters, grid)
        known = pilots.ofdm_pilots(transmitters, self.length, grid, is_limited=not is_uplink)
        self._model = OnSubcarriers(known, grid)

    def estimate(self, channel: np.ndarray, noise: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        heard = (self._model.spectra.swapaxes(0, 1) @ channel.swapaxes(1, 2)).swapaxes(0, 1) + noise
        fit = self._model.solver.fit(*self._model.observe_spectra(heard))
        return self._model.on_all_subcarriers(fit.response), float(fit.error.mean())


class EmulatedPilots:
    """For channels of one `shape`: (Nu, Nb), or (subcarriers, Nu, Nb) on a `grid`."""

    def __init__(self, shape: tuple[int, ...], grid: Numerology | None, is_uplink: bool, length: int | None) -> None:
        self._is_uplink, transmitters = is_uplink, shape[-2 if is_uplink else -1]
        self._link = (
            _Wideband(transmitters, length, is_uplink, grid) if grid else _Flat(transmitters, length, is_uplink)
        )
        self.length = self._link.length
        self._noise_shape = (1, self.length, *shape[:-2], shape[-1 if is_uplink else -2])

    def estimates(self, truths: Updates, first: int, seed: int, snr_db: float, reciprocity_error: float) -> Updates:
        """For the updates that are numbered from `first`."""
        values, variances, noise = np.empty_like(truths.value), np.empty(len(truths)), 10 ** (-snr_db / 10)
        keys = stream_key(seed, "pilot noise"), stream_key(seed, "reciprocity")
        for i, channel in enumerate(truths.value):
            heard: Any = gaussian(keys[0], first + i, self._noise_shape, noise)[0]
            if self._is_uplink:
                chains = 1 + gaussian(keys[1], first + i, (1, channel.shape[-1]), reciprocity_error)[0]
                estimate, variance = self._link.estimate((channel * chains).swapaxes(-1, -2), heard, noise)
                values[i] = estimate.swapaxes(-1, -2)
                variances[i] = variance + reciprocity_error * np.mean(abs(channel) ** 2)
            else:
                values[i], variances[i] = self._link.estimate(channel, heard, noise)
        return Updates(truths.index, values, error_variance=variances)
