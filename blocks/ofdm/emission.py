"""What a spectrum probe reports of an emission mask, and of the bands that it measured."""

from typing import Any

import numpy as np

from ...common.intervals import half_width
from ...common.notices import Warn
from ...common.text import quantity
from ..core.numerology import Numerology
from ..standards.channels import GRIDS
from ..standards.limits import Limits
from ..standards.masks import CLASSES
from ..waveform.leakage import Bands, MaskFilters, decibels

_NARROWEST_HZ = 5e6  # 3GPP has other masks for narrower channels
_MEASURED = ("margin_db", "ci95", "met", "worst_offset_hz", "worst_from_edge_hz", "adjacent_dbm_per_mhz")


def describe_bands(grid: Numerology) -> dict[str, Any]:
    channel = grid.channel
    return {
        "source": channel.source,
        "like": channel.name,
        "width_hz": channel.width,
        "centre_hz": grid.centre,
        "own_hz": grid.full_bandwidth,
        "adjacent_hz": channel.adjacent_bandwidth,
    }


def channel_warnings(grid: Numerology, limits: Limits) -> list[str]:
    channel, mask, found = grid.channel, limits.mask, []
    width = quantity(channel.width, "Hz")
    if limits.go_beyond_aclr and channel.source == "assumed":
        text = f"the signal's sizes match no standard channel exactly, so its limits were judged in one of {width}"
        found.append(Warn.channel_assumed(f"{text}; --channel-width states it"))
    if mask and mask.name in CLASSES and channel.width < _NARROWEST_HZ:
        text = f"3GPP's mask {mask.name} is for channels of 5 MHz or more, and this one has {width}"
        found.append(Warn.limits_misapplied(f"{text}; a file on --emission-mask states another"))
    rule = limits.spec or (mask.name if mask and mask.name in CLASSES else None)
    if rule and channel.name and channel.source == "standard":
        is_millimetre = GRIDS[channel.name].family == "fr2"
        if rule.endswith("fr2") != is_millimetre:
            where = "at millimetre waves" if is_millimetre else "below 7 GHz"
            found.append(Warn.limits_misapplied(f"{rule} is not for {channel.name}, which is a channel {where}"))
    return found


class Emission:
    """Spectra are power densities at the `bands`' frequencies, after the filter and any amplifier."""

    def __init__(self, grid: Numerology, bands: Bands, limits: Limits) -> None:
        assert limits.mask
        self._grid, self._bands, self._limits, self._mask = grid, bands, limits, limits.mask
        self._filters = MaskFilters(grid, bands, limits)

    def figures(self, spectrum: np.ndarray | None, stretches: list[np.ndarray]) -> dict[str, Any]:
        """The interval is that of the worst filter's power, over the spectra of some `stretches` of the run."""
        limits, filters = self._limits, self._filters
        stated = {"mask": self._mask.name, "radiated_dbm": limits.radiated_dbm}
        stated["adjacent_limit_dbm_per_mhz"] = self._mask.aclr_dbm_per_mhz
        if spectrum is None:
            return stated | dict.fromkeys(_MEASURED)
        worst = int((margins := filters.margins_db(spectrum)).argmin())
        per_mhz_db = decibels(self._grid.adjacent_bandwidth / 1e6)
        return stated | {
            "margin_db": float(margins[worst]),
            "ci95": half_width(np.array([filters.margins_db(each)[worst] for each in stretches])),
            "met": bool(margins[worst] >= 0),
            "worst_offset_hz": float(filters.hz[worst]),
            "worst_from_edge_hz": float(filters.from_edge_hz[worst]),
            "adjacent_dbm_per_mhz": float(limits.radiated_dbm - self._bands.aclr_db(spectrum).min() - per_mhz_db),
        }

    def curves(self, hz: np.ndarray, density: np.ndarray, own_power: float) -> dict[str, Any]:
        """A `density` at these frequencies and the mask, both in dBm for the narrowest measuring filter."""
        bandwidth, limit_dbm = min(row.bandwidth_hz for row in self._mask.rows), np.full(len(hz), np.nan)
        from_edge = abs(hz - self._grid.centre) - self._grid.channel.width / 2
        for row in self._mask.rows:
            is_within = (row.start_hz - row.bandwidth_hz / 2 <= from_edge) & (from_edge <= row.stop_hz + bandwidth / 2)
            levels = np.interp(from_edge, [row.start_hz, row.stop_hz], [row.start_dbm, row.stop_dbm])
            is_new = is_within & np.isnan(limit_dbm)
            limit_dbm[is_new] = levels[is_new] + decibels(bandwidth / row.bandwidth_hz)
        level_dbm = self._limits.radiated_dbm + decibels(density / own_power * bandwidth / self._bands.step_hz)
        return {
            "filtered_dbm": level_dbm.round(3).tolist(),
            "mask_dbm": [None if np.isnan(level) else level for level in limit_dbm.round(3).tolist()],
            "dbm_bandwidth_hz": bandwidth,
        }


def mask_warnings(emission: dict[str, Any]) -> list[str]:
    if emission["met"] is not False:
        return []
    return [
        Warn.mask_not_met(
            f"the emission is {-emission['margin_db']:.1f} dB over mask {emission['mask']}, "
            f"{quantity(emission['worst_from_edge_hz'], 'Hz')} from the channel's edge"
        )
    ]
