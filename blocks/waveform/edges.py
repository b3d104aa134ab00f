"""How each OFDM symbol passes into the next, inside the prefix: by a taper, or through the channel filter."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...common.errors import InputError
from ..core.numerology import Numerology
from ..kernels.synthesis import Shape, Smoothing
from ..standards.limits import Limits
from .channel_filter import guard_cycles, ofdm_filter
from .filter import AnalogFilter
from .leakage import Bands, MaskFilters

_AMPLE_DB = 20  # the symbols' edges then use a hundredth of the leakage that the limits allow
_ENOUGH_DB = 13  # and then a twentieth, which is not worth a filter
# The filters to choose from, by the cycles of the guard band within their reach. The second is the usual one.
_FILTER_CYCLES = (0.25, 0.32, 0.39, 0.48, 0.58, 0.8, 1.0, 1.3)
_SHORTEST_REACH = 2


def _ramp(length: int) -> np.ndarray:
    return np.sin(np.pi / 2 * (np.arange(length) + 0.5) / max(length, 1)) ** 2


class Edges(NamedTuple):
    """At most one of the two is not zero."""

    taper: int = 0  # samples before oversampling
    reach: int = 0  # of the filter to either side, in DAC samples; also its delay

    def shape(self, grid: Numerology) -> Shape:
        form = Shape(grid.transform_size, grid.prefix_length, _ramp(self.taper * grid.oversampling).astype(np.float32))
        if not self.reach:
            return form
        taps, boosts = ofdm_filter(grid, self.reach)
        return form._replace(smoothing=Smoothing(taps.astype(np.float32), boosts.astype(np.float32)))

    def kept_power(self, grid: Numerology) -> float:
        """Where two symbols overlap in a taper, a quarter of the power is lost on average."""
        return 1 - self.taper * grid.oversampling / grid.symbol_length / 4

    def taper_evm_percent(self, grid: Numerology) -> float:
        """At the window's early end, which lacks what is still to fade in, and has what is still to fade out.

        Users see a little less, since some of that error falls beside the band or their beams.
        """
        missing = 1 - _ramp(self.taper * grid.oversampling)[grid.window_ends[0] :]
        return 100 * math.sqrt(2 * (missing**2).sum() / grid.transform_size)


def _unquantized_density(grid: Numerology, bands: Bands, edges: Edges) -> np.ndarray:
    """At the bands' frequencies, ahead of the hold. Each subcarrier has the spectrum of the symbols' window."""
    rising = _ramp(edges.taper * grid.oversampling)
    window = np.concatenate([rising, np.ones(grid.symbol_length - len(rising)), rising[::-1]])
    taps, boosts = ofdm_filter(grid, edges.reach) if edges.reach else (np.ones(1), np.ones(1))
    fine = 4 * grid.transform_size  # room for every lag
    comb = np.zeros(fine)
    comb[4 * grid.offsets] = boosts**2
    correlation = fft.ifft(abs(fft.fft(window, fine)) ** 2) * fft.ifft(comb)
    folded = np.zeros(bands.size, complex)
    np.add.at(folded, np.rint(fft.fftfreq(fine, 1 / fine)).astype(int) % bands.size, correlation)
    return (fft.fft(folded).real * abs(fft.fft(taps, bands.size)) ** 2)[bands.bins]


class _Leakage:
    """Of perfect DACs, against the limits."""

    def __init__(self, grid: Numerology, analog: AnalogFilter, limits: Limits) -> None:
        self._grid, self._bands = grid, Bands(grid, limits.mask)
        self._gains, self._aclr_db = analog.power_gains(grid, self._bands.hz)[1], limits.needed_aclr_db(grid.channel)
        self._filters = MaskFilters(grid, self._bands, limits) if limits.mask else None

    def spare_db(self, edges: Edges) -> float:
        spectrum = _unquantized_density(self._grid, self._bands, edges) * self._gains
        aclr_db = math.inf if self._aclr_db is None else self._bands.aclr_db(spectrum).min() - self._aclr_db
        return min(aclr_db, self._filters.margins_db(spectrum).min() if self._filters else math.inf)

    def first_ample(self, choices: list[Edges]) -> Edges:
        """Or else the last."""
        return next((each for each in choices[:-1] if self.spare_db(each) >= _AMPLE_DB), choices[-1])


def _tapers(longest: int) -> list[Edges]:
    return [Edges(taper) for taper in (*range(0, longest, max(longest // 18, 1)), longest)]


def _filters(grid: Numerology) -> list[Edges]:
    """None if there is no room. A filter's whole response stays within the prefix."""
    longest, guard = grid.prefix_length // 2, guard_cycles(grid)
    if longest < _SHORTEST_REACH or guard <= 0 or grid.channel.width > grid.dac_rate:
        return []
    return [Edges(reach=min(max(math.ceil(cycles / guard), _SHORTEST_REACH), longest)) for cycles in _FILTER_CYCLES]


@lru_cache(maxsize=64)
def choose_edges(
    grid: Numerology, analog: AnalogFilter, limits: Limits, taper: int | None, has_filter: bool | None
) -> Edges:
    """What was asked for, or else the shortest that clears the limits well. Half the prefix stays for the channel.

    For an ACLR limit alone that is a taper. Beyond that, a taper must stay out of the EVM's window.
    """
    if taper is not None and taper > grid.cyclic_prefix:
        raise InputError(f"taper ({taper}) must fit inside the cyclic prefix ({grid.cyclic_prefix})")
    if has_filter and taper:
        raise InputError("the channel filter takes the place of the taper; give --channel-filter or --taper")
    has_limits, filters = limits.go_beyond_aclr or limits.aclr_db is not None, _filters(grid)
    if has_filter and not filters:
        raise InputError(
            f"the channel filter needs a cyclic prefix of {2 * _SHORTEST_REACH} DAC samples or more, and a channel "
            "that is wider than the band and narrower than the DACs' rate; see --channel-width and --oversampling"
        )
    if not has_filter and (taper is not None or not has_limits):
        return Edges(taper or 0)
    if not has_limits:
        return filters[1]
    leakage = _Leakage(grid, analog, limits)
    if not has_filter:
        longest = grid.window_ends[0] // grid.oversampling if limits.go_beyond_aclr else grid.cyclic_prefix // 2
        edges = leakage.first_ample(_tapers(longest))
        if not (limits.go_beyond_aclr and filters and has_filter is None) or leakage.spare_db(edges) >= _ENOUGH_DB:
            return edges
    return leakage.first_ample(filters)
