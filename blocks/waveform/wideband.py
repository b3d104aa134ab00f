"""What a quantizer that treats whole OFDM symbols, or blocks of a sampled waveform, is told of its link."""

from dataclasses import dataclass, replace

from ...common.rounding import round_up
from ..core.band import Band
from ..core.numerology import Numerology
from ..standards.limits import Limits
from .filter import FILTER_SETTINGS, AnalogFilter
from .limited import LIMIT_SETTINGS

SYMBOL_BATCH = 16  # OFDM symbols that fill the widest SIMD register
OFDM_SETTINGS = (*LIMIT_SETTINGS, "spare_db", "modulation", "taper", "channel_filter", *FILTER_SETTINGS, "doppler")
USUAL_UPDATE = 56  # OFDM symbols for which a channel holds, unless something says otherwise
USUAL_LOUDNESS = 1.4  # that of a loaded LTE cell, for a waveform that is not known beforehand
BLOCK_GROUP = 4  # neighbouring frequencies of a block that share their design; the channel moves 30 dB less across them
_LOUDEST = 4.0  # times the mean power; beyond that the level is wrong, and the report says so
_LEAST_MARGIN, _SHORTEST_BLOCK = 8, 1024


@dataclass(frozen=True)
class Wideband:
    """What such a quantizer is told beside the narrowband figures."""

    grid: Numerology
    taper: int
    analog: AnalogFilter
    limits: Limits
    doppler: float
    update_s: float  # how long an estimate is in use
    filter_delays: tuple[int, ...] = ()  # of a sampled waveform's precoder
    margin: int = 0  # DAC samples at either end of a block, which overlap its neighbours
    filter_reach: int = 0  # of OFDM's channel filter, which delays each symbol by that many DAC samples
    loudness: float = 1.0  # the power of a sampled waveform's loud stretches, over its mean
    spare_db: float = 0.0  # of the limits on the spectrum, left for an amplifier

    @property
    def min_aclr_db(self) -> float | None:
        needed = self.limits.needed_aclr_db(self.grid.channel)
        return None if needed is None else needed + self.spare_db

    @property
    def trial_loudness(self) -> float:
        return min(max(self.loudness, 1), _LOUDEST)

    @property
    def is_whole_test(self) -> bool:
        """Whether it shapes for 3GPP's whole test. For the rate or an ACLR alone, its seeded codes must not change."""
        return self.limits.go_beyond_aclr or self.filter_reach > 0

    @property
    def hop(self) -> int:
        """DAC samples from one symbol or block to the next."""
        return self.grid.symbol_length - 2 * self.margin

    @property
    def look_ahead(self) -> int:
        """How far past a block's first sample the stream must be known."""
        return self.hop + self.margin if self.margin else 0


def overlapping_blocks(band: Band, filter_taps: int) -> tuple[Numerology, int]:
    """The grid and the margin for a sampled waveform. Errors are not cancelled across a seam, so blocks are long."""
    margin = max(filter_taps // 2, _LEAST_MARGIN)
    size = max(2 ** (16 * margin - 1).bit_length(), _SHORTEST_BLOCK // min(band.oversampling, 2))
    grid = band.as_grid(size)
    return replace(grid, subcarriers=min(round_up(grid.subcarriers, BLOCK_GROUP), size)), margin * band.oversampling
