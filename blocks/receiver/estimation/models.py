"""What known pilots look like after a channel: in time for any waveform, or on the subcarriers for OFDM symbols."""

import math

import numpy as np
from scipy import fft
from scipy.sparse.csgraph import connected_components

from ....common.errors import InputError
from ....common.text import list_indices
from ...core.numerology import Numerology
from ...kernels.sync import column_energies
from ..synchronisation.signals import blocks_of, convolved, correlated, demodulated, is_cyclic, power
from .least_squares import Fit, LeastSquares, Part, solve_even_part, solve_part
from .taps import Taps, outwards

_MOST_UNKNOWNS = 4096  # that are solved for together
_SPARE_TAPS = 4  # beyond the prefix, for paths that fall between two taps
_TAP_SPACING = 0.8  # of the widest that the band allows; a path between taps then needs only a few
_MOST_ONE_BY_ONE = 32  # delays; for more, FFTs are quicker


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
        self.span = usable_span(self.solver, delays)
        if self.span < 0:
            raise _indistinct(pilots)
        if grid and self.span < least_span(grid, delays):
            why = "they are too short, leave parts of the band out, or are delayed copies of each other"
            raise _indistinct(pilots, f"for a channel as long as the prefix, {why}")


def usable_span(solver: LeastSquares, delays: np.ndarray) -> float:
    """Of the taps that it can fit, in samples; negative if there are none."""
    return float(np.ptp(delays[: solver.most_taps])) if solver.most_taps else -1.0


def least_span(grid: Numerology, delays: np.ndarray) -> float:
    return min(grid.prefix_length / 4, np.ptp(delays))


