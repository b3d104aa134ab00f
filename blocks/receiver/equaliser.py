"""A user's receiver: from its samples to its symbols."""

from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from ...common.rounding import divide_up
from .. import parameters as p
from ..core.ports import Port, Signal, Span, Updates
from ..core.system import user_columns
from ..kernels.sync import rotate
from ..parameters.kinds import Parameter, integer
from .estimation.finder import Finder
from .estimation.sounder import Sounded, Sounder
from .link_block import LIKE, FrameBlock, width_of
from .synchronisation.sample_buffer import SampleBuffer
from .synchronisation.search import likeness
from .synchronisation.signals import demodulated, power, resampled, share_by_chance
from .tracking.pieces import Regression, apply_gains

_MARGIN = 256
_FALSE_FIND = 1e-4
_SAME_CHANNEL = 0.9  # the likeness of two frames' estimates, from which their phases can be compared


class Equaliser(FrameBlock):
    """Recovers one user's payload from each frame, with the precoded pilots of `UserPilots`.

        ŝ = A⁻¹·y,   with A fitted on the user's own pilots, for each subcarrier

    A is a matrix for a user with several antennas, so its streams are parted too. The carrier offset comes from the
    sounding, and from the turn since the last frame, so the first frame is the least exact. The precoder and the
    phase must hold for a frame. Each update is one frame's payload, and has the index of the frame's end.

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
            carries=(),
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

    def process(self, span: Span, received: np.ndarray) -> dict[str, Any]:
        self._buffer.append(received)
        margin, payloads = self._sounder.margin, [Updates.none(self._output)]
        self._waiting += [
            (max(at, each.start + self._period + margin), each) for at, each in self._finder.found() if each.start >= -2
        ]
        while self._waiting and self._waiting[0][0] <= span.stop:
            at, sounded = self._waiting.pop(0)
            if (payload := self._payload(sounded)) is not None:
                index = divide_up(at, self.frame.step_samples) * self.frame.step_vectors
                payloads.append(Updates([index], payload.astype(np.complex64).reshape(1, *self._output.shape)))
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
        return rough + more / apart if abs(more / apart) < 4 * now.offset_spread else now.offset

    def _payload(self, sounded: Sounded) -> np.ndarray | None:
        """None for a frame with no pilots for this user, as before the station's first estimate."""
        frame, margin, grid = self.frame, self._sounder.margin, self.frame.grid
        samples = self._buffer.read(sounded.start - margin, sounded.start + self._period + margin, self._columns)
        samples = resampled(rotate(samples, -self._offset(sounded)), sounded.fraction)
        first, count = margin + frame.sounding_steps * frame.step_samples, margin + self._period
        if grid:
            heard = demodulated(grid, samples[first - sounded.advance : count - sounded.advance], sounded.advance)
        else:
            heard = samples[first:count, None]
        pilots = frame.user_pilots[:, :, self._streams]
        regression, known = Regression(pilots), heard[: len(pilots)]
        fitted, values = pilots[0].size, pilots.shape[0] * pilots.shape[1]
        if power(regression.fitted(known)).sum() <= power(known).sum() * share_by_chance(fitted, values, _FALSE_FIND):
            return None
        return apply_gains(np.linalg.pinv(regression.gains(known)), heard[len(pilots) :])

    def urgent_warnings(self) -> list[str]:
        if self.position > 4 * self._period and not self._frames:
            return [
                Warn.no_preamble(
                    "no preamble found; both ends need the same antennas, waveform, pilot_length and sounding_period"
                )
            ]
        return (
            [Warn.frames_missed(f"{self._missed:,} frames were not found, and their symbols are missing")]
            if self._missed
            else []
        )

    def report(self) -> dict[str, Any]:
        return {
            "equaliser": {"frames": self._frames, "missed_frames": self._missed, "empty_frames": self._empty},
            "warnings": self.urgent_warnings(),
        }
