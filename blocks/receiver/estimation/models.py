"""What known pilots look like after a channel: in time for any waveform, or on the subcarriers for OFDM symbols."""

import math

import numpy as np
from scipy import fft
from scipy.sparse.csgraph import connected_components

from ....common.errors import InputError
from ....common.text import list_indices
from ...core.numerology import Numerology
from ...kernels.sync import column_energies
from ..synchronisation.signals import demodulated, is_cyclic, power
from .least_squares import Fit, LeastSquares, Part, solve_part

_MOST_UNKNOWNS = 4096  # that are solved for together
_SPARE_TAPS = 4  # beyond the prefix, for paths that fall between two taps
_TAP_SPACING = 0.8  # of the widest that the band allows; a path between taps then needs only a few
_ROWS_AT_ONCE = 2048


def _outwards(reach: int) -> np.ndarray:
    """Tap numbers from 0 to ±`reach`. Echoes are likelier after the strongest path than before it."""
    numbers = np.arange(-reach, reach + 1)
    return numbers[np.argsort(np.where(numbers < 0, -2 * numbers - 0.5, numbers), kind="stable")]


def ample_length(transmitters: int) -> int:
    """Of pilots that are found at an SNR of about 5 dB."""
    return 2 * transmitters + 48


def _indistinct(pilots: np.ndarray, why: str = "") -> InputError:
    energies, count = power(pilots).sum(axis=0), pilots.shape[1]
    problem = f"the pilots cannot tell the {count} transmitters apart" if count > 1 else "the pilots are unusable"
    if not energies.all():
        return InputError(f"{problem}: transmitter {list_indices(np.flatnonzero(energies == 0))} sends nothing")
    if len(pilots) < 1.06 * count + 3:
        return InputError(
            f"{problem} and also show their timing: {len(pilots)} samples are too few, since any signal would fit "
            f"them. Send {ample_length(count)} or more, as (samples, transmitters)"
        )
    likeness = np.triu(abs(pilots.conj().T @ pilots) / np.sqrt(np.outer(energies, energies)), 1)
    if likeness.max() > 0.95:
        first, second = np.unravel_index(likeness.argmax(), likeness.shape)
        return InputError(f"{problem}: transmitters {first} and {second} send the same waveform, or nearly")
    return InputError(f"{problem}: {why or 'some are sums of the others'}")


class Model:
    """Its methods take a window of received samples (samples, receivers), cut out `advance` before the pilots."""

    solver: LeastSquares
    most_advance = 0  # how many samples early the pilots may be cut out
    is_heard: np.ndarray  # the subcarriers that the pilots reach
    span: float  # the longest channel that it can fit, in samples
    length: int  # of the pilots

    def observe(self, window: np.ndarray, advance: int, taps: int) -> tuple[np.ndarray, np.ndarray]:
        """The correlations with the pilots of the first `taps`, and the energy."""
        raise NotImplementedError

    def seen(self, window: np.ndarray, advance: int) -> np.ndarray:
        """What a fit sees of the window, in the order of time."""
        raise NotImplementedError

    def fitted(self, fit: Fit, advance: int) -> np.ndarray:
        """What it explains of that."""
        raise NotImplementedError

    def window(self, received: np.ndarray, start: int, advance: int) -> np.ndarray:
        return received[start - advance :][: self.length]

    def fit(self, window: np.ndarray, advance: int = 0, taps: int | None = None) -> Fit:
        return self.solver.fit(*self.observe(window, advance, taps or self.solver.most_taps), taps)

    def on_all_subcarriers(self, response: np.ndarray) -> np.ndarray:
        """With zeros for those that the pilots do not reach."""
        if len(response) == len(self.is_heard):
            return response
        whole = np.zeros((len(self.is_heard), *response.shape[1:]), complex)
        whole[self.is_heard] = response
        return whole

    def _check(self, pilots: np.ndarray, delays: np.ndarray, grid: Numerology | None) -> None:
        usable = delays[: self.solver.most_taps]
        self.span = float(np.ptp(usable)) if len(usable) else -1.0
        if self.span < 0:
            raise _indistinct(pilots)
        if grid and self.span < min(grid.prefix_length / 4, np.ptp(delays)):
            why = "they are too short, leave parts of the band out, or are delayed copies of each other"
            raise _indistinct(pilots, f"for a channel as long as the prefix, {why}")