def taps_for(grid: Numerology, is_heard: np.ndarray, together: int) -> tuple[Taps, np.ndarray]:
    """For OFDM pilots of which so many overlap; and the taps' delays in samples."""
    heard = int(is_heard.sum())
    spacing, most = _TAP_SPACING * grid.transform_size / heard, max(min(_MOST_UNKNOWNS // together, heard), 1)
    numbers = outwards(math.ceil(grid.prefix_length / spacing) + _SPARE_TAPS)[:most]
    return Taps(numbers, grid.offsets[is_heard], spacing / grid.transform_size), spacing * numbers


def heard_band(pilots_on_subcarriers: np.ndarray) -> np.ndarray:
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
        self._pilots, self._delays, self.is_heard = pilots, np.zeros(1, int), np.ones(1, bool)
        taps = Taps(self._delays, np.zeros(1, int), 0)
        if not pilots.any(axis=0).all():
            raise _indistinct(pilots)
        if grid:
            most = max(min(_MOST_UNKNOWNS // count, length // (2 * count + 1)), 1)
            self._delays = outwards(grid.prefix_length + _SPARE_TAPS)[:most]
            self.is_heard = heard_band(band_powers(pilots, grid)[grid.offsets])
            taps = Taps(self._delays, grid.offsets[self.is_heard], 1 / grid.transform_size)
        if not self.is_heard.any():
            raise InputError("the pilots lie outside the grid's subcarriers")
        self._rows = slice(int(self._delays.max()), length + int(self._delays.min()))
        sent = np.pad(pilots != 0, ((1, 0), (0, 0))).cumsum(axis=0)
        if (sent[self._rows.stop - self._delays] == sent[self._rows.start - self._delays]).any():
            raise _indistinct(pilots, "one sends only at their very start or end")
        part = solve_part(np.arange(count), self._gram(), taps)
        self.solver = LeastSquares([part], taps, self._rows.stop - self._rows.start, power(pilots).sum(axis=0))
        self._check(pilots, self._delays, grid)

    def _delayed(self, delay: int) -> np.ndarray:
        return self._pilots[self._rows.start - delay : self._rows.stop - delay]

    def _correlations(self, heard: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """(delays, transmitters, columns), for what was `heard` in the rows."""
        if len(delays) > _MOST_ONE_BY_ONE:
            return correlated(self._pilots, heard, delays - self._rows.start)
        conjugate = heard.conj()
        return np.array([self._delayed(delay).T @ conjugate for delay in delays]).conj()

    def _gram(self) -> np.ndarray:
        """When both delays grow by one, a block gains one product of samples at its start, and loses one at its end."""
        places, count = self._delays.argsort(), self._pilots.shape[1]
        delays, gram = self._delays[places], np.empty((len(places), count, len(places), count), complex)
        gained, lost = (self._pilots[edge - delays[1:]] for edge in (self._rows.start, self._rows.stop))
        column = earliest = self._correlations(self._delayed(delays[0]), delays)
        for number, place in enumerate(places):
            gram[places, :, place] = column
            if number < len(gained):
                change = gained.conj()[:, :, None] * gained[number] - lost.conj()[:, :, None] * lost[number]
                column = np.concatenate([earliest[number + 1].conj().T[None], column[:-1] + change])
        return gram.reshape(len(places) * count, -1)

    def observe(self, window: np.ndarray, advance: int, taps: int) -> tuple[np.ndarray, np.ndarray]:
        return self._correlations(window[self._rows], self._delays[:taps]), column_energies(window[self._rows])

    def seen(self, window: np.ndarray, advance: int) -> np.ndarray:
        return window[self._rows]

    def fitted(self, fit: Fit, advance: int) -> np.ndarray:
        delays = self._delays[: len(fit.taps)]
        if len(delays) > _MOST_ONE_BY_ONE:
            return convolved(self._pilots, fit.taps, delays)[self._rows]
        return sum((self._delayed(delay) @ tap for delay, tap in zip(delays, fit.taps, strict=True)), np.zeros(1))


def _overlaps(by_carrier: np.ndarray) -> np.ndarray:
    """(subcarriers, transmitters, transmitters), for conjugate pilots (subcarriers, transmitters, symbols)."""
    return by_carrier @ by_carrier.conj().swapaxes(1, 2)


class OnSubcarriers(Model):
    """Y[f] = H[f]·X[f] in each symbol. Transmitters that are orthogonal on every subcarrier are solved apart."""

    def __init__(self, pilots: np.ndarray, grid: Numerology) -> None:
        self._grid, self.length, self.most_advance = grid, len(pilots), grid.prefix_length
        spectra = demodulated(grid, pilots)  # (symbols, subcarriers, transmitters)
        if not power(spectra).sum(axis=(0, 1)).all():
            raise _indistinct(pilots, "one sends nothing on the grid's subcarriers")
        self.is_heard = heard_band(power(spectra).sum(axis=(0, 2)))
        self._by_carrier = np.ascontiguousarray(spectra[:, self.is_heard].transpose(1, 2, 0).conj())
        self._band = slice(int(self.is_heard.argmax()), int(self.is_heard.argmax() + self.is_heard.sum()))
        energies, width = power(self._by_carrier).sum(axis=(0, 2)), pilots.shape[1]
        shared = sum(
            abs(_overlaps(self._by_carrier[some])).sum(axis=0) for some in blocks_of(len(self._by_carrier), width**2)
        )
        count, labels = connected_components(shared > 1e-6 * np.sqrt(np.outer(energies, energies)))
        self._taps, delays = taps_for(grid, self.is_heard, np.bincount(labels).max())
        solved: list[tuple[Part, np.ndarray]] = []
        parts = [self._part(np.flatnonzero(labels == label), solved) for label in range(count)]
        self.solver = LeastSquares(parts, self._taps, len(spectra) * len(self._by_carrier), energies)
        self._check(pilots, delays, grid)

    def _part(self, members: np.ndarray, solved: list[tuple[Part, np.ndarray]]) -> Part:
        """Pilots that overlap as others do, but for each transmitter's phase, share their solution."""
        own = _overlaps(self._by_carrier[:, members])
        for part, other in solved:
            if other.shape == own.shape:
                turns = np.exp(1j * np.angle((other[:, 0].conj() * own[:, 0]).sum(axis=0)))
                if abs(other * np.outer(turns.conj(), turns) - own).max() <= 1e-9 * abs(own).max():
                    return part._replace(transmitters=members, turns=turns)
        solved.append((solve_even_part(members, own, self._taps), own))
        return solved[-1][0]

    def observe(self, window: np.ndarray, advance: int, taps: int) -> tuple[np.ndarray, np.ndarray]:
        heard = np.ascontiguousarray(demodulated(self._grid, window, advance)[:, self._band].swapaxes(0, 1))
        matched = self._by_carrier @ heard
        correlations = self._taps.correlations(matched.reshape(len(matched), -1), taps)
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
