"""Fades each OFDM symbol into the next, inside the prefix."""

from functools import lru_cache

import numpy as np
from scipy import fft

from ...common.errors import InputError
from ..core.numerology import Numerology
from .filter import AnalogFilter
from .leakage import Bands

_BELOW_LIMIT_DB = 20  # the symbols' edges then use a hundredth of the leakage that the limit allows


def _ramp(length: int) -> np.ndarray:
    return np.sin(np.pi / 2 * (np.arange(length) + 0.5) / max(length, 1)) ** 2


def rising_weights(grid: Numerology, taper: int) -> np.ndarray:
    return _ramp(taper * grid.oversampling).astype(np.float32)


def kept_power(grid: Numerology, taper: int) -> float:
    """Where two symbols overlap, a quarter of the power is lost on average."""
    return 1 - taper * grid.oversampling / grid.symbol_length / 4


def _unquantized_aclr_db(grid: Numerology, analog: AnalogFilter, bands: Bands, taper: int) -> float:
    """Each subcarrier has the spectrum of the symbols' window."""
    rising = _ramp(taper * grid.oversampling)
    window = np.concatenate([rising, np.ones(grid.symbol_length - len(rising)), rising[::-1]])
    fine = 4 * grid.transform_size  # room for every lag
    comb = np.zeros(fine)
    comb[4 * grid.offsets] = 1
    correlation = fft.ifft(abs(fft.fft(window, fine)) ** 2) * fft.ifft(comb)
    folded = np.zeros(bands.size, complex)
    np.add.at(folded, np.rint(fft.fftfreq(fine, 1 / fine)).astype(int) % bands.size, correlation)
    return bands.aclr_db(fft.fft(folded).real[bands.bins] * analog.power_gains(grid, bands.hz)[1]).min()


@lru_cache(maxsize=64)
def choose_taper(grid: Numerology, analog: AnalogFilter, asked: int | None, min_aclr_db: float | None) -> int:
    """The taper asked for, or else the shortest that clears the limit well. Half the prefix stays for the channel."""
    if asked is not None and asked > grid.cyclic_prefix:
        raise InputError(f"taper ({asked}) must fit inside the cyclic prefix ({grid.cyclic_prefix})")
    if asked is not None or min_aclr_db is None:
        return asked or 0
    bands, longest = Bands(grid), grid.cyclic_prefix // 2
    for taper in range(0, longest, max(longest // 18, 1)):
        if _unquantized_aclr_db(grid, analog, bands, taper) >= min_aclr_db + _BELOW_LIMIT_DB:
            return taper
    return longest
