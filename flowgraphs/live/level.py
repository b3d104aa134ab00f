"""The level of a user's symbols, which the DACs need at an RMS of 1."""

import math
import time
from collections.abc import Callable

import numpy as np

from ...blocks.io.symbol_source import LevelMeter
from ...blocks.kernels.silence import empty_rows, energy
from ...common.notices import Warn
from ...common.rounding import round_up
from .bursts import Bursts

LOOK_AHEAD = 4096  # samples from which `auto` takes a burst's level
_PATIENCE_S = 0.05  # how long it waits for them
_PAUSE = 32  # silent samples that part two bursts with no tags
_WINDOW = 8192  # samples over which a running stream's level is checked
_CLOSE_DB, _FAR_DB = 1.0, 3.0
_FAINT, _LONG = 0.2, 256  # a held level is warned of once so many windows on end are below this share of it
_SPARSE = 7  # the check of a stated level reads one sample in so many, where there are plenty


class StatedLevel:
    """Scales by a given level, and warns if the symbols have another."""

    looks_at_edges = False

    def __init__(self, level: float) -> None:
        self.level = level
        self.measured: float | None = None
        self._meter, self._wrong = LevelMeter(), 0.0

    def admit(self, at: int, count: int, peek: Callable[[int], np.ndarray]) -> int:
        """How many of the next `count` samples may go on now, at one level."""
        return count

    def restart(self) -> None:
        """Indices count from 0 again."""

    def scale(self, symbols: np.ndarray) -> np.ndarray:
        self._watch(symbols)
        return symbols if self.level == 1 else symbols * np.float32(1 / self.level)

    def _watch(self, symbols: np.ndarray) -> None:
        if len(symbols) >= 512:  # the usual case, at a fraction of the cost
            rms = math.sqrt(energy(symbols) / symbols.size)
            if 0.9 * self.level < rms < 1.1 * self.level:
                self.measured = rms
                return
        if self._meter.samples >= _WINDOW:
            self._meter = LevelMeter()
        # Until a level is known, a faint stream must not pass for silence.
        self._meter.add(symbols[::_SPARSE] if len(symbols) > 2048 else symbols, self.measured or 0)
        if self._meter.samples < (512 if self.measured else 16):
            return
        self.measured = self._meter.rms
        if self._meter.differs_from(self.level, _CLOSE_DB):
            self._wrong = self._meter.rms or 0

    def warnings(self) -> list[str]:
        if not self._wrong:
            return []
        harm = "clip" if self._wrong > self.level else "use too few of their levels"
        return [
            Warn.input_level(
                f"the input's RMS was measured at {self._wrong:.3g}, but the input level is {self.level:g}, so the "
                f"DACs {harm}; set input_level (--input-level) to that RMS, or to auto"
            )
        ]


