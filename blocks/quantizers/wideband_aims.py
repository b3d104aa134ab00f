"""The limits that `shaped` aims at together, each with a weight of its own."""

import math

import numpy as np

from ..kernels.wideband_design import lag_phases
from ..waveform.leakage import Bands, MaskFilters, decibels
from ..waveform.wideband import Wideband

# What trial symbols must have to spare, as a stream differs from them. A mask's filters see few of their bins.
ACLR_MARGIN_DB, _MASK_MARGIN_DB, _EVM_MARGIN_DB = 0.25, 0.4, 0.2
_WAVEFORM_MARGIN_DB = 0.5  # more, for a user's own waveform, which trial noise only resembles
_ZONE_GROWTH = 3  # each zone of a mask reaches this many times as far from the channel as the last


class Aims:
    """In order: the ACLR, the zones of the mask from the channel outwards, and the EVM; each if it is limited."""

    def __init__(self, wideband: Wideband, bands: Bands, radiated: np.ndarray, taps: int) -> None:
        """`radiated` is the power gain of hold and filter at the bands' frequencies; `taps` are the feedback's."""
        grid, limits = wideband.grid, wideband.limits
        self._wideband, self._bands, self._filters = wideband, bands, None
        self.names = ["ACLR"] * (wideband.min_aclr_db is not None)
        shapes = [bands.adjacent.sum(axis=(0, 1))] * len(self.names)
        if limits.mask:
            self._filters = filters = MaskFilters(grid, bands, limits)
            resolved = filters.from_edge_hz / (grid.dac_rate / taps / 2)  # the feedback tells no finer zones apart
            zones = np.ceil(np.log(resolved.clip(1)) / math.log(_ZONE_GROWTH))
            self._zones = [zones == number for number in np.unique(zones)]
            shapes += [filters.strictness(zone) for zone in self._zones]
            self.names += ["mask"] * len(self._zones)
        weights = np.reshape(shapes, (-1, len(radiated))) * radiated
        weights /= weights.sum(axis=1, keepdims=True).clip(1e-300)
        # The inverse transform of each limit's weight over frequency.
        self.correlations = np.einsum(
            "kf,fl->kl", weights, lag_phases(bands.hz / grid.dac_rate, grid.transform_size, taps)
        )
        self.has_evm = limits.evm_percent is not None
        self.names += ["EVM"] * self.has_evm
        margins = {"ACLR": ACLR_MARGIN_DB, "mask": _MASK_MARGIN_DB, "EVM": _EVM_MARGIN_DB}
        self.margins_db = np.array([margins[name] for name in self.names]) + _WAVEFORM_MARGIN_DB * bool(wideband.margin)

    def spectral_spare_db(self, spectrum: np.ndarray) -> float:
        """Beyond the margin of the nearest limit on the spectrum."""
        room = self.spares_db(spectrum, 0) - self.margins_db
        return float(room[: len(room) - self.has_evm].min(initial=math.inf))

    def spares_db(self, spectrum: np.ndarray, evm_percent: float) -> np.ndarray:
        """How far inside each limit a trial lies."""
        wideband, spares = self._wideband, []
        if wideband.min_aclr_db is not None:
            spares.append(self._bands.aclr_db(spectrum).min() - wideband.min_aclr_db)
        if self._filters:
            margins = self._filters.margins_db(spectrum) - wideband.spare_db
            spares += [margins[zone].min() for zone in self._zones]
        if wideband.limits.evm_percent is not None:
            spares.append(-2 * decibels(evm_percent / wideband.limits.evm_percent))
        return np.array(spares)
