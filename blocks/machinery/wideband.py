"""What a DAC bank needs under OFDM, for a quantizer that treats whole symbols."""

from dataclasses import dataclass

import numpy as np

from ...common.rounding import divide_up
from ..ports import Signal, Span, Updates
from .analog import AnalogFilter
from .numerology import Numerology

SYMBOL_BATCH = 16  # OFDM symbols that fill the widest SIMD register
USUAL_UPDATE = 56  # OFDM symbols for which a channel holds, unless something says otherwise


@dataclass(frozen=True)
class Wideband:
    """What such a quantizer is told beside the narrowband figures."""

    grid: Numerology
    taper: int
    analog: AnalogFilter
    min_aclr_db: float | None
    doppler: float
    update_s: float  # how long an estimate is in use


def in_dac_samples(estimate: Updates, signal: Signal, grid: Numerology, span: Span) -> Updates:
    """An estimate's index counts symbol vectors. As with its precoder, one inside a symbol waits for the next."""
    if signal.expansion != 1 or not len(estimate):
        return estimate
    is_due = estimate.index * grid.symbol_length <= span.start * grid.subcarriers
    return estimate.at(np.where(is_due, span.start, divide_up(estimate.index, grid.subcarriers) * grid.symbol_length))


class WholeSymbols:
    """Holds back the samples of an unfinished symbol. The span of what it lets through lags by as many."""

    def __init__(self) -> None:
        self._held: np.ndarray | None = None

    def advance(
        self, length: int, span: Span, x: np.ndarray, updates: dict[str, Updates | None]
    ) -> tuple[Span, np.ndarray, dict[str, Updates | None]]:
        """An update inside a symbol moves to the symbol's start, so that the result does not depend on chunks."""
        if length == 1 and self._held is None:
            return span, x, updates
        x = x if self._held is None else np.concatenate([self._held, x])
        start = span.stop - len(x)
        whole = Span(start, max(span.stop // length * length, start))
        self._held = x[whole.size :].copy() if whole.size < len(x) else None

        def moved(new: Updates) -> Updates:
            return new.at(np.where(new.index <= span.start, start, np.maximum(new.index // length * length, start)))

        return whole, x[: whole.size], {port: new and moved(new) for port, new in updates.items()}
