"""The spectrum, leakage and peak power of the DAC output."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.intervals import Batches, half_width
from ...common.notices import Warn
from .. import parameters as p
from ..core.declarations import Feed
from ..core.numerology import Numerology
from ..core.ports import Port, Signal, Span, Updates, expect_shape
from ..core.roles import Placement
from ..dac.reader import FrameCutter, codes_for_levels, expected_item
from ..figures import SPECTRUM
from ..kernels.analysis import periodograms
from ..kernels.threads import in_parts
from ..waveform.filter import FilterBlock
from ..waveform.leakage import Bands, decibels

_REPORTED_POINTS = 512  # at most, for each span of the DAC's rate
_FEWEST_PHASES = 16  # places in a segment at which symbols must come to start
_BAND_POINTS = 1024  # over a sampled waveform's rate
_ACLRS = ("dac", "filtered", "dac_second", "filtered_second")


class _Density:
    """The sum of a stream's periodograms, and each antenna's peak power and energy."""

    def __init__(self, grid: Numerology, antennas: int) -> None:
        self.bands = Bands(grid)
        size = self.frame = self.bands.size
        # Segments in step with the symbols would hide their edges under the window's ends, so skip some samples.
        if size // math.gcd(size, grid.symbol_length) < _FEWEST_PHASES:
            self.frame += size // _FEWEST_PHASES + 1
        self.total, self._cutter, self._batches = np.zeros(size), FrameCutter(self.frame, antennas), Batches()
        self.peak, self.energy, self.samples = np.zeros(antennas), np.zeros(antennas), 0

    def add(self, span: Span, tx: np.ndarray, state: Updates | None, threads: int) -> None:
        samples, starts = self._cutter.cut(span, tx, state)

        def measure(start: int, stop: int) -> tuple[np.ndarray, ...]:
            return periodograms(
                samples, starts[start // self.frame : stop // self.frame], self.frame, self.bands.window
            )

        for spectra, peaks, energies in in_parts(measure, len(starts) * self.frame, threads, self.frame):
            self.peak = np.maximum(self.peak, peaks.max(axis=0, initial=0))
            for periodogram, energy in zip(spectra.astype(float), energies, strict=True):
                self.total += periodogram
                self.energy += energy
                self._batches.add(periodogram)
        self.samples += len(starts) * self.frame

    def interval_db(self, gains: np.ndarray | float) -> float | None:
        """The half-width of the 95 % interval of the lowest ACLR, for a spectrum with these power gains."""
        spectra = [each[self.bands.bins] * gains for each in self._batches.sums if each.any()]
        return half_width(np.array([self.bands.aclr_db(spectrum).min() for spectrum in spectra]))


class SpectrumProbe(FilterBlock):
    """Averages Hann-windowed periodograms of the stream over time and antennas.

        ACLR = 10·log10(power in the occupied band / power in an adjacent channel)   in dB

    The report gives it for the first and second adjacent channel, each on its worse side, after the hold and
    after hold and filter. It says whether both meet `min_aclr_db` after the filter. With `radiated`, the figures
    after the filter are of that waveform, so they include an amplifier.
    A sampled waveform's own band takes the grid's place.

    Example:
        >>> from gr_cqa.blocks import SymbolSource
        >>> probe = SpectrumProbe(filter_order=0, oversampling=16)
        >>> _ = probe(tx=SymbolSource(users=8)(100_000)["symbols"])
        >>> round(probe.report()["aclr_db"]["dac"])  # white noise is as strong next door
        0
    """

    inputs = (
        Port("tx", shape="Nb", help="at the DACs' rate"),
        Port("radiated", optional=True, shape="detail, Nb", help="an amplifier's analog output"),
    )
    role = "monitor"
    figures = SPECTRUM
    spare_threads = 1

    min_aclr_db = p.MIN_ACLR_DB.added()

    def take_placement(self, placement: Placement) -> None:
        self.spare_threads = placement.spare_threads

    def shortcuts(self, feeds: dict[str, Feed]) -> dict[str, str]:
        """A DAC's codes, with its `state` as a further input that no graph wires."""
        return codes_for_levels(feeds) if feeds["tx"].is_all_here else {}

    def configure(self, tx: Signal, radiated: Signal | None = None, state: Signal | None = None) -> dict[str, Signal]:
        expect_shape("tx", tx, expected_item(tx, state, tx.shape[0] if tx.shape else 1), "a vector of antennas")
        if tx.is_filtered:
            raise InputError("port 'tx' takes the samples before the filter; an amplifier's analog goes to 'radiated'")
        grid = tx.band.as_grid(_BAND_POINTS) if tx.band else self.make_grid()
        if tx.band and self._has_begun and grid != self._grid:  # a live stream has shown its band
            self._dacs = _Density(grid, self._antennas)
        self._grid: Numerology = grid
        self._antennas: int = tx.shape[0]
        self._fine_grid = None
        if radiated:
            expect_shape("radiated", radiated, (*radiated.shape[:1], self._antennas), "port 'tx'")
            if not radiated.is_filtered:
                raise InputError("port 'radiated' takes the analog output of an amplifier in an OFDM graph")
            self._fine_grid = replace(self._grid, oversampling=self._grid.oversampling * radiated.shape[0])
        return {}

    def start(self) -> None:
        self._dacs = _Density(self._grid, self._antennas)
        self._radiated = self._fine_grid and _Density(self._fine_grid, self._antennas)

    def process(
        self, span: Span, tx: np.ndarray, radiated: np.ndarray | None = None, state: Updates | None = None
    ) -> dict[str, Any]:
        if self._radiated and radiated is not None:
            self._radiated.add(span, radiated.reshape(-1, self._antennas), None, self.spare_threads)
        self._dacs.add(span, tx, state, self.spare_threads)
        return {}

    def report(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"aclr_db": dict.fromkeys((*_ACLRS, "ci95")), "papr_db": None}
        if self._dacs.energy.any():
            figures = self._figures()
        aclr, warnings = figures["aclr_db"], self.analog_filter.warnings(self._grid)
        aclr |= {"min": self.min_aclr_db, "met": None}
        if self.min_aclr_db is not None and aclr["filtered"] is not None:
            aclr["met"] = min(aclr["filtered"], aclr["filtered_second"]) >= self.min_aclr_db
            if not aclr["met"]:
                where = "the amplifiers" if self._fine_grid else "the filter"
                warnings.append(
                    Warn.aclr_not_met(
                        f"ACLR: {self.min_aclr_db:g} dB is not met: after {where}, {aclr['filtered']:.1f} dB "
                        f"was reached in the first adjacent channel and {aclr['filtered_second']:.1f} dB in the second"
                    )
                )
        elif self.min_aclr_db is not None and self.position:
            warnings.append(
                Warn.aclr_not_measured(
                    f"ACLR: none was measured: that needs {self._dacs.frame} samples that are not silent"
                )
            )
        return figures | {"warnings": warnings}

    def _figures(self) -> dict[str, Any]:
        bands, live = self._dacs.bands, self._dacs.energy > 0
        density = self._dacs.total[bands.bins]
        hold, both = self.power_gains(self._grid, bands.hz)
        spectra = {"samples": density, "dac": density * hold, "filtered": density * both}
        ratios, interval = [bands.aclr_db(spectra[name]) for name in ("dac", "filtered")], self._dacs.interval_db(both)
        if self._radiated and self._radiated.total.any():
            fine = self._radiated.bands
            whole = self._radiated.total[fine.bins]
            ratios[1], interval = fine.aclr_db(whole), self._radiated.interval_db(1.0)
            shape = np.interp(bands.hz, fine.hz, whole)
            spectra["filtered"] = shape * (spectra["filtered"] @ bands.occupied) / (shape @ bands.occupied)
        level, merged = density @ bands.occupied / bands.occupied.sum(), max(bands.size // _REPORTED_POINTS, 1)

        def coarse(values: np.ndarray) -> np.ndarray:
            return values[: len(values) // merged * merged].reshape(-1, merged).mean(axis=1)

        return {
            "aclr_db": dict(zip(_ACLRS, np.transpose(ratios).ravel().tolist(), strict=True)) | {"ci95": interval},
            # A hold keeps the samples' power, and spreads some of it over the images.
            "out_of_band_share": {
                name: max(1 - float(spectra[name] @ bands.occupied / self._dacs.total.sum()), 0.0)
                for name in ("samples", "dac")
            },
            "papr_db": float(decibels((self._dacs.peak[live] / self._dacs.energy[live]).max() * self._dacs.samples)),
            "spectrum": {"hz": coarse(bands.hz).tolist()}
            | {f"{name}_db": decibels(coarse(s) / level).round(3).tolist() for name, s in spectra.items()},
        }
