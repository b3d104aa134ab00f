"""A user's receiver: from its samples to its symbols."""

import math
from collections import Counter, deque
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn, reworded
from ...common.rounding import divide_up
from .. import parameters as p
from ..core.ports import SPOILT, Port, Signal, Span, Updates
from ..core.system import user_columns
from ..kernels.sync import rotate
from ..parameters.kinds import Parameter, integer
from .estimation.clock import FrameEnd, FrameEnds, SampleClock, Slip
from .estimation.finder import MOST_CLOCK_OFFSET, Finder
from .estimation.payload import Decisions, Equalised, decisions, equalised, has_loud_burst, lateness
from .estimation.sounder import Sounded, Sounder
from .link_block import LIKE, FrameBlock, width_of
from .synchronisation.sample_buffer import SampleBuffer
from .synchronisation.search import likeness
from .synchronisation.signals import EXACT, demodulated, restretched

_MARGIN = 256
_SAME_CHANNEL = 0.9  # the likeness of two frames' estimates, from which their phases can be compared
_MOST_PASSES = 6  # over a frame, while its symbols show a better timing
_CHIRP_BIAS = 0.03  # turns of the carrier, for each sample that a frame slips
_FEWEST_ZEROS = 8  # samples without even noise, that make a gap
_SLIPPED = 1.0  # radians between the decisions and the next preamble; a slip of the loop is a quarter turn
_GAP, _BURST, _LOST_LOCK = "a gap in the samples", "a burst of interference", "a lost lock"


