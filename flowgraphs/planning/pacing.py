"""How large the chunks of a run in real time are."""

import math
from collections.abc import Collection

from ...blocks.core.ports import Signal
from .sizing import granule

# Each chunk has a fixed cost, so longer ones hold a higher rate. But a chunk also takes longer to pass the stages,
# up to twice its own length on two busy cores, and that must leave some of the allowed delay for a stall.
_SHARE_OF_LATENCY = 0.4
_SHORTEST_S, _LONGEST_S = 0.01, 0.1


def paced_chunk(signals: Collection[Signal], rate: float, latency_s: float, batch: int, is_all_here: bool) -> int:
    """The most symbol vectors in a chunk: whole updates if one fits, or else whole batches or OFDM symbols.

    A chunk that ends inside one of those leaves a remainder, which every stage must keep and join to the next.
    """
    if not is_all_here:  # hosts must agree on the chunk, whatever their release and their allowed delay
        return math.ceil(rate * _SHORTEST_S)
    most = math.ceil(rate * min(max(_SHARE_OF_LATENCY * latency_s, _SHORTEST_S), _LONGEST_S))
    update = max((math.ceil(signal.period / signal.expansion) for signal in signals if signal.period), default=1)
    symbol = granule(signals)
    step = next(step for step in (math.lcm(update, symbol), math.lcm(batch, symbol), symbol, 1) if step <= most)
    return most // step * step
