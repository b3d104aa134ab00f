"""The two blocks that write a sounding frame's header: one among the symbols, and one ahead of the DACs."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...common.notices import Warn
from ...common.rounding import divide_up
from ..core.declarations import Operations
from ..core.ports import Port, Signal, Span, Updates
from ..core.roles import Placement
from ..kernels.silence import empty_rows
from .estimation.frame import slots
from .link_block import LIKE, FrameBlock, width_of


class _HeaderWriter(FrameBlock):
    # A plan sets this where what a header replaces is only drawn symbols.
    may_replace = False
    _replaced = 0

    def take_placement(self, placement: Placement) -> None:
        self.may_replace = placement.are_symbols_drawn

    def operations(self) -> Operations:
        return Operations()

    def start(self) -> None:
        self._replaced = 0

    def write(self, span: Span, samples: np.ndarray, header: np.ndarray, period: int, ringing: int = 0) -> np.ndarray:
        """A filter may leave its `ringing` in so many samples at either end of the header's place."""
        places = list(slots(span, len(header), period))
        samples = samples.copy() if places else samples
        for here, part in places:
            inner = samples[here][max(ringing - part.start, 0) : max(len(header) - ringing - part.start, 0)]
            self._replaced += len(inner) - len(empty_rows(inner))
            samples[here] = header[part]
        return samples

    def urgent_warnings(self) -> list[str]:
        if self.may_replace or not self._replaced:
            return []
        header, period = len(self.frame.header_symbols), self.frame.period_vectors
        return [
            Warn.pilots_replaced_data(
                f"pilots took the place of {self._replaced:,} samples that were not silent; "
                f"leave the first {header:,} of every {period:,} symbol vectors at zero"
            )
        ]


class UserPilots(_HeaderWriter):
    """Writes each frame's header into the symbols: silence for `Sounding` to fill, then pilots to be precoded.

        symbols[k·period + n] = 0 while the antennas sound,   and then each user's known pilots

    From those, an `Equaliser` learns what the channel and the precoder do together. The header replaces what was
    there; `cqa serve` and the Sounding Base Station make room for it instead.

    Example:
        >>> import numpy as np
        >>> symbols = UserPilots(antennas=8, user_antennas=1)(symbols=np.zeros((1000, 2)))["symbols"]
        >>> np.flatnonzero(symbols[:, 0])[[0, -1]].tolist()
        [512, 575]
    """

    inputs = (Port("symbols", shape="Nu", help="s"), LIKE)
    outputs = (
        Port("symbols", shape="Nu"),
        Port("payload", shape="Nu", help="the same with a silent header, for a ReceiverProbe"),
    )

    def configure(self, symbols: Signal, like: Signal | None = None) -> dict[str, Signal]:
        streams = width_of("symbols", symbols)
        sizes = self.user_sizes(streams, symbols.users or (like.users if like else None))
        self.set_frame(self.antennas_of(like), sizes, self.grid_of(like=like))
        return {"symbols": symbols, "payload": symbols}

    def process(self, span: Span, symbols: np.ndarray) -> dict[str, Any]:
        header, period = self.frame.header_symbols, self.frame.period_vectors
        payload = symbols.copy()
        for here, _ in slots(span, len(header), period):
            payload[here] = 0
        return {"symbols": self.write(span, symbols, header, period), "payload": payload}

    def report(self) -> dict[str, Any]:
        return {"warnings": self.urgent_warnings()}


class Sounding(_HeaderWriter):
    """Begins each frame with a preamble and each antenna's pilots. It goes ahead of the DACs, and needs no estimate.

        x[k·period + n] = 0.95·√(Nu/Nb)·(±1 ± j)/√2   for the first samples of frame k

    Any DAC, even of one bit, changes only the size of such samples. They replace what was there, so leave silence,
    as `UserPilots` does. On the uplink, the users send them: give each one column, with Nb = Nu.

    Example:
        >>> import numpy as np
        >>> x = Sounding(users=2, user_antennas=1)(x=np.zeros((1000, 8)))["x"]
        >>> int(x.any(axis=1).sum()), sorted({round(float(value), 3) for value in x[:512].real.flat})
        (512, [-0.336, 0.336])
    """

    inputs = (Port("x", shape="Nb", help="each antenna's signal, at the DACs' rate"), LIKE)
    outputs = (
        Port("x", shape="Nb"),
        Port("pilots", "updates", "float64", shape="1", help="1 where pilots begin and 0 where they end, for a Dac"),
    )

    def configure(self, x: Signal, like: Signal | None = None) -> dict[str, Signal]:
        self.set_frame(width_of("x", x), self.sizes_of(like), self.grid_of(x, like))
        self._period, self._delay = self.frame.period_samples, x.delay
        return {"x": x, "pilots": replace(x, shape=(1,), dtype="float64", users=None, length=None)}

    def process(self, span: Span, x: np.ndarray) -> dict[str, Any]:
        header, period = self.frame.sounding, self._period
        own = Span(span.start - self._delay, span.stop - self._delay)  # the frames lag as the symbols do
        edges = np.add.outer(
            np.arange(max(own.start, 0) // period * period, own.stop, period), [0, len(header)]
        ).ravel()
        edges = np.union1d(edges, [-self._delay])  # a stream begins with an update
        edges = edges[(edges >= own.start) & (edges < own.stop)]
        pilots = Updates(edges + self._delay, (edges % period == 0).astype(float)[:, None])
        return {"x": self.write(own, x, header, period, self._delay), "pilots": pilots}

    def report(self) -> dict[str, Any]:
        frames = divide_up(self.position, self._period)
        return {"sounding": self.frame.figures() | {"frames": frames}, "warnings": self.urgent_warnings()}
