"""Turns incoming messages into estimates, and says when each is due. What is unusable is counted and skipped."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from ...blocks.core.ports import Updates
from ..live.health import EstimateAge
from ..wire import pmt
from ..wire.frames import WireError
from ..wire.gr_stream import RaggedError
from ..wire.inlet import Inlet
from ..wire.pdu import check_estimate, read_pdu, stated_error, waiting_room
from .faults import Faults, log
from .stream_input import MOST_MESSAGES, StreamInput


class _Estimate(NamedTuple):
    matrix: np.ndarray
    error_variance: float = 0.0


class EstimateInput(StreamInput):
    """An estimate holds from the index that its PDU names, else from the next sample outside a burst.

    In lockstep, estimate k holds from sample k·`lockstep`, and symbols wait for it.
    """

    def __init__(self, inlet: Inlet, shape: tuple[int, ...], lockstep: int | None, frame: int, faults: Faults) -> None:
        super().__init__(inlet, faults)
        self._shape, self._lockstep, self._frame = shape, lockstep, frame
        self._room = min(waiting_room(shape), 4096)
        self._timed: list[tuple[int, _Estimate]] = []
        self._untimed: _Estimate | None = None
        self._none = Updates([], np.empty((0, *shape), np.complex128))
        self._slots = self._position = self._stray_values = 0
        self.taken = 0
        self.age = EstimateAge(log.warning)

    @property
    def has_room(self) -> bool:
        return len(self._timed) < self._room or not self._lockstep

    @property
    def has_any(self) -> bool:
        return self.taken > 0

    @property
    def has_untimed(self) -> bool:
        return self._untimed is not None

    def covered(self) -> float:
        """How many further samples have their estimate."""
        if not self.has_any:
            return 0
        return self._slots * self._lockstep - self._position if self._lockstep else math.inf

    def check_age(self) -> None:
        if not (self._timed or self._lockstep):
            self.age.check()

    def fill(self, position: int) -> None:
        """`position` is the index of the next symbols."""
        self._position = position
        while len(self._timed) > 1 and self._timed[1][0] <= position:  # its samples were lost
            del self._timed[0]
        for _ in range(MOST_MESSAGES):
            try:
                if not self.has_room or (parts := self.inlet.receive()) is None:
                    return
                for index, estimate in self._read(parts):
                    self._accept(index, estimate)
            except RaggedError as error:
                self._stray_values += error.values
                self._refuse(f"{error}, or add the pdu option")
            except WireError as error:
                self._refuse(f"{error}, or add the pdu option" if "whole vectors" in str(error) else str(error))
            except MemoryError:
                self.refuse_large_message()

    def _refuse(self, cause: str) -> None:
        self._faults.add("bad_estimates", cause)
        self._slots += 1  # in lockstep it took a turn, and the last good estimate covers that

    def _read(self, parts: list) -> list[tuple[int | None, _Estimate]]:
        if "pdu" in self.inlet.endpoint.options:
            pdus = [read_pdu(pmt.decode(part), self._shape) for part in parts]
            return [(fields.get("sample_index"), _Estimate(matrix, stated_error(fields))) for fields, matrix in pdus]
        size = math.prod(self._shape)
        frames = self.frames(parts, 8 * size)
        arrays = [np.frombuffer(frame.items, np.complex64).reshape(-1, *self._shape) for frame in frames]
        if self._stray_values % size and any(len(array) > 1 for array in arrays):
            raise WireError(f"an earlier message ended inside a matrix; set the sender's vector length to {size}")
        if frames and frames[0].first is not None:  # the header says which turn this is, also after a gap
            self._slots = max(self._slots, frames[0].first)
        return [(None, _Estimate(matrix)) for array in arrays for matrix in array]

    def _accept(self, index: int | None, estimate: _Estimate) -> None:
        if self._lockstep:
            index, self._slots = self._slots * self._lockstep, self._slots + 1
        try:
            estimate = estimate._replace(matrix=check_estimate(estimate.matrix))
        except WireError as error:
            self._faults.add("bad_estimates", str(error))
            return
        self.age.note_arrival()
        is_late = not self._lockstep and index is not None and index <= self._position - self._frame
        if is_late and self.has_any:
            self._faults.add("late_estimates", f"one for sample {index} came at sample {self._position}")
        if self.has_any and (index is None or is_late):
            self._untimed = estimate
        else:
            self._schedule(max(index or 0, self._position) if self.has_any else self._position, estimate)
        self.taken += 1
        if len(self._timed) > self._room and not self._lockstep:
            self._faults.add("bad_estimates", f"too many wait; the one for sample {self._timed.pop()[0]} was dropped")

    def _schedule(self, index: int, estimate: _Estimate) -> None:
        at = bisect.bisect_left(self._timed, index, key=lambda entry: entry[0])
        replaces = at < len(self._timed) and self._timed[at][0] == index
        self._timed[at : at + replaces] = [(index, estimate)]

    def take(self, count: int, start: int, is_in_a_burst: bool) -> Updates:
        """The estimates that start within the next `count` samples, whose first the station counts as `start`."""
        if self._untimed is not None and not is_in_a_burst:
            self._schedule(self._position, self._untimed)
            self._untimed = None
        if not self._timed:
            return self._none
        cut = bisect.bisect_left(self._timed, self._position + count, key=lambda entry: entry[0])
        due = {start + max(index - self._position, 0): estimate for index, estimate in self._timed[:cut]}
        del self._timed[:cut]
        matrices = np.array([each.matrix for each in due.values()], np.complex128).reshape(-1, *self._shape)
        return Updates(list(due), matrices, error_variance=np.array([each.error_variance for each in due.values()]))
