"""Channel estimates from received sounding frames."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn, leaving_out, reworded
from ...common.rounding import divide_up
from .. import parameters as p
from ..core.ports import ERROR_VARIANCE, Port, Signal, Span, Updates, expect_shape, matrix_port
from ..core.system import user_columns
from ..files.calibration import calibrated, read_factors
from ..files.recordings.samples import open_samples
from ..parameters.kinds import PATH, SWITCH, Parameter
from .estimation.finder import Finder
from .estimation.frame import stand_in_estimate
from .estimation.sounder import Sounded, Sounder
from .estimation.spoilers import BURST, CUT_SHORT
from .estimation.verdicts import TOO_CLIPPED, estimate_warnings, named
from .link_block import LIKE, FrameBlock, width_of
from .synchronisation.sample_buffer import SampleBuffer

_MARGIN = 256
_PATIENCE = 1.5  # frames without a user that others do find, after which it is quiet
_SEARCH_PARTS = 4  # frames over which the search for a quiet user is spread


def _clips(latest: list[Sounded | None]) -> bool:
    return any(sounded and sounded.clipped.max() > TOO_CLIPPED for sounded in latest)


def _doubts(latest: list[Sounded | None], columns: list[slice], response: np.ndarray, error: np.ndarray) -> list[str]:
    withheld = Warn.no_estimate("no estimate goes out while a receiver clips that much", "clipping")
    return estimate_warnings(latest, columns, response, error) + [withheld] * _clips(latest)


class _User:
    """Receivers with one clock."""

    def __init__(self, finder: Finder) -> None:
        self.finder, self.is_fresh = finder, False
        self.latest: Sounded | None = None
        self.found_at: int | None = None  # the length of the stream when its last frame was found
        self.missed = 0  # frames before that one


class Estimator(FrameBlock):
    """Estimates the downlink from what the users receive of each `Sounding` frame, or of your own `pilots`.

        estimate = argmin over H of ‖y − H·x‖²,   after each user's delay and carrier offset are taken out

    Under OFDM, H is the shortest run of taps that the samples justify, which smooths it over the subcarriers.
    An estimate goes out once every user has a new row, and holds from the sample at which it became known.
    A user that falls quiet keeps its last row, and is not waited for.
    Each row has a phase of its own, which no precoder minds. The scale is that of the receivers.

    Example:
        >>> import numpy as np
        >>> from gr_cqa.blocks import Sounding
        >>> system = {"antennas": 2, "users": 1, "user_antennas": 1}
        >>> received = np.roll(Sounding(**system)(x=np.zeros((4000, 2)))["x"] @ [[1], [2j]], 700)
        >>> abs(Estimator(**system)(received=received)["estimate"].value).round(3).tolist()
        [[[1.0, 2.0]]]
    """

    inputs = (Port("received", shape="Nu", help="y, from each user's antennas"), LIKE)
    outputs = (
        matrix_port("estimate", shape="Nu, Nb", carries=(ERROR_VARIANCE,), help="under OFDM, one for each subcarrier"),
    )
    is_uplink: ClassVar[bool] = False

    max_offset = p.MAX_OFFSET
    pilots = Parameter("pilots", PATH, None, "a known waveform (samples, transmitters), in place of Sounding's frame")
    stand_in = Parameter("stand_in", SWITCH, False, "begin with a made-up estimate, for blocks that wait for one")

    def configure(self, received: Signal, like: Signal | None = None) -> dict[str, Signal]:
        width, grid = width_of("received", received), self.grid_of(received, like)
        if self.is_uplink:
            sizes, antennas = self.sizes_of(like), width
        else:
            sizes = self.user_sizes(width, received.users or (like.users if like else None))
            antennas = self.antennas_of(like)
        self._columns = user_columns((width,) if self.is_uplink else sizes)
        transmitters = sum(sizes) if self.is_uplink else antennas
        self.set_frame(transmitters, sizes, grid)
        self._sounder = (
            self._own_sounder(self.pilots) if self.pilots else Sounder.of_frame(self.frame, self.max_offset, _MARGIN)
        )
        self._output = Signal((sum(sizes), antennas), "complex128", sizes)
        if grid:
            occupancy = grid.subcarriers / grid.transform_size
            self._output = Signal((grid.subcarriers, sum(sizes), antennas), "complex128", sizes, occupancy=occupancy)
        return {"estimate": self._output}

    def _own_sounder(self, path: str) -> Sounder:
        known = open_samples((path,), None, self.frame.transmitters, self.warnings)
        expect_shape("pilots", Signal(known.shape[1:]), (self.frame.transmitters,), "this system")
        if not np.isfinite(waveform := np.asarray(known[:], complex)).all():
            raise InputError(f"{path} holds a NaN or infinite value")
        return Sounder(waveform, None, self.frame.grid, self.max_offset, _MARGIN)

    def start(self) -> None:
        self._buffer, frame = SampleBuffer(self._columns[-1].stop), self.frame
        self._period = frame.period_samples
        stride = max(1024, self._sounder.template.length)
        self._users = [_User(Finder(self._sounder, self._buffer, own, stride, self._period)) for own in self._columns]
        for user in self._users:
            user.finder.is_worth_searching = partial(self._is_worth_searching, user)
        self._first_found: int | None = None
        self._leader = self._users[0]  # the last to find a frame
        self._count, self._relative_error = 0, np.nan
        self._doubts: Callable[[], list[str]] = list  # about the last estimate, worked out if they are asked for
        self._skipped, self._splices = 0, list[int]()
        self._spoilt: dict[str, int] = {}  # frames, by what befell them

    def skip(self, samples: int) -> None:
        """Say that so many samples, a whole number of frames, were left out of the stream before the next chunk."""
        if self.signals is None:
            raise InputError("nothing can be skipped before the stream has begun")
        if samples < 0 or samples % self._period:
            raise InputError(f"only whole frames of {self._period:,} samples can be skipped; got {samples:,}")
        if samples:
            self._skipped += samples // self._period
            self._splices.append(self.position)

    def process(self, span: Span, received: np.ndarray) -> dict[str, Any]:
        self._buffer.append(received)
        estimates = [Updates.none(self._output)]
        if self.stand_in and span.size and not span.start:
            estimates.append(stand_in_estimate(0, self._output.shape))
        # In the order of the stream, so that what each knows of the others does not depend on the chunks.
        while (user := min(self._users, key=lambda each: each.finder.needed)).finder.is_ready:
            if (sounded := user.finder.step()) and sounded.start >= -2:  # or the stream began inside these pilots
                estimates += self._take(user, sounded, user.finder.needed)
        self._buffer.forget_before(min(each.finder.oldest for each in self._users))
        self._splices = [each for each in self._splices if each >= self._buffer.first]
        return {"estimate": self.corrected(Updates.join(estimates))}

    def _take(self, user: _User, sounded: Sounded, at: int) -> list[Updates]:
        if self._first_found is None:
            self._first_found = at
        user.missed += max(round((at - self._heard_at(user)) / self._period) - (user.found_at is not None), 0)
        user.found_at, self._leader = at, user
        if any(0 < splice - sounded.start < self._sounder.length for splice in self._splices):
            self._skipped += user is next(each for each in self._users if not self._is_quiet(each, at))
            return []  # these pilots are parts of two frames
        for doubt in sounded.doubts:
            if doubt in (BURST, CUT_SHORT):
                self._spoilt[doubt] = self._spoilt.get(doubt, 0) + 1
        was_fresh, user.is_fresh = user.is_fresh, True
        if CUT_SHORT not in sounded.doubts:
            user.latest = sounded
        elif len(self._users) == 1 or not user.latest:
            user.is_fresh = was_fresh
            return []
        is_complete = all(each.is_fresh or self._is_quiet(each, at) for each in self._users)
        return self._estimate(at) if is_complete or self._is_held_up(at) else []

    def _is_held_up(self, at: int) -> bool:
        """By a user whose pilots come, but never whole."""
        waited = at - (self._first_found or 0) > 2 * _PATIENCE * self._period
        return waited and all(each.is_fresh or not each.latest for each in self._users)

    def _heard_at(self, user: _User) -> int:
        return user.found_at or self._first_found or 0

    def _is_quiet(self, user: _User, at: int) -> bool:
        return at - self._heard_at(user) > _PATIENCE * self._period

    def _is_worth_searching(self, user: _User, first: int, stop: int) -> bool:
        """While others are heard, a quiet user is sought where it or they last were, and in a part of the rest."""
        if not self._leader.latest or self._is_quiet(self._leader, stop) or not self._is_quiet(user, first):
            return True
        period, part = self._period, self._period // _SEARCH_PARTS + 1
        likely = [each.latest.start - _MARGIN for each in (user, self._leader) if each.latest]
        places = [(start, 2 * _MARGIN, period) for start in likely]
        places += [(turn * (period + part), part, _SEARCH_PARTS * period) for turn in range(_SEARCH_PARTS)]
        return any((stop - start) % every < length + stop - first for start, length, every in places)

    def corrected(self, estimates: Updates) -> Updates:
        return estimates

    def _estimate(self, at: int) -> list[Updates]:
        """A user that is no longer heard keeps its last row. One that never was gets zeros."""
        grid, latest = self.frame.grid, [user.latest for user in self._users]
        for user in self._users:
            user.is_fresh = False
        response = np.zeros((grid.subcarriers if grid else 1, self._buffer.width, self.frame.transmitters), complex)
        error = np.zeros(self._buffer.width)
        for sounded, own in zip(latest, self._columns, strict=True):
            if sounded:
                response[:, own], error[own] = sounded.response, sounded.error
        self._doubts = cache(partial(_doubts, latest, self._columns, response, error))
        if _clips(latest):
            return []
        variance = error.sum() / len(error)
        self._count, self._relative_error = self._count + 1, variance * response.size / np.vdot(response, response).real
        value = (response.swapaxes(1, 2) if self.is_uplink else response).reshape(1, *self._output.shape)
        index = divide_up(at, self.frame.step_samples) * self.frame.step_vectors
        return [Updates([index], value.copy(), error_variance=np.array([variance]))]

    def _who(self, users: list[int]) -> str:
        return "the array" if self.is_uplink else named("user", np.array(users))

    def _unheard(self) -> list[str]:
        """Each user that finds no frames, with the cause as far as that is known."""
        now, warnings = self.position, []
        are_others_heard = self._first_found is not None and not self._is_quiet(self._leader, now)
        lost = [
            number
            for number, user in enumerate(self._users)
            if (self._is_quiet(user, now) if are_others_heard else now - (user.found_at or 0) > 4 * self._period)
            and not user.finder.trouble
        ]
        if lost:
            since, who = now - min(self._users[number].found_at or 0 for number in lost), self._who(lost)
            advice = (
                "check the gain, and that both ends have the same antennas, waveform, pilot_length and sounding_period"
            )
            if are_others_heard:
                advice = "the others are heard, and served without it. Check that receiver's antenna, gain and tuning"
            warnings.append(Warn.no_preamble(f"no preamble found at {who} for {since:,} samples; {advice}", who))
        troubles: dict[str, list[int]] = {}
        for number, user in enumerate(self._users):
            if user.finder.trouble:
                troubles.setdefault(user.finder.trouble, []).append(number)
        for trouble, numbers in troubles.items():
            warnings.append(
                reworded(trouble, f"no frame is taken at {self._who(numbers)}, as {trouble}", self._who(numbers))
            )
        return warnings

    def urgent_warnings(self) -> list[str]:
        spoilt = [reworded(text, f"{text} ({count:,} so far)") for text, count in self._spoilt.items()]
        return [*self._unheard(), *spoilt, *leaving_out(self._doubts(), Warn.interference)]

    def _missed(self, user: _User) -> int:
        """Frames since the first that any user found. One that is overdue by half a period counts."""
        if self._first_found is None:
            return 0
        overdue = int((self.position - self._heard_at(user)) / self._period + 0.5) - (user.found_at is not None)
        return user.missed + max(overdue, 0)

    def report(self) -> dict[str, Any]:
        latest = [user.latest for user in self._users]
        figures: dict[str, Any] = {
            "estimates": self._count,
            "relative_error": self._relative_error if self._count else None,
            "skipped_frames": self._skipped,
            "missed_frames": list(map(self._missed, self._users)),
        }
        figures["delay"] = [each and (each.start + each.fraction) % self._period for each in latest]
        figures["carrier_offset"] = [each and each.offset for each in latest]
        figures["snr_db"] = [each and 10 * np.log10(max(each.snr.mean(), 1e-10)) for each in latest]
        warnings = self.urgent_warnings()
        if self.position and not self._count and not warnings:
            warnings = [
                Warn.no_estimate(
                    f"no estimate yet: not every user has found a preamble in these {self.position:,} samples"
                )
            ]
        return {"estimator": figures, "warnings": warnings}


class UplinkEstimator(Estimator):
    """Estimates the downlink from the users' pilots at the base station's antennas, by reciprocity.

        estimate = (uplink channel)ᵀ·diag(c),   with c from the `calibration` file

    The antennas share one delay and one carrier offset, and so must the users. They send a `Sounding` frame
    for Nb = Nu, or your own `pilots`.

    Example:
        >>> import numpy as np
        >>> from gr_cqa.blocks import Sounding
        >>> users = {"users": 1, "user_antennas": 1}
        >>> received = np.roll(Sounding(**users)(x=np.zeros((4000, 1)))["x"] @ [[1, 2j]], 700, axis=0)
        >>> abs(UplinkEstimator(**users)(received=received)["estimate"].value).round(3).tolist()
        [[[1.0, 2.0]]]
    """

    inputs = (Port("received", shape="Nb", help="from the base station's antennas"), LIKE)
    is_uplink = True
    changeable = ("calibration",)

    calibration = p.CALIBRATION

    def configure(self, received: Signal, like: Signal | None = None) -> dict[str, Signal]:
        outputs, grid = super().configure(received, like), self.frame.grid
        self._factors = None
        if self.calibration:
            self._factors = read_factors(self.calibration, received.shape[0], grid.subcarriers if grid else None)
        return outputs

    def corrected(self, estimates: Updates) -> Updates:
        return calibrated(estimates, self._factors)
