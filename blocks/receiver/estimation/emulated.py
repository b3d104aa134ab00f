"""Pilots in the emulator: they cross the true channel, gather noise, and are solved by least squares.

Timing and carrier are taken as known, so there is no preamble, and the pilots cost only their own length.

Least squares needs only the correlations with the pilots. The channel's part of those is known in closed form, and the
noise is correlated as it is drawn, so neither the pilots nor what is received is ever held whole.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ....common.errors import InputError
from ...core.numerology import Numerology
from ...core.ports import Updates
from ...kernels.draws import gaussian, stream_key
from . import pilots
from .walsh import fit_codes, walsh_transform

_NOISE_AT_ONCE = 2**18  # values

# Given a number of steps, it yields what the receivers add to so many pilots at a time, after the first one's number.
_Noise = Callable[[int], Iterator[tuple[int, np.ndarray]]]


def _despread(code: pilots.Coded, noise: _Noise, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The noise without the scrambling, summed over the repeats of the codes (chips, width); and its energy (width)."""
    sums, energy = np.zeros((code.codes, width), complex), np.zeros(width)
    for first, values in noise(code.codes * max(_NOISE_AT_ONCE // (code.codes * width), 1)):
        plain = values.reshape(len(values), width) / code.scrambling[first : first + len(values)]
        whole = len(plain) - len(plain) % code.codes
        sums += plain[:whole].reshape(-1, code.codes, width).sum(axis=0)
        sums[: len(plain) - whole] += plain[whole:]
        energy += (plain.real**2 + plain.imag**2).sum(axis=0)
    return sums, energy


def _need_enough(length: int, transmitters: int, who: str) -> int:
    if length < transmitters:
        raise InputError(
            f"{length} pilots (--pilot-length) cannot tell {transmitters} {who} apart; "
            f"that takes {transmitters} or more"
        )
    return length


class _FlatUplink:
    """The users' DACs are fine enough for tones, which are orthogonal at any length."""

    def __init__(self, transmitters: int, length: int | None) -> None:
        self.length = _need_enough(length or transmitters, transmitters, "users' antennas")
        self._rates = -2j * np.pi * np.arange(transmitters)[:, None] / self.length
        self._tones = np.exp(self._rates * np.arange(min(self.length, _NOISE_AT_ONCE // transmitters)))

    def estimate(self, channel: np.ndarray, noise: _Noise, variance: float) -> tuple[np.ndarray, float]:
        """Of a channel (receivers, transmitters), and the variance of its error."""
        at_once = min(self._tones.shape[1], max(_NOISE_AT_ONCE // len(channel), 1))
        error = np.zeros(channel.T.shape, complex)
        for first, values in noise(at_once):
            error += np.exp(self._rates * first) / self.length * (self._tones[:, : len(values)] @ values)
        return channel + error.T, variance / self.length


class _FlatDownlink:
    def __init__(self, transmitters: int, length: int | None) -> None:
        self.length = _need_enough(length or pilots.power_of_two(transmitters), transmitters, "transmit antennas")
        self._code = pilots.flat_code(transmitters, self.length)
        self._counts = np.bincount(np.arange(self.length) % self._code.codes, minlength=self._code.codes)

    def estimate(self, channel: np.ndarray, noise: _Noise, variance: float) -> tuple[np.ndarray, float]:
        receivers, transmitters = channel.shape
        means = _despread(self._code, noise, receivers)[0] / np.maximum(self._counts, 1)[:, None]
        chips, variances = fit_codes(means, self._counts, transmitters)
        error = walsh_transform(chips)[:transmitters].T / (len(chips) * self._code.phases)
        return channel + error, variance * float(variances.mean()) / transmitters


class _Wideband:
    """Each Walsh code is a problem of its own, among the transmitters that send it with different shifts."""

    def __init__(self, transmitters: int, length: int | None, is_uplink: bool, grid: Numerology) -> None:
        # These load scipy, which narrowband runs do without.
        from ..synchronisation.signals import demodulated, power
        from . import models
        from .least_squares import LeastSquares, solve_even_part

        self.length = length or pilots.fewest_symbols(transmitters, grid)
        self._code = code = pilots.ofdm_code(transmitters, self.length, grid)
        spectra = demodulated(grid, pilots.chirps(code, grid, is_limited=not is_uplink).astype(complex))[0]
        is_heard, numbers = models.heard_band(power(spectra).sum(axis=1)), np.arange(transmitters)
        self._band = slice(int(is_heard.argmax()), int(is_heard.argmax() + is_heard.sum()))
        self._spectra = spectra = spectra[self._band]  # (subcarriers, shifts)
        self._taps, delays = models.taps_for(grid, is_heard, spectra.shape[1])
        overlaps = self.length * spectra.conj()[:, :, None] * spectra[:, None, :]
        sharing = [numbers[first :: code.codes] for first in range(min(code.codes, transmitters))]
        solved = {
            count: solve_even_part(numbers[:count], overlaps[:, :count, :count], self._taps)
            for count in set(map(len, sharing))
        }
        parts = [solved[len(own)]._replace(transmitters=own, turns=code.phases[own]) for own in sharing]
        energies = self.length * power(spectra).sum(axis=0)[numbers // code.codes]
        self._solver = LeastSquares(parts, self._taps, self.length * len(spectra), energies)
        if models.usable_span(self._solver, delays) < models.least_span(grid, delays):
            raise InputError(
                f"{self.length} OFDM symbols (--pilot-length) are too few to tell {transmitters} transmitters apart "
                "on this grid, for a channel as long as the prefix"
            )

    def estimate(self, channel: np.ndarray, noise: _Noise, variance: float) -> tuple[np.ndarray, float]:
        """Of a channel (subcarriers, receivers, transmitters)."""
        (subcarriers, receivers, transmitters), codes = channel.shape, self._code.codes
        sums, energy = _despread(self._code, noise, subcarriers * receivers)
        heard = walsh_transform(sums).reshape(codes, subcarriers, receivers)[:, self._band].swapaxes(0, 1)
        # The noise that no code explains stays as it is, and the rest is counted with the signal.
        energy = energy.reshape(subcarriers, receivers)[self._band].sum(axis=0) - self._energy(heard)
        shifts = [slice(first, min(first + codes, transmitters)) for first in range(0, transmitters, codes)]
        for own, chirp in zip(shifts, self._spectra.T, strict=True):
            gains = self.length * np.outer(chirp, self._code.phases[own])
            heard[:, : own.stop - own.start] += gains[:, :, None] * channel[self._band, :, own].swapaxes(1, 2)
        correlations = np.empty((self._solver.most_taps, transmitters, receivers), complex)
        for own, chirp in zip(shifts, self._spectra.T, strict=True):
            matched = np.outer(chirp, self._code.phases[own]).conj()[:, :, None] * heard[:, : own.stop - own.start]
            found = self._taps.correlations(matched.reshape(len(matched), -1), len(correlations))
            correlations[:, own] = found.reshape(len(found), -1, receivers)
        fit = self._solver.fit(correlations, energy + self._energy(heard))
        response = np.zeros(channel.shape, complex)
        response[self._band] = fit.response
        return response, float(fit.error.mean())

    def _energy(self, heard: np.ndarray) -> np.ndarray:
        """Of each receiver's samples, as far as they lie in the codes."""
        return (heard.real**2 + heard.imag**2).sum(axis=(0, 1)) / self.length


class EmulatedPilots:
    """For channels of one `shape`: (Nu, Nb), or (subcarriers, Nu, Nb) on a `grid`."""

    def __init__(self, shape: tuple[int, ...], grid: Numerology | None, is_uplink: bool, length: int | None) -> None:
        self._is_uplink, transmitters = is_uplink, shape[-2 if is_uplink else -1]
        self._link: _Wideband | _FlatUplink | _FlatDownlink
        if grid:
            self._link = _Wideband(transmitters, length, is_uplink, grid)
        else:
            self._link = (_FlatUplink if is_uplink else _FlatDownlink)(transmitters, length)
        self.length = self._link.length
        self._step_shape = (*shape[:-2], shape[-1 if is_uplink else -2])

    def _noise(self, key: np.ndarray, update: int, variance: float, at_once: int) -> Iterator[tuple[int, np.ndarray]]:
        for first in range(0, self.length, at_once):
            shape = (min(at_once, self.length - first), *self._step_shape)
            yield first, gaussian(key, update * self.length + first, shape, variance)

    def estimates(self, truths: Updates, first: int, seed: int, snr_db: float, reciprocity_error: float) -> Updates:
        """For the updates that are numbered from `first`."""
        values, variances, variance = np.empty_like(truths.value), np.empty(len(truths)), 10 ** (-snr_db / 10)
        keys = stream_key(seed, "pilot noise"), stream_key(seed, "reciprocity")
        for i, channel in enumerate(truths.value):
            noise = partial(self._noise, keys[0], first + i, variance)
            if self._is_uplink:
                chains = 1 + gaussian(keys[1], first + i, (1, channel.shape[-1]), reciprocity_error)[0]
                estimate, stated = self._link.estimate((channel * chains).swapaxes(-1, -2), noise, variance)
                values[i] = estimate.swapaxes(-1, -2)
                variances[i] = stated + reciprocity_error * np.mean(abs(channel) ** 2)
            else:
                values[i], variances[i] = self._link.estimate(channel, noise, variance)
        return Updates(truths.index, values, error_variance=variances)
