"""The channel of some receivers, from rough matches of a known waveform."""

import math
from typing import NamedTuple

import numpy as np

from ....common.advice import if_offered
from ....common.notices import Warn
from ...core.numerology import Numerology
from ...kernels.sync import rotate
from ..synchronisation.sample_buffer import SampleBuffer
from ..synchronisation.search import Match, Template
from ..synchronisation.signals import EXACT, best_advance, climb, clipped_share, power, resampled
from ..synchronisation.timing import Timer
from .frame import Frame
from .least_squares import Fit
from .models import Model, model_of

_QUIET = 32  # samples over which the noise before the pilots is measured


class Sounded(NamedTuple):
    """What some receivers with one clock found."""

    start: int  # with `fraction`, where the known waveform begins; under OFDM, its strongest path
    fraction: float
    offset: float  # cycles a sample
    offset_spread: float  # its standard deviation
    advance: int  # under OFDM, how many samples early the symbols are best cut out
    response: np.ndarray  # (subcarriers, receivers, transmitters), at that delay, and in the middle of the pilots
    error: np.ndarray  # of each receiver: the variance of an entry
    snr: np.ndarray  # of each receiver: all transmitters together, over what the fit leaves
    clipped: np.ndarray  # of each receiver: a share of its values
    doubts: list[str]
    dc: np.ndarray | float = 0.0  # of each receiver: the offset that was taken off its samples


class Sounder:
    """`pilots` give the channel. A `preamble` before them is what is searched for; without one, they are."""

    def __init__(
        self, pilots: np.ndarray, preamble: np.ndarray | None, grid: Numerology | None, max_offset: float, margin: int
    ) -> None:
        """`margin` is how many samples on either side help with a delay that is no whole number."""
        self.grid, self.model = grid, model_of(pilots, grid)
        searched = pilots if preamble is None else preamble
        self._is_thorough = preamble is None and grid is None
        self.template, self.margin = Template(searched, max_offset), margin + (grid.prefix_length if grid else 0)
        # Each model, and where its waveform begins.
        self._models: list[tuple[Model, int]] = [(self.model, self.margin)]
        if preamble is not None:
            self._models = [(model_of(preamble, grid), self.margin), (self.model, self.margin + len(preamble))]
        self.length = self._models[-1][1] - self.margin + len(pilots)
        # From a match to the last sample that is read; refining may move it.
        self.look_ahead = self.length + self.margin + 32 + len(searched) * self._is_thorough
        self._middle = self._models[-1][1] + (len(pilots) - 1) / 2

    @staticmethod
    def of_frame(frame: Frame, max_offset: float, margin: int) -> "Sounder":
        return Sounder(frame.antenna_pilots, frame.sequences, frame.grid, max_offset, margin)

    def sound(self, buffer: SampleBuffer, columns: slice, matches: list[Match]) -> Sounded:
        match, doubt, is_open = Timer(self.template, buffer, columns, self.margin, self._is_thorough).best(matches)
        samples = buffer.read(match.lag - self.margin, match.lag + self.length + self.margin, columns)
        samples = resampled(rotate(samples, -match.offset, self._middle), match.fraction)
        model, start = self._models[-1]
        most = model.solver.most_taps
        advance = best_advance(model.most_advance, lambda each: model.fit(samples, start, each, most).noise.sum())
        more, spread = self._offset(samples, advance) if self.template.max_offset else (0.0, 0.0)
        fit = model.fit(rotate(samples, -more, self._middle), start, advance)
        error = fit.error * (1 + doubt)
        if spread:  # an error in the offset turns each transmitter's phase by when it sends
            turned = model.fit(rotate(samples, -more - spread, self._middle), start, advance, fit.taps)
            error = error + power(turned.response - fit.response).mean(axis=(0, 2))
        response = model.on_all_subcarriers(fit.response)
        raw = buffer.read(match.lag, match.lag + self.length, columns)
        clipped = clipped_share(raw) * (fit.noise > EXACT * fit.signal)  # with no noise, values may well repeat
        doubts = self._misfit(buffer, columns, match.lag, fit, raw)
        if is_open:
            doubts.append(
                Warn.pilots_ambiguous(
                    "the pilots fit nearly as well at another delay or carrier offset, which would give another "
                    "channel; scramble them with a random sequence, so that they do not resemble their own shifts"
                )
            )
        elif error.sum() > 3 * fit.error.sum():
            doubts.append(
                Warn.offset_uncertain(
                    "these pilots leave the carrier offset so uncertain that it causes most of the error; send each "
                    "transmitter's pilots at once or more than once, or with a shared clock give "
                    + if_offered("--max-offset 0", "max_offset 0")
                )
            )
        snr = fit.signal / fit.noise
        return Sounded(
            match.lag, match.fraction, match.offset + more, spread, advance, response, error, snr, clipped, doubts
        )

    def _offset(self, samples: np.ndarray, advance: int) -> tuple[float, float]:
        """What is left of the offset by all that is known, and the standard deviation of that."""
        fits = [model.fit(samples, start, advance) for model, start in self._models]

        def log_likelihood(cycles: float) -> float:
            turned = rotate(samples, -cycles, self._middle)
            pairs = zip(self._models, fits, strict=True)
            return sum((model.explained(turned, at, advance, fit.taps) / fit.noise).sum() for (model, at), fit in pairs)

        more, sharpness = climb(log_likelihood, 0.0, 0.1 / self.length)
        return more, 1 / math.sqrt(sharpness + 3 / self.template.max_offset**2)

    def _misfit(self, buffer: SampleBuffer, columns: slice, start: int, fit: Fit, raw: np.ndarray) -> list[str]:
        """Where it was quiet before the pilots, noise cannot be why the fit leaves much."""
        count = min(start - buffer.first, self.margin) // _QUIET
        if count < 1:
            return []
        floor = power(buffer.read(start - count * _QUIET, start, columns)).reshape(count, -1).mean(axis=1).min()
        left = fit.noise.sum() / (fit.noise + fit.signal).sum()
        if left < 0.03 or not 0 < 10 * floor < left * power(raw).mean():
            return []
        cause = (
            "the channel outlasts the prefix"
            if self.grid
            else "the channel is not flat (see --waveform ofdm and sampled)"
        )
        return [
            Warn.pilots_misfit(
                f"the pilots leave {left:.0%} of the power unexplained, far more than the noise before them: {cause}, "
                "the transmitters do not share clock and time, or they distort"
            )
        ]
