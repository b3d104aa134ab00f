"""Turns incoming messages into estimates, and says when each is due. What is unusable is counted and skipped."""

import math

import numpy as np

from ...blocks.core.ports import Signal, Updates
from ...blocks.kernels.buffers import aligned_copy
from ..live.health import EstimateAge
from ..live.schedule import Arrival, Schedule
from ..wire import pmt
from ..wire.frames import WireError
from ..wire.gr_stream import RaggedError, VectorError
from ..wire.inlet import Inlet
from ..wire.pdu import check_estimate, read_pdu, stated_error
from .faults import MOST_MESSAGES, Faults, StreamInput, log


class EstimateInput(StreamInput):
    """An estimate holds from the index that its PDU names, else from the next sample outside a burst.

    Symbols wait at a PDU's `until`. In lockstep, estimate k holds from sample k·`lockstep`, and they wait for it.
    """

    def __init__(self, inlet: Inlet, shape: tuple[int, ...], lockstep: int | None, frame: int, faults: Faults) -> None:
        super().__init__(inlet, faults)
        self._shape, self._lockstep, self._frame = shape, lockstep, frame
        self._schedule, self._slots = Schedule(Signal(shape, "complex128"), most_paced=math.inf), 0  # see `has_room`
        self._position = self._stray_values = 0
        self.taken = 0
        self.age = EstimateAge(log.warning)

    @property
    def has_room(self) -> bool:
        return len(self._schedule.waiting) < self._schedule.room or not self._lockstep

    @property
    def has_any(self) -> bool:
        return self.taken > 0

    @property
    def has_untimed(self) -> bool:
        return self._schedule.untimed is not None

    def covered(self) -> float:
        """How many further samples have their estimate."""
        if not self.has_any:
            return 0
        return (self._slots * self._lockstep if self._lockstep else self._schedule.end) - self._position

    def check_age(self) -> None:
        if not (self._schedule.waiting or self._lockstep):
            self.age.check()

    def fill(self, position: int) -> None:
        """`position` is the index of the next symbols."""
        self._position = position
        self._schedule.catch_up(position)  # samples may have been lost
        for _ in range(MOST_MESSAGES):
            try:
                if not self.has_room or (parts := self.inlet.receive()) is None:
                    return
                for fields, matrix, variance in self._read(parts):
                    self._accept(fields, matrix, variance)
            except VectorError as error:
                self._stray_values += error.values if isinstance(error, RaggedError) else 0
                self._refuse(f"{error}, or add the pdu option")
            except WireError as error:
                self._refuse(str(error))
            except MemoryError:
                self.refuse_large_message()

    def _refuse(self, cause: str) -> None:
        self._faults.add("bad_estimates", cause)
        self._slots += 1  # in lockstep it took a turn, and the last good estimate covers that

    def _read(self, parts: list) -> list[tuple[dict, np.ndarray, float]]:
        if "pdu" in self.inlet.endpoint.options:
            pdus = [read_pdu(pmt.decode(part), self._shape) for part in parts]
            return [(fields, matrix, stated_error(fields)) for fields, matrix in pdus]
        size = math.prod(self._shape)
        frames = self.frames(parts, 8 * size)
        arrays = [np.frombuffer(frame.items, np.complex64).reshape(-1, *self._shape) for frame in frames]
        if self._stray_values % size and any(len(array) > 1 for array in arrays):
            raise WireError(f"an earlier message ended inside a matrix; set the sender's vector length to {size}")
        if frames and frames[0].first is not None:  # the header says which turn this is, also after a gap
            self._slots = max(self._slots, frames[0].first)
        return [({}, matrix, 0.0) for array in arrays for matrix in array]

    def _accept(self, fields: dict, matrix: np.ndarray, variance: float) -> None:
        index, until = fields.get("sample_index"), fields.get("until", math.inf)
        if self._lockstep:  # `covered` makes the symbols wait
            index, until, self._slots = self._slots * self._lockstep, math.inf, self._slots + 1
        try:
            check_estimate(matrix)
        except WireError as error:
            self._faults.add("bad_estimates", str(error))
            return
        # A copy, as a view would keep the whole of its message, and may not be aligned.
        update = Updates([0], aligned_copy(matrix, matrix.dtype)[None], error_variance=np.array([variance]))
        self.age.note_arrival()
        self.taken += 1
        mishap = self._schedule.put(Arrival(index, until, update, bool(self._lockstep)), self._position, self._frame)
        if mishap == "late":
            self._faults.add("late_estimates", f"one for sample {index} came at sample {self._position}")
        elif mishap == "dropped":
            self._faults.add("bad_estimates", "too many wait, so the last in line was dropped")

    def take(self, count: int, start: int, is_in_a_burst: bool) -> Updates:
        """The estimates that start within the next `count` samples, whose first the station counts as `start`."""
        due, at = [], self._position
        while at < self._position + count:
            horizon = self._schedule.horizon(at, is_in_a_burst)
            due.append(self._schedule.take(start + at - self._position))
            at = int(horizon) if at < horizon < math.inf else self._position + count
        return Updates.join(due)
