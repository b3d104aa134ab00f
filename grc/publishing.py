"""Sends a native block's updates on, each with the index from which it holds and how long it is known to."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from ..blocks.block import Block
from .messages import Arrival, to_message


class Publisher:
    def __init__(self, block: Block, ports: list[str], is_clocked: bool, send: Callable[[str, Any], None]) -> None:
        self._block, self.ports, self._is_clocked, self._send = block, ports, is_clocked, send
        self._sent: dict[str, Arrival] = {}

    def publish(
        self, outputs: dict[str, Any], until: float | Fraction, shift: Fraction, is_paced: bool, is_timed: bool = True
    ) -> None:
        """`until` and `shift` count symbol vectors. A source of regular updates knows better, from their period."""
        for port in self.ports:
            updates, signal = outputs[port], self._block.output_signals[port]
            for i, start in enumerate((updates.index + int(shift * signal.expansion)).tolist()):
                if self._is_clocked:
                    end = start + signal.period if signal.period else math.inf
                else:
                    end = until if until == math.inf else math.ceil(Fraction(until) * signal.expansion)
                arrival = Arrival(start if is_timed else None, end, updates[i : i + 1], is_paced and is_timed)
                self._sent[port] = arrival
                self._send(port, to_message(arrival))

    def run_clock_to(self, position: int) -> None:
        """Have a source catch up with the stream, and send the updates that hold there."""
        block = self._block
        periods = [signal.period / signal.expansion for signal in block.output_signals.values() if signal.period]
        if periods:  # those before the last have no samples left to govern
            block.position = max(block.position, int((position - 1) // max(periods) * max(periods)))
        if position > block.position:
            outputs = block.step(position - block.position, {})
            self.publish({port: outputs[port][-1:] for port in self.ports}, math.inf, Fraction(0), is_paced=True)

    def repeat(self) -> None:
        """For a block that has joined the flowgraph since they were sent."""
        for port, arrival in self._sent.items():
            self._send(port, to_message(arrival))

    def restate_timing(self) -> None:
        """A source has promised how long its last updates hold, and the next may now come at another time."""
        for port, arrival in self._sent.items():
            signal = self._block.output_signals[port]
            due = math.ceil(self._block.position * signal.expansion / (signal.period or 1))
            self._sent[port] = arrival._replace(until=due * signal.period if signal.period else math.inf)
        self.repeat()