class Equaliser(FrameBlock):
    """Recovers one user's payload from each frame, with the precoded pilots of `UserPilots`.

        ŝ = A⁻¹·y,   with A fitted on the user's own pilots, for each subcarrier

    A is a matrix for a user with several antennas, so its streams are parted too. The precoder must hold for a frame.
    The start of the next preamble shows how the sample clock and the carrier ran, up to 200 ppm. Where the payload is
    square QAM of unit power, decisions also follow the phase and the timing within the frame.

    Each update is one frame's payload, and has the index of the frame's end. Its metadata `spoilt` is true after a
    gap, a burst of interference or a lost lock.

    Example:
        >>> import numpy as np
        >>> from gr_cqa.blocks import Sounding, UserPilots
        >>> link = {"antennas": 1, "users": 1, "user_antennas": 1, "sounding_period": 580}
        >>> symbols = UserPilots(**link)(symbols=np.pad([[1], [2], [3], [4]], ((576, 3000), (0, 0))))["symbols"]
        >>> received = 5j * Sounding(**link)(x=symbols)["x"]
        >>> Equaliser(**link)(received=received)["symbols"].value[0].real.round(3).tolist()
        [[1.0], [2.0], [3.0], [4.0]]
    """

    inputs = (Port("received", shape="Nu", help="y; only this user's columns are read, and may come alone"), LIKE)
    outputs = (
        Port(
            "symbols",
            "updates",
            "complex64",
            shape="payload, own",
            carries=(SPOILT,),
            help="ŝ, for each of the user's antennas",
        ),
    )

    user = Parameter("user", integer(0, p.MAX_STREAMS - 1), 0, "whose symbols, counted from 0")
    max_offset = p.MAX_OFFSET

    def configure(self, received: Signal, like: Signal | None = None) -> dict[str, Signal]:
        width = width_of("received", received)
        is_stated = like or "users" in self.values or isinstance(self.user_antennas, tuple)
        sizes = self.sizes_of(like) if is_stated else self.user_sizes(width, received.users)
        if self.user >= len(sizes):
            raise InputError(f"user is {self.user}, but there are {len(sizes)}, counted from 0")
        if width not in (sum(sizes), sizes[self.user]):
            raise InputError(f"port 'received' has {width} antennas: neither all {sum(sizes)} nor the user's own")
        self.set_frame(self.antennas_of(like), sizes, self.grid_of(received, like))
        self._streams = user_columns(sizes)[self.user]
        self._width, self._columns = width, self._streams if width == sum(sizes) else slice(0, width)
        self._period = self.frame.period_samples
        self._output = Signal((self.frame.payload_steps * self.frame.step_vectors, sizes[self.user]))
        return {"symbols": self._output}

    def start(self) -> None:
        self._buffer, self._sounder = SampleBuffer(self._width), Sounder.of_frame(self.frame, self.max_offset, _MARGIN)
        stride = max(1024, self._sounder.template.length)
        self._finder = Finder(self._sounder, self._buffer, self._columns, stride, self._period)
        self._waiting: list[tuple[int, Sounded]] = []
        self._last: Sounded | None = None
        self._frames = self._missed = self._empty = 0
        self._ends, self._clock = FrameEnds(self.frame, self._sounder.margin), SampleClock()
        self._was_timed = False  # the last frame's end gave its slip
        self._noises: deque[float] = deque(maxlen=5)  # on the last frames' pilots
        self._spoilt: Counter[str] = Counter()

    def process(self, span: Span, received: np.ndarray) -> dict[str, Any]:
        self._buffer.append(received)
        margin, payloads = self._sounder.margin, [Updates.none(self._output)]
        self._waiting += [
            (max(at, each.start + self._period + margin), each) for at, each in self._finder.found() if each.start >= -2
        ]
        while self._waiting and self._waiting[0][0] <= span.stop:
            at, sounded = self._waiting.pop(0)
            payload, cause = self._payload(sounded)
            if payload is not None:
                index = divide_up(at, self.frame.step_samples) * self.frame.step_vectors
                value = payload.astype(np.complex64).reshape(1, *self._output.shape)
                payloads.append(Updates([index], value, **{SPOILT: np.array([cause is not None])}))
            if cause:
                self._spoilt[cause] += 1
            if self._last:
                self._missed += max(round((sounded.start - self._last.start) / self._period) - 1, 0)
            self._last, self._frames, self._empty = sounded, self._frames + 1, self._empty + (payload is None)
        self._buffer.forget_before(min([self._finder.oldest, *(each.start - margin for _, each in self._waiting)]))
        return {"symbols": Updates.join(payloads)}

    def _offset(self, now: Sounded) -> float:
        """The turn of the channel's phase over a whole frame gives the offset far better than one header does."""
        last = self._last
        if not last or not self.max_offset or likeness(last.response, now.response) < _SAME_CHANNEL:
            return now.offset
        apart, rough = now.start - last.start, (now.offset + last.offset) / 2
        more = (np.angle(np.vdot(last.response, now.response)) / (2 * np.pi) - rough * apart + 0.5) % 1 - 0.5
        # Further off than chance allows, the phase has jumped, as it does when samples are dropped.
        return rough + more / apart if abs(more / apart) < 4 * self._spread(now) else now.offset

    def _spread(self, sounded: Sounded) -> float:
        """Of the header's offset. OFDM's pilots are chirps, so a sample clock that differs passes for some of it."""
        return sounded.offset_spread + bool(self.frame.grid) * _CHIRP_BIAS * abs(self._clock.slip) / self._period

    def _payload(self, sounded: Sounded) -> tuple[np.ndarray | None, str | None]:
        """And what spoilt it. There is none if the user was sent no pilots, as before the station's first estimate."""
        margin, offset = self._sounder.margin, self._offset(sounded)
        raw = self._buffer.read(sounded.start - margin, sounded.start + self._period + margin, self._columns)
        samples = rotate(raw - sounded.dc, -offset)
        end = self._ends.measure(samples, sounded.lead_snr)
        has_gap = self._note_slip(sounded, end)
        is_anchored = bool(end.slip and self.max_offset and not has_gap and self._may_turn(sounded, end.turns))
        if is_anchored:
            samples = rotate(samples, -end.turns / self._period)
        frame, found = self._timed(samples, sounded)
        if self.frame.grid and found and found.is_good[-1]:  # OFDM symbols would not have survived a gap
            has_gap = False
        if sounded.snr.max() < 1 / EXACT:
            has_gap |= bool((~raw[margin:-margin].any(axis=1)).sum() >= _FEWEST_ZEROS)
        if not frame:
            return None, _GAP if has_gap else None
        cause = self._cause(frame, found, is_anchored)
        return found.payload if found else frame.payload, _GAP if has_gap else cause

    def _may_turn(self, now: Sounded, turns: float) -> bool:
        """A new channel may resemble the old one by chance, at any phase."""
        is_steady = self._last and likeness(self._last.response, now.response) > _SAME_CHANNEL
        return bool(is_steady) or abs(turns) < 4 * self._spread(now) * self._period

    def _note_slip(self, now: Sounded, end: FrameEnd) -> bool:
        """Whether the frame has a gap."""
        last, grid = self._last, self.frame.grid
        # Under OFDM a frame starts with the strongest path, which is another if the channel has changed.
        if last and not self._was_timed and (not grid or likeness(last.response, now.response) > _SAME_CHANNEL):
            samples = now.start + now.fraction - last.start - last.fraction - self._period
            if abs(samples) < 1.5 * MOST_CLOCK_OFFSET * self._period + 1:
                self._clock.add(Slip(samples, 0.1 / math.sqrt(now.lead_snr + 1e-3)))
        self._was_timed = end.slip is not None
        if not end.slip:
            return end.is_missing and MOST_CLOCK_OFFSET * self._period < self._ends.reach
        has_jumped = self._clock.has_jumped(end.slip)
        self._clock.add(end.slip)
        return has_jumped or abs(end.slip.samples) > 1.25 * MOST_CLOCK_OFFSET * self._period + 5 * end.slip.spread + 0.1

    def _timed(self, samples: np.ndarray, sounded: Sounded) -> tuple[Equalised | None, Decisions | None]:
        """The frame's symbols, at the clock that is known, or at a better one that they show."""
        frame, grid = self.frame, self.frame.grid
        pilots, step = frame.user_pilots[:, :, self._streams], frame.step_samples
        first = frame.sounding_steps * step - sounded.advance
        drift = self._clock.slip / self._period
        late = sounded.fraction + drift * (first - len(frame.sequences) / 2)  # it was measured amid the preamble
        for _ in range(_MOST_PASSES):
            count = self._period - frame.sounding_steps * step
            heard = restretched(samples, self._sounder.margin + first + late, 1 + drift, count)
            symbols = equalised(demodulated(grid, heard, sounded.advance) if grid else heard[:, None], pilots)
            found = decisions(symbols) if symbols else None
            # The pilots alone are too short to improve on a clock that preambles gave.
            if not symbols or not (found or (grid and not self._clock)):
                break
            if not (more := lateness(symbols, pilots, found, grid)):
                break
            late += more.at_pilots - more.per_step * len(pilots) / 2
            drift = float(np.clip(drift + more.per_step / step, -1.5 * MOST_CLOCK_OFFSET, 1.5 * MOST_CLOCK_OFFSET))
            if found and found.is_good.mean() > 0.5:
                self._clock.correct(Slip(drift * self._period, more.spread / step * self._period))
        return symbols, found

    def _cause(self, frame: Equalised, found: Decisions | None, is_anchored: bool) -> str | None:
        usual = float(np.median(self._noises)) if self._noises else math.inf
        self._noises.append(frame.noise)
        if has_loud_burst(frame) or (frame.noise > max(4 * usual, 0.02) and not (found and found.is_clear)):
            return _BURST
        if not found:
            return None
        if found.is_bad.any():
            return _LOST_LOCK if found.is_bad[-1] else _BURST
        has_slipped = is_anchored and found.is_good[-1] and abs(math.remainder(found.last_phase, math.tau)) > _SLIPPED
        return _LOST_LOCK if has_slipped else None

    def urgent_warnings(self) -> list[str]:
        warnings = []
        if trouble := self._finder.trouble:
            warnings.append(reworded(trouble, f"no frame is taken, as {trouble}"))
        elif self.position > 4 * self._period and not self._frames:
            warnings.append(
                Warn.no_preamble(
                    "no preamble found; both ends need the same antennas, waveform, pilot_length and sounding_period"
                )
            )
        if self._missed:
            warnings.append(
                Warn.frames_missed(f"{self._missed:,} frames were not found, and their symbols are missing")
            )
        if self._spoilt:
            causes = ", ".join(f"{count:,} by {cause}" for cause, count in self._spoilt.items())
            warnings.append(Warn.frames_spoilt(f"frames were spoilt, and are marked so: {causes}"))
        return warnings

    def report(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"frames": self._frames, "missed_frames": self._missed, "empty_frames": self._empty}
        figures["spoilt_frames"] = sum(self._spoilt.values())
        figures["clock_offset_ppm"] = 1e6 * self._clock.slip / self._period if self._clock else None
        return {"equaliser": figures, "warnings": self.urgent_warnings()}
