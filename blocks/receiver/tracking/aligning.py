"""Lines a block of one user's samples up with what was sent, and sees how well that worked."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.numerology import Numerology
from ...kernels.measure import shortest_window
from ...kernels.residuals import audible_steps
from ...kernels.retiming import retimed
from ...kernels.sync import rotate
from ...measure.tally import Tally
from ..synchronisation.sample_buffer import SampleBuffer
from ..synchronisation.signals import best_advance, demodulated, power
from .pieces import Piece, Regression, split

MATTERS = 0.005  # of the errors' power
_BEYOND_CHANCE = 6  # noise variances
_FOLLOWED = 0.3  # the share that is taken of a correction that may be chance
_FEWEST_FOR_DRIFT = 512  # samples
MOST_DRIFT = 2e-4
_FAINT = 0.01  # symbols below this are scaled up, or the tally would take some for silence
_TRIED_SYMBOLS = 24  # on which the start of the FFT is chosen

Rated = tuple[float, float]  # the measured and the qam rate


class Alignment(NamedTuple):
    lag: float  # a sample's index where it is received, less that where it is sent
    offset: float  # cycles a sample
    drift: float = 0.0  # what the lag gains with each sample; it is the lag in a block's middle


def _correction(overlap: float, energy: float, noise: float) -> tuple[float, float]:
    """The delay to take out along a slope of that `energy`, and the errors' energy that this removes beyond chance."""
    later = -overlap / (energy or 1)
    return (later, later**2 * energy) if later**2 * energy > _BEYOND_CHANCE * noise else (_FOLLOWED * later, 0.0)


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
    transform_size = 1  # samples that make the subcarriers
    oversampling = 1  # what was sent has zeros between its samples
    sure_share = 0.0  # a match that explains less than this of what was received may be a likeness, and not the place

    def symbols(self, samples: np.ndarray) -> np.ndarray:
        """(steps, subcarriers, streams), from what was sent."""
        return samples[:, None]

    def read(self, sent: SampleBuffer, start: int, stop: int, columns: slice) -> np.ndarray:
        """The symbols in these samples."""
        return self.symbols((sent.singles if self.step == 1 else sent.read)(start, stop, columns))

    def pieces(
        self, sent: np.ndarray, received: SampleBuffer, columns: slice, start: int, timing: Alignment
    ) -> list[Piece]:
        """`sent` holds the user's symbols from sample `start` on."""
        first, fraction = start + round(timing.lag), timing.lag - round(timing.lag)
        samples = received.singles(first - self.margin, first + len(sent) + self.margin, columns)
        heard, steps = (
            retimed(samples, self.margin, timing.offset, fraction, timing.drift)[:, None],
            audible_steps(sent),
        )
        if len(steps) < len(sent):
            sent, heard = sent.take(steps, axis=0), heard.take(steps, axis=0)
        return split(steps, sent, heard)

    def parts(self, piece: Piece, is_hit: np.ndarray | None) -> list[Piece]:
        """To measure. The steps that interference hits go by themselves, or it would count as steady noise."""
        if is_hit is None:
            return [piece]
        fewest = shortest_window([piece.sent.shape[2]])
        is_hit[np.flatnonzero(~is_hit)[: max(fewest - is_hit.sum(), 0)]] = True
        if (~is_hit).sum() < fewest:
            return [piece]
        return [
            piece._replace(
                steps=piece.steps[own], sent=piece.sent[own], received=piece.received[own], errors=piece.errors[own]
            )
            for own in (is_hit, ~is_hit)
        ]

    def measure(
        self, piece: Piece, sent: Callable[[int, int], np.ndarray], tally: Tally, modulation: str
    ) -> Rated | None:
        """Add the piece to the tally. `sent` reads the block's samples. None means that it is too short."""
        count, carriers, size = piece.sent.shape
        # Subcarrier after subcarrier, so that each is a flat channel's window.
        symbols, heard = (each.swapaxes(0, 1).reshape(-1, size) for each in (piece.sent, piece.received))
        if abs(symbols[0, 0]) < _FAINT and (level := abs(symbols).max()) < _FAINT:
            symbols = symbols / level
        if carriers == 1:
            tally.add_alone(symbols, heard, modulation)
        else:
            streams = symbols.astype(np.complex64), (heard / abs(heard).max()).astype(np.complex64)
            bounds, active = (np.arange(carriers)[:, None] + [0, 1]) * count, np.ones((carriers, size), bool)
            tally.add(*streams, None, bounds, active, modulation)
        return float(tally.latest.measured[0]), float(tally.latest.qam[0])

    def improved(self, piece: Piece, sent: np.ndarray, timing: Alignment) -> tuple[Alignment, bool]:
        """The timing that this piece shows, and whether the difference harms its figures."""
        (overlap, energy, trend, spread, middle), errors = piece.slope_sums, piece.error_energy
        later, gain = _correction(overlap, energy, noise := errors / piece.errors.size)
        faster, more = _correction(trend, spread, noise) if len(piece.steps) >= _FEWEST_FOR_DRIFT else (0, 0)
        if not (more or timing.drift):  # with a shared clock, nothing needs stretching
            faster = 0
        lag = timing.lag + min(max(later - faster * (middle - len(sent) / 2), -0.5), 0.5)
        drift = min(max(timing.drift + faster, -MOST_DRIFT), MOST_DRIFT)
        return Alignment(lag, timing.offset + piece.turn, drift), bool(gain + more > MATTERS * errors)


class OfdmAligner(FlatAligner):
    """Each subcarrier's gain takes up a small delay, so nothing is resampled."""

    def __init__(self, grid: Numerology) -> None:
        self._grid, self.step, self.margin = grid, grid.symbol_length, grid.prefix_length + 1
        self.block, self.vectors, self.transform_size = 64 * grid.symbol_length, grid.subcarriers, grid.transform_size

    def symbols(self, samples: np.ndarray) -> np.ndarray:
        symbols = demodulated(self._grid, samples)
        return symbols * (abs(symbols) > 1e-5 * abs(symbols).max())  # an empty subcarrier comes back as rounding

    def pieces(
        self, sent: np.ndarray, received: SampleBuffer, columns: slice, start: int, timing: Alignment
    ) -> list[Piece]:
        first, length, steps = start + round(timing.lag), len(sent) * self.step, audible_steps(sent)
        samples = rotate(received.read(first - self.margin, first + length, columns), -timing.offset)
        few = steps[:_TRIED_SYMBOLS]
        regression = Regression(sent[few])

        def cut(advance: int, symbols: np.ndarray) -> np.ndarray:
            whole = samples[self.margin - advance :][:length].reshape(len(sent), self.step, -1)
            return demodulated(self._grid, whole[symbols].reshape(-1, samples.shape[1]), advance)

        def error(advance: int) -> float:
            heard = cut(advance, few)
            return float(power(heard - regression.fitted(heard)).sum())

        advance = best_advance(self._grid.prefix_length, error)
        return [piece._replace(advance=advance) for piece in split(steps, sent[steps], cut(advance, steps), 1.0)]

    def improved(self, piece: Piece, sent: np.ndarray, timing: Alignment) -> tuple[Alignment, bool]:
        lag = lag_of_gains(piece, timing.lag, self.transform_size)
        leak = (np.pi * piece.turn) ** 2 / 3  # into the neighbouring subcarriers
        leaks = leak * power(piece.received).sum() > MATTERS * piece.error_energy
        is_late = abs(lag - timing.lag) > 1 + self.margin / 10
        return Alignment(lag, timing.offset + piece.turn / self.step), bool(leaks or is_late)
