"""The spectrum, leakage and peak power of the DAC output."""

import math
from typing import Any

import numpy as np

from .. import parameters as p
from ..machinery.analog import MASK_WARNING
from ..machinery.filter_block import FilterBlock
from ..machinery.grid import Framer
from ..machinery.leakage import Bands, decibels
from ..ports import Port, Signal, Span, expect_shape

_REPORTED_POINTS = 512  # at most, for each span of the DAC's rate
_FEWEST_PHASES = 16  # places in a segment at which symbols must come to start
_ACLRS = ("dac", "filtered", "dac_second", "filtered_second")


class SpectrumProbe(FilterBlock):
    """Averages Hann-windowed periodograms of the stream over time and antennas.

        ACLR = 10·log10(power in the occupied band / power in an adjacent channel)   in dB

    The report gives it for the first and second adjacent channel, each on its worse side, after the hold and
    after hold and filter. It says whether both meet `min_aclr_db` after the filter.

    Example:
        >>> from gr_cqa.blocks import SymbolSource
        >>> probe = SpectrumProbe(filter_order=0, oversampling=16)
        >>> _ = probe(tx=SymbolSource(users=8)(100_000)["symbols"])
        >>> round(probe.report()["aclr_db"]["dac"])  # white noise is as strong next door
        0
    """

    inputs = (Port("tx", shape="Nb", help="at the DACs' rate"),)
    role = "monitor"

    min_aclr_db = p.MIN_ACLR_DB.added()

    def configure(self, tx: Signal) -> dict[str, Signal]:
        expect_shape("tx", tx, tx.shape[:1] or (1,), "a vector of antennas")
        self._grid, self._antennas = self.make_grid(), tx.shape[0]
        self._bands = Bands(self._grid)
        size = self._frame = self._bands.size
        # Segments in step with the symbols would hide their edges under the window's ends, so skip some samples.
        if size // math.gcd(size, self._grid.symbol_length) < _FEWEST_PHASES:
            self._frame += size // _FEWEST_PHASES + 1
        return {}

    def start(self) -> None:
        self._framer, self._density = Framer(self._frame), np.zeros(self._bands.size)
        self._peak, self._energy, self._samples = np.zeros(self._antennas), np.zeros(self._antennas), 0

    def process(self, span: Span, tx: np.ndarray) -> dict[str, Any]:
        for frame in self._framer.frames(tx):
            rails = frame.view(np.float32)
            squares = rails * rails
            power = squares[:, 0::2] + squares[:, 1::2]
            self._peak, self._energy = np.maximum(self._peak, power.max(axis=0)), self._energy + power.sum(axis=0)
            self._density += self._bands.periodogram(frame[: self._bands.size])
            self._samples += len(frame)
        return {}

    def report(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"aclr_db": dict.fromkeys(_ACLRS), "papr_db": None}
        if self._energy.any():
            figures = self._figures()
        aclr, warnings = figures["aclr_db"], self.analog_filter.warnings(self._grid)
        aclr |= {"min": self.min_aclr_db, "met": None}
        if self.min_aclr_db is not None and aclr["filtered"] is not None:
            aclr["met"] = min(aclr["filtered"], aclr["filtered_second"]) >= self.min_aclr_db
            if not aclr["met"]:
                warnings.append(
                    f"{MASK_WARNING}{self.min_aclr_db:g} dB is not met: after the filter, {aclr['filtered']:.1f} dB "
                    f"was reached in the first adjacent channel and {aclr['filtered_second']:.1f} dB in the second"
                )
        elif self.min_aclr_db is not None and self.position:
            warnings.append(f"{MASK_WARNING}none was measured: that needs {self._frame} samples that are not silent")
        return figures | {"warnings": warnings}

    def _figures(self) -> dict[str, Any]:
        bands, live = self._bands, self._energy > 0
        density = self._density[bands.bins]
        hold, both = self.power_gains(self._grid, bands.hz)
        spectra = {"samples": density, "dac": density * hold, "filtered": density * both}
        ratios = np.transpose([bands.aclr_db(spectra[name]) for name in ("dac", "filtered")])
        level, merged = density @ bands.occupied / bands.occupied.sum(), max(bands.size // _REPORTED_POINTS, 1)

        def coarse(values: np.ndarray) -> np.ndarray:
            return values[: len(values) // merged * merged].reshape(-1, merged).mean(axis=1)

        return {
            "aclr_db": dict(zip(_ACLRS, ratios.ravel().tolist(), strict=True)),
            # A hold keeps the samples' power, and spreads some of it over the images.
            "out_of_band_share": {
                name: max(1 - float(spectra[name] @ bands.occupied / self._density.sum()), 0.0)
                for name in ("samples", "dac")
            },
            "papr_db": float(decibels((self._peak[live] / self._energy[live]).max() * self._samples)),
            "spectrum": {"hz": coarse(bands.hz).tolist()}
            | {f"{name}_db": decibels(coarse(s) / level).round(3).tolist() for name, s in spectra.items()},
        }
