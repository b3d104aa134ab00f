"""Sounding in a live graph: the block ahead of the DACs, and the room that its frames take among the symbols."""

import numpy as np

from ... import blocks  # type: ignore[attr-defined]
from ...blocks.core.ports import Signal, Span, Updates
from ...blocks.core.roles import DacInterface
from ...blocks.kernels.draws import gaussian, stream_key
from ...blocks.receiver.estimation.frame import Frame, slots, stand_in_estimate
from ...common.advice import if_offered
from ...common.errors import InputError
from ..graph_file import GraphFile
from ..planning.parts import Roles, required
from ..planning.wiring import unused_name


def add_sounding(file: GraphFile, roles: Roles, period: int | None) -> str:
    """Put a `Sounding` block ahead of the DACs. Returns its name."""
    dac, channel = required(roles, "dac", "sounding"), required(roles, "channel", "sounding")
    if channel.block.made_for == "sampled":
        raise InputError(
            "sounding would break into a sampled waveform's own framing; sound with --waveform ofdm first, or give "
            "the estimates" + if_offered(" on --csi-in", " from outside")
        )
    if "x" not in dac.inputs or DacInterface(dac.block).takes_symbols:
        raise InputError(f"sounding needs the antennas' signals on port 'x' of block {dac.name!r}, as a Dac has them")
    name, inputs = unused_name("sounding", file.blocks), file.blocks[dac.name]["inputs"]
    own = {"x": inputs["x"], "like": f"{channel.name}.estimate"}
    file.blocks[name] = {
        "type": blocks.Sounding,
        "stage": dac.stage,
        "inputs": own,
        "values": {"sounding_period": period},
    }
    inputs["x"] = f"{name}.x"
    if any(port.name == "pilots" for port in dac.block.inputs):
        inputs["pilots"] = f"{name}.pilots"
    return name


class Frames:
    """Spreads the symbols over frames. An estimate waits for the next frame, whose precoded pilots then match it."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self._streams = frame, sum(frame.users)
        self._header, self._period = frame.header_symbols, frame.period_vectors
        self._waiting: list[Updates] = []
        self.taken = self._position = 0  # symbol vectors that came, and those that went on with the headers

    @property
    def room(self) -> int:
        """The symbol vectors that the frame under way, or else the next, still takes."""
        return -self._position % self._period or self._period - len(self._header)

    def spread(self, symbols: np.ndarray, estimates: Updates | None) -> tuple[np.ndarray, Updates | None]:
        """`estimates` are indexed by the symbols that come; those returned, by the symbols returned."""
        self._waiting += [estimates[i : i + 1] for i in range(len(estimates))] if estimates else []
        parts, due = [symbols[:0]], [] if estimates is None else [estimates[:0]]
        while len(symbols):
            if not self._position % self._period:
                begun = sum(each.index[0] <= self.taken for each in self._waiting)
                due += [each.at([self._position]) for each in self._waiting[:begun][-1:]]
                self._waiting, self._position = self._waiting[begun:], self._position + len(self._header)
                parts.append(self._header)
            parts.append(symbols[: -self._position % self._period])
            symbols = symbols[len(parts[-1]) :]
            self.taken, self._position = self.taken + len(parts[-1]), self._position + len(parts[-1])
        self._waiting = self._waiting[max(sum(each.index[0] <= self.taken for each in self._waiting) - 1, 0) :]
        return np.concatenate(parts), Updates.join(due) if due else None

    def payload(self, symbols: np.ndarray) -> np.ndarray:
        """The symbols that were last returned, with silence for all but the data."""
        if not self.taken:
            return np.zeros_like(symbols)
        data = symbols.copy()
        for here, _ in slots(Span(self._position - len(symbols), self._position), len(self._header), self._period):
            data[here] = 0
        return data

    @property
    def is_inside_a_filler(self) -> bool:
        """Whether a frame without data has begun. It must be finished before any symbols go out."""
        return not self.taken and self._position % self._period > 0

    def without_data(self, shape: tuple[int, ...], most: int) -> tuple[np.ndarray, Updates]:
        """Up to `most` more symbol vectors of the frames that go out before the first estimate, of this `shape`.

        They carry noise, since DACs cannot be silent.
        """
        done, step = self._position % self._period, self.frame.step_vectors
        count = min(self._period - done, max(most // step, 1) * step)
        symbols = gaussian(stream_key(0, "filler"), self._position, (count, self._streams))
        symbols[: max(self.frame.sounding_steps * step - done, 0)] = 0
        stand_in = Updates.none(Signal(shape, "complex128")) if self._position else stand_in_estimate(0, shape)
        self._position += count
        return symbols, stand_in