class AutoLevel(StatedLevel):
    """Measures the start of each burst before it is sent, and holds that level to the burst's end.

    Without tags, a pause parts two bursts. A stream with neither is followed window by window, once it is 3 dB off.
    """

    looks_at_edges = True

    def __init__(self, bursts: Bursts, frame: int) -> None:
        super().__init__(1.0)
        self._bursts, self._frame, self._pause = bursts, frame, max(_PAUSE, frame)
        self._is_due, self._is_bursty = True, False
        self._decided_at, self._silent_run, self._in_window = -1, 0, 0
        self._waiting_since: float | None = None

    def admit(self, at: int, count: int, peek: Callable[[int], np.ndarray]) -> int:
        is_tagged = self._bursts.covers(at)
        self._is_due |= self._bursts.is_edge(at) and at != self._decided_at
        if self._is_due:
            silence = leading(empty_rows(peek(count), self.measured or 0))
            self._is_bursty |= silence >= self._pause
            if silence == count or silence >= self._frame:
                return count if silence == count else silence // self._frame * self._frame
            if not self._decide(at, peek, is_tagged):
                return 0
        if is_tagged:
            self._is_bursty, self._silent_run = True, 0
            return count
        if not self._is_bursty:
            count = min(count, round_up(_WINDOW - self._in_window, self._frame))
        return self._up_to_a_pause(peek(count))

    def restart(self) -> None:
        self._is_due, self._decided_at, self._waiting_since = True, -1, None

    def _decide(self, at: int, peek: Callable[[int], np.ndarray], is_tagged: bool) -> bool:
        wanted = int(min(self._bursts.next_edge(at) - at, max(LOOK_AHEAD, self._frame)))
        ahead = peek(wanted)
        has_ended = not is_tagged and (end := self._end_of_pause(ahead, 0)[0]) is not None
        self._waiting_since = self._waiting_since or time.monotonic()
        if len(ahead) < wanted and not has_ended and time.monotonic() < self._waiting_since + _PATIENCE_S:
            return False
        meter = LevelMeter()
        meter.add(ahead[:end] if has_ended else ahead, self.measured or 0)
        if meter.rms and (not self.measured or meter.differs_from(self.level, _CLOSE_DB)):
            self.level = self.measured = meter.rms
        self._is_due, self._decided_at, self._waiting_since = False, at, None
        self._meter, self._silent_run, self._in_window = LevelMeter(), 0, 0
        return True

    def _up_to_a_pause(self, symbols: np.ndarray) -> int:
        end, self._silent_run = self._end_of_pause(symbols, self._silent_run)
        if end is None:
            return len(symbols)
        self._is_due = self._is_bursty = True
        return min(round_up(end, self._frame), len(symbols))

    def _end_of_pause(self, symbols: np.ndarray, run: int) -> tuple[int | None, int]:
        """After how many samples a pause is complete, given a silent `run` before them; and the run at their end."""
        if not len(silent := empty_rows(symbols, self.measured or 0)):
            return None, 0
        loud = np.setdiff1d(np.arange(len(symbols)), silent, assume_unique=True)
        bounds = np.concatenate([[-1 - run], loud, [len(symbols)]])
        runs = np.diff(bounds) - 1
        if (runs >= self._pause).any():
            return max(int(bounds[(runs >= self._pause).argmax()]) + 1 + self._pause, 1), 0
        return None, int(runs[-1])

    def scale(self, symbols: np.ndarray) -> np.ndarray:
        scaled = symbols * np.float32(1 / self.level)
        if not self._is_due:
            self._follow(symbols)
        return scaled

    def _follow(self, symbols: np.ndarray) -> None:
        self._meter.add(symbols, self.level)
        self._in_window += len(symbols)
        if self._in_window < _WINDOW:
            return
        if rms := self._meter.rms:
            self._judge_window(rms)
        self._meter, self._in_window = LevelMeter(), 0

    def _judge_window(self, rms: float) -> None:
        if self._meter.differs_from(self.level, _FAR_DB):
            if self._is_bursty:
                self._wrong = rms / self.level
            else:
                self.level = self.measured = rms

    def warnings(self) -> list[str]:
        if not self._wrong:
            return []
        return [
            Warn.level_held(
                f"a burst's RMS went to {self._wrong:.3g} times that of its start, and input_level auto held its level"
            )
        ]


class HeldLevel(AutoLevel):
    """For a waveform with its own framing, whose receiver follows one gain through empty symbols and light loads.

    Only tags part its bursts. In between, the level rises to that of the loudest window, and never falls.
    """

    def __init__(self, bursts: Bursts, frame: int) -> None:
        super().__init__(bursts, frame)
        self._pause, self._faint_windows = 2**62, 0

    def _end_of_pause(self, symbols: np.ndarray, run: int) -> tuple[int | None, int]:
        return None, 0

    def _judge_window(self, rms: float) -> None:
        if self._is_bursty:
            super()._judge_window(rms)
        elif rms > self.level and self._meter.differs_from(self.level, _CLOSE_DB):
            self.level = self.measured = rms
        self._faint_windows = (self._faint_windows + 1) * (rms < _FAINT * self.level)
        if self._faint_windows == _LONG:
            self._wrong = rms / self.level

    def warnings(self) -> list[str]:
        text = f"the RMS went to {self._wrong:.3g} times the level that input_level auto had measured, and holds"
        return [Warn.level_held(text)] if self._wrong else []


def leading(rows: np.ndarray) -> int:
    """How many of these ascending row numbers run on from 0."""
    return int(np.count_nonzero(rows == np.arange(len(rows))))
