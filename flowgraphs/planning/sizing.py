"""How long a run is, and how large its chunks are."""

import math
from collections.abc import Collection, Iterable

from ...blocks.core.ports import Signal
from ...common.errors import InputError
from ...common.notices import Warn
from ...common.rounding import round_up

DEFAULT_SAMPLES = 2**18
_LARGEST_CHUNK = 2**17
_SYMBOLS_TOGETHER = 4  # as the kernels for OFDM treat them
_CHUNK_BYTES = 2**25  # on all ports together
# Each chunk has a fixed cost, so longer paced ones hold a higher rate. But a chunk also takes longer to pass the
# stages, up to twice its own length on two busy cores, and that must leave some of the allowed delay for stalls.
_SHARE_OF_LATENCY = 0.4
_SHORTEST_S, _LONGEST_S = 0.01, 0.1


def granule(signals: Iterable[Signal]) -> int:
    """A run's length is a multiple of this: the symbol vectors in an OFDM symbol, or else 1."""
    return math.lcm(*(signal.multiple for signal in signals))


def run_length(signals: list[Signal], asked: int | None, warnings: list[str]) -> int:
    limit = min((signal.length for signal in signals if signal.length), default=None)
    cycle = max((signal.cycle for signal in signals if signal.cycle), default=None)
    if asked and limit and asked > limit:
        warnings.append(Warn.source_too_short(f"{asked:,} samples were asked for, but the source holds only {limit:,}"))
    samples = min(asked or limit, limit) if limit else asked or cycle or DEFAULT_SAMPLES
    multiple = granule(signals)
    if limit and round_up(samples, multiple) > limit:
        if samples < multiple:
            raise InputError(f"the source holds {limit} samples, fewer than the {multiple} of one OFDM symbol")
        warnings.append(
            Warn.partial_symbol(f"the last {samples % multiple} samples do not fill an OFDM symbol and were not sent")
        )
        samples -= samples % multiple
    samples = round_up(samples, multiple)
    if cycle and samples > cycle:
        warnings.append(Warn.channel_repeated(f"the channel file covers {cycle:,} samples, so it was repeated"))
    elif cycle and samples < cycle:
        warnings.append(
            Warn.channel_partly_used(
                f"the run covers only part of the channel file: the first {samples:,} of its {cycle:,} samples "
                f"({100 * samples / cycle:.3g} %). A shorter --coherence fits more snapshots in"
            )
        )
    return samples


def _whole_symbols(signals: Iterable[Signal], symbol: int, fitting: int, batch: int) -> int:
    """A chunk of OFDM symbols, if possible in step with the updates: one that spans two has to copy both."""
    periods = [signal.period / signal.expansion for signal in signals if signal.period]
    period, step = max(periods, default=1), math.lcm(batch, _SYMBOLS_TOGETHER * symbol)
    sizes = range(step, max(fitting, step) + 1, step)
    in_step = [size for size in sizes if 3 * size > fitting and (period % size == 0 or size % period == 0)]
    # Batches start anew with each update, so whole updates do as well as whole batches.
    whole_updates = [int(fitting // period * period)] if batch > 1 and step <= period <= fitting else []
    return max(in_step or whole_updates or sizes)


def chunk_size(
    signals: dict[str, Signal], kinds: dict[str, str], asked: int | None, batch: int, is_all_here: bool
) -> int:
    """As large as memory sensibly allows: handing a chunk on costs the same whatever its size.

    Where memory allows, it is a multiple of the `batch` that a block treats at once.
    """
    size = 1.0  # bytes for each symbol vector
    for name, signal in signals.items():
        if kinds[name] == "samples":
            size += float(signal.expansion) * signal.item_bytes
        elif signal.period:
            size += float(signal.expansion / signal.period) * signal.item_bytes
    fitting = max(int(_CHUNK_BYTES / size), 1)
    usual = round_up(min(2 ** int(math.log2(fitting)), _LARGEST_CHUNK), batch)
    if is_all_here and (symbol := granule(signals.values())) > 1:
        # With some leeway, so that the usual update of 56 symbols fits. A block that takes batches needs more.
        leeway = 2 if batch > 1 else 1.5
        usual = _whole_symbols(signals.values(), symbol, min(int(fitting * leeway), _LARGEST_CHUNK), batch)
        while usual > 4 * fitting and usual % (2 * symbol) == 0:  # halves stay in step with the updates
            usual //= 2
    return min(asked or usual, 4 * fitting)


def paced_chunk(signals: Collection[Signal], rate: float, latency_s: float, batch: int, is_all_here: bool) -> int:
    """The largest chunk in real time: whole updates if one fits, or else whole batches or OFDM symbols.

    A chunk that ends inside one of those leaves a remainder, which every stage must keep and join to the next.
    """
    if not is_all_here:  # hosts must agree on the chunk, whatever their release and their allowed delay
        return math.ceil(rate * _SHORTEST_S)
    most = math.ceil(rate * min(max(_SHARE_OF_LATENCY * latency_s, _SHORTEST_S), _LONGEST_S))
    update = max((math.ceil(signal.period / signal.expansion) for signal in signals if signal.period), default=1)
    symbol = granule(signals)
    step = next(step for step in (math.lcm(update, symbol), math.lcm(batch, symbol), symbol, 1) if step <= most)
    return most // step * step
