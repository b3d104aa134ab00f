"""Lines a block of one user's samples up with what was sent, and sees how well that worked."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...core.numerology import Numerology
from ...kernels.sync import rotate
from ...measure.tally import Tally
from ..synchronisation.sample_buffer import SampleBuffer
from ..synchronisation.signals import advanced, best_advance, crowding, demodulated, power, resampled
from .pieces import Piece, Regression, apply_gains, split

MATTERS = 0.005  # of the errors' power
_BEYOND_CHANCE = 6  # noise variances
_FOLLOWED = 0.3  # the share that is taken of a correction that may be chance
_FEWEST_FOR_RINGING, _FEWEST_FOR_DRIFT = 256, 512  # samples
MOST_DRIFT = 2e-4
_TRIED_SYMBOLS = 24  # on which the start of the FFT is chosen

Rated = tuple[float, float]  # the measured and the qam rate


class Alignment(NamedTuple):
    lag: float  # a sample's index where it is received, less that where it is sent
    offset: float  # cycles a sample
    drift: float = 0.0  # what the lag gains with each sample; it is the lag in a block's middle


def stretched(samples: np.ndarray, fraction: float, drift: float) -> np.ndarray:
    """Earlier by `fraction` in their middle, and by `drift` more with each sample, which a Taylor series does."""
    if not drift:
        return resampled(samples, fraction)
    spectrum = advanced(fft.fft(samples, fft.next_fast_len(len(samples)), axis=0), fraction)
    slopes = 2j * np.pi * fft.fftfreq(len(spectrum))[:, None]
    shifts = drift * (np.arange(len(spectrum)) - len(samples) / 2)[:, None]
    terms = 2 + sum(abs(drift) > limit for limit in (5e-6, 3e-5, 8e-5))
    series = [fft.ifft(spectrum * slopes**n, axis=0) * (shifts**n / math.factorial(n)) for n in range(terms)]
    return np.sum(series, axis=0)


def _slope(piece: Piece, sent: np.ndarray) -> np.ndarray:
    """How the fitted signal changes with time."""
    first = max(piece.steps[0] - 32, 0)
    near = sent[first : piece.steps[-1] + 32]
    size = fft.next_fast_len(len(near) + 64)
    slope = fft.ifft(fft.fft(near, size, axis=0) * (2j * np.pi * fft.fftfreq(size))[:, None, None], axis=0)
    slope, fitted = apply_gains(piece.gains, slope[piece.steps - first]), piece.received - piece.errors
    return slope - fitted * np.vdot(fitted, slope) / power(fitted).sum()  # a band off centre turns as it moves


def _correction(slope: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """The delay along `slope` to take out, and the errors' energy that this removes beyond chance."""
    energy = power(slope).sum() or 1
    later = -np.vdot(slope, errors).real / energy
    is_real = later**2 * energy > _BEYOND_CHANCE * power(errors).mean()
    return (later, later**2 * energy) if is_real else (_FOLLOWED * later, 0.0)


def _without_ringing(piece: Piece) -> Piece:
    """A signal that fills the band rings for ever when it is moved by part of a sample.

    What the margins cut off of that is left as a slowly changing tone at half the sample rate.
    """
    if len(piece.steps) < _FEWEST_FOR_RINGING:
        return piece
    tones = np.vander(piece.steps - piece.steps.mean(), 3) * (1 - 2 * (piece.steps % 2))[:, None]
    tones = np.linalg.qr(tones)[0]
    ringing = (tones @ (tones.T @ piece.errors[:, 0]))[:, None]
    if power(ringing).sum() < 3 * _BEYOND_CHANCE * power(piece.errors).mean(axis=0).sum():
        return piece
    return piece._replace(received=piece.received - ringing, errors=piece.errors - ringing)


def lag_of_gains(piece: Piece, lag: float, size: int) -> float:
    """What the subcarriers of a transform of that `size` show, for samples that were cut out at the rounded `lag`."""
    own = np.einsum("fmm->fm", piece.gains)
    neighbours = np.vdot(own[:-1], own[1:])
    if abs(neighbours) <= 0.5 * power(own).sum():  # too rough to show a delay
        return lag
    return round(lag) - float(np.angle(neighbours)) * size / (2 * np.pi)


