"""The spectrum, leakage and peak power of the DAC output."""

import math
from typing import Any

import numpy as np
from scipy import fft

from ..machinery.filter_block import FilterBlock
from ..machinery.grid import Framer
from ..ports import Port, Signal, Span, expect_shape

_SHORTEST_SEGMENT = 1024
_REPORTED_POINTS = 512  # at most, for each span of the DAC's rate


def _decibels(ratio: Any) -> Any:
    return 10 * np.log10(np.maximum(ratio, 1e-30))


class SpectrumProbe(FilterBlock):
    """Averages Hann-windowed periodograms of the stream over time and antennas.

        ACLR = 10·log10(power in the occupied band / power in an equal band one channel away)   in dB

    The worse side counts. The report gives it after the hold, and after hold and filter.

    Example:
        >>> from gr_cqa.blocks import SymbolSource
        >>> probe = SpectrumProbe(filter_order=0, oversampling=16)
        >>> _ = probe(tx=SymbolSource(users=8)(100_000)["symbols"])
        >>> round(probe.report()["aclr_db"]["dac"])  # white noise is as strong next door
        0
    """

    inputs = (Port("tx", shape="Nb", help="at the DACs' rate"),)
    role = "monitor"

    def configure(self, tx: Signal) -> dict[str, Signal]:
        expect_shape("tx", tx, tx.shape[:1] or (1,), "a vector of antennas")
        self._grid, self._antennas = self.make_grid(), tx.shape[0]
        self._segment = 2 ** math.ceil(math.log2(max(self._grid.transform_size, _SHORTEST_SEGMENT)))
        self._window = np.hanning(self._segment + 1)[:-1, None].astype(np.float32)
        return {}

    def start(self) -> None:
        self._framer, self._density = Framer(self._segment), np.zeros(self._segment)
        self._peak, self._energy, self._segments = np.zeros(self._antennas), np.zeros(self._antennas), 0

    def process(self, span: Span, tx: np.ndarray) -> dict[str, Any]:
        for segment in self._framer.frames(tx):
            rails = segment.view(np.float32)
            squares = rails * rails
            power = squares[:, 0::2] + squares[:, 1::2]
            self._peak, self._energy = (
                np.maximum(self._peak, power.max(axis=0)),
                self._energy + power.sum(axis=0),
            )
            bins = fft.fft((rails * self._window).view(np.complex64), axis=0, overwrite_x=True).view(np.float32)
            self._density += np.einsum("fi,fi->f", bins, bins)
            self._segments += 1
        return {}

    def report(self) -> dict[str, Any]:
        if not self._energy.any():
            return {"aclr_db": {"dac": None, "filtered": None}, "papr_db": None}
        grid, size = self._grid, self._segment
        width = grid.dac_rate / size
        reach = max(size // 2, math.ceil((grid.channel_spacing + grid.bandwidth) / width))
        numbers = np.arange(-reach, reach)
        hz, density = numbers * width, self._density[numbers % size]  # beyond ±τ/2 lie the images
        centre = grid.offsets.mean() * grid.sample_rate / grid.fft_size

        def band(offset: float) -> np.ndarray:
            return np.clip((grid.bandwidth / 2 - abs(hz - centre - offset)) / width + 0.5, 0, 1)

        hold, both = self.power_gains(grid, hz)
        spectra = {"samples": density, "dac": density * hold, "filtered": density * both}
        leaks = {name: max(s @ band(side * grid.channel_spacing) for side in (-1, 1)) for name, s in spectra.items()}
        level, merged = density @ band(0) / band(0).sum(), max(size // _REPORTED_POINTS, 1)

        def coarse(values: np.ndarray) -> np.ndarray:
            return values[: len(values) // merged * merged].reshape(-1, merged).mean(axis=1)

        live = self._energy > 0
        return {
            "aclr_db": {name: float(_decibels(spectra[name] @ band(0) / leaks[name])) for name in ("dac", "filtered")},
            "papr_db": float(_decibels((self._peak[live] / self._energy[live]).max() * self._segments * size)),
            "spectrum": {"hz": coarse(hz).tolist()}
            | {f"{name}_db": _decibels(coarse(s) / level).round(3).tolist() for name, s in spectra.items()},
        }