def _heard(pilots_on_subcarriers: np.ndarray) -> np.ndarray:
    """Gaps inside the pilots' band are bridged, but what lies beyond its edges is unknown."""
    (strong,) = np.nonzero(pilots_on_subcarriers > 0.02 * pilots_on_subcarriers.mean())
    return np.isin(
        np.arange(len(pilots_on_subcarriers)), np.arange(strong.min(), strong.max() + 1) if len(strong) else []
    )


def band_powers(pilots: np.ndarray, grid: Numerology) -> np.ndarray:
    """The pilots' energy at every frequency of the grid's FFT, in its order."""
    if is_cyclic(grid, pilots):
        frames = pilots.reshape(-1, grid.symbol_length, pilots.shape[1])[:, grid.prefix_length :]
    else:
        frames = np.pad(pilots, ((0, -len(pilots) % grid.transform_size), (0, 0)))
    return power(np.fft.fft(frames.reshape(-1, grid.transform_size, pilots.shape[1]), axis=1)).sum(axis=(0, 2))


class InTime(Model):
    """y[n] = Σ_d H_d·x[n − d], where no sample from outside the pilots enters. Without a grid there is one tap."""

    def __init__(self, pilots: np.ndarray, grid: Numerology | None = None) -> None:
        length, count = pilots.shape
        self.length = length
        self._pilots, self._delays, phases, self.is_heard = pilots, np.zeros(1, int), np.ones((1, 1)), np.ones(1, bool)
        if not pilots.any(axis=0).all():
            raise _indistinct(pilots)
        if grid:
            most = max(min(_MOST_UNKNOWNS // count, length // (2 * count + 1)), 1)
            self._delays = _outwards(grid.prefix_length + _SPARE_TAPS)[:most]
            self.is_heard = _heard(band_powers(pilots, grid)[grid.offsets])
            phases = grid.tap_phases(self._delays)[self.is_heard]
        if not len(phases):
            raise InputError("the pilots lie outside the grid's subcarriers")
        self._rows = np.arange(self._delays.max(), length + self._delays.min())
        gram = np.zeros((len(self._delays) * count,) * 2, complex)
        for first in range(0, len(self._rows), _ROWS_AT_ONCE):
            rows = pilots[self._rows[first : first + _ROWS_AT_ONCE, None] - self._delays].reshape(-1, len(gram))
            gram += rows.conj().T @ rows
        if not gram.diagonal().all():
            raise _indistinct(pilots, "one sends only at their very start or end")
        part = solve_part(np.arange(count), gram, phases)
        self.solver = LeastSquares([part], phases, len(self._rows), power(pilots).sum(axis=0))
        self._check(pilots, self._delays, grid)

    def observe(self, window: np.ndarray, advance: int, taps: int) -> tuple[np.ndarray, np.ndarray]:
        first, stop = self._rows[0], self._rows[-1] + 1
        heard = window[first:stop].conj()
        correlations = [self._pilots[first - delay : stop - delay].T @ heard for delay in self._delays[:taps]]
        return np.array(correlations).conj(), column_energies(heard)

    def seen(self, window: np.ndarray, advance: int) -> np.ndarray:
        return window[self._rows]

    def fitted(self, fit: Fit, advance: int) -> np.ndarray:
        pairs = zip(self._delays, fit.taps, strict=False)
        return sum((self._pilots[self._rows - delay] @ tap for delay, tap in pairs), np.zeros(1))


class OnSubcarriers(Model):
    """Y[f] = H[f]·X[f] in each symbol. Transmitters that are orthogonal on every subcarrier are solved apart."""

    def __init__(self, pilots: np.ndarray, grid: Numerology) -> None:
        self._grid, self.length, self.most_advance = grid, len(pilots), grid.prefix_length
        self.spectra = demodulated(grid, pilots)  # (symbols, subcarriers, transmitters)
        if not power(self.spectra).sum(axis=(0, 1)).all():
            raise _indistinct(pilots, "one sends nothing on the grid's subcarriers")
        self.is_heard = _heard(power(self.spectra).sum(axis=(0, 2)))
        self._by_carrier = np.ascontiguousarray(self.spectra[:, self.is_heard].transpose(1, 2, 0).conj())
        self._band = slice(int(self.is_heard.argmax()), int(self.is_heard.argmax() + self.is_heard.sum()))
        overlaps = self._by_carrier @ self._by_carrier.conj().swapaxes(1, 2)
        energies = np.einsum("ftt->t", overlaps).real
        count, labels = connected_components(abs(overlaps).sum(axis=0) > 1e-6 * np.sqrt(np.outer(energies, energies)))
        heard, spacing = int(self.is_heard.sum()), _TAP_SPACING * grid.transform_size / self.is_heard.sum()
        most = max(min(_MOST_UNKNOWNS // np.bincount(labels).max(), heard), 1)
        self._numbers = _outwards(math.ceil(grid.prefix_length / spacing) + _SPARE_TAPS)[:most]
        delays = spacing * self._numbers
        self._phases = grid.tap_phases(delays)[self.is_heard]
        self._adjoint = np.ascontiguousarray(self._phases.conj().T)
        parts: list[Part] = []
        for members in (np.flatnonzero(labels == label) for label in range(count)):
            parts.append(self._solved(members, overlaps, parts))
        self.solver = LeastSquares(parts, self._phases, len(self.spectra) * heard, energies)
        self._check(pilots, delays, grid)

    def _solved(self, members: np.ndarray, overlaps: np.ndarray, earlier: list[Part]) -> Part:
        own = overlaps[:, members[:, None], members]
        for part in earlier:
            other = overlaps[:, part.transmitters[:, None], part.transmitters]
            if other.shape == own.shape and np.allclose(other, own, 0, 1e-9 * abs(own).max()):
                return part._replace(transmitters=members)
        taps, count = self._phases.shape[1], len(members)
        # The taps lie on an even grid, so an entry depends only on how far apart two of them are.
        numbers, in_order = self._numbers, self._phases[:, self._numbers.argsort()]
        later = in_order.conj() * in_order[:, :1]
        by_distance = np.concatenate([later[:, :0:-1].conj(), later], axis=1).T @ own.reshape(len(own), -1)
        gram = by_distance.reshape(-1, count, count)[numbers[:, None] - numbers + taps - 1].swapaxes(1, 2)
        return solve_part(members, gram.reshape(taps * count, -1), self._phases)

    def observe(self, window: np.ndarray, advance: int, taps: int) -> tuple[np.ndarray, np.ndarray]:
        return self.observe_spectra(demodulated(self._grid, window, advance), taps)

    def observe_spectra(self, spectra: np.ndarray, taps: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """For what was received as (symbols, subcarriers, receivers)."""
        heard = np.ascontiguousarray(spectra[:, self._band].swapaxes(0, 1))
        matched = self._by_carrier @ heard
        correlations = self._adjoint[:taps] @ matched.reshape(len(matched), -1)
        return correlations.reshape(-1, *matched.shape[1:]), column_energies(heard.reshape(-1, heard.shape[2]))

    def fitted(self, fit: Fit, advance: int) -> np.ndarray:
        return self._in_time((fit.response.conj() @ self._by_carrier).conj().transpose(2, 0, 1), advance)

    def seen(self, window: np.ndarray, advance: int) -> np.ndarray:
        return self._in_time(demodulated(self._grid, window, advance)[:, self._band], advance)

    def _in_time(self, spectra: np.ndarray, advance: int) -> np.ndarray:
        """At the rate of the band that is heard, so that white noise stays white."""
        in_order = spectra * self._grid.tap_phases([advance], self._band)
        return fft.ifft(in_order, axis=1, norm="ortho").reshape(-1, spectra.shape[2])


def model_of(pilots: np.ndarray, grid: Numerology | None) -> Model:
    return OnSubcarriers(pilots, grid) if grid and is_cyclic(grid, pilots) else InTime(pilots, grid)
