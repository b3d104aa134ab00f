"""Turns incoming messages into symbols and estimates. What is unusable is counted, logged and skipped."""

import bisect
import logging
import math
from collections import Counter, deque

import numpy as np

from ...blocks.ports import Updates
from ...blocks.wire import pmt
from ...blocks.wire.frames import WireError
from ...blocks.wire.gr_stream import Frame, Tag, parse_frame
from ...blocks.wire.inlet import Inlet
from ...blocks.wire.pdu import check_estimate, read_pdu

_LARGE_MESSAGE = 2048  # samples
_MOST_MESSAGES = 256  # read in one go, so that a flood on one socket cannot starve the others
_QUEUED_ESTIMATE_BYTES = 2**26

log = logging.getLogger("gr_cqa.serve")


class Faults:
    """Counts by name. Each kind is logged the first, tenth, hundredth, … time."""

    def __init__(self) -> None:
        names = ("bad_symbol_messages", "bad_estimates", "late_estimates", "gaps", "sender_restarts")
        self.counts = Counter(dict.fromkeys(names, 0))
        self.latest: dict[str, str] = {}

    def add(self, name: str, cause: str) -> None:
        self.counts[name] += 1
        self.latest[name] = cause
        if self.counts[name] <= 3 or math.log10(self.counts[name]).is_integer():
            log.warning("%s (%d so far): %s", name.replace("_", " "), self.counts[name], cause)


def _frames(inlet: Inlet, parts: list, item_bytes: int) -> list[Frame]:
    """Only the first frame of a message has a header."""
    has_header = "tags" in inlet.endpoint.options
    return [parse_frame(part, item_bytes, has_header and i == 0) for i, part in enumerate(parts) if len(part)]


class SymbolInput:
    def __init__(self, inlet: Inlet, streams: int, faults: Faults) -> None:
        self.inlet, self._streams, self._faults = inlet, streams, faults
        self.waiting = self.lost = 0  # samples
        self._queue: deque[tuple[np.ndarray, list[Tag]]] = deque()
        self._expected: int | None = None

    def fill(self, wanted: int) -> None:
        for _ in range(_MOST_MESSAGES):
            try:
                if self.waiting >= wanted or (parts := self.inlet.receive()) is None:
                    return
                for frame in _frames(self.inlet, parts, 8 * self._streams):
                    self._accept(frame)
            except WireError as error:
                self._faults.add("bad_symbol_messages", str(error))

    def _accept(self, frame: Frame) -> None:
        symbols = np.require(np.frombuffer(frame.items, np.complex64), requirements="A").reshape(-1, self._streams)
        if frame.first is not None:
            if self._expected is not None and frame.first > self._expected:
                self.lost += frame.first - self._expected
                self._faults.add("gaps", f"{frame.first - self._expected} samples never came; is the sender dropping?")
            elif self._expected is not None and frame.first < self._expected:
                self._faults.add("sender_restarts", f"the sender's sample count went back to {frame.first}")
            self._expected = frame.first
        if self._expected is not None:
            self._expected += len(symbols)
        rails = symbols.reshape(-1).view(np.float32)
        with np.errstate(all="ignore"):
            if not np.isfinite(rails @ rails):
                self.lost += len(symbols)
                raise WireError("the symbols hold NaN, infinite or huge values; is the item type complex64?")
        if len(symbols):
            self._queue.append((symbols, frame.tags))
            self.waiting += len(symbols)

    def handy(self) -> int:
        """How many samples to take at once: small messages are worth joining, large ones are not."""
        return len(self._queue[0][0]) if len(self._queue[0][0]) >= _LARGE_MESSAGE else self.waiting

    def take(self, count: int) -> tuple[np.ndarray, list[Tag]]:
        parts, tags, taken = [], [], 0
        while taken < count:
            symbols, own = self._queue.popleft()
            size = min(count - taken, len(symbols))
            if size < len(symbols):
                self._queue.appendleft((symbols[size:], [Tag(t.item - size, t.fields) for t in own if t.item >= size]))
            parts.append(symbols[:size])
            tags += [Tag(tag.item + taken, tag.fields) for tag in own if tag.item < size]
            taken += size
        self.waiting -= count
        return parts[0] if len(parts) == 1 else np.concatenate(parts), tags


class EstimateInput:
    """An estimate holds from the index that its PDU names, else from the next sample.

    In lockstep, estimate k holds from sample k·`lockstep`, and symbols wait for it.
    """

    def __init__(self, inlet: Inlet, shape: tuple[int, ...], lockstep: int | None, faults: Faults) -> None:
        self.inlet, self._shape, self._lockstep, self._faults = inlet, shape, lockstep, faults
        self._room = max(min(_QUEUED_ESTIMATE_BYTES // (16 * math.prod(shape)), 4096), 2)
        self._queue: list[tuple[int, np.ndarray]] = []
        self._none = Updates([], np.empty((0, *shape), np.complex128))
        self._slots, self._position, self._has_any = 0, 0, False

    @property
    def has_room(self) -> bool:
        return len(self._queue) < self._room or not self._lockstep

    def covered(self) -> float:
        """How many further samples have their estimate."""
        if not self._has_any:
            return 0
        return self._slots * self._lockstep - self._position if self._lockstep else math.inf

    def fill(self) -> None:
        for _ in range(_MOST_MESSAGES):
            try:
                if not self.has_room or (parts := self.inlet.receive()) is None:
                    return
                if "pdu" in self.inlet.endpoint.options:
                    pdus = [read_pdu(pmt.decode(part), self._shape) for part in parts]
                    estimates = [(fields.get("sample_index"), matrix) for fields, matrix in pdus]
                else:
                    frames = _frames(self.inlet, parts, 8 * math.prod(self._shape))
                    arrays = [np.frombuffer(frame.items, np.complex64).reshape(-1, *self._shape) for frame in frames]
                    estimates = [(None, matrix) for array in arrays for matrix in array]
            except WireError as error:
                is_pdu = "pdu" not in self.inlet.endpoint.options and "whole vectors" in str(error)
                self._faults.add("bad_estimates", f"{error}, or add the pdu option" if is_pdu else str(error))
                self._slots += 1  # in lockstep it took a turn, and the last good estimate covers that
                continue
            for index, matrix in estimates:
                self._accept(index, matrix)

    def _accept(self, index: int | None, matrix: np.ndarray) -> None:
        if self._lockstep:
            index, self._slots = self._slots * self._lockstep, self._slots + 1
        try:
            matrix = check_estimate(matrix)
        except WireError as error:
            self._faults.add("bad_estimates", str(error))
            return
        if index is not None and index < self._position:
            self._faults.add("late_estimates", f"one for sample {index} came at sample {self._position}")
        index = max(index or 0, self._position) if self._has_any else self._position
        at = bisect.bisect_left(self._queue, index, key=lambda entry: entry[0])
        replaces = at < len(self._queue) and self._queue[at][0] == index
        self._queue[at : at + replaces] = [(index, matrix)]
        self._has_any = True
        if len(self._queue) > self._room and not self._lockstep:
            self._faults.add("bad_estimates", f"too many wait; the one for sample {self._queue.pop()[0]} was dropped")

    def take(self, count: int) -> Updates:
        """The estimates that start within the next `count` samples."""
        self._position += count
        if not self._queue:
            return self._none
        cut = bisect.bisect_left(self._queue, self._position, key=lambda entry: entry[0])
        due, self._queue = self._queue[:cut], self._queue[cut:]
        values = np.array([matrix for _, matrix in due], np.complex128).reshape(-1, *self._shape)
        return Updates([index for index, _ in due], values)