class FlatAligner:
    """`step`, `block` and `margin` count samples. A block is read with a margin on either side."""

    step, block, margin = 1, 4096, 2048
    vectors = 1  # symbol vectors in a step
    sure_share = 0.0  # a match that explains less than this of what was received may be a likeness, and not the place

    def symbols(self, samples: np.ndarray) -> np.ndarray:
        """(steps, subcarriers, streams), from what was sent."""
        return samples[:, None]

    def pieces(
        self, sent: np.ndarray, received: SampleBuffer, columns: slice, start: int, timing: Alignment
    ) -> list[Piece]:
        """`sent` holds the user's symbols from sample `start` on."""
        first, steps = start + round(timing.lag), np.flatnonzero(sent.any(axis=(1, 2)))
        samples = rotate(received.read(first - self.margin, first + len(sent) + self.margin, columns), -timing.offset)
        heard = stretched(samples, timing.lag - round(timing.lag), timing.drift)[self.margin + steps, None]
        return list(map(_without_ringing, split(steps, sent[steps], heard, crowding(heard[:, 0], sent[steps, 0]))))

    def measure(
        self, piece: Piece, sent: Callable[[int, int], np.ndarray], tally: Tally, modulation: str
    ) -> Rated | None:
        """Add the piece to the tally. `sent` reads the block's samples. None means that it is too short."""
        count, carriers, size = piece.sent.shape
        # Subcarrier after subcarrier, so that each is a flat channel's window.
        symbols, heard = (each.swapaxes(0, 1).reshape(-1, size) for each in (piece.sent, piece.received))
        level = abs(symbols).max()
        symbols = symbols / level if level < 0.01 else symbols  # the tally would take them for silence
        streams = symbols.astype(np.complex64), (heard / abs(heard).max()).astype(np.complex64)
        bounds, active = (np.arange(carriers)[:, None] + [0, 1]) * count, np.ones((carriers, size), bool)
        figures = tally.add(*streams, None, bounds, active, modulation)
        return float(figures.measured.mean()), float(figures.qam.mean())

    def improved(self, piece: Piece, sent: np.ndarray, timing: Alignment) -> tuple[Alignment, bool]:
        """The timing that this piece shows, and whether the difference harms its figures."""
        slope, errors = _slope(piece, sent), power(piece.errors).sum()
        times = piece.steps - piece.steps.mean()
        later, gain = _correction(slope, piece.errors)
        faster, more = (
            _correction(slope * times[:, None, None], piece.errors) if len(times) >= _FEWEST_FOR_DRIFT else (0, 0)
        )
        if not (more or timing.drift):  # with a shared clock, nothing needs stretching
            faster = 0
        lag = timing.lag + float(np.clip(later - faster * (piece.steps.mean() - len(sent) / 2), -0.5, 0.5))
        drift = float(np.clip(timing.drift + faster, -MOST_DRIFT, MOST_DRIFT))
        return Alignment(lag, timing.offset + piece.turn, drift), bool(gain + more > MATTERS * errors)


class OfdmAligner(FlatAligner):
    """Each subcarrier's gain takes up a small delay, so nothing is resampled."""

    def __init__(self, grid: Numerology) -> None:
        self._grid, self.step, self.margin = grid, grid.symbol_length, grid.prefix_length + 1
        self.block, self.vectors = 64 * grid.symbol_length, grid.subcarriers

    def symbols(self, samples: np.ndarray) -> np.ndarray:
        symbols = demodulated(self._grid, samples)
        return symbols * (abs(symbols) > 1e-5 * abs(symbols).max())  # an empty subcarrier comes back as rounding

    def pieces(
        self, sent: np.ndarray, received: SampleBuffer, columns: slice, start: int, timing: Alignment
    ) -> list[Piece]:
        first, length, steps = start + round(timing.lag), len(sent) * self.step, np.flatnonzero(sent.any(axis=(1, 2)))
        samples = rotate(received.read(first - self.margin, first + length, columns), -timing.offset)
        few = steps[:_TRIED_SYMBOLS]
        regression = Regression(sent[few])

        def cut(advance: int, symbols: np.ndarray) -> np.ndarray:
            whole = samples[self.margin - advance :][:length].reshape(len(sent), self.step, -1)
            return demodulated(self._grid, whole[symbols].reshape(-1, samples.shape[1]), advance)

        def error(advance: int) -> float:
            heard = cut(advance, few)
            return float(power(heard - regression.fitted(heard)).sum())

        return split(steps, sent[steps], cut(best_advance(self._grid.prefix_length, error), steps), 1.0)

    def improved(self, piece: Piece, sent: np.ndarray, timing: Alignment) -> tuple[Alignment, bool]:
        lag = lag_of_gains(piece, timing.lag, self._grid.transform_size)
        leak = (np.pi * piece.turn) ** 2 / 3  # into the neighbouring subcarriers
        leaks = leak * power(piece.received).sum() > MATTERS * power(piece.errors).sum()
        is_late = abs(lag - timing.lag) > 1 + self.margin / 10
        return Alignment(lag, timing.offset + piece.turn / self.step), bool(leaks or is_late)
