"""Lines a sampled waveform up with what was sent.

Short transforms stand in for OFDM symbols, to follow the carrier and the clock, and to see where the link changes.
They would count some of a response's spread as noise, so the rate is measured on the samples themselves.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from ...kernels.retiming import retimed
from ...kernels.sync import rotate
from ...measure.band_rate import measure_band
from ...measure.tally import Tally
from ..synchronisation.sample_buffer import SampleBuffer
from ..synchronisation.signals import power
from .aligning import MATTERS, MOST_DRIFT, Alignment, FlatAligner, Rated, lag_of_gains
from .pieces import Piece, split

_SHORTEST_STEP, _FEWEST_BINS, _STEPS = 128, 32, 256
_LARGEST_TURN = 0.01  # cycles a step


class BandAligner(FlatAligner):
    """For a band of that `share` of the sent rate. Oversampled, zeros lie between the sent samples."""

    sure_share = 0.5  # a cellular waveform repeats its pilots in every frame

    def __init__(self, share: float, oversampling: int) -> None:
        self._share, self.oversampling = share, oversampling
        size = max(2 ** math.ceil(math.log2(_FEWEST_BINS / share)), _SHORTEST_STEP)
        count = min(round(size * share), size)
        self.step, self.vectors, self.block = size * oversampling, size, _STEPS * size * oversampling
        self._bins, self.transform_size = np.arange(count) - count // 2, self.step
        self._window = np.sin(np.pi * (np.arange(self.step) + 0.5) / self.step)[:, None] / self.step**0.5

    def symbols(self, samples: np.ndarray) -> np.ndarray:
        frames = samples.reshape(-1, self.step, samples.shape[1])
        return fft.fft(frames * self._window, axis=1, overwrite_x=True)[:, self._bins]

    def pieces(
        self, sent: np.ndarray, received: SampleBuffer, columns: slice, start: int, timing: Alignment
    ) -> list[Piece]:
        first, length, energies = start + round(timing.lag), len(sent) * self.step, power(sent).sum(axis=(1, 2))
        samples, steps = (
            received.read(first - self.margin, first + length + self.margin, columns),
            energies.nonzero()[0],
        )
        if timing.drift:
            heard = retimed(samples, self.margin, timing.offset, 0, timing.drift).astype(complex, order="C")
        else:
            heard = rotate(samples[self.margin :][:length], -timing.offset)
        # A waveform's power comes and goes, and so does its distortion. That must not pass for a change of the link.
        crowding = len(steps) * (energies**2).sum() / energies.sum() ** 2
        return [
            piece._replace(samples=heard) for piece in split(steps, sent[steps], self.symbols(heard)[steps], crowding)
        ]

    def parts(self, piece: Piece, is_hit: np.ndarray | None) -> list[Piece]:
        """An equaliser takes many samples on end, so interference counts as steady noise."""
        return [piece]

    def measure(
        self, piece: Piece, sent: Callable[[int, int], np.ndarray], tally: Tally, modulation: str
    ) -> Rated | None:
        assert piece.samples is not None
        start, stop = (piece.steps[0] + 1) * self.step, piece.steps[-1] * self.step  # a change lies within a step
        if stop <= start:
            return None
        heard = piece.samples[start:stop] * self._phases(piece, start, stop)[:, None]
        if not (found := measure_band(sent(start, stop)[:: self.oversampling], heard, None, self._share)):
            return None
        return float(tally.add_bands([found], np.ones(heard.shape[1], bool)).measured[0]), math.nan

    def _phases(self, piece: Piece, start: int, stop: int) -> np.ndarray:
        """What the piece's steps were turned by, for each of these samples."""
        assert piece.samples is not None
        times = (np.arange(start, stop) + 0.5) / self.step - 0.5
        ramp = np.outer(piece.steps - piece.steps.mean(), self._bins)[:, :, None]
        raw = self.symbols(piece.samples)[piece.steps] * np.exp(-1j * piece.stretch * ramp)
        wander = np.einsum("tfm,tfm->t", piece.received, raw.conj()) * np.exp(2j * np.pi * piece.turn * piece.steps)
        return np.exp(1j * (np.angle(np.interp(times, piece.steps, wander)) - 2 * np.pi * piece.turn * times))

    def improved(self, piece: Piece, sent: np.ndarray, timing: Alignment) -> tuple[Alignment, bool]:
        lag, faster = lag_of_gains(piece, timing.lag, self.step), -piece.stretch / (2 * np.pi)
        smear = (piece.stretch * np.ptp(piece.steps) * len(self._bins) / 12) ** 2  # the mean square of its phase
        is_smeared = smear * power(piece.received).sum() > MATTERS * piece.error_energy
        drift = float(np.clip(timing.drift + faster * is_smeared, -MOST_DRIFT, MOST_DRIFT))
        is_off = drift != timing.drift or abs(lag - timing.lag) > self.step / 32 or abs(piece.turn) > _LARGEST_TURN
        return Alignment(lag, timing.offset + piece.turn / self.step, drift), bool(is_off)
