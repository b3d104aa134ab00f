"""The fixed symbols on which a block tries its settings for an update, before it sends any."""

import numpy as np

from ...common.rounding import divide_up, round_up
from ..core.numerology import Numerology
from ..kernels.draws import gaussian, stream_key

# In a loading's metadata, from a block that changes the precoded signal: some trial symbols (count, subcarriers, Nu),
# and what it made of them (count, subcarriers, Nb).
TRIAL_SYMBOLS, TRIAL_SIGNAL = "trial_symbols", "trial_signal"
# There too: the amplifier's gain at these amplitudes, which count in the RMS at full load.
AMPLIFIER_GAINS, AMPLIFIER_AMPLITUDES = "amplifier_gains", np.arange(1024) / 128
EDGE_PLACES = 8  # in a periodogram's segment, at which the symbols' edges come to lie
_TRIAL_VALUES = 2**19  # DAC samples over all antennas, at least; they give the ACLR to about 0.1 dB
_MOST_SYMBOLS = 256


def trial_count(
    grid: Numerology, antennas: int, users: tuple[int, ...], segment: int, most: int = _MOST_SYMBOLS
) -> int:
    """Enough for periodograms with segments of that length."""
    enough = min(divide_up(_TRIAL_VALUES, grid.symbol_length * antennas), most)
    return round_up(max(enough, 4 * max(users), divide_up(segment, grid.symbol_length)), EDGE_PLACES)


def trial_symbols(grid: Numerology, streams: int, count: int, first: int = 0) -> np.ndarray:
    """(subcarriers, Nu, count), with exactly unit power in each stream. `first` picks other draws."""
    symbols = gaussian(stream_key(0, "pilots"), first, (grid.subcarriers, streams, count))
    rails = symbols.view(np.float32)
    symbols /= np.sqrt(np.einsum("...i,...i->...", rails, rails).mean(axis=0)[:, None] / count)
    symbols[grid.loaded :] = 0
    return symbols
