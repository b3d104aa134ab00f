"""Emulates the air and the users on excerpts of the stream, which costs far less than on all of it."""

import numpy as np

from ...blocks.core.ports import Span, Updates
from ...blocks.core.timeline import Timeline
from ...blocks.kernels.silence import WAVEFORM_PAUSE, empty_rows, energy
from ...blocks.measure.by_setting import SettingFigures
from ...common.notices import Warn
from ...common.rounding import divide_up
from ..live.live_graph import LiveGraph
from ..live.setting_log import figures_by_setting

_FIRST_PROBED = 65536  # samples
_EXCERPT, _EXCERPT_SYMBOLS, _SAMPLED_EXCERPT = 4096, 28, 2**15
_AFTER_A_COMMAND = 3  # excerpts, which hold a whole window of the probe
_FADE = 64  # samples
_UNLIKE = 0.04  # of a waveform's mean power


class ExcerptProbe:
    """Takes the first 65,536 samples, then one excerpt in `every`, as one unbroken stream of its own.

    Silence is left out, so that the figures are those of the bursts. A sampled waveform keeps its own gaps.
    """

    def __init__(self, emulator: LiveGraph, every: int) -> None:
        self.emulator, self._every, self._timeline = emulator, every, Timeline()
        self._length = _EXCERPT_SYMBOLS * emulator.granule if emulator.plan.parts.waveform == "ofdm" else _EXCERPT
        self._is_sampled = emulator.plan.parts.waveform == "sampled"
        self._length = _SAMPLED_EXCERPT if self._is_sampled else self._length
        self._position = self._resumes_at = 0  # among the samples that are kept
        self._wanted_to = _FIRST_PROBED  # every excerpt that begins before this is probed
        self._last_sound = -WAVEFORM_PAUSE - 1  # the last sample that was not silent, from the next call's first
        self._energy = self._probed_energy = 0.0  # of a sampled waveform, whose load may vary

    def watch(self, start: int, symbols: np.ndarray, estimates: Updates | None) -> None:
        """Take whole OFDM symbols, which the station counts from `start`."""
        symbols, estimates = self._without_silence(start, symbols, estimates)
        at = first = self._position
        self._position += len(symbols)
        self._energy += energy(symbols) if self._is_sampled else 0
        if estimates is not None and not len(symbols):
            self._timeline.advance(Span(at, at), csi=estimates)
        while at < self._position:
            number = at // self._length
            end = min((number + 1) * self._length, self._position)
            due = None
            if estimates is not None:
                segments = self._timeline.advance(Span(at, end), csi=estimates if at == first else estimates[:0])
                due = segments.fresh("csi") if at == self._resumes_at else segments.held["csi"]
            if number * self._length < self._wanted_to or number % self._every == 0:
                shifted = None if due is None else due.at(due.index - at + self.emulator.samples)
                self.emulator.step(self._faded(symbols[at - first : end - first], at), shifted)
                self._probed_energy += energy(symbols[at - first : end - first]) if self._is_sampled else 0
                self._resumes_at = end
            at = end

    def note_setting(self, number: int) -> None:
        """It holds from the next symbols on. Those are probed at once, so that its row has a rate."""
        self._wanted_to = max(self._wanted_to, self._position + _AFTER_A_COMMAND * self._length)
        self._resumes_at = -1  # the estimate is given anew, which ends the probe's window
        if figures := self.by_setting():
            figures.begin(self.emulator.samples, number)

    def by_setting(self) -> SettingFigures | None:
        probe = self.emulator.plan.parts.roles.probe
        return figures_by_setting(probe.block if probe else None)

    def warnings(self) -> list[str]:
        if not self._probed_energy:
            return []
        excess = self._probed_energy / self.emulator.samples / (self._energy / self._position) - 1
        if abs(excess) < _UNLIKE:
            return []
        return [
            Warn.excerpts_unlike(
                f"the emulated rates are of excerpts with {abs(excess):.0%} {'more' if excess > 0 else 'less'} power "
                "than the whole waveform, so they may be as far off; run for longer, or lower --probe-every"
            )
        ]

    def _faded(self, symbols: np.ndarray, start: int) -> np.ndarray:
        """A waveform's excerpts would leak into the adjacent channels where they are joined."""
        if not self._is_sampled or self._every == 1:
            return symbols
        places = np.arange(start, start + len(symbols)) % self._length + 0.5
        distances = np.minimum(np.minimum(places, self._length - places), _FADE)
        return symbols * np.sin(np.pi / 2 / _FADE * distances, dtype=np.float32)[:, None] ** 2

    def _past_the_gaps(self, silent: np.ndarray, count: int) -> np.ndarray:
        """Those of these rows that come after enough silence for the probe to know a pause."""
        if not len(silent):
            self._last_sound = -1 if count else self._last_sound
            return silent
        sounds = np.append(self._last_sound, np.delete(np.arange(count), silent))
        self._last_sound = int(sounds[-1]) - count
        return silent[silent - sounds[sounds.searchsorted(silent) - 1] > WAVEFORM_PAUSE]

    def _without_silence(
        self, start: int, symbols: np.ndarray, estimates: Updates | None
    ) -> tuple[np.ndarray, Updates | None]:
        frame = self.emulator.granule
        frames = symbols.reshape(-1, frame * symbols.shape[1])
        silent = self._past_the_gaps(empty_rows(frames), len(frames)) if self._is_sampled else empty_rows(frames)
        if len(silent):
            symbols = np.delete(frames, silent, axis=0).reshape(-1, symbols.shape[1])
        if estimates:
            numbers = divide_up(estimates.index - start, frame)
            estimates = estimates.at(self._position + frame * (numbers - silent.searchsorted(numbers)))
        return symbols, estimates
