"""What a quantizer that treats whole OFDM symbols is told of its link."""

from dataclasses import dataclass

from ..core.numerology import Numerology
from .filter import FILTER_SETTINGS, AnalogFilter

SYMBOL_BATCH = 16  # OFDM symbols that fill the widest SIMD register
OFDM_SETTINGS = ("min_aclr_db", "taper", *FILTER_SETTINGS, "doppler")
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
