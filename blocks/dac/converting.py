"""Takes a DAC bank's chunks through its quantizer, on as many threads as that allows."""

from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.rounding import divide_up
from ...hw_models.amplitudes import POWER_GAIN
from ..core.declarations import claims
from ..core.numerology import Numerology
from ..core.ports import Signal, Span, Updates
from ..core.timeline import Timeline
from ..kernels.buffers import aligned
from ..kernels.quantize import Converted
from ..kernels.threads import in_parts
from ..quantizers.nearest import Unquantized
from ..quantizers.quantizer import DacInput, Quantizer
from ..waveform.wideband import SYMBOL_BATCH

Method = Quantizer | Unquantized


def in_dac_samples(estimate: Updates, signal: Signal, grid: Numerology, span: Span) -> Updates:
    """An estimate's index counts symbol vectors. As with its precoder, one inside a symbol waits for the next."""
    if signal.expansion != 1 or not len(estimate):
        return estimate
    is_due = estimate.index * grid.symbol_length <= span.start * grid.loaded
    return estimate.at(np.where(is_due, span.start, divide_up(estimate.index, grid.loaded) * grid.symbol_length))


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


class LookAhead:
    """Delays a stream by `ahead` samples, and keeps those, and a `margin` of earlier ones, in view."""

    def __init__(self, margin: int, ahead: int, width: int) -> None:
        self._margin, self._kept = margin, np.zeros((margin + ahead, width), np.complex64)

    def advance(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The delayed samples, and the same with their surroundings."""
        around = np.concatenate([self._kept, x], out=aligned((len(self._kept) + len(x), x.shape[1]), np.complex64))
        self._kept = around[len(x) :].copy()
        return around[self._margin :][: len(x)], around


class BankTimeline:
    """Keeps the updates that reach the bank, and the states that the quantizer derives from them."""

    def __init__(self) -> None:
        self._inputs, self._states = Timeline(), Timeline()
        self._symbols = WholeSymbols()
        self._no_state: Updates | None = None

    def advance(
        self, method: Method, granule: int, span: Span, x: Any, is_symbols: bool, **updates: Updates | None
    ) -> tuple[DacInput, Updates]:
        """The chunk, cut to whole granules, with what holds in it; and the states that begin in it."""
        span, x, updates = self._symbols.advance(granule, span, x, updates)
        segments = self._inputs.advance(span, **updates)
        if segments.has_fresh or self._no_state is None:
            fresh = method.plan(segments)
            if POWER_GAIN in (loadings := segments.fresh("precoder")).extra and len(loadings) == len(fresh):
                fresh.extra[POWER_GAIN] = loadings.extra[POWER_GAIN]
            self._no_state = fresh[:0]
        else:
            fresh = self._no_state
        return DacInput(x, is_symbols, segments, self._states.advance(span, state=fresh).held["state"]), fresh


def has_ideal_levels(method: Method) -> bool:
    """Whether its codes give its levels. Choosing other values to round, or other steps, does not change that."""
    return claims(method, "codes_give_levels", despite=("plan", "update", "choose"))


def convert_on_threads(method: Method, chunk: DacInput, wanted: set[str], threads: int, granule: int) -> Converted:
    def convert(start: int, stop: int) -> Converted:
        if stop - start == len(chunk.x):
            return method.convert(chunk, wanted)
        segments, which = chunk.segments.between(start, stop)
        later = len(chunk.state) - which.stop
        return method.convert(
            DacInput(chunk.x[start:stop], chunk.is_symbols, segments, chunk.state[which], later), wanted
        )

    is_divisible = claims(method, "is_memoryless") and len(chunk.x) % granule == 0
    unit = SYMBOL_BATCH * granule if method.takes_ofdm_symbols else 1
    is_ideal = has_ideal_levels(method)
    wanted = wanted if is_ideal else {"tx", "codes"}
    converted = Converted.join(in_parts(convert, len(chunk.x), threads if is_divisible else 1, unit))
    if is_ideal:
        return converted
    if converted.tx is None or converted.tx.shape[:1] != chunk.x.shape[:1] or not np.isfinite(converted.tx).all():
        raise InputError(f"{type(method).__name__}.convert must return finite levels in tx, for every sample")
    converted.tx = np.ascontiguousarray(converted.tx, np.complex64)
    converted.energy = (abs(converted.tx).astype(float) ** 2).sum(axis=0)  # of what is really sent
    return converted
