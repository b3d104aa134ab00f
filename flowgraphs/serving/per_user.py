"""One input socket for each stream, as cellular stacks have them. Time is the count of samples.

So no sample is ever added or dropped to keep up: all streams wait for the slowest, which is named.
"""

import numpy as np

from ..live.intake import Intake
from ..live.level import LOOK_AHEAD
from ..wire.gr_stream import StreamFrame
from ..wire.inlet import Inlet
from .faults import Faults
from .symbols import SymbolInput


def stream_names(users: tuple[int, ...]) -> list[str]:
    return [
        f"user {user}" + f", antenna {antenna}," * (size > 1)
        for user, size in enumerate(users)
        for antenna in range(size)
    ]


class _OneStream(SymbolInput):
    """`levelled` holds its samples at an RMS of 1, until the other streams have theirs."""

    def __init__(self, inlet: Inlet, name: str, intake: Intake, faults: Faults) -> None:
        super().__init__(inlet, 1, intake, faults)
        self.name, self.sender, self._last_sender = name, f"the sender of {name}", 0
        self.levelled = np.zeros((0, 1), np.complex64)

    def _blame(self, cause: str) -> str:
        return f"from {self.sender} on {self.inlet.endpoint.address}, {cause}"

    def _accept(self, frame: StreamFrame) -> None:
        if self._last_sender != self.inlet.last_sender:  # a new sender may have another level
            self._last_sender = self.inlet.last_sender
            self._intake.bursts.break_off(self._end, is_edge=True)
        super()._accept(frame)

    def _note_loss(self, count: int, is_restart: bool = False) -> None:
        """Silence takes the place of unusable samples, so that this stream keeps its time."""
        self._append(np.zeros((count, 1), np.complex64))
        self.lost += count

    def level_up_to(self, wanted: int) -> None:
        if len(self.levelled) >= wanted:
            return
        self.fill(wanted)
        parts, missing = [self.levelled], wanted - len(self.levelled)
        while missing > 0 and (count := self.next_piece(missing, stops_at_edges=False)):
            parts.append(self._intake.ready(self.take(count)[0]))
            missing -= count
        self.levelled = np.concatenate(parts) if len(parts) > 1 else self.levelled


class UserInputs(SymbolInput):
    """Joins the streams to vectors. Each has its own `intakes` entry, for its level."""

    def __init__(
        self, inlets: list[Inlet], names: list[str], intakes: list[Intake], joint: Intake, faults: Faults
    ) -> None:
        super().__init__(inlets[0], len(inlets), joint, faults)
        self._members = [_OneStream(*each, faults) for each in zip(inlets, names, intakes, strict=True)]

    def fill(self, wanted: int) -> None:
        wanted = max(wanted, LOOK_AHEAD, self._intake.frame)
        for member in self._members:
            member.level_up_to(wanted)
        if self.waiting < wanted and (count := min(len(member.levelled) for member in self._members)):
            self._append(np.hstack([member.levelled[:count] for member in self._members]))
            for member in self._members:
                member.levelled = member.levelled[count:]
        self.lost = max(member.lost for member in self._members)
        self._catch_up()

    def _missing(self) -> list[_OneStream]:
        return [member for member in self._members if not len(member.levelled)]

    def awaited(self) -> list[Inlet]:
        return [member.inlet for member in self._missing()]

    def describe_awaited(self) -> str:
        return ", and on ".join(
            f"{each.inlet.peers.describe()} from {each.name.rstrip(',')}" for each in self._missing()
        )

    @property
    def is_pausing(self) -> bool:
        missing = self._missing()
        return len(missing) == len(self._members) and all(member.is_pausing for member in missing)

    @property
    def has_more(self) -> bool:
        return super().has_more or all(len(member.levelled) or member.waiting for member in self._members)

    def check_link(self) -> None:
        for member in self._members:
            member.check_link()
