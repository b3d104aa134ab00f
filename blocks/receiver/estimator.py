"""Channel estimates from received sounding frames."""

from typing import Any, ClassVar

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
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
from .estimation.verdicts import TOO_CLIPPED, estimate_warnings, named
from .link_block import LIKE, FrameBlock, width_of
from .synchronisation.sample_buffer import SampleBuffer
from .synchronisation.signals import power

_MARGIN = 256
_PATIENCE = 3  # frames that others find, before an estimate goes out without a user


class Estimator(FrameBlock):
    """Estimates the downlink from what the users receive of each `Sounding` frame, or of your own `pilots`.

        estimate = argmin over H of ‖y − H·x‖²,   after each user's delay and carrier offset are taken out

    Under OFDM, H is the shortest run of taps that the samples justify, which smooths it over the subcarriers.
    An estimate goes out once every user has a new row, and holds from the sample at which it became known.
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
        self._finders = [Finder(self._sounder, self._buffer, own, stride, self._period) for own in self._columns]
        self._latest: list[Sounded | None] = [None] * len(self._columns)
        self._fresh = np.zeros(len(self._columns), int)  # the frames that each has found since the last estimate
        self._found_at = np.zeros(len(self._columns), int)
        self._count, self._relative_error, self._doubts = 0, np.nan, list[str]()

    def process(self, span: Span, received: np.ndarray) -> dict[str, Any]:
        self._buffer.append(received)
        estimates = [Updates.none(self._output)]
        if self.stand_in and span.size and not span.start:
            estimates.append(stand_in_estimate(0, self._output.shape))
        events = [(at, group, each) for group, finder in enumerate(self._finders) for at, each in finder.found()]
        for at, group, sounded in sorted(events, key=lambda event: event[:2]):
            if sounded.start < -2:  # the stream began inside these pilots
                continue
            self._latest[group], self._found_at[group] = sounded, at
            self._fresh[group] += 1
            if self._fresh.all() or self._fresh.max() >= _PATIENCE:
                estimates += self._estimate(at)
        self._buffer.forget_before(min(finder.oldest for finder in self._finders))
        return {"estimate": self.corrected(Updates.join(estimates))}

    def corrected(self, estimates: Updates) -> Updates:
        return estimates

    def _estimate(self, at: int) -> list[Updates]:
        """A user that is no longer heard keeps its last row. One that never was gets zeros."""
        grid, self._fresh = self.frame.grid, 0 * self._fresh
        response = np.zeros((grid.subcarriers if grid else 1, self._buffer.width, self.frame.transmitters), complex)
        error = np.zeros(self._buffer.width)
        for sounded, own in zip(self._latest, self._columns, strict=True):
            if sounded:
                response[:, own], error[own] = sounded.response, sounded.error
        self._doubts = estimate_warnings(self._latest, self._columns, response, error)
        if any(sounded and sounded.clipped.max() > TOO_CLIPPED for sounded in self._latest):
            self._doubts.append(Warn.no_estimate("no estimate goes out while a receiver clips that much", "clipping"))
            return []
        self._count, self._relative_error = self._count + 1, error.mean() / power(response).mean()
        value = (response.swapaxes(1, 2) if self.is_uplink else response).reshape(1, *self._output.shape)
        index = divide_up(at, self.frame.step_samples) * self.frame.step_vectors
        return [Updates([index], np.ascontiguousarray(value), error_variance=np.array([error.mean()]))]

    def urgent_warnings(self) -> list[str]:
        if not len(lost := np.flatnonzero(self.position - self._found_at > 4 * self._period)):
            return self._doubts
        who = "the array" if self.is_uplink else named("user", lost)
        return [
            Warn.no_preamble(
                f"no preamble found at {who} for {self.position - self._found_at[lost].max():,} samples; check the "
                "gain, and that both ends have the same antennas, waveform, pilot_length and sounding_period",
                who,
            ),
            *self._doubts,
        ]

    def report(self) -> dict[str, Any]:
        figures: dict[str, Any] = {
            "estimates": self._count,
            "relative_error": self._relative_error if self._count else None,
        }
        figures["delay"] = [each and (each.start + each.fraction) % self._period for each in self._latest]
        figures["carrier_offset"] = [each and each.offset for each in self._latest]
        figures["snr_db"] = [each and 10 * np.log10(max(each.snr.mean(), 1e-10)) for each in self._latest]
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
