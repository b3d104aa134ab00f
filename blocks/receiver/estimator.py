"""Channel estimates from received sounding frames."""

from functools import cached_property, partial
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


class _Rows:
    """What an estimate is made of. Its warnings are worked out only if someone asks."""

    def __init__(self, latest: list[Sounded | None], columns: list[slice], shape: tuple[int, int, int]) -> None:
        self._latest, self._columns = latest, columns
        self.response, self.error = np.zeros(shape, complex), np.zeros(shape[1])
        for sounded, own in zip(latest, columns, strict=True):
            if sounded:
                self.response[:, own], self.error[own] = sounded.response, sounded.error
        self.is_clipped = any(sounded and max(sounded.clipped.tolist()) > TOO_CLIPPED for sounded in latest)

    @cached_property
    def warnings(self) -> list[str]:
        withheld = Warn.no_estimate("no estimate goes out while a receiver clips that much", "clipping")
        return estimate_warnings(self._latest, self._columns, self.response, self.error) + [withheld] * self.is_clipped


class _User:
    """Receivers with one clock."""

    def __init__(self, finder: Finder) -> None:
        self.finder, self.is_fresh = finder, False
        self.latest: Sounded | None = None
        self.found_at: int | None = None  # the length of the stream when its last frame was found
        self.missed = 0  # frames up to that one
        self.cuts, self.is_cut = 0, False  # frames whose pilots were cut short; the last one's were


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
        self._resumed = 0  # when a frame was found after none had been
        self._sent_at = self._last_seam = -self._period
        self._leader = self._users[0]  # the last to find a frame
        self._count, self._relative_error = 0, np.nan
        self._rows: _Rows | None = None  # of the last estimate
        self._skipped, self._splices = 0, list[int]()
        self._bursts = 0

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
        was_quiet = self._is_quiet(user, at)
        if self._first_found is None or self._is_quiet(self._leader, at):
            self._first_found, self._resumed = self._first_found or at, at
        user.missed += max(round(self._frames_since(user, at)), 0)
        user.found_at, self._leader = at, user
        if any(0 < splice - sounded.start < self._sounder.length for splice in self._splices):
            self._skipped += at - self._last_seam > self._period / 2
            self._last_seam = at
            return []  # these pilots are parts of two frames
        self._bursts += BURST in sounded.doubts
        if CUT_SHORT in sounded.doubts:
            user.missed, user.cuts, user.is_cut = user.missed + 1, user.cuts + 1, True
        else:
            user.latest, user.is_cut = sounded, False
            # If this frame's estimate has gone without it, the next waits for the next row.
            user.is_fresh = not was_quiet or at - self._sent_at > self._period / 2
        waited_for = [each for each in self._users if not (each.is_cut or self._is_quiet(each, at))]
        return self._estimate(at) if waited_for and all(each.is_fresh for each in waited_for) else []

    def _frames_since(self, user: _User, at: int) -> float:
        """Those that have passed it by since it last found one, or since any user first did."""
        return (at - (user.found_at or self._first_found or at)) / self._period - (user.found_at is not None)

    def _is_quiet(self, user: _User, at: int) -> bool:
        return at - max(user.found_at or 0, self._resumed) > _PATIENCE * self._period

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
        self._sent_at = at
        for user in self._users:
            user.is_fresh = False
        shape = grid.subcarriers if grid else 1, self._buffer.width, self.frame.transmitters
        self._rows = rows = _Rows(latest, self._columns, shape)
        if rows.is_clipped:
            return []
        response, error = rows.response, rows.error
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
        spoilt = [reworded(BURST, f"{BURST} ({self._bursts:,} so far)")] * bool(self._bursts)
        if cut := [number for number, user in enumerate(self._users) if user.cuts > 1]:  # any stream may end in one
            spoilt.append(reworded(CUT_SHORT, f"frames were left out at {self._who(cut)}, as {CUT_SHORT}"))
        return [*self._unheard(), *spoilt, *leaving_out(self._rows.warnings if self._rows else [], Warn.interference)]

    def _missed(self, user: _User) -> int:
        """Frames since the first that any user found. One that is overdue by half a period counts."""
        if self._first_found is None:
            return 0
        return user.missed + max(int(self._frames_since(user, self.position) + 0.5), 0)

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
