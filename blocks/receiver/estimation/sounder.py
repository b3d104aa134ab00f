"""The channel of some receivers, from rough matches of a known waveform."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....common.notices import Warn
from ...core.numerology import Numerology
from ...kernels.sync import rotate
from ...parameters import MAX_OFFSET
from ..synchronisation.sample_buffer import SampleBuffer
from ..synchronisation.search import Match, Template
from ..synchronisation.signals import EXACT, best_advance, clipped_share, power, resampled, restretched
from ..synchronisation.timing import Timer
from ..synchronisation.wide_search import WideSearch
from .frame import Frame
from .least_squares import Fit
from .models import Model, model_of
from .spoilers import after_preamble, offset_text, spoiler

_QUIET = 32  # samples over which the noise before the pilots is measured
_MOST_STEPS, _LONGEST_STEP, _LAST_STEP = 12, 0.15, 0.03  # of the offset; in turns over all that is known
_SAME_NOISE = 0.15  # a logarithm; or four standard deviations, if that is more


class Habit(NamedTuple):
    """What took a search to find, and holds for the next frames as long as their fits leave the same noise."""

    advance: int
    taps: list[int]  # for each model
    noise: float
    growth: np.ndarray  # of each receiver's error, by the doubt about the offset
    age: int = 0


class _Turn(NamedTuple):
    """What the fit of one model shows of an error in the offset."""

    slope: float  # of the logarithm of the likelihood
    bend: float
    taps: int
    noise: float  # of all receivers together
    signal: float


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
    habit: Habit
    lead_snr: float  # of what was searched for
    dc: np.ndarray | float = 0.0  # of each receiver: the offset that was taken off its samples


@lru_cache(maxsize=8)
def _time_powers(length: int) -> np.ndarray:
    """(length, 3, 1): 1, t and t², where t counts radians from the middle, at an offset of one cycle a sample."""
    return np.vander(2 * np.pi * (np.arange(length) - (length - 1) / 2), 3, increasing=True)[:, :, None]


class Sounder:
    """`pilots` give the channel. A `preamble` before them is what is searched for; without one, they are."""

    def __init__(
        self, pilots: np.ndarray, preamble: np.ndarray | None, grid: Numerology | None, max_offset: float, margin: int
    ) -> None:
        """`margin` is how many samples on either side help with a delay that is no whole number."""
        self.grid, self.model = grid, model_of(pilots, grid)
        searched = pilots if preamble is None else preamble
        self._is_thorough = preamble is None and grid is None
        self.template = Template(searched, max_offset, may_narrow=True)
        self.margin = margin + (grid.prefix_length if grid else 0)
        self.wide_search = WideSearch(
            searched, 2 * grid.symbol_length if grid and preamble is None else len(searched) * (preamble is not None)
        )
        self.has_preamble = preamble is not None
        # Each model, and where its waveform begins.
        self._models: list[tuple[Model, int]] = [(self.model, self.margin)]
        if preamble is not None:
            self._models = [(model_of(preamble, grid), self.margin), (self.model, self.margin + len(preamble))]
        self.length = self._models[-1][1] - self.margin + len(pilots)
        # From a match to the last sample that is read; refining may move it.
        self.look_ahead = self.length + self.margin + 32 + len(searched) * self._is_thorough
        self._middle = self._models[-1][1] + (len(pilots) - 1) / 2

    @staticmethod
    @lru_cache(maxsize=2)
    def of_frame(frame: Frame, max_offset: float, margin: int) -> "Sounder":
        """The blocks of one link share it, as it keeps nothing of a stream."""
        return Sounder(frame.antenna_pilots, frame.sequences, frame.grid, max_offset, margin)

    def timer(self, buffer: SampleBuffer, columns: slice) -> Timer:
        return Timer(self.template, buffer, columns, self.margin, self._is_thorough)

    def sound(self, buffer: SampleBuffer, columns: slice, matches: list[Match], drift: float = 0.0) -> Sounded:
        """With each sample, the waveform comes later by the `drift`."""
        verdict = self.timer(buffer, columns).best(matches)
        samples, raw = self._aligned(buffer, columns, verdict.match, drift)
        advance = self._advance(samples)
        turns = self._turns(samples, advance, [None] * len(self._models))
        more, spread, turns = self._offset(samples, advance, turns)
        unused, more, spread = (0.0, more, spread) if self._has_offset(verdict.match) else (more, 0.0, 0.0)
        window = self._window(samples, advance, more)
        fit, growth = self.model.fit(window, advance), np.full(samples.shape[1], 1 + verdict.doubt)
        if spread:  # an error in the offset turns each transmitter's phase by when it sends
            turned = self.model.fit(self._window(samples, advance, more + spread), advance, len(fit.taps))
            growth += power(turned.response - fit.response).mean(axis=(0, 2)) / fit.error
        match = verdict.match._replace(offset=verdict.match.offset + more)
        causes = self._causes(window, advance, fit, match.offset, unused, turns)
        taps = [each.taps for each in turns[:-1]] + [len(fit.taps)]
        habit = Habit(advance, taps, float(fit.noise.sum()), growth)
        doubts = self._doubts(buffer, columns, match.lag, fit, raw, causes, growth, verdict.is_open)
        return self._sounded(match, spread, fit, raw, doubts, habit, turns[0])

    def sound_again(
        self, buffer: SampleBuffer, columns: slice, match: Match, last: Sounded, drift: float
    ) -> Sounded | None:
        """For a `match` with an exact delay, by the `last` frame's habit. None if that no longer holds."""
        habit, tolerance = last.habit, max(_SAME_NOISE, 4 / math.sqrt(self.model.solver.rows))
        samples, raw = self._aligned(buffer, columns, match, drift)
        more, spread, turns = 0.0, 0.0, self._turns(samples, habit.advance, habit.taps)
        if self._has_offset(match):
            more, spread, turns = self._offset(samples, habit.advance, turns)
        fit = self.model.fit(self._window(samples, habit.advance, more), habit.advance)
        if abs(math.log(fit.noise.sum() / habit.noise)) > tolerance or len(fit.taps) > 2 * habit.taps[-1] + 8:
            return None
        match, habit = match._replace(offset=match.offset + more), habit._replace(age=habit.age + 1)
        return self._sounded(match, spread, fit, raw, last.doubts, habit, turns[0])

    def _has_offset(self, match: Match) -> bool:
        return bool(self.template.max_offset or match.offset)

    def _aligned(
        self, buffer: SampleBuffer, columns: slice, match: Match, drift: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """All that is known and its margins, without the delay and the offset; and the known part as it came."""
        raw = buffer.read(match.lag - self.margin, match.lag + self.length + self.margin, columns)
        steady, known = rotate(raw, -match.offset, self._middle), raw[self.margin : -self.margin]
        if not drift:
            return resampled(steady, match.fraction), known
        first = match.fraction - drift * (self.margin + self.template.length / 2)  # the delay is that amid the match
        return restretched(steady, first, 1 + drift, len(raw)), known

    def _window(self, samples: np.ndarray, advance: int, offset: float) -> np.ndarray:
        start = self._models[-1][1]
        return rotate(self.model.window(samples, start, advance), -offset, self._middle - start + advance)

    def _sounded(
        self, match: Match, spread: float, fit: Fit, raw: np.ndarray, doubts: list[str], habit: Habit, lead: _Turn
    ) -> Sounded:
        response, snr = self.model.on_all_subcarriers(fit.response), fit.signal / fit.noise
        clipped = clipped_share(raw) * (snr < 1 / EXACT)  # with no noise, values may well repeat
        error, lead_snr = fit.error * habit.growth, lead.signal / lead.noise
        return Sounded(*match, spread, habit.advance, response, error, snr, clipped, doubts, habit, lead_snr)

    def _doubts(
        self,
        buffer: SampleBuffer,
        columns: slice,
        start: int,
        fit: Fit,
        raw: np.ndarray,
        causes: list[str],
        growth: np.ndarray,
        is_open: bool,
    ) -> list[str]:
        doubts = [*causes] or self._misfit(buffer, columns, start, fit, raw)
        if is_open:
            doubts.append(
                Warn.pilots_ambiguous(
                    "the pilots fit nearly as well at another delay or carrier offset, which would give another "
                    "channel; scramble them with a random sequence, so that they do not resemble their own shifts"
                )
            )
        elif fit.error @ growth > 3 * fit.error.sum() and not causes:
            doubts.append(
                Warn.offset_uncertain(
                    "these pilots leave the carrier offset so uncertain that it causes most of the error; send each "
                    "transmitter's pilots at once or more than once, or with a shared clock "
                    f"set {MAX_OFFSET.label} to 0"
                )
            )
        return doubts

    def _advance(self, samples: np.ndarray) -> int:
        model, start = self._models[-1]

        def noise(advance: int) -> float:
            correlations, energy = model.observe(model.window(samples, start, advance), advance, model.solver.most_taps)
            return model.solver.left(model.solver.whitened(correlations), energy, len(correlations))[0].sum()

        return best_advance(model.most_advance, noise) if model.most_advance else 0

    def _turns(self, samples: np.ndarray, advance: int, taps: Sequence[int | None]) -> list[_Turn]:
        """The fits of the samples, and of the samples times their time and its square, give two derivatives."""
        turns, width = [], samples.shape[1]
        for (model, start), count in zip(self._models, taps, strict=True):
            terms = _time_powers(model.length) * model.window(samples, start, advance)[:, None]
            solver = model.solver
            correlations, energy = model.observe(terms.reshape(model.length, -1), advance, count or solver.most_taps)
            whitened = solver.whitened(correlations)
            noise, count = solver.left(whitened[:, :, :width], energy[:width], count)
            columns = whitened[:count].reshape(-1, 3, width).swapaxes(0, 1) * noise**-0.5
            gram = (columns := columns.reshape(3, -1)).conj() @ columns.T
            slope, bend, left = 2 * gram[0, 1].imag, 2 * (gram[0, 2].real - gram[1, 1].real), sum(noise.tolist())
            turns.append(_Turn(slope, bend, count, left, max(sum(energy[:width].tolist()) / solver.rows - left, 0)))
        return turns

    def _offset(self, samples: np.ndarray, advance: int, turns: list[_Turn]) -> tuple[float, float, list[_Turn]]:
        """What is left of the offset by all that is known, and the standard deviation of that, by Newton's method."""
        more, longest, known = 0.0, _LONGEST_STEP / self.length, 3 / (self.template.max_offset or 0.5) ** 2
        for _ in range(_MOST_STEPS):
            sharpness = max(sum(each.bend for each in turns), 0) + known
            step = min(max(sum(each.slope for each in turns) / sharpness, -longest), longest)
            more += step
            if abs(step) < _LAST_STEP / self.length:
                break
            turns = self._turns(rotate(samples, -more, self._middle), advance, [each.taps for each in turns])
        return more, 1 / math.sqrt(sharpness), turns

    def _causes(
        self, window: np.ndarray, advance: int, fit: Fit, offset: float, unused: float, turns: list[_Turn]
    ) -> list[str]:
        """Of what the fit leaves, other than noise. An `unused` offset was found, but not taken out."""
        if fit.noise.sum() <= EXACT * fit.signal.sum():
            return []
        if unused and 1.5 * self.model.fit(rotate(window, -unused), advance).noise.sum() < fit.noise.sum():
            return [offset_text(unused, 0)]
        tones = self.model.seen(np.exp(np.outer(np.arange(len(window)), [0, -2j * np.pi * offset])), advance)
        cause = spoiler(self.model.seen(window, advance), self.model.fitted(fit, advance), tones)
        if self.has_preamble:
            cause = cause or after_preamble((turns[0].signal, turns[0].noise), fit)
        return [cause] if cause else []

    def _misfit(self, buffer: SampleBuffer, columns: slice, start: int, fit: Fit, raw: np.ndarray) -> list[str]:
        """Where it was quiet before the pilots, noise cannot be why the fit leaves much."""
        count, left = min(start - buffer.first, self.margin) // _QUIET, 1 / (1 + fit.signal.sum() / fit.noise.sum())
        if count < 1 or left < 0.03:
            return []
        floor = power(buffer.read(start - count * _QUIET, start, columns)).reshape(count, -1).mean(axis=1).min()
        if not 0 < 10 * floor < left * power(raw).mean():
            return []
        cause = (
            "the channel outlasts the prefix"
            if self.grid
            else "the channel is not flat (see --waveform ofdm and sampled)"
        )
        return [
            Warn.pilots_misfit(
                f"the pilots leave {left:.0%} of the power unexplained, far more than the noise before them: {cause}, "
                "the sample clocks differ by much, the transmitters do not share clock and time, or they distort"
            )
        ]
