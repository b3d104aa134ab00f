"""For blocks that read a DAC bank's output, either as levels or as codes, which are a quarter of the bytes."""

import numpy as np

from ...common.errors import InputError
from ...hw_models.dac import dac_levels
from ..core.block import Block
from ..core.declarations import Feed, role_of
from ..core.ports import Signal, Span, Updates
from ..core.roles import DacInterface
from ..core.timeline import Segments, Timeline
from ..kernels.time_samples import TimeSamples


def has_short_codes(block: Block, port: str) -> bool:
    """Whether this port of the block can be read as int8 codes and a state, with the same result to the bit."""
    is_of_a_dac = port == "tx" and role_of(block) == "dac" and DacInterface(block).codes_give_levels
    return is_of_a_dac and block.output_signals["codes"].dtype == "int8"


def codes_for_levels(feeds: dict[str, Feed]) -> dict[str, str]:
    """The shortcut that takes a DAC's codes on port `tx`.

    For a muted sample the codes must turn into values, which they cannot while another block is wired to them.
    Hosts must agree on their links, so there one host's recorder changes nothing.
    """
    tx = feeds["tx"]
    if "state" in feeds or (tx.is_all_here and "codes" in tx.read_outputs) or not has_short_codes(tx.block, tx.port):
        return {}
    return {"tx": f"{tx.name}.codes", "state": f"{tx.name}.state"}


def expected_item(tx: Signal, state: Signal | None, antennas: int) -> tuple[int, ...]:
    if (tx.dtype == "int8") != bool(state):
        raise InputError(f"port 'tx' carries {tx.dtype}; it takes complex levels, or int8 codes with 'state'")
    return (antennas, 2) if state else (antennas,)


def with_scales(tx: np.ndarray, segments: Segments) -> tuple[np.ndarray, np.ndarray | None]:
    """Int8 codes and each segment's scales, or else levels and None."""
    if (state := segments.held.get("state")) is None:
        return tx, None
    scales = state.value * state.extra.get("alpha", np.zeros(0))[:, None]
    if tx.dtype == np.int8:
        return tx, scales
    # The DACs were set past 8 bits during the run. Unquantized or muted, their "codes" are the values themselves.
    if tx.dtype.kind != "f":
        tx = dac_levels(tx, np.repeat(scales, np.diff(segments.edges), axis=0)[..., None])
    return tx[..., 0] + 1j * tx[..., 1], None


class FrameCutter:
    """Finds the whole frames in a time signal, with no copy of it. `history` rows before the first stay at hand.

    The frames begin after the stream's first `skip` rows.
    """

    def __init__(self, length: int, width: int, history: int = 0, skip: int = 0) -> None:
        self._length, self._history, self._timeline = length, history, Timeline()
        self._kept, self._unfinished = [np.zeros((history, width), np.complex64)], -skip

    def cut(self, span: Span, tx: np.ndarray, state: Updates | None = None) -> tuple[TimeSamples, np.ndarray]:
        """The chunk, and the row at which each frame that ends in it starts."""
        if state is None:
            samples = TimeSamples.of_levels(tx)
        else:
            segments = self._timeline.advance(span, state=state)
            tx, scales = with_scales(tx, segments)
            samples = TimeSamples.of_levels(tx) if scales is None else TimeSamples.of_codes(tx, segments.edges, scales)
        count = max(self._unfinished + len(tx), 0) // self._length
        left = self._unfinished + len(tx) - count * self._length
        starts, self._unfinished = np.arange(count, dtype=np.int64) * self._length - self._unfinished, left
        if count:
            samples = samples._replace(past=np.concatenate(self._kept))
            self._kept = [samples.rows(len(tx) - left - self._history, len(tx))]
        elif len(tx):
            self._kept.append(samples.rows(0, len(tx)))
        return samples, starts
